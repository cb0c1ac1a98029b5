"""Keeps two runs out of one results folder."""

import errno
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from nrisac.errors import RunError, printable

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def lock(folder: Path) -> AbstractContextManager[object]:
    """Take the folder's lock, or raise a RunError that says who holds it.

    The system frees a flock after a kill. Without flock the lock is a file with its holder's
    process and host, and only that host can tell whether the holder still runs.
    """
    path = folder / ".lock"
    try:
        try:
            return FileLock(path).acquire(timeout=0)
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_FLOCK:
                raise
        if path.exists() and not path.stat().st_size:
            path.unlink()  # the attempt at flock left it
        return SoftFileLock(path).acquire(timeout=0)
    except Timeout:
        raise RunError(_in_use(path)) from None


def _in_use(path: Path) -> str:
    holder: list[str] = []
    with suppress(OSError):
        holder = path.read_text(errors="replace").split()
    if len(holder) < 2:
        return f"{path.parent} is in use by another run; wait, or choose another folder"
    process, host = map(printable, holder[:2])
    return (
        f"{path.parent} is in use by process {process} on host {host}, or its lock is stale: "
        "this file system has no flock, so a killed run leaves its lock behind. If that run has "
        f"ended, delete {path} and repeat the command; finished chunks are kept"
    )
