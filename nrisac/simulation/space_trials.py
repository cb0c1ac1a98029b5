"""Sensing errors of a scene in space, in both arms, trial by trial."""

import numpy as np

from nrisac.arrays import Array, energy_per_trial, squared, to_db
from nrisac.scene.locating import direction_of
from nrisac.sensing.array.fit import CubeFit, least_covariances
from nrisac.sensing.array.search import CubeSearch
from nrisac.setup.point import SENSING, Setup
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.setup.space import Space
from nrisac.simulation.disturbance import Residual, disturbance_tally
from nrisac.simulation.radar import pictures
from nrisac.simulation.radar.scores import target_prefixes
from nrisac.simulation.space_scores import Report, Sighting, space_scores
from nrisac.simulation.space_station import SpaceStation
from nrisac.simulation.streams import Streams
from nrisac.simulation.tally import ROUNDING_OVER_NOISE, Ratio, Tally, link_tally
from nrisac.simulation.transmitter import Transmitter


def space_tally(
    point: Setup, sensing: SensingSetup, space: Space, transmitter: Transmitter, streams: Streams
) -> Tally:
    tally, truths = Tally(), []
    reports: dict[str, list[Report]] = {arm: [] for arm in point.arms}
    for number in range(streams.trials):
        station = SpaceStation(point, sensing, space, transmitter, streams, number)
        trial = _Trial(point, sensing, space, transmitter, station)
        truths.append(trial.truth)
        for arm in point.arms[::-1]:
            same = arm == "joint" and trial.arms_alike
            reports[arm].append(reports["alone"][-1] if same else trial.report(arm))
        tally += trial.harm + trial.bounds()
        if pictures.is_drawn(streams.chunk, number):
            arrays = pictures.plan(
                streams.chunk, number, trial.truth, reports["joint"][-1].detected
            )
            if not streams.chunk + number:
                arrays |= pictures.maps(space, station.model, trial.received("joint"), trial.truth)
            tally += Tally(arrays=arrays)
    return tally + space_scores(truths, reports, sensing, space)


