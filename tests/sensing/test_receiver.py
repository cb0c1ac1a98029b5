"""One receiver for every waveform: accuracy, close targets, ghosts, own data and long dwells."""

import numpy as np
import pytest

import nrisac
from nrisac.channel.rcs import spread_gains
from nrisac.setup.point import set_up
from tests.helpers import CELL_M, assert_rate, both, error_db, link, radar, run, warned

WAVEFORMS = ["chirp", "ofdm", "qam", "prs", "zadoff_chu"]
FR2 = {"frequency_hz": 28e9, "subcarrier_spacing_hz": 120e3, "num_prb": 10, "fft_size": 256}


def assert_near_the_bounds(results, trials, slack_db=0.0):
    """Within the slack and the RMSE's own 99.9 % interval."""
    for rmse, bound in [("range_rmse_m", "range_crb_m"), ("velocity_rmse_mps", "velocity_crb_mps")]:
        excess_db = 20 * np.log10(
            results.select("sensing", rmse).value / results.select("sensing", bound).value
        )
        assert excess_db.abs().max() < slack_db + 3.3 * 4.34 * np.sqrt(2 / trials)


def alarms(results):
    return results.select("sensing", "false_alarms_per_dwell").value.max()


@pytest.mark.parametrize("waveform", ["chirp", "ofdm", "qam"])
def test_beyond_the_slow_time_span_ofdm_is_as_good_as_the_chirp(waveform):
    target, top = (
        {"range_m": [50, 300], "velocity_mps": 450},
        {"sweep": {"sensing.snr_db": [-14, 15]}},
    )
    case = radar([target], trials=512, waveform=waveform, max_speed_mps=700, top=top)
    assert_near_the_bounds(run(case), 512)


def test_the_classic_receiver_pays_for_dividing_by_qam():
    case = radar([{"range_m": [50, 300]}], trials=1024, waveform="qam", receiver="classic")
    results = run(case.with_values({"sensing.options.qam.points": 16}))
    loss = (results.value("sensing", "range_rmse_m") / results.value("sensing", "range_crb_m")) ** 2
    assert loss == pytest.approx((10 / 2 + 2 * 10 / 10 + 10 / 18) / 4, rel=0.15)


@pytest.mark.parametrize("waveform", ["chirp", "ofdm"])
@pytest.mark.parametrize(
    ("cells", "bins", "weaker_db"), [(0.7, 0, 0), (0, 0.7, 0), (0.5, 0.5, -10)]
)
def test_close_targets_reach_their_joint_bound(waveform, cells, bins, weaker_db):
    second = {"range_m": 130 + cells * CELL_M, "velocity_mps": 50 + bins * 42.83}
    targets = [{"range_m": 130, "velocity_mps": 50}, second | {"relative_power_db": weaker_db}]
    case = radar(targets, trials=512, snr_db=40, waveform=waveform)
    # The errors' size varies with the targets' phases, which widens their interval.
    assert_near_the_bounds(run(case), 512, 0.1)
    detected = run(case.with_values({"sensing.detection": {}, "stop.max_trials": 128}))
    assert detected.value("sensing", "detection_probability") == 1 and alarms(detected) < 0.06


@pytest.mark.parametrize("second", [(2.7, 0.06), (2.0, 0.085)])
def test_the_joint_bound_is_that_of_the_dense_fisher_matrix(second):
    """Each echo is shifted within its symbols, here as a tone over time within them."""
    places = [(2.0, 0.05), second]
    targets = [
        {"range_m": d * CELL_M, "normalized_doppler": nu, "relative_power_db": -6 * i}
        for i, (d, nu) in enumerate(places)
    ]
    case = radar(targets, trials=1)
    within = (np.arange(16) + 0.5) / 16 - 0.5
    t, k = (set_up(case).sensing.dwell.times[:, None] + within).reshape(-1, 1), np.arange(120)
    variances = []
    for phase in np.arange(32) / 32:
        columns = []
        for gain, (d, nu) in zip((1, 10**-0.3 * np.exp(2j * np.pi * phase)), places, strict=True):
            echo = np.exp(2j * np.pi * (nu * t - d * k / 120)) / 4
            slopes = -2j * np.pi * k / 120 * gain, 2j * np.pi * t * gain, 1, 1j
            columns += [(slope * echo).ravel() for slope in slopes]
        jacobian = np.array(columns)
        variances.append(np.diag(np.linalg.inv(2 * (jacobian.conj() @ jacobian.T).real)))
    results, deviations = run(case), np.sqrt(np.mean(variances, axis=0)).reshape(2, 4)
    for index, (delay, doppler, *_) in enumerate(deviations):
        bound = results.value("sensing", f"target{index}_range_crb_m")
        assert bound == pytest.approx(delay * CELL_M, rel=1e-3)
        bound = results.value("sensing", f"target{index}_velocity_crb_mps")
        assert bound == pytest.approx(doppler * 642.41, rel=4e-3)


