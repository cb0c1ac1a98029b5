"""One-to-one pairing of estimates with true targets."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from nrisac.arrays import Array
from nrisac.sensing.dwell import Dwell, Echoes

# A detection counts for a target if it is less than this many cells off in delay and in Doppler.
# One cell would let noise in all eight neighbours of an on-grid target pass for a detection.
MATCH_CELLS = 1 - 1e-3
_UNPAIRED = 1e6
UNMATCHED = -1


def cell_distances(truth: Echoes, found: Echoes, dwell: Dwell) -> Array:
    """[B, targets, found] the larger of the delay and Doppler differences, in cells."""
    delay = np.abs(found.delay[:, None] - truth.delay[:, :, None])
    doppler = np.abs(found.doppler[:, None] - truth.doppler[:, :, None]) / dwell.doppler_cell
    return np.maximum(delay, doppler)


def match(truth: Echoes, found: Echoes, dwell: Dwell, within: float = np.inf) -> Array:
    """[B, targets] the place in `found` of each target's partner, or UNMATCHED."""
    return pair(cell_distances(truth, found, dwell), within)


def pair(distance: Array, within: float = np.inf) -> Array:
    """`match` from distances [B, targets, found] in cells."""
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
