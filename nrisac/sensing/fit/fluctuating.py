"""Fits of echoes whose gain changes from symbol to symbol, so that all of each can be removed."""

import numpy as np

from nrisac.arrays import Array, energy_per_trial, squared
from nrisac.sensing.dwell import Echoes
from nrisac.sensing.fit.least_squares import EchoFits
from nrisac.sensing.model.echo_model import TINY, EchoModel

_MOST_PASSES = 8
_STEPS, _CONJUGATE_STEPS = 4, 6
_SETTLED = 0.1
_NUDGE = 1e-4


class FluctuatingFits:
    """As EchoFits, with a gain for every symbol. Each echo is refitted in turn.

    If `coherent`, an echo lies where its steady part does. Otherwise its delay comes from the
    symbols' powers, and its Doppler shift from the shift within a symbol alone.
    """

    def __init__(self, data: Array, model: EchoModel, capacity: int, coherent: bool) -> None:
        self.model, self._coherent = model, coherent
        self.residual = data.astype(np.complex128)
        self._gains = np.zeros((len(data), capacity, data.shape[1]), complex)
        self.delay, self.doppler = np.zeros((2, len(data), capacity))
        self.count = np.zeros(len(data), int)

    @property
    def echoes(self) -> Echoes:
        unused = np.arange(self.delay.shape[1]) >= self.count[:, None]
        return Echoes(np.where(unused, np.nan, self.delay), np.where(unused, np.nan, self.doppler))

    def add(self, trials: Array, starts: Echoes) -> None:
        """One more echo in each of the trials, from `starts` [len(trials), 1]."""
        places = self.count[trials]
        self.delay[trials, places], self.doppler[trials, places] = (
            starts.delay.T[0],
            starts.doppler.T[0],
        )
        self.count[trials] += 1
        for _ in range(_MOST_PASSES):
            before = energy_per_trial(self.residual[trials])
            for place in reversed(range(self.count[trials].max())):
                self._refit(trials[self.count[trials] > place], place)
            after = energy_per_trial(self.residual[trials])
            trials = trials[before - after > _SETTLED * after / self.residual[0].size]
            if not len(trials):
                break

    def _refit(self, trials: Array, place: int) -> None:
        model = self.model.take(trials)
        delay, doppler = self.delay[trials, place], self.doppler[trials, place]
        gains = self._gains[trials, place]
        unit = model.unit_echo(delay, doppler)
        alone = self.residual[trials] + model.without_clutter(gains[:, :, None] * unit)
        if self._coherent:
            fit = EchoFits(alone, model, 1)
            fit.add(np.arange(len(trials)), Echoes(delay[:, None], doppler[:, None]))
            moved = fit.delay[:, 0], fit.doppler[:, 0]
        else:
            moved = _by_power(alone, model, delay, doppler)
        delay, doppler = self.delay[trials, place], self.doppler[trials, place] = moved
        self._gains[trials, place], self.residual[trials] = _explained(
            alone, model, model.unit_echo(delay, doppler)
        )


def _explained(data: Array, model: EchoModel, unit: Array) -> tuple[Array, Array]:
    """The least-squares gains [B, L] and what they leave, by conjugate gradients.

    One step is exact, unless clutter removal couples the symbols.
    """
    gains, left = np.zeros(data.shape[:2], complex), data
    energies, direction, before = squared(unit).sum(axis=-1), gains, np.ones((len(data), 1))
    for _ in range(_CONJUGATE_STEPS if model.dwell.remove_zero_doppler else 1):
        rest = _gains_of(unit, left)
        now = (squared(rest) * energies).sum(axis=1, keepdims=True)
        direction = rest + direction * now / before
        echo = model.without_clutter(direction[:, :, None] * unit)
        # The last term stops a step along what removal has erased.
        size = energy_per_trial(echo) + 1e-9 * (squared(direction) * energies).sum(axis=1) + TINY
        step, before = now / size[:, None], now + TINY
        gains, left = gains + step * direction, left - step[:, :, None] * echo
    return gains, left


def _gains_of(unit: Array, data: Array) -> Array:
    return (unit.conj() * data).sum(axis=-1) / (squared(unit).sum(axis=-1) + TINY)


def _by_power(data: Array, model: EchoModel, delay: Array, doppler: Array) -> tuple[Array, Array]:
    """Gauss-Newton steps. The gate is the prior of a Doppler shift that is hardly measured."""
    dwell = model.dwell
    prior = np.diag([TINY, 1.5 / dwell.max_doppler**2])
    for _ in range(_STEPS):
        unit = model.unit_echo(delay, doppler)
        gains = _gains_of(unit, data)[:, :, None]
        slopes = np.stack(
            [model.unit_echo(delay - _NUDGE, doppler), model.unit_echo(delay, doppler - _NUDGE)]
        )
        slopes = (unit - slopes) / _NUDGE
        slopes = (slopes - _gains_of(unit, slopes)[..., None] * unit) * gains
        flat = slopes.reshape(2, len(data), -1).swapaxes(0, 1)
        gradient = (flat.conj() @ data.reshape(len(data), -1, 1)).real
        gradient[:, 1, 0] -= prior[1, 1] * doppler
        curvature = (flat.conj() @ flat.swapaxes(1, 2)).real + prior
        move = np.clip(np.linalg.solve(curvature, gradient)[..., 0], -0.4, 0.4)
        delay = np.clip(delay + move[:, 0], -0.5, dwell.max_delay + 0.5)
        doppler = np.clip(doppler + move[:, 1], -dwell.max_doppler, dwell.max_doppler)
    return delay, doppler
