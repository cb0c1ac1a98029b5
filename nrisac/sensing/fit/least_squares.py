"""The joint least-squares fit of several point echoes: maximum likelihood in white noise."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nrisac.arrays import Array, energy_per_trial, some_trials
from nrisac.sensing.dwell import Echoes
from nrisac.sensing.model.crowds import Crowds
from nrisac.sensing.model.echo_model import TINY, EchoModel
from nrisac.sensing.model.gram import Eliminated

_MOST_STEPS = 60
_LARGEST_STEP_CELLS = 0.4
# A step that would gain less than this share of one element's noise, per echo, is not taken.
# What is left is about a tenth of the estimate's own standard deviation.
_SETTLED = 4e-3
# The slopes are approximate, so a step that promises this little may fail without being wrong.
_WITHIN_NOISE = 0.2
_FIRST_DAMPING, _MOST_DAMPING = 1e-3, 1e3
# Below this energy in a dwell, single precision leaves far less than the noise.
_SINGLE_PRECISION_ENERGY = 1e8


class EchoFits:
    """Echoes fitted so far in a batch of dwells, and the residual that they leave.

    `gain`, `delay` and `doppler` are [B, capacity + 1]; a dwell uses its first `count` places. The
    last place is for an echo on trial.
    """

    def __init__(self, data: Array, model: EchoModel, capacity: int) -> None:
        self.model, self.capacity = model, capacity
        self._energy = energy_per_trial(data)
        single = self._energy.max(initial=0) < _SINGLE_PRECISION_ENERGY
        self.data = data.astype(np.complex64 if single else np.complex128, copy=False)
        self.residual = self.data.copy()
        self.gain = np.zeros((len(data), capacity + 1), complex)
        self.delay, self.doppler = np.zeros((2, len(data), capacity + 1))
        self.count = np.zeros(len(data), int)
        self._cost = self._energy.copy()
        self._floor = self._energy * (1e-13 if single else 1e-24)

    @property
    def echoes(self) -> Echoes:
        used = np.arange(self.capacity) < self.count[:, None]
        return Echoes(*np.where(used, [self.delay[:, :-1], self.doppler[:, :-1]], np.nan))

    @property
    def noise(self) -> Array:
        """[B] the mean power of an element of the residual."""
        return self._cost / self.data[0].size + self._floor

    def add(self, trials: Array, starts: Echoes, most_steps: int = _MOST_STEPS) -> None:
        """Add the echoes near `starts` [len(trials), J], and refit all of those trials'."""
        for delay, doppler in zip(starts.delay.T, starts.doppler.T, strict=True):
            own, given = trials[np.isfinite(delay)], np.isfinite(delay)
            self.delay[own, self.count[own]] = delay[given]
            self.doppler[own, self.count[own]] = doppler[given]
            self.count[own] += 1
        self.refine(trials, most_steps)

    def clear(self, trials: Array) -> None:
        self.count[trials], self.gain[trials] = 0, 0
        self.residual[trials], self._cost[trials] = self.data[trials], self._energy[trials]

    def refine(self, trials: Array, most_steps: int = _MOST_STEPS) -> None:
        """Levenberg-Marquardt steps in all delays and Doppler shifts, the gains solved for."""
        damping = np.zeros(len(self.data))
        for _ in range(most_steps):
            if not len(trials):
                break
            places = slice(self.count[trials].max())
            now = [each[trials, places] for each in (self.gain, self.delay, self.doppler)]
            residual = some_trials(self.residual, trials)
            *moved, promised = self._step(trials, damping[trials], residual, *now)
            noise = self.noise[trials] * self.count[trials]
            go = promised > _SETTLED * noise
            if not go.any():
                break
            trials, noise, promised = trials[go], noise[go], promised[go]
            moved = [each[go] for each in moved]
            residual = self._left(trials, *moved)
            gained = self._cost[trials] - energy_per_trial(residual)
            within_noise = promised < _WITHIN_NOISE * noise
            astray = (gained < promised / 4) & ~within_noise & (self.count[trials] > 2)
            if astray.any():
                self._return_to_valley(trials, astray, damping, [residual, *moved, gained])
            better = gained > 0
            kept = trials[better]
            self.residual[kept] = some_trials(residual, np.flatnonzero(better))
            self._cost[kept] -= gained[better]
            for values, new in zip((self.gain, self.delay, self.doppler), moved, strict=True):
                values[kept, places] = new[better]
            poor, old = gained < promised / 4, damping[trials]
            damping[trials] = np.where(poor, np.where(old > 0, 4 * old, _FIRST_DAMPING), old / 3)
            trials = trials[~(poor & within_noise) & (damping[trials] <= _MOST_DAMPING)]

    def _return_to_valley(
        self, trials: Array, astray: Array, damping: Array, tried: list[Array]
    ) -> None:
        """Follow the steps that went `astray` with a more damped one, in place, where that gains.

        A row of echoes fits nearly as well along a narrow, curved valley, which any step of useful
        length leaves. `tried` has the residual, gains, delays, Doppler shifts and energy gained.
        """
        own, rows = trials[astray], np.flatnonzero(astray)
        firmer = np.maximum(3 * damping[own], _FIRST_DAMPING)
        *moved, _ = self._step(own, firmer, *(each[rows] for each in tried[:-1]))
        residual = self._left(own, *moved)
        gained = self._cost[own] - energy_per_trial(residual)
        better = gained > tried[-1][rows]
        for values, new in zip(tried, (residual, *moved, gained), strict=True):
            values[rows[better]] = new[better]

    @contextmanager
    def kept_if_cost_rises_less(self, trials: Array, limit: Array) -> Iterator[Array]:
        """Yields a mask, which afterwards says in which trials the change was kept."""
        state = self._cost, self.gain, self.delay, self.doppler, self.count, self.residual
        before, kept = [values[trials] for values in state], np.zeros(len(trials), bool)
        yield kept
        kept[:] = self._cost[trials] - before[0] < limit
        for values, old in zip(state, before, strict=True):
            values[trials[~kept]] = old[~kept]

    def drop(self, trials: Array, places: Array) -> None:
        """Take one echo out of each of these trials, and refit the rest."""
        order = np.argsort(np.arange(self.capacity + 1) == places[:, None], axis=1, kind="stable")
        self.gain[trials, places] = 0
        for values in (self.gain, self.delay, self.doppler):
            values[trials] = np.take_along_axis(values[trials], order, axis=1)
        self.count[trials] -= 1
        gain, delay, doppler = (
            each[trials, : self.count[trials].max()]
            for each in (self.gain, self.delay, self.doppler)
        )
        self.residual[trials] = self._left(trials, gain, delay, doppler)
        self.gain[trials, : gain.shape[1]] = gain
        self._cost[trials] = energy_per_trial(self.residual[trials])
        self.refine(trials)

    def _left(self, trials: Array, gain: Array, delay: Array, doppler: Array) -> Array:
        """The residual of these echoes. The gains of crowded ones are corrected in place."""
        model = self.model.take(trials)
        residual = model.echoes(gain, delay, doppler, self.data.dtype)
        np.subtract(some_trials(self.data, trials), residual, out=residual)
        used = np.arange(delay.shape[1]) < self.count[trials, None]
        Crowds(model, delay, doppler, used).solve_gains(gain, residual)
        return residual

    def _step(
        self,
        trials: Array,
        damping: Array,
        residual: Array,
        gain: Array,
        delay: Array,
        doppler: Array,
    ) -> tuple[Array, Array, Array, Array]:
        """The new gains, delays and Doppler shifts, and the fall in energy that they promise."""
        model, dwell = self.model.take(trials), self.model.dwell
        count = delay.shape[1]
        used = np.arange(count) < self.count[trials, None]
        sums, overlap = Crowds(model, delay, doppler, used).normal_equations(residual)
        system = Eliminated.of(overlap, used)
        change = (system.gain_inverse @ sums[:, 0, :, None])[..., 0]
        gain = gain + change
        slopes = (
            sums[:, 1:].reshape(len(trials), -1) - (sums[:, :1] @ system.gain_shift.conj())[:, 0]
        )
        gradient, curvature = (np.tile(gain, 2).conj() * slopes).real, system.curvature(gain)

        cell = np.repeat([1, dwell.doppler_cell], count)
        fastest = (dwell.max_doppler + dwell.doppler_cell / 2) * (dwell.num_bins > 1)
        low, high = (
            np.repeat(ends, count) for ends in ([-0.5, -fastest], [dwell.max_delay + 0.5, fastest])
        )
        now = np.concatenate([delay, doppler], axis=1)
        free = np.tile(used, 2) & np.where(gradient > 0, now < high, now > low)
        own = np.abs(np.diagonal(curvature, axis1=1, axis2=2))
        least = 1e-12 * (own * cell**2).max(axis=1, keepdims=True) / cell**2 + TINY
        damped = curvature * (free[:, :, None] & free[:, None])
        damped += np.eye(2 * count) * (damping[:, None] * own + least + ~free)[:, None]
        move = np.linalg.solve(damped, (gradient * free)[..., None])[..., 0]
        move /= np.maximum(np.abs(move / cell).max(axis=1, keepdims=True) / _LARGEST_STEP_CELLS, 1)
        move = np.clip(now + move, np.minimum(low, now), np.maximum(high, now)) - now

        promised = (sums[:, 0].conj() * change).real.sum(axis=1)
        promised += ((2 * gradient - (curvature @ move[..., None])[..., 0]) * move).sum(axis=1)
        gain = gain - (system.gain_shift @ (np.tile(gain, 2) * move)[..., None])[..., 0]
        return gain * used, delay + move[:, :count], doppler + move[:, count:], np.abs(promised)
