"""Several finished runs as one sweep, with the run as a further key."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from nrisac.campaign.results import Results, load_results
from nrisac.errors import RunError
from nrisac.exchange.output import write_csv
from nrisac.report import summary
from nrisac.report.build import write_page
from nrisac.report.drawings import sweep_drawings
from nrisac.report.layout import Sweep
from nrisac.report.summary import RUN, TextTable, axis_values, shown
from nrisac.scenario.display import flattened
from nrisac.scenario.schema import Scenario

Run = Results | str | Path
Runs = Sequence[Run] | Mapping[str, Run]


def named_runs(runs: Runs) -> dict[str, Results]:
    """By the names given, or else by folder or scenario name."""
    if isinstance(runs, str | Path | Results) or len(runs) < 2:
        raise RunError("a comparison needs at least two runs; give their folders")
    given = list(runs.values() if isinstance(runs, Mapping) else runs)
    loaded = [each if isinstance(each, Results) else load_results(each) for each in given]
    names = [e.scenario.name if isinstance(e, Results) else Path(e).resolve().name for e in given]
    if isinstance(runs, Mapping):
        names = list(map(str, runs))
    elif len(set(names)) < len(names):
        paths = not any(isinstance(each, Results) for each in given) and len(set(given)) == len(
            given
        )
        names = list(map(str, given)) if paths else [f"{n} ({i})" for i, n in enumerate(names, 1)]
    for name, results in zip(names, loaded, strict=True):
        if results.metrics.empty:
            raise RunError(f"{name} has no finished trials; run it first")
    return dict(zip(names, loaded, strict=True))


def _by_name(key: str, users: list[str]) -> str:
    """Runs may number their users differently, and spell one key in two ways."""
    for index, name in enumerate(users):
        for written in (str(index), *"*" * (len(users) == 1)):
            if key.startswith(f"users.{written}."):
                return f"users.{name}.{key.removeprefix(f'users.{written}.')}"
    return key


def _settings(scenario: Scenario) -> dict[str, Any]:
    """With the defaults; a list is its text."""
    return {
        _by_name(key, scenario.user_names): str(list(value))
        if isinstance(value, tuple | list)
        else value
        for key, value in flattened(scenario.model_dump(exclude={"name", "sweep"}))
        if value is not None and value != () and not key.endswith(".name")
    }


def joined(runs: dict[str, Results], x: str | None = None) -> Sweep:
    """A key that a run does not sweep has the value that it held there."""
    swept = {
        name: [
            {_by_name(key, results.scenario.user_names): value for key, value in point.items()}
            for point in axis_values(results, x)
        ]
        for name, results in runs.items()
    }
    keys = [key for key in dict.fromkeys(k for own in swept.values() for k in own[0]) if key != RUN]
    points: list[dict[str, Any]] = []
    metrics, verdicts = [], []
    for name, results in runs.items():
        table = summary.without_idle_harq(results, results.metrics)
        metrics.append(table.assign(point=table.point + len(points)))
        verdicts.append(results.coexistence.assign(point=results.coexistence.point + len(points)))
        for own, progress in zip(swept[name], results.points, strict=True):
            values = _settings(progress.point.scenario) | own
            points.append({key: values.get(key, "-") for key in keys} | {RUN: name})
    users = list(dict.fromkeys(u for each in runs.values() for u in each.scenario.user_names))
    x = x and _by_name(x, next(iter(runs.values())).scenario.user_names)
    return Sweep(points, _stacked(metrics), _stacked(verdicts), users, x)


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([each for each in tables if len(each)] or tables, ignore_index=True)


def combined(runs: dict[str, Results], table: str) -> pd.DataFrame:
    """One of the runs' tables, after `run`, `point` and the keys that any run sweeps."""
    whole = _stacked([getattr(each, table).assign(run=name) for name, each in runs.items()])
    keys = dict.fromkeys(key for each in runs.values() for key in each.swept_keys)
    first = [RUN, "point", *(key for key in keys if key in whole)]
    return whole[[*first, *whole.columns.drop(first)]]


def differences_table(runs: dict[str, Results]) -> TextTable:
    settings = []
    for results in runs.values():
        own = {key: shown(value) for key, value in _settings(results.scenario).items()}
        for key in results.swept_keys:
            values = dict.fromkeys(shown(each.point.swept[key]) for each in results.points)
            own[_by_name(key, results.scenario.user_names)] = ", ".join(values)
        settings.append(own)
    keys = dict.fromkeys(key for own in settings for key in own)
    rows = [[key, *(own.get(key, "-") for own in settings)] for key in keys]
    title = "Where the scenarios differ"
    return TextTable(title, ["key", *runs], [row for row in rows if len(set(row[1:])) > 1])


def caution_lines(runs: dict[str, Results]) -> list[str]:
    lines = [f"{name} is unfinished" for name, results in runs.items() if not results.complete]
    if len({results.model_version for results in runs.values()}) > 1:
        versions = ", ".join(f"{name}: {results.model_version}" for name, results in runs.items())
        lines.append(
            f"the runs have different model versions ({versions}), which alone can make them differ"
        )
    return lines


def write_comparison(runs: dict[str, Results], folder: Path) -> None:
    if (folder / "run.sqlite").exists():
        raise RunError(f"{folder} holds a run, whose report would be lost; choose another folder")
    write_csv(folder / "comparison.csv", combined(runs, "metrics"))
    write_csv(folder / "coexistence.csv", combined(runs, "coexistence"))
    sweep = joined(runs)
    streams = {name: f"user{index}" for index, name in enumerate(sweep.users)}
    write_page(
        folder,
        "comparison.html",
        sweep_drawings(sweep, streams | {"sensing": "sensing"}),
        name=f"Comparison of {len(runs)} runs",
        headlines={name: summary.headline(results) for name, results in runs.items()},
        cautions=caution_lines(runs),
        differences=differences_table(runs),
    )
