"""A constant false-alarm rate test: where its training cells lie, and its threshold.

A point crosses if its power tops a factor times a statistic of its training cells: their mean, the
greater or the smaller mean of the two sides, or their k-th smallest (Rohling, Radar CFAR
Thresholding in Clutter and Multiple Target Situations, 1983).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from nrisac.arrays import Array
from nrisac.errors import refuse
from nrisac.scenario.sensing_keys import Detection
from nrisac.scene.view import ONE_ANTENNA, View
from nrisac.sensing.cfar import clumps, thresholds
from nrisac.sensing.cfar.thresholds import NoiseEstimate
from nrisac.sensing.dwell import Dwell, Raster
from nrisac.sensing.maps.peaks import SIDELOBE_CELLS, Peaks
from nrisac.sensing.maps.windows import Window
from nrisac.sensing.model.sent_power import main_lobe_cells

_DEFAULT_TRAINING_CELLS = 16
_MOST_TRAINING_CELLS = 8192
# Of more training cells, the nearest ones stand for the correlation of all.
_MOST_CORRELATED_CELLS = 256
_BLOCK_SIZE = 2**21
_KEY = "sensing.detection."


@dataclass(frozen=True, eq=False)
class Cfar:
    """`spectrum` [M] and `envelope` [L] are the mean power sent, by subcarrier and by symbol.

    The map has the beams of `view`, and its powers are the mean over the polarisations.
    """

    settings: Detection
    dwell: Dwell
    spectrum: Array
    envelope: Array
    view: View = ONE_ANTENNA

    @property
    def window(self) -> Window:
        return Window(self.settings.window, self.settings.chebyshev_db)

    @property
    def coherent(self) -> bool:
        return self.settings.integration == "coherent"

    @cached_property
    def beams(self) -> View:
        """Those that are tested."""
        return self.view if self.between_cells else replace(self.view, beams_per_cell=1)

    @cached_property
    def offsets(self) -> Array:
        """[n, 2] of the training cells in delay and Doppler; the second half mirrors the first.

        They lie a window's stride apart, so they are independent and the thresholds stay exact.
        """
        settings, stride, width = self.settings, self.window.stride, self.dwell.num_subcarriers
        scale = main_lobe_cells(self.spectrum)
        nearest = max(settings.guard_cells + 1, stride)
        while (most := ((width // scale - stride) // 2 - nearest) // stride + 1) < 1 < scale:
            scale -= 1
        given = settings.training_cells
        count = max(min(_DEFAULT_TRAINING_CELLS, most), 1) if given is None else given
        if not (count or settings.doppler_training_cells):
            message = "0 leaves no cell to estimate the noise; set doppler_training_cells too"
            raise refuse(_KEY + "training_cells", message)
        if count > max(most, 0):
            raise refuse(
                _KEY + "training_cells",
                f"{width // scale} delay cells leave room for {max(most, 0)} training cells a side "
                "with this window and guard; lower training_cells or guard_cells, or widen the "
                "band",
            )
        in_doppler = max(settings.doppler_guard_cells + 1, stride)
        delays, dopplers = _axis(nearest, stride, count), self._doppler_axis(in_doppler, stride)
        half = [
            (scale * delay, doppler)
            for delay in delays
            for doppler in dopplers
            if (delay, doppler) > (0, 0) and (delay >= nearest or abs(doppler) >= in_doppler)
        ]
        if 2 * len(half) > _MOST_TRAINING_CELLS:
            message = f"the ring has {2 * len(half)} cells; keep it to {_MOST_TRAINING_CELLS}"
            raise refuse(_KEY + "doppler_training_cells", message)
        return np.vstack([half, np.negative(half)])

    def _doppler_axis(self, nearest: int, stride: int) -> list[int]:
        count, dwell = self.settings.doppler_training_cells, self.dwell
        if not count:
            return [0]
        axis, problem = _axis(nearest, stride, count), None
        if not self.coherent:
            problem = "noncoherent integration leaves no Doppler axis"
        elif dwell.has_gaps or self.envelope.min() < self.envelope.max() / 2:
            problem = "gaps in time make the Doppler rows depend on each other"
        elif 2 * axis[-1] + stride * (1 + dwell.remove_zero_doppler) > dwell.num_bins:
            problem = f"{dwell.num_bins} Doppler cells leave no room with this window and guard"
        if problem:
            raise refuse(_KEY + "doppler_training_cells", f"{problem}; lower it, or give 0")
        return axis

    @cached_property
    def estimate(self) -> NoiseEstimate:
        symbols = np.count_nonzero(self.envelope > 1e-6 * self.envelope.max())
        summed = 1 if self.coherent else max(int(symbols) - self.dwell.remove_zero_doppler, 1)
        return NoiseEstimate(
            self.settings.method, len(self.offsets), summed * self.view.panel.polarisations
        )

    @cached_property
    def _fine(self) -> Raster:
        """A sum of powers varies twice as fast as one amplitude, so it needs twice the points."""
        fine = self.dwell.fine_cells
        return (
            fine if self.coherent else self._gate(self.dwell.raster(2 * fine.delay_oversampling, 1))
        )

    def _gate(self, raster: Raster) -> Raster:
        if self.coherent:
            return raster
        return Raster(
            raster.delays, np.zeros(1), raster.delay_oversampling, self.dwell.doppler_cell
        )

    @cached_property
    def cells(self) -> Raster:
        """The resolution cells that the false-alarm rate refers to."""
        return self._gate(self.dwell.cells)

    @cached_property
    def _curvatures(self) -> tuple[float, ...]:
        """The gate's size as `thresholds.peak_factor` measures it."""
        dwell, raster = self.dwell, self._fine
        across, along = self.window.tapers(dwell)
        sides = (
            _deviation(dwell.centred_subcarriers / dwell.num_subcarriers, self.spectrum * across**2)
            * (len(raster.delays) - 0.5)
            / raster.delay_oversampling,
            _deviation(dwell.times, self.envelope * along**2)
            * (len(raster.dopplers) - 1)
            * raster.doppler_step,
        )
        first, second = (round(2 * math.pi * side, 2) for side in sides)
        return tuple(
            np.convolve([1, first + second, first * second], self.view.curvatures).tolist()
        )

    @property
    def alarms(self) -> float:
        """Those that noise should cause in one map."""
        return self.settings.false_alarm_rate * self.cells.size * self.view.num_cells

    @cached_property
    def between_cells(self) -> bool:
        """False if asked, or if noise has too few peaks for so many false alarms."""
        return self.settings.between_cells and self.alarms <= thresholds.most_peaks(
            self.estimate.powers, self._curvatures
        )

    def _peak_factor(self) -> float:
        factor = thresholds.peak_factor(self.estimate, self.alarms, self._curvatures)
        if not self.coherent:
            return factor
        most = thresholds.most_peaks(self.estimate.powers, self._curvatures)
        # The share depends a little on the threshold, so it is taken again at the new one.
        for _ in range(2):
            peaks = self.alarms / self._detections_per_peak(factor)
            factor = thresholds.peak_factor(self.estimate, min(peaks, most), self._curvatures)
        return factor

    def _detections_per_peak(self, factor: float) -> float:
        dwell, per_cell = self.dwell, clumps.POINTS_PER_CELL
        across, along = self.window.tapers(dwell)
        lags = np.arange(2 * round(dwell.max_delay * per_cell) + 1)
        in_delay = fft.ifft(self.spectrum * across**2, per_cell * dwell.num_subcarriers)
        axes = [in_delay.take(lags, mode="wrap")]
        lags = np.arange(2 * round(np.ptp(self._fine.dopplers) / dwell.doppler_cell * per_cell) + 1)
        pattern = np.bincount(dwell.steps, self.envelope * along**2)
        in_symbol = np.sinc(lags * dwell.doppler_cell / per_cell * dwell.follows_doppler)
        axes.append(
            fft.ifft(pattern, per_cell * dwell.num_bins).take(lags, mode="wrap") * in_symbol
        )
        rate = max(thresholds.cell_rate(self.estimate, factor), 1e-12)
        merged = None if self.settings.cancellation else SIDELOBE_CELLS
        estimate = replace(self.estimate, powers=1)
        return math.prod(clumps.detections_per_peak(each, estimate, rate, merged) for each in axes)

    @cached_property
    def factor(self) -> float:
        rate = self.settings.false_alarm_rate
        whole_cells = not self.between_cells
        factor = thresholds.cell_factor(self.estimate, rate) if whole_cells else self._peak_factor()
        if np.ptp(self.spectrum) < 1e-6 * self.spectrum.max():
            return factor
        # An uneven spectrum correlates the cells. The remedy is exact for CA on whole cells.
        correlation = fft.ifft(self.spectrum * self.window.tapers(self.dwell)[0] ** 2)
        order = np.argsort(np.abs(self.offsets).sum(axis=1), kind="stable")
        delay, row = np.vstack([[0, 0], self.offsets[order[:_MOST_CORRELATED_CELLS]]]).T
        covariance = correlation[(delay[:, None] - delay) % len(correlation)] / correlation[0]
        cells = len(delay) - 1
        penalty = thresholds.correlation_penalty(covariance * (row[:, None] == row), rate)
        return factor * penalty ** (cells / len(self.offsets) / math.sqrt(self.estimate.powers))

    @property
    def lowest_crossing(self) -> float:
        return thresholds.lowest_crossing(self.estimate, self.factor, self._curvatures)

    @property
    def level(self) -> float:
        """The threshold over the noise's mean, where the training cells hold noise alone."""
        return self.factor * self.estimate.mean

    @cached_property
    def gate(self) -> Raster:
        """The points that are tested."""
        return self._fine if self.between_cells else self.cells

    @property
    def _per_cell(self) -> int:
        return round(self.dwell.doppler_cell / self.gate.doppler_step)

    @cached_property
    def raster(self) -> Raster:
        """The gate, with room around it for the training cells."""
        gate, (delays, dopplers) = self.gate, self.offsets.max(axis=0)
        margin = delays * gate.delay_oversampling
        columns = np.arange(-margin, len(gate.delays) + margin) / gate.delay_oversampling
        if not dopplers:
            return Raster(columns, gate.dopplers, gate.delay_oversampling, gate.doppler_step)
        margin = (dopplers + self.window.stride) * self._per_cell
        first, last = np.rint(gate.dopplers[[0, -1]] / gate.doppler_step).astype(int)
        bins = np.arange(first - margin, last + margin + 1)
        rows = bins[~self.dwell.blind(bins, self._per_cell)] * gate.doppler_step
        return Raster(columns, rows, gate.delay_oversampling, gate.doppler_step)

    @cached_property
    def inside(self) -> tuple[slice, slice]:
        """The gate's rows and columns in a map on `raster`."""
        row = int(np.abs(self.raster.dopplers - self.gate.dopplers[0]).argmin())
        column = int(np.abs(self.raster.delays).argmin())
        return slice(row, row + len(self.gate.dopplers)), slice(
            column, column + len(self.gate.delays)
        )

    def thresholds(self, power: Array, tested: Peaks) -> Array:
        """For points of a map [B, beams, A, D] on `raster`."""
        bins = np.rint(self.raster.dopplers / self.raster.doppler_step).astype(int)
        delays, dopplers = self.offsets.T
        distinct, which = np.unique(dopplers, return_inverse=True)
        wanted = bins[:, None] + distinct * self._per_cell
        # The row that removal has emptied gives way to the next one beyond the ring.
        beyond = np.sign(distinct) * (distinct.max() + self.window.stride) * self._per_cell
        wanted = np.where(self.dwell.blind(wanted, self._per_cell), bins[:, None] + beyond, wanted)
        rows, columns = np.searchsorted(bins, wanted), delays * self.raster.delay_oversampling
        result, step = np.empty(len(tested.trial)), max(1, _BLOCK_SIZE // len(self.offsets))
        for start in range(0, len(result), step):
            own = slice(start, start + step)
            beam = tested.trial[own, None] * power.shape[1] + tested.beam[own, None]
            first = (beam * power.shape[2] + rows[tested.row[own]]) * power.shape[3]
            places = (first + tested.column[own, None])[:, which] + columns
            result[own] = self.estimate.of(power.reshape(-1).take(places))
        return self.factor * result


def _axis(nearest: int, stride: int, count: int) -> list[int]:
    """`count` training places on each side from `nearest` on, and those within the guard."""
    side = [
        *range(stride, nearest - stride + 1, stride),
        *range(nearest, nearest + count * stride, stride),
    ]
    return [*(-each for each in reversed(side)), 0, *side]


def _deviation(values: Array, weights: Array) -> float:
    mean = np.average(values, weights=weights)
    return math.sqrt(np.average((values - mean) ** 2, weights=weights))
