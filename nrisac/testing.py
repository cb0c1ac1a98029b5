"""For users' own test suites."""

from pathlib import Path
from typing import Any

from nrisac import api
from nrisac.campaign.results import Results
from nrisac.campaign.runner import plan_points
from nrisac.errors import Problem
from nrisac.report import summary
from nrisac.scenario.schema import Scenario
from nrisac.statistics.criteria import COEXISTS

_MOST_ROWS = 60


def require_both_sides(scenario: Scenario) -> None:
    """With one side there is no verdict, and a check of none could never fail."""
    if not all(progress.setup.paired for progress in plan_points(scenario)):
        message = "a coexistence check needs both sensing and users; add the missing side"
        raise scenario.source.error([Problem("users" if scenario.sensing else "sensing", message)])


def assert_coexists(
    scenario: api.ScenarioLike, out: str | Path | None = None, **options: Any
) -> Results:
    """Run a scenario, and fail with its verdict table unless every verdict is `coexists`.

    `out` and `options` are those of `nrisac.run`. Harm that was measured but not judged is printed.
    """
    __tracebackhide__ = True
    checked = api.as_scenario(scenario)
    require_both_sides(checked)
    results = api.run(checked, out, **options)
    if summary.overall_verdict(results) != COEXISTS:
        table = summary.verdict_table(results).head(_MOST_ROWS).plain()
        unmet = summary.criteria_table(results, unmet_only=True).head(_MOST_ROWS).plain()
        lines = [f"{checked.name}: {summary.headline(results)}", table, unmet]
        raise AssertionError("\n".join(lines + summary.advice_lines(results)))
    for line in summary.note_lines(results):
        print(f"{checked.name}: {line}")
    return results
