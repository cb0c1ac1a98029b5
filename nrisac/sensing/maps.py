"""Delay-Doppler maps of matched symbols Z[l, k] = Y[l, k] conj(X[l, k]).

For the chirp, the inverse DFT of Z at delay d is the paper's post-processed symbol at the DAFT
index -d c, up to a sign. So these maps are the paper's W with its rows in delay order, and the
OFDM baseline can use them too. Unit-variance white noise in Z has unit variance in every cell.
"""

import numpy as np
from scipy import fft, signal

from nrisac.arrays import Array
from nrisac.sensing.dwell import Dwell, Raster

# Complex values held at once while Doppler rows are compensated.
_BLOCK_SIZE = 2**18


def delay_profiles(matched: Array, dwell: Dwell) -> Array:
    """[..., L, M] to the gate's delay cells [..., L, D]; the map keeps noise white."""
    return fft.ifft(matched, norm="ortho")[..., : len(dwell.cells.delays)]


def slow_time_filters(dwell: Dwell, dopplers: Array, window: str = "none") -> Array:
    """[A, L] unit-norm filters at the true symbol times; the DFT when those are even."""
    taper = _taper(window, dwell.num_bins + 1)[1:][dwell.steps]
    filters = dwell.without_clutter(dwell.tone(dopplers).conj() * taper)
    norms = np.linalg.norm(filters, axis=1, keepdims=True)
    return (filters / np.maximum(norms, 1e-6)).astype(np.complex64)


def _taper(window: str, length: int) -> Array:
    taper = signal.get_window("boxcar" if window == "none" else window, length)
    return taper / np.sqrt(np.mean(taper**2))


def paper_map(profiles: Array, dwell: Dwell) -> Array:
    """The paper's W on the gate, [B, A, D], from delay profiles [B, L, D]."""
    batch, symbols, delays = profiles.shape
    # One large product is several times faster than a small one per trial.
    rows = (
        profiles.swapaxes(1, 2).reshape(-1, symbols)
        @ slow_time_filters(dwell, dwell.paper_cells.dopplers).T
    )
    return np.ascontiguousarray(rows.reshape(batch, delays, -1).swapaxes(1, 2))


def compensated_map(
    matched: Array, dwell: Dwell, raster: Raster, window: str = "none", gated: bool = True
) -> Array:
    """The matched filter for every delay and Doppler, [B, A, D], from Z [B, L, M].

    Each Doppler row first has its own shift within the symbol undone. That gathers what Doppler
    spread over DAFT indices, and tells apart rows that slow time alone confuses. Without `gated`
    the map holds all M x oversampling delays.
    """
    width = dwell.num_subcarriers
    dopplers, oversampling = raster.dopplers, raster.delay_oversampling
    taper = (_taper(window, width) / np.sqrt(width)).astype(np.float32)
    count = len(raster.delays) if gated else width * oversampling
    matched = matched.astype(np.complex64, copy=False)
    result = np.empty((len(matched), len(dopplers), count), np.complex64)
    step = max(1, _BLOCK_SIZE // max(len(matched) * width, len(dwell.times)))
    for start in range(0, len(dopplers), step):
        rows = slice(start, start + step)
        filters = slow_time_filters(dwell, dopplers[rows], window)
        gathered = dwell.spread(filters @ matched, -dopplers[rows])
        profile = fft.ifft(gathered * taper, width * oversampling, norm="forward")
        result[:, rows] = profile[..., :count]
    return result


def daft_map(post_processed: Array, dwell: Dwell) -> Array:
    """W as the paper draws it, [M, num_bins]: DAFT index by Doppler bin, from symbols [L, M]."""
    bins = np.arange(dwell.num_bins) * dwell.doppler_cell
    filters = dwell.tone(bins).conj() * dwell.tone(bins)[:, :1] / np.sqrt(len(dwell.times))
    return (filters @ post_processed).T
