"""Confidence intervals with the trial as the independent unit. `alpha` is two-sided."""

import math
from collections import Counter

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit
from scipy.stats import binom

from nrisac.simulation.tally import BINS_PER_DECADE, SMALLEST_BINNED, Ratio

Interval = tuple[float, float]
PERCENTILE = 0.9
QUANTILES = {"median": 0.5, "p90": PERCENTILE}
_FEW_TRIALS = 20


def rate_interval(
    ratio: Ratio, trials: int, alpha: float, most_events: float | None = None
) -> Interval:
    """Clopper-Pearson on the effective number of independent events (Korn and Graubard).

    With one event a trial it is exact. With several (slots, bits, targets) their measured
    correlation sets the number, between the trials and the events; with no errors, the trials.
    Where each trial gives a share, `most_events` counts what the shares are of.
    """
    rate = ratio.value
    count = float(trials)
    if 0 < rate < 1:
        independent = rate * (1 - rate) / ratio.variance if ratio.variance else math.inf
        # Few errors say little about their correlation, so the number leans toward the trials.
        events = min(max(independent, trials), most_events or ratio.c)
        seen = events * min(rate, 1 - rate)
        count = trials * (events / trials) ** (seen / (seen + 1))
    errors = rate * count
    low = betaincinv(errors, count - errors + 1, alpha / 2) if rate > 0 else 0.0
    high = betaincinv(errors + 1, count - errors, 1 - alpha / 2) if rate < 1 else 1.0
    return float(low), float(high)


def count_interval(ratio: Ratio, alpha: float) -> Interval:
    """Exact Poisson limits for a count per unit, widened by the measured over-dispersion."""
    if not ratio.c:
        return math.nan, math.nan
    clump = max(1.0, ratio.variance * ratio.c**2 / ratio.x) if ratio.x else 1.0
    events = ratio.x / clump
    low = gammaincinv(events, alpha / 2) if events else 0.0
    return float(low * clump / ratio.c), float(
        gammaincinv(events + 1, 1 - alpha / 2) * clump / ratio.c
    )


def power_interval(ratio: Ratio, alpha: float, outlier: float = 0.0) -> Interval:
    """Gamma limits for a mean square or a power ratio, matched to its measured variance.

    Where a few outliers make up the mean, their sizes say little about the next one. The upper
    limit then allows for one more of the size `outlier`, after Fay and Feuer.
    """
    if not ratio.c:
        return math.nan, math.nan
    if outlier:
        unit = ratio.cc / ratio.c
        worse = ratio.plus(Ratio(outlier, unit, outlier**2, outlier * unit, unit**2))
        low, high = power_interval(ratio, alpha)
        return low, max(high, power_interval(worse, alpha)[1])
    contributing = ratio.c**2 / ratio.cc
    shape = ratio.value**2 / ratio.variance if ratio.variance else math.inf
    if contributing < _FEW_TRIALS:
        # Too few to measure a variance; trust them no more than squared Gaussian errors.
        shape = min(shape, contributing / 2)
    if shape > 1e14:
        return ratio.value, ratio.value
    low, high = gammaincinv(shape, alpha / 2), gammaincinv(shape + 1, 1 - alpha / 2)
    upper = max(high / shape, shape / low if shape > 4 or contributing < _FEW_TRIALS else 0)
    return float(ratio.value * low / shape), float(ratio.value * upper)


def paired_interval(worse: float, better: float, trials: float, alpha: float) -> Interval:
    """Tango's score interval for a difference of paired rates, (worse - better) / trials.

    `worse` counts trials that failed only in the joint arm, `better` only alone. A trial of
    several blocks enters with the fraction that changed, which errs on the wide side. The limit
    toward zero has a continuity correction, because small counts are skewed that way.
    """
    if not trials:
        return -1.0, 1.0
    z = -ndtri(alpha / 2)

    def upper_limit(more: float, less: float) -> float:
        excess = more - less + min(0.5, max(less - more, 0))

        def score(delta: float) -> float:
            b = (2 * trials - more + less) * delta - more - less
            root = math.sqrt(max(b * b + 8 * trials * less * delta * (1 - delta), 0))
            variance = trials * ((root - b) / (2 * trials) + delta * (1 - delta))
            return trials * delta - excess - z * math.sqrt(max(variance, 0))

        start = excess / trials + 1e-14
        return 1.0 if start >= 1 or score(1) <= 0 else float(brentq(score, start, 1, xtol=1e-15))

    return -upper_limit(better, worse), upper_limit(worse, better)


