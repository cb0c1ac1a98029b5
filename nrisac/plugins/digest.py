"""A digest of all that decides what a plug-in does, the same in every process.

It covers the plug-in's code, defaults and closure, and every global that the code names, followed
through the user's own functions, classes and modules. Libraries count by name only.
"""

import dis
import hashlib
import importlib.util
import io
import logging
import os
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, np.generic, np.dtype)
_NO_BEARING = (io.IOBase, logging.Logger)
_CLASS_BOOKKEEPING = (
    "__module__", "__qualname__", "__dict__", "__weakref__", "__doc__", "__firstlineno__",
    "__slotnames__", "__annotations__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl",
    "__annotate_func__", "__annotations_cache__",
)  # fmt: skip


class Fingerprint:
    """`hexdigest`, and the user's own `modules` that the plug-in needs."""

    def __init__(self, function: Any, traits: dict[str, Any]) -> None:
        self.modules: dict[str, types.ModuleType] = {}
        self._package = (getattr(function, "__module__", None) or "").partition(".")[0]
        # Objects are held, so that no later one can take an earlier one's id.
        self._seen: dict[int, tuple[int, Any]] = {}
        self._hash = hashlib.sha256()
        self._add([function, sorted(traits.items())])
        self.hexdigest = self._hash.hexdigest()[:24]

    def _write(self, *parts: object) -> None:
        self._hash.update(repr(parts).encode())

    def _is_own(self, name: str | None, file: str | None = None) -> bool:
        module = sys.modules.get(name or "")
        package = (name or "").partition(".")[0]
        file = file or getattr(module, "__file__", None)
        if package == "nrisac" or package in sys.builtin_module_names:
            return False
        library = file and ("-packages" in file or file.startswith(sysconfig.get_path("stdlib")))
        own = package == self._package or not library
        if own and module and name != "__main__":
            self.modules[module.__name__] = module
        return own

    def _add(self, value: Any) -> None:
        if isinstance(value, _PLAIN):
            return self._write(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._write(value.shape, value.dtype)
            return self._hash.update(value.tobytes())
        if isinstance(value, set | frozenset):
            return self._write(sorted(Fingerprint(item, {}).hexdigest for item in value))
        if not isinstance(value, tuple | types.CodeType):
            if id(value) in self._seen:
                return self._write("again", self._seen[id(value)][0])
            self._seen[id(value)] = len(self._seen), value
        self._write(type(value).__name__)
        for part in self._parts(value):
            self._add(part)
        return self._write("end")

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, dict):
            yield from value.items()
        elif isinstance(value, types.CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, types.ModuleType):
            own = self._is_own(value.__name__)
            yield _members(value, "__") if own else value.__name__
        elif isinstance(value, type | types.FunctionType) and not self._is_own(value.__module__):
            yield value.__module__, value.__qualname__
        elif isinstance(value, type):
            yield value.__bases__, _members(value, *_CLASS_BOOKKEEPING)
        elif isinstance(value, types.FunctionType):
            yield from self._function_parts(value)
        elif isinstance(value, property):
            yield value.fget
        elif isinstance(value, types.MethodType):
            yield value.__func__, value.__self__
        elif callable(wrapped := getattr(value, "__wrapped__", None)):
            yield wrapped
            if self._is_own(type(value).__module__):
                yield type(value), _members(value, "__")
        elif not isinstance(value, _NO_BEARING):
            yield type(value)
            yield _state(value)

    def _function_parts(self, function: types.FunctionType) -> Iterator[Any]:
        yield function.__code__, function.__defaults__, function.__kwdefaults__
        yield _members(function, "__")
        for cell in function.__closure__ or ():
            with suppress(ValueError):
                yield cell.cell_contents
        steps = list(_instructions(function.__code__))
        reads_environment = any(step.argrepr.endswith(("environ", "getenv")) for step in steps)
        for step in steps:
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                yield function.__globals__[step.argval]
            elif step.opname == "IMPORT_NAME":
                yield from self._imported(step.argval)
            elif step.opname == "LOAD_CONST" and reads_environment and type(step.argval) is str:
                yield os.environ.get(step.argval)

    def _imported(self, name: str) -> list[Any]:
        """An import inside a function: the files of the user's own package, and what they hold."""
        with suppress(Exception):  # it will be reported when the plug-in runs
            package = name.partition(".")[0]
            spec = importlib.util.find_spec(package)
            if spec and spec.has_location and spec.origin and self._is_own(package, spec.origin):
                origin = Path(spec.origin)
                files = origin.parent.rglob("*.py") if spec.submodule_search_locations else [origin]
                return [*map(Path.read_bytes, sorted(files)), importlib.import_module(name)]
        return []


def _members(owner: Any, *skipped: str) -> list[tuple[str, Any]]:
    return sorted((n, item) for n, item in vars(owner).items() if not n.startswith(skipped))


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _state(value: Any) -> Any:
    """What pickling would keep of an object, or its attributes if it cannot be pickled."""
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:
        return getattr(value, "__dict__", None)
    if isinstance(reduced, str):
        return reduced
    return [list(part) if isinstance(part, Iterator) else part for part in reduced[1:]]
