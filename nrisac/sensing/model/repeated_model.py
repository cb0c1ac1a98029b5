"""The echo model's fast form, for one sequence that every symbol of every trial repeats.

An echo is then an outer product of a tone and a shifted sequence. One that walks is the sum of a
few such products, interpolated between Chebyshev times. Tests hold it to the plain form.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.maps.slow_time import doppler_sums, mirrored_sums
from nrisac.sensing.model.echo_model import EchoModel, Rows
from nrisac.sensing.model.known import Known
from nrisac.sensing.model.sent_power import SentPower, StaticLeak

# A slope only steers the fit, and may be this much off.
_SLOPE_ERROR = 1e-2
_BLOCK_SIZE = 2**22
# In a shorter dwell, pairing opposite Doppler rows costs more than it saves.
_MIRRORED_SYMBOLS = 48


@dataclass(frozen=True, eq=False)
class RepeatedModel(EchoModel):
    """`sent` is [1, 1, M]."""

    @cached_property
    def power(self) -> Array:
        shape = 1, len(self.dwell.times), self.dwell.num_subcarriers
        return np.broadcast_to(squared(self.sent), shape)

    @cached_property
    def power_terms(self) -> SentPower:
        return SentPower(np.ones((1, 1, len(self.dwell.times))), squared(self.sent), StaticLeak())

    def _static(self, data: Array) -> Array:
        return data.mean(axis=1, keepdims=True)

    def _places(self, batch: int, count: int, nodes: int) -> Iterator[slice]:
        size = batch * nodes * max(self.dwell.fft_size, len(self.dwell.times))
        step = max(1, _BLOCK_SIZE // size)
        return (slice(start, start + step) for start in range(0, count, step))

    def sequences(self, delay: Array, doppler: Array, nodes: Array, dtype: Any) -> Array:
        """[B, K, R, M] before the shift."""
        delays = delay[:, :, None] - self.dwell.walk(doppler, nodes)
        return self.dwell.ramp(delays, dtype) * self.sent[0, 0].astype(dtype)

    def echoes(self, gain: Array, delay: Array, doppler: Array, dtype: Any) -> Array:
        dwell, batch = self.dwell, len(gain)
        exact = self.is_more_than_cyclic(delay, doppler)
        nodes, weights = dwell.walk_nodes(doppler, self.tolerance(gain))
        total: Any = None
        for own in self._places(batch, gain.shape[1], len(nodes)):
            across = self.sequences(delay[:, own], doppler[:, own], nodes, dtype)
            across = self.shifted(across, doppler[:, own, None])
            along = ((gain * ~exact)[:, own, None] * dwell.tone(doppler[:, own]))[:, :, None]
            along = (along * weights).astype(dtype).reshape(batch, -1, len(dwell.times))
            part = along.swapaxes(1, 2) @ across.reshape(batch, -1, dwell.num_subcarriers)
            total = part if total is None else total + part
        self._add_one_by_one(total, gain * exact, delay, doppler)
        return self.without_clutter(total).astype(dtype, copy=False)

    def correlations(self, data: Array, delay: Array, doppler: Array, used: Array) -> Array:
        dwell, batch = self.dwell, len(data)
        nodes, weights = dwell.walk_nodes(doppler, _SLOPE_ERROR)
        # With several nodes, the slope by Doppler is the same sum with each node's time.
        filters = weights if len(nodes) > 1 else np.vstack([weights, dwell.tone_slope.conj()])
        result = np.empty((batch, 3, delay.shape[1]), complex)
        for own in self._places(batch, delay.shape[1], len(filters)):
            along = (dwell.tone(doppler[:, own]).conj()[:, :, None] * filters).astype(data.dtype)
            rows = along.reshape(batch, -1, len(dwell.times)) @ data
            rows = self.shifted(rows.reshape(*along.shape[:3], -1), -doppler[:, own, None])
            rows = rows * self.sequences(delay[:, own], doppler[:, own], nodes, data.dtype).conj()
            sums = rows.sum(axis=3)
            by_delay = rows[:, :, : len(nodes)].sum(axis=2) @ dwell.ramp_slope.conj()
            by_doppler = sums @ (-2j * np.pi * nodes) if len(nodes) > 1 else sums[:, :, 1]
            result[:, :, own] = np.stack(
                [sums[:, :, : len(nodes)].sum(axis=2), by_delay, by_doppler], axis=1
            )
        return result * used[:, None]

    def doppler_rows(
        self, data: Array, dopplers: Array, tapers: tuple[Array, Array], in_symbol: bool
    ) -> Iterator[tuple[Rows, Array]]:
        weights = self.sent[0, 0].conj() * tapers[0]
        weights = (weights / np.linalg.norm(weights)).astype(data.dtype)
        for rows, sums in self.slow_time_sums(data, dopplers, tapers[1]):
            yield rows, (self.shifted(sums, -dopplers[rows]) if in_symbol else sums) * weights

    def slow_time_sums(
        self, data: Array, dopplers: Array, taper: Array
    ) -> Iterator[tuple[Rows, Array]]:
        """Blocks [B, a, M] of Doppler rows, each with noise of unit variance."""
        paired = np.isin(-dopplers, dopplers) & (dopplers != 0) & (len(taper) >= _MIRRORED_SYMBOLS)
        for mirrored, chosen in enumerate(map(np.flatnonzero, (~paired, paired & (dopplers > 0)))):
            for block in self._blocks(len(data), 0, len(chosen)):
                own = dopplers[rows := chosen[block]]
                given = self.dwell, data, own, self._filters(own, taper), self.shared_walk
                if mirrored:
                    both = rows, np.searchsorted(dopplers, -own)
                    yield from zip(both, mirrored_sums(*given), strict=True)
                else:
                    yield rows, doppler_sums(*given)

    def _filters(self, dopplers: Array, taper: Array) -> Array:
        filters = self.dwell.tone(dopplers).conj() * taper
        norms = np.linalg.norm(self.dwell.without_clutter(filters), axis=1, keepdims=True)
        return filters / np.where(norms > 1e-3, norms, np.inf)


def model_for(
    dwell: Dwell, sent: Array, known: Known | None = None, observed: Array | None = None
) -> EchoModel:
    """The fastest form that holds for `sent` [B or 1, L, M]."""
    if len(sent) == 1 and observed is None and (sent == sent[:, :1]).all():
        return RepeatedModel(dwell, sent[:, :1], known)
    return EchoModel(dwell, sent, known, observed)
