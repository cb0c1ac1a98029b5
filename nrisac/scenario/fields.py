"""What the scenario's sections are built from: limits, kinds of value and base classes."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_serializer,
    model_validator,
)

from nrisac.plugins.registry import built_in_names
from nrisac.scenario import values
from nrisac.scenario.values import AS_INTEGER, AS_NUMBER

MAX_PRB = 275
MAX_FFT_SIZE = 16384
MAX_SYMBOLS = 28672
MAX_SYMBOLS_WITH_USERS = 14336
MAX_LIST_LENGTH = 64

Decibels = Annotated[float, Field(ge=-200, le=200), AS_NUMBER]
Loss = Annotated[float, Field(ge=0, le=300), AS_NUMBER]
LossLimit = Annotated[float, Field(gt=0, le=300), AS_NUMBER]
Positive = Annotated[float, Field(ge=1e-12, le=1e12), AS_NUMBER]
Probability = Annotated[float, Field(gt=0, lt=1), AS_NUMBER]
Linewidth = Annotated[float, Field(ge=0, le=1e6), AS_NUMBER]
PrbCount = Annotated[int, Field(ge=1, le=MAX_PRB), AS_INTEGER]
PrbIndex = Annotated[int, Field(ge=0, lt=MAX_PRB), AS_INTEGER]
Trials = Annotated[int, Field(ge=1, le=10**10), AS_INTEGER]
FileName = Annotated[str, BeforeValidator(values.file_name)]
Options = dict[str, dict[str, JsonValue]] | None
Drawn = float | tuple[float, float]
AS_IT_IS = PlainSerializer(lambda value: value, Any)


def key(description: str, default: Any = ..., **limits: Any) -> Any:
    return Field(default, description=description, **limits)


def names_of(role: str) -> Callable[[dict[str, Any]], None]:
    """For editors: the built-in names, and any other that a plug-in may have."""

    def describe(schema: dict[str, Any]) -> None:
        schema["anyOf"] = [{"enum": sorted(built_in_names(role))}, {"type": schema.pop("type")}]

    return describe


def one_of(*allowed: int) -> BeforeValidator:
    def read(value: Any) -> int:
        if (whole := values.integer(value)) not in allowed:
            raise ValueError(f"{whole} is not supported; use {' or '.join(map(str, allowed))}")
        return whole

    return BeforeValidator(read)


def integer_or(low: int, high: int, *words: str) -> tuple[PlainValidator, WithJsonSchema]:
    whole = {"type": "integer", "minimum": low, "maximum": high}
    schema = WithJsonSchema({"anyOf": [whole, *({"const": word} for word in words)]})
    return PlainValidator(values.integer_or(low, high, *words)), schema


_RATE_READER, _RATE_SCHEMA = integer_or(-(10**6), 10**6, "auto")
ChirpRate = Annotated[int | str, _RATE_READER, _RATE_SCHEMA]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def _at_most_one(self, *keys: str) -> None:
        given = [name for name in keys if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} set the same thing; keep one")


class Choosing(Section):
    """A section with a key that names a part. Some of its other keys imply that name."""

    _choice: ClassVar[str]
    _implied_by: ClassVar[dict[str, str]]

    @model_validator(mode="before")
    @classmethod
    def _imply(cls, fields: Any) -> Any:
        if isinstance(fields, Mapping) and cls._choice not in fields:
            for name, implied in cls._implied_by.items():
                if fields.get(name) is not None:
                    return {**fields, cls._choice: implied}
        return fields

    @model_serializer(mode="wrap")
    def _keep_choice(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        """Even at its default, where leaving it out would imply another."""
        implying = any(getattr(self, name) is not None for name in self._implied_by)
        return dump(self) | ({self._choice: getattr(self, self._choice)} if implying else {})
