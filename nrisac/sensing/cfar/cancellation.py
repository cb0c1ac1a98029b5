"""Detection by successive cancellation: the peaks that cross join the fit, and the rest is tested.

In the end each echo must cross a threshold that comes from the residual, in its own row and beam.
So other targets stay out of the noise estimate, and interference counts only where it is.
"""

from dataclasses import replace

import numpy as np

from nrisac.arrays import Array, some_trials
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.cfar.scan import MARGIN, Scan, crossings, scans_of
from nrisac.sensing.detections import Detections
from nrisac.sensing.fit import pursuit
from nrisac.sensing.fit.fluctuating import FluctuatingFits
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.maps.beams import fine_maps
from nrisac.sensing.maps.peaks import Peaks, distinct
from nrisac.sensing.model.echo_model import DELAY, DOPPLER, EchoModel

# Under this share of the highest amplitude, a peak waits until that one has been removed.
_LEAST_SHARE = 0.05
# Removing an echo this weak changes the map by less than the noise, but for the rows around it.
_WEAK_POWER, _WEAK_ROWS_CELLS, _ORDINARY_SIDELOBE = 40, 2.5, 0.3
# A fit's power is at least this share of its peak's in the map.
_SLACK = 0.9
# A peak this near to an earlier start, with this share of its power, has been tried in vain.
_SAME_CELLS, _SAME_SHARE = 0.5, 0.5
# An echo among others has few places to choose from, so it need add only this of a threshold.
_SHARE_BESIDE_OTHERS = 0.5
_SPARE_ROUNDS, _MOST_RECONSIDERED = 6, 3
# A list that is filtered afterwards takes up to so many peaks beyond those fitted.
_MOST_LEFTOVER = 4096


def new_fits(data: Array, model: EchoModel, cfar: Cfar) -> Fits | FluctuatingFits:
    if cfar.settings.fluctuating or not cfar.coherent:
        return FluctuatingFits(data, model, cfar.coherent)
    return Fits(data, model)


