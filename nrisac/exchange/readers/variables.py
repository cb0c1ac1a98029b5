"""The named numeric arrays in a NumPy, MATLAB or text file. Nothing is ever unpickled."""

import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.io

from nrisac.arrays import Array
from nrisac.exchange.readers.text import read_table

MOST_BYTES = 64 * 2**20
MOST_VALUES = 2**22
_MOST_VARIABLES = 4096
_NUMERIC_CLASSES = re.compile(r"double|single|logical|u?int\d+")
_INDEX_NAMES = ("", "index", "k", "n", "subcarrier", "path", "unnamed0")
_PART = re.compile(
    r"(?:(real|re|imaginary|imag|im)(?:part)?(.*))|(?:(.*?)(real|re|imaginary|imag|im)(?:part)?)"
)


@dataclass(frozen=True)
class Variables:
    """`arrays` by folded name; a file without names has one, under "".

    `columns` says that they were the columns of a table, and `matlab` that a vector has two axes.
    """

    arrays: dict[str, Array]
    columns: bool = False
    matlab: bool = False


def read_variables(raw: bytes) -> Variables:
    """The format is told by the content. A ValueError names what cannot be read."""
    if len(raw) > MOST_BYTES:
        raise ValueError(f"the file is over the limit of {MOST_BYTES // 2**20} MiB")
    try:
        if raw.startswith(b"\x93NUMPY"):
            return _npy_variables(_npy(io.BytesIO(raw)))
        if raw.startswith(b"PK"):
            return Variables(_named(_npz(raw)))
        if raw.startswith((b"MATLAB 7.3", b"\x89HDF")):
            return Variables(_named(_hdf5(raw)), matlab=raw.startswith(b"MATLAB"))
        if raw.startswith(b"MATLAB"):
            return Variables(_named(_mat(raw)), matlab=True)
    except _UnusableError:
        raise
    except (OSError, EOFError, ValueError, TypeError, LookupError, RuntimeError, zlib.error,
            zipfile.BadZipFile, scipy.io.matlab.MatReadError) as error:  # fmt: skip
        raise ValueError(f"the file is damaged or cut short ({error}); save it again") from None
    if raw[:1] == b"\x80" and raw[1:2] in b"\x02\x03\x04\x05":
        raise ValueError("this is a pickle, which can run code; save the array with numpy.save")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is a spreadsheet's own format; save it as CSV")
    table = read_table(raw, MOST_VALUES)
    _check_size([table.values.shape])
    if table.header is None:
        return Variables(_named([("", table.values)]))
    columns = [
        (name, column)
        for name, column in zip(table.header, table.values.T, strict=True)
        if len(table.header) == 1 or not _is_index(name, column)
    ]
    if all(name.isdigit() for name, _ in columns):
        return Variables(_named([("", np.column_stack([column for _, column in columns]))]))
    return Variables(_named(columns), columns=True)


class _UnusableError(ValueError):
    """The file is intact, but not of numbers that can be read."""


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower().replace("\xb5", "u").replace("\u03bc", "u"))


def _is_index(name: str, column: Array) -> bool:
    return _folded(name) in _INDEX_NAMES and bool((np.diff(column) == 1).all())


def _check_size(shapes: Iterable[tuple[int, ...]]) -> None:
    sizes = [math.prod(shape) for shape in shapes]
    if sum(sizes) > MOST_VALUES or len(sizes) > _MOST_VARIABLES:
        raise _UnusableError(f"the file is over the limit of {MOST_VALUES:,} values")


def _named(found: Iterable[tuple[str, Array]]) -> dict[str, Array]:
    """Folds the names, and joins each real part with its imaginary one."""
    arrays: dict[str, Array] = {}
    for name, array in found:
        if _folded(name) in arrays:
            raise _UnusableError(
                f"{name!r} stands twice; give each column or variable its own name"
            )
        if array.dtype.kind not in "biufc":
            raise _UnusableError(f"{name or 'the array'} does not hold numbers")
        if not np.isfinite(array).all():
            raise _UnusableError(f"{name or 'the array'} holds NaN or infinity")
        arrays[_folded(name)] = array.astype(complex if array.dtype.kind == "c" else float)
    parts: dict[str, dict[bool, str]] = {}
    for name in arrays:
        if name in ("i", "q"):
            parts.setdefault("", {})[name == "q"] = name
        elif match := _PART.fullmatch(name):
            stem = match[2] if match[1] else match[3]
            parts.setdefault(stem, {})[(match[1] or match[4]).startswith("im")] = name
    for stem, names in parts.items():
        if len(names) == 2 and stem not in arrays:
            real, imaginary = arrays.pop(names[False]), arrays.pop(names[True])
            if real.shape != imaginary.shape or np.iscomplexobj(real + imaginary):
                raise _UnusableError(
                    f"{names[False]} and {names[True]} must be real, and alike in shape"
                )
            arrays[stem] = real + 1j * imaginary
    return arrays


def _npy(file: Any, room: int = MOST_VALUES) -> Array:
    formats = np.lib.format
    first = formats.read_magic(file)[0] == 1
    shape, _, dtype = (formats.read_array_header_1_0 if first else formats.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise _UnusableError(
            "the array holds pickled objects, which can run code; save plain numbers"
        )
    if math.prod(shape) * max(dtype.itemsize // 16, 1) > room:
        raise _UnusableError(f"the file is over the limit of {MOST_VALUES:,} values")
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def _npy_variables(array: Array) -> Variables:
    names = array.dtype.names
    return Variables(_named([(name, array[name]) for name in names] if names else [("", array)]))


def _npz(raw: bytes) -> list[tuple[str, Array]]:
    found: list[tuple[str, Array]] = []
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise _UnusableError("this is a spreadsheet or another archive; save it as CSV or .npz")
        _check_size([()] * len(archive.namelist()))
        for name in archive.namelist():
            with archive.open(name) as member:
                room = MOST_VALUES - sum(array.size for _, array in found)
                found.append((name.removesuffix(".npy"), _npy(member, room)))
    return found


def _mat(raw: bytes) -> list[tuple[str, Array]]:
    """Text, cells and structures are passed over."""
    listed = scipy.io.whosmat(io.BytesIO(raw))
    shapes = {name: shape for name, shape, kind in listed if _NUMERIC_CLASSES.fullmatch(kind)}
    _check_size(shapes.values())
    loaded = scipy.io.loadmat(io.BytesIO(raw), variable_names=list(shapes)) if shapes else {}
    return [(name, loaded[name]) for name in shapes]


def _hdf5(raw: bytes) -> list[tuple[str, Array]]:
    """MATLAB stores an array with its axes reversed, and a complex one as two fields."""
    import h5py

    with h5py.File(io.BytesIO(raw), "r") as file:
        # A link or an external data set would lead to some other file.
        own = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        sets = {
            name: item
            for name in own
            if isinstance(item := file[name], h5py.Dataset)
            and not (item.external or item.is_virtual or item.attrs.get("MATLAB_empty"))
            and _NUMERIC_CLASSES.fullmatch(
                np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
            )
            and item.dtype.itemsize <= 16
        }
        _check_size(item.shape for item in sets.values())
        found = []
        for name, item in sets.items():
            array = np.asarray(item[()])
            if array.dtype.names == ("real", "imag"):
                array = array["real"] + 1j * array["imag"]
            found.append((name, array.T if raw.startswith(b"MATLAB") else array))
    return found
