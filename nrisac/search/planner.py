"""Finds the allocation that schedules the most data and still meets the sensing requirements.

Layouts are tried in order of their scheduled throughput, so the first that is confirmed is the
best. Closed forms prune; a short run screens; a full run on a seed not used before confirms.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from nrisac.arrays import from_db
from nrisac.campaign.results import Results
from nrisac.campaign.runner import simulate
from nrisac.errors import NrisacError, ScenarioError
from nrisac.scenario.schema import Scenario
from nrisac.search import candidates, requirements
from nrisac.search.requirements import Finding
from nrisac.simulation.setup import Setup, set_up

MAX_SIMULATIONS = 60
_SCREENING_TRIALS = 384
# A link that clearly fails even alone is not tried again with less than this much more SNR.
_WORTH_RETRYING = from_db(0.2)


@dataclass(frozen=True)
class Plan:
    """`findings` hold the worse end of each confirmed interval; `results` is the confirming run."""

    scenario: Scenario
    scheduled_bps: float
    findings: list[Finding]
    results: Results
    layouts_pruned: int
    simulations: int


class NoPlanError(NrisacError):
    """No allocation meets the requirements; `requirement` names the one that binds."""

    def __init__(self, requirement: str, message: str) -> None:
        super().__init__(requirement, message)
        self.requirement = requirement

    def __str__(self) -> str:
        return f"no allocation found: {self.requirement} binds. {self.args[1]}"


def plan(
    scenario: Scenario,
    *,
    max_simulations: int = MAX_SIMULATIONS,
    workers: int | None = None,
    cluster: Any = None,
    on_step: Callable[[str], None] | None = None,
) -> Plan:
    """The best allocation for `scenario.requirements`, or a NoPlanError.

    Users keep their MCS and share the remaining PRBs in the proportions that they have now.
    """
    if problems := list(candidates.planning_problems(scenario)):
        raise scenario.source.error(problems)
    search = _Search(scenario, max_simulations, lambda s: simulate(s, workers, cluster), on_step)
    return search.run()


def _scheduled_bps(setup: Setup) -> float:
    return sum(map(setup.peak_rate_bps, setup.users))


def _no_better(setup: Setup, requirement: str, failed: Setup) -> bool:
    """Whether the link behind a requirement is no better off than where it failed alone."""
    for user, before in zip(setup.users, failed.users, strict=True):
        if requirement == f"bler.{user.name}":
            return user.snr < before.snr * _WORTH_RETRYING and len(user.band.prbs) <= len(
                before.band.prbs
            )
    now, then = setup.sensing, failed.sensing
    assert now and then
    same_band = (len(now.band.prbs), now.band.symbols) == (len(then.band.prbs), then.band.symbols)
    return same_band and setup.echo_snr * now.boost < failed.echo_snr * then.boost * _WORTH_RETRYING


class _Search:
    def __init__(
        self,
        scenario: Scenario,
        budget: int,
        simulate_one: Callable[[Scenario], Results],
        on_step: Callable[[str], None] | None,
    ) -> None:
        assert scenario.requirements
        self._wanted = scenario.requirements
        self._source = scenario.source
        self._base = candidates.worst_case(set_up(scenario), self._wanted)
        self._budget = budget
        self._simulate = simulate_one
        self._say = on_step or (lambda _: None)
        self._simulations = 0
        self._pruned = 0
        self._failed_alone: list[tuple[str, Setup]] = []
        # What failed at each stage: geometry, closed forms, simulation.
        self._failures: tuple[list[Finding], ...] = ([], [], [])

    def run(self) -> Plan:
        for layout in self._ranked_layouts():
            if found := self._try_layout(layout):
                return found
        raise self._no_plan()

    def _passes(self, findings: Iterable[Finding], stage: int) -> bool:
        failed = [finding for finding in findings if not finding.met]
        self._failures[stage].extend(failed)
        return not failed

    def _ranked_layouts(self) -> list[Scenario]:
        ranked, refusal = [], None
        for changes in candidates.layouts(self._base, self._wanted):
            try:
                setup = set_up(self._base.with_values(changes))
            except ScenarioError as error:
                refusal = refusal or error
                continue
            if self._passes(requirements.geometry(setup, self._wanted), 0):
                ranked.append((_scheduled_bps(setup), setup.scenario))
            else:
                self._pruned += 1
        if refusal and not ranked and not self._pruned:
            if any(problem.key == "sensing.max_range_m" for problem in refusal.problems):
                raise NoPlanError("max_range_m", "Ranges repeat after a symbol; lower the spacing.")
            raise self._source.error(refusal.problems)
        return [scenario for _, scenario in sorted(ranked, key=lambda entry: -entry[0])]

    def _try_layout(self, layout: Scenario) -> Plan | None:
        """Chirp power helps sensing and hurts users, so the least that works is best."""
        promising: list[Setup] = []
        for power in sorted(set(self._wanted.power_offset_db), reverse=True):
            setup = set_up(layout.with_values({"sensing.power_offset_db": power}))
            findings = list(requirements.best_case(setup, self._wanted))
            if not all(finding.met for finding in findings):
                if not promising:
                    self._passes(findings, 1)
                    self._pruned += 1
                break
            promising.insert(0, setup)
        for setup in promising:
            if any(_no_better(setup, *failure) for failure in self._failed_alone):
                continue
            failed = self._simulated_failures(setup, confirm=False)[1]
            if not failed:
                results, failed = self._simulated_failures(setup, confirm=True)
                if not failed:
                    findings = [
                        *requirements.geometry(setup, self._wanted),
                        *requirements.measured(results, self._wanted, "worse end"),
                    ]
                    return Plan(
                        results.scenario,
                        _scheduled_bps(setup),
                        findings,
                        results,
                        self._pruned,
                        self._simulations,
                    )
            if any(finding.requirement.startswith("bler") for finding in failed):
                break
        return None

    def _simulated_failures(self, setup: Setup, confirm: bool) -> tuple[Results, list[Finding]]:
        if self._simulations >= self._budget:
            raise self._no_plan(
                f" The search stopped after {self._budget} simulations; raise max_simulations to "
                "go on."
            )
        self._simulations += 1
        scenario, stop = candidates.pinned(setup), self._base.stop
        changes: dict[str, Any] = {"seed": (self._base.seed + self._simulations) % 2**63}
        if not confirm:
            changes = {
                "decoder": "fast",
                "stop": {"max_trials": min(stop.max_trials, _SCREENING_TRIALS)},
            }
        results = self._simulate(scenario.with_values(changes))
        failed = [
            f
            for f in requirements.measured(
                results, self._wanted, "worse end" if confirm else "value"
            )
            if not f.met
        ]
        self._failures[2].extend(failed)
        assert scenario.sensing and setup.sensing
        self._say(
            f"{'confirm' if confirm else 'screen'}: {scenario.sensing.num_prb} PRB, guard "
            f"{scenario.sensing.guard_prb}, {len(setup.sensing.band.symbols)} symbols, "
            f"{scenario.sensing.power_offset_db:+g} dB: "
            + (", ".join(f"{f.requirement} is {f.value:.3g}" for f in failed) or "meets all")
        )
        alone = requirements.measured(results, self._wanted, "better end", setup.arms[-1])
        self._failed_alone += [(finding.requirement, setup) for finding in alone if not finding.met]
        return results, failed

    def _no_plan(self, remark: str = "") -> NoPlanError:
        """Blames the last stage that any allocation reached, and its most frequent failure."""
        failures = next((stage for stage in reversed(self._failures) if stage), None)
        if not failures:
            return NoPlanError("bler", f"Nothing was simulated.{remark}")
        counts = Counter(finding.requirement for finding in failures)
        name = counts.most_common(1)[0][0]
        nearest = min((f for f in failures if f.requirement == name), key=lambda f: f.shortfall)
        others = ", ".join(other for other in counts if other != name)
        return NoPlanError(
            name,
            f"It asks for {nearest.limit:g}; the nearest miss was {nearest.value:.4g}."
            + (f" Some allocations also missed {others}." if others else "")
            + remark,
        )
