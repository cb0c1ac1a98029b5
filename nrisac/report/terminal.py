"""Tables, messages and the progress bar in a terminal. Users' text is never read as markup."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from nrisac.campaign.results import Results
from nrisac.campaign.runner import OnProgress
from nrisac.report import summary, tables
from nrisac.report.findings import findings
from nrisac.report.surprises import surprise_lines
from nrisac.report.text import TextTable

_MOST_ROWS = 30
_COLOURS = {"coexists": "green", "inconclusive": "yellow", "interferes": "red"}


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal and not console.is_jupyter:
        console.width = 240  # a log has no edge to fold at
    return console


def say(text: str, style: str = "") -> None:
    _console().print(Text(text, style), soft_wrap=True)


def warn(lines: Iterable[str]) -> None:
    for line in lines:
        say(f"warning: {line}", "yellow")


def show(table: TextTable) -> None:
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    for name in table.header:
        drawn.add_column(Text(name), overflow="fold")
    for row in table.rows:
        drawn.add_row(*(Text(cell, _COLOURS.get(cell, "")) for cell in row))
    say(table.title, "bold")
    _console().print(drawn)


def show_results(results: Results) -> None:
    unmet = tables.criteria_table(results, unmet_only=True)
    for table in (tables.metric_table(results), tables.verdict_table(results), unmet):
        if table.rows:
            show(table.head(_MOST_ROWS))
    say(summary.headline(results), _COLOURS.get(summary.overall_verdict(results) or "", ""))
    for each in findings(results):
        say(f"  {each.link}: {' '.join(filter(None, [each.where, each.size, each.cause]))}")
    for lines in (summary.note_lines, summary.outcome_lines, surprise_lines, summary.advice_lines):
        for line in lines(results):
            say(f"  {line}")


@contextmanager
def progress_bar(shown: bool | None, counted: str = "trials") -> Iterator[OnProgress]:
    """With `shown` None, the bar appears only on a terminal."""
    console = _console(stderr=True)
    columns = (
        counted,
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
    )
    hidden = not (console.is_terminal if shown is None else shown)
    with Progress(*columns, console=console, disable=hidden, refresh_per_second=2) as bar:
        task = bar.add_task("", total=None)
        yield lambda finished, total: bar.update(task, completed=finished, total=total)


@contextmanager
def trial_counter(shown: bool | None) -> Iterator[Callable[[int], None]]:
    """For a search, whose length is not known."""
    console = _console(stderr=True)
    hidden = not (console.is_terminal if shown is None else shown)
    columns = "searching: {task.completed:,.0f} trials", TimeElapsedColumn()
    with Progress(*columns, console=console, disable=hidden, refresh_per_second=2) as bar:
        task = bar.add_task("", total=None)
        yield lambda trials: bar.update(task, completed=trials)
