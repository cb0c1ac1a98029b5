"""One sweep point, resolved: numerology, allocation, block sizes and the SNR of every link.

Building a Setup is also the full check of a point. It needs neither TensorFlow nor Numba.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import from_db, to_db
from nrisac.channel import budget
from nrisac.channel.fading import max_doppler
from nrisac.comms.block_format import BlockFormat, block_format
from nrisac.errors import Problem, ScenarioError, refuse
from nrisac.grid.allocation import Allocation, Band
from nrisac.grid.numerology import SYMBOLS_PER_SLOT, Numerology, numerology_of
from nrisac.grid.scheduler import Request, schedule
from nrisac.scenario.schema import Scenario, User
from nrisac.simulation.sensing_setup import SensingSetup, set_up_sensing

SENSING = "sensing"
TRANSMITTER = "transmitter"
# Beyond this, single precision overflows before any radio would care.
_LARGEST_SNR_DB = 200.0
_MOST_FADING_CYCLES = 2000


@dataclass(frozen=True)
class UserSetup:
    """`snr` is linear, per data resource element. `stream` names the user's draws and tallies."""

    stream: str
    name: str
    settings: User
    band: Band
    format: BlockFormat
    snr: float

    @property
    def uplink(self) -> bool:
        return self.settings.direction == "uplink"


@dataclass(frozen=True)
class Setup:
    """Noise has unit power per resource element, and a downlink data element has unit energy.

    `echo_snr` is the first reflector's power gain on that scale, `self_interference_snr` that of
    the path from transmitter to receiver. `symbol_energy` is of a symbol with all bands on.
    """

    scenario: Scenario
    numerology: Numerology
    allocation: Allocation
    sensing: SensingSetup | None
    users: tuple[UserSetup, ...]
    echo_snr: float
    self_interference_snr: float
    symbol_energy: float

    @property
    def paired(self) -> bool:
        return bool(self.sensing and self.users)

    @property
    def arms(self) -> tuple[str, ...]:
        return ("joint", "alone") if self.paired else ("joint",)

    def peak_rate_bps(self, user: UserSetup) -> float:
        """Throughput if no block is lost."""
        return user.format.tb_size * len(user.band.slots) / self.numerology.mean_duration_s


@contextmanager
def _collecting(problems: list[Problem]) -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        problems += error.problems


def set_up(scenario: Scenario) -> Setup:
    """Raises a ScenarioError with every problem that can be found."""
    problems = list(_contradictions(scenario))
    numerology = allocation = sensing = None
    with _collecting(problems):
        numerology = numerology_of(scenario.carrier)
        problems += _too_fast(scenario, numerology)
    with _collecting(problems):
        allocation = schedule(scenario.carrier, scenario.sensing, _requests(scenario, numerology))
    if numerology and scenario.sensing:
        with _collecting(problems):
            # Where the scheduler has failed, any place serves to check the rest of the section.
            anywhere = Band(range(scenario.sensing.num_prb), tuple(range(numerology.num_symbols)))
            band = (allocation and allocation.sensing) or anywhere
            sensing = set_up_sensing(scenario.sensing, band, numerology)
    if problems or numerology is None or allocation is None:
        raise ScenarioError(problems)
    energy = _symbol_energy(scenario, allocation)
    users = tuple(
        UserSetup(
            f"user{index}",
            name,
            user,
            band,
            block_format(user.mcs, user.mcs_table, len(band.prbs), user.num_dmrs_symbols),
            _bounded(f"users.{index}", _user_snr(scenario, user, band, energy)),
        )
        for index, (name, user, band) in enumerate(
            zip(scenario.user_names, scenario.users, allocation.users, strict=True)
        )
    )
    echo_snr, leak_snr = _station_snrs(scenario, sensing, energy)
    return Setup(scenario, numerology, allocation, sensing, users, echo_snr, leak_snr, energy)


def _contradictions(scenario: Scenario) -> Iterator[Problem]:
    sensing, users = scenario.sensing, scenario.users
    if not sensing and not users:
        yield Problem("", "there is nothing to simulate; add sensing, users or both")
    if users and scenario.carrier.num_symbols % SYMBOLS_PER_SLOT:
        yield Problem("carrier.num_symbols", "users need whole slots; give a multiple of 14")
    if (
        sensing
        and (sensing.targets or sensing.clutter)
        and sensing.snr_db is None
        and not scenario.link_budget
    ):
        yield Problem("sensing.snr_db", "the echoes have no level; give snr_db or a link_budget")
    uplink = [user for user in users if user.direction == "uplink"]
    names = scenario.user_names
    for index, user in enumerate(users):
        key = f"users.{index}"
        if names[index] in (SENSING, TRANSMITTER, "*", *names[:index]):
            yield Problem(
                f"{key}.name", f"{names[index]} already names a link; choose another name"
            )
        if user.snr_db is None and user.distance_m is None and user.path_loss_db is None:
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
        for name in ("adc", "isolation_db"):
            if getattr(impairments, name) is not None:
                message = "the base station receives nothing; add sensing or an uplink user"
                yield Problem(f"impairments.{name}", message)
    if impairments.amplifier and not sensing and len(uplink) == len(users):
        yield Problem("impairments.amplifier", "the base station sends nothing; remove it")


