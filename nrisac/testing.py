"""For users' own test suites."""

from pathlib import Path
from typing import Any

from nrisac import api
from nrisac.campaign.results import Results
from nrisac.campaign.runner import plan_points
from nrisac.errors import Problem
from nrisac.report import summary, tables
from nrisac.scenario.schema import Scenario
from nrisac.statistics.criteria import COEXISTS

_MOST_ROWS = 60


def require_both_sides(scenario: Scenario) -> None:
    """Refuse a scenario that lacks sensing or users, since a check of it could never fail.

    Args:
        scenario: The scenario.

    Raises:
        ScenarioError: If any sweep point has only one side.

    Examples:
        >>> nrisac.testing.require_both_sides(scenario)
    """
    if not all(progress.setup.paired for progress in plan_points(scenario)):
        message = "a coexistence check needs both sensing and users; add the missing side"
        raise scenario.source.error([Problem("users" if scenario.sensing else "sensing", message)])


def assert_coexists(
    scenario: api.ScenarioLike, out: str | Path | None = None, **options: Any
) -> Results:
    """Run a scenario, and fail with its verdicts unless every one is `coexists`.

    Harm that was measured but not judged is printed.

    Args:
        scenario: A Scenario, a dict of its keys, or the path of its file.
        out: A folder for the run, as for `nrisac.run`.
        **options: Further arguments of `nrisac.run`.

    Returns:
        The results.

    Raises:
        AssertionError: If a link interferes or is inconclusive.

    Examples:
        >>> quiet = scenario.with_values({"sweep": {}, "stop.max_trials": 400})
        >>> nrisac.testing.assert_coexists(quiet.with_values({"users.car.cfo_hz": 0})).complete
        True
    """
    __tracebackhide__ = True
    checked = api.as_scenario(scenario)
    require_both_sides(checked)
    results = api.run(checked, out, **options)
    if summary.overall_verdict(results) != COEXISTS:
        table = tables.verdict_table(results).head(_MOST_ROWS).plain()
        unmet = tables.criteria_table(results, unmet_only=True).head(_MOST_ROWS).plain()
        lines = [f"{checked.name}: {summary.headline(results)}", table, unmet]
        raise AssertionError("\n".join(lines + summary.advice_lines(results)))
    for line in summary.note_lines(results):
        print(f"{checked.name}: {line}")
    return results
