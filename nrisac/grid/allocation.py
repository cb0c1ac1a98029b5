"""Who sends on which PRBs and symbols: the mapping S."""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy import sparse

from nrisac.arrays import Array
from nrisac.grid.multiplexing import ONE_STATION, Multiplex
from nrisac.grid.numerology import Numerology
from nrisac.scenario.schema import SYMBOLS_PER_SLOT


@dataclass(frozen=True)
class Band:
    """A link's resources: contiguous PRBs on some symbols of the trial.

    `load` is the chance that a slot of it is used.
    """

    prbs: range
    symbols: tuple[int, ...]
    symbols_per_slot: int = SYMBOLS_PER_SLOT
    load: float = 1.0

    @property
    def slots(self) -> list[int]:
        return sorted({symbol // self.symbols_per_slot for symbol in self.symbols})

    def by_shape(self) -> dict[tuple[int, ...], "Band"]:
        """Its slots, grouped by the symbols that it has in them; the fullest come first."""
        shapes: dict[tuple[int, ...], list[int]] = {}
        for _, symbols in groupby(self.symbols, lambda symbol: symbol // self.symbols_per_slot):
            own = list(symbols)
            shapes.setdefault(tuple(s % self.symbols_per_slot for s in own), []).extend(own)
        fullest_first = sorted(shapes, key=len, reverse=True)
        return {shape: replace(self, symbols=tuple(shapes[shape])) for shape in fullest_first}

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
    """`unused_prb` is the part of each user's share that its waveform cannot fill.

    `others` are the sensing bands of the stations after the first.
    """

    sensing: Band | None
    guard_prbs: tuple[int, ...]
    users: tuple[Band, ...]
    unused_prb: tuple[int, ...] = ()
    guard_symbols: tuple[int, ...] = ()
    others: tuple[Band, ...] = ()
    multiplex: Multiplex = ONE_STATION


def mapping_matrix(numerology: Numerology, band: Band) -> sparse.csr_array:
    """S [N, M]: column m has its one in the DFT bin of the band's m-th lowest subcarrier."""
    bins = np.array(numerology.subcarriers(band.prbs)) % numerology.fft_size
    columns = np.arange(len(bins))
    shape = (numerology.fft_size, len(bins))
    return sparse.csr_array((np.ones(len(bins)), (bins, columns)), shape=shape)


def name_prbs(prbs: range) -> str:
    return f"PRB {prbs[0]}" if len(prbs) == 1 else f"PRB {prbs[0]}-{prbs[-1]}"
