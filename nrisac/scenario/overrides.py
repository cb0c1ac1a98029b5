"""Sets dotted keys in a scenario's plain data, so that no sweep can hide the new values."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from nrisac.errors import ScenarioError, refuse
from nrisac.scenario import paths
from nrisac.scenario.paths import Path


def apply_overrides(fields: dict[str, Any], changes: Mapping[str, Any]) -> list[Path]:
    """Make the changes in order, and return the places that they set.

    A sweep over a key that is set gives way. A key inside a swept section is set in every value
    of that sweep. Where neither can be done, the change is refused.
    """
    made: list[tuple[str, Any, list[Path]]] = []
    # For each swept key that the changes bring themselves, how many changes came before it.
    brought: dict[str, int] = {}
    for dotted, value in changes.items():
        places = paths.resolve(fields, dotted)
        for place in places:
            paths.put(fields, place, value)
        later = list(changes)[len(made) + 1 :]
        if places[0][0] == "sweep":
            for name in places[0][1:] or (value if isinstance(value, dict) else ()):
                brought |= dict.fromkeys(_keys_of(fields, str(name)), len(made))
        elif "sweep" not in later:
            _drop_hiding_sweeps(fields, dotted, value, places, brought, later)
        made.append((dotted, value, places))
    for position, (dotted, value, places) in enumerate(made):
        for axis in _axes(fields):
            if any(_inside(place, section) for place in places for section in axis.places):
                _set_in_rows(fields, axis, dotted, value, brought.get(axis.key, -1) > position)
    return [place for _, _, places in made for place in places]


class _Axis(NamedTuple):
    """One swept key. `column` is its place in the rows of the entry `name`, if that has several."""

    name: str
    key: str
    column: int | None
    places: list[Path]


def _keys_of(fields: dict[str, Any], name: str) -> list[str]:
    return paths.split_keys(name, paths.user_names(fields))


def _axes(fields: dict[str, Any]) -> Iterator[_Axis]:
    """Entries that cannot be read are left to be reported with the sweep's other faults."""
    sweep = fields.get("sweep")
    for name, rows in list(sweep.items()) if isinstance(sweep, dict) else ():
        keys = _keys_of(fields, str(name))
        whole = isinstance(rows, list) and all(
            isinstance(r, list) and len(r) == len(keys) for r in rows
        )
        for column, key in enumerate(keys if whole or len(keys) == 1 else ()):
            try:
                places = paths.resolve(fields, key)
            except ScenarioError:
                continue
            if places[0][0] != "sweep":
                yield _Axis(name, key, column if len(keys) > 1 else None, places)


def _drop(fields: dict[str, Any], axis: _Axis) -> None:
    """The keys that varied together with it go on varying."""
    entries = {}
    for name, rows in fields["sweep"].items():
        if name != axis.name:
            entries[name] = rows
        elif axis.column is not None:
            keys, *rows = (
                [*r[: axis.column], *r[axis.column + 1 :]] for r in (_keys_of(fields, name), *rows)
            )
            entries[", ".join(keys)] = rows if len(keys) > 1 else [row[0] for row in rows]
    fields["sweep"] = entries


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
    fields: dict[str, Any],
    dotted: str,
    value: Any,
    places: list[Path],
    brought: dict[str, int],
    later: list[str],
) -> None:
    def hides(axis: _Axis, key: Path) -> bool:
        if f"sweep.{axis.name}" in later:
            return False
        # A section that comes together with a sweep of its keys is that sweep's base.
        enclosing = (_inside(key, p) and _decides(value, key[len(p) :]) for p in places)
        return key in places or (axis.key not in brought and any(enclosing))

    while axis := next((a for a in _axes(fields) if any(hides(a, key) for key in a.places)), None):
        if not all(hides(axis, key) for key in axis.places):
            raise _clash(dotted, axis.name)
        _drop(fields, axis)


def _set_in_rows(
    fields: dict[str, Any], axis: _Axis, dotted: str, value: Any, keep_own: bool
) -> None:
    """Set a key in each value of a swept section; with `keep_own`, only where it has none."""
    rows = fields["sweep"][axis.name]
    if not isinstance(rows, list):
        raise _clash(dotted, axis.name)
    for index in range(len(rows)):
        holder, position = (rows, index) if axis.column is None else (rows[index], axis.column)
        point = copy.deepcopy({key: item for key, item in fields.items() if key != "sweep"})
        for section in axis.places:
            paths.put(point, section, holder[position])
        try:
            places = paths.resolve(point, dotted)
        except ScenarioError:
            raise _clash(dotted, axis.name) from None
        if holder[position] is None:
            raise _clash(dotted, axis.name)
        for place in places:
            if not (keep_own and _decides(point, place)):
                paths.put(point, place, value)
        first, *others = (paths.get(point, section) for section in axis.places)
        # One value of the sweep serves all its sections, so they cannot come to differ.
        if any(other != first for other in others):
            raise _clash(dotted, axis.name)
        holder[position] = first
