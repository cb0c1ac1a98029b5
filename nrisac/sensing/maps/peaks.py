"""The peaks of a power map [B, beams, A, D], and those of them that can be fitted at once."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import spatial

from nrisac.arrays import ALL, TINY, Array
from nrisac.scene.view import ONE_ANTENNA, View
from nrisac.sensing.dwell import LONGEST_USEFUL_PERIOD, Raster
from nrisac.sensing.model.echo_model import DELAY, DOPPLER, SINES, EchoModel

# Half a step from its peak, a main lobe sampled twice a cell has lost 0.9 dB.
_LARGEST_RISE = 1.25
# Between the points of all four axes, a peak rarely loses more than this.
LEAST_SAMPLED_SHARE = 0.55
SIDELOBE_CELLS = 1.6
_ORDINARY_SIDELOBE = 0.25
_STEPS = [(down, right) for down in (0, -1, 1) for right in (-1, 1, 0) if down or right]


@dataclass(frozen=True)
class Peaks:
    """Flat arrays, one value for each peak. `beam`, `row` and `column` are its point in the map."""

    trial: Array
    look: Array
    beam: Array
    row: Array
    column: Array
    power: Array
    places: Array

    def __getitem__(self, chosen: Array | slice) -> "Peaks":
        return Peaks(*(values[chosen] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.trial)

    @classmethod
    def joined(cls, parts: Iterable["Peaks"]) -> "Peaks":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def ranked(self, batch: int, most: int) -> Array:
        """[batch, at most `most`] each trial's peaks, highest first, as indices; -1 for none."""
        order = np.lexsort((-self.power, self.trial))
        trial = self.trial[order]
        rank = np.arange(len(order)) - np.searchsorted(trial, trial)
        table = np.full((batch, min(rank.max(initial=0) + 1, most)), -1)
        table[trial[rank < most], rank[rank < most]] = order[rank < most]
        return table

    def places_in(self, table: Array) -> Array:
        """[batch, n, 4], NaN for none."""
        return np.vstack([self.places, np.full(4, np.nan)])[table]

    def powers_in(self, table: Array) -> Array:
        return np.append(self.power, 0)[table]


@dataclass(frozen=True, eq=False)
class PowerMap:
    """`power` [B, beams, A, D] on a raster and the beams of a view, for the look of this number."""

    power: Array
    raster: Raster
    view: View = ONE_ANTENNA
    look: int = 0

    def at(self, trial: Array, beam: Array, row: Array, column: Array) -> Peaks:
        raster, level = self.raster, self.power[trial, beam, row, column].astype(float)
        places = np.column_stack(
            [raster.delays[column], raster.dopplers[row], self.view.sines[beam]]
        )
        return Peaks(trial, np.full(len(trial), self.look), beam, row, column, level, places)

    def nearest(self, trial: Array, places: Array) -> Peaks:
        """The points nearest to places [n, 4]."""
        row, column = (
            np.searchsorted((values[1:] + values[:-1]) / 2, places[:, axis])
            for values, axis in ((self.raster.dopplers, DOPPLER), (self.raster.delays, DELAY))
        )
        return self.at(trial, self.view.nearest_beams(places[:, SINES]), row, column)

    def highest(self) -> Peaks:
        """Each trial's maximum."""
        flat = self.power.reshape(len(self.power), -1).argmax(axis=1)
        return self.at(np.arange(len(flat)), *np.unravel_index(flat, self.power.shape[1:]))

    def above(self, floor: Array, gate: tuple[slice, slice] = (ALL, ALL)) -> Peaks:
        """All points of the `gate` that top a `floor` [B, beams or 1]."""
        return self._in_gate(self._points_above(floor, gate), gate)

    def _points_above(self, floor: Array, gate: tuple[slice, slice]) -> Array:
        """[4, n] their trial, beam, row and column in the gate."""
        gated = self.power[:, :, *gate]
        high = np.flatnonzero(gated > floor.astype(np.float32)[:, :, None, None])
        return np.array(np.unravel_index(high, gated.shape))

    def _in_gate(self, points: Array, gate: tuple[slice, slice]) -> Peaks:
        trial, beam, row, column = points
        return self.at(trial, beam, row + (gate[0].start or 0), column + (gate[1].start or 0))

    def maxima(self, floor: Array, gate: tuple[slice, slice] = (ALL, ALL)) -> Peaks:
        """Those points `above` the floor that no neighbour in the gate tops."""
        gated, points = self.power[:, :, *gate], self._points_above(floor, gate)
        level, last = gated[*points], np.array(gated.shape[2:])[:, None] - 1
        for step in _STEPS:
            row, column = beside = np.clip(points[2:] + np.array(step)[:, None], 0, last)
            other = gated[points[0], points[1], row, column]
            # Of two equal points, the earlier one counts.
            top = level >= other if step > (0, 0) else level > other
            top |= (beside != points[2:] + np.array(step)[:, None]).any(axis=0)
            points, level = points[:, top], level[top]
        trial, beam, row, column = points
        top = (level >= gated[trial, self.view.neighbours[:, :, beam], row, column]).all(
            axis=(0, 1)
        )
        return self._in_gate(points[:, top], gate)

    def interpolated(self, found: Peaks) -> Peaks:
        """Each peak between the points."""
        raster, level, places = self.raster, found.power.copy(), found.places.copy()
        trial, beam, row, column = found.trial, found.beam, found.row, found.column

        def move(axis: int, step: float, beside: Array, usable: Array) -> None:
            offset, rise = _parabola(beside[0], found.power, beside[1], usable)
            places[:, axis] += offset * step
            level[:] *= rise

        for axis, values, index, step in (
            (DELAY, raster.delays, column, 1 / raster.delay_oversampling),
            (DOPPLER, raster.dopplers, row, raster.doppler_step),
        ):
            sides = np.clip([index - 1, index + 1], 0, len(values) - 1)
            beside = self.power[trial, beam, *((sides, column) if axis else (row, sides))]
            move(
                axis,
                step,
                beside,
                np.abs(values[sides[1]] - values[sides[0]] - 2 * step) < step / 2,
            )
        for axis in np.flatnonzero(self.view.measures).tolist():
            sides = self.view.neighbours[axis][:, beam]
            beside = self.power[trial, sides, row, column]
            move(2 + axis, self.view.step[axis], beside, (sides != beam).all(axis=0))
        return Peaks(trial, found.look, beam, row, column, level, places)


