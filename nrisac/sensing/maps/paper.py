"""The paper's map W, which takes no account of Doppler within a symbol."""

import numpy as np
from scipy import fft

from nrisac.arrays import Array
from nrisac.sensing.dwell import Dwell


def delay_profiles(matched: Array, dwell: Dwell) -> Array:
    """Y conj(X) [..., L, M] to the gate's delay cells [..., L, D]; the map keeps noise white."""
    return fft.ifft(matched, norm="ortho")[..., : len(dwell.cells.delays)]


def paper_map(profiles: Array, dwell: Dwell) -> Array:
    """The paper's W on the gate, [B, A, D], from delay profiles [B, L, D]."""
    batch, symbols, delays = profiles.shape
    # One large product is several times faster than a small one per trial.
    filters = dwell.unit_filters(dwell.tone(dwell.paper_cells.dopplers).conj())
    rows = profiles.swapaxes(1, 2).reshape(-1, symbols) @ filters.T
    return np.ascontiguousarray(rows.reshape(batch, delays, -1).swapaxes(1, 2))


def daft_map(post_processed: Array, dwell: Dwell) -> Array:
    """W as the paper draws it, [M, num_bins]: DAFT index by Doppler bin, from symbols [L, M]."""
    tones = np.exp(
        -2j
        * np.pi
        * np.outer(np.arange(dwell.num_bins), dwell.times - dwell.times[0])
        * dwell.doppler_cell
    )
    return (tones @ post_processed).T / np.sqrt(len(dwell.times))
