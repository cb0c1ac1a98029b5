"""run.sqlite: the scenario and every finished chunk. All tables and figures derive from it."""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nrisac.errors import RunError
from nrisac.simulation.tally import Tally

FILE_NAME = "run.sqlite"
# Version 2 adds histograms to a chunk's tally, so version 1 reads as it is.
FORMAT_VERSION = 2
_APPLICATION_ID = 0x4E524953  # "NRIS"
_META_KEYS = {"model_version", "scenario", "points", "environments"}
_TABLES = f"""
BEGIN;
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL, checksum INTEGER NOT NULL);
CREATE TABLE chunks (
    point TEXT NOT NULL, chunk INTEGER NOT NULL, trials INTEGER NOT NULL,
    tally TEXT NOT NULL, checksum INTEGER NOT NULL,
    PRIMARY KEY (point, chunk, trials)
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


def _checksum(*fields: object) -> int:
    """SQLite notices broken pages but not a changed digit."""
    return zlib.crc32(" ".join(map(str, fields)).encode())


class Ledger:
    """Each write is one transaction, so a kill at any moment leaves whole chunks only.

    With no path the ledger is a temporary file that goes when it is closed.
    """

    def __init__(self, path: Path | None, create: bool = True) -> None:
        self._path = path
        with self._explained():
            self._connection = sqlite3.connect(path or "", timeout=60)
            try:
                self._prepare(create)
            except BaseException:
                self._connection.close()
                raise

    def _prepare(self, create: bool) -> None:
        def ask(query: str) -> Any:
            return self._connection.execute(query).fetchone()[0]

        if not ask("SELECT count(*) FROM sqlite_master"):
            if not create:
                raise RunError(f"{self._path} holds no run yet; start it again with nrisac run")
            self._connection.executescript(_TABLES)
        if ask("PRAGMA application_id") != _APPLICATION_ID:
            raise RunError(f"{self._path} is not an nrisac ledger; choose another folder")
        if not 1 <= (found := ask("PRAGMA user_version")) <= FORMAT_VERSION:
            raise RunError(
                f"{self._path} has format version {found}, and this nrisac reads up to version "
                f"{FORMAT_VERSION}; upgrade nrisac"
            )
        if (finding := ask("PRAGMA integrity_check(1)")) != "ok":
            raise self._damaged(" ".join(finding.split()))

    def close(self) -> None:
        self._connection.close()

    def _damaged(self, detail: str) -> RunError:
        return RunError(
            f"{self._path} is damaged ({detail}). It was left as it is; restore it from a copy, "
            "or run into another folder"
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeError) as error:
            name = getattr(error, "sqlite_errorname", "")
            if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                mend = "the disk is full or failing. Finished chunks are kept; free some space"
            elif name.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_BUSY")):
                mend = "check the permissions, and close other programs that have it open"
            else:
                raise self._damaged(str(error)) from None
            place = self._path or "the temporary ledger"
            raise RunError(
                f"cannot use {place} ({error}): {mend}, then repeat the command"
            ) from None

    def read_meta(self) -> dict[str, Any]:
        with self._explained():
            rows = self._connection.execute("SELECT key, value, checksum FROM meta").fetchall()
            started = rows or self._connection.execute("SELECT 1 FROM chunks LIMIT 1").fetchone()
        if started and (missing := _META_KEYS - {key for key, _, _ in rows}):
            raise self._damaged(f"its {min(missing)} is missing")
        for key, value, checksum in rows:
            if checksum != _checksum(key, value):
                raise self._damaged(f"its {key} fails the checksum")
        return {key: json.loads(value) for key, value, _ in rows}

    def write_meta(self, meta: dict[str, Any]) -> None:
        texts = {key: json.dumps(value) for key, value in meta.items()}
        rows = [(key, text, _checksum(key, text)) for key, text in texts.items()]
        with self._explained(), self._connection:
            self._connection.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?, ?)", rows)

    def add(self, chunks: Iterable[tuple[str, int, int, str]]) -> None:
        """Commit rows of point digest, chunk index, trials and the tally's JSON."""
        rows = [(*row, _checksum(*row)) for row in chunks]
        with self._explained(), self._connection:
            self._connection.executemany(
                "INSERT OR IGNORE INTO chunks VALUES (?, ?, ?, ?, ?)", rows
            )

    def has_chunks(self, point: str | None = None) -> bool:
        """Of one point, or of any."""
        query = "SELECT 1 FROM chunks WHERE point = coalesce(?, point) LIMIT 1"
        with self._explained():
            return self._connection.execute(query, (point,)).fetchone() is not None

    def get(self, point: str, chunk: int, trials: int) -> Tally | None:
        query = "SELECT tally, checksum FROM chunks WHERE point = ? AND chunk = ? AND trials = ?"
        with self._explained():
            row = self._connection.execute(query, (point, chunk, trials)).fetchone()
        if row is None:
            return None
        if row[1] != _checksum(point, chunk, trials, row[0]):
            raise self._damaged(f"chunk {chunk} of a point fails the checksum")
        return Tally.from_json(row[0])
