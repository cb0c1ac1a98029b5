"""What the sensing receiver knows: its band, its symbol times and its search gate.

Delays are in cells of 1 / (M x spacing), Doppler in subcarrier spacings, times in 1 / spacing.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nrisac.arrays import Array, cis, cis_line
from nrisac.sensing.interpolation import Interpolation

# Slow-time aliases lie 1 / period spacings apart. Much under half a spacing, their DAFT indices
# are too alike to be told apart at any ordinary SNR.
LONGEST_USEFUL_PERIOD = 2.5
_MOST_OVERSAMPLING = 32


def _oversampling(sidelobe: float) -> int:
    """Close enough that a main lobe between two points still beats a sidelobe of this amplitude."""
    return min(
        max(math.ceil(math.pi / 2 / math.sqrt(max(1 - sidelobe, 1e-6))), 2), _MOST_OVERSAMPLING
    )


@dataclass(frozen=True, eq=False)
class Raster:
    """The rising delays and Doppler values of a map: the nearest ones to all in the gate."""

    delays: Array
    dopplers: Array
    delay_oversampling: int
    doppler_step: float

    @property
    def size(self) -> int:
        return len(self.delays) * len(self.dopplers)


@dataclass(frozen=True, eq=False)
class Dwell:
    """The L symbols at `times` lie within `num_bins` steps of `period`, the paper's alpha_T.

    Without `follows_doppler` the receiver is the classic one, which ignores Doppler in a symbol,
    or else its band is `range_gated`.
    `migration` is spacing / f_c if the receiver follows an echo's range through the dwell: the
    Doppler shift then grows with frequency, from the band's `centre`, in subcarriers from the
    carrier. An echo has its stated delay at the time `epoch`, by default the symbols' mean.
    The gate reaches from `min_delay` to `max_delay`, and to `max_doppler` either way.
    `sequence_sidelobe` is the amplitude of the highest sidelobe that the waveform itself has.
    The DFT windows may start `window_advance` cells early. What was sent is then given as those
    windows show it, and the CP covers so much less.
    """

    num_subcarriers: int
    fft_size: int
    times: Array
    period: float
    num_bins: int
    follows_doppler: bool
    max_delay: float
    max_doppler: float
    remove_zero_doppler: bool = False
    sequence_sidelobe: float = 0.0
    migration: float = 0.0
    centre: float = 0.0
    epoch: float | None = None
    min_delay: float = 0.0
    range_gated: bool = False
    window_advance: float = 0.0

    @property
    def samples_per_cell(self) -> float:
        return self.fft_size / self.num_subcarriers

    @property
    def doppler_cell(self) -> float:
        return 1 / (self.period * self.num_bins)

    @property
    def has_gaps(self) -> bool:
        return len(self.times) < self.num_bins

    @property
    def slow_time_span(self) -> float:
        """The largest |nu| that the symbol-to-symbol phase alone can tell."""
        return 0.5 / self.period

    @property
    def beyond_span(self) -> bool:
        return self.max_doppler > self.slow_time_span * (1 + 1e-9)

    @cached_property
    def centred_times(self) -> Array:
        return self.times - (self.times.mean() if self.epoch is None else self.epoch)

    @cached_property
    def cells(self) -> Raster:
        """One point per resolution cell."""
        return self.raster(1, 1)

    @cached_property
    def paper_cells(self) -> Raster:
        """The bins of the paper's slow-time DFT, which has one bin for both ends of the span."""
        return self._raster(1, 1, both_ends=self.beyond_span)

    @cached_property
    def fine_cells(self) -> Raster:
        # A sequence with high sidelobes has a narrow main lobe too, so a few points must do.
        own = min(_oversampling(self.sequence_sidelobe), 8)
        return self.raster(own, max(_oversampling(self.worst_sidelobe[0]), min(own, 4)))

    @cached_property
    def worst_sidelobe(self) -> tuple[float, float]:
        """Amplitude and Doppler offset of the highest sidelobe that gaps leave in the gate."""
        if not self.has_gaps:
            return 0.0, 0.0
        per_cell = 16
        pattern = np.bincount(self.steps)
        response = np.abs(np.fft.rfft(pattern, per_cell * self.num_bins)) / len(self.times)
        offsets = np.arange(len(response)) * self.doppler_cell / per_cell
        response[(offsets < 0.6 * self.doppler_cell) | (offsets > 2 * self.max_doppler)] = 0
        return float(response.max()), float(offsets[response.argmax()])

    @property
    def highest_sidelobe(self) -> float:
        return max(self.worst_sidelobe[0], self.sequence_sidelobe)

    @cached_property
    def steps(self) -> Array:
        """[L] each symbol's time in whole periods from the first."""
        return np.minimum(
            np.rint((self.times - self.times[0]) / self.period), self.num_bins - 1
        ).astype(int)

    def raster(self, in_delay: int, in_doppler: int) -> Raster:
        """With these points per cell. Doppler within a symbol tells the span's two ends apart."""
        return self._raster(
            in_delay, in_doppler, both_ends=self.follows_doppler or self.range_gated
        )

    def _raster(self, in_delay: int, in_doppler: int, both_ends: bool) -> Raster:
        first = math.floor(self.min_delay * in_delay + 0.5)
        count = math.floor(self.max_delay * in_delay + 0.5) + 1 - first
        delays = (first + np.arange(min(count, self.num_subcarriers * in_delay))) / in_delay
        step, period = self.doppler_cell / in_doppler, self.num_bins * in_doppler
        reach = math.floor(self.max_doppler / step + 0.5) if self.num_bins > 1 else 0
        bins = np.arange(-reach, reach + 1)
        if not both_ends:
            bins = bins[(bins >= -(period // 2)) & (bins < period - period // 2)]
        bins = bins[~self.blind(bins, in_doppler)]
        return Raster(delays, bins * step, in_delay, step)

    def without_clutter(self, values: Array, axis: int = -1) -> Array:
        """Values over the symbols, less their mean if zero Doppler is removed."""
        return values - values.mean(axis, keepdims=True) if self.remove_zero_doppler else values

    def blind(self, bins: Array, per_cell: int) -> Array:
        """Whether removal has emptied these rows, counted in steps of 1 / per_cell cells."""
        return (bins % (self.num_bins * per_cell) == 0) & self.remove_zero_doppler

    @property
    def doppler_stretch(self) -> float:
        """The Doppler shift at the band's centre over that at the carrier."""
        return 1 + self.migration * self.centre

    def tone(self, doppler: Array) -> Array:
        """[..., L] an echo's phase from symbol to symbol, at the band's centre."""
        return cis(np.multiply.outer(doppler * self.doppler_stretch, self.centred_times))

    def ramp(self, delay: Array, dtype: Any = np.complex128) -> Array:
        """[..., M] an echo's phase from subcarrier to subcarrier."""
        step = -delay / self.num_subcarriers
        return cis_line(step * self.centred_subcarriers[0], step, self.num_subcarriers, dtype)

    def walk(self, doppler: Array, times: Array) -> Array:
        """[..., len(times)] the cells by which an echo has come nearer since the epoch."""
        return np.multiply.outer(doppler * self.num_subcarriers * self.migration, times)

    def walk_nodes(self, doppler: Array, error: float) -> tuple[Array, Array]:
        """Times [R], and the weights [R, L] that interpolate the walk's phase to within `error`."""
        times = self.centred_times
        # The band's edges turn by half a cycle for each cell of walk.
        if not (frequency := float(np.abs(self.walk(doppler, np.ones(1))).max()) / 2):
            return np.zeros(1), np.ones((1, len(times)))
        between = Interpolation.of_tones(times[0], times[-1], frequency, error)
        if between.count >= len(times):
            return times, np.eye(len(times))
        return between.nodes, between.weights(times)

    @cached_property
    def centred_subcarriers(self) -> Array:
        return np.arange(self.num_subcarriers) - (self.num_subcarriers - 1) / 2

    @cached_property
    def ramp_slope(self) -> Array:
        """[M] the derivative of a ramp by the delay, over the ramp."""
        return -2j * np.pi * self.centred_subcarriers / self.num_subcarriers

    @cached_property
    def tone_slope(self) -> Array:
        return 2j * np.pi * self.centred_times

    def unit_filters(self, filters: Array) -> Array:
        """Slow-time filters [A, L] without zero Doppler, if that is removed, and of unit norm."""
        filters = self.without_clutter(filters)
        norms = np.linalg.norm(filters, axis=1, keepdims=True)
        return (filters / np.maximum(norms, 1e-6)).astype(np.complex64)
