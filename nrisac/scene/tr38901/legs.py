"""The rays between a station and one point: in free space, or drawn as TR 38.901, 7.5 says.

The statistics are those of V19.4 for UMa. Sionna 1.2.2 has an earlier release's, and no aerial
points. A cluster is not split into sub-clusters, which lie within 10 ns.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array, from_db
from nrisac.channel.budget import path_gain
from nrisac.scene.geometry import angles_deg, direction, length, unit
from nrisac.scene.tr38901.rcs_patterns import polarisation_matrices
from nrisac.scene.tr38901.uma import UmaLink

# Table 7.5-3.
RAY_OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()
LINE_OF_SIGHT = -1
LINE_OF_SIGHT_MATRIX = np.diag([1, -1])
_AERIAL_K_DB, _WEAKEST_CLUSTER = 15.0, from_db(-25)
_ORDER = ("SF", "K", "DS", "ASD", "ASA", "ZSD", "ZSA")
_CORRELATIONS = {
    True: {
        "ASD DS": 0.4, "ASA DS": 0.8, "ASA SF": -0.5, "ASD SF": -0.5, "DS SF": -0.4, "ASA K": -0.2,
        "DS K": -0.4, "ZSA SF": -0.8, "ZSD DS": -0.2, "ZSD ASD": 0.5, "ZSD ASA": -0.3,
        "ZSA ASA": 0.4,
    },
    False: {
        "ASD DS": 0.4, "ASA DS": 0.6, "ASD SF": -0.6, "DS SF": -0.4, "ASD ASA": 0.4, "ZSA SF": -0.4,
        "ZSD DS": -0.5, "ZSD ASD": 0.5, "ZSA ASD": -0.1,
    },
}  # fmt: skip


class _Clusters(NamedTuple):
    number: int
    delay_scaling: float
    azimuth_scaling: float
    zenith_scaling: float
    cross_polar_db: tuple[float, float]
    spreads_deg: tuple[float, float, float]  # within a cluster: ASD, ASA and ZSA


_CLUSTERS = {
    True: _Clusters(12, 2.5, 1.146, 1.104, (8, 4), (3.58, 11, 7)),
    False: _Clusters(20, 2.3, 1.289, 1.178, (7, 3), (1.8, 15, 7)),
}


@dataclass(frozen=True, eq=False)
class Leg:
    """`gain` is the path gain with its shadowing, and the rays' `power` [n] adds up to about one.

    at_station, at_point: [n, 3], each pointing away from its own end.
    matrix: [n, 2, 2] from the station's field to the point's. cluster: [n], or LINE_OF_SIGHT.
    """

    gain: Array | float
    power: Array
    delay_s: Array
    at_station: Array
    at_point: Array
    matrix: Array
    cluster: Array

    def some(self, rays: Array) -> "Leg":
        return Leg(self.gain, *(values[rays] for values in list(vars(self).values())[1:]))


# Tables 7.6.3.1-2 and 7.5-6: the correlation distances of the three parts of a `Shadow`.
SHADOW_DISTANCES_M = np.array([50.0, 37.0, 50.0])


class Shadow(NamedTuple):
    """Standard normal values that decide the line of sight, and the shadowing in either state."""

    sight: float
    in_sight: float
    out_of_sight: float


def free_space_leg(station_m: Array, point_m: Array, frequency_hz: float) -> Leg:
    """One ray to a point [3], or to each of the points [n, 3]."""
    offsets_m = np.atleast_2d(point_m - station_m)
    distance_m, toward, count = length(offsets_m), unit(offsets_m), len(offsets_m)
    return Leg(
        path_gain(1, frequency_hz) / distance_m**2,
        np.ones(count),
        distance_m / SPEED_OF_LIGHT_MPS,
        toward,
        -toward,
        np.broadcast_to(LINE_OF_SIGHT_MATRIX, (count, 2, 2)),
        np.full(count, LINE_OF_SIGHT),
    )


def uma_leg(
    station_m: Array,
    point_m: Array,
    frequency_hz: float,
    rng: np.random.Generator,
    in_sight: bool | None = None,
    shadow: Shadow | None = None,
) -> Leg:
    """Whether the point is `in_sight` is drawn, and so is its `shadow`, unless they are given."""
    link = UmaLink(frequency_hz, station_m[2], float(length((point_m - station_m)[:2])), point_m[2])
    if in_sight is None:
        share = float(ndtr(shadow.sight)) if shadow else rng.random()
        in_sight = share < link.line_of_sight_probability
    drawn, table = _large_scale(link, in_sight, rng, shadow), _CLUSTERS[in_sight]
    k_db, direct = drawn["K"], free_space_leg(station_m, point_m, frequency_hz)
    specular = in_sight / (1 + from_db(-k_db))
    delays = np.sort(rng.exponential(table.delay_scaling, table.number))
    delays -= delays[0]
    powers = np.exp(-delays * (1 - 1 / table.delay_scaling)) * 10 ** (
        0.3 * rng.standard_normal(table.number)
    )
    powers *= (1 - specular) / powers.sum()
    delays_s = delays * drawn["DS"]
    if in_sight:
        delays_s /= np.polyval([0.000017, 0.0002, -0.0433, 0.7705], k_db)
    else:
        delays_s += 10 ** rng.normal(-7.4, 0.2)
    levels = powers + specular * (np.arange(table.number) == 0)
    ends = _ray_directions(link, direct, in_sight, drawn, -np.log(levels / levels.max()), rng)
    cluster = np.repeat(np.arange(table.number), len(RAY_OFFSETS))
    scattered = Leg(
        from_db(drawn["SF"] - link.loss_db(in_sight)),
        powers[cluster] / len(RAY_OFFSETS),
        direct.delay_s + delays_s[cluster],
        *ends,
        polarisation_matrices(table.cross_polar_db, len(cluster), rng),
        cluster,
    ).some(powers[cluster] > _WEAKEST_CLUSTER * powers.max())
    if not in_sight:
        return scattered
    both = zip(list(vars(direct).values())[2:], list(vars(scattered).values())[2:], strict=True)
    return Leg(scattered.gain, np.append(specular, scattered.power), *map(np.concatenate, both))


def _log_frequency(link: UmaLink) -> float:
    return math.log10(max(link.frequency_hz / 1e9, 6))


def _mean_log_zsd(link: UmaLink, in_sight: bool) -> float:
    return max(
        -0.5, (0.75 if in_sight else 0.9) - 2.1e-3 * link.ground_m - 0.01 * (link.height_m - 1.5)
    )


def _large_scale(
    link: UmaLink, in_sight: bool, rng: np.random.Generator, shadow: Shadow | None
) -> dict[str, float]:
    """Shadowing and K in dB, the delay spread in s and the angular spreads in degrees."""
    correlation = np.eye(len(_ORDER))
    for pair, value in _CORRELATIONS[in_sight].items():
        first, second = map(_ORDER.index, pair.split())
        correlation[first, second] = correlation[second, first] = value
    independent = rng.standard_normal(len(_ORDER))
    if shadow:
        independent[0] = shadow.in_sight if in_sight else shadow.out_of_sight
    normal = np.linalg.cholesky(correlation) @ independent
    f, zsd = _log_frequency(link), _mean_log_zsd(link, in_sight)
    if in_sight:
        logs = [
            (-7.067 - 0.0794 * f, 0.57 + 0.026 * f),
            (0.92, 0.31),
            (1.76, 0.19),
            (zsd, 0.4),
            (0.96, 0.15),
        ]
    else:
        arrival = (2.04 - 0.25 * f, 0.17 - 0.03 * f)
        logs = [
            (-6.47 - 0.134 * f, 0.39),
            (1.09, 0.44),
            arrival,
            (zsd, 0.49),
            (1.445 - 0.2856 * f, 0.17),
        ]
    means, deviations = np.transpose(logs)
    spreads = np.minimum(10 ** (means + deviations * normal[2:]), [np.inf, 104, 104, 52, 52])
    k_db = _AERIAL_K_DB if link.aerial else 9 + 3.5 * normal[1]
    return dict(zip(_ORDER, [link.shadowing_db(in_sight) * normal[0], k_db, *spreads], strict=True))


def _ray_directions(
    link: UmaLink,
    direct: Leg,
    in_sight: bool,
    drawn: dict[str, float],
    depths: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """At the station and at the point. A cluster's depth is -ln(its power over the strongest)."""
    table, k_db, f = _CLUSTERS[in_sight], drawn["K"], _log_frequency(link)
    in_azimuth = 2 / 1.4 * np.sqrt(depths) / table.azimuth_scaling
    in_zenith, offset_deg = depths / table.zenith_scaling, 0.0
    if in_sight:
        in_azimuth /= np.polyval([0.0001, -0.002, -0.028, 1.1035], k_db)
        in_zenith /= np.polyval([0.0002, -0.0077, 0.0339, 1.3086], k_db)
    else:
        exponent = (0.208 * f - 0.782) * math.log10(max(25, link.ground_m)) - 0.13 * f + 2.03
        offset_deg = 7.66 * f - 5.96 - 10 ** (exponent - 0.07 * (link.height_m - 1.5))

    def angles(middle: Array, places: Array, spread: str, within_deg: float) -> Array:
        signed = places * rng.choice([-1, 1], len(places)) + rng.standard_normal(len(places)) / 7
        offsets = rng.permuted(np.tile(RAY_OFFSETS, (len(places), 1)), axis=1)
        return (
            middle + drawn[spread] * (signed - in_sight * signed[0])[:, None] + within_deg * offsets
        ).ravel()

    (out, up), (back, down) = angles_deg(direct.at_station), angles_deg(direct.at_point)
    departing, arriving, arriving_zenith = table.spreads_deg
    departing_zenith = 3 / 8 * 10 ** _mean_log_zsd(link, in_sight)
    return (
        cluster_direction(
            angles(out, in_azimuth, "ASD", departing),
            angles(up - offset_deg, in_zenith, "ZSD", departing_zenith),
        ),
        cluster_direction(
            angles(back, in_azimuth, "ASA", arriving),
            angles(down, in_zenith, "ZSA", arriving_zenith),
        ),
    )


def cluster_direction(azimuth_deg: Array, elevation_deg: Array) -> Array:
    """An elevation past a pole is folded back at the same azimuth, as 7.5 does."""
    return direction(azimuth_deg, np.degrees(np.arcsin(np.sin(np.radians(elevation_deg)))))
