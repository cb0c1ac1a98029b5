"""How far the range gate keeps Doppler apart from delay, and the chirp rate that does it best."""

from functools import lru_cache

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.dwell import Dwell
from nrisac.waveform.dft_p_fdma import valid_chirp_rates

# Slow-time aliases lie 1 / period spacings apart. Much under half a spacing, their DAFT indices
# are too alike to be told apart at any ordinary SNR.
_LONGEST_USEFUL_PERIOD = 2.5


def _ghost_distances(num_subcarriers: int, chirp_rate: int) -> Array:
    """Delay cells by which Doppler of 1, 2, ..., M spacings moves a peak: j c, round the circle."""
    shifts = np.arange(1, num_subcarriers + 1) * chirp_rate % num_subcarriers
    return np.minimum(shifts, num_subcarriers - shifts)


def unambiguous_doppler(num_subcarriers: int, chirp_rate: int, max_delay_cells: float) -> float:
    """Largest |nu|, in spacings, up to which no two echoes in the gate share a DAFT index.

    If J spacings are the fewest that move a peak by less than the gate plus a cell, Doppler values
    up to J - 1 apart stay distinct: |nu| <= (J - 1) / 2.
    """
    clashes = _ghost_distances(num_subcarriers, chirp_rate) < max_delay_cells + 1
    return float(np.argmax(clashes)) / 2


@lru_cache(maxsize=1024)
def best_chirp_rate(num_subcarriers: int, max_delay_cells: float) -> int:
    """The rate with the widest unambiguous Doppler; among equals, the farthest first ghost."""
    return max(
        valid_chirp_rates(num_subcarriers),
        key=lambda rate: (
            unambiguous_doppler(num_subcarriers, rate, max_delay_cells),
            _ghost_distances(num_subcarriers, rate)[0],
            -rate,
        ),
    )


def doppler_limit(dwell: Dwell) -> float:
    """Largest |nu| that this receiver tells apart, by slow time or with the DAFT index too."""
    if dwell.chirp is None or dwell.period > _LONGEST_USEFUL_PERIOD:
        return dwell.slow_time_span
    by_index = unambiguous_doppler(dwell.num_subcarriers, dwell.chirp.chirp_rate, dwell.max_delay)
    return max(dwell.slow_time_span, by_index)
