"""NR's low-PAPR base sequences: TS 38.211, 5.2.2."""

import math

import numpy as np

from nrisac.arrays import Array, cis

SHORTEST_ZADOFF_CHU = 36
# Group 1 of tables 5.2.2.2-1 to -4, in eighths of a turn.
_SHORT_GROUP, _SHORT_PHASES = 1, {
    6: (-3, 3, -1, -1, 3, -3),
    12: (-3, 3, 1, -3, 1, 3, -1, -1, 1, 3, 3, 3),
    18: (3, -3, 3, -1, 1, 3, -3, -1, -3, -3, -1, -3, 3, 1, -1, 3, -3, 3),
    24: (-1, -3, 3, 1, 1, -3, 1, -3, -3, 1, -3, -1, -1, 3, -3, 3, 3, 3, -3, 1, 3, 3, -3, -3),
}  # fmt: skip


def zadoff_chu(length: int, group: int, number: int = 0) -> tuple[Array, int]:
    """r(n) = x(n mod N), x(m) = exp(-j pi q m (m + 1) / N), N the largest prime below; and q."""
    prime = next(
        n for n in range(length - 1, 2, -1) if all(n % d for d in range(2, math.isqrt(n) + 1))
    )
    doubled = 2 * prime * (group + 1) // 31
    root = (doubled + 1) // 2 + number * (-1) ** doubled
    m = np.arange(length) % prime
    return cis(-(root * m * (m + 1) % (2 * prime)) / (2 * prime)), root


def group_one(length: int) -> Array:
    """The base sequence of group 1, for any multiple of 6."""
    if length >= SHORTEST_ZADOFF_CHU:
        return zadoff_chu(length, _SHORT_GROUP)[0]
    if length in _SHORT_PHASES:
        return cis(np.array(_SHORT_PHASES[length]) / 8)
    n = np.arange(length)
    return cis(-(_SHORT_GROUP + 1) * (n + 1) * (n + 2) / 62)
