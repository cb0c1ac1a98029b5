"""DFT-s-OFDM, which is NR's transform precoding (TS 38.211, 6.3.1.4): X = F u in each symbol."""

from functools import partial

from scipy import fft

from nrisac.plugins.registry import MODULATION, register
from nrisac.waveform.modulation import DataSlot, Maps


# NR gives it pilots of its own, and only numbers of PRBs that have no prime factor above 5.
@register(MODULATION, "dft_s_ofdm", low_papr_dmrs=True, smooth_widths=True)
def dft_s_ofdm(slot: DataSlot) -> Maps:
    return partial(fft.fft, norm="ortho"), partial(fft.ifft, norm="ortho")
