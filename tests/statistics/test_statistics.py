import numpy as np
import pytest
from scipy import optimize, stats

from nrisac.scenario.schema import Stop
from nrisac.simulation.tally import Ratio, Tally, link_tally
from nrisac.statistics.intervals import (
    count_interval,
    paired_interval,
    power_interval,
    rate_interval,
)
from nrisac.statistics.stopping import StoppingRule
from nrisac.statistics.verdict import Link, judge
from tests.helpers import paper, run

LINK = Link("u", "u", "bler")


def assert_at_most_5_percent(misses):
    """Fails if the misses show, at the 0.1 % level, a rate above 5 %."""
    assert sum(misses) <= stats.binom.isf(1e-3, len(misses), 0.05)


@pytest.mark.parametrize("errors", [0, 1, 17, 200])
def test_one_event_a_trial_gives_clopper_pearson(errors):
    expected = stats.binomtest(errors, 200).proportion_ci()
    assert rate_interval(Ratio.of(np.arange(200) < errors), 200, 0.05) == pytest.approx(
        tuple(expected)
    )


@pytest.mark.parametrize("rate", [0.002, 0.02, 0.3])
@pytest.mark.parametrize("concentration", [0.01, 1, 100])
def test_rates_cover_when_a_trials_blocks_fail_together(rate, concentration, rng):
    lost = rng.binomial(20, rng.beta(rate * concentration, (1 - rate) * concentration, (1500, 300)))
    intervals = [rate_interval(Ratio.of(trials, 20), 300, 0.05) for trials in lost]
    assert_at_most_5_percent([not low <= rate <= high for low, high in intervals])


def test_counts_cover_when_alarms_come_in_clumps(rng):
    alarms = 3 * rng.poisson(0.05, (1500, 300))
    intervals = [count_interval(Ratio.of(trials, 100), 0.05) for trials in alarms]
    assert_at_most_5_percent([not low <= 0.0015 <= high for low, high in intervals])


@pytest.mark.parametrize("trials", [1, 5, 30, 1000])
def test_mean_squares_cover(trials, rng):
    intervals = [
        power_interval(Ratio.of(errors**2), 0.05) for errors in rng.standard_normal((1500, trials))
    ]
    assert_at_most_5_percent([not low <= 1 <= high for low, high in intervals])


@pytest.mark.parametrize("outliers", [3, 7, 50])
def test_mean_squares_cover_when_a_few_wrong_peaks_make_them_up(outliers, rng):
    stray = rng.random((1500, 1000)) < outliers / 1000
    errors = np.where(
        stray, rng.uniform(-2, 6, stray.shape), 0.1 * rng.standard_normal(stray.shape)
    )
    truth = outliers / 1000 * (6**3 + 2**3) / 24 + (1 - outliers / 1000) * 0.01
    seen = [trials for trials in errors if abs(trials).max() > 0.5]
    intervals = [power_interval(Ratio.of(trials**2), 0.05, outlier=8**2) for trials in seen]
    assert_at_most_5_percent([not low <= truth <= high for low, high in intervals])


def test_the_paired_limit_solves_the_score_test():
    worse, better, trials = 12, 4, 300
    high = paired_interval(worse, better, trials, 0.05)[1]

    def unlikeliness(q):
        return -(
            worse * np.log(q + high)
            + better * np.log(q)
            + (trials - worse - better) * np.log(1 - 2 * q - high)
        )

    q = optimize.minimize_scalar(unlikeliness, bounds=(1e-9, 0.4), options={"xatol": 1e-12}).x
    assert (trials * high - worse + better) / np.sqrt(
        trials * (2 * q + high * (1 - high))
    ) == pytest.approx(1.96, abs=1e-3)
    assert paired_interval(0, 0, 1000, 0.05) == pytest.approx((-0.003827, 0.003827), abs=1e-6)
    assert paired_interval(5, 0, 5, 0.05)[1] == 1


@pytest.mark.parametrize("trials", [1, 10, 50, 400, 3000])
def test_a_fixed_run_at_the_margin_is_wrong_at_most_5_percent_of_the_time(trials):
    worse = np.arange(min(trials, 100) + 1)
    low, high = np.transpose([paired_interval(count, 0, trials, 0.05) for count in worse])
    assert stats.binom.pmf(worse, trials, 0.01)[(low > 0.01) | (high <= 0.01)].sum() <= 0.05


