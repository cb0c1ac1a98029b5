"""The built-in detectors: a CFAR, with or without successive cancellation."""

from dataclasses import replace
from functools import partial

import numpy as np

from nrisac.arrays import Array
from nrisac.plugins.registry import DETECTOR, register
from nrisac.sensing.cfar.cancellation import Cancellation, new_fits
from nrisac.sensing.cfar.scan import Scan, crossings, scans_of
from nrisac.sensing.detections import Detections
from nrisac.sensing.estimators import reported
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.maps.peaks import PowerMap, without_sidelobes
from nrisac.sensing.matching import MATCH_CELLS
from nrisac.sensing.observation import Observation


@register(DETECTOR, "so", batched=True, cfar=True)
@register(DETECTOR, "go", batched=True, cfar=True)
@register(DETECTOR, "os", batched=True, cfar=True)
@register(DETECTOR, "ca", batched=True, cfar=True)
def cfar_detector(dwell: Observation, on_grid: bool) -> Detections:
    """With `on_grid`, the detections lie on whole cells."""
    cfar = dwell.cfars[0]
    seen = dwell if cfar.settings.cancellation else dwell.without_data()
    scans = scans_of(seen.data, seen.model, seen.cfars)
    if not cfar.settings.cancellation:
        found = _each_alone(seen, scans)
    else:
        if cfar.coherent and cfar.between_cells and cfar.settings.window == "none":
            dwell.shared.setdefault("fine_maps", [_in_gate(scan) for scan in scans])
        search = Cancellation(seen.data, seen.model, seen.cfars)
        found = search.run(scans)
        if cfar.settings.multipath_db:
            found = replace(found.beside(search.leftover()), unreported=0)
        if isinstance(search.fits, Fits):
            dwell.shared["fits"] = search.fits
    if not cfar.between_cells:
        found = replace(found, false_cells=partial(_false_cells, seen, scans))
    return reported(found, dwell.dwell, on_grid)


def _in_gate(scan: Scan) -> PowerMap:
    return replace(scan.map, power=scan.map.power[:, :, *scan.cfar.inside], raster=scan.cfar.gate)


def _each_alone(dwell: Observation, scans: list[Scan]) -> Detections:
    """The textbook's CFAR: every peak that crosses, each fitted by itself."""
    cfar, batch = dwell.cfars[0], len(dwell.data)
    crossing = crossings(scans)
    if cfar.between_cells or len(scans) > 1:
        crossing = without_sidelobes(crossing, dwell.model)
    table = crossing.ranked(batch, cfar.settings.max_detections)
    found = Detections.at(crossing.places_in(table))
    for column in np.flatnonzero(found.used.any(axis=0)):
        trials = np.flatnonzero(found.used[:, column])
        fits = new_fits(dwell.data[trials], dwell.model.take(trials), cfar)
        rows = np.arange(len(trials))
        fits.add(rows, found.places[trials, column, None])
        peaks, floor = crossing[table[trials, column]], np.empty((len(trials), 1))
        for scan in scans:
            own = peaks.look == scan.map.look
            floor[own, 0] = scan.thresholds(peaks[own]) / scan.cfar.level
        found = found.put((trials, column), Detections.of(fits, floor), (rows, 0 * rows))
    counts = np.bincount(crossing.trial, minlength=batch)
    return replace(found, unreported=np.maximum(counts - cfar.settings.max_detections, 0))


def _false_cells(
    dwell: Observation, scans: list[Scan], truth: Array, right: Array
) -> tuple[Array, Array]:
    """`Detections.false_cells`: a test of whole cells is set for those away from the targets."""
    cfar, batch = dwell.cfars[0], len(dwell.data)
    if cfar.settings.cancellation and np.isfinite(right).any():
        fits = new_fits(dwell.data, dwell.model, cfar)
        for places in right.swapaxes(0, 1):
            trials = np.flatnonzero(np.isfinite(places[:, 0]))
            fits.add(trials, places[trials, None])
        scans = scans_of(fits.residual, dwell.model, dwell.cfars)
    false = np.zeros(batch)
    tested = np.zeros(batch)
    reach = cfar.window.main_lobe_cells * MATCH_CELLS
    for scan in scans:
        cells, (rows, columns) = scan.cfar.cells, scan.cfar.inside
        wide = reach * scan.cfar.dwell.doppler_cell if cfar.coherent else np.inf
        near_delay = np.abs(cells.delays - truth[..., :1]) < reach * dwell.model.cells[0]
        empty = ~((np.abs(cells.dopplers - truth[..., 1:2]) < wide).mT @ near_delay)
        crossed = scan.crossing_cells()
        counted = empty[crossed.trial, crossed.row - rows.start, crossed.column - columns.start]
        false += np.bincount(crossed.trial[counted], minlength=batch)
        tested += empty.sum(axis=(1, 2)) * len(scan.map.view.sines)
    return false, tested
