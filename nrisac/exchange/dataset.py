"""Received dwells with their ground truth, in batches or as one HDF5 file."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from nrisac.arrays import Array
from nrisac.errors import RunError, refuse
from nrisac.exchange.output import replacing
from nrisac.scenario.files import to_yaml
from nrisac.scenario.schema import Scenario
from nrisac.scenario.sweep import Point
from nrisac.sensing.maps.delay_doppler import MatchedFilter
from nrisac.setup.point import Setup
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.batching import sampled_chunk_size
from nrisac.simulation.chunk import MODEL_VERSION
from nrisac.simulation.network.air import Air
from nrisac.simulation.radar.knowledge import CONTENT
from nrisac.simulation.radar.scene import Truth
from nrisac.simulation.radar.station import Station
from nrisac.simulation.radar.trials import RadarTrials
from nrisac.simulation.radar.world import World
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter

FORMAT_VERSION = 1
# For each kind, the arrays that it has, and their last two axes.
KINDS = {
    "grid": (("received", "sent"), ("times_s", "frequencies_hz")),
    "map": (("map",), ("velocities_mps", "ranges_m")),
}


@dataclass(frozen=True, eq=False)
class Batch:
    """Some trials of one sweep point, from `dataset`. Noise has unit variance.

    Attributes:
        point: The number of the sweep point.
        trials: The numbers of the B trials.
        truth: The targets' `range_m`, `velocity_mps` and `snr_db`, each [B, targets]. An array or
            a position adds `azimuth_deg`, `elevation_deg` and `position_m`. In an empty dwell,
            all are NaN.
        occupied: Whether each dwell has its targets, [B].
        received: For the kind "grid", the sensing band, [B, ports, L, M].
        sent: For the kind "grid", what was sent, [B, 1, L, M]. With `own_data: use` and an array,
            the second axis is that of the beams.
        times_s: The symbols' times, [L].
        frequencies_hz: The subcarriers' offsets from the carrier, [M].
        map: For the kind "map", the matched filter's complex output, [B, ports, V, D].
            With several transmit beams, the ports follow each other beam by beam.
        velocities_mps: The map's velocities, [V].
        ranges_m: The map's ranges, [D].

    Examples:
        >>> batch = next(nrisac.dataset(scenario, 8, kind="map"))
        >>> batch.truth.range_m.shape
        (8, 1)
    """

    scenario: Scenario = field(repr=False)
    point: int
    trials: Array
    truth: Truth
    times_s: Array = field(repr=False)
    frequencies_hz: Array = field(repr=False)
    velocities_mps: Array = field(repr=False)
    ranges_m: Array = field(repr=False)
    received: Array | None = field(repr=False, default=None)
    sent: Array | None = field(repr=False, default=None)
    map: Array | None = field(repr=False, default=None)
    occupied: Array | None = field(repr=False, default=None)


@dataclass(frozen=True)
class Request:
    trials: int
    kind: str = "grid"
    arm: str = "joint"
    oversampling: int = 1
    occupancy: float = 1.0
    snr_db: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for key, value, allowed in (("kind", self.kind, KINDS), ("arm", self.arm, CONTENT)):
            if value not in allowed:
                raise refuse(key, f"{value!r} is not known; use {' or '.join(allowed)}")
        if self.trials < 1:
            raise refuse("trials", f"{self.trials} is too few; give at least 1")
        if not 1 <= self.oversampling <= 8:
            raise refuse("oversampling", f"{self.oversampling} is out of range; give 1 to 8")
        if not 0 <= self.occupancy <= 1:
            raise refuse("occupancy", f"{self.occupancy} is no chance; give 0 to 1")
        if self.snr_db is not None and not (
            np.shape(self.snr_db) == (2,) and -200 <= self.snr_db[0] <= self.snr_db[1] <= 200
        ):
            message = "is no interval; give its low and its high end, within -200 to 200 dB"
            raise refuse("snr_db", f"{self.snr_db} {message}")

    def target_gains(self, setup: Setup, sensing: SensingSetup, streams: Streams) -> Array:
        """[B] the factor on the amplitude of each dwell's targets; zero for an empty dwell."""
        gains = 1.0 * (streams("dataset/occupied").random(streams.trials) < self.occupancy)
        if self.snr_db is not None:
            drawn_db = streams("dataset/snr").uniform(*self.snr_db, streams.trials)
            gains *= 10 ** (drawn_db / 20) / np.sqrt(setup.echo_snr * sensing.boost)
        return np.asarray(gains)


