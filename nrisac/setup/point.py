"""One sweep point, resolved: numerology, allocation, block sizes and the SNR of every link.

Building a Setup is also the full check of a point. It needs neither TensorFlow nor Numba.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from nrisac.channel.fading import ChannelLink
from nrisac.errors import Problem, ScenarioError, refuse
from nrisac.grid.allocation import Allocation, Band
from nrisac.grid.numerology import Numerology, default_fft_size, numerology_of
from nrisac.plugins import registry
from nrisac.plugins.calling import Part
from nrisac.plugins.registry import CHANNEL
from nrisac.scenario.fields import MAX_SYMBOLS_WITH_USERS
from nrisac.scenario.network_keys import Fusion
from nrisac.scenario.schema import Scenario
from nrisac.scenario.station_keys import PhaseNoise
from nrisac.scene.panel import Panel
from nrisac.setup import levels
from nrisac.setup.beams import (
    Beams,
    array_problems,
    beams_of,
    check_streams,
    downlink_beams,
    receiving_panel,
    user_beam,
    user_panel,
)
from nrisac.setup.inputs import Inputs
from nrisac.setup.link.spatial import dmrs_ports, is_spatial, spatial_problems
from nrisac.setup.link.users import (
    UserSetup,
    allocate,
    channel_of,
    modulated,
    most_rounds,
    own_gain,
    round_trip_slots,
    scheduled_bps,
    slot_groups,
)
from nrisac.setup.network.checks import network_problems, of_station
from nrisac.setup.network.fusion import fusion_of, tracker_of
from nrisac.setup.network.stations import other_stations
from nrisac.setup.network.users import Overheard
from nrisac.setup.precoding import Precoding, precodes_by_prb, precoding_of
from nrisac.setup.radar.own_data import spanning
from nrisac.setup.radar.resolving import set_up_sensing
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.setup.radar.shortening import check_size, shortened_sensing, simulated_symbols
from nrisac.setup.radar.site import has_geometry, site_problems
from nrisac.setup.resolver import Resolver
from nrisac.waveform.ofdm import inside_cp

SENSING, FUSED, TRACKS = "sensing", "fused", "tracks"
RADAR_LINKS = SENSING, FUSED, TRACKS
TRANSMITTER = "transmitter"
_MOST_SAMPLES_WITH_HARQ = 2**21


@dataclass(frozen=True)
class Setup:
    """Noise has unit power per resource element, and a downlink data element has unit energy.

    `echo_snr` is the first reflector's power gain on that scale, `self_interference_snr` that of
    the path from transmitter to receiver. `port_energies` are of each port's fullest symbol.
    `budget_snr` is what the link budget gives a path without loss, from the station to the radar.

    The `others` are the further stations. Each of those senses `later_s` after the first, and has
    its links to the first one's users as `overheard`.
    """

    scenario: Scenario
    numerology: Numerology
    allocation: Allocation
    sensing: SensingSetup | None
    users: tuple[UserSetup, ...]
    echo_snr: float
    self_interference_snr: float
    port_energies: tuple[float, ...]
    resolver: Resolver
    beams: Beams | None = None
    budget_snr: float = 0.0
    precoding: Precoding | None = None
    others: tuple["Setup", ...] = ()
    later_s: float = 0.0
    overheard: tuple[Overheard, ...] = ()
    fusion: Fusion | None = None
    tracker: Part | None = None

    @property
    def stations(self) -> tuple["Setup", ...]:
        return self, *self.others

    @property
    def network_links(self) -> list[str]:
        """A lone station's tracker takes fused objects too, but they are no link unless asked."""
        asked = self.others or (self.sensing and self.sensing.settings.fusion)
        links = {FUSED: self.fusion and asked, TRACKS: self.tracker}
        return [name for name, present in links.items() if present]

    @property
    def scene_snr(self) -> float:
        """That of the first reflector, or without any that of a path without loss."""
        reflects = self.sensing and (self.sensing.targets or self.sensing.clutter)
        return self.echo_snr if reflects else self.budget_snr

    @property
    def receiver_phase_noise(self) -> PhaseNoise | None:
        """That of the oscillator which mixes the echoes and the uplink down."""
        other = self.scenario.sensing and self.scenario.sensing.bistatic
        return (other and other.phase_noise) or self.scenario.impairments.phase_noise

    @property
    def echoes_have_phase_noise(self) -> bool:
        return bool(self.scenario.impairments.phase_noise_linewidth_hz or self.receiver_phase_noise)

    @property
    def num_snapshots(self) -> int:
        """Of the longest file that is played in order, or 1."""
        return max(map(len, self.resolver.snapshot_times_s.values()), default=1)

    @property
    def has_uplink(self) -> bool:
        return any(user.uplink for user in self.users)

    @property
    def receiving_panel(self) -> Panel | None:
        return receiving_panel(self.scenario)

    @property
    def paired(self) -> bool:
        return bool(self.sensing and self.sensing.dedicated and (self.users or self.overheard))

    @property
    def is_spatial(self) -> bool:
        return is_spatial(self.scenario)

    @property
    def has_steered_beams(self) -> bool:
        """Whether the gain in each direction is known without a trial."""
        return not (self.precoding or (self.sensing and self.sensing.radar.view.two_way))

    @property
    def arms(self) -> tuple[str, ...]:
        return ("joint", "alone") if self.paired else ("joint",)

    @cached_property
    def shortened(self) -> "Setup":
        """The same point without the symbols in which nothing is sent or heard."""
        kept = simulated_symbols(self.scenario, self.numerology, self.sensing)
        if not self.sensing or self.overheard or len(kept) == self.numerology.num_symbols:
            return self
        numerology = self.numerology.shortened(kept)
        sensing = shortened_sensing(self.sensing, numerology)
        others = tuple(each.shortened for each in self.others)
        return replace(self, numerology=numerology, sensing=sensing, others=others)

    def peak_rate_bps(self, user: UserSetup) -> float:
        """Throughput if no block is lost."""
        return scheduled_bps(user.groups, self.numerology)


