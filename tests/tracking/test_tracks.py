"""Flights: the tracker against Riccati's equation, GOSPA against its definition, and plug-ins."""

from itertools import permutations

import numpy as np
import pytest
from scipy import linalg, stats

import nrisac
from nrisac.campaign.runner import running
from nrisac.report.drawings import run_drawings
from nrisac.setup.point import set_up
from nrisac.simulation.radar.world import World
from nrisac.simulation.streams import Streams
from nrisac.tracking.kalman import kalman
from nrisac.tracking.metrics import Following
from tests.helpers import MASTS_M, network, run, warned

PATH = [[0, 110, 70, 70], [0.2, 114, 70, 70], [1, 114, 86, 78]]


def steady_errors(covariance, interval_s, density):
    """Of a filter that expects accelerations, on a flight that has none."""
    move = np.kron([[1, interval_s], [0, 1]], np.eye(3))
    t = interval_s
    noise = density * np.kron([[t**3 / 3, t**2 / 2], [t**2 / 2, t]], np.eye(3))
    predicted = linalg.solve_discrete_are(move.T, np.eye(6), noise, covariance)
    gain = predicted @ np.linalg.inv(predicted + covariance)
    return linalg.solve_discrete_lyapunov((np.eye(6) - gain) @ move, gain @ covariance @ gain.T)


def test_the_error_on_a_straight_flight_is_the_kalman_filters_steady_state(rng):
    root = np.diag([2, 1, 3, 4, 5, 6.0]) + np.tril(rng.standard_normal((6, 6)), -1)
    covariance, times_s, velocity = root @ root.T, 0.5 * np.arange(400), np.array([9, -4, 1])
    truth = np.hstack([1e3 + np.outer(times_s, velocity), np.tile(velocity, (400, 1))])
    noisy = truth + rng.standard_normal((400, 6)) @ root.T
    scans = [
        nrisac.Scan(t, x[None], covariance[None], 50) for t, x in zip(times_s, noisy, strict=True)
    ]
    tracks = list(kalman(scans, 10.0, 3, 3))
    assert [len(own) for own in tracks[:4]] == [0, 0, 1, 1] and len(set().union(*tracks)) == 1
    # Every fourth is as good as independent.
    errors = (np.array([next(iter(own.values())) for own in tracks[2:]]) - truth[2:])[10::4]
    weighed = (errors @ np.linalg.inv(steady_errors(covariance, 0.5, 10)) * errors).sum()
    low, high = stats.chi2.interval(0.999, errors.size)
    assert low < weighed < high


def test_a_track_coasts_and_then_ends():
    seen = [1, 1, 0, 0, 1, 0, 0, 0, 1]
    scans = [
        nrisac.Scan(t, np.zeros((n, 6)), np.tile(np.eye(6), (n, 1, 1)), 50)
        for t, n in enumerate(seen)
    ]
    assert [len(own) for own in kalman(scans, 1.0, 2, 3)] == [0, 1, 1, 1, 1, 1, 1, 0, 0]
    assert [len(own) for own in kalman(scans, 1.0, 1, 1)] == seen


def test_gospa_is_its_definition(rng):
    truth = rng.uniform(0, 30, (12, 2, 6))
    tracks = [dict(enumerate(rng.uniform(0, 30, (n % 4, 6)))) for n in range(12)]

    def gospa(found, targets):
        few, many = sorted([found, list(targets)], key=len)
        costs = (
            sum(
                min(np.linalg.norm((a - b)[:3]), 15) ** 2 for a, b in zip(few, chosen, strict=False)
            )
            for chosen in permutations(many)
        )
        return (min(costs) + (len(many) - len(few)) * 15**2 / 2) ** 0.5

    expected = [gospa(list(own.values()), each) for own, each in zip(tracks, truth, strict=True)]
    assert Following.of(tracks, truth, 15).gospa_m == pytest.approx(expected)


def test_breaks_and_false_tracks_are_counted():
    near, far = np.ones(6), np.full(6, 99.0)
    tracks = [{}, {0: near}, {0: near, 7: far}, {7: far}, {0: near, 7: far}, {1: near}, {7: near}]
    found = Following.of(tracks, np.zeros((7, 1, 6)), 10)
    assert (found.breaks, found.false_tracks) == (3, 1)
    assert found.unassigned.tolist() == [0, 0, 1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    "written",
    [
        [{"time_s": row[0], "position_m": row[1:]} for row in PATH],
        {"times_s": [row[0] for row in PATH], "positions_m": [row[1:] for row in PATH]},
        np.array(PATH),
    ],
)
def test_waypoints_are_read_in_every_form(written):
    assert network(targets=[{"waypoints": written}]) == network(targets=[{"waypoints": PATH}])


def test_a_flight_in_detect_and_in_a_run(tmp_path):
    case = network(targets=[{"waypoints": PATH}], track={"dwells": 5, "process_noise_m2ps3": 1e4})
    found, results = nrisac.detect(case, 8, tmp_path), run(case)
    truth = found.truth.query("station == 0")
    flown = truth.query("trial == 5")
    assert flown.x_m.tolist() == pytest.approx([110, 112, 114, 114, 114])
    assert flown.vy_mps.tolist() == pytest.approx([0, 0, 20, 20, 20])
    for link, table in (("fused", found.fused), ("tracks", found.tracks)):
        pairs = table.merge(truth, on=["trial", "time_s", "target"])
        squares = sum((pairs[f"{axis}_m_x"] - pairs[f"{axis}_m_y"]) ** 2 for axis in "xyz")
        assert results.value(link, "position_rmse_m") == pytest.approx(squares.mean() ** 0.5)
        assert (tmp_path / f"{link}.csv").exists()
    gospa_m = (np.sqrt(squares).sum() + (40 - len(pairs)) * 22.6 / 2**0.5) / 40
    assert results.value("tracks", "gospa_m") == pytest.approx(gospa_m) and len(pairs) == 24
    assert results.value("tracks", "time_to_confirm_s") == pytest.approx(0.2)
    # Eight flights without a ghost say no more than eight trials can.
    assert results.select("fused", "false_alarms_per_dwell").ci_high[0] > 0.4


