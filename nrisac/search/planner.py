"""Finds the allocation that delivers the most data and still meets the sensing requirements.

A queue holds every layout under the most that it could deliver. Closed forms and short runs lower
those bounds, and a layout whose measured throughput comes to the top is confirmed on a fresh seed.
"""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from nrisac.arrays import from_db
from nrisac.campaign.results import Results
from nrisac.campaign.runner import simulate
from nrisac.errors import NrisacError, ScenarioError, refuse
from nrisac.scenario.schema import Requirements, Scenario
from nrisac.search import candidates, gate, requirements
from nrisac.search.requirements import Finding
from nrisac.search.throughput import Outlook
from nrisac.setup.cautions import cautions
from nrisac.setup.point import Setup, set_up
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.setup.sweep import ScenarioLike, as_scenario

MAX_SIMULATIONS = 60
_SCREENING_TRIALS = 384
# A radar that clearly fails even alone is not tried again with less than this much more SNR.
_WORTH_RETRYING = from_db(0.2)
# A layout is not simulated for a smaller gain than this.
_WORTH_HAVING = 1.01
# The share of the simulations that is kept back for confirming.
_RESERVE = 0.1


@dataclass(frozen=True)
class Plan:
    """An allocation that meets the requirements, from `plan`.

    Attributes:
        scenario: The scenario with every band placed.
        scheduled_bps: The users' throughput if no block is lost.
        delivered_bps: Their throughput in the confirming run.
        findings: For each requirement, the worse end of its interval at the hardest place.
        results: The confirming run.
        layouts_pruned: The layouts that closed forms ruled out.
        simulations: The runs that the search took.
        warnings: What a reader of the plan must know.

    Examples:
        >>> asked = {"sweep": {}, "requirements": {"range_resolution_m": 60}}
        >>> nrisac.plan(scenario.with_values(asked)).scenario.sensing.num_prb
        7
    """

    scenario: Scenario
    scheduled_bps: float
    findings: list[Finding]
    results: Results
    layouts_pruned: int
    simulations: int
    delivered_bps: float = math.nan
    warnings: list[str] = field(default_factory=list)


class NoPlanError(NrisacError):
    """No allocation meets the requirements.

    Attributes:
        requirement: The one that rules out the most.

    Examples:
        >>> asked = {"sweep": {}, "requirements": {"range_resolution_m": 1}}
        >>> try:
        ...     nrisac.plan(scenario.with_values(asked))
        ... except nrisac.NoPlanError as error:
        ...     print(error.requirement)
        range_resolution_m
    """

    def __init__(self, requirement: str, message: str) -> None:
        super().__init__(requirement, message)
        self.requirement = requirement

    def __str__(self) -> str:
        return f"no allocation found: {self.requirement} binds. {self.args[1]}"


def plan(
    scenario: ScenarioLike,
    *,
    max_simulations: int = MAX_SIMULATIONS,
    workers: int | None = None,
    cluster: Any = None,
    on_step: Callable[[str], None] | None = None,
) -> Plan:
    """Find the allocation with the most throughput that meets the scenario's `requirements`.

    Users share the remaining PRBs in the proportions that they have now.

    Args:
        scenario: A Scenario, a dict of its keys, or the path of its file.
        max_simulations: The search stops after this many runs.
        workers: The number of local processes; by default one for each core.
        cluster: A Dask scheduler's address or a `distributed.Client`, in place of local workers.
        on_step: A function that is given a line of text for each step.

    Returns:
        The plan, confirmed on a fresh seed.

    Raises:
        NoPlanError: If no allocation meets the requirements.

    Examples:
        >>> asked = {"sweep": {}, "requirements": {"range_resolution_m": 60}}
        >>> nrisac.plan(scenario.with_values(asked)).delivered_bps > 1e6
        True
    """
    scenario = as_scenario(scenario)
    problems = list(candidates.planning_problems(scenario))
    if problems or not scenario.requirements:
        raise scenario.source.error(problems)
    simulate_one = partial(simulate, workers=workers, cluster=cluster)
    return _Search(scenario, scenario.requirements, max_simulations, simulate_one, on_step).run()


def _with_sensing(setup: Setup) -> tuple[Setup, SensingSetup]:
    if setup.sensing is None:
        raise refuse("sensing", "there is no sensing band to plan; add one")
    return setup, setup.sensing


def _scheduled_bps(setup: Setup) -> float:
    return sum(map(setup.peak_rate_bps, setup.users))