def _too_fast(scenario: Scenario, numerology: Numerology) -> Iterator[Problem]:
    for index, user in enumerate(scenario.users):
        doppler = max_doppler(user.channel, numerology)
        if doppler > 1 or doppler * numerology.num_symbols > _MOST_FADING_CYCLES:
            message = (
                f"Doppler is limited to one subcarrier spacing and {_MOST_FADING_CYCLES} cycles a "
                "trial; lower the speed or shorten the trial"
            )
            yield Problem(f"users.{index}.channel.speed_mps", message)


def _requests(scenario: Scenario, numerology: Numerology | None) -> list[Request]:
    policy = scenario.scheduler.policy
    requests = []
    for index, (name, user) in enumerate(zip(scenario.user_names, scenario.users, strict=True)):
        width = user.num_prb
        if policy == "demand" and not width and user.rate_demand_bps and numerology:
            width = _width_for_demand(scenario, index, numerology)
        weight = user.weight if policy == "weighted" else 1.0
        requests.append(Request(name, width, user.start_prb, weight, user.share_chirp_band))
    return requests


def _width_for_demand(scenario: Scenario, index: int, numerology: Numerology) -> int:
    """The fewest PRBs whose transport blocks carry the user's demand."""
    user = scenario.users[index]
    probe = Request("", 1, None, 1.0, user.share_chirp_band)
    slots = numerology.num_slots
    if user.share_chirp_band:
        slots = len(schedule(scenario.carrier, scenario.sensing, [probe]).users[0].slots)
    rate = 0.0
    for width in range(1, numerology.num_prb + 1):
        size = block_format(user.mcs, user.mcs_table, width, user.num_dmrs_symbols).tb_size
        rate = size * slots / numerology.mean_duration_s
        if rate >= (user.rate_demand_bps or 0):
            return width
    message = f"the whole carrier carries {rate:.4g} bit/s at this MCS; lower it or raise the mcs"
    raise refuse(f"users.{index}.rate_demand_bps", message)


def _symbol_energy(scenario: Scenario, allocation: Allocation) -> float:
    per_symbol = np.zeros(scenario.carrier.num_symbols)
    for user, band in zip(scenario.users, allocation.users, strict=True):
        if user.direction == "downlink":
            per_symbol[list(band.symbols)] += 12 * len(band.prbs)
    if scenario.sensing and allocation.sensing:
        boost = from_db(scenario.sensing.power_offset_db)
        per_symbol[list(allocation.sensing.symbols)] += 12 * scenario.sensing.num_prb * boost
    return float(per_symbol.max())


def _noise_w(scenario: Scenario, noise_figure_db: float) -> float:
    return budget.noise_power_w(scenario.carrier.subcarrier_spacing_hz, noise_figure_db)


def _user_snr(scenario: Scenario, user: User, band: Band, symbol_energy: float) -> float:
    station = scenario.link_budget
    if user.snr_db is not None or station is None:
        return from_db(user.snr_db or 0.0)
    gain = from_db(user.antenna_gain_dbi - (user.path_loss_db or 0.0))
    if user.distance_m:
        gain *= budget.path_gain(
            user.distance_m, scenario.carrier.frequency_hz, user.path_loss_exponent
        )
    if user.direction == "uplink":
        power = budget.watts(user.transmit_power_dbm + station.receive_gain_dbi) / (
            12 * len(band.prbs)
        )
        return power * gain / _noise_w(scenario, station.noise_figure_db)
    power = budget.watts(station.transmit_power_dbm + station.transmit_gain_dbi) / symbol_energy
    return power * gain / _noise_w(scenario, user.noise_figure_db)


def _station_snrs(
    scenario: Scenario, sensing: SensingSetup | None, energy: float
) -> tuple[float, float]:
    """The gains of the first echo and of the self-interference, over the noise."""
    station, isolation_db = scenario.link_budget, scenario.impairments.isolation_db
    reference = sensing.reference_gain if sensing else None
    given_db = sensing.settings.snr_db if sensing else None
    echo = 0.0 if given_db is None else from_db(given_db)
    # What a transmitted element would measure at the receiver's port, with no loss between.
    port = echo / reference if reference and echo else None
    if station:
        noise = _noise_w(scenario, station.noise_figure_db)
        port = budget.watts(station.transmit_power_dbm) / max(energy, 1e-30) / noise
        if sensing and given_db is None and (sensing.targets or sensing.clutter):
            if reference is None:
                raise refuse(
                    "sensing.targets.0", "a link budget needs a range above 0; move it out"
                )
            echo = port * reference * from_db(station.transmit_gain_dbi + station.receive_gain_dbi)
    if sensing:
        for reflector in sensing.targets + sensing.clutter:
            _bounded("sensing", echo * reflector.power)
    if isolation_db is None or not energy:
        return echo, 0.0
    if port is None:
        message = "the transmit level is unknown; add a link_budget, or a target at a range above 0"
        raise refuse("impairments.isolation_db", message)
    return echo, _bounded("impairments.isolation_db", port * from_db(-isolation_db))


def _bounded(key: str, snr: float) -> float:
    if abs(to_db(snr)) > _LARGEST_SNR_DB + 1e-6:
        message = (
            f"the level comes to {to_db(snr):.0f} dB over the noise, beyond +-200; check the units"
        )
        raise refuse(key, message)
    return snr
