"""MCS tables and transport block size: TS 38.214, 5.1.3."""

import bisect
import math
from fractions import Fraction

# For each table, the code rates x 1024 under each modulation order, in MCS order.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}
MCS_TABLES = {
    table: [(order, Fraction(rate) / 1024) for order, rates in orders.items() for rate in rates]
    for table, orders in _RATES.items()
}

# Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 193, 8), *range(208, 385, 16), *range(408, 577, 24), *range(608, 769, 32),
    808, 848, 888, 928, 984, 1032, 1064, *range(1128, 1353, 32), *range(1416, 1929, 64),
    2024, 2088, 2152, 2216, 2280, *range(2408, 2857, 64),
    2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip


def transport_block_size(coded_bits: int, rate: Fraction) -> int:
    """Payload bits, in exact arithmetic."""
    information = coded_bits * rate
    if information <= 3824:
        step = 2 ** max(3, math.floor(information).bit_length() - 7)
        quantised = max(24, step * (information // step))
        return _SMALL_SIZES[bisect.bisect_left(_SMALL_SIZES, quantised)]
    step = 2 ** (math.floor(information - 24).bit_length() - 6)
    # The standard rounds ties up.
    quantised = max(3840, step * math.floor((information - 24) / step + Fraction(1, 2)))
    blocks = math.ceil(Fraction(quantised + 24, 3816 if rate <= Fraction(1, 4) else 8424))
    if rate > Fraction(1, 4) and quantised <= 8424:
        blocks = 1
    return 8 * blocks * math.ceil(Fraction(quantised + 24, 8 * blocks)) - 24
