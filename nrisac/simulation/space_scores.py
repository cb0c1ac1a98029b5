"""Compares the reports of a radar in space with the truth, by cells and as TR 38.765 does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from nrisac.arrays import Array
from nrisac.scene.geometry import length, wrapped_deg
from nrisac.sensing.matching import MATCH_CELLS, UNMATCHED, pair
from nrisac.setup.point import SENSING
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.setup.space import Space
from nrisac.simulation.radar import scores
from nrisac.simulation.tally import Outcomes, Tally, histogram


@dataclass(frozen=True)
class Sighting:
    """K echoes: delays in cells, Doppler shifts in spacings, directions and positions [K, 3]."""

    delay: Array
    doppler: Array
    direction: Array
    position_m: Array


@dataclass(frozen=True)
class Report:
    """One trial in one arm. `haunted` says that there is a detection even with no target."""

    detected: Sighting
    estimated: Sighting
    unreported: int
    haunted: bool


def _stacked(sightings: Sequence[Sighting]) -> Sighting:
    """[B, K, ...], with NaN where a trial has fewer."""
    most, fields = max(1, *(len(each.delay) for each in sightings)), []
    for rows in zip(*(vars(each).values() for each in sightings), strict=True):
        fields.append(np.full((len(rows), most, *rows[0].shape[1:]), np.nan))
        for padded, row in zip(fields[-1], rows, strict=True):
            padded[: len(row)] = row
    return Sighting(*fields)


def _paired(
    truth: Sighting, found: Sighting, sensing: SensingSetup, space: Space, within: float
) -> tuple[dict[str, Array], Array, Array]:
    """Errors, the largest in cells, and whether there is a partner, each [B, targets]."""
    view = space.view
    sines = view.panel.sines(found.direction[:, None] - truth.direction[:, :, None])
    angles = wrapped_deg(
        view.angles_deg(found.direction)[:, None] - view.angles_deg(truth.direction)[:, :, None]
    )
    errors = {
        "delay": found.delay[:, None] - truth.delay[:, :, None],
        "doppler": found.doppler[:, None] - truth.doppler[:, :, None],
    }
    cells = np.abs([errors["delay"], errors["doppler"] / sensing.dwell.doppler_cell]).max(axis=0)
    cells = np.maximum(cells, np.abs(sines / view.panel.cells).max(axis=3))
    if space.has_angles:
        errors |= {"azimuth": angles[..., 0], "elevation": angles[..., 1]}
    partner = pair(cells, within)

    def own(values: Array) -> Array:
        return np.take_along_axis(values, partner[..., None], 2)[..., 0]

    return {name: own(values) for name, values in errors.items()}, own(cells), partner != UNMATCHED


def space_scores(
    truths: Sequence[Sighting],
    reports: dict[str, list[Report]],
    sensing: SensingSetup,
    space: Space,
) -> Tally:
    truth, tally = _stacked(truths), Tally()
    estimates, detections = {}, {}
    for arm, own in reports.items():
        found, errors = _stacked([each.detected for each in own]), dict[str, Array]()
        hit = np.zeros((len(own), 0), bool)
        if sensing.targets:
            estimated, cells, _ = _paired(
                truth, _stacked([each.estimated for each in own]), sensing, space, np.inf
            )
            late = np.abs(estimated["delay"]) > 0.5
            estimates[arm] = estimated, late, late | (cells > MATCH_CELLS)
            errors, _, hit = _paired(truth, found, sensing, space, MATCH_CELLS)
        false = np.isfinite(found.delay).sum(axis=1) - hit.sum(axis=1)
        # A list that targets alone have filled leaves out more targets, and their sidelobes.
        left_out = np.array([each.unreported for each in own]) * ((false > 0) | hit.all(axis=1))
        detections[arm], histograms = scores.detection_outcomes(
            arm, errors, hit, false, (false + left_out, space.num_cells)
        )
        tally += histograms
        if space.has_angles:
            outcomes, histograms = _as_3gpp(arm, truths, own, sensing.settings.association_m)
            detections[arm] |= outcomes
            tally += histograms
    return (
        tally
        + scores.detection_arms(detections)
        + (scores.estimate_arms(estimates) if estimates else Tally())
    )


def associated(truth_m: Array, found_m: Array, within_m: float) -> tuple[Array, Array]:
    """The most pairs within reach, one to one, and of those the least squared distances."""
    distance_m = length(truth_m[:, None] - found_m)
    cost = np.where(distance_m <= within_m, (distance_m / within_m) ** 2, 1 + len(truth_m))
    targets, detections = linear_sum_assignment(cost)
    near = distance_m[targets, detections] <= within_m
    return targets[near], detections[near]


def _as_3gpp(
    arm: str, truths: Sequence[Sighting], reports: Sequence[Report], within_m: float
) -> tuple[Outcomes, Tally]:
    outcomes: Outcomes = {"false_alarm_type1": (np.array([each.haunted for each in reports]), 1)}
    if not (count := len(truths[0].delay)):
        return outcomes, Tally()
    errors = []
    for truth, found in zip(truths, (each.detected for each in reports), strict=True):
        targets, own = associated(truth.position_m, found.position_m, within_m)
        gap_m = found.position_m[own] - truth.position_m[targets]
        errors.append(
            [length(gap_m[:, :2]), gap_m[:, 2], found.doppler[own] - truth.doppler[targets]]
        )
    pairs = np.array([len(each[0]) for each in errors])
    seen = np.array([len(each.detected.delay) for each in reports])
    outcomes |= {
        "missed_detection_rate": (count - pairs, count),
        "false_alarm_type2": ((seen - pairs) / np.maximum(seen, 1), seen > 0),
        "false_alarm_type2_pooled": (seen - pairs, seen),
    }
    names = (f"{SENSING}/{arm}/{name}" for name in ("horizontal", "vertical", "radial"))
    return outcomes, Tally(
        histograms=dict(zip(names, map(histogram, np.hstack(errors)), strict=True))
    )