def paired_tally(both, worse, better, neither):
    trials = int(both + worse + better + neither)
    counts = {
        "joint/bler": both + worse,
        "alone/bler": both + better,
        "worse/bler": worse,
        "better/bler": better,
    }
    return Tally(
        trials, {f"u/{name}": Ratio(x, trials, x, x, trials) for name, x in counts.items()}
    )


def stopped_run(rule, chances, rng):
    counts, trials = np.zeros(4), 0
    for look in rule.looks:
        more = min(look * rule.chunk_size, rule.stop.max_trials) - trials
        counts, trials = counts + rng.multinomial(more, chances), trials + more
        if rule.ends_run(tally := paired_tally(*counts)):
            return tally


@pytest.mark.parametrize(
    ("both", "worse", "better", "min_errors"),
    [
        (0, 0.01, 0, 1),
        (0.1, 0.01, 0, 10),
        (0.1, 0.04, 0.03, 10),
        (0.3, 0.11, 0.1, 100),
        (0.02, 0.002, 0.002, 5),
        (0.02, 0.05, 0, 5),
    ],
)
def test_stopping_early_bends_neither_verdicts_nor_intervals(both, worse, better, min_errors, rng):
    rule = StoppingRule(Stop(max_trials=20_000, min_errors=min_errors), 64, (LINK,), 0.01)
    truth, wrong, missed, missed_rate, lengths = worse - better, [], [], [], []
    for _ in range(1000):
        tally = stopped_run(rule, [both, worse, better, 1 - both - worse - better], rng)
        alpha = rule.alpha(tally.trials)
        found = judge(LINK, tally, 0.01, alpha)
        # At the margin itself, either firm verdict is counted as wrong.
        right = {"inconclusive"} | (
            {"coexists"} if truth < 0.009 else {"interferes"} if truth > 0.011 else set()
        )
        wrong.append(found.verdict not in right)
        missed.append(not found.ci_low <= truth <= found.ci_high)
        low, high = rate_interval(tally.ratios["u/joint/bler"], tally.trials, alpha)
        missed_rate.append(not low <= both + worse <= high)
        lengths.append(tally.trials)
    assert max(np.mean(wrong), np.mean(missed), np.mean(missed_rate)) <= 0.05
    assert (np.median(lengths) == 20_000) == (truth == pytest.approx(0.01))


@pytest.mark.parametrize(
    ("counts", "verdict", "settled", "advice"),
    [
        ((100, 0, 0, 900), "coexists", True, ""),
        ((100, 40, 0, 860), "interferes", True, ""),
        ((10, 0, 0, 90), "inconclusive", False, "about 390"),
        ((1000, 0, 0, 0), "inconclusive", True, "fails even alone"),
        ((1000, 100, 0, 8900), "inconclusive", False, "at the margin"),
    ],
)
def test_verdicts(counts, verdict, settled, advice):
    found = judge(LINK, paired_tally(*counts), 0.01, 0.05)
    assert (found.verdict, found.settled) == (verdict, settled) and advice in found.advice


def test_trials_are_paired_block_by_block_count():
    arms = {
        "joint": {"bler": (np.array([4, 0, 1]), 4)},
        "alone": {"bler": (np.array([2, 1, 1]), 4)},
    }
    tally = Tally(3) + link_tally("u", arms, ["bler"], None)
    assert (tally.ratios["u/worse/bler"].x, tally.ratios["u/better/bler"].x) == (0.5, 0.25)
    assert Tally.from_json((tally + tally).to_json()).ratios["u/joint/bler"] == (10, 24, 34, 40, 96)


def test_each_point_stops_on_its_own_errors():
    top = {
        "stop": {"max_trials": 30_000, "min_errors": 60},
        "sweep": {"sensing.snr_db": [-26, -19.7, -5]},
    }
    rows = run(paper(top=top)).select("sensing", "delay_error_rate")
    assert 4096 == rows.trials[0] < rows.trials[1] < rows.trials[2] == 30_000
    assert (rows.value * rows.trials)[:2].min() >= 60
    assert rows.value[2] == 0 < rows.ci_high[2] < 2e-4
