"""What a report says in words: the outcome, the surprises, and the changes between runs."""

import re

import numpy as np
import pandas as pd
import pytest

import nrisac
from nrisac.report import changes, comparison, outcome, summary, tables, words
from nrisac.report.surprises import surprise_lines
from tests.helpers import DRONE, assert_at_most_5_percent, both, link, network, paper, radar, run


def test_a_radars_headline_counts_what_detect_lists():
    case = radar([DRONE, {"range_m": 250, "relative_power_db": -60}], detection={})
    found = nrisac.detect(case, 64).truth.detected.mean()
    assert summary.headline(results := run(case)).startswith(
        f"The radar detects {100 * found:.0f} % (41 to 59) of the 128 targets of 64 trials"
    )
    assert summary.outcome_lines(results)[0].startswith("Target 1 is detected least, in 0 %")
    assert summary.outcome_lines(results)[-1].endswith("no coexistence verdict.")


def test_an_objective_is_met_or_missed_only_by_its_whole_interval():
    results = run(network(2, trials=4, targets=[{"position_m": [110, 70, 70], "rcs_m2": 1e-9}]))
    assert summary.headline(results).startswith("The stations locate none of the 4 targets")
    met = outcome.objectives(results).set_index("metric").met
    assert (met["missed_detection_rate"], met["false_alarm_type1"]) == ("not met", "too few trials")
    assert "misses those for missed detections" in " ".join(summary.outcome_lines(results))


def test_rates_are_in_mbit_and_a_criterion_says_what_it_compares():
    results = run(both(trials=2))
    rate = f"{results.value('u', 'throughput_bps') / 1e6:.3g} Mbit/s"
    assert ["u", "throughput", rate] in [row[:3] for row in tables.metric_table(results, True).rows]
    assert ["sinr_loss_db", "SINR, dB"] in [row[1:3] for row in tables.criteria_table(results).rows]
    assert summary.headline(run(link(2))).startswith("User u gets")
    assert [words.percent(own) for own in (0.9999, 0.996, 1, 0)] == [
        "99.99 %", "99.6 %", "100 %", "0 %"
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("case", "said"),
    [
        (radar(snr_db=-22, trials=128), "lie on a wrong peak"),
        (radar([{"range_m": 100}], snr_db=10, estimator="peak"), "reports whole cells"),
        (
            radar(snr_db=10, trials=8, detection={}, clutter=[{"range_m": 200, "rcs_m2": 100}]),
            "noise alone, and this scene also has static echoes that are not removed.",
        ),
    ],
)
def test_a_surprising_number_is_explained(case, said):
    assert said in " ".join(surprise_lines(run(case)))


def test_a_radar_at_its_bound_and_its_rate_surprises_nobody():
    assert not surprise_lines(run(radar(snr_db=0, detection={"false_alarm_rate": 1e-3})))


def test_a_comparison_says_what_a_guard_saves_and_costs():
    case = both({"power_offset_db": 30, "snr_db": -40}, trials=32, cfo_hz=900, snr_db=25)
    runs = {"none": run(case), "guard": run(case.with_values({"sensing.guard_prb": 2}))}
    loss, rate = (
        [own.coexistence.query("link == 'u'").sinr_loss_db.item() for own in runs.values()],
        [own.value("u", "throughput_bps") for own in runs.values()],
    )
    first, second, _ = comparison.change_lines(runs)["guard against none"]
    saved_db = float(re.match(r"It saves u (\S+) dB of SINR \(", first)[1])
    cost = float(re.match(r"It costs (\S+) % of u's throughput \(", second)[1]) / 100
    assert [saved_db, cost] == pytest.approx([loss[0] - loss[1], 1 - rate[1] / rate[0]], rel=0.025)


def test_only_common_points_are_compared():
    sweeps = {"a": [-26, -22], "b": [-22.0, -18], "c": [-10]}
    runs = {name: run(paper(8, top={"sweep": {"sensing.snr_db": s}})) for name, s in sweeps.items()}
    assert set(comparison.measured_changes(runs)[0]["sensing.snr_db"]) == {-22}
    same, apart = comparison.change_lines(runs).values()
    assert "No difference" in same[0] and "common point" in apart[0]


def test_the_interval_of_a_change_covers_the_truth(rng):
    means = np.array([[5.0], [4.0]]) * np.exp(0.05 * rng.standard_normal((2, 2000)))
    rows = pd.DataFrame({"run": np.repeat(["a", "b"], 2000), "value": means.ravel()}).assign(
        key=np.tile(np.arange(2000), 2),
        link="u",
        metric="throughput_bps",
        ci_low=lambda own: own.value * np.exp(-0.1),
        ci_high=lambda own: own.value * np.exp(0.1),
    )
    found = changes.changes(rows, ["key"])
    misses = ((found.ci_low > -0.2) | (found.ci_high < -0.2)).to_numpy()
    assert_at_most_5_percent(misses)
    assert misses.mean() > 0.03


def test_harq_is_in_the_headline_and_in_a_comparison():
    runs = {n: run(link(24, snr_db=2, harq={"max_transmissions": n})) for n in (1, 3)}
    assert "100 % of its blocks at first, and 0 % after HARQ" in summary.headline(runs[3])
    (lines,) = comparison.change_lines({str(n): own for n, own in runs.items()}).values()
    assert any("lowers u's block error rate after HARQ by 1 " in line for line in lines)
    assert "mean_transmissions" in set(comparison.measured_changes(runs)[0].metric)


def test_a_few_lucky_peaks_give_no_accuracy():
    results = run(radar(top={"sweep": {"sensing.snr_db": [-30, 0]}}))
    best = results.select("sensing", "on_peak_range_rmse_m").value[1]
    assert f"RMSE is {best:.2g} m in range" in summary.outcome_lines(results)[0]
    assert "(at 1 of the points)" in summary.outcome_lines(results)[0]
