"""The built-in detectors: a CFAR, with or without successive cancellation."""

from dataclasses import replace

import numpy as np

from nrisac.arrays import Array
from nrisac.plugins.registry import DETECTOR, register
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.dwell import Echoes
from nrisac.sensing.estimators import HIGH_SIDELOBE, leave_wrong_minima, reported
from nrisac.sensing.fit import minima
from nrisac.sensing.fit.fluctuating import FluctuatingFits
from nrisac.sensing.fit.least_squares import EchoFits
from nrisac.sensing.maps import peaks
from nrisac.sensing.maps.delay_doppler import matched_power, noncoherent_map, power_map
from nrisac.sensing.maps.peaks import Peaks
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.sensing.observation import Observation
from nrisac.sensing.receiver import Detections

# Removing an echo this weak changes the map by less than the noise, but for the rows around it.
_WEAK_POWER, _WEAK_ROWS_CELLS = 40, 2.5
_POINTS_AT_ONCE = 2**22
_FEW_ECHOES = (2, 3, 4)


@register(DETECTOR, "so", batched=True, cfar=True)
@register(DETECTOR, "go", batched=True, cfar=True)
@register(DETECTOR, "os", batched=True, cfar=True)
@register(DETECTOR, "ca", batched=True, cfar=True)
def cfar_detector(dwell: Observation, on_grid: bool) -> Detections:
    """Detections strongest first; with `on_grid`, on whole cells."""
    assert dwell.cfar
    search = _Search(dwell, dwell.cfar)
    found = search.with_cancellation() if dwell.cfar.settings.cancellation else search.once()
    return replace(found, echoes=reported(found.echoes, dwell.model.dwell, on_grid))


