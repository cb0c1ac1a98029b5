"""Finds the value of one key at which a metric meets a target, or the verdict turns."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nrisac.campaign import folder
from nrisac.campaign.ledger import Ledger
from nrisac.campaign.progress import PointProgress
from nrisac.campaign.runner import complete
from nrisac.campaign.workers import open_workers
from nrisac.errors import NrisacError
from nrisac.scenario.schema import Scenario
from nrisac.scenario.sweep import Point, expand
from nrisac.search import penalty, varied
from nrisac.search.crossing import Crossing, Curve, Estimate
from nrisac.search.goals import BoundaryGoal, Goal, MetricGoal
from nrisac.setup.cautions import cancelled_by_snr, cautions
from nrisac.setup.inputs import Inputs
from nrisac.setup.point import set_up
from nrisac.simulation.batching import chunk_size
from nrisac.simulation.tally import Tally

SOLUTION_COLUMNS = ["link", "arm", "metric", "target", "value", "ci_low", "ci_high"]
_FIRST_TRIALS = 64
_GROWTH = 4
_BOUNDARY_GAPS = 5
# For a metric that is no rate, the share of the trials that are taken to decide it.
_DECIDING_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` has found. Both tables start with `point` and the swept keys.

    Attributes:
        key: The key that was solved for.
        table: The table of solution.csv. A missing answer is NaN, and an open interval has an
            infinite end.
        evaluations: Every value that was tried, with its trials and what was measured.
        notes: For each point, why an answer is missing, and what else a reader must know.
        warnings: Those of `nrisac check`, at the values around the answers.

    Examples:
        >>> goal = {"link": "car", "metric": "bler", "target": 0.3}
        >>> list(nrisac.solve(scenario, "users.car.snr_db", (0, 20), **goal).table.arm.unique())
        ['joint', 'alone', 'difference']
    """

    key: str
    table: pd.DataFrame
    evaluations: pd.DataFrame = field(repr=False)
    notes: dict[int, list[str]]
    warnings: list[str]
    goal: Goal = field(repr=False)
    swept: list[dict[str, Any]] = field(repr=False)
    user_names: list[str] = field(repr=False, default_factory=list)

    @property
    def solved(self) -> bool:
        """Whether there is an answer, with everyone sending, at every point."""
        return bool(self.table.value[self.table.arm == "joint"].notna().all())

    def value(self, arm: str = "joint") -> float:
        """Pick the answer of a scenario without a sweep.

        Args:
            arm: "joint" with everyone sending, "alone", or their "difference".

        Returns:
            The value of the key.
        """
        rows = self.table[self.table.arm == arm]
        if len(rows) != 1:
            raise ValueError(f"there are {len(rows)} rows with arm={arm!r}; use .table")
        return float(rows.value.iloc[0])


class NoSolutionError(NrisacError):
    """`solve` has found no answer at any point.

    Attributes:
        solution: What was tried.

    Examples:
        >>> goal = {"link": "car", "metric": "bler", "target": 0.3}
        >>> try:
        ...     nrisac.solve(scenario, "users.car.snr_db", (-30, -20), **goal)
        ... except nrisac.NoSolutionError as error:
        ...     print(error.solution.solved)
        False
    """

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message, solution)
        self.solution = solution

    def __str__(self) -> str:
        return str(self.args[0])


