"""The keys of several stations, of the fusion of their detections, and of tracks."""

import cmath
import math
from collections.abc import Mapping
from itertools import pairwise, product
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from nrisac.plugins.registry import TRACKER
from nrisac.scenario.fields import (
    MAX_LIST_LENGTH,
    Options,
    Positive,
    Section,
    key,
    names_of,
    one_of,
)
from nrisac.scenario.space_keys import AntennaArray, Station, Vector
from nrisac.scenario.values import AS_INTEGER, AS_NUMBER, options_of, registered, shown, spelled

MAX_DWELLS = 10_000
Multiplexing = Literal["orthogonal", "symbols", "prbs", "dwells", "same"]
MultiplexingName = Annotated[Multiplexing, spelled(*get_args(Multiplexing))]
_StationCount = Annotated[int, Field(ge=1, le=MAX_LIST_LENGTH), AS_INTEGER]
_RINGS, _SECTOR_MIDDLE = {1: 0, 7: 1, 19: 2}, 0.25


class Hexagons(Station):
    """3GPP's layout. The keys of a station are those of the first, and the others are like it."""

    position_m: Vector = key("Of the centre site: x, y and the masts' height.", (0.0, 0.0, 25.0))
    sites: Annotated[Literal[1, 7, 19], one_of(*_RINGS)] = key("With 0, 1 or 2 rings.", 7)
    sectors: Annotated[Literal[1, 3], one_of(1, 3)] = key("Panels of a site, 120° apart.", 3)
    site_distance_m: Annotated[float, Field(ge=50, le=1e5), AS_NUMBER] = key(
        "To the six neighbours, of which one lies along the first panel's bearing.", 500.0
    )
    count: _StationCount | None = key(
        "Keep so many stations: those that see the first one's sector best. Default: all.", None
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.count or 0) > self.sites * self.sectors:
            raise ValueError(
                f"count is {self.count}, and sites x sectors only {self.sites * self.sectors}; "
                "lower it, or add sites"
            )
        if self.sectors > 1 and not (self.array and self.array.element == "38.901"):
            raise ValueError(
                'sectors need a panel with a front; add an array with element: "38.901", or set '
                "sectors: 1"
            )
        return self

    @property
    def first(self) -> Station:
        return Station.model_construct(
            **{name: getattr(self, name) for name in Station.model_fields}
        )

    @property
    def stations(self) -> tuple[Station, ...]:
        """One panel of each site comes before any site's second, and near sites before far ones.

        Within that, they go by the echo that they would get from the middle of the first sector.
        A site with one panel turns it toward that middle.
        """
        bearing_deg, rings = (self.array or AntennaArray()).bearing_deg, _RINGS[self.sites]
        ahead = cmath.rect(self.site_distance_m, math.radians(bearing_deg))
        steps = product(range(-rings, rings + 1), repeat=2)
        # In a frame with the first bearing along +x, and the sites a unit apart.
        sites = [(a + b * cmath.rect(1, math.pi / 3)) for a, b in steps if abs(a + b) <= rings]
        placed = []
        for site in sites:
            distance, toward = cmath.polar(_SECTOR_MIDDLE - site)
            turns_deg = (0, 120, 240) if self.sectors > 1 else (math.degrees(toward),)
            asides_deg = [abs((math.degrees(toward) - own + 180) % 360 - 180) for own in turns_deg]
            for rank, (aside_deg, turn_deg) in enumerate(
                sorted(zip(asides_deg, turns_deg, strict=True))
            ):
                loss_db = 40 * math.log10(distance) + 2 * min(12 * (aside_deg / 65) ** 2, 30)
                order = rank, math.ceil(distance), round(loss_db, 6)
                placed.append((order, site * ahead, bearing_deg + turn_deg))
        placed.sort(key=lambda own: own[0])
        return (self.first, *(self._at(*own[1:]) for own in placed[1 : self.count]))

    def _at(self, offset_m: complex, bearing_deg: float) -> Station:
        x_m, y_m, z_m = self.position_m
        turned = {"bearing_deg": round(bearing_deg % 360, 9)}
        return self.first.model_copy(
            update={
                "position_m": (round(x_m + offset_m.real, 9), round(y_m + offset_m.imag, 9), z_m),
                "array": self.array and self.array.model_copy(update=turned),
            }
        )


