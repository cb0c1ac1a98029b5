"""A waveform's ambiguity function over the gate, and the figures that it is compared by."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nrisac.arrays import Array, to_db
from nrisac.errors import refuse
from nrisac.sensing.dwell import Dwell, Raster
from nrisac.sensing.maps.beams import power_map
from nrisac.sensing.maps.delay_doppler import MatchedFilter
from nrisac.sensing.maps.peaks import PowerMap
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.sensing.observation import Units

_MOST_POINTS = 2**25
_SHARED_SHIFT = 0.001
_SHOWN_DB = 50


@dataclass(frozen=True, eq=False)
class AmbiguityFunction:
    """The power of an echo's correlation with the sent signal, over its peak.

    The echo is a cyclic shift, as the cyclic prefix leaves it. The main lobe ends at the first null
    on each axis. The ratios that start with `range_` and `velocity_` are those of the two cuts
    through the peak. A figure is NaN if too little is searched to show it.

    Attributes:
        level_db: The function, [V, D].
        ranges_m: Its range axis, [D], centred on zero.
        velocities_mps: Its velocity axis, [V], centred on zero.
        range_width_m: The main lobe's width, 3 dB down.
        velocity_width_mps: The same in velocity.
        pslr_db: The highest level outside the main lobe.
        islr_db: The energy outside the main lobe over that inside.

    Examples:
        >>> function = nrisac.ambiguity(scenario)
        >>> round(function.figures["range_width_m"])
        37
    """

    level_db: Array = field(repr=False)
    ranges_m: Array = field(repr=False)
    velocities_mps: Array = field(repr=False)
    range_width_m: float
    velocity_width_mps: float
    pslr_db: float
    islr_db: float
    range_pslr_db: float
    range_islr_db: float
    velocity_pslr_db: float
    velocity_islr_db: float

    @property
    def figures(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if isinstance(value, float)}

    def plot(self, axes: Any = None, *, colour_bar: bool = True) -> Any:
        """Draw the function.

        Args:
            axes: The Matplotlib axes; by default those of a new figure.
            colour_bar: Whether to add one.

        Returns:
            The image.

        Examples:
            >>> image = nrisac.ambiguity(scenario).plot(ax)
        """
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots(layout="constrained")[1]
        axes.grid(False)
        axes.set(xlabel="range offset, m", ylabel="velocity offset, m/s")
        image = axes.pcolormesh(
            self.ranges_m, self.velocities_mps, self.level_db, vmin=-_SHOWN_DB, vmax=0,
            shading="nearest", rasterized=True,
        )  # fmt: skip
        if colour_bar:
            axes.figure.colorbar(image, ax=axes, label="level, dB")
        return image


def ambiguity_function(
    sent: Array, dwell: Dwell, units: Units, oversampling: int
) -> AmbiguityFunction:
    """Of `sent` [L, M], with `oversampling` points to a cell."""
    if not 2 <= oversampling <= 64:
        raise refuse("oversampling", f"{oversampling} is out of range; give 2 to 64")
    dwell = replace(dwell, follows_doppler=True, remove_zero_doppler=False, migration=0)
    step = dwell.doppler_cell / oversampling
    far = math.ceil(min(dwell.max_delay, dwell.num_subcarriers / 2) * oversampling)
    fast = math.ceil(dwell.max_doppler / step)
    if 4 * far * fast > _MOST_POINTS:
        raise refuse(
            "oversampling",
            "the function would be too large; lower it, or max_range_m or max_speed_mps",
        )
    delays, dopplers = np.arange(-far, far + 1) / oversampling, np.arange(-fast, fast + 1) * step
    raster = Raster(delays, dopplers, oversampling, step)
    matched = MatchedFilter(shared_shift=_SHARED_SHIFT)
    power = power_map(sent[None, None], EchoModel.of(dwell, sent[None]), raster, matched).power[
        0, 0
    ]
    power = power.astype(float) / power[fast, far]
    ranges, velocities = delays * units.metres, dopplers * units.mps
    across, along = _main_lobe(power[fast]), _main_lobe(power[:, far])
    return AmbiguityFunction(
        to_db(power),
        ranges,
        velocities,
        _width(power[fast], ranges),
        _width(power[:, far], velocities),
        *_ratios(power, np.outer(along, across)),
        *_ratios(power[fast], across),
        *_ratios(power[:, far], along),
    )


def _main_lobe(cut: Array) -> Array:
    """A cut through the peak is symmetric, so one side gives both nulls."""
    middle = len(cut) // 2
    rises = np.append(np.diff(cut[middle:]) > 0, True)
    return np.abs(np.arange(len(cut)) - middle) <= rises.argmax()


def _width(cut: Array, axis: Array) -> float:
    cut, axis = cut[len(cut) // 2 :], axis[len(cut) // 2 :]
    if not (below := int(np.argmax(cut < 0.5))):
        return math.nan
    pair = [below, below - 1]
    return 2 * float(np.interp(0.5, cut[pair], axis[pair]))


def _ratios(power: Array, main: Array) -> tuple[float, float]:
    if main.all():
        return math.nan, math.nan
    # The highest sidelobe lies between the points; only the raster's evenness matters here.
    raster = Raster(np.arange(power.shape[-1]), np.arange(len(np.atleast_2d(power))), 1, 1)
    whole, outside = (
        PowerMap(np.atleast_2d(part)[None, None], raster) for part in (power, power * ~main)
    )
    highest = whole.interpolated(outside.highest()).power[0]
    return float(to_db(highest)), float(to_db(power[~main].sum() / power[main].sum()))
