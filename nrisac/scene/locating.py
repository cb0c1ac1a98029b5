"""From an echo's range and phase slopes to the one direction that the receiver reports."""

import numpy as np

from nrisac.arrays import Array, squared, to_db
from nrisac.scenario.sensing_keys import Target
from nrisac.scene.bodies import Body
from nrisac.scene.site import Site
from nrisac.scene.view import View

# The deviation of a sine, in cells, at an integrated SNR of one.
_SINE_DEVIATION = 0.4
# Of an echo's level about the expected one, from its RCS and its shadowing.
_LEVEL_DEVIATION_DB = 6
# Without an expected level, gain decides only among the directions that fit the gate.
_WORTH_OF_A_DB = 0.02


def direction_of(
    site: Site,
    view: View,
    range_m: float,
    sines: Array,
    integrated_snr: float,
    gain_per_m2: float | None,
) -> Array:
    """[3]. Of the grating lobes in the gate it takes the likeliest, or else the best lit one.

    `gain_per_m2` is the echo's measured power gain at a port, over the RCS that is expected.
    """
    directions, outside_cells = view.aliases(sines)
    if len(directions) == 1:
        return directions[0]
    score = -((outside_cells / _SINE_DEVIATION) ** 2) * min(max(integrated_snr, 1), 1e6) / 2
    positions_m = site.position_m(np.array(range_m), directions)
    if gain_per_m2 is None:
        toward = positions_m - site.sender_m
        lit = squared(
            site.beams @ site.sender.response(toward / np.linalg.norm(toward, axis=1)[:, None])
        )
        gains = lit.sum(axis=2).max(axis=1) * site.receiver.gain(directions)
        score += _WORTH_OF_A_DB * (to_db(gains) + 0.01 * directions @ site.receiver.axes[0])
    else:
        positions_m[:, 2] = np.maximum(positions_m[:, 2], 1 if site.urban else -np.inf)
        gains = np.array(
            [site.mean_gain(Body(Target(), each, np.zeros(3), 0)) for each in positions_m]
        )
        score -= ((to_db(gain_per_m2) - to_db(gains)) / _LEVEL_DEVIATION_DB) ** 2 / 2
    return directions[score.argmax()]
