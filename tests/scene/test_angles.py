"""The array receiver against closed forms."""

import numpy as np
import pytest
from scipy import stats

import nrisac
from tests.helpers import array_radar, radar, run, warned

SQUARE, ROW = {"rows": 4, "columns": 4}, {"columns": 8}
ROAMING = {"range_m": [60, 200], "velocity_mps": [-30, 30]}
ASIDE = ROAMING | {"azimuth_deg": 23.3, "elevation_deg": 11.7}
AXES = (("range", "m"), ("velocity", "mps"), ("azimuth", "deg"), ("elevation", "deg"))


def assert_at_the_bounds(results, errors, axes=AXES):
    """The RMSE of an efficient estimator, in the central 99.9 % of a chi-square."""
    low, high = np.sqrt(np.array(stats.chi2.interval(0.999, errors)) / errors)
    for stem, unit in axes:
        found, bound = (results.value("sensing", f"{stem}_{k}_{unit}") for k in ("rmse", "crb"))
        assert low < found / bound < high, stem


def test_the_bounds_are_the_textbooks():
    place = {"range_m": 90, "velocity_mps": 9, "azimuth_deg": 40}
    found = run(array_radar(ROW, [place], snr_db=-10, trials=1))
    snr = 0.1 * 120 * 14 * 8
    expected = np.sqrt(6 / (snr * 63)) / (np.pi * np.cos(np.radians(40)))
    assert found.value("sensing", "azimuth_crb_deg") == pytest.approx(np.degrees(expected), 0.01)
    assert found.value("sensing", "elevation_crb_deg") == np.inf
    one = run(radar([place], snr_db=-10 + 10 * np.log10(8), trials=1))
    for name in ("range_crb_m", "velocity_crb_mps"):
        assert found.value("sensing", name) == pytest.approx(one.value("sensing", name), 0.02)


@pytest.mark.parametrize(
    ("array", "sensing"),
    [
        (SQUARE, {"snr_db": -22}),
        (
            SQUARE | {"polarisations": 2, "element": "38.901", "tilt_deg": 8, "bearing_deg": 50},
            {"snr_db": 40, "waveform": "prs", "elevation_search_deg": [0, 30]},
        ),
    ],
)
def test_estimates_off_the_grid_meet_the_bounds(array, sensing):
    found = run(array_radar(array, [ASIDE], trials=160, **sensing))
    assert_at_the_bounds(found, 160)
    assert found.value("sensing", "false_alarms_per_dwell") < 0.06


def test_two_targets_in_one_cell_are_told_apart_by_angle():
    pair = [{"range_m": 100, "velocity_mps": 10, "azimuth_deg": each} for each in (5, 17)]
    found = run(array_radar(ROW, pair, trials=64))
    assert found.value("sensing", "detection_probability") == 1
    assert_at_the_bounds(found, 64, AXES[:3])


@pytest.mark.parametrize(
    ("second", "snr_db"),
    [
        ({"velocity_mps": 45}, 20),
        ({"velocity_mps": 62}, 0),
        ({"range_m": 162}, 20),
        ({"range_m": 153}, 40),
    ],
)
def test_a_close_pair_meets_its_bounds_and_leaves_no_ghosts(second, snr_db):
    first = ASIDE | {"range_m": 150, "velocity_mps": 20}
    pair = [first, first | second | {"relative_power_db": 0}]
    found = run(array_radar({"rows": 2, "columns": 4}, pair, snr_db=snr_db, trials=24))
    assert found.value("sensing", "false_alarms_per_dwell") < 0.15
    assert_at_the_bounds(found, 24)


@pytest.mark.parametrize("array", [ROW, {"rows": 2, "columns": 4, "polarisations": 2}])
def test_false_alarms_are_as_configured(array):
    case = array_radar(array, [], trials=256, detection={"false_alarm_rate": 1e-3})
    assert run(case).value("sensing", "false_alarm_rate") == pytest.approx(1e-3, rel=0.25)


def test_a_swept_beam_finds_targets_that_one_direction_misses():
    budget = {"link_budget": {"transmit_power_dbm": 7}}
    targets = [{"range_m": 100, "velocity_mps": 9, "azimuth_deg": each} for each in (-30, 30)]

    def found(azimuths):
        case = array_radar(ROW, targets, budget, snr_db=None, beam={"azimuth_deg": azimuths})
        results = run(case.with_values({"carrier.num_symbols": 28, "stop.max_trials": 16}))
        return [results.value("sensing", f"target{n}_detection_probability") for n in (0, 1)]

    assert found(30) == [0, 1] and found([-30, 30]) == [1, 1]


