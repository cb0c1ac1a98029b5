"""Numbers, lists and tables as plain text."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class TextTable:
    title: str
    header: list[str]
    rows: list[list[str]]

    def head(self, count: int) -> "TextTable":
        if len(self.rows) <= count:
            return self
        return TextTable(
            f"{self.title} ({count} of {len(self.rows)} rows; the CSV has all)",
            self.header,
            self.rows[:count],
        )

    def plain(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = (
            "  ".join(map(str.ljust, row, widths)).rstrip() for row in [self.header, *self.rows]
        )
        return "\n".join([self.title, *lines])


def shown(value: Any, digits: int = 6) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.{digits}g}"
    return str(value)


def describe_point(swept: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {shown(value)}" for name, value in swept.items())


def listed(parts: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def rounded(value: float, digits: int = 3) -> str:
    """Without an exponent from 0.0001 up, and with commas between thousands."""
    if not math.isfinite(value) or abs(value) < 10**digits - 0.5:
        return shown(float(value) + 0.0, digits)
    return f"{float(f'{value:.{digits}g}'):,.0f}"


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
