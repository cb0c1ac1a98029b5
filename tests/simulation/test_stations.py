"""Several stations: their resources, what each hears, and the link `fused`."""

import numpy as np
import pytest
from scipy import constants, stats

import nrisac
from nrisac.setup.point import set_up
from nrisac.simulation.network.air import Air
from nrisac.simulation.radar.station import Station
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter
from nrisac.waveform import ofdm
from tests.helpers import FLYER, MASTS_M, C, error_db, network, run, verdict, warned

WAVELENGTH_M, SECTOR = C / 4e9, {"rows": 2, "columns": 2, "element": "38.901"}
NOISE_W = constants.Boltzmann * 290 * 30e3 * 10**0.5
USER = {"name": "u", "mcs": 4, "distance_m": 100, "path_loss_exponent": 3.5}


def station_of(setup, number, trials=1, extent="run"):
    streams = Streams(1, 0, trials)
    air = Air(setup, streams, Transmitter(setup, streams))
    own = setup.stations[number]
    return own, Station(own, streams.at_station(number), air.transmitter(number), extent, air)


def friis(distance_m):
    return (WAVELENGTH_M / (4 * np.pi * distance_m)) ** 2


@pytest.mark.parametrize(
    ("sensing", "way", "starts", "shares"),
    [
        ({}, "symbols", [(0, 0), (0, 1), (0, 2)], (1 / 4, 3 / 4)),
        (
            {"symbol_step": 1, "symbols": [13], "guard_symbols": 1},
            "symbols",
            [(0, 13), (0, 11), (0, 9)],
            (1 / 7, 3 / 7),
        ),
        ({"symbol_step": 1}, "dwells", [(0, 0)] * 3, (1 / 3, 1)),
        (
            {"multiplexing": "prbs", "num_prb": 3, "guard_prb": 1},
            "prbs",
            [(0, 0), (4, 0), (8, 0)],
            (1 / 12, 1 / 4),
        ),
        ({"multiplexing": "same"}, "same", [(0, 0)] * 3, (1 / 4, 1 / 4)),
    ],
)
def test_each_way_of_multiplexing_and_its_share(sensing, way, starts, shares):
    results = run(network(trials=1, **sensing))
    setup = results.points[0].setup
    assert setup.allocation.multiplex.way == way
    assert [
        (own.sensing.band.prbs[0], own.sensing.band.symbols[0]) for own in setup.stations
    ] == starts
    measured = [results.value(link, "resource_share_option1") for link in ("sensing", "fused")]
    assert measured == pytest.approx(shares)


def test_users_keep_off_every_stations_symbols():
    case = network(symbol_step=1, symbols=[13], top={"users": [USER | {"share_chirp_band": True}]})
    assert set_up(case).users[0].band.symbols == (*range(11), *range(14, 25))


