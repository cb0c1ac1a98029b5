"""Runs an estimator or a detector over a chunk's dwells, and checks and completes what it gives."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nrisac.arrays import Array
from nrisac.plugins.calling import Part
from nrisac.scenario.sensing_keys import Detection
from nrisac.sensing.detections import Detections
from nrisac.sensing.measuring import measured
from nrisac.sensing.model.echo_model import SINES
from nrisac.sensing.multipath import without_multipath
from nrisac.sensing.observation import Observation

_RESULTS = ("ranges", "velocities", "azimuths", "elevations")
_MOST_DETECTIONS = 4096


def estimate(
    estimator: Part, batch: Observation, count: int, rng: np.random.Generator
) -> Detections:
    """Where nothing was sent, it guesses the middle of the search."""
    lit, own = batch.lit()
    if not lit.all():
        middle = np.tile(
            [batch.max_range_m / 2, 0, *batch.model.view.gate_deg.mean(axis=1)], (count, 1)
        )
        guesses = _located([middle.T] * len(lit), batch)
        return estimate(estimator, own, count, rng).among(lit, guesses) if lit.any() else guesses
    told = replace(batch, num_targets=count)
    if estimator.entry.built_in:
        found = estimator.fresh(rng)(told)
        return batch.locator(completed(found, batch) if batch.model.view.has_angles else found)
    rows = []
    for dwell, values in _calls(estimator, told, rng):
        trials = len(dwell.data)
        shapes = [(trials, count), *[(trials,)] * (count == 1)] if dwell.batched else [(count,)]
        checked = (
            estimator.checked(own, name, float, *shapes)
            for name, own in zip(_RESULTS, values, strict=False)
        )
        rows += list(np.stack([own.reshape(trials, count) for own in checked], axis=1))
    return _located(rows, batch)


def detect(
    detector: Part, batch: Observation, settings: Detection, rng: np.random.Generator
) -> Detections:
    lit, own = batch.lit()
    if not lit.all():
        nothing = Detections.at(np.empty((len(lit), 0, 4)))
        return detect(detector, own, settings, rng).among(lit, nothing) if lit.any() else nothing
    built_in = detector.entry.built_in
    found = (
        detector.fresh(rng)(batch)
        if built_in
        else _located(list(_detected(detector, batch, rng)), batch)
    )
    if settings.multipath_db:
        found, most = (
            (found, settings.max_detections)
            if built_in
            else (completed(found, batch), _MOST_DETECTIONS)
        )
        kept = without_multipath(found, batch.model, batch.locator, settings.multipath_db, most)
        found = found.strongest(most, kept)
    return batch.locator(found)


def completed(found: Detections, batch: Observation) -> Detections:
    """With the SNR and the covariance of every echo, and its angles unless they were given."""
    lacking = found.used & np.isnan(found.covariance[..., 0, 0])
    if not lacking.any():
        return found
    places = found.places.copy()
    if batch.model.view.has_angles:
        places[lacking & np.isnan(found.directions[..., 0]), SINES] = np.nan
    fitted = measured(replace(found, places=places), batch.data, batch.model)
    return fitted.put(known := np.nonzero(~lacking), found, known)


def _calls(
    part: Part, batch: Observation, rng: np.random.Generator
) -> Iterator[tuple[Observation, list[Any]]]:
    """Each dwell or batch, with the two to four values that a plug-in returns for it."""
    function, batch = part.fresh(rng), batch.without_data()
    for dwell in [batch] if part.trait("batched") else map(batch.single, range(len(batch.data))):
        result = function(dwell)
        count = len(result) if isinstance(result, tuple | list) and len(result) in (3, 4) else 2
        yield dwell, part.unpacked(result, *_RESULTS[:count])


def _detected(detector: Part, batch: Observation, rng: np.random.Generator) -> Iterator[Array]:
    for dwell, values in _calls(detector, batch, rng):
        names = [f"those of trial {trial}" for trial in range(len(dwell.data))]
        by_trial = [detector.unpacked(own, *names) if dwell.batched else [own] for own in values]
        for ranges, *others in zip(*by_trial, strict=True):
            ranges = detector.checked(ranges, "ranges", float, (None,))
            if len(ranges) > _MOST_DETECTIONS:
                raise detector.fault(f"returned over {_MOST_DETECTIONS} detections for one dwell")
            named = zip(_RESULTS[1:], others, strict=False)
            yield np.array(
                [ranges, *(detector.checked(own, name, float, ranges.shape) for name, own in named)]
            )


def _located(rows: list[Array], batch: Observation) -> Detections:
    """From each dwell's ranges, velocities and any angles, [2 to 4, echoes]."""
    given = np.full((len(rows), max(1, *(row.shape[1] for row in rows)), 4), np.nan)
    for trial, row in enumerate(rows):
        given[trial, : row.shape[1], : len(row)] = row.T
    view, places = batch.model.view, given / [batch.units.metres, batch.units.mps, 1, 1]
    places[..., SINES] = 0 * places[..., :1]
    found, angles = Detections.at(places), given[..., SINES]
    if not view.has_angles:
        return found
    angles = np.where(view.measures | np.isfinite(angles), angles, view.gate_deg[:, 0])
    if np.isnan(angles[found.used]).any():
        found = batch.locator(completed(found, batch))
        angles = np.where(np.isnan(angles), view.angles_deg(found.directions), angles)
    directions = view.panel.toward(angles[..., 0], angles[..., 1]) + 0 * places[..., :1]
    places[..., SINES] = view.panel.sines(directions)
    return batch.locator(replace(Detections.at(places), directions=directions))
