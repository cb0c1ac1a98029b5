"""The search for echoes: Newtonized orthogonal matching pursuit, with three ways out of a trap.

The pursuit (Mamandipoor, Ramasamy and Madhow, 2016) adds an echo at the highest peak of the
residual, and refits all. Close echoes or high sidelobes can hold it in a wrong minimum. While a
peak is left, or two echoes have closed in on one place, it tries:

1. ridge continuation: a penalty on the gains, lowered step by step to zero, which parts echoes
   that fit only by cancelling each other;
2. a forward-backward swap: a few echoes too many are fitted, and the least needed ones dropped;
3. the joint search over the lobes of the ambiguity function, in `lobes`.

Each is kept only if the residual falls.
"""

import math

import numpy as np

from nrisac.arrays import Array, some_trials
from nrisac.sensing.fit.fluctuating import FluctuatingFits
from nrisac.sensing.fit.least_squares import MOST_STEPS, Fits
from nrisac.sensing.fit.lobes import LARGE_GROUP, SMALL_GROUP, lobes_of, search_lobes
from nrisac.sensing.maps.beams import fine_maps
from nrisac.sensing.maps.peaks import LEAST_SAMPLED_SHARE, Peaks, PowerMap, distinct

# Before the last echoes are in, the fit need only be good enough to show the next.
INTERIM_STEPS = 3
# Peaks with this share of the highest amplitude are added with it.
_NEARLY_AS_HIGH = 0.5
# A peak's power in the map is at most this much over its fit's.
_HIGHER = 1.1
# Shares of an echo's energy.
_RIDGES = 3e-2, 3e-3, 3e-4
# A peak this far above the highest that noise tends to have is left by a wrong fit.
_OVER_NOISE_PEAKS = 4
# Inflations of a gain's variance, at which an echo has a neighbour, and has collapsed onto one.
COUPLED, COLLAPSED = 1.05, 10
NEIGHBOUR_CELLS = 2.0
# The contribution of a collapsed echo is a linear estimate, and can be this much too high.
_LINEAR_SLACK = 4
# A dwell gets this many rounds of the three moves, divided by its echoes.
_EFFORT, _MOST_ROUNDS, _ROUNDS_IN_VAIN = 96, 12, 3
# Among more echoes, some pair nearly always meets by chance, so that is no sign of a trap,
# and a penalty that parts one pair harms another.
FEW_ECHOES = 16


def pursue(fits: Fits, wanted: int, first_maps: list[PowerMap] | None = None) -> None:
    """Leave every dwell with the `wanted` echoes that explain it best.

    `first_maps` are those of the data, if they are at hand.
    """
    everyone, searched = np.arange(len(fits.data)), fits.count >= wanted
    if first_maps and fits.count.any():
        # A peak can be higher than a detection and yet not cross.
        starts, power = _highest_peaks(fits, everyone, np.ones(len(everyone), int), first_maps)
        higher = power[:, 0] > _HIGHER * (fits.power * fits.inflation * fits.used).max(axis=1)
        extend(fits, everyone[higher], starts[higher])
        first_maps = None
    fill(fits, everyone, wanted, first_maps)
    thin_out(fits, everyone, wanted)
    fits.refine(np.flatnonzero(~fits.settled))
    suspect = ~searched & (wanted > 1)
    if fits.model.whitening is None:
        suspect[fits.whiten()] = True
    else:
        suspect |= ~searched
    # An earlier search that found enough echoes has been through its own swaps.
    escape(fits, np.flatnonzero(suspect | (searched & _has_collapsed(fits))))


def pursue_strong(
    fits: Fits | FluctuatingFits,
    most: int,
    least_power: Array | float = 0.0,
    steps: int = MOST_STEPS,
) -> None:
    """Add the echoes that stand out of the residual, and top `least_power` [B], up to `most`."""
    trials, least = np.arange(len(fits.data)), np.broadcast_to(least_power, len(fits.data))
    while len(trials := trials[fits.count[trials] < most]):
        room = most - fits.count[trials] if isinstance(fits, Fits) else 1
        trials = add_strong(fits, trials, room, least[trials], steps)


def add_strong(
    fits: Fits | FluctuatingFits,
    trials: Array,
    room: Array | int,
    least_power: Array | float = 0.0,
    steps: int = MOST_STEPS,
) -> Array:
    """One round of `pursue_strong`. Returns the trials that got an echo."""
    if not len(trials):
        return trials
    starts, power = _highest_peaks(fits, trials, np.broadcast_to(room, len(trials)))
    strong = power > np.maximum(noise_peak(fits, trials), least_power)[:, None]
    starts[~strong], going = np.nan, strong[:, 0]
    extend(fits, trials[going], starts[going], steps)
    return np.asarray(trials[going])


