"""Scrambling and DMRS of TS 38.211."""

from functools import lru_cache

import numpy as np

from nrisac.arrays import Array
from nrisac.grid.numerology import SYMBOLS_PER_SLOT
from nrisac.waveform.gold import gold_sequence

CELL_ID = 1
# Mapping type A, first at symbol 2: table 7.4.1.1.2-3.
DMRS_SYMBOLS = {1: (2,), 2: (2, 11), 3: (2, 7, 11), 4: (2, 5, 8, 11)}
# Type 1 uses every other subcarrier; the empty ones' energy goes to the pilots.
DMRS_ENERGY = 2.0


def data_symbols(num_dmrs_symbols: int) -> list[int]:
    return [s for s in range(SYMBOLS_PER_SLOT) if s not in DMRS_SYMBOLS[num_dmrs_symbols]]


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
