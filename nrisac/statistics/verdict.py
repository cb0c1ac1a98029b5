"""The coexistence verdict of one link at one sweep point."""

import math
from dataclasses import dataclass

from nrisac.arrays import to_db
from nrisac.simulation.sensing_scores import verdict_metrics
from nrisac.simulation.setup import SENSING, Setup
from nrisac.simulation.tally import Tally
from nrisac.statistics.intervals import paired_interval, rate_interval

COEXISTS, INTERFERES, INCONCLUSIVE = "coexists", "interferes", "inconclusive"
WORKS_BELOW = 0.9
# How sure we must be that a radar does better than guessing.
_GUESS_ALPHA = 1e-3


@dataclass(frozen=True)
class Link:
    """`guess_rate` is the error rate of a receiver that hears only noise."""

    stream: str
    name: str
    metric: str
    guess_rate: float = math.inf

    @property
    def label(self) -> str:
        return link_label(self.name, self.metric)


def link_label(name: str, metric: str) -> str:
    return f"{name} (misses)" if metric == "miss_rate" else name


def links_of(setup: Setup) -> list[Link]:
    """One entry for each verdict."""
    links = []
    if sensing := setup.sensing:
        # In a narrow gate, guessing is right often enough to pass for an error rate below 0.9.
        guesses = {
            "delay_error_rate": (1 - 1 / max(sensing.dwell.max_delay + 0.5, 1))
            ** len(sensing.targets),
            # A CFAR holds its false alarms under any jamming, so they can never show coexistence.
            "false_dwell_rate": 0.0,
        }
        links += [
            Link(SENSING, SENSING, name, guesses.get(name, math.inf))
            for name in verdict_metrics(sensing)
        ]
    return links + [Link(user.stream, user.name, "bler") for user in setup.users]


@dataclass(frozen=True)
class Verdict:
    """`settled` is false while more trials could change `verdict`; `advice` says what would."""

    joint: float
    alone: float
    difference: float
    ci_low: float
    ci_high: float
    leakage_db: float
    verdict: str
    settled: bool
    advice: str


def judge(link: Link, tally: Tally, margin: float, alpha: float) -> Verdict:
    joint, alone = (
        tally.ratios[f"{link.stream}/{arm}/{link.metric}"] for arm in ("joint", "alone")
    )
    worse, better = (
        tally.ratios[f"{link.stream}/{way}/{link.metric}"].x for way in ("worse", "better")
    )
    leakage = tally.ratios.get(f"{link.stream}/paired/leakage")
    low, high = paired_interval(worse, better, tally.trials, alpha)
    beats_guessing = rate_interval(alone, tally.trials, _GUESS_ALPHA)[1] < link.guess_rate
    works = alone.value < WORKS_BELOW and beats_guessing
    verdict, settled, advice = INCONCLUSIVE, False, ""
    if low > margin:
        verdict, settled = INTERFERES, True
    elif high <= margin and works:
        verdict, settled = COEXISTS, True
    elif not works and (alone.value >= min(WORKS_BELOW, link.guess_rate) or high <= margin):
        hopeless = rate_interval(alone, tally.trials, alpha)[0] >= min(WORKS_BELOW, link.guess_rate)
        settled = hopeless and high <= margin
        cause = (
            "fails even alone"
            if alone.value >= WORKS_BELOW
            else "does no better alone than guessing"
        )
        mend = (
            "raise its SNR or widen its gate"
            if link.stream == SENSING
            else "raise its SNR or lower its MCS"
        )
        advice = f"the link {cause}; {mend}"
        if link.metric == "false_dwell_rate":
            advice = "an empty scene cannot show that the radar still works; add a target"
    else:
        advice = _trials_advice(worse, better, tally.trials, margin, alpha)
    return Verdict(
        joint.value,
        alone.value,
        (joint.x - alone.x) / joint.c,
        low,
        high,
        float(to_db(leakage.value)) if leakage else math.nan,
        verdict,
        settled,
        advice,
    )


def _trials_advice(worse: float, better: float, trials: int, margin: float, alpha: float) -> str:
    for step in range(1, 42):
        scale = 1.25**step
        low, high = paired_interval(worse * scale, better * scale, trials * scale, alpha)
        if low > margin or high <= margin:
            needed = trials * scale
            unit = 10 ** max(int(math.log10(needed)) - 1, 0)
            return (
                f"at these rates, stop.max_trials of about {math.ceil(needed / unit) * unit} "
                "would settle it"
            )
    return "the difference lies at the margin; only another coexistence.margin would settle it"
