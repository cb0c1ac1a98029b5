"""The maps of all looks on their CFARs' rasters, and the peaks that cross in them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from nrisac.arrays import ALL, Array
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.maps.beams import noncoherent_map, power_map
from nrisac.sensing.maps.delay_doppler import MatchedFilter
from nrisac.sensing.maps.peaks import LEAST_SAMPLED_SHARE, Peaks, PowerMap
from nrisac.sensing.model.echo_model import EchoModel

_POINTS_FOR_THE_FLOOR = 400
# Echoes in the training cells raise a threshold. They hardly move the lower quartile of the row,
# so a peak this far over the threshold which that gives is fitted, and tested once they are gone.
_QUARTILE, MARGIN = 0.25, 2.0
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Scan:
    """One look's map, with its test."""

    map: PowerMap
    cfar: Cfar

    @classmethod
    def of(
        cls, data: Array, model: EchoModel, cfar: Cfar, look: int, rows: Array | slice = ALL
    ) -> "Scan":
        """On some `rows` of the CFAR's raster, or all."""
        raster = (
            cfar.raster
            if rows is ALL
            else replace(cfar.raster, dopplers=cfar.raster.dopplers[rows])
        )
        matched = (
            MatchedFilter(cfar.window)
            if cfar.settings.cancellation
            else MatchedFilter.precise(cfar.window)
        )
        form = power_map if cfar.coherent else noncoherent_map
        return cls(form(data, model, raster, matched, look, cfar.beams), cfar)

    def take(self, trials: Array) -> "Scan":
        if len(trials) == len(self.map.power):
            return self
        return Scan(replace(self.map, power=self.map.power[trials]), self.cfar)

    def _noise(self, powers: Array) -> Array:
        """The mean power of the noise that has the lower quartile of the last axis."""
        rank, count = int(_QUARTILE * powers.shape[-1]), self.cfar.estimate.powers
        quartile = np.partition(powers, rank, axis=-1)[..., rank]
        return quartile * (count / special.gammaincinv(count, _QUARTILE))

    @cached_property
    def _floor(self) -> Array:
        """[B, beams] of each beam."""
        flat = self.map.power.reshape(*self.map.power.shape[:2], -1)
        return self._noise(flat[:, :, :: flat.shape[2] // _POINTS_FOR_THE_FLOOR | 1])

    def thresholds(self, tested: Peaks) -> Array:
        return self.cfar.thresholds(self.map.power, tested)

    def unmasked_thresholds(self, tested: Peaks) -> Array:
        """`thresholds`, but no higher than the floor of the point's own row and beam allows."""
        thresholds, level = self.thresholds(tested), MARGIN * self.cfar.level
        least = level * self._floor[tested.trial, tested.beam]
        masked = np.flatnonzero((thresholds > least) & (tested.power > least / 2))
        step = _VALUES_AT_ONCE // self.map.power.shape[3] + 1
        for some in np.split(masked, range(step, len(masked), step)):
            rows = self.map.power[tested.trial[some], tested.beam[some], tested.row[some]]
            thresholds[some] = np.minimum(
                thresholds[some], np.maximum(level * self._noise(rows), least[some])
            )
        return thresholds

    @cached_property
    def peaks(self) -> Peaks:
        """All that may cross."""
        cfar, floor = self.cfar, np.zeros((1, 1))
        if cfar.between_cells and (cfar.settings.cancellation or self.map.view.has_angles):
            floor = LEAST_SAMPLED_SHARE * cfar.lowest_crossing * self._floor
        found = self.map.maxima(floor, cfar.inside)
        return self.map.interpolated(found) if cfar.between_cells else found

    @cached_property
    def crosses(self) -> Array:
        """Whether each of the `peaks` tops its threshold."""
        thresholds = (
            self.unmasked_thresholds if self.cfar.settings.cancellation else self.thresholds
        )
        return np.asarray(self.peaks.power > thresholds(self.peaks))

    def crossing_cells(self) -> Peaks:
        """All cells that top their thresholds, peaks or not."""
        tested = self.map.above(np.zeros((1, 1)), self.cfar.inside)
        return tested[tested.power > self.thresholds(tested)]


def crossings(scans: list[Scan]) -> Peaks:
    return Peaks.joined(scan.peaks[scan.crosses] for scan in scans)


def scans_of(data: Array, model: EchoModel, cfars: tuple[Cfar, ...]) -> list[Scan]:
    return [Scan.of(data, model, cfar, look) for look, cfar in enumerate(cfars)]
