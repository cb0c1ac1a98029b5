"""Compares the sensing receiver's output with the truth."""

import numpy as np

from nrisac.arrays import Array, to_db
from nrisac.sensing.dwell import Echoes, Raster
from nrisac.sensing.matching import MATCH_CELLS, UNMATCHED, match
from nrisac.sensing.receiver import Detections
from nrisac.setup.point import SENSING
from nrisac.setup.radar.radar import Radar
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.tally import Outcomes, Ratio, Tally, histogram, link_tally

_LARGEST_MAP_SIDE = 96


def target_prefixes(count: int) -> list[str]:
    """What each target's own quantities start with. A single target's are the scene's."""
    return [f"target{index}_" for index in range(count)] if count > 1 else [""] * count


def in_band_cells(echoes: Echoes, sensing: SensingSetup, arm: str) -> Echoes:
    """From the cells of that arm's radar to the sensing band's, in which both arms are judged."""
    scale = sensing.radar_of(arm).units.metres / sensing.units.metres
    return Echoes(echoes.delay * scale, echoes.doppler)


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
    arms = {}
    for arm, echoes in found.items():
        delay, doppler = echoes.delay - truth.delay, echoes.doppler - truth.doppler
        if count > 1:
            delay, doppler = _errors(truth, echoes, match(truth, echoes, sensing.dwell))
        late = np.abs(delay) > tolerance
        off_peak = late | (np.abs(doppler) > MATCH_CELLS * sensing.dwell.doppler_cell)
        arms[arm] = {"delay": delay, "doppler": doppler}, late, off_peak
    return estimate_arms(arms)


def estimate_arms(found: dict[str, tuple[dict[str, Array], Array, Array]]) -> Tally:
    """From each arm's errors by axis, its delay errors and its wrong peaks, all [B, targets]."""
    tally, arms = Tally(), {}
    for arm, (errors, late, off_peak) in found.items():
        quantities = {"delay_error_rate": late, "wrong_peaks": off_peak}
        quantities |= {f"{axis}_squared": values**2 for axis, values in errors.items()}
        arms[arm] = _summed_and_by_target({name: (each, None) for name, each in quantities.items()})
        tally += _histograms(arm, errors)
    if "alone" in arms:
        tally += _paired_errors(
            arms["joint"], arms["alone"], target_prefixes(late.shape[1]), list(errors)
        )
    rates = [name for name in arms["joint"] if name.endswith("delay_error_rate")]
    return tally + link_tally(SENSING, arms, rates, None)


def _paired_errors(joint: Outcomes, alone: Outcomes, prefixes: list[str], axes: list[str]) -> Tally:
    """Squared errors, joint over alone: of all trials, and of those on the right peak in both."""
    ratios = {}
    for prefix in prefixes:
        on_peak = ~(joint[f"{prefix}wrong_peaks"][0] | alone[f"{prefix}wrong_peaks"][0]).astype(
            bool
        )
        ratios[f"{SENSING}/paired/{prefix}on_peak"] = Ratio.of(on_peak)
        for name in (f"{axis}_squared" for axis in axes):
            both = np.array([joint[prefix + name][0], alone[prefix + name][0]])
            ratios[f"{SENSING}/paired/{prefix}{name}"] = Ratio.of(*both)
            ratios[f"{SENSING}/paired/{prefix}on_peak_{name}"] = Ratio.of(*(both * on_peak))
    return Tally(0, ratios)


def detections_tally(truth: Echoes, found: dict[str, Detections], sensing: SensingSetup) -> Tally:
    tally, arms = Tally(), {}
    for arm, detections in found.items():
        arms[arm], histograms = _score_detections(arm, detections, truth, sensing)
        tally += histograms
    return tally + detection_arms(arms)


def detection_arms(arms: dict[str, Outcomes]) -> Tally:
    rates = [name for name in arms["joint"] if name.endswith(("miss_rate", "false_dwell_rate"))]
    return link_tally(SENSING, arms, rates, None)


