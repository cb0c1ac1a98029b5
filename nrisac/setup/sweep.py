"""A scenario's sweep points, each checked and set up once."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nrisac.scenario.files import read_scenario
from nrisac.scenario.schema import Scenario
from nrisac.scenario.sweep import Point, expand
from nrisac.setup.inputs import Inputs
from nrisac.setup.point import Setup, set_up

# Loading, warning and running each need the same sweep, so the latest is kept, by its content.
# One with plug-ins or files is not, as those can change while the scenario does not.
_latest: dict[str, tuple[tuple[Point, Setup], ...]] = {}

ScenarioLike = Scenario | Mapping[str, Any] | str | Path


def set_up_points(scenario: Scenario, dry: bool = False) -> tuple[tuple[Point, Setup], ...]:
    """Raises a ScenarioError with the problems of all points. With `dry`, no plug-in runs."""
    content = json.dumps(scenario.model_dump(exclude_defaults=True), default=repr)
    if (known := _latest.get(content)) is None:
        inputs = Inputs(scenario.folder, dry)
        setups: list[Setup] = []
        points = expand(scenario, lambda point: setups.append(set_up(point, inputs)))
        known = tuple(zip(points, setups, strict=True))
        if not any(setup.resolver.used for setup in setups):
            _latest.clear()
            _latest[content] = known
    return known


def as_scenario(scenario: ScenarioLike) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Mapping):
        return Scenario(**scenario)
    return read_scenario(scenario, None, lambda found: set_up_points(found, dry=True))
