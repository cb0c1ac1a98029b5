"""From an echo's range and phase slopes to the one direction and position that are reported."""

from dataclasses import dataclass, replace

import numpy as np

from nrisac.arrays import Array, squared, to_db
from nrisac.scenario.sensing_keys import Target
from nrisac.scene.bodies import Body
from nrisac.scene.geometry import unit
from nrisac.scene.site import Site
from nrisac.scene.view import View
from nrisac.sensing.detections import Detections
from nrisac.sensing.model.echo_model import SINES

# The deviation of a sine, in cells, at an integrated SNR of one.
_SINE_DEVIATION = 0.4
# Of an echo's level about the expected one, from its RCS and its shadowing.
_LEVEL_DEVIATION_DB = 6
# Without an expected level, gain decides only among the directions that fit the gate.
_WORTH_OF_A_DB = 0.02


@dataclass(frozen=True, eq=False)
class Locator:
    """`expected_level` is the `Detections.level` of the expected RCS, over its path gain."""

    site: Site
    view: View
    metres_per_cell: float
    expected_level: float | None = None

    def __call__(self, found: Detections) -> Detections:
        """With the directions that it lacks, and all positions."""
        if not self.view.has_angles:
            return found
        directions, ranges_m = found.directions.copy(), found.delay * self.metres_per_cell
        for where in zip(*np.nonzero(found.used & np.isnan(directions[..., 0])), strict=True):
            lobes, outside_cells = self.view.aliases(found.places[where][SINES])
            score = (
                -((outside_cells / _SINE_DEVIATION) ** 2) * np.clip(found.snr[where], 1, 1e6) / 2
            )
            if len(lobes) > 1:
                score += self._lighting(ranges_m[where], lobes, found.level[where])
            directions[where] = lobes[score.argmax()]
        positions_m = self.site.position_m(ranges_m, directions)
        return replace(found, directions=directions, positions_m=positions_m)

    def is_as_expected(self, found: Detections) -> Array:
        """[B, K] whether a located echo has the level that the expected RCS gives there."""
        fitting = np.zeros(found.used.shape, bool)
        if self.expected_level and found.used.any():
            excess_db = self._excess_db(found.positions_m[found.used], found.level[found.used])
            fitting[found.used] = np.abs(excess_db) < _LEVEL_DEVIATION_DB
        return fitting

    def _lighting(self, range_m: Array, lobes: Array, level: Array) -> Array:
        """A log-likelihood for each grating lobe: by the echo's level, or else by the gain."""
        site, positions_m = self.site, self.site.position_m(range_m, lobes)
        if self.expected_level:
            return -((self._excess_db(positions_m, level) / _LEVEL_DEVIATION_DB) ** 2) / 2
        lit = squared(site.beams @ site.sender.response(unit(positions_m - site.sender_m)))
        gains = lit.sum(axis=2).max(axis=1) * site.receiver.gain(lobes)
        return np.asarray(_WORTH_OF_A_DB * (to_db(gains) + 0.01 * lobes @ site.receiver.axes[0]))

    def _excess_db(self, positions_m: Array, levels: Array) -> Array:
        if self.site.urban:
            positions_m = np.maximum(positions_m, [-np.inf, -np.inf, 1])
        gains = self.site.mean_gain(Body(Target(), positions_m, np.zeros(3), np.zeros(1)))
        return np.asarray(to_db(levels) - to_db(gains * self.expected_level))
