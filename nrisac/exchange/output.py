"""Writes output files whole or not at all, and keeps users' text from becoming anything else."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from nrisac.errors import RunError

# A spreadsheet reads these as a formula, or as a number, date or truth value.
_NOT_TEXT = re.compile(
    r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20].*|[\d.(][\d\s.,:/%()eE+\-]*|true|false", re.I | re.S
)


def write_file(path: Path, content: bytes | str) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a file to write, which takes the place of `path` only if all goes well."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(
            f"cannot write {path} ({error.strerror or error}); fix that and repeat the command. "
            "Finished trials are kept"
        ) from None


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _NOT_TEXT.fullmatch(value) else value


def write_csv(path: Path, table: pd.DataFrame) -> None:
    words = table.select_dtypes(exclude=["number", "bool"]).columns
    guarded = table.assign(**{name: table[name].map(_as_text) for name in words})
    text = guarded.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
    # Without a byte-order mark, Excel reads UTF-8 as a legacy code page.
    write_file(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))
