import numpy as np
import pytest
from scipy import integrate, stats

from nrisac import ScenarioError
from nrisac.sensing.cfar.thresholds import NoiseEstimate, cell_factor
from nrisac.sensing.matching import UNMATCHED, pair
from nrisac.sensing.theory.bounds import ca_cfar_detection_probability
from nrisac.setup.point import set_up
from tests.helpers import CELL_M, assert_rate, gaussian, paper, radar, run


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
def test_noise_alone_crosses_on_whole_cells_at_the_configured_rate(method, window, extra):
    detection = {"method": method, "window": window, "false_alarm_rate": 2e-3}
    detection["between_cells"] = False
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
    case = paper(3000, snr_db=snr_db, detection={"method": method, "between_cells": False})
    cfar, snr = set_up(case).sensing.radar.cfar, 1680 * 10 ** (snr_db / 10)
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
    results = run(paper(3000, targets=[target], snr_db=-17, detection={"between_cells": False}))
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
    cells = np.array([[[np.nan, 0.5, 5], [np.nan, 0.1, 4.4], [np.nan, 4.5, 4.5]]])
    assert pair(cells, 1).tolist() == [[UNMATCHED, 1, UNMATCHED]]


def test_training_cells_must_fit():
    with pytest.raises(ScenarioError, match="room for 3 training cells"):
        set_up(radar(num_prb=1, detection={"training_cells": 4}))


@pytest.mark.parametrize(
    ("detection", "extra"),
    [
        *(({"method": method}, {}) for method in ("ca", "os", "go", "so")),
        ({"window": "blackman"}, {}),
        ({"window": "blackman", "cancellation": False}, {}),
        ({"window": "blackman_harris"}, {}),
        ({"window": "chebyshev"}, {"waveform": "qam"}),
        ({"doppler_training_cells": 2, "training_cells": 4}, {"remove_zero_doppler": True}),
        ({"integration": "noncoherent", "false_alarm_rate": 1e-2}, {}),
        ({}, {"waveform": "ofdm", "receiver": "classic"}),
    ],
    ids=str,
)
def test_noise_alone_gives_the_configured_false_alarms_a_dwell(detection, extra):
    detection = {"false_alarm_rate": 1e-3} | detection
    cells = (
        9
        if "integration" in detection
        else 135 - 9 * bool(extra.keys() & {"receiver", "remove_zero_doppler"})
    )
    results = run(radar([], trials=4096, detection=detection, **extra))
    measured = results.value("sensing", "false_alarms_per_dwell")
    assert_rate(measured / cells, 4096 * cells, detection["false_alarm_rate"])


def test_dividing_by_qam_lowers_the_false_alarms_a_little():
    keys = {"waveform": "qam", "receiver": "classic", "detection": {"false_alarm_rate": 1e-3}}
    measured = run(radar([], trials=8192, **keys)).value("sensing", "false_alarms_per_dwell")
    # The rate is 0.89 of the one set, and this run finds that to 0.09 at 99.9 %.
    assert 0.8 < measured / (126 * 1e-3) < 0.98


@pytest.mark.parametrize("detection", [{}, {"method": "os"}, {"cancellation": False}], ids=str)
def test_a_peak_of_noise_and_its_grating_lobes_count_as_one_false_alarm(detection):
    """Counted as separate peaks, they would leave about half the false alarms that are set."""
    detection = {"false_alarm_rate": 1e-3} | detection
    results = run(radar([], trials=2048, detection=detection, symbols=[0, 1, 12, 13]))
    assert_rate(results.value("sensing", "false_alarms_per_dwell") / 135, 2048 * 135, 1e-3)


def test_a_window_over_uneven_symbols_keeps_false_alarms_within_25_percent():
    detection = {"false_alarm_rate": 1e-3, "window": "blackman_harris"}
    results = run(radar([], trials=4096, detection=detection, symbols=[0, 2, 3, 7, 8, 12]))
    row = results.select("sensing", "false_alarm_rate").iloc[0]
    assert row.ci_low < 1.25e-3 and row.ci_high > 0.75e-3