class _Search:
    def __init__(self, observation: Observation, cfar: Cfar) -> None:
        self._data, self._model, self._cfar = observation.data, observation.model, cfar
        self._dwell, self._most = self._model.dwell, cfar.settings.max_detections
        if not cfar.settings.cancellation:
            self._model = self._model.precise()
        self._power = self._map(self._data, self._model)
        if cfar.coherent and cfar.between_cells and cfar.settings.window == "none":
            observation.shared.setdefault("fine_power", self._power[:, *cfar.inside])

    def _map(self, data: Array, model: EchoModel, rows: Array | slice = slice(None)) -> Array:
        cfar = self._cfar
        raster = replace(cfar.raster, dopplers=cfar.raster.dopplers[rows])
        return (power_map if cfar.coherent else noncoherent_map)(data, model, raster, cfar.window)

    def _crossings(self, power: Array, every_cell: bool = False) -> Peaks:
        """The peaks that top their thresholds; on whole cells, all cells if asked."""
        cfar, (rows, columns), parts = self._cfar, self._cfar.inside, []
        gated = power[:, rows, columns]
        places = np.nonzero(gated) if every_cell else peaks.local_maxima(gated)
        read = peaks.interpolated if cfar.between_cells else peaks.on_raster
        for start in range(0, max(len(places[0]), 1), _POINTS_AT_ONCE):
            trial, row, column = (each[start : start + _POINTS_AT_ONCE] for each in places)
            tested = read(power, cfar.raster, trial, row + rows.start, column + columns.start)
            parts.append(vars(tested[tested.power > cfar.thresholds(power, tested)]).values())
        return Peaks(*map(np.concatenate, zip(*parts, strict=True)))

    def _detections(self, echoes: Echoes, unreported: Array, first: Peaks) -> Detections:
        """On whole cells, the false-alarm rate counts the cells that cross with no target there."""
        if self._cfar.between_cells:
            return Detections(echoes, unreported)
        return Detections(echoes, crossings=lambda right: self._without(echoes, right, first))

    def _without(self, echoes: Echoes, right: Array, first: Peaks) -> Array:
        cfar = self._cfar
        if cfar.settings.cancellation and len(trials := np.flatnonzero((right >= 0).any(axis=1))):
            fits = self._fits(right.shape[1])
            for place in right.T:
                own = trials[place[trials] >= 0]
                if len(own):
                    starts = (
                        each[own, place[own], None] for each in (echoes.delay, echoes.doppler)
                    )
                    fits.add(own, Echoes(*starts))
            first = self._crossings(self._map(fits.residual, self._model), every_cell=True)
        crossed = np.zeros(self._power.shape, bool)
        crossed[first.trial, first.row, first.column] = True
        return crossed[:, *cfar.inside]

    def _fits(self, capacity: int) -> EchoFits | FluctuatingFits:
        if self._cfar.settings.fluctuating or not self._cfar.coherent:
            return FluctuatingFits(self._data, self._model, capacity, self._cfar.coherent)
        return EchoFits(self._data, self._model, capacity)

    def once(self) -> Detections:
        """Every peak that crosses, each fitted by itself."""
        crossing, batch = self._crossings(self._power), len(self._data)
        if self._cfar.between_cells:
            crossing = peaks.without_sidelobes(crossing, self._dwell)
        starts = peaks.as_echoes(crossing, peaks.ranked(crossing, batch, self._most))
        echoes = Echoes(*np.full((2, batch, self._most), np.nan))
        for place in np.flatnonzero(np.isfinite(starts.delay).any(axis=0)):
            trials, fits = np.flatnonzero(np.isfinite(starts.delay[:, place])), self._fits(1)
            fits.add(
                trials,
                Echoes(starts.delay[trials, place, None], starts.doppler[trials, place, None]),
            )
            echoes.delay[trials, place] = fits.delay[trials, 0]
            echoes.doppler[trials, place] = fits.doppler[trials, 0]
        unreported = np.maximum(np.bincount(crossing.trial, minlength=batch) - self._most, 0)
        if not self._cfar.between_cells:
            crossing = self._crossings(self._power, every_cell=True)
        return self._detections(echoes, unreported, crossing)

    def with_cancellation(self) -> Detections:
        """The highest peaks that cross join the fit, and what it leaves is tested again."""
        cfar, batch = self._cfar, len(self._data)
        fits, trials, power = self._fits(self._most), np.arange(batch), self._power
        unreported, seen = np.zeros(batch, int), [np.empty((0, 2))] * batch
        first = crossing = self._crossings(power, every_cell=not cfar.between_cells)
        while True:
            crossing = self._new(crossing, trials, seen, fits.residual)
            counts = np.bincount(crossing.trial, minlength=len(trials))
            room = self._most - fits.count[trials]
            unreported[trials] = counts
            if not (going := (counts > 0) & (room > 0)).any():
                if isinstance(fits, EchoFits):
                    if len(crowded := np.flatnonzero(minima.crowded(fits, np.arange(batch)))):
                        # A crowd's misfit masks its own row, so its sidelobes were fitted instead.
                        leave_wrong_minima(fits, crowded)
                    minima.prune(fits)
                return self._detections(fits.echoes, unreported, first)
            # A window over symbols with gaps has grating lobes that the dwell itself has not.
            lobes = self._dwell.has_gaps and cfar.settings.window != "none"
            together = cfar.between_cells and isinstance(fits, EchoFits) and not lobes
            table = peaks.distinct(crossing, self._dwell, room if together else np.minimum(room, 1))
            starts, trials = peaks.as_echoes(crossing, table[going]), trials[going]
            for trial, *places in zip(trials, starts.delay, starts.doppler, strict=True):
                seen[trial] = np.vstack([seen[trial], np.transpose(places)])
            model = self._model.take(trials)
            if cfar.coherent and not cfar.between_cells:
                starts = _between_cells(fits.residual[trials], model, starts)
            fits.add(trials, starts)
            if isinstance(fits, EchoFits):
                minima.part_collapsed(fits, trials)
                few = trials[np.isin(fits.count[trials], _FEW_ECHOES)]
                if len(few) and self._dwell.worst_sidelobe[0] > HIGH_SIDELOBE:
                    # Left on wrong lobes, they would be propped up by ever more false echoes.
                    leave_wrong_minima(fits, few)
            rows = self._changed_rows(crossing, starts) if together else slice(None)
            power = power[going]
            power[:, rows] = self._map(fits.residual[trials], model, rows)
            crossing = self._crossings(power, every_cell=not cfar.between_cells)

    def _changed_rows(self, crossing: Peaks, starts: Echoes) -> Array | slice:
        dwell, dopplers = self._dwell, self._cfar.raster.dopplers
        sidelobe = max(dwell.highest_sidelobe, dwell.beyond_span)
        if sidelobe > 0.3 or crossing.power.max() > _WEAK_POWER or len(starts.doppler) > 1:
            return slice(None)
        apart = (dopplers[:, None] - starts.doppler[0] + dwell.slow_time_span) % (1 / dwell.period)
        reach = _WEAK_ROWS_CELLS * self._cfar.window.main_lobe_cells * dwell.doppler_cell
        return np.flatnonzero((np.abs(apart - dwell.slow_time_span) < reach).any(axis=1))

    def _new(self, crossing: Peaks, trials: Array, seen: list[Array], residual: Array) -> Peaks:
        """Without the peaks that only a window keeps alive.

        The fit is made without the window, so a peak of noise under one can outlive its fit. Within
        the main lobe of a detection, or on its grating lobes, a peak must therefore cross without
        the window too.
        """
        cfar, new = self._cfar, np.ones(len(crossing.trial), bool)
        if cfar.settings.window == "none" or not cfar.coherent:
            return crossing
        reach = np.array([1, np.inf if self._dwell.has_gaps else self._dwell.doppler_cell])
        reach *= cfar.window.main_lobe_cells
        for index, trial in enumerate(trials[crossing.trial]):
            place = crossing.delay[index], crossing.doppler[index]
            if (np.abs(seen[trial] - place) <= reach).all(axis=1).any():
                own = residual[trial, None]
                level = matched_power(own, self._model.take(trial[None]), *place)
                new[index] = level > cfar.factor * np.mean(np.abs(own) ** 2)
        return crossing[new]


def _between_cells(data: Array, model: EchoModel, cells: Echoes) -> Echoes:
    """The fine map's top within a delay cell of each; on whole cells a sidelobe can win."""
    raster = model.dwell.fine_cells
    power = power_map(data, model, raster)
    power *= (np.abs(raster.delays - cells.delay) <= 1)[:, None]
    top = peaks.on_raster(power, raster, *peaks.highest(power))
    return Echoes(top.delay[:, None], top.doppler[:, None])
