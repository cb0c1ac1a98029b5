"""Sums over the symbols for rows of Doppler, following each row's range migration."""

import math

import numpy as np

from nrisac.arrays import Array, cis
from nrisac.sensing.dwell import Dwell


def doppler_sums(
    dwell: Dwell, values: Array, dopplers: Array, filters: Array, shared_walk: float
) -> Array:
    """`filters` [a, L] @ `values` [B, L, M], where the filters are those of the band's centre.

    A moving echo's Doppler shift grows with frequency. Giving each sub-band the filters of its
    own frequency undoes the walk, as the keystone transform does, at any symbol times. On a
    sub-band's own resolution, an echo then walks at most `shared_walk` cells.
    """
    filters, width = filters.astype(values.dtype), dwell.num_subcarriers
    walk = 2 * np.abs(dwell.walk(dopplers, dwell.centred_times[[0, -1]])).max()
    if walk <= shared_walk:
        return filters @ values
    size = math.ceil(width * shared_walk / walk)
    per_subcarrier = -dwell.migration * np.outer(dopplers, dwell.centred_times)
    filters *= cis(per_subcarrier * (size - width) / 2).astype(values.dtype)
    step = cis(per_subcarrier * size).astype(values.dtype)
    sums = np.empty((len(values), len(dopplers), width), values.dtype)
    for start in range(0, width, size):
        sums[:, :, start : start + size] = filters @ values[:, :, start : start + size]
        filters *= step
    return sums
