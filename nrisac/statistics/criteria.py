"""The kinds of harm that one side can do to a link, each measured against its limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from scipy.special import ndtri

from nrisac.arrays import to_db
from nrisac.setup.point import SENSING, Setup
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.radar.scores import target_prefixes
from nrisac.simulation.tally import Ratio, Tally
from nrisac.statistics import intervals
from nrisac.statistics.rare_errors import UNSEEN_EVENTS, axis_cells, rare_errors
from nrisac.statistics.sensing_metrics import AXES, axis_units
from nrisac.statistics.steepness import Steepness, on_peak_growth, wrong_peak_growth

COEXISTS, INTERFERES, INCONCLUSIVE = "coexists", "interferes", "inconclusive"
NOT_JUDGED = "not judged"
# Added power, over the noise, that moves no error rate by more than this share: 0.0004 dB.
NEGLIGIBLE_POWER, _NEGLIGIBLE_SHARE = 1e-4, 0.01
# Errors below this, in cells, are those of the arithmetic.
_ERROR_FLOOR_CELLS, _ERROR_FLOOR_M = 1e-6, 1e-5
# Counted errors overrule a limit from theory if they contradict it at this level.
_REFUTING_ALPHA = 1e-4
# Down to rates of 1e-7, the logarithm of a normal tail is at most this much steeper than the rate.
_LOG_OVER_RATE_SLOPE = 14


@dataclass(frozen=True)
class Levels:
    """The two-sided error levels at which an interval's lower and upper limits are taken."""

    low: float
    high: float


@dataclass(frozen=True)
class Harm:
    """`value` and its limits compare the arms, in the unit of the criterion's `limit`."""

    joint: float
    alone: float
    value: float
    ci_low: float
    ci_high: float


class Criterion(Protocol):
    """`limit` is NaN where the harm is measured but not judged."""

    @property
    def name(self) -> str: ...

    @property
    def limit(self) -> float: ...

    def measure(self, tally: Tally, levels: Levels) -> Harm: ...


def verdict_of(harm: Harm, limit: float) -> str:
    if math.isnan(limit):
        return NOT_JUDGED
    if harm.ci_low > limit:
        return INTERFERES
    return COEXISTS if harm.ci_high <= limit else INCONCLUSIVE


def _within(
    interval: Callable[[float], tuple[float, float]], levels: Levels, most: float
) -> tuple[float, float]:
    """An interval, cut at the `most` that theory allows unless the trials refute that."""
    low, high = interval(levels.low)[0], interval(levels.high)[1]
    if most >= high or (low > most and interval(_REFUTING_ALPHA)[0] > most):
        return low, high
    return min(low, most), most


@dataclass(frozen=True)
class _OfRate:
    stream: str
    rate: str
    limit: float
    steepness: Steepness

    def arms(self, tally: Tally) -> tuple[Ratio, Ratio]:
        joint, alone = (tally.ratios[f"{self.stream}/{a}/{self.rate}"] for a in ("joint", "alone"))
        return joint, alone

    def trials(self, tally: Tally) -> float:
        """Those that count: a user may have no block in a trial."""
        return tally.ratios[f"{self.stream}/worse/{self.rate}"].c

    def changes(self, tally: Tally) -> tuple[float, float]:
        """The trials that failed only in the joint arm, and only alone."""
        ratios = tally.ratios
        worse, better = (
            ratios[f"{self.stream}/{way}/{self.rate}"].x for way in ("worse", "better")
        )
        return worse, better


class Rise(_OfRate):
    """An error rate, joint minus alone."""

    @property
    def name(self) -> str:
        return f"{self.rate}_rise"

    def measure(self, tally: Tally, levels: Levels) -> Harm:
        (joint, alone), counts = self.arms(tally), (*self.changes(tally), self.trials(tally))
        # A run this short may have missed a rare trial with strong leakage altogether.
        unseen = 1 / (1 + self.trials(tally) / float(ndtri(levels.high / 2)) ** 2)
        most = max(self.steepness.most_rise(tally, levels.high), unseen)
        limits = _within(partial(intervals.paired_interval, *counts), levels, most)
        return Harm(joint.value, alone.value, (joint.x - alone.x) / (joint.c or math.nan), *limits)


