"""Several finished runs as one sweep, with the run as a further key."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from nrisac.campaign.progress import PointProgress
from nrisac.campaign.results import Results, load_results
from nrisac.errors import RunError
from nrisac.exchange.output import write_csv
from nrisac.report import changes, summary, words
from nrisac.report.build import write_page
from nrisac.report.drawings import sweep_drawings
from nrisac.report.layout import Sweep, companions_of
from nrisac.report.summary import RUN, axis_values
from nrisac.report.text import TextTable, shown
from nrisac.scenario.display import flattened
from nrisac.scenario.paths import split_keys
from nrisac.scenario.schema import Scenario
from nrisac.setup.point import RADAR_LINKS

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


def _values(progress: PointProgress, own: dict[str, Any], keys: list[str]) -> dict[str, Any]:
    """A key that a run does not sweep has the value that it held there, if that is one value."""
    users, held = progress.point.scenario.user_names, _settings(progress.point.scenario)
    held |= {_by_name(key, users): value for key, value in own.items()}
    values = {}
    for key in keys:
        alike = {held.get(key.replace("users.*.", f"users.{name}.")) for name in users}
        values[key] = held.get(key, alike.pop() if len(alike) == 1 else None)
    return values


def _keys(runs: dict[str, Results], of: Callable[[Results], Iterable[str]]) -> list[str]:
    found = (_by_name(key, each.scenario.user_names) for each in runs.values() for key in of(each))
    return [key for key in dict.fromkeys(found) if key != RUN]


def joined(
    runs: dict[str, Results], x: str | None = None, where: Mapping[str, Any] | None = None
) -> Sweep:
    keys = _keys(runs, lambda results: axis_values(results, x)[0])
    points: list[dict[str, Any]] = []
    companions: dict[str, list[str]] = {}
    metrics, verdicts = [], []
    for name, results in runs.items():
        table = summary.without_idle_harq(results, results.metrics)
        users = results.scenario.user_names
        metrics.append(table.assign(point=table.point + len(points)))
        verdicts.append(results.coexistence.assign(point=results.coexistence.point + len(points)))
        companions |= {_by_name(key, users): own for key, own in companions_of(results).items()}
        for own, progress in zip(axis_values(results, x), results.points, strict=True):
            values = _values(progress, own, keys).items()
            points.append({key: "other" if v is None else v for key, v in values} | {RUN: name})
    first = next(iter(runs.values())).scenario.user_names
    sweep = Sweep(
        points,
        _stacked(metrics),
        _stacked(verdicts),
        _users(runs),
        x and _by_name(x, first),
        companions,
        words.interferer_words(*runs.values()),
    )
    return sweep.at({_by_name(key, first): value for key, value in (where or {}).items()})


def _users(runs: dict[str, Results]) -> list[str]:
    return list(dict.fromkeys(u for each in runs.values() for u in each.scenario.user_names))


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([each for each in tables if len(each)] or tables, ignore_index=True)


def combined(runs: dict[str, Results], table: str) -> pd.DataFrame:
    """One of the runs' tables, after `run`, `point` and the keys that any run sweeps."""
    keys, tables = _keys(runs, lambda results: results.swept_keys), []
    for name, results in runs.items():
        places = pd.DataFrame(
            {RUN: name, "point": index} | _values(each, each.point.swept, keys)
            for index, each in enumerate(results.points)
        )
        rows = getattr(results, table).drop(columns=results.swept_keys)
        tables.append(places.merge(rows.astype({"point": int}), on="point"))
    return _stacked(tables)


def measured_changes(runs: dict[str, Results]) -> tuple[pd.DataFrame, list[str]]:
    """The table of differences.csv, and its swept keys."""
    keys, criteria = _keys(runs, lambda results: results.swept_keys), combined(runs, "criteria")
    losses = criteria[criteria.criterion == changes.SINR_LOSS].assign(metric=changes.SINR_LOSS)
    parts = [combined(runs, "metrics").query("arm == 'joint'")]
    parts.append(losses.drop_duplicates([RUN, "point", "link"]))
    columns = [RUN, *keys, "link", "metric", "value", "ci_low", "ci_high"]
    return changes.changes(_stacked([own[columns] for own in parts]), keys), keys


def change_lines(runs: dict[str, Results]) -> dict[str, list[str]]:
    table, keys = measured_changes(runs)
    return changes.change_lines(table, list(runs), keys, _users(runs))


def differences_table(runs: dict[str, Results]) -> TextTable:
    """By the values that the points really had."""
    settings = []
    for results in runs.values():
        points = [_settings(each.point.scenario) for each in results.points]
        own = {
            key: ", ".join(dict.fromkeys(shown(point.get(key, "-")) for point in points))
            for key in dict.fromkeys(key for point in points for key in point)
        }
        groups = (split_keys(name, results.scenario.user_names) for name in results.scenario.sweep)
        together = "; ".join(" and ".join(keys) for keys in groups if len(keys) > 1)
        settings.append(own | {"(varied together)": together or "-", "(points)": str(len(points))})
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
    sweep, (table, keys) = joined(runs), measured_changes(runs)
    write_csv(folder / "differences.csv", table)
    streams = {name: f"user{index}" for index, name in enumerate(sweep.users)}
    write_page(
        folder,
        "comparison.html",
        sweep_drawings(sweep, {name: name for name in RADAR_LINKS} | streams),
        name=f"Comparison of {len(runs)} runs",
        headlines={name: summary.headline(results) for name, results in runs.items()},
        changes=change_lines(runs),
        changes_table=changes.changes_table(table, keys, next(iter(runs))),
        cautions=caution_lines(runs),
        differences=differences_table(runs),
    )
