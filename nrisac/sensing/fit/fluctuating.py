"""Fits of echoes whose gain changes from symbol to symbol, so that all of each can be removed."""

from dataclasses import replace

import numpy as np

from nrisac.arrays import TINY, Array, energy_per_trial, squared
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.normal import Normal
from nrisac.sensing.maps.adaptive import whitening
from nrisac.sensing.maps.beams import mixed
from nrisac.sensing.model.atoms import beamed, with_steering
from nrisac.sensing.model.echo_model import DOPPLER, SINES, EchoModel

_MOST_PASSES = 8
_STEPS, _CONJUGATE_STEPS = 4, 6
_SETTLED = 0.1


class FluctuatingFits:
    """As `Fits`, with a gain for every symbol. Each echo is refitted in turn.

    If `coherent`, an echo lies where its steady part does. Otherwise its place comes from the
    symbols' powers, and its Doppler shift from the shift within a symbol alone.
    """

    def __init__(self, data: Array, model: EchoModel, coherent: bool) -> None:
        self.model, self._coherent, batch = model, coherent, len(data)
        self.data = data.astype(np.complex128)
        self.residual = self.data.copy()
        self.count, self.settled = np.zeros(batch, int), np.ones(batch, bool)
        self.places, self.covariance = np.zeros((batch, 0, 4)), np.zeros((batch, 0, 4, 4))
        self.power = np.zeros((batch, 0))
        shape = len(model.streams), model.view.panel.polarisations, data.shape[2]
        self._gains = np.zeros((batch, 0, *shape), complex)

    @property
    def used(self) -> Array:
        return np.arange(self.places.shape[1]) < self.count[:, None]

    @property
    def noise(self) -> Array:
        return energy_per_trial(self.residual) / (self.data[0].size * self.model.measured_share)

    @property
    def gains(self) -> Array:
        """[B, K, S, polarisations] their root mean squares, over the symbols that have one."""
        power = squared(self._gains)
        return np.sqrt(power.sum(axis=4) / np.maximum(np.count_nonzero(power, axis=4), 1))

    def add(self, trials: Array, starts: Array, most_steps: int = _MOST_PASSES) -> None:
        """One more echo in each of the trials, from `starts` [len(trials), 1, 4]."""
        if self.count[trials].max(initial=0) == self.places.shape[1]:
            for name in ("places", "covariance", "power", "_gains"):
                values = getattr(self, name)
                more = np.zeros((len(values), 1, *values.shape[2:]), values.dtype)
                setattr(self, name, np.hstack([values, more]))
        self.places[trials, self.count[trials]] = starts[:, 0]
        self.count[trials] += 1
        self.refine(trials, most_steps)

    def refine(self, trials: Array, most_steps: int = _MOST_PASSES) -> None:
        for _ in range(min(most_steps, _MOST_PASSES)):
            if not len(trials):
                break
            before = energy_per_trial(self.residual[trials])
            for column in reversed(range(self.count[trials].max())):
                self._refit(trials[self.count[trials] > column], column)
            after = energy_per_trial(self.residual[trials])
            trials = trials[before - after > _SETTLED * after / self.residual[0].size]

    def whiten(self) -> Array:
        trials, matrix = whitening(self.residual, self.model)
        if len(trials):
            self.model = replace(self.model, whitening=matrix)
            for values in (self.data, self.residual):
                values[trials] = mixed(values[trials], matrix[trials])
            self.refine(trials)
        return trials

    def cyclic_echoes(self) -> Array:
        total, model = np.zeros_like(self.data), self.model.cyclic()
        for places, gains in zip(
            self.places.swapaxes(0, 1), self._gains.swapaxes(0, 1), strict=True
        ):
            total += _Echo(model, places, total.shape).sum(gains)
        return total

    def _refit(self, trials: Array, column: int) -> None:
        model, places = self.model.take(trials), self.places[trials, column]
        alone = self.residual[trials]
        alone += _Echo(model, places, alone.shape).sum(self._gains[trials, column])
        if self._coherent:
            steady = Fits(alone, model)
            steady.add(np.arange(len(trials)), places[:, None])
            places, covariance, power = steady.places, steady.covariance, steady.power
        else:
            places, covariance, power = _by_power(alone, model, places[:, None])
        where = trials, column
        self.places[where], self.covariance[where] = places[:, 0], covariance[:, 0]
        self.power[where] = power[:, 0]
        self._gains[where], self.residual[trials] = _Echo(model, places[:, 0], alone.shape).fit(
            alone
        )