@pytest.mark.parametrize("method", ["ca", "os", "go", "so"])
@pytest.mark.parametrize("looks", [1, 6])
def test_each_methods_factor_against_drawn_noise(method, looks, rng):
    power = rng.gamma(looks, 1 / looks, (200_000, 9))
    training = power[:, 1:]
    halves = training[:, :4].mean(axis=1), training[:, 4:].mean(axis=1)
    noise = {
        "ca": training.mean(axis=1),
        "os": np.sort(training)[:, 5],
        "go": np.maximum(*halves),
        "so": np.minimum(*halves),
    }[method]
    estimate = NoiseEstimate(method, 8, looks)
    np.testing.assert_allclose(estimate.of(training), noise)
    assert_rate(np.mean(power[:, 0] > cell_factor(estimate, 0.01) * noise), 200_000, 0.01)


@pytest.mark.parametrize("offset", [0.25, 0.5])
def test_a_target_between_cells_loses_under_1_db(offset):
    def chance(cells, snr_db, **detection):
        target = {"range_m": (3 + cells) * CELL_M, "velocity_mps": (1 + cells) * 42.83}
        case = radar([target], trials=1024, snr_db=snr_db, detection=detection)
        return run(case).value("sensing", "detection_probability")

    assert chance(offset, -19) > chance(0, -20) + 0.05 > 0.8
    assert chance(offset, -19, between_cells=False) < 0.78


def test_the_ring_of_training_cells_leaves_out_the_guard():
    detection = {"training_cells": 2, "guard_cells": 1, "doppler_training_cells": 1}
    offsets = set_up(radar(detection=detection)).sensing.radar.cfar.offsets
    ring = {(d, v) for d in range(-3, 4) for v in range(-2, 3) if abs(d) > 1 or abs(v) > 1}
    assert sorted(map(tuple, offsets)) == sorted(ring)
    with pytest.raises(ScenarioError, match="gaps in time"):
        set_up(radar(detection=detection, symbols=[0, 1, 2, 5, 13]))


@pytest.mark.parametrize(("model", "order"), [("swerling2_textbook", 1), ("swerling4_textbook", 2)])
def test_noncoherent_integration_of_the_textbooks_targets(model, order, rng):
    detection = {"integration": "noncoherent", "between_cells": False}
    target = {"range_m": 3 * CELL_M, "rcs_model": model}
    results = run(radar([target], trials=2048, snr_db=-18, detection=detection))
    shape = 100_000, 14
    echo = np.sqrt(120 * 10**-1.8 * rng.gamma(order, 1 / order, shape))
    power = np.mean(abs(echo + gaussian(rng, *shape)) ** 2, axis=1)
    noise = rng.gamma(32 * 14, 1 / (32 * 14), len(power))
    expected = np.mean(power > stats.f.isf(1e-4, 28, 32 * 28) * noise)
    assert 0.3 < expected < 0.8
    assert_rate(results.value("sensing", "detection_probability"), 2048, expected)


def test_without_cancellation_a_row_of_sidelobes_is_no_row_of_detections():
    target = {"range_m": [100, 250], "velocity_mps": [-100, 100]}
    results = run(radar([target], snr_db=10, detection={"method": "os", "cancellation": False}))
    assert results.value("sensing", "detection_probability") == 1
    assert results.value("sensing", "false_alarms_per_dwell") < 2.5


def test_a_target_left_out_of_a_full_list_is_no_false_alarm():
    targets = [{"range_m": 50}, {"range_m": 200, "velocity_mps": 100, "relative_power_db": 10}]
    results = run(radar(targets, snr_db=10, detection={"max_detections": 1}))
    assert results.value("sensing", "detection_probability") == 0.5
    assert results.value("sensing", "false_alarm_rate") == 0
