"""Measured results over a sweep, with their intervals and bounds, on one pair of axes."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D

from nrisac.report.layout import Series, Sweep
from nrisac.report.style import COLOURS, DASHES, for_paper, place_legend, plain_log_ticks
from nrisac.report.summary import LEAKAGE_FLOOR_DB, RATE_METRICS
from nrisac.report.words import metric_label
from nrisac.setup.point import SENSING
from nrisac.statistics.sensing_metrics import AXES

ROC_KEY = "sensing.detection.false_alarm_rate"
ARM_STYLES: dict[str, dict[str, Any]] = {
    "joint": {"ls": "-", "marker": "o"},
    "alone": {"ls": "--", "marker": "x", "ms": 4, "lw": 1},
}
ARM_WORDS = {"joint": "everyone sending", "alone": "alone"}
_BOUNDS = {
    f"{stem}_rmse_{unit}": f"{stem}_crb_{unit}"
    for _, stem, unit in (*AXES, ("", "position", "m"), ("", "velocity_vector", "mps"))
}
UPPER_BOUND: dict[str, Any] = {"ls": "none", "marker": "v", "mfc": "none", "ms": 7}
_BOUND_STYLE: dict[str, Any] = {"ls": ":", "lw": 1.3}
_MARKERS, _MOST_LISTED = "osD^pPh*", 12
# Series this close cannot be told apart in a figure.
_COINCIDENT, _MOST_NAMED_TOGETHER = 0.005, 3
_GREY = "0.25"
_Styles = dict[int, dict[str, Any]]


def draw_estimates(
    axes: Axes, x: Any, rows: pd.DataFrame, zero_is_bound: bool = False, **style: Any
) -> None:
    """Draw measured values with their 95 % intervals.

    Args:
        axes: The Matplotlib axes to draw on.
        x: One place for each row.
        rows: A table with the columns `value`, `ci_low` and `ci_high`, as from `Results.select`.
        zero_is_bound: Draw a rate with no errors at its upper limit, as an open triangle.
        **style: Passed on to `Axes.errorbar`.

    Examples:
        >>> rows = results.select("car", "bler")
        >>> nrisac.study.draw_estimates(ax, rows["sensing.power_offset_db"], rows, color="black")
    """
    x, value = np.asarray(x), rows.value.to_numpy(float)
    unseen = (value == 0) & zero_is_bound
    spread = np.maximum(
        [value - rows.ci_low.to_numpy(float), rows.ci_high.to_numpy(float) - value], 0
    )
    style = {"marker": "o", **style}
    bars = axes.errorbar(
        x, np.where(unseen, np.nan, value), spread, capsize=2, elinewidth=0.8, **style
    )
    bound = UPPER_BOUND | {"color": bars[0].get_color(), "ms": 2 + style.get("ms", 5)}
    axes.plot(x[unseen], rows.ci_high.to_numpy()[unseen], **bound)


def rows_of(table: pd.DataFrame, link: str, metric: str, arm: str = "joint") -> pd.DataFrame:
    return table[(table.link == link) & (table.metric == metric) & (table.arm == arm)]


def _alike(first: Series, second: Series, share: float) -> bool:
    both = first.rows.value.to_numpy(float), second.rows.value.to_numpy(float)
    return np.array_equal(first.x, second.x) and np.allclose(*both, share, 0)


def series_styles(series: Sequence[Series], merges: bool = True) -> list[dict[str, Any]]:
    """Series that coincide are drawn alike, with filled markers, and share one label."""
    styles = [
        {
            "color": COLOURS[each.index]
            if each.count <= len(COLOURS)
            else colormaps["viridis"](each.index / each.count),
            "marker": _MARKERS[each.index % len(_MARKERS)],
            "ls": DASHES[each.index % len(DASHES)] if for_paper() else "-",
            "mfc": "none",
            "label": each.label,
            "ms": 4 if for_paper() else 5,
            "lw": 1 if for_paper() else 1.3,
        }
        for each in series
    ]
    groups: list[list[int]] = []
    for place, each in enumerate(series if merges else ()):
        group = next((own for own in groups if _alike(series[own[0]], each, _COINCIDENT)), None)
        if group is None:
            groups.append(group := [])
        group.append(place)
    for group in (own for own in groups if len(own) > 1):
        names = textwrap.fill("; ".join(series[place].label for place in group), 28)
        shared = styles[group[0]] | {"label": f"{names}\n(these coincide)"}
        if len(group) == series[0].count > _MOST_NAMED_TOGETHER:
            shared |= {"color": "black", "label": f"all {len(group)} coincide"}
        for place in group:
            styles[place] = shared | {"mfc": shared["color"]}
    return styles


def _draw(axes: Axes, sweep: Sweep, table: pd.DataFrame, zero_is_bound: bool = False) -> _Styles:
    """Returns each series' style, with its label."""
    series = list(sweep.series(table))
    styles = series_styles(series)
    for each, style in zip(series, styles, strict=True):
        draw_estimates(axes, each.x, each.rows, zero_is_bound, **style)
    return {each.index: style for each, style in zip(series, styles, strict=True)}


