"""The variables in a NumPy, MATLAB or HDF5 file, under their own names. Nothing is unpickled.

A structure's field is named `structure.field`. A variable that holds no numbers is left out, and
one that may hold some out of reach, such as a cell array, is given as None.
"""

import io
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from nrisac.arrays import Array

MOST_VALUES, BYTES_A_VALUE = 2**22, 16
MOST_BYTES = MOST_VALUES * BYTES_A_VALUE
_MOST_VARIABLES, _DEEPEST_STRUCTURE = 4096, 8
_NUMERIC_CLASSES = re.compile(r"double|single|logical|sparse|u?int\d+")
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15

Found = Iterator[tuple[str, Array | None]]


class UnusableError(ValueError):
    """The file is intact, but not of numbers that can be read."""


class _Room:
    """Counts each array by its shape, before it is loaded."""

    def __init__(self, most: int) -> None:
        self.most, self._values, self._variables = most, 0, 0

    def take(self, shape: tuple[int, ...], variables: int = 1) -> None:
        self._values += math.prod(map(int, shape))
        self._variables += variables
        if self._values > self.most or self._variables > _MOST_VARIABLES:
            raise UnusableError(f"the file is over the limit of {self.most:,} values")


def npy(raw: bytes, most: int) -> Found:
    yield from _fields("", _npy(io.BytesIO(raw), _Room(most)))


def npz(raw: bytes, most: int) -> Found:
    room = _Room(most)
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise UnusableError("this is a spreadsheet or another archive; save it as CSV or .npz")
        for name in archive.namelist():
            with archive.open(name) as member:
                yield from _fields(name.removesuffix(".npy"), _npy(member, room))