@pytest.mark.parametrize("velocities", [[18], [-30, 30]])
def test_the_bound_counts_what_zero_doppler_removal_takes(velocities):
    targets = [{"range_m": 83, "velocity_mps": v, "relative_power_db": 0} for v in velocities]
    assert_near_the_bounds(
        run(radar(targets, trials=256, snr_db=35, remove_zero_doppler=True)), 256
    )


def test_the_joint_bound_knows_when_each_part_of_the_band_is_sent():
    targets = [{"range_m": 83, "velocity_mps": v, "relative_power_db": 0} for v in (60, 94)]
    sensing = {"num_prb": 9, "symbols": [0, 1, 2], "snr_db": 30, "own_data": "use"}
    results = run(both(sensing | {"targets": targets}, {"num_prb": 10}, trials=128))
    assert_near_the_bounds(results, 128)


def test_many_targets_are_all_found():
    targets = [
        {
            "range_m": 25 + 41.3 * i,
            "velocity_mps": -250 + 131 * j + 7 * i,
            "relative_power_db": -2 * j,
        }
        for i in range(8)
        for j in range(4)
    ]
    case = radar(
        targets,
        {"num_symbols": 28},
        8,
        num_prb=20,
        snr_db=10,
        detection={"max_detections": 64, "method": "os"},
    )
    results = run(case)
    assert_near_the_bounds(results, 8 * 16)
    assert results.value("sensing", "detection_probability") == 1 and alarms(results) < 0.5


@pytest.mark.parametrize("hops", [2, 4, 14])
def test_a_stepped_waveform_reaches_its_bound(hops, tmp_path, rng):
    k, symbol = np.arange(120), np.arange(14)[:, None]
    on = k * hops // 120 == symbol * hops // 14
    np.save(tmp_path / "x.npy", on * np.exp(2j * np.pi * rng.random(on.shape)))
    target = {"range_m": [50, 300], "velocity_mps": [-5, 5]}
    case = radar([target], trials=256, snr_db=40, sequence_file=tmp_path / "x.npy")
    assert_near_the_bounds(run(case), 256, 0.5)


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_no_ghosts_from_clutter_or_a_target_beyond_the_cp(waveform):
    clutter = [{"range_m": r, "rcs_m2": 1e7} for r in (500, 507, 1300)]
    near = radar(
        [{"range_m": 100, "velocity_mps": 60}], {"num_symbols": 28}, snr_db=10, waveform=waveform,
        clutter=clutter, remove_zero_doppler=True, detection={},
    )  # fmt: skip
    far = radar(
        [{"range_m": [500, 1200], "velocity_mps": [-200, 200]}], snr_db=30, waveform=waveform,
        max_range_m=1400, detection={},
    )  # fmt: skip
    for results in map(run, (near, far)):
        assert results.value("sensing", "detection_probability") == 1 and alarms(results) < 0.15
    assert not warned(near, "clutter map")
    assert warned(near.with_values({"sensing.receiver": "classic"}), "clutter map")


