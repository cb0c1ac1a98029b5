"""The built-in detectors: a CFAR, with or without successive cancellation."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from nrisac.arrays import Array, squared
from nrisac.plugins.registry import DETECTOR, register
from nrisac.scenario.schema import Detection
from nrisac.sensing import maps
from nrisac.sensing.cfar import Cfar, cfar_for
from nrisac.sensing.dwell import Echoes
from nrisac.sensing.echo_model import EchoModel
from nrisac.sensing.estimators import fit_strongest, reported, strongest_cell
from nrisac.sensing.fitting import EchoFits
from nrisac.sensing.matching import UNMATCHED
from nrisac.sensing.observation import Observation
from nrisac.sensing.receiver import Detections


@register(DETECTOR, "os", batched=True, cfar=True)
@register(DETECTOR, "ca", batched=True, cfar=True)
def cfar_detector(dwell: Observation, detection: Detection, on_grid: bool) -> Detections:
    """Detections strongest first; with `on_grid`, on whole cells."""
    model, data = dwell.model, dwell.data
    cfar = cfar_for(detection, model.dwell.num_subcarriers)
    correlation = model.delay_correlation(*maps.tapers(model.dwell, detection.window))
    test = _CellTest(model, detection, replace(cfar, correlation=correlation))
    fits = None
    if detection.cancellation:
        fits = test.detect_and_cancel(data)
        found = Echoes(fits.delay, fits.doppler)
    else:
        found = test.detect_peaks(data, on_grid)
    return Detections(reported(found, model.dwell, on_grid), partial(test.without, data, fits))


@dataclass(frozen=True)
class _CellTest:
    model: EchoModel
    settings: Detection
    cfar: Cfar

    def cells(self, data: Array) -> tuple[Array, Array]:
        """Power of the gate's cells and whether each crosses its threshold, both [B, A, D]."""
        raster, window = self.model.dwell.cells, self.settings.window
        count = len(raster.delays)
        power = squared(maps.compensated_map(data, self.model, raster, window, gated=False))
        return power[..., :count], power[..., :count] > self.cfar.thresholds(power, count)

    def without(self, data: Array, fits: EchoFits | None, right: Array) -> Array:
        """The crossings once the echoes at the places `right` [B, targets] are gone."""
        remaining = np.array(data, complex)
        for place in np.unique(right[right != UNMATCHED]) if fits else ():
            trials = np.flatnonzero((right == place).any(axis=1))
            remaining[trials] -= fits.echo(trials, place) if fits else 0
        return self.cells(remaining)[1]

    def detect_and_cancel(self, data: Array) -> EchoFits:
        fits = EchoFits(data, self.model, self.settings.max_detections)
        trials = np.arange(len(data))
        for _ in range(self.settings.max_detections):
            power, crossed = self.cells(fits.residual[trials])
            found = crossed.any(axis=(1, 2))
            if not found.any():
                break
            trials = trials[found]
            cell = strongest_cell((power * crossed)[found], self.model.dwell.cells)
            fit_strongest(fits, trials, cell.delay)
        return fits

    def detect_peaks(self, data: Array, on_grid: bool) -> Echoes:
        """Every local maximum among the cells that cross."""
        power, crossed = self.cells(data)
        power = power * crossed
        power *= power == ndimage.maximum_filter(power, size=(1, 3, 3), mode="constant")
        echoes = Echoes(*np.full((2, len(data), self.settings.max_detections), np.nan))
        for index in range(self.settings.max_detections):
            trials = np.flatnonzero(power.any(axis=(1, 2)))
            if not len(trials):
                break
            cell = strongest_cell(power[trials], self.model.dwell.cells)
            flat = power.reshape(len(power), -1)
            flat[trials, flat[trials].argmax(axis=1)] = 0
            power = flat.reshape(power.shape)
            delay, doppler = cell.delay[:, 0], cell.doppler[:, 0]
            if not on_grid:
                delay, doppler, _ = self.model.fit(data[trials], delay, doppler)
            echoes.delay[trials, index], echoes.doppler[trials, index] = delay, doppler
        return echoes
