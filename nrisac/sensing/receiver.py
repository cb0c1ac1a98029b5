"""Runs an estimator or a detector over a chunk's dwells, and checks what it returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrisac.arrays import Array
from nrisac.plugins.calling import Part
from nrisac.sensing.dwell import Echoes
from nrisac.sensing.observation import Observation

_RESULTS = ("ranges", "velocities")
_MOST_DETECTIONS = 4096


@dataclass(frozen=True)
class Detections:
    """`echoes` are [B, places], NaN where a dwell has fewer.

    `unreported` [B] counts the detections for which there was no place.
    `crossings` is given by a detector that tests cells. From the places [B, targets] of the
    detections that were right (-1 for none), it gives the cells [B, A, D] that cross without them.
    """

    echoes: Echoes
    unreported: Array | int = 0
    crossings: Callable[[Array], Array] | None = None


def _calls(
    part: Part, batch: Observation, rng: np.random.Generator, **told: Any
) -> Iterator[tuple[Observation, Any]]:
    function, batch = part.fresh(rng), replace(batch, **told)
    for dwell in [batch] if part.trait("batched") else map(batch.single, range(len(batch.data))):
        yield dwell, function(dwell)


def estimate(estimator: Part, batch: Observation, count: int, rng: np.random.Generator) -> Echoes:
    found = []
    for dwell, result in _calls(estimator, batch, rng, num_targets=count):
        trials = len(dwell.data)
        shapes = [(trials, count), *[(trials,)] * (count == 1)] if dwell.batched else [(count,)]
        found.append(
            [
                estimator.checked(values, name, float, *shapes).reshape(trials, count)
                for name, values in zip(
                    _RESULTS, estimator.unpacked(result, *_RESULTS), strict=True
                )
            ]
        )
    return batch.units.echoes(*np.concatenate(found, axis=1))


def detect(
    detector: Part,
    batch: Observation,
    false_alarm_rate: float,
    rng: np.random.Generator,
) -> Detections:
    calls = list(_calls(detector, batch, rng, false_alarm_rate=false_alarm_rate))
    if isinstance(calls[0][1], Detections):
        return calls[0][1]
    rows = []
    for dwell, result in calls:
        both = [
            detector.unpacked(values, *(f"those of trial {i}" for i in range(len(dwell.data))))
            if dwell.batched
            else [values]
            for values in detector.unpacked(result, *_RESULTS)
        ]
        for ranges, velocities in zip(*both, strict=True):
            ranges = detector.checked(ranges, "ranges", float, (None,))
            if len(ranges) > _MOST_DETECTIONS:
                raise detector.fault(f"returned over {_MOST_DETECTIONS} detections for one dwell")
            rows.append([ranges, detector.checked(velocities, "velocities", float, ranges.shape)])
    padded = np.full((2, len(rows), max(1, *(len(ranges) for ranges, _ in rows))), np.nan)
    for trial, row in enumerate(rows):
        padded[:, trial, : len(row[0])] = row
    return Detections(batch.units.echoes(*padded))
