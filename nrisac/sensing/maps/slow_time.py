"""Sums over the symbols for rows of Doppler, following each row's range migration."""

import math
from collections.abc import Iterator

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
    sums = np.empty((len(values), len(dopplers), dwell.num_subcarriers), values.dtype)
    for band, own in _sub_bands(dwell, dopplers, filters.astype(values.dtype), shared_walk):
        np.matmul(own, values[:, :, band], out=sums[:, :, band])
    return sums


def mirrored_sums(
    dwell: Dwell, values: Array, dopplers: Array, filters: Array, shared_walk: float
) -> tuple[Array, Array]:
    """`doppler_sums` of these rows and of their opposites, for the cost of one of them.

    The opposite of the filter C + jS is C - jS, so the real products with C and S serve both.
    """
    real, count = values.real.dtype, len(dopplers)
    values = np.ascontiguousarray(values)
    parts = np.empty((len(values), 2 * count, dwell.num_subcarriers), values.dtype)
    for band, own in _sub_bands(dwell, dopplers, filters.astype(values.dtype), shared_walk):
        both = np.concatenate([own.real, own.imag])
        np.matmul(both, values[:, :, band].view(real), out=parts[:, :, band].view(real))
    even, odd = parts[:, :count], parts[:, count:]
    odd *= 1j
    return even + odd, even - odd


def _sub_bands(
    dwell: Dwell, dopplers: Array, filters: Array, shared_walk: float
) -> Iterator[tuple[slice, Array]]:
    """Each sub-band with its filters, which overwrite the given ones."""
    width = dwell.num_subcarriers
    walk = 2 * np.abs(dwell.walk(dopplers, dwell.centred_times[[0, -1]])).max()
    if walk <= shared_walk:
        yield slice(None), filters
        return
    size = math.ceil(width * shared_walk / walk)
    per_subcarrier = -dwell.migration * np.outer(dopplers, dwell.centred_times)
    filters *= cis(per_subcarrier * (size - width) / 2, filters.dtype)
    step = cis(per_subcarrier * size, filters.dtype)
    for start in range(0, width, size):
        yield slice(start, start + size), filters
        filters *= step
