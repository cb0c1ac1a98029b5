"""A bistatic receiver's timing and frequency offsets, from the strongest path that it hears."""

import math

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.sensing.array.cube import CubeModel
from nrisac.sensing.array.fit import CubeFit
from nrisac.sensing.dwell import Raster
from nrisac.space.panel import Panel

_MOST_LOBES = 32


def offset_raster(model: CubeModel, limits: Array) -> Raster:
    """`limits` [2, 2] are the least delay in cells and frequency in spacings, and the greatest."""
    fine = model.dwell.fine_cells
    delays, dopplers = (
        np.arange(math.floor(low / step), math.ceil(high / step) + 1) * step
        for (low, high), step in zip(
            limits.T, (1 / fine.delay_oversampling, fine.doppler_step), strict=True
        )
    )
    return Raster(
        delays, dopplers * (model.dwell.num_bins > 1), fine.delay_oversampling, fine.doppler_step
    )


def direct_path(heard: Array, model: CubeModel, antenna: Panel, limits: Array) -> CubeFit:
    """Its fit, from [polarisations, L, M] of a beam toward the sender.

    Symbols that lie far apart leave aliases in frequency, which only the shift within a symbol
    tells apart. The fit therefore climbs from alias to alias.
    """
    raster, dwell = offset_raster(model, limits), model.dwell
    power = squared(model.port_maps(heard, model.looks[0], raster)).sum(axis=0)
    row, column = np.unravel_index(power.argmax(), power.shape)
    start = np.array([[raster.delays[column], raster.dopplers[row], 0, 0]])
    wider = limits + np.outer([-1, 1], [1, dwell.doppler_cell])
    fit = CubeFit.empty(heard, model, antenna, wider).with_echoes(start)
    for direction in (-1, 1) if dwell.period > 2 else ():
        for _ in range(_MOST_LOBES):
            places = fit.places + np.array([0, direction / dwell.period, 0, 0])
            if not wider[0, 1] < places[0, 1] < wider[1, 1]:
                break
            if (other := fit.restarted(places)).cost >= fit.cost:
                break
            fit = other
    return fit
