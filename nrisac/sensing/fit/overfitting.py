"""A way out of the wrong minima that high sidelobes make: fit too many echoes, then drop some.

A target can be mimicked by echoes on its own sidelobes, which no single exchange undoes.
"""

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.dwell import Echoes
from nrisac.sensing.fit import minima
from nrisac.sensing.fit.least_squares import EchoFits
from nrisac.sensing.maps import peaks
from nrisac.sensing.maps.delay_doppler import power_map
from nrisac.sensing.model.gram import overlaps_with_shift

_MOST_SPARE = 4
# It takes a map for every echo, and holds several at once.
_MOST_POINTS = 2**22
# The maps and overlaps are too coarse to tell a smaller share of an echo's energy from none.
_LEAST_SHARE = 0.05
# An echo that explains less than this, over the noise of one element, is not a target.
_LEAST_GAIN = 20


def overfit(fits: EchoFits, trials: Array) -> None:
    """These trials, which use all their places, keep the result if it fits better."""
    if not len(trials) or fits.model.dwell.fine_cells.size > _MOST_POINTS:
        return
    wanted, rows = fits.capacity, np.arange(len(trials))
    more = EchoFits(fits.data[trials], fits.model.take(trials), wanted + _MOST_SPARE)
    more.add(rows, Echoes(fits.delay[trials, :wanted], fits.doppler[trials, :wanted]))
    going = rows
    for _ in range(_MOST_SPARE):
        before = more.noise[going]
        more.add(going, _best_addition(more, going))
        gained = (before / more.noise[going] - 1) * fits.data[0].size
        if not len(going := going[gained > _LEAST_GAIN]):
            break
    while len(going := np.flatnonzero(more.count > wanted)):
        more.drop(going, minima.needs_of(more, going).argmin(axis=1))
    minima.restart(fits, trials, minima.places_of(more, rows))


def _best_addition(fits: EchoFits, trials: Array) -> Echoes:
    """[n, 1] where one more echo would explain most, once the others' gains give way to it.

    That is the residual's map over the share of an echo there that the others cannot mimic.
    """
    model, own = fits.model.take(trials), (trials, slice(fits.count[trials].max()))
    places, raster = (fits.delay[own], fits.doppler[own]), model.dwell.fine_cells
    energies, mixes = np.linalg.eigh(
        overlaps_with_shift(model.dwell, model.power_terms, *places, slopes=False)
    )
    orthonormal = mixes / np.sqrt(np.maximum(energies, 1e-3 * energies[:, -1:]))[:, None]
    mimicked = sum(
        power_map(model.echoes(gain, *places, np.complex64), model, raster)
        for gain in orthonormal.transpose(2, 0, 1)
    )
    power = power_map(fits.residual[trials], model, raster)
    power /= np.maximum(1 - mimicked, _LEAST_SHARE)
    top = peaks.on_raster(power, raster, *peaks.highest(power))
    return Echoes(top.delay[:, None], top.doppler[:, None])
