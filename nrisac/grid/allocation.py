"""Who sends on which PRBs and symbols: the mapping S."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nrisac.arrays import Array
from nrisac.grid.numerology import Numerology
from nrisac.scenario.schema import SYMBOLS_PER_SLOT


@dataclass(frozen=True)
class Band:
    """A link's resources: contiguous PRBs on some symbols of the trial."""

    prbs: range
    symbols: tuple[int, ...]
    symbols_per_slot: int = SYMBOLS_PER_SLOT

    @property
    def slots(self) -> list[int]:
        return sorted({symbol // self.symbols_per_slot for symbol in self.symbols})

    @property
    def symbols_in_slot(self) -> int:
        """For a user, whose slots are all alike."""
        return len(self.symbols) // len(self.slots)

    @property
    def skipped(self) -> tuple[int, ...]:
        """The symbols that a user leaves out of each of its slots."""
        used = {symbol % self.symbols_per_slot for symbol in self.symbols[: self.symbols_per_slot]}
        return tuple(symbol for symbol in range(self.symbols_per_slot) if symbol not in used)

    @property
    def symbol_runs(self) -> list[Array]:
        """The symbols, cut at their gaps."""
        return np.split(self.symbols, np.flatnonzero(np.diff(self.symbols) > 1) + 1)

    def select(self, values: Array) -> Array:
        """The band's symbols out of values [..., L, W]."""
        everything = len(self.symbols) == values.shape[-2]
        return values if everything else values[..., list(self.symbols), :]


@dataclass(frozen=True)
class Allocation:
    """`unused_prb` is the part of each user's share that its waveform cannot fill."""

    sensing: Band | None
    guard_prbs: tuple[int, ...]
    users: tuple[Band, ...]
    unused_prb: tuple[int, ...] = ()


def mapping_matrix(numerology: Numerology, band: Band) -> sparse.csr_array:
    """S [N, M]: column m has its one in the DFT bin of the band's m-th lowest subcarrier."""
    bins = np.array(numerology.subcarriers(band.prbs)) % numerology.fft_size
    columns = np.arange(len(bins))
    shape = (numerology.fft_size, len(bins))
    return sparse.csr_array((np.ones(len(bins)), (bins, columns)), shape=shape)


def name_prbs(prbs: range) -> str:
    return f"PRB {prbs[0]}" if len(prbs) == 1 else f"PRB {prbs[0]}-{prbs[-1]}"
