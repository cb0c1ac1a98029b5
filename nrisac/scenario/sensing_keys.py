"""The keys of the sensing section."""

from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import (
    Field,
    model_validator,
)

from nrisac.plugins.registry import DETECTOR, ESTIMATOR, WAVEFORM
from nrisac.scenario import values
from nrisac.scenario.fields import (
    AS_IT_IS,
    MAX_LIST_LENGTH,
    MAX_PRB,
    MAX_SYMBOLS,
    ChirpRate,
    Choosing,
    Decibels,
    Drawn,
    FileName,
    Loss,
    LossLimit,
    Options,
    Positive,
    PrbIndex,
    Section,
    key,
    names_of,
)
from nrisac.scenario.network_keys import Fusion, MultiplexingName, Track, Waypoints
from nrisac.scenario.space_keys import (
    Azimuth,
    Azimuths,
    Beam,
    Bistatic,
    Drop,
    Elevation,
    Elevations,
    RcsModelName,
    Vector,
)
from nrisac.scenario.values import AS_INTEGER, AS_NUMBER, INTERVAL_SCHEMA, registered, spelled

Position = Literal["low_edge", "centre", "high_edge"]
Window = Literal["none", "hann", "hamming", "blackman", "blackman_harris", "chebyshev"]
Integration = Literal["coherent", "noncoherent"]
Receiver = Literal["matched", "classic"]
Environment = Literal["free_space", "uma"]
OwnData = Literal["ignore", "cancel", "use"]
ClutterMap = Literal["surveyed", "learned"]
_LEAST_WIND_MPS = 0.25


