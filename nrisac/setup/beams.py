"""The beams of a station with an array: those of the sensing band, and one for each user layer."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nrisac.arrays import Array, from_db, squared
from nrisac.errors import Problem, refuse
from nrisac.grid.allocation import Allocation
from nrisac.plugins.calling import Part
from nrisac.scenario.schema import Scenario
from nrisac.scenario.space_keys import AntennaArray
from nrisac.scenario.user_keys import User
from nrisac.scene.panel import Panel
from nrisac.scene.tr38901.cdl import BeamedCdl

# Of all streams or ports in one trial.
_MOST_SAMPLES = 2**25
_NULL = 1e-10


@dataclass(frozen=True, eq=False)
class UserBeam:
    """`weights` [layers, P] point at the user, each layer on its own polarisation.

    `gain` is their mean power gain at the user. Without a `cdl`, all of its channel leaves the
    panel in its own direction, and each of its layers' antennas hears one polarisation.
    """

    weights: Array
    gain: float
    cdl: BeamedCdl | None

    def leaked(self, weights: Array) -> Array:
        """[layers, beams] the amplitude of other beams [beams, P], over that of its own."""
        return self.weights.conj() @ weights.T


@dataclass(frozen=True, eq=False)
class Beams:
    """A stream is what one beam carries. The sensing band's come first, then the users' layers.

    weights: [streams, P]. parts: the sensing symbols under each of its beams.
    radiating: the weights of what leaves the antennas. Behind amplifiers, that is each port in use.
    port_energies: of those, in their fullest symbols.
    """

    weights: Array
    parts: tuple[slice, ...]
    radiating: Array
    port_energies: tuple[float, ...]


def station_panel(scenario: Scenario) -> Panel:
    return Panel(scenario.station.array or AntennaArray())


def sensing_weights(scenario: Scenario) -> Array:
    """[beams, P], on the first polarisation."""
    panel, sensing = station_panel(scenario), scenario.sensing
    directions = sensing.beam.directions if sensing and scenario.station.array else []
    return np.array([panel.beam(panel.toward(*each)) for each in directions] or [panel.beam(None)])


def sweep_parts(symbols: int, beams: int) -> tuple[slice, ...]:
    return tuple(slice(*each) for each in pairwise(symbols * n // beams for n in range(beams + 1)))


def _user_weights(panel: Panel, user: User) -> Array:
    toward = panel.toward(user.azimuth_deg, user.elevation_deg)
    return np.array([panel.beam(toward, layer) for layer in range(user.num_layers)])


def user_beam(scenario: Scenario, user: User, channel: Part, key: str) -> UserBeam | None:
    if not scenario.station.array:
        return None
    panel = station_panel(scenario)
    toward, weights = panel.toward(user.azimuth_deg, user.elevation_deg), _user_weights(panel, user)
    if name := channel.trait("clusters"):
        cdl = BeamedCdl(name, panel, toward, user.num_rx_antennas)
        return UserBeam(weights, cdl.mean_gain(weights), cdl)
    if panel.gain(toward) < _NULL:
        raise refuse(key, "it lies in a null of the ports' pattern; change its angles, or the tilt")
    return UserBeam(weights, float(panel.gain(toward)) * panel.num_places, None)


def beams_of(scenario: Scenario, allocation: Allocation) -> Beams:
    panel, weights, parts = station_panel(scenario), [], tuple[slice, ...]()
    energies: list[tuple[tuple[int, ...], float]] = []
    if scenario.sensing and (band := allocation.sensing):
        weights.append(sensing_weights(scenario))
        parts = sweep_parts(len(band.symbols), len(weights[0]))
        energy = 12 * len(band.prbs) * from_db(scenario.sensing.power_offset_db)
        energies += [(band.symbols[part], energy) for part in parts]
    for user, own in zip(scenario.users, allocation.users, strict=True):
        weights.append(_user_weights(panel, user))
        energies += [(own.symbols, 12 * len(own.prbs) / user.num_layers)] * user.num_layers
    stacked = np.vstack(weights)
    by_symbol = np.zeros((len(stacked), scenario.carrier.num_symbols))
    for row, (symbols, energy) in zip(by_symbol, energies, strict=True):
        row[list(symbols)] = energy
    radiating = stacked
    if scenario.impairments.amplifier:
        used = stacked.any(axis=0)
        radiating, by_symbol = np.eye(panel.num_ports)[used], squared(stacked).T[used] @ by_symbol
    return Beams(stacked, parts, radiating, tuple(by_symbol.max(axis=1).tolist()))


def check_streams(scenario: Scenario, beams: Beams, samples: int) -> None:
    """`samples` are those that one trial simulates of one stream."""
    amplifier = scenario.impairments.amplifier
    count = max(
        len(beams.weights), len(beams.radiating) * (amplifier.oversampling if amplifier else 1)
    )
    if count * samples > _MOST_SAMPLES:
        what = "amplified ports" if amplifier else "beams"
        raise refuse(
            "carrier.num_symbols",
            f"the {what} need {count * samples:.3g} samples a trial, over the limit of "
            f"{_MOST_SAMPLES:.3g}; shorten the trial, or use fewer",
        )


def array_problems(scenario: Scenario) -> Iterator[Problem]:
    array = scenario.station.array
    for index, user in enumerate(scenario.users):
        if user.direction == "uplink":
            message = "an array or a scene in space has no uplink yet; use downlink"
            yield Problem(f"users.{index}.direction", message)
        elif user.num_layers > (array.polarisations if array else 1):
            message = "each layer takes a polarisation; set station.array.polarisations to 2"
            yield Problem(f"users.{index}.num_layers", message)
