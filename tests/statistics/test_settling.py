"""Verdicts settle where there is nothing to see, and see what HARQ and rejection do."""

import numpy as np
import pytest

import nrisac
from nrisac.report import findings, tables
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.setup.point import set_up
from nrisac.simulation.disturbance import disturbance_tally
from nrisac.simulation.radar.exposure import exposure_tally
from nrisac.simulation.tally import Ratio, Tally
from nrisac.statistics.advice import spread_of_loss
from nrisac.statistics.metrics import link_measures
from nrisac.statistics.steepness import bler_slope
from nrisac.statistics.verdict import judge
from tests.helpers import both, gaussian, link, radar, run, verdict, warned
from tests.statistics.test_verdict import LINK, paired_tally

NARROW = {"num_prb": 8, "fft_size": 128}
HARQ = {"mcs": 16, "snr_db": 4.5, "cfo_hz": 600, "harq": {"max_transmissions": 4}}


def test_lost_throughput_decides_where_every_first_transmission_fails():
    top = {"sweep": {"sensing.power_offset_db": [0, 35]}}
    results = run(both({"num_prb": 4}, NARROW, 400, top, **HARQ))
    rows = verdict(results, "u")
    assert list(rows.verdict) == ["coexists", "interferes"] and list(rows.alone) == [1, 1]
    loss = results.criteria.query("criterion == 'throughput_loss'").iloc[1]
    assert (loss.alone, loss.joint, loss.value) == pytest.approx((1 / 2, 1 / 3, 1 / 6), abs=0.01)
    assert "throughput falls from 0.5 to 0.33" in findings.findings(results)[0].size


def test_the_boundary_follows_the_throughput():
    case = both({"num_prb": 4}, NARROW, 64, {"coexistence": {"margin": 0.1}}, **HARQ)
    found = nrisac.solve(case, "sensing.power_offset_db", (0, 45), boundary=True, workers=1)
    assert found.table.metric[0] == "throughput_loss" and 20 < found.value() < 35


def test_stopping_can_wait_for_blocks_lost_after_harq():
    fields = {"harq": {"max_transmissions": 2}, "channel": {"model": "TDL-A30"}, "num_prb": 1}
    early = link(top={"stop": {"max_trials": 10**5, "min_errors": 20}}, snr_db=8, **fields)
    assert warned(early, "set stop.min_residual_errors")
    first, waiting = (
        run(case).select("u", "residual_bler").iloc[0]
        for case in (early, early.with_values({"stop.min_residual_errors": 60}))
    )
    assert first.value * first.trials < 60 <= waiting.value * waiting.trials < 200


@pytest.mark.parametrize(
    ("fields", "threshold_db"),
    [({"mcs": 2, "num_prb": 20}, -4.1), ({"mcs": 10, "num_prb": 8}, 3.3), ({"mcs": 27}, 17.5)],
)
def test_no_code_is_steeper_than_the_normal_approximation(fields, threshold_db):
    levels_db = (threshold_db + 0.2 * np.arange(-4, 5)).tolist()
    case = link(512, top={"sweep": {"users.u.snr_db": levels_db}}, csi="perfect", **fields)
    steepest = -np.diff(run(case).select("u", "bler").value).min() / (0.02 * np.log(10))
    assert 0.3 < steepest / bler_slope(set_up(case).users[0]) < 1


@pytest.mark.parametrize(
    ("exposure", "worse", "expected"),
    [(1e-4, 4, "coexists"), (1e-2, 4, "inconclusive"), (1e-4, 30, "interferes")],
)
def test_faint_leakage_settles_unless_the_errors_refute_it(exposure, worse, expected):
    ratios = {"user0/paired/exposure": Ratio.of(np.full(400, exposure))}
    tally = paired_tally(200, worse, 1, 199 - worse) + Tally(0, ratios)
    assert judge(LINK, tally, 0.05).verdict == expected


@pytest.mark.parametrize("seed", range(3))
def test_links_on_their_slopes_that_lose_under_a_thousandth_of_a_db_coexist(seed):
    sensing = {"num_prb": 4, "snr_db": -20, "power_offset_db": 0}
    case = both(sensing, NARROW, 400, {"seed": seed}, snr_db=3.8, cfo_hz=600)
    rows = run(case).coexistence
    assert rows.sinr_loss_db.max() < 0.001 and rows.alone.between(0.1, 0.9).all()
    assert set(rows.verdict) == {"coexists"}


def test_a_few_wrong_peaks_do_not_keep_a_faint_loss_open():
    sensing = {"num_prb": 4, "snr_db": -15, "targets": [{"range_m": [80, 250], "velocity_mps": 40}]}
    user = {"direction": "uplink", "mcs": 2, "snr_db": 30, "cfo_hz": 300, "csi": "perfect"}
    results = run(both(sensing, NARROW, 3000, **user))
    assert results.value("sensing", "wrong_peak_rate") > 0
    assert verdict(results, "sensing").verdict == "coexists"