def _npy(file: Any, room: _Room) -> Array:
    formats = np.lib.format
    first = formats.read_magic(file)[0] == 1
    read_header = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise UnusableError(
            "the array holds pickled objects, which can run code; save plain numbers"
        )
    room.take((*shape, max(dtype.itemsize // 16, 1)))
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def _fields(name: str, array: Array) -> Found:
    for field in array.dtype.names or ():
        yield from _fields(f"{name}.{field}".lstrip("."), array[field])
    if array.dtype.kind in "biufc":
        yield name, array


def mat(raw: bytes, most: int) -> Found:
    """MATLAB's formats 5 to 7."""
    room, listed = _Room(most), scipy.io.whosmat(io.BytesIO(raw))
    numeric = {name: shape for name, shape, kind in listed if _NUMERIC_CLASSES.fullmatch(kind)}
    for shape in numeric.values():
        room.take(shape)
    structures = [name for name, _, kind in listed if kind == "struct"]
    # A structure does not list the sizes of its fields.
    if structures and sum(_unpacked_sizes(raw)) > 2 * BYTES_A_VALUE * most:
        raise UnusableError(f"the file is over the limit of {most:,} values")
    loaded = scipy.io.loadmat(io.BytesIO(raw), variable_names=[*numeric, *structures])
    for name, _, kind in listed:
        if name in numeric or name in structures:
            yield from _mat_variable(
                name, loaded[name], room if name in structures else _Room(most)
            )
        elif kind != "char" and not name.startswith("__"):
            yield name, None


def _unpacked_sizes(raw: bytes) -> Iterator[int]:
    tag = struct.Struct("<II" if raw[126:_MAT_HEADER_BYTES] == b"IM" else ">II")
    start = _MAT_HEADER_BYTES
    while start + tag.size <= len(raw):
        kind, size = tag.unpack_from(raw, start)
        start += tag.size
        if kind == _MAT_COMPRESSED:
            head = zlib.decompressobj().decompress(raw[start : start + size], tag.size)
            yield tag.unpack(head)[1]
        else:
            yield size
        start += size


def _mat_variable(name: str, value: Any, room: _Room) -> Found:
    if value.dtype.names and name.count(".") < _DEEPEST_STRUCTURE:
        for field in value.dtype.names:
            items = list(value[field].ravel(order="F"))
            if len(items) == 1:
                yield from _mat_variable(f"{name}.{field}", items[0], room)
            elif not any(item.dtype.kind == "U" for item in items):
                yield f"{name}.{field}", _stacked(items, value.shape, room)
    elif value.dtype.kind in "biufc":
        room.take(value.shape)
        yield name, value.toarray() if sparse.issparse(value) else value
    elif value.dtype.kind != "U":
        yield name, None


def _stacked(items: list[Any], layout: tuple[int, ...], room: _Room) -> Array | None:
    """One field of a structure array: its numbers in that `layout`, or rows padded with NaN."""
    if not items or not all(
        isinstance(item, np.ndarray) and item.dtype.kind in "biufc" and np.squeeze(item).ndim <= 1
        for item in items
    ):
        return None
    shape = len(items), max(item.size for item in items)
    room.take(shape)
    rows = np.full(shape, np.nan, np.result_type(float, *{item.dtype for item in items}))
    for row, item in zip(rows, items, strict=True):
        row[: item.size] = item.ravel()
    if shape[1] == 1:
        return rows.reshape(layout, order="F")
    return rows if max(layout) == len(items) else None


def hdf5(raw: bytes, most: int) -> Found:
    """Also MATLAB's format 7.3, which stores an array with its axes reversed."""
    import h5py

    with h5py.File(io.BytesIO(raw), "r") as file:
        for name, array in _group("", file, _Room(most)):
            yield name, array.T if array is not None and raw.startswith(b"MATLAB") else array
        for name, value in file.attrs.items():
            if isinstance(value, np.number) and name not in file:
                yield name, np.asarray(value)


def _group(path: str, group: Any, room: _Room) -> Found:
    import h5py

    for own in group:
        # A link may lead to some other file.
        if own.startswith("#") or not isinstance(group.get(own, getlink=True), h5py.HardLink):
            continue
        name, item = f"{path}.{own}".lstrip("."), group[own]
        room.take((0,))
        if isinstance(item, h5py.Group):
            if "MATLAB_sparse" in item.attrs:
                yield name, _sparse(item, room)
            elif _matlab_class(item) in ("", "struct") and name.count(".") < _DEEPEST_STRUCTURE:
                yield from _group(name, item, room)
            else:
                yield name, None
        elif not isinstance(item, h5py.Dataset) or _matlab_class(item) == "char":
            continue
        elif h5py.check_ref_dtype(item.dtype) and not _matlab_class(item):
            room.take(item.shape, 0)
            members = [group.file[reference] for reference in np.ravel(item[()])]
            if not any(_matlab_class(member) == "char" for member in members):
                rows = _stacked(
                    [_data_set(member, room) for member in members], item.shape[::-1], room
                )
                yield name, None if rows is None else rows.T
        elif not h5py.check_string_dtype(item.dtype):
            yield name, _data_set(item, room)


def _matlab_class(item: Any) -> str:
    return np.bytes_(item.attrs.get("MATLAB_class", "")).decode()


def _data_set(item: Any, room: _Room) -> Array | None:
    import h5py

    if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
        return None
    if item.attrs.get("MATLAB_empty") or item.shape is None:
        return np.empty(0)
    if not _NUMERIC_CLASSES.fullmatch(_matlab_class(item) or "double") or item.dtype.itemsize > 16:
        return None
    room.take(item.shape, 0)
    array = np.asarray(item[()])
    if array.dtype.names == ("real", "imag"):
        return np.asarray(array["real"] + 1j * array["imag"])
    return array if array.dtype.kind in "biufc" else None


def _sparse(group: Any, room: _Room) -> Array:
    """Compressed columns, returned with the axes reversed as MATLAB's other arrays are."""
    import h5py

    parts = {
        name: _data_set(group[name], _Room(room.most))
        for name in ("data", "ir", "jc")
        if isinstance(group.get(name, getlink=True), h5py.HardLink)
    }
    values, rows, starts = (np.ravel(np.asarray(parts.get(n, []))) for n in ("data", "ir", "jc"))
    shape = len(starts) - 1, int(group.attrs["MATLAB_sparse"])
    room.take(shape, 0)
    dense = np.zeros(shape, values.dtype)
    columns = np.searchsorted(starts, np.arange(len(values)), side="right") - 1
    dense[columns, rows.astype(int)] = values
    return dense
