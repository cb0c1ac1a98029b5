"""Opens SigMF or raw IQ, and says what is wrong with a file that cannot be used."""

import hashlib
import json
import lzma
import math
import re
import shutil
import tarfile
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from nrisac.errors import refuse
from nrisac.exchange.recordings.samples import DataFile, Recording, fault

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"
_MOST_META_BYTES, _BYTES_AT_ONCE = 2**28, 2**22
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)
_DAMAGED = (EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
# As NumPy, UHD and SoapySDR call them.
_OTHER_NAMES = {
    "complex64": "cf32", "complex128": "cf64", "fc32": "cf32", "fc64": "cf64",
    "sc16": "ci16", "cs16": "ci16", "int16": "ci16", "sc8": "ci8", "cs8": "ci8", "int8": "ci8",
    "uint8": "cu8", "float32": "cf32",
}  # fmt: skip


@dataclass(frozen=True)
class Stated:
    """What the user says of the samples. It comes before what the file says."""

    sample_rate_hz: float | None = None
    datatype: str | None = None
    num_channels: int | None = None
    centre_hz: float | None = None

    def __post_init__(self) -> None:
        for name in ("sample_rate_hz", "num_channels", "centre_hz"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise refuse(name, f"{value} is not usable; give a number above 0")


@dataclass(frozen=True)
class _Stored:
    """Metadata, and the `size` bytes of its data set that start at `offset` in a file."""

    meta: Any
    path: Path
    offset: int = 0
    size: int | None = None


@contextmanager
def opened(path: Path, stated: Stated) -> Iterator[Recording]:
    """A compressed archive is unpacked to a temporary file, which lasts as long as the context."""
    with ExitStack() as stack:
        try:
            path, streams = _streams(path, stated, stack)
            recording = _recording(path, streams, stated)
        except _DAMAGED as error:
            raise fault(path, f"the archive is damaged or cut short ({error})") from None
        except OSError as error:
            reason = error.strerror or error
            raise fault(
                path, f"cannot read {error.filename or path} ({reason}); check the path"
            ) from None
        except _MALFORMED as error:
            raise fault(path, f"this is not SigMF metadata ({error!r})") from None
        yield recording


def _streams(path: Path, stated: Stated, stack: ExitStack) -> tuple[Path, list[_Stored]]:
    """The file to name in messages, and the recordings whose channels it has."""
    if path.name.lower().endswith(_ARCHIVES):
        return path, _archived(path, stack)
    if path.suffix == _COLLECTION:
        names = _names_in(_json(path))
        return path, [_beside(path.with_name(PurePosixPath(name).name + _META)) for name in names]
    if path.suffix == _META:
        return path, [_beside(path)]
    own, named = Path(f"{path}{_META}"), path.with_suffix(_META) if path.name else path
    if own.is_file():
        return own, [_beside(own)]
    if named.is_file() and (stored := _beside(named)).path == path:
        return named, [stored]
    if path.is_file():
        return path, [_bare(path, stated)]
    for other in (Path(f"{path}{suffix}") for suffix in (*_ARCHIVES, _COLLECTION)):
        if other.is_file():
            return _streams(other, stated, stack)
    raise fault(path, "cannot read it, as there is no such recording; check the path")


def _json(path: Path) -> Any:
    with path.open("rb") as file:
        return json.loads(file.read(_MOST_META_BYTES))


def _names_in(collection: Any) -> list[str]:
    streams = collection["collection"]["core:streams"]
    return [each["name"] if isinstance(each, dict) else each[0] for each in streams]


def _data_name(meta: Any, meta_name: str) -> str:
    """A data set lies in the folder of its metadata, so no other file can be named."""
    named = meta["global"].get("core:dataset")
    return re.split(r"[/\\]", named)[-1] if named else meta_name.removesuffix(_META) + _DATA


def _beside(meta_path: Path) -> _Stored:
    meta = _json(meta_path)
    return _Stored(meta, meta_path.with_name(_data_name(meta, meta_path.name)))


def _archived(path: Path, stack: ExitStack) -> list[_Stored]:
    archive: Any
    if path.name.lower().endswith(".zip"):
        archive = stack.enter_context(zipfile.ZipFile(path))
        members, read = {each: each for each in archive.namelist()}, archive.open
    else:
        archive = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        members = {each.name: each for each in archive if each.isfile()}
        read = archive.extractfile
    members = {PurePosixPath(name).name: member for name, member in members.items()}
    metas = [name for name in members if name.endswith(_META) and not name.startswith("._")]
    if collection := next((name for name in members if name.endswith(_COLLECTION)), None):
        listed = _names_in(json.loads(read(members[collection]).read(_MOST_META_BYTES)))
        metas = [PurePosixPath(name).name + _META for name in listed]
    elif len(metas) != 1:
        raise fault(path, f"the archive holds {len(metas)} recordings; unpack it, and name one")
    with path.open("rb") as file:
        plain = file.read(262).endswith(b"ustar")
    streams = []
    for name in metas:
        meta = json.loads(read(members[name]).read(_MOST_META_BYTES))
        if (data := members.get(_data_name(meta, name))) is None:
            raise fault(path, f"the archive has no {_data_name(meta, name)}; pack it again")
        if plain and not data.issparse():
            streams.append(_Stored(meta, path, data.offset_data, data.size))
        else:
            streams.append(_Stored(meta, _unpacked(read(data), stack)))
    return streams


def _unpacked(member: IO[bytes], stack: ExitStack) -> Path:
    target = Path(stack.enter_context(tempfile.TemporaryDirectory()), "samples")
    with member, target.open("wb") as file:
        shutil.copyfileobj(member, file, _BYTES_AT_ONCE)
    return target


def _bare(path: Path, stated: Stated) -> _Stored:
    """Samples with no metadata: a NumPy array, what sigmf-python converts, or raw IQ."""
    import sigmf

    with path.open("rb") as file:
        if file.read(6) == b"\x93NUMPY":
            return _npy(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            converted = sigmf.fromfile(path, skip_checksum=True)
    except Exception:
        if not (stated.sample_rate_hz and stated.datatype):
            raise fault(
                path,
                "it has no SigMF metadata; for raw IQ, give its sample rate and its data type, "
                "such as cf32_le or ci16_le",
            ) from None
        return _Stored({"global": {}}, path)
    fields = dict(converted.get_global_info())
    fields.pop("core:sha512", None)
    if path.suffix.lower() == ".wav" and fields.get("core:num_channels") == 2:
        fields |= {"core:num_channels": 1, "core:datatype": "c" + fields["core:datatype"][1:]}
    return _Stored({"global": fields, "captures": converted.get_captures()}, converted.data_file)


def _npy(path: Path) -> _Stored:
    try:
        array = np.load(path, "r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise fault(path, f"it is no plain array of samples ({error})") from None
    shape = array.shape if array.flags.c_contiguous else array.shape[::-1]
    if array.dtype.kind != "c" or array.ndim not in (1, 2) or shape[0] < shape[-1]:
        raise fault(path, "save complex samples, as [samples] or [samples, channels]")
    order = "b" if array.dtype.byteorder == ">" else "l"
    fields = {
        "core:datatype": f"cf{4 * array.itemsize}_{order}e",
        "core:num_channels": math.prod(shape[1:]),
    }
    return _Stored({"global": fields}, path, array.offset, array.nbytes)


def _recording(path: Path, streams: list[_Stored], stated: Stated) -> Recording:
    files = tuple(_data_file(path, stream, stated) for stream in streams)
    rates = {
        stated.sample_rate_hz or each.meta["global"].get("core:sample_rate") for each in streams
    }
    centres = {
        stated.centre_hz or capture.get("core:frequency")
        for stream in streams
        for capture in stream.meta.get("captures") or [{}]
    }
    centres = {each for each in centres if isinstance(each, int | float) and each}
    if len(rates) != 1:
        raise fault(path, f"its recordings have {len(rates)} sample rates; name one recording")
    if not isinstance(rate := rates.pop(), int | float) or not 0 < rate < math.inf:
        raise fault(path, "it states no sample rate; give one, or add core:sample_rate")
    if len(centres) > 1:
        raise fault(
            path,
            f"its centre frequency goes from {min(centres):.12g} to {max(centres):.12g} Hz; "
            "split it where the receiver was retuned",
        )
    return Recording(path, files, rate, min(centres, default=None), streams[0].meta["global"])


def _component(path: Path, datatype: str) -> np.dtype[Any]:
    if not (parts := _DATATYPE.fullmatch(_OTHER_NAMES.get(datatype.lower(), datatype.lower()))):
        raise fault(path, f"{datatype!r} is no data type; give one such as cf32_le, ci16_le or cu8")
    if parts[1] == "r":
        raise fault(path, "the samples are real; record I and Q, as cf32_le or ci16_le")
    return np.dtype(f"{'>' if parts[3] == 'b' else '<'}{parts[2][0]}{int(parts[2][1:]) // 8}")


def _data_file(path: Path, stored: _Stored, stated: Stated) -> DataFile:
    fields, captures = stored.meta["global"], stored.meta.get("captures") or [{}]
    component = _component(path, stated.datatype or fields["core:datatype"])
    channels = int(stated.num_channels or fields.get("core:num_channels", 1))
    size = stored.path.stat().st_size if stored.size is None else stored.size
    headers = np.cumsum([int(each.get("core:header_bytes", 0)) for each in captures])
    starts = np.array([int(each.get("core:sample_start", 0)) for each in captures])
    if channels < 1 or headers.min() < 0 or starts[0] < 0 or (np.diff(starts) < 0).any():
        raise ValueError("its channels or captures are out of order")
    sample_bytes = 2 * component.itemsize * channels
    count, left_over = divmod(
        size - int(headers[-1]) - int(fields.get("core:trailing_bytes", 0)), sample_bytes
    )
    ends = [
        int(each.get("core:sample_start", 0)) + int(each.get("core:sample_count", 0))
        for each in (*captures, *stored.meta.get("annotations", ()))
    ]
    offset = int(fields.get("core:offset", 0))
    if left_over or count < 1 or max(ends) - offset > count:
        promised = max(ends) - offset
        described = f", and the metadata describes {promised}" if promised > count else ""
        raise fault(
            path,
            f"{stored.path.name} is truncated: it ends after {max(count, 0)} whole samples"
            f"{described}; check its data type and channels, or copy it again",
        )
    if checksum := fields.get("core:sha512"):
        _check_sum(path, stored, size, checksum)
    firsts = starts - (offset if starts[0] >= offset else 0)
    dropped = _dropped(captures, starts)
    firsts[0] = 0
    counts = np.diff([*firsts, max(count, firsts[-1])])
    runs = np.column_stack([firsts + dropped, counts, firsts * sample_bytes + headers])
    return DataFile(stored.path, component, channels, runs + np.array([0, 0, stored.offset]))


def _dropped(captures: list[dict[str, Any]], starts: Any) -> Any:
    """[captures] the samples that `core:global_index` says are missing before each."""
    ahead = [
        int(each["core:global_index"]) - start if "core:global_index" in each else 0
        for each, start in zip(captures, starts.tolist(), strict=True)
    ]
    return np.maximum.accumulate(ahead) - ahead[0]


def _check_sum(path: Path, stored: _Stored, size: int, checksum: str) -> None:
    digest = hashlib.sha512()
    with stored.path.open("rb") as file:
        file.seek(stored.offset)
        for start in range(0, size, _BYTES_AT_ONCE):
            digest.update(file.read(min(_BYTES_AT_ONCE, size - start)))
    if digest.hexdigest() != checksum.lower():
        message = "its checksum is not that of the metadata"
        raise fault(path, f"{stored.path.name} is truncated or changed: {message}; copy it again")
