"""Least-squares fits of several point echoes, each refitted in turn with the others taken out."""

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.echo_model import EchoModel, Factors

_MOST_JOINT_PASSES = 8
_SETTLED_CELLS = 1e-4


class EchoFits:
    """Echoes fitted so far in a batch of dwells, and the residual that they leave.

    `delay` and `doppler` are [B, capacity], NaN where a dwell has fewer echoes.
    """

    def __init__(self, data: Array, model: EchoModel, capacity: int) -> None:
        self.model = model
        self.residual = np.array(data, np.complex128)
        self.delay = np.full((len(data), capacity), np.nan)
        self.doppler = self.delay.copy()
        self._factors: list[Factors] = []

    def add(self, trials: Array, delay: Array, doppler: Array) -> None:
        """Fit one more echo in `trials`, a subset of the last call's, then refit all in turn."""
        newest = len(self._factors)
        self.delay[trials, newest], self.doppler[trials, newest] = delay, doppler
        self._refit(trials, newest)
        for _ in range(_MOST_JOINT_PASSES if newest else 0):
            moved = np.max([self._refit(trials, echo) for echo in range(newest + 1)], axis=0)
            trials = trials[moved > _SETTLED_CELLS]
            if not len(trials):
                break

    def echo(self, trials: Array, index: int) -> Array:
        """[len(trials), L, M] one fitted echo."""
        return self.model.echo(tuple(factor[trials] for factor in self._factors[index]))

    def _refit(self, trials: Array, index: int) -> Array:
        """Returns how far the echo moved in each trial, in cells."""
        is_new = index == len(self._factors)
        alone = self.residual[trials] + (0 if is_new else self.echo(trials, index))
        old_delay, old_doppler = self.delay[trials, index], self.doppler[trials, index]
        delay, doppler, factors = self.model.fit(alone, old_delay, old_doppler)
        if is_new:
            batch = len(self.residual)
            self._factors.append(tuple(np.zeros((batch, *f.shape[1:]), f.dtype) for f in factors))
        for kept, factor in zip(self._factors[index], factors, strict=True):
            kept[trials] = factor
        self.delay[trials, index], self.doppler[trials, index] = delay, doppler
        self.residual[trials] = alone - self.model.echo(factors)
        return np.hypot(delay - old_delay, (doppler - old_doppler) / self.model.dwell.doppler_cell)
