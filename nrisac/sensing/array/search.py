"""Detection and estimation in a cube: the peaks that cross join the fit, and the rest is tested."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nrisac.arrays import Array, from_db
from nrisac.scene.view import View
from nrisac.sensing.array.cube import CubeModel
from nrisac.sensing.array.fit import CubeFit, cells_of
from nrisac.sensing.array.scanning import Candidates, beam_powers, scan
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.estimators import HIGH_SIDELOBE
from nrisac.sensing.theory.ambiguity import LONGEST_USEFUL_PERIOD

_MOST_COMPARED, _MOST_TESTED, _SPARE_ROUNDS = 128, 2048, 6
# Amplitudes over a higher peak's. Under the first, a peak waits until that one has been removed.
_LEAST_SHARE, _ORDINARY_SIDELOBE, _NEARLY_AS_HIGH = 0.05, 0.25, 0.5
# Removing an echo this weak changes the rest of the map by less than the noise.
_WEAK_POWER = 30
_CLOSE_CELLS = 1.5
# A point's fit settles within these steps, and one to a diffuse cluster only wanders on.
_STEPS_IN_MULTIPATH = 6
# Multipath: how near in angle it is to its echo, and in delay and Doppler to its twin, in cells.
_ALIGNED_CELLS, _TWIN_CELLS = 0.4, (0.75, 2.0)
# A twin's least power: over the lowest detection's, and over the peak's, above a beam's sidelobes.
_LEAST_TWIN, _TWIN_SHARE = 0.75, 0.1


class CubeSearch:
    """`data` is a cleaned cube, and `cfars` has one test for each of the model's looks."""

    def __init__(self, data: Array, model: CubeModel, view: View, cfars: Sequence[Cfar]) -> None:
        self._model, self._view, self._cfars = model, view, cfars
        self._settings, dwell = cfars[0].settings, model.dwell
        fastest = dwell.max_doppler + dwell.doppler_cell / 2
        limits = np.array([[-0.5, -fastest], [dwell.max_delay + 0.5, fastest]])
        self._fit = CubeFit.empty(data, model, view.panel, limits)
        if self._settings.multipath_db:
            self._fit = replace(self._fit, most_steps=_STEPS_IN_MULTIPATH)
        self._cells = cells_of(model, view.panel)
        # The cells over which the first alias in Doppler smears.
        self._alias_walk = np.ptp(dwell.walk(np.array(1 / dwell.period), dwell.centred_times))
        self._left = self._scan(self._fit)

    def _scan(self, fit: CubeFit) -> Candidates:
        """The peaks of what the fit leaves, the highest first."""
        residual, steering = fit.residual(), self._view.panel.steering(self._view.sines)
        found = [
            vars(
                scan(
                    beam_powers(self._model.port_maps(residual, look, cfar.raster), steering),
                    cfar,
                    self._view,
                )
            ).values()
            for look, cfar in zip(self._model.looks, self._cfars, strict=True)
        ]
        every = Candidates(*map(np.concatenate, zip(*found, strict=True)))
        return every[np.argsort(-every.power)]

    def any_detection(self) -> bool:
        return bool(self._left.crossing.any())

    def detect(self) -> tuple[CubeFit, int]:
        """The detections, and the number of peaks for which there was no room."""
        most, in_vain = self._settings.max_detections, np.zeros((0, 4))
        for _ in range(most + _SPARE_ROUNDS):
            fit, crossing = self._fit, self._no_multipath(self._left, self._fit)
            crossing = crossing[crossing.crossing]
            tried = self._apart(crossing.places, in_vain).max(axis=2).min(axis=1, initial=1) < 0.5
            crossing = crossing[~tried]
            if not len(crossing) or len(fit) >= most:
                return fit, len(crossing)
            starts = self._distinct(crossing, _LEAST_SHARE)[: most - len(fit)]
            self._fit = self._pruned(self._joined(fit, starts.places), starts.power[0])
            if len(self._fit) <= len(fit):
                in_vain = np.vstack([in_vain, starts.places[:1]])
            self._left = self._left_by(self._fit, starts)
        return self._fit, 0

    def _left_by(self, fit: CubeFit, starts: Candidates) -> Candidates:
        """Weak echoes take only their own peaks out of the map, which saves making it again."""
        dwell = self._model.dwell
        if (
            starts.power[0] > _WEAK_POWER
            or dwell.highest_sidelobe > _ORDINARY_SIDELOBE
            or len(self._cfars) > 1
        ):
            return self._scan(fit)
        apart = self._apart(self._left.places, starts.places)
        fitted = apart.max(axis=2).min(axis=1) < 1
        # An echo can lift, or hide in its training cells, the peaks of its own row and beam.
        reach = [self._cfars[0].offsets[:, 0].max() + 2, 2.5, 2.5, 2.5]
        near = self._left[((apart < reach).all(axis=2).sum(axis=1) > 0) & ~fitted]
        near = near[near.power > self._cfars[0].lowest_crossing]
        return self._scan(fit) if len(self._no_multipath(near, fit)) else self._left[~fitted]

    def estimate(self, count: int) -> CubeFit:
        """After `detect`: the `count` echoes that explain the most."""
        fit, left = self._fit, self._left
        while len(fit) < count:
            left = left if len(left) else self._scan(fit)
            pool = self._no_multipath(left, fit)
            starts = self._distinct(pool if len(pool) else left, _NEARLY_AS_HIGH)[
                : count - len(fit)
            ]
            fit, left = self._joined(fit, starts.places), left[:0]
        # A peak can be higher than a detection and yet not cross, beside a neighbour.
        rival = self._no_multipath(left, fit)[:1]
        if len(rival) and rival.power[0] > np.sort(fit.needed)[-count]:
            fit = self._joined(fit, rival.places)
        while len(fit) > count:
            fit = fit.without(int(fit.needed.argmin()))
        return fit

    def _joined(self, fit: CubeFit, starts: Array) -> CubeFit:
        """A new echo is tried on the Doppler lobes that the map can hardly tell from its own."""
        fit, dwell = fit.with_echoes(starts), self._model.dwell
        alias, walk = 1 / dwell.period, self._alias_walk
        sidelobe, offset = dwell.worst_sidelobe
        hops = [alias] * bool(alias < 0.5 and walk < 1.5) + [offset] * (sidelobe > HIGH_SIDELOBE)
        for index in range(len(fit) - len(starts), len(fit)):
            for hop in (*hops, *np.negative(hops)):
                places = fit.places.copy()
                places[index, 1] += hop
                if abs(places[index, 1]) <= fit.limits[1, 1]:
                    fit = min(fit, fit.restarted(places), key=lambda each: each.cost)
        return fit

    def _pruned(self, fit: CubeFit, highest_start: float) -> CubeFit:
        """Without the echoes that were only a sidelobe, or a misfit, of the others.

        A start that a strong echo lifted can end on a peak of the noise, so it must still cross.
        """
        cfar = self._cfars[0]
        strong = highest_start > 2 * cfar.factor * fit.noise
        least = cfar.factor if strong else _NEARLY_AS_HIGH * cfar.lowest_crossing
        while len(fit):
            if (needed := fit.needed).min() < least * fit.noise:
                fit = fit.without(int(needed.argmin()))
                continue
            # An echo's neighbours may take its place, once they are free to move.
            crowded = (self._apart(fit.places, fit.places).max(axis=2) < _CLOSE_CELLS).sum(1) > 1
            if not crowded.any():
                break
            fewer = fit.without(int(np.where(crowded, needed, np.inf).argmin()))
            if fewer.cost - fit.cost > cfar.factor * cfar.polarisations * fit.noise:
                break
            fit = fewer
        return fit

    def _apart(self, first: Array, second: Array) -> Array:
        """[n, m, 4] in cells, to the nearest alias in Doppler and the nearest grating lobe."""
        gap, span = first[:, None] - second, self._model.dwell.slow_time_span
        gap[..., 1] = (gap[..., 1] + span) % (2 * span) - span
        angles = self._view.cells_apart(first[:, None, 2:], second[:, 2:])
        return np.concatenate([np.abs(gap[..., :2]) / self._cells[:2], angles], axis=2)

    def _sidelobes(self, places: Array, causes: Array) -> Array:
        """[n, m] more than the amplitude that a peak at each of `causes` has at these places."""
        dwell, apart = self._model.dwell, self._apart(places, causes)[..., :2]
        aliases = np.rint(np.abs(places[:, None, 1] - causes[:, 1]) * dwell.period)
        if dwell.period > LONGEST_USEFUL_PERIOD:
            apart -= (aliases * self._alias_walk / 2)[..., None]
        else:
            # The shift within a symbol can move an alias to any delay.
            apart[(aliases > 0) & (apart[..., 1] < 2.5)] = 0
        # This lies above a sinc's sidelobes, and covers its main lobe.
        envelope = (0.6 / np.maximum(apart - 0.5, 0.6)).prod(axis=2)
        high = dwell.highest_sidelobe > _ORDINARY_SIDELOBE
        return np.maximum(envelope, 1.3 * dwell.highest_sidelobe * high)

    def _distinct(self, found: Candidates, least_share: float) -> Candidates:
        """The highest peak, and those that no higher one can have caused."""
        found = found[:_MOST_COMPARED]
        shares = np.sqrt(found.power[:, None] / found.power)
        envelope = np.maximum(self._sidelobes(found.places, found.places), least_share)
        caused = np.tril(shares <= envelope, -1) | self._multipath(found, found.places, found.power)
        return found[caused.sum(axis=1) == 0]

    def _no_multipath(self, found: Candidates, fit: CubeFit) -> Candidates:
        """Multipath stays in the cube, so its sidelobes are left out with it."""
        found = found[:_MOST_TESTED] if self._settings.multipath_db else found
        multipath = self._multipath(found, fit.places, fit.needed).sum(axis=1) > 0
        causes, rest = found[multipath][:_MOST_COMPARED], found[~multipath]
        reach = self._sidelobes(rest.places, causes.places) ** 2 * causes.power
        return rest[rest.power > reach.max(axis=1, initial=0)] if len(causes) else found

    def _multipath(self, found: Candidates, places: Array, power: Array) -> Array:
        """[n, K] whether a peak is taken for the multipath of one of these echoes.

        Such a peak lies behind the echo. It came back along the line of sight, and is far weaker.
        Or it went out along it: then the reverse path has left a twin in the echo's direction, at
        the same range and velocity.
        """
        taken = np.zeros((len(found), len(places)), bool)
        if not (below_db := self._settings.multipath_db):
            return taken
        heard = self._left[self._left.power > _LEAST_TWIN * self._cfars[0].lowest_crossing]
        for echo, (place, level) in enumerate(zip(places, power, strict=True)):
            off = self._view.cells_apart(found.places[:, 2:], place[2:]).max(axis=1)
            aligned = self._view.cells_apart(heard.places[:, 2:], place[2:]) < _ALIGNED_CELLS
            twins = heard[aligned[:, 0] & aligned[:, 1]][:_MOST_COMPARED]
            alike = twins.power > _TWIN_SHARE * found.power[:, None]
            for axis, cells in enumerate(_TWIN_CELLS):
                gaps = np.abs(found.places[:, None, axis] - twins.places[:, axis])
                alike &= gaps < cells * self._cells[axis]
            weak = found.power * from_db(below_db) < level
            twinned = alike.any(axis=1) & (found.power < level) & (weak | (off > 1))
            behind = found.places[:, 0] > place[0] - 1
            taken[:, echo] = behind & ((weak & (off < _ALIGNED_CELLS)) | twinned)
        return taken
