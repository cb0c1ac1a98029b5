"""What a scenario names outside itself, plug-ins and files, fetched once for a whole sweep."""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import cloudpickle

from nrisac.errors import PluginError, refuse
from nrisac.exchange.readers.account import Account
from nrisac.exchange.readers.binary import MOST_BYTES
from nrisac.exchange.readers.paths import read_paths
from nrisac.exchange.readers.sequences import read_array, read_sequence
from nrisac.plugins import registry
from nrisac.plugins.digest import Fingerprint
from nrisac.plugins.registry import Entry

_READERS: dict[str, Callable[[bytes, Account], Any]] = {
    "paths_file": read_paths,
    "sequence_file": read_sequence,
    "": read_array,
}


@lru_cache(maxsize=4)
def _parsed(kind: str, raw: bytes) -> tuple[Any, Account]:
    return _READERS[kind](raw, account := Account()), account


class Inputs:
    """`digests` has one for each plug-in and file fetched so far, under the name that messages use.

    Files lie relative to `folder`. With `dry`, no plug-in is imported or called. `accounts` say
    what was read from each file.
    """

    def __init__(self, folder: Path | None = None, dry: bool = False) -> None:
        self.folder, self.dry = folder, dry
        self.token = uuid.uuid4().hex
        self.digests: dict[str, str] = {}
        self._entries: dict[tuple[str, str], Entry] = {}
        self._files: dict[tuple[str, str], Any] = {}
        self.accounts: dict[str, Account] = {}
        self._modules: dict[str, Any] = {}
        self._sealed = False

    def provide(self, name: str, array: Any) -> None:
        """Let `name` stand for this array, and no file be read: for a scenario from a stranger."""
        self._files |= {} if array is None else {(name, "sequence_file"): array}
        self._sealed = True

    def plugin(self, role: str, name: str) -> Entry:
        if (role, name) not in self._entries:
            entry = self._entries[role, name] = registry.look_up(role, name)
            found = Fingerprint(entry.function, entry.traits)
            self.digests[entry.label] = found.hexdigest
            self._modules |= found.modules
        return self._entries[role, name]

    def file(self, key: str, written: str) -> Any:
        """A PathTable for a key `paths_file`, and otherwise the file's one array."""
        kind = name if (name := key.rpartition(".")[2]) in _READERS else ""
        if (written, kind) not in self._files:
            if self._sealed:
                raise refuse(key, "a recording's own scenario may name no file")
            path = (self.folder or Path()) / Path(written).expanduser()
            try:
                if path.exists() and not path.is_file():
                    raise ValueError("this is not a file")
                with path.open("rb") as file:
                    raw = file.read(MOST_BYTES + 1)
                self._files[written, kind], self.accounts[written] = _parsed(kind, raw)
            except OSError as error:
                raise refuse(
                    key, f"cannot read {path} ({error.strerror}); check the path"
                ) from None
            except ValueError as error:
                raise refuse(key, f"{written}: {error}") from None
            self.digests[file_label(written)] = hashlib.sha256(raw).hexdigest()[:24]
        return self._files[written, kind]

    @cached_property
    def packed(self) -> bytes:
        """For workers. The user's own code travels by value, so they need no copy of it."""
        with ExitStack() as stack:
            for name in self._modules.keys() - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(self._modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, self._modules[name])
            entries = []
            for entry in self._entries.values():
                try:
                    entries.append((entry.label, cloudpickle.dumps(entry)))
                except Exception as error:
                    raise PluginError(
                        f"the {entry.label} cannot be sent to workers ({error}); let it open such "
                        "things when it is called, or run with one worker"
                    ) from error
        return pickle.dumps((entries, self._files, self.digests))

    @classmethod
    def unpacked(cls, packed: bytes) -> "Inputs":
        """Only ever from the process that started the run, never from a file."""
        inputs = cls()
        entries, inputs._files, inputs.digests = pickle.loads(packed)
        for label, pickled in entries:
            try:
                entry = pickle.loads(pickled)
            except Exception as error:
                raise PluginError(
                    f"the {label} cannot be loaded on a worker ({error!r}); install what it "
                    "imports there"
                ) from None
            inputs._entries[entry.role, entry.name] = entry
        return inputs


def file_label(written: str) -> str:
    return f"file {written!r}"
