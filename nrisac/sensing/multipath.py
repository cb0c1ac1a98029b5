"""Leaves out of a list of detections those that are the multipath of a stronger one.

It acts on the output alone: the search and the fit are the same with it and without.
"""

import numpy as np

from nrisac.arrays import Array, from_db
from nrisac.sensing.detections import Detections
from nrisac.sensing.locating import Locator
from nrisac.sensing.maps.peaks import sidelobe_envelope
from nrisac.sensing.model.echo_model import DELAY, SINES, EchoModel

# How near in angle multipath is to its echo, and in delay and Doppler to its twin, in cells.
_ALIGNED_CELLS, _TWIN_CELLS = 0.4, (0.75, 6.0)
# The rays of a cluster share a delay, but spread in Doppler.
# A twin's least power over the peak's, which is above a beam's sidelobes.
_TWIN_SHARE = 0.1
_MOST_COMPARED = 128


def without_multipath(
    found: Detections, model: EchoModel, locator: Locator, below_db: float, most: int
) -> Array:
    """[B, K] whether each is kept, up to `most` in a dwell.

    Multipath lies behind its echo, and is of one of two kinds. It came back along the line of
    sight, and is `below_db` weaker. Or it went out along it: then the reverse path has left a twin
    in the echo's direction, at the same range and velocity. An echo that was not fitted, and so has
    no covariance, must also stand above the sidelobes of the stronger ones.
    """
    kept = np.zeros(found.used.shape, bool)
    for trial, used in enumerate(found.used):
        order = np.argsort(np.where(used, -found.snr[trial], np.inf))[: used.sum()]
        places, snr = found.places[trial, order], found.snr[trial, order]
        unfitted = np.isnan(found.covariance[trial, order, 0, 0])
        suspect = np.isnan(found.level[trial, order])
        for rank in range(len(order)):
            if suspect[rank]:
                continue
            causes = np.flatnonzero(unfitted[:rank])[: 4 * _MOST_COMPARED]
            if unfitted[rank] and len(causes):
                reach = sidelobe_envelope(places[rank], places[causes], model) ** 2 * snr[causes]
                if snr[rank] < reach.max():
                    continue
            kept[trial, order[rank]] = True
            if kept[trial].sum() >= most:
                break
            of_this = _multipath_of(rank, places, snr, model, below_db)
            # A cluster of scatterers gives several peaks at one range, and a point gives one.
            shared = np.abs(places[of_this, None, DELAY] - places[of_this, DELAY]) < 1
            shared &= snr[of_this] > _TWIN_SHARE * snr[of_this, None]
            lone = of_this[(shared.sum(axis=1) == 1) & ~suspect[of_this]]
            spared = lone[_on_other_lobes(found, trial, order[[rank, *lone]], locator)]
            suspect[np.setdiff1d(of_this, spared)] = True
    return kept


def _multipath_of(echo: int, places: Array, snr: Array, model: EchoModel, below_db: float) -> Array:
    """The numbers of those peaks that it may have caused."""
    off = model.cells_apart(places, places[echo])[:, SINES].max(axis=1)
    aligned = np.flatnonzero(off < _ALIGNED_CELLS)[:_MOST_COMPARED]
    twins = (snr[aligned] > _TWIN_SHARE * snr[:, None]) & (aligned != np.arange(len(snr))[:, None])
    for axis, cells in enumerate(_TWIN_CELLS):
        twins &= np.abs(places[:, None, axis] - places[aligned, axis]) < cells * model.cells[axis]
    weak = snr * from_db(below_db) < snr[echo]
    twinned = (
        twins[:, aligned != echo].any(axis=1) & (snr < snr[echo]) & (weak | (off > _ALIGNED_CELLS))
    )
    behind = places[:, DELAY] > places[echo, DELAY] - 1
    return np.flatnonzero(behind & ((weak & (off < _ALIGNED_CELLS)) | twinned))


def _on_other_lobes(found: Detections, trial: int, columns: Array, locator: Locator) -> Array:
    """Whether each but the first is a target of its own, on another grating lobe of the first.

    It then has the level that is expected there.
    """
    if len(columns) == 1 or not (locator.expected_level and locator.view.has_angles):
        return np.zeros(len(columns) - 1, bool)
    chosen = np.where(np.arange(len(found.used))[:, None] == trial, columns, -1)
    located, panel = locator(found.columns(chosen)), locator.view.panel
    cells = panel.sines(located.directions[trial]) / panel.cells
    return (locator.is_as_expected(located)[trial] & (np.abs(cells - cells[0]).max(axis=1) > 1))[1:]