class _Search:
    """One sweep point. Every value that is tried gives both arms."""

    def __init__(
        self, point: Point, key: str, ends: tuple[float, float], goal: Goal, inputs: Inputs
    ) -> None:
        self._inputs = inputs
        self.point, self._key, self._goal = point, key, goal
        self._axis = varied.axis_for(point.scenario, key, *ends, inputs)
        setup, stop = set_up(point.scenario, inputs), point.scenario.stop
        self._arms = goal.arms(setup)
        self._landmarks = varied.cell_landmarks(setup, key, self._axis)
        self._most_trials = math.ceil(min(stop.max_trials, goal.enough_trials(stop)))
        self._boundary = isinstance(goal, BoundaryGoal)
        self.runs: dict[float, PointProgress] = {}
        self._estimates: dict[str, dict[float, Estimate]] = {arm: {} for arm in self._arms}

    def next_runs(self) -> dict[float, PointProgress]:
        """A new value starts with one chunk, and each return to it multiplies its trials."""
        wanted = set(self._axis.scan()) - set(self.runs)
        for curve in map(self._curve, () if wanted else self._arms):
            wanted |= curve.next_values() or curve.next_values(self._landmarks_of(curve))
        runs = {}
        for value in sorted(wanted):
            setup = set_up(self.point.scenario.with_values({self._key: value}), self._inputs)
            size, earlier = chunk_size(setup), self.runs.get(value)
            trials = _GROWTH * earlier.tally.trials if earlier else max(size, _FIRST_TRIALS)
            stop = {"stop": {"max_trials": min(trials, self._most_trials)}}
            point = Point(self.point.index, self.point.swept, setup.scenario.with_values(stop))
            runs[value] = PointProgress(point, setup, point.digest, size)
        return runs

    def record(self, runs: dict[float, PointProgress]) -> None:
        self.runs |= runs
        for value, run in runs.items():
            final = run.tally.trials >= self._most_trials
            for arm, estimates in self._estimates.items():
                estimates[value] = self._goal.estimate(run.setup, run.tally, arm, final)

    def _curve(self, arm: str) -> Curve:
        gaps = {"gaps": _BOUNDARY_GAPS} if self._boundary else {}
        return Curve(self._axis, self._estimates[arm], **gaps)

    def _landmarks_of(self, curve: Curve) -> list[float]:
        if not curve.bracketed:
            return []
        ends = curve.crossing().interval
        return [mark for end in ends if math.isfinite(end) for mark in self._landmarks(end)]

    def crossings(self) -> dict[str, Crossing]:
        curves = {arm: self._curve(arm) for arm in self._arms}
        return {arm: c.crossing(self._boundary) for arm, c in curves.items() if c.bracketed}

    def rows(self, ledger: Ledger) -> Iterator[list[Any]]:
        found = self.crossings()
        beyond = found["joint"].first_failed if "joint" in found else None
        run = self.runs[self._axis.high if beyond is None else beyond]
        link, metric, target = self._goal.label(run.setup, run.tally)
        answers = {arm: (each.value, *each.interval) for arm, each in found.items()}
        if self._boundary and found:
            # The least guard is one that coexists, not one whose estimate happens to pass.
            crossing = found["joint"]
            if crossing.last_met is None:
                del answers["joint"]
            elif self._axis.is_valid:
                answers["joint"] = crossing.last_met, *crossing.interval
        if len(found) == 2:
            answers["difference"] = self._difference(found["joint"], found["alone"], ledger)
        for arm in (*self._arms, "difference") if len(self._arms) == 2 else self._arms:
            yield [link, arm, metric, target, *answers.get(arm, (math.nan,) * 3)]

    def _difference(
        self, joint: Crossing, alone: Crossing, ledger: Ledger
    ) -> tuple[float, float, float]:
        goal, arms = self._goal, {"joint": joint, "alone": alone}
        runs = {value: self.runs[value] for each in arms.values() for value in each.weights}
        groups = min(penalty.MOST_GROUPS, *(run.rule.num_chunks for run in runs.values()))
        rippling = any(self._curve(arm).crossings > 1 for arm in arms)
        few = groups < penalty.FEWEST_GROUPS
        if few or rippling or self._axis.is_valid or not isinstance(goal, MetricGoal):
            return penalty.difference(joint, alone, None, 0)
        # Chunk i has the same draws at every value, so groups of chunks are independent.
        left_out = np.zeros((2, groups))
        for value, run in runs.items():
            parts = [Tally()] * groups
            for index, chunk in enumerate(run.chunks(ledger)):
                parts[index % groups] += chunk
            for group in range(groups):
                rest = sum(parts[:group] + parts[group + 1 :], Tally())
                for row, (arm, crossing) in enumerate(arms.items()):
                    if weight := crossing.weights.get(value):
                        sizes = goal.straightened(goal.sizes(run.setup, rest, arm))
                        left_out[row, group] += weight * sizes[0]
        share = goal.target * (1 - goal.target) if goal.is_rate else _DECIDING_SHARE
        return penalty.difference(joint, alone, left_out, 2 / math.sqrt(share * self._most_trials))

    def notes(self) -> Iterator[str]:
        for arm in self._arms:
            for text in self._notes_on(arm):
                yield f"{arm}: {text}" if len(self._arms) > 1 else text

    def _notes_on(self, arm: str) -> Iterator[str]:
        curve, goal, key, axis = self._curve(arm), self._goal, self._key, self._axis

        def at(value: float) -> str:
            run = self.runs[value]
            return f"{goal.describe(run.setup, run.tally, arm)} at {value:.6g}"

        what, aim = "the verdict", "the boundary"
        if isinstance(goal, MetricGoal):
            what, aim = goal.metric, f"the target {goal.target:g}"
        ends = " and ".join(map(at, curve.ends))
        if curve.ends != (axis.low, axis.high):
            ends += " (farther out there is nothing to measure)"
        if not curve.bracketed and (inner := curve.excursion()) is not None:
            yield (
                f"{what} is not monotonic in {key}: it is {ends}, but {at(inner)}; "
                f"solve on each side of {inner:.6g}"
            )
        elif not curve.bracketed:
            shape = "" if curve.monotonic else ", and is not monotonic between"
            yield f"{aim} is not bracketed: {what} is {ends}{shape}; widen the range of {key}"
        else:
            crossing = curve.crossing()
            if curve.crossings > 1:
                yield (
                    f"{what} is not monotonic in {key} and passes {aim} {curve.crossings} times or "
                    "more; the value is the first crossing from the good end, and the interval "
                    "spans all that were found"
                )
            elif not curve.monotonic:
                yield f"{what} is not monotonic in {key}; other crossings may exist"
            if self._boundary and crossing.last_met is None:
                yield f"no value coexists: it is {ends}; widen the range or raise stop.max_trials"
            elif math.isinf(crossing.meets) or math.isinf(crossing.fails):
                yield (
                    f"the interval is open, as {what} is {ends}; widen the range or raise "
                    "stop.max_trials"
                )
            if self._boundary and None not in (tried := [crossing.last_met, crossing.first_failed]):
                yield "the verdict is " + " and ".join(at(x) for x in tried if x is not None)

    def evaluations(self) -> Iterator[list[Any]]:
        for arm in self._arms:
            for value, run in sorted(self.runs.items()):
                yield [arm, value, *self._goal.sizes(run.setup, run.tally, arm), run.tally.trials]

    def warnings(self) -> Iterator[str]:
        around = [
            max(each.weights, key=each.weights.__getitem__) for each in self.crossings().values()
        ]
        yield from cancelled_by_snr(
            ({self._key: value}, run.setup) for value, run in self.runs.items()
        )
        for value in around[:1] or (self._axis.low, self._axis.high):
            yield from cautions(self.runs[value].setup)


