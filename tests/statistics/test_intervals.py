import numpy as np
import pytest
from scipy import optimize, stats

from nrisac.simulation.tally import Ratio, Tally, histogram, link_tally
from nrisac.statistics.intervals import (
    added_power_interval,
    count_interval,
    paired_interval,
    paired_power_interval,
    percentile,
    power_interval,
    rate_interval,
    rate_ratio_interval,
)
from tests.helpers import assert_at_most_5_percent, paper, run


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


def test_the_ratio_limit_solves_the_score_test():
    counts = both, worse, better = 9, 14, 4
    high = rate_ratio_interval(*counts, 0.05)[1]

    def means(logs):
        shared, only_alone = np.exp(logs)
        return np.array([shared, high * (shared + only_alone) - shared, only_alone])

    fit = optimize.minimize(lambda x: -stats.poisson.logpmf(counts, means(x)).sum(), [1, 1]).x
    deviation = np.sqrt(means(fit) @ [(1 - high) ** 2, 1, high**2])
    score = (high * (both + better) - both - worse - 0.5) / deviation
    assert score == pytest.approx(1.96, abs=1e-3)


@pytest.mark.parametrize("means", [(0.5, 0.5, 0), (5, 5, 0), (3, 6, 1.5), (0, 40, 20), (200, 3, 3)])
def test_rate_ratios_cover(means, rng):
    truth = (means[0] + means[1]) / (means[0] + means[2])
    intervals = [rate_ratio_interval(*counts, 0.05) for counts in rng.poisson(means, (1500, 3))]
    assert_at_most_5_percent([not low <= truth <= high for low, high in intervals])


@pytest.mark.parametrize("trials", [8, 400])
def test_ratios_of_mean_squares_cover(trials, rng):
    alone, added = rng.standard_normal((2, 1500, trials))
    ratios = map(Ratio.of, (alone + 0.5 * added) ** 2, alone**2)
    intervals = [paired_power_interval(ratio, trials, 0.05) for ratio in ratios]
    assert_at_most_5_percent([not low <= 1.25 <= high for low, high in intervals])


def test_one_outlier_that_moved_is_no_evidence_of_a_loss(rng):
    alone = np.append(1e-4 * rng.standard_normal(399) ** 2, 1)
    joint = np.append(alone[:-1], 9)
    assert paired_power_interval(Ratio.of(joint, alone), 400, 0.05)[0] < 1


@pytest.mark.parametrize("trials", [8, 400])
def test_added_power_covers_under_rayleigh_fading(trials, rng):
    ratios = map(Ratio.of, rng.exponential(0.26, (1500, trials)))
    intervals = [added_power_interval(ratio, trials, 0.05) for ratio in ratios]
    assert_at_most_5_percent([not low <= 0.26 <= high for low, high in intervals])


@pytest.mark.parametrize("trials", [10, 100, 3000])
def test_percentiles_equal_numpys_and_cover(trials, rng):
    errors = 1e-3 * rng.standard_cauchy((600, trials))
    found = np.array([percentile(histogram(each), 0.9, trials, 0.05) for each in errors])
    expected = np.quantile(abs(errors), 0.9, axis=1, method="inverted_cdf")
    np.testing.assert_allclose(found[:, 0], expected, rtol=0.006)
    truth = 1e-3 * stats.cauchy.ppf(0.95)
    assert_at_most_5_percent((found[:, 1] > truth) | (found[:, 2] < truth))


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


@pytest.mark.parametrize(("spread_db", "share"), [(3, 1), (10, 1), (15, 1), (0, 0.002), (5, 0.1)])
def test_the_lower_limit_of_added_power_holds_where_few_drops_make_the_mean(rng, spread_db, share):
    shape, sigma = (4000, 32), spread_db * np.log(10) / 10
    added = rng.lognormal(-(sigma**2) / 2, sigma, shape) * (rng.random(shape) < share) / share
    lows = np.array([added_power_interval(Ratio.of(row), 32, 0.05)[0] for row in added])
    assert np.mean(lows > 1) < 0.025
    assert share < 1 or np.mean(lows > 1e-3) > 0.9
