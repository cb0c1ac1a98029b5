"""Exact least squares for echoes that crowd together.

Two within a main lobe, or three within two, differ by so little that the forms of `curvature`,
which err by a few parts in a thousand, would steer their fit wrongly. So does a slow
echo differ from the static one that zero-Doppler removal takes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nrisac.arrays import Array, some_trials
from nrisac.sensing.model.echo_model import FEW_ECHOES, EchoModel
from nrisac.sensing.model.exact_echoes import SLOPE_ERROR, DenseEchoes, FactoredEchoes
from nrisac.sensing.model.gram import overlaps
from nrisac.sensing.model.many_echoes import ManyEchoes
from nrisac.sensing.model.repeated_model import RepeatedModel

_PAIR_CELLS, _CROWD_CELLS, _STATIC_CELLS = 1.2, 2.4, 1.0
_LONG_ROW = 4
# Complex values held at once. A dwell too long for that has Doppler cells so narrow that the
# closed forms hold.
_MOST_VALUES = 2**24
_VALUES_AT_ONCE = 2**18
_RIDGE = 1e-12
_DENSE, _FACTORED, _MANY = range(3)

_Echoes = DenseEchoes | FactoredEchoes | ManyEchoes


def are_crowded(places: Array) -> Array:
    """[B, K] for echoes at delay + j Doppler, in cells; NaN if unused."""
    apart = np.abs(places[:, :, None] - places[:, None])
    return ((apart < _PAIR_CELLS).sum(axis=2) > 1) | ((apart < _CROWD_CELLS).sum(axis=2) > 2)


@dataclass(frozen=True)
class Crowds:
    """Of the echoes [B, K] that are `used`, those that `are_crowded`."""

    model: EchoModel
    delay: Array
    doppler: Array
    used: Array

    def normal_equations(self, residual: Array) -> tuple[Array, Array]:
        """The `correlations` [B, 3, K] and `overlaps` [B, 3K, 3K] of all, exact among these."""
        batch, width = self.used.shape
        sums = np.zeros((batch, 3, width), complex)
        overlap = np.zeros((batch, 3 * width, 3 * width), complex)
        if len(rest := np.flatnonzero((self._exact != self.used).any(axis=1))):
            model, place = self.model.take(rest), (self.delay[rest], self.doppler[rest])
            sums[rest] = model.correlations(some_trials(residual, rest), *place, self.used[rest])
            overlap[rest] = overlaps(model.dwell, model.power_terms, *place)
        for trials, places, echoes in self._groups(residual.dtype, slopes=True):
            own, found = trials[:, None], echoes.correlations(residual[trials])
            sums[own, :, places] = found.reshape(len(trials), 3, -1).swapaxes(1, 2)
            rows = np.hstack([places + part * width for part in range(3)])
            overlap[own[..., None], rows[..., None], rows[:, None]] = echoes.overlaps()
        return sums, overlap

    def solve_gains(self, gain: Array, residual: Array) -> None:
        """Fit their gains again, in place. After a step they change too fast to be predicted."""
        for trials, places, echoes in self._groups(residual.dtype, slopes=False):
            overlap = echoes.overlaps()
            overlap += np.eye(places.shape[1]) * (_RIDGE * (np.abs(overlap).max() + 1))
            found = echoes.correlations(residual[trials])
            change = np.linalg.solve(overlap, found[..., None])[..., 0]
            gain[trials[:, None], places] += change
            residual[trials] -= echoes.sum(change)

    @cached_property
    def _forms(self) -> Array:
        """[B] the cheapest form that holds for all of a trial's echoes."""
        model = self.model
        cyclic = ~(self.used & model.is_more_than_cyclic(self.delay, self.doppler)).any(axis=1)
        if isinstance(model, RepeatedModel):
            return np.where(cyclic & (model.clutter is None), _FACTORED, _DENSE)
        return np.where(cyclic & (self.used.sum(axis=1) > FEW_ECHOES), _MANY, _DENSE)

    @cached_property
    def _exact(self) -> Array:
        """[B, K]."""
        dwell = self.model.dwell
        cells = np.where(self.used, self.delay + 1j * self.doppler / dwell.doppler_cell, np.nan)
        crowded = are_crowded(cells)
        if dwell.remove_zero_doppler:
            crowded |= self.used & (np.abs(cells.imag) < _STATIC_CELLS)
        if not crowded.any() and self.used.shape[1] <= FEW_ECHOES:
            return crowded
        forms = self._forms
        counts = crowded.sum(axis=1)
        # Where most are crowded, the rest cost less than the closed forms of all would.
        most = 2 * counts > self.used.sum(axis=1)
        # A long row is so loosely held that even its overlaps with far echoes must be exact.
        whole = (forms == _MANY) | (forms == _FACTORED) & (most | (counts >= _LONG_ROW))
        fitting = (forms != _DENSE) | (3 * counts * self._elements <= _MOST_VALUES)
        return np.where(whole[:, None], self.used, crowded & fitting[:, None])

    @property
    def _elements(self) -> int:
        return len(self.model.dwell.times) * self.model.dwell.num_subcarriers

    def _groups(self, dtype: Any, slopes: bool) -> Iterator[tuple[Array, Array, _Echoes]]:
        """Trials [n] with equally many exact echoes, the places [n, k] of those, and the echoes."""
        counts = self._exact.sum(axis=1)
        if not counts.any():
            return
        for form, count in np.unique(np.c_[self._forms, counts][counts > 0], axis=0):
            alike = np.flatnonzero((counts == count) & (self._forms == form))
            size = count * (self._elements if form == _DENSE else 4 * self.model.dwell.fft_size)
            step = max(1, _VALUES_AT_ONCE // max(size, self._elements))
            for trials in np.split(alike, range(step, len(alike), step)):
                places = np.nonzero(self._exact[trials])[1].reshape(-1, count)
                own, model = (trials[:, None], places), self.model.take(trials)
                where = self.delay[own], self.doppler[own], slopes
                if form == _DENSE:
                    yield trials, places, DenseEchoes(model, *where)
                elif isinstance(model, RepeatedModel):
                    yield trials, places, FactoredEchoes(model, *where, dtype)
                else:
                    yield trials, places, ManyEchoes(model, *where, dtype, SLOPE_ERROR)
