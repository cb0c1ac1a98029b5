"""A joint search over the lobes of the ambiguity function.

Gaps in time or frequency, and aliases, give an echo lobes nearly as high as its peak. The lobes of
neighbours add, so a wrong set can fit better than any one echo would on another lobe by itself.
"""

import itertools
from dataclasses import replace

import numpy as np

from nrisac.arrays import Array, some_trials
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.normal import Normal
from nrisac.sensing.maps.beams import power_map
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.sensing.model.stream import Stream

# A lobe's least amplitude, and how many count on each side of the peak.
_LEAST_LOBE, _MOST_LOBES = 0.5, 4
# How many echoes move together, and how near to another's lobe each must lie, in cells.
SMALL_GROUP, LARGE_GROUP, _LINKED_CELLS = 3, 6, 2.0
_SAME_CELLS = 0.3
_MOST_VERIFIED, _MOST_CLIMBS = 3, 8
_MOST_SUBSETS, _SUBSETS_AT_ONCE = 3000, 2**14


def lobes_of(model: EchoModel) -> Array:
    """[J, 4] from an echo's peak to its high lobes: the peak itself, then the highest."""
    if "lobes" not in model.shared:
        look, dwell, found = model.looks[0], model.dwell, np.zeros((0, 4))
        aliased = np.sinc(1 / dwell.period) > _LEAST_LOBE and dwell.num_bins > 1
        aliased &= np.ptp(model.limits[:, 1]) > 1 / dwell.period
        if aliased or dwell.highest_sidelobe > _LEAST_LOBE:
            found = _high_lobes(look)
        model.shared["lobes"] = np.vstack(
            [np.zeros(4), np.stack([found, -found], 1).reshape(-1, 4)]
        )
    return np.asarray(model.shared["lobes"])


def _high_lobes(look: Stream) -> Array:
    dwell, sent = look.dwell, np.broadcast_to(look.sent[:1], look.power[:1].shape)
    wide = replace(
        dwell,
        min_delay=-0.5,
        max_delay=dwell.max_delay - dwell.min_delay,
        max_doppler=2 * dwell.max_doppler + dwell.doppler_cell,
        remove_zero_doppler=False,
    )
    fine = dwell.fine_cells
    raster = wide.raster(fine.delay_oversampling, round(dwell.doppler_cell / fine.doppler_step))
    function = power_map(sent[:, None], EchoModel.of(wide, sent), raster)
    found = function.interpolated(
        function.maxima(_LEAST_LOBE**2 * function.highest().power[:, None])
    )
    delay, doppler = found.places[:, 0], found.places[:, 1] / dwell.doppler_cell
    # The function is symmetric about its peak.
    found = found[(delay > _SAME_CELLS) | ((delay > -_SAME_CELLS) & (doppler > _SAME_CELLS))]
    # Of equal lobes, the nearer ones count.
    order = np.lexsort(
        (np.abs(found.places[:, 1]), -np.round(found.power / function.power.max(), 2))
    )
    return found.places[order[:_MOST_LOBES]]


def search_lobes(fits: Fits, trials: Array, near: Array, group: int = 0) -> None:
    """Try the echoes that a lobe links to the places `near` [n, 4] on all their lobes.

    With a `group`, it takes so many of the nearest echoes, linked or not.
    """
    lobes = lobes_of(fits.model)
    for _ in range(_MOST_CLIMBS if len(lobes) > 1 and len(trials) else 0):
        linked = (near[:, None] + lobes)[:, None], fits.places[trials, :, None]
        apart = np.linalg.norm(fits.model.cells_apart(*linked), axis=3).min(axis=2)
        apart = np.where(fits.used[trials], apart, np.inf)
        order = np.argsort(apart, axis=1)
        sizes = np.minimum(
            (apart < (np.inf if group else _LINKED_CELLS)).sum(axis=1), group or SMALL_GROUP
        )
        before = fits.cost[trials]
        for size in np.unique(sizes[sizes > 0]).tolist():
            _search_group(fits, trials[sizes == size], order[sizes == size, :size], lobes)
        if not (going := fits.cost[trials] < before).any():
            return
        trials, near = trials[going], fits.places[trials[going], fits.count[trials[going]] - 1]