def extend(
    fits: Fits | FluctuatingFits, trials: Array, starts: Array, steps: int = MOST_STEPS
) -> None:
    """Add echoes near `starts` [n, J, 4], each on the best of its lobes."""
    fits.add(trials, starts, steps)
    if isinstance(fits, Fits) and len(lobes_of(fits.model)) > 1:
        for near in starts.swapaxes(0, 1):
            given = np.isfinite(near[:, 0])
            search_lobes(fits, trials[given], near[given])


def fill(fits: Fits, trials: Array, wanted: int, maps: list[PowerMap] | None = None) -> None:
    """`maps` are those of the trials' residuals, if they are at hand."""
    while len(trials := trials[fits.count[trials] < wanted]):
        starts, _ = _highest_peaks(fits, trials, wanted - fits.count[trials], maps)
        last = fits.count[trials] + np.isfinite(starts[..., 0]).sum(axis=1) == wanted
        for rows, steps in ((last, MOST_STEPS), (~last, INTERIM_STEPS)):
            extend(fits, trials[rows], starts[rows], steps)
        maps = None


def thin_out(fits: Fits, trials: Array, wanted: Array | int) -> None:
    """Drop the echoes that contribute least, until `wanted` [n] are left."""
    wanted = np.broadcast_to(wanted, len(trials))
    while (going := fits.count[trials] > wanted).any():
        trials, wanted = trials[going], wanted[going]
        order = np.argsort(np.where(fits.used, fits.contribution, np.inf)[trials], axis=1)
        surplus = np.argsort(order, axis=1) < (fits.count[trials] - wanted)[:, None]
        # An echo that is weak even with its neighbours' help need not wait for them to go.
        energies = np.where(fits.used, fits.power * fits.inflation, 0)[trials] * fits.gains.shape[3]
        least_kept = np.where(fits.used[trials] & ~surplus, fits.contribution[trials], np.inf).min(
            axis=1
        )
        faint = surplus & (energies < least_kept[:, None])
        fits.remove(trials, faint | weakest_of_neighbours(fits, trials, surplus))
        done = fits.count[trials] == wanted
        fits.refine(trials[done])
        fits.refine(trials[~done], INTERIM_STEPS)


def weakest_of_neighbours(fits: Fits, trials: Array, chosen: Array) -> Array:
    """Those of the `chosen` echoes [n, K] that can go at once, as none can replace another."""
    places, contribution = fits.places[trials], fits.contribution[trials]
    coupled = fits.inflation[trials] > COUPLED
    near = fits.model.cells_apart(places[:, :, None], places[:, None]).max(axis=3) < NEIGHBOUR_CELLS
    if len(lobes_of(fits.model)) > 1:
        near |= coupled[:, :, None] & coupled[:, None]
    rank = np.argsort(np.argsort(contribution, axis=1), axis=1)
    return chosen & ~(near & chosen[:, None] & (rank[:, None] < rank[:, :, None])).any(axis=2)


def anneal(fits: Fits, trials: Array) -> None:
    """Ridge continuation."""
    for ridge in _RIDGES:
        fits.refine(trials, INTERIM_STEPS, ridge)
    fits.refine(trials)


def escape(fits: Fits, trials: Array) -> None:
    """Try the three moves on the trials that show a sign of a wrong minimum."""
    in_vain, has_lobes = np.zeros(len(fits.data), int), len(lobes_of(fits.model)) > 1
    for attempt in range(_MOST_ROUNDS):
        if not len(trials := trials[attempt * fits.count[trials] < _EFFORT]):
            return
        starts, power = _highest_peaks(fits, trials, np.ones(len(trials), int))
        used = fits.used[trials]
        inflation = fits.most_inflation[trials]
        weakest = np.where(used, fits.power[trials], np.inf).min(axis=1)
        # Beside echoes that do not interact, a weaker peak is only what no point echo explains.
        interacting = (inflation > COUPLED) | has_lobes
        misfit = power[:, 0] > noise_peak(fits, trials)
        misfit &= interacting | (power[:, 0] > _NEARLY_AS_HIGH * weakest)
        suspect = misfit | (_has_collapsed(fits)[trials] & (in_vain[trials] == 0))
        if not len(trials := trials[suspect]):
            return
        before, noise = fits.cost[trials], fits.noise[trials]
        # Each round in vain takes the neighbours of another echo, and not those of the peak.
        turns = fits.places[trials, attempt % fits.count[trials]]
        search_lobes(
            fits, trials, np.where(in_vain[trials, None], turns, starts[suspect, 0]), SMALL_GROUP
        )
        wider = (
            (fits.cost[trials] > before - noise)
            & (fits.count[trials] > SMALL_GROUP)
            & (in_vain[trials] == 0)
        )
        search_lobes(fits, trials[wider], starts[suspect, 0][wider], LARGE_GROUP)
        coupled = trials[
            (inflation[suspect] > COUPLED)
            & (in_vain[trials] == 0)
            & (fits.count[trials] <= FEW_ECHOES)
        ]
        with fits.kept_if_cost_rises_less(coupled, -fits.noise[coupled]):
            anneal(fits, coupled)
        stuck = trials[misfit[suspect] & (fits.cost[trials] > before - noise)]
        _swap(fits, stuck, 1 + in_vain[stuck])
        in_vain[trials] = np.where(fits.cost[trials] < before - noise, 0, in_vain[trials] + 1)
        patience = np.where(interacting[suspect], _ROUNDS_IN_VAIN, 1)
        trials = trials[in_vain[trials] < patience]


