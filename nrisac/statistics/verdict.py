"""The coexistence verdict of one link at one sweep point: the worst of its criteria.

`coexists` needs every upper limit to pass, so it is wrong only if the one at fault misses: at most
2.5 % of the time. Any one lower limit gives `interferes`, so a link's criteria share the other
2.5 %.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import to_db
from nrisac.scenario.schema import Coexistence
from nrisac.setup.point import FUSED, SENSING, Setup
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.chunk import MODEL_VERSION
from nrisac.simulation.network.scores import MISS_RATES
from nrisac.simulation.radar.scores import target_prefixes
from nrisac.simulation.tally import Ratio, Tally
from nrisac.statistics.criteria import (
    COEXISTS,
    INCONCLUSIVE,
    INTERFERES,
    NOT_JUDGED,
    AccuracyLoss,
    Criterion,
    Harm,
    Levels,
    RateRatio,
    Rise,
    SinrLoss,
    StateAccuracyLoss,
    ThroughputLoss,
    verdict_of,
)
from nrisac.statistics.intervals import rate_interval
from nrisac.statistics.steepness import (
    RadarSteepness,
    Steepness,
    UnknownSteepness,
    UserSteepness,
    bler_slope,
)

WORKS_BELOW = 0.9
# How sure we must be that a radar does better than guessing.
_GUESS_ALPHA = 1e-3
# Earlier model versions judged no throughput, and a radar by its own band only.
_JUDGES_DELIVERY_FROM = 6
_ACCURACIES, _STATE_QUANTITIES = (AccuracyLoss, StateAccuracyLoss), ["position", "velocity_vector"]


@dataclass(frozen=True)
class Link:
    """One row of coexistence.csv. Its first criterion is the rise in `metric`.

    `guess_rates` has each error rate that must work alone, and that of a receiver that hears only
    noise. `sharing` counts the judged criteria in all of the link's rows. A radar that senses with
    the data also works if it does so with them: `with_data` has, for a rate, the joint arm's
    quantity that shows it, and its guess rate.
    """

    stream: str
    name: str
    metric: str
    criteria: tuple[Criterion, ...]
    guess_rates: tuple[tuple[str, float], ...]
    sharing: int
    with_data: tuple[tuple[str, tuple[str, float]], ...] = ()

    @property
    def label(self) -> str:
        return link_label(self.name, self.metric)


def link_label(name: str, metric: str) -> str:
    return f"{name} (misses)" if metric == "miss_rate" else name


# A row's metric, criteria and guess rates.
_Row = tuple[str, list[Criterion], dict[str, float]]


def links_of(setup: Setup, model_version: int = MODEL_VERSION) -> list[Link]:
    """One entry for each verdict. Model version 1 stored only what its one criterion needs."""
    limits = setup.scenario.coexistence
    rows: dict[tuple[str, str], list[_Row]] = {}
    if setup.sensing:
        rows[SENSING, SENSING] = _sensing_rows(setup, setup.sensing, model_version)
        rows |= {(link, link): [_network_row(setup, link)] for link in setup.network_links}
    for user in (each for each in setup.users if each.band.load):
        steepness, others, works = UserSteepness(user.stream, bler_slope(user)), [], "bler"
        if user.retransmits and model_version >= _JUDGES_DELIVERY_FROM:
            others.append(ThroughputLoss(user.stream, "undelivered", limits.margin, steepness))
            works = "residual_bler"
        criteria = _criteria(user.stream, user.error_rates, others, limits, steepness)
        rows[user.stream, user.name] = [("bler", criteria, {works: math.inf})]
    if model_version == 1:
        return [
            Link(*names, metric, (criteria[0],), tuple(guesses.items()), 1)
            for names, own in rows.items()
            for metric, criteria, guesses in own
        ]
    links, with_data = [], {}
    if setup.sensing and model_version >= _JUDGES_DELIVERY_FROM:
        with_data = _with_data(setup.sensing)
    for names, own in rows.items():
        judged = {c.name for _, criteria, _ in own for c in criteria if not math.isnan(c.limit)}
        links += [
            Link(
                *names,
                metric,
                tuple(criteria),
                tuple(guesses.items()),
                len(judged),
                tuple(with_data.items()),
            )
            for metric, criteria, guesses in own
        ]
    return links


def _with_data(sensing: SensingSetup) -> dict[str, tuple[str, float]]:
    if (radar := sensing.joint_radar) is sensing.radar:
        return {}
    # A guess lies within a cell of the target on two of the cells that are searched.
    guess_rate = max(1 - 2 / max(radar.dwell.max_delay + 0.5, 1), 0) ** len(sensing.targets)
    rates = {}
    for prefix in target_prefixes(len(sensing.targets)):
        rates[f"{prefix}delay_error_rate"] = f"{prefix}beyond_own_cell", guess_rate
        rates[f"{prefix}miss_rate"] = f"{prefix}miss_rate", math.inf
    return rates


def _criteria(
    stream: str,
    rates: list[str],
    others: Sequence[Criterion],
    limits: Coexistence,
    steepness: Steepness,
) -> list[Criterion]:
    return [
        *(Rise(stream, rate, limits.margin, steepness) for rate in rates),
        *others,
        *(RateRatio(stream, rate, limits.max_rate_ratio or math.nan, steepness) for rate in rates),
        SinrLoss(stream, limits.max_sinr_loss_db or math.nan),
    ]


def _network_row(setup: Setup, link: str) -> _Row:
    """The SINR that the stations lose is judged once, under `fused`."""
    assert setup.sensing
    limits, rates, accuracies = setup.scenario.coexistence, ["false_dwell_rate"], []
    if setup.sensing.targets:
        rates.insert(0, MISS_RATES[link])
        quantities = ["position"] if setup.sensing.settings.paths_file else _STATE_QUANTITIES
        accuracies = [
            StateAccuracyLoss(link, own, limits.max_accuracy_loss_db) for own in quantities
        ]
    criteria = _criteria(link, rates, accuracies, limits, UnknownSteepness())
    criteria = [own for own in criteria if link == FUSED or not isinstance(own, SinrLoss)]
    return rates[0], criteria, {rates[0]: math.inf if setup.sensing.targets else 0.0}


def _sensing_rows(setup: Setup, sensing: SensingSetup, model_version: int) -> list[_Row]:
    """Interference can hide a target from the detector long before it moves the peak."""
    limits, count = setup.scenario.coexistence, len(sensing.targets)
    steepness = RadarSteepness(tuple(target_prefixes(count)))
    if not count:
        # A CFAR holds its false alarms under any jamming, so they can never show coexistence.
        name = "false_dwell_rate"
        return [(name, _criteria(SENSING, [name], [], limits, steepness), {name: 0.0})]
    prefixes = [""] if model_version == 1 else target_prefixes(count)

    def rates(name: str) -> list[str]:
        return list(dict.fromkeys(prefix + name for prefix in ["", *prefixes]))

    # In a narrow gate, guessing is right often enough to pass for an error rate below 0.9.
    cells = max(sensing.dwell.max_delay + 0.5, 1)
    guesses = {}
    for prefix, target in zip(prefixes, sensing.targets, strict=False):
        right = 1 if model_version == 1 else sensing.right_cells(target)
        guesses[f"{prefix}delay_error_rate"] = max(1 - right / cells, 0) ** count
    axes = [0, 1, *(2 + np.flatnonzero(sensing.radar.view.measures)).tolist()]
    accuracies: list[Criterion] = [
        AccuracyLoss(setup, sensing, target, axis, on_peak, limits.max_accuracy_loss_db)
        # On the right peak, an estimator on a grid has only that grid's errors.
        for on_peak in (False, True)[: 1 + (not sensing.on_grid)]
        for target in range(count)
        for axis in axes
    ]
    name = "delay_error_rate"
    rows = [(name, _criteria(SENSING, rates(name), accuracies, limits, steepness), guesses)]
    if sensing.detector:
        criteria = _criteria(
            SENSING, [*rates("miss_rate"), "false_dwell_rate"], [], limits, steepness
        )
        rows.append(("miss_rate", criteria, {f"{p}miss_rate": math.inf for p in prefixes}))
    return rows


@dataclass(frozen=True)
class Judgement:
    criterion: Criterion
    harm: Harm
    verdict: str


@dataclass(frozen=True)
class Verdict:
    """`settled` is false while more trials could change `verdict`.

    `failing` is an error rate that shows the link not to work even alone, if there is one.
    """

    judgements: tuple[Judgement, ...]
    leakage_db: float
    verdict: str
    reason: str
    settled: bool
    failing: str | None

    @property
    def sinr_loss_db(self) -> float:
        losses = (j.harm.value for j in self.judgements if isinstance(j.criterion, SinrLoss))
        return next(losses, math.nan)


def judge(link: Link, tally: Tally, alpha: float) -> Verdict:
    levels = Levels(alpha / link.sharing, alpha)
    judgements = []
    for criterion in link.criteria:
        harm = criterion.measure(tally, levels)
        judgements.append(Judgement(criterion, harm, verdict_of(harm, criterion.limit)))
    judged = [each for each in judgements if each.verdict != NOT_JUDGED]
    harmful, undecided = (
        [each for each in judged if each.verdict == word] for word in (INTERFERES, INCONCLUSIVE)
    )
    failing, hopeless = _failing_alone(link, tally, alpha)
    if harmful:
        verdict, reason, settled = INTERFERES, harmful[0].criterion.name, True
    elif failing:
        # A link that is down has no accuracy left to lose.
        waiting = any(not isinstance(each.criterion, _ACCURACIES) for each in undecided)
        verdict, reason, settled = INCONCLUSIVE, f"{failing}_alone", hopeless and not waiting
    else:
        nearest = max(judged, key=lambda each: each.harm.ci_high / each.criterion.limit)
        verdict = INCONCLUSIVE if undecided else COEXISTS
        reason, settled = (undecided or [nearest])[0].criterion.name, not undecided
    leakage = tally.ratios.get(f"{link.stream}/paired/leakage")
    leakage_db = float(to_db(leakage.value)) if leakage else math.nan
    return Verdict(tuple(judgements), leakage_db, verdict, reason, settled, failing)


def _failing_alone(link: Link, tally: Tally, alpha: float) -> tuple[str | None, bool]:
    """The worst rate that is not shown to work alone, and whether it is shown not to."""

    def works(rate: Ratio, guess_rate: float) -> bool:
        upper = rate_interval(rate, tally.trials, _GUESS_ALPHA)[1]
        return rate.value < WORKS_BELOW and upper < guess_rate

    failing = []
    for name, guess_rate in link.guess_rates:
        alone, helped = tally.ratios[f"{link.stream}/alone/{name}"], dict(link.with_data).get(name)
        if helped and works(tally.ratios[f"{link.stream}/joint/{helped[0]}"], helped[1]):
            continue
        if not works(alone, guess_rate):
            hopeless = rate_interval(alone, tally.trials, alpha)[0] >= min(WORKS_BELOW, guess_rate)
            failing.append((hopeless, alone.value, name))
    if not failing:
        return None, False
    hopeless, _, name = max(failing)
    return name, hopeless