@pytest.mark.parametrize("kind", ["white", "another cell", "against the echo"])
def test_the_radars_exposure_bounds_the_errors_of_a_plain_matched_filter(kind, rng):
    dwell = set_up(radar(num_prb=2, carrier={"num_symbols": 8})).sensing.dwell
    ones, trials, amplitude = np.ones((1, 8, 24), complex), 400, 3.0
    cell = np.exp(-2j * np.pi * np.arange(24) / 24) * ones / np.sqrt(ones.size)
    echo = np.tile(amplitude * ones / np.sqrt(ones.size), (trials, 1, 1, 1))
    leakage = {
        "white": 0.2 * gaussian(rng, *echo.shape),
        "another cell": 0.5 * cell + 0 * echo,
        "against the echo": -0.03 * echo,
    }[kind]
    model = EchoModel.of(dwell, ones)
    found = exposure_tally(leakage, echo, np.zeros((trials, 1, 4)), model).ratios
    peak, pull, growth = (found[f"sensing/paired/{n}"].value for n in ("peak", "pull", "growth"))
    if kind != "white":
        expected = (0.25, 0) if kind == "another cell" else (0.09**2, 0.09)
        assert (peak, pull) == pytest.approx(expected, abs=2e-3)

    def wrong_peaks(added):
        cells = np.fft.ifft2(echo + added, norm="ortho")[:, 0, :, :2].reshape(trials, -1)
        noisy = cells + gaussian(np.random.default_rng(1), 200, *cells.shape)
        return np.mean(abs(noisy).argmax(axis=2) > 0)

    alone, joint = wrong_peaks(0), wrong_peaks(leakage)
    assert 1 < joint / alone < growth and joint - alone < pull / np.sqrt(np.pi) + 2 * peak


def test_a_radar_that_works_only_with_the_data_can_coexist():
    sensing = {"num_prb": 1, "own_data": "use", "max_range_m": 200, "targets": [{"range_m": 100}]}
    results = run(both(sensing | {"snr_db": -5}, trials=400))
    assert verdict(results, "sensing").verdict == "coexists"
    deaf = run(both(sensing | {"snr_db": -60}, trials=400))
    assert verdict(deaf, "sensing").verdict != "coexists"


@pytest.mark.parametrize(("rejection", "expected_db"), [(False, 30), (True, 10 * np.log10(4 / 3))])
def test_the_sinr_loss_is_that_behind_the_combiner(rejection, expected_db):
    # One null among four Rayleigh branches leaves three.
    sensing = {"num_prb": 8, "start_prb": 0, "snr_db": 30, "waveform": "ofdm", "estimator": "peak"}
    fields = {"direction": "uplink", "num_prb": 8, "start_prb": 0, "num_rx_antennas": 4}
    fields |= {"interference_rejection": rejection, "channel": {"model": "TDL-A30"}}
    row = verdict(run(both(sensing, NARROW | {"allow_overlap": True}, 256, **fields)), "u")
    assert row.sinr_loss_db == pytest.approx(expected_db, abs=0.5)
    assert row.joint < 0.02 if rejection else row.joint > 0.9


def test_a_plug_in_gets_the_same_two_metrics_as_the_estimator_that_it_copies(own_registry):
    @nrisac.register_estimator("strongest")
    def strongest(dwell):
        power, ranges_m, velocities_mps = dwell.map(16)
        row, column = np.unravel_index(power.argmax(), power.shape)
        return ranges_m[column], velocities_mps[row]

    top = {"sweep": {"sensing.estimator": ["refined", "strongest"]}}
    results = run(radar([{"range_m": [80, 250]}], trials=300, top=top, num_prb=4, snr_db=-17))
    for metric in ("on_peak_range_rmse_m", "wrong_peak_rate"):
        built_in, plug_in = results.select("sensing", metric)[["value", "ci_high"]].to_numpy()
        assert plug_in == pytest.approx(built_in, rel=0.15, abs=0.01) and built_in[0] > 0
    bound_m = results.select("sensing", "range_crb_m").value[0]
    assert results.select("sensing", "on_peak_range_rmse_m").value[0] == pytest.approx(bound_m, 0.2)
    assert "wrong_peak_rate" in tables.metric_table(results).plain()


def test_one_bad_drop_is_told_from_the_typical_one(rng):
    added = np.append(rng.uniform(0, 1, 399), 1e4)
    results = run(both(trials=2))
    tally = results.points[0].tally
    kept = {key: own for key, own in tally.ratios.items() if "added" not in key}
    tally = Tally(400, kept) + disturbance_tally(
        "user0", {"joint": 1 + added, "alone": 1 + 0 * added}, 1
    )
    rows = {
        row[0]: row[1:] for row in link_measures(results.points[0].setup, tally, 0.05, "u", "joint")
    }
    for name, share in (("median", 0.5), ("p90", 0.9)):
        value, low, high = rows[f"sinr_loss_{name}_db"]
        assert value == pytest.approx(10 * np.log10(1 + np.quantile(added, share)), abs=0.03)
        assert low < 10 * np.log10(1 + share) < high
    assert "in the median trial" in spread_of_loss("user0", tally, 14)


def test_wrong_peaks_that_only_the_radar_without_the_data_has_leave_no_doubt():
    sensing = {"num_prb": 4, "snr_db": -16, "own_data": "use"}
    sensing |= {"targets": [{"range_m": 100, "velocity_mps": 20}]}
    results = run(both(sensing, NARROW, 400))
    assert results.value("sensing", "wrong_peak_rate", "alone") > 0
    assert verdict(results, "sensing").verdict == "coexists"
