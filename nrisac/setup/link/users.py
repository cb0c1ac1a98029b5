"""The data users of a sweep point: their bands, channels and block sizes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from scipy import fft

from nrisac.arrays import SPEED_OF_LIGHT_MPS
from nrisac.channel.fading import ChannelLink
from nrisac.comms.block_format import BlockFormat, user_format
from nrisac.comms.sequences import DmrsPort
from nrisac.comms.slot import Slot
from nrisac.errors import ScenarioError, refuse
from nrisac.grid.allocation import Allocation, Band
from nrisac.grid.multiplexing import DWELLS, ONE_STATION, SYMBOLS, Multiplex
from nrisac.grid.numerology import Numerology
from nrisac.grid.scheduler import Request, schedule
from nrisac.grid.timing import Timing, mean_round_trip_slots
from nrisac.plugins.calling import Part
from nrisac.plugins.registry import CHANNEL, MODULATION, built_in_trait
from nrisac.scenario.fields import MAX_PRB
from nrisac.scenario.schema import Scenario
from nrisac.scenario.user_keys import MEASURED_ROUNDS, User
from nrisac.scene.panel import Panel
from nrisac.setup.beams import UserBeam
from nrisac.setup.link.spatial import is_spatial, overlaid
from nrisac.setup.link.traced import fitted
from nrisac.setup.resolver import Resolver
from nrisac.waveform.modulation import DataSlot, Modulation

_MOST_FADING_CYCLES = 2000
# TS 38.211, 6.3.1.4: the PRBs of transform precoding have no prime factor above 5.
_SMOOTH_WIDTHS_PRB = [n for n in range(1, MAX_PRB + 1) if fft.next_fast_len(n, real=True) == n]


@dataclass(frozen=True)
class SlotGroup:
    """A user's slots of one shape, which have one block size.

    It has no `modulation` where that changes nothing, or where nothing is to be simulated.
    """

    band: Band
    slot: Slot
    format: BlockFormat
    modulation: Modulation | None = None


@dataclass(frozen=True)
class UserSetup:
    """`snr` is linear, per data resource element. `stream` names the user's draws and tallies.

    The first of its `groups` has its fullest slots.
    """

    stream: str
    name: str
    settings: User
    band: Band
    groups: tuple[SlotGroup, ...]
    snr: float
    channel: Part
    link: ChannelLink
    round_trip_slots: float
    beam: UserBeam | None = None
    port: DmrsPort = field(default_factory=DmrsPort)

    @property
    def format(self) -> BlockFormat:
        return self.groups[0].format

    @property
    def named_groups(self) -> dict[str, SlotGroup]:
        """By the name of each one's draws."""
        return {
            f"{self.stream}/{i}" if i else self.stream: own for i, own in enumerate(self.groups)
        }

    @property
    def uplink(self) -> bool:
        return self.settings.direction == "uplink"

    @property
    def retransmits(self) -> bool:
        return self.settings.harq.max_transmissions > 1

    @property
    def measured_rounds(self) -> int:
        return len(MEASURED_ROUNDS) if self.retransmits else 1

    @property
    def error_rates(self) -> list[str]:
        """Those that the verdict judges."""
        return ["bler", "residual_bler"] if self.retransmits else ["bler"]

    @property
    def soft_bits(self) -> int:
        """In the HARQ buffers of one trial."""
        form = self.format
        return self.retransmits * len(self.band.slots) * form.num_blocks * form.mother_bits


def slot_groups(user: User, band: Band) -> tuple[SlotGroup, ...]:
    """Without the slots that are too short for DMRS and a block; it leaves those empty."""
    groups: list[SlotGroup] = []
    for shape, own in band.by_shape().items():
        skipped = tuple(symbol for symbol in range(band.symbols_per_slot) if symbol not in shape)
        if (slot := Slot(user.num_dmrs_symbols, band.symbols_per_slot, skipped)).is_usable:
            form = user_format(user, len(band.prbs), slot)
            if not groups or form.code_rate < 1:
                groups.append(SlotGroup(own, slot, form))
    return tuple(groups)


def modulated(
    groups: Sequence[SlotGroup], user: User, key: str, numerology: Numerology, resolver: Resolver
) -> tuple[SlotGroup, ...]:
    part = resolver.part(MODULATION, user.waveform, user, key, user.options)
    if part.absent:
        return tuple(groups)
    return tuple(
        replace(own, modulation=_modulation(part, own, user, key, numerology)) for own in groups
    )


