"""The keys of a scenario. docs/scenario-keys.md and the JSON Schema are generated from here."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    PrivateAttr,
    SerializationInfo,
    ValidationError,
    WithJsonSchema,
    field_validator,
    model_serializer,
    model_validator,
)

from nrisac.errors import ScenarioError
from nrisac.scenario import display, paths, values
from nrisac.scenario.fields import (
    MAX_FFT_SIZE,
    MAX_PRB,
    MAX_SYMBOLS,
    Decibels,
    Linewidth,
    Loss,
    LossLimit,
    Positive,
    PrbCount,
    PrbIndex,
    Probability,
    Section,
    Trials,
    integer_or,
    key,
    one_of,
)
from nrisac.scenario.messages import Source, explain
from nrisac.scenario.network_keys import Hexagons, Stations
from nrisac.scenario.overrides import apply_overrides
from nrisac.scenario.sensing_keys import Sensing
from nrisac.scenario.space_keys import Station
from nrisac.scenario.station_keys import PhaseNoise, Tdd
from nrisac.scenario.user_keys import User
from nrisac.scenario.values import AS_INTEGER, AS_NUMBER, Name, spelled

FORMAT_VERSION = 1
_CP_READER, _CP_SCHEMA = integer_or(0, MAX_FFT_SIZE, "normal", "extended")
SYMBOLS_PER_SLOT, SYMBOLS_PER_EXTENDED_SLOT = 14, 12


class Carrier(Section):
    frequency_hz: Annotated[
        float, Field(ge=1e6, le=1e13), values.in_hertz(1e6, ("GHz", 9), ("MHz", 6))
    ] = key("Carrier frequency.")
    subcarrier_spacing_hz: Annotated[
        float, Field(ge=1e3, le=1e8), values.in_hertz(1e3, ("kHz", 3))
    ] = key("Subcarrier k lies at (k - 6 num_prb) x spacing from the carrier.")
    num_prb: PrbCount = key("Carrier width, in resource blocks of 12 subcarriers.")
    fft_size: Annotated[int, Field(ge=12, le=MAX_FFT_SIZE), AS_INTEGER] | None = key(
        "N, at least 12 num_prb. Default: the least power of two, from 128, at most 85 % full.",
        None,
    )
    cp_length: Annotated[int | str, _CP_READER, _CP_SCHEMA] = key(
        "Samples; normal: TS 38.211, longer every half millisecond; or extended: N / 4, with slots "
        "of 12 symbols.",
        "normal",
    )
    num_symbols: Annotated[int, Field(ge=1, le=MAX_SYMBOLS), AS_INTEGER] = key(
        "L, the symbols of one trial; whole slots when there are users. The default is one slot, "
        "or one period of tdd.",
        SYMBOLS_PER_SLOT,
    )
    allow_overlap: bool = key("Let pinned bands collide, for negative controls.", False)
    tdd: Tdd | None = key("Downlink and uplink take turns. Default: both in every symbol.", None)

    @property
    def symbols_per_slot(self) -> int:
        return SYMBOLS_PER_EXTENDED_SLOT if self.cp_length == "extended" else SYMBOLS_PER_SLOT

    @property
    def symbols_per_period(self) -> int:
        return self.symbols_per_slot * (len(self.tdd.pattern) if self.tdd else 1)

    @model_validator(mode="after")
    def _one_period_by_default(self) -> Self:
        if self.tdd and self.tdd.special and sum(self.tdd.special) != self.symbols_per_slot:
            raise ValueError(
                f"tdd.special has {sum(self.tdd.special)} symbols, and a slot "
                f"{self.symbols_per_slot}; change it"
            )
        if "num_symbols" not in self.model_fields_set:
            self.__dict__["num_symbols"] = self.symbols_per_period
        return self

    @model_serializer(mode="wrap")
    def _with_its_own_default(
        self, dump: Callable[[Any], dict[str, Any]], info: SerializationInfo
    ) -> dict[str, Any]:
        fields = dump(self) | {"num_symbols": self.num_symbols}
        if info.exclude_defaults and self.num_symbols == self.symbols_per_period:
            del fields["num_symbols"]
        return fields


class Scheduler(Section):
    policy: Annotated[
        Literal["equal", "weighted", "demand", "spatial"],
        spelled("equal", "weighted", "demand", "spatial"),
    ] = key(
        "How users without num_prb get the remaining PRBs. With spatial, the downlink users and "
        "the sensing band all take the whole carrier.",
        "equal",
    )


class LinkBudget(Section):
    transmit_power_dbm: Decibels = key(
        "The base station's total, shared among its bands, before any compression."
    )
    transmit_gain_dbi: Decibels = key("Its transmit antenna gain, beyond an array's.", 0.0)
    receive_gain_dbi: Decibels = key("Its receive antenna gain, beyond an array's.", 0.0)
    noise_figure_db: Loss = key("Its noise figure, at 290 K.", 5.0)


class Amplifier(Section):
    backoff_db: Annotated[float, Field(ge=-20, le=100), AS_NUMBER] = key(
        "Input back-off: saturation power over the mean power with all bands on."
    )
    smoothness: Annotated[float, Field(ge=0.5, le=100), AS_NUMBER] = key("Rapp's p.", 2.0)
    oversampling: Annotated[int, Field(ge=2, le=16), AS_INTEGER] = key(
        "Samples per N-point sample in the amplifier.", 4
    )


class Adc(Section):
    bits: Annotated[int, Field(ge=1, le=24), AS_INTEGER] = key("Bits for each of I and Q.")
    headroom_db: Annotated[float, Field(ge=0, le=60), AS_NUMBER] = key(
        "Full scale over the RMS input, which the gain control takes from the loud symbols.",
        12.0,
    )


class Impairments(Section):
    amplifier: Amplifier | None = key("Rapp amplifier on the base station's waveform.", None)
    phase_noise_linewidth_hz: Linewidth = key("3 dB linewidth of its oscillator.", 0.0)
    phase_noise: PhaseNoise | None = key("Its oscillator's spectrum, beside any linewidth.", None)
    transmit_noise_dbc: Annotated[float, Field(ge=-200, le=0), AS_NUMBER] | None = key(
        "White noise that it sends within the carrier's PRBs, over its power with all bands on.",
        None,
    )
    isolation_db: Loss | None = key(
        "Loss from its transmitter to its receiver, cancellation included. Default: no leak.", None
    )
    leak_delay_s: Annotated[float, Field(ge=0), BeforeValidator(values.short_time)] = key(
        "The leak's delay, which lets phase noise act on it.", 0.0
    )
    saturation_dbm: Decibels | None = key(
        "The input power at which each port of its receiver saturates; needs link_budget.", None
    )
    adc: Adc | None = key("Quantisation in its receiver.", None)

    @property
    def has_transmit_noise(self) -> bool:
        return self.transmit_noise_dbc is not None

    @property
    def acts_on_each_port(self) -> bool:
        """Whether what is sent is more than the beams' signals."""
        return bool(self.amplifier) or self.has_transmit_noise

    @property
    def receiver_distorts(self) -> bool:
        return bool(self.adc) or self.saturation_dbm is not None