def _no_better(setup: Setup, failed: Setup) -> bool:
    """Whether the radar is no better off than where it failed alone."""
    now, then = _with_sensing(setup)[1], _with_sensing(failed)[1]
    if now.joint_radar is not now.radar or not (now.dedicated and then.dedicated):
        return False
    same_band = (len(now.band.prbs), now.band.symbols) == (len(then.band.prbs), then.band.symbols)
    return same_band and setup.echo_snr * now.boost < failed.echo_snr * then.boost * _WORTH_RETRYING


def _with_mcs(scenario: Scenario, indices: Iterable[int]) -> Scenario:
    return scenario.with_values({f"users.{user}.mcs": mcs for user, mcs in enumerate(indices)})


def _is_bler(finding: Finding) -> bool:
    return finding.requirement.startswith("bler")


@dataclass
class _Layout:
    """`powers` are the setups still to try, the least power first, once it has been `examined`.

    `delivered` has, for each user, what every MCS tried at that power gave: None if it failed.
    """

    rank: int
    scenario: Scenario
    examined: bool = False
    powers: list[Setup] = field(default_factory=list)
    delivered: list[dict[int, float | None]] = field(default_factory=list)
    screened: bool = False

    def best(self) -> list[tuple[float, int]]:
        """Each user's best throughput and its MCS, or (-1, -1)."""
        return [
            max(((rate, mcs) for mcs, rate in own.items() if rate is not None), default=(-1.0, -1))
            for own in self.delivered
        ]


class _OutOfSimulationsError(Exception):
    pass


