"""The peaks of a power map, and those of them that can be fitted at once."""

from dataclasses import dataclass

import numpy as np
from scipy import spatial

from nrisac.arrays import Array
from nrisac.sensing.dwell import Dwell, Echoes, Raster

# Half a step from its peak, a main lobe sampled twice a cell has lost 0.9 dB.
_LARGEST_RISE = 1.25
# Nearer than this, in cells, a peak may be what the fit of a stronger one has yet to explain.
_NEIGHBOURHOOD_CELLS = 2.5
_LEAST_SHARE = 0.25
SIDELOBE_CELLS = 1.6


@dataclass(frozen=True)
class Peaks:
    """Flat arrays, one value for each peak. `row` and `column` are its place in the map."""

    trial: Array
    row: Array
    column: Array
    power: Array
    delay: Array
    doppler: Array

    def __getitem__(self, chosen: Array) -> "Peaks":
        return Peaks(*(values[chosen] for values in vars(self).values()))


def local_maxima(power: Array) -> tuple[Array, ...]:
    """Trial, row and column of each point of a map [B, A, D] that no neighbour tops."""
    top = power > 0
    parts = {1: (slice(1, None), slice(-1)), 0: (slice(None),) * 2, -1: (slice(-1), slice(1, None))}
    for down, right in ((0, 1), (1, -1), (1, 0), (1, 1)):
        later, earlier = ((slice(None), parts[down][end], parts[right][end]) for end in (0, 1))
        rises = power[later] > power[earlier]
        top[later] &= rises
        top[earlier] &= ~rises
    return np.nonzero(top)


def on_raster(power: Array, raster: Raster, trial: Array, row: Array, column: Array) -> Peaks:
    level = power[trial, row, column]
    return Peaks(trial, row, column, level, raster.delays[column], raster.dopplers[row])


def parabola(before: Array, middle: Array, after: Array, usable: Array) -> tuple[Array, Array]:
    """A peak's offset in steps, and its power over the middle one of three.

    A parabola in power^(1/4) fits a sinc's top within 0.03 dB.
    """
    before, middle, after = before**0.25, middle**0.25, after**0.25
    bend = 2 * middle - before - after
    offset = np.clip(
        (after - before) / (2 * np.where(usable & (bend > 0), bend, np.inf)), -0.5, 0.5
    )
    rise = (offset * (after - before) - bend * offset**2) / (2 * middle + 1e-30)
    return offset, np.minimum((1 + rise) ** 4, _LARGEST_RISE)


def interpolated(power: Array, raster: Raster, trial: Array, row: Array, column: Array) -> Peaks:
    """Each peak between the points."""
    found = on_raster(power, raster, trial, row, column)
    level, places = found.power.astype(float), []
    for axis, (values, index, step) in enumerate(
        (
            (raster.delays, column, 1 / raster.delay_oversampling),
            (raster.dopplers, row, raster.doppler_step),
        )
    ):
        sides = np.maximum(index - 1, 0), np.minimum(index + 1, len(values) - 1)
        before, after = (
            power[trial, side, column] if axis else power[trial, row, side] for side in sides
        )
        usable = np.abs(values[sides[1]] - values[sides[0]] - 2 * step) < step / 2
        offset, rise = parabola(before, found.power, after, usable)
        level *= rise
        places.append(values[index] + offset * step)
    return Peaks(trial, row, column, level, *places)


def without_sidelobes(peaks: Peaks, dwell: Dwell) -> Peaks:
    """Those with no higher one as near as a first sidelobe is. Each farther sidelobe has one."""
    places = np.column_stack([peaks.trial * 1e6, peaks.delay, peaks.doppler / dwell.doppler_cell])
    pairs = spatial.KDTree(places).query_pairs(SIDELOBE_CELLS, np.inf, output_type="ndarray")
    lower = np.where(peaks.power[pairs[:, 0]] < peaks.power[pairs[:, 1]], *pairs.T)
    return peaks[~np.isin(np.arange(len(places)), lower)]


def highest(power: Array) -> tuple[Array, ...]:
    """Trial, row and column of each map's maximum."""
    return np.arange(len(power)), *np.divmod(
        power.reshape(len(power), -1).argmax(axis=1), power.shape[2]
    )


def ranked(peaks: Peaks, batch: int, most: int) -> Array:
    """[batch, at most `most`] each trial's peaks, highest first, as indices; -1 for none."""
    order = np.lexsort((-peaks.power, peaks.trial))
    trial = peaks.trial[order]
    place = np.arange(len(order)) - np.searchsorted(trial, trial)
    table = np.full((batch, min(place.max(initial=0) + 1, most)), -1)
    table[trial[place < most], place[place < most]] = order[place < most]
    return table


def as_echoes(peaks: Peaks, table: Array) -> Echoes:
    return Echoes(*(np.append(values, np.nan)[table] for values in (peaks.delay, peaks.doppler)))


def distinct(peaks: Peaks, dwell: Dwell, room: Array) -> Array:
    """As `ranked`: each trial's highest peak, and up to `room` [batch] that it cannot have caused.

    Those are nearly as high, above every sidelobe, and neither near a higher one nor its alias.
    """
    sidelobe = max(dwell.highest_sidelobe, dwell.beyond_span)
    table = ranked(peaks, len(room), 2 * int(room.max()))
    found, power = as_echoes(peaks, table), np.append(peaks.power, 0)[table]
    kept = power > max(_LEAST_SHARE, (1.3 * sidelobe) ** 2) * power[:, :1]
    apart = found.doppler[:, :, None] - found.doppler[:, None]
    aliases = np.rint(apart * dwell.period)
    same_row = np.abs(apart - aliases / dwell.period) < _NEIGHBOURHOOD_CELLS * dwell.doppler_cell
    near = np.abs(found.delay[:, :, None] - found.delay[:, None]) < _NEIGHBOURHOOD_CELLS
    kept &= ~np.tril(same_row & (near | (aliases != 0)), -1).any(axis=2)
    kept[:, 0] = True
    table = np.where(kept & (kept.cumsum(axis=1) <= room[:, None]), table, -1)
    return table[:, (table >= 0).any(axis=0)]
