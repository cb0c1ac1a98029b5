"""Exact least squares for echoes that crowd together.

Two within a main lobe, or three within two, differ by so little that the forms of `curvature`,
which err by a few parts in a thousand, would steer their fit wrongly.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.echo_model import EchoModel

_PAIR_CELLS, _CROWD_CELLS = 1.2, 2.4
_STEP_CELLS = 1e-6
# Complex values held at once. A dwell too long for that has Doppler cells so narrow that the
# closed forms hold.
_MOST_VALUES = 2**24
_VALUES_AT_ONCE = 2**18
_RIDGE = 1e-12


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

    def make_exact(self, sums: Array, overlap: Array, residual: Array) -> None:
        """Overwrite their part of `correlations` [B, 3, K] and `overlaps` [B, 3K, 3K]."""
        step = _STEP_CELLS * self.model.dwell.doppler_cell
        for trials, places in self._groups(residual[0].size):
            echoes = self._echoes(trials, places)
            # Backwards, as an echo beyond the CP jumps just after each whole sample.
            by_delay = (echoes - self._echoes(trials, places, nearer=_STEP_CELLS)) / _STEP_CELLS
            by_doppler = (echoes - self._echoes(trials, places, slower=step)) / step
            columns = np.hstack([echoes, by_delay, by_doppler])
            conjugate, own = columns.conj(), trials[:, None]
            found = conjugate @ residual[trials].reshape(len(trials), -1, 1)
            sums[own, :, places] = found.reshape(len(trials), 3, -1).swapaxes(1, 2)
            rows = np.hstack([places + part * self.used.shape[1] for part in range(3)])
            overlap[own[..., None], rows[..., None], rows[:, None]] = conjugate @ columns.mT

    def solve_gains(self, gain: Array, residual: Array) -> None:
        """Fit their gains again, in place. After a step they change too fast to be predicted."""
        for trials, places in self._groups(residual[0].size):
            echoes = self._echoes(trials, places)
            conjugate = echoes.conj()
            overlap = conjugate @ echoes.mT
            overlap += np.eye(places.shape[1]) * (_RIDGE * (np.abs(overlap).max() + 1))
            found = conjugate @ residual[trials].reshape(len(trials), -1, 1)
            change = np.linalg.solve(overlap, found)
            gain[trials[:, None], places] += change[..., 0]
            residual[trials] -= (change.mT @ echoes).reshape(-1, *residual.shape[1:])

    def _groups(self, elements: int) -> Iterator[tuple[Array, Array]]:
        """Trials [n] with equally many crowded echoes, and the places [n, k] of those."""
        if self.used.shape[1] < 2:
            return
        cells = self.delay + 1j * self.doppler / self.model.dwell.doppler_cell
        crowded = are_crowded(np.where(self.used, cells, np.nan))
        counts = crowded.sum(axis=1)
        for count in np.unique(counts[(counts > 0) & (3 * counts * elements <= _MOST_VALUES)]):
            alike = np.flatnonzero(counts == count)
            step = max(1, _VALUES_AT_ONCE // (count * elements))
            for trials in np.split(alike, range(step, len(alike), step)):
                yield trials, np.nonzero(crowded[trials])[1].reshape(-1, count)

    def _echoes(self, trials: Array, places: Array, nearer: float = 0, slower: float = 0) -> Array:
        """[n, k, L x M]."""
        own, model = (trials[:, None], places), self.model.take(np.repeat(trials, places.shape[1]))
        echoes = model.unit_echo(
            self.delay[own].ravel() - nearer, self.doppler[own].ravel() - slower
        )
        return model.without_clutter(echoes).reshape(*places.shape, -1)