def test_no_ghosts_from_a_fluctuating_target():
    target = {"range_m": 100, "velocity_mps": 20, "rcs_model": "swerling2"}
    case = radar([target], trials=256, snr_db=-5, detection={})
    assert alarms(run(case)) < 0.05 and not warned(case, "ghosts")
    steady = case.with_values({"sensing.detection.fluctuating": False})
    assert alarms(run(steady)) > 0.5 and warned(steady, "ghosts as it fluctuates")
    beside = case.with_values({"sensing.targets": [target, {"range_m": 110, "velocity_mps": 200}]})
    assert warned(beside, "share its range")


def test_spread_clutter_has_a_gaussian_spectrum_and_survives_removal(rng):
    times = np.linspace(0, 0.5, 6)
    gains = spread_gains(1.0, times, 20_000, rng)
    np.testing.assert_allclose(
        (gains * gains[:, :1].conj()).mean(axis=0), np.exp(-2 * (np.pi * times) ** 2), atol=0.03
    )
    clutter = {"range_m": 200, "rcs_m2": 1e4, "velocity_spread_mps": 1}
    case = radar(
        [{"range_m": 100, "velocity_mps": 100}],
        clutter=[clutter],
        remove_zero_doppler=True,
        detection={},
    )
    assert alarms(run(case)) > 0.5 and warned(case, "passes for slow targets")


def test_cancelling_own_data_restores_the_radar_beside_far_clutter():
    sensing = {
        "snr_db": -15,
        "targets": [{"range_m": 125, "rcs_m2": 0.001, "velocity_mps": 64}],
        "clutter": [{"range_m": 500, "rcs_m2": 1e6}],
        "remove_zero_doppler": True,
        "detection": {},
    }
    top = {"sweep": {"sensing.own_data": ["ignore", "cancel", "use"]}}
    results = run(both(sensing, {"cp_length": 18, "num_symbols": 28}, top=top))
    assert list(results.select("sensing", "detection_probability").value) == [0, 1, 1]
    losses = results.coexistence.query("metric == 'miss_rate'").sinr_loss_db.to_numpy()
    assert losses[0] > 20 and abs(losses[1:]).max() < 0.01


def test_cancelling_own_data_removes_the_amplifiers_leak():
    sensing = {"remove_zero_doppler": True, "targets": [{"range_m": 100, "velocity_mps": 100}]}
    top = {
        "impairments": {"amplifier": {"backoff_db": 5}, "isolation_db": 80},
        "sweep": {"sensing.own_data": ["ignore", "cancel"]},
    }
    ignored, cancelled = run(both(sensing, top=top)).select("sensing", "delay_error_rate").value
    assert ignored > 0.5 and cancelled == 0


def test_sensing_with_the_data_has_the_whole_carriers_energy_and_width():
    target = {"range_m": [50, 300], "velocity_mps": [-100, 100]}
    sensing = {"snr_db": -20, "own_data": "use", "detection": {}, "targets": [target]}
    results = run(both(sensing, {"num_prb": 51, "fft_size": 1024}, 256, mcs=4))
    assert_near_the_bounds(results, 256, 0.2)
    whole = run(radar([target], {"num_prb": 51, "fft_size": 1024}, 1, num_prb=51, snr_db=-20))
    for metric in ("range_crb_m", "range_resolution_m"):
        assert results.value("sensing", metric) == pytest.approx(whole.value("sensing", metric))
    assert results.value("sensing", "detection_probability") > 0.99
    assert results.value("sensing", "detection_probability", "alone") < 0.85
    assert_rate(results.value("sensing", "false_dwell_rate"), 256, 0.0135)
    assert results.value("sensing", "range_crb_m", "alone") == pytest.approx(3.96, abs=0.01)


def test_sensing_with_the_data_leaves_out_an_uplink_user_between_the_bands():
    users = [
        {
            "name": "up",
            "direction": "uplink",
            "mcs": 4,
            "snr_db": 60,
            "start_prb": 10,
            "num_prb": 4,
        },
        {"name": "down", "mcs": 4, "snr_db": 10, "start_prb": 14, "num_prb": 6},
    ]
    target = {"range_m": [50, 300], "velocity_mps": [-200, 200]}
    case = radar([target], trials=256, own_data="use", start_prb=0, top={"users": users})
    assert_near_the_bounds(run(case), 256, 0.2)


