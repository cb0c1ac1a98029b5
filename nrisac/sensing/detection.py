"""Detection of an unknown number of targets, with or without successive cancellation."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nrisac.arrays import Array, squared
from nrisac.scenario.schema import Detection
from nrisac.sensing import maps
from nrisac.sensing.cfar import Cfar
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.estimators import Echoes, fit_strongest, reported, strongest_cell
from nrisac.sensing.fitting import EchoFits, fit_echo


@dataclass(frozen=True)
class Detector:
    dwell: Dwell
    settings: Detection
    cfar: Cfar
    estimator: str

    def test_cells(self, matched: Array) -> tuple[Array, Array]:
        """Power of the gate's cells and whether each crosses its threshold, both [B, A, D]."""
        count = len(self.dwell.cells.delays)
        window = self.settings.window
        power = squared(
            maps.compensated_map(matched, self.dwell, self.dwell.cells, window, gated=False)
        )
        return power[..., :count], power[..., :count] > self.cfar.thresholds(power, count)

    def detect(self, matched: Array) -> tuple[Echoes, EchoFits | None]:
        """Detections in Z [B, L, M], strongest first, and the echoes that were cancelled."""
        if self.settings.cancellation:
            return self._detect_and_cancel(matched)
        return self._detect_peaks(matched), None

    def _detect_and_cancel(self, matched: Array) -> tuple[Echoes, EchoFits]:
        fits = EchoFits(matched, self.dwell, self.settings.max_detections)
        trials = np.arange(len(matched))
        for _ in range(self.settings.max_detections):
            power, crossed = self.test_cells(fits.residual[trials])
            found = crossed.any(axis=(1, 2))
            if not found.any():
                break
            trials = trials[found]
            cell = strongest_cell((power * crossed)[found], self.dwell.cells)
            fit_strongest(fits, trials, self.dwell, cell.delay)
        return reported(Echoes(fits.delay, fits.doppler), self.dwell, self.estimator), fits

    def _detect_peaks(self, matched: Array) -> Echoes:
        """Every local maximum among the cells that cross."""
        power, crossed = self.test_cells(matched)
        power = power * crossed
        power *= power == ndimage.maximum_filter(power, size=(1, 3, 3), mode="constant")
        matched = self.dwell.without_clutter(matched, -2)
        echoes = Echoes(*np.full((2, len(matched), self.settings.max_detections), np.nan))
        for index in range(self.settings.max_detections):
            trials = np.flatnonzero(power.any(axis=(1, 2)))
            if not len(trials):
                break
            cell = strongest_cell(power[trials], self.dwell.cells)
            flat = power.reshape(len(power), -1)
            flat[trials, flat[trials].argmax(axis=1)] = 0
            power = flat.reshape(power.shape)
            delay, doppler = cell.delay[:, 0], cell.doppler[:, 0]
            if self.estimator == "refined":
                delay, doppler, _, _ = fit_echo(matched[trials], self.dwell, delay, doppler)
            echoes.delay[trials, index], echoes.doppler[trials, index] = delay, doppler
        return reported(echoes, self.dwell, self.estimator)
