"""Every set of detections, one from each of some stations, that one object can have caused.

Sets grow by one detection at a time. A set is kept while the cost of its least-squares fit passes
a chi-square test, so a grating lobe lasts only as long as the other stations agree with it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from nrisac.arrays import Array, squared
from nrisac.tracking.least_squares import Fit, fitted
from nrisac.tracking.measurements import POSITION, Measurements, Sensor

# The chance that an object's own detections fail the test.
_GATE_MISS = 1e-3
# Of one coordinate, in variances; this only saves fits.
_COARSE_GATE = 25.0
# Larger sets take only their best next detection, as their object is no longer in doubt.
_BRANCHING_SIZE = 3
_SAME_PLACE_M, _MOST_SETS, _PAIRS_AT_ONCE = 10.0, 4096, 2**16


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """H sets of one size: the numbers of their `members` [H, n], and their fits."""

    members: Array
    fit: Fit

    def __getitem__(self, chosen: Array) -> "Hypotheses":
        return Hypotheses(self.members[chosen], self.fit[chosen])


def hypotheses(
    detections: Measurements, sensors: Sequence[Sensor], speeds_mps: Array
) -> Iterator[Hypotheses]:
    """By size, from single detections upward."""
    places = [
        sensors[station].places_m(values)
        for station, values in zip(detections.station, detections.values, strict=True)
    ]
    members = np.repeat(np.arange(len(places)), list(map(len, places)))[:, None]
    starts = np.pad(np.vstack(places), ((0, 0), (0, 3)))
    sets = Hypotheses(members, fitted(detections[members], starts, speeds_mps, most_steps=0))
    while len(sets.members):
        yield sets
        sets = _grown(sets, detections, speeds_mps)


def _grown(sets: Hypotheses, detections: Measurements, speeds_mps: Array) -> Hypotheses:
    size, block = sets.members.shape[1] + 1, _PAIRS_AT_ONCE // len(detections) + 1
    blocks = np.split(np.arange(len(sets.members)), range(block, len(sets.members), block))
    parents, added = np.nonzero(np.vstack([_near(sets[own], detections) for own in blocks]))
    members = np.sort(np.column_stack([sets.members[parents], added]), axis=1)
    tried = _distinct(members, sets.fit.states[parents])
    parents, members = parents[tried], members[tried]
    grown = Hypotheses(members, fitted(detections[members], sets.fit.states[parents], speeds_mps))
    # Each detection has four values and the velocity three expected ones, for six unknowns.
    order = np.argsort(grown.fit.costs, kind="stable")
    order = order[grown.fit.costs[order] < chdtri(4 * size - 3, _GATE_MISS)]
    if size > _BRANCHING_SIZE + 1:
        order = order[np.sort(np.unique(parents[order], return_index=True)[1])]
    return grown[order[_distinct(members[order], grown.fit.states[order])][:_MOST_SETS]]


def _near(sets: Hypotheses, detections: Measurements) -> Array:
    """[H, detections] whether one from a further station lies near what a set predicts."""
    states, covariances = sets.fit.states[:, None], sets.fit.covariances[:, None]
    slopes = detections.slopes(states)
    variances = np.vecdot(slopes @ covariances, slopes)
    variances += np.diagonal(detections.covariances, axis1=1, axis2=2)
    variances += squared(detections.curvature(states, covariances))
    near = (squared(detections.residuals(states)) < _COARSE_GATE * variances).all(axis=2)
    stations = detections.station
    return np.asarray(near & (stations[sets.members][..., None] != stations).all(axis=1))


def _distinct(members: Array, states: Array) -> Array:
    """The rows, in order, that are the first with their members at their place."""
    keys = np.hstack([members, np.rint(states[:, POSITION] / _SAME_PLACE_M).astype(int)])
    return np.sort(np.unique(keys, axis=0, return_index=True)[1])
