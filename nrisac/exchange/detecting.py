"""Every detection of some trials, and the truth, as tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from nrisac.arrays import Array, to_db
from nrisac.errors import RunError, refuse
from nrisac.exchange.output import write_csv
from nrisac.scenario.sweep import Point
from nrisac.sensing.detections import Detections
from nrisac.sensing.matching import UNMATCHED, associated
from nrisac.sensing.model.echo_model import SINES
from nrisac.setup.point import Setup, set_up
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.batching import sampled_chunk_size
from nrisac.simulation.network.trials import FusedTrial, NetworkTrials
from nrisac.simulation.radar.coordinates import coordinates
from nrisac.simulation.radar.scores import partners
from nrisac.simulation.radar.trials import RadarTrials
from nrisac.simulation.radar.world import World
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter

FILES = "detections.csv", "truth.csv", "fused.csv", "tracks.csv"
_STATE = "x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps"
_DEVIATIONS = [name.replace("_", "_std_") for name in _STATE]
# Of range in m and of the angles in degrees, for the slopes of a position.
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Detected:
    """What `detect` has found. Every table starts with `point` and the swept keys.

    A receiver that measures no angle leaves the angles and positions of its detections empty.

    Attributes:
        detections: A row for each detection, with its `trial`, `station`, `time_s`, `range_m`,
            `velocity_mps`, `azimuth_deg`, `elevation_deg`, `x_m`, `y_m`, `z_m` and `snr_db`, a
            standard deviation such as `range_std_m` for each coordinate, and the `target` that it
            matches, if any.
        truth: A row for each target in each trial, with the same coordinates, its
            `element_snr_db`, and whether it was `detected`. It is repeated for each station and
            each dwell, and then also has `vx_mps`, `vy_mps` and `vz_mps`.
        fused: With several stations or a track, a row for each fused object. It has the `trial`,
            `time_s`, a position and a velocity with their standard deviations, the `votes`, the
            `stations` that saw it, and the `target` that it matches, if any.
        tracks: With `sensing.track`, a row for each confirmed `track` after each dwell, with its
            position, its velocity and any `target`.

    Examples:
        >>> found = nrisac.detect(scenario, 4, point=0)
        >>> bool(found.truth.detected.all())
        True
    """

    detections: pd.DataFrame
    truth: pd.DataFrame
    fused: pd.DataFrame = field(default_factory=pd.DataFrame)
    tracks: pd.DataFrame = field(default_factory=pd.DataFrame)


def detect_trials(points: Sequence[tuple[Point, Setup]], trials: int, out: Path | None) -> Detected:
    if trials < 1:
        raise refuse("trials", f"{trials} is too few; give at least 1")
    if not all(setup.sensing for _, setup in points):
        raise refuse("sensing", "there is no radar to detect with; add a sensing section")
    for path in (out / name for name in FILES) if out else ():
        if path.exists():
            raise RunError(f"{out} already holds {path.name}; remove it, or choose another folder")
    tables = []
    for point, setup in points:
        if setup.sensing and not setup.sensing.detector:
            setup = set_up(
                setup.scenario.with_values({"sensing.detection": {}}), setup.resolver.inputs
            )
        size = sampled_chunk_size(setup)
        for chunk in range(-(-trials // size)):
            own = _chunk(setup.shortened, Streams(setup.scenario.seed, chunk, size))
            tables.append([_at_point(table[table.trial < trials], point) for table in own])
    joined = [
        pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        for parts in zip(*tables, strict=True)
    ]
    fuses, tracks = (any(getattr(own, name) for _, own in points) for name in ("fusion", "tracker"))
    for name, table, wanted in zip(FILES, joined, (True, True, fuses, tracks), strict=True):
        if out and wanted:
            write_csv(out / name, table)
    return Detected(*joined)


def _at_point(table: pd.DataFrame, point: Point) -> pd.DataFrame:
    leading = {"point": point.index, **point.swept}
    columns = {key: pd.Series([value] * len(table), table.index) for key, value in leading.items()}
    return pd.concat([pd.DataFrame(columns).astype({"point": int}), table], axis=1)


# As in a run: rounding must not depend on the number of threads.
@threadpool_limits.wrap(1)
def _chunk(setup: Setup, streams: Streams) -> list[pd.DataFrame]:
    """A whole chunk is drawn, so that a trial does not depend on how many were asked for."""
    world, pairs = World(setup, streams), []

    def watch(own: Setup, radar: RadarTrials, number: int) -> None:
        later_s = world.times_s[world.dwells(number)] + own.later_s
        pairs.append(_at_station(own, radar, streams, start_s + later_s[:, None], moving))

    assert setup.sensing
    start_s = setup.sensing.centre_sample / setup.numerology.sample_rate_hz
    moving = bool(setup.others or setup.fusion)
    network = NetworkTrials(streams, Transmitter(setup, streams), world, watcher=watch)
    for number in range(len(world.times_s)):
        network.heard(setup, number)
    in_order = [
        pd.concat(own).sort_values(["trial", "time_s", "station"], kind="stable", ignore_index=True)
        for own in zip(*pairs, strict=True)
    ]
    trials = network.trials(setup, "joint") if setup.fusion else ()
    within_m = setup.sensing.settings.association_m
    numbered = list(enumerate(trials, streams.first_trial))
    return [*in_order, *_objects(numbered, start_s + world.times_s, within_m)]


def _objects(
    trials: Sequence[tuple[int, FusedTrial]], times_s: Array, within_m: float
) -> list[pd.DataFrame]:
    """The fused objects, and the tracks."""
    objects, tracks = [], []
    for number, trial in trials:
        for index, (time_s, dwell) in enumerate(zip(times_s, trial.dwells, strict=True)):
            targets, matched = associated(dwell.truth[:, :3], dwell.states[:, :3], within_m)
            whose = dict(zip(matched.tolist(), targets.tolist(), strict=True))
            for column, own in enumerate(dwell.objects):
                stations = " ".join(map(str, own.members.station))
                values = *own.state, *np.sqrt(np.diag(own.covariance)), own.votes, stations
                objects.append([number, time_s, *values, whose.get(column)])
            if following := trial.following:
                whose = {own: target for target, own in enumerate(following.assigned[index])}
                states = sorted(following.tracks[index].items())
                tracks += [[number, time_s, own, *state, whose.get(own)] for own, state in states]
    return [
        pd.DataFrame(rows, columns=["trial", "time_s", *names, "target"]).astype(
            {"target": "Int64"}
        )
        for rows, names in (
            (objects, [*_STATE, *_DEVIATIONS, "votes", "stations"]),
            (tracks, ["track", *_STATE]),
        )
    ]


def _at_station(
    setup: Setup, trials: RadarTrials, streams: Streams, time_s: Array, moving: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One dwell's detections and truth. `moving` adds the targets' velocity vectors."""
    sensing, truth = setup.sensing, trials.scene.truth
    assert sensing
    found, cells = (
        trials.completed("joint"),
        sensing.joint_radar.units.metres / sensing.units.metres,
    )
    found = found.strongest(found.used.shape[1]).scaled(cells)
    found.covariance[:, :, [0, 1], [0, 1]] += trials.sync_variances[:, None]
    partner = partners(truth, found, sensing, detected=True)[0]
    target = np.full(found.used.shape, np.nan)
    rows, targets = np.nonzero(partner != UNMATCHED)
    target[rows, partner[rows, targets]] = targets
    if sensing.paths and sensing.paths.times_s is not None and not sensing.settings.track:
        time_s = time_s + sensing.paths.times_s[trials.scene.snapshots, None]

    def table(echoes: Detections, columns: dict[str, Any]) -> pd.DataFrame:
        trial = streams.first_trial + np.nonzero(echoes.used)[0]
        values = {
            name: np.broadcast_to(own, echoes.used.shape)[echoes.used]
            for name, own in ({"time_s": time_s} | columns).items()
        }
        return pd.DataFrame({"trial": trial, "station": sensing.resources.station, **values})

    measured = coordinates(found, sensing, sensing.radar.view.has_angles) | {
        "snr_db": to_db(found.snr)
    }
    detections = table(found, measured | _deviations(found, sensing) | {"target": target})
    labels = {
        "element_snr_db": trials.scene.ground_truth(slice(None), trials.lighting).snr_db,
        "detected": partner != UNMATCHED,
    }
    if moving:
        labels |= zip(_STATE[3:], np.moveaxis(trials.scene.states[..., 3:], 2, 0), strict=True)
    known = {"target": np.arange(partner.shape[1])} | coordinates(
        truth, sensing, sensing.has_geometry
    )
    return detections.astype({"target": "Int64"}), table(truth, known | labels)


