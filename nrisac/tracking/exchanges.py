"""Mends a greedy assignment where two close objects have taken each other's detections."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from nrisac.arrays import Array
from nrisac.tracking.hypotheses import Hypotheses
from nrisac.tracking.least_squares import fitted
from nrisac.tracking.measurements import Measurements

# The numbers of an object's detections, in rising order.
Members = tuple[int, ...]


def exchanged(
    chosen: dict[Members, Array],
    by_size: Sequence[Hypotheses],
    detections: Measurements,
    speeds_mps: Array,
) -> dict[Members, Array]:
    """The objects with a start [6] for each, after every exchange that lowers their cost (2-opt).

    The cost is that of the detections' own covariances, which is sharper than the association's.
    """
    if len(chosen) < 2:
        return chosen
    starts = {
        tuple(members): state
        for sets in by_size[1:]
        for members, state in zip(sets.members[::-1].tolist(), sets.fit.states[::-1], strict=True)
    } | chosen

    @cache
    def cost(members: Members) -> float:
        fit = fitted(detections[np.array([members])], starts[members][None], speeds_mps)
        return float(fit.costs[0])

    def better(one: Members, other: Members) -> tuple[Members, Members] | None:
        theirs = {detections.station[each]: each for each in other}
        for mine in (each for each in one if detections.station[each] in theirs):
            pair = {mine, theirs[detections.station[mine]]}
            first, second = (tuple(sorted(set(own) ^ pair)) for own in (one, other))
            known = first in starts and second in starts
            if known and cost(first) + cost(second) < cost(one) + cost(other) - 1e-6:
                return first, second
        return None

    objects, improved = list(chosen), True
    while improved:
        improved = False
        for one, other in combinations(range(len(objects)), 2):
            if found := better(objects[one], objects[other]):
                (objects[one], objects[other]), improved = found, True
    return {members: starts[members] for members in objects}