class ThroughputLoss(Rise):
    """The delivered share of the scheduled throughput, alone minus joint."""

    @property
    def name(self) -> str:
        return "throughput_loss"

    def measure(self, tally: Tally, levels: Levels) -> Harm:
        harm = super().measure(tally, levels)
        return replace(harm, joint=1 - harm.joint, alone=1 - harm.alone)


class RateRatio(_OfRate):
    """An error rate, joint over alone."""

    @property
    def name(self) -> str:
        return f"{self.rate}_ratio"

    def measure(self, tally: Tally, levels: Levels) -> Harm:
        (joint, alone), (worse, better) = self.arms(tally), self.changes(tally)
        counts = max(0, joint.value * self.trials(tally) - worse), worse, better
        room = 1 - _LOG_OVER_RATE_SLOPE * self.steepness.most_rise(tally, levels.high)
        most = 1 / room if room > 0 else math.inf
        low, high = _within(partial(intervals.rate_ratio_interval, *counts), levels, most)
        # Without errors no count bounds a ratio, but without leakage there is nothing to count.
        if not worse + better and is_negligible(self.stream, tally, levels.high):
            low, high = max(low, 1 - _NEGLIGIBLE_SHARE), min(high, 1 + _NEGLIGIBLE_SHARE)
        value = joint.x / alone.x if alone.x else math.inf if joint.x else 1.0
        return Harm(joint.value, alone.value, value, low, high)


def is_negligible(stream: str, tally: Tally, alpha: float) -> bool:
    """Whether the other side surely adds less than -40 dB to all else that disturbs the link."""
    added = tally.ratios.get(f"{stream}/paired/added")
    if added is None:
        return False
    return intervals.added_power_interval(added, tally.trials, alpha)[1] < NEGLIGIBLE_POWER


@dataclass(frozen=True)
class SinrLoss:
    """10 log10(1 + added power / (noise + the link's own distortion)); the arms are SINRs in dB."""

    stream: str
    limit: float
    name: str = "sinr_loss_db"

    def measure(self, tally: Tally, levels: Levels) -> Harm:
        added, sinr = (tally.ratios[f"{self.stream}/paired/{name}"] for name in ("added", "sinr"))
        # Runs stored without this histogram keep the limit that they were judged by.
        gamma = f"{self.stream}/paired/added" in tally.histograms
        low = intervals.added_power_interval(added, tally.trials, levels.low, gamma)[0]
        high = intervals.added_power_interval(added, tally.trials, levels.high)[1]
        value, low, high = (float(to_db(1 + level)) for level in (max(0, added.value), low, high))
        alone = float(to_db(sinr.value)) if sinr.x else math.nan
        return Harm(alone - value, alone, value, low, high)


