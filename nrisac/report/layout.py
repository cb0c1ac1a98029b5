"""Spreads a sweep's keys over the x axis, the colours and the panels of a figure."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nrisac.arrays import Array
from nrisac.campaign.results import Results
from nrisac.report.style import COLOURS, literal
from nrisac.report.summary import describe_point, shown
from nrisac.scenario.paths import split_keys

_MOST_PANELS = 12
_PANEL_COLUMNS = 3


@dataclass(frozen=True)
class Curve:
    """Rows sorted along x, with the axes and colour to draw them in."""

    axes: Axes
    x: Array
    rows: pd.DataFrame
    colour: str


def _one_key_an_axis(results: Results, x_key: str | None) -> list[dict[str, Any]]:
    """Each point's values. One of the keys that vary together stands for all, if it can."""
    points = [progress.point.swept for progress in results.points]
    merged: list[dict[str, Any]] = [{} for _ in points]
    for name in results.scenario.sweep:
        keys = split_keys(name, results.scenario.user_names)
        rows = [tuple(point[key] for key in keys) for point in points]
        telling = [key for key in keys if len({p[key] for p in points}) == len(set(rows))]
        key = x_key if x_key in keys else next(iter(telling), None)
        for own, point, row in zip(merged, points, rows, strict=True):
            own[key or name] = point[key] if key else ", ".join(map(shown, row))
    return merged


class SweepFigure:
    """x is the numeric key with the most values, colour the next key, and the rest make panels."""

    def __init__(self, results: Results, title: str, ylabel: str, x_key: str | None = None) -> None:
        swept = _one_key_an_axis(results, x_key)
        self._values = {key: list(dict.fromkeys(point[key] for point in swept)) for key in swept[0]}
        keys = sorted(
            self._values,
            key=lambda k: (k != x_key, not self._numeric(k), -len(self._values[k]), "snr" not in k),
        )
        self._x_key, *rest = keys
        rest = sorted(
            (key for key in rest if len(self._values[key]) > 1), key=lambda k: -len(self._values[k])
        )
        self._colour_key = rest.pop(0) if rest else None
        self._swept = swept
        self._panel_of = [describe_point({key: point[key] for key in rest}) for point in swept]
        titles = list(dict.fromkeys(self._panel_of))
        if len(titles) > _MOST_PANELS:
            title += f" ({_MOST_PANELS} of {len(titles)} panels)"
            titles = titles[:_MOST_PANELS]
        columns = 2 if len(titles) == 4 else min(len(titles), _PANEL_COLUMNS)
        rows = math.ceil(len(titles) / columns)
        self.figure = Figure(figsize=(max(7, 3.4 * columns + 2), 0.6 + 3.0 * rows))
        self.panels: dict[str, Axes] = {}
        for index, name in enumerate(titles):
            first = next(iter(self.panels.values()), None)
            axes = self.figure.add_subplot(rows, columns, index + 1, sharex=first, sharey=first)
            axes.set(xlabel=literal(self._x_key), ylabel=ylabel if index % columns == 0 else "")
            axes.set_title("\n".join(map(literal, name.split(", "))), fontsize=8)
            self.panels[name] = axes
        self.figure.suptitle(title, fontsize=10)
        if x_key is None:
            self._scale_x(axes)

    def _numeric(self, key: str) -> bool:
        return all(
            isinstance(v, int | float) and not isinstance(v, bool) for v in self._values[key]
        )

    def _scale_x(self, axes: Axes) -> None:
        values = self._values[self._x_key]
        if not self._numeric(self._x_key):
            axes.set_xticks(range(len(values)), [literal(shown(value), 18) for value in values])
        elif min(values) > 0 and max(values) / min(values) >= 100:
            axes.set_xscale("log")

    def _colour(self, value: Any) -> Any:
        values = self._values[self._colour_key] if self._colour_key else [None]
        if len(values) <= len(COLOURS):
            return COLOURS[values.index(value)]
        return colormaps["viridis"](values.index(value) / len(values))

    def curves(self, table: pd.DataFrame) -> Iterator[Curve]:
        """Splits a table with one row per point."""
        groups: dict[tuple[str, Any], list[int]] = {}
        for position, point in enumerate(table.point):
            series = self._swept[point][self._colour_key] if self._colour_key else None
            groups.setdefault((self._panel_of[point], series), []).append(position)
        for (panel, series), positions in groups.items():
            if panel in self.panels:
                rows = table.iloc[positions]
                x = [self._swept[point][self._x_key] for point in rows.point]
                if not self._numeric(self._x_key):
                    x = [self._values[self._x_key].index(value) for value in x]
                order = np.argsort(x)
                yield Curve(
                    self.panels[panel], np.array(x)[order], rows.iloc[order], self._colour(series)
                )

    def finish(self, styles: dict[str, dict[str, Any]]) -> Figure:
        """Add the legend: the colours, then what each line or marker style means."""
        values = self._values[self._colour_key] if self._colour_key else []
        values = values[:: math.ceil(len(values) / 12) or 1]
        handles = [
            Line2D([], [], color=self._colour(v), label=literal(shown(v), 28)) for v in values
        ]
        handles += [
            Line2D([], [], label=label, **{"color": "0.3", **style})
            for label, style in styles.items()
        ]
        if handles:
            title = literal(self._colour_key or "").replace(".", ".\n", 1)
            self.figure.legend(
                handles=handles, loc="outside right center", title=title, title_fontsize=8
            )
        return self.figure