def _beside(sweep: Sweep, table: pd.DataFrame, drawn: _Styles) -> list[tuple[Series, Any]]:
    """Reference series with their colours: one in grey, if all are the same."""
    series = [each for each in sweep.series(table) if each.index in drawn]
    if all(_alike(series[0], each, 1e-4) for each in series):
        return [(each, _GREY) for each in series[:1]]
    return [(each, drawn[each.index]["color"]) for each in series]


def add_legend(
    axes: Axes,
    sweep: Sweep,
    drawn: _Styles,
    keys: dict[str, dict[str, Any]],
    unnamed: str = "measured",
) -> None:
    """It has the series, and then what each other line or marker means."""
    listed = list({(own["label"], str(own["color"])): own for own in drawn.values()}.values())
    listed = listed[:: math.ceil(len(listed) / _MOST_LISTED) or 1]
    if keys:
        listed = [style | {"label": style["label"] or unnamed} for style in listed]
    handles = [Line2D([], [], **style) for style in listed if style["label"]]
    handles += [Line2D([], [], label=label, color=_GREY, **style) for label, style in keys.items()]
    if handles:
        place_legend(axes, handles=handles, title=sweep.key_words(sweep.keys[1:]))


def label_axis(axis: Axis, metric: str, prefix: str = "") -> None:
    """The data stay in bit/s, as in the tables."""
    axis.set_label_text(prefix + metric_label(metric))
    if metric.endswith("_bps"):
        axis.set_major_formatter(lambda value, _: f"{value / 1e6:g}")


def _log_y(axes: Axes) -> None:
    axes.set_yscale("log")
    plain_log_ticks(axes.yaxis)


def draw_metric(axes: Axes, sweep: Sweep, link: str, metric: str) -> None:
    is_rate, table = metric in RATE_METRICS, sweep.metrics
    joint, alone = (rows_of(table, link, metric, arm) for arm in ARM_STYLES)
    drawn, keys = _draw(axes, sweep, joint, is_rate), {}
    interferer = sweep.interferer_of(link)
    for each, colour in _beside(sweep, alone, drawn):
        keys[f"without {interferer}"] = style = ARM_STYLES["alone"]
        draw_estimates(axes, each.x, each.rows, is_rate, color=colour, zorder=3, **style)
    if is_rate and (pd.concat([joint, alone]).value == 0).any():
        keys["no errors: upper limit"] = UPPER_BOUND
    plain = metric.removeprefix("detected_").removeprefix("on_peak_")
    bounds = rows_of(table, link, _BOUNDS.get(plain, ""))
    bounds = bounds[np.isfinite(bounds.value)]
    for each, colour in _beside(sweep, bounds, drawn):
        # Detection picks the strong draws of a fluctuating target, which can beat that bound.
        keys["Cramer-Rao bound" + "\nat the mean SNR" * (metric not in _BOUNDS)] = _BOUND_STYLE
        axes.plot(each.x, each.rows.value, color=colour, marker="_", **_BOUND_STYLE)
    if is_rate or len(bounds):
        _log_y(axes)
    if len(bounds):
        # A peak estimator that is exactly right would otherwise stretch the axis over many decades.
        # Autoscaling stays on, for the panels that share this axis.
        axes.set_ylim(bottom=max(axes.get_ylim()[0], bounds.value.min() / 30), auto=None)
    label_axis(axes.yaxis, metric)
    sweep.scale_x(axes)
    add_legend(axes, sweep, drawn, keys, f"with {interferer}" if len(alone) else "measured")


