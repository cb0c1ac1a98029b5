"""The built-in estimators: delay and Doppler of a known number of targets."""

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.plugins.registry import ESTIMATOR, register
from nrisac.sensing import maps
from nrisac.sensing.dwell import Dwell, Echoes, Raster
from nrisac.sensing.echo_model import EchoModel
from nrisac.sensing.fitting import EchoFits
from nrisac.sensing.observation import Observation


# `strongest_peak` says that it errs only where another peak is higher, so that theory applies.
@register(ESTIMATOR, "peak", batched=True, on_grid=True, strongest_peak=True)
def peak(dwell: Observation) -> tuple[Array, Array]:
    """For one target, the paper's grid maximum; for several, the cells nearest to their fits."""
    if dwell.num_targets == 1:
        return dwell.units.physical(strongest_cell(*search_map(dwell.data, dwell.model, True)))
    return _fitted(dwell, on_grid=True)


@register(ESTIMATOR, "refined", batched=True, strongest_peak=True)
def refined(dwell: Observation) -> tuple[Array, Array]:
    """Each echo is fitted and subtracted before the next is sought."""
    return _fitted(dwell, on_grid=False)


def _fitted(dwell: Observation, on_grid: bool) -> tuple[Array, Array]:
    count = dwell.num_targets or 0
    fits = EchoFits(dwell.data, dwell.model, count)
    for _ in range(count):
        fit_strongest(fits, np.arange(len(dwell.data)))
    found = reported(Echoes(fits.delay, fits.doppler), dwell.model.dwell, on_grid)
    return dwell.units.physical(found)


def search_map(data: Array, model: EchoModel, on_grid: bool) -> tuple[Array, Raster]:
    """The power map [B, A, D] whose maximum the estimator takes, and its raster."""
    dwell = model.dwell
    as_in_paper = on_grid and not dwell.beyond_span
    raster = dwell.paper_cells if as_in_paper else dwell.cells if on_grid else dwell.fine_cells
    return squared(maps.compensated_map(data, model, raster, in_symbol=not as_in_paper)), raster


def strongest_cell(power: Array, raster: Raster) -> Echoes:
    row, column = np.divmod(power.reshape(len(power), -1).argmax(axis=1), power.shape[2])
    return Echoes(raster.delays[column, None], raster.dopplers[row, None])


def fit_strongest(fits: EchoFits, trials: Array, near_delay: Array | None = None) -> None:
    """Add the strongest echo left in these trials, within a cell of `near_delay` [n, 1] if given.

    The fit starts from the fine map, since on whole cells a sidelobe can top a main lobe.
    """
    power, raster = search_map(fits.residual[trials], fits.model, False)
    if near_delay is not None:
        power *= (np.abs(raster.delays - near_delay) <= 1)[:, None]
    start = strongest_cell(power, raster)
    fits.add(trials, start.delay[:, 0], start.doppler[:, 0])


def reported(fits: Echoes, dwell: Dwell, on_grid: bool) -> Echoes:
    """Fitted values as reported: on whole cells if asked, and within the span if it aliases."""
    if not dwell.follows_doppler:
        span = dwell.slow_time_span
        fits = Echoes(fits.delay, (fits.doppler + span) % (2 * span) - span)
    if not on_grid:
        return fits
    cell = dwell.doppler_cell
    return Echoes(np.rint(fits.delay), np.rint(fits.doppler / cell) * cell)
