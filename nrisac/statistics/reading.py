"""Reads one arm of one link out of a tally, as values with their intervals."""

import math

from scipy.special import stdtrit

from nrisac.simulation.tally import Ratio, Tally
from nrisac.statistics.intervals import count_interval, power_interval, rate_interval

# metric, value, ci_low, ci_high
Measure = tuple[str, float, float, float]


def exact(metric: str, value: float) -> Measure:
    return metric, value, value, value


class Reader:
    def __init__(self, tally: Tally, link: str, arm: str, alpha: float) -> None:
        prefix = f"{link}/{arm}/"
        self.ratios: dict[str, Ratio] = {
            key.removeprefix(prefix): ratio
            for key, ratio in tally.ratios.items()
            if key.startswith(prefix)
        }
        self.histograms = {
            key.removeprefix(prefix): counts
            for key, counts in tally.histograms.items()
            if key.startswith(prefix)
        }
        self.trials, self.alpha, self.arm = tally.trials, alpha, arm
        if "has_block" in self.ratios:
            self.trials = round(self.ratios["has_block"].x)

    def rate(self, name: str) -> Measure:
        ratio = self.ratios[name]
        return name, ratio.value, *rate_interval(ratio, self.trials, self.alpha)

    def count(self, name: str) -> Measure:
        return name, self.ratios[name].value, *count_interval(self.ratios[name], self.alpha)

    def power(self, name: str) -> tuple[float, float, float]:
        return self.ratios[name].value, *power_interval(self.ratios[name], self.alpha)

    def mean(self, name: str) -> tuple[float, float, float]:
        """With Student's interval, for a positive value that has no rare, large outliers."""
        ratio, free = self.ratios[name], self.trials - 1
        if not ratio.c:
            return math.nan, math.nan, math.nan
        if free < 1:
            return ratio.value, 0.0, math.inf
        half = -float(stdtrit(free, self.alpha / 2)) * math.sqrt(
            ratio.variance * self.trials / free
        )
        return ratio.value, max(ratio.value - half, 0.0), ratio.value + half

    def rms(
        self, metric: str, name: str, unit: float = 1, outlier: float = 0, unseen: float = math.inf
    ) -> Measure:
        """The upper limit allows for one more error of the size `outlier`.

        It allows for no more than the mean square `unseen`, if that bounds what the run missed.
        """
        value, low, high = self.power(name)
        if outlier:
            high = min(power_interval(self.ratios[name], self.alpha, outlier**2)[1], high + unseen)
        return metric, unit * math.sqrt(value), unit * math.sqrt(low), unit * math.sqrt(high)
