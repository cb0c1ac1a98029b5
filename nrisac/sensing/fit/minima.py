"""Ways out of the wrong minima in which a joint fit of close echoes can end."""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from nrisac.arrays import Array
from nrisac.sensing.dwell import Echoes
from nrisac.sensing.fit.least_squares import EchoFits
from nrisac.sensing.model.crowds import are_crowded
from nrisac.sensing.model.echo_model import TINY
from nrisac.sensing.model.gram import Eliminated, overlaps

_NEIGHBOUR_CELLS, _COLLAPSED_CELLS, _PARTED_CELLS = 2, 0.45, 1.1
_LINK_CELLS, _SCATTER_CELLS = (3, 2.5, 2), 0.35
# A longer chain is a cloud, which no line describes.
_LONGEST_ROW = 16
_HOPS = [(a, b) for a in range(-2, 3) for b in range(-2, 3) if math.gcd(a, b) == 1]
_SPLITS = (1, 2)
_MOST_PARTINGS, _PUSHES = 3, 6
# Below this energy over the noise, an echo beside others is a leftover of the search.
_NEEDED_ENERGY = 8


def collapsed(fits: EchoFits, trials: Array) -> Array:
    """[n] whether two echoes have closed in on one place, which opposite gains can make fit."""
    return np.asarray((np.abs(_apart(places_of(fits, trials))) < _COLLAPSED_CELLS).any(axis=(1, 2)))


def crowded(fits: EchoFits, trials: Array) -> Array:
    """[n] whether three or more echoes are crowded."""
    return are_crowded(places_of(fits, trials)).sum(axis=1) > 2


def part_collapsed(fits: EchoFits, trials: Array) -> None:
    """Try collapsed echoes apart instead."""
    for _ in range(_MOST_PARTINGS):
        if not len(trials) or not len(trials := trials[collapsed(fits, trials)]):
            return
        places = places_of(fits, trials)
        for _ in range(_PUSHES):
            apart = np.nan_to_num(_apart(places))
            push = apart / (np.abs(apart) + TINY) * np.maximum(_PARTED_CELLS - np.abs(apart), 0)
            places = places + push.sum(axis=2) / 2
        trials = restart(fits, trials, places)


def exchange(fits: EchoFits, trials: Array, starts: Echoes) -> None:
    """Try one more echo in place of the least needed one."""
    with fits.kept_if_cost_rises_less(trials, -fits.noise[trials]):
        fits.add(trials, starts)
        part_collapsed(fits, trials)
        fits.drop(trials, needs_of(fits, trials).argmin(axis=1))
        part_collapsed(fits, trials)


def spread_out(fits: EchoFits, trials: Array, peak: Echoes, attempt: int) -> None:
    """Try the chain of echoes nearest to a leftover `peak` [n, 1] again, evenly along its axis.

    Later attempts scatter them, in the same way in every dwell.
    """
    cell, rng = fits.model.dwell.doppler_cell, np.random.default_rng(attempt)
    places, left = places_of(fits, trials), (peak.delay + 1j * peak.doppler / cell)[:, 0]
    scatter = rng.standard_normal((places.shape[1], 2)) @ [1, 1j] * _SCATTER_CELLS * (attempt > 0)
    # Long links keep a row together that has gaps; short ones leave its neighbours out.
    going, tried = np.ones(len(trials), bool), places
    for link in _LINK_CELLS:
        spread = np.array([_spread(*own, link, scatter) for own in zip(places, left, strict=True)])
        moved = [(np.abs(spread - other) > 0).any(axis=1) for other in (places, tried)]
        if (new := going & moved[0] & moved[1]).any():
            going &= ~np.isin(trials, restart(fits, trials[new], spread[new]))
        tried = spread


def spread_collapsed(fits: EchoFits, trials: Array) -> None:
    """Try a crowd that holds a collapsed pair evenly spaced; such a misfit may leave no peak."""
    if len(trials := trials[collapsed(fits, trials) & crowded(fits, trials)]):
        places = places_of(fits, trials)
        gaps = np.nan_to_num(np.abs(_apart(places)), nan=np.inf).min(axis=2)
        pair = np.take_along_axis(places, gaps.argmin(axis=1, keepdims=True), axis=1)
        spread_out(fits, trials, Echoes(pair.real, pair.imag * fits.model.dwell.doppler_cell), 0)


