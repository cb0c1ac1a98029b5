"""What `solve` prints and writes: its table, its notes and a figure of the values tried."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrisac.exchange.output import write_csv
from nrisac.report import words
from nrisac.report.curves import ARM_STYLES, ARM_WORDS, draw_estimates
from nrisac.report.style import (
    COLOURS,
    house_style,
    literal,
    place_legend,
    plain_log_ticks,
    save_figure,
)
from nrisac.report.text import TextTable, describe_point, shown
from nrisac.search.goals import MetricGoal
from nrisac.search.solver import Solution

_MOST_PANELS = 12


def solution_table(solution: Solution) -> TextTable:
    keys = list(solution.swept[0])
    rows = []
    for row in solution.table.drop(columns=keys).itertuples():
        # Enough digits to show the interval's width.
        width, size = row.ci_high - row.ci_low, abs(row.value)
        digits = 3 + max(math.floor(math.log10(size / width)), 0) if 0 < width < size else 3
        digits = max(digits, len(f"{size:.0f}")) if size < 1e6 else digits
        value, low, high = (shown(float(x), digits) for x in (row.value, row.ci_low, row.ci_high))
        rows.append(
            [
                *map(shown, solution.swept[row.point].values()),
                row.link,
                f"{row.metric} = {row.target:g}",
                row.arm,
                value,
                "" if math.isnan(row.ci_low) else f"{low} to {high}",
            ]
        )
    header = [*keys, "link", "target", "arm", solution.key, "95 % interval"]
    return TextTable("Solution", header, rows)


def note_lines(solution: Solution) -> list[str]:
    return [
        f"At {describe_point(swept)}, {text}" if (swept := solution.swept[point]) else text
        for point, texts in solution.notes.items()
        for text in texts
    ]


def write_solution(solution: Solution, folder: Path) -> None:
    write_csv(folder / "solution.csv", solution.table)
    write_csv(folder / "evaluations.csv", solution.evaluations)
    with house_style():
        save_figure(solution_figure(solution), folder, "solution")


def solution_figure(solution: Solution) -> Figure:
    """A panel for each of the first points."""
    count = min(len(solution.swept), _MOST_PANELS)
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(1.6 + 4.8 * columns, 0.6 + 3 * rows))
    for point in range(count):
        draw_solution(figure.add_subplot(rows, columns, point + 1), solution, point)
    return figure


def draw_solution(axes: Axes, solution: Solution, point: int) -> None:
    """The values tried and the answers' intervals."""
    goal, label, target, rate = solution.goal, "worst criterion over its limit", 1.0, False
    if isinstance(goal, MetricGoal):
        label = literal(f"{goal.link}: {words.metric_label(goal.metric)}")
        target, rate = goal.target, goal.is_rate
    tried = solution.evaluations[solution.evaluations.point == point]
    answers = solution.table[solution.table.point == point].set_index("arm")
    ends = tried.tried.min(), tried.tried.max()
    for colour, (arm, own) in zip(COLOURS, tried.groupby("arm", sort=False), strict=False):
        own = own.replace([np.inf, -np.inf], np.nan)
        style = ARM_STYLES[str(arm)] | {"ls": "none", "color": colour, "label": ARM_WORDS[str(arm)]}
        draw_estimates(axes, own.tried, own, rate and target < 0.5, **style)
        if not math.isnan(answers.ci_low[arm]):
            span = np.clip([answers.ci_low[arm], answers.ci_high[arm]], *ends)
            axes.axvspan(*span, color=colour, alpha=0.2, lw=0)
            axes.axvline(answers.value[arm], color=colour, lw=1)
    axes.axhline(target, color="0.3", ls=":", label="target")
    axes.set(xlabel=literal(words.key_label(solution.key, solution.user_names)), ylabel=label)
    settings = words.setting_words(solution.swept[point], solution.user_names)
    axes.set_title("\n".join(map(literal, settings)))
    if not isinstance(goal, MetricGoal):
        axes.set_yscale("symlog", linthresh=2)
    elif 0 < target < tried.value.max() / 3 and not goal.metric.endswith(("_db", "_rise")):
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis)
    if 0 < 100 * ends[0] <= ends[1]:
        axes.set_xscale("log")
    place_legend(axes)
