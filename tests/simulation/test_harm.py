"""Each kind of harm reaches the verdict, and the lost SINR equals its closed form."""

import numpy as np
import pytest

import nrisac
from nrisac.report import summary
from nrisac.waveform.ofdm import dirichlet
from tests.helpers import both, run, verdict

TARGET = {"range_m": 100, "velocity_mps": 20}


def near_far(uplink_db, trials=400, top=(), **sensing):
    sensing = {"snr_db": 10, "targets": [TARGET]} | sensing
    return both(
        sensing, {"fft_size": 512}, trials, top, direction="uplink", cfo_hz=1000, snr_db=uplink_db
    )


def boosted(boost_db, trials, **fields):
    targets = [{"range_m": 104, "velocity_mps": 43}]
    sensing = {"num_prb": 4, "estimator": "peak", "power_offset_db": boost_db, "snr_db": -35}
    return both(sensing | {"targets": targets}, {"num_prb": 8, "fft_size": 128}, trials, **fields)


def criteria(results, link="sensing"):
    return (
        results.criteria.query("link == @link").drop_duplicates("criterion").set_index("criterion")
    )


def test_lost_accuracy_interferes():
    results = run(near_far(65))
    row, loss = verdict(results, "sensing"), criteria(results).loc["range_rmse_loss_db"]
    assert (row.joint, row.verdict, row.reason) == (0, "interferes", "range_rmse_loss_db")
    arms = [results.value("sensing", "range_rmse_m", arm) for arm in ("joint", "alone")]
    assert [loss.joint, loss.alone] == pytest.approx(arms)
    assert arms == pytest.approx([3.3, 0.12], rel=0.1)
    assert loss.ci_low < loss.value == pytest.approx(20 * np.log10(arms[0] / arms[1]), abs=1e-4)
    lenient = near_far(65, top={"coexistence": {"max_accuracy_loss_db": 35}})
    assert verdict(run(lenient), "sensing").verdict == "coexists"


def test_more_false_alarms_interfere():
    row = run(near_far(55, 1600, detection={"cancellation": False})).coexistence.iloc[1]
    assert (row.joint, row.verdict, row.reason) == (0, "interferes", "false_dwell_rate_rise")


def test_strong_targets_do_not_carry_a_weak_one():
    places = [(41.6, 0), (124.9, 85.7), (208.2, 171.3), (291.5, 257)]
    targets = [{"range_m": 166.6, "velocity_mps": -85.7}]
    targets += [{"range_m": r, "velocity_mps": v, "relative_power_db": 12} for r, v in places]
    case = near_far(44.1, 1500, snr_db=-14, targets=targets, detection={"false_alarm_rate": 1e-5})
    row = run(case).coexistence.iloc[1]
    assert row.difference < row.margin
    assert (row.verdict, row.reason) == ("interferes", "target0_miss_rate_rise")


def test_a_target_that_is_lost_even_alone_is_named():
    targets = [TARGET, {"range_m": 250, "velocity_mps": -90, "relative_power_db": -60}]
    results = run(both({"targets": targets, "detection": {}}, trials=400))
    assert verdict(results, "sensing").verdict.iloc[1] == "inconclusive"
    assert "target 1 fails even alone" in results.advice[0, "sensing (misses)"]


@pytest.mark.parametrize(
    ("fields", "remedy"),
    [
        ({"snr_db": 0}, "raise its SNR or lower its MCS"),
        (
            {"snr_db": 40, "cfo_hz": 3000},
            "impairments, which stand 25 dB above its noise, or lower",
        ),
    ],
)
def test_more_snr_is_not_advised_to_a_link_on_its_own_floor(fields, remedy):
    # An offset of 0.1 spacings leaks (0.1 pi)^2 / 3 of the power, which is -15 dB.
    results = run(both({}, trials=32, mcs=27, **fields))
    assert remedy in results.advice[0, "u"]


def test_either_cell_beside_an_off_grid_target_is_right_for_peak():
    results = run(near_far(38, estimator="peak", targets=[{"range_m": 103.9, "velocity_mps": 43}]))
    assert verdict(results, "sensing").verdict == "coexists"
    assert results.value("sensing", "delay_error_rate") == 0
    assert results.value("sensing", "range_rmse_m") == pytest.approx(20.72, abs=0.05)


@pytest.mark.parametrize(
    ("case", "words", "limit", "reason"),
    [
        (
            boosted(40, 400, cfo_hz=500, mcs=4, snr_db=30),
            "dB of SINR",
            "max_sinr_loss_db",
            "sinr_loss_db",
        ),
        (
            boosted(35, 8000, cfo_hz=400, snr_db=5.6),
            "more than doubles",
            "max_rate_ratio",
            "bler_ratio",
        ),
    ],
)
def test_harm_without_a_limit_is_said_and_with_one_interferes(tmp_path, case, words, limit, reason):
    results = run(case, tmp_path)
    assert verdict(results, "u").verdict == "coexists"
    assert words in " ".join(summary.note_lines(results))
    assert words in (tmp_path / "report.html").read_text()
    row = verdict(run(case.with_values({f"coexistence.{limit}": 2}), tmp_path), "u")
    assert (row.verdict, row.reason) == ("interferes", reason)


