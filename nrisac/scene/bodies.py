"""Where the targets are and how they move: as given, or dropped at random over a sector."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array
from nrisac.errors import refuse
from nrisac.grid.numerology import Numerology
from nrisac.scenario.fields import Drawn
from nrisac.scenario.network_keys import Waypoint
from nrisac.scenario.sensing_keys import Target
from nrisac.scenario.space_keys import Drop
from nrisac.scenario.values import ends
from nrisac.scene.geometry import angles_deg, direction, length, wrapped_deg
from nrisac.scene.panel import Panel
from nrisac.scene.rays import Scatterer
from nrisac.scene.tr38901.rcs_patterns import PATTERNS

_MOST_TRIES = 2000
# A target at no range still has a direction.
_NEAREST_M = 1e-8
_SAME_TIME_S = 1e-9
DRAWN_KEYS = (
    "range_m", "delay_samples", "azimuth_deg", "elevation_deg", "velocity_mps",
    "normalized_doppler", "heading_deg",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Body:
    """A target or a clutter point in the middle of the dwell, in one trial or in several.

    `position_m` and `velocity_mps` are [..., 3], and `heading_deg` is [...].
    """

    settings: Target
    position_m: Array
    velocity_mps: Array
    heading_deg: Array

    @classmethod
    def stacked(cls, bodies: Sequence["Body"]) -> "Body":
        columns = zip(*((b.position_m, b.velocity_mps, b.heading_deg) for b in bodies), strict=True)
        return cls(bodies[0].settings, *map(np.array, columns))

    @classmethod
    def joined(cls, bodies: Sequence["Body"]) -> "Body":
        """The draws of all, one after the other."""
        columns = zip(*((b.position_m, b.velocity_mps, b.heading_deg) for b in bodies), strict=True)
        return cls(bodies[0].settings, *map(np.concatenate, columns))

    def __getitem__(self, trials: int | slice | Array) -> "Body":
        """A body that is the same in all trials has a first axis of one."""
        own = (
            trials
            if len(self.position_m) > 1
            else np.arange(1)[0 if isinstance(trials, int) else slice(None)]
        )
        return Body(
            self.settings, self.position_m[own], self.velocity_mps[own], self.heading_deg[own]
        )

    def later(self, time_s: Array) -> "Body":
        """So long after time zero, [n or 1]: along its waypoints, or else straight on."""
        if not time_s.any():
            return self
        if self.settings.waypoints:
            position_m, velocity_mps = _on_path(self.settings.waypoints, time_s)
        else:
            velocity_mps = self.velocity_mps
            position_m = self.position_m + time_s[:, None] * velocity_mps
        follows = self.settings.heading_deg is None
        heading_deg = angles_deg(velocity_mps + 0.0)[0] if follows else self.heading_deg
        return _broadcast(self.settings, position_m, velocity_mps, heading_deg)

    @property
    def scatterers(self) -> list[Scatterer]:
        pattern = PATTERNS.get(self.settings.rcs_model)
        if pattern is None:
            return [Scatterer(self.position_m, self.velocity_mps, self.settings.rcs_m2 or 1.0)]
        axes = direction(np.add.outer(self.heading_deg, [0, 90, 0]), [0, 0, 90])
        rcs_m2 = self.settings.rcs_m2 or pattern.mean_m2
        return [
            Scatterer(
                self.position_m + offset_m @ axes,
                self.velocity_mps,
                rcs_m2,
                pattern,
                self.heading_deg,
                point,
            )
            for point, offset_m in enumerate(pattern.points_m)
        ]


def _broadcast(target: Target, position_m: Array, velocity_mps: Array, heading_deg: Array) -> Body:
    position_m, velocity_mps, headings = np.broadcast_arrays(
        position_m, velocity_mps, heading_deg[:, None]
    )
    return Body(target, position_m, velocity_mps, headings[:, 0])


def _on_path(waypoints: Sequence[Waypoint], time_s: Array) -> tuple[Array, Array]:
    """[n, 3] positions and velocities. At a waypoint, the velocity is that with which it leaves."""
    times_s = np.array([own.time_s for own in waypoints])
    points_m = np.array([own.position_m for own in waypoints])
    leg = np.searchsorted(times_s[1:-1], time_s + _SAME_TIME_S)
    velocity_mps = (np.diff(points_m, axis=0) / np.diff(times_s)[:, None])[leg]
    return points_m[leg] + (time_s - times_s[leg])[:, None] * velocity_mps, velocity_mps


def drawn(value: Drawn | None, rng: np.random.Generator) -> float:
    """A fixed value takes a draw too, so that it moves no other key's."""
    return float(rng.uniform(*ends(value or 0.0)))


def placed(
    target: Target,
    panel: Panel,
    station_m: Array,
    numerology: Numerology,
    shares: Callable[[str], Array],
) -> Body:
    """[n or 1] draws. `shares` gives [n] values from 0 to 1 for one of the DRAWN_KEYS.

    Range, angles and radial velocity are as seen from the sending station.
    """

    def value(key: str) -> Array:
        low, high = ends(getattr(target, key) or 0.0)
        return np.array([low]) if low == high else low + (high - low) * shares(key)

    range_m = value("range_m") + value("delay_samples") * numerology.metres_per_sample
    toward = panel.toward(value("azimuth_deg"), value("elevation_deg"))
    position_m = station_m + np.maximum(range_m, _NEAREST_M)[:, None] * toward
    if target.position_m is not None:
        position_m = np.array([target.position_m])
        toward = (position_m - station_m) / max(
            float(length(position_m - station_m)[0]), _NEAREST_M
        )
    closing = value("velocity_mps") + value("normalized_doppler") * numerology.mps_per_doppler
    velocity_mps = (
        np.array([target.velocity_vector_mps or (0.0, 0.0, 0.0)]) - closing[:, None] * toward
    )
    if target.waypoints:
        position_m, velocity_mps = _on_path(target.waypoints, np.zeros(1))
    heading_deg = (
        angles_deg(velocity_mps + 0.0)[0] if target.heading_deg is None else value("heading_deg")
    )
    return _broadcast(target, position_m, velocity_mps, heading_deg)


def dropped(
    drop: Drop, bearing_deg: float, stations_m: Sequence[Array], rng: np.random.Generator
) -> list[Body]:
    """Evenly over the part of the first station's hexagon that lies in the sector."""
    settings, taken, bodies = Target(rcs_model=drop.rcs_model), list(stations_m), []
    apothem_m = drop.site_distance_m / 2
    for _ in range(drop.count):
        for _ in range(_MOST_TRIES):
            azimuth = rng.uniform(-0.5, 0.5) * drop.sector_deg
            ground_m = apothem_m / math.cos(math.pi / 6) * math.sqrt(rng.random())
            position_m = stations_m[0] + ground_m * direction(bearing_deg + azimuth, 0)
            position_m[2] = drawn(drop.height_m, rng)
            inside = ground_m * math.cos(math.radians(wrapped_deg(6 * azimuth) / 6)) <= apothem_m
            if inside and length(position_m - np.array(taken)).min() >= drop.min_distance_m:
                break
        else:
            message = "the sector has no room for the targets at this distance; lower it"
            raise refuse("sensing.drop.min_distance_m", message)
        taken.append(position_m)
        heading_deg = rng.uniform(-180, 180)
        velocity_mps = drawn(drop.speed_mps, rng) * direction(heading_deg, 0)
        bodies.append(Body(settings, position_m, velocity_mps, np.array(heading_deg)))
    return bodies
