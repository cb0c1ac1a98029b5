"""Turns the names in one sweep point into parts, and keeps what a report must know of them."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pydantic import BaseModel

from nrisac.errors import refuse
from nrisac.exchange.readers.paths import PathTable
from nrisac.plugins import registry
from nrisac.plugins.calling import Part, option_parameters
from nrisac.plugins.registry import Entry
from nrisac.scenario import values
from nrisac.setup.inputs import Inputs, file_label

_STORED_TRAITS = ("on_grid", "at_rest")


class Resolver:
    """`facts` are plain data about the plug-ins and files used, which the ledger stores.

    Given those as `stored`, a finished run is set up again with neither: each is then an absent
    part. `used` names them as `Inputs.digests` does, and `read` has the keys that some part took.
    `doubts` has, in order, the readings of files that may be wrong.
    `snapshot_times_s` are those of each key whose file is played in order.
    """

    def __init__(self, inputs: Inputs, stored: dict[str, Any] | None = None) -> None:
        self.inputs, self._stored = inputs, stored
        self.facts: dict[str, Any] = {}
        self.used: set[str] = set()
        self.read: set[str] = set()
        self.doubts: dict[str, None] = {}
        self.snapshot_times_s: dict[str, list[float]] = {}
        self.has_absent_parts = False
        # Model version 4 took a placed reflector's extent and level from a survey of its draws.
        self.surveys = False
        # That of a finished run, which keeps the rows that it had.
        self.model_version: int | None = None
        self._prefix = ""

    def of_station(self, number: int) -> "Resolver":
        """For a further station, whose facts are kept beside the first's."""
        own = copy.copy(self)
        own._prefix = f"station {number}: "
        return own

    @property
    def reopening(self) -> bool:
        """Whether a finished run is being read, which no limit on its cost may prevent."""
        return self._stored is not None

    def fact(self, name: str, find: Callable[[], Any]) -> Any:
        """Plain data that depends on a plug-in or a file."""
        name = self._prefix + name
        self.facts[name] = find() if self._stored is None else self._stored[name]
        return self.facts[name]

    def optional_fact(self, name: str, value: Any) -> Any:
        """One that is stored only if it is true, so that runs of earlier versions have it too."""
        name = self._prefix + name
        if value := value if self._stored is None else self._stored.get(name):
            self.facts[name] = value
        return value

    def doubt(self, name: str, text: str) -> None:
        """Keeps any text that tells what has become of a file."""
        if text := self.optional_fact(name, text):
            self.doubts[text] = None

    def play_in_order(self, key: str, table: PathTable | None) -> None:
        times_s = table.times_s.tolist() if table and table.times_s is not None else []
        if times_s := self.optional_fact(f"{key} times", times_s):
            self.snapshot_times_s[key] = times_s

    def file(self, key: str, written: str) -> Any:
        """None for a finished run."""
        self.used.add(file_label(written))
        self.has_absent_parts |= self._stored is not None
        content, fact = None, f"doubts about {file_label(written)}"
        if self._stored is None:
            content = self.inputs.file(key, written)
            doubts = account.doubts if (account := self.inputs.accounts.get(written)) else []
        else:
            doubts = self._stored.get(fact, [])
        if doubts:
            self.facts[fact] = doubts
            self.doubts |= {f"{written}: {doubt}": None for doubt in doubts}
        return content

    def part(
        self, role: str, name: str, section: BaseModel, key: str, options: Any = None, **known: Any
    ) -> Part:
        """A parameter named like a key of the section, or like one of `known`, gets its value.

        `options` is the map from names to options, and `key` the section that holds it.
        """
        own = (options or {}).get(name, {})
        self.read.add(f"{key}.options.{name}")
        if name in registry.built_in_names(role):
            entry = registry.look_up(role, name)
        elif self._stored is not None or self.inputs.dry:
            self.has_absent_parts = True
            self.used.add(Entry(role, name, None).label)
            self.read |= {f"{key}.{each}" for each in type(section).model_fields}
            return Part(Entry(role, name, None, self.fact(f"{role} {name}", dict)), outside=True)
        else:
            entry = self.inputs.plugin(role, name)
            self.used.add(entry.label)
            self.fact(f"{role} {name}", lambda: {t: entry.traits.get(t) for t in _STORED_TRAITS})
        offered = {each: getattr(section, each) for each in type(section).model_fields} | known
        if not entry.built_in:
            _refuse_rival_defaults(entry, section, key)
        chosen, files = self._options(entry, offered, own, key)
        outside = bool(files) or not entry.built_in
        if files and self._stored is not None:
            entry = replace(entry, function=None)
        return Part(entry, chosen | files, outside)

    def _options(
        self, entry: Entry, offered: dict[str, Any], own: dict[str, Any], key: str
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The plain options, and the content of those that name files."""
        named, takes_any = option_parameters(entry)
        keys = {each: f"{key}.options.{entry.name}.{each}" for each in (*named, *own)}
        for each in own:
            if each in named and each in offered:
                raise refuse(keys[each], f"this is the key {key}.{each}; set it there")
            if each not in named and not takes_any:
                free = [other for other in named if other not in offered]
                mend = values.nearest(each, free) if free else "it takes none"
                raise refuse(keys[each], f"the {entry.label} has no such option; {mend}")
        keys |= {each: f"{key}.{each}" for each in named if each in offered}
        chosen = {each: offered[each] for each in named if offered.get(each) is not None} | own
        self.read |= {keys[each] for each in chosen}
        for each, parameter in named.items():
            if each not in chosen and parameter.default is inspect.Parameter.empty:
                raise refuse(keys[each], f"the {entry.label} needs this; add it")
            # A sweep's range gives whole numbers as floats.
            whole = parameter.annotation in (int, "int") or type(parameter.default) is int
            if whole and isinstance(chosen.get(each), float) and chosen[each].is_integer():
                chosen[each] = int(chosen[each])
        files = {
            each: self.file(keys[each], value)
            for each, value in chosen.items()
            if each.endswith("_file") and isinstance(value, str)
        }
        return chosen, files


def _refuse_rival_defaults(entry: Entry, section: BaseModel, key: str) -> None:
    """A key always has a value, so a parameter's own default would be ignored without a word."""
    for name, parameter in option_parameters(entry)[0].items():
        field = type(section).model_fields.get(name)
        unused = (inspect.Parameter.empty, None)
        if (
            field
            and field.default is not None
            and parameter.default not in (*unused, field.default)
        ):
            raise refuse(
                f"{key}.detection.{name}" if entry.role == registry.DETECTOR else f"{key}.{name}",
                f"this key always sets the parameter {name} of the {entry.label}, whose default "
                f"{parameter.default!r} would be ignored; remove that default, or rename it",
            )
