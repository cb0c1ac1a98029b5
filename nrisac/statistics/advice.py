"""What to say beside a verdict: what would settle it, and harm that no criterion judged."""

import math
import re

import numpy as np
from scipy.special import ndtri

from nrisac.arrays import Array, from_db, to_db
from nrisac.setup.point import FUSED, SENSING, TRACKS
from nrisac.simulation.tally import Tally
from nrisac.statistics.criteria import (
    INCONCLUSIVE,
    INTERFERES,
    NOT_JUDGED,
    RateRatio,
    Rise,
    SinrLoss,
    is_negligible,
)
from nrisac.statistics.intervals import PERCENTILE, percentile
from nrisac.statistics.verdict import WORKS_BELOW, Judgement, Link, Verdict

_NOTABLE_LOSS_DB = 1.0
_NOTABLE_RATIO = 2.0
# A mean this far above the median is owed to a few trials.
_SKEWED = 3.0
_WORLDS = 1000
_OTHER_REMEDIES = {
    SENSING: "search more ranges",
    FUSED: "let more stations see the targets",
    TRACKS: "give the track more dwells",
}
# The advised run settles the verdict in this share of the truths that fit the trials so far.
_SETTLING_SHARE = 0.8
# Where the trials so far do not bound a criterion, try this many times as many.
_BLIND_GROWTH = 10


def advise(link: Link, verdict: Verdict, tally: Tally, alpha: float, final_alpha: float) -> str:
    """For an inconclusive verdict. A longer run will be judged at `final_alpha`."""
    if verdict.verdict != INCONCLUSIVE:
        return ""
    if link.metric == "false_dwell_rate":
        return "an empty scene cannot show that the radar still works; add a target"
    if not tally.ratios[f"{link.stream}/joint/{link.metric}"].c:
        return "it has had no block yet; raise its load or stop.max_trials"
    undecided = [each for each in verdict.judgements if each.verdict == INCONCLUSIVE]
    if verdict.failing:
        alone = tally.ratios[f"{link.stream}/alone/{verdict.failing}"].value
        hopeless_above = min(WORKS_BELOW, dict(link.guess_rates)[verdict.failing])
        if alone >= hopeless_above:
            return _fails_alone(link, verdict.failing, tally)
        if verdict.judgements[0] not in undecided:
            return f"{_fails_alone(link, verdict.failing, tally)}, or raise stop.max_trials"
    rng = np.random.default_rng(0)
    worlds = [_trials_to_settle(link, each, tally, alpha, final_alpha, rng) for each in undecided]
    harmful, needed = np.array(worlds).swapaxes(0, 1)
    # One harmful criterion settles the link; with none, all must pass.
    first = np.where(harmful, needed, np.inf).min(axis=0)
    overall = np.where(harmful.any(axis=0), first, needed.max(axis=0))
    # With fewer than this, not even arms that never differ can coexist.
    fewest = ndtri(final_alpha / 2) ** 2 * (1 / link.criteria[0].limit - 1)
    fewest *= tally.trials / tally.ratios[f"{link.stream}/worse/{link.metric}"].c
    trials = max(float(np.quantile(overall, _SETTLING_SHARE)), 1.01 * tally.trials, fewest)
    unit = 10 ** max(int(math.log10(trials)) - 1, 0)
    return (
        f"{undecided[0].criterion.name} is still open; most likely, stop.max_trials of about "
        f"{math.ceil(trials / unit) * unit} would settle it"
    )


