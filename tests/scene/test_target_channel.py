"""TR 38.901, 7.9: RCS, and the large-scale calibration of Table 7.9.6.1-1."""

import numpy as np
import pytest
from scipy import stats

from nrisac.scenario.sensing_keys import Target
from nrisac.scenario.space_keys import AntennaArray, Drop
from nrisac.scene import rays
from nrisac.scene.bodies import Body, dropped
from nrisac.scene.geometry import angles_deg, direction, length
from nrisac.scene.panel import Panel
from nrisac.scene.site import Site
from nrisac.scene.tr38901.legs import LINE_OF_SIGHT, uma_leg
from nrisac.scene.tr38901.rcs_patterns import PATTERNS
from nrisac.scene.tr38901.uma import UmaLink

MAST = np.array([0, 0, 25.0])
TARGET_DB, BACKGROUND_DB = (-182.7, -177.7, -167.4), (-117.5, -107.7, -98.3)


def site(frequency_hz, mast=MAST, urban=True):
    antenna = Panel(AntennaArray())
    return Site(frequency_hz, antenna, mast, np.ones((1, 1)), antenna, mast, urban)


def drone(position):
    return Body(Target(rcs_model="uav"), np.array(position, float), np.array([10.0, 0, 0]), 0)


@pytest.mark.parametrize(
    ("model", "beta", "dbsm"),
    [("uav", 90, -14.93), ("large_uav", 60, 3.24), ("vehicle", 0, 20.10), ("vehicle", 90, 13.58)],
)
@pytest.mark.parametrize("heading", [0, 215])
def test_rcs_from_the_side(model, beta, dbsm, heading):
    legs = (direction(heading + 90 + sign * beta / 2, 0) for sign in (-1, 1))
    assert PATTERNS[model].rcs_dbsm(*legs, heading) == pytest.approx(dbsm, abs=0.01)


def test_the_fluctuation_is_log_normal_of_unit_mean_and_clipped(rng):
    levels = 10 * np.log10(PATTERNS["uav"].fluctuation(200_000, rng))
    median = -np.log(10) / 20 * 3.74**2
    assert levels.max() == pytest.approx(median + 3 * 3.74)
    assert stats.kstest(levels, stats.norm(median, 3.74).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("urban", "losses"), [(True, [147.4, 164.9, 173.9]), (False, [148.3, 164.2, 172.4])]
)
def test_a_small_drones_loss_in_sight(urban, losses):
    bodies = (drone(MAST + distance * direction(0, 40)) for distance in (100, 250, 400))
    found = [-10 * np.log10(site(4e9, urban=urban).mean_gain(each)) for each in bodies]
    assert found == pytest.approx(losses, abs=0.06)


def target_db(rng, draws):
    """The four best of seven sites, without the RCS's fluctuation and the small-scale fading."""
    masts = [MAST, *(MAST + 500 * direction(60 * n, 0) for n in range(6))]
    gains = []
    for _ in range(draws):
        (body,) = dropped(Drop(count=1, sector_deg=360, height_m=200), 0, [MAST], rng)
        legs = sorted(uma_leg(mast, body.position_m, 6e9, rng).gain for mast in masts)[-4:]
        gains += [leg**2 * 4 * np.pi / 0.05**2 * PATTERNS["uav"].mean_m2 for leg in legs]
    return np.percentile(10 * np.log10(gains), [10, 50, 90])


def background_db(rng, draws):
    points = np.vstack([rays.reference_points(MAST, rng) for _ in range(draws)])
    gains = [uma_leg(MAST, point, 6e9, rng, False).gain for point in points]
    return np.percentile(10 * np.log10(gains), [10, 50, 90])


def test_the_calibration_of_the_target(rng):
    assert target_db(rng, 400) == pytest.approx(TARGET_DB, abs=1)


def test_the_calibration_of_the_background(rng):
    assert background_db(rng, 400) == pytest.approx(BACKGROUND_DB, abs=2.5)


def test_the_rays_carry_the_mean_power_with_a_k_factor_of_15_db_a_leg(rng):
    own, body = site(4e9), drone([200, 50, 290])
    direct, total = [], []
    for _ in range(500):
        (found,) = own.rays_by_way_of(body, rng)
        power = (abs(np.diagonal(found.matrix, axis1=1, axis2=2)) ** 2).mean(axis=1)
        direct.append(power[found.direct].sum())
        total.append(power.sum())
        assert found.delay_s.min() == pytest.approx(2 * length(body.position_m - MAST) / 299792458)
    shadowing = np.exp((2 * 4.64 * np.exp(-0.0066 * 290) * np.log(10) / 10) ** 2 / 2)
    assert np.mean(total) == pytest.approx(own.mean_gain(body) * shadowing, rel=0.15, abs=0)
    assert 0.93 < np.sum(direct) / np.sum(total) < 0.97


def test_a_low_point_is_often_hidden_and_then_late(rng):
    point = np.array([250, 0, 1.5])
    legs = [uma_leg(MAST, point, 4e9, rng) for _ in range(600)]
    hidden = [leg for leg in legs if LINE_OF_SIGHT not in leg.cluster]
    in_sight = 18 / 250 + np.exp(-250 / 63) * (1 - 18 / 250)
    assert stats.binomtest(600 - len(hidden), 600, in_sight).pvalue > 1e-3
    extra = [leg.delay_s.min() - length(point - MAST) / 299792458 for leg in hidden]
    assert np.median(np.log10(extra)) == pytest.approx(-7.4, abs=0.05)
    assert UmaLink(4e9, 25, 1000, 101).line_of_sight_probability == 1


def test_a_drop_fills_its_third_of_the_hexagon_evenly(rng):
    drops = [dropped(Drop(), 30, [MAST], rng) for _ in range(400)]
    places = np.array([[body.position_m for body in each] for each in drops])
    gaps = length(places[:, :, None] - places[:, None]) + 10 * np.eye(5)
    assert gaps.min() >= 10 and abs(angles_deg(places)[0] - 30).max() <= 60
    # The square of the distance in a hexagon's own norm is uniform.
    reach = (places @ direction([-30, 30, 90], 0).T).max(axis=2).ravel() / 250
    assert stats.kstest(reach**2, "uniform").pvalue > 1e-3
