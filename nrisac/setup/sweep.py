"""A scenario's sweep points, each checked and set up once."""

import json

from nrisac.scenario.schema import Scenario
from nrisac.scenario.sweep import Point, expand
from nrisac.setup.point import Setup, set_up

# Loading, warning and running each need the same sweep, so the latest is kept, by its content.
_latest: dict[str, tuple[tuple[Point, Setup], ...]] = {}


def set_up_points(scenario: Scenario) -> tuple[tuple[Point, Setup], ...]:
    """Raises a ScenarioError with the problems of all points."""
    content = json.dumps(scenario.model_dump(exclude_defaults=True), default=repr)
    if (known := _latest.get(content)) is None:
        setups: list[Setup] = []
        points = expand(scenario, lambda point: setups.append(set_up(point)))
        _latest.clear()
        known = _latest[content] = tuple(zip(points, setups, strict=True))
    return known