def _deviations(found: Detections, sensing: SensingSetup) -> dict[str, Array]:
    """Those of a position follow to first order. What is not measured has none."""
    view, units = sensing.radar.view, sensing.units
    polar = np.dstack([found.delay * units.metres, view.angles_deg(found.directions)])
    covariance = np.zeros((*found.used.shape, 3, 3))
    covariance[..., 0, 0] = found.covariance[..., 0, 0] * units.metres**2
    covariance[found.used, 1:, 1:] = view.angle_covariances(
        np.nan_to_num(found.directions[found.used], nan=1),
        found.covariance[found.used][:, SINES, SINES],
    )

    def position_m(at: Array) -> Array:
        return sensing.site.position_m(at[..., 0], view.panel.toward(at[..., 1], at[..., 2]))

    slopes = (
        np.stack([position_m(polar + step) - position_m(polar) for step in _NUDGE * np.eye(3)], 3)
        / _NUDGE
    )
    variances = np.dstack(
        [
            np.diagonal(own, axis1=2, axis2=3)
            for own in (covariance, slopes @ covariance @ slopes.mT)
        ]
    )
    # Azimuth, elevation, and x, y and z, by the angle that each rests on.
    variances[..., 1:] = np.where(view.measures[[0, 1, 0, 0, 1]], variances[..., 1:], np.nan)
    speed = np.sqrt(np.abs(found.covariance[..., 1, 1])) * units.mps
    range_m, *others = np.moveaxis(np.sqrt(np.abs(variances)), 2, 0)
    names = "azimuth_std_deg", "elevation_std_deg", "x_std_m", "y_std_m", "z_std_m"
    measures_speed = sensing.joint_radar.dwell.num_bins > 1
    return {
        "range_std_m": range_m,
        "velocity_std_mps": speed if measures_speed else np.nan * speed,
    } | dict(zip(names, others, strict=True))