@pytest.mark.parametrize(
    "sensing",
    [{"snr_db": -22}, {"detection": {}, "targets": [TARGET | {"rcs_model": "swerling1"}]}],
)
def test_negligible_leakage_coexists_from_381_trials_under_every_limit(sensing):
    top = {
        "coexistence": {"max_rate_ratio": 2, "max_sinr_loss_db": 0.1},
        "sweep": {"stop.max_trials": [380, 381]},
    }
    table = run(both(sensing, top=top, cfo_hz=1)).coexistence
    assert table.groupby("point").verdict.agg(set).tolist() == [{"inconclusive"}, {"coexists"}]


@pytest.mark.parametrize("snr_db", [5, 30])
def test_a_users_sinr_loss_counts_its_own_inter_carrier_interference(snr_db):
    results = run(boosted(30, 64, cfo_hz=900, snr_db=snr_db))
    tones = np.arange(48)
    coupling = abs(dirichlet(0.03 + tones, tones, 128)) ** 2
    signal = np.trace(coupling) / 48
    own = coupling.sum() / 48 - signal
    leaked = 10 ** (nrisac.predict(results.scenario).query("link == 'u'").value.iloc[0] / 10)
    noise = 10 ** (-snr_db / 10)
    row = criteria(results, "u").loc["sinr_loss_db"]
    assert row.value == pytest.approx(10 * np.log10(1 + leaked / (noise + own)), abs=0.1)
    assert row.alone == pytest.approx(10 * np.log10(signal / (noise + own)), abs=0.1)


def test_the_radars_sinr_loss_follows_from_its_leakage():
    row = verdict(run(near_far(40, 64)), "sensing")
    assert row.sinr_loss_db == pytest.approx(
        10 * np.log10(1 + 10 ** (row.leakage_db / 10 + 1)), abs=0.01
    )


def test_leakage_that_the_receiver_removes_costs_no_sinr():
    row = verdict(run(boosted(40, 8, cfo_hz=900, cfo_correction="before_dft")), "u")
    assert row.leakage_db > -10 and row.sinr_loss_db < 0.001


def test_a_converters_noise_counts_as_lost_sinr():
    top = {"impairments": {"adc": {"bits": 6}}}
    row = verdict(
        run(both({"snr_db": -20}, trials=16, top=top, direction="uplink", snr_db=40)), "sensing"
    )
    # Each rail's step is twice the full scale, 12 dB over its RMS, divided among 64 levels.
    share = 10**1.2 * (2 / 64) ** 2 / 12
    expected = (1 + share * (1 + 1e4 * 120 / 256)) / (1 + share)
    assert row.leakage_db < -100 and row.sinr_loss_db == pytest.approx(
        10 * np.log10(expected), abs=0.3
    )


def test_an_amplifiers_compression_counts_as_lost_sinr():
    case = boosted(15, 16, snr_db=-20, top={"impairments": {"amplifier": {"backoff_db": -10}}})
    linear, driven = nrisac.capture(case.with_values({"impairments": {}})), nrisac.capture(case)
    windows = driven.setup.numerology.window_samples()
    spectra = [np.fft.fft(each.transmitted[windows])[:, :48] for each in (linear, driven)]
    gain_db = 20 * np.log10(abs(np.vdot(*spectra) / np.vdot(spectra[0], spectra[0])))
    row = criteria(run(case), "u").loc["sinr_loss_db"]
    assert row.joint == pytest.approx(-20 + gain_db, abs=0.3) and row.value > 6


def test_the_classic_ofdm_radars_own_interference_is_part_of_its_sinr():
    sensing = {
        "waveform": "ofdm",
        "receiver": "classic",
        "snr_db": 50,
        "targets": [{"range_m": 130, "velocity_mps": 31}],
    }
    results = run(both(sensing))
    own_db = 10 * np.log10((np.pi * 31 / 642.4) ** 2 / 3)
    leak = 10 ** ((verdict(results, "sensing").leakage_db - own_db) / 10)
    row = criteria(results).loc["sinr_loss_db"]
    assert row.alone == pytest.approx(-own_db, abs=0.3)
    assert row.value == pytest.approx(10 * np.log10(1 + leak), abs=0.02)


def test_the_radars_sinr_counts_the_compression_once():
    top = {"impairments": {"amplifier": {"backoff_db": -6}}}
    results = run(both({"snr_db": -40, "power_offset_db": 20}, trials=4, top=top))
    expected = -20 + results.value("transmitter", "amplifier_gain_db")
    assert criteria(results).joint["sinr_loss_db"] == pytest.approx(expected, abs=0.3)
