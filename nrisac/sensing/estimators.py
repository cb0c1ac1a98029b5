"""Delay and Doppler of a known number of targets."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.sensing import maps
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.fitting import EchoFits

# Half-cell steps keep the loss between grid points under 1 dB in each direction.
REFINED_OVERSAMPLING = 2


@dataclass(frozen=True)
class Echoes:
    """Delays in cells and Doppler in spacings, each [B, K]; NaN marks an unused place."""

    delay: Array
    doppler: Array


def search_map(matched: Array, dwell: Dwell, estimator: str) -> tuple[Array, int]:
    """The power map [B, A, D] whose maximum the estimator takes, and its oversampling."""
    if estimator == "refined":
        return squared(
            maps.compensated_map(matched, dwell, REFINED_OVERSAMPLING)
        ), REFINED_OVERSAMPLING
    if dwell.beyond_span:
        return squared(maps.compensated_map(matched, dwell)), 1
    return squared(maps.paper_map(maps.delay_profiles(matched, dwell), dwell)), 1


def strongest_cell(power: Array, dwell: Dwell, oversampling: int = 1) -> Echoes:
    row, column = np.divmod(power.reshape(len(power), -1).argmax(axis=1), power.shape[2])
    return Echoes(dwell.delays(oversampling)[column, None], dwell.dopplers(oversampling)[row, None])


def reported(fits: Echoes, dwell: Dwell) -> Echoes:
    """Fits as reported: the OFDM receiver knows Doppler only modulo the slow-time span."""
    if dwell.chirp is not None:
        return fits
    span = dwell.slow_time_span
    return Echoes(fits.delay, (fits.doppler + span) % (2 * span) - span)


def estimate(matched: Array, dwell: Dwell, estimator: str, count: int) -> Echoes:
    """The `count` strongest echoes in Z [B, L, M], each subtracted before the next is sought.

    `peak` reports the cell of each maximum, `refined` the fitted values.
    """
    if estimator == "peak" and count == 1:
        return strongest_cell(search_map(matched, dwell, estimator)[0], dwell)
    fits = EchoFits(matched, dwell, count)
    cells = []
    for _ in range(count):
        power, oversampling = search_map(fits.residual, dwell, estimator)
        cells.append(cell := strongest_cell(power, dwell, oversampling))
        fits.add(np.arange(len(matched)), cell.delay[:, 0], cell.doppler[:, 0])
    if estimator == "refined":
        return reported(Echoes(fits.delay, fits.doppler), dwell)
    return Echoes(np.hstack([c.delay for c in cells]), np.hstack([c.doppler for c in cells]))