def batches(points: Sequence[tuple[Point, Setup]], request: Request) -> Iterator[Batch]:
    """Checks the points now, and simulates a chunk whenever the next batch is asked for."""
    with_sensing = [
        (p, setup, setup.shortened.sensing) for p, setup in points if setup.shortened.sensing
    ]
    if len(with_sensing) < len(points):
        raise refuse("sensing", "a data set holds the radar's dwells; add a sensing section")
    if request.arm == "alone" and not all(sensing.dedicated for *_, sensing in with_sensing):
        raise refuse("arm", "without a sensing band, nothing is sent alone; use joint")
    if request.snr_db is not None and len({p.swept.get("sensing.snr_db") for p, _ in points}) > 1:
        raise refuse("snr_db", "it would make the points of sensing.snr_db alike; choose one point")
    for *_, sensing in with_sensing if request.snr_db is not None else ():
        if not sensing.targets:
            raise refuse("snr_db", "the scene has no target to give that SNR; add one")
        if sensing.settings.snr_db is None:
            message = "under a link budget the SNR follows from the range; give sensing.snr_db, or "
            raise refuse("snr_db", message + "an interval for the target's range_m instead")
    return (
        _batch(point, setup.shortened, sensing, request, chunk, size)
        for point, setup, sensing in with_sensing
        for size in [sampled_chunk_size(setup)]
        for chunk in range(-(-request.trials // size))
    )


# As in a run: rounding must not depend on the number of threads.
@threadpool_limits.wrap(1)
def _batch(
    point: Point, setup: Setup, sensing: SensingSetup, request: Request, chunk: int, size: int
) -> Batch:
    """A whole chunk is drawn, so that a trial does not depend on how many were asked for."""
    streams = Streams(setup.scenario.seed, chunk, size)
    kept = slice(min(size, request.trials - chunk * size))
    transmitter, radar = Transmitter(setup, streams), sensing.radar_of(request.arm)
    raster = radar.dwell.raster(request.oversampling, request.oversampling)
    gains = request.target_gains(setup, sensing, streams)
    air = Air(setup, streams, transmitter, World(setup, streams, gains))
    station = Station(setup, streams, transmitter, "band", air)
    trials = RadarTrials(setup, sensing, transmitter, station, streams)
    received = trials.received(request.arm)
    dwell = trials.observe(request.arm, received)
    if request.kind == "map":
        if radar.view.two_way:
            message = "each direction has its own waveform, so a port has no one map; give grid"
            raise refuse("kind", message)
        maps = [MatchedFilter.precise()(dwell.data, look, raster) for look in dwell.model.looks]
        arrays = {"map": np.hstack(maps)}
    else:
        # A sweep's beams take turns, so their sum says what each has sent.
        sent = (
            dwell.sent_elements
            if radar is not sensing.radar or not sensing.dedicated or radar.view.two_way
            else dwell.sent_elements.sum(axis=1, keepdims=True)
        )
        arrays = {"received": received, "sent": np.broadcast_to(sent, (size, *sent.shape[1:]))}
    truth, occupied = trials.scene.ground_truth(kept, transmitter.lighting), gains[kept] > 0
    labels = {name: np.array(own) for name, own in vars(truth).items() if own is not None}
    for values in labels.values():
        values[~occupied] = np.nan
    return Batch(
        point.scenario,
        point.index,
        chunk * size + np.arange(size)[kept],
        replace(truth, **labels),
        radar.resources.times_s,
        radar.resources.frequencies_hz,
        raster.dopplers * radar.units.mps,
        raster.delays * radar.units.metres,
        occupied=occupied & bool(sensing.targets),
        **{name: values[kept].astype(np.complex64) for name, values in arrays.items()},
    )


def write_dataset(
    scenario: Scenario, points: Sequence[tuple[Point, Setup]], request: Request, path: Path
) -> None:
    """Streams to a partial file, which takes the name only when it is whole."""
    import h5py

    if path.exists():
        raise RunError(f"{path} exists; remove it, or choose another file")
    stream = batches(points, request)
    _require_same_axes([setup for _, setup in points], request)
    (names, axes), total, row = KINDS[request.kind], len(points) * request.trials, 0
    with replacing(path) as partial, h5py.File(partial, "w") as file:
        file.attrs.update(_description(scenario, points, request, path))
        for batch in stream:
            columns = {name: getattr(batch, name) for name in (*names, "occupied")}
            columns |= {"point": np.full(len(batch.trials), batch.point), "trial": batch.trials}
            columns |= {
                f"truth/{name}": values
                for name, values in vars(batch.truth).items()
                if values is not None
            }
            if not row:
                for name, values in columns.items():
                    file.create_dataset(name, (total, *values.shape[1:]), values.dtype)
                for position, axis in enumerate(axes, 2):
                    file.create_dataset(axis, data=getattr(batch, axis)).make_scale(axis)
                    for name in names:
                        file[name].dims[position].attach_scale(file[axis])
            for name, values in columns.items():
                file[name][row : row + len(values)] = values
            row += len(batch.trials)


def _require_same_axes(setups: Sequence[Setup], request: Request) -> None:
    def axes(sensing: SensingSetup) -> tuple[object, ...]:
        radar = sensing.radar_of(request.arm)
        own = radar.resources.times_s, radar.resources.frequencies_hz
        if request.kind == "map":
            raster = radar.dwell.raster(request.oversampling, request.oversampling)
            own = raster.dopplers * radar.units.mps, raster.delays * radar.units.metres
        return (
            len(sensing.targets),
            radar.ports,
            len(radar.looks),
            sensing.has_geometry,
            *(axis.tobytes() for axis in own),
        )

    if len({axes(setup.sensing) for setup in setups if setup.sensing}) > 1:
        raise refuse(
            "sweep", "its points differ in their axes or number of targets; choose one point"
        )


def _description(
    scenario: Scenario, points: Sequence[tuple[Point, Setup]], request: Request, path: Path
) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "nrisac_version": metadata.version("nrisac"),
        "model_version": MODEL_VERSION,
        "scenario": to_yaml(scenario, folder=path.parent),
        "points": json.dumps({point.index: point.swept for point, _ in points}),
        "inputs": json.dumps(points[0][1].resolver.inputs.digests),
        "kind": request.kind,
        "arm": request.arm,
        "occupancy": request.occupancy,
        "snr_db": np.array(() if request.snr_db is None else request.snr_db, float),
    }