def _parabola(before: Array, middle: Array, after: Array, usable: Array) -> tuple[Array, Array]:
    """A peak's offset in steps, and its power over the middle one of three.

    A parabola in power^(1/4) fits a sinc's top within 0.03 dB.
    """
    before, middle, after = before**0.25, middle**0.25, after**0.25
    bend = 2 * middle - before - after
    offset = np.clip(
        (after - before) / (2 * np.where(usable & (bend > 0), bend, np.inf)), -0.5, 0.5
    )
    rise = (offset * (after - before) - bend * offset**2) / (2 * middle + TINY)
    return offset, np.minimum((1 + rise) ** 4, _LARGEST_RISE)


def without_sidelobes(peaks: Peaks, model: EchoModel) -> Peaks:
    """Those with no higher one as near as a first sidelobe is. Each farther sidelobe has one."""
    # The beams wrap around, and the other axes are given room not to.
    box = np.array([1e12, 1e6, 1e6, *model.view.panel.counts])
    cells = (np.column_stack([peaks.trial * 10, peaks.places / model.cells]) + 1e-9) % box
    tree = spatial.KDTree(cells % box, boxsize=box)
    pairs = tree.query_pairs(SIDELOBE_CELLS, np.inf, output_type="ndarray")
    lower = np.where(peaks.power[pairs[:, 0]] < peaks.power[pairs[:, 1]], *pairs.T)
    return peaks[~np.isin(np.arange(len(peaks)), lower)]


def distinct(peaks: Peaks, model: EchoModel, room: Array, least_share: float) -> Array:
    """As `Peaks.ranked`: each trial's highest peak, and others that no higher one can have caused.

    There are up to `room` [batch] of them, each with at least this share of the highest amplitude.
    """
    table = peaks.ranked(len(room), 4 * int(room.max()) if room.max() > 1 else 1)
    if table.shape[1] > 1:
        places, amplitudes = peaks.places_in(table), np.sqrt(peaks.powers_in(table))
        caused = np.tril(
            sidelobe_envelope(places[:, :, None], places[:, None], model) * amplitudes[:, None], -1
        ).max(axis=2)
        kept = amplitudes > np.fmax(caused, least_share * amplitudes[:, :1])
        kept[:, 0] = True
        table = np.where(kept, table, -1)
    table = np.take_along_axis(table, np.argsort(table < 0, axis=1, kind="stable"), axis=1)
    table = np.where(np.arange(table.shape[1]) < room[:, None], table, -1)
    return table[:, : max((table >= 0).sum(axis=1).max(initial=0), 1)]


def sidelobe_envelope(places: Array, causes: Array, model: EchoModel) -> Array:
    """[...] more than the amplitude that a unit peak at `causes` has at `places`, each [..., 4]."""
    dwell, envelope = model.dwell, np.ones(1)
    delay, doppler = (places[..., axis] - causes[..., axis] for axis in (DELAY, DOPPLER))
    aliases = np.rint(doppler * dwell.period)
    apart = [
        np.abs(delay) / model.cells[0],
        np.abs(doppler - aliases / dwell.period) / model.cells[1],
    ]
    if dwell.period > LONGEST_USEFUL_PERIOD:
        # An alias migrates at another rate, which smears it.
        smear = np.ptp(dwell.walk(np.array(1 / dwell.period), dwell.centred_times))
        apart = [cells - np.abs(aliases) * smear / 2 for cells in apart]
    else:
        # The shift within a symbol can move an alias to any delay.
        apart[0][aliases != 0] = 0
    if model.view.has_angles and model.whitening is None:
        apart += list(
            np.moveaxis(model.view.cells_apart(places[..., SINES], causes[..., SINES]), -1, 0)
        )
    for cells in apart:
        # This lies above a sinc's sidelobes, and covers its main lobe.
        envelope = envelope * 0.6 / np.maximum(cells - 0.5, 0.6)
    highest = max(look.dwell.highest_sidelobe for look in model.looks)
    return np.maximum(envelope, 1.3 * highest) if highest > _ORDINARY_SIDELOBE else envelope
