"""Compares what the radar reports with the truth: by cells, and by position as TR 38.765 does."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array
from nrisac.scene.geometry import length, wrapped_deg
from nrisac.sensing.detections import Detections
from nrisac.sensing.matching import MATCH_CELLS, UNMATCHED, associated, pair
from nrisac.setup.point import SENSING
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.tally import Outcomes, Ratio, Tally, histogram, link_tally

# The tally's name of each axis, in cells, spacings and degrees.
AXES = "delay", "doppler", "azimuth", "elevation"


@dataclass(frozen=True)
class Report:
    """One arm's output, in the cells of its own radar.

    `type1` [B] says that the dwell has a detection even without its targets.
    """

    detected: Detections | None = None
    estimated: Detections | None = None
    type1: Array | None = None


def target_prefixes(count: int) -> list[str]:
    """What each target's own quantities start with. A single target's are the scene's."""
    return [f"target{index}_" for index in range(count)] if count > 1 else [""] * count


def score(truth: Detections, reports: dict[str, Report], sensing: SensingSetup) -> Tally:
    """Both arms are judged in the cells of the sensing band."""
    tally, estimates, detections = Tally(), {}, {}
    for arm, report in reports.items():
        cells = sensing.radar_of(arm).units.metres / sensing.units.metres
        if report.estimated:
            estimates[arm], histograms = _estimates(
                arm, truth, report.estimated.scaled(cells), sensing
            )
            tally += histograms
        if report.detected:
            found = report.detected.scaled(cells)
            detections[arm], histograms = _detections(arm, truth, found, sensing)
            tally += histograms
            if sensing.radar.view.has_angles and report.type1 is not None:
                outcomes, histograms = _by_position(
                    arm, truth, found, sensing.settings.association_m
                )
                detections[arm] |= outcomes | {"false_alarm_type1": (report.type1, 1)}
                tally += histograms
    for arms, ending in (
        (estimates, ("delay_error_rate",)),
        (detections, ("miss_rate", "false_dwell_rate")),
    ):
        if arms:
            tally += link_tally(
                SENSING, arms, [name for name in arms["joint"] if name.endswith(ending)], None
            )
    if "alone" in estimates:
        tally += _paired_errors(estimates["joint"], estimates["alone"], len(sensing.targets))
    return tally


def partners(
    truth: Detections, found: Detections, sensing: SensingSetup, detected: bool
) -> tuple[Array, Array]:
    """[B, targets] each target's column in `found` or UNMATCHED, and its distance in cells.

    A detection counts only within a cell. An estimate counts however far off it is.
    """
    view, cfar = sensing.radar.view, sensing.radar.cfar
    cells = np.abs(found.delay[:, None] - truth.delay[:, :, None])
    if not (detected and cfar and not cfar.coherent):
        cells = np.maximum(
            cells,
            np.abs(found.doppler[:, None] - truth.doppler[:, :, None]) / sensing.dwell.doppler_cell,
        )
    if view.has_angles:
        sines = view.panel.sines(found.directions[:, None] - truth.directions[:, :, None])
        cells = np.maximum(cells, np.abs(sines / view.panel.cells).max(axis=3))
    if cells.shape[1:] == (1, 1) and not detected:
        return np.zeros((len(cells), 1), int), cells[..., 0]
    partner = pair(cells, MATCH_CELLS if detected else np.inf)
    return partner, np.take_along_axis(cells, partner[..., None], 2)[..., 0]


def _errors(
    truth: Detections, found: Detections, partner: Array, sensing: SensingSetup
) -> dict[str, Array]:
    view, rows = sensing.radar.view, np.arange(len(partner))[:, None]
    paired = found.places if found.places.shape[1] == 1 else found.places[rows, partner]
    errors = paired[..., :2] - truth.places[..., :2]
    if view.has_angles:
        turns = view.angles_deg(found.directions[rows, partner]) - view.angles_deg(truth.directions)
        errors = np.dstack([errors, wrapped_deg(turns)])
    return dict(zip(AXES, np.moveaxis(errors, 2, 0), strict=False))