def test_the_hexagonal_layout_is_3gpps():
    layout = {"array": SECTOR | {"bearing_deg": 30}, "sites": 19}
    stations = network(top={"stations": layout}).all_stations
    masts = np.array([own.position_m for own in stations])
    distances, counts = np.unique(np.hypot(*masts[:, :2].T).round(), return_counts=True)
    assert (distances.tolist(), counts.tolist()) == ([0, 500, 866, 1000], [3, 18, 18, 18])
    assert {own.array.bearing_deg for own in stations} == {30, 150, 270} and set(masts[:, 2]) == {
        25
    }
    assert len({(own.position_m, own.array.bearing_deg) for own in stations}) == 57
    # The sector's three neighbours come first.
    assert sorted(np.degrees(np.arctan2(masts[1:4, 1], masts[1:4, 0])).round()) == [-30, 30, 90]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"stations.1.position_m": [0, 0, 10]},
            "stations.1.position_m.*where station 0 does.*move it",
        ),
        ({"sensing.fusion.votes": 4}, "4 votes need as many stations; lower it to 3"),
        ({"stations": {"array": SECTOR, "sites": 1}, "sensing.fusion.votes": 2}, "share a vote"),
        ({"stations": {"sites": 1, "sectors": 1, "count": 2}}, "lower it, or add sites"),
        ({"stations.2.arry": {}}, "stations.2.arry: unknown key; did you mean array"),
        ({"station.position_m": [0, 0, 5]}, "move the keys of station into it"),
        ({"sensing.multiplexing": "symbols", "sensing.symbol_step": 2}, "for 2 of the 3 stations"),
        ({"sensing.multiplexing": "prbs"}, "36 of the carrier's 12 PRB"),
        (
            {"sensing.environment": "uma", "stations.2.position_m": [9, 9, 2]},
            "stations.2.position_m",
        ),
        (
            {
                "stations.1.position_m": FLYER["position_m"],
                "sensing.targets.0.velocity_vector_mps": None,
            },
            "at station 1",
        ),
        ({"stations.*.array": None, "sensing.fusion.votes": 2}, "a position needs three ranges"),
        ({"sensing.track.interval_s": 2e-3, "sensing.multiplexing": "dwells"}, "take 0.003 s"),
        ({"users": [USER | {"name": "fused"}], "sensing.num_prb": 6}, "already names a link"),
    ],
)
def test_refusals_name_the_fix(changes, words):
    with pytest.raises(nrisac.ScenarioError, match=words):
        set_up(network().with_values(changes))


def test_what_is_assumed_is_warned_of():
    assert warned(network(symbol_step=1), "dwells one after the other")
    assert warned(network(multiplexing="same"), "the same waveform at once")
    assert not warned(network(multiplexing="same", waveform="zadoff_chu"), "the same waveform")
    assert warned(network().with_values({"stations.1.position_m": [800, 0, 20]}), "after the CP")
    assert warned(network(num_prb=6, top={"users": [{"mcs": 4, "snr_db": 9}]}), "edge, 125.1 m")
    assert warned(network(2), "only a part of the velocity") and warned(
        network(2, None), "nothing is fused"
    )


def test_the_first_station_is_the_link_sensing_as_it_is_alone():
    drop = {"count": 1, "height_m": [60, 90], "site_distance_m": 250}
    case = network(2, trials=2, targets=[], drop=drop, environment="uma", remove_zero_doppler=True)
    alone = case.with_values({"stations": None, "station": case.to_dict()["stations"][0]})
    together, single = (run(each).metrics.query("link == 'sensing'") for each in (case, alone))
    assert together.equals(single)


def test_every_station_sees_the_same_bodies_by_its_own_radar_equation():
    target = {
        "range_m": [80, 150],
        "azimuth_deg": [-20, 20],
        "elevation_deg": 20,
        "velocity_mps": 9,
    }
    truth = nrisac.detect(network(targets=[target], multiplexing="dwells"), 3).truth
    ranges_m = np.linalg.norm(truth[["x_m", "y_m", "z_m"]] - MASTS_M[truth.station], axis=1)
    echo_w = 10**1.5 / 144 * friis(ranges_m) ** 2 * 4 * np.pi / WAVELENGTH_M**2
    assert truth.element_snr_db.to_numpy() == pytest.approx(
        10 * np.log10(echo_w / NOISE_W), abs=1e-3
    )
    at_zero = truth.x_m - truth.vx_mps * (truth.time_s - truth.time_s.min())
    assert at_zero.groupby(truth.trial).std().max() < 1e-9 < at_zero.std()
    assert np.diff(truth.time_s[:3]) == pytest.approx(1e-3)


def test_on_the_same_resources_a_station_hears_the_other_by_friis_and_late():
    setup = set_up(network(2, None, targets=[], multiplexing="same", station_isolation_db=20))
    own, station = station_of(setup, 1)
    sent = station.air.transmitter(0).pilot[0]
    response = station.elements(own.sensing.radar, station.noiseless(own, "joint"))[0, 0] / sent
    distance_m = np.linalg.norm(MASTS_M[1] - MASTS_M[0])
    assert abs(response) ** 2 == pytest.approx(
        10**1.5 / 144 * friis(distance_m) / 100 / NOISE_W, rel=1e-4
    )
    turn = np.angle(response[:, 1:] / response[:, :-1])
    assert turn == pytest.approx(-2 * np.pi * 30e3 * distance_m / C, abs=1e-5)


