"""Turns validation failures into messages with a file, a line, a key and a mend."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from nrisac.errors import Problem, ScenarioError
from nrisac.scenario.values import nearest, shown

_LIMITS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "of at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "of at most"),
}
_WRONG_SHAPE = {
    "model_type": "give keys and values, such as {key: value}",
    "dict_type": "give keys and values, such as {key: value}",
    "tuple_type": "give a list: start each item with '- ', or write [a, b]",
    "bool_parsing": "give true or false",
    "bool_type": "give true or false",
}


@dataclass(frozen=True)
class Source:
    """Where a scenario was read: the file, and the line of each dotted key."""

    file: str | None = None
    lines: Mapping[str, int] = field(default_factory=dict)

    def error(self, problems: Iterable[Problem]) -> ScenarioError:
        located = [replace(p, line=p.line or self._line_of(p.key)) for p in problems]
        return ScenarioError(sorted(located, key=lambda p: p.line or 0), self.file)

    def _line_of(self, key: str) -> int | None:
        while key and key not in self.lines:
            key = key.rpartition(".")[0]
        return self.lines.get(key)


def section_type(annotation: Any) -> type[BaseModel] | None:
    """The model inside an annotation such as `tuple[User, ...]` or `Sensing | None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_type, get_args(annotation))), None)


def explain(error: ValidationError, root: type[BaseModel]) -> list[Problem]:
    return [
        Problem(".".join(map(str, detail["loc"])), _message(detail, root))
        for detail in error.errors()
        # A list whose only items failed is also reported as too short, which adds nothing.
        if not (detail["type"] == "too_short" and detail["input"])
    ]


def _message(detail: Mapping[str, Any], root: type[BaseModel]) -> str:
    kind, context = detail["type"], detail.get("ctx", {})
    if kind == "extra_forbidden":
        *parents, name = detail["loc"]
        return f"unknown key; {nearest(str(name), _keys_at(root, parents))}"
    if kind == "missing":
        return "this key is required; add it"
    if kind == "value_error":
        return str(context["error"])
    if kind in _LIMITS:
        name, words = _LIMITS[kind]
        return f"{shown(detail['input'])} is out of range; give a value {words} {context[name]:g}"
    if kind in _WRONG_SHAPE:
        return f"{shown(detail['input'])} does not fit here; {_WRONG_SHAPE[kind]}"
    if kind == "too_long":
        return f"too many items; the limit is {context['max_length']}"
    if kind == "too_short":
        return "the list is empty; give at least one item"
    return str(detail["msg"])


def _keys_at(model: type[BaseModel], parents: Sequence[str | int]) -> list[str]:
    for parent in parents:
        if isinstance(parent, str):
            model = section_type(model.model_fields[parent].annotation) or model
    return list(model.model_fields)