def _false_alarm_rate(
    detections: Detections, truth: Echoes, radar: Radar, partner: Array, false: Array
) -> tuple[Array, Array | int]:
    """The false alarms, and the cells that they are shared among."""
    cfar, dwell = radar.cfar, radar.dwell
    if not (cfar and detections.crossings):
        cells = (cfar.cells if cfar else dwell.cells).size
        # A list that targets alone have filled leaves out more targets, and their sidelobes.
        crowded = (false == 0) & (partner == UNMATCHED).any(axis=1)
        return false + detections.unreported * ~crowded, round(cells / radar.finer)
    # A test of whole cells is set for the crossings away from the targets' main lobes.
    reach = cfar.window.main_lobe_cells * MATCH_CELLS
    near_delay = np.abs(cfar.cells.delays - truth.delay[..., None]) < reach
    near_doppler = np.abs(cfar.cells.dopplers - truth.doppler[..., None]) < (
        reach * dwell.doppler_cell if cfar.coherent else np.inf
    )
    empty = ~(near_doppler.swapaxes(1, 2) @ near_delay)
    crossed = detections.crossings(partner) & empty
    return crossed.sum(axis=(1, 2)), empty.sum(axis=(1, 2)) / radar.finer


def _score_detections(
    arm: str, detections: Detections, truth: Echoes, sensing: SensingSetup
) -> tuple[Outcomes, Tally]:
    radar, found = sensing.radar_of(arm), in_band_cells(detections.echoes, sensing, arm)
    judged = truth, found
    if radar.cfar and not radar.cfar.coherent:
        judged = Echoes(truth.delay, 0 * truth.doppler), Echoes(found.delay, 0 * found.doppler)
    partner = match(*judged, sensing.dwell, MATCH_CELLS)
    hit = partner != UNMATCHED
    false = np.isfinite(found.delay).sum(axis=1) - hit.sum(axis=1)
    own = Echoes(truth.delay * sensing.units.metres / radar.units.metres, truth.doppler)
    errors = dict(zip(("delay", "doppler"), _errors(truth, found, partner), strict=True))
    return detection_outcomes(
        arm, errors, hit, false, _false_alarm_rate(detections, own, radar, partner, false)
    )


def detection_outcomes(
    arm: str, errors: dict[str, Array], hit: Array, false: Array, rate: tuple[Array, Array | int]
) -> tuple[Outcomes, Tally]:
    """From errors by axis and hits, [B, targets], the false alarms [B], and their rate's parts."""
    outcomes: Outcomes = {
        "false_alarm_rate": rate,
        "false_alarms_per_dwell": (false, 1),
        "false_dwell_rate": (false > 0, 1),
    }
    if not hit.shape[1]:
        return outcomes, Tally()
    errors = {f"detected_{axis}": np.where(hit, values, 0) for axis, values in errors.items()}
    outcomes |= _summed_and_by_target(
        {"detection_probability": (hit, None), "miss_rate": (~hit, None)}
    )
    outcomes |= _summed_and_by_target(
        {f"{name}_squared": (values**2, hit) for name, values in errors.items()}
    )
    return outcomes, _histograms(arm, errors, hit)


def snapshot(power: Array, raster: Raster, truth: Echoes, cell: float = 1) -> dict[str, Array]:
    """The first trial's map [A, D] in dB, reduced by maxima to a size fit for the ledger.

    `cell` is the raster's delay cell, in those of the sensing band.
    """
    delays, dopplers, step = raster.delays, raster.dopplers, raster.doppler_step
    rows = np.rint((dopplers - dopplers[0]) / step).astype(int)
    whole = np.zeros((rows[-1] + 1, len(delays)), power.dtype)
    whole[rows] = power
    extent = []
    for axis, (first, spacing) in enumerate(
        ((dopplers[0], step), (0.0, cell / raster.delay_oversampling))
    ):
        pool = -(-whole.shape[axis] // _LARGEST_MAP_SIDE)
        whole = np.maximum.reduceat(whole, np.arange(0, whole.shape[axis], pool), axis)
        extent += [first - spacing / 2, first + spacing * (pool * whole.shape[axis] - 0.5)]
    return {
        "map_db": np.round(to_db(whole), 1),
        "map_extent": np.array(extent),
        "map_truth": np.array([truth.delay[0], truth.doppler[0]]),
    }
