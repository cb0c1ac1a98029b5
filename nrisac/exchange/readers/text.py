"""A table of real or complex numbers in delimited text. A ValueError names what cannot be read."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array
from nrisac.errors import ScenarioError
from nrisac.scenario.document import decode
from nrisac.scenario.values import shown

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?{_REAL}|(?:[-+]?{_REAL}[-+]|[-+]?)(?:{_REAL})?j", re.ASCII)
_BLANKS = ' \t,;|"'
_TRUTH = {"true": "1", "false": "0"}
_SPACED_SIGN = re.compile(r" ([-+]) (?=\S*[ij]\b)", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z][A-Z/0]+[!?])")
_REMARKS = re.compile(r"(remark|note|comment|name|label|description)s?", re.IGNORECASE)
_TOTALS = re.compile(r"((grand |sub ?)?totals?|sum|mean|average):?", re.IGNORECASE)
_MAYBE_TOTALS = re.compile(
    r"(grand |sub ?)?(totals?|sum|all|overall|mean|average)\b", re.IGNORECASE
)
_PARTS = re.compile(
    r"(re|real|i|im|imag|imaginary|q)[\s,;]+(re|real|i|im|imag|imaginary|q)", re.IGNORECASE
)
_NOT_FINITE = re.compile(r"[-+]?(nan|inf)([-+](nan|0)j)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_CELLS_THAT_TELL = 4096

Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Table:
    """`values` [rows, columns] are complex only if the text has an imaginary part."""

    header: list[str] | None
    values: Array
    totals_lines: list[int]


def read_table(raw: bytes, most_values: int) -> Table:
    try:
        text = decode(raw).replace("\u2212", "-")
    except ScenarioError as error:
        raise ValueError(error.problems[0].message) from None
    lines = text.split("\n")
    filled = (index for index, line in enumerate(lines) if line.strip(_BLANKS))
    first = next(filled, 0)
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[first], re.IGNORECASE):
        lines[first] = ""
    data_lines = [line for line in lines if line.strip(_BLANKS) and not _is_comment(line)]
    if not data_lines:
        raise ValueError("the file holds no numbers")
    delimiter = declared[1] if declared else _delimiter(data_lines)
    too_large = ValueError(f"the file is over the limit of {most_values:,} values")
    if len(data_lines) + (text.count(delimiter) if delimiter else 0) > 4 * most_values:
        raise too_large
    header, totals_lines, lines_left = None, [], len(data_lines)
    rows: Rows = []
    for number, line in enumerate(lines, 1):
        if not line.strip(_BLANKS) or (rows and _is_comment(line)):
            continue
        cells = _cells(line.lstrip("#% ") if _is_comment(line) else line, delimiter)
        if len(cells) > most_values:
            raise too_large
        if not rows and (_is_comment(line) or _is_header(cells)):
            header, lines_left = cells, lines_left - (not _is_comment(line))
        elif any(map(_TOTALS.fullmatch, cells)):
            totals_lines.append(number)
        elif label := next(filter(_MAYBE_TOTALS.match, cells), None):
            raise ValueError(f"line {number}: {shown(label)} may be a total; remove or rename it")
        else:
            # The first row tells the size, long before all are parsed.
            remarks = sum(bool(_REMARKS.fullmatch(name)) for name in header or ())
            if not rows and lines_left * (len(cells) - remarks) > most_values:
                raise too_large
            rows.append((number, cells))
    if not rows:
        raise ValueError("the file holds no numbers")
    if header and len(rows[0][1]) == 1 and delimiter is None:
        header = [" ".join(header)]
    elif header and (parts := _PARTS.fullmatch(" ".join(header))):
        header = list(parts.groups())
    if header and len(header) == 1 and delimiter == "," and max(len(c) for _, c in rows) == 2:
        _refuse_comma_pairs(rows)
    if header and len(header) > 1:
        header, rows = _without_remarks(header, rows)
        first_line = lines[rows[0][0] - 1]
        if delimiter and len(rows[0][1]) < len(header) <= first_line.count(delimiter) + 1:
            raise ValueError(f"line {rows[0][0]}: the cell under {shown(header[-1])} is empty")
    header = header if header and len(header) == len(rows[0][1]) else None
    if header is None and delimiter == ",":
        _refuse_comma_pairs(rows)
    return Table(header, _values(rows, delimiter), totals_lines)


def _is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(("#", "%")) and not _SPREADSHEET_ERROR.match(line)


def _without_remarks(header: list[str], rows: Rows) -> tuple[list[str], Rows]:
    """Only a column headed as a remark goes: other text may be a number that was mistyped."""
    remarks = {column for column, name in enumerate(header) if _REMARKS.fullmatch(name)}
    if len(remarks) == len(header):
        return header, rows

    def kept(cells: list[str]) -> list[str]:
        return [cell for column, cell in enumerate(cells) if column not in remarks]

    return kept(header), [(number, kept(cells)) for number, cells in rows]


def _delimiter(lines: list[str]) -> str | None:
    """None stands for runs of spaces."""
    unquoted = re.sub(r'"[^"]*"', "x", lines[-1]).strip()
    return next((mark for mark in ";\t|," if mark in unquoted), None)


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        line = _SPACED_SIGN.sub(r"\1", line.replace("\t", " ")).strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _plain(cell: str) -> str:
    text = cell.lower().strip("' ")
    # NumPy brackets complex numbers; around a real one, a spreadsheet means a minus sign.
    text = text.strip("() ") if re.search("[ij]", text) else text
    text = re.sub(r"\s*([-+*ij])\s*", r"\1", text).replace(",", ".")
    text = _TRUTH.get(text) or text.replace("+-", "-").replace("*", "")
    return text[:-1] + "j" if text.endswith("i") else text


def _is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text) or _NOT_FINITE.fullmatch(text))


def _is_header(cells: list[str]) -> bool:
    """A title or a row of names. Pandas leaves its index unnamed, and may number the rest."""
    if len(cells) > 1 and not cells[0] and cells[1:] == list(map(str, range(len(cells) - 1))):
        return True
    if any(_SPREADSHEET_ERROR.fullmatch(cell) for cell in cells):
        return False
    words = [_plain(cell) for cell in cells[:_CELLS_THAT_TELL] if cell]
    numbers = [word for word in words if _is_number(word)]
    # A lone i is the imaginary unit, but beside a name it heads the in-phase column.
    return (
        len(numbers) < len(words)
        and set(numbers) <= {"j"}
        and not re.match(r"\(?[-+.\d]", words[0])
    )


def _refuse_comma_pairs(rows: Rows) -> None:
    pairs = [(number, cells) for number, cells in rows if len(cells) == 2]
    whole = all(re.fullmatch(r"[-+]?\d+,\d+(e[-+]?\d+)?", ",".join(c), re.I) for _, c in pairs)
    if whole and (found := next(((n, c) for n, c in pairs if c[1].strip("0")), None)):
        raise ValueError(
            f"line {found[0]}: {','.join(found[1])} may be one number with a decimal comma, or "
            "two; write decimals with a point, or head the columns with real,imag"
        )


def _values(rows: Rows, delimiter: str | None) -> Array:
    width = len(rows[0][1])
    with_comma = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    if with_comma:
        with_point = any("." in cell for _, cells in rows for cell in cells)
        grouped = delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in with_comma)
        if with_point or grouped:
            raise ValueError(
                f"line {with_comma[0][0]}: the comma in {with_comma[0][1]} may mark decimals or "
                "thousands; save the numbers with a decimal point and no thousands separator"
            )
    values, imaginary = np.empty((len(rows), width), complex), False
    for row, (number, cells) in enumerate(rows):
        if len(cells) != width:
            raise ValueError(
                f"line {number} has {len(cells)} values and line {rows[0][0]} has {width}; give "
                "every line the same columns, and write decimals with a point"
            )
        for column, cell in enumerate(cells):
            if not _is_number(text := _plain(cell)):
                what = shown(cell) if cell else "an empty cell"
                raise ValueError(f"line {number}: {what} is not a number such as 0.5 or 1+2i")
            values[row, column], imaginary = complex(text), imaginary or text.endswith("j")
    return values if imaginary else values.real
