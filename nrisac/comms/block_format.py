"""The sizes of a coded transport block: TS 38.212, 5.2.2, 5.4.2 and 7.2."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from nrisac.arrays import Array
from nrisac.comms.mcs import MCS_TABLES, transport_block_size
from nrisac.comms.slot import Slot
from nrisac.grid.numerology import SUBCARRIERS_PER_PRB
from nrisac.scenario.user_keys import User

LIFTING_SIZES = sorted(
    size for base in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8) if (size := base * 2**j) <= 384
)
CORE_CHECK_ROWS = 4
REDUNDANCY_VERSIONS = (0, 2, 3, 1)
# Table 5.4.2.1-2: where each version starts in the full buffer, in lifting sizes.
_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


@dataclass(frozen=True)
class BlockFormat:
    """`block_bits` is K', a code block with its CRC and without fillers."""

    modulation_order: int
    coded_bits: int
    tb_size: int
    base_graph: int
    num_blocks: int
    block_bits: int
    lifting_size: int
    num_layers: int = 1

    @property
    def code_rate(self) -> float:
        return self.num_blocks * self.block_bits / self.coded_bits

    @property
    def tb_crc_bits(self) -> int:
        return 24 if self.tb_size > 3824 else 16

    @property
    def systematic_bits(self) -> int:
        """K, fillers included."""
        return (22 if self.base_graph == 1 else 10) * self.lifting_size

    @property
    def mother_bits(self) -> int:
        """The whole codeword, its 2 Z punctured bits included."""
        return (68 if self.base_graph == 1 else 52) * self.lifting_size

    @property
    def rate_matched_lengths(self) -> list[int]:
        """E_r of each code block."""
        per_element = self.modulation_order * self.num_layers
        symbols, longer = divmod(self.coded_bits // per_element, self.num_blocks)
        counts = [symbols] * (self.num_blocks - longer) + [symbols + 1] * longer
        return [count * per_element for count in counts]

    def codeword_positions(self, length: int, version: int = 0) -> Array:
        """[length] the codeword bit behind each bit sent: circular buffer, then interleaver.

        The buffer is the full one, and bits repeat when `length` exceeds it.
        """
        buffer = np.arange(2 * self.lifting_size, self.mother_bits)
        buffer = np.roll(buffer, -_STARTS[self.base_graph][version] * self.lifting_size)
        buffer = buffer[(buffer < self.block_bits) | (buffer >= self.systematic_bits)]
        return np.resize(buffer, length).reshape(self.modulation_order, -1).T.ravel()

    @cached_property
    def decoded_bits(self) -> int:
        """Codeword bits that a decoder needs for version 0, which sends no later parity bits."""
        last_sent = int(self.codeword_positions(max(self.rate_matched_lengths)).max())
        return max(last_sent + 1, self.systematic_bits + CORE_CHECK_ROWS * self.lifting_size)


@lru_cache(maxsize=4096)
def block_format(
    mcs: int,
    mcs_table: int,
    num_prb: int,
    num_data_symbols: int = 12,
    num_layers: int = 1,
    overhead: int = 0,
) -> BlockFormat:
    """`overhead` counts the elements of the data symbols that carry pilots."""
    order, rate = MCS_TABLES[mcs_table][mcs]
    coded_bits = (num_prb * SUBCARRIERS_PER_PRB * num_data_symbols - overhead) * order * num_layers
    size = transport_block_size(coded_bits, rate)
    # The choice goes by payload and target rate, not by the rate that results.
    small = size <= 292 or (size <= 3824 and rate <= Fraction(67, 100)) or rate <= Fraction(1, 4)
    with_crc = size + (24 if size > 3824 else 16)
    largest = 3840 if small else 8448
    blocks = 1 if with_crc <= largest else math.ceil(with_crc / (largest - 24))
    block_bits = with_crc if blocks == 1 else with_crc // blocks + 24
    columns = 22
    if small:
        columns = 10 if with_crc > 640 else 9 if with_crc > 560 else 8 if with_crc > 192 else 6
    lifting = next(size for size in LIFTING_SIZES if columns * size >= block_bits)
    return BlockFormat(
        order, coded_bits, size, 2 if small else 1, blocks, block_bits, lifting, num_layers
    )


def user_format(user: User, num_prb: int, slot: Slot) -> BlockFormat:
    overhead = int(slot.tracking(user.ptrs, num_prb).sum()) if user.ptrs else 0
    symbols = len(slot.data_rows)
    return block_format(user.mcs, user.mcs_table, num_prb, symbols, user.num_layers, overhead)