def _modulation(
    part: Part, group: SlotGroup, user: User, key: str, numerology: Numerology
) -> Modulation | None:
    width, slot = 12 * len(group.band.prbs), group.slot
    symbols = tuple(slot.symbols[row] for row in slot.data_rows)
    cp_cells = numerology.shortest_cp * width / numerology.fft_size
    try:
        found = Modulation.of(
            part, DataSlot(len(symbols), width, symbols, numerology.spacing_hz, cp_cells)
        )
    except ScenarioError as error:
        raise refuse(f"{key}.{error.problems[0].key}", error.problems[0].message) from None
    if found.is_identity:
        return None
    if user.ptrs and found.mixes_symbols:
        message = f"{user.waveform} spreads a pilot over symbols of different phases; remove it"
        raise refuse(f"{key}.ptrs", message)
    return found


def scheduled_bps(groups: Sequence[SlotGroup], numerology: Numerology) -> float:
    """Throughput if no block is lost, over all of the trial's time."""
    bits = sum(own.format.tb_size * len(own.band.slots) * own.band.load for own in groups)
    return bits / numerology.mean_duration_s


def round_trip_slots(scenario: Scenario, user: User, group: SlotGroup) -> float:
    if not (scenario.carrier.tdd or user.slots):
        return user.harq.round_trip_slots
    slots = scenario.carrier.num_symbols // scenario.carrier.symbols_per_slot
    return mean_round_trip_slots(group.band.slots, slots, user.harq.round_trip_slots)


def duration_s(slots: float, numerology: Numerology) -> float:
    symbols = slots * numerology.symbols_per_slot
    return symbols * numerology.symbol_period / numerology.spacing_hz


def most_rounds(user: User) -> int:
    """The last measured round can start a block."""
    repeats = user.harq.max_transmissions - 1
    return MEASURED_ROUNDS.stop + repeats if repeats else 1


def channel_of(
    user: User,
    key: str,
    numerology: Numerology,
    resolver: Resolver,
    decoder: str = "sionna",
    panel: Panel | None = None,
) -> tuple[Part, ChannelLink]:
    channel = user.channel
    model = resolver.part(CHANNEL, channel.model, channel, key, channel.options)
    speed_mps, given = channel.speed_mps, "speed_mps"
    if channel.max_doppler_hz is not None:
        speed_mps = channel.max_doppler_hz * SPEED_OF_LIGHT_MPS / numerology.frequency_hz
        given = "max_doppler_hz"
    link = ChannelLink(
        user.num_rx_antennas,
        user.direction,
        0.0 if model.trait("at_rest") else speed_mps,
        channel.delay_spread_s,
        user.timing_offset_s,
        numerology,
        num_tx_antennas=user.num_layers,
        decoder=decoder,
    )
    if link.max_doppler > 1 or link.max_doppler * numerology.num_symbols > _MOST_FADING_CYCLES:
        raise refuse(
            f"{key}.{given}",
            f"Doppler is limited to one subcarrier spacing and {_MOST_FADING_CYCLES} cycles a "
            "trial; lower the speed or shorten the trial",
        )
    later_s = (most_rounds(user) - 1) * duration_s(user.harq.round_trip_slots, numerology)
    if link.max_doppler_hz * later_s > _MOST_FADING_CYCLES:
        message = f"the rounds span over {_MOST_FADING_CYCLES} Doppler cycles; shorten it"
        raise refuse(key.replace(".channel", ".harq.round_trip_slots"), message)
    if channel.model == "file":
        span_s = later_s + link.duration_s
        model = fitted(model, user, panel, key, numerology, span_s, resolver)
    if check := not model.absent and model.trait("check"):
        check(key, link, **model.options)
    return model, link


def own_gain(user: User, key: str, model: Part, resolver: Resolver) -> float:
    """The path gain that a file's paths carry, for a user who is given no other level."""
    if user.snr_db is not None or user.distance_m or user.path_loss_db is not None:
        return 1.0
    return float(resolver.fact(f"{key} gain", lambda: model.trait("mean_gain")(**model.options)))


