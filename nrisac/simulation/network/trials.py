"""One chunk at every station and in every dwell, and each trial's objects and tracks from that."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from nrisac.arrays import Array
from nrisac.setup.point import Setup
from nrisac.simulation.disturbance import Disturbance
from nrisac.simulation.network.air import Air
from nrisac.simulation.network.sightings import Sighting, sensors_of
from nrisac.simulation.radar.station import Station
from nrisac.simulation.radar.trials import RadarTrials
from nrisac.simulation.radar.world import World
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter
from nrisac.tracking.fusion import FusedObject, expected_speeds_mps, fuse
from nrisac.tracking.measurements import Measurements
from nrisac.tracking.metrics import Following
from nrisac.tracking.tracker import Scan, tracked

# Is shown each station's point and radar, once that has listened, with the number of the pass.
Watcher = Callable[[Setup, RadarTrials, int], None]


@dataclass(frozen=True, eq=False)
class FusedDwell:
    """One trial's dwell: the `truth` [targets, 6], the detections and the objects.

    causes: [stations, targets]. multipath_m: by station.
    """

    truth: Array
    detections: Measurements
    objects: list[FusedObject]
    causes: Array
    multipath_m: list[Array]

    @property
    def states(self) -> Array:
        return np.reshape([own.state for own in self.objects], (-1, 6))


@dataclass(frozen=True, eq=False)
class FusedTrial:
    """Its dwells in order of time, and any `following` of them by the tracker."""

    dwells: list[FusedDwell]
    following: Following | None


@dataclass(frozen=True, eq=False)
class _Heard:
    arms: dict[str, Sighting]
    disturbance: Disturbance
    truth: Array


class NetworkTrials:
    """For points that differ only in their fusion, their tracker or their number of stations.

    `first` is the first station's radar in the first pass, if it has listened already. A `watcher`
    gets the joint arm alone, and nothing that only scores need is formed.
    """

    def __init__(
        self,
        streams: Streams,
        transmitter: Transmitter,
        world: World,
        first: RadarTrials | None = None,
        watcher: Watcher | None = None,
    ) -> None:
        self._streams, self._transmitter, self._world = streams, transmitter, world
        self._first, self._watcher = first, watcher
        self._known: dict[object, _Heard] = {}

    def heard(self, point: Setup, number: int) -> list[_Heard]:
        """By every station, in that pass. One station's samples are in memory at a time."""
        streams = self._streams.in_dwell(number)

        @cache
        def air() -> Air:
            sent = Transmitter(point, streams) if number else self._transmitter
            return Air(point, streams, sent, self._world)

        keys = [
            (number, station, own.allocation.sensing, own.later_s)
            for station, own in enumerate(point.stations)
        ]
        for station, key in enumerate(keys):
            if key not in self._known:
                self._known[key] = self._listened(point, station, streams, air)
        return [self._known[key] for key in keys]

    def _listened(
        self, point: Setup, station: int, streams: Streams, air: Callable[[], Air]
    ) -> _Heard:
        setup, number = point.stations[station], streams.dwell
        assert setup.sensing
        radar, scored = None if station or number else self._first, not (number or self._watcher)
        if not radar:
            streams, sent = streams.at_station(station), air().transmitter(station)
            radar = RadarTrials(
                setup, setup.sensing, sent, Station(setup, streams, sent, air=air()), streams
            )
            radar.listen(setup.arms[:1] if self._watcher else setup.arms, scored and setup.paired)

        def sighting(arm: str) -> Sighting:
            return Sighting.of(radar, setup, arm, sensors_of(point, arm)[station], scored)

        if self._watcher:
            self._watcher(setup, radar, number)
        arms = radar.by_arm(sighting) if point.fusion else {}
        radar.forget()
        return _Heard(arms, radar.disturbance, radar.scene.states)

    def is_alike(self, point: Setup) -> bool:
        """Whether every station has received the same in both arms."""
        passes = (self.heard(point, number) for number in range(len(self._world.times_s)))
        return all(own.arms["joint"] is own.arms["alone"] for each in passes for own in each)

    def trials(self, point: Setup, arm: str) -> Iterator[FusedTrial]:
        sensing, settings, times_s = point.sensing, point.fusion, self._world.times_s
        assert sensing and settings
        passes = [self.heard(point, number) for number in range(len(times_s))]
        sensors, first_dwells = sensors_of(point, arm), self._world.dwells(0)
        fastest_mps = float(expected_speeds_mps(sensors, settings)[0])
        tracker = point.tracker and point.tracker.fresh(self._streams("tracker"))
        for trial, first in enumerate(np.broadcast_to(first_dwells, self._streams.trials)):
            dwells = []
            for heard in passes[-first:] + passes[:-first]:
                sightings = [own.arms[arm] for own in heard]
                detections = Measurements.joined([own.detected[trial] for own in sightings])
                dwells.append(
                    FusedDwell(
                        heard[0].truth[trial],
                        detections,
                        fuse(detections, sensors, settings),
                        np.array([own.causes[trial] for own in sightings]),
                        [own.multipath_m[trial] for own in sightings],
                    )
                )
            following = None
            if point.tracker and tracker:
                scans = [
                    Scan.of(float(time_s), own.objects, fastest_mps)
                    for time_s, own in zip(times_s, dwells, strict=True)
                ]
                following = Following.of(
                    tracked(point.tracker, tracker, scans),
                    np.array([own.truth for own in dwells]),
                    sensing.settings.association_m,
                )
            yield FusedTrial(dwells, following)
