"""Delay and Doppler of a known number of targets."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.sensing import maps
from nrisac.sensing.dwell import Dwell, Raster
from nrisac.sensing.fitting import EchoFits


@dataclass(frozen=True)
class Echoes:
    """Delays in cells and Doppler in spacings, each [B, K]; NaN marks an unused place."""

    delay: Array
    doppler: Array


def search_map(matched: Array, dwell: Dwell, estimator: str) -> tuple[Array, Raster]:
    """The power map [B, A, D] whose maximum the estimator takes, and its raster."""
    if estimator == "peak" and not dwell.beyond_span:
        return squared(
            maps.paper_map(maps.delay_profiles(matched, dwell), dwell)
        ), dwell.paper_cells
    raster = dwell.cells if estimator == "peak" else dwell.fine_cells
    return squared(maps.compensated_map(matched, dwell, raster)), raster


def strongest_cell(power: Array, raster: Raster) -> Echoes:
    row, column = np.divmod(power.reshape(len(power), -1).argmax(axis=1), power.shape[2])
    return Echoes(raster.delays[column, None], raster.dopplers[row, None])


def fit_strongest(
    fits: EchoFits, trials: Array, dwell: Dwell, near_delay: Array | None = None
) -> None:
    """Add the strongest echo left in these trials, within a cell of `near_delay` [n, 1] if given.

    The fit starts from the fine map, since on whole cells a sidelobe can top a main lobe.
    """
    power, raster = search_map(fits.residual[trials], dwell, "refined")
    if near_delay is not None:
        power *= (np.abs(raster.delays - near_delay) <= 1)[:, None]
    start = strongest_cell(power, raster)
    fits.add(trials, start.delay[:, 0], start.doppler[:, 0])


def reported(fits: Echoes, dwell: Dwell, estimator: str) -> Echoes:
    """Fitted values as reported: whole cells for `peak`, and for OFDM, Doppler within the span."""
    if dwell.chirp is None:
        span = dwell.slow_time_span
        fits = Echoes(fits.delay, (fits.doppler + span) % (2 * span) - span)
    if estimator == "refined":
        return fits
    cell = dwell.doppler_cell
    return Echoes(np.rint(fits.delay), np.rint(fits.doppler / cell) * cell)


def estimate(matched: Array, dwell: Dwell, estimator: str, count: int) -> Echoes:
    """The `count` strongest echoes in Z [B, L, M].

    For one target, `peak` is the paper's grid maximum. Otherwise each echo is fitted and
    subtracted before the next is sought.
    """
    if estimator == "peak" and count == 1:
        return strongest_cell(*search_map(matched, dwell, estimator))
    fits = EchoFits(matched, dwell, count)
    for _ in range(count):
        fit_strongest(fits, np.arange(len(matched)), dwell)
    return reported(Echoes(fits.delay, fits.doppler), dwell, estimator)
