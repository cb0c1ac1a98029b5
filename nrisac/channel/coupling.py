"""How a gain that changes within the DFT window couples the subcarriers: by a convolution."""

import operator
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import fft

from nrisac.arrays import Array, cis
from nrisac.waveform.ofdm import Grid

_FEWEST_VALUES_IN_LANES = 2**13


def used_span(grid: Grid) -> range:
    """From the lowest subcarrier that carries anything to the highest; at least one."""
    if grid.values[0, :, 0].any() and grid.values[0, :, -1].any():
        return grid.subcarriers
    used = np.flatnonzero(grid.values.any(axis=(0, 1)))
    return grid.subcarriers[used[0] : used[-1] + 1] if len(used) else grid.subcarriers[:1]


def coupled(
    terms: Array, degrees: range, offset: float, sent: range, observed: range, size: int
) -> Array:
    """[..., len(observed)] from `terms` [Q, ..., len(sent)], each under its own gain, added up.

    The gains are T_degree(2 t / (N - 1) - 1) exp(j 2 pi offset t / N) over t = 0 .. N - 1, with the
    Chebyshev polynomials T and the `offset` in spacings.
    """
    lags = len(sent) + len(observed) - 1
    in_lanes = terms.dtype == np.complex64 and terms[0].size >= _FEWEST_VALUES_IN_LANES
    length = 1 << (lags - 1).bit_length() if in_lanes else fft.next_fast_len(lags, real=True)
    if not (in_lanes and size & (size - 1)):
        length = min(length, size)
    kernels = _kernels(degrees, offset, sent, observed, size, length, terms.dtype)
    if in_lanes:
        # This loads Numba, which is not worth it for a few rows.
        from nrisac.channel.fast_convolution import convolved

        return convolved(terms, kernels, len(observed))
    spectra = (fft.fft(term, length) * kernel for term, kernel in zip(terms, kernels, strict=True))
    return fft.ifft(reduce(operator.iadd, spectra), overwrite_x=True)[..., : len(observed)]


@lru_cache(maxsize=64)
def _kernels(
    degrees: range, offset: float, sent: range, observed: range, size: int, length: int, dtype: Any
) -> Array:
    """[Q, length] the spectra of the couplings. The length is N, or has room for all lags."""
    times, lags = np.arange(size), np.arange(1 - len(sent), len(observed))
    gains = np.array([Chebyshev.basis(degree, (0, size - 1))(times) for degree in degrees])
    by_lag = fft.fft(gains * cis(offset * times / size), norm="forward")
    taps = np.zeros((len(degrees), length), complex)
    taps[:, lags % length] = by_lag[:, (lags + observed.start - sent.start) % size]
    return fft.fft(taps).astype(dtype)
