"""Spreads a sweep's keys over the x axis, the series and the panels of a figure."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nrisac.arrays import Array
from nrisac.campaign.results import Results
from nrisac.report import words
from nrisac.report.style import for_paper, literal, plain_log_ticks
from nrisac.report.summary import RUN, axis_values
from nrisac.report.text import listed
from nrisac.scenario.paths import split_keys

_MOST_PANELS, _PANEL_COLUMNS = 12, 3


@dataclass(frozen=True)
class Series:
    """Rows sorted along x. `index` is the series' place among `count`."""

    label: str
    index: int
    count: int
    x: Array
    rows: pd.DataFrame


def _identity(handle: Any) -> tuple[str, str]:
    """Two long labels can be cut to the same text."""
    return handle.get_label(), str(handle.get_color() if isinstance(handle, Line2D) else "")


def companions_of(results: Results) -> dict[str, list[str]]:
    groups = (split_keys(name, results.scenario.user_names) for name in results.scenario.sweep)
    return {key: [k for k in keys if k != key] for keys in groups for key in keys if len(keys) > 1}


@dataclass(frozen=True, eq=False)
class Sweep:
    """The values of each point, and the tables whose column `point` counts them.

    `where` holds some keys at one value, and `chosen_x` overrides the choice of the x axis.
    `companions` are the keys that vary together with one that stands for them.
    `interferer` is what a user is without when it is alone.
    """

    points: list[dict[str, Any]]
    metrics: pd.DataFrame
    verdicts: pd.DataFrame
    users: list[str]
    chosen_x: str | None = None
    companions: Mapping[str, list[str]] = field(default_factory=dict)
    interferer: str = "the chirp"
    where: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, results: Results, x: str | None = None) -> "Sweep":
        points, users = axis_values(results, x), results.scenario.user_names
        tables, interferer = (results.metrics, results.coexistence), words.interferer_words(results)
        return cls(points, *tables, users, x, companions_of(results), interferer)

    def interferer_of(self, link: str) -> str:
        return self.interferer if link in self.users else "the data"

    def at(self, where: Mapping[str, Any]) -> "Sweep":
        for key, value in where.items():
            if value not in self.values.get(key, ()):
                known = self.values.get(key) or list(self.values)
                raise ValueError(f"no point has {key} = {value!r}; choose among {known}")
        return replace(self, where={**self.where, **where})

    @cached_property
    def values(self) -> dict[str, list[Any]]:
        """Numbers are in rising order, and ahead of any text."""
        distinct = {key: dict.fromkeys(p[key] for p in self.points) for key in self.points[0]}
        return {
            key: sorted(own, key=lambda v: v if type(v) in (int, float) else math.inf)
            for key, own in distinct.items()
        }

    def numeric(self, key: str) -> bool:
        return all(isinstance(v, int | float) and not isinstance(v, bool) for v in self.values[key])

    @cached_property
    def keys(self) -> list[str]:
        """First x, which is the numeric key with the most values, then the others that vary."""
        if self.chosen_x not in (None, *self.values):
            raise ValueError(f"{self.chosen_x} is not swept; choose among {list(self.values)}")
        sizes = {key: len(values) * (key not in self.where) for key, values in self.values.items()}
        x, *rest = sorted(
            sizes,
            key=lambda k: (
                k != self.chosen_x, sizes[k] < 2, not self.numeric(k), -sizes[k], "snr" not in k
            ),
        )  # fmt: skip
        return [x, *sorted((k for k in rest if sizes[k] > 1), key=lambda k: (k != RUN, -sizes[k]))]

    def label(self, key: str) -> str:
        return literal(words.key_label(key, self.users)) + self._together(key)

    def _together(self, key: str) -> str:
        others = [words.key_words(each, self.users)[0] for each in self.companions.get(key, ())]
        return f"\n(varied with {literal(listed(others), 44)})" * bool(others)

    def name(self, key: str, value: Any) -> str:
        return words.short_names(self.values[key])[self.values[key].index(value)]

    def inside(self, point: int) -> bool:
        return all(self.points[point][key] == value for key, value in self.where.items())

    def combinations(self, keys: list[str]) -> list[tuple[Any, ...]]:
        rows = (tuple(point[key] for key in keys) for point in self.points)
        return list(dict.fromkeys(row for i, row in enumerate(rows) if self.inside(i)))

    def value_words(self, keys: list[str], row: tuple[Any, ...]) -> str:
        parts = (
            self.name(key, value)
            if isinstance(value, str)
            else words.with_unit(value, words.key_words(key, self.users)[1])
            for key, value in zip(keys, row, strict=True)
        )
        return literal(", ".join(parts), 40)

    def key_words(self, keys: list[str]) -> str:
        return "\n".join(
            literal(words.key_words(key, self.users)[0], 40) + self._together(key) for key in keys
        )

    def series(self, table: pd.DataFrame) -> Iterator[Series]:
        """Splits a table with one row per point."""
        x_key, *rest = self.keys
        groups: dict[tuple[Any, ...], list[int]] = {each: [] for each in self.combinations(rest)}
        for position, point in enumerate(table.point):
            if self.inside(point):
                groups[tuple(self.points[point][key] for key in rest)].append(position)
        for index, (own, positions) in enumerate(groups.items()):
            rows = table.iloc[positions]
            x = [self.points[point][x_key] for point in rows.point]
            x = x if self.numeric(x_key) else [self.values[x_key].index(value) for value in x]
            if positions:
                order, label = np.argsort(x), self.value_words(rest, own)
                yield Series(label, index, len(groups), np.array(x)[order], rows.iloc[order])

    def scale_x(self, axes: Axes) -> None:
        values = self.values[key := self.keys[0]]
        axes.set_xlabel(self.label(key))
        if not self.numeric(key):
            names = [literal(self.name(key, value), 30) for value in values]
            slanted = sum(map(len, names)) > 45
            axes.set_xticks(range(len(names)), names, rotation=30 * slanted)
            axes.set_xlim(-0.4, len(names) - 0.6)
        elif min(values) > 0 and max(values) / min(values) >= 100:
            axes.set_xscale("log")
            plain_log_ticks(axes.xaxis)
        else:
            whole = all(value == round(value) for value in values)
            axes.locator_params("x", integer=whole, steps=[1, 2, 5, 10], nbins=7)

    def figure(self, title: str, draw: Callable[[Axes, "Sweep"], None]) -> Figure:
        """A panel for each value of the keys beyond the first two, and one legend."""
        rest = self.keys[2:]
        panels = [dict(zip(rest, row, strict=True)) for row in self.combinations(rest)]
        if len(panels) > _MOST_PANELS:
            title += f" ({_MOST_PANELS} of {len(panels)} panels)"
            panels = panels[:_MOST_PANELS]
        columns = 2 if len(panels) == 4 else min(len(panels), _PANEL_COLUMNS)
        rows = math.ceil(len(panels) / columns)
        figure = Figure(figsize=(max(6, 3.4 * columns + 2), 0.5 + 2.8 * rows))
        entries: dict[object, Any] = {}
        for index, where in enumerate(panels):
            first, own = figure.axes[0] if index else None, self.at(where)
            axes = figure.add_subplot(rows, columns, index + 1, sharex=first, sharey=first)
            draw(axes, replace(own, chosen_x=self.keys[0]))
            axes.set_title("\n".join(map(literal, words.setting_words(where, self.users))), size=8)
            axes.set_ylabel("" if index % columns else axes.get_ylabel())
            if legend := axes.get_legend():
                entries |= {_identity(each): each for each in legend.legend_handles if each}
                heading = legend.get_title().get_text()
                legend.remove()
        if entries:
            figure.legend(
                handles=list(entries.values()), title=heading, title_fontsize=8, frameon=False,
                **({"loc": "outside lower center", "ncols": 2} if for_paper() else
                   {"loc": "outside right center"}),
            )  # fmt: skip
        if not for_paper():
            figure.suptitle(literal(title, 80), fontsize=10)
        return figure
