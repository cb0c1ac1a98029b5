"""Orthogonal time frequency space modulation (Hadani and others, 2017), over a slot's data symbols.

The inverse symplectic Fourier transform takes u[Doppler, delay] to X[symbol, subcarrier].
"""

from scipy import fft

from nrisac.arrays import Array
from nrisac.plugins.registry import MODULATION, register
from nrisac.waveform.modulation import DataSlot, Maps


@register(MODULATION, "otfs")
def otfs(slot: DataSlot) -> Maps:
    def modulate(symbols: Array) -> Array:
        return fft.fft(fft.ifft(symbols, axis=-2, norm="ortho"), norm="ortho")

    def demodulate(elements: Array) -> Array:
        return fft.ifft(fft.fft(elements, axis=-2, norm="ortho"), norm="ortho")

    return modulate, demodulate
