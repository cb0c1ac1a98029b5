"""Dotted keys, such as users.0.snr_db, users.car.mcs and users.*.snr_db, over plain data."""

import copy
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

from nrisac.errors import refuse

Path = tuple[str | int, ...]
_LISTS = ("users", "targets", "clutter", "waypoints")


def resolve(fields: dict[str, Any], dotted: str) -> list[Path]:
    """Every place in `fields` that the dotted key names. Absent sections count as empty."""
    if dotted.startswith("sweep."):
        return [("sweep", dotted.removeprefix("sweep."))]
    if not all(dotted.split(".")):
        raise refuse(dotted, "this is not a dotted key; write one such as users.0.snr_db")
    return list(_walk(fields, unicodedata.normalize("NFC", dotted), (), dotted))


def _walk(node: Any, rest: str, path: Path, dotted: str) -> Iterator[Path]:
    if not rest:
        yield path
    elif isinstance(node, list):
        for index, tail in _items(node, rest, path, dotted):
            yield from _walk(node[index], tail, (*path, index), dotted)
    elif node is None or isinstance(node, dict):
        head, _, tail = rest.partition(".")
        child = (node or {}).get(head)
        if child is None and head in _LISTS:
            child = []
        yield from _walk(child, tail, (*path, head), dotted)
    else:
        raise refuse(dotted, f"{path[-1]} is a single value with no keys inside; end the key there")


def _items(items: list[Any], rest: str, path: Path, dotted: str) -> list[tuple[int, str]]:
    head, _, tail = rest.partition(".")
    if head == "*" and items:
        return [(index, tail) for index in range(len(items))]
    names = [
        str(item.get("name") or f"user{index}")
        for index, item in enumerate(items)
        if path[-1] == "users" and isinstance(item, dict)
    ]
    # Names may hold dots, so the longest name that fits wins.
    named = max((n for n in names if f"{rest}.".startswith(f"{n}.")), key=len, default=None)
    if head.isascii() and head.isdigit() and len(head) < 9 and int(head) < len(items):
        if named == head and names.index(head) != int(head):
            raise refuse(dotted, f"{head} is one user's name and another's position; rename it")
        if named in (None, head):
            return [(int(head), tail)]
    if named is not None:
        return [(names.index(named), rest[len(named) + 1 :])]
    if not items:
        raise refuse(dotted, f"{path[-1]} is empty; add an item to it first")
    choices = ", ".join([f"0 to {len(items) - 1}", *names, "*"])
    raise refuse(dotted, f"{path[-1]} has no item {head}; use one of: {choices}")


def put(fields: dict[str, Any], path: Path, value: Any) -> None:
    node: Any = fields
    for step in path[:-1]:
        if isinstance(node, dict) and node.get(step) is None:
            node[step] = {}
        node = node[step]
    node[path[-1]] = copy.deepcopy(value)


def get(fields: Any, path: Path) -> Any:
    for step in path:
        fields = fields[step]
    return fields


def overlap(first: Path, second: Path) -> bool:
    """Whether one place is, or lies inside, the other."""
    return all(a == b for a, b in zip(first, second, strict=False))


def flatten(node: Any, prefix: str = "") -> dict[str, Any]:
    """Nested data as a map from dotted key to value."""
    if isinstance(node, dict | list) and node:
        pairs = node.items() if isinstance(node, dict) else enumerate(node)
        flat: dict[str, Any] = {}
        for name, child in pairs:
            flat |= flatten(child, f"{prefix}.{name}" if prefix else str(name))
        return flat
    return {prefix: node}


def split_keys(name: str, user_names: Iterable[str]) -> list[str]:
    """The keys of a sweep entry `a, b`. A comma in a user's name separates nothing."""
    for user in user_names:
        name = name.replace(f"users.{user}", f"users.{user}".replace(",", "\0"))
    return [key.strip().replace("\0", ",") for key in name.split(",")]


def user_names(fields: dict[str, Any]) -> list[str]:
    users = fields.get("users")
    named = (user for user in users if isinstance(user, dict)) if isinstance(users, list) else ()
    return [str(user["name"]) for user in named if user.get("name")]
