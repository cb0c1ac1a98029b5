"""How a gain that changes within the DFT window couples the subcarriers."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from nrisac.arrays import Array, cis


def centring(subcarriers: range, size: int) -> Array:
    """[W] refers the subcarriers' phases to the middle of a window of `size` samples."""
    return cis(np.array(subcarriers) * (size - 1) / (2 * size))


@lru_cache(maxsize=32)
def coupling(
    degree: int, offset: float, sent: range, observed: range, size: int, dtype: Any
) -> Array:
    """[observed, sent] for the gain T_degree(2 t / (N - 1)) exp(j 2 pi offset t / N).

    t counts samples from the window's middle, and `offset` is in spacings. A Chebyshev polynomial
    T is even or odd, so the matrix is real, or j times what is returned.
    """
    times = np.arange(size) - (size - 1) / 2
    gain = Chebyshev.basis(degree)(times / times[-1]) * cis(offset * times / size)
    lags = range(observed[0] - sent[-1], observed[-1] - sent[0] + 1)
    spectrum = np.fft.fft(gain, norm="forward").take(lags, mode="wrap") * centring(lags, size)
    by_lag = (spectrum.imag if degree % 2 else spectrum.real).astype(dtype)
    return by_lag[np.subtract.outer(observed, sent) - lags.start]
