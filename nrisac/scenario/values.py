"""Field types that read values as people type them and refuse the ambiguous ones."""

import difflib
import math
import numbers
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator, WithJsonSchema

from nrisac.plugins import registry
from nrisac.plugins.registry import folded

LONGEST_NAME = 100
NUMBER_PATTERN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.?(nan|inf|infinity)", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[-+]?[\d.]+(,[\d.]+)+([eE][-+]?\d+)?")
_TEXT_DIRECTION = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def shown(value: Any) -> str:
    """A value as quoted in a message, cut short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def nearest(word: str, known: Iterable[str]) -> str:
    """The mend for a word that is not among the known ones."""
    known = list(known)
    extended = [name for name in known if name.startswith(word.lower() + "_")]
    close = extended or difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.55)
    return f"did you mean {close[0]}?" if close else f"use one of: {', '.join(known)}"


def comma_advice(text: str) -> str:
    return (
        f"{shown(text)} has a comma inside a number; write decimals with a point "
        f"({text.replace(',', '.', 1)}) and no thousands separator"
    )


def number(value: Any) -> float:
    if isinstance(value, str):
        text = value.strip().replace("\u2212", "-")
        if _COMMA_NUMBER.fullmatch(text):
            raise ValueError(comma_advice(text))
        if not (NUMBER_PATTERN.fullmatch(text) or _NOT_FINITE.fullmatch(text)):
            raise ValueError(
                f"{shown(value)} is not a number; write a plain one, such as 30e3, "
                "in the unit that the key names"
            )
        value = float(text) if NUMBER_PATTERN.fullmatch(text) else math.nan
    if value is None:
        raise ValueError("the value is empty; give a number")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{shown(value)} is not a number; give a single number")
    real: Any = value
    if not abs(real) < 1e300:
        raise ValueError("NaN and infinity are not usable; give a finite number")
    return float(value) + 0.0  # -0.0 and 0.0 must name the same scenario


def integer(value: Any) -> int:
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,30}\s*", value):
        return int(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    real = number(value)
    if not real.is_integer():
        raise ValueError(f"{shown(value)} has a fraction; give a whole number")
    return int(real)


def name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"{shown(value)} is not a name; give some text")
    text = unicodedata.normalize("NFC", str(value)).strip()
    if not 0 < len(text) <= LONGEST_NAME:
        raise ValueError(f"give a name of 1 to {LONGEST_NAME} characters")
    hidden = [
        c
        for c in text
        if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in _TEXT_DIRECTION
    ]
    if hidden:
        raise ValueError(f"the name holds the control character U+{ord(hidden[0]):04X}; remove it")
    return text


def spelled(*choices: str, **aliases: str) -> BeforeValidator:
    """Accept a choice in any case and with any separator: tdl_c for TDL-C."""
    by_folded = {folded(choice): choice for choice in choices} | aliases

    def read(value: Any) -> str:
        if isinstance(value, str) and folded(value) in by_folded:
            return by_folded[folded(value)]
        raise ValueError(f"{shown(value)} is not known; use one of: {', '.join(choices)}")

    return BeforeValidator(read)


def registered(role: str, **aliases: str) -> BeforeValidator:
    """Accept the name of a built-in part or of a plug-in, spelled as `spelled` allows."""

    def read(value: Any) -> str:
        word = aliases.get(folded(value), value) if isinstance(value, str) else ""
        if found := registry.spelling(role, word):
            return found
        raise ValueError(
            f"{shown(value)} is not known; use one of: {', '.join(registry.known_names(role))}, "
            "or register a plug-in of that name first"
        )

    return BeforeValidator(read)


def options_of(*roles: str) -> BeforeValidator:
    """A map from the name of a part in one of the roles to its options."""

    def read(value: Any) -> dict[str, Any] | None:
        if value is None:
            return None
        named = {}
        for word, options in value.items() if isinstance(value, Mapping) else [("", value)]:
            found = next(filter(None, (registry.spelling(role, str(word)) for role in roles)), None)
            if not found or not isinstance(options, Mapping):
                raise ValueError(
                    f"{shown(word or value)} is no {' or '.join(roles)} with its options; write "
                    "options: {its_name: {option: value}}"
                )
            named[found] = dict(options)
        return named

    return BeforeValidator(read)


def file_name(value: Any) -> str:
    text = str(value) if isinstance(value, str | os.PathLike) else ""
    if not text.strip() or not text.isprintable():
        raise ValueError(f"{shown(value)} is not a file's path")
    return text


def in_hertz(least_hz: float, *units: tuple[str, int]) -> BeforeValidator:
    """Refuse a frequency so low that it was meant in one of `units` (name, power of ten)."""

    def read(value: Any) -> float:
        hertz = number(value)
        if 0 < hertz < least_hz:
            unit, exponent = units[0] if hertz < 500 else units[-1]
            raise ValueError(
                f"{hertz:g} Hz looks like a value in {unit}; the key is in Hz, "
                f"so write {hertz:g}e{exponent}"
            )
        return hertz

    return BeforeValidator(read)


def short_time(value: Any) -> float:
    seconds = number(value)
    if abs(seconds) > 1e-3:
        raise ValueError(
            f"{seconds:g} s is over a millisecond; the key is in seconds, "
            f"so write {seconds:g}e-9 for nanoseconds or {seconds:g}e-6 for microseconds"
        )
    return seconds


def integer_or(low: int, high: int, *words: str) -> Callable[[Any], int | str]:
    def read(value: Any) -> int | str:
        if isinstance(value, str) and folded(value).isalpha():
            if folded(value) in words:
                return folded(value)
        elif low <= (whole := integer(value)) <= high:
            return whole
        raise ValueError(
            f"{shown(value)} is not usable; give {', '.join(words)} or {low} to {high}"
        )

    return read


def number_or_interval(low: float, high: float) -> PlainValidator:
    def read(value: Any) -> float | tuple[float, float]:
        if isinstance(value, Mapping) and set(value) == {"min", "max"}:
            value = (value["min"], value["max"])
        if isinstance(value, Mapping) or (isinstance(value, list | tuple) and len(value) != 2):
            raise ValueError("give a number, or an interval as [lowest, highest]")
        ends = (
            [number(end) for end in value] if isinstance(value, list | tuple) else [number(value)]
        )
        if ends[0] > ends[-1]:
            raise ValueError(f"the interval runs backwards; write [{ends[-1]:g}, {ends[0]:g}]")
        if ends[0] < low or ends[-1] > high:
            raise ValueError(f"{shown(value)} is out of range; give {low:g} to {high:g}")
        return ends[0] if len(ends) == 1 else (ends[0], ends[1])

    return PlainValidator(read)


def ends(value: float | tuple[float, float]) -> tuple[float, float]:
    """Lowest and highest of a value that is fixed or drawn from an interval."""
    return value if isinstance(value, tuple) else (value, value)


INTERVAL_SCHEMA = WithJsonSchema(
    {
        "anyOf": [
            {"type": "number"},
            {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2},
        ]
    }
)
AS_NUMBER = BeforeValidator(number)
AS_INTEGER = BeforeValidator(integer)
Name = Annotated[str, BeforeValidator(name)]
