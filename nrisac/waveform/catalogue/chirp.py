"""The paper's single DFT-p-FDMA chirp."""

from functools import lru_cache

from nrisac.errors import refuse
from nrisac.plugins.registry import register_waveform
from nrisac.waveform.dft_p_fdma import DftPFdma, best_chirp_rate
from nrisac.waveform.signal import SensingBand, Signal


@register_waveform("chirp")
def chirp(band: SensingBand, chirp_rate: int | str) -> Signal:
    width = band.num_subcarriers
    rate = chirp_rate if isinstance(chirp_rate, int) else best_chirp_rate(width, band.gate_cells)
    try:
        return _chirp(width, rate)
    except ValueError as error:
        raise refuse("sensing.chirp_rate", f"{error}, or auto") from None


@lru_cache(maxsize=256)
def _chirp(width: int, rate: int) -> Signal:
    precoder = DftPFdma(width, rate)
    label, chosen = f"chirp, c = {rate}", {"chirp_rate": rate}
    return Signal(precoder.pilot[None], label, precoder=precoder, chosen=chosen)
