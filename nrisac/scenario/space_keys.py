"""The keys that give a scenario its geometry: panels, beams, drops and a second receiver."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from nrisac.plugins.registry import PRECODER
from nrisac.scenario.fields import (
    AS_IT_IS,
    MAX_LIST_LENGTH,
    Drawn,
    Loss,
    Options,
    Positive,
    Section,
    key,
    names_of,
    one_of,
)
from nrisac.scenario.station_keys import PhaseNoise
from nrisac.scenario.values import (
    AS_INTEGER,
    AS_NUMBER,
    INTERVAL_SCHEMA,
    number_or_interval,
    options_of,
    registered,
    spelled,
)

MAX_PORTS = 256
# Those of TR 38.901 whose RCS depends on the direction.
DirectionalRcs = Literal[
    "large_uav", "human_model2", "vehicle", "vehicle_points", "agv", "agv_points"
]
RcsModel = Literal[
    "paper", "swerling1", "swerling2", "swerling3", "swerling4", "swerling2_textbook",
    "swerling4_textbook", "uav", "human", DirectionalRcs,
]  # fmt: skip
RcsModelName = Annotated[RcsModel, spelled(*get_args(RcsModel), steady="paper")]
Azimuth = Annotated[float, Field(ge=-180, le=180), AS_NUMBER]
Elevation = Annotated[float, Field(ge=-90, le=90), AS_NUMBER]
Azimuths = Annotated[Drawn, number_or_interval(-180, 180), INTERVAL_SCHEMA, AS_IT_IS]
Elevations = Annotated[Drawn, number_or_interval(-90, 90), INTERVAL_SCHEMA, AS_IT_IS]
_Component = Annotated[float, Field(ge=-1e6, le=1e6), AS_NUMBER]
Vector = tuple[_Component, _Component, _Component]
_Count = Annotated[int, Field(ge=1, le=MAX_PORTS), AS_INTEGER]
_Spacing = Annotated[float, Field(ge=0.1, le=10), AS_NUMBER]


def _as_text(value: Any) -> Any:
    """YAML reads 38.901 as a number."""
    return str(value) if isinstance(value, float) else value


def _one_or_list(item: Any) -> BeforeValidator:
    """Checks the form that was written; a union by itself would report the other form too."""
    one, several = TypeAdapter(item), TypeAdapter(tuple[item, ...])

    def read(value: Any) -> Any:
        is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
        return (several if is_list else one).validate_python(value)

    return BeforeValidator(read)


class AntennaArray(Section):
    rows: _Count = key("Elements above each other.", 1)
    columns: _Count = key("Elements side by side.", 1)
    polarisations: Annotated[Literal[1, 2], one_of(1, 2)] = key("Vertical, or ±45°.", 1)
    row_spacing_wavelengths: _Spacing = key("From row to row, d_V.", 0.5)
    column_spacing_wavelengths: _Spacing = key("From column to column, d_H.", 0.5)
    element: Annotated[
        Literal["isotropic", "38.901"], spelled("isotropic", "38.901"), BeforeValidator(_as_text)
    ] = key("Its pattern; that of TR 38.901 has 8 dBi and 65°.", "isotropic")
    port_rows: _Count | None = key(
        "Rows of ports, each of equally many elements. Default: rows.", None
    )
    port_columns: _Count | None = key("Columns of ports. Default: columns.", None)
    bearing_deg: Annotated[float, Field(ge=-360, le=360), AS_NUMBER] = key(
        "Azimuth of the boresight, from +x towards +y.", 0.0
    )
    tilt_deg: Elevation = key("Mechanical tilt of the boresight, positive downwards.", 0.0)
    electrical_tilt_deg: Elevation = key("Tilt of a port's elements, positive downwards.", 0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        ports = int(self.polarisations)
        for name in ("rows", "columns"):
            count = getattr(self, f"port_{name}") or getattr(self, name)
            if getattr(self, name) % count:
                raise ValueError(
                    f"port_{name} must divide {name}, {getattr(self, name)}; change one"
                )
            ports *= count
        if ports > MAX_PORTS:
            raise ValueError(f"{ports} ports are over the limit of {MAX_PORTS}; set port_rows")
        return self


class Station(Section):
    array: AntennaArray | None = key(
        "The panel that sends and receives. Default: one antenna, and no angles.", None
    )
    position_m: Vector = key("x, y and the height above the ground.", (0.0, 0.0, 0.0))
    precoder: Annotated[str, registered(PRECODER)] = key(
        "What gives the array's weights for the users and the sensing beams, or a plug-in.",
        "steered",
        json_schema_extra=names_of(PRECODER),
    )
    options: Annotated[Options, options_of(PRECODER)] = key(
        "For a precoder, under its name: {tradeoff: {user_share: 0.8}}.", None
    )
    csi_error_db: Annotated[float, Field(ge=-200, le=30), AS_NUMBER] | None = key(
        "The error in the channels that a precoder is told, over their power. Default: none.",
        None,
    )
    csi_age_s: Annotated[float, Field(ge=0, le=1), AS_NUMBER] = key(
        "How long before the trial's start those channels were measured.", 0.0
    )

    @property
    def precodes(self) -> bool:
        """Whether its weights can be other than the steered beams."""
        return self.precoder != "steered"


class Beam(Section):
    mode: (
        Annotated[Literal["wide", "steered", "swept"], spelled("wide", "steered", "swept")] | None
    ) = key(
        "wide is one port's pattern; swept takes its directions in turn, for equal parts of the "
        "dwell. Default: by the number of directions.",
        None,
    )
    azimuth_deg: Annotated[tuple[Azimuth, ...] | Azimuth, _one_or_list(Azimuth)] | None = key(
        "From the bearing; a list for swept.", None
    )
    elevation_deg: Annotated[tuple[Elevation, ...] | Elevation, _one_or_list(Elevation)] | None = (
        key("From the horizon; with two lists, all pairs are swept.", None)
    )

    @property
    def directions(self) -> list[tuple[float, float]]:
        """Azimuths and elevations; none for a wide beam."""
        if self.mode == "wide" or not (
            self.mode or self.azimuth_deg is not None or self.elevation_deg is not None
        ):
            return []
        azimuths, elevations = (
            each if isinstance(each, tuple) else (each or 0.0,)
            for each in (self.azimuth_deg, self.elevation_deg)
        )
        return [(azimuth, elevation) for elevation in elevations for azimuth in azimuths]

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.directions)
        if () in (self.azimuth_deg, self.elevation_deg) or count > MAX_LIST_LENGTH:
            raise ValueError(f"give 1 to {MAX_LIST_LENGTH} directions")
        if self.mode == "steered" and count > 1:
            raise ValueError("a steered beam has one direction; give one, or set mode: swept")
        if self.mode == "swept" and count < 2:
            raise ValueError("a swept beam needs its directions; give azimuth_deg as a list")
        return self


class Drop(Section):
    count: Annotated[int, Field(ge=0, le=MAX_LIST_LENGTH), AS_INTEGER] = key(
        "Targets in each trial.", 5
    )
    rcs_model: RcsModelName = key("As for a target.", "uav")
    site_distance_m: Annotated[float, Field(ge=50, le=1e5), AS_NUMBER] = key(
        "They lie evenly over the site's hexagon, whose neighbour is this far along the bearing.",
        500.0,
    )
    sector_deg: Annotated[float, Field(gt=0, le=360), AS_NUMBER] = key(
        "Width of the sector about the bearing.", 120.0
    )
    height_m: Annotated[Drawn, number_or_interval(-1e5, 1e5), INTERVAL_SCHEMA, AS_IT_IS] = key(
        "Above the ground.", (25.0, 300.0)
    )
    speed_mps: Annotated[Drawn, number_or_interval(0, 1e4), INTERVAL_SCHEMA, AS_IT_IS] = key(
        "Level, in any direction.", (0.0, 50.0)
    )
    min_distance_m: Positive = key(
        "From each other, the first station and any second receiver.", 10.0
    )


class Bistatic(Section):
    position_m: Vector = key("Of the receiver: a second station, or a user at rest.")
    array: AntennaArray = key("Its panel. Default: one isotropic antenna.", AntennaArray())
    timing_offset_s: Annotated[
        Drawn, number_or_interval(-1e-3, 1e-3), INTERVAL_SCHEMA, AS_IT_IS
    ] = key(
        "How late the direct path is for its DFT window, before it synchronises; or an interval.",
        0.0,
    )
    cfo_hz: Annotated[Drawn, number_or_interval(-1e8, 1e8), INTERVAL_SCHEMA, AS_IT_IS] = key(
        "Its frequency offset before it synchronises, or an interval.", 0.0
    )
    phase_noise: PhaseNoise | None = key("Its oscillator's spectrum. Default: the station's.", None)
    direct_path_loss_db: Loss = key(
        "What the direct path loses beyond the environment's loss.", 0.0
    )
