"""Sets dotted keys in a scenario's plain data, so that no sweep can hide the new values."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from nrisac.errors import ScenarioError, refuse
from nrisac.scenario import paths
from nrisac.scenario.paths import Path


def apply_overrides(fields: dict[str, Any], changes: Mapping[str, Any]) -> list[Path]:
    """Make the changes in order, and return the places that they set.

    A sweep over a key that is set gives way. A key inside a swept section is set in every value
    of that sweep. Where neither can be done, the change is refused.
    """
    made: list[tuple[str, Any, list[Path]]] = []
    # For each sweep that the changes bring themselves, how many changes came before it.
    brought: dict[str, int] = {}
    for dotted, value in changes.items():
        places = paths.resolve(fields, dotted)
        if places[0][0] != "sweep":
            _drop_hiding_sweeps(fields, dotted, value, places, brought)
        elif names := places[0][1:] or (value if isinstance(value, dict) else ()):
            brought |= dict.fromkeys(map(str, names), len(made))
        for place in places:
            paths.put(fields, place, value)
        made.append((dotted, value, places))
    for position, (dotted, value, places) in enumerate(made):
        for name, swept in _axes(fields):
            if any(_inside(place, section) for place in places for section in swept):
                keep_own = brought.get(name, -1) > position
                _set_in_rows(fields, name, swept, dotted, value, keep_own)
    return [place for _, _, places in made for place in places]


def _axes(fields: dict[str, Any]) -> Iterator[tuple[str, list[Path]]]:
    sweep = fields.get("sweep")
    for name in list(sweep) if isinstance(sweep, dict) else ():
        try:
            swept = paths.resolve(fields, name)
        except ScenarioError:
            continue  # reported with the sweep's other faults
        if swept[0][0] != "sweep":
            yield name, swept


def _inside(place: Path, section: Path) -> bool:
    return len(place) > len(section) and paths.overlap(place, section)


def _decides(value: Any, inner: Path) -> bool:
    """Whether a value says what stands at a path inside it. Null removes all inside it."""
    for step in inner:
        if value is None:
            break
        try:
            value = value[step]
        except (LookupError, TypeError):
            return False
    return True


def _clash(dotted: str, name: str) -> ScenarioError:
    return refuse(dotted, f"the sweep over {name} also sets this; change sweep.{name} instead")


def _drop_hiding_sweeps(
    fields: dict[str, Any], dotted: str, value: Any, places: list[Path], brought: dict[str, int]
) -> None:
    for name, swept in _axes(fields):
        # A section that comes together with a sweep of its keys is that sweep's base.
        hidden = [
            key in places
            or (
                name not in brought
                and any(_inside(key, p) and _decides(value, key[len(p) :]) for p in places)
            )
            for key in swept
        ]
        if all(hidden):
            del fields["sweep"][name]
        elif any(hidden):
            raise _clash(dotted, name)


def _set_in_rows(
    fields: dict[str, Any], name: str, swept: list[Path], dotted: str, value: Any, keep_own: bool
) -> None:
    """Set a key in each value of the sweep `name`; with `keep_own`, only where it has none."""
    rows = fields["sweep"][name]
    for index, row in enumerate(rows if isinstance(rows, list) else ()):
        point = copy.deepcopy({key: item for key, item in fields.items() if key != "sweep"})
        for section in swept:
            paths.put(point, section, row)
        try:
            places = paths.resolve(point, dotted)
        except ScenarioError:
            raise _clash(dotted, name) from None
        if row is None:
            raise _clash(dotted, name)
        for place in places:
            if not (keep_own and _decides(point, place)):
                paths.put(point, place, value)
        first, *others = (paths.get(point, section) for section in swept)
        # One value of the sweep serves all its sections, so they cannot come to differ.
        if any(other != first for other in others):
            raise _clash(dotted, name)
        rows[index] = first
