"""The normal equations of a fit by variable projection (Golub and Pereyra, 1973).

The gains are linear, so they are solved for at every place. What is left for the places is the
Schur complement of the gains' block in the Gram matrix.
"""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import TINY, Array, squared
from nrisac.sensing.model.echo_model import EchoModel

# Keeps two echoes at one place from making the equations singular.
_LEAST_RIDGE = 1e-12
_LARGEST_STEP_CELLS = 0.4


@dataclass(frozen=True)
class Normal:
    """Of K echoes with A axes each, in B dwells of S streams. Slopes run axis by axis.

    gains: [B, S, K, polarisations], the best for the places.
    explained: [B], the energy that the last change of the gains has taken out of the residual.
    gradient: [B, A K], and curvature: [B, A K, A K], which is half the Fisher information.
    shift: [B, S, K, A K], how the gains follow a move.
    energies, variances: [B, S, K], the diagonals of the gains' block and of its inverse.
    """

    gains: Array
    explained: Array
    gradient: Array
    curvature: Array
    shift: Array
    energies: Array
    variances: Array

    @classmethod
    def of(cls, gram: Array, sums: Array, gains: Array, ridge: float = 0.0) -> "Normal":
        """From `Atoms.gram`, and `Atoms.correlate` of the residual that `gains` leave.

        A `ridge` adds that much of the gains' squares to the cost.
        """
        count = gains.shape[2]
        block, mixed = gram[..., :count, :count], gram[..., :count, count:]
        least = _LEAST_RIDGE * (np.abs(block).max(axis=(1, 2, 3), keepdims=True) + 1e-9)
        inverse = np.linalg.inv(block + (least + ridge) * np.eye(count))
        shift, along = inverse @ mixed, sums[:, :, :count] - ridge * gains
        change = inverse @ along
        gains = gains + change
        slopes = sums[:, :, count:] - mixed.conj().mT @ change
        schur = gram[..., count:, count:] - mixed.conj().mT @ shift
        axes = slopes.shape[2] // count
        products = (gains.conj() @ gains.mT)[:, :, None, :, None]
        curvature = (schur.reshape(*gram.shape[:2], axes, count, axes, count) * products).real
        return cls(
            gains,
            (along.conj() * change).real.sum(axis=(1, 2, 3)),
            (np.tile(gains, (axes, 1)).conj() * slopes).real.sum(axis=(1, 3)),
            curvature.sum(axis=1).reshape(len(gram), axes * count, -1),
            shift,
            np.diagonal(block, axis1=2, axis2=3).real.copy(),
            np.abs(np.diagonal(inverse, axis1=2, axis2=3)),
        )

    def __getitem__(self, trials: Array) -> "Normal":
        return Normal(*(values[trials] for values in vars(self).values()))

    def __setitem__(self, trials: Array, other: "Normal") -> None:
        for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            mine[trials] = theirs

    def step(self, places: Array, model: EchoModel, damping: Array) -> tuple[Array, Array, Array]:
        """The places and gains after a Levenberg-Marquardt step, and the energy it promises."""
        (batch, count), axes = places.shape[:2], model.axes
        now, gradient = places[..., axes].mT.reshape(batch, -1), self.gradient
        cell, low, high = np.repeat(np.vstack([model.cells, model.limits])[:, axes], count, axis=1)
        free = np.where(gradient > 0, now < high, now > low)
        diagonal = np.abs(np.diagonal(self.curvature, axis1=1, axis2=2))
        least = 1e-12 * (diagonal * cell**2).max(axis=1, keepdims=True) / cell**2 + TINY
        damped = self.curvature * (free[:, :, None] & free[:, None])
        damped[:, *np.diag_indices(len(cell))] += damping[:, None] * diagonal + least + ~free
        move = np.linalg.solve(damped, (gradient * free)[..., None])[..., 0]
        move /= np.maximum(np.abs(move / cell).max(axis=1, keepdims=True) / _LARGEST_STEP_CELLS, 1)
        move = np.clip(now + move, np.minimum(low, now), np.maximum(high, now)) - now
        promised = ((2 * gradient - (self.curvature @ move[..., None])[..., 0]) * move).sum(axis=1)
        moved = places.copy()
        moved[..., axes] += move.reshape(batch, -1, count).mT
        gains = self.gains - self.shift @ (
            np.tile(self.gains, (len(axes), 1)) * move[:, None, :, None]
        )
        return moved, gains, np.abs(promised)

    def powers(self) -> Array:
        """[B, S, K] the power in the map that each echo alone explains, the others held still."""
        return squared(self.gains).mean(axis=3) / self.variances

    def uncertainty(self, model: EchoModel) -> tuple[Array, Array]:
        """In unit noise: the covariance of each place [B, K, 4, 4], and each echo's contribution.

        That is the energy [B, K] by which the cost would rise without the echo, the others being
        free to move. It is Wald's statistic for the size of the echo's gain.
        """
        (batch, _, count), axes = self.variances.shape, model.axes
        measured = np.where(model.limits[1] > model.limits[0], model.cells, 0)
        cell = np.repeat(measured[axes], count)
        scaled = self.curvature * np.outer(cell, cell)
        diagonal = np.abs(np.diagonal(scaled, axis1=1, axis2=2))
        scaled[:, *np.diag_indices(len(cell))] += 1e-12 * (diagonal + 1)
        inverse = np.linalg.inv(scaled) * np.outer(cell, cell)
        covariance = np.zeros((batch, count, 4, 4))
        blocks = np.einsum(
            "bikjk->bkij", inverse.reshape(batch, len(axes), count, len(axes), count)
        )
        covariance[:, :, np.array(axes)[:, None], np.array(axes)] = blocks / 2
        held = (self.powers() * self.gains.shape[3]).sum(axis=1)
        products = np.tile(self.gains.conj() @ self.gains.mT, len(axes))
        pull = ((self.shift * products).real / self.variances[..., None]).sum(axis=1)
        pull *= 1 - np.tile(np.eye(count), len(axes))
        return covariance, held**2 / (held + np.abs(((pull @ inverse) * pull).sum(axis=2)) + TINY)