class Cancellation:
    """The search in dwells [B, P, L, M], with a test for each of the model's looks."""

    def __init__(self, data: Array, model: EchoModel, cfars: tuple[Cfar, ...]) -> None:
        self._cfars, self._cfar, self._most = cfars, cfars[0], cfars[0].settings.max_detections
        self.fits = new_fits(data, model, self._cfar)
        self._windowed = self._cfar.settings.window != "none"
        # The places at which echoes were last tested, and the noise in their training cells.
        self._tested = np.full((len(data), self._most, 4), np.nan)
        self._floors = np.zeros((len(data), self._most))
        self._unreported, self._highest_left = np.zeros(len(data), int), np.zeros(len(data))
        # Each trial's last peaks, and whether they cross without having been fitted.
        self._leftover: dict[int, tuple[Peaks, Array]] = {}

    def run(self, scans: list[Scan]) -> Detections:
        """From the data's own `scans`. Where interference has a direction, it is then nulled."""
        fits = self.fits
        self._search(np.arange(len(fits.data)), scans)
        if len(trials := fits.whiten()):
            self._search(trials, self._scans(trials))
        if isinstance(fits, Fits):
            self._reconsider(fits)
        nearest = self._nearest(fits.places, self._tested[:, : max(fits.places.shape[1], 1)])
        floors, noise = np.take_along_axis(self._floors, nearest, 1), fits.noise[:, None]
        # A few training cells tell the floor less well than the whole dwell, unless it differs.
        found = Detections.of(fits, np.where(floors > 2 * noise, floors, noise))
        return replace(found, unreported=self._unreported)

    def leftover(self) -> Detections:
        """The residual's peaks: those that the fit had no room for, and those that nearly cross."""
        fits, panel = self.fits, self.fits.model.view.panel
        peaks = Peaks.joined(own for own, _ in self._leftover.values())
        table = peaks.ranked(len(fits.data), _MOST_LEFTOVER)
        crosses = np.concatenate([*(own for _, own in self._leftover.values()), [False]])[table]
        power = np.where(table < 0, np.nan, peaks.powers_in(table))
        energy = fits.model.looks[0].power[0].sum() * panel.num_places
        return replace(
            Detections.at(peaks.places_in(table)),
            snr=power * panel.polarisations / fits.noise[:, None],
            level=np.where(crosses, power / energy, np.nan),
        )

    def _nearest(self, places: Array, tested: Array) -> Array:
        """[n, K] the column of `tested`, NaN for none, that lies nearest to each place."""
        apart = self.fits.model.cells_apart(places[:, :, None], tested[:, None]).max(axis=3)
        return np.asarray(np.nan_to_num(apart, nan=np.inf).argmin(axis=2))

    def _search(self, trials: Array, scans: list[Scan]) -> None:
        fits, tried = self.fits, np.full((len(trials), 0, 5), np.nan)
        for rounds_left in range(self._most + _SPARE_ROUNDS, -1, -1):
            found = self._untried(crossings(scans), tried)
            waiting = np.bincount(found.trial, minlength=len(trials))
            # A fit that has only taken a few steps leaves peaks, so it is tested once it is done.
            fits.refine(trials[(waiting == 0) & ~fits.settled[trials]])
            self._prune(trials, scans, tried, waiting > 0)
            room = (self._most - fits.count[trials]) * (rounds_left > 0)
            masked = self._note(trials, scans, waiting * (room == 0))
            if not len(rows := np.flatnonzero((waiting > 0) & (room > 0))):
                return
            found = Peaks.joined([found, self._untried(masked, tried)])
            table = distinct(found, fits.model, self._at_once(room), _LEAST_SHARE)[rows]
            starts, power, trials = found.places_in(table), found.powers_in(table), trials[rows]
            tried = np.hstack([tried[rows], np.dstack([starts, power])])
            scans = [scan.take(rows) for scan in scans]
            if self._cfar.coherent and not self._cfar.between_cells:
                starts = self._between_cells(trials, starts)
            pursuit.extend(fits, trials, starts, pursuit.INTERIM_STEPS)
            scans = self._rescanned(scans, trials, starts, power)

    def _reconsider(self, fits: Fits) -> None:
        """Try to escape a wrong minimum, with one echo more or with fewer.

        Its misfit fills the training cells, so no peak need cross in it. An echo is worth a
        threshold's energy.
        """
        trials = np.arange(len(fits.data))
        for _ in range(_MOST_RECONSIDERED):
            # What a full list leaves is further echoes, and no sign of a wrong fit.
            trials = trials[fits.count[trials] < self._most]
            worth = self._cfar.level * fits.model.view.panel.polarisations * fits.noise
            misfit = trials[pursuit.leaves_a_peak(fits, trials, self._highest_left[trials])]
            before = fits.cost + worth * fits.count
            pursuit.lengthen(fits, misfit)
            pursuit.shorten(fits, trials, worth[trials])
            changed = fits.cost + worth * fits.count < before - fits.noise
            if not len(trials := np.union1d(misfit, np.flatnonzero(changed))):
                return
            self._search(trials, self._scans(trials))
            trials = trials[(fits.cost + worth * (fits.count + 1) < before)[trials]]

    def _scans(self, trials: Array) -> list[Scan]:
        residual = some_trials(self.fits.residual, trials)
        return scans_of(residual, self.fits.model.take(trials), self._cfars)

    def _at_once(self, room: Array) -> Array:
        # A window over symbols with gaps has grating lobes that the dwell itself has not.
        lobes = self._windowed and self._cfar.dwell.has_gaps
        together = self._cfar.between_cells and isinstance(self.fits, Fits) and not lobes
        return room if together else np.minimum(room, 1)

    def _untried(self, found: Peaks, tried: Array) -> Peaks:
        earlier = tried[found.trial]
        apart = self.fits.model.cells_apart(found.places[:, None], earlier[..., :4]).max(axis=2)
        same = (apart < _SAME_CELLS) & (found.power[:, None] > _SAME_SHARE * earlier[..., 4])
        return found[~same.any(axis=1)]

    def _note(self, trials: Array, scans: list[Scan], unreported: Array) -> Peaks:
        """Keep the scans' peaks for `leftover`.

        Returns the highest peak beside close echoes, if it does not cross, as its sidelobes may.
        """
        peaks, highest = Peaks.joined(scan.peaks for scan in scans), np.zeros(len(trials))
        crosses = np.concatenate([scan.crosses for scan in scans])
        np.maximum.at(highest, peaks.trial, peaks.power)
        self._unreported[trials], self._highest_left[trials] = unreported, highest
        for row, trial in enumerate(trials.tolist() if self._cfar.settings.multipath_db else ()):
            own = (peaks.trial == row) & (peaks.power > self._cfar.lowest_crossing)
            numbered = replace(peaks[own], trial=np.full(own.sum(), trial))
            self._leftover[trial] = numbered, crosses[own] & (unreported[row] > 0)
        misfit = isinstance(self.fits, Fits) and pursuit.leaves_a_peak(self.fits, trials, highest)
        return peaks[~crosses & (peaks.power == np.where(misfit, highest, np.inf)[peaks.trial])]

    def _thresholds(self, trials: Array, scans: list[Scan], masked: Array) -> Array:
        """[n, K] at each echo, from the residual. `masked` trials still hold unfitted targets."""
        fits, thresholds = self.fits, np.zeros(self.fits.used[trials].shape)
        looks, self._tested[trials] = np.zeros(thresholds.shape, int), np.nan
        if isinstance(fits, Fits):
            looks = fits.powers[trials, :, : len(scans)].argmax(axis=2)
        for look, scan in enumerate(scans):
            rows, columns = np.nonzero(fits.used[trials] & (looks == look))
            gate = np.array([scan.cfar.gate.delays[[0, -1]], scan.cfar.gate.dopplers[[0, -1]]])
            places = fits.places[trials[rows], columns]
            places[:, :2] = np.clip(places[:, :2], *gate.T)
            points = replace(
                scan.map.nearest(rows, places), power=fits.power[trials[rows], columns]
            )
            plain = scan.thresholds(points)
            self._tested[trials[rows], columns] = places
            self._floors[trials[rows], columns] = plain / scan.cfar.level
            thresholds[rows, columns] = np.where(
                masked[rows], scan.unmasked_thresholds(points), plain
            )
        return thresholds

    def _prune(self, trials: Array, scans: list[Scan], tried: Array, masked: Array) -> None:
        """Drop the echoes that were only a sidelobe or a misfit of the others."""
        fits = self.fits
        if not fits.count[trials].any():
            return
        thresholds = self._thresholds(trials, scans, masked)
        if isinstance(fits, FluctuatingFits):
            return
        tested = np.where(fits.used[..., None], fits.places, np.nan)[trials]
        # A weak peak has passed the plain test. Testing it again would lower the false alarms.
        apart = fits.model.cells_apart(tested[:, :, None], tried[:, None, :, :4])
        beside, start_power = np.delete(apart, DOPPLER, 3).max(axis=3) < 1, tried[:, None, :, 4]
        weak_start = beside & (start_power < MARGIN * self._cfar.level)
        passed = np.where(weak_start, _SLACK * start_power, np.inf).min(axis=2, initial=np.inf)
        thresholds, doubts = np.minimum(thresholds, passed), np.ones(len(trials), bool)
        while True:
            # Echoes have moved and changed their columns, so each takes the nearest threshold.
            nearest = self._nearest(fits.places[trials], tested)
            least = np.take_along_axis(thresholds, nearest, 1) * self._answerable(trials)
            weak = fits.used[trials] & (fits.power[trials] < least)
            needed = _SHARE_BESIDE_OTHERS * least * fits.model.view.panel.polarisations
            spare = fits.used[trials] & (fits.contribution[trials] < needed)
            spare &= fits.inflation[trials] > pursuit.COUPLED
            spare[~doubts | weak.any(axis=1)] = False
            if not (weak | spare).any():
                return
            rows = np.flatnonzero(weak.any(axis=1))
            fits.remove(trials[rows], pursuit.weakest_of_neighbours(fits, trials[rows], weak[rows]))
            fits.refine(trials[rows[masked[rows]]], pursuit.INTERIM_STEPS)
            fits.refine(trials[rows[~masked[rows]]])
            # That its neighbours can take an echo's place is a linear estimate, so it is tried.
            rows = np.flatnonzero(spare.any(axis=1) & ~masked)
            doubts &= ~masked
            column = np.where(spare, fits.contribution[trials], np.inf)[rows].argmin(axis=1)
            with fits.kept_if_cost_rises_less(trials[rows], needed[rows, column]) as kept:
                fits.remove(trials[rows], np.arange(fits.places.shape[1]) == column[:, None])
                fits.refine(trials[rows])
            doubts[rows[~kept]] = False

    def _answerable(self, trials: Array) -> Array | bool:
        """[n, K] whether an echo must cross without the window too, as it is fitted without.

        Under a window, a peak of noise can outlive its fit. So that holds within the main lobe of
        another echo, and on its grating lobes.
        """
        if not self._windowed:
            return True
        fits, cfar = self.fits, self._cfar
        places, reach = fits.places[trials], cfar.window.main_lobe_cells
        apart = fits.model.cells_apart(places[:, :, None], places[:, None])
        near = (apart[..., DELAY] <= reach) & ((apart[..., DOPPLER] <= reach) | cfar.dwell.has_gaps)
        return (near & fits.used[trials, None]).sum(axis=2) > 1

    def _between_cells(self, trials: Array, cells: Array) -> Array:
        """The fine map's top within a delay cell of each; on whole cells a sidelobe can win."""
        tops = []
        for look in fine_maps(self.fits.residual[trials], self.fits.model.take(trials)):
            near = np.abs(look.raster.delays - cells[..., DELAY]) <= 1
            tops.append(replace(look, power=look.power * near[:, None, None]).highest())
        found = Peaks.joined(tops)
        return found.places_in(found.ranked(len(trials), 1))

    def _rescanned(
        self, scans: list[Scan], trials: Array, starts: Array, power: Array
    ) -> list[Scan]:
        """Weak echoes change only their own rows, which saves making the rest again."""
        cfar, dwell, span = self._cfar, self._cfar.dwell, self._cfar.dwell.slow_time_span
        alone = len(scans) == len(trials) == 1 and self._at_once(np.array(2)) > 1
        spreads = dwell.beyond_span or dwell.highest_sidelobe > _ORDINARY_SIDELOBE
        if not alone or spreads or power.max() > _WEAK_POWER:
            return self._scans(trials)
        apart = (cfar.raster.dopplers[:, None] - starts[0, :, DOPPLER] + span) % (2 * span) - span
        reach = _WEAK_ROWS_CELLS * cfar.window.main_lobe_cells * dwell.doppler_cell
        rows, updated = (
            np.flatnonzero((np.abs(apart) < reach).any(axis=1)),
            scans[0].map.power.copy(),
        )
        residual, model = some_trials(self.fits.residual, trials), self.fits.model.take(trials)
        updated[:, :, rows] = Scan.of(residual, model, cfar, 0, rows).map.power
        return [Scan(replace(scans[0].map, power=updated), cfar)]
