"""Expands a scenario's sweep into validated points."""

import hashlib
import itertools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from pydantic import BaseModel

from nrisac.errors import Problem, ScenarioError, refuse
from nrisac.scenario import paths, values
from nrisac.scenario.schema import Scenario

MAX_POINTS = 10_000
_UNSWEEPABLE = ("sweep", "name", "format_version", "requirements")
_NO_EFFECT_ON_TRIALS = (*_UNSWEEPABLE, "stop", "coexistence")

Check = Callable[[Scenario], object]
# For each entry of the sweep, its rows: the value of each of its keys.
Axes = dict[str, list[dict[str, Any]]]


@dataclass(frozen=True)
class Point:
    """One combination of swept values, and the scenario with them set."""

    index: int
    swept: dict[str, Any]
    scenario: Scenario

    @cached_property
    def physics(self) -> str:
        """Canonical JSON of all that decides a trial's outcome."""
        fields = self.scenario.to_dict()
        kept = {name: value for name, value in fields.items() if name not in _NO_EFFECT_ON_TRIALS}
        return json.dumps(kept, sort_keys=True)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.physics.encode()).hexdigest()[:24]


def expand(scenario: Scenario, check: Check | None = None) -> list[Point]:
    """All points, the last key varying fastest. `check` may refuse each with a ScenarioError."""
    base = scenario.to_dict()
    base.pop("sweep", None)
    axes, places, problems = _read_axes(scenario.sweep, base)
    count = math.prod(map(len, axes.values()))
    if count > MAX_POINTS:
        raise scenario.source.error([*problems, Problem("sweep", _too_many(count))])
    points = []
    failures: dict[Problem, list[dict[str, Any]]] = {}
    for index, combination in enumerate(itertools.product(*axes.values())):
        chosen = {key: value for row in combination for key, value in row.items()}
        try:
            resolved = scenario.rebuilt(_with_values(base, places, chosen))
            if check:
                check(resolved)
        except ScenarioError as error:
            for problem in error.problems:
                failures.setdefault(problem, []).append(chosen)
        else:
            swept = {name: _read_back(resolved, places[name][0]) for name in chosen}
            points.append(Point(index, swept, resolved))
    if problems or failures:
        blamed = [_blame(problem, at, count, axes, places) for problem, at in failures.items()]
        raise scenario.source.error(problems + blamed)
    return points


def _with_values(
    base: dict[str, Any], places: dict[str, list[paths.Path]], chosen: dict[str, Any]
) -> dict[str, Any]:
    fields = json.loads(json.dumps(base))
    for name, value in chosen.items():
        for path in places[name]:
            paths.put(fields, path, value)
    return fields


def _read_axes(
    sweep: dict[str, Any], base: dict[str, Any]
) -> tuple[Axes, dict[str, list[paths.Path]], list[Problem]]:
    axes, problems = {}, []
    places: dict[str, list[paths.Path]] = {}
    for name, spec in sweep.items():
        try:
            own: dict[str, list[paths.Path]] = {}
            for key in paths.split_keys(name, paths.user_names(base)):
                here = paths.resolve(base, key)
                if here[0][0] in _UNSWEEPABLE or here[0][-1] == "name":
                    raise refuse(key, "this key cannot be swept; remove it from the sweep")
                for other, there in (places | own).items():
                    if any(paths.overlap(a, b) for a in here for b in there):
                        raise refuse(key, f"{other} sweeps the same value; keep one of the two")
                own[key] = here
            axes[name] = _rows(list(own), spec)
            places |= own
        except ScenarioError as error:
            problems += [Problem(f"sweep.{name}", problem.message) for problem in error.problems]
        except ValueError as error:
            problems.append(Problem(f"sweep.{name}", str(error)))
    return axes, places, problems


def _rows(keys: list[str], spec: Any) -> list[dict[str, Any]]:
    if len(keys) == 1:
        return [{keys[0]: value} for value in _axis(spec)]
    for row in spec if isinstance(spec, list) and spec else [spec]:
        if not (isinstance(row, list) and len(row) == len(keys)):
            raise ValueError(
                f"{values.shown(row)} is not a row of {len(keys)} values; keys that vary together "
                "take a list of rows, each with one value for every key"
            )
    return [dict(zip(keys, row, strict=True)) for row in spec]


def _axis(spec: Any) -> list[Any]:
    if isinstance(spec, list) and spec:
        return spec
    if not isinstance(spec, dict) or set(spec) != {"start", "stop", "step"}:
        raise ValueError("give a list of values such as [0, 5], or {start: 0, stop: 10, step: 5}")
    # Decimal steps land on the stop value, and on the same values however the range is cut.
    start, stop, step = (Decimal(repr(values.number(spec[k]))) for k in ("start", "stop", "step"))
    if step == 0 or (stop - start) * step < 0:
        raise ValueError(f"a step of {step} never reaches {stop} from {start}; change the step")
    count = int((stop - start) / step + Decimal("1e-9")) + 1
    if count > MAX_POINTS:
        raise ValueError(_too_many(count))
    return [float(start + index * step) for index in range(count)]


def _too_many(count: int) -> str:
    return f"{Decimal(count):.6g} points are over the limit of {MAX_POINTS}; use fewer values"


def _read_back(scenario: Scenario, path: paths.Path) -> Any:
    """The validated value, so that tdl_c and "10" show in results as TDL-C and 10.0."""
    node: Any = scenario
    for step in path:
        node = getattr(node, str(step)) if isinstance(node, BaseModel) else node[step]
    if isinstance(node, BaseModel | tuple | list | dict):
        return json.dumps(
            node, ensure_ascii=False, default=lambda m: m.model_dump(exclude_defaults=True)
        )
    return "none" if node is None else node


def _blame(
    problem: Problem,
    at: list[dict[str, Any]],
    count: int,
    axes: Axes,
    places: dict[str, list[paths.Path]],
) -> Problem:
    """Point at the sweep entry that set the faulty key, or say at which point the fault arises."""
    for name, rows in axes.items():
        for place in (".".join(map(str, path)) for key in rows[0] for path in places[key]):
            if problem.key == place:
                return Problem(f"sweep.{name}", problem.message)
            if problem.message.startswith("unknown key") and place.startswith(problem.key + "."):
                return Problem(f"sweep.{name}", problem.message)
    if len(at) == count:
        return problem
    where = ", ".join(f"{name} = {values.shown(value)}" for name, value in at[0].items())
    others = f" and {len(at) - 1} more" if len(at) > 1 else ""
    return Problem(problem.key, f"{problem.message} (at the sweep point {where}{others})")