@pytest.mark.parametrize("range_m", [40, 150])
def test_a_sparse_dwell_equals_the_whole_one(range_m):
    target = {"range_m": range_m, "velocity_mps": 131, "rcs_correlation": 0.99}
    case = radar(
        [target],
        FR2 | {"num_symbols": 280, "frequency_hz": 7e9},
        symbols=[0, 5, 6],
        max_speed_mps=140,
        waveform="prs",
        max_range_m=200,
    )
    setup = set_up(case)
    assert setup.shortened.numerology.num_symbols == 100 and setup.sensing.epoch
    batch, whole = next(nrisac.dataset(case, 3)), nrisac.capture(case, trial=2)
    windows = whole.station[0][setup.sensing.band.select(setup.numerology.window_samples())]
    band = np.fft.fft(windows, norm="ortho")[:, setup.sensing.subcarriers]
    assert error_db(batch.received[2, 0], band) < -100


def test_a_sparse_dwell_of_200_ms_at_120_khz():
    carrier = FR2 | {"num_symbols": 22400, "fft_size": 1024}
    case = radar(
        [{"range_m": 41.2, "velocity_mps": 19.7}],
        carrier,
        4,
        snr_db=-20,
        symbols=[0],
        max_speed_mps=20,
    )
    assert set_up(case).shortened.numerology.num_symbols == 1600
    results = run(case)
    assert results.value("sensing", "range_rmse_m") < 3 * results.value("sensing", "range_crb_m")
    with pytest.raises(nrisac.ScenarioError, match="over the limit"):
        set_up(case.with_values({"sensing.symbols": None, "sensing.max_speed_mps": 0.1}))


def test_a_map_too_large_for_memory_is_refused():
    carrier = {"num_prb": 273, "fft_size": 4096, "num_symbols": 2800}
    with pytest.raises(nrisac.ScenarioError, match="map of 2.94e.08 points"):
        set_up(radar(carrier=carrier, num_prb=273, max_range_m=2500, slots=[0, 199]))


@pytest.mark.parametrize(("metres", "mps", "count"), [(30, 0, 4), (45, 0, 5), (0, 30, 3)])
def test_a_row_of_close_targets_leaves_no_wrong_minimum(metres, mps, count):
    targets = [
        {"range_m": 100 + metres * i, "velocity_mps": mps * i - 40, "relative_power_db": 0}
        for i in range(count)
    ]
    case = radar(targets, trials=256, snr_db=30)
    assert_near_the_bounds(run(case), 256, 0.35)
    detection = {"sensing.detection": {"false_alarm_rate": 1e-6}, "stop.max_trials": 64}
    assert alarms(run(case.with_values(detection))) < 0.05


def test_a_pair_under_bursts_is_found_on_its_own_grating_lobes():
    targets = [{"range_m": 83, "velocity_mps": v, "relative_power_db": 0} for v in (60, 72.3)]
    detection = {"false_alarm_rate": 1e-6}
    results = run(
        radar(targets, {"num_symbols": 112}, 16, snr_db=20, slots=[0, 7], detection=detection)
    )
    assert_near_the_bounds(results, 16)
    assert results.value("sensing", "detection_probability") == 1 and alarms(results) == 0


def test_sensing_with_data_across_a_wide_gap_finds_the_right_fringe():
    sensing = {
        "num_prb": 3,
        "start_prb": 0,
        "snr_db": 10,
        "own_data": "use",
        "targets": [{"range_m": [120, 160]}],
    }
    case = both(sensing, {"num_prb": 40, "fft_size": 512}, start_prb=37, num_prb=3)
    results = run(case)
    assert_near_the_bounds(results, 64)
    assert results.select("sensing", "range_rmse_m", "alone").ci_high[0] < 1
    assert warned(case, "gap between")


def test_no_ghosts_from_a_fluctuating_target_under_removal_on_a_comb():
    target = {"range_m": 137, "velocity_mps": 110, "rcs_model": "swerling2"}
    case = radar(
        [target],
        trials=128,
        snr_db=10,
        waveform="prs",
        remove_zero_doppler=True,
        detection={"false_alarm_rate": 1e-6},
    )
    assert alarms(run(case)) < 0.03