class _Search:
    def __init__(
        self,
        scenario: Scenario,
        wanted: Requirements,
        budget: int,
        simulate_one: Callable[[Scenario], Results],
        on_step: Callable[[str], None] | None,
    ) -> None:
        self._wanted, self._kinds = wanted, candidates.kinds_of_layout(scenario, wanted)
        self._source = scenario.source
        self._base = candidates.worst_case(*_with_sensing(set_up(scenario)), wanted)
        self._budget = budget
        self._simulate = simulate_one
        self._say = on_step or (lambda _: None)
        self._simulations = 0
        self._pruned = 0
        self._cut_short = False
        self._outlook = Outlook(wanted)
        self._failed_alone: list[Setup] = []
        # What failed at each stage: geometry, closed forms, simulation.
        self._failures: tuple[list[Finding], ...] = ([], [], [])
        self._queue: list[tuple[float, bool, int, _Layout]] = []

    def run(self) -> Plan:
        self._queue_layouts()
        while self._queue:
            negated, _, _, layout = heapq.heappop(self._queue)
            try:
                if layout.screened:
                    if found := self._confirm(layout):
                        return found
                elif not layout.examined:
                    layout.powers, layout.examined = self._promising_powers(layout.scenario), True
                elif self._bound(layout) == -negated:
                    self._screen(layout)
                    # The first layout's MCS search runs to its end, and bounds all the others.
                    while self._choosing_mcs(layout) and not self._has_screened():
                        self._screen(layout)
                self._requeue(layout)
            except _OutOfSimulationsError:
                self._cut_short = True
                self._queue = sorted(entry for entry in self._queue if entry[-1].screened)
        raise self._no_plan()

    def _choosing_mcs(self, layout: _Layout) -> bool:
        return bool(layout.delivered) and not layout.screened and self._bound(layout) is not None

    def _has_screened(self) -> bool:
        return any(entry[-1].screened for entry in self._queue)

    def _queue_layouts(self) -> None:
        refusal = None
        for rank, changes in enumerate(candidates.layouts(self._base, self._wanted, self._kinds)):
            try:
                layout = self._base.with_values(changes)
                least_db = candidates.powers_db(layout, self._wanted)[0]
                setup = set_up(layout.with_values({"sensing.power_offset_db": least_db}))
            except ScenarioError as error:
                refusal = refusal or error
                continue
            if self._passes(requirements.geometry(*_with_sensing(setup), self._wanted), 0):
                entry = -_scheduled_bps(setup), True, rank, _Layout(rank, setup.scenario)
                heapq.heappush(self._queue, entry)
            else:
                self._pruned += 1
        if refusal and not self._queue and not self._pruned:
            if any(problem.key == "sensing.max_range_m" for problem in refusal.problems):
                raise NoPlanError("max_range_m", "Ranges repeat after a symbol; lower the spacing.")
            raise self._source.error(refusal.problems)

    def _requeue(self, layout: _Layout) -> None:
        if (bound := self._bound(layout)) is not None:
            heapq.heappush(self._queue, (-bound, not layout.screened, layout.rank, layout))

    def _bound(self, layout: _Layout) -> float | None:
        """The most that the layout can deliver, or None if it cannot meet the requirements."""
        if layout.screened:
            return _WORTH_HAVING * sum(rate for rate, _ in layout.best())
        while layout.powers and any(_no_better(layout.powers[0], s) for s in self._failed_alone):
            self._next_power(layout)
        if not layout.powers:
            return None
        hopes = [self._hopes(layout, index) for index in range(len(self._base.users))]
        known = [rate for rate, _ in layout.best()] or [-1.0] * len(hopes)
        rates = [max([rate, *own.values()]) for rate, own in zip(known, hopes, strict=True)]
        return sum(rates) if min(rates, default=0) >= 0 else None

    def _hopes(self, layout: _Layout, index: int) -> dict[int, float]:
        """The untried MCSs with which a user may deliver more than with those tried."""
        setup = layout.powers[0]
        rates = self._outlook.best_rates(setup, setup.users[index])
        if not layout.delivered:
            return rates
        tried, best = layout.delivered[index], layout.best()[index][0]
        failed = min((mcs for mcs, rate in tried.items() if rate is None), default=math.inf)
        return {
            m: rate for m, rate in rates.items() if m < failed and m not in tried and rate > best
        }

    def _next_power(self, layout: _Layout) -> None:
        layout.powers, layout.delivered, layout.screened = layout.powers[1:], [], False

    def _passes(self, findings: Iterable[Finding], stage: int) -> bool:
        failed = [finding for finding in findings if not finding.met]
        self._failures[stage].extend(failed)
        return not failed

    def _places(self, setup: Setup) -> list[tuple[Scenario, list[Finding]]]:
        """Where the target must be tried, with the closed forms there; the hardest comes first."""
        places = [
            (place, list(requirements.best_case(*_with_sensing(set_up(place)), self._wanted)))
            for place in gate.hardest_places(*_with_sensing(setup), self._wanted)
        ]
        return sorted(places, key=lambda place: -max((f.load for f in place[1]), default=0))

    def _promising_powers(self, layout: Scenario) -> list[Setup]:
        """Chirp power hurts users, so the least that works is best.

        It helps sensing, unless it takes power and width from data that the radar uses.
        """
        promising: list[Setup] = []
        for power in reversed(candidates.powers_db(layout, self._wanted)):
            setup = set_up(layout.with_values({"sensing.power_offset_db": power}))
            sensing = _with_sensing(setup)[1]
            findings = requirements.worst(f for _, own in self._places(setup) for f in own)
            findings += requirements.geometry(setup, sensing, self._wanted)
            if all(finding.met for finding in findings):
                promising.insert(0, setup)
            elif sensing.joint_radar is sensing.radar:
                break
        if not promising:
            self._passes(findings, 1)
            self._pruned += 1
        return promising

    def _screen(self, layout: _Layout) -> None:
        """One short run at the hardest place, with each user at an MCS that is still in doubt."""
        setup, first = layout.powers[0], not layout.delivered
        hopes = [sorted(self._hopes(layout, index)) for index in range(len(setup.users))]
        if first or any(hopes):
            indices = [
                own[-1 if first else len(own) // 2] if own else layout.best()[index][1]
                for index, own in enumerate(hopes)
            ]
            self._spend(confirming=False)
            place = self._places(
                set_up(_with_mcs(candidates.pinned(*_with_sensing(setup)), indices))
            )[0][0]
            trials = min(self._base.stop.max_trials, _SCREENING_TRIALS)
            quick = place.with_values({"decoder": "fast", "stop": {"max_trials": trials}})
            results, findings = self._measure(quick, "screen", "value")
            if not all(finding.met or _is_bler(finding) for finding in findings):
                if self._wanted.choose_mcs or all(f.met for f in findings if _is_bler(f)):
                    self._next_power(layout)
                else:
                    layout.powers = []
                return
            layout.delivered = layout.delivered or [{} for _ in indices]
            for user, own, mcs in zip(setup.users, layout.delivered, indices, strict=True):
                works = self._likely_confirmed(results.value(user.name, "bler"), user.name)
                own[mcs] = results.value(user.name, "throughput_bps") if works else None
        doubts = any(self._hopes(layout, index) for index in range(len(setup.users)))
        layout.screened = not doubts and all(rate >= 0 for rate, _ in layout.best())

    def _likely_confirmed(self, bler: float, name: str) -> bool:
        """With a lower MCS to fall back on, one whose interval would miss the limit is left out."""
        reach = 2 * math.sqrt(bler * (1 - bler) / self._base.stop.max_trials)
        return bler + reach * self._wanted.choose_mcs <= requirements.bler_limit(self._wanted, name)

    def _confirm(self, layout: _Layout) -> Plan | None:
        self._spend(confirming=True)
        indices = [mcs for _, mcs in layout.best()]
        seed = {"seed": (self._base.seed + self._simulations) % 2**63}
        setup = set_up(
            _with_mcs(candidates.pinned(*_with_sensing(layout.powers[0])), indices).with_values(
                seed
            )
        )
        runs, findings = [], list(requirements.geometry(*_with_sensing(setup), self._wanted))
        for place, _ in self._places(setup):
            results, found = self._measure(place, "confirm", "worse end")
            if failed := {finding.requirement for finding in found if not finding.met}:
                layout.screened = False
                for user, own, mcs in zip(setup.users, layout.delivered, indices, strict=True):
                    own[mcs] = None if f"bler.{user.name}" in failed else own[mcs]
                if not any(name.startswith("bler") for name in failed):
                    self._next_power(layout)
                return None
            runs.append(results)
            findings += found
        results = next(each for each in runs if each.scenario == setup.scenario)
        return Plan(
            setup.scenario,
            _scheduled_bps(setup),
            requirements.worst(findings),
            results,
            self._pruned,
            self._simulations,
            sum(results.value(user.name, "throughput_bps") for user in setup.users),
            self._warnings(setup),
        )

    def _warnings(self, setup: Setup) -> list[str]:
        lines = list(cautions(setup))
        lines += gate.exceptions(*_with_sensing(setup), self._wanted)
        if self._cut_short:
            lines.append(
                f"the search stopped at its limit of {self._budget} simulations, so a plan with "
                "more throughput may exist; raise max_simulations"
            )
        return lines

    def _spend(self, confirming: bool) -> None:
        reserve = (
            0 if confirming or not self._has_screened() else math.ceil(_RESERVE * self._budget)
        )
        if self._simulations >= self._budget - reserve:
            raise _OutOfSimulationsError
        self._simulations += 1

    def _measure(
        self, scenario: Scenario, stage: str, reading: requirements.Reading
    ) -> tuple[Results, list[Finding]]:
        results = self._simulate(scenario)
        setup = results.points[0].setup
        findings = list(requirements.measured(results, self._wanted, reading))
        self._passes(findings, 2)
        failed = ", ".join(f"{f.requirement} is {f.value:.3g}" for f in findings if not f.met)
        choice = candidates.describe(*_with_sensing(setup), self._wanted)
        self._say(f"{stage}: {choice}: {failed or 'meets all'}")
        self._outlook.learn(results)
        alone = requirements.measured(results, self._wanted, "better end", setup.arms[-1])
        if not all(finding.met or _is_bler(finding) for finding in alone):
            self._failed_alone.append(setup)
        return results, findings

    def _no_plan(self) -> NoPlanError:
        """Blames the last stage that any allocation reached, and its most frequent failure."""
        remark = self._cut_short * (
            f" The search stopped after {self._budget} simulations; raise max_simulations to go on."
        )
        failures = next((stage for stage in reversed(self._failures) if stage), None)
        if not failures:
            return NoPlanError("bler", f"No MCS is sure to meet it, and any rate demand.{remark}")
        counts = Counter(finding.requirement for finding in failures)
        name = counts.most_common(1)[0][0]
        nearest = min((f for f in failures if f.requirement == name), key=lambda f: f.load)
        others = ", ".join(other for other in counts if other != name)
        if "accuracy" in name and not self._wanted.detection_probability:
            remark += (
                " An RMSE must allow for wrong peaks too rare for stop.max_trials to show; a "
                "90th-percentile requirement need not."
            )
        if self._base.users and not self._wanted.layouts and "symbols" not in self._kinds:
            remark += " requirements.layouts: [band, symbols] also weighs symbols of its own."
        return NoPlanError(
            name,
            f"It asks for {nearest.limit:g}; the nearest miss was {nearest.value:.4g}."
            + (f" Some allocations also missed {others}." if others else "")
            + remark,
        )
