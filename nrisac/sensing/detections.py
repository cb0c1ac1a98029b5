"""What an estimator or a detector has found, in the one form that all of them give."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from nrisac.arrays import TINY, Array, squared
from nrisac.sensing.fit.fluctuating import FluctuatingFits
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.model.echo_model import DELAY, DOPPLER


@dataclass(frozen=True)
class Detections:
    """K echoes in each of B dwells, NaN where a dwell has fewer.

    places: [B, K, 4], as in `EchoModel`. covariance: [B, K, 4, 4], of their errors.
    snr: [B, K] the energy that only this echo explains, over the `noise` in its own beam.
    level: [B, K] its power on one element at a mean port, under its best beam. A peak that has
        not crossed has none.
    directions, positions_m: [B, K, 3], once they are located.
    unreported: [B] the detections for which there was no room.
    false_cells: given by a detector that tests whole cells. From the places [B, targets, 4] of the
        targets and of their detections, it counts the cells [B] that cross without them, and those
        that are tested.
    """

    places: Array
    covariance: Array
    snr: Array
    noise: Array
    level: Array
    directions: Array
    positions_m: Array
    unreported: Array | int = 0
    false_cells: Callable[[Array, Array], tuple[Array, Array]] | None = None

    @classmethod
    def at(cls, places: Array) -> "Detections":
        """With nothing else known, and room for at least one."""
        if not places.shape[1]:
            places = np.full((len(places), 1, 4), np.nan)

        def unknown(*shape: int) -> Array:
            return np.broadcast_to(np.nan, (*places.shape[:2], *shape))

        return cls(places, unknown(4, 4), unknown(), unknown(), unknown(), unknown(3), unknown(3))

    @classmethod
    def of(cls, fits: Fits | FluctuatingFits, floor: Array | None = None) -> "Detections":
        """In the order of their columns. `floor` [B, K] is the noise at each, if not the mean."""
        found = cls.at(np.where(fits.used[..., None], fits.places, np.nan))
        if not fits.places.shape[1]:
            return found
        noise = np.where(fits.used, fits.noise[:, None] if floor is None else floor, np.nan) + TINY
        energy = fits.power * fits.model.view.panel.polarisations
        return replace(
            found,
            covariance=fits.covariance * noise[..., None, None],
            snr=energy / noise,
            noise=noise,
            level=squared(fits.gains[:, :, : len(fits.model.looks)]).mean(axis=3).max(axis=2),
        )

    @property
    def delay(self) -> Array:
        return self.places[..., DELAY]

    @property
    def doppler(self) -> Array:
        return self.places[..., DOPPLER]

    @property
    def used(self) -> Array:
        return np.isfinite(self.delay)

    def _by_echo(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)[:-2]}

    def columns(self, chosen: Array) -> "Detections":
        """These columns [B, n] of each dwell; -1 leaves one empty."""
        arrays = {
            name: values[np.arange(len(chosen))[:, None], chosen]
            for name, values in self._by_echo().items()
        }
        for values in arrays.values():
            values[chosen < 0] = np.nan
        return replace(self, **arrays)

    def strongest(self, most: int, kept: Array | bool = True) -> "Detections":
        """Up to `most` of those that are `kept` [B, K], the strongest first."""
        kept = self.used & kept
        order = np.argsort(np.where(kept, -np.nan_to_num(self.snr), np.inf), axis=1, kind="stable")
        order = np.where(np.take_along_axis(kept, order, 1), order, -1)
        return self.columns(order[:, : max(min(most, kept.sum(axis=1).max()), 1)])

    def beside(self, other: "Detections") -> "Detections":
        theirs = other._by_echo()
        both: dict[str, Any] = {
            name: np.hstack([mine, theirs[name]]) for name, mine in self._by_echo().items()
        }
        return replace(self, **both)

    def put(
        self, where: tuple[Any, ...], other: "Detections", theirs: tuple[Array, ...]
    ) -> "Detections":
        """With some echoes, by trial and column, replaced by some of another's."""
        arrays = {name: values.copy() for name, values in self._by_echo().items()}
        for name, values in other._by_echo().items():
            arrays[name][where] = values[theirs]
        return replace(self, **arrays)

    def among(self, own: Array, rest: "Detections") -> "Detections":
        """As the dwells marked in `own` [B], among the `rest`, which are as wide or empty."""
        width = self.places.shape[1]
        if rest.places.shape[1] < width:
            rest = rest.columns(np.tile([0] + [-1] * (width - 1), (len(own), 1)))
        rows, unreported = np.flatnonzero(own), np.zeros(len(own), int)
        unreported[rows] = self.unreported

        def false_cells(truth: Array, right: Array) -> tuple[Array, Array]:
            assert self.false_cells
            counts = np.zeros((2, len(own)))
            counts[:, rows] = self.false_cells(truth[rows], right[rows])
            return counts[0], counts[1]

        whole = rest.put((rows,), self, (np.arange(len(rows)),))
        return replace(whole, unreported=unreported, false_cells=self.false_cells and false_cells)

    def scaled(self, cells: float) -> "Detections":
        """With delays in other cells, of which so many make one of these."""
        if cells == 1:
            return self
        factors = np.array([cells, 1, 1, 1])
        return replace(
            self,
            places=self.places * factors,
            covariance=self.covariance * np.outer(factors, factors),
        )
