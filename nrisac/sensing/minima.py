"""Ways out of the wrong minima in which a joint fit of close echoes can end."""

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.curvature import Eliminated, overlaps
from nrisac.sensing.dwell import Echoes
from nrisac.sensing.echo_model import TINY
from nrisac.sensing.fitting import EchoFits

_NEIGHBOUR_CELLS, _COLLAPSED_CELLS, _PARTED_CELLS = 2, 0.45, 1.1
_MOST_PARTINGS, _PUSHES = 3, 6
# Below this energy over the noise, an echo beside others is a leftover of the search.
_NEEDED_ENERGY = 8


def part_collapsed(fits: EchoFits, trials: Array) -> None:
    """Two echoes can close in on one place with opposite gains. Try them apart instead."""
    for _ in range(_MOST_PARTINGS):
        if not len(trials := trials[fits.count[trials] > 1]):
            return
        places = _places(fits, trials)
        collapsed = (np.abs(_apart(places)) < _COLLAPSED_CELLS).any(axis=(1, 2))
        if not len(trials := trials[collapsed]):
            return
        places = places[collapsed]
        for _ in range(_PUSHES):
            apart = np.nan_to_num(_apart(places))
            push = apart / (np.abs(apart) + TINY) * np.maximum(_PARTED_CELLS - np.abs(apart), 0)
            places = places + push.sum(axis=2) / 2
        with fits.kept_if_cost_rises_less(trials, -fits.noise[trials]) as kept:
            fits.clear(trials)
            fits.add(trials, Echoes(places.real, places.imag * fits.model.dwell.doppler_cell))
        trials = trials[kept]


def exchange(fits: EchoFits, trials: Array, starts: Echoes) -> Array:
    """Try one more echo in place of the least needed one. Returns the trials that gain by it."""
    with fits.kept_if_cost_rises_less(trials, -fits.noise[trials]) as kept:
        fits.add(trials, starts)
        part_collapsed(fits, trials)
        fits.drop(trials, _needs(fits, trials).argmin(axis=1))
        part_collapsed(fits, trials)
    return trials[kept]


def prune(fits: EchoFits) -> None:
    """Drop each echo that its neighbours can replace."""
    trials = np.flatnonzero(fits.count > 1)
    while len(trials):
        needs = _needs(fits, trials)
        needs[~(np.abs(_apart(_places(fits, trials))) < _NEIGHBOUR_CELLS).any(axis=2)] = np.inf
        doubtful = np.isfinite(needs).any(axis=1)
        if not len(trials := trials[doubtful]):
            return
        with fits.kept_if_cost_rises_less(trials, _NEEDED_ENERGY * fits.noise[trials]) as kept:
            fits.drop(trials, needs[doubtful].argmin(axis=1))
            part_collapsed(fits, trials)
        trials = trials[kept & (fits.count[trials] > 1)]


def _places(fits: EchoFits, trials: Array) -> Array:
    """[n, K] delay + j Doppler, in cells; NaN if unused."""
    places = fits.delay[trials] + 1j * fits.doppler[trials] / fits.model.dwell.doppler_cell
    width = fits.count[trials].max()
    return np.where(np.arange(width) < fits.count[trials, None], places[:, :width], np.nan)


def _apart(places: Array) -> Array:
    """[n, K, K] from each other echo to this one."""
    return np.where(np.eye(places.shape[1]), np.nan, places[:, :, None] - places[:, None])


def _needs(fits: EchoFits, trials: Array) -> Array:
    """[n, K] the energy that the others cannot explain where they lie; infinite if unused."""
    own, model = (trials, slice(fits.count[trials].max())), fits.model.take(trials)
    used = np.arange(own[1].stop) < fits.count[trials, None]
    overlap = overlaps(model.dwell, model.power_terms, fits.delay[own], fits.doppler[own])
    inverse = np.diagonal(Eliminated.of(overlap, used).gain_inverse, axis1=1, axis2=2)
    return np.where(used, np.abs(fits.gain[own] ** 2 / inverse), np.inf)
