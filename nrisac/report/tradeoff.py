"""One metric against another over a sweep, with intervals on both axes."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nrisac.arrays import Array
from nrisac.report.curves import UPPER_BOUND, add_legend, label_axis, rows_of, series_styles
from nrisac.report.layout import Sweep
from nrisac.report.style import literal, plain_log_ticks
from nrisac.report.summary import RATE_METRICS

# A link, a metric and an arm.
Quantity = tuple[str, str, str]
_MOST_NAMED, _LONGEST_LINE = 24, 28


def _placed(rows: pd.DataFrame, metric: str) -> tuple[Array, Array, Array]:
    """Values, error bars [2, n], and where a rate with no errors stands at its upper limit."""
    value, low, high = rows[["value", "ci_low", "ci_high"]].to_numpy(float).T
    unseen = (value == 0) & (metric in RATE_METRICS)
    spread = np.where(unseen, np.nan, np.maximum([value - low, high - value], 0))
    return np.where(unseen, high, value), spread, unseen


def draw_tradeoff(axes: Axes, sweep: Sweep, x: Quantity, y: Quantity) -> None:
    """A line joins the points along the sweep's first key, and each has that key's value."""
    along_x, along_y = (rows_of(sweep.metrics, *own) for own in (x, y))
    series = list(sweep.series(along_y[along_y.point.isin(along_x.point)]))
    along_x, key = along_x.set_index("point"), sweep.keys[0]
    keys: dict[str, dict[str, Any]] = {}
    drawn, named = {}, sum(len(each.x) for each in series) <= _MOST_NAMED
    for each, style in zip(series, series_styles(series, merges=False), strict=True):
        across, x_spread, no_x = _placed(along_x.loc[each.rows.point], x[1])
        up, y_spread, no_y = _placed(each.rows, y[1])
        drawn[each.index] = style = style | ({} if sweep.numeric(key) else {"ls": "none"})
        # A limit is no value, so the line leaves it out.
        bars: dict[str, Any] = {"capsize": 2, "elinewidth": 0.8}
        limit = no_x | no_y
        line_x, line_y = np.where(limit, np.nan, [across, up])
        axes.errorbar(line_x, line_y, y_spread, x_spread, **bars, **style)
        if limit.any():
            bars |= {"yerr": y_spread[:, limit], "xerr": x_spread[:, limit], "fmt": "none"}
            axes.errorbar(across[limit], up[limit], color=style["color"], **bars)
        for unseen, marker in ((no_x, "<"), (no_y, "v")):
            if unseen.any():
                bound: dict[str, Any] = UPPER_BOUND | {"marker": marker}
                keys.setdefault("no errors: upper limit", bound)
                axes.plot(across[unseen], up[unseen], color=style["color"], **bound)
        # Labels go on the side that the line does not run through.
        rising = (up[-1] - up[0]) * (across[-1] - across[0]) > 0
        aside: dict[str, Any] = {"xytext": (-4, 4), "ha": "right"} if rising else {"xytext": (4, 4)}
        names: dict[tuple[float, float], list[str]] = {}
        for place in range(len(up)) if named else (0, -1):
            value = sweep.points[each.rows.point.iloc[place]][key]
            names.setdefault((across[place], up[place]), []).append(
                sweep.value_words([key], (value,))
            )
        for place_xy, own in names.items() if len(sweep.points) > 1 else ():
            text = own[0] if len(set(own)) == 1 else f"{own[0]} to {own[-1]}"
            axes.annotate(text, place_xy, textcoords="offset points", size="small", **aside)
    for axis, (link, metric, arm) in ((axes.xaxis, x), (axes.yaxis, y)):
        values = rows_of(sweep.metrics, link, metric, arm).value
        if metric in RATE_METRICS or ("rmse" in metric and values.max() > 10 * values.min() > 0):
            axes.set(**{f"{'x' if axis is axes.xaxis else 'y'}scale": "log"})
            plain_log_ticks(axis)
        label_axis(axis, metric, literal(link, 24) + (" alone: " if arm == "alone" else ": "))
    axes.set_ylabel(textwrap.fill(axes.get_ylabel(), _LONGEST_LINE))
    axes.margins(0.16)
    if len(sweep.points) > 1:
        axes.set_xlabel(f"{axes.get_xlabel()}\n(labels: {sweep.key_words([key])})")
    add_legend(axes, sweep, drawn, keys)
