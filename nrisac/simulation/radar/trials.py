"""The radar's trials in both arms: the band as received, through detector and estimator."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from nrisac.arrays import TINY, Array, energy_per_trial, squared
from nrisac.sensing import receiver
from nrisac.sensing.detections import Detections
from nrisac.sensing.maps.adaptive import interference_in_beams
from nrisac.sensing.model.echo_model import SINES
from nrisac.sensing.observation import Observation
from nrisac.setup.point import SENSING, Setup
from nrisac.setup.radar.radar import Radar
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.disturbance import Disturbance
from nrisac.simulation.radar import pictures, scores
from nrisac.simulation.radar.bounds import bounds_tally, target_covariances
from nrisac.simulation.radar.exposure import exposure_tally
from nrisac.simulation.radar.knowledge import CONTENT, Knowledge
from nrisac.simulation.radar.station import Station
from nrisac.simulation.streams import Streams
from nrisac.simulation.tally import ROUNDING_OVER_NOISE, Tally
from nrisac.simulation.transmitter import Transmitter

Formed = TypeVar("Formed")


class RadarTrials:
    """One chunk of one point."""

    def __init__(
        self,
        point: Setup,
        sensing: SensingSetup,
        transmitter: Transmitter,
        station: Station,
        streams: Streams,
    ) -> None:
        self._point, self._sensing, self._transmitter = point, sensing, transmitter
        self._station, self._streams = station, streams
        self._knowledge = Knowledge(point, sensing, transmitter)
        self._empty: dict[tuple[Radar, str], Observation] = {}
        self._detections: dict[tuple[str, bool], Detections] = {}
        self._alike, self._exposed = False, Tally()
        self.dwells: dict[str, Observation] = {}
        self.disturbance = Disturbance({}, np.zeros(1))
        assert station.scene
        self.scene, self.sync_variances = station.scene, station.sync_variances
        self.world = station.air.world

    @property
    def lighting(self) -> Array:
        return self._transmitter.lighting

    def observe(self, arm: str, received: Array, radar: Radar | None = None) -> Observation:
        """Elements [B, ports, L, M] of the arm's radar or another, as the receiver gets them."""
        sensing, radar = self._sensing, radar or self._sensing.radar_of(arm)
        key = radar, arm if sensing.knows_downlink else ""
        if key not in self._empty:
            mapped = self._station.clutter_map / radar.samples_per_cell
            sent = replace(self._knowledge.sent(radar, arm), clutter_map=mapped)
            expected_m2 = sensing.detector and sensing.detector.settings.expected_rcs_m2
            level = expected_m2 * self._point.budget_snr * radar.energy if expected_m2 else None
            self._empty[key] = radar.expecting(sent, self._station.propagation.dtype, level)
        return radar.observe(received, self._empty[key])

    def received(self, arm: str, targets: bool = True) -> Array:
        """The elements of the arm's radar, with noise."""
        station = self._station
        return station.elements(
            self._sensing.radar_of(arm),
            station.front_end.output(station.noiseless(self._point, CONTENT[arm], targets)),
        )

    def detected(self, arm: str, dwell: Observation) -> Detections:
        """In the cells of the arm's radar."""
        detector = self._sensing.detector
        assert detector
        rate = detector.settings.false_alarm_rate / self._sensing.radar_of(arm).finer
        return receiver.detect(
            detector.part,
            replace(dwell, false_alarm_rate=rate),
            detector.settings,
            self._streams("sensing/detector"),
        )

    def listen(self, arms: Sequence[str], measures: bool = False, judges: bool = False) -> None:
        """Receive the arms' dwells. It `measures` the `disturbance`, and `judges` the exposure."""
        point, sensing, station = self._point, self._sensing, self._station
        noiseless = {arm: station.noiseless(point, CONTENT[arm]) for arm in arms}
        digitised = {arm: station.front_end.output(grid) for arm, grid in noiseless.items()}
        if measures:
            self._measure(
                {
                    arm: station.elements(
                        sensing.radar, station.front_end.with_error(grid, digitised[arm])
                    )
                    for arm, grid in noiseless.items()
                },
                {arm: station.elements(sensing.radar, grid) for arm, grid in noiseless.items()},
                judges,
            )
        received = {
            arm: station.elements(sensing.radar_of(arm), grid) for arm, grid in digitised.items()
        }
        del noiseless, digitised
        same = np.zeros(1, bool)
        if "alone" in arms and sensing.joint_radar is sensing.radar:
            gap = energy_per_trial(received["joint"] - received["alone"])
            same = gap < ROUNDING_OVER_NOISE * received["joint"][0].size
            received["joint"][same] = received["alone"][same]
        self.dwells = {arm: self.observe(arm, values) for arm, values in received.items()}
        self._alike = bool(same.all()) and not sensing.knows_downlink

    def by_arm(self, form: Callable[[str], Formed]) -> dict[str, Formed]:
        """Arms that have received the same share what is formed of it."""
        joint = form("joint")
        return {arm: joint if arm == "joint" or self._alike else form(arm) for arm in self.dwells}

    def detections(self, arm: str, targets: bool = True) -> Detections:
        """Of the dwells that it has listened to, or of the same without their targets."""
        if (key := (arm, targets or not self._sensing.targets)) not in self._detections:
            dwell = self.dwells[arm] if key[1] else self.observe(arm, self.received(arm, False))
            self._detections[key] = self.detected(arm, dwell)
        return self._detections[key]

    def completed(self, arm: str, targets: bool = True) -> Detections:
        """`detections`, each with its SNR and its covariance."""
        found = self.detections(arm, targets)
        if not (found.used & np.isnan(found.covariance[..., 0, 0])).any():
            return found
        dwell = self.dwells[arm] if targets else self.observe(arm, self.received(arm, False))
        return receiver.completed(found, dwell)

    def tally(self) -> Tally:
        point, sensing, station = self._point, self._sensing, self._station
        self.listen(point.arms, measures=True, judges=point.paired)
        dwells, reports = self.dwells, self.by_arm(self._report)
        tally = self.disturbance.tally(SENSING) + self._exposed
        tally += scores.score(self.scene.truth, reports, sensing)
        tally += pictures.pictures(
            sensing, self._streams.chunk, dwells["joint"], self.scene.truth, reports["joint"]
        )
        if sensing.has_own_bounds:
            tally += bounds_tally(
                point,
                sensing,
                station,
                self._transmitter,
                {arm: dwell.model for arm, dwell in dwells.items()},
            )
        return tally

    def forget(self) -> None:
        """Frees the dwells, to make room for those of the next station."""
        self.dwells, self._empty = {}, {}
        self._station.forget()

    def least_covariances(self, arm: str) -> Array:
        """[B, targets, 4, 4] the Cramer-Rao bound of each target's place, in the arm's cells."""
        model = self.dwells[arm].model
        return target_covariances(self._point, arm, self.scene, self._transmitter, model)

    def _report(self, arm: str) -> scores.Report:
        sensing, count = self._sensing, len(self._sensing.targets)
        detected = estimated = None
        type1: Any = None
        if sensing.detector:
            detected = self.detections(arm)
            type1 = self.detections(arm, not sensing.radar.view.has_angles).used.any(axis=1)
        if count:
            estimated = receiver.estimate(
                sensing.estimator, self.dwells[arm], count, self._streams("sensing/estimator")
            )
        return scores.Report(detected, estimated, type1)

    @cached_property
    def _gains(self) -> dict[str, Array | float]:
        """[B, 1, L, 1] the amplifiers' linear gain on the sensing band, in each arm."""
        sensing = self._sensing
        gains = {
            arm: self._transmitter.band_gain(CONTENT[arm], sensing.subcarriers)
            for arm in self._point.arms
        }
        return {
            arm: gain if isinstance(gain, float) else sensing.band.select(gain)
            for arm, gain in gains.items()
        }

    def _measure(
        self, converted: dict[str, Array], noiseless: dict[str, Array], judges: bool
    ) -> None:
        """The leakage, and all that departs from the receiver's model and survives its removal.

        `noiseless` are each arm's elements, and `converted` the same with the front end's error.
        """
        point = self._point
        sensing = self._sensing
        station = self._station
        radar = self._sensing.radar
        rebuilds = sensing.knows_downlink and radar.dwell.follows_doppler
        kept = 1 - radar.dwell.remove_zero_doppler * len(radar.looks) / len(radar.band.symbols)
        linear, levels, mean_gain = not (rebuilds and self._knowledge.of_distortion), {}, np.ones(1)
        for arm, rest in converted.items():
            gain, source = self._gains[arm], arm if rebuilds else point.arms[-1]
            modelled = station.modelled(point, CONTENT[source], "linear" if linear else "amplified")
            power = np.zeros(len(rest))
            if modelled or source != arm or point.scenario.impairments.receiver_distorts:
                ideal = station.elements(radar, modelled) if modelled else noiseless[source]
                ideal = ideal * gain if linear and self._transmitter.distorts else ideal
                if station.propagation.offsets.phases.size > 1:
                    # The phase that a second receiver locks on is known only up to a constant.
                    overlap = (rest * ideal.conj()).sum(axis=(1, 2, 3), keepdims=True)
                    ideal = ideal * overlap / (np.abs(overlap) + TINY)
                left = self.observe(arm, rest - ideal, radar).data / kept**0.5
                power = interference_in_beams(left, radar.view, self.scene.truth.places[..., SINES])
            mean_gain = (
                np.ones(1) if isinstance(gain, float) else squared(gain).mean(axis=(1, 2, 3))
            )
            levels[arm] = (1 + power) / mean_gain
        own, leakage, echoes = np.zeros(1), None, None
        if point.paired and (wanted := station.wanted_echoes()):
            echoes = station.elements(radar, wanted) * point.scene_snr**0.5
            own = energy_per_trial(echoes)
            leakage = energy_per_trial(noiseless["joint"] - noiseless["alone"]), own
        # The echoes have passed the amplifier, whose gain (the last arm's) is in the levels.
        snr = own / noiseless["joint"][0].size / mean_gain
        self.disturbance = Disturbance(levels, snr, leakage)
        if judges:
            self._exposed = self._exposure(converted, echoes)

    def _exposure(self, converted: dict[str, Array], echoes: Array | None) -> Tally:
        """None is known for a user's own receiver, or where the data change the radar itself."""
        sensing = self._sensing
        parts = [sensing.estimator, *([sensing.detector.part] if sensing.detector else [])]
        if sensing.joint_radar is not sensing.radar or not all(p.entry.built_in for p in parts):
            return Tally()
        leakage = self.observe("alone", converted["joint"] - converted["alone"])
        wanted = None if echoes is None else self.observe("alone", echoes).data
        return exposure_tally(leakage.data, wanted, self.scene.truth.places, leakage.model)
