"""Scrambling and DMRS of TS 38.211."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nrisac.arrays import Array
from nrisac.comms.slot import Slot
from nrisac.waveform.gold import gold_sequence
from nrisac.waveform.low_papr import group_one

CELL_ID = 1
# Type 1 uses every other subcarrier; the empty ones' energy goes to the pilots.
DMRS_ENERGY = 2.0


@dataclass(frozen=True)
class DmrsPort:
    """The `first` of a user's DMRS ports. Ports 0 and 1 lie on the even subcarriers, 2 and 3 on the
    odd ones. `comb_ports` are in use on its comb, and `shared` says that others have ports too.
    With `both_combs` in use, no subcarrier of a DMRS symbol is empty.
    """

    first: int = 0
    comb_ports: int = 1
    shared: bool = False
    both_combs: bool = False

    @property
    def comb(self) -> int:
        return self.first // 2

    def on_the_first_comb(self, values: Array) -> Array:
        """Mirrored and conjugated, the odd subcarriers are the even ones, and delays stay."""
        return values[..., ::-1].conj() if self.comb else values


@lru_cache(maxsize=512)
def scrambling(rnti: int, length: int) -> Array:
    """7.3.1.1, for the first codeword."""
    return gold_sequence(rnti * 2**15 + CELL_ID, length)


@lru_cache(maxsize=512)
def dmrs(prbs: range, slots: tuple[int, ...], pattern: Slot) -> Array:
    """[slots, DMRS symbols, 6 x PRBs] the pilots of 7.4.1.1; `slots` count within the frame."""
    pilots = np.empty((len(slots), len(pattern.dmrs_symbols), 6 * len(prbs)), np.complex64)
    for row, slot in enumerate(slots):
        for column, symbol in enumerate(pattern.dmrs_symbols):
            count = pattern.num_symbols * slot + symbol + 1
            c_init = (2**17 * count * (2 * CELL_ID + 1) + 2 * CELL_ID) % 2**31
            signs = 1 - 2.0 * gold_sequence(c_init, 12 * prbs.stop)[12 * prbs.start :]
            pilots[row, column] = (signs[0::2] + 1j * signs[1::2]) * np.sqrt(DMRS_ENERGY / 2)
    return pilots


def cover_codes(num_ports: int, num_pilots: int) -> Array:
    """[ports, pilots] ports 0 and 1 share a comb, and the second turns every other pilot over."""
    return np.where(np.outer(np.arange(num_ports), np.arange(num_pilots)) % 2, -1, 1).astype(
        np.float32
    )


@lru_cache(maxsize=64)
def low_papr_dmrs(num_prb: int) -> Array:
    """[6 x PRBs] the pilots of 6.4.1.1.1.2 for transform precoding, without hopping."""
    return (group_one(6 * num_prb) * np.sqrt(DMRS_ENERGY)).astype(np.complex64)
