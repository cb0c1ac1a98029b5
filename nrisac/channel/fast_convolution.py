"""Circular convolutions of many single-precision rows, with one row in each vector lane.

SciPy's FFT uses 128-bit vectors only. Here the forward transform decimates in frequency and the
inverse in time, so the spectrum stays in bit-reversed order and is never sorted.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numba import njit

from nrisac.arrays import Array, cis
from nrisac.compiling import compiled
from nrisac.lanes import FLOAT_LANES, aligned_zeros, filled, load, store, transpose

# A point holds the real parts of all its rows, and then their imaginary parts.
_POINT = 2 * FLOAT_LANES


def convolved(terms: Array, kernels: Array, width: int) -> Array:
    """ifft(sum_q fft(terms[q], n) kernels[q])[..., :width], where n is a power of two.

    `terms` is [Q, ..., W] and `kernels` [Q, n]; both are complex64.
    """
    size = kernels.shape[1]
    if size & (size - 1) or max(width, terms.shape[-1]) > size or len(terms) != len(kernels):
        raise ValueError(f"kernels {kernels.shape} do not fit terms {terms.shape} and {width} sums")
    rows = np.ascontiguousarray(terms, np.complex64).reshape(len(terms), -1, terms.shape[-1])
    sums = np.empty((rows.shape[1], width), np.complex64)
    order, twiddles = _tables(size)
    scaled = (kernels.take(order, axis=1) * (1 / size)).astype(np.complex64, copy=False)
    _convolve(rows.view(np.float32), scaled, twiddles, sums.view(np.float32))
    return sums.reshape(*terms.shape[1:-1], width)


@lru_cache(maxsize=16)
def _tables(size: int) -> tuple[Array, Array]:
    """The bit-reversed order, and exp(-j 2 pi i / size)."""
    order = np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()
    return order, cis(-np.arange(size) / size).astype(np.complex64)


@njit(inline="always")
def _get(points: Array, index: int) -> Any:
    return load(points, index * _POINT), load(points, index * _POINT + FLOAT_LANES)


@njit(inline="always")
def _put(points: Array, index: int, value: Any) -> None:
    store(points, index * _POINT, value[0])
    store(points, index * _POINT + FLOAT_LANES, value[1])


@njit(inline="always")
def _times(value: Any, factor: Any) -> Any:
    real, imag = filled(factor.real), filled(factor.imag)
    return value[0] * real - value[1] * imag, value[0] * imag + value[1] * real


@njit(inline="always")
def _butterfly(a: Any, b: Any) -> Any:
    """a + b and a - b."""
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@njit(inline="always")
def _turned_butterfly(a: Any, b: Any) -> Any:
    """a - jb and a + jb."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@compiled()
def _pairs(points: Array, size: int) -> None:
    for i in range(0, size, 2):
        total, difference = _butterfly(_get(points, i), _get(points, i + 1))
        _put(points, i, total)
        _put(points, i + 1, difference)


@compiled()
def _forward(points: Array, twiddles: Array) -> None:
    """In passes of radix 4, and one of radix 2 if the size needs it."""
    size = span = len(twiddles)
    while span >= 4:
        quarter, step = span // 4, size // span
        for first in range(0, size, span):
            for k in range(quarter):
                i, turn = first + k, np.uint64(k * step)
                a, c = _butterfly(_get(points, i), _get(points, i + 2 * quarter))
                b, d = _butterfly(_get(points, i + quarter), _get(points, i + 3 * quarter))
                (a, b), (c, d) = _butterfly(a, b), _turned_butterfly(c, d)
                _put(points, i, a)
                _put(points, i + quarter, _times(b, twiddles[turn + turn]))
                _put(points, i + 2 * quarter, _times(c, twiddles[turn]))
                _put(points, i + 3 * quarter, _times(d, twiddles[turn + turn + turn]))
        span = quarter
    if span == 2:
        _pairs(points, size)


@compiled()
def _inverse(points: Array, twiddles: Array) -> None:
    """The adjoint of `_forward`, given the conjugates of its twiddles."""
    size, quarter = len(twiddles), 1
    if size % 3 == 2:  # an odd power of two
        _pairs(points, size)
        quarter = 2
    while quarter < size:
        step = size // (4 * quarter)
        for first in range(0, size, 4 * quarter):
            for k in range(quarter):
                i, turn = first + k, np.uint64(k * step)
                b = _times(_get(points, i + quarter), twiddles[turn + turn])
                c = _times(_get(points, i + 2 * quarter), twiddles[turn])
                d = _times(_get(points, i + 3 * quarter), twiddles[turn + turn + turn])
                (a, b), (c, d) = _butterfly(_get(points, i), b), _butterfly(c, d)
                (a, c), (d, b) = _butterfly(a, c), _turned_butterfly(b, d)
                _put(points, i, a)
                _put(points, i + quarter, b)
                _put(points, i + 2 * quarter, c)
                _put(points, i + 3 * quarter, d)
        quarter *= 4


@njit(inline="always")
def _whole_squares(rows: Array) -> int:
    """The columns that `transpose` can move."""
    return rows.shape[1] // FLOAT_LANES * FLOAT_LANES if len(rows) == FLOAT_LANES else 0


@compiled()
def _into_lanes(rows: Array, points: Array, size: int) -> None:
    width, whole = rows.shape[1], _whole_squares(rows)
    for column in range(0, whole, FLOAT_LANES):
        transpose(rows, column, width, points, column * FLOAT_LANES, FLOAT_LANES)
    for column in range(whole, 2 * size):
        store(points, column * FLOAT_LANES, filled(0.0))
    for column in range(whole, width):
        for lane in range(len(rows)):
            points[column * FLOAT_LANES + lane] = rows[lane, column]


@compiled()
def _out_of_lanes(points: Array, rows: Array) -> None:
    width, whole = rows.shape[1], _whole_squares(rows)
    for column in range(0, whole, FLOAT_LANES):
        transpose(points, column * FLOAT_LANES, FLOAT_LANES, rows, column, width)
    for column in range(whole, width):
        for lane in range(len(rows)):
            rows[lane, column] = points[column * FLOAT_LANES + lane]


@compiled()
def _convolve(terms: Array, kernels: Array, twiddles: Array, sums: Array) -> None:
    size, conjugates = len(twiddles), twiddles.conj()
    points = aligned_zeros(size * _POINT, np.float32)
    total = aligned_zeros(size * _POINT, np.float32)
    for first in range(0, len(sums), FLOAT_LANES):
        for term in range(len(terms)):
            _into_lanes(terms[term, first : first + FLOAT_LANES], points, size)
            _forward(points, twiddles)
            for i in range(size):
                product = _times(_get(points, i), kernels[term, i])
                _put(total, i, _butterfly(product, _get(total, i))[0] if term else product)
        _inverse(total, conjugates)
        _out_of_lanes(total, sums[first : first + FLOAT_LANES])
