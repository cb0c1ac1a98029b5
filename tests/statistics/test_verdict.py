"""Verdicts on made-up trials, whose true harm is known exactly."""

import re

import numpy as np
import pytest

from nrisac.sensing.detections import Detections
from nrisac.setup.point import set_up
from nrisac.simulation.disturbance import disturbance_tally
from nrisac.simulation.radar.scores import Report, score
from nrisac.simulation.tally import Ratio, Tally, link_tally
from nrisac.statistics.advice import advise
from nrisac.statistics.intervals import rate_interval
from nrisac.statistics.stopping import StoppingRule
from nrisac.statistics.verdict import judge, links_of
from tests.helpers import both

ONE_DB = 10**0.1
(LINK,) = links_of(set_up(both()))[1:]


def echoes(delay, doppler):
    return Detections.at(np.stack([delay, doppler, 0 * delay, 0 * delay], axis=2))


def estimates_tally(truth, found, sensing):
    return score(truth, {arm: Report(estimated=own) for arm, own in found.items()}, sensing)


def paired_tally(both, worse, better, neither, added=0.1):
    trials = int(both + worse + better + neither)
    counts = {"joint": both + worse, "alone": both + better, "worse": worse, "better": better}
    ratios = {f"user0/{name}/bler": Ratio(x, trials, x, x, trials) for name, x in counts.items()}
    ratios["user0/paired/added"] = ratios["user0/paired/sinr"] = Ratio(
        *(trials * term for term in (added, 1, added**2, added, 1))
    )
    return Tally(trials, ratios)


def stopped_run(rule, more_trials):
    tally = Tally()
    for look in rule.looks:
        tally += more_trials(min(look * rule.chunk_size, rule.stop.max_trials) - tally.trials)
        if rule.ends_run(tally):
            return tally


def rule_for(case, chunk_size, stream):
    links = tuple(link for link in links_of(set_up(case)) if link.stream == stream)
    return StoppingRule(case.stop, chunk_size, links, True)


@pytest.mark.parametrize(
    ("shared", "worse", "better", "min_errors"),
    [
        (0, 0.01, 0, 1),
        (0.1, 0.01, 0, 10),
        (0.1, 0.04, 0.03, 10),
        (0.3, 0.11, 0.1, 100),
        (0.02, 0.002, 0.002, 5),
        (0.02, 0.05, 0, 5),
    ],
)
def test_stopping_early_bends_neither_verdicts_nor_intervals(
    shared, worse, better, min_errors, rng
):
    rule = rule_for(
        both(top={"stop": {"max_trials": 20_000, "min_errors": min_errors}}), 64, "user0"
    )
    chances = [shared, worse, better, 1 - shared - worse - better]
    truth, wrong, missed, missed_rate, lengths = worse - better, [], [], [], []
    for _ in range(600):
        tally = stopped_run(rule, lambda trials: paired_tally(*rng.multinomial(trials, chances)))
        alpha = rule.alpha(tally.trials)
        found = judge(LINK, tally, alpha)
        rise = found.judgements[0].harm
        # At the margin itself, either firm verdict is counted as wrong.
        right = {"inconclusive"} | (
            {"coexists"} if truth < 0.009 else {"interferes"} if truth > 0.011 else set()
        )
        wrong.append(found.verdict not in right)
        missed.append(not rise.ci_low <= truth <= rise.ci_high)
        low, high = rate_interval(tally.ratios["user0/joint/bler"], tally.trials, alpha)
        missed_rate.append(not low <= shared + worse <= high)
        lengths.append(tally.trials)
    assert max(np.mean(wrong), np.mean(missed), np.mean(missed_rate)) <= 0.05
    assert (np.median(lengths) == 20_000) == (truth == pytest.approx(0.01))


