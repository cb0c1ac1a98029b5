"""What an echo looks like in the received band, for a waveform of unit modulus.

Dividing out the sent symbols gives Z[l, k] = Y[l, k] conj(X[l, k]), in which an echo is an outer
product: Z[l, k] = alpha tone(nu)[l] spread(ramp(delay), nu)[k].
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.sensing.dwell import Dwell
from nrisac.waveform.ofdm import shift_frequency

FIT_STEPS = 5
TINY = 1e-30
_LARGEST_STEP_CELLS = 0.4

# Whatever a model needs to rebuild the echoes that it has fitted; each array starts with B.
Factors = tuple[Array, ...]


class EchoModel(Protocol):
    """Works on dwells [B, L, M] in its own form, which `prepare` gives."""

    @property
    def dwell(self) -> Dwell: ...

    def prepare(self, received: Array, sent: Array) -> Array:
        """From the band as received and as sent. Static echoes go, if the dwell says so."""

    def as_received(self, data: Array, sent: Array) -> Array:
        """The inverse of `prepare`, but for what it removed."""

    def without_clutter(self, data: Array) -> Array: ...

    def doppler_rows(
        self, data: Array, dopplers: Array, filters: Array, taper: Array, in_symbol: bool
    ) -> Array:
        """[B, A, M]: the symbols added up by `filters` [A, L], with the sent values divided out.

        Unit white noise stays at unit variance in a row's sum under `taper` [M]. With `in_symbol`
        each row's shift within the symbol is undone.
        """

    def delay_correlation(self, taper: Array, slow_taper: Array) -> Array | None:
        """[M] how noise correlates between a row's delay cells; None if only the taper does it."""

    def fit(self, data: Array, delay: Array, doppler: Array) -> tuple[Array, Array, Factors]:
        """The least-squares echo, from a nearby start [B]: maximum likelihood in white noise."""

    def echo(self, factors: Factors) -> Array: ...


def inner(first: Array, second: Array) -> Array:
    return np.einsum("bi,bi->b", first.conj(), second)


def _gauss_newton_step(observed: Array, model: Array, slope: Array, cell: float) -> Array:
    """The real x that best explains `observed` as alpha (model + x slope), per row."""
    energy = inner(model, model).real + TINY
    alpha = inner(model, observed) / energy
    slope = slope - model * (inner(model, slope) / energy)[:, None]
    curvature = squared(alpha) * inner(slope, slope).real
    step = (alpha.conj() * inner(slope, observed)).real / (curvature + TINY)
    return np.clip(step, -_LARGEST_STEP_CELLS * cell, _LARGEST_STEP_CELLS * cell)


def delay_step(
    dwell: Dwell, delay: Array, observed: Array, model: Array, slope: Array
) -> tuple[Array, Array]:
    """The delay after one step, kept near the gate, and the step."""
    step = _gauss_newton_step(observed, model, slope, 1.0)
    return np.clip(delay + step, -0.5, dwell.max_delay + 0.5), step


def doppler_step(
    dwell: Dwell, doppler: Array, observed: Array, model: Array, slope: Array
) -> Array:
    limit = dwell.max_doppler + dwell.doppler_cell / 2
    step = _gauss_newton_step(observed, model, slope, dwell.doppler_cell)
    return np.clip(doppler + step, -limit, limit)


@dataclass(frozen=True, eq=False)
class FlatModel:
    """`pilot` [M] is the sequence of every symbol. Without one, Doppler in a symbol is ignored."""

    dwell: Dwell
    pilot: Array | None

    def prepare(self, received: Array, sent: Array) -> Array:
        return self.without_clutter(received * sent.conj())

    def as_received(self, data: Array, sent: Array) -> Array:
        return data * sent

    def without_clutter(self, data: Array) -> Array:
        return self.dwell.without_clutter(data, -2)

    def _spread(self, values: Array, doppler: Array) -> Array:
        """What Doppler within a symbol does to values [..., M]; -doppler is its adjoint."""
        if self.pilot is None:
            return values
        pilot = self.pilot.astype(values.dtype)
        return shift_frequency(values * pilot, doppler, self.dwell.fft_size) * pilot.conj()

    def doppler_rows(
        self, data: Array, dopplers: Array, filters: Array, taper: Array, in_symbol: bool
    ) -> Array:
        rows = self.dwell.unit_filters(filters) @ data
        return self._spread(rows, -dopplers) if in_symbol else rows

    def delay_correlation(self, taper: Array, slow_taper: Array) -> None:
        return None

    def fit(self, data: Array, delay: Array, doppler: Array) -> tuple[Array, Array, Factors]:
        dwell = self.dwell
        for _ in range(FIT_STEPS):
            ramp, tone = dwell.ramp(delay), dwell.tone(doppler)
            across, across_slope = self._spread(np.stack([ramp, ramp * dwell.ramp_slope]), doppler)
            along, along_slope = dwell.without_clutter(np.stack([tone, tone * dwell.tone_slope]))
            per_subcarrier = (along.conj()[:, None] @ data)[:, 0]
            delay, step = delay_step(dwell, delay, per_subcarrier, across, across_slope)
            across = across + step[:, None] * across_slope
            per_symbol = (data @ across.conj()[:, :, None])[..., 0]
            doppler = doppler_step(dwell, doppler, per_symbol, along, along_slope)
        across = self._spread(dwell.ramp(delay), doppler)
        along = dwell.without_clutter(dwell.tone(doppler))
        energy = inner(across, across).real * inner(along, along).real + TINY
        alpha = inner(across, (along.conj()[:, None] @ data)[:, 0]) / energy
        return delay, doppler, (alpha[:, None] * along, across)

    def echo(self, factors: Factors) -> Array:
        along, across = factors
        return along[:, :, None] * across[:, None, :]
