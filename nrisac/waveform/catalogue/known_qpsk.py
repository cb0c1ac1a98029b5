"""OFDM radar: fresh QPSK in every trial, which the receiver knows."""

import numpy as np

from nrisac.arrays import Array, cis
from nrisac.plugins.registry import register_waveform
from nrisac.waveform.signal import SensingBand, Signal


@register_waveform("ofdm")
def known_qpsk(band: SensingBand) -> Signal:
    def draw(rng: np.random.Generator, trials: int) -> Array:
        quadrant = rng.integers(0, 4, (trials, band.num_symbols, band.num_subcarriers), np.uint8)
        return cis((np.arange(4) + 0.5) / 4)[quadrant]

    return Signal(
        np.ones((1, band.num_subcarriers), complex),
        "known QPSK",
        draw,
        white=True,
        unit_modulus=True,
    )