def test_clutter_under_phase_noise_is_warned_of_where_it_leaves_ghosts():
    for rcs_m2, ghosts in ((1e2, False), (1e5, True)):
        case = radar(
            [{"range_m": 137, "velocity_mps": 110}], clutter=[{"range_m": 250, "rcs_m2": rcs_m2}],
            remove_zero_doppler=True, detection={"false_alarm_rate": 1e-6},
            top={"impairments": {"phase_noise_linewidth_hz": 100}},
        )  # fmt: skip
        assert warned(case, "from phase noise") == (alarms(run(case)) > 0.05) == ghosts


@pytest.mark.parametrize("keys", [{"chirp_rate": 1}, {"waveform": "zadoff_chu"}], ids=str)
def test_at_high_snr_a_near_alias_in_the_gate_is_told_from_the_target(keys):
    target = {"range_m": [50, 300], "velocity_mps": [-600, 600]}
    assert_near_the_bounds(run(radar([target], snr_db=15, max_speed_mps=700, **keys)), 64)


def test_a_trial_with_users_is_held_to_the_grids_limit():
    with pytest.raises(nrisac.ScenarioError, match="over the limit"):
        set_up(link(carrier={"fft_size": 16384, "num_symbols": 14000}))


def test_ten_targets_under_a_waveform_with_a_boosted_block(tmp_path, rng):
    boosted = (np.arange(120) < 24) & (np.arange(14)[:, None] % 7 == 2)
    sent = np.exp(2j * np.pi * rng.random((14, 120))) * np.where(boosted, 10, 1)
    np.save(file := tmp_path / "sent.npy", sent)
    targets = [
        {"range_m": 47 + 113 * (i % 3) + 3 * i, "velocity_mps": 49 * i - 221} for i in range(10)
    ]
    targets = [target | {"relative_power_db": -i} for i, target in enumerate(targets)]
    case = radar(targets, trials=32, snr_db=30, waveform="file", sequence_file=str(file))
    assert_near_the_bounds(run(case), 32)


def test_the_velocity_bound_follows_the_frequency_of_an_outer_band():
    def bound(start_prb):
        carrier = {"frequency_hz": 700e6, "num_prb": 270, "fft_size": 4096}
        target = {"range_m": 100, "velocity_mps": 2000}
        case = radar([target], carrier, trials=1, start_prb=start_prb)
        return run(case).value("sensing", "velocity_crb_mps")

    offset_hz = 130 * 12 * 30e3
    assert bound(0) / bound(260) == pytest.approx((700e6 + offset_hz) / (700e6 - offset_hz), 1e-3)


@pytest.mark.parametrize(
    ("hops", "removal"), [(np.arange(14) % 4, False), (np.arange(14) // 7, True)]
)
def test_ten_targets_under_a_hopping_waveform_are_not_taken_for_their_sidelobes(
    hops, removal, tmp_path, rng
):
    used = np.arange(120) * (hops.max() + 1) // 120 == hops[:, None]
    np.save(file := tmp_path / "sent.npy", np.exp(2j * np.pi * rng.random((14, 120))) * used)
    cells = 1.2, 4.4, 7.3, 2.6, 6.1, 1.4, 6.6, 2.2, 5.1, 4.1
    speeds = -218, -197, -227, -90, -77, 231, 223, 103, 69, 188
    levels = 0, -6, 0, -10, -2, -4, -8, -6, -1, -5
    targets = [
        {"range_m": cell * CELL_M, "velocity_mps": speed, "relative_power_db": level}
        for cell, speed, level in zip(cells, speeds, levels, strict=True)
    ]
    keys = {"waveform": "file", "sequence_file": str(file), "remove_zero_doppler": removal}
    results = run(radar(targets, {"num_prb": 10}, trials=32, snr_db=45, **keys))
    # One dwell in a hundred still ends wrong, and then misplaces up to three targets.
    assert results.value("sensing", "delay_error_rate") <= 3 / 320
