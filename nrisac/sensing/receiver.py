"""Runs an estimator or a detector over a chunk's dwells, and checks what it returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrisac.arrays import Array
from nrisac.plugins.calling import Part
from nrisac.sensing.dwell import Dwell, Echoes
from nrisac.sensing.echo_model import EchoModel, FlatModel
from nrisac.sensing.grid_model import GridModel
from nrisac.sensing.observation import Observation
from nrisac.waveform.signal import Signal

_RESULTS = ("ranges", "velocities")
_MOST_DETECTIONS = 4096


@dataclass(frozen=True)
class Detections:
    """`echoes` are [B, places], NaN where a dwell has fewer.

    `crossings` is given by a detector that tests cells. From the places [B, targets] of the
    detections that were right (-1 for none), it gives the cells [B, A, D] that cross without them.
    """

    echoes: Echoes
    crossings: Callable[[Array], Array] | None = None


def echo_models(signal: Signal, dwell: Dwell, sent: Array) -> list[tuple[slice, EchoModel]]:
    """The trials that share each model, for the elements sent [B or 1, L, M]."""
    if signal.classic or signal.flat_pilot is not None:
        return [(slice(None), FlatModel(dwell, signal.flat_pilot))]
    if signal.draw is None or len(sent) == 1:
        return [(slice(None), GridModel(dwell, sent[0]))]
    return [(slice(trial, trial + 1), GridModel(dwell, own)) for trial, own in enumerate(sent)]


def _calls(
    part: Part, batches: Sequence[Observation], rng: np.random.Generator, **told: Any
) -> Iterator[tuple[Observation, Any]]:
    function = part.fresh(rng)
    for batch in batches:
        batch = replace(batch, **told)
        dwells = [batch] if part.trait("batched") else map(batch.single, range(len(batch.data)))
        for dwell in dwells:
            yield dwell, function(dwell)


def estimate(
    estimator: Part, batches: Sequence[Observation], count: int, rng: np.random.Generator
) -> Echoes:
    found = []
    for dwell, result in _calls(estimator, batches, rng, num_targets=count):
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
    return batches[0].units.echoes(*np.concatenate(found, axis=1))


def detect(
    detector: Part,
    batches: Sequence[Observation],
    false_alarm_rate: float,
    rng: np.random.Generator,
) -> Detections:
    calls = list(_calls(detector, batches, rng, false_alarm_rate=false_alarm_rate))
    if isinstance(calls[0][1], Detections):
        return _joined([result for _, result in calls])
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
    return Detections(batches[0].units.echoes(*padded))


def _joined(parts: list[Detections]) -> Detections:
    if len(parts) == 1:
        return parts[0]

    def crossings(right: Array) -> Array:
        tests = (part.crossings for part in parts)
        own = np.split(right, np.cumsum([len(part.echoes.delay) for part in parts])[:-1])
        return np.concatenate([test(each) for test, each in zip(tests, own, strict=True) if test])

    delay = np.concatenate([part.echoes.delay for part in parts])
    return Detections(Echoes(delay, np.concatenate([p.echoes.doppler for p in parts])), crossings)