_Listed = Annotated[tuple[Station, ...], Field(min_length=1, max_length=MAX_LIST_LENGTH)]
_LISTED = TypeAdapter[tuple[Station, ...]](_Listed)


def _listed_or_laid_out(value: Any) -> Any:
    """Checks the form that was written; a union by itself would report the other form too."""
    if isinstance(value, Mapping | Hexagons):
        return Hexagons.model_validate(value)
    if isinstance(value, list | tuple):
        return _LISTED.validate_python(value)
    raise ValueError(
        f"{shown(value)} does not fit here; give a list of stations, or a layout such as "
        "{sites: 7, count: 4, array: ...}"
    )


Stations = Annotated[Hexagons | _Listed, BeforeValidator(_listed_or_laid_out)]


class Fusion(Section):
    votes: _StationCount | None = key(
        "The sites that must detect an object. Default: 2, or 3 if they measure no angle.", None
    )
    tolerance_cells: Annotated[float, Field(ge=0, le=10), AS_NUMBER] = key(
        "The error that association allows a detection beyond its own covariance, as a standard "
        "deviation in resolution cells.",
        0.1,
    )
    climb_mps: Positive | None = key(
        "The vertical speed to expect, as a standard deviation. Default: like a level one.", None
    )


_Dwells = Annotated[int, Field(ge=1, le=MAX_DWELLS), AS_INTEGER]


class Track(Section):
    dwells: Annotated[int, Field(ge=2, le=MAX_DWELLS), AS_INTEGER] = key("In one trial.", 20)
    interval_s: Annotated[float, Field(ge=1e-4, le=1e3), AS_NUMBER] = key(
        "From one dwell to the next.", 0.1
    )
    tracker: Annotated[str, registered(TRACKER)] = key(
        "Stone Soup's Kalman filters with global nearest-neighbour association, or a plug-in.",
        "kalman",
        json_schema_extra=names_of(TRACKER),
    )
    process_noise_m2ps3: Positive = key(
        "The spectral density of the acceleration that the tracker expects along each axis.", 10.0
    )
    confirm_dwells: _Dwells = key("The detections that confirm a track.", 3)
    coast_dwells: _Dwells = key("The dwells in a row without a detection that end one.", 3)
    options: Annotated[Options, options_of(TRACKER)] = key(
        "For a tracker, under its name: {mine: {gain: 0.5}}.", None
    )


class Waypoint(Section):
    time_s: Annotated[float, Field(ge=-1e7, le=1e7), AS_NUMBER] = key(
        "Counted from the middle of the trial's first dwell."
    )
    position_m: Vector = key("x, y and z.")

    @model_validator(mode="before")
    @classmethod
    def _from_a_row(cls, fields: Any) -> Any:
        """[time, x, y, z], or [time, [x, y, z]]."""
        if isinstance(fields, list | tuple) and len(fields) in (2, 4):
            return {"time_s": fields[0], "position_m": fields[1:] if fields[2:] else fields[1]}
        return fields


def _from_columns(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, Mapping):
        return value
    columns = [value.get(name, ()) for name in ("times_s", "positions_m")]
    times, positions = (list(own) if hasattr(own, "__len__") else [] for own in columns)
    if len(value) != 2 or not times or len(times) != len(positions):
        raise ValueError(
            "give a list of {time_s, position_m}, or times_s and positions_m of one length"
        )
    return list(zip(times, positions, strict=True))


def _in_order(waypoints: tuple[Waypoint, ...]) -> tuple[Waypoint, ...]:
    if len(waypoints) < 2:
        raise ValueError("a path needs two waypoints; add one, or give position_m")
    if any(one.time_s >= other.time_s for one, other in pairwise(waypoints)):
        raise ValueError("their times must rise; sort them")
    return waypoints


Waypoints = Annotated[
    tuple[Waypoint, ...], BeforeValidator(_from_columns), AfterValidator(_in_order)
]
