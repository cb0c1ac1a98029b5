"""Delay-Doppler maps. Unit-variance white noise has unit variance in every cell.

For the chirp, the inverse DFT of Y conj(X) at delay d is the paper's post-processed symbol at the
DAFT index -d c, up to a sign. So these maps are the paper's W with its rows in delay order.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft

from nrisac.arrays import Array, cis, squared
from nrisac.sensing.dwell import Dwell, Raster
from nrisac.sensing.maps.windows import NO_WINDOW, Window
from nrisac.sensing.model.echo_model import EchoModel, Rows
from nrisac.sensing.model.repeated_model import RepeatedModel

_FEW_DELAYS, _MOST_TEMPLATE_VALUES = 64, 2**19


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


@lru_cache(maxsize=4)
def _templates(dwell: Dwell, raster: Raster, sequence: bytes, window: Window) -> Array:
    """[A, M, D] each point's conjugate echo of one symbol; for few delays, faster than FFTs."""
    sent, (size, columns) = np.frombuffer(sequence, complex), _columns(dwell, raster)
    tapered = sent * window.tapers(dwell)[0]
    echoes = tapered / np.linalg.norm(tapered) * cis(-np.outer(columns, range(len(sent))) / size)
    shifted = EchoModel(dwell, sent).shifted(echoes.astype(np.complex64), raster.dopplers[:, None])
    shape = len(raster.dopplers), *echoes.shape
    return np.ascontiguousarray(np.broadcast_to(shifted, shape).conj().mT)


def _blocks(
    data: Array, model: EchoModel, raster: Raster, window: Window, in_symbol: bool
) -> Iterator[tuple[Rows, Array]]:
    size, columns = _columns(model.dwell, raster)
    data, tapers = data.astype(np.complex64, copy=False), window.tapers(model.dwell)
    small = raster.size * model.dwell.num_subcarriers <= _MOST_TEMPLATE_VALUES
    if in_symbol and isinstance(model, RepeatedModel) and small and len(columns) <= _FEW_DELAYS:
        templates = _templates(model.dwell, raster, model.sent.astype(complex).tobytes(), window)
        for rows, sums in model.slow_time_sums(data, raster.dopplers, tapers[1]):
            yield rows, (sums.swapaxes(0, 1) @ templates[rows]).swapaxes(0, 1)
        return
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
