"""The Cramer-Rao bounds of a scene's targets, each with the others unknown too."""

import math
from weakref import WeakKeyDictionary

import numpy as np
from scipy.stats import qmc

from nrisac.arrays import Array
from nrisac.sensing.theory.bounds import cramer_rao, neighbour_penalties
from nrisac.setup.point import Setup
from nrisac.setup.radar.radar import Radar
from nrisac.setup.radar.sensing import SensingSetup

_SCENES, _SCENES_OF_A_CROWD, _VALUES_PER_SCENE = 256, 4096, 2048
_CROWDED = 4
_remembered: WeakKeyDictionary[Radar, Array] = WeakKeyDictionary()


def target_bounds(setup: Setup, sensing: SensingSetup, arm: str = "joint") -> Array:
    """[2, targets] least variances of delay and Doppler, in the band's cells and in spacings."""
    radar = sensing.radar_of(arm)
    if radar not in _remembered:
        alone = _alone(setup, sensing, radar)
        bounds = alone
        if len(sensing.targets) > 1 or radar.dwell.remove_zero_doppler:
            bounds = _with_neighbours(sensing, radar, alone, _SCENES)
        if len(sensing.targets) > 2 and (bounds > _CROWDED * alone).any():
            # A few unlucky phases then make up most of the mean.
            bounds = _with_neighbours(sensing, radar, alone, _SCENES_OF_A_CROWD)
        _remembered[radar] = bounds * [[(radar.units.metres / sensing.units.metres) ** 2], [1]]
    return _remembered[radar]


def root_bounds(
    setup: Setup, sensing: SensingSetup, arm: str = "joint", together: bool = True
) -> tuple[float, float]:
    """The bounds on the RMSE over all targets, in cells and in spacings."""
    bounds = (
        target_bounds(setup, sensing, arm)
        if together
        else _alone(setup, sensing, sensing.radar_of(arm))
    )
    delay, doppler = bounds.mean(axis=1)
    if not together:
        delay *= (sensing.radar_of(arm).units.metres / sensing.units.metres) ** 2
    return math.sqrt(delay), math.sqrt(doppler)


def _alone(setup: Setup, sensing: SensingSetup, radar: Radar) -> Array:
    return np.outer(
        cramer_rao(radar.dwell, radar.ambiguity, setup.echo_snr * radar.energy * radar.ports),
        [target.mean_inverse_power for target in sensing.targets],
    )


def _with_neighbours(sensing: SensingSetup, radar: Radar, alone: Array, most: int) -> Array:
    """The mean over evenly spread phases and places."""
    targets, dwell, rng = sensing.targets, radar.dwell, np.random.default_rng(0)
    size = len(targets) * max(9 * len(targets), dwell.num_subcarriers, len(dwell.times))
    count = max(4, min(most, most * _VALUES_PER_SCENE // size))
    sampler = qmc.Sobol(3 * len(targets), rng=rng)
    drawn = sampler.random_base2(count.bit_length() - 1).reshape(-1, 3, len(targets))
    phases, *shares = drawn.swapaxes(0, 1)
    phases[:, 0] = 0
    ends = np.array([[np.divide(t.delay, radar.samples_per_cell), t.doppler] for t in targets]).T
    places = ends[0][:, None] + np.array(shares) * (ends[1] - ends[0])[:, None]
    bounds = alone * neighbour_penalties(dwell, radar.ambiguity, places, phases)
    if (ends[0] != ends[1]).any():
        # Drawn targets can meet, where the bound has no mean. One fit for both is then off by
        # half their distance, so the bound counts up to that.
        cell = np.array([1, dwell.doppler_cell])[:, None, None, None]
        apart = (((places[..., None] - places[:, :, None]) / cell) ** 2).sum(axis=0)
        nearest = np.where(np.eye(len(targets)), np.inf, apart).min(axis=2)[:, None]
        if dwell.remove_zero_doppler:
            nearest = np.minimum(nearest, (2 * places[1, :, None] / dwell.doppler_cell) ** 2 + 1)
        cap = alone + nearest / 4 * cell[:, 0, 0] ** 2
        at_rest = (ends[:, 1] == 0).all(axis=0) & dwell.remove_zero_doppler
        bounds = np.minimum(bounds, np.where(at_rest, np.inf, cap))
    return bounds.mean(axis=0)
