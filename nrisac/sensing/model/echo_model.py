"""What an echo looks like in the received band, for any known grid X [L, M].

    Y[l] = alpha tone(nu)[l] shift(X[l] ramp(delay - walk(nu)[l]), nu)

X may differ from symbol to symbol and from trial to trial, and have any modulus or gaps. Dividing
by it would amplify noise, so the model works on Y itself and correlates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import fft

from nrisac.arrays import Array, cis, energy_per_trial, of_trials, squared
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.maps.slow_time import doppler_sums
from nrisac.sensing.model.known import Known
from nrisac.sensing.model.many_echoes import ManyEchoes
from nrisac.sensing.model.sent_power import SentPower, StaticLeak
from nrisac.waveform.ofdm import shift_frequency

Rows = slice | Array

TINY = 1e-30
# Up to this many cost less one by one than as `ManyEchoes`.
FEW_ECHOES = 8
# The energy, over the noise of one element, that interpolation may leave of the echoes.
_INTERPOLATION_ERROR = 1e-2
# Complex values held at once while Doppler rows are formed.
_BLOCK_SIZE = 2**19
# A clutter point's remainder this far below its echo is rounding error.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class EchoModel:
    """Works on dwells [B, L, M], for which `sent` is [B or 1, L, M].

    known: rebuilds the echoes that are more than a cyclic shift of `sent`.
    observed: [L, M], false on the elements that the receiver leaves out.
    clutter: [B or 1, J, L x M], orthonormal: what mapped clutter adds to its cyclic echo.
    shared_shift, shared_walk: in a map, rows within this many spacings share one shift within the
        symbol, and subcarriers share a filter up to this walk. That costs 0.04 and 0.07 dB.
    """

    dwell: Dwell
    sent: Array
    known: Known | None = None
    observed: Array | None = None
    clutter: Array | None = None
    shared_shift: float = 0.1
    shared_walk: float = 0.25

    def precise(self) -> Self:
        """For maps whose sidelobes matter too, not only their peaks."""
        return replace(self, shared_shift=0.02, shared_walk=0.02)

    def take(self, trials: Array) -> Self:
        """The model of some trials."""
        if len(self.sent) == 1 and (not self.known or len(self.known.grid.values) == 1):
            return self
        taken = replace(
            self,
            sent=of_trials(self.sent, trials),
            known=self.known and self.known.take(trials),
            clutter=None if self.clutter is None else of_trials(self.clutter, trials),
        )
        if "static_leak" in vars(self):
            vars(taken)["static_leak"] = self.static_leak
        if "power_terms" in vars(self):
            vars(taken)["power_terms"] = self.power_terms.take(trials)
        return taken

    def with_clutter_at(self, delays: Sequence[float]) -> Self:
        """Static echoes at these delays, of any gain, will leave no more than a cyclic echo."""
        if not (self.known and delays):
            return self
        rest, parts = np.zeros(1), []
        for delay in np.array(delays)[:, None]:
            exact = self.known.echo(self.dwell, delay, rest)
            parts.append(self.without_clutter(exact - self.cyclic_echo(delay, rest)))
        stacked = np.stack(parts, axis=1).reshape(len(parts[0]), len(parts), -1)
        energies, mixes = np.linalg.eigh(stacked @ stacked.conj().swapaxes(1, 2))
        kept = energies > _ROUNDING * energy_per_trial(exact)[:, None]
        mixes = mixes / np.sqrt(np.where(kept, energies, np.inf))[:, None]
        return replace(self, clutter=mixes.conj().swapaxes(1, 2) @ stacked) if kept.any() else self

    @cached_property
    def power(self) -> Array:
        return squared(self.sent)

    @cached_property
    def static_leak(self) -> StaticLeak:
        return StaticLeak.of(self.sent) if self.dwell.remove_zero_doppler else StaticLeak()

    @cached_property
    def power_terms(self) -> SentPower:
        return SentPower.of(self.power, self.static_leak)

    def without_clutter(self, data: Array) -> Array:
        """Less all that the receiver removes ahead of its search; a projection."""
        if self.observed is not None:
            data = data * self.observed
        if self.dwell.remove_zero_doppler:
            data = data - self._static(data)
        if self.clutter is not None:
            gains = self.clutter.conj() @ data.reshape(len(data), -1, 1)
            data = data - (gains.swapaxes(1, 2) @ self.clutter).reshape(-1, *data.shape[1:])
        return data

    def _static(self, data: Array) -> Array:
        """Each subcarrier's least-squares static response, times what was sent."""
        sums = (data * self.sent.conj()).sum(axis=1, keepdims=True)
        return sums / (self.power.sum(axis=1, keepdims=True, dtype=float) + TINY) * self.sent

    def shifted(self, values: Array, doppler: Array) -> Array:
        """What Doppler within a symbol does to values [..., M]; -doppler is its adjoint."""
        if not self.dwell.follows_doppler or not doppler.any():
            return values
        size = self.dwell.fft_size
        # The phase is referred to the middle of the window.
        middle = cis(-doppler * (size - 1) / (2 * size))[..., None].astype(values.dtype)
        return shift_frequency(values, doppler, size) * middle

    def _ramps(self, delay: Array, doppler: Array, dtype: Any) -> Array:
        """[B, 1 or L, M]."""
        dwell = self.dwell
        walk = dwell.walk(doppler, dwell.centred_times) if dwell.migration else 0
        return dwell.ramp(delay[:, None] - walk, dtype)

    def cyclic_echo(self, delay: Array, doppler: Array, dtype: Any = np.complex128) -> Array:
        """[B, L, M] of unit gain, as if the CP covered it and nothing else were sent."""
        values = self.sent.astype(dtype, copy=False) * self._ramps(delay, doppler, dtype)
        tone = self.dwell.tone(doppler).astype(dtype)
        return self.shifted(values, doppler[:, None]) * tone[:, :, None]

    def unit_echo(self, delay: Array, doppler: Array, dtype: Any = np.complex128) -> Array:
        """[B, L, M] as exactly as the receiver knows it, before anything is removed."""
        if not self.known or not (exact := self.known.needed(self.dwell, delay, doppler)).any():
            return self.cyclic_echo(delay, doppler, dtype)
        if exact.all():
            return self.known.echo(self.dwell, delay, doppler).astype(dtype, copy=False)
        echo, trials = self.cyclic_echo(delay, doppler, dtype), np.flatnonzero(exact)
        echo[trials] = self.known.take(trials).echo(self.dwell, delay[trials], doppler[trials])
        return echo

    def echoes(self, gain: Array, delay: Array, doppler: Array, dtype: Any) -> Array:
        """[B, L, M] the sum of the echoes [B, K], as `without_clutter` leaves it."""
        total = np.zeros((len(gain), len(self.dwell.times), self.dwell.num_subcarriers), dtype)
        cyclic = gain * ~self.is_more_than_cyclic(delay, doppler)
        if np.count_nonzero(cyclic, axis=1).max() <= FEW_ECHOES:
            self._add_one_by_one(total, gain, delay, doppler)
            return self.without_clutter(total).astype(dtype, copy=False)
        self._add_one_by_one(total, gain - cyclic, delay, doppler)
        many = ManyEchoes(self, delay, doppler, False, dtype, self.tolerance(gain))
        return self.without_clutter(total).astype(dtype, copy=False) + many.sum(cyclic)

    def is_more_than_cyclic(self, delay: Array, doppler: Array) -> Array:
        """Whether these echoes are more than a cyclic shift of `sent`."""
        if not self.known:
            return np.zeros(delay.shape, bool)
        return self.known.needed(self.dwell, delay, doppler)

    def tolerance(self, gain: Array) -> float:
        """The share of their amplitude by which echoes with the gains [B, K] may be off."""
        elements = len(self.dwell.times) * self.dwell.num_subcarriers
        energy = squared(gain).sum(axis=1).max() * elements
        return float(np.clip(np.sqrt(_INTERPOLATION_ERROR / (energy + TINY)), 1e-12, 1e-2))

    def _add_one_by_one(self, total: Array, gain: Array, delay: Array, doppler: Array) -> None:
        for place in np.flatnonzero(gain.any(axis=0)):
            trials = np.flatnonzero(gain[:, place])
            unit = self.take(trials).unit_echo(
                delay[trials, place], doppler[trials, place], total.dtype
            )
            total[trials] += unit * gain[trials, place, None, None].astype(total.dtype)

    def correlations(self, data: Array, delay: Array, doppler: Array, used: Array) -> Array:
        """[B, 3, K]: of `data` with each `used` echo, and its slopes by delay and by Doppler."""
        dwell, result = self.dwell, np.zeros((len(data), 3, delay.shape[1]), complex)
        across = np.stack([np.ones(dwell.num_subcarriers), dwell.ramp_slope.conj()], axis=1)
        for place in np.flatnonzero(used.any(axis=0)):
            trials = np.flatnonzero(used[:, place])
            own = delay[trials, place], doppler[trials, place]
            unit = self.take(trials).sent.astype(data.dtype) * self._ramps(*own, data.dtype)
            product = self.shifted(data[trials], -own[1][:, None]) * unit.conj()
            sums = (product @ across.astype(data.dtype)) * dwell.tone(own[1]).conj()[:, :, None]
            result[trials, :2, place] = sums.sum(axis=1)
            result[trials, 2, place] = sums[:, :, 0] @ dwell.tone_slope.conj()
        return result

    def doppler_rows(
        self, data: Array, dopplers: Array, tapers: tuple[Array, Array], in_symbol: bool
    ) -> Iterator[tuple[Rows, Array]]:
        """Blocks [B, a, M] of rows, for rising `dopplers`: the symbols added up, times conj(X).

        `tapers` lie over the subcarriers and the symbols, and are applied. Unit white noise has
        unit variance in a row's sum. With `in_symbol`, each row's shift within a symbol is undone.
        """
        shifts = np.rint(dopplers / self.shared_shift) * self.shared_shift
        shifts *= in_symbol and self.dwell.follows_doppler
        conjugate = (self.sent.conj() * tapers[0]).astype(data.dtype)
        for shift, first, count in zip(*np.unique(shifts, True, False, True), strict=True):
            matched = self.shifted(data, np.array(-shift)) * conjugate
            for rows in self._blocks(len(data), first, first + count):
                filters = self.dwell.tone(dopplers[rows]).conj() * tapers[1]
                scale = self._row_scale(filters, tapers[0], shift)
                sums = doppler_sums(self.dwell, matched, dopplers[rows], filters, self.shared_walk)
                yield rows, sums * scale[:, :, None].astype(np.float32)

    def _blocks(self, batch: int, first: int, stop: int) -> Iterator[slice]:
        dwell = self.dwell
        step = max(1, _BLOCK_SIZE // max(batch * dwell.num_subcarriers, len(dwell.times)))
        return (slice(start, min(start + step, stop)) for start in range(first, stop, step))

    def _row_scale(self, filters: Array, taper: Array, shift: float) -> Array:
        """[B or 1, a]."""
        gain = (self.power @ taper**2) @ squared(filters).T
        if self.dwell.remove_zero_doppler:
            static = squared(filters @ self.power) / (self.power.sum(axis=1)[:, None] + TINY)
            leaked = 1 - np.sinc(shift) ** 2
            repeated, random = self.static_leak if shift else StaticLeak()
            gain = gain * (1 - leaked * random) - static @ taper**2 * (1 - leaked * (1 - repeated))
        # A row that removal has all but emptied holds only rounding error.
        return np.where(gain > 1e-6 * len(self.dwell.times), gain, np.inf) ** -0.5

    def symbol_profiles(self, data: Array, taper: Array, size: int) -> Array:
        """[B, L, size] each symbol's matched filter by itself, with noise of unit variance."""
        gain = self.power @ taper**2
        scale = np.where(gain > 1e-6, gain, np.inf) ** -0.5
        weights = (self.sent.conj() * taper * scale[:, :, None]).astype(np.complex64)
        return fft.ifft(data.astype(np.complex64) * weights, size, norm="forward")