def draw_roc(axes: Axes, sweep: Sweep) -> None:
    """The sweep's x is ROC_KEY."""
    alarms = rows_of(sweep.metrics, SENSING, "false_alarm_rate").set_index("point")
    series, drawn = list(sweep.series(rows_of(sweep.metrics, SENSING, "detection_probability"))), {}
    for each, style in zip(series, series_styles(series, merges=False), strict=True):
        here, drawn[each.index] = alarms.loc[each.rows.point], style
        seen = here.value.to_numpy() > 0
        rate = np.where(seen, here.value, np.nan)
        spread = np.maximum([rate - here.ci_low, here.ci_high - rate], 0)
        draw_estimates(axes, rate, each.rows, xerr=spread, **style)
        axes.plot(here.ci_high[~seen], each.rows.value[~seen], "<", mfc="none", c=style["color"])
    axes.set(xscale="log", xlabel="measured false alarms per cell", ylabel="detection probability")
    plain_log_ticks(axes.xaxis)
    unseen = {"no false alarm: upper limit": {"ls": "none", "marker": "<", "mfc": "none"}}
    add_legend(axes, sweep, drawn, unseen if (alarms.value == 0).any() else {})


def differences(sweep: Sweep, link: str, metric: str) -> pd.DataFrame:
    table = sweep.verdicts
    return table[(table.link == link) & (table.metric == metric)].assign(
        value=lambda rows: rows.difference
    )


def draw_difference(axes: Axes, sweep: Sweep, link: str, metric: str) -> None:
    rows = differences(sweep, link, metric)
    drawn = _draw(axes, sweep, rows)
    for margin in rows.margin.unique():
        axes.axhline(margin, color=_GREY, ls=":")
    if rows.ci_high.max() > 20 * rows.margin.max():
        axes.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(rows.margin.max())))
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylabel(f"rise in {metric_label(metric)}")
    sweep.scale_x(axes)
    add_legend(axes, sweep, drawn, {"margin": {"ls": ":"}})


def leakages(sweep: Sweep, link: str) -> pd.DataFrame:
    rows = sweep.verdicts[sweep.verdicts.link == link].drop_duplicates("point")
    level_db = np.maximum(rows.leakage_db, LEAKAGE_FLOOR_DB)
    return rows.assign(value=level_db, ci_low=np.nan, ci_high=np.nan)


def draw_leakage(axes: Axes, sweep: Sweep, link: str) -> None:
    rows = leakages(sweep, link)
    drawn, floored = _draw(axes, sweep, rows), bool(rows.value.min() == LEAKAGE_FLOOR_DB)
    axes.set_ylabel("leakage over own signal, dB" + f"\n({LEAKAGE_FLOOR_DB:g} is none)" * floored)
    sweep.scale_x(axes)
    add_legend(axes, sweep, drawn, {})


def moves(rows: pd.DataFrame, least: float = 0.0) -> bool:
    """Whether two points' intervals lie apart; values without one must differ by `least`."""
    low, high = rows.ci_low.fillna(rows.value - least), rows.ci_high.fillna(rows.value)
    return bool(low.max() > high.min() + 1e-9 * abs(high.min()))