class Target(Section):
    range_m: (
        Annotated[Drawn, values.number_or_interval(0, 1e7), INTERVAL_SCHEMA, AS_IT_IS] | None
    ) = key("Range, or [lowest, highest] for a uniform draw per trial.", None)
    delay_samples: (
        Annotated[Drawn, values.number_or_interval(0, 1e7), INTERVAL_SCHEMA, AS_IT_IS] | None
    ) = key("Round-trip delay at the N-point rate, in place of range_m.", None)
    velocity_mps: (
        Annotated[Drawn, values.number_or_interval(-1e5, 1e5), INTERVAL_SCHEMA, AS_IT_IS] | None
    ) = key("Radial velocity, positive approaching, or an interval. Default: at rest.", None)
    normalized_doppler: (
        Annotated[Drawn, values.number_or_interval(-1e3, 1e3), INTERVAL_SCHEMA, AS_IT_IS] | None
    ) = key("Doppler shift over the subcarrier spacing, in place of velocity_mps.", None)
    azimuth_deg: Azimuths | None = key("From the station's bearing, or an interval.", None)
    elevation_deg: Elevations | None = key("From the horizon, or an interval.", None)
    position_m: Vector | None = key("x, y and z, in place of range and angles.", None)
    velocity_vector_mps: Vector | None = key("Along x, y and z, in place of velocity_mps.", None)
    waypoints: Waypoints | None = key(
        "Times and positions, in place of a position and a velocity. It flies straight between "
        "them, and straight on beyond the first and the last.",
        None,
    )
    heading_deg: Azimuths | None = key(
        "Where its front points, from +x. Default: the way that it moves.", None
    )
    rcs_m2: Positive | None = key(
        "Mean radar cross section. Default: 1, or the mean of a model of TR 38.901.", None
    )
    rcs_model: RcsModelName = key(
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
        self._at_most_one("range_m", "delay_samples", "position_m", "waypoints")
        self._at_most_one("azimuth_deg", "position_m", "waypoints")
        self._at_most_one("elevation_deg", "position_m", "waypoints")
        self._at_most_one("velocity_mps", "normalized_doppler", "velocity_vector_mps", "waypoints")
        if self.rcs_correlation < 1 and self.rcs_model != "paper":
            raise ValueError("rcs_correlation belongs to rcs_model: paper; remove one of the two")
        return self


class Clutter(Section):
    range_m: Positive = key("Range of a static point scatterer.")
    azimuth_deg: Azimuth = key("From the station's bearing.", 0.0)
    elevation_deg: Elevation = key("From the horizon.", 0.0)
    rcs_m2: Positive = key("Its radar cross section.", 1.0)
    velocity_spread_mps: Annotated[float, Field(ge=0, le=100), AS_NUMBER] = key(
        "Standard deviation of a Gaussian Doppler spectrum; above 0 the echo is Rayleigh.", 0.0
    )
    wind_mps: Annotated[float, Field(ge=0, le=40), AS_NUMBER] = key(
        "The wind's speed, for vegetation with Billingsley's spectrum.", 0.0
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.wind_mps and self.velocity_spread_mps:
            raise ValueError("wind_mps and velocity_spread_mps both set its spectrum; keep one")
        if 0 < self.wind_mps < _LEAST_WIND_MPS:
            raise ValueError(
                f"Billingsley's model starts at a wind_mps of {_LEAST_WIND_MPS}; give that, or 0"
            )
        return self


class ClutterLearning(Section):
    dwells: Annotated[int, Field(ge=1, le=10**6), AS_INTEGER] = key(
        "The earlier dwells that are averaged.", 8
    )
    drift_m: Annotated[float, Field(ge=0, le=100), AS_NUMBER] = key(
        "RMS change in each echo's range since then.", 0.01
    )


class Detection(Section):
    method: Annotated[
        str, registered(DETECTOR, cacfar="ca", oscfar="os", gocfar="go", socfar="so")
    ] = key(
        "Cell-averaging, greatest-of, smallest-of or ordered-statistic CFAR, or a plug-in.",
        "ca",
        json_schema_extra=names_of(DETECTOR),
    )
    false_alarm_rate: Annotated[float, Field(ge=1e-15, le=0.5), AS_NUMBER] = key(
        "False alarms that noise causes, per resolution cell: of range, Doppler and any beam.", 1e-4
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
    training_cells: Annotated[int, Field(ge=0, le=128), AS_INTEGER] | None = key(
        "Delay cells on each side that estimate the noise; 0 leaves that to Doppler cells. "
        "Default: 16, or as many as fit.",
        None,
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
    multipath_db: LossLimit | None = key(
        "Leave out multipath: a peak this far below a detection, behind it and in its "
        "direction, and its twin from the reverse path.",
        None,
    )
    expected_rcs_m2: Positive | None = key(
        "With an array, tell grating lobes apart by the echo that this RCS would give.", None
    )


_BAND_KEYS = (
    "start_prb", "position", "guard_prb", "waveform", "chirp_rate", "power_offset_db",
    "symbol_step", "symbols", "slots", "guard_symbols",
)  # fmt: skip


class Sensing(Choosing):
    _choice = "waveform"
    _implied_by: ClassVar = {"sequence_file": "file"}

    num_prb: Annotated[int, Field(ge=0, le=MAX_PRB), AS_INTEGER] = key(
        "Width of the sensing band; M = 12 num_prb. 0, with own_data: use, senses by data alone."
    )
    start_prb: PrbIndex | None = key("Its lowest PRB. Default: the scheduler places it.", None)
    position: Annotated[Position, spelled(*get_args(Position), center="centre")] = key(
        "Where the scheduler prefers the band when there is no start_prb.", "low_edge"
    )
    guard_prb: PrbIndex = key("Empty PRBs on each side; none lie beyond the carrier's edge.", 0)
    guard_symbols: Annotated[int, Field(ge=0, le=28), AS_INTEGER] = key(
        "Symbols left empty on the whole carrier before each run of sensing symbols.", 0
    )
    waveform: Annotated[str, registered(WAVEFORM)] = key(
        "The DFT-p-FDMA chirp, known QPSK, QAM as data is, NR PRS, NR Zadoff-Chu, "
        "sequence_file, or a plug-in.",
        "chirp",
        json_schema_extra=names_of(WAVEFORM),
    )
    sequence_file: FileName | None = key(
        "Complex [M] or [symbols, M], as .npy, .mat or .csv, relative to the scenario file.", None
    )
    chirp_rate: ChirpRate = key(
        "c, with c^2 = 1 (mod M); auto best separates Doppler from delay within max_range_m.",
        "auto",
    )
    power_offset_db: Annotated[float, Field(ge=-80, le=80), AS_NUMBER] = key(
        "Energy of a chirp resource element over a data one.", 0.0
    )
    snr_db: Decibels | None = key(
        "First target's echo energy per resource element and port over noise, at 0 dB offset. "
        "Default: from link_budget.",
        None,
    )
    estimator: Annotated[str, registered(ESTIMATOR)] = key(
        "The paper's grid maximum, the off-grid maximum-likelihood fit, or a plug-in.",
        "refined",
        json_schema_extra=names_of(ESTIMATOR),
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
    max_range_m: Positive | None = key(
        "Farthest range searched. Default: as far as the CP covers.", None
    )
    max_speed_mps: Positive | None = key(
        "Highest speed searched. Default: the highest that the symbol rate tells apart.", None
    )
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
    clutter_map: Annotated[ClutterMap, spelled(*get_args(ClutterMap))] = key(
        "How the receiver knows the ranges of static echoes beyond the CP: exactly, or from "
        "earlier dwells.",
        "surveyed",
    )
    clutter_learning: ClutterLearning = key("For a learned clutter_map.", ClutterLearning())
    drop: Drop | None = key("More targets, placed at random in each trial.", None)
    environment: Annotated[Environment, spelled(*get_args(Environment))] = key(
        "uma is TR 38.901's urban macro cell, with its multipath and background.", "free_space"
    )
    target_multipath: bool = key(
        "In uma, false leaves each target its line of sight alone, unshadowed.", True
    )
    beam: Beam = key("How an array sends the sensing band. Default: wide.", Beam())
    azimuth_search_deg: Elevations = key(
        "Where an array searches, from its bearing.", (-90.0, 90.0)
    )
    elevation_search_deg: Elevations = key("And from the horizon.", (-90.0, 90.0))
    association_m: Positive = key(
        "For 3GPP's metrics, the farthest that a detection may lie from its target.", 22.6
    )
    bistatic: Bistatic | None = key("A receiver elsewhere. Default: the station listens.", None)
    multiplexing: MultiplexingName = key(
        "Several stations sense on other symbols, on other PRBs, in dwells one after the other, or "
        "on the same resources. orthogonal is symbols if there is room, and otherwise dwells.",
        "orthogonal",
    )
    station_isolation_db: Loss = key(
        "What the line of sight between two stations loses beyond the environment's loss.", 0.0
    )
    fusion: Fusion | None = key(
        "How the stations' detections become objects. On by default with several stations.", None
    )
    track: Track | None = key("A trial is a sequence of dwells, which a tracker follows.", None)
    paths_file: FileName | None = key(
        "Echoes from a file, beside targets and clutter; those marked as targets are scored.", None
    )
    remove_zero_doppler: bool = key("Subtract the slow-time mean: clutter and self-leak.", False)
    detection: Detection | None = key(
        "CFAR detection, the number of targets unknown. On by default with no target, an array "
        "or positions.",
        None,
    )
    options: Annotated[Options, values.options_of(WAVEFORM, ESTIMATOR, DETECTOR)] = key(
        "For a waveform, estimator or detector, under its name: {prs: {comb: 4}}.", None
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.num_prb and self.own_data != "use":
            raise ValueError(
                "num_prb: 0 leaves nothing to sense with; widen it, or set own_data: use"
            )
        return self

    @property
    def band_keys(self) -> list[str]:
        """Those that are set, of the keys that place and fill the sensing band."""
        return [
            name for name in _BAND_KEYS if getattr(self, name) != Sensing.model_fields[name].default
        ]
