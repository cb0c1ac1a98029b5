"""Compares the sensing receiver's output with the truth."""

import numpy as np

from nrisac.arrays import Array, to_db
from nrisac.sensing.detection import Detector
from nrisac.sensing.dwell import Raster
from nrisac.sensing.estimators import Echoes
from nrisac.sensing.matching import MATCH_CELLS, UNMATCHED, match
from nrisac.simulation.sensing_setup import SensingSetup
from nrisac.simulation.tally import Outcomes

_LARGEST_MAP_SIDE = 96
# Cells this near a target may hold its main lobe, under any window, and are not tested for noise.
_MAIN_LOBE_CELLS = {"none": 1, "hann": 2, "hamming": 2, "blackman": 3}


def verdict_metrics(sensing: SensingSetup) -> list[str]:
    """Interference can hide a target from the detector long before it moves the peak."""
    if not sensing.targets:
        return ["false_dwell_rate"]
    return ["delay_error_rate", "miss_rate"] if sensing.detector else ["delay_error_rate"]


def _errors(truth: Echoes, found: Echoes, partner: Array) -> tuple[Array, Array]:
    return (
        np.take_along_axis(found.delay, partner, 1) - truth.delay,
        np.take_along_axis(found.doppler, partner, 1) - truth.doppler,
    )


def score_estimates(truth: Echoes, found: Echoes, sensing: SensingSetup) -> Outcomes:
    """Errors in cells and spacings, summed over the targets of each trial."""
    count = len(sensing.targets)
    delay, doppler = found.delay - truth.delay, found.doppler - truth.doppler
    if count > 1:
        delay, doppler = _errors(truth, found, match(truth, found, sensing.dwell))
    return {
        "delay_error_rate": ((np.abs(delay) > 0.5 + 1e-9).sum(axis=1), count),
        "delay_squared": ((delay**2).sum(axis=1), count),
        "doppler_squared": ((doppler**2).sum(axis=1), count),
    }


def score_detections(matched: Array, truth: Echoes, detector: Detector) -> Outcomes:
    dwell = detector.dwell
    found, cancelled = detector.detect(matched)
    count = truth.delay.shape[1]
    partner = match(truth, found, dwell, MATCH_CELLS)
    hit = partner != UNMATCHED
    hits = hit.sum(axis=1)
    false = np.isfinite(found.delay).sum(axis=1) - hits

    # Per-cell false alarms are threshold crossings away from the targets, once the echoes that
    # were rightly found are gone. With noise alone, that is exactly what the CFAR is set for.
    remaining = np.array(dwell.without_clutter(matched, -2), complex)
    if cancelled is not None:
        for place in np.unique(partner[hit]):
            trials = np.flatnonzero((partner == place).any(axis=1))
            remaining[trials] -= cancelled.echo(trials, place)
    crossed = detector.test_cells(remaining)[1]
    reach = _MAIN_LOBE_CELLS[detector.settings.window] * MATCH_CELLS
    near_delay = np.abs(dwell.cells.delays - truth.delay[..., None]) < reach
    near_doppler = (
        np.abs(dwell.cells.dopplers - truth.doppler[..., None]) < reach * dwell.doppler_cell
    )
    empty = ~(near_doppler[..., None] & near_delay[..., None, :]).any(axis=1)

    outcomes: Outcomes = {
        "false_alarm_rate": ((crossed & empty).sum(axis=(1, 2)), empty.sum(axis=(1, 2))),
        "false_alarms_per_dwell": (false, 1),
        "false_dwell_rate": (false > 0, 1),
    }
    if count:
        delay, doppler = (np.where(hit, error, 0) for error in _errors(truth, found, partner))
        outcomes["detection_probability"] = hits, count
        outcomes["miss_rate"] = count - hits, count
        outcomes["detected_delay_squared"] = (delay**2).sum(axis=1), hits
        outcomes["detected_doppler_squared"] = (doppler**2).sum(axis=1), hits
    for target in range(count if count > 1 else 0):
        outcomes[f"target{target}_detection_probability"] = hit[:, target], 1
    return outcomes


def snapshot(power: Array, raster: Raster, truth: Echoes) -> dict[str, Array]:
    """The first trial's map [A, D] in dB, reduced by maxima to a size fit for the ledger."""
    delays, dopplers, step = raster.delays, raster.dopplers, raster.doppler_step
    rows = np.rint((dopplers - dopplers[0]) / step).astype(int)
    whole = np.zeros((rows[-1] + 1, len(delays)))
    whole[rows] = power
    extent = []
    for axis, (first, spacing) in enumerate(
        ((dopplers[0], step), (0.0, 1 / raster.delay_oversampling))
    ):
        pool = -(-whole.shape[axis] // _LARGEST_MAP_SIDE)
        whole = np.maximum.reduceat(whole, np.arange(0, whole.shape[axis], pool), axis)
        extent += [first - spacing / 2, first + spacing * (pool * whole.shape[axis] - 0.5)]
    return {
        "map_db": np.round(to_db(whole), 1),
        "map_extent": np.array(extent),
        "map_truth": np.array([truth.delay[0], truth.doppler[0]]),
    }