def _fails_alone(link: Link, rate: str, tally: Tally) -> str:
    target, alone = re.match(r"target(\d+)_", rate), tally.ratios[f"{link.stream}/alone/{rate}"]
    cause = (
        "fails even alone"
        if alone.value >= WORKS_BELOW
        else "is not shown to do better than guessing"
    )
    remedy = "raise its SNR"
    disturbance = tally.ratios.get(f"{link.stream}/alone/disturbance")
    if disturbance and (over_noise := disturbance.value - 1) > 1:
        # Impairments that grow with the signal leave under 3 dB for more SNR to gain.
        remedy = f"reduce its impairments, which stand {to_db(over_noise):.0f} dB above its noise,"
    other = _OTHER_REMEDIES.get(link.stream, "lower its MCS")
    return f"{f'target {target[1]}' if target else 'the link'} {cause}; {remedy} or {other}"


def _trials_to_settle(
    link: Link,
    judgement: Judgement,
    tally: Tally,
    alpha: float,
    final_alpha: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """For truths that fit the trials so far: is each over the limit, and the trials it needs."""
    criterion, harm, trials = judgement.criterion, judgement.harm, tally.trials
    if isinstance(criterion, Rise):
        if criterion.steepness.most_rise(tally, final_alpha) < criterion.limit and harm.ci_low <= 0:
            return np.zeros(_WORLDS), np.zeros(_WORLDS)
        # Jeffreys' prior, unless there is too little leakage to change any trial.
        prior = 1e-9 if is_negligible(link.stream, tally, alpha) else 0.5
        changes = np.array(criterion.changes(tally))
        counts = [*(changes + prior), max(criterion.trials(tally) - changes.sum(), 0) + 0.5]
        worse, better, _ = rng.dirichlet(counts, _WORLDS).T
        excess = worse - better - criterion.limit
        variance = 2 * better + criterion.limit * (1 - criterion.limit)
        variance *= trials / criterion.trials(tally)
    else:
        value, high, limit = harm.value, harm.ci_high, criterion.limit
        if not math.isfinite(high - value) or (isinstance(criterion, RateRatio) and not value):
            return np.zeros(_WORLDS), np.full(_WORLDS, float(_BLIND_GROWTH * trials))
        if isinstance(criterion, RateRatio):
            value, high, limit = np.log([value, high, limit])
        spread = (high - value) / -ndtri(alpha / 2)
        excess = value - limit + spread * rng.standard_normal(_WORLDS)
        variance = trials * spread**2
    z = -ndtri(np.where(excess > 0, final_alpha / link.sharing, final_alpha) / 2)
    return excess > 0, z**2 * variance / excess**2


def spread_of_loss(stream: str, tally: Tally, mean_db: float) -> str:
    """Words to follow a mean SINR loss, if a few trials make most of it."""
    if not (counts := tally.histograms.get(f"{stream}/paired/added")):
        return ""
    median, high = (percentile(counts, share, tally.trials, 0.05)[0] for share in (0.5, PERCENTILE))
    if not from_db(mean_db) - 1 > _SKEWED * median or mean_db < _NOTABLE_LOSS_DB:
        return ""
    return (
        f" on average, but {to_db(1 + median):.1f} dB in the median trial and "
        f"{to_db(1 + high):.1f} dB at the 90th percentile"
    )


def unjudged_harm(verdict: Verdict, tally: Tally) -> list[str]:
    """Harm that a reader would want to know of, though no limit is set on it."""
    notes = []
    for each in verdict.judgements if verdict.verdict != INTERFERES else ():
        criterion, harm = each.criterion, each.harm
        if each.verdict != NOT_JUDGED:
            continue
        if isinstance(criterion, SinrLoss) and harm.value > _NOTABLE_LOSS_DB:
            notes.append(
                f"loses {harm.value:.1f} dB of SINR"
                f"{spread_of_loss(criterion.stream, tally, harm.value)}; "
                "set coexistence.max_sinr_loss_db to judge that"
            )
        if isinstance(criterion, RateRatio) and harm.ci_low > _NOTABLE_RATIO:
            notes.append(
                f"{criterion.rate} more than doubles, from {harm.alone:.2g} to {harm.joint:.2g}; "
                "set coexistence.max_rate_ratio to judge that"
            )
    return notes