def _spread(places: Array, peak: complex, link_cells: float, scatter: Array) -> Array:
    _, chain = connected_components(np.abs(places[:, None] - places) < link_cells)
    own = np.flatnonzero(chain == chain[np.nanargmin(np.abs(places - peak))])
    if len(own) > _LONGEST_ROW:
        return places
    middle, spread = places[own].mean(), places.copy()
    axis = np.exp(0.5j * np.angle(((places[own] - middle) ** 2).sum()))
    along = ((places[own] - middle) / axis).real
    spread[own] = middle + axis * np.linspace(along.min(), along.max(), len(own))
    spread[own] += scatter[: len(own)]
    return spread


def hop_lobes(fits: EchoFits, trials: Array, peak: Echoes) -> None:
    """Under bursts, try the two echoes nearest in delay to a `peak` [n, 1] on other grating lobes.

    Their lobes add, so a wrong pair can fit better than either echo would by itself.
    """
    dwell, rows = fits.model.dwell, np.arange(len(trials))[:, None]
    pair = np.argsort(np.abs(places_of(fits, trials).real - peak.delay), axis=1)[:, :2]
    lobe = 1j * dwell.worst_sidelobe[1] / dwell.doppler_cell
    for lobes in _SPLITS:
        # Two can also pass for one on a lobe between them, which leaves the other echo idle.
        places, strongest = (
            places_of(fits, trials),
            np.abs(fits.gain[trials[:, None], pair]).argmax(1),
        )
        middle = places[rows, pair[rows, strongest[:, None]]]
        places[rows, pair] = middle + lobe * np.array([-lobes, lobes])
        restart(fits, trials, places)
    for hops in _HOPS:
        going = np.arange(len(trials))
        while len(going):
            places = places_of(fits, trials[going])
            own = rows[: len(going)], pair[going]
            slower_first = np.where(np.diff(places[own].imag) > 0, hops, hops[::-1])
            places[own] += lobe * slower_first
            going = going[np.isin(trials[going], restart(fits, trials[going], places))]


def restart(fits: EchoFits, trials: Array, places: Array) -> Array:
    """Fit again from these places. Returns the trials that gain by it; the rest stay as before."""
    with fits.kept_if_cost_rises_less(trials, -fits.noise[trials]) as kept:
        fits.clear(trials)
        fits.add(trials, Echoes(places.real, places.imag * fits.model.dwell.doppler_cell))
    return trials[kept]


def prune(fits: EchoFits) -> None:
    """Drop each echo that its neighbours can replace, or that a crowd's misfit has brought in."""
    trials = np.flatnonzero(fits.count > 1)
    while len(trials):
        needs = needs_of(fits, trials)
        alone = ~(np.abs(_apart(places_of(fits, trials))) < _NEIGHBOUR_CELLS).any(axis=2)
        needs[alone & ~crowded(fits, trials)[:, None]] = np.inf
        doubtful = np.isfinite(needs).any(axis=1)
        if not len(trials := trials[doubtful]):
            return
        with fits.kept_if_cost_rises_less(trials, _NEEDED_ENERGY * fits.noise[trials]) as kept:
            fits.drop(trials, needs[doubtful].argmin(axis=1))
            part_collapsed(fits, trials)
        trials = trials[kept & (fits.count[trials] > 1)]


def places_of(fits: EchoFits, trials: Array) -> Array:
    """[n, K] delay + j Doppler, in cells; NaN if unused."""
    places = fits.delay[trials] + 1j * fits.doppler[trials] / fits.model.dwell.doppler_cell
    width = fits.count[trials].max(initial=0)
    return np.where(np.arange(width) < fits.count[trials, None], places[:, :width], np.nan)


def _apart(places: Array) -> Array:
    """[n, K, K] from each other echo to this one."""
    return np.where(np.eye(places.shape[1]), np.nan, places[:, :, None] - places[:, None])


def needs_of(fits: EchoFits, trials: Array) -> Array:
    """[n, K] the energy that the others cannot explain where they lie; infinite if unused."""
    own, model = (trials, slice(fits.count[trials].max())), fits.model.take(trials)
    used = np.arange(own[1].stop) < fits.count[trials, None]
    overlap = overlaps(model.dwell, model.power_terms, fits.delay[own], fits.doppler[own])
    inverse = np.diagonal(Eliminated.of(overlap, used).gain_inverse, axis1=1, axis2=2)
    return np.where(used, np.abs(fits.gain[own] ** 2 / inverse), np.inf)
