"""Delay-Doppler maps. Unit-variance white noise has unit variance in every cell.

For the chirp, the inverse DFT of Y conj(X) at delay d is the paper's post-processed symbol at the
DAFT index -d c, up to a sign. So these maps are the paper's W with its rows in delay order.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from nrisac.arrays import Array, squared
from nrisac.sensing.dwell import Dwell, Raster
from nrisac.sensing.echo_model import EchoModel
from nrisac.sensing.windows import NO_WINDOW, Window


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


def _columns(dwell: Dwell, raster: Raster) -> tuple[int, Array]:
    size = dwell.num_subcarriers * raster.delay_oversampling
    return size, np.rint(raster.delays * raster.delay_oversampling).astype(int) % size


def _blocks(
    data: Array, model: EchoModel, raster: Raster, window: Window, in_symbol: bool
) -> Iterator[tuple[slice, Array]]:
    size, columns = _columns(model.dwell, raster)
    data, tapers = data.astype(np.complex64, copy=False), window.tapers(model.dwell)
    for rows, sums in model.doppler_rows(data, raster.dopplers, tapers, in_symbol):
        yield rows, fft.ifft(sums, size, norm="forward").take(columns, axis=2)


def compensated_map(
    data: Array,
    model: EchoModel,
    raster: Raster,
    window: Window = NO_WINDOW,
    in_symbol: bool = True,
) -> Array:
    """The matched filter for every delay and Doppler, [B, A, D], from a model's data [B, L, M].

    Each Doppler row first has its own shift within the symbol undone, unless `in_symbol` is off,
    as in the paper. That gathers what Doppler spread over DAFT indices, and tells apart rows that
    slow time alone confuses.
    """
    result = np.empty((len(data), len(raster.dopplers), len(raster.delays)), np.complex64)
    for rows, block in _blocks(data, model, raster, window, in_symbol):
        result[:, rows] = block
    return result


def power_map(
    data: Array,
    model: EchoModel,
    raster: Raster,
    window: Window = NO_WINDOW,
    in_symbol: bool = True,
) -> Array:
    """|`compensated_map`|^2, in a third of the memory."""
    result = np.empty((len(data), len(raster.dopplers), len(raster.delays)), np.float32)
    for rows, block in _blocks(data, model, raster, window, in_symbol):
        result[:, rows] = squared(block)
    return result


def noncoherent_map(data: Array, model: EchoModel, raster: Raster, window: Window) -> Array:
    """[B, 1, D] the mean over the symbols of each one's power."""
    size, columns = _columns(model.dwell, raster)
    profiles = model.symbol_profiles(data, window.tapers(model.dwell)[0], size)
    return squared(profiles.take(columns, axis=2)).mean(axis=1, keepdims=True)


def daft_map(post_processed: Array, dwell: Dwell) -> Array:
    """W as the paper draws it, [M, num_bins]: DAFT index by Doppler bin, from symbols [L, M]."""
    tones = np.exp(
        -2j
        * np.pi
        * np.outer(np.arange(dwell.num_bins), dwell.times - dwell.times[0])
        * dwell.doppler_cell
    )
    return (tones @ post_processed).T / np.sqrt(len(dwell.times))


def matched_power(data: Array, model: EchoModel, delay: float, doppler: float) -> float:
    """The map's power at exactly one delay and Doppler, for one dwell [1, L, M]."""
    unit = model.without_clutter(model.unit_echo(np.array([delay]), np.array([doppler])))
    return float(abs(np.vdot(unit, data)) ** 2 / (squared(unit).sum() + 1e-6))
