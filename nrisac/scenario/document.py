"""Reads YAML 1.2 or JSON text into plain data, with the line of every key.

The data is built from parser events, so no tag ever reaches a constructor, and depth and alias
expansion are counted before they cost anything.
"""

import codecs
import copy
import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from nrisac.errors import Problem, ScenarioError
from nrisac.scenario.values import NUMBER_PATTERN, comma_advice

MAX_DEPTH = 20
MAX_VALUES = 100_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "bool", "map", "seq")}
# Outside comments: another code page reads as runs of accents, and UTF-8 as Ã or Â and a symbol.
_GARBLED = re.compile(r"^[^#\n]*([^\x00-\x7f]{3}|[ÂÃ][\xa1-\xbf])", re.MULTILINE)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


@dataclass
class Document:
    data: Any = None
    lines: dict[str, int] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)


def _fatal(message: str, line: int | None = None, key: str = "") -> ScenarioError:
    return ScenarioError([Problem(key, message, line)])


def decode(raw: bytes) -> str:
    """Text by its byte-order mark, else UTF-16 by its zero bytes, else UTF-8, else Windows-1252."""
    encodings = [encoding for mark, encoding in _BYTE_ORDER_MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")
        if encoding == "cp1252" and (garbled := _GARBLED.search(text)):
            message = "not UTF-8, and garbled when read as Windows-1252; save the file as UTF-8"
            raise _fatal(message, text.count("\n", 0, garbled.end()) + 1)
        return text.replace("\xa0", " ")
    raise _fatal("this is not text in a known encoding; save the file as UTF-8")


def parse(text: str) -> Document:
    """Raises ScenarioError if the text cannot be read; lesser faults go into `problems`."""
    text = _without_tabs(text)
    stream = YAML(typ="safe", pure=True).parse(text)
    builder = _Builder(stream, text)
    try:
        return builder.build()
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        opened = error.context_mark
        hint = f", in what starts on line {opened.line + 1}" if opened else ""
        message = f"not valid YAML or JSON ({error.problem}{hint}); check indents, quotes, brackets"
        fault = Problem("", message, mark.line + 1 if mark else None)
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        if isinstance(error, ScenarioError):
            raise
        position = getattr(error, "position", None)
        line = None if position is None else text.count("\n", 0, position) + 1
        fault = Problem("", f"not readable ({str(error).splitlines()[0]}); save it as UTF-8", line)
    raise ScenarioError([*builder.document.problems, fault])


def _without_tabs(text: str) -> str:
    """Tabs are plain spaces, except in YAML indentation, where their width is unknown."""
    if "\t" in text and not _is_json(text):
        problems = [
            Problem(
                found[1].strip(), "this line is indented with a tab; indent with spaces", number
            )
            for number, line in enumerate(text.split("\n"), 1)
            if (found := re.match(r" *\t\s*(?=[^\s#])(?:- )?([^:]{0,60})", line))
        ]
        if problems:
            raise ScenarioError(problems)
    return text.replace("\t", " ")


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _text(event: Any) -> str:
    # JSON writes characters beyond U+FFFF as two escapes.
    return str(event.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace"))


def _scalar(event: Any, key: str) -> Any:
    text = _text(event)
    if event.style or (key.rpartition(".")[2] == "name" and text not in ("", "~", "null")):
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if len(text) < 100 and NUMBER_PATTERN.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return text


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


class _Builder:
    def __init__(self, stream: Iterator[Any], text: str) -> None:
        self.document = Document()
        self._stream = stream
        self._text = text
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def build(self) -> Document:
        for event in self._stream:
            if isinstance(event, events.NodeEvent):
                value = self._node(event, "", 0)
                if self.document.data is None:
                    self.document.data = value
                    self.document.lines[""] = event.start_mark.line + 1
                elif value is not None:
                    line = event.start_mark.line + 1
                    raise _fatal("a second document starts here; keep one scenario a file", line)
        return self.document

    def _note(self, key: str, message: str, event: Any) -> None:
        self.document.problems.append(Problem(key, message, event.start_mark.line + 1))

    def _node(self, event: Any, key: str, depth: int) -> Any:
        line = event.start_mark.line + 1
        before = self._count
        alias = isinstance(event, events.AliasEvent)
        if alias and event.anchor not in self._anchors:
            raise _fatal(f"*{event.anchor} has no finished anchor above it; define it", line, key)
        value, size = self._anchors[event.anchor] if alias else (None, 1)
        self._count += size
        if self._count > MAX_VALUES:
            raise _fatal(f"over the limit of {MAX_VALUES} values, aliases expanded", line, key)
        if depth + _depth(value) > MAX_DEPTH:
            raise _fatal(f"nested deeper than the limit of {MAX_DEPTH} levels", line, key)
        if alias:
            return copy.deepcopy(value)
        if event.tag is not None and str(event.tag) not in _PLAIN_TAGS:
            self._note(key, f"the tag {event.tag} is not allowed; write a plain value", event)
        if isinstance(event, events.MappingStartEvent):
            value = self._mapping(key, depth)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._sequence(key, depth)
        else:
            value = _scalar(event, key)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _mapping(self, key: str, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        last_key, last_value = key, None
        while not isinstance(event := next(self._stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise _fatal("a key must be plain text", event.start_mark.line + 1, key)
            name = _text(event).strip()
            child = f"{key}.{name}" if key else name
            value_event = next(self._stream)
            value = self._node(value_event, child, depth + 1)
            if name == "<<":
                for base in reversed(value if isinstance(value, list) else [value]):
                    if not isinstance(base, dict):
                        raise _fatal("<< merges only mappings", event.start_mark.line + 1, key)
                    merged |= base
            elif value is None and self._split_by_comma(last_value, event):
                # In {snr_db: 3,5} the 5 reads as a key with no value.
                self._note(last_key, comma_advice(f"{_text(last_value)},{name}"), event)
            elif name in own:
                first = self.document.lines[child]
                self._note(child, f"repeated key, first on line {first}; keep one of them", event)
            else:
                own[name] = value
                self.document.lines[child] = event.start_mark.line + 1
                last_key, last_value = child, value_event
        return merged | own

    def _sequence(self, key: str, depth: int) -> list[Any]:
        items: list[Any] = []
        seen = []
        while not isinstance(event := next(self._stream), events.SequenceEndEvent):
            child = f"{key}.{len(items)}"
            self.document.lines[child] = event.start_mark.line + 1
            items.append(self._node(event, child, depth + 1))
            seen.append(event)
        # [1,2,3] is three numbers, but [1,5, 2,5] may be two.
        pairs = list(itertools.pairwise(seen))
        tight = [pair for pair in pairs if self._split_by_comma(*pair)]
        if tight and any(self._between(*pair).startswith(", ") for pair in pairs):
            advice = comma_advice(",".join(map(_text, tight[0])))
            self._note(key, f"{advice}, or put a space after every comma", tight[0][0])
        return items

    def _between(self, first: Any, second: Any) -> str:
        return self._text[first.end_mark.index : second.start_mark.index]

    def _split_by_comma(self, first: Any, second: Any) -> bool:
        return (
            all(isinstance(e, events.ScalarEvent) and not e.style for e in (first, second))
            and self._between(first, second) == ","
            and re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", f"{first.value},{second.value}")
            is not None
        )
