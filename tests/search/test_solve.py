import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

import nrisac
from nrisac.campaign import workers
from nrisac.simulation.tally import Tally, link_tally
from tests.helpers import CELL_M, assert_at_most_5_percent, both, cli, link, paper, radar, run

DELAY_ERRORS = {"link": "sensing", "metric": "delay_error_rate", "target": 0.01}
BLER = {"link": "u", "metric": "bler", "target": 0.1}


def solve(case, key, between, **options):
    return nrisac.solve(case, key, between, workers=1, **options)


def rows(found):
    return found.table.set_index("arm")


def test_the_papers_drone_errs_1_percent_where_theory_says():
    case = paper(60_000, top={"sweep": {"carrier.num_symbols": [14, 28], "sensing.snr_db": [0]}})
    found = solve(case, "sensing.snr_db", (-30, 0), **DELAY_ERRORS)
    table, tried = found.table, found.evaluations.query("point == 0")
    assert (
        " ".join(table) == "point carrier.num_symbols link arm metric target value ci_low ci_high"
    )
    assert (table.ci_low < [-20.20, -22.92]).all() and (table.ci_high > [-20.20, -22.92]).all()
    assert (table.ci_high - table.ci_low).max() < 0.15
    assert tried.trials[abs(tried.tried + 20.2) < 0.5].sum() > 0.8 * tried.trials.sum()


def test_the_intervals_cover_the_papers_drone():
    case = paper(2000, top={"sweep": {"seed": list(range(60))}})
    table = solve(case, "sensing.snr_db", (-26, -14), **DELAY_ERRORS).table
    assert_at_most_5_percent((table.ci_low > -20.2) | (table.ci_high < -20.2))


@pytest.mark.parametrize(("penalty_db", "scatter_db"), [(0.02, 0.02), (0.3, 0), (2, 1)])
def test_both_arms_and_their_difference_cover(monkeypatch, penalty_db, scatter_db):
    """A block is lost below a Gaussian threshold, which the other side raises."""

    def made_up(task):
        tallies = []
        for fields in map(json.loads, task.physics):
            draws = np.random.default_rng([fields["seed"], task.chunk]).standard_normal(
                (2, task.trials)
            )
            needed = {"alone": 4 * draws[0], "joint": [4, scatter_db] @ draws + penalty_db}
            arms = {
                arm: dict.fromkeys(("bler", "ber"), (threshold > fields["users"][0]["snr_db"], 1))
                for arm, threshold in needed.items()
            }
            tallies.append(
                (Tally(task.trials) + link_tally("user0", arms, ["bler"], None)).to_json()
            )
        return tallies

    monkeypatch.setattr(workers, "run_task", made_up)
    case = both(trials=1024, top={"sweep": {"seed": list(range(1, 61))}})
    table = solve(case, "users.u.snr_db", (-10, 25), **BLER).table
    z = -special.ndtri(0.1)
    truths = {"joint": z * np.hypot(4, scatter_db) + penalty_db, "alone": 4 * z}
    truths["difference"] = truths["joint"] - truths["alone"]
    for arm, own in table.groupby("arm"):
        assert_at_most_5_percent((own.ci_low > truths[arm]) | (own.ci_high < truths[arm]))
    widths = (table.ci_high - table.ci_low).groupby(table.arm).median()
    assert widths.difference < (0.6 if penalty_db < 1 else 1.4) * widths.joint


def test_the_penalty_of_white_interference_is_its_closed_form():
    """Data on top of the radar's band is noise to it: 3 dB more of it at equal powers."""
    sensing = {"num_prb": 4, "start_prb": 0, "estimator": "peak", "targets": [{"delay_samples": 0}]}
    carrier = {"num_prb": 4, "fft_size": 128, "allow_overlap": True}
    case = both(sensing, carrier, 640, direction="uplink", start_prb=0, num_prb=4, snr_db=0, mcs=0)
    row = rows(solve(case, "sensing.snr_db", (-25, -5), **DELAY_ERRORS | {"target": 0.2})).loc[
        "difference"
    ]
    assert row.ci_low < 3.01 < row.ci_high < row.ci_low + 1.5


def test_a_detection_range_is_that_of_the_radar_equation():
    """A Swerling 1 echo crosses a CA-CFAR of n cells with (1 + a / (1 + S))^-n."""
    target = {"range_m": 2 * CELL_M, "rcs_model": "swerling1"}
    top = {"link_budget": {"transmit_power_dbm": 30}}
    case = radar(
        [target],
        trials=2000,
        snr_db=None,
        detection={"cancellation": False, "between_cells": False},
        estimator="peak",
        top=top,
    )
    question = {"link": "sensing", "metric": "detection_probability", "target": 0.5}
    row = rows(solve(case, "link_budget.transmit_power_dbm", (0, 50), **question)).loc["joint"]
    needed = (1e-4 ** (-1 / 32) - 1) / (0.5 ** (-1 / 32) - 1) - 1
    at_30_dbm = run(case.with_values({"stop.max_trials": 1})).value("sensing", "snr_db")
    assert row.ci_low < 30 + 10 * np.log10(needed / 1680) - at_30_dbm < row.ci_high


