"""What `solve` looks for, read from a tally: a metric at a target, or the turn of the verdict."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import logit

from nrisac.arrays import to_db
from nrisac.errors import refuse
from nrisac.scenario.schema import Stop
from nrisac.scenario.values import nearest
from nrisac.search.crossing import Estimate
from nrisac.setup.point import Setup
from nrisac.simulation.tally import Tally
from nrisac.statistics.criteria import COEXISTS, INTERFERES, NOT_JUDGED
from nrisac.statistics.intervals import power_interval
from nrisac.statistics.metrics import link_arms, link_measures
from nrisac.statistics.stopping import ALPHA
from nrisac.statistics.verdict import Judgement, Link, Verdict, judge, links_of

# A short run rules a value out only at this level, so that steering adds little to the 5 %.
_SURE_ALPHA = 0.002
_RATES = ("bler", "ber", "_rate", "_probability", "_fraction")
_MORE_IS_BETTER = (
    "_probability",
    "_fraction",
    "throughput_bps",
    "tb_size_bits",
    "snr_db",
    "_gain_db",
    "mean_votes",
)
_PAIRED = ("_rise", "_ratio", "_loss", "_loss_db", "leakage_db", "_median_db", "_p90_db")

# value, ci_low, ci_high
Sizes = tuple[float, float, float]
_UNKNOWN = math.inf, -math.inf, math.inf


class Goal(Protocol):
    def arms(self, setup: Setup) -> tuple[str, ...]:
        """The arms to solve. Raises a ScenarioError if the point cannot answer."""

    def sizes(self, setup: Setup, tally: Tally, arm: str, alpha: float = ALPHA) -> Sizes:
        """What is measured, with its interval."""

    def estimate(self, setup: Setup, tally: Tally, arm: str, final: bool) -> Estimate: ...

    def describe(self, setup: Setup, tally: Tally, arm: str) -> str:
        """The outcome at one value, in words."""

    def label(self, setup: Setup, tally: Tally) -> tuple[str, str, float]:
        """Link, metric and target, given the run just past the crossing."""

    def enough_trials(self, stop: Stop) -> float:
        """The trials that give the errors that `stop` asks for at the crossing."""


def _require_link(setup: Setup, link: str) -> None:
    if link not in (names := link_arms(setup)):
        raise refuse("link", f"there is no link {link!r}; {nearest(link, names)}")


def _estimate(sizes: Callable[[float], Sizes], final: bool) -> Estimate:
    value, low, high = sizes(ALPHA)
    return Estimate(value, low, high, *sizes(_SURE_ALPHA)[1:], final, (low, high) != _UNKNOWN[1:])


@dataclass(frozen=True)
class MetricGoal:
    """A metric of results.csv, a criterion of criteria.csv, or `leakage_db`."""

    link: str
    metric: str
    target: float

    def __post_init__(self) -> None:
        if not math.isfinite(self.target) or (self.is_rate and not 0 < self.target < 1):
            mend = "a rate between 0 and 1, such as 0.1" if self.is_rate else "a finite number"
            raise refuse("target", f"{self.target:g} cannot be reached; give {mend}")

    @property
    def is_rate(self) -> bool:
        return self.metric.endswith(_RATES)

    def arms(self, setup: Setup) -> tuple[str, ...]:
        _require_link(setup, self.link)
        return ("joint",) if self.metric.endswith(_PAIRED) else link_arms(setup)[self.link]

    def sizes(self, setup: Setup, tally: Tally, arm: str, alpha: float = ALPHA) -> Sizes:
        known = []
        for name, value, low, high in link_measures(setup, tally, alpha, self.link, arm):
            if name == self.metric:
                # A metric without an interval is taken as it is.
                return (value, value, value) if math.isnan(low) else (value, low, high)
            known.append(name)
        for link in _links(setup, self.link) if setup.paired else ():
            leakage = tally.ratios.get(f"{link.stream}/paired/leakage")
            if leakage and self.metric == "leakage_db":
                value, low, high = map(
                    float, to_db([leakage.value, *power_interval(leakage, alpha)])
                )
                return value, low, high
            known += ["leakage_db"] * bool(leakage)
            for each in judge(replace(link, sharing=1), tally, alpha).judgements:
                if each.criterion.name == self.metric:
                    return each.harm.value, each.harm.ci_low, each.harm.ci_high
                known.append(each.criterion.name)
        mend = nearest(self.metric, dict.fromkeys(known))
        raise refuse("metric", f"{self.link} has no metric {self.metric!r}; {mend}")

    def straightened(self, sizes: Sizes) -> Sizes:
        """Less the target, on a logit, log or plain scale, signed so that below zero is good."""
        if math.isnan(sizes[0]) or sizes[1:] == (0, math.inf):
            return _UNKNOWN
        values = np.array([*sizes, self.target])
        if self.is_rate:
            floor = min(self.target, 1 - self.target) / 100
            values = logit(np.clip(values, floor, 1 - floor))
        elif self.target > 0 and not self.metric.endswith(("_db", "_rise", "_loss")):
            values = np.log(np.maximum(values, self.target / 100))
        value, low, high = (values[:3] - values[3]).tolist()
        return (
            (-value, -high, -low) if self.metric.endswith(_MORE_IS_BETTER) else (value, low, high)
        )

    def estimate(self, setup: Setup, tally: Tally, arm: str, final: bool) -> Estimate:
        return _estimate(
            lambda alpha: self.straightened(self.sizes(setup, tally, arm, alpha)), final
        )

    def describe(self, setup: Setup, tally: Tally, arm: str) -> str:
        return f"{self.sizes(setup, tally, arm)[0]:.3g}"

    def label(self, setup: Setup, tally: Tally) -> tuple[str, str, float]:
        return self.link, self.metric, self.target

    def enough_trials(self, stop: Stop) -> float:
        # Bits fail together, so their rate says nothing of the trials that fail.
        errors = stop.min_errors
        if self.metric == "residual_bler":
            errors = stop.min_residual_errors or errors
        if not (errors and self.is_rate) or self.metric.endswith("ber"):
            return math.inf
        return errors / min(self.target, 1 - self.target)


def _links(setup: Setup, name: str | None) -> list[Link]:
    return [link for link in links_of(setup) if name in (None, link.name)]


@dataclass(frozen=True)
class BoundaryGoal:
    """The worst criterion over its limit, of one link or of all. It crosses 1 at the boundary."""

    link: str | None = None

    def arms(self, setup: Setup) -> tuple[str, ...]:
        if not setup.paired:
            raise refuse("boundary", "a verdict needs both sensing and users; add the missing side")
        if self.link is not None and not _links(setup, self.link):
            names = [link.name for link in links_of(setup)]
            raise refuse("link", f"{self.link!r} has no verdict; {nearest(self.link, names)}")
        return ("joint",)

    def _verdicts(self, setup: Setup, tally: Tally, alpha: float) -> list[tuple[Link, Verdict]]:
        return [(link, judge(link, tally, alpha)) for link in _links(setup, self.link)]

    def _judged(self, setup: Setup, tally: Tally, alpha: float) -> list[tuple[Link, Judgement]]:
        return [
            (link, each)
            for link, verdict in self._verdicts(setup, tally, alpha)
            for each in verdict.judgements
            if each.verdict != NOT_JUDGED
        ]

    def sizes(self, setup: Setup, tally: Tally, arm: str, alpha: float = ALPHA) -> Sizes:
        shares = [
            np.array([each.harm.value, each.harm.ci_low, each.harm.ci_high]) / each.criterion.limit
            for _, each in self._judged(setup, tally, alpha)
        ]
        value, low, high = np.nanmax(shares, axis=0).tolist()
        # Trials that tip by chance can lie above what the leakage allows.
        return min(value, high), low, high

    def estimate(self, setup: Setup, tally: Tally, arm: str, final: bool) -> Estimate:
        def less_one(alpha: float) -> Sizes:
            value, low, high = self.sizes(setup, tally, arm, alpha)
            return value - 1, low - 1, high - 1

        found = _estimate(less_one, final)
        down = any(verdict.failing for _, verdict in self._verdicts(setup, tally, ALPHA))
        if down and found.low <= 0:
            # A link that fails alone neither coexists nor shows harm, whatever its estimates.
            return _estimate(lambda _: _UNKNOWN, final)
        return found

    def describe(self, setup: Setup, tally: Tally, arm: str) -> str:
        verdicts = self._verdicts(setup, tally, ALPHA)
        link, worst = max(
            verdicts, key=lambda pair: (pair[1].verdict == INTERFERES, pair[1].verdict != COEXISTS)
        )
        return worst.verdict + f" ({link.name}, {worst.reason})" * (worst.verdict != COEXISTS)

    def label(self, setup: Setup, tally: Tally) -> tuple[str, str, float]:
        link, worst = max(
            self._judged(setup, tally, ALPHA),
            key=lambda pair: pair[1].harm.ci_low / pair[1].criterion.limit,
        )
        return link.name, worst.criterion.name, worst.criterion.limit

    def enough_trials(self, stop: Stop) -> float:
        return math.inf
