"""The difference between the two arms' crossings, which share their random draws."""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from nrisac.arrays import Array
from nrisac.search.crossing import Crossing
from nrisac.statistics.stopping import ALPHA

FEWEST_GROUPS, MOST_GROUPS = 5, 20


def difference(
    joint: Crossing, alone: Crossing, left_out: Array | None, graininess: float
) -> tuple[float, float, float]:
    """Joint minus alone, and its 95 % interval, from the arms' own intervals.

    `left_out` [2, groups] has each arm's estimate at its crossing without one group of trials.
    Their correlation r takes the shared error out: with half-widths w, the interval is
    +- t / z sqrt(w_j^2 + w_a^2 - 2 r w_j w_a + graininess^2 w_j w_a). The last term stands for
    the trials that could have differed and did not. Without `left_out`, the errors add in full.
    """
    value = joint.value - alone.value
    (low_j, high_j), (low_a, high_a) = joint.interval, alone.interval
    widest = value, low_j - high_a, high_j - low_a
    if left_out is None or not np.isfinite([*widest, *left_out.ravel()]).all():
        return widest
    groups = left_out.shape[1]
    deviations = left_out - left_out.mean(axis=1, keepdims=True)
    energy = (deviations**2).sum()
    if not energy or (joint.fails - joint.meets) * (alone.fails - alone.meets) <= 0:
        return widest
    shared = 2 * float(deviations[0] @ deviations[1]) / energy
    first, second = (high_j - low_j) / 2, (high_a - low_a) / 2
    variance = first**2 + second**2 + (graininess**2 - 2 * shared) * first * second
    reach = math.sqrt(max(variance, 0)) * stdtrit(groups - 1, ALPHA / 2) / ndtri(ALPHA / 2)
    return value, max(value - reach, widest[1]), min(value + reach, widest[2])
