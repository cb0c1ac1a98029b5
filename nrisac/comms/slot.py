"""Which symbols of a slot carry DMRS, which data, and which of those phase-tracking pilots."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array
from nrisac.scenario.user_keys import Ptrs

# By the least length of an allocation, the positions of one to four DMRS symbols. Type A counts
# from the slot's start (TS 38.211, table 7.4.1.1.2-3), type B from the allocation's (6.4.1.1.3-3).
_Table = dict[int, tuple[tuple[int, ...], ...]]
_TYPE_A: _Table = {
    13: ((2,), (2, 11), (2, 7, 11), (2, 5, 8, 11)),
    12: ((2,), (2, 9), (2, 6, 9), (2, 5, 8, 11)),
    10: ((2,), (2, 9), (2, 6, 9)),
    8: ((2,), (2, 7)),
    3: ((2,),),
}
_TYPE_B: _Table = {
    12: ((0,), (0, 10), (0, 5, 10), (0, 3, 6, 9)),
    10: ((0,), (0, 8), (0, 4, 8), (0, 3, 6, 9)),
    8: ((0,), (0, 6), (0, 3, 6)),
    5: ((0,), (0, 4)),
    1: ((0,),),
}


def _positions(table: _Table, length: int, most: int) -> list[int]:
    return list(next(rows for least, rows in table.items() if length >= least)[:most][-1])


@dataclass(frozen=True)
class Slot:
    """A link's grid has a row for each of the slot's symbols that is not `skipped`."""

    most_dmrs_symbols: int = 2
    num_symbols: int = 14
    skipped: tuple[int, ...] = ()

    @property
    def symbols(self) -> list[int]:
        return [symbol for symbol in range(self.num_symbols) if symbol not in self.skipped]

    @property
    def dmrs_symbols(self) -> list[int]:
        """Those of a whole slot if it has them, and otherwise those of its own length."""
        whole = _positions(_TYPE_A, self.num_symbols, self.most_dmrs_symbols)
        if not set(whole) & set(self.skipped):
            return whole
        first, last = self.symbols[0], self.symbols[-1]
        if first <= whole[0] <= last:
            return _positions(_TYPE_A, last + 1, self.most_dmrs_symbols)
        return [
            first + own for own in _positions(_TYPE_B, last + 1 - first, self.most_dmrs_symbols)
        ]

    @property
    def is_usable(self) -> bool:
        return set(self.dmrs_symbols) < set(self.symbols)

    @property
    def dmrs_rows(self) -> list[int]:
        return [self.symbols.index(symbol) for symbol in self.dmrs_symbols]

    @property
    def data_rows(self) -> list[int]:
        pilots = self.dmrs_symbols
        return [row for row, symbol in enumerate(self.symbols) if symbol not in pilots]

    def tracking(self, ptrs: Ptrs | None, num_prb: int) -> Array:
        """[data rows, W] true for PT-RS, whose symbols count on from each DMRS (7.4.1.2.2)."""
        marks = np.zeros((len(self.data_rows), 12 * num_prb), bool)
        anchors = [self.symbols[0], *self.dmrs_symbols]
        for index, symbol in enumerate(self.symbols[row] for row in self.data_rows):
            since = symbol - max(anchor for anchor in anchors if anchor <= symbol)
            if ptrs and since % ptrs.symbol_step == 0:
                marks[index, :: 12 * ptrs.prb_step] = True
        return marks

    def split(self, values: Array) -> Array:
        """[B, ..., rows x slots, W] to [B x slots, ..., rows, W], in single precision."""
        slots = values.reshape(*values.shape[:-2], -1, len(self.symbols), values.shape[-1])
        slots = np.ascontiguousarray(np.moveaxis(slots, -3, 1), np.complex64)
        return slots.reshape(-1, *slots.shape[2:])
