import numpy as np
import pytest

import nrisac
from nrisac.sensing.maps.paper import delay_profiles, paper_map
from nrisac.setup.point import set_up
from nrisac.waveform.dft_p_fdma import best_chirp_rate, unambiguous_doppler
from tests.helpers import CELL_M, assert_rate, gaussian, paper, radar, run

THEORY = {14: [0.518, 0.282, 0.0813, 0.0073], 28: [0.217, 0.0429, 0.00185, 0.00001]}
ANYWHERE = {"range_m": [20, 330], "velocity_mps": [-250, 250]}


@pytest.mark.parametrize("symbols", THEORY)
def test_the_drone_follows_the_theory_table(symbols):
    case = paper(40_000).with_values(
        {"carrier.num_symbols": symbols, "sweep": {"sensing.snr_db": [-26, -24, -22, -20]}}
    )
    results, theory = run(case), nrisac.predict(case)
    np.testing.assert_allclose(
        theory[theory.metric == "delay_error_rate"].value, THEORY[symbols], rtol=0.01, atol=5e-6
    )
    for measured, expected in zip(
        results.select("sensing", "delay_error_rate").value, THEORY[symbols], strict=True
    ):
        assert_rate(measured, 40_000, expected)
    rmse = results.select("sensing", "doppler_rmse")[:3]
    assert np.all(
        abs(rmse.value - theory[theory.metric == "doppler_rmse"].value.to_numpy()[:3])
        < rmse.ci_high - rmse.ci_low
    )


def test_the_map_is_the_papers_w_in_delay_order(rng):
    dwell, chirp = set_up(paper()).sensing.dwell, nrisac.DftPFdma(120, 11)
    received = gaussian(rng, 1, 14, 120)
    w = np.fft.fft(chirp.postprocess(received[0]), axis=0, norm="ortho")
    ours = paper_map(delay_profiles(received * chirp.pilot.conj(), dwell), dwell)
    np.testing.assert_allclose(
        abs(ours[0]), abs(w[np.arange(-7, 7)][:, -11 * np.arange(9) % 120]), atol=1e-5
    )


@pytest.mark.parametrize(
    ("carrier", "sensing"),
    [
        ({}, {"snr_db": -13}),
        ({"fft_size": 1024, "num_prb": 51}, {"snr_db": 30, "start_prb": 33}),
        (
            {"subcarrier_spacing_hz": 120e3, "frequency_hz": 28e9, "num_symbols": 70},
            {
                "snr_db": 20,
                "symbol_step": 2,
                "max_speed_mps": 280,
                "targets": [ANYWHERE | {"range_m": [5, 80]}],
            },
        ),
        ({"num_symbols": 42}, {"snr_db": 0, "symbols": [0, 1, 4, 9, 11], "slots": [0, 2]}),
    ],
)
def test_refined_is_within_1_db_of_the_bound(carrier, sensing):
    results = run(radar(**{"targets": [ANYWHERE]} | sensing, carrier=carrier, trials=1024))
    for rmse, bound in [("range_rmse_m", "range_crb_m"), ("velocity_rmse_mps", "velocity_crb_mps")]:
        assert (
            abs(20 * np.log10(results.value("sensing", rmse) / results.value("sensing", bound))) < 1
        )


def test_bounds_are_the_closed_forms():
    results = run(paper(1, snr_db=-13, power_offset_db=3))
    total, period = 120 * 14 * 0.1, 128 / 120 / 30e3
    delay_s = np.sqrt(6 / ((2 * np.pi * 30e3) ** 2 * total * (120**2 - 1)))
    doppler_hz = np.sqrt(6 / ((2 * np.pi * period) ** 2 * total * (14**2 - 1)))
    assert results.value("sensing", "range_crb_m") == pytest.approx(delay_s * 299792458 / 2)
    assert results.value("sensing", "doppler_crb") == pytest.approx(doppler_hz / 30e3)


@pytest.mark.parametrize("doppler", [0.87, -0.94, 0.53, 1.47, [-5, 5]])
@pytest.mark.parametrize(("estimator", "tolerance"), [("refined", 0.003), ("peak", 0.035)])
def test_doppler_beyond_half_a_spacing(doppler, estimator, tolerance):
    target = {"delay_samples": 4, "normalized_doppler": doppler}
    results = run(paper(128, targets=[target], estimator=estimator, max_speed_mps=3212, snr_db=-8))
    assert results.value("sensing", "delay_error_rate") == 0
    assert results.value("sensing", "doppler_rmse") < tolerance


def test_the_stated_limit_is_where_ambiguity_begins():
    assert unambiguous_doppler(120, 11, 8) == 5
    # Eleven spacings move a peak by one delay cell, so these two echoes look alike in a symbol.
    first, second = (
        nrisac.capture(
            paper(targets=[{"delay_samples": d, "normalized_doppler": nu}]).with_values(
                {"carrier.frequency_hz": 1e12}
            ),
            noise=False,
        ).post_processed[0]
        for d, nu in [(3, -5), (4, 6)]
    )
    np.testing.assert_allclose(abs(first), abs(second), atol=1e-4)


@pytest.mark.parametrize(("width", "gate"), [(120, 8), (120, 3), (240, 16), (612, 43)])
def test_auto_picks_the_rate_that_separates_most_doppler_shifts(width, gate):
    def distinct_shifts(rate):
        seen = set()
        for shift in range(width + 1):
            indices = {(shift - delay * rate) % width for delay in range(gate + 1)}
            if seen & indices:
                return shift
            seen |= indices

    assert distinct_shifts(best_chirp_rate(width, gate)) == max(
        map(distinct_shifts, nrisac.valid_chirp_rates(width))
    )


@pytest.mark.parametrize("estimator", ["peak", "refined"])
def test_several_targets(estimator):
    targets = [
        {"range_m": 2 * CELL_M, "velocity_mps": 43},
        {"range_m": 5 * CELL_M, "velocity_mps": -86},
        {"range_m": 5 * CELL_M, "velocity_mps": 129, "rcs_m2": 3},
    ]
    results = run(radar(targets, snr_db=10, estimator=estimator))
    assert results.value("sensing", "delay_error_rate") == 0
    assert results.value("sensing", "velocity_rmse_mps") < 1


def test_an_echo_beyond_the_cp_is_found_only_with_a_wider_gate():
    case = radar([{"range_m": 600, "velocity_mps": 30}], snr_db=-5)
    assert run(case).value("sensing", "delay_error_rate") == 1
    assert (
        run(case.with_values({"sensing.max_range_m": 800})).value("sensing", "delay_error_rate")
        == 0
    )


def test_the_classic_receiver_equals_the_matched_at_rest_and_has_a_floor_at_speed():
    sweep = {"sensing.targets.0.velocity_mps": [0, 200], "sensing.receiver": ["matched", "classic"]}
    results = run(
        radar(
            [{"range_m": [50, 300]}], trials=512, snr_db=20, waveform="ofdm", top={"sweep": sweep}
        )
    )
    excess_db = 20 * np.log10(
        results.select("sensing", "range_rmse_m").value
        / results.select("sensing", "range_crb_m").value
    )
    np.testing.assert_allclose(excess_db[:3], 0, atol=1)
    # Two subcarriers leak into each other with related phases, which costs up to twice as much
    # as white noise of the same power.
    kept = np.sinc(200 / 642.4) ** 2
    assert 0 < excess_db[3] - 10 * np.log10((1 + 100 * (1 - kept)) / kept) < 3