@contextmanager
def _collecting(problems: list[Problem]) -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        problems += error.problems


def set_up(
    scenario: Scenario,
    inputs: Inputs | None = None,
    stored: dict[str, Any] | None = None,
    model_version: int | None = None,
) -> Setup:
    """Raises a ScenarioError with every problem that can be found.

    `stored` are a finished run's facts, which stand in for its plug-ins and files, and
    `model_version` is that run's.
    """
    if problems := list(network_problems(scenario)):
        raise ScenarioError(problems)
    resolver = Resolver(inputs or Inputs(scenario.folder), stored)
    resolver.model_version = model_version
    try:
        setup = _first_station(scenario, resolver)
    except ScenarioError as error:
        raise ScenarioError(of_station(each, scenario, 0) for each in error.problems) from None
    setup = replace(setup, others=other_stations(setup))
    setup = replace(setup, fusion=fusion_of(setup), tracker=tracker_of(setup))
    for index, name in enumerate(scenario.user_names):
        if name in setup.network_links:
            raise refuse(f"users.{index}.name", f"{name} already names a link; choose another name")
    return setup


def _first_station(scenario: Scenario, resolver: Resolver) -> Setup:
    problems, unfit = list(_contradictions(scenario)), list(array_problems(scenario))
    unfit += spatial_problems(scenario)
    if scenario.sensing and not unfit:
        unfit += site_problems(scenario, scenario.sensing)
    if unfit:
        raise ScenarioError(problems + unfit)
    resolver.surveys = resolver.model_version == 4 and bool(
        scenario.sensing and has_geometry(scenario, scenario.sensing)
    )
    numerology = allocation = sensing = None
    channels: list[tuple[Part, ChannelLink]] = []
    with _collecting(problems):
        numerology = numerology_of(scenario.carrier)
        if not inside_cp(numerology, scenario.impairments.leak_delay_s * numerology.sample_rate_hz):
            message = "a leak arrives within the CP; give a later echo as sensing.clutter"
            problems.append(Problem("impairments.leak_delay_s", message))
        for index, user in enumerate(scenario.users):
            with _collecting(problems):
                key = f"users.{index}.channel"
                panel = user_panel(scenario, user)
                channels.append(
                    channel_of(user, key, numerology, resolver, scenario.decoder, panel)
                )
    with _collecting(problems):
        allocation = allocate(scenario, numerology)
    if numerology and scenario.sensing:
        with _collecting(problems):
            # Where the scheduler has failed, any place serves to check the rest of the section.
            anywhere = Band(
                range(scenario.sensing.num_prb or numerology.num_prb),
                tuple(range(numerology.num_symbols)),
            )
            band = (allocation and allocation.sensing) or anywhere
            downlink = downlink_beams(scenario, allocation) if allocation else []
            if downlink and not scenario.sensing.num_prb:
                band = spanning([own for own, _ in downlink])
            by_prb = partial(precodes_by_prb, scenario, allocation, resolver)
            sensing = set_up_sensing(scenario, band, numerology, resolver, downlink, by_prb)
    if numerology and (sensing or not scenario.sensing) and (allocation or scenario.users):
        with _collecting(problems):
            check_size(numerology, len(simulated_symbols(scenario, numerology, sensing)))
    if problems or numerology is None or allocation is None:
        raise ScenarioError(problems)
    energies = levels.symbol_energies(scenario, allocation)
    energy = float(energies.sum(axis=0).max())
    users, ports = [], dmrs_ports(scenario)
    for index, (user, band) in enumerate(zip(scenario.users, allocation.users, strict=True)):
        key, (channel, link) = f"users.{index}", channels[index]
        beam = user_beam(scenario, user, channel, key, resolver)
        snr = levels.user_snr(scenario, user, band, energy) * own_gain(user, key, channel, resolver)
        snr = levels.bounded(key, snr * (beam.gain if beam and user.snr_db is None else 1))
        groups = modulated(slot_groups(user, band), user, key, numerology, resolver)
        name, wait = scenario.user_names[index], round_trip_slots(scenario, user, groups[0])
        port = ports[index]
        users.append(
            UserSetup(
                f"user{index}", name, user, band, groups, snr, channel, link, wait, beam, port
            )
        )
    shares = sensing.signal.port_shares if sensing else None
    beams = beams_of(scenario, allocation, shares, bool(sensing and sensing.radar.view.two_way))
    if beams:
        symbols = len(simulated_symbols(scenario, numerology, sensing))
        check_streams(scenario, beams, symbols * numerology.fft_size)
    return Setup(
        scenario,
        numerology,
        allocation,
        sensing,
        tuple(users),
        *levels.station_snrs(scenario, sensing, energy),
        beams.port_energies if beams else tuple(energies.max(axis=1).tolist()),
        resolver,
        beams,
        levels.budget_snr(scenario, energy),
        precoding_of(scenario, beams, resolver),
    )


