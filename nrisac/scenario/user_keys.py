"""The keys of a data user."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from nrisac.plugins.registry import CHANNEL, MODULATION
from nrisac.scenario import values
from nrisac.scenario.fields import (
    MAX_LIST_LENGTH,
    ChirpRate,
    Choosing,
    Decibels,
    FileName,
    Linewidth,
    Loss,
    Options,
    Positive,
    PrbCount,
    PrbIndex,
    Section,
    key,
    names_of,
    one_of,
)
from nrisac.scenario.space_keys import Azimuth, Elevation
from nrisac.scenario.station_keys import PhaseNoise
from nrisac.scenario.values import AS_INTEGER, AS_NUMBER, Name, registered, spelled

# The HARQ round trips over which throughput is measured, once a process has forgotten its start.
MEASURED_ROUNDS = range(2, 6)


class Channel(Choosing):
    _choice = "model"
    _implied_by: ClassVar = {"delays_s": "taps", "powers_db": "taps", "paths_file": "file"}

    model: Annotated[str, registered(CHANNEL)] = key(
        "A model of TR 38.901 or RAN4 drawn by Sionna, a tap table, paths_file, or a plug-in.",
        "AWGN",
        json_schema_extra=names_of(CHANNEL),
    )
    delay_spread_s: Annotated[float, Field(ge=0), BeforeValidator(values.short_time)] = key(
        "RMS delay spread of TDL and CDL; RAN4's models have their own.", 100e-9
    )
    speed_mps: Annotated[float, Field(ge=0, le=1e4), AS_NUMBER] = key(
        "The user's speed. No effect on AWGN or on a file's paths.", 0.0
    )
    max_doppler_hz: Annotated[float, Field(ge=0, le=1e8), AS_NUMBER] | None = key(
        "The largest Doppler shift, in place of speed_mps.", None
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
        if self.speed_mps and self.max_doppler_hz is not None:
            raise ValueError("speed_mps and max_doppler_hz set the same thing; keep one")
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


class Harq(Section):
    max_transmissions: Annotated[int, Field(ge=1, le=4), AS_INTEGER] = key(
        "Of one block, with redundancy versions 0, 2, 3, 1 and soft combining; 1 is no HARQ.", 1
    )
    round_trip_slots: Annotated[int, Field(ge=1, le=1000), AS_INTEGER] = key(
        "The least from one transmission to the next. The fading evolves over it.", 8
    )


class Ptrs(Section):
    prb_step: Annotated[Literal[2, 4], one_of(2, 4)] = key("One subcarrier in so many PRBs.", 2)
    symbol_step: Annotated[Literal[1, 2, 4], one_of(1, 2, 4)] = key(
        "On every so many symbols, counted from each DMRS symbol.", 1
    )


def _on_or_off(value: Any) -> Any:
    return ({} if value else None) if isinstance(value, bool) else value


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
        "Use the sensing band and its guards, in the slots, or else symbols, with no chirp.",
        False,
    )
    slots: tuple[Annotated[int, Field(ge=0), AS_INTEGER], ...] | None = key(
        "The slots of the trial that it may take, counted from 0. Default: all.", None, min_length=1
    )
    load: Annotated[float, Field(ge=0, le=1), AS_NUMBER] = key(
        "The chance that it has a block in each of its slots.", 1.0
    )
    waveform: Annotated[str, registered(MODULATION)] = key(
        "The modulation that puts the QAM symbols on the subcarriers, or a plug-in.",
        "cp_ofdm",
        json_schema_extra=names_of(MODULATION),
    )
    options: Annotated[Options, values.options_of(MODULATION)] = key(
        "For a modulation, under its name: {afdm: {c1: 0.01}}.", None
    )
    chirp_rate: ChirpRate = key("c of dft_p_fdma, with c^2 = 1 (mod M).", "auto")
    mcs: Annotated[int, Field(ge=0, le=28), AS_INTEGER] = key("MCS index of TS 38.214.")
    mcs_table: Annotated[Literal[1, 2, 3], one_of(1, 2, 3)] = key("Table 5.1.3.1-1, -2 or -3.", 1)
    harq: Harq = key("Retransmissions.", Harq())
    snr_db: Decibels | None = key(
        "Mean Es/N0 per data resource element and receive antenna, over all layers. With a "
        "station.array, under the beam toward the user.",
        None,
    )
    distance_m: Positive | None = key("Distance, in place of snr_db; needs link_budget.", None)
    path_loss_db: Loss | None = key("Path loss, in place of snr_db; needs link_budget.", None)
    path_loss_exponent: Annotated[float, Field(ge=1, le=8), AS_NUMBER] = key(
        "With distance_m: free-space loss to 1 m, then this exponent.", 2.0
    )
    antenna_gain_dbi: Decibels = key("The user's antenna gain, for the link budget.", 0.0)
    noise_figure_db: Loss = key("A downlink user's noise figure, for the link budget.", 7.0)
    transmit_power_dbm: Decibels = key("An uplink user's power, for the link budget.", 23.0)
    azimuth_deg: Azimuth = key("From the bearing of an array, whose beam points there.", 0.0)
    elevation_deg: Elevation = key("From the horizon.", 0.0)
    channel: Channel = key("Fading.", Channel())
    cfo_hz: Annotated[float, Field(ge=-1e8, le=1e8), AS_NUMBER] = key(
        "Frequency offset left at the receiver's DFT.", 0.0
    )
    timing_offset_s: Annotated[float, BeforeValidator(values.short_time)] = key(
        "How late the signal arrives for the DFT window; negative is early.", 0.0
    )
    phase_noise_linewidth_hz: Linewidth = key("3 dB linewidth of the user's oscillator.", 0.0)
    phase_noise: PhaseNoise | None = key("That oscillator's spectrum, beside any linewidth.", None)
    num_rx_antennas: Annotated[int, Field(ge=1, le=8), AS_INTEGER] = key("Receive antennas.", 1)
    num_layers: Annotated[Literal[1, 2], one_of(1, 2)] = key(
        "Layers of one transport block, each on its own transmit antenna and DMRS port.", 1
    )
    num_dmrs_symbols: Annotated[int, Field(ge=1, le=4), AS_INTEGER] = key("DMRS symbols a slot.", 2)
    ptrs: Annotated[Ptrs | None, BeforeValidator(_on_or_off, Ptrs | bool | None)] = key(
        "Phase-tracking pilots, which correct each symbol's common phase; true for the defaults.",
        None,
    )
    csi: Annotated[Literal["estimated", "perfect"], spelled("estimated", "perfect")] = key(
        "perfect gives the receiver the true channel and noise-plus-interference power.",
        "estimated",
    )
    channel_estimator: Annotated[Literal["lmmse", "ls"], spelled("lmmse", "ls")] = key(
        "LMMSE with priors chosen from the DMRS, or least squares with linear interpolation.",
        "lmmse",
    )
    equaliser: Annotated[Literal["one_tap", "full"], spelled("one_tap", "full")] = key(
        "LMMSE on each subcarrier, or over the inter-carrier interference too.", "one_tap"
    )
    noise_estimate: Annotated[Literal["prb", "band"], spelled("prb", "band")] = key(
        "prb gives each PRB whose noise stands out its own level; band has one level for all.",
        "prb",
    )
    interference_rejection: bool = key(
        "Combine the antennas against each PRB's interference covariance (IRC).", False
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
        if self.num_layers > self.num_rx_antennas:
            raise ValueError(
                "one antenna cannot tell two layers apart; raise num_rx_antennas to 2 or more, or "
                "set num_layers to 1"
            )
        if self.num_layers > 1 and self.waveform == "dft_s_ofdm":
            raise ValueError("NR's dft_s_ofdm has one layer; set num_layers to 1, or use cp_ofdm")
        if self.csi == "perfect" and self.cfo_correction == "before_dft":
            raise ValueError("cfo_correction: before_dft works from the DMRS; use csi: estimated")
        return self
