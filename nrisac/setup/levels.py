"""The SNR of every link, as given or from the link budget. Noise has unit power per element."""

import numpy as np

from nrisac.arrays import Array, from_db, to_db
from nrisac.channel import budget
from nrisac.errors import refuse
from nrisac.grid.allocation import Allocation, Band
from nrisac.scenario.schema import Scenario
from nrisac.scenario.user_keys import User
from nrisac.setup.radar.sensing import SensingSetup

# Beyond this, single precision overflows before any radio would care.
_LARGEST_SNR_DB = 200.0


def symbol_energies(scenario: Scenario, allocation: Allocation) -> Array:
    """[ports, L] what the station sends with all bands on. Only second layers use a second port."""
    bands = zip(scenario.users, allocation.users, strict=True)
    downlink = [(user.num_layers, band) for user, band in bands if user.direction == "downlink"]
    ports = max((layers for layers, _ in downlink), default=1)
    energies = np.zeros((ports, scenario.carrier.num_symbols))
    for layers, band in downlink:
        energies[:layers, list(band.symbols)] += 12 * len(band.prbs) / layers
    if scenario.sensing and allocation.sensing:
        boost = from_db(scenario.sensing.power_offset_db)
        energies[0, list(allocation.sensing.symbols)] += 12 * len(allocation.sensing.prbs) * boost
    return energies


def _noise_w(scenario: Scenario, noise_figure_db: float) -> float:
    return budget.noise_power_w(scenario.carrier.subcarrier_spacing_hz, noise_figure_db)


def receiver_energy(scenario: Scenario, level_dbm: float) -> float:
    """That of a symbol which has this power at one of the station's ports."""
    assert scenario.link_budget
    return budget.watts(level_dbm) / _noise_w(scenario, scenario.link_budget.noise_figure_db)


def user_snr(scenario: Scenario, user: User, band: Band, symbol_energy: float) -> float:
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


def budget_snr(scenario: Scenario, symbol_energy: float) -> float:
    """At the radar, of a data element that meets no loss; zero without a link budget."""
    if not (station := scenario.link_budget):
        return 0.0
    level_dbm = station.transmit_power_dbm + station.transmit_gain_dbi + station.receive_gain_dbi
    return (
        budget.watts(level_dbm)
        / max(symbol_energy, 1e-30)
        / _noise_w(scenario, station.noise_figure_db)
    )


def station_snrs(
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
            # A ray tracer's faintest paths are no fault of the units.
            level = echo * reflector.power
            bounded("sensing", level if reflector.column is None else max(level, min(echo, 1)))
    if isolation_db is None or not energy:
        return echo, 0.0
    if port is None:
        message = "the transmit level is unknown; add a link_budget, or a target at a range above 0"
        raise refuse("impairments.isolation_db", message)
    return echo, bounded("impairments.isolation_db", port * from_db(-isolation_db))


def bounded(key: str, snr: float) -> float:
    if abs(to_db(snr)) > _LARGEST_SNR_DB + 1e-6:
        message = (
            f"the level comes to {to_db(snr):.0f} dB over the noise, beyond +-200; check the units"
        )
        raise refuse(key, message)
    return snr