def test_shadowing_fades_with_the_distance_flown_and_a_leg_keeps_its_clusters():
    target = {"position_m": [110, 70, 70], "velocity_vector_mps": [0, 18.5, 0]}
    track = {"dwells": 3, "interval_s": 1}
    world = World(
        set_up(network(targets=[target], environment="uma", track=track)), Streams(1, 0, 900)
    )
    values, seeds = np.empty((3, 900, 3)), np.empty((3, 900), int)
    for number, trial in np.ndindex(3, 900):
        dwell = world.dwells(number)[trial]
        seeds[dwell, trial], values[dwell, trial] = world.leg(
            "target0", number, trial, MASTS_M[1], number
        )
    assert (seeds == seeds[0]).all() and len(set(seeds[0])) == 900
    for lag in (1, 2):
        measured = np.arctanh(
            [np.corrcoef(values[0, :, k], values[lag, :, k])[0, 1] for k in range(3)]
        )
        expected = np.arctanh(np.exp(-18.5 * lag / np.array([50, 37, 50])))
        assert measured == pytest.approx(expected, abs=3.3 / 30)
    assert values.std() == pytest.approx(1, abs=0.04)


def test_a_plug_in_tracks_and_its_run_opens_without_it(own_registry, tmp_path, monkeypatch):
    @nrisac.register_tracker("shifted")
    def shifted(scans, by_m=0.0):
        tracks = {}
        for scan in scans:
            tracks["one"] = scan.states[0, :3] + [0, 0, by_m]
            yield tracks

    case = network(2, trials=2, track={"dwells": 3, "tracker": "shifted"})
    swept = case.with_values({"sweep": {"sensing.track.options.shifted.by_m": [0, 9]}})
    with running(swept, tmp_path, 1) as results:
        assert "tracks" in (each.stem for each in run_drawings(results))
    plain, moved = results.select("tracks", "position_rmse_m").value
    assert plain == pytest.approx(results.select("fused", "position_rmse_m").value[0], rel=0.01)
    assert moved == pytest.approx(9, abs=0.5)
    assert results.select("tracks", "velocity_vector_rmse_mps").value.isna().all()
    del nrisac.plugins.registry._entries["tracker"]["shifted"]
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert nrisac.load_results(tmp_path).metrics.equals(results.metrics)
    with pytest.raises(nrisac.ScenarioError, match=r"install the extra.*tracking"):
        set_up(network(track={}))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda scans: None, "a dict of tracks for each of the 2 scans"),
        (lambda scans: [{0: [1, 2]}] * 2, "shape"),
        (lambda scans: ({0: 1 / 0} for _ in scans), "ZeroDivisionError"),
    ],
)
def test_a_faulty_tracker_is_named(own_registry, function, words):
    nrisac.register_tracker("faulty", function)
    with pytest.raises(nrisac.PluginError, match=f"tracker plug-in 'faulty'.*{words}"):
        run(network(1, trials=1, track={"dwells": 2, "tracker": "faulty"}))


def test_a_track_plays_a_paths_file_by_its_times(tmp_path):
    ranges_m = np.array([100, 200]) + 2.0 * np.arange(6)[:, None]
    np.savez(
        tmp_path / "paths.npz", gain=1e-6 + 0j * ranges_m, delay_s=2 * ranges_m / 299792458,
        doppler_hz=-534 + 0 * ranges_m, is_target=[1, 0], times_s=5 + 0.1 * np.arange(6),
        theta_t=1.3 + 0 * ranges_m, phi_t=0.5 + 0 * ranges_m, theta_r=1.3 + 0 * ranges_m,
        phi_r=0.5 + 0 * ranges_m,
    )  # fmt: skip
    case = network(
        1, targets=[], paths_file=tmp_path / "paths.npz", track={"dwells": 3, "interval_s": 0.2}
    )
    found = nrisac.detect(case, 2)
    assert found.truth.range_m.tolist() == pytest.approx([100, 104, 108] * 2)
    assert found.tracks.target.dropna().tolist() == [0, 0]
    with pytest.raises(nrisac.ScenarioError, match="no snapshot at the time"):
        set_up(case.with_values({"sensing.track.dwells": 4}))


def test_flights_that_leave_their_waypoints_or_the_search_are_warned_of():
    case = network(targets=[{"waypoints": PATH}])
    assert warned(case, "only where it is at time zero")
    long = case.with_values({"sensing.track": {"interval_s": 1}})
    assert warned(long, "straight on beyond") and warned(long, "m that are searched")


def test_the_tracker_knows_that_a_flight_is_level():
    level = {"position_m": [110, 70, 70], "velocity_vector_mps": [12, -7, 0]}
    case = network(2, trials=2, targets=[level], track={"dwells": 6}, fusion={"climb_mps": 0.1})
    results = run(case.with_values({"link_budget.transmit_power_dbm": 35}))
    fused, tracks = (results.value(own, "velocity_vector_rmse_mps") for own in ("fused", "tracks"))
    assert tracks < 1.5 * fused
