"""Least-squares fits of point echoes, which in white noise are maximum-likelihood estimates.

Z[l, k] = alpha tone(nu)[l] spread(ramp(delay), nu)[k]
"""

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.sensing.dwell import Dwell

_STEPS = 5
_LARGEST_STEP_CELLS = 0.4
_MOST_JOINT_PASSES = 8
_SETTLED_CELLS = 1e-4
_TINY = 1e-30


def _inner(first: Array, second: Array) -> Array:
    return np.einsum("bi,bi->b", first.conj(), second)


def _gauss_newton_step(observed: Array, model: Array, slope: Array) -> Array:
    """The real x that best explains `observed` as alpha (model + x slope), per row."""
    energy = _inner(model, model).real + _TINY
    alpha = _inner(model, observed) / energy
    slope = slope - model * (_inner(model, slope) / energy)[:, None]
    curvature = squared(alpha) * _inner(slope, slope).real
    return (alpha.conj() * _inner(slope, observed)).real / (curvature + _TINY)


def fit_echo(
    matched: Array, dwell: Dwell, delay: Array, doppler: Array
) -> tuple[Array, Array, Array, Array]:
    """Delay [B], Doppler [B] and the echo's factors [B, L] and [B, M], from a nearby start."""
    delay_slope = -2j * np.pi * dwell.centred_subcarriers / dwell.num_subcarriers
    doppler_slope = 2j * np.pi * dwell.centred_times
    doppler_step = _LARGEST_STEP_CELLS * dwell.doppler_cell
    doppler_limit = dwell.max_doppler + dwell.doppler_cell / 2
    for _ in range(_STEPS):
        ramp, tone = dwell.ramp(delay), dwell.tone(doppler)
        across, across_slope = dwell.spread(np.stack([ramp, ramp * delay_slope]), doppler)
        along, along_slope = dwell.without_clutter(np.stack([tone, tone * doppler_slope]))
        per_subcarrier = (along.conj()[:, None] @ matched)[:, 0]
        step = _gauss_newton_step(per_subcarrier, across, across_slope)
        step = np.clip(step, -_LARGEST_STEP_CELLS, _LARGEST_STEP_CELLS)
        delay = np.clip(delay + step, -0.5, dwell.max_delay + 0.5)
        across = across + step[:, None] * across_slope
        per_symbol = (matched @ across.conj()[:, :, None])[..., 0]
        step = np.clip(
            _gauss_newton_step(per_symbol, along, along_slope), -doppler_step, doppler_step
        )
        doppler = np.clip(doppler + step, -doppler_limit, doppler_limit)
    across = dwell.spread(dwell.ramp(delay), doppler)
    along = dwell.without_clutter(dwell.tone(doppler))
    energy = _inner(across, across).real * _inner(along, along).real + _TINY
    alpha = _inner(across, (along.conj()[:, None] @ matched)[:, 0]) / energy
    return delay, doppler, alpha[:, None] * along, across


class EchoFits:
    """Echoes fitted so far in a batch of dwells, and the residual that they leave.

    `delay` and `doppler` are [B, capacity], NaN where a dwell has fewer echoes.
    """

    def __init__(self, matched: Array, dwell: Dwell, capacity: int) -> None:
        self._dwell = dwell
        self.residual = np.array(dwell.without_clutter(matched, -2), np.complex128)
        self.delay = np.full((len(matched), capacity), np.nan)
        self.doppler = self.delay.copy()
        # An echo is an outer product, so its two factors are all that needs keeping.
        self._along: list[Array] = []
        self._across: list[Array] = []

    def add(self, trials: Array, delay: Array, doppler: Array) -> None:
        """Fit one more echo in `trials`, a subset of the last call's, then refit all in turn."""
        newest = len(self._along)
        batch, length, width = self.residual.shape
        self._along.append(np.zeros((batch, length), complex))
        self._across.append(np.zeros((batch, width), complex))
        self.delay[trials, newest], self.doppler[trials, newest] = delay, doppler
        self._refit(trials, newest)
        for _ in range(_MOST_JOINT_PASSES if newest else 0):
            moved = np.max([self._refit(trials, echo) for echo in range(newest + 1)], axis=0)
            trials = trials[moved > _SETTLED_CELLS]
            if not len(trials):
                break

    def echo(self, trials: Array, index: int) -> Array:
        """[len(trials), L, M] one fitted echo."""
        return self._along[index][trials, :, None] * self._across[index][trials, None, :]

    def _refit(self, trials: Array, index: int) -> Array:
        """Returns how far the echo moved in each trial, in cells."""
        alone = self.residual[trials] + self.echo(trials, index)
        old_delay, old_doppler = self.delay[trials, index], self.doppler[trials, index]
        delay, doppler, along, across = fit_echo(alone, self._dwell, old_delay, old_doppler)
        self.delay[trials, index], self.doppler[trials, index] = delay, doppler
        self._along[index][trials], self._across[index][trials] = along, across
        self.residual[trials] = alone - self.echo(trials, index)
        return np.hypot(delay - old_delay, (doppler - old_doppler) / self._dwell.doppler_cell)