def rate_ratio_interval(both: float, worse: float, better: float, alpha: float) -> Interval:
    """Nam and Blackwelder's score interval for (both + worse) / (both + better).

    The counts are of trials that failed in both arms, only in the joint arm and only alone.
    """
    z = -ndtri(alpha / 2)

    def upper_limit(more: float, less: float) -> float:
        if not both + less:
            return math.inf
        failed = both + more + less

        def score(log_ratio: float) -> float:
            ratio = math.exp(log_ratio)
            b = (both + less) * ratio**2 - failed - less
            root = math.sqrt(max(b * b - 4 * (1 - ratio**2) * less * failed, 0))
            variance = max((root - b) / 2 + failed * (ratio - 1), 0)
            return ratio * (both + less) - (both + more + 0.5) - z * math.sqrt(variance)

        start = math.log((both + more + 0.25) / (both + less))
        return math.inf if score(30) <= 0 else math.exp(brentq(score, start, 30))

    return 1 / upper_limit(better, worse), upper_limit(worse, better)


def paired_power_interval(
    ratio: Ratio, trials: float, alpha: float, tips: bool = False
) -> Interval:
    """For a ratio of two arms' sums of squares.

    The lower limit is Fieller's, which a few large errors can never lift above zero. Fieller's
    upper limit is infinite whenever both arms share an outlier, so that one is the delta
    method's for the inverse ratio, with only as many degrees of freedom as trials contribute.
    With `tips`, the arms may differ by rare trials that the run has not seen. As in a score
    interval, the variance then includes that of the change which each limit stands for.
    """
    if trials < 2:
        return 0.0, math.inf
    x, c, xx, xc, cc = ratio
    t_squared = float(stdtrit(trials - 1, alpha / 2)) ** 2
    k = t_squared * trials / (trials - 1 + t_squared)
    a, b, at_zero = c * c - k * cc, x * c - k * xc, x * x - k * xx
    root = b + math.sqrt(max(b * b - a * at_zero, 0))
    low = min(at_zero / root, ratio.value) if at_zero > 0 and root > 0 else 0.0
    spread = math.sqrt(ratio.variance * trials / (trials - 1)) / ratio.value
    shrink = 1 + float(stdtrit(min(trials - 1, max(c * c / cc, 2)), alpha / 2)) * spread
    high = ratio.value / shrink if shrink > 0 else math.inf
    if not tips:
        return low, high
    step = float(ndtri(alpha / 2)) ** 2 * cc / c**2 / 2
    down, up = (step + math.hypot(step, ratio.value - limit) for limit in (low, high))
    return max(ratio.value - down, 0.0), ratio.value + up


def separate_power_limit(ratio: Ratio, trials: float, alpha: float) -> float:
    """An upper limit on the same ratio, from each arm's own interval."""
    above, below = (
        power_interval(Ratio(x, trials, xx, x, trials), alpha / 2)
        for x, xx in ((ratio.x, ratio.xx), (ratio.c, ratio.cc))
    )
    return above[1] / below[0] if below[0] else math.inf


def added_power_interval(ratio: Ratio, trials: int, alpha: float, gamma: bool = True) -> Interval:
    """For added power over that already there. Fading skews it, so the upper limit is wider.

    With `gamma`, the lower limit is that of a gamma distribution of the same spread (Fay and
    Feuer, 1997). It stays above zero where a few bad drops make most of the mean.
    """
    if trials < 2 or not ratio.c or ratio.c**2 == ratio.cc:
        return 0.0, math.inf
    reach = float(stdtrit(trials - 1, 1 - alpha / 2)) * math.sqrt(
        ratio.variance * trials / (trials - 1)
    )
    skew = reach**2 / max(ratio.value, reach) if reach else 0.0
    low = max(ratio.value - reach, 0.0)
    if gamma and ratio.value > 0 and reach > 1e-6 * ratio.value:
        shape = (float(ndtri(alpha / 2)) * ratio.value / reach) ** 2
        low = ratio.value * float(gammaincinv(shape, alpha / 2)) / shape
    return low, max(ratio.value + reach + skew, 0.0)


def percentile(
    counts: Counter[int], share: float, trials: int, alpha: float
) -> tuple[float, float, float]:
    """The size that `share` of a histogram's values stay below, and its order-statistic limits.

    Several values of one trial count as one. The limits are rounded outward to whole bins.
    """
    if not counts:
        return math.nan, math.nan, math.nan
    bins = np.array(sorted(counts))
    below = np.cumsum([counts[index] for index in bins.tolist()])

    def size(part: float, within_bin: float) -> float:
        index = bins[np.searchsorted(below, part * below[-1] - 1e-9)]
        return (
            SMALLEST_BINNED * 10 ** ((index - 1 + within_bin) / BINS_PER_DECADE) if index else 0.0
        )

    count = min(trials, int(below[-1]))
    first, last = binom.interval(1 - alpha, count, share)
    return (
        float(size(share, 0.5)),
        float(size(first / count, 0)) if first else 0.0,
        float(size((last + 1) / count, 1)) if last < count else math.inf,
    )
