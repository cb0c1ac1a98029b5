"""The joint least-squares fit of several point echoes: maximum likelihood in white noise.

All places move together, by Levenberg-Marquardt steps on the equations of `normal`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from nrisac.arrays import TINY, Array, energy_per_trial, some_trials, squared
from nrisac.sensing.fit.normal import Normal
from nrisac.sensing.maps.adaptive import whitening
from nrisac.sensing.maps.beams import mixed
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.sensing.model.virtual_atoms import AnyAtoms, atoms_at

MOST_STEPS = 60
# A crowd gets fewer steps, which bounds its cost.
_STEPS_TIMES_ECHOES, _FEWEST_STEPS = 720, 8
# A step that would gain less than this share of one element's noise, per echo, is not taken.
# What is left is about a tenth of the estimate's own standard deviation.
_SETTLED = 4e-3
# The slopes can be approximate, so a step that promises this little may fail without being wrong.
_WITHIN_NOISE = 0.2
_FIRST_DAMPING, _MOST_DAMPING = 1e-3, 1e3
# Of the energy that a change of the gains explains, an approximate Gram matrix may leave this.
_GRAM_ERROR = 1e-3
# Below this energy in a dwell, single precision leaves far less than the noise.
_SINGLE_PRECISION_ENERGY = 1e9
# The energy, over the noise of one element, that interpolation may leave of the echoes.
_INTERPOLATION_ERROR = 1e-2
_VALUES_AT_ONCE = 2**21


class Fits:
    """The echoes fitted so far in a batch of dwells [B, P, L, M], and the residual that they leave.

    A dwell uses the first `count` of its columns, in these arrays:
    places: [B, K, 4]. gains: [B, K, S, polarisations]. powers: [B, K, S], as `Normal.powers`.
    covariance, contribution: as `Normal.uncertainty`.
    inflation: [B, K], by which the other echoes raise the variance of each one's gain.
    `settled` [B] is false where the last refit ran out of steps.
    """

    def __init__(self, data: Array, model: EchoModel) -> None:
        self.model, batch = model, len(data)
        self.cost, self._size = energy_per_trial(data), data[0].size * model.measured_share
        echoes = max(self.cost.max(initial=0) - self._size, 1)
        single = echoes < _SINGLE_PRECISION_ENERGY
        self.data: Array = data.astype(np.complex64 if single else np.complex128, copy=False)
        self.residual = self.data.copy()
        self._rounding = self.cost * (1e-13 if single else 1e-24) / self._size
        self.error = float(np.clip(np.sqrt(_INTERPOLATION_ERROR / echoes), 1e-12, 1e-2))
        self.count, self.settled = np.zeros(batch, int), np.ones(batch, bool)
        streams, polarisations = len(model.streams), model.view.panel.polarisations
        self.places, self.covariance = np.zeros((batch, 0, 4)), np.zeros((batch, 0, 4, 4))
        self.gains = np.zeros((batch, 0, streams, polarisations), complex)
        self.powers = np.zeros((batch, 0, streams))
        self.contribution, self.inflation = np.zeros((2, batch, 0))

    _BY_ECHO = "places", "gains", "powers", "covariance", "contribution", "inflation"

    @property
    def used(self) -> Array:
        """[B, K]."""
        return np.arange(self.places.shape[1]) < self.count[:, None]

    @property
    def noise(self) -> Array:
        """[B] the mean power of an element of the residual."""
        return self.cost / self._size + self._rounding

    @property
    def power(self) -> Array:
        """[B, K] each echo's power in the map of its best look."""
        return self.powers[:, :, : len(self.model.looks)].max(axis=2)

    @property
    def most_inflation(self) -> Array:
        """[B]."""
        return np.asarray((self.inflation * self.used).max(axis=1, initial=0))

    def add(self, trials: Array, starts: Array, most_steps: int = MOST_STEPS) -> None:
        """Add the echoes near `starts` [len(trials), J, 4], NaN for none, and refit all."""
        self.place(trials, starts)
        self.refine(trials, most_steps)

    def place(self, trials: Array, starts: Array) -> None:
        """`add` without the refit, which must follow."""
        rows, columns = np.nonzero(given := np.isfinite(starts[..., 0]))
        where = trials[rows], self.count[trials[rows]] + given.cumsum(axis=1)[rows, columns] - 1
        self.count[trials] += given.sum(axis=1)
        if (more := self.count.max(initial=0) - self.places.shape[1]) > 0:
            for name in self._BY_ECHO:
                values = getattr(self, name)
                added = np.zeros((len(values), more, *values.shape[2:]), values.dtype)
                setattr(self, name, np.hstack([values, added]))
        self.places[where], self.gains[where] = starts[rows, columns], 0

    def remove(self, trials: Array, unwanted: Array) -> None:
        """Take out the echoes `unwanted` [len(trials), K]. A refit must follow."""
        unwanted = unwanted & self.used[trials]
        order = np.argsort(unwanted, axis=1, kind="stable")
        for name in self._BY_ECHO:
            getattr(self, name)[trials] = getattr(self, name)[trials[:, None], order]
        self.count[trials] -= unwanted.sum(axis=1)

    @contextmanager
    def kept_if_cost_rises_less(self, trials: Array, limit: Array) -> Iterator[Array]:
        """Yields a mask, which afterwards says in which trials the change was kept."""
        names = "cost", "count", "settled", "residual", *self._BY_ECHO
        before, kept = [getattr(self, name)[trials] for name in names], np.zeros(len(trials), bool)
        yield kept
        kept[:] = self.cost[trials] - before[0] < limit
        for name, old in zip(names, before, strict=True):
            getattr(self, name)[trials[~kept], *map(slice, old.shape[1:2])] = old[~kept]

    def whiten(self) -> Array:
        """Null the interference that has a direction. Returns the trials that have some."""
        trials, matrix = whitening(self.residual, self.model)
        if len(trials):
            self.model = replace(self.model, whitening=matrix)
            self.data = self.data.copy()
            self.data[trials] = mixed(self.data[trials], matrix[trials])
            self.refine(trials)
        return trials

    def atoms(self, trials: Array, places: Array, gains: Array | None = None) -> AnyAtoms:
        return atoms_at(self.model.take(trials), places, self.data.dtype, self.error, gains)

    def cyclic_echoes(self) -> Array:
        """[B, P, L, M] the fitted echoes, as the looks alone would give them inside the CP."""
        places, gains = self.places * self.used[..., None], self.gains * self.used[..., None, None]
        if not places.shape[1]:
            return np.zeros_like(self.data)
        atoms = atoms_at(self.model.cyclic(), places, self.data.dtype, self.error)
        return atoms.sum(gains.swapaxes(1, 2), self.data.shape)

    def refine(self, trials: Array, most_steps: int = MOST_STEPS, ridge: float = 0.0) -> None:
        """`ridge` is a penalty on the gains, as a share of the energy of their echoes."""
        if ridge:
            energy = max(look.power[0].sum() for look in self.model.looks)
            ridge *= energy * self.model.view.panel.num_places
        for count in np.unique(self.count[trials]).tolist():
            alike = trials[self.count[trials] == count]
            if not count:
                self.residual[alike] = self.data[alike]
                self.cost[alike] = energy_per_trial(self.data[alike])
                continue
            step = max(1, _VALUES_AT_ONCE // (count * self.data[0, 0].size))
            for start in range(0, len(alike), step):
                self._descend(alike[start : start + step], count, most_steps, ridge)

    def _descend(self, trials: Array, count: int, most_steps: int, ridge: float) -> None:
        """For trials with equally many echoes."""
        model, rows, damping = self.model, np.arange(len(trials)), np.zeros(len(trials))
        start = self.places[trials, :count], self.gains[trials, :count].swapaxes(1, 2)
        best = self._evaluated(trials, *start, ridge)
        for _ in range(min(most_steps, max(_STEPS_TIMES_ECHOES // count, _FEWEST_STEPS))):
            places, gains, promised = best.normal[rows].step(
                best.places[rows], model, damping[rows]
            )
            promised += best.doubt[rows]
            noise = count * (best.energy[rows] / self._size + self._rounding[trials[rows]])
            going = promised > _SETTLED * noise
            rows, promised, noise = rows[going], promised[going], noise[going]
            if not len(rows):
                break
            tried = self._evaluated(trials[rows], places[going], gains[going], ridge)
            within_noise = promised < _WITHIN_NOISE * noise
            astray = np.flatnonzero((best.cost[rows] - tried.cost < promised / 4) & ~within_noise)
            if count > 2 and len(astray):
                # Crowded echoes fit nearly as well along a narrow, curved valley, which any step
                # of useful length leaves. So a step is judged only after a second one.
                firmer = np.maximum(3 * damping[rows[astray]], _FIRST_DAMPING)
                places, gains, _ = tried.normal[astray].step(tried.places[astray], model, firmer)
                tried.improve(astray, self._evaluated(trials[rows[astray]], places, gains, ridge))
            poor = best.cost[rows] - tried.cost < promised / 4
            best.doubt[rows] = 0
            best.improve(rows, tried)
            old = damping[rows]
            damping[rows] = np.where(poor, np.where(old > 0, 4 * old, _FIRST_DAMPING), old / 3)
            if not len(rows := rows[~(poor & within_noise) & (damping[rows] <= _MOST_DAMPING)]):
                break
        self.settled[trials] = ~np.isin(np.arange(len(trials)), rows)
        normal, where = best.normal, (trials, slice(count))
        self.places[where], self.gains[where] = best.places, normal.gains.swapaxes(1, 2)
        self.residual[trials], self.cost[trials] = best.residual, best.energy
        self.powers[where] = normal.powers().mT
        self.inflation[where] = (normal.energies * normal.variances)[:, : len(model.looks)].max(
            axis=1
        )
        if not ridge:
            self.covariance[where], self.contribution[where] = normal.uncertainty(model)

    def _evaluated(self, trials: Array, places: Array, gains: Array, ridge: float) -> "_Iterate":
        """At these places, with the best gains, for which `gains` are a guess."""
        atoms, data = self.atoms(trials, places, gains), some_trials(self.data, trials)
        residual = data
        if gains.any():
            residual = atoms.sum(gains, data.shape)
            np.subtract(data, residual, out=residual)
        normal = Normal.of(atoms.gram(), atoms.correlate(residual), gains, ridge)
        # A small change of the gains need not be taken out of the residual.
        left = normal.explained
        if (
            ridge
            or residual is data
            or left.max() > _WITHIN_NOISE * self.noise[trials].min(initial=1)
        ):
            change, left = atoms.sum(normal.gains - gains, data.shape), 0 * left
            residual = np.subtract(residual, change, out=change)
        energy = energy_per_trial(residual) - left
        cost = energy + ridge * squared(normal.gains).sum(axis=(1, 2, 3))
        doubt = normal.explained * (TINY if atoms.exact else _GRAM_ERROR)
        return _Iterate(places.copy(), residual, energy, cost, doubt, normal)


@dataclass(frozen=True)
class _Iterate:
    """`cost` is the residual's `energy` with any penalty. `doubt` may be left in the gains."""

    places: Array
    residual: Array
    energy: Array
    cost: Array
    doubt: Array
    normal: Normal

    def improve(self, rows: Array, other: "_Iterate") -> None:
        """Take over those of the other's trials that are better than these rows."""
        better = np.flatnonzero(other.cost < self.cost[rows])
        for name in ("places", "residual", "energy", "cost", "doubt"):
            getattr(self, name)[rows[better]] = some_trials(getattr(other, name), better)
        self.normal[rows[better]] = other.normal[better]
