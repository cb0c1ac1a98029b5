"""What a station measures of an object, and how that depends on the object's state.

A state is x, y and z in m, and then their rates in m/s. A measurement is a range in m, a radial
velocity in m/s, and the two sines of `Panel`. With a and b the unit vectors from the sender and
from the receiver to the object, and A the panel's two axes,

    range = (|p - sender| + |p - receiver| - baseline) / 2
    radial velocity = -(a + b) . v / 2
    sines = A b, up to whole periods of the grating lobes
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrisac.arrays import TINY, Array, squared
from nrisac.scene.geometry import length
from nrisac.scene.site import Site
from nrisac.scene.view import View

POSITION, VELOCITY, SINES = slice(0, 3), slice(3, 6), slice(2, 4)
# In cells: no fit is worse than a guess within its peak, and none beats the arithmetic.
_LEAST_DEVIATION, _MOST_DEVIATION = 1e-6, 1.0
_UNKNOWN_MPS, _LEAST_SPAN, _NO_PERIOD = 1e4, 1e-3, 1e3
# Shares of the search at which an angle that is not measured is tried.
_TRIED_AZIMUTHS, _TRIED_ELEVATIONS = (0.1, 0.3, 0.5, 0.7, 0.9), (0.65, 0.35)


@dataclass(frozen=True, eq=False)
class Sensor:
    """A station as the fusion knows it. It senses `later_s` after the time that a state refers to.

    resolution: [4] of a measurement; infinite where it measures nothing.
    mast: the number that the stations at one place share.
    model_error_cells: the deviation that multipath within a cell adds to every measurement.
    """

    site: Site
    view: View
    resolution: Array
    max_range_m: float
    max_speed_mps: float
    later_s: float = 0.0
    mast: int = 0
    model_error_cells: float = 0.0

    @cached_property
    def _search(self) -> Array:
        return np.array([self.view.azimuth_deg, self.view.elevation_deg])

    @cached_property
    def _unmeasured(self) -> tuple[Array, Array]:
        """[4] values and deviations that say no more than that it lies within the search."""
        angles = np.meshgrid(*(np.linspace(low, high, 9) for low, high in self._search))
        sines = self.view.panel.sines(self.view.panel.toward(*angles)).reshape(-1, 2)
        middle = sines[len(sines) // 2]
        deviations = np.maximum(np.abs(sines - middle).max(axis=0), _LEAST_SPAN)
        return np.r_[0, 0, middle], np.r_[0, _UNKNOWN_MPS, deviations]

    def measurements(
        self, number: int, values: Array, covariances: Array, snr: Array, positions_m: Array
    ) -> "Measurements":
        """From n detections of the station that has this number."""
        measures = np.isfinite(self.resolution)
        cells, (middle, span) = np.where(measures, self.resolution, 0), self._unmeasured
        variances = np.abs(np.diagonal(covariances, axis1=1, axis2=2))
        usable = (variances <= squared(_MOST_DEVIATION * cells))[:, measures].all(axis=1)
        # Rounding leaves the covariance of an echo that is hardly there indefinite.
        in_cells = (covariances / np.outer(self.resolution, self.resolution))[usable]
        usable[usable] = np.linalg.eigvalsh(in_cells[:, measures][..., measures])[:, 0] > 0
        bounded = np.fmin(variances, squared(_MOST_DEVIATION * cells))[:, None] * np.eye(4)
        covariances = np.where(usable[:, None, None], covariances, bounded)
        added = squared(cells) * (_LEAST_DEVIATION**2 + self.model_error_cells**2)
        covariances = covariances * np.outer(measures, measures)
        periods = np.where(self.view.measures, 1 / self.view.panel.spacings, _NO_PERIOD)

        def each(value: Array | float) -> Array:
            return np.broadcast_to(value, (len(values), *np.shape(value)))

        return Measurements(
            np.where(measures, values, middle),
            covariances + np.diag(np.where(measures, added, squared(span))),
            snr,
            positions_m,
            each(number),
            each(self.mast),
            each(self.later_s),
            each(cells),
            each(periods),
            each(np.array([self.site.sender_m, self.site.receiver_m])),
            each(self.view.panel.axes[1:]),
        )

    def places_m(self, measurement: Array) -> Array:
        """[n, 3] where it may lie: on each grating lobe, and along an unmeasured angle."""
        view = self.view
        if view.measures.all():
            directions = view.aliases(measurement[SINES])[0]
        elif view.measures[0]:
            elevations = np.interp(_TRIED_ELEVATIONS, [0, 1], self._search[1])
            fixed = (replace(view, elevation_deg=(own, own)) for own in np.unique(elevations))
            directions = np.vstack([own.aliases(measurement[SINES])[0] for own in fixed])
        else:
            azimuths = np.interp(_TRIED_AZIMUTHS, [0, 1], self._search[0])
            elevations = np.interp(_TRIED_ELEVATIONS, [0, 1], self._search[1])
            if view.has_angles:
                elevations = view.angles_deg(view.aliases(measurement[SINES])[0])[:, 1]
            directions = view.panel.toward(*np.meshgrid(azimuths, elevations)).reshape(-1, 3)
        return self.site.position_m(measurement[0] + np.zeros(len(directions)), directions)


@dataclass(frozen=True, eq=False)
class Measurements:
    """Detections of any stations, each with what its station is. All arrays share leading axes.

    values, cells: [..., 4]. covariances: [..., 4, 4]. periods: [..., 2], of the sines.
    positions_m: [..., 3] where its own station puts it; NaN without angles.
    ends_m: [..., 2, 3] the sender and the receiver. axes: [..., 2, 3].
    """

    values: Array
    covariances: Array
    snr: Array
    positions_m: Array
    station: Array
    mast: Array
    later_s: Array
    cells: Array
    periods: Array
    ends_m: Array
    axes: Array

    @classmethod
    def joined(cls, parts: Sequence["Measurements"]) -> "Measurements":
        return cls(*map(np.concatenate, zip(*(vars(own).values() for own in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Array | None) -> "Measurements":
        return Measurements(*(values[chosen] for values in vars(self).values()))

    def widened(self, deviations: Array) -> "Measurements":
        """With a further error [..., 4]."""
        return replace(
            self, covariances=self.covariances + squared(deviations)[..., None] * np.eye(4)
        )

    def lines_of_sight(self, states: Array) -> tuple[Array, Array]:
        """From the sender and the receiver: unit vectors [..., 2, 3], and distances [..., 2]."""
        positions_m = states[..., POSITION] + self.later_s[..., None] * states[..., VELOCITY]
        offsets_m = positions_m[..., None, :] - self.ends_m
        distances_m = length(offsets_m) + TINY**0.25
        return offsets_m / distances_m[..., None], distances_m

    def residuals(self, states: Array) -> Array:
        """[..., 4] measured less predicted, to the nearest grating lobe, for states [..., 6]."""
        toward, distances_m = self.lines_of_sight(states)
        baseline_m = length(self.ends_m[..., 0, :] - self.ends_m[..., 1, :])
        range_m = (distances_m.sum(axis=-1) - baseline_m) / 2
        velocity_mps = -np.vecdot(toward.mean(axis=-2), states[..., VELOCITY])
        sines = self.values[..., SINES] - np.vecdot(self.axes, toward[..., 1:, :])
        sines = (sines + self.periods / 2) % self.periods - self.periods / 2
        radial = self.values[..., :2] - np.stack([range_m, velocity_mps], axis=-1)
        return np.concatenate([radial, sines], axis=-1)

    def cells_off(self, states: Array) -> Array:
        """[..., 4] the residuals in resolution cells; zero where nothing is measured."""
        return np.asarray(self.residuals(states) / np.where(self.cells, self.cells, np.inf))

    def slopes(self, states: Array) -> Array:
        """[..., 4, 6] the derivatives of what is predicted."""
        toward, distances_m = self.lines_of_sight(states)
        velocity_mps, arriving = states[..., None, VELOCITY], toward[..., 1:, :]
        across_mps = velocity_mps - toward * np.vecdot(toward, velocity_mps)[..., None]
        turned = self.axes - np.vecdot(self.axes, arriving)[..., None] * arriving
        slopes = np.zeros((*distances_m.shape[:-1], 4, 6))
        slopes[..., 0, POSITION] = toward.mean(axis=-2)
        slopes[..., 1, POSITION] = -(across_mps / distances_m[..., None]).mean(axis=-2)
        slopes[..., SINES, POSITION] = turned / distances_m[..., 1:, None]
        slopes[..., VELOCITY] = self.later_s[..., None, None] * slopes[..., POSITION]
        slopes[..., 1, VELOCITY] -= toward.mean(axis=-2)
        return slopes

    def curvature(self, states: Array, covariances: Array) -> Array:
        """[..., 4] the RMS error of `slopes` over states with these covariances [..., 6, 6].

        It is the second-order term of the range and of the radial velocity (Bar-Shalom, Li and
        Kirubarajan, Estimation with applications to tracking and navigation, 10.3).
        """
        toward, distances_m = self.lines_of_sight(states)
        across = np.eye(3) - toward[..., None] * toward[..., None, :]
        bend = (across / distances_m[..., None, None]).mean(axis=-3)
        position, velocity = (bend @ covariances[..., own, own] for own in (POSITION, VELOCITY))
        size = np.trace(position, axis1=-2, axis2=-1)
        in_range = size**2 / 4 + (position * position.mT).sum(axis=(-2, -1)) / 2
        in_velocity = (position * velocity.mT).sum(axis=(-2, -1))
        in_sines = (size / distances_m[..., 1]) ** 2
        return np.sqrt(np.abs(np.stack([in_range, in_velocity, in_sines, in_sines], axis=-1)))