def _subsets(size: int, lobes: Array) -> tuple[Array, Array]:
    """The sets [n, size] to try, of a group's lobes in turn, and the lobes that they use.

    A small group may put two echoes on the lobes of one. A larger one keeps to its highest lobes.
    """
    if size <= SMALL_GROUP:
        return np.array(list(itertools.combinations(range(size * len(lobes)), size))), lobes
    count = min(len(lobes), 2 * ((int(_MOST_SUBSETS ** (1 / size)) - 1) // 2) + 1)
    hops = np.array(list(itertools.product(range(count), repeat=size)))
    return hops * size + np.arange(size), lobes[:count]


def _search_group(fits: Fits, trials: Array, group: Array, lobes: Array) -> None:
    """Every set of as many lobes as the `group` [n, g] has echoes is scored by one linearised step.

    The best few are then fitted in full.
    """
    model, (batch, size) = fits.model, group.shape
    echoes, (subsets, lobes) = fits.places[trials[:, None], group], _subsets(size, lobes)
    # The group's own places come first.
    places = (echoes[:, None] + lobes[:, None]).reshape(batch, -1, 4)
    same = model.cells_apart(places[:, :, None], places[:, None]).max(axis=3) < _SAME_CELLS
    usable = ~np.tril(same, -1).any(axis=2)
    usable &= ((places >= model.limits[0]) & (places <= model.limits[1])).all(axis=2)
    places = np.clip(places, *model.limits)
    count = places.shape[1]
    columns = (subsets[:, None] + count * np.arange(1 + len(model.axes))[:, None]).reshape(
        len(subsets), -1
    )
    scores = np.full((batch, len(subsets)), -np.inf)
    step = max(1, min(_SUBSETS_AT_ONCE // len(subsets), 2**21 // (count * fits.data[0, 0].size)))
    for start in range(0, batch, step):
        rows = np.arange(start, min(start + step, batch))
        atoms = fits.atoms(trials[rows], places[rows])
        gram, gains = atoms.gram(), fits.gains[trials[rows, None], group[rows]].swapaxes(1, 2)
        sums = atoms.correlate(some_trials(fits.residual, trials[rows])) + gram[..., :size] @ gains
        row, subset = np.nonzero(
            usable[rows][:, subsets].all(axis=2) | (np.arange(len(subsets)) == 0)
        )
        chosen, streams = columns[subset][:, None], np.arange(gram.shape[1])[:, None]
        normal = Normal.of(
            gram[
                row[:, None, None, None], streams[..., None], chosen[..., None], chosen[:, :, None]
            ],
            sums[row[:, None, None], streams, chosen],
            np.zeros_like(gains[row]),
        )
        starts = places[rows[row][:, None], subsets[subset]]
        promised = normal.step(starts, model, np.full(len(row), 1e-3))[2]
        scores[rows[row], subset] = normal.explained + promised
    # A score can be off by a share of the misfit, which is at most what the best set leaves.
    misfit = np.maximum(fits.cost[trials] - fits.data[0].size * fits.model.measured_share, 0)
    least = scores[:, 0] - misfit - fits.noise[trials]
    scores[:, 0], going = -np.inf, np.ones(batch, bool)
    for subset in np.argsort(-scores, axis=1).T[:_MOST_VERIFIED]:
        rows = np.flatnonzero(going & (scores[np.arange(batch), subset] > least))
        if not len(rows):
            return
        chosen = trials[rows]
        with fits.kept_if_cost_rises_less(chosen, -1e-2 * fits.noise[chosen]) as kept:
            unwanted = (group[rows, :, None] == np.arange(fits.places.shape[1])).any(axis=1)
            fits.remove(chosen, unwanted)
            fits.add(chosen, places[rows[:, None], subsets[subset[rows]]])
        going[rows[kept]] = False
