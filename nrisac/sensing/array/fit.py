"""The joint least-squares fit of echoes in a cube: maximum likelihood in white noise.

An echo's `place` is its delay in cells, its Doppler shift in spacings, and its sines u and v.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.scene.panel import Panel
from nrisac.sensing.array.cube import CubeModel
from nrisac.sensing.model.echo_model import TINY

# An echo and its four slopes, each as the product of which part in time and which in space.
_IN_TIME, _IN_SPACE = [0, 1, 2, 0, 0], [0, 0, 0, 1, 2]
_MOST_STEPS, _LARGEST_STEP_CELLS = 50, 0.4
# A step that would gain less than this share of one element's noise, per echo, is not taken.
_SETTLED = 4e-3
_FIRST_DAMPING, _MOST_DAMPING = 1e-2, 1e3
# A correction of the gains that explains more than this would leave rounding error in the cost.
_SMALL_CORRECTION = 1e4


class _Normal(NamedTuple):
    """Normal equations by look, with the gains eliminated. Slopes run echo by echo."""

    gain_inverse: Array  # [looks, K, K]
    gain_shift: Array  # [looks, K, 4 K] how the best gains follow the places
    curvature: Array  # [looks, 4 K, 4 K] at unit gains

    @classmethod
    def of(cls, model: CubeModel, echoes: Array, steering: Array) -> "_Normal":
        count = len(echoes)
        # In single precision, the products of two close echoes can make an indefinite matrix.
        rows = [
            echoes[:, :, look.symbols].astype(complex).reshape(3 * count, -1)
            for look in model.looks
        ]
        in_time = np.array([_products(each, each) for each in rows]).reshape(-1, count, 3, count, 3)
        in_space = np.einsum("kiq,njq->kinj", steering.conj(), steering)
        both = in_time[:, :, _IN_TIME][..., _IN_TIME] * in_space[:, _IN_SPACE][..., _IN_SPACE]
        own, cross = both[:, :, 0, :, 0], both[:, :, 0, :, 1:].reshape(-1, count, 4 * count)
        slopes = both[:, :, 1:, :, 1:].reshape(-1, 4 * count, 4 * count)
        least = 1e-9 * np.abs(own).max() + 1e-6
        inverse = np.linalg.inv(own + least * np.eye(count))
        return cls(inverse, inverse @ cross, slopes - cross.conj().mT @ inverse @ cross)

    def information(self, gains: Array) -> Array:
        """[4 K, 4 K] half the Fisher information, for gains [looks, K, polarisations]."""
        spread = np.repeat(gains, 4, axis=1)
        return (self.curvature * (spread.conj() @ spread.mT)).real.sum(axis=0)


def _products(first: Array, second: Array) -> Array:
    """conj(first) second^T, for rows that are long."""
    return (first.conj() @ second.T).astype(complex)


def _steering(panel: Panel, places: Array) -> Array:
    """[K, 3, Q] with its slopes by u and v."""
    slopes = np.vstack([np.ones(panel.num_places), 2j * np.pi * panel.places.T])
    return panel.steering(places[:, 2:])[:, None] * slopes


def free_axes(model: CubeModel, panel: Panel) -> Array:
    return np.array([True, model.dwell.num_bins > 1, *np.greater(panel.counts, 1)])


def cells_of(model: CubeModel, panel: Panel) -> Array:
    """[4] the resolution along each axis of a place."""
    return np.array([1, model.dwell.doppler_cell, *np.minimum(panel.cells, 1e9)])


def least_covariances(model: CubeModel, panel: Panel, places: Array, gains: Array) -> Array:
    """[K, 4, 4] the Cramer-Rao bound of each echo, with the others and all gains unknown."""
    echoes = np.array([model.echo(*place[:2]) for place in places])
    information = 2 * _Normal.of(model, echoes, _steering(panel, places)).information(gains)
    cells = np.tile(np.where(free_axes(model, panel), cells_of(model, panel), 0), len(places))
    scaled = information * np.outer(cells, cells)
    inverse = np.linalg.inv(scaled + np.diag(1e-12 * np.abs(scaled.diagonal()) + 1e-12))
    covariance = (inverse * np.outer(cells, cells)).reshape(len(places), 4, -1, 4)
    return np.einsum("kikj->kij", covariance)


@dataclass(frozen=True, eq=False)
class CubeFit:
    """`places` [K, 4] in the cleaned cube `data`. Changing it gives a new fit.

    limits: [2, 2] the least delay and Doppler shift, and the greatest.
    gains: [looks, K, polarisations]. cost: the energy that is left.
    """

    data: Array
    model: CubeModel
    panel: Panel
    limits: Array
    places: Array
    gains: Array
    cost: float
    _echoes: Array
    _normal: _Normal | None = None
    _gradient: Array | None = None
    most_steps: int = _MOST_STEPS

    @classmethod
    def empty(cls, data: Array, model: CubeModel, panel: Panel, limits: Array) -> "CubeFit":
        gains = np.zeros((len(model.looks), 0, panel.polarisations), complex)
        echoes = np.zeros((0, 3, *data.shape[1:]), data.dtype)
        return cls(data, model, panel, limits, np.zeros((0, 4)), gains, _energy(data), echoes)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def noise(self) -> float:
        """The mean power of an element of the residual."""
        return self.cost / self.data.size + TINY

    @property
    def needed(self) -> Array:
        """[K] the power in the map that each echo alone explains, in its best look."""
        if self._normal is None:
            return np.zeros(0)
        variances = np.diagonal(self._normal.gain_inverse, axis1=1, axis2=2).real
        return (squared(self.gains).mean(axis=2) / variances).max(axis=0)

    def residual(self) -> Array:
        if not len(self):
            return self.data
        left = np.empty_like(self.data)
        steering = self.panel.steering(self.places[:, 2:])
        for look, gains in zip(self.model.looks, self.gains, strict=True):
            ports = (
                (gains[:, :, None] * steering[:, None]).reshape(len(self), -1).astype(left.dtype)
            )
            own = self.data[:, look.symbols]
            fitted = ports.T @ self._echoes[:, 0, look.symbols].reshape(len(self), -1)
            np.subtract(own, fitted.reshape(own.shape), out=left[:, look.symbols])
        return left

    def with_echoes(self, starts: Array) -> "CubeFit":
        """With more echoes, from near `starts` [n, 4]; all are refitted."""
        echoes = np.concatenate([self._echoes, [self.model.echo(*each[:2]) for each in starts]])
        gains = np.pad(self.gains, [(0, 0), (0, len(starts)), (0, 0)])
        return replace(
            self, places=np.vstack([self.places, starts]), gains=gains, _echoes=echoes
        )._refined()

    def without(self, index: int) -> "CubeFit":
        if len(self) == 1:
            none = CubeFit.empty(self.data, self.model, self.panel, self.limits)
            return replace(none, most_steps=self.most_steps)
        kept = np.arange(len(self)) != index
        return replace(
            self, places=self.places[kept], gains=self.gains[:, kept], _echoes=self._echoes[kept]
        )._refined()

    def restarted(self, places: Array) -> "CubeFit":
        """The same number of echoes, from other starts."""
        return self._at(places, self.gains)._refined()

    def _at(self, places: Array, gains: Array) -> "CubeFit":
        echoes = self._echoes.copy()
        for index in np.flatnonzero((places != self.places)[:, :2].any(axis=1)):
            echoes[index] = self.model.echo(*places[index, :2])
        return replace(self, places=places, gains=gains, _echoes=echoes)

    def _solved(self) -> "CubeFit":
        """With the best gains for its places, and the cost's gradient there."""
        count, steering = len(self), _steering(self.panel, self.places)
        fit, normal = self, _Normal.of(self.model, self._echoes, steering)
        for _ in range(4):
            residual = fit.residual()
            by_port = np.array(
                [
                    _products(
                        self._echoes[:, :, look.symbols].reshape(3 * count, -1),
                        residual[:, look.symbols].reshape(len(residual), -1),
                    )
                    for look in self.model.looks
                ]
            ).reshape(-1, count, 3, self.panel.polarisations, self.panel.num_places)
            sums = (by_port[:, :, _IN_TIME] @ steering[:, _IN_SPACE, :, None].conj())[..., 0]
            change = normal.gain_inverse @ sums[:, :, 0]
            explained = float(np.vdot(sums[:, :, 0], change).real)
            fit = replace(fit, gains=fit.gains + change, cost=_energy(residual) - explained)
            if explained < _SMALL_CORRECTION:
                break
        else:
            fit = replace(fit, cost=_energy(fit.residual()))
        slopes = sums[:, :, 1:].reshape(len(sums), 4 * count, -1)
        slopes = slopes - normal.gain_shift.conj().mT @ sums[:, :, 0]
        gradient = (np.repeat(fit.gains, 4, axis=1).conj() * slopes).real.sum(axis=(0, 2))
        return replace(fit, _normal=normal, _gradient=gradient)

    def _refined(self) -> "CubeFit":
        """Levenberg-Marquardt steps in all places at once."""
        fit, damping = self._solved(), 0.0
        for _ in range(self.most_steps):
            places, gains, promised = fit._step(damping)
            if promised < _SETTLED * fit.noise * len(fit) or damping > _MOST_DAMPING:
                break
            moved = fit._at(places, gains)._solved()
            poor = fit.cost - moved.cost < promised / 4
            damping = max(10 * damping, _FIRST_DAMPING) if poor else damping / 10
            fit = moved if moved.cost < fit.cost else fit
        return fit

    def _step(self, damping: float) -> tuple[Array, Array, float]:
        """The new places and gains, and the fall in energy that they promise."""
        assert self._normal and self._gradient is not None
        count, now, gradient = len(self), self.places.ravel(), self._gradient
        cells = np.tile(cells_of(self.model, self.panel), count)
        low, high = (
            np.tile([*ends, far, far], count)
            for ends, far in zip(self.limits, (-np.inf, np.inf), strict=True)
        )
        free = np.tile(free_axes(self.model, self.panel), count)
        free &= np.where(gradient > 0, now < high, now > low)
        curvature = self._normal.information(self.gains)
        own = np.abs(curvature.diagonal())
        least = 1e-12 * (own * cells**2 * free).max() / cells**2 + TINY
        damped = curvature * np.outer(free, free) + np.diag(damping * own + least + ~free)
        move = np.linalg.solve(damped, gradient * free)
        move /= max(np.abs(move / cells).max() / _LARGEST_STEP_CELLS, 1)
        move = np.clip(now + move, np.minimum(low, now), np.maximum(high, now)) - now
        # Rebuilding an echo is the slow part, so one that has settled stays.
        settled = (own * move**2).reshape(count, 4)[:, :2].sum(axis=1) < _SETTLED * self.noise / 2
        move.reshape(count, 4)[settled, :2] = 0
        shift = self._normal.gain_shift @ (np.repeat(self.gains, 4, axis=1) * move[:, None])
        promised = abs((2 * gradient - curvature @ move) @ move)
        return (now + move).reshape(count, 4), self.gains - shift, promised


def _energy(values: Array) -> float:
    return float(np.vecdot(values, values).real.sum(dtype=float))
