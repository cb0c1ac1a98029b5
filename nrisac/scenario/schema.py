"""The keys of a scenario. docs/scenario-keys.md and the JSON Schema are generated from here."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    WithJsonSchema,
    field_validator,
    model_serializer,
    model_validator,
)

from nrisac.errors import ScenarioError
from nrisac.plugins.registry import CHANNEL, DETECTOR, ESTIMATOR, WAVEFORM, built_in_names
from nrisac.scenario import paths, values
from nrisac.scenario.messages import Source, explain
from nrisac.scenario.overrides import apply_overrides
from nrisac.scenario.values import AS_INTEGER, AS_NUMBER, INTERVAL_SCHEMA, Name, registered, spelled

FORMAT_VERSION = 1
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
_AS_IT_IS = PlainSerializer(lambda value: value, Any)

RcsModel = Literal[
    "paper", "swerling1", "swerling2", "swerling3", "swerling4", "swerling2_textbook",
    "swerling4_textbook", "uav", "human",
]  # fmt: skip
Position = Literal["low_edge", "centre", "high_edge"]
Window = Literal["none", "hann", "hamming", "blackman", "blackman_harris", "chebyshev"]
Integration = Literal["coherent", "noncoherent"]
Receiver = Literal["matched", "classic"]
OwnData = Literal["ignore", "cancel", "use"]


def key(description: str, default: Any = ..., **limits: Any) -> Any:
    return Field(default, description=description, **limits)


def _names_of(role: str) -> Callable[[dict[str, Any]], None]:
    """For editors: the built-in names, and any other that a plug-in may have."""

    def describe(schema: dict[str, Any]) -> None:
        schema["anyOf"] = [{"enum": list(built_in_names(role))}, {"type": schema.pop("type")}]

    return describe


def _one_of(*allowed: int) -> BeforeValidator:
    def read(value: Any) -> int:
        if (whole := values.integer(value)) not in allowed:
            raise ValueError(f"{whole} is not supported; use {' or '.join(map(str, allowed))}")
        return whole

    return BeforeValidator(read)


def _integer_or(word: str, low: int, high: int) -> tuple[PlainValidator, WithJsonSchema]:
    whole = {"type": "integer", "minimum": low, "maximum": high}
    schema = WithJsonSchema({"anyOf": [whole, {"const": word}]})
    return PlainValidator(values.integer_or(word, low, high)), schema


_CP_READER, _CP_SCHEMA = _integer_or("normal", 0, MAX_FFT_SIZE)
_RATE_READER, _RATE_SCHEMA = _integer_or("auto", -(10**6), 10**6)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def _at_most_one(self, *keys: str) -> None:
        given = [name for name in keys if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} set the same thing; keep one")


class _Choosing(Section):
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
        "Samples, or normal: TS 38.211, longer every half millisecond.", "normal"
    )
    num_symbols: Annotated[int, Field(ge=1, le=MAX_SYMBOLS), AS_INTEGER] = key(
        "L, the symbols of one trial. Whole slots of 14 when there are users.", 14
    )
    allow_overlap: bool = key("Let pinned bands collide, for negative controls.", False)


class Target(Section):
    range_m: (
        Annotated[Drawn, values.number_or_interval(0, 1e7), INTERVAL_SCHEMA, _AS_IT_IS] | None
    ) = key("Range, or [lowest, highest] for a uniform draw per trial.", None)
    delay_samples: (
        Annotated[Drawn, values.number_or_interval(0, 1e7), INTERVAL_SCHEMA, _AS_IT_IS] | None
    ) = key("Round-trip delay at the N-point rate, in place of range_m.", None)
    velocity_mps: (
        Annotated[Drawn, values.number_or_interval(-1e5, 1e5), INTERVAL_SCHEMA, _AS_IT_IS] | None
    ) = key("Radial velocity, positive approaching, or an interval. Default: at rest.", None)
    normalized_doppler: (
        Annotated[Drawn, values.number_or_interval(-1e3, 1e3), INTERVAL_SCHEMA, _AS_IT_IS] | None
    ) = key("Doppler shift over the subcarrier spacing, in place of velocity_mps.", None)
    rcs_m2: Positive | None = key(
        "Mean radar cross section. Default: 1, or TR 38.901's mean for uav and human.", None
    )
    rcs_model: Annotated[RcsModel, spelled(*get_args(RcsModel), steady="paper")] = key(
        "Fluctuation. paper is steady unless rcs_correlation is below 1.", "paper"
    )
    rcs_correlation: Annotated[float, Field(ge=0, le=1), AS_NUMBER] = key(
        "The paper's rho, from symbol to symbol.", 1.0
    )
    relative_power_db: Decibels | None = key(
        "Echo power over the first target's, in place of the radar equation.", None
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._at_most_one("range_m", "delay_samples")
        self._at_most_one("velocity_mps", "normalized_doppler")
        if self.rcs_correlation < 1 and self.rcs_model != "paper":
            raise ValueError("rcs_correlation belongs to rcs_model: paper; remove one of the two")
        return self


class Clutter(Section):
    range_m: Positive = key("Range of a static point scatterer.")
    rcs_m2: Positive = key("Its radar cross section.", 1.0)
    velocity_spread_mps: Annotated[float, Field(ge=0, le=100), AS_NUMBER] = key(
        "Standard deviation of a Gaussian Doppler spectrum; above 0 the echo is Rayleigh.", 0.0
    )


class Detection(Section):
    method: Annotated[
        str, registered(DETECTOR, cacfar="ca", oscfar="os", gocfar="go", socfar="so")
    ] = key(
        "Cell-averaging, greatest-of, smallest-of or ordered-statistic CFAR, or a plug-in.",
        "ca",
        json_schema_extra=_names_of(DETECTOR),
    )
    false_alarm_rate: Annotated[float, Field(ge=1e-15, le=0.5), AS_NUMBER] = key(
        "False alarms that noise causes, per resolution cell.", 1e-4
    )
    window: Annotated[Window, spelled(*get_args(Window))] = key(
        "Taper over subcarriers and symbols.", "none"
    )
    chebyshev_db: Annotated[float, Field(ge=45, le=150), AS_NUMBER] = key(
        "How far down the Chebyshev window's sidelobes lie.", 60.0
    )
    between_cells: bool = key("Test the map's peaks wherever they lie, not whole cells.", True)
    integration: Annotated[Integration, spelled(*get_args(Integration))] = key(
        "noncoherent adds the symbols' powers, and detects in range alone.", "coherent"
    )
    guard_cells: Annotated[int, Field(ge=0, le=64), AS_INTEGER] = key(
        "Delay cells skipped on each side of the cell under test.", 2
    )
    training_cells: Annotated[int, Field(ge=1, le=128), AS_INTEGER] | None = key(
        "Delay cells on each side that estimate the noise. Default: 16, or as many as fit.", None
    )
    doppler_guard_cells: Annotated[int, Field(ge=0, le=64), AS_INTEGER] = key(
        "Doppler cells skipped on each side, where there are Doppler training cells.", 1
    )
    doppler_training_cells: Annotated[int, Field(ge=0, le=32), AS_INTEGER] = key(
        "Doppler cells on each side; above 0 the training cells form a ring.", 0
    )
    cancellation: bool = key("Subtract each detected echo and look again.", True)
    fluctuating: bool | None = key(
        "Subtract an echo with its own gain in every symbol. Default: if a target fluctuates "
        "within a dwell.",
        None,
    )
    max_detections: Annotated[int, Field(ge=1, le=256), AS_INTEGER] = key(
        "Most detections reported for one dwell.", 16
    )


class Sensing(_Choosing):
    _choice = "waveform"
    _implied_by: ClassVar = {"sequence_file": "file"}

    num_prb: PrbCount = key("Width of the sensing band; M = 12 num_prb.")
    start_prb: PrbIndex | None = key("Its lowest PRB. Default: the scheduler places it.", None)
    position: Annotated[Position, spelled(*get_args(Position), center="centre")] = key(
        "Where the scheduler prefers the band when there is no start_prb.", "low_edge"
    )
    guard_prb: PrbIndex = key("Empty PRBs on each side; none lie beyond the carrier's edge.", 0)
    waveform: Annotated[str, registered(WAVEFORM)] = key(
        "The DFT-p-FDMA chirp, known QPSK, QAM as data is, NR PRS, NR Zadoff-Chu, "
        "sequence_file, or a plug-in.",
        "chirp",
        json_schema_extra=_names_of(WAVEFORM),
    )
    sequence_file: FileName | None = key(
        "Complex [M] or [symbols, M], as .npy, .mat or .csv, relative to the scenario file.", None
    )
    chirp_rate: Annotated[int | str, _RATE_READER, _RATE_SCHEMA] = key(
        "c, with c^2 = 1 (mod M); auto best separates Doppler from delay in the gate.", "auto"
    )
    power_offset_db: Annotated[float, Field(ge=-80, le=80), AS_NUMBER] = key(
        "Energy of a chirp resource element over a data one.", 0.0
    )
    snr_db: Decibels | None = key(
        "First target's echo energy per resource element over noise, at 0 dB offset. "
        "Default: from link_budget.",
        None,
    )
    estimator: Annotated[str, registered(ESTIMATOR)] = key(
        "The paper's grid maximum, the off-grid maximum-likelihood fit, or a plug-in.",
        "refined",
        json_schema_extra=_names_of(ESTIMATOR),
    )
    receiver: Annotated[Receiver, spelled(*get_args(Receiver))] = key(
        "matched correlates with what was sent; classic divides by it, and ignores Doppler "
        "within a symbol.",
        "matched",
    )
    own_data: Annotated[OwnData, spelled(*get_args(OwnData))] = key(
        "What the radar does with the station's known downlink data.", "ignore"
    )
    compensate_migration: bool = key("Follow each echo's range through the dwell.", True)
    max_range_m: Positive | None = key("Range gate. Default: the CP.", None)
    max_speed_mps: Positive | None = key("Speed gate. Default: the slow-time span.", None)
    symbol_step: Annotated[int, Field(ge=1, le=MAX_SYMBOLS), AS_INTEGER] = key(
        "Send the chirp on every k-th symbol of the trial.", 1
    )
    symbols: tuple[Annotated[int, Field(ge=0, le=13), AS_INTEGER], ...] | None = key(
        "Send it only on these symbols of each slot.", None
    )
    slots: tuple[Annotated[int, Field(ge=0), AS_INTEGER], ...] | None = key(
        "Send it only in these slots of the trial, counted from 0.", None
    )
    targets: tuple[Target, ...] = key(
        "Point targets; may be empty.", (), max_length=MAX_LIST_LENGTH
    )
    clutter: tuple[Clutter, ...] = key("Static scatterers.", (), max_length=4 * MAX_LIST_LENGTH)
    paths_file: FileName | None = key(
        "Echoes from a file, beside targets and clutter; those marked as targets are scored.", None
    )
    remove_zero_doppler: bool = key("Subtract the slow-time mean: clutter and self-leak.", False)
    detection: Detection | None = key(
        "CFAR detection, the number of targets unknown. On by default only without targets.", None
    )
    options: Annotated[Options, values.options_of(WAVEFORM, ESTIMATOR, DETECTOR)] = key(
        "For a waveform, estimator or detector, under its name: {prs: {comb: 4}}.", None
    )


class Channel(_Choosing):
    _choice = "model"
    _implied_by: ClassVar = {"delays_s": "taps", "powers_db": "taps", "paths_file": "file"}

    model: Annotated[str, registered(CHANNEL)] = key(
        "A TR 38.901 model drawn by Sionna, a tap table, paths_file, or a plug-in.",
        "AWGN",
        json_schema_extra=_names_of(CHANNEL),
    )
    delay_spread_s: Annotated[float, Field(ge=0), BeforeValidator(values.short_time)] = key(
        "RMS delay spread of TDL and CDL.", 100e-9
    )
    speed_mps: Annotated[float, Field(ge=0, le=1e4), AS_NUMBER] = key(
        "The user's speed. No effect on AWGN or on a file's paths.", 0.0
    )
    delays_s: (
        tuple[Annotated[float, Field(ge=0), BeforeValidator(values.short_time)], ...] | None
    ) = key("Delays of Rayleigh taps.", None, min_length=1, max_length=4 * MAX_LIST_LENGTH)
    powers_db: tuple[Decibels, ...] | None = key("Their mean powers, scaled to a sum of 1.", None)
    paths_file: FileName | None = key(
        "Gains, delays and Doppler shifts, relative to the scenario file.", None
    )
    options: Annotated[Options, values.options_of(CHANNEL)] = key(
        "For a plug-in, under its name: {two_rays: {gap_m: 30}}.", None
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (
            self.delays_s
            and self.powers_db is not None
            and len(self.delays_s) != len(self.powers_db)
        ):
            raise ValueError(
                f"delays_s has {len(self.delays_s)} taps and powers_db {len(self.powers_db)}; give "
                "one power for each delay"
            )
        return self


class User(Section):
    name: Name | None = key("The link's name in results. Default: user0, user1, ...", None)
    direction: Annotated[Literal["downlink", "uplink"], spelled("downlink", "uplink")] = key(
        "An uplink user sends its own waveform to the base station.", "downlink"
    )
    num_prb: PrbCount | None = key("Width. Default: a share under scheduler.policy.", None)
    start_prb: PrbIndex | None = key("Lowest PRB. Default: the scheduler places it.", None)
    weight: Positive = key("Share under the weighted policy.", 1.0)
    rate_demand_bps: Positive | None = key(
        "Rate that the demand policy and the planner must schedule.", None
    )
    share_chirp_band: bool = key(
        "Use the sensing band and its guards, in slots with no chirp.", False
    )
    mcs: Annotated[int, Field(ge=0, le=28), AS_INTEGER] = key("MCS index of TS 38.214.")
    mcs_table: Annotated[Literal[1, 2, 3], _one_of(1, 2, 3)] = key("Table 5.1.3.1-1, -2 or -3.", 1)
    snr_db: Decibels | None = key("Mean Es/N0 per data resource element and antenna.", None)
    distance_m: Positive | None = key("Distance, in place of snr_db; needs link_budget.", None)
    path_loss_db: Loss | None = key("Path loss, in place of snr_db; needs link_budget.", None)
    path_loss_exponent: Annotated[float, Field(ge=1, le=8), AS_NUMBER] = key(
        "With distance_m: free-space loss to 1 m, then this exponent.", 2.0
    )
    antenna_gain_dbi: Decibels = key("The user's antenna gain, for the link budget.", 0.0)
    noise_figure_db: Loss = key("A downlink user's noise figure, for the link budget.", 7.0)
    transmit_power_dbm: Decibels = key("An uplink user's power, for the link budget.", 23.0)
    channel: Channel = key("Fading.", Channel())
    cfo_hz: Annotated[float, Field(ge=-1e8, le=1e8), AS_NUMBER] = key(
        "Frequency offset left at the receiver's DFT.", 0.0
    )
    timing_offset_s: Annotated[float, BeforeValidator(values.short_time)] = key(
        "How late the signal arrives for the DFT window; negative is early.", 0.0
    )
    phase_noise_linewidth_hz: Linewidth = key("3 dB linewidth of the user's oscillator.", 0.0)
    num_rx_antennas: Annotated[Literal[1, 2, 4], _one_of(1, 2, 4)] = key(
        "Receive antennas, with maximum-ratio combining.", 1
    )
    num_dmrs_symbols: Annotated[int, Field(ge=1, le=4), AS_INTEGER] = key("DMRS symbols a slot.", 2)
    csi: Annotated[Literal["estimated", "perfect"], spelled("estimated", "perfect")] = key(
        "perfect gives the receiver the true channel and noise-plus-interference power.",
        "estimated",
    )
    channel_estimator: Annotated[Literal["lmmse", "ls"], spelled("lmmse", "ls")] = key(
        "LMMSE with priors chosen from the DMRS, or least squares with linear interpolation.",
        "lmmse",
    )
    cfo_correction: Annotated[
        Literal["after_dft", "before_dft", "none"], spelled("after_dft", "before_dft", "none")
    ] = key(
        "after_dft turns each symbol's phase back; before_dft also undoes the inter-carrier "
        "interference.",
        "after_dft",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._at_most_one("snr_db", "distance_m", "path_loss_db")
        if self.mcs_table == 2 and self.mcs > 27:
            raise ValueError("mcs_table 2 ends at mcs 27; lower the mcs")
        if self.csi == "perfect" and self.cfo_correction == "before_dft":
            raise ValueError("cfo_correction: before_dft works from the DMRS; use csi: estimated")
        return self


class Scheduler(Section):
    policy: Annotated[
        Literal["equal", "weighted", "demand"], spelled("equal", "weighted", "demand")
    ] = key("How users without num_prb get the remaining PRBs.", "equal")


class LinkBudget(Section):
    transmit_power_dbm: Decibels = key(
        "The base station's total, shared among its bands, before any compression."
    )
    transmit_gain_dbi: Decibels = key("Its transmit antenna gain.", 0.0)
    receive_gain_dbi: Decibels = key("Its receive antenna gain.", 0.0)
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
        "Full scale over the RMS input, which the gain control measures in each trial.", 12.0
    )


class Impairments(Section):
    amplifier: Amplifier | None = key("Rapp amplifier on the base station's waveform.", None)
    phase_noise_linewidth_hz: Linewidth = key("3 dB linewidth of its oscillator.", 0.0)
    isolation_db: Loss | None = key(
        "Loss from its transmitter to its receiver, cancellation included. Default: no leak.", None
    )
    adc: Adc | None = key("Quantisation in its receiver.", None)


class Coexistence(Section):
    margin: Probability = key("Largest rise in error rate that still counts as coexisting.", 0.01)
    max_accuracy_loss_db: LossLimit = key(
        "Largest growth of each target's range and velocity RMSE, 20 log10(joint / alone).", 1.0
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


class Requirements(Section):
    range_resolution_m: Positive | None = key("Largest range cell.", None)
    velocity_resolution_mps: Positive | None = key("Largest velocity cell.", None)
    range_accuracy_m: Positive | None = key("Largest range RMSE.", None)
    velocity_accuracy_mps: Positive | None = key("Largest velocity RMSE.", None)
    range_error_p90_m: Positive | None = key("Largest 90th-percentile range error.", None)
    velocity_error_p90_mps: Positive | None = key("Largest 90th-percentile velocity error.", None)
    max_range_m: Positive | None = key("Range gate; the first target may be anywhere in it.", None)
    min_range_m: Positive | None = key(
        "How near the first target may come. Default: a tenth of max_range_m.", None
    )
    max_speed_mps: Positive | None = key(
        "Speed gate, free of ambiguity; the first target may move at any speed in it.", None
    )
    detection_probability: Probability | None = key(
        "Least detection probability, for every target.", None
    )
    bler: Annotated[float | dict[str, float], PlainValidator(_bler_limits), _BLER_SCHEMA] = key(
        "Largest BLER: one for all users, or a map from name to rate (0.1 for the others).", 0.1
    )
    choose_mcs: bool = key("Give each user the MCS of its table that delivers most.", False)
    guard_prb: tuple[PrbIndex, ...] = key("Guard widths to try.", (0, 1, 2), min_length=1)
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
    """A carrier, what is sent on it, and how long to measure."""

    format_version: Annotated[Literal[1], _one_of(FORMAT_VERSION)] = key("File format.", 1)
    name: Name = key("Title of the report.", "scenario")
    seed: Annotated[int, Field(ge=0, lt=2**63), AS_INTEGER] = key("Fixes every random draw.", 0)
    carrier: Carrier = key("The N-point grid.")
    sensing: Sensing | None = key("The sensing band and the scene.", None)
    users: tuple[User, ...] = key("Data users.", (), max_length=MAX_PRB)
    scheduler: Scheduler = key("Sharing of the PRBs.", Scheduler())
    link_budget: LinkBudget | None = key("Gives the SNR of links that have no snr_db.", None)
    impairments: Impairments = key(
        "The base station's hardware; all off by default.", Impairments()
    )
    decoder: Annotated[Literal["sionna", "fast"], spelled("sionna", "fast")] = key(
        "Sionna's LDPC decoder, the reference, or the fast layered one.", "sionna"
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

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.__dict__ == other.__dict__

    @field_validator("users", mode="before")
    @classmethod
    def _empty_means_none(cls, users: Any) -> Any:
        return () if users is None else users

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
        """A copy with dotted keys set: `scenario.with_values({"users.*.snr_db": 8})`.

        A sweep over a key that is set gives way, as with `--set`.
        """
        fields = self.to_dict()
        apply_overrides(fields, as_plain_data(changes))
        return self.rebuilt(fields)