class Coexistence(Section):
    margin: Probability = key("Largest rise in error rate that still counts as coexisting.", 0.01)
    max_accuracy_loss_db: LossLimit = key(
        "Largest growth of each target's RMSEs, 20 log10(joint / alone).", 1.0
    )
    max_rate_ratio: Annotated[float, Field(gt=1, le=1e12), AS_NUMBER] | None = key(
        "Largest error rate joint over alone. Default: not judged.", None
    )
    max_sinr_loss_db: LossLimit | None = key(
        "Largest SINR that a link may lose. Default: not judged.", None
    )


class Stop(Section):
    max_trials: Trials = key("Trials a point; the most, with min_errors.", 1000)
    min_errors: Trials | None = key(
        "Stop early once every link has this many errors and every verdict is settled.", None
    )
    min_residual_errors: Trials | None = key(
        "The same for each user's blocks that are lost after HARQ; alone or with min_errors.", None
    )


def _bler_limits(value: Any) -> float | dict[str, float]:
    def limit(item: Any) -> float:
        if not 0 < (rate := values.number(item)) < 1:
            raise ValueError(f"{rate:g} is out of range; give a rate between 0 and 1")
        return rate

    if isinstance(value, Mapping):
        return {values.name(user): limit(item) for user, item in value.items()}
    return limit(value)


