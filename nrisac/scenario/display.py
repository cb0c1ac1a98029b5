"""A scenario's keys one by one, for tables."""

import html
from collections.abc import Iterator, Mapping
from typing import Any

MOST_ROWS = 30
# Keeps a notebook from reading users' text as mathematics.
AS_TEXT = '<div class="tex2jax_ignore mathjax_ignore">{}</div>'


def flattened(node: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys with their values. A list of plain values is one value."""
    if isinstance(node, list | tuple) and node and all(isinstance(n, Mapping) for n in node):
        node = dict(enumerate(node))
    if not (isinstance(node, Mapping) and node):
        yield key, node
        return
    for name, value in node.items():
        yield from flattened(value, f"{key}.{name}" if key else name)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value)


def sections(fields: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A row for each section and each user, with its settings in one text."""
    rows: list[tuple[str, Any]] = []
    for name, value in fields.items():
        if name == "users":
            rows += [(f"users.{index}", user) for index, user in enumerate(value)]
        else:
            rows.append((name, value))
    texts = [
        (name, ", ".join(f"{key}: {_text(v)}".removeprefix(": ") for key, v in flattened(value)))
        for name, value in rows
    ]
    rest = len(texts) - MOST_ROWS
    return texts[:MOST_ROWS] + [("", f"and {rest} more rows")] * (rest > 0)


def as_html(rows: list[tuple[str, str]]) -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    lines = (
        f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>"
        for name, text in rows
    )
    return AS_TEXT.format(f"<table>{''.join(lines)}</table>")
