"""The directions in which a panel searches, and those that one phase slope can stand for."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrisac.arrays import Array
from nrisac.scenario.space_keys import AntennaArray
from nrisac.scene.geometry import angles_deg, wrapped_deg
from nrisac.scene.panel import Panel


@dataclass(frozen=True)
class View:
    """A panel and its gate. An angle that it cannot measure is taken as the middle of the gate.

    Its beams divide one period of the steering vector evenly in u and v, so grating lobes share a
    beam. Only those that are nearest to some direction in the gate are kept.
    In a `two_way` view the sending ports tell a direction too, as in a MIMO radar.
    """

    panel: Panel
    azimuth_deg: tuple[float, float]
    elevation_deg: tuple[float, float]
    beams_per_cell: int = 2
    two_way: bool = False

    @cached_property
    def has_angles(self) -> bool:
        """Whether it measures a direction, and so gives positions."""
        return bool(self.measures.any())

    @property
    def measures(self) -> Array:
        """[2] whether it measures u, and v."""
        return np.greater(self.panel.counts, 1)

    @property
    def gate_deg(self) -> Array:
        """[2, 2] lowest and highest azimuth, and elevation."""
        gate = np.array([self.azimuth_deg, self.elevation_deg])
        return np.where(self.measures[:, None], gate, gate.mean(axis=1, keepdims=True))

    def angles_deg(self, directions: Array) -> Array:
        """[..., 2] from the bearing and the horizon."""
        azimuth, elevation = angles_deg(directions)
        return np.stack([wrapped_deg(azimuth - self.panel.settings.bearing_deg), elevation], -1)

    def sample(self, per_cell: float) -> Array:
        """[n, 3] directions all over the gate."""
        step_deg = np.minimum(np.degrees(self.panel.cells) / per_cell, 30 / per_cell)
        step_deg[0] = step_deg.min() if self.panel.settings.tilt_deg else step_deg[0]
        axes = (
            np.linspace(low, high, math.ceil((high - low) / step) + 1)
            for (low, high), step in zip(self.gate_deg, step_deg, strict=True)
        )
        return self.panel.toward(*np.meshgrid(*axes)).reshape(-1, 3)

    @cached_property
    def step(self) -> Array:
        """[2] from beam to beam, in u and v."""
        return np.where(self.measures, self.panel.cells / self.beams_per_cell, 0)

    @cached_property
    def _kept(self) -> Array:
        shape = np.where(self.measures, self.beams_per_cell * np.array(self.panel.counts), 1)
        places = self.panel.sines(self.sample(6)) * self.panel.spacings * shape
        kept = np.zeros(shape, bool)
        kept[*(np.rint(places).astype(int) % shape).T] = True
        return kept

    @cached_property
    def sines(self) -> Array:
        """[beams, 2], within half a period of the boresight."""
        shape = np.array(self._kept.shape)
        return ((np.argwhere(self._kept) + shape // 2) % shape - shape // 2) * self.step

    @cached_property
    def neighbours(self) -> Array:
        """[2, 2, beams] along u and v, the beam before and the one after, or else itself."""
        own = np.arange(len(self.sines))
        numbers = np.full(self._kept.shape, -1)
        numbers[self._kept] = own
        found = np.array(
            [[np.roll(numbers, by, axis)[self._kept] for by in (1, -1)] for axis in (0, 1)]
        )
        return np.where(found < 0, own, found)

    @property
    def num_cells(self) -> int:
        return max(round(len(self.sines) / self.beams_per_cell ** int(self.measures.sum())), 1)

    @cached_property
    def curvatures(self) -> tuple[float, ...]:
        """The kept beams' Euler characteristic, half their boundary's length, and their area.

        Lengths are in the unit of `thresholds.peak_factor`.
        """
        kept, (across, up) = self._kept, self.measures
        along_u, along_v = kept & np.roll(kept, 1, 0) & across, kept & np.roll(kept, 1, 1) & up
        faces = int((along_u & np.roll(along_u, 1, 1) & up).sum())
        edges = np.array([along_u.sum(), along_v.sum()])
        sides = 2 * np.pi * self.panel.places.std(axis=0) * self.step * 2 ** (self.two_way / 2)
        found = kept.sum() - edges.sum() + faces, (edges - faces) @ sides, faces * sides.prod()
        return tuple(map(float, found[: 1 + self.measures.sum()]))

    def nearest_beams(self, sines: Array) -> Array:
        """[n] for sines [n, 2]."""
        return np.square(self.cells_apart(sines[:, None], self.sines)).sum(axis=2).argmin(axis=1)

    def cells_apart(self, first: Array, second: Array) -> Array:
        """[..., 2] between sines, in resolution cells, to the nearest grating lobe."""
        counts = np.array(self.panel.counts)
        return np.abs(((first - second) / self.panel.cells + counts / 2) % counts - counts / 2)

    def aliases(self, sines: Array) -> tuple[Array, Array]:
        """The directions [n, 3] in front that have these sines' steering vector, or come nearest.

        With them comes how far each lies outside the gate, in cells, [n].
        """
        reach = np.where(self.measures, np.ceil(self.panel.spacings + 0.5), 0)
        turns = np.stack(np.meshgrid(*(np.arange(-n, n + 1) for n in reach)), -1).reshape(-1, 2)
        period = 1 / self.panel.spacings
        candidates = (sines + period / 2) % period - period / 2 + turns * period
        directions = self._directions(candidates)
        nearest = self.panel.toward(*np.clip(self.angles_deg(directions), *self.gate_deg.T).T)
        outside = np.hypot(*((self.panel.sines(nearest) - candidates) / self.panel.cells).T)
        kept = outside < outside.min() + 1
        return directions[kept], outside[kept]

    def _directions(self, sines: Array) -> Array:
        panel, (across, up) = self.panel, self.measures
        azimuth_deg, elevation_deg = self.gate_deg.mean(axis=1)
        if across and up:
            sines = sines / np.maximum(np.hypot(*sines.T), 1)[:, None]
            ahead = np.sqrt(np.maximum(1 - (sines**2).sum(axis=1), 0))
            return np.column_stack([ahead, sines]) @ panel.axes
        if across:
            level = max(math.cos(math.radians(elevation_deg)), 1e-9)
            return panel.toward(_arcsin_deg(sines[:, 0] / level), elevation_deg)
        tilt = math.radians(panel.settings.tilt_deg)
        forward, upward = math.cos(math.radians(azimuth_deg)) * math.sin(tilt), math.cos(tilt)
        found = _arcsin_deg(sines[:, 1] / max(math.hypot(forward, upward), 1e-9))
        found -= math.degrees(math.atan2(forward, upward))
        return panel.toward(
            azimuth_deg, np.clip(found, -90, 90) if up else elevation_deg + 0 * found
        )

    @cached_property
    def has_grating_lobes(self) -> Array:
        """[2] whether two directions of the gate lie a period apart in u, and in v."""
        spans = np.ptp(self.panel.sines(self.sample(2)), axis=0)
        return self.measures & (spans * self.panel.spacings > 1 + 1e-6)

    def angle_covariances(self, directions: Array, covariances: Array) -> Array:
        """[..., 2, 2] of azimuth and elevation in degrees^2, from those of the sines."""
        azimuth, elevation = np.moveaxis(self.angles_deg(directions), -1, 0)
        by_azimuth = self.panel.toward(azimuth + 90, 0) * np.cos(np.radians(elevation))[..., None]
        slopes = self.panel.sines(
            np.stack([by_azimuth, self.panel.toward(azimuth, elevation + 90)], -2)
        )
        measured = np.outer(self.measures, self.measures)
        inverse = np.linalg.inv(np.where(measured, slopes.mT, np.eye(2)) + 1e-9 * np.eye(2))
        return np.asarray(inverse @ (covariances * measured) @ inverse.mT * np.degrees(1) ** 2)


ONE_ANTENNA = View(Panel(AntennaArray()), (0.0, 0.0), (0.0, 0.0))


def _arcsin_deg(values: Array) -> Array:
    return np.degrees(np.arcsin(np.clip(values, -1, 1)))


def one_place(panel: Panel) -> View:
    """One port for each of the panel's polarisations, and so no angles."""
    return replace(
        ONE_ANTENNA, panel=Panel(AntennaArray(polarisations=panel.settings.polarisations))
    )


def separate_antennas(count: int) -> View:
    """For antennas at unknown places. An echo has any gain at each, as at two polarisations."""
    settings = AntennaArray().model_copy(update={"polarisations": count})
    return replace(ONE_ANTENNA, panel=Panel(settings))