class _Trial:
    """Each arm's cleaned cubes, of the targets and of all else, and the radar's reports."""

    def __init__(
        self,
        point: Setup,
        sensing: SensingSetup,
        space: Space,
        transmitter: Transmitter,
        station: SpaceStation,
    ) -> None:
        self._point, self._sensing, self._space, self._station = point, sensing, space, station
        scene, model = station.scene, station.model
        self.truth = Sighting(
            scene.ranges_m / sensing.units.metres,
            scene.velocities_mps / sensing.units.mps,
            scene.directions,
            scene.positions_m,
        )
        self._noise = model.clean(station.noise(model.shape).astype(model.dtype, copy=False))
        self._cubes: dict[str, list[Array]] = {}
        self.harm = self._hear(transmitter)
        self.arms_alike = False
        if point.paired:
            gaps = (
                _energy(joint - alone)
                for joint, alone in zip(self._cubes["joint"], self._cubes["alone"], strict=True)
            )
            self.arms_alike = sum(gaps) < ROUNDING_OVER_NOISE * self._noise.size

    def _hear(self, transmitter: Transmitter) -> Tally:
        """Fills the cubes, and measures the leakage and all that departs from ideal echoes."""
        point, station, model = self._point, self._station, self._station.model
        groups, last = (station.scene.targets, station.scene.background), point.arms[-1]
        wanted, leaked = np.zeros((2, 1))
        if not point.paired:
            self._cubes[last] = [
                station.echoes(taps, transmitter.ports("joint"), model.condensed) for taps in groups
            ]
        else:
            self._cubes, total = {"joint": [], "alone": []}, None
            for taps in groups:
                alone = station.echoes(taps, transmitter.ports("chirp"))
                added = station.echoes(
                    taps, transmitter.ports("joint" if transmitter.distorts else "data")
                )
                if transmitter.distorts:
                    added -= alone
                wanted += _energy(alone) * (total is None)
                self._cubes["alone"].append(alone := model.condensed(alone))
                self._cubes["joint"].append(alone + model.condensed(added))
                total = added if total is None else np.add(total, added, out=total)
            leaked += _energy(added if total is None else total)
        ideal = None
        if transmitter.distorts or point.scenario.impairments.phase_noise_linewidth_hz:
            ideal = station.echoes(
                [*groups[0], *groups[1]], transmitter.linear_ports("chirp"), model.condensed, True
            )
        elements = self._noise.size * (
            1 - self._sensing.dwell.remove_zero_doppler * len(model.looks) / model.shape[0]
        )
        levels, gain = {}, 1.0 + 0j
        for arm in point.arms:
            energy = 0.0
            if ideal is not None or arm != last:
                heard, own = (
                    np.add(*self._cubes[arm]),
                    np.add(*self._cubes[last]) if ideal is None else ideal,
                )
                if transmitter.distorts:
                    gain = (
                        complex(np.vecdot(own, heard).sum(dtype=complex)) / (_energy(own) + 1e-30)
                        or 1
                    )
                energy = _energy(model.clean(heard - gain * own))
            levels[arm] = Residual(np.array([energy]), abs(gain) ** 2).over_noise(elements)
        for cubes in self._cubes.values():
            for cube in cubes:
                model.clean(cube)
        snr = wanted / (len(self._noise) * station.sent.size * abs(gain) ** 2)
        leakage = (leaked, wanted) if point.paired and groups[0] else None
        return link_tally(SENSING, {}, [], leakage) + disturbance_tally(SENSING, levels, snr)

    def received(self, arm: str, targets: bool = True) -> Array:
        own, rest = self._cubes[arm]
        return rest + self._noise + own if targets else rest + self._noise

    def report(self, arm: str) -> Report:
        space, count = self._space, len(self.truth.delay)

        def search(targets: bool) -> CubeSearch:
            return CubeSearch(
                self.received(arm, targets), self._station.model, space.view, space.cfars
            )

        detected, unreported = (whole := search(True)).detect()
        estimated = whole.estimate(count) if count else detected
        haunted = (
            search(False).any_detection() if count and space.has_angles else bool(len(detected))
        )
        seen = self._located(detected)
        return Report(
            seen, seen if estimated is detected else self._located(estimated), unreported, haunted
        )

    def _located(self, fit: CubeFit) -> Sighting:
        site, view = self._space.site, self._space.view
        ranges_m, expected_m2 = (
            fit.places[:, 0] * self._sensing.units.metres,
            self._space.cfars[0].settings.expected_rcs_m2,
        )
        levels = squared(fit.gains).mean(axis=2).max(axis=0) / self._sensing.boost
        directions = np.reshape(
            [
                direction_of(
                    site,
                    view,
                    range_m,
                    place[2:],
                    snr,
                    expected_m2 and level / self._station.scene.scale / expected_m2,
                )
                for range_m, place, snr, level in zip(
                    ranges_m, fit.places, fit.needed / fit.noise, levels, strict=True
                )
            ],
            (-1, 3),
        )
        return Sighting(
            fit.places[:, 0], fit.places[:, 1], directions, site.position_m(ranges_m, directions)
        )

    def bounds(self) -> Tally:
        """Cramer-Rao bounds, the first target's level, and the errors of synchronisation."""
        station, view, truth, dwell = (
            self._station,
            self._space.view,
            self.truth,
            self._sensing.dwell,
        )
        values = {}
        if self._space.site.baseline_m:
            values["timing_squared"], values["frequency_squared"] = station.sync_error**2
        if count := len(truth.delay):
            places = np.column_stack(
                [truth.delay, truth.doppler, view.panel.sines(truth.direction)]
            )
            gains = np.sqrt(self._sensing.boost) * station.scene.amplitudes.swapaxes(0, 1)
            covariances = least_covariances(station.model, view.panel, places, gains)
            own = np.diagonal(covariances, axis1=1, axis2=2)[:, :2] + station.sync_variances
            variances = np.hstack(
                [own, view.angle_variances(truth.direction, covariances[:, 2:, 2:])]
            )
            # No estimator errs by more than its gate, as the bound of a target in a null does.
            variances = np.minimum(
                np.abs(variances), np.square([dwell.max_delay + 1, 2 * dwell.max_doppler, 180, 180])
            )
            for axis, name in enumerate(("delay", "doppler", "azimuth", "elevation")):
                values[f"{name}_bound"] = variances[:, axis].mean()
                values |= {
                    f"{prefix}{name}_bound": each
                    for prefix, each in zip(target_prefixes(count), variances[:, axis], strict=True)
                }
            values["snr_db"] = to_db(station.scene.snrs[0] * self._sensing.boost)
        return Tally(
            0,
            {
                f"{SENSING}/scene/{name}": Ratio.of(np.array([value]))
                for name, value in values.items()
            },
        )


def _energy(cube: Array) -> float:
    return float(energy_per_trial(cube).sum())
