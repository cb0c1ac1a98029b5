"""The fusion on made-up detections, against finite differences and a Fisher matrix of our own."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from nrisac.scenario.network_keys import Fusion
from nrisac.setup.point import set_up
from nrisac.simulation.network.sightings import sensors_of
from nrisac.tracking.fusion import fuse
from nrisac.tracking.measurements import Measurements
from tests.helpers import network

STATE = np.array([110.0, 70, 70, 12, -7, 3])
SPREADS = np.array([0.3, 0.1, 0.004, 0.008])


def sensors(array=(("rows", 2), ("columns", 4)), **sensing):
    return sensors_of(set_up(network(array=array, **sensing)), "joint")


def measure(sensor, state):
    site, position = sensor.site, state[:3] + sensor.later_s * state[3:]

    def range_m(at):
        there = np.linalg.norm(at - site.sender_m) + np.linalg.norm(at - site.receiver_m)
        return (there - site.baseline_m) / 2

    closing = (range_m(position - 1e-3 * state[3:]) - range_m(position + 1e-3 * state[3:])) / 2e-3
    toward = (position - site.receiver_m) / np.linalg.norm(position - site.receiver_m)
    turn = np.radians(site.receiver.settings.bearing_deg)
    return np.array(
        [range_m(position), closing, toward @ [-np.sin(turn), np.cos(turn), 0], toward[2]]
    )


def slopes(sensor, state):
    steps = 1e-2 * np.eye(6)
    return (
        np.array([measure(sensor, state + s) - measure(sensor, state - s) for s in steps]).T / 2e-2
    )


def detected(own, by_station, snr=1e3):
    parts = []
    for number, (sensor, values) in enumerate(zip(own, by_station, strict=True)):
        values = np.reshape(values, (-1, 4))
        covariances, places = (
            np.tile(np.diag(SPREADS**2), (len(values), 1, 1)),
            values[:, :3] * np.nan,
        )
        levels = np.broadcast_to(snr[number] if np.ndim(snr) else snr, len(values))
        parts.append(sensor.measurements(number, values, covariances, levels, places))
    return Measurements.joined(parts)


@pytest.mark.parametrize(
    "receiver", [None, {"position_m": [90, -60, 5], "array": {"rows": 2, "columns": 2}}]
)
def test_the_measurement_and_its_slopes(receiver):
    own = [replace(each, later_s=0.3) for each in sensors(bistatic=receiver)]
    found = detected(own, [measure(each, STATE) for each in own])
    assert found.residuals(STATE) == pytest.approx(0, abs=1e-6)
    assert found.slopes(STATE) == pytest.approx(np.array([slopes(s, STATE) for s in own]), abs=1e-6)


def test_errors_and_covariances_meet_the_bound_of_all_stations(rng):
    own, count = sensors(), 150
    exact = np.array([measure(each, STATE) for each in own])
    rows = np.vstack([slopes(each, STATE) / SPREADS[:, None] for each in own])
    found = [
        fuse(detected(own, exact + SPREADS * rng.standard_normal((3, 4))), own, Fusion(votes=2))
        for _ in range(count)
    ]
    assert {(len(each), each[0].votes) for each in found} == {(1, 3)}
    errors = np.array([each[0].state for each in found]) - STATE
    low, high = stats.chi2.interval(0.999, 6 * count)
    assert low < np.square(errors @ rows.T).sum() < high
    bound = np.linalg.inv(rows.T @ rows)
    assert np.diag(found[0][0].covariance) == pytest.approx(np.diag(bound), rel=0.03)


def test_two_stations_settle_each_others_grating_lobes():
    own = sensors({"rows": 4, "columns": 4, "row_spacing_wavelengths": 1.6})[:2]
    for height_m in (30, 120, 260):
        state = np.r_[STATE[:2], height_m, STATE[3:]]
        values = np.array([measure(each, state) for each in own])
        values[:, 3] = (values[:, 3] + 0.3125) % 0.625 - 0.3125
        (found,) = fuse(detected(own, values), own, Fusion(votes=2))
        assert found.state[:3] == pytest.approx(state[:3], abs=0.05)


@pytest.mark.parametrize("array", [None, {"columns": 4}, {"rows": 4}])
def test_stations_that_lack_an_angle_still_locate(array):
    own = sensors(array)
    (found,) = fuse(detected(own, [measure(each, STATE) for each in own]), own, Fusion(votes=3))
    assert found.state == pytest.approx(STATE, abs=0.05)


def test_an_object_needs_its_votes_and_sectors_share_one():
    own = sensors()
    values = [measure(own[0], STATE), measure(own[1], STATE), []]
    assert [len(fuse(detected(own, values), own, Fusion(votes=n))) for n in (2, 3)] == [1, 0]
    sectors = [replace(each, mast=0) for each in own]
    assert not fuse(detected(sectors, values), sectors, Fusion(votes=2))


def test_two_stations_know_the_velocity_only_of_level_flight():
    own, level = sensors()[:2], np.r_[STATE[:5], 0]
    found = detected(own, [measure(each, level) for each in own])
    free, flat = (fuse(found, own, Fusion(votes=2, climb_mps=each))[0] for each in (None, 0.5))
    sights = np.array([slopes(each, level)[1, 3:] for each in own])
    assert free.state[3:] == pytest.approx(np.linalg.pinv(sights) @ sights @ level[3:], abs=0.05)
    assert flat.state[3:] == pytest.approx(level[3:], abs=0.05)
    # A tracker is told only what the user has stated.
    assert free.as_measured()[1][5, 5] > 100**2
    assert flat.as_measured()[1][5, 5] == pytest.approx(0.5**2, rel=1e-3)


def test_close_targets_keep_their_own_detections():
    own, other = sensors(), STATE + np.array([3, 10, 5, -9, 8, -3])
    values = [[measure(each, STATE), measure(each, other)] for each in own]
    # The strongest detections belong to different targets.
    found = fuse(detected(own, values, [[1e5, 1e2], [1e2, 1e5], [1e5, 1e2]]), own, Fusion(votes=2))
    assert sorted(each.state.round(1).tolist() for each in found) == [
        STATE.tolist(),
        other.tolist(),
    ]


def test_multipath_that_agrees_by_chance_is_no_object_but_a_far_pair_is():
    plain = sensors()
    urban = [replace(each, model_error_cells=0.1) for each in plain]
    behind, ahead = STATE + np.array([0, 5, 25, 0, 0, 0]), np.array([120.0, 15, 25, 0, 20, 0])

    def objects(own, second):
        values = [[measure(each, STATE), measure(each, second)] for each in own[:2]]
        found = detected(own, [*values, measure(own[2], STATE)])
        return len(fuse(found, own, Fusion(votes=2)))

    assert [objects(urban, behind), objects(plain, behind), objects(urban, ahead)] == [1, 2, 2]
