"""What a scenario names outside itself, plug-ins and files, fetched once for a whole sweep."""

from typing import Any

from pydantic import BaseModel

from nrisac.plugins import registry
from nrisac.plugins.calling import Part, option_parameters


class Resolver:
    """Turns the names in one sweep point into parts."""

    def part(self, role: str, name: str, section: BaseModel, key: str, **known: Any) -> Part:
        """A parameter named like a key of the section, or like one of `known`, gets its value."""
        entry = registry.look_up(role, name)
        named, _ = option_parameters(entry)
        offered = {name: getattr(section, name) for name in type(section).model_fields} | known
        return Part(entry, {name: offered[name] for name in named if name in offered})
