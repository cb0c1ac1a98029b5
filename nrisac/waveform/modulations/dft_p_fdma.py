"""DFT-p-FDMA: X = P F u in each symbol, so that each QAM symbol rides on its own chirp."""

from nrisac.errors import refuse
from nrisac.plugins.registry import MODULATION, register
from nrisac.waveform.dft_p_fdma import DftPFdma, best_chirp_rate
from nrisac.waveform.modulation import DataSlot, Maps


@register(MODULATION, "dft_p_fdma")
def dft_p_fdma(slot: DataSlot, chirp_rate: int | str) -> Maps:
    """`auto` is the chirp rate of a radar whose range gate is the CP."""
    if isinstance(chirp_rate, str):
        chirp_rate = best_chirp_rate(slot.num_subcarriers, slot.cp_cells)
    try:
        precoder = DftPFdma(slot.num_subcarriers, chirp_rate)
    except ValueError as error:
        raise refuse("chirp_rate", str(error)) from None
    return precoder.precode, precoder.postprocess
