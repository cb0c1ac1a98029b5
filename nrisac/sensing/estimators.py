"""The built-in estimators: delay and Doppler of a known number of targets."""

import math

import numpy as np

from nrisac.arrays import Array
from nrisac.plugins.registry import ESTIMATOR, register
from nrisac.sensing.dwell import Dwell, Echoes, Raster
from nrisac.sensing.fit import minima
from nrisac.sensing.fit.least_squares import EchoFits
from nrisac.sensing.fit.overfitting import overfit
from nrisac.sensing.maps import peaks
from nrisac.sensing.maps.delay_doppler import power_map
from nrisac.sensing.observation import Observation

# Up to this many echoes are sought one at a time; of more, the distinct ones are added together.
_FEW_ECHOES = 8
# Before the last echoes are in, the fit need only be good enough to show the next.
_INTERIM_STEPS = 4
_MOST_ATTEMPTS = 10
# Among more echoes, some pair nearly always meets by chance, and every retry is slow.
_MOST_TO_RETRY = 16
# A peak this far above the highest that noise tends to have is worth an exchange.
_OVER_NOISE_PEAKS = 4
HIGH_SIDELOBE, _MISLEADING_SIDELOBE = 0.8, 0.3
_MOST_RIVALS, _RIVAL_SHARE = 2, 0.92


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
    dwell, wanted, power = fits.model.dwell, fits.capacity, first_map
    while len(trials := np.flatnonzero(fits.count < wanted)):
        if wanted <= _FEW_ECHOES:
            fits.add(trials, _starts(fits, trials, power, np.ones(len(trials), int))[0])
            minima.part_collapsed(fits, trials)
        else:
            starts, _ = _starts(fits, trials, power, wanted - fits.count[trials])
            fits.add(trials, starts, _INTERIM_STEPS)
        power = None
    trials = np.arange(len(fits.data))
    if wanted > _FEW_ECHOES:
        fits.refine(trials)
    if wanted == 1 and first_map is not None and dwell.highest_sidelobe > HIGH_SIDELOBE:
        _try_rivals(fits, first_map)
    if wanted > 1:
        leave_wrong_minima(fits, trials)
    if 2 < wanted <= _MOST_TO_RETRY:
        if dwell.highest_sidelobe > _MISLEADING_SIDELOBE:
            overfit(fits, _leftover_peaks(fits, trials)[0])
        minima.spread_collapsed(fits, trials)


def leave_wrong_minima(fits: EchoFits, trials: Array) -> None:
    """Close echoes can hold the fit in a wrong minimum, which leaves a peak."""
    for attempt in range(_MOST_ATTEMPTS):
        trials, starts = _leftover_peaks(fits, trials)
        if not len(trials):
            return
        before, collapsed = fits.noise[trials], minima.collapsed(fits, trials)
        if fits.model.dwell.worst_sidelobe[0] > HIGH_SIDELOBE:
            minima.hop_lobes(fits, trials, starts)
        if attempt % 2:
            minima.spread_out(fits, trials, starts, attempt // 2)
        else:
            minima.exchange(fits, trials, starts)
        # A peak that no model explains stays whatever is tried, so only a sign of a trap goes on.
        if not len(trials := trials[collapsed | (fits.noise[trials] < before)]):
            return


def _leftover_peaks(fits: EchoFits, trials: Array) -> tuple[Array, Echoes]:
    """The trials whose residual has a peak above those of noise, and that peak [n, 1]."""
    highest_noise = math.log(fits.model.dwell.fine_cells.size) + _OVER_NOISE_PEAKS
    starts, level = _starts(fits, trials, None, np.ones(len(trials), int))
    left = level > highest_noise * fits.noise[trials]
    return trials[left], Echoes(starts.delay[left], starts.doppler[left])


def _try_rivals(fits: EchoFits, power: Array) -> None:
    """Between peaks of nearly one height, only the exact fit can choose."""
    found = peaks.interpolated(power, fits.model.dwell.fine_cells, *peaks.local_maxima(power))
    table = peaks.ranked(found, len(power), 1 + _MOST_RIVALS)
    levels = np.append(found.power, 0)[table]
    for rank in range(1, table.shape[1]):
        trials = np.flatnonzero(levels[:, rank] > _RIVAL_SHARE * levels[:, 0])
        with fits.kept_if_cost_rises_less(trials, np.zeros(len(trials))):
            fits.clear(trials)
            fits.add(trials, peaks.as_echoes(found, table[trials, rank, None]))


def _starts(
    fits: EchoFits, trials: Array, power: Array | None, room: Array
) -> tuple[Echoes, Array]:
    """Up to `room` distinct peaks in each of these residuals, and the highest one's power."""
    dwell = fits.model.dwell
    raster = dwell.fine_cells
    if power is None:
        power = power_map(fits.residual[trials], fits.model.take(trials), raster)
    found = peaks.interpolated(power, raster, *peaks.highest(power))
    table = np.arange(len(trials))[:, None]
    if (room.max() > 1 or dwell.highest_sidelobe > HIGH_SIDELOBE) and found.power.all():
        found = peaks.interpolated(power, raster, *peaks.local_maxima(power))
        table = peaks.distinct(found, dwell, room)
    return peaks.as_echoes(found, table), found.power[table[:, 0]]


def search_map(observation: Observation, on_grid: bool) -> tuple[Array, Raster]:
    """The power map [B, A, D] whose maximum the estimator takes, and its raster."""
    data, model, dwell = observation.data, observation.model, observation.model.dwell
    if not on_grid:
        return observation.fine_power, dwell.fine_cells
    raster = dwell.cells if dwell.beyond_span else dwell.paper_cells
    return power_map(data, model, raster, in_symbol=dwell.beyond_span), raster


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