def test_a_rippling_detection_range_ends_at_the_first_dip():
    top = {"link_budget": {"transmit_power_dbm": 36}}
    case = radar(
        [{"range_m": 100}], trials=256, snr_db=None, detection={"between_cells": False}, top=top
    )
    question = {"link": "sensing", "metric": "detection_probability", "target": 0.9}
    found = solve(case, "sensing.targets.0.range_m", (100, 350), **question)
    assert "not monotonic" in found.notes[0][0]
    ranges = {"sweep": {"sensing.targets.0.range_m": np.arange(100, found.table.ci_low[0], 7)}}
    nearer = run(case.with_values(ranges)).select("sensing", "detection_probability")
    assert nearer.value.min() > 0.9 and found.table.ci_high[0] > found.value() + CELL_M / 2


def test_exact_metrics_whole_numbers_and_wide_ranges():
    bound = {"link": "sensing", "metric": "range_crb_m", "target": 1}
    row = rows(solve(radar(trials=1), "sensing.snr_db", (-30, 10), **bound)).loc["joint"]
    expected_db = 10 * np.log10(6 * (120 * CELL_M) ** 2 / ((2 * np.pi) ** 2 * 1680 * (120**2 - 1)))
    assert row.ci_low <= expected_db <= row.ci_high < row.ci_low + 0.01
    assert row.value == pytest.approx(expected_db, abs=1e-6)

    cell = {"link": "sensing", "metric": "velocity_resolution_mps", "target": 10}
    assert solve(both(trials=1, num_prb=1), "carrier.num_symbols", (14, 140), **cell).value() == 70

    alarms = {"link": "sensing", "metric": "false_dwell_rate", "target": 0.2}
    case = radar([], trials=1000, detection={"cancellation": False}, max_speed_mps=100)
    row = rows(solve(case, "sensing.detection.false_alarm_rate", (1e-9, 0.1), **alarms)).loc[
        "joint"
    ]
    assert row.ci_low < 1 - 0.8 ** (1 / 45) < row.ci_high < 2 * row.ci_low


def leaky(trials=400, **fields):
    sensing = {"num_prb": 4, "estimator": "peak", "power_offset_db": 20}
    top = {"coexistence": {"max_sinr_loss_db": 1}}
    return both(
        sensing,
        {"num_prb": 14, "fft_size": 256},
        trials,
        top,
        num_prb=2,
        mcs=0,
        cfo_hz=300,
        **fields,
    )


def test_the_largest_boost_is_where_the_leakage_costs_1_db():
    case = leaky(snr_db=20)
    found = solve(case, "sensing.power_offset_db", (0, 40), boundary=True)
    row, leakage_db = found.table.iloc[0], nrisac.predict(case).value[0]
    own = (np.pi * 0.01) ** 2 / 3
    assert (row.link, row.metric, row.target) == ("u", "sinr_loss_db", 1)
    assert row.value == pytest.approx(
        20 + 10 * np.log10(0.2589 * (0.01 + own)) - leakage_db, abs=0.1
    )
    ends = {"sweep": {"sensing.power_offset_db": [row.ci_low, row.ci_high]}}
    verdicts = run(case.with_values(ends)).coexistence.query("link == 'u'").verdict
    assert list(verdicts) == ["coexists", "interferes"]
    by_metric = solve(
        case, "sensing.power_offset_db", (0, 40), link="u", metric="sinr_loss_db", target=1
    )
    assert by_metric.value() == pytest.approx(row.value, abs=0.02)


def test_the_least_guard_is_the_first_that_coexists():
    case = leaky(snr_db=32)
    table = run(case.with_values({"sweep": {"sensing.guard_prb": list(range(7))}})).coexistence
    least = table.query("link == 'u' and verdict == 'coexists'")["sensing.guard_prb"].min()
    assert 0 < least == solve(case, "sensing.guard_prb", (0, 8), boundary=True).value()


def test_a_key_that_leaves_one_arm_alone_solves_the_other():
    found = solve(leaky(128, snr_db=0), "sensing.power_offset_db", (0, 70), **BLER)
    assert found.solved and rows(found).value.isna().to_dict() == {
        "joint": False,
        "alone": True,
        "difference": True,
    }
    assert "alone: the target 0.1 is not bracketed" in found.notes[0][0]


@pytest.mark.parametrize(
    ("case", "key", "between", "question", "words"),
    [
        (
            radar(detection={}, trials=100),
            "sensing.snr_db",
            (-60, 20),
            {"link": "sensing", "metric": "detected_range_error_p90_m", "target": 50},
            "not bracketed.*nothing to measure",
        ),
        (
            leaky(snr_db=3),
            "users.u.snr_db",
            (-30, -20),
            {"boundary": True},
            "not bracketed.*bler_alone",
        ),
        (
            leaky(64, snr_db=20),
            "sensing.power_offset_db",
            (0, 40),
            {"boundary": True},
            "no value coexists",
        ),
        (
            paper(500),
            "sensing.snr_db",
            (-40, -30),
            DELAY_ERRORS,
            r"not bracketed.* at -40 and .* at -30",
        ),
        (
            link(num_prb=2, cfo_correction="none"),
            "users.u.cfo_hz",
            (-3000, 3000),
            BLER,
            "not monotonic.*each side",
        ),
        (
            leaky(),
            "sensing.power_offset_db",
            (-10, 0),
            {"boundary": True},
            "coexists at -10 and coexists at 0",
        ),
    ],
)
def test_no_answer_is_explained(case, key, between, question, words):
    with pytest.raises(nrisac.NoSolutionError, match=words):
        solve(case, key, between, **question)


