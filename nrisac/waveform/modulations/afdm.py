"""Affine frequency division multiplexing (Bemani, Ksairi and Kountouris, 2023).

Each symbol has X = F C(c1) F^H C(c2) u, with C(c) = diag(exp(j 2 pi c m^2)). That is CP-OFDM for
c1 = c2 = 0, and orthogonal chirp division multiplexing for c1 = c2 = 1 / (2 M).
"""

import itertools
import math

import numpy as np
from scipy import fft

from nrisac.arrays import Array, cis
from nrisac.plugins.registry import MODULATION, register
from nrisac.waveform.modulation import DataSlot, Maps


@register(MODULATION, "afdm")
def afdm(slot: DataSlot, c1: float | None = None, c2: float | None = None) -> Maps:
    """By default 2 M c1 is the least odd number from 3 on that gives each chirp the whole band."""
    size = slot.num_subcarriers
    if c1 is None:
        c1 = next(n for n in itertools.count(3, 2) if math.gcd(n, size) == 1) / (2 * size)
    squares = np.arange(size) ** 2
    first, second = cis(c1 * squares), cis((math.sqrt(2) / size**2 if c2 is None else c2) * squares)

    def modulate(symbols: Array) -> Array:
        return fft.fft(first * fft.ifft(second * symbols))

    def demodulate(elements: Array) -> Array:
        return np.asarray(second.conj() * fft.fft(first.conj() * fft.ifft(elements)))

    return modulate, demodulate
