"""A bistatic receiver's timing and frequency offsets, from the strongest path that it hears."""

import math
from dataclasses import replace

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.scene.panel import Panel
from nrisac.sensing.array.cube import CubeModel
from nrisac.sensing.array.fit import CubeFit
from nrisac.sensing.dwell import Raster

_MOST_LOBES, _MOST_ECHOES = 32, 4
# An echo's least power over the map's median, and over the direct path's amplitude.
_LEAST_ECHO, _PULLING = 30, 0.01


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
    """A fit whose first echo is that path, from [polarisations, L, M] of a beam toward the sender.

    Symbols that lie far apart leave aliases in frequency, which only the shift within a symbol
    tells apart. The fit therefore climbs from alias to alias.
    """
    raster, dwell = offset_raster(model, limits), model.dwell
    power = squared(model.port_maps(heard, model.looks[0], raster)).sum(axis=0)
    start, reach = _highest(power, raster), [dwell.max_delay, dwell.max_doppler]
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
    return _with_echoes(fit, wider + np.array([[0, -1], [1, 1]]) * reach)


def _with_echoes(fit: CubeFit, limits: Array) -> CubeFit:
    """The sidelobes of a strong echo pull the direct path, unless the echo is fitted too."""
    model, raster = fit.model, offset_raster(fit.model, limits)
    fit, direct = replace(fit, limits=limits), fit.needed[0]
    while len(fit) <= _MOST_ECHOES:
        power = squared(model.port_maps(fit.residual(), model.looks[0], raster)).mean(axis=0)
        if power.max() < max(_LEAST_ECHO * np.median(power), _PULLING * math.sqrt(direct)):
            break
        fit = fit.with_echoes(_highest(power, raster))
    return fit


def _highest(power: Array, raster: Raster) -> Array:
    row, column = np.unravel_index(power.argmax(), power.shape)
    return np.array([[raster.delays[column], raster.dopplers[row], 0, 0]])
