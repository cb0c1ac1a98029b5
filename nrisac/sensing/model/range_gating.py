"""Range gating: of a wide band, only the delays around the gate are kept.

They form a band of fewer, wider subcarriers, on which every element sent is one.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from nrisac.arrays import Array, cis, of_trials, squared
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.model.stream import Stream
from nrisac.waveform.signal import Signal

# An echo's sidelobes beyond these cells, and its inter-carrier interference up to this Doppler
# shift in spacings, each hold under 0.1 dB of what it tells.
_LEAST_MARGIN_CELLS, _MOST_DOPPLER = 32, 0.07
# At most this share of an echo's energy departs from a cyclic echo of the gated band.
_EXCESS_SHARE = 0.02
# The energy, over the noise of one element, that may stay unmodelled of each echo.
_NEGLIGIBLE = 0.3


def gated_cells(dwell: Dwell, signal: Signal, training_cells: int) -> range | None:
    """The delay cells to keep, or None if gating would save little or colour the noise."""
    walk = np.abs(dwell.walk(np.array(dwell.max_doppler), dwell.centred_times)).max()
    margin = max(_LEAST_MARGIN_CELLS, training_cells + 2) + math.ceil(walk)
    count = fft.next_fast_len(math.ceil(dwell.max_delay) + 2 * margin)
    if 2 * count > dwell.num_subcarriers or dwell.max_doppler > _MOST_DOPPLER:
        return None
    correlation = np.abs(fft.ifft(squared(signal.elements))[:, :count]) - np.eye(1, count)
    white = signal.unit_modulus or (not signal.draw and np.abs(correlation).max() < 1e-5)
    return range(-margin, count - margin) if white else None


@dataclass(frozen=True, eq=False)
class RangeGate:
    """Multiplies by conj(`sent`) [B or 1, L, M] and keeps the delays `cells`. Noise stays white."""

    sent: Array
    cells: range

    def take(self, trials: Array) -> "RangeGate":
        return self if len(self.sent) == 1 else replace(self, sent=of_trials(self.sent, trials))

    @cached_property
    def _conjugates(self) -> dict[Any, Array]:
        return {}

    def __call__(self, values: Array) -> Array:
        """[B, n, L, M] to [B, n, L, len(cells)]."""
        if values.dtype not in self._conjugates:
            self._conjugates[values.dtype] = self.sent.conj().astype(values.dtype)[:, None]
        profiles = fft.ifft(values * self._conjugates[values.dtype], norm="ortho", overwrite_x=True)
        cells = np.roll(self.cells, self.cells.start)
        # Both bands have their phase reference at their centre.
        phases = cis(cells * (1 / self.sent.shape[2] - 1 / len(cells)) / 2).astype(values.dtype)
        kept = profiles.take(cells, axis=-1, mode="wrap") * phases
        return fft.fft(kept, norm="ortho", overwrite_x=True)

    def gated(self, stream: Stream) -> Stream:
        """The stream as the gated band shows it, with the same delay cells."""
        whole, width = stream.dwell, len(self.cells)
        wider = whole.num_subcarriers / width
        dwell = replace(
            whole,
            num_subcarriers=width,
            follows_doppler=False,
            range_gated=True,
            migration=whole.migration * wider,
            centre=whole.centre / wider,
        )
        used = np.abs(stream.power[0]) > 1e-12
        # A static echo is alike only in the symbols that have the same comb.
        _, combs = np.unique(np.packbits(used, axis=1), axis=0, return_inverse=True)
        revisits = tuple(
            _as_slice(np.flatnonzero(combs == comb)) for comb in range(combs.max() + 1)
        )
        sent = np.repeat(used.any(axis=1)[None, :, None], width, axis=2) * complex(wider**0.5)
        return Stream.of(dwell, sent, symbols=stream.symbols, revisits=revisits)


def _as_slice(rows: Array) -> slice | Array:
    steps = np.unique(np.diff(rows))
    return slice(rows[0], rows[-1] + 1, int(steps[0])) if len(steps) == 1 else rows


@dataclass(frozen=True, eq=False)
class GatedSource:
    """The `whole` stream behind a gated one, from which strong echoes are rebuilt exactly.

    What an exact echo has beyond the gated band's cyclic one is small, and costs transforms of the
    whole band. So it is kept, by the number of the trial, until the echo has moved too far.
    """

    whole: Stream
    gate: RangeGate
    trials: Array | None = None
    _kept: dict[int, list[tuple[Array, Array]]] = field(default_factory=dict)

    def take(self, trials: Array) -> "GatedSource":
        whole, gate = self.whole.take(trials), self.gate.take(trials)
        return replace(
            self,
            whole=whole,
            gate=gate,
            trials=trials if self.trials is None else self.trials[trials],
        )

    def columns(self, gated: Stream, places: Array, energies: Array, dtype: Any) -> Array:
        """`Stream.echoes` with slopes, for echoes with these `energies` [B, K] over the noise."""
        dwell, delay, doppler = self.whole.dwell, places[..., 0], places[..., 1]
        columns = gated.cyclic_echoes(delay, doppler, dtype, slopes=True)
        if self.whole.echoing:
            late = (
                delay + dwell.window_advance
            ) * dwell.samples_per_cell - self.whole.echoing.numerology.shortest_cp
            if (late > 0).any():
                within = 1 - np.maximum(late, 0) / dwell.fft_size
                columns *= within[:, None, :, None, None].astype(dtype)
        for trial, echo in zip(*np.nonzero(energies * _EXCESS_SHARE > _NEGLIGIBLE), strict=True):
            cells = places[trial, echo, :2] / [1, dwell.doppler_cell]
            # An echo changes by pi^2 / 3 of its energy over a squared cell.
            reach = _NEGLIGIBLE / (energies[trial, echo] * _EXCESS_SHARE * np.pi**2 / 3)
            kept = self._kept.setdefault(
                int(trial if self.trials is None else self.trials[trial]), []
            )
            near = [excess for at, excess in kept if np.square(at - cells).sum() < reach]
            if not near:
                own = self.take(np.array([trial]))
                exact = own.whole.echoes(
                    delay[trial, echo, None, None], doppler[trial, echo, None, None], dtype
                )[:, 0]
                near = [own.gate(exact)[0, 0] - columns[trial, 0, echo]]
                kept[:] = [*kept[-2 * places.shape[1] :], (cells, near[0])]
            columns[trial, 0, echo] += near[-1]
        return columns
