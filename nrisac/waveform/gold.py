"""The Gold sequence of TS 38.211, 5.2.1."""

import numpy as np

from nrisac.arrays import Array

_SKIPPED = 1600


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
