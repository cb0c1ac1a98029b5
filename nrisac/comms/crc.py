"""The cyclic redundancy checks of TS 38.212, 5.1."""

from functools import cache

import numpy as np

from nrisac.arrays import Array
from nrisac.compiling import compiled

_POLYNOMIALS = {"24A": (24, 0x864CFB), "24B": (24, 0x800063), "16": (16, 0x1021)}


@cache
def _byte_table(name: str) -> Array:
    width, polynomial = _POLYNOMIALS[name]
    table = np.arange(256) << (width - 8)
    for _ in range(8):
        table = ((table << 1) ^ (table >> (width - 1) & 1) * polynomial) & (2**width - 1)
    return table


@compiled()
def _remainders(rows: Array, table: Array, width: int) -> Array:
    remainders = np.zeros(len(rows), np.int64)
    for row in range(len(rows)):
        value = 0
        for byte in rows[row]:
            value = ((value << 8) & (2**width - 1)) ^ table[(value >> (width - 8)) ^ byte]
        remainders[row] = value
    return remainders


def attach_crc(bits: Array, name: str) -> Array:
    """Bits [n, k], k a multiple of 8, followed by their parity bits."""
    width = _POLYNOMIALS[name][0]
    remainders = _remainders(np.packbits(bits, axis=1), _byte_table(name), width)
    parity = remainders[:, None] >> np.arange(width - 1, -1, -1) & 1
    return np.hstack([bits, parity.astype(np.uint8)])