def test_a_range_that_starts_with_no_detection_still_has_its_answer():
    question = {"link": "sensing", "metric": "detected_range_rmse_m", "target": 1}
    case = radar(detection={"false_alarm_rate": 1e-5}, trials=200)
    found, bound = (
        solve(case, "sensing.snr_db", (-60, 20), **question | {"metric": metric}).table.iloc[0]
        for metric in ("detected_range_rmse_m", "range_crb_m")
    )
    assert found.ci_low < bound.value < found.ci_high < found.ci_low + 3


def test_too_few_trials_leave_the_interval_open():
    found = solve(paper(100), "sensing.snr_db", (-26, -10), **DELAY_ERRORS)
    assert found.table.ci_high[0] == np.inf and "raise stop.max_trials" in found.notes[0][0]


@pytest.mark.parametrize(
    ("key", "between", "changes", "words"),
    [
        ("sensing.snr", (0, 1), {}, "did you mean snr_db"),
        ("sensing.remove_zero_doppler", (0, 1), {}, "not a number"),
        ("seed", (0, 9), {}, "cannot be solved for"),
        ("sensing.num_prb", (1, 99), {}, "carrier ends"),
        ("sensing.snr_db", (3, 3), {}, "give a range"),
        ("sensing.snr_db", (0, np.nan), {}, "finite"),
        ("sensing.snr_db", (0, 1), {"link": "radar"}, "no link 'radar'"),
        ("sensing.snr_db", (0, 1), {"metric": "range_rmse"}, "did you mean range_rmse_m"),
        ("sensing.snr_db", (0, 1), {"target": 10}, "between 0 and 1"),
        ("sensing.snr_db", (0, 1), {"boundary": True}, "either"),
        (
            "sensing.snr_db",
            (0, 1),
            {"boundary": True, "metric": None, "target": None},
            "needs both",
        ),
    ],
)
def test_refusals(key, between, changes, words):
    with pytest.raises(nrisac.ScenarioError, match=words):
        solve(paper(), key, between, **DELAY_ERRORS | changes)


def test_a_stopped_solve_resumes_and_a_finished_one_runs_nothing(tmp_path, monkeypatch):
    tasks, original = [], workers.run_task

    def counted(task):
        tasks.append(task)
        if len(tasks) == 9:
            raise KeyboardInterrupt
        return original(task)

    def attempt():
        return solve(paper(20_000), "sensing.snr_db", (-26, -14), out=tmp_path, **DELAY_ERRORS)

    expected = solve(paper(20_000), "sensing.snr_db", (-26, -14), **DELAY_ERRORS).table
    monkeypatch.setattr(workers, "run_task", counted)
    with pytest.raises(KeyboardInterrupt):
        attempt()
    pd.testing.assert_frame_equal(attempt().table, expected)
    assert not set(tasks[:8]) & set(tasks[8:])
    count = len(tasks)
    pd.testing.assert_frame_equal(attempt().table, pd.read_csv(tmp_path / "solution.csv"))
    assert len(tasks) == count
    for action, words in (
        (lambda: run(paper(), tmp_path), "results of nrisac solve"),
        (lambda: nrisac.load_results(tmp_path), "trials of nrisac solve"),
        (
            lambda: solve(radar(), "sensing.snr_db", (-26, -14), out=tmp_path, **DELAY_ERRORS),
            "different",
        ),
    ):
        with pytest.raises(nrisac.RunError, match=words):
            action()


def test_the_command(tmp_path):
    nrisac.save_scenario(paper(4000), tmp_path / "case.yaml")
    question = ["--vary", "sensing.snr_db", "--link", "sensing", "--metric", "delay_error_rate"]
    command = ["solve", "case.yaml", *question, "--target", 0.01, "--workers", 2, "--between"]
    done = cli(*command, -26, -14, cwd=tmp_path)
    assert done.returncode == 0 and "95 % interval" in done.stdout
    written = pd.read_csv(tmp_path / "results/case-solve/solution.csv")
    pd.testing.assert_frame_equal(
        written, solve(paper(4000), "sensing.snr_db", (-26, -14), **DELAY_ERRORS).table
    )
    assert (tmp_path / "results/case-solve/solution.png").read_bytes().startswith(b"\x89PNG")
    missed = cli(*command, -40, -30, cwd=tmp_path)
    assert missed.returncode == 1 and "not bracketed" in missed.stdout and not missed.stderr
