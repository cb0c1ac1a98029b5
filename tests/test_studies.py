"""The shipped scripts in their quick mode, and the shipped scenarios on a few trials."""

import runpy
import sys

import pandas as pd
import pytest

import nrisac
from tests.helpers import ROOT, run


@pytest.fixture
def script(tmp_path, monkeypatch):
    def run_script(name, table, *options):
        monkeypatch.setattr(sys, "argv", [name, "--out", str(tmp_path), "--workers", "1", *options])
        runpy.run_path(str(ROOT / f"scenarios/{name}.py"), run_name="__main__")
        assert list(tmp_path.glob("*.png")) and list(tmp_path.glob("*.pdf"))
        return pd.read_csv(tmp_path / f"{table}.csv")

    return run_script


def test_the_papers_gaps_at_full_size(script, tmp_path):
    gaps = script("reproduce_paper", "gaps")
    assert len(gaps) == 8 and gaps.difference_db.abs().max() <= 0.35
    assert len(list(tmp_path.glob("*.png"))) == 6


def test_tradeoff(script):
    table = script("study_tradeoff", "tradeoff", "--quick")
    assert table.throughput_mbps.idxmax() == 0 and table.pareto_detection[0]
    assert table.detection_probability[3] > table.detection_probability[0]


def test_waveforms(script):
    chirp, qpsk = script("study_waveforms", "waveforms", "--quick").itertuples()
    assert chirp.range_m == pytest.approx(qpsk.range_m, rel=0.1)
    assert chirp.backoff_db < qpsk.backoff_db - 2 and chirp.pslr_to_700_mps_db > -1


def test_link(script, tmp_path):
    table = script("study_link", "link", "--quick").set_index(["against", "waveform", "at"]).bler
    assert table["max_doppler_hz", "cp_ofdm", 4000] > table["max_doppler_hz", "cp_ofdm", 10]
    uncoded = pd.read_csv(tmp_path / "equalisers.csv").query("metric == 'uncoded_ber'")
    one_tap, full = (own.value for _, own in uncoded.groupby("equaliser", sort=False))
    assert full.max() < one_tap.min() / 5
    by_band, by_prb = pd.read_csv(tmp_path / "noise.csv").snr_db
    assert by_prb < by_band - 0.5


def test_sharing(script):
    table = script("study_sharing", "sharing", "--quick").query("against == 'share'")
    rates = table[table.metric == "throughput_bps"].set_index("way").value
    assert list(rates / rates["space"]) == pytest.approx([0.5, 0.5, 1, 1], rel=0.05)


def test_conformance(script):
    (row,) = script("conformance", "conformance", "--quick").itertuples()
    assert row.met and row.ci_low < row.snr_db < row.ci_high and row.required_db - row.ci_high < 4


def test_uav(script, tmp_path):
    table = script("study_uav", "uav", "--quick").dropna()
    assert set(table.stations) == {"one, RCS", "one", "two", "two, level"}
    assert (table.ci_low <= table.value).all()
    causes = pd.read_csv(tmp_path / "causes.csv").set_index("metric")["two"]
    missed = table.query("metric == 'missed_detection_rate' and stations == 'two'").value.item()
    assert causes.filter(like="missed").sum() == pytest.approx(missed)
    assert causes["resource_share_option1"] == pytest.approx(2 / 14)
    links = pd.read_csv(tmp_path / "coexistence.csv")
    assert links.query("link == 'near'").throughput_mbps.item() > 2
    assert [nrisac.load_results(own).complete for own in tmp_path.glob("trials/*")] == [True] * 4


def test_station(script, tmp_path):
    steps = script("study_station", "steps", "--quick").set_index(["step", "signal"])
    assert steps.loss_p90_db["ideal", "chirp"] < 0.1 < steps.loss_p90_db["urban clutter", "chirp"]
    guarded = pd.read_csv(tmp_path / "remedies.csv").iloc[-1]
    assert guarded.loss_p90_db < 0.01
    noise = pd.read_csv(tmp_path / "transmit_noise.csv").range_m
    chirp, noisy_chirp, prs, _, known_prs, _ = noise
    assert min(chirp, known_prs) > 2 * prs and noisy_chirp < chirp


def test_allocation(script):
    table = script("study_allocation", "allocation", "--quick")
    assert (table.near_mcs > table.far_mcs).all()
    assert table.near_prb[2] > table.near_prb[0] and table.policy[2] == "weighted"


def test_boundary(script):
    table = script("study_boundary", "boundary", "--quick")
    assert (table.leakage_db - table.analytic_db).abs().max() < 2.5
    assert set(table[table.verdict == "interferes"].case) == set(table.case)


def test_backoff(script):
    table = script("study_backoff", "backoff", "--quick").set_index(
        ["waveform", "load", "backoff_db"]
    )
    assert table.papr_db["chirp", "alone", 0] < 4 < 9 < table.papr_db["ofdm", "alone", 0]
    assert table.evm["chirp", "beside data", 9] < table.evm["chirp", "beside data", 0]


@pytest.mark.parametrize("path", sorted(ROOT.glob("scenarios/*.yaml")), ids=lambda path: path.stem)
def test_shipped_scenarios_run(path):
    case = nrisac.load_scenario(path, {"stop.max_trials": 2, "decoder": "fast"})
    results = run(case)
    assert results.complete and set(results.metrics.trials) == {2}


def test_own_waveform(script):
    table = script("own_waveform", "own_waveform", "--quick").set_index(
        ["metric", "sensing.waveform"]
    )
    assert table.value["papr_db", "quadratic"] < 5 < table.value["papr_db", "prs"]
    errors_m = table.value["on_peak_range_rmse_m"]
    assert errors_m.max() < 1.5 * errors_m.min()


def test_own_estimator(script):
    table = script("own_estimator", "own_estimator", "--quick").query("`sensing.snr_db` == 10")
    centroid, peak, refined = table.query("metric == 'on_peak_range_rmse_m'").value
    assert refined < centroid < peak / 5


def test_own_channel(script):
    two_rays, awgn, _ = script("own_channel", "own_channel", "--quick").value
    assert awgn == 0 < two_rays < 1