def test_what_a_run_forms_of_a_far_station_is_the_plain_samples():
    case = network(2, multiplexing="same", waveform="prs").with_values(
        {"stations.1.position_m": [900, 0, 20]}
    )
    setup = set_up(case)
    own, fast = station_of(setup.shortened, 0)
    samples = station_of(setup, 0, extent="trial")[1].noiseless_samples()
    windows = samples[:, :, setup.numerology.window_samples()]
    plain = setup.sensing.band.select(ofdm.from_windows(windows, setup.sensing.subcarriers).values)
    assert error_db(fast.elements(own.sensing.radar, fast.noiseless(own, "joint")), plain) < -100


def test_on_orthogonal_symbols_a_station_hears_the_data_of_both_directions_and_no_sensing():
    users = [USER | {"num_prb": 3}, USER | {"name": "v", "direction": "uplink", "num_prb": 3}]
    setup = set_up(
        network(
            2,
            None,
            targets=[],
            num_prb=6,
            top={"users": users, "impairments": {"adc": {"bits": 24}}},
        )
    )
    own, station = station_of(setup, 1, trials=8)
    assert not station.noiseless(own, "chirp").values.any()
    heard = station.noiseless(own, "joint")
    down, up = (
        np.mean(abs(heard.band(setup.numerology.subcarriers(u.band.prbs))) ** 2)
        for u in setup.users
    )
    user_m = np.linalg.norm(MASTS_M[0] + [100, 0, 0] - MASTS_M[1])
    assert down == pytest.approx(
        10**1.5 / 108 * friis(np.linalg.norm(MASTS_M[1] - MASTS_M[0])) / NOISE_W, rel=0.02
    )
    assert up == pytest.approx(setup.users[1].snr * (100 / user_m) ** 3.5, rel=0.02)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_a_user_on_the_sensing_resources_hears_the_other_station_at_its_path_loss(direction):
    user = USER | {"direction": direction, "start_prb": 0, "num_prb": 12}
    case = network(2, None, 4, {"users": [user]}, targets=[], start_prb=0, waveform="ofdm")
    results = run(case.with_values({"carrier.allow_overlap": True}))
    # Each station senses on a quarter of the symbols.
    ratio = (1 + (100 / np.linalg.norm(MASTS_M[0] + [100, 0, 0] - MASTS_M[1])) ** 3.5) / 4
    if direction == "uplink":
        direct = 10**1.5 / 144 * friis(np.linalg.norm(MASTS_M[1] - MASTS_M[0])) / NOISE_W
        ratio = direct / 4 / results.points[0].setup.users[0].snr
    assert verdict(results, "u").leakage_db == pytest.approx(10 * np.log10(ratio), abs=0.1)


def test_in_dwells_a_user_hears_one_station_in_each_trial():
    setup = set_up(network(2, None, num_prb=6, symbol_step=1, top={"users": [USER]}))
    air = station_of(setup, 0, trials=16)[1].air
    heard = air.sensing_at_user(setup.users[0], setup.sensing.subcarriers).any(axis=(1, 2, 3))
    assert (heard != air.sensing(0).ravel()).all() and 0 < heard.sum() < 16


def test_data_that_reaches_a_far_station_after_the_cp_fails_the_verdict_of_fused_alone():
    case = network(
        2,
        trials=16,
        top={"users": [USER | {"share_chirp_band": True, "azimuth_deg": -30}]},
        symbol_step=1,
        symbols=[13],
    )
    far = {"stations.1.position_m": [900, 0, 20], "sensing.max_range_m": 900}
    results = run(
        case.with_values(
            far | {"coexistence.max_sinr_loss_db": 3, "sweep": {"sensing.guard_symbols": [0, 1]}}
        )
    )
    losses = results.coexistence.groupby(["point", "link"]).sinr_loss_db.max()
    assert losses[0, "fused"] > 8 and max(losses[0, "sensing"], losses[1, "fused"]) < 0.1
    assert results.coexistence.query("link == 'fused'").verdict.tolist() == [
        "interferes",
        "inconclusive",
    ]


