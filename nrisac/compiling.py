"""Numba compilation that keeps its machine code on disk wherever it can.

Numba freezes the globals that a kernel reads into its code, yet it keys its cache on the kernel's
own file alone. The key here also covers those values, and the functions that the kernel calls.
"""

import contextlib
import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache
from numba.extending import is_jitted


def compiled(**options: Any) -> Callable[[Any], Any]:
    """`njit` with a cache, or without one if neither the install nor the home is writable."""

    def decorate(function: Any) -> Any:
        kernel = njit(**options)(function)
        if is_jitted(kernel):
            with contextlib.suppress(RuntimeError):
                kernel._cache = _Cache(kernel)
        return kernel

    return decorate


class _Cache(FunctionCache):
    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        package = self._kernel.py_func.__module__.partition(".")[0]
        parts = repr(list(_dependencies(self._kernel, package, set())))
        return *super()._index_key(signature, codegen), hashlib.sha256(parts.encode()).hexdigest()


def _dependencies(value: Any, package: str, seen: set[int]) -> Iterator[Any]:
    """Plain data that changes whenever code of `package` that uses `value` would."""
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    ours = str(home).partition(".")[0] == package
    if is_jitted(value):
        options = value.targetoptions.items()
        yield sorted((name, sorted(own) if isinstance(own, set) else own) for name, own in options)
        yield from _dependencies(value.py_func, package, seen)
    elif isinstance(value, FunctionType) and ours:
        if id(value) not in seen:
            seen.add(id(value))
            yield from _dependencies((value.__code__, *_read_by(value, package)), package, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _dependencies(value.co_consts, package, seen)
    elif isinstance(value, tuple):
        for item in value:
            yield from _dependencies(item, package, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif callable(value) and ours:
        # An intrinsic's file also holds the operators on its types, which no kernel names.
        yield Path(str(sys.modules[home].__file__)).read_bytes()
    elif callable(value) or isinstance(value, ModuleType):
        yield home, getattr(value, "__name__", "")
    else:
        yield sorted(map(repr, value)) if isinstance(value, frozenset) else value


def _read_by(function: FunctionType, package: str) -> list[Any]:
    """Its defaults, closure and globals, with the attributes that it takes from modules."""
    names = sorted(set(_names(function.__code__)))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in values:
        if isinstance(value, ModuleType) and value.__name__.partition(".")[0] == package:
            held = (vars(value)[name] for name in names if name in vars(value))
            values += [each for each in held if not any(each is known for known in values)]
    return [*values, function.__defaults__]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
