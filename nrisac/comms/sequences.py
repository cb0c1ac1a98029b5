"""The Gold sequence of TS 38.211, 5.2.1, and what is built on it: scrambling and DMRS."""

from functools import lru_cache

import numpy as np

from nrisac.arrays import Array
from nrisac.grid.numerology import SYMBOLS_PER_SLOT

CELL_ID = 1
# Mapping type A, first at symbol 2: table 7.4.1.1.2-3.
DMRS_SYMBOLS = {1: (2,), 2: (2, 11), 3: (2, 7, 11), 4: (2, 5, 8, 11)}
# Type 1 uses every other subcarrier; the empty ones' energy goes to the pilots.
DMRS_ENERGY = 2.0
_SKIPPED = 1600


def data_symbols(num_dmrs_symbols: int) -> list[int]:
    return [s for s in range(SYMBOLS_PER_SLOT) if s not in DMRS_SYMBOLS[num_dmrs_symbols]]


def _shift_register(start: int, taps: tuple[int, ...], length: int) -> Array:
    """x[n + 31] = sum of x[n + tap] mod 2. Squaring the polynomial doubles every lag."""
    bits = np.zeros(2 * max(length, 31), np.uint8)
    bits[:31] = (start >> np.arange(31)) & 1
    known, scale = 31, 1
    while known < length:
        if known >= 62 * scale:
            scale *= 2
        first, count = known - 31 * scale, 28 * scale
        for tap in taps:
            bits[known : known + count] ^= bits[first + tap * scale :][:count]
        known += count
    return bits[:length]


def gold_sequence(c_init: int, length: int) -> Array:
    total = length + _SKIPPED
    both = _shift_register(1, (0, 3), total) ^ _shift_register(c_init, (0, 1, 2, 3), total)
    return both[_SKIPPED:]


@lru_cache(maxsize=512)
def scrambling(rnti: int, length: int) -> Array:
    """7.3.1.1, for the first codeword."""
    return gold_sequence(rnti * 2**15 + CELL_ID, length)


@lru_cache(maxsize=512)
def dmrs(prbs: range, slots: tuple[int, ...], num_dmrs_symbols: int) -> Array:
    """[slots, DMRS symbols, 6 x PRBs] the pilots of 7.4.1.1; `slots` count within the frame."""
    pilots = np.empty((len(slots), num_dmrs_symbols, 6 * len(prbs)), np.complex64)
    for row, slot in enumerate(slots):
        for column, symbol in enumerate(DMRS_SYMBOLS[num_dmrs_symbols]):
            count = SYMBOLS_PER_SLOT * slot + symbol + 1
            c_init = (2**17 * count * (2 * CELL_ID + 1) + 2 * CELL_ID) % 2**31
            signs = 1 - 2.0 * gold_sequence(c_init, 12 * prbs.stop)[12 * prbs.start :]
            pilots[row, column] = (signs[0::2] + 1j * signs[1::2]) * np.sqrt(DMRS_ENERGY / 2)
    return pilots
