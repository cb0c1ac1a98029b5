"""Which symbols of a slot carry DMRS, and which data."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array

# Mapping type A over the whole slot, by its length and the count: TS 38.211, table 7.4.1.1.2-3.
_DMRS_SYMBOLS = {
    14: {1: (2,), 2: (2, 11), 3: (2, 7, 11), 4: (2, 5, 8, 11)},
    12: {1: (2,), 2: (2, 9), 3: (2, 6, 9), 4: (2, 5, 8, 11)},
}


@dataclass(frozen=True)
class Slot:
    """A link's grid has a row for each of the slot's symbols that is not `skipped`."""

    num_dmrs_symbols: int = 2
    num_symbols: int = 14
    skipped: tuple[int, ...] = ()

    @property
    def symbols(self) -> list[int]:
        return [symbol for symbol in range(self.num_symbols) if symbol not in self.skipped]

    @property
    def dmrs_symbols(self) -> list[int]:
        return list(_DMRS_SYMBOLS[self.num_symbols][self.num_dmrs_symbols])

    @property
    def dmrs_rows(self) -> list[int]:
        return [self.symbols.index(symbol) for symbol in self.dmrs_symbols]

    @property
    def data_rows(self) -> list[int]:
        return [row for row, symbol in enumerate(self.symbols) if symbol not in self.dmrs_symbols]

    def split(self, values: Array) -> Array:
        """[B, ..., rows x slots, W] to [B x slots, ..., rows, W], in single precision."""
        slots = values.reshape(*values.shape[:-2], -1, len(self.symbols), values.shape[-1])
        slots = np.ascontiguousarray(np.moveaxis(slots, -3, 1), np.complex64)
        return slots.reshape(-1, *slots.shape[2:])
