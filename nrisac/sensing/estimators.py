"""The built-in estimators: delay and Doppler of a known number of targets."""

import numpy as np

from nrisac.arrays import Array
from nrisac.plugins.registry import ESTIMATOR, register
from nrisac.sensing import maps, peaks
from nrisac.sensing.dwell import Dwell, Echoes, Raster
from nrisac.sensing.fitting import EchoFits
from nrisac.sensing.observation import Observation

# Up to this many echoes are sought one at a time; of more, the distinct ones are added together.
_FEW_ECHOES = 8
# Before the last echoes are in, the fit need only be good enough to show the next.
_INTERIM_STEPS = 4


# `strongest_peak` says that it errs only where another peak is higher, so that theory applies.
@register(ESTIMATOR, "peak", batched=True, on_grid=True, strongest_peak=True)
def peak(dwell: Observation) -> tuple[Array, Array]:
    """For one target, the paper's grid maximum; for several, the cells nearest to their fits."""
    if dwell.num_targets == 1:
        return dwell.units.physical(strongest_cell(*search_map(dwell, True)))
    return _fitted(dwell, on_grid=True)


@register(ESTIMATOR, "refined", batched=True, strongest_peak=True)
def refined(dwell: Observation) -> tuple[Array, Array]:
    """The strongest echo left is added to a joint fit, until all targets have one."""
    return _fitted(dwell, on_grid=False)


def _fitted(dwell: Observation, on_grid: bool) -> tuple[Array, Array]:
    fits = EchoFits(dwell.data, dwell.model, dwell.num_targets or 0)
    fit_all(fits, dwell.fine_power)
    return dwell.units.physical(reported(fits.echoes, dwell.model.dwell, on_grid))


def fit_all(fits: EchoFits, first_map: Array | None = None) -> None:
    """Fill every place. A fit starts from the fine map: on whole cells a sidelobe can win."""
    dwell, wanted = fits.model.dwell, fits.gain.shape[1]
    raster, power = dwell.fine_cells, first_map
    while len(trials := np.flatnonzero(fits.count < wanted)):
        if power is None:
            power = maps.power_map(fits.residual[trials], fits.model.take(trials), raster)
        found = peaks.interpolated(power, raster, *peaks.highest(power))
        table = np.arange(len(trials))[:, None]
        if wanted > _FEW_ECHOES and power.any(axis=(1, 2)).all():
            found = peaks.interpolated(power, raster, *peaks.local_maxima(power))
            table = peaks.distinct(found, dwell, wanted - fits.count[trials])
        if wanted > _FEW_ECHOES:
            fits.add(trials, peaks.as_echoes(found, table), _INTERIM_STEPS)
        else:
            fits.add(trials, peaks.as_echoes(found, table))
        power = None
    if wanted > _FEW_ECHOES:
        fits.refine(np.arange(len(fits.data)))


def search_map(observation: Observation, on_grid: bool) -> tuple[Array, Raster]:
    """The power map [B, A, D] whose maximum the estimator takes, and its raster."""
    data, model, dwell = observation.data, observation.model, observation.model.dwell
    if not on_grid:
        return observation.fine_power, dwell.fine_cells
    raster = dwell.cells if dwell.beyond_span else dwell.paper_cells
    return maps.power_map(data, model, raster, in_symbol=dwell.beyond_span), raster


def strongest_cell(power: Array, raster: Raster) -> Echoes:
    _, row, column = peaks.highest(power)
    return Echoes(raster.delays[column, None], raster.dopplers[row, None])


def reported(fits: Echoes, dwell: Dwell, on_grid: bool) -> Echoes:
    """Fitted values as reported: on whole cells if asked, and within the span if it aliases."""
    if not dwell.follows_doppler:
        span = dwell.slow_time_span
        fits = Echoes(fits.delay, (fits.doppler + span) % (2 * span) - span)
    if not on_grid:
        return fits
    cell = dwell.doppler_cell
    return Echoes(np.rint(fits.delay), np.rint(fits.doppler / cell) * cell)
