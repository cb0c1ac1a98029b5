"""How a gain that changes within the DFT window couples the subcarriers: by a convolution."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import fft

from nrisac.arrays import Array, cis
from nrisac.waveform.ofdm import Grid


def used_span(grid: Grid) -> range:
    """From the lowest subcarrier that carries anything to the highest; at least one."""
    used = np.flatnonzero(grid.values.any(axis=(0, 1)))
    return grid.subcarriers[used[0] : used[-1] + 1] if len(used) else grid.subcarriers[:1]


@lru_cache(maxsize=64)
def kernel(
    degree: int, offset: float, sent: range, observed: range, size: int, dtype: Any
) -> Array:
    """[n] for the gain T_degree(2 t / (N - 1) - 1) exp(j 2 pi offset t / N) over t = 0 .. N - 1.

    T is a Chebyshev polynomial, and `offset` is in spacings. Values x on the `sent` subcarriers
    become ifft(fft(x, n) kernel)[: len(observed)]. For narrow bands, n is less than N.
    """
    times = np.arange(size)
    gain = Chebyshev.basis(degree, (0, size - 1))(times) * cis(offset * times / size)
    lags = np.arange(1 - len(sent), len(observed))
    taps = np.zeros(min(fft.next_fast_len(len(lags), real=True), size), complex)
    by_lag = fft.fft(gain, norm="forward")
    taps[lags % len(taps)] = by_lag.take(lags + observed.start - sent.start, mode="wrap")
    return fft.fft(taps).astype(dtype)
