"""NR's Zadoff-Chu base sequence, the same in every symbol: TS 38.211, 5.2.2.1."""

import math

import numpy as np

from nrisac.arrays import cis
from nrisac.errors import refuse
from nrisac.plugins.registry import register_waveform
from nrisac.waveform.signal import SensingBand, Signal, whole_option

_SHORTEST = 36


@register_waveform("zadoff_chu")
def zadoff_chu(band: SensingBand, group: int = 0, number: int = 0) -> Signal:
    """r(n) = x(n mod N), x(m) = exp(-j pi q m (m + 1) / N), N the largest prime below M."""
    whole_option("zadoff_chu.group", group, 0, 29)
    whole_option("zadoff_chu.number", number, 0, 1)
    width = band.num_subcarriers
    if width < _SHORTEST:
        raise refuse("sensing.num_prb", "NR has Zadoff-Chu sequences from 3 PRB; widen the band")
    prime = next(
        n for n in range(width - 1, 2, -1) if all(n % d for d in range(2, math.isqrt(n) + 1))
    )
    doubled = 2 * prime * (group + 1) // 31
    root = (doubled + 1) // 2 + number * (-1) ** doubled
    m = np.arange(width) % prime
    elements = cis(-(root * m * (m + 1) % (2 * prime)) / (2 * prime))
    return Signal(elements[None], f"Zadoff-Chu, q = {root}")
