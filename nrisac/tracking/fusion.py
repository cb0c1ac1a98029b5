"""Turns the detections of several stations into objects.

This is multidimensional assignment (Deb, Yeddanapudi, Pattipati and Bar-Shalom, 1997), solved
greedily: the sets with the most detections go first, and of those the strong ones that fit
best. Each detection belongs to one object. No step uses a radar cross section.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.scenario.network_keys import Fusion
from nrisac.tracking.exchanges import Members, exchanged
from nrisac.tracking.ghosts import is_ghost, multipath_densities
from nrisac.tracking.hypotheses import Hypotheses, hypotheses
from nrisac.tracking.least_squares import Fit, fitted, information, inverse, prior_information
from nrisac.tracking.measurements import POSITION, Measurements, Sensor

# Masts of one height cannot tell above from below, so this cost decides a tie.
_COST_OF_BELOW = 0.1
# A tracker gets the velocity with next to nothing expected, as it would count that in every dwell.
_DIFFUSE_MPS = 300.0


@dataclass(frozen=True, eq=False)
class FusedObject:
    """`state` [6] and its `covariance` [6, 6], from the detections that are its `members`."""

    members: Measurements
    state: Array
    covariance: Array
    speeds_mps: Array

    @classmethod
    def of(cls, members: Measurements, start: Array, speeds_mps: Array) -> "FusedObject":
        fit = fitted(members[None], start[None], speeds_mps)
        members = members.widened(members.curvature(fit.states[0], fit.covariances[0]))
        known = information(members[None], fit.states)[0] + np.diag(prior_information(speeds_mps))
        return cls(members, fit.states[0], inverse(known), speeds_mps)

    @property
    def votes(self) -> int:
        return len(set(self.members.mast.tolist()))

    def as_measured(self) -> tuple[Array, Array]:
        """The state and its covariance without the search's speed. A lower rate of climb stays."""
        kept_mps = np.where(self.speeds_mps < self.speeds_mps[0], self.speeds_mps, _DIFFUSE_MPS)
        expected, diffuse = map(prior_information, (self.speeds_mps, kept_mps))
        covariance = inverse(
            information(self.members[None], self.state[None])[0] + np.diag(diffuse)
        )
        return self.state + covariance @ ((expected - diffuse) * self.state), covariance


def expected_speeds_mps(sensors: Sequence[Sensor], settings: Fusion) -> Array:
    """[3] along x, y and z: the highest speed that is searched."""
    level_mps = max(own.max_speed_mps for own in sensors)
    return np.array([level_mps, level_mps, settings.climb_mps or level_mps])


def fuse(
    detections: Measurements, sensors: Sequence[Sensor], settings: Fusion
) -> list[FusedObject]:
    """Those of one dwell. `sensors` are the stations by number."""
    votes, speeds_mps = settings.votes or 1, expected_speeds_mps(sensors, settings)
    if len(set(detections.mast.tolist())) < votes:
        return []
    modelled = np.array([own.model_error_cells for own in sensors])[detections.station]
    further = np.sqrt(np.maximum(settings.tolerance_cells**2 - squared(modelled), 0))
    tolerant = detections.widened(further[:, None] * detections.cells)
    by_size = list(hypotheses(tolerant, sensors, speeds_mps))
    volume_m3 = max(own.max_range_m for own in sensors) ** 3
    taken, chosen = np.zeros(len(detections), bool), dict[Members, Array]()
    # The sum over the objects so far of the density of their multipath, at each detection.
    densities = np.zeros(len(detections))
    for members, fit in _best_first(by_size, detections):
        if taken[members].any() or (masts := len(set(detections.mast[members].tolist()))) < votes:
            continue
        own, start = detections[members], fit.states
        rivals = np.bincount(detections.station, ~taken)[own.station] / max(len(chosen), 1)
        if is_ghost(tolerant[members], fit, rivals * densities[members], speeds_mps, volume_m3):
            continue
        if masts == 1:
            # From one place the grating lobes all fit, so the station's own choice stands.
            start = np.r_[own.positions_m[own.snr.argmax()], np.zeros(3)]
        elif modelled.any():
            densities += multipath_densities(detections, start)
        if np.isfinite(start).all():
            taken[members], chosen[tuple(members.tolist())] = True, start
    chosen = exchanged(chosen, by_size, detections, speeds_mps)
    return [
        FusedObject.of(detections[np.array(own)], start, speeds_mps)
        for own, start in chosen.items()
    ]


def _best_first(by_size: list[Hypotheses], detections: Measurements) -> Iterator[tuple[Array, Fit]]:
    """False detections thin out as 1 / SNR, which adds to a set's cost (Lerro and Bar-Shalom)."""
    for sets in reversed(by_size):
        masts_m = detections.ends_m[sets.members][..., 2].mean(axis=(1, 2))
        costs = sets.fit.costs + _COST_OF_BELOW * (sets.fit.states[:, POSITION][:, 2] < masts_m)
        costs -= 2 * np.log(detections.snr[sets.members]).sum(axis=1)
        for row in np.argsort(costs, kind="stable"):
            yield sets.members[row], sets.fit[row]