def _in_all_symbols(model: EchoModel, places: Array, symbols: int, slopes: bool) -> Array:
    """[B, S, 1 or 3, L, M] each stream's echo at the places [B, 4]."""
    shape = len(places), len(model.streams), 1 + 2 * slopes, symbols, model.dwell.num_subcarriers
    echoes = np.zeros(shape, complex)
    for index in range(len(model.streams)):
        stream = model.toward(index, places[:, SINES])
        own = stream.echoes(places[:, :1], places[:, 1:2], np.complex128, slopes)
        echoes[:, index, :, stream.symbols] = own[:, :, 0]
    return echoes


class _Echo:
    """One echo in each of B dwells, with gains [B, S, polarisations, L]."""

    def __init__(self, model: EchoModel, places: Array, shape: tuple[int, ...]) -> None:
        self._model, self._shape = model, shape
        self._units = _in_all_symbols(model, places, shape[2], slopes=False)[:, :, 0]
        self._steering = model.steering(places[:, None, SINES])[:, 0]
        energies = (
            squared(self._units).sum(axis=3) * squared(self._steering).sum(axis=1)[:, None, None]
        )
        least = 1e-12 * energies.max(axis=(1, 2), keepdims=True)
        self._energies = np.where(energies > least, energies, 0)[:, :, None]

    def sum(self, gains: Array) -> Array:
        by_polarisation = (gains[..., None] * self._units[:, :, None]).sum(axis=1)
        ports = by_polarisation[:, :, None] * self._steering[:, None, :, None, None]
        return self._model.without_clutter(ports.reshape(self._shape))

    def fit(self, data: Array) -> tuple[Array, Array]:
        """The least-squares gains and what they leave, by conjugate gradients.

        One step is exact, unless clutter removal or several streams couple the gains.
        """
        model, energies = self._model, self._energies
        coupled = (
            model.dwell.remove_zero_doppler or model.clutter is not None or len(model.streams) > 1
        )
        gains = direction = np.zeros(1, complex)
        before, axes = np.ones((len(data), 1, 1, 1)), (1, 2, 3)
        for _ in range(_CONJUGATE_STEPS if coupled else 1):
            ports = data.reshape(len(data), -1, self._steering.shape[1], *data.shape[2:])
            beams = (ports * self._steering.conj()[:, None, :, None, None]).sum(axis=2)
            rest = np.vecdot(self._units[:, :, None], beams[:, None]) / np.where(
                energies, energies, np.inf
            )
            now = (squared(rest) * energies).sum(axis=axes, keepdims=True)
            direction = rest + direction * now / before
            echo = self.sum(direction)
            # The last term stops a step along what removal has erased.
            size = energy_per_trial(echo) + 1e-9 * (squared(direction) * energies).sum(axis=axes)
            step, before = now / (size[:, None, None, None] + TINY), now + TINY
            gains, data = gains + step * direction, data - step * echo
        return gains, data


def _by_power(data: Array, model: EchoModel, places: Array) -> tuple[Array, Array, Array]:
    """Places [B, 1, 4], their covariances and powers, with each symbol as a stream of its own.

    The gate is the prior of a Doppler shift that is hardly measured.
    """
    (batch, ports, symbols), columns = data.shape[:3], [0, *(1 + axis for axis in model.axes)]
    prior, searched = 1.5 / model.dwell.max_doppler**2, slice(len(model.looks))
    # The symbols' phases say nothing here, so a step may be as long as the gate is wide.
    widened = replace(model, shared={"cells": np.array([*model.cells[:1], 1, *model.cells[2:]])})
    for _ in range(_STEPS):
        echoes = _in_all_symbols(model, places[:, 0], symbols, slopes=True)[:, searched].swapaxes(
            2, 3
        )
        steering = model.steering(places[..., SINES], slopes=True)
        gram = (echoes.conj() @ echoes.mT).reshape(batch, -1, 3, 3)
        sums = (data.swapaxes(1, 2)[:, None] @ echoes.conj().mT).reshape(batch, -1, ports, 3)
        sums = beamed(sums, steering, columns)
        normal = Normal.of(with_steering(gram, steering, columns), sums, 0 * sums[:, :, :1])
        normal.gradient[:, DOPPLER] -= prior * places[:, 0, DOPPLER]
        normal.curvature[:, DOPPLER, DOPPLER] += prior
        places = normal.step(places, widened, np.zeros(batch))[0]
    return places, normal.uncertainty(widened)[0], normal.powers().sum(axis=1)
