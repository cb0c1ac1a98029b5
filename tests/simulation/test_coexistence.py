import numpy as np
import pandas as pd
import pytest

import nrisac
from nrisac.setup.point import set_up
from tests.helpers import DRONE, TDL_C, both, link, radar, run, user, verdict

STILL = [{"range_m": 101.7}, {"range_m": 233.3, "rcs_m2": 20}]


@pytest.mark.parametrize(
    ("guard", "table"), [(0, [-56.4, -42.4, -30.6]), (1, [-60.0, -46.0, -34.5])]
)
def test_leakage_table(guard, table):
    case = both(
        {"start_prb": 0, "chirp_rate": 11, "guard_prb": guard},
        {"fft_size": 1024, "num_prb": 51},
        8,
        {"sweep": {"users.0.cfo_hz": [300, 1500, 6000]}},
        num_prb=20,
    )
    np.testing.assert_allclose(
        run(case).coexistence.query("link == 'u'").leakage_db, table, atol=0.3
    )
    np.testing.assert_allclose(nrisac.predict(case).query("link == 'u'").value, table, atol=0.3)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_static_channels_inside_the_cp_coexist_exactly(direction):
    case = both(
        {"targets": STILL}, trials=400, channel=TDL_C | {"speed_mps": 0}, direction=direction
    )
    table = run(case).coexistence
    assert list(table.verdict) == ["coexists"] * 2
    assert table.leakage_db.max() < -100
    assert 0 < table.alone[1] == table.joint[1]
    assert table.ci_low.max() < 0 < table.ci_high.min()


@pytest.mark.parametrize(
    "fields",
    [
        {"channel": {"model": "TDL-A", "delay_spread_s": 10e-9, "speed_mps": 30}},
        {"direction": "uplink", "cfo_hz": -900, "snr_db": 30},
        {
            "direction": "uplink",
            "snr_db": 30,
            "num_rx_antennas": 2,
            "channel": TDL_C | {"speed_mps": 20},
        },
    ],
)
def test_leakage_follows_its_closed_form(fields):
    case = both({"power_offset_db": 6, "guard_prb": 1, "estimator": "peak"}, trials=512, **fields)
    predicted = nrisac.predict(case).query("metric == 'leakage_db'").set_index("link").value
    for row in run(case).coexistence.itertuples():
        assert row.leakage_db == pytest.approx(predicted[row.link], abs=0.7)


def test_an_echo_beyond_the_cp_brings_data_into_the_chirp_band():
    case = both({"targets": [{"range_m": 700}], "max_range_m": 900}, trials=4)
    assert verdict(run(case), "sensing").leakage_db > -30


def test_the_alone_arm_is_the_link_without_the_other_side():
    paired = run(
        both(
            {"power_offset_db": 30, "snr_db": -50},
            snr_db=3.6,
            cfo_hz=900,
            num_prb=10,
            start_prb=10,
            trials=128,
        )
    )
    single = run(link(128, snr_db=3.6, cfo_hz=900, num_prb=10, start_prb=10))
    assert (
        0
        < paired.value("u", "bler", "alone")
        == single.value("u", "bler")
        < paired.value("u", "bler")
    )
    assert set(single.metrics.arm) == {"joint"} and single.coexistence.empty


