import numpy as np
import pytest
from scipy import integrate, stats

from nrisac import ScenarioError
from nrisac.sensing.bounds import ca_cfar_detection_probability
from nrisac.sensing.dwell import Echoes
from nrisac.sensing.matching import UNMATCHED, match
from nrisac.setup.point import set_up
from tests.helpers import CELL_M, assert_rate, paper, radar, run


@pytest.mark.parametrize("method", ["ca", "os"])
@pytest.mark.parametrize(
    ("window", "extra"),
    [
        ("none", {}),
        ("hann", {"remove_zero_doppler": True}),
        ("hamming", {"waveform": "ofdm"}),
        ("blackman", {"symbols": [0, 2, 3, 7, 8, 12]}),
    ],
)
def test_noise_alone_gives_the_configured_false_alarm_rate(method, window, extra):
    detection = {"method": method, "window": window, "false_alarm_rate": 2e-3}
    row = (
        run(radar([], trials=2048, detection=detection, **extra))
        .select("sensing", "false_alarm_rate")
        .iloc[0]
    )
    assert row.ci_high - row.ci_low < 6e-4
    assert abs(row.value - 2e-3) < 0.84 * (row.ci_high - row.ci_low)  # 99.9 %


def test_an_empty_scene_needs_no_snr_and_counts_alarms_per_dwell():
    results = run(paper(4096, targets=[], snr_db=None))
    assert_rate(results.value("sensing", "false_dwell_rate"), 4096, 1 - (1 - 1e-4) ** 135)
    assert results.value("sensing", "false_alarms_per_dwell") == pytest.approx(
        135 * results.value("sensing", "false_alarm_rate"), rel=0.1
    )


def steady_detection(snr, factor, noise_estimate):
    """Marcum's Q, averaged over the distribution of the noise estimate."""
    return integrate.quad(
        lambda z: stats.ncx2.sf(2 * factor * z, 2, 2 * snr) * noise_estimate(z), 0, 8
    )[0]


@pytest.mark.parametrize("snr_db", [-23, -21])
@pytest.mark.parametrize("method", ["ca", "os"])
def test_a_steady_target_on_the_grid_is_detected_as_theory_says(method, snr_db):
    case = paper(3000, snr_db=snr_db, detection={"method": method})
    cfar, snr = set_up(case).sensing.detector.cfar, 1680 * 10 ** (snr_db / 10)
    densities = {
        "ca": stats.gamma(32, scale=1 / 32).pdf,
        "os": lambda z: stats.beta.pdf(1 - np.exp(-z), 24, 9) * np.exp(-z),
    }
    assert steady_detection(1e-12, cfar.factor, densities[method]) == pytest.approx(1e-4, rel=1e-3)
    expected = steady_detection(snr, cfar.factor, densities[method])
    assert_rate(run(case).value("sensing", "detection_probability"), 3000, expected)
    if method == "ca":
        assert ca_cfar_detection_probability(snr, 1e-4, 32) == pytest.approx(expected, abs=1e-6)


def test_swerling_1_detection():
    target = {"delay_samples": 2, "normalized_doppler": 0.0669643, "rcs_model": "swerling1"}
    results = run(paper(3000, targets=[target], snr_db=-17, detection={}))
    factor = 32 * (1e-4 ** (-1 / 32) - 1)
    expected = (1 + factor / (32 * (1 + 1680 * 10**-1.7))) ** -32
    assert_rate(results.value("sensing", "detection_probability"), 3000, expected)


@pytest.mark.parametrize("window", ["none", "hann"])
def test_cancellation_finds_a_target_30_db_weaker_three_cells_away(window):
    targets = [
        {"range_m": 2.4 * CELL_M, "velocity_mps": 150},
        {"range_m": 5.4 * CELL_M, "velocity_mps": 150, "relative_power_db": -30},
    ]
    top = {"sweep": {"sensing.detection.cancellation": [True, False]}}
    results = run(radar(targets, trials=128, snr_db=22, detection={"window": window}, top=top))
    assert list(results.select("sensing", "target0_detection_probability").value) == [1, 1]
    found, masked = results.select("sensing", "target1_detection_probability").value
    assert found == 1 and masked < 0.1
    assert results.select("sensing", "false_alarms_per_dwell").value[0] < 0.06
    assert results.select("sensing", "detected_range_rmse_m").value[0] < 1


def test_zero_doppler_removal_clears_clutter_50_db_up():
    case = radar(
        [{"range_m": 200, "velocity_mps": 25, "rcs_m2": 0.01}], {"num_symbols": 56}, 128,
        snr_db=-15, detection={}, clutter=[{"range_m": 190, "rcs_m2": 1000}, {"range_m": 80}],
        top={"sweep": {"sensing.remove_zero_doppler": [True, False]}},
    )  # fmt: skip
    results = run(case)
    removed, kept = results.select("sensing", "false_alarms_per_dwell").value
    assert removed < 0.15 and kept >= 2
    removed, kept = results.select("sensing", "velocity_rmse_mps").value
    assert removed < 0.4 and kept == pytest.approx(25, abs=0.5)


@pytest.mark.parametrize(
    ("symbols", "speed", "pattern"),
    [
        (14, 295, {}),
        (14, 38, {"symbol_step": 7}),
        (56, 20, {"symbol_step": 14}),
        (112, 30, {"slots": [0, 2, 7]}),
        (112, 30, {"slots": [0, 7], "max_speed_mps": 40}),
    ],
)
def test_every_velocity_in_the_gate_is_found_whatever_the_symbol_pattern(symbols, speed, pattern):
    target = {"range_m": 125, "velocity_mps": [-speed, speed]}
    results = run(
        radar([target], {"num_symbols": symbols}, 128, snr_db=20, detection={}, **pattern)
    )
    assert results.value("sensing", "detection_probability") == 1
    assert results.value("sensing", "false_alarms_per_dwell") < 0.3
    assert results.value("sensing", "velocity_rmse_mps") < 1.25 * results.value(
        "sensing", "velocity_crb_mps"
    )


def test_one_detection_serves_one_target():
    dwell = set_up(paper()).sensing.dwell
    truth = Echoes(np.array([[2.0, 2.6, 7.0]]), np.zeros((1, 3)))
    found = Echoes(np.array([[np.nan, 2.5, 7.0]]), np.array([[np.nan, 0, 0.3]]))
    assert match(truth, found, dwell, 1).tolist() == [[UNMATCHED, 1, UNMATCHED]]


def test_training_cells_must_fit():
    with pytest.raises(ScenarioError, match="room for 3 training cells"):
        set_up(radar(num_prb=1, detection={"training_cells": 4}))
