"""The radar cross sections of TR 38.901, 7.9.2."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrisac.arrays import Array, cis, from_db
from nrisac.scene.geometry import angles_deg, wrapped_deg


class Lobe(NamedTuple):
    """Angles are in degrees, in the target's frame. A roof or a bottom has no azimuth width."""

    azimuth: float
    azimuth_width: float
    zenith: float
    zenith_width: float
    peak_dbsm: float
    depth_db: float


@dataclass(frozen=True)
class RcsPattern:
    """Model 1 has no lobes. `size_m` is given where each lobe is a scattering point of its own.

    `cap_deg` is how far from the zenith or the nadir a roof's or a bottom's lobe reaches.
    """

    mean_dbsm: float
    deviation_db: float
    cross_polar_db: tuple[float, float]
    lobes: tuple[Lobe, ...] = ()
    bistatic: tuple[float, float] = (0, 0)
    cap_deg: float = 0
    size_m: tuple[float, float, float] | None = None

    @property
    def points_m(self) -> Array:
        """[points, 3] from the target's centre, front along +x: the middle of each lobe's face."""
        if self.size_m is None:
            return np.zeros((1, 3))
        faces = [
            (np.cos(turn), np.sin(turn), 0) if lobe.azimuth_width else (0, 0, 1)
            for lobe in self.lobes
            for turn in [np.radians(lobe.azimuth)]
        ]
        return np.multiply(faces, self.size_m) / 2

    def rcs_dbsm(
        self, incident: Array, scattered: Array, heading_deg: Array | float, point: int = 0
    ) -> Array:
        """10 lg(sigma_M sigma_D), for directions [..., 3] that both point away from the target."""
        half = np.arccos(np.clip((incident * scattered).sum(axis=-1), -1, 1)) / 2
        if not self.lobes:
            return self.mean_dbsm - 3 * np.sin(half)
        azimuth, elevation = angles_deg(incident + scattered)
        centre, width, zenith, height, peak, depth = np.array(self.lobes).T
        aside = wrapped_deg((azimuth - heading_deg)[..., None] - centre)
        down = 90 - elevation[..., None] - zenith
        fall = np.minimum(
            12 * (down / height) ** 2 + 12 * (aside / np.where(width, width, np.inf)) ** 2, depth
        )
        loss = self.bistatic[0] * np.sin(self.bistatic[1] * half) - 5 * np.log10(
            np.cos(half) + 1e-30
        )
        levels = peak - np.minimum(fall + loss[..., None], depth)
        if self.size_m:
            return levels[..., point]
        apart = np.where(width, np.abs(aside), np.where(np.abs(down) < self.cap_deg, -1, np.inf))
        return np.take_along_axis(levels, apart.argmin(axis=-1)[..., None], -1)[..., 0]

    def fluctuation(self, count: int, rng: np.random.Generator) -> Array:
        """[count] sigma_S: log-normal of unit mean, clipped three deviations above its median."""
        normal = np.minimum(rng.standard_normal(count), 3)
        return 10 ** ((self.deviation_db * normal - np.log(10) / 20 * self.deviation_db**2) / 10)

    @property
    def mean_cross_polar(self) -> float:
        """E[1 / kappa]."""
        mean_db, deviation_db = self.cross_polar_db
        return from_db(np.log(10) / 20 * deviation_db**2 - mean_db)

    @property
    def mean_m2(self) -> float:
        return from_db(self.mean_dbsm)


def polarisation_matrices(
    cross_polar_db: tuple[float, float], count: int, rng: np.random.Generator
) -> Array:
    """[count, 2, 2] with four uniform phases, and a ratio of this mean and deviation in dB."""
    cross = 10 ** (-rng.normal(*cross_polar_db, (count, 1, 1)) / 20)
    return np.where(np.eye(2), 1, cross) * cis(rng.random((count, 2, 2)))


def _box(
    front: tuple[float, ...],
    side: tuple[float, ...],
    back: tuple[float, ...],
    roof: tuple[float, ...],
) -> tuple[Lobe, ...]:
    return (
        Lobe(0, *front),
        Lobe(90, *side),
        Lobe(180, *back),
        Lobe(270, *side),
        Lobe(0, 0, 0, *roof),
    )


_UAV, _HUMAN, _VEHICLE, _AGV = (13.75, 7.07), (19.81, 4.25), (21.12, 6.88), (9.60, 6.85)
PATTERNS = {
    "uav": RcsPattern(-12.81, 3.74, _UAV),
    "human": RcsPattern(-1.37, 3.94, _HUMAN),
    "large_uav": RcsPattern(
        -5.85, 2.50, _UAV,
        (
            *_box(
                (14.19, 90, 16.53, 1.02, 7.89), (7.13, 90, 8.68, 7.43, 14.30),
                (10.09, 90, 11.43, 3.99, 10.86), (4.93, 13.55, 20.42),
            ),
            Lobe(0, 0, 180, 4.93, 13.55, 20.42),
        ),
        (6.05, 1.33), 45,
    ),
    "human_model2": RcsPattern(
        -1.37, 3.94, _HUMAN,
        (Lobe(0, 216.65, 90, 55.7, 2.14, 7.7), Lobe(180, 216.65, 90, 55.7, 2.14, 7.7)),
        (0.5714, 0.1),
    ),
    "vehicle": RcsPattern(
        11.25, 3.41, _VEHICLE,
        _box(
            (40.54, 71.75, 29.13, 15.52, 8.45), (26.90, 79.70, 44.42, 20.75, 13.68),
            (36.32, 79.65, 36.73, 14.56, 7.50), (18.13, 21.26, 14.19),
        ),
        (6, 1.65), 30,
    ),
    "vehicle_points": RcsPattern(
        11.25, 3.41, _VEHICLE,
        _box(
            (40.54, 71.75, 29.13, 14.99, 14.91), (26.90, 79.70, 44.42, 20.60, 20.52),
            (36.32, 79.65, 36.73, 13.90, 13.82), (18.13, 21.12, 21.05),
        ),
        (6, 1.65), size_m=(5, 2, 1.6),
    ),
    "agv": RcsPattern(
        -4.25, 2.51, _AGV,
        _box(
            (13.68, 90, 13.68, 13.02, 23.29), (15.53, 75, 20.03, 7.33, 17.60),
            (12.49, 90, 11.89, 11.01, 21.28), (11.44, 11.79, 22.06),
        ),
        (12, 1.45), 30,
    ),
    "agv_points": RcsPattern(
        -4.25, 2.51, _AGV,
        _box(
            (13.68, 90, 13.68, 13.00, 30.26), (15.53, 75, 20.03, 7.27, 24.53),
            (12.49, 90, 11.89, 10.98, 28.24), (11.44, 11.77, 29.03),
        ),
        (12, 1.45), size_m=(0.5, 1.0, 0.5),
    ),
}  # fmt: skip
