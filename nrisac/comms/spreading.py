"""Waveforms that spread each QAM symbol over the whole band: DFT-s-OFDM and DFT-p-FDMA."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from nrisac.arrays import Array
from nrisac.grid.numerology import Numerology
from nrisac.scenario.fields import MAX_PRB
from nrisac.scenario.user_keys import User
from nrisac.waveform.dft_p_fdma import DftPFdma, best_chirp_rate

# TS 38.211, 6.3.1.4: the PRBs of transform precoding have no prime factor above 5.
TRANSFORM_WIDTHS_PRB = [n for n in range(1, MAX_PRB + 1) if fft.next_fast_len(n, real=True) == n]


class Spreading(Protocol):
    """A unitary map over the last axis, all of whose elements have one modulus."""

    def precode(self, u: ArrayLike) -> Array: ...

    def postprocess(self, y: ArrayLike) -> Array: ...


class TransformPrecoding:
    def precode(self, u: ArrayLike) -> Array:
        return fft.fft(u, norm="ortho")

    def postprocess(self, y: ArrayLike) -> Array:
        return fft.ifft(y, norm="ortho")


def spreading_of(user: User, num_prb: int, numerology: Numerology) -> Spreading | None:
    """None for CP-OFDM. `auto` is the chirp rate of a radar whose range gate is the CP."""
    if user.waveform != "dft_p_fdma":
        return TransformPrecoding() if user.waveform == "dft_s_ofdm" else None
    width, rate = 12 * num_prb, user.chirp_rate
    if isinstance(rate, str):
        rate = best_chirp_rate(width, numerology.shortest_cp * width / numerology.fft_size)
    return DftPFdma(width, rate)


def despread(spreading: Spreading, estimates: Array, snr: Array) -> tuple[Array, Array]:
    """From the subcarriers' unbiased estimates and SINRs to the symbols', all [..., W, layers].

    The LMMSE filter weights subcarrier k by w = SINR / (1 + SINR). Every symbol then has the gain
    mean(w), and the SINR mean(w) / (1 - mean(w)).
    """
    error = 1 / (1 + snr)
    weights = snr * error
    gain = weights.mean(axis=-2, keepdims=True) + np.float32(1e-30)
    symbols = spreading.postprocess((estimates * weights).mT).mT / gain
    shared = np.broadcast_to(gain / error.mean(axis=-2, keepdims=True), snr.shape)
    return np.ascontiguousarray(symbols, np.complex64), shared.copy()
