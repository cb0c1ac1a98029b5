"""NR's Zadoff-Chu base sequence, the same in every symbol: TS 38.211, 5.2.2.1."""

from nrisac.errors import refuse
from nrisac.plugins.registry import register_waveform
from nrisac.waveform import low_papr
from nrisac.waveform.signal import SensingBand, Signal, whole_option


@register_waveform("zadoff_chu")
def zadoff_chu(band: SensingBand, group: int = 0, number: int = 0) -> Signal:
    """Each further station takes the next group."""
    whole_option("zadoff_chu.group", group, 0, 29)
    whole_option("zadoff_chu.number", number, 0, 1)
    if band.num_subcarriers < low_papr.SHORTEST_ZADOFF_CHU:
        raise refuse("sensing.num_prb", "NR has Zadoff-Chu sequences from 3 PRB; widen the band")
    elements, root = low_papr.zadoff_chu(band.num_subcarriers, (group + band.station) % 30, number)
    return Signal(elements[None], f"Zadoff-Chu, q = {root}")
