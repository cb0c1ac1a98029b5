"""The named numeric arrays in a NumPy, MATLAB, HDF5 or text file."""

import re
import struct
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.io

from nrisac.arrays import Array
from nrisac.exchange.readers import binary
from nrisac.exchange.readers.account import Account
from nrisac.exchange.readers.binary import BYTES_A_VALUE, MOST_VALUES
from nrisac.exchange.readers.text import read_table

_INDEX_NAMES = ("", "index", "k", "n", "subcarrier", "path", "unnamed0")
_PART = re.compile(
    r"(?:(real|re|imaginary|imag|im)(?:part)?(.*))|(?:(.*?)(real|re|imaginary|imag|im)(?:part)?)"
)
_HDF5_MARK, _MATLAB_HEADER_BYTES = b"\x89HDF", 512


@dataclass(frozen=True, eq=False)
class Variable:
    """`key` is the last part of the `name`, without case or punctuation. Values may be NaN."""

    name: str
    key: str
    values: Array


@dataclass(frozen=True)
class Variables:
    """A file without names has one variable, named "".

    `columns` says that they were the columns of a table, and `matlab` that a vector has two axes.
    `unread` names those that may hold numbers in a form that is not read.
    """

    found: list[Variable]
    columns: bool = False
    matlab: bool = False
    unread: tuple[str, ...] = ()

    def named(self, *keys: str) -> Variable | None:
        """The one with any of these keys. Beside an array, a single number does not count."""
        matches = [each for each in self.found if each.key in keys]
        matches = [each for each in matches if each.values.size > 1] or matches
        if len(matches) > 1:
            first, second = (each.name for each in matches[:2])
            raise ValueError(f"{first!r} and {second!r} both give the {keys[0]}; keep one")
        return matches[0] if matches else None

    @property
    def unread_note(self) -> str:
        return f"{', '.join(self.unread[:8])} cannot be read: save plain arrays or structures"


def read_variables(raw: bytes, account: Account, most: int = MOST_VALUES) -> Variables:
    """The format is told by the content. A ValueError names what cannot be read."""
    if len(raw) > most * BYTES_A_VALUE:
        raise ValueError(f"the file is over the limit of {most * BYTES_A_VALUE // 2**20} MiB")
    if (found := _binary(raw, most)) is not None:
        return Variables(
            _joined((name, array) for name, array in found if array is not None and array.size),
            matlab=raw.startswith(b"MATLAB"),
            unread=tuple(name for name, array in found if array is None),
        )
    if raw[:1] == b"\x80" and raw[1:2] in b"\x02\x03\x04\x05":
        raise ValueError("this is a pickle, which can run code; save the array with numpy.save")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is a spreadsheet's own format; save it as CSV")
    table = read_table(raw, MOST_VALUES)
    account.left_out += [f"the totals in line {number}" for number in table.totals_lines]
    if table.header is None:
        return Variables(_joined([("", table.values)]))
    columns = []
    for name, column in zip(table.header, table.values.T, strict=True):
        if len(table.header) > 1 and folded(name) in _INDEX_NAMES and (np.diff(column) == 1).all():
            account.left_out.append("the index column")
        else:
            columns.append((name, column))
    if all(name.isdigit() for name, _ in columns):
        return Variables(_joined([("", np.column_stack([column for _, column in columns]))]))
    if len({folded(name) for name, _ in columns}) < len(columns):
        raise ValueError("a name stands twice in the header; give each column its own")
    return Variables(_joined(columns, fields=False), columns=True)


def _binary(raw: bytes, most: int) -> list[tuple[str, Array | None]] | None:
    if raw.startswith(b"\x93NUMPY"):
        read = binary.npy
    elif raw.startswith(b"PK"):
        read = binary.npz
    elif raw.startswith(_HDF5_MARK) or raw.startswith(_HDF5_MARK, _MATLAB_HEADER_BYTES):
        read = binary.hdf5
    elif raw.startswith(b"MATLAB"):
        read = binary.mat
    else:
        return None
    try:
        return list(read(raw, most))
    except binary.UnusableError:
        raise
    except (OSError, EOFError, ValueError, TypeError, LookupError, RuntimeError, zlib.error,
            struct.error, zipfile.BadZipFile, scipy.io.matlab.MatReadError) as error:  # fmt: skip
        raise ValueError(f"the file is damaged or cut short ({error}); save it again") from None


def folded(name: str) -> str:
    name = name.lower().replace("\xb5", "u").replace("\u03bc", "u").replace("\xb0", "deg")
    return re.sub(r"[\W_]", "", name)


def _joined(found: Iterable[tuple[str, Array]], fields: bool = True) -> list[Variable]:
    """Each real part with its imaginary one. With `fields`, a dot in a name follows a structure."""
    variables: list[Variable] = []
    parts: dict[tuple[str, str], dict[bool, Variable]] = {}
    for name, array in found:
        owner, _, own = name.rpartition(".") if fields else ("", "", name)
        values = array.astype(complex if array.dtype.kind == "c" else float)
        variables.append(variable := Variable(name, folded(own), values))
        if variable.key in ("i", "q"):
            parts.setdefault((owner, ""), {})[variable.key == "q"] = variable
        elif match := _PART.fullmatch(variable.key):
            stem, part = (match[2], match[1]) if match[1] else (match[3], match[4])
            parts.setdefault((owner, stem), {})[part.startswith("im")] = variable
    for (owner, stem), pair in parts.items():
        key = stem or folded(owner.rpartition(".")[2])
        if len(pair) < 2 or any(each.key == key for each in variables):
            continue
        real, imaginary = pair[False], pair[True]
        alike = real.values.shape == imaginary.values.shape
        if alike and not (real.values.imag.any() or imaginary.values.imag.any()):
            whole = real.values.astype(complex)
            whole.imag = imaginary.values.real
            name = f"{real.name}, {imaginary.name}"
            variables[variables.index(real)] = replace(real, name=name, key=key, values=whole)
            variables.remove(imaginary)
        elif min(real.values.size, imaginary.values.size) > 1:
            raise ValueError(f"{real.name} and {imaginary.name} must be real, and alike in shape")
    return variables