def test_the_same_seed_gives_the_same_results_and_another_does_not():
    case = both({"snr_db": -22}, channel=TDL_C, snr_db=6)
    first, again, other = (run(case.with_values({"seed": seed})).metrics for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    assert (first.value != other.value).sum() > 10


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_a_point_is_the_same_alone_as_in_a_sweep(direction):
    case = both(
        {"snr_db": -20, "detection": {}},
        trials=24,
        channel=TDL_C,
        snr_db=6,
        cfo_hz=900,
        direction=direction,
    )
    sweep = {
        "sensing.snr_db": [-25, -20],
        "users.u.snr_db": [30, 6],
        "sensing.detection.false_alarm_rate": [0.01, 1e-4],
    }
    swept = run(case.with_values({"sweep": sweep})).metrics.query("point == 7")
    np.testing.assert_array_equal(swept.value, run(case).metrics.value)


def test_link_budget_by_hand():
    budget = {
        "transmit_power_dbm": 30,
        "transmit_gain_dbi": 6,
        "receive_gain_dbi": 4,
        "noise_figure_db": 5,
    }
    users = [
        user(
            name="down",
            num_prb=6,
            snr_db=None,
            distance_m=1000,
            noise_figure_db=9,
            antenna_gain_dbi=1,
        ),
        user(
            name="up",
            num_prb=4,
            snr_db=None,
            path_loss_db=120,
            direction="uplink",
            transmit_power_dbm=20,
        ),
    ]
    case = radar(
        [{"range_m": 200, "rcs_m2": 0.1}],
        trials=1,
        snr_db=None,
        top={"link_budget": budget, "users": users},
    )
    noise_dbm = -173.975 + 10 * np.log10(30e3)
    for boost_db in (0, 10):
        results = run(case.with_values({"sensing.power_offset_db": boost_db}))
        element_dbm = 30 - 10 * np.log10(72 + 120 * 10 ** (boost_db / 10))
        free_space_db = 32.448 + 20 * np.log10(7000)
        radar_db = (
            20 * np.log10(299792458 / 7e9) - 10 - 30 * np.log10(4 * np.pi) - 40 * np.log10(200)
        )
        expected = {
            "down": element_dbm + 6 + 1 - free_space_db - noise_dbm - 9,
            "up": 20 - 10 * np.log10(48) + 4 - 120 - noise_dbm - 5,
            "sensing": element_dbm + boost_db + 10 + radar_db - noise_dbm - 5,
        }
        assert {name: results.value(name, "snr_db") for name in expected} == pytest.approx(
            expected, abs=0.01
        )


def test_a_drawn_range_follows_the_radar_equation_under_a_link_budget():
    case = radar(
        [{"range_m": [30, 150]}],
        trials=2048,
        snr_db=None,
        top={"link_budget": {"transmit_power_dbm": 40}},
    )
    results = run(case)
    assert results.value("sensing", "range_rmse_m") == pytest.approx(
        results.value("sensing", "range_crb_m"), rel=0.1
    )


def test_later_targets_scale_by_the_radar_equation():
    targets = set_up(
        radar([{"range_m": 100, "rcs_m2": 2}, {"range_m": 200, "rcs_m2": 8}])
    ).sensing.targets
    assert [target.power for target in targets] == pytest.approx([1, 4 / 16])


def test_a_user_in_the_chirps_free_slots():
    case = both({"slots": [1], "targets": [DRONE]}, {"num_symbols": 56}, 4, share_chirp_band=True)
    results = run(case)
    assert results.value("u", "throughput_bps") == pytest.approx(
        3 * results.value("u", "tb_size_bits") / 2e-3
    )
    assert results.coexistence.leakage_db.max() < -100


def test_the_demand_policy_gives_the_fewest_prbs_that_carry_it():
    case = link(top={"scheduler": {"policy": "demand"}}, rate_demand_bps=3e6)
    setup = set_up(case)
    width = len(setup.users[0].band.prbs)
    narrower = set_up(link(num_prb=width - 1))
    assert narrower.peak_rate_bps(narrower.users[0]) < 3e6 <= setup.peak_rate_bps(setup.users[0])
    with pytest.raises(nrisac.ScenarioError, match="whole carrier carries"):
        set_up(case.with_values({"users.0.rate_demand_bps": 1e9}))


def test_a_later_target_follows_the_radar_equation_over_its_drawn_range():
    targets = [{"range_m": 100, "velocity_mps": 100}, {"range_m": [20, 300]}]
    results = run(radar(targets, trials=256, snr_db=-5, detection={}))
    # It falls below the threshold, about 11 dB over the noise, beyond 255 m.
    assert 0.65 < results.value("sensing", "target1_detection_probability") < 0.9


def jammed(sensing, snr_db):
    return both(
        {"start_prb": 0} | sensing, {"allow_overlap": True}, 512,
        direction="uplink", start_prb=0, num_prb=10, mcs=0, snr_db=snr_db,
    )  # fmt: skip


def test_jamming_that_only_hides_the_target_from_the_detector_interferes():
    table = run(jammed({"snr_db": -12, "detection": {"false_alarm_rate": 1e-10}}, 3)).coexistence
    assert list(table.metric[:2]) == ["delay_error_rate", "miss_rate"]
    assert table.ci_high[0] < table.margin[0]
    assert (table.verdict[1], table.reason[1]) == ("interferes", "miss_rate_rise")


def test_an_empty_scene_never_coexists():
    results = run(jammed({"targets": [], "detection": {"false_alarm_rate": 1e-7}}, 40))
    assert verdict(results, "sensing").verdict == "inconclusive"
    assert "add a target" in results.advice[0, "sensing"]


def test_rounding_error_never_splits_the_arms():
    case = both({"power_offset_db": 30, "snr_db": -40, "estimator": "peak"}, trials=512, snr_db=3.7)
    results = run(case)
    assert 0.05 < results.value("u", "bler") < 0.6
    assert results.value("u", "ber") == results.value("u", "ber", "alone")


@pytest.mark.parametrize("model", ["TDL-D", "TDL-E", "CDL-B", "CDL-D"])
def test_predicted_leakage_follows_each_models_doppler_spectrum(model):
    channel = {"model": model, "speed_mps": 30, "delay_spread_s": 30e-9}
    top = {"sweep": {"users.u.cfo_hz": [-500, 0, 500]}}
    sensing = {"num_prb": 6, "power_offset_db": 30, "estimator": "peak"}
    case = both(sensing, {"num_prb": 12}, 512, top, channel=channel, csi="perfect", snr_db=30)
    simulated = run(case).coexistence.query("link == 'u'").leakage_db.to_numpy()
    np.testing.assert_allclose(nrisac.predict(case).query("link == 'u'").value, simulated, atol=0.6)
    if model.endswith("D"):
        assert simulated[1] == pytest.approx(-15.55, abs=0.5)
    if model == "TDL-D":
        assert simulated[2] - simulated[0] > 11  # the line of sight is at +495 Hz


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize(
    ("fields", "sensing"),
    [
        ({"channel": TDL_C | {"delay_spread_s": 1e-6}}, {}),
        ({"timing_offset_s": -3e-7, "cfo_hz": 300}, {"symbol_step": 3}),
        ({"timing_offset_s": 4e-6}, {"waveform": "prs", "targets": [{"range_m": [300, 900]}]}),
    ],
)
def test_predicted_leakage_includes_paths_outside_the_cp(direction, fields, sensing):
    sensing = {"num_prb": 4, "estimator": "peak"} | sensing
    case = both(sensing, {"num_prb": 8, "fft_size": 128}, 384, direction=direction, mcs=0, **fields)
    predicted = nrisac.predict(case).query("metric == 'leakage_db'").set_index("link").value
    for row in run(case).coexistence.itertuples():
        assert row.leakage_db == pytest.approx(predicted[row.link], abs=0.8)