_BLER_SCHEMA = WithJsonSchema(
    {"anyOf": [{"type": "number"}, {"type": "object", "additionalProperties": {"type": "number"}}]}
)


Layout = Literal["band", "symbols", "data"]


class Requirements(Section):
    range_resolution_m: Positive | None = key("Largest range cell.", None)
    velocity_resolution_mps: Positive | None = key("Largest velocity cell.", None)
    range_accuracy_m: Positive | None = key("Largest range RMSE.", None)
    velocity_accuracy_mps: Positive | None = key("Largest velocity RMSE.", None)
    range_error_p90_m: Positive | None = key("Largest 90th-percentile range error.", None)
    velocity_error_p90_mps: Positive | None = key("Largest 90th-percentile velocity error.", None)
    max_range_m: Positive | None = key("The first target may be at any range up to this.", None)
    min_range_m: Positive | None = key(
        "How near the first target may come. Default: a tenth of max_range_m.", None
    )
    max_speed_mps: Positive | None = key(
        "The first target may have any speed up to this, which must be unambiguous.", None
    )
    detection_probability: Probability | None = key(
        "Least detection probability, for every target.", None
    )
    bler: Annotated[float | dict[str, float], PlainValidator(_bler_limits), _BLER_SCHEMA] = key(
        "Largest BLER: one for all users, or a map from name to rate (0.1 for the others).", 0.1
    )
    choose_mcs: bool = key("Give each user the MCS of its table that delivers most.", False)
    guard_prb: tuple[PrbIndex, ...] = key("Guard widths to try.", (0, 1, 2), min_length=1)
    guard_symbols: tuple[Annotated[int, Field(ge=0, le=28), AS_INTEGER], ...] = key(
        "Guard symbols to try, before symbols of sensing's own.", (0, 1), min_length=1
    )
    layouts: tuple[Annotated[Layout, spelled(*get_args(Layout))], ...] | None = key(
        "What to weigh: a band beside the data, symbols of its own, or sensing with the data. "
        "Default: by the scenario.",
        None,
        min_length=1,
    )
    power_offset_db: tuple[Annotated[float, Field(ge=-80, le=80), AS_NUMBER], ...] = key(
        "Chirp power offsets to try.", (-6.0, -3.0, 0.0, 3.0, 6.0, 9.0, 12.0), min_length=1
    )


