"""Rays from the sending panel to the receiving one: TR 38.901, 7.9.4."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array, from_db, squared
from nrisac.scene.geometry import direction
from nrisac.scene.tr38901.legs import LINE_OF_SIGHT, Leg, uma_leg
from nrisac.scene.tr38901.rcs_patterns import RcsPattern, polarisation_matrices

_WEAKEST_PATH = from_db(-40)
# Reference points of a monostatic UMa station: gamma's shape and rate, and a least value, in m.
_REFERENCE_DISTANCE, _REFERENCE_HEIGHT = (10.3370, 0.1317, 68.7778), (16.2253, 1.9218, 2.6142)
_HIGHEST_BACKGROUND_RAY = math.sin(math.radians(10))


@dataclass(frozen=True, eq=False)
class Rays:
    """Every array has a first axis of rays. `departure` and `arrival` point away from the panels.

    matrix: [n, 2, 2] from the field sent to the field received, with the ray's amplitude.
    direct: whether all of it is a line of sight.
    """

    delay_s: Array
    doppler_hz: Array
    departure: Array
    arrival: Array
    matrix: Array
    direct: Array

    def some(self, rays: Array) -> "Rays":
        return Rays(*(values[rays] for values in vars(self).values()))

    def taps(self) -> Iterator[Array]:
        """A mask for each delay. A direct ray is a tap of its own, so that it moves exactly."""
        delays = np.where(self.direct, -1, np.round(self.delay_s, 14))
        return (delays == delay for delay in np.unique(delays))


@dataclass(frozen=True, eq=False)
class Scatterer:
    """One scattering point. Without a `pattern`, it is isotropic and keeps the polarisation."""

    position_m: Array
    velocity_mps: Array
    rcs_m2: float
    pattern: RcsPattern | None = None
    heading_deg: Array | float = 0.0
    point: int = 0


def scattered_rays(
    scatterer: Scatterer, out: Leg, back: Leg, frequency_hz: float, rng: np.random.Generator
) -> Rays:
    """Through the legs from the sender and from the receiver, without the faintest paths."""
    first, second, power = _coupled(out, back, rng)
    rays, power = paired_rays(
        scatterer, (out.some(first), back.some(second)), power, frequency_hz, rng
    )
    return rays.some((power > _WEAKEST_PATH * power.max()) | rays.direct)


def paired_rays(
    scatterer: Scatterer,
    legs: tuple[Leg, Leg],
    power: Array,
    frequency_hz: float,
    rng: np.random.Generator,
) -> tuple[Rays, Array]:
    """Ray by ray of two legs, and the shares of the `power` [n] that the scatterer gives them.

    Power = gain_out gain_back (4 pi / lambda^2) sigma P_out P_back.
    """
    (out, back), pattern = legs, scatterer.pattern
    own, fluctuation = np.eye(2)[None], np.ones(len(power))
    if pattern:
        level = pattern.rcs_dbsm(
            out.at_point, back.at_point, scatterer.heading_deg, scatterer.point
        )
        power = power * 10 ** ((level - pattern.mean_dbsm) / 10)
        own = polarisation_matrices(pattern.cross_polar_db, len(power), rng)
        fluctuation = pattern.fluctuation(len(power), rng)
    matrix = back.matrix.mT @ own @ out.matrix
    wavelength_m, power = SPEED_OF_LIGHT_MPS / frequency_hz, power * fluctuation
    scale = out.gain * back.gain * 4 * np.pi / wavelength_m**2 * scatterer.rcs_m2
    diagonal = squared(np.diagonal(matrix, axis1=1, axis2=2)).mean(axis=1)
    rays = Rays(
        out.delay_s + back.delay_s,
        np.vecdot(out.at_point + back.at_point, scatterer.velocity_mps) / wavelength_m,
        out.at_station,
        back.at_station,
        matrix * np.sqrt(scale * power / diagonal)[:, None, None],
        (out.cluster == LINE_OF_SIGHT) & (back.cluster == LINE_OF_SIGHT),
    )
    return rays, power


def _coupled(out: Leg, back: Leg, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Each path's ray on either leg, and its power. A line of sight meets every ray of the other.

    The other rays pair one to one, cluster with cluster, and keep the power of all their pairs.
    """
    direct = [leg.cluster == LINE_OF_SIGHT for leg in (out, back)]
    first, second = np.nonzero(direct[0][:, None] | direct[1])
    power = out.power[first] * back.power[second]
    if direct[0].all() or direct[1].all():
        return first, second, power
    clusters = [
        np.flatnonzero(~own).reshape(len(np.unique(leg.cluster[~own])), -1)
        for leg, own in zip((out, back), direct, strict=True)
    ]
    count = min(map(len, clusters))
    one, other = (rng.permuted(rng.permutation(each)[:count], axis=1).ravel() for each in clusters)
    paired = out.power[one] * back.power[other]
    paired *= out.power[~direct[0]].sum() * back.power[~direct[1]].sum() / paired.sum()
    return np.append(first, one), np.append(second, other), np.append(power, paired)


def link_rays(leg: Leg, arrival: Array) -> Rays:
    """A leg by itself, whose rays come in from `arrival`. Both of its ends are at rest."""
    matrix = leg.matrix * np.sqrt(leg.gain * leg.power)[:, None, None]
    direct = leg.cluster == LINE_OF_SIGHT
    return Rays(leg.delay_s, 0 * leg.power, leg.at_station, arrival, matrix, direct)


def reference_points(station_m: Array, rng: np.random.Generator) -> Array:
    """[3, 3] the points that stand for a monostatic station's background."""
    distance_m, height_m = (
        rng.gamma(shape, 1 / rate, (3, 1)) + least
        for shape, rate, least in (_REFERENCE_DISTANCE, _REFERENCE_HEIGHT)
    )
    level = station_m + distance_m * direction(rng.uniform(0, 360) + np.array([0, 120, 240]), 0)
    return np.hstack([level[:, :2], height_m])


def monostatic_background(
    station_m: Array, frequency_hz: float, rng: np.random.Generator
) -> list[Rays]:
    """Each reference point's link, with its one-way loss; its rays return the way they left."""
    legs = [
        uma_leg(station_m, point, frequency_hz, rng, False)
        for point in reference_points(station_m, rng)
    ]
    low = [leg.some(leg.at_station[:, 2] <= _HIGHEST_BACKGROUND_RAY) for leg in legs]
    return [link_rays(leg, leg.at_station) for leg in low]