def allocate(scenario: Scenario, numerology: Numerology | None) -> Allocation:
    """The scheduler's bands, each narrowed to a width that its user's waveform allows."""
    count, sensing = len(scenario.all_stations), scenario.sensing
    if count == 1 or not sensing:
        return _allocated(scenario, numerology, ONE_STATION)
    if sensing.multiplexing != "orthogonal":
        return _allocated(scenario, numerology, Multiplex(count, sensing.multiplexing))
    with suppress(ScenarioError):
        return _allocated(scenario, numerology, Multiplex(count, SYMBOLS))
    return _allocated(scenario, numerology, Multiplex(count, DWELLS))


def _allocated(
    scenario: Scenario, numerology: Numerology | None, multiplex: Multiplex
) -> Allocation:
    requests, spatial = _requests(scenario, numerology, multiplex), is_spatial(scenario)
    allocation = (
        overlaid(scenario, requests, multiplex)
        if spatial
        else schedule(scenario.carrier, scenario.sensing, requests, multiplex)
    )
    bands = []
    for index, (user, band) in enumerate(zip(scenario.users, allocation.users, strict=True)):
        width = max(each for each in _widths(user) if each <= len(band.prbs))
        if user.num_prb and width < user.num_prb and not spatial:
            wider = [f" or {each}" for each in _widths(user) if each > width][:1]
            raise refuse(
                f"users.{index}.num_prb",
                f"transform precoding needs a number of PRBs whose only prime factors are 2, 3 "
                f"and 5; give {width}{''.join(wider)}",
            )
        bands.append(_usable(user, replace(band, prbs=band.prbs[:width]), index))
    unused = tuple(
        len(given.prbs) - len(kept.prbs)
        for given, kept in zip(allocation.users, bands, strict=True)
    )
    return replace(allocation, users=tuple(bands), unused_prb=unused)


def _usable(user: User, band: Band, index: int) -> Band:
    if groups := slot_groups(user, band):
        return replace(band, symbols=tuple(sorted(s for own in groups for s in own.band.symbols)))
    pilots = Slot(user.num_dmrs_symbols, band.symbols_per_slot).dmrs_symbols
    if user.share_chirp_band:
        raise refuse(
            f"users.{index}.share_chirp_band",
            f"no slot is free of the chirp, so the user needs its DMRS symbols {pilots} and one "
            "more; free them, or limit sensing.slots",
        )
    raise refuse(
        f"users.{index}",
        f"none of its slots has room for DMRS, in a whole slot on the symbols {pilots}, and a data "
        "symbol; lengthen its part of carrier.tdd.special, or move sensing.guard_symbols",
    )


def _widths(user: User) -> Sequence[int]:
    smooth = built_in_trait(MODULATION, user.waveform, "smooth_widths")
    return _SMOOTH_WIDTHS_PRB if smooth else range(1, MAX_PRB + 1)


def _requests(
    scenario: Scenario, numerology: Numerology | None, multiplex: Multiplex
) -> list[Request]:
    policy = scenario.scheduler.policy
    requests = []
    for index, (name, user) in enumerate(zip(scenario.user_names, scenario.users, strict=True)):
        width = user.num_prb
        if policy == "demand" and not width and user.rate_demand_bps and numerology:
            width = _width_for_demand(scenario, index, numerology, multiplex)
        weight = user.weight if policy == "weighted" else 1.0
        requests.append(
            Request(
                name,
                width,
                user.start_prb,
                weight,
                user.share_chirp_band,
                user.direction == "uplink",
                user.slots,
                user.load,
            )
        )
    return requests


def _width_for_demand(
    scenario: Scenario, index: int, numerology: Numerology, multiplex: Multiplex
) -> int:
    """The fewest PRBs whose transport blocks carry the user's demand."""
    user = scenario.users[index]
    key, uplink = f"users.{index}", user.direction == "uplink"
    timing = Timing.of(scenario.carrier, scenario.sensing, multiplex)
    symbols, rate = timing.of_user(key, uplink, user.slots, user.share_chirp_band), 0.0
    for width in (each for each in _widths(user) if each <= numerology.num_prb):
        band = Band(range(width), symbols, numerology.symbols_per_slot, user.load)
        rate = scheduled_bps(slot_groups(user, _usable(user, band, index)), numerology)
        if rate >= (user.rate_demand_bps or 0):
            return width
    message = f"the whole carrier carries {rate:.4g} bit/s at this MCS; lower it or raise the mcs"
    raise refuse(f"users.{index}.rate_demand_bps", message)