def test_fused_errors_meet_the_bound_of_all_stations():
    results, found = run(network(trials=96)), nrisac.detect(network(), 1).detections
    low, high = np.sqrt(np.array(stats.chi2.interval(0.999, 96)) / 96)
    for quantity, unit in (("position", "m"), ("velocity_vector", "mps")):
        bound = results.value("fused", f"{quantity}_crb_{unit}")
        assert low < results.value("fused", f"{quantity}_rmse_{unit}") / bound < high
    sights = FLYER["position_m"] - MASTS_M
    sights = (
        sights
        / np.linalg.norm(sights, axis=1, keepdims=True)
        / found[["velocity_std_mps"]].to_numpy()
    )
    assert bound == pytest.approx(np.trace(np.linalg.inv(sights.T @ sights)) ** 0.5, rel=0.05)


def test_points_that_share_their_detections_get_what_each_gets_alone():
    layout = {"array": SECTOR, "site_distance_m": 200, "count": 1}
    case = network(trials=2, top={"stations": layout}, fusion={})
    swept = run(
        case.with_values({"sweep": {"stations.count": [1, 3], "sensing.fusion.climb_mps": [9, 1]}})
    )
    single = run(case.with_values({"stations.count": 3, "sensing.fusion.climb_mps": 1}))
    assert swept.points[3].tally.ratios == single.points[0].tally.ratios
    assert swept.select("fused", "mean_votes").value.tolist() == [1, 1, 3, 3]


def test_a_miss_has_its_cause():
    far = {"position_m": [110, 70, 600]}
    faint = {"position_m": [100, 90, 40], "rcs_m2": 1e-7}
    results = run(network(trials=2, targets=[FLYER, far, faint]))
    for cause in ("outside_search", "weak_echo"):
        assert results.value("fused", f"missed_{cause}_rate") == pytest.approx(1 / 3)


def test_solve_finds_the_power_for_an_accuracy_of_fused():
    case = network(2, trials=2)
    at_45_dbm = run(case).value("fused", "position_crb_m")
    goal = {"link": "fused", "metric": "position_crb_m", "target": 2 * at_45_dbm}
    found = nrisac.solve(case, "link_budget.transmit_power_dbm", (35, 45), workers=1, **goal)
    assert found.value() == pytest.approx(45 - 6.02, abs=0.2)


def test_an_unresolved_target_is_masked_and_clutter_beside_one_is_not_its_echo():
    pair = [FLYER, FLYER | {"position_m": np.add(FLYER["position_m"], [1, 0, 0]).tolist()}]
    results = run(network(targets=pair).with_values({"link_budget.transmit_power_dbm": 30}))
    assert results.value("fused", "missed_masked_rate") == 0.5
    beside = {"range_m": 175, "azimuth_deg": 2, "elevation_deg": 18, "rcs_m2": 10}
    results = run(network(trials=2, clutter=[beside]))
    assert results.value("fused", "false_other_rate") == 0.5


def test_in_dwells_the_data_serves_the_radar_only_in_the_first_stations_turn():
    case = network(
        trials=1, top={"users": [USER]}, num_prb=3, multiplexing="dwells", own_data="use"
    )
    results, band, data = run(case), 3 / 12 / 4, 9 / 12
    shares = [results.value(link, "resource_share_option1") for link in ("sensing", "fused")]
    assert shares == pytest.approx([(band + data) / 3, band + data / 3])


def test_sectors_that_hear_the_downlink_are_said_to_have_no_leak():
    site = {"stations": {"array": SECTOR, "sites": 1}}
    assert not warned(network(top=site), "panel to panel")
    assert warned(network(num_prb=6, top=site | {"users": [USER]}), "panel to panel")
