"""The keys of a real station: its TDD pattern, and oscillators."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from nrisac.scenario.fields import MAX_LIST_LENGTH, Positive, Section, key
from nrisac.scenario.values import AS_INTEGER, AS_NUMBER, shown, spelled

_MOST_SLOTS = 160
_PARTS = "downlink", "guard", "uplink"
_Symbols = Annotated[int, Field(ge=0, le=14), AS_INTEGER]


def _pattern(value: Any) -> str:
    letters = re.sub(r"[\s_-]", "", value).upper() if isinstance(value, str) else ""
    if not re.fullmatch(f"[DSU]{{1,{_MOST_SLOTS}}}", letters):
        raise ValueError(
            f"{shown(value)} is no pattern; give D, S or U for each of up to {_MOST_SLOTS} slots, "
            "such as DDDSU"
        )
    return letters


def _three_counts(value: Any) -> Any:
    if isinstance(value, Mapping) and set(value) == set(_PARTS):
        return [value[part] for part in _PARTS]
    if isinstance(value, Mapping | str) or len(value if hasattr(value, "__len__") else ()) != 3:
        raise ValueError("give the downlink, guard and uplink symbols, such as [10, 2, 2]")
    return value


class Tdd(Section):
    pattern: Annotated[str, BeforeValidator(_pattern)] = key(
        "D, S or U for each downlink, special or uplink slot, such as DDDSU. It repeats."
    )
    special: (
        Annotated[tuple[_Symbols, _Symbols, _Symbols], BeforeValidator(_three_counts)] | None
    ) = key(
        "The S slot's downlink, guard and uplink symbols. Default: all but four, 2 and 2.", None
    )

    @model_validator(mode="before")
    @classmethod
    def _pattern_alone(cls, fields: Any) -> Any:
        return {"pattern": fields} if isinstance(fields, str) else fields


class PhaseNoise(Section):
    model: (
        Annotated[
            Literal["38.803"],
            spelled("38.803"),
            BeforeValidator(lambda value: str(value) if isinstance(value, float) else value),
        ]
        | None
    ) = key("TR 38.803's oscillator, scaled from 29.55 GHz to the carrier.", None)
    offsets_hz: tuple[Positive, ...] | None = key(
        "Or a mask: its rising offsets from the carrier.",
        None,
        min_length=1,
        max_length=MAX_LIST_LENGTH,
    )
    levels_dbc_hz: tuple[Annotated[float, Field(ge=-300, le=0), AS_NUMBER], ...] | None = key(
        "Its single-sideband levels, joined by straight lines over log frequency and held beyond.",
        None,
    )

    @model_validator(mode="before")
    @classmethod
    def _model_alone(cls, fields: Any) -> Any:
        return {"model": fields} if isinstance(fields, str | float) else fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        offsets, levels = self.offsets_hz or (), self.levels_dbc_hz or ()
        if bool(self.model) == bool(offsets or levels):
            raise ValueError("give either model: 38.803, or offsets_hz and levels_dbc_hz")
        if len(offsets) != len(levels):
            raise ValueError(
                f"offsets_hz has {len(offsets)} values and levels_dbc_hz {len(levels)}; give one "
                "level for each offset"
            )
        if any(low >= high for low, high in pairwise(offsets)):
            raise ValueError("offsets_hz must rise; sort the mask")
        return self