def _contradictions(scenario: Scenario) -> Iterator[Problem]:
    sensing, users = scenario.sensing, scenario.users
    if not sensing and not users:
        yield Problem("", "there is nothing to simulate; add sensing, users or both")
    if scenario.stop.min_residual_errors and not users:
        yield Problem("stop.min_residual_errors", "no user sends blocks; give min_errors instead")
    if users and scenario.carrier.num_symbols > MAX_SYMBOLS_WITH_USERS:
        yield Problem("carrier.num_symbols", f"with users, give at most {MAX_SYMBOLS_WITH_USERS}")
    if users and scenario.carrier.num_symbols % (per_slot := scenario.carrier.symbols_per_slot):
        message = f"users need whole slots; give a multiple of {per_slot}"
        yield Problem("carrier.num_symbols", message)
    size = scenario.carrier.fft_size or default_fft_size(scenario.carrier.num_prb)
    longest = _MOST_SAMPLES_WITH_HARQ // size
    if scenario.carrier.num_symbols > longest and any(most_rounds(user) > 1 for user in users):
        yield Problem("carrier.num_symbols", f"with HARQ on this carrier, give at most {longest}")
    if (
        sensing
        and (sensing.targets or sensing.clutter or sensing.paths_file)
        and sensing.snr_db is None
        and not scenario.link_budget
    ):
        yield Problem("sensing.snr_db", "the echoes have no level; give snr_db or a link_budget")
    uplink = [user for user in users if user.direction == "uplink"]
    if sensing and not sensing.num_prb and len(uplink) == len(users):
        yield Problem("sensing.num_prb", "0 senses with the downlink's data; add a downlink user")
    names = scenario.user_names
    for index, user in enumerate(users):
        key = f"users.{index}"
        if names[index] in (SENSING, TRANSMITTER, "*", *names[:index]):
            yield Problem(
                f"{key}.name", f"{names[index]} already names a link; choose another name"
            )
        model = user.channel.model
        built_in = model in registry.built_in_names(CHANNEL)
        has_gain = (
            scenario.link_budget
            and built_in
            and "mean_gain" in registry.look_up(CHANNEL, model).traits
        )
        if (
            user.snr_db is None
            and user.distance_m is None
            and user.path_loss_db is None
            and not has_gain
        ):
            yield Problem(f"{key}.snr_db", "give snr_db, or distance_m or path_loss_db")
        elif user.snr_db is None and not scenario.link_budget:
            yield Problem(key, "distance_m and path_loss_db need a link_budget; add one")
        if user.direction == "uplink" and user.num_rx_antennas != uplink[0].num_rx_antennas:
            message = "uplink users share the base station's antennas; give all the same number"
            yield Problem(f"{key}.num_rx_antennas", message)
        if scenario.scheduler.policy == "demand" and not (user.num_prb or user.rate_demand_bps):
            yield Problem(f"{key}.rate_demand_bps", "the demand policy needs it, or num_prb")
    impairments = scenario.impairments
    if not sensing and not uplink:
        for name in ("adc", "isolation_db", "saturation_dbm"):
            if getattr(impairments, name) is not None:
                message = "the base station receives nothing; add sensing or an uplink user"
                yield Problem(f"impairments.{name}", message)
    sends = (sensing and sensing.num_prb) or any(u.load for u in users if u not in uplink)
    for name in () if sends else ("amplifier", "transmit_noise_dbc"):
        if getattr(impairments, name) is not None:
            yield Problem(f"impairments.{name}", "the base station sends nothing; remove it")
    if impairments.saturation_dbm is not None and not scenario.link_budget:
        message = "the received power in dBm is unknown; add a link_budget"
        yield Problem("impairments.saturation_dbm", message)
    if impairments.leak_delay_s and impairments.isolation_db is None:
        yield Problem("impairments.leak_delay_s", "there is no leak; give impairments.isolation_db")


def weighs_alike(trials: int, snapshots: int) -> bool:
    """Whether so many trials play all snapshots about equally often."""
    return not trials % snapshots or trials >= 10 * snapshots