def as_plain_data(axes: Any) -> Any:
    """Let Python callers sweep over ranges, tuples and NumPy arrays."""

    def plain(value: Any) -> Any:
        if isinstance(value, BaseModel):
            return value.model_dump(mode="json", exclude_unset=True)
        if isinstance(value, Mapping):
            return {name: plain(item) for name, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [plain(item) for item in value]
        if isinstance(value, Path):
            return str(value)
        return value.tolist() if hasattr(value, "tolist") else value

    return {} if axes is None else plain(axes)


class Scenario(Section):
    """A carrier, what is sent on it, and how long to measure.

    Its keyword arguments are the top-level keys of a scenario file, with sections as dicts. It
    cannot be changed, and a wrong key raises a ScenarioError.

    Examples:
        >>> carrier = {"frequency_hz": 3.5e9, "subcarrier_spacing_hz": 30e3, "num_prb": 24}
        >>> nrisac.Scenario(carrier=carrier, users=[{"mcs": 10, "snr_db": 8}]).user_names
        ['user0']
    """

    model_config = ConfigDict(json_schema_extra={"description": "A scenario of nrisac."})

    format_version: Annotated[Literal[1], one_of(FORMAT_VERSION)] = key("File format.", 1)
    name: Name = key("Title of the report.", "scenario")
    seed: Annotated[int, Field(ge=0, lt=2**63), AS_INTEGER] = key("Fixes every random draw.", 0)
    carrier: Carrier = key("The N-point grid.")
    station: Station = key("The base station's antennas and place.", Station())
    stations: Stations | None = key(
        "In place of station: a list of such sections, or these keys for 3GPP's hexagonal sites. "
        "All sense, and the first also serves the users.",
        None,
    )
    sensing: Sensing | None = key("The sensing band and the scene.", None)
    users: tuple[User, ...] = key("Data users.", (), max_length=MAX_PRB)
    scheduler: Scheduler = key("Sharing of the PRBs.", Scheduler())
    link_budget: LinkBudget | None = key("Gives the SNR of links that have no snr_db.", None)
    impairments: Impairments = key(
        "The base station's hardware; all off by default.", Impairments()
    )
    decoder: Annotated[Literal["sionna", "fast"], spelled("sionna", "fast")] = key(
        "Sionna's LDPC decoder and TDL model, or a fast decoder and an imitation of that model.",
        "sionna",
    )
    coexistence: Coexistence = key("The verdict.", Coexistence())
    sweep: Annotated[dict[str, Any], BeforeValidator(as_plain_data)] = key(
        "Dotted key to a list, or to {start, stop, step} with stop included; all combinations run. "
        "A key `a, b` with a list of rows varies a and b together.",
        {},
    )
    stop: Stop = key("How many trials.", Stop())
    requirements: Requirements | None = key("For nrisac plan; run ignores them.", None)

    _source: Source = PrivateAttr(default_factory=Source)
    _folder: Path | None = PrivateAttr(None)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise ScenarioError(explain(error, Scenario)) from None

    def _repr_html_(self) -> str:
        return display.as_html(display.sections(self.to_dict()))

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text("\n".join(f"{a:<12} {b}" for a, b in display.sections(self.to_dict())))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.__dict__ == other.__dict__

    @field_validator("users", mode="before")
    @classmethod
    def _empty_means_none(cls, users: Any) -> Any:
        return () if users is None else users

    @property
    def all_stations(self) -> tuple[Station, ...]:
        """Those of `stations` in their order, or else the one `station`."""
        if isinstance(self.stations, Hexagons):
            return self.stations.stations
        return self.stations or (self.station,)

    @property
    def first_station(self) -> Station:
        """The one that serves the users."""
        return self.stations.first if isinstance(self.stations, Hexagons) else self.all_stations[0]

    @property
    def user_names(self) -> list[str]:
        return [user.name or f"user{index}" for index, user in enumerate(self.users)]

    @property
    def source(self) -> Source:
        """The file and lines that the scenario came from, for messages."""
        return self._source

    @property
    def folder(self) -> Path | None:
        """Where the files that it names lie. None means the working directory."""
        return self._folder

    @property
    def swept_keys(self) -> list[str]:
        return [each for name in self.sweep for each in paths.split_keys(name, self.user_names)]

    def rebuilt(self, fields: Mapping[str, Any]) -> "Scenario":
        """A scenario of other fields, whose files lie where this one's do."""
        scenario = Scenario(**fields)
        scenario._folder = self._folder
        return scenario

    def to_dict(self) -> dict[str, Any]:
        """The keys that differ from their defaults, as plain data."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def with_values(self, changes: Mapping[str, Any]) -> "Scenario":
        """Make a changed copy. A sweep over a key that is set gives way, as with `--set`.

        Args:
            changes: Dotted keys with their values, which are applied in order.

        Returns:
            The new scenario.

        Examples:
            >>> scenario.with_values({"users.*.snr_db": 8}).users[0].snr_db
            8.0
        """
        fields = self.to_dict()
        apply_overrides(fields, as_plain_data(changes))
        return self.rebuilt(fields)