@contextmanager
def solving(
    scenario: Scenario,
    key: str,
    between: tuple[float, float],
    goal: Goal,
    out: Path | None,
    workers: int | None,
    cluster: Any,
    on_round: Callable[[int], None],
) -> Iterator[Solution]:
    """Yields the solution while the folder is still locked. `on_round` gets the trials so far."""
    ends = varied.checked_range(key, between)
    # A sweep over the varied key gives way, as under any other change.
    varying = scenario.with_values({key: ends[0]})
    inputs = Inputs(scenario.folder)
    searches = [_Search(point, key, ends, goal, inputs) for point in expand(varying)]
    pool = open_workers(workers, cluster)
    with folder.claim(out) as ledger, ExitStack() as stack:
        folder.check_compatible(ledger, expand(scenario), out, solving=True)
        folder.check_inputs(ledger, inputs.digests, out)
        folder.register(ledger, scenario, [], inputs.digests, out, solving=True)
        opened = cache(lambda: stack.enter_context(pool(math.inf)))
        while any(rounds := [search.next_runs() for search in searches]):
            runs = [run for each in rounds for run in each.values()]
            for run in runs:
                run.catch_up(ledger)
            complete(runs, ledger, lambda _: nullcontext(opened()))
            for search, each in zip(searches, rounds, strict=True):
                search.record(each)
            on_round(sum(run.tally.trials for s in searches for run in s.runs.values()))

        def table(
            rows: Callable[[_Search], Iterator[list[Any]]], columns: list[str]
        ) -> pd.DataFrame:
            return pd.DataFrame(
                [
                    [s.point.index, *s.point.swept.values(), *row]
                    for s in searches
                    for row in rows(s)
                ],
                columns=["point", *varying.swept_keys, *columns],
            )

        yield Solution(
            key,
            table(lambda search: search.rows(ledger), SOLUTION_COLUMNS),
            table(_Search.evaluations, ["arm", "tried", "value", "ci_low", "ci_high", "trials"]),
            {s.point.index: notes for s in searches if (notes := list(s.notes()))},
            list(dict.fromkeys(line for search in searches for line in search.warnings())),
            goal,
            [search.point.swept for search in searches],
            scenario.user_names,
        )
