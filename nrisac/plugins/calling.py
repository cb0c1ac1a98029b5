"""Calls what is registered with the scenario's options, and names it in whatever goes wrong."""

import copy
import inspect
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from nrisac.arrays import Array
from nrisac.errors import NrisacError, PluginError
from nrisac.plugins.registry import Entry

_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_PACKAGE = str(Path(__file__).parents[1])


@lru_cache(maxsize=256)
def _signature(function: Any) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


def _parameters(function: Any) -> list[inspect.Parameter]:
    try:
        return list(_signature(function).values())
    except TypeError:  # a callable object need not be hashable
        return list(inspect.signature(function).parameters.values())
    except ValueError:  # compiled code may not state its parameters
        return []


def option_parameters(entry: Entry) -> tuple[dict[str, inspect.Parameter], bool]:
    """The options that it names, and whether it takes others. A class's are its constructor's."""
    parameters = _parameters(entry.function)[not inspect.isclass(entry.function) :]
    named = {each.name: each for each in parameters if each.kind in _NAMED and each.name != "rng"}
    return named, any(each.kind is each.VAR_KEYWORD for each in parameters)


@dataclass(frozen=True)
class Part:
    """One role's implementation, with its options set. `outside`: it needs a plug-in or a file."""

    entry: Entry
    options: dict[str, Any] = field(default_factory=dict)
    outside: bool = False

    @property
    def absent(self) -> bool:
        """True where a scenario is only being loaded, or a finished run read."""
        return self.entry.function is None

    def trait(self, name: str) -> Any:
        return self.entry.traits.get(name)

    @property
    def takes_rng(self) -> bool:
        function = self.entry.function
        called = function.__call__ if inspect.isclass(function) else function
        return any(each.name == "rng" for each in _parameters(called))

    def fresh(self, rng: np.random.Generator | None = None) -> Callable[[Any], Any]:
        """The function of one argument. A class is made anew, so no state outlives a chunk."""
        function, options = self.entry.function, self.options
        options = options if self.entry.built_in else copy.deepcopy(options)
        if inspect.isclass(function):
            function, options = self.guarded(function, **options), {}
        options = options | ({"rng": rng} if self.takes_rng else {})
        return lambda subject: self.guarded(function, subject, **options)

    def guarded(self, function: Any, /, *arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except (Exception, SystemExit) as error:
            if self.entry.built_in and isinstance(error, NrisacError):
                raise
            raise self.fault(f"raised {describe_exception(error)}") from error

    def fault(self, what: str) -> PluginError:
        return PluginError(f"the {self.entry.label} {what}")

    def unpacked(self, result: Any, *names: str) -> list[Any]:
        sized = isinstance(result, tuple | list | np.ndarray) and np.iterable(result)
        if sized and len(result) == len(names):
            return list(result)
        raise self.fault(f"must return {len(names)} values: {', '.join(names)}")

    def checked(self, value: Any, name: str, dtype: type, *shapes: tuple[int | None, ...]) -> Array:
        """Finite numbers in one of the shapes, where None is any length. A number counts as [1]."""
        try:
            array = np.atleast_1d(value)
        except ValueError:
            array = np.array([None])
        if array.dtype.kind not in ("biufc" if dtype is complex else "iuf"):
            kind = "numbers" if dtype is complex else "real numbers"
            raise self.fault(f"returned {name} that are not an array of {kind}")
        if not any(_fits(array.shape, shape) for shape in shapes):
            wanted = " or ".join(str(list(shape)).replace("None", "any") for shape in shapes)
            raise self.fault(f"returned {name} of shape {list(array.shape)}; they must be {wanted}")
        if not np.isfinite(array).all():
            raise self.fault(f"returned NaN or infinity among its {name}")
        return array.astype(dtype)


def _fits(found: tuple[int, ...], shape: tuple[int | None, ...]) -> bool:
    return len(found) == len(shape) and all(
        wanted in (None, size) for size, wanted in zip(found, shape, strict=True)
    )


def describe_exception(error: BaseException) -> str:
    """The exception, and the last line of the user's own code that it passed."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(_PACKAGE)
    ]
    own = [frame for frame in frames if "-packages" not in frame.filename] or frames[:1]
    place = f" (line {own[-1].lineno} of {Path(own[-1].filename).name})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
