"""Figures of the verdicts: a map over a sweep, and the links of a single point."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from nrisac.campaign.results import Results
from nrisac.report.curves import ARM_STYLES, ARM_WORDS, draw_estimates, rows_of
from nrisac.report.layout import Sweep
from nrisac.report.style import (
    COLOURS,
    VERDICT_COLOURS,
    literal,
    place_legend,
    plain_log_ticks,
)
from nrisac.report.summary import WORST_FIRST, worst_verdicts

_MOST_NUMBERED, _MOST_TICKS = (14, 14), 12
_MARKERS = {"coexists": "o", "inconclusive": "s", "interferes": "X"}
_OPACITY = {"coexists": 0.55, "inconclusive": 0.3, "interferes": 0.85}


def draw_verdict_map(axes: Axes, sweep: Sweep, link: str | None = None) -> None:
    """Each cell has the worst verdict and the largest SINR loss, of one link or of all.

    A sweep of one key gets a row for each link.
    """
    table = sweep.verdicts if link is None else sweep.verdicts[sweep.verdicts.link == link]
    table, (x_key, *rest) = table[table.point.map(sweep.inside)], sweep.keys
    columns = sweep.values[x_key]
    lines = sweep.combinations(rest) if rest else [(name,) for name in table.link.unique()[::-1]]
    lines = sorted(lines) if rest and all(map(sweep.numeric, rest)) else lines
    colours = np.zeros((len(lines), len(columns), 4))
    cells = worst_verdicts(table, ["point"] if rest else ["point", "link"])
    for cell in cells.itertuples():
        point = sweep.points[cell.point]
        x = columns.index(point[x_key])
        y = lines.index(tuple(point[key] for key in rest) or (cell.link,))
        colours[y, x] = to_rgba(VERDICT_COLOURS[cell.verdict], _OPACITY[cell.verdict])
        if np.less_equal(colours.shape[:2], _MOST_NUMBERED).all() and cell.sinr_loss_db > -np.inf:
            weight = "bold" if cell.verdict == "interferes" else "normal"
            text = f"{max(cell.sinr_loss_db, 0):.1f}"
            axes.text(x, y, text, ha="center", va="center", size=8, weight=weight)
    edges = (np.arange(count + 1) - 0.5 for count in (len(columns), len(lines)))
    axes.pcolormesh(*edges, colours, edgecolors="white", linewidth=min(1.5, 40 / len(columns)))
    names = [literal(", ".join(map(sweep.name, rest, each)) or each[0], 30) for each in lines]
    for axis, labels in (
        (axes.xaxis, [literal(sweep.name(x_key, v), 18) for v in columns]),
        (axes.yaxis, names),
    ):
        step = -(-len(labels) // _MOST_TICKS)
        axis.set_ticks(range(0, len(labels), step), labels[::step])
    axes.set(xlabel=sweep.label(x_key), ylabel="\n".join(map(sweep.label, rest)))
    axes.grid(False)
    handles = [
        Patch(color=colour, alpha=_OPACITY[name], label=name, lw=0)
        for name, colour in VERDICT_COLOURS.items()
    ]
    title = "numbers: SINR lost, dB" if axes.texts else None
    place_legend(axes, handles=handles, title=title)


def _name_links(axes: Axes, results: Results, point: int) -> None:
    links = results.points[point].rule.links
    names = [literal(link.label, 16) for link in links]
    axes.set_xticks(range(len(links)), names, rotation=45 * (len(links) > 3))
    axes.set_xlim(-0.6, len(links) - 0.4)


def draw_error_rates(axes: Axes, results: Results, point: int = 0) -> None:
    """Every link's error rate, with everyone sending and alone."""
    progress, table = results.points[point], results.metrics[results.metrics.point == point]
    links, arms = progress.rule.links, progress.setup.arms
    for shift, arm in enumerate(arms):
        rows = pd.concat([rows_of(table, link.name, link.metric, arm) for link in links])
        x = np.arange(len(links)) + 0.2 * shift - 0.1 * (len(arms) - 1)
        style = ARM_STYLES[arm] | {"ls": "none", "color": COLOURS[shift], "label": ARM_WORDS[arm]}
        draw_estimates(axes, x, rows, True, **style)
        if (rows.value == 0).any():
            axes.set_xlabel("▽ no errors: upper limit")
    axes.set(yscale="log", ylabel="error rate")
    plain_log_ticks(axes.yaxis)
    if len(arms) > 1:
        place_legend(axes)
    _name_links(axes, results, point)


def draw_rises(axes: Axes, results: Results, point: int = 0) -> None:
    """What sending both adds to each link's error rate, against the margin."""
    rows = results.coexistence[results.coexistence.point == point]
    for verdict in reversed(WORST_FIRST):
        if (chosen := (rows.verdict == verdict).to_numpy()).any():
            own = rows[chosen].assign(value=rows.difference)
            style = {"ls": "none", "color": VERDICT_COLOURS[verdict], "label": verdict}
            style["marker"] = _MARKERS[verdict]
            draw_estimates(axes, np.flatnonzero(chosen), own, False, **style)
    axes.axhline(rows.margin.iloc[0], color="0.3", ls=":", label="margin")
    axes.set_ylabel("rise in error rate")
    place_legend(axes, title="verdict on all criteria")
    _name_links(axes, results, point)