def test_the_link_budget_counts_the_beam_and_the_element():
    place = {"range_m": 150, "azimuth_deg": 32.5, "velocity_mps": 9, "rcs_m2": 2}
    budget = {"link_budget": {"transmit_power_dbm": 20}}
    plain = run(radar([place], top=budget, snr_db=None, trials=1)).value("sensing", "snr_db")
    for beam, gain_db in (({}, 10), ({"azimuth_deg": 32.5}, 10 + 10 * np.log10(8))):
        case = array_radar(ROW | {"element": "38.901"}, [place], budget, snr_db=None, beam=beam)
        found = run(case.with_values({"stop.max_trials": 1})).value("sensing", "snr_db")
        assert found == pytest.approx(plain + gain_db, abs=0.01)


def test_grating_lobes_are_warned_of_and_a_gate_removes_them():
    sparse = array_radar(
        ROW | {"column_spacing_wavelengths": 1}, [ROAMING | {"azimuth_deg": 50}], trials=16
    )
    gated = sparse.with_values({"sensing.azimuth_search_deg": [10, 70]})
    assert warned(sparse, "grating") and not warned(gated, "grating")
    assert run(sparse).value("sensing", "azimuth_rmse_deg") > 50
    assert run(gated).value("sensing", "azimuth_rmse_deg") < 0.2


@pytest.mark.parametrize("waveform", ["chirp", "prs"])
def test_a_range_gated_dwell_gives_what_the_whole_one_does(monkeypatch, waveform):
    targets = [
        {"range_m": 71.3, "velocity_mps": 22, "azimuth_deg": -20},
        {"range_m": 180.9, "velocity_mps": -25, "azimuth_deg": 40, "relative_power_db": -25},
    ]
    wide = {"num_prb": 40, "fft_size": 512}
    case = array_radar(
        {"columns": 4}, targets, carrier=wide, num_prb=40, trials=24, snr_db=10,
        waveform=waveform, max_speed_mps=40, remove_zero_doppler=True,
    )  # fmt: skip
    short = run(case)
    monkeypatch.setattr("nrisac.setup.radar.resolving.gated_cells", lambda *_: None)
    whole = run(case.with_values({"seed": 2}))
    kept = [each.points[0].setup.sensing.radar.gated for each in (short, whole)]
    assert kept[0] and not kept[1]
    for results in (short, whole):
        assert_at_the_bounds(results, 24, AXES[:3])
    for stem, unit in AXES[:3]:
        name = f"{stem}_crb_{unit}"
        assert short.value("sensing", name) == pytest.approx(whole.value("sensing", name), 0.02)


def test_a_second_receiver_synchronises_on_the_direct_path_and_finds_the_position():
    other = {"position_m": [0, 100, 0], "array": SQUARE}
    other |= {"timing_offset_s": [-1e-6, 1e-6], "cfo_hz": [-900, 900]}
    target = {"position_m": [80, 60, 30], "velocity_vector_mps": [-30, -20, 0]}
    found = run(array_radar(SQUARE, [target], snr_db=0, bistatic=other))
    assert_at_the_bounds(found, 64)
    assert found.value("sensing", "horizontal_error_p90_m") < 1
    assert 0 < found.value("sensing", "frequency_rmse_hz") < 1
    assert 0 < found.value("sensing", "timing_rmse_s") < 1e-10


def test_a_strong_echo_does_not_pull_the_synchronisation():
    other = {"position_m": [200, 0, 0], "direct_path_loss_db": 45}
    other["array"] = {"rows": 2, "columns": 4, "bearing_deg": 150}
    target = {"position_m": [100, 150, 20], "velocity_vector_mps": [0, -20, 0]}
    case = array_radar({}, [target], snr_db=40, bistatic=other, trials=24)
    assert_at_the_bounds(run(case), 24)
    hidden = case.with_values({"sensing.bistatic.direct_path_loss_db": 70})
    assert warned(hidden, "direct path is weaker") and not warned(case, "direct path is weaker")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"station.array.port_rows": 3}, "must divide"),
        ({"sensing.drop": {}}, "link_budget"),
        ({"sensing.bistatic": {"position_m": [0, 0, 0]}}, "within 1 m"),
        ({"sensing.beam": {"azimuth_deg": list(range(9))}}, "two sensing symbols"),
        (
            {"users": [{"mcs": 1, "snr_db": 0, "direction": "uplink", "num_rx_antennas": 2}]},
            "one beam",
        ),
    ],
)
def test_what_cannot_be_is_refused(changes, words):
    with pytest.raises(nrisac.ScenarioError, match=words):
        run(array_radar(SQUARE, [ASIDE]).with_values(changes))
