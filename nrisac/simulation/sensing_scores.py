"""Compares the sensing receiver's output with the truth."""

import numpy as np

from nrisac.arrays import Array, to_db
from nrisac.sensing.dwell import Dwell, Echoes, Raster
from nrisac.sensing.matching import MATCH_CELLS, UNMATCHED, match
from nrisac.sensing.receiver import Detections
from nrisac.setup.point import SENSING
from nrisac.setup.sensing import SensingSetup
from nrisac.simulation.tally import Outcomes, Ratio, Tally, histogram, link_tally

_LARGEST_MAP_SIDE = 96
# Cells this near a target may hold its main lobe, under any window, and are not tested for noise.
_MAIN_LOBE_CELLS = {"none": 1, "hann": 2, "hamming": 2, "blackman": 3}


def target_prefixes(count: int) -> list[str]:
    """What each target's own quantities start with. A single target's are the scene's."""
    return [f"target{index}_" for index in range(count)] if count > 1 else [""] * count


def _errors(truth: Echoes, found: Echoes, partner: Array) -> tuple[Array, Array]:
    return (
        np.take_along_axis(found.delay, partner, 1) - truth.delay,
        np.take_along_axis(found.doppler, partner, 1) - truth.doppler,
    )


def _summed_and_by_target(quantities: dict[str, tuple[Array, Array | None]]) -> Outcomes:
    """From values [B, targets], each with the targets that count, or None if all do."""
    outcomes: Outcomes = {}
    for name, (values, counted) in quantities.items():
        count = values.shape[1]
        outcomes[name] = values.sum(axis=1), count if counted is None else counted.sum(axis=1)
        for index, prefix in enumerate(target_prefixes(count) if count > 1 else ()):
            outcomes[prefix + name] = values[:, index], 1 if counted is None else counted[:, index]
    return outcomes


def _histograms(arm: str, errors: dict[str, Array], counted: Array | None = None) -> Tally:
    """One for each target, from errors [B, targets]."""
    histograms = {}
    for name, values in errors.items():
        for index, prefix in enumerate(target_prefixes(values.shape[1])):
            own = values[:, index] if counted is None else values[counted[:, index], index]
            histograms[f"{SENSING}/{arm}/{prefix}{name}"] = histogram(own)
    return Tally(histograms=histograms)


def estimates_tally(truth: Echoes, found: dict[str, Echoes], sensing: SensingSetup) -> Tally:
    """Errors in cells and spacings, from each arm's estimates."""
    count = len(sensing.targets)
    # A grid maximum can do no better than a cell on either side of the target.
    tolerance = MATCH_CELLS if sensing.on_grid else 0.5 + 1e-9
    tally, arms = Tally(), {}
    for arm, echoes in found.items():
        delay, doppler = echoes.delay - truth.delay, echoes.doppler - truth.doppler
        if count > 1:
            delay, doppler = _errors(truth, echoes, match(truth, echoes, sensing.dwell))
        late = np.abs(delay) > tolerance
        off_peak = late | (np.abs(doppler) > MATCH_CELLS * sensing.dwell.doppler_cell)
        arms[arm] = _summed_and_by_target(
            {
                "delay_error_rate": (late, None),
                "wrong_peaks": (off_peak, None),
                "delay_squared": (delay**2, None),
                "doppler_squared": (doppler**2, None),
            }
        )
        tally += _histograms(arm, {"delay": delay, "doppler": doppler})
    if "alone" in arms:
        tally += _paired_errors(arms["joint"], arms["alone"], target_prefixes(count))
    rates = [name for name in arms["joint"] if name.endswith("delay_error_rate")]
    return tally + link_tally(SENSING, arms, rates, None)


def _paired_errors(joint: Outcomes, alone: Outcomes, prefixes: list[str]) -> Tally:
    """Squared errors, joint over alone: of all trials, and of those on the right peak in both."""
    ratios = {}
    for prefix in prefixes:
        on_peak = ~(joint[f"{prefix}wrong_peaks"][0] | alone[f"{prefix}wrong_peaks"][0]).astype(
            bool
        )
        ratios[f"{SENSING}/paired/{prefix}on_peak"] = Ratio.of(on_peak)
        for name in ("delay_squared", "doppler_squared"):
            both = np.array([joint[prefix + name][0], alone[prefix + name][0]])
            ratios[f"{SENSING}/paired/{prefix}{name}"] = Ratio.of(*both)
            ratios[f"{SENSING}/paired/{prefix}on_peak_{name}"] = Ratio.of(*(both * on_peak))
    return Tally(0, ratios)


def detections_tally(
    truth: Echoes, found: dict[str, Detections], dwell: Dwell, window: str
) -> Tally:
    tally, arms = Tally(), {}
    for arm, detections in found.items():
        arms[arm], histograms = _score_detections(arm, detections, truth, dwell, window)
        tally += histograms
    rates = [name for name in arms["joint"] if name.endswith(("miss_rate", "false_dwell_rate"))]
    return tally + link_tally(SENSING, arms, rates, None)


def _score_detections(
    arm: str, detections: Detections, truth: Echoes, dwell: Dwell, window: str
) -> tuple[Outcomes, Tally]:
    found = detections.echoes
    count = truth.delay.shape[1]
    partner = match(truth, found, dwell, MATCH_CELLS)
    hit = partner != UNMATCHED
    hits = hit.sum(axis=1)
    false = np.isfinite(found.delay).sum(axis=1) - hits

    reach = _MAIN_LOBE_CELLS[window] * MATCH_CELLS
    near_delay = np.abs(dwell.cells.delays - truth.delay[..., None]) < reach
    near_doppler = (
        np.abs(dwell.cells.dopplers - truth.doppler[..., None]) < reach * dwell.doppler_cell
    )
    empty = ~(near_doppler[..., None] & near_delay[..., None, :]).any(axis=1)
    # Per-cell false alarms are threshold crossings away from the targets, once the echoes that
    # were rightly found are gone. With noise alone, that is exactly what a CFAR is set for.
    alarms = false
    if detections.crossings:
        alarms = (detections.crossings(partner) & empty).sum(axis=(1, 2))

    outcomes: Outcomes = {
        "false_alarm_rate": (alarms, empty.sum(axis=(1, 2))),
        "false_alarms_per_dwell": (false, 1),
        "false_dwell_rate": (false > 0, 1),
    }
    if not count:
        return outcomes, Tally()
    delay, doppler = (np.where(hit, error, 0) for error in _errors(truth, found, partner))
    outcomes |= _summed_and_by_target(
        {
            "detection_probability": (hit, None),
            "miss_rate": (~hit, None),
            "detected_delay_squared": (delay**2, hit),
            "detected_doppler_squared": (doppler**2, hit),
        }
    )
    return outcomes, _histograms(arm, {"detected_delay": delay, "detected_doppler": doppler}, hit)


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
