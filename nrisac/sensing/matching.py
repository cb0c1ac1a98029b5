"""One-to-one pairing of what was found with the true targets."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from nrisac.arrays import Array
from nrisac.scene.geometry import length

# A detection counts for a target if it is less than this many cells off along every axis.
# One cell would let noise in all eight neighbours of an on-grid target pass for a detection.
MATCH_CELLS = 1 - 1e-3
_UNPAIRED = 1e6
UNMATCHED = -1


def pair(distance: Array, within: float = np.inf) -> Array:
    """[B, targets] each target's partner or UNMATCHED, from distances [B, targets, found]."""
    allowed = distance < within
    # Capping the cost keeps one wild estimate from pulling good pairs apart.
    cost = np.where(allowed, np.minimum(distance, 2) + 1e-6 * distance, _UNPAIRED)
    partner = cost.argmin(axis=2)
    if cost.shape[1] > 1:
        partner[:] = UNMATCHED
        for trial, costs in enumerate(cost):
            targets, chosen = linear_sum_assignment(costs)
            partner[trial, targets] = chosen
    paired = np.take_along_axis(allowed, partner[..., None], axis=2)[..., 0]
    return np.where(paired, partner, UNMATCHED)


def associated(truth_m: Array, found_m: Array, within_m: float) -> tuple[Array, Array]:
    """By position: the most pairs within reach, and of those the least squared distances."""
    distance_m = length(truth_m[:, None] - found_m)
    cost = np.where(distance_m <= within_m, (distance_m / within_m) ** 2, 1 + len(truth_m))
    targets, detections = linear_sum_assignment(cost)
    near = distance_m[targets, detections] <= within_m
    return targets[near], detections[near]
