"""Delay-Doppler maps of matched symbols Z[l, k] = Y[l, k] conj(X[l, k]).

For the chirp, the inverse DFT of Z at delay d is the paper's post-processed symbol at the DAFT
index -d c, up to a sign. So these maps are the paper's W with its rows in delay order, and the
OFDM baseline can use them too. Unit-variance white noise in Z has unit variance in every cell.
"""

import numpy as np
from scipy import fft, signal

from nrisac.arrays import Array
from nrisac.sensing.dwell import Dwell, Raster
from nrisac.sensing.echo_model import EchoModel

# Complex values held at once while Doppler rows are compensated.
_BLOCK_SIZE = 2**18


def delay_profiles(matched: Array, dwell: Dwell) -> Array:
    """[..., L, M] to the gate's delay cells [..., L, D]; the map keeps noise white."""
    return fft.ifft(matched, norm="ortho")[..., : len(dwell.cells.delays)]


def tapers(dwell: Dwell, window: str) -> tuple[Array, Array]:
    """Over the subcarriers [M], of unit norm, and over the symbols [L] at their true times."""
    width = dwell.num_subcarriers
    across = (_taper(window, width) / np.sqrt(width)).astype(np.float32)
    return across, _taper(window, dwell.num_bins + 1)[1:][dwell.steps]


def _taper(window: str, length: int) -> Array:
    taper = signal.get_window("boxcar" if window == "none" else window, length)
    return taper / np.sqrt(np.mean(taper**2))


def paper_map(profiles: Array, dwell: Dwell) -> Array:
    """The paper's W on the gate, [B, A, D], from delay profiles [B, L, D]."""
    batch, symbols, delays = profiles.shape
    # One large product is several times faster than a small one per trial.
    filters = dwell.unit_filters(dwell.tone(dwell.paper_cells.dopplers).conj())
    rows = profiles.swapaxes(1, 2).reshape(-1, symbols) @ filters.T
    return np.ascontiguousarray(rows.reshape(batch, delays, -1).swapaxes(1, 2))


def compensated_map(
    data: Array,
    model: EchoModel,
    raster: Raster,
    window: str = "none",
    gated: bool = True,
    in_symbol: bool = True,
) -> Array:
    """The matched filter for every delay and Doppler, [B, A, D], from a model's data [B, L, M].

    Each Doppler row first has its own shift within the symbol undone, unless `in_symbol` is off,
    as in the paper. That gathers what Doppler spread over DAFT indices, and tells apart rows that
    slow time alone confuses. Without `gated` the map holds all M x oversampling delays.
    """
    dwell, width = model.dwell, model.dwell.num_subcarriers
    dopplers, oversampling = raster.dopplers, raster.delay_oversampling
    taper, slow_taper = tapers(dwell, window)
    count = len(raster.delays) if gated else width * oversampling
    data = data.astype(np.complex64, copy=False)
    result = np.empty((len(data), len(dopplers), count), np.complex64)
    step = max(1, _BLOCK_SIZE // max(len(data) * width, len(dwell.times)))
    for start in range(0, len(dopplers), step):
        rows = slice(start, start + step)
        filters = dwell.tone(dopplers[rows]).conj() * slow_taper
        gathered = model.doppler_rows(data, dopplers[rows], filters, taper, in_symbol)
        profile = fft.ifft(gathered * taper, width * oversampling, norm="forward")
        result[:, rows] = profile[..., :count]
    return result


def daft_map(post_processed: Array, dwell: Dwell) -> Array:
    """W as the paper draws it, [M, num_bins]: DAFT index by Doppler bin, from symbols [L, M]."""
    bins = np.arange(dwell.num_bins) * dwell.doppler_cell
    filters = dwell.tone(bins).conj() * dwell.tone(bins)[:, :1] / np.sqrt(len(dwell.times))
    return (filters @ post_processed).T


def matched_power(data: Array, model: EchoModel, delay: float, doppler: float) -> float:
    """The map's power at exactly one delay and Doppler, for one dwell [1, L, M]."""
    dwell, dopplers = model.dwell, np.array([doppler])
    taper = tapers(dwell, "none")[0]
    row = model.doppler_rows(data, dopplers, dwell.tone(dopplers).conj(), taper, True)[0, 0]
    return float(abs(np.vdot(dwell.ramp(np.array(delay)), row * taper)) ** 2)
