"""Keeps the machine code of Sionna's compiled decoders on disk, for later runs."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

_FLAGS, _MOST_FILES = "TF_XLA_FLAGS", 256


def cache_folder() -> Path | None:
    """One for each processor and TensorFlow, as a home folder may serve several machines."""
    from llvmlite import binding

    try:
        root = os.environ.get("NRISAC_CACHE_DIR")
        if root is None:
            root = str(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "nrisac"))
        processor = binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()
        digest = hashlib.sha256(processor.encode()).hexdigest()[:12]
        name = f"xla-{metadata.version('tensorflow')}-{digest}"
    except (RuntimeError, metadata.PackageNotFoundError):
        return None
    # XLA's flags are split at spaces.
    return Path(root, name).absolute() if root and " " not in os.path.abspath(root) else None


def _ready(folder: Path) -> bool:
    """Whether it can be written to. The oldest files make room."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        for old in sorted(folder.glob("*.pb"), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()
    except OSError:
        return False
    return True


def remove_damaged() -> int:
    """Delete the files that are not whole protocol buffers, and count them."""
    from google.protobuf import empty_pb2, message

    removed = 0
    for file in folder.glob("*.pb") if (folder := cache_folder()) else ():
        with contextlib.suppress(OSError):
            with contextlib.suppress(message.DecodeError):
                if empty_pb2.Empty().ParseFromString(file.read_bytes()):
                    continue
            file.unlink()
            removed += 1
    return removed


@contextlib.contextmanager
def enabled() -> Iterator[None]:
    """TensorFlow reads the flag once, when it starts. A caller's own flags are left as they are."""
    folder = None if _FLAGS in os.environ else cache_folder()
    if not (folder and _ready(folder)):
        yield
        return
    os.environ[_FLAGS] = f"--tf_xla_persistent_cache_directory={folder}"
    try:
        yield
    finally:
        del os.environ[_FLAGS]