def radar_trials(sensing, rng, trials, at_limit):
    """Two targets. The harms named in `at_limit` equal their limits, and the others are absent."""
    truth = echoes(np.tile([2.0, 6.0], (trials, 1)), np.zeros((trials, 2)))
    cells = np.array([1, sensing.dwell.doppler_cell])[:, None, None]

    def failures(shape, name):
        """A rise from 0.01 to 0.02 is at the margin and at the largest ratio."""
        draws = rng.random(shape)
        return {"joint": draws < (0.02 if name in at_limit else 0.01), "alone": draws < 0.01}

    late, missed, false = (
        failures(shape, name)
        for shape, name in (((trials, 2), "errors"), ((trials, 2), "misses"), (trials, "alarms"))
    )
    alone, added = 0.1 * rng.standard_normal((2, 2, trials, 2))
    growth = ONE_DB if "accuracy" in at_limit else 1
    errors = {"joint": alone + np.sqrt(growth - 1) * added, "alone": alone}
    # Twice the wrong peaks, sized so that the whole RMSE grows as the rest does.
    wrong = {"alone": 0.8, "joint": 0.8 * np.sqrt(growth / (1 + ("errors" in at_limit)))}
    found = {}
    for arm, error in errors.items():
        error[0] = np.where(late[arm], wrong[arm], error[0])
        found[arm] = echoes(*(np.array([truth.delay, truth.doppler]) + error * cells))
    detections = {
        arm: {
            "miss_rate": (missed[arm].sum(axis=1), 2),
            "target0_miss_rate": (missed[arm][:, 0], 1),
            "target1_miss_rate": (missed[arm][:, 1], 1),
            "false_dwell_rate": (false[arm], 1),
        }
        for arm in errors
    }
    leakage = rng.exponential((ONE_DB - 1) * ("sinr" in at_limit), trials)
    return (
        Tally(trials)
        + estimates_tally(truth, found, sensing)
        + link_tally("sensing", detections, list(detections["joint"]), None)
        + disturbance_tally("sensing", {"joint": 1 + leakage, "alone": np.ones(trials)}, 1.0)
    )


@pytest.mark.parametrize(
    ("at_limit", "runs"),
    [("errors misses alarms accuracy sinr", 300), ("alarms", 100), ("sinr", 100), ("", 20)],
)
def test_a_link_at_its_limits_is_wrongly_judged_at_most_5_percent_of_the_time(at_limit, runs, rng):
    """All 23 criteria are judged, the run may stop early, and any firm verdict counts as wrong."""
    targets = [{"delay_samples": 4}, {"delay_samples": 12}]
    top = {
        "coexistence": {"max_rate_ratio": 2, "max_sinr_loss_db": 1},
        "stop": {"max_trials": 4000, "min_errors": 5},
    }
    case = both({"targets": targets, "detection": {}, "snr_db": 10}, top=top)
    rule, sensing = rule_for(case, 1024, "sensing"), set_up(case).sensing
    assert len(rule.looks) == 4 and rule.links[0].sharing == 23
    verdicts = []
    for _ in range(runs):
        tally = stopped_run(rule, lambda trials: radar_trials(sensing, rng, trials, at_limit))
        rows = {judge(link, tally, rule.alpha(tally.trials)).verdict for link in rule.links}
        verdicts.append("interferes" if "interferes" in rows else max(rows))
    if at_limit:
        assert verdicts.count("inconclusive") >= 0.95 * runs
    else:
        assert set(verdicts) == {"coexists"}


def test_wrong_peaks_in_both_arms_do_not_hide_lost_accuracy(rng):
    setup = set_up(both({"snr_db": 10}))
    errors, wrong = 0.003 * rng.standard_normal((2, 400, 1)), 5.0 * (np.arange(400)[:, None] < 20)
    found = {"joint": echoes(*(27 * errors + wrong)), "alone": echoes(*(errors + wrong))}
    tally = Tally(400) + estimates_tally(echoes(*np.zeros((2, 400, 1))), found, setup.sensing)
    tally += disturbance_tally("sensing", dict.fromkeys(found, np.ones(400)), 1.0)
    verdict = judge(links_of(setup)[0], tally, 0.05)
    assert verdict.judgements[1].harm.value < 0.1
    assert (verdict.verdict, verdict.reason) == ("interferes", "on_peak_range_rmse_loss_db")


def advice_on(tally):
    return advise(LINK, judge(LINK, tally, 0.05), tally, 0.05, 0.05)


@pytest.mark.parametrize(
    ("counts", "verdict", "settled", "advice"),
    [
        ((100, 0, 0, 900), "coexists", True, ""),
        ((100, 40, 0, 860), "interferes", True, ""),
        ((10, 0, 0, 90, 0), "inconclusive", False, "about 390 would"),
        ((1000, 0, 0, 0), "inconclusive", True, "fails even alone"),
        ((1000, 100, 0, 8900), "inconclusive", False, "stop.max_trials of about"),
    ],
)
def test_verdicts(counts, verdict, settled, advice):
    found, text = judge(LINK, paired_tally(*counts), 0.05), advice_on(paired_tally(*counts))
    assert (found.verdict, found.settled) == (verdict, settled)
    assert advice in text and "margin" not in text


@pytest.mark.parametrize("rise", [0.002, 0.005, 0.02])
def test_the_advised_trials_mostly_settle_the_verdict(rise, rng):
    chances, settled = [0.1, rise + 0.002, 0.002, 0.896 - rise], []
    for _ in range(300):
        if text := advice_on(paired_tally(*rng.multinomial(400, chances))):
            trials = int(re.search(r"about (\d+)", text)[1])
            settled.append(
                judge(LINK, paired_tally(*rng.multinomial(trials, chances)), 0.05).settled
            )
    assert len(settled) > 100 and np.mean(settled) > 0.8
