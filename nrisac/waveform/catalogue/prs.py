"""NR's positioning reference signal: TS 38.211, 7.4.1.7."""

import math
from functools import lru_cache

import numpy as np

from nrisac.arrays import Array
from nrisac.errors import refuse
from nrisac.plugins.registry import register_waveform
from nrisac.waveform.gold import gold_sequence
from nrisac.waveform.signal import SensingBand, Signal, unit_elements, whole_option

# Table 7.4.1.7.3-1: each comb's offset k' in successive symbols.
_STAGGER = {
    2: (0, 1),
    4: (0, 2, 1, 3),
    6: (0, 3, 1, 4, 2, 5),
    12: (0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11),
}


@register_waveform("prs")
def prs(band: SensingBand, comb: int = 2, comb_offset: int = 0, sequence_id: int = 0) -> Signal:
    """A slot's sensing symbols form one resource. The trial starts with the frame.

    Each further station takes the next sequence.
    """
    if whole_option("prs.comb", comb, 2, 12) not in _STAGGER:
        raise refuse("sensing.options.prs.comb", f"{comb} is no comb of NR; use 2, 4, 6 or 12")
    whole_option("prs.comb_offset", comb_offset, 0, comb - 1)
    whole_option("prs.sequence_id", sequence_id, 0, 4095)
    sequence_id = (sequence_id + band.station) % 4096
    per_frame = math.ceil(10 * band.subcarrier_spacing_hz / 15e3)
    slots, within = np.divmod(band.symbols, band.symbols_per_slot)
    positions = np.arange(len(slots)) - np.searchsorted(slots, slots)
    first = band.first_subcarrier // comb
    stop = (band.first_subcarrier + band.num_subcarriers) // comb
    rows = np.zeros((band.num_symbols, band.num_subcarriers), complex)
    for row, slot, symbol, position in zip(rows, slots, within, positions, strict=True):
        offset = (comb_offset + _STAGGER[comb][position % comb]) % comb
        start = c_init(sequence_id, int(slot) % per_frame, int(symbol), band.symbols_per_slot)
        row[offset::comb] = _symbols(start, stop)[first:]
    return Signal(unit_elements(rows, band), f"PRS, comb {comb}")


def c_init(sequence_id: int, slot: int, symbol: int, symbols_per_slot: int = 14) -> int:
    high, low = divmod(sequence_id, 1024)
    count = symbols_per_slot * slot + symbol + 1
    return (2**22 * high + 2**10 * count * (2 * low + 1) + low) % 2**31


@lru_cache(maxsize=1200)
def _symbols(start: int, length: int) -> Array:
    signs = 1 - 2.0 * gold_sequence(start, 2 * length)
    return (signs[0::2] + 1j * signs[1::2]) / np.sqrt(2)