@dataclass(frozen=True)
class AccuracyLoss:
    """One target's RMSE on one of the AXES, joint over alone in dB.

    `on_peak` counts only the trials in which both arms found the right peak. Wrong peaks that
    both arms share would otherwise hide any growth of the ordinary error.
    """

    setup: Setup
    sensing: SensingSetup
    target: int
    axis: int
    on_peak: bool
    limit: float

    @property
    def _prefix(self) -> str:
        return target_prefixes(len(self.sensing.targets))[self.target]

    @property
    def name(self) -> str:
        return f"{self._prefix}{'on_peak_' * self.on_peak}{AXES[self.axis][1]}_rmse_loss_db"

    def measure(self, tally: Tally, levels: Levels) -> Harm:
        sums, floored, trials = self._sums(tally, self.on_peak)
        if not trials:
            return Harm(math.nan, math.nan, math.nan, -math.inf, math.inf)

        def interval(alpha: float) -> tuple[float, float]:
            low, high = intervals.paired_power_interval(floored, trials, alpha, tips)
            if apart:
                high = min(high, intervals.separate_power_limit(floored, trials, alpha))
            return low, max(high, unseen)

        # A radar that uses the data shares few errors with the one that does not.
        apart = f"{SENSING}/joint/beyond_own_cell" in tally.ratios
        # Where the leakage's map is known, faint leakage settles without the errors' own interval.
        tips = f"{SENSING}/paired/peak" in tally.ratios
        unseen = 0.0 if self.on_peak else self._with_unseen_wrong_peaks(tally, floored)
        most = on_peak_growth(tally, levels.high)
        if not self.on_peak:
            # The whole error grows no faster than the faster of its two parts.
            measured = intervals.paired_power_interval(
                *self._sums(tally, True)[1:], levels.high, tips
            )[1]
            most = max(min(most, measured), wrong_peak_growth(tally, self._prefix, levels.high))
        low, high = _within(interval, levels, most)
        unit = axis_units(self.setup, self.sensing)[self.axis]
        return Harm(
            unit * math.sqrt(sums.x / trials),
            unit * math.sqrt(sums.c / trials),
            float(to_db(floored.value)),
            float(to_db(low)) if low else -math.inf,
            float(to_db(high)),
        )

    def _sums(self, tally: Tally, on_peak: bool) -> tuple[Ratio, Ratio, float]:
        """The arms' squared errors, the same above the arithmetic's floor, and their trials."""
        paired = f"{SENSING}/paired/{self._prefix}{'on_peak_' * on_peak}"
        sums = tally.ratios[f"{paired}{AXES[self.axis][0]}_squared"]
        trials = tally.ratios[paired.removesuffix("_")].x if on_peak else tally.trials
        floor = (_ERROR_FLOOR_CELLS * axis_cells(self.sensing)[self.axis]) ** 2
        return sums, _raised(sums, floor, trials), trials

    def _with_unseen_wrong_peaks(self, tally: Tally, sums: Ratio) -> float:
        """The ratio if the wrong peaks that theory expects of the lost SINR are yet to come."""
        joint, alone = (
            rare_errors(
                self.setup,
                self.sensing,
                self.target,
                tally.trials,
                tally.ratios[f"{SENSING}/{arm}/disturbance"],
                arm,
            )
            for arm in ("joint", "alone")
        )
        more, fewer = float(joint.wrong_peaks[self.axis]), float(alone.wrong_peaks[self.axis])
        unseen = min(
            tally.trials * max(more - fewer, 0), UNSEEN_EVENTS * joint.farthest[self.axis] ** 2
        )
        # However many come, they move the ratio no further than their own.
        return min(float(sums.x + unseen) / sums.c, more / fewer if fewer else math.inf)


@dataclass(frozen=True)
class StateAccuracyLoss:
    """The RMSE of a position or a velocity vector, joint over alone in dB.

    It counts the targets that have an object or a track in both arms.
    """

    stream: str
    quantity: str
    limit: float

    @property
    def name(self) -> str:
        return f"{self.quantity}_rmse_loss_db"

    def measure(self, tally: Tally, levels: Levels) -> Harm:
        sums, pairs = (
            tally.ratios[f"{self.stream}/paired/{self.quantity}_{each}"]
            for each in ("squared", "pairs")
        )
        if not pairs.x:
            return Harm(math.nan, math.nan, math.nan, -math.inf, math.inf)
        floored = _raised(sums, _ERROR_FLOOR_M**2, pairs.c)
        interval = partial(intervals.paired_power_interval, floored, pairs.c)
        low, high = interval(levels.low)[0], interval(levels.high)[1]
        return Harm(
            math.sqrt(sums.x / pairs.x),
            math.sqrt(sums.c / pairs.x),
            float(to_db(floored.value)),
            float(to_db(low)) if low else -math.inf,
            float(to_db(high)),
        )


def _raised(sums: Ratio, floor: float, trials: float) -> Ratio:
    """The sums as if every trial's numerator and denominator were larger by `floor`."""
    square = trials * floor**2
    return Ratio(
        sums.x + trials * floor,
        sums.c + trials * floor,
        sums.xx + 2 * floor * sums.x + square,
        sums.xc + floor * (sums.x + sums.c) + square,
        sums.cc + 2 * floor * sums.c + square,
    )