def leaves_a_peak(fits: Fits, trials: Array, highest: Array) -> Array:
    """Whether a few echoes interact, and the residual's `highest` power [n] is more than noise."""
    interacting = (fits.most_inflation > COUPLED) | (len(lobes_of(fits.model)) > 1)
    interacting &= (fits.count > 0) & (fits.count <= FEW_ECHOES)
    return np.asarray(interacting[trials] & (highest > noise_peak(fits, trials)))


def lengthen(fits: Fits, trials: Array) -> None:
    """Add the residual's highest peak, and part the echoes if it has met others."""
    trials = add_strong(fits, trials, 1)
    coupled = trials[fits.inflation[trials, fits.count[trials] - 1] > COUPLED]
    with fits.kept_if_cost_rises_less(coupled, -fits.noise[coupled]):
        anneal(fits, coupled)


def shorten(fits: Fits, trials: Array, worth: Array) -> None:
    """Try to do with fewer echoes, each of which is `worth` [n] so much of the residual.

    Of echoes that have collapsed, one may be spare. Several on wrong lobes can stand in for one.
    """
    weakest = np.where(fits.used, fits.contribution, np.inf)[trials].min(axis=1, initial=np.inf)
    chosen = _has_collapsed(fits)[trials] & (weakest < _LINEAR_SLACK * worth)
    with fits.kept_if_cost_rises_less(some := trials[chosen], worth[chosen]):
        thin_out(fits, some, fits.count[some] - 1)
        anneal(fits, some)
    if fits.count.any() and len(lobes_of(fits.model)) > 1:
        count = fits.count[trials]
        chosen = (count > 2) & (count <= LARGE_GROUP) & (fits.most_inflation[trials] > COUPLED)
        with fits.kept_if_cost_rises_less(some := trials[chosen], (worth * (count // 2))[chosen]):
            thin_out(fits, some, (count - count // 2)[chosen])
            search_lobes(fits, some, fits.places[some, 0], SMALL_GROUP)


def _has_collapsed(fits: Fits) -> Array:
    return (fits.most_inflation > COLLAPSED) & (fits.count <= FEW_ECHOES)


def _swap(fits: Fits, trials: Array, spare: Array) -> None:
    wanted = fits.count[trials]
    with fits.kept_if_cost_rises_less(trials, -fits.noise[trials]):
        for added in range(spare.max(initial=0)):
            growing = trials[spare > added]
            starts, _ = _highest_peaks(fits, growing, np.maximum(fits.count[growing] // 8, 1))
            extend(fits, growing, starts, INTERIM_STEPS)
        few = fits.count[trials] <= FEW_ECHOES
        anneal(fits, trials[few])
        thin_out(fits, trials, wanted)


def noise_peak(fits: Fits | FluctuatingFits, trials: Array) -> Array:
    model = fits.model
    points = sum(look.dwell.fine_cells.size for look in model.looks) * len(model.view.sines)
    return (math.log(points) + _OVER_NOISE_PEAKS) * fits.noise[trials]


def _highest_peaks(
    fits: Fits | FluctuatingFits, trials: Array, room: Array, maps: list[PowerMap] | None = None
) -> tuple[Array, Array]:
    """Up to `room` [n] distinct peaks in each residual: their places [n, J, 4] and powers."""
    model = fits.model.take(trials)
    maps = maps or fine_maps(some_trials(fits.residual, trials), model)
    found = Peaks.joined(look.interpolated(look.highest()) for look in maps)
    if room.max() > 1 and found.power.all():
        highest = found.power.reshape(len(maps), -1).max(axis=0)[:, None]
        floor = LEAST_SAMPLED_SHARE * _NEARLY_AS_HIGH**2 * highest
        found = Peaks.joined(look.interpolated(look.maxima(floor)) for look in maps)
    table = distinct(found, model, room, _NEARLY_AS_HIGH)
    return found.places_in(table), found.powers_in(table)