def _estimates(
    arm: str, truth: Detections, found: Detections, sensing: SensingSetup
) -> tuple[Outcomes, Tally]:
    partner, cells = partners(truth, found, sensing, detected=False)
    errors = _errors(truth, found, partner, sensing)
    # A grid maximum can do no better than a cell on either side of the target.
    late = np.abs(errors["delay"]) > (MATCH_CELLS if sensing.on_grid else 0.5 + 1e-9)
    quantities = {"delay_error_rate": late, "wrong_peaks": late | (cells > MATCH_CELLS)}
    quantities |= {f"{axis}_squared": values**2 for axis, values in errors.items()}
    if (radar := sensing.radar_of(arm)) is not sensing.radar:
        own_cell = radar.units.metres / sensing.units.metres
        quantities["beyond_own_cell"] = np.abs(errors["delay"]) > own_cell
    right = ~quantities["wrong_peaks"]
    on_peak = {f"on_peak_{axis}_squared": right * values**2 for axis, values in errors.items()}
    outcomes = _summed_and_by_target(quantities) | _summed_and_by_target(on_peak, right)
    return outcomes, _histograms(arm, errors)


def _paired_errors(joint: Outcomes, alone: Outcomes, count: int) -> Tally:
    """Squared errors, joint over alone: of all trials, and of those on the right peak in both."""
    ratios = {}
    for prefix in target_prefixes(count):
        on_peak = ~(joint[f"{prefix}wrong_peaks"][0] | alone[f"{prefix}wrong_peaks"][0]).astype(
            bool
        )
        ratios[f"{SENSING}/paired/{prefix}on_peak"] = Ratio.of(on_peak)
        for name in (f"{axis}_squared" for axis in AXES if f"{axis}_squared" in joint):
            both = np.array([joint[prefix + name][0], alone[prefix + name][0]])
            ratios[f"{SENSING}/paired/{prefix}{name}"] = Ratio.of(*both)
            ratios[f"{SENSING}/paired/{prefix}on_peak_{name}"] = Ratio.of(*(both * on_peak))
    return Tally(0, ratios)


def _detections(
    arm: str, truth: Detections, found: Detections, sensing: SensingSetup
) -> tuple[Outcomes, Tally]:
    radar, partner = sensing.radar_of(arm), partners(truth, found, sensing, detected=True)[0]
    hit = partner != UNMATCHED
    false = found.used.sum(axis=1) - hit.sum(axis=1)
    # A list that targets alone have filled leaves out more targets, and their sidelobes.
    alarms = false + found.unreported * ((false > 0) | hit.all(axis=1))
    cells = np.array(radar.num_cells)
    if found.false_cells:
        own_cells = sensing.units.metres / radar.units.metres
        alarms, cells = found.false_cells(
            *(own.scaled(own_cells).places for own in (truth, found.columns(partner)))
        )
    outcomes: Outcomes = {
        "false_alarm_rate": (alarms, cells / radar.finer),
        "false_alarms_per_dwell": (false, 1),
        "false_dwell_rate": (false > 0, 1),
    }
    if not hit.shape[1]:
        return outcomes, Tally()
    errors = {
        f"detected_{axis}": np.where(hit, values, 0)
        for axis, values in _errors(truth, found, partner, sensing).items()
    }
    outcomes |= _summed_and_by_target({"detection_probability": hit, "miss_rate": ~hit})
    outcomes |= _summed_and_by_target(
        {f"{name}_squared": own**2 for name, own in errors.items()}, hit
    )
    return outcomes, _histograms(arm, errors, hit)


def _by_position(
    arm: str, truth: Detections, found: Detections, within_m: float
) -> tuple[Outcomes, Tally]:
    if not (count := truth.delay.shape[1]):
        return {}, Tally()
    errors = []
    for trial, used in enumerate(found.used):
        positions_m, doppler = found.positions_m[trial, used], found.doppler[trial, used]
        targets, own = associated(truth.positions_m[trial], positions_m, within_m)
        gap_m = positions_m[own] - truth.positions_m[trial, targets]
        errors.append(
            [length(gap_m[:, :2]), gap_m[:, 2], doppler[own] - truth.doppler[trial, targets]]
        )
    pairs, seen = np.array([len(trial[0]) for trial in errors]), found.used.sum(axis=1)
    outcomes: Outcomes = {
        "missed_detection_rate": (count - pairs, count),
        "false_alarm_type2": ((seen - pairs) / np.maximum(seen, 1), seen > 0),
        "false_alarm_type2_pooled": (seen - pairs, seen),
    }
    names = (f"{SENSING}/{arm}/{name}" for name in ("horizontal", "vertical", "radial"))
    return outcomes, Tally(
        histograms=dict(zip(names, map(histogram, np.hstack(errors)), strict=True))
    )


def _summed_and_by_target(quantities: dict[str, Array], counted: Array | None = None) -> Outcomes:
    """From values [B, targets], of the targets that are `counted`, or of all."""
    outcomes: Outcomes = {}
    for name, values in quantities.items():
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
