"""Where the targets are and how they move: as given, or dropped at random over a sector."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array
from nrisac.errors import refuse
from nrisac.grid.numerology import Numerology
from nrisac.scenario.fields import Drawn
from nrisac.scenario.sensing_keys import Target
from nrisac.scenario.space_keys import Drop
from nrisac.scenario.values import ends
from nrisac.scene.geometry import angles_deg, direction, length, unit, wrapped_deg
from nrisac.scene.panel import Panel
from nrisac.scene.rays import Scatterer
from nrisac.scene.tr38901.rcs_patterns import PATTERNS

_MOST_TRIES = 2000


@dataclass(frozen=True, eq=False)
class Body:
    """One trial's place of a target or a clutter point, in the middle of the dwell."""

    settings: Target
    position_m: Array
    velocity_mps: Array
    heading_deg: float

    @property
    def scatterers(self) -> list[Scatterer]:
        pattern = PATTERNS.get(self.settings.rcs_model)
        if pattern is None:
            return [Scatterer(self.position_m, self.velocity_mps, self.settings.rcs_m2 or 1.0)]
        axes = direction(self.heading_deg + np.array([0, 90, 0]), [0, 0, 90])
        rcs_m2 = self.settings.rcs_m2 or pattern.mean_m2
        return [
            Scatterer(place, self.velocity_mps, rcs_m2, pattern, self.heading_deg, point)
            for point, place in enumerate(self.position_m + pattern.points_m @ axes)
        ]


def drawn(value: Drawn | None, rng: np.random.Generator) -> float:
    """A fixed value takes a draw too, so that it moves no other key's."""
    return float(rng.uniform(*ends(value or 0.0)))


def placed(
    target: Target, panel: Panel, station_m: Array, numerology: Numerology, rng: np.random.Generator
) -> Body:
    """Range, angles and radial velocity are as seen from the sending station."""
    range_m = (
        drawn(target.range_m, rng) + drawn(target.delay_samples, rng) * numerology.metres_per_sample
    )
    toward = panel.toward(drawn(target.azimuth_deg, rng), drawn(target.elevation_deg, rng))
    position_m = station_m + range_m * toward
    if target.position_m is not None:
        position_m = np.array(target.position_m)
    closing = (
        drawn(target.velocity_mps, rng)
        + drawn(target.normalized_doppler, rng) * numerology.mps_per_doppler
    )
    velocity_mps = np.array(target.velocity_vector_mps or (0.0, 0.0, 0.0))
    if closing and length(position_m - station_m):
        velocity_mps = closing * unit(station_m - position_m)
    heading_deg = drawn(target.heading_deg, rng)
    if target.heading_deg is None:
        heading_deg = float(angles_deg(velocity_mps + 0.0)[0])
    return Body(target, position_m, velocity_mps, heading_deg)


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
        bodies.append(Body(settings, position_m, velocity_mps, heading_deg))
    return bodies
