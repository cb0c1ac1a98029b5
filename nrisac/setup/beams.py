"""The beams of a station with an array: those of the sensing band, and one for each user layer."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from nrisac.arrays import ALL, Array, from_db, squared
from nrisac.errors import Problem, refuse
from nrisac.grid.allocation import Allocation, Band
from nrisac.plugins.calling import Part
from nrisac.scenario.schema import Scenario
from nrisac.scenario.space_keys import AntennaArray
from nrisac.scenario.user_keys import User
from nrisac.scene.panel import Panel
from nrisac.scene.tr38901.cdl import BeamedCdl
from nrisac.scene.traced import TracedLink
from nrisac.setup.link.traced import aiming_note, traced_link
from nrisac.setup.resolver import Resolver

# Of all streams or ports in one trial.
_MOST_SAMPLES = 2**25
NULL_GAIN = 1e-10


@dataclass(frozen=True, eq=False)
class UserBeam:
    """`weights` [layers, P] point at the user, each layer on its own polarisation.

    `gain` is their mean power gain at the user. Without `rays`, all of its channel leaves the
    panel in its own direction, and each of its layers' antennas hears one polarisation.
    In the uplink, they are the beams that receive it, and its channel is the reciprocal one.
    """

    weights: Array
    gain: float
    rays: BeamedCdl | TracedLink | None

    def leaked(self, weights: Array) -> Array:
        """[layers, beams] the amplitude of other beams [beams, P], over that of its own."""
        return self.weights.conj() @ weights.T


@dataclass(frozen=True, eq=False)
class Beams:
    """A stream is what one beam carries. The sensing band's come first, then the users' layers.

    weights: [streams, P]. parts: the sensing symbols under each of its beams.
    radiating: the weights of what leaves the antennas. With `by_port`, that is each port in use.
    port_energies: of those, in their fullest symbols.
    energies: [streams, L] in each symbol. prbs: those of each stream.
    precoded: whether a precoder replaces the `weights`, which then only set the levels and size the
        amplifiers.
    """

    weights: Array
    parts: tuple[slice, ...]
    radiating: Array
    port_energies: tuple[float, ...]
    by_port: bool
    energies: Array
    prbs: tuple[range, ...]
    precoded: bool

    @cached_property
    def merging(self) -> Array:
        """[beams, streams] adds up the streams that have one beam, as the radar knows them."""
        return _merging(self.weights, len(self.parts), self.precoded)

    @property
    def merged_weights(self) -> Array:
        """[beams, P]."""
        return np.asarray(self.weights[(np.abs(self.merging) > 0).argmax(axis=1)])

    @property
    def of_streams(self) -> Array:
        """[radiating, streams] what each stream puts on the rows of `radiating`."""
        return self.radiating @ self.weights.T if self.by_port else np.eye(len(self.weights))

    @property
    def of_sensing_beams(self) -> Array:
        """The same for the streams that the radar's level refers to."""
        return self.of_streams[:, : len(self.parts) or None]


def station_panel(scenario: Scenario) -> Panel:
    return Panel(scenario.first_station.array or AntennaArray())


def receiving_panel(scenario: Scenario) -> Panel | None:
    """That which takes the echoes and the uplink; None for antennas that form no panel."""
    other = scenario.sensing and scenario.sensing.bistatic
    array = other.array if other else scenario.first_station.array
    return Panel(array) if array else None


def stream_weights(scenario: Scenario) -> tuple[Array, int]:
    """[streams, P], and how many are the sensing band's. Those are on the first polarisation."""
    panel, sensing, weights = station_panel(scenario), scenario.sensing, []
    if sensing and sensing.num_prb:
        directions = sensing.beam.directions if scenario.first_station.array else []
        weights += [panel.beam(panel.toward(*angles)) for angles in directions] or [
            panel.beam(None)
        ]
    own = len(weights)
    for user in scenario.users if scenario.first_station.array else ():
        weights += list(_user_weights(panel, user)) if user.direction == "downlink" else []
    return np.reshape(weights, (-1, panel.num_ports)), own


def _merging(weights: Array, own: int, precoded: bool) -> Array:
    """[beams, streams] adds up the streams that have one beam. Those of a sweep stay apart."""
    if precoded:
        return np.eye(len(weights))
    overlaps = weights.conj() @ weights.T
    alike = np.abs(overlaps) > 1 - 1e-9
    if own > 1:
        alike[:own], alike[:, :own] = np.eye(own, len(weights)), np.eye(len(weights), own)
    return (overlaps * alike)[np.unique(alike.argmax(axis=0))] if len(weights) else overlaps


def downlink_beams(scenario: Scenario, allocation: Allocation) -> list[tuple[Band, int]]:
    """The band of each layer of the downlink's data, and the number of its beam."""
    bands = [
        band
        for user, band in zip(scenario.users, allocation.users, strict=True)
        for _ in range(user.num_layers if scenario.first_station.array else 1)
        if user.direction == "downlink"
    ]
    if not (scenario.first_station.array and bands):
        return [(band, 0) for band in bands]
    weights, own = stream_weights(scenario)
    merging = _merging(weights, own, scenario.first_station.precodes)
    return list(zip(bands, np.abs(merging).argmax(axis=0)[own:].tolist(), strict=True))


def sweep_parts(symbols: int, beams: int) -> tuple[slice, ...]:
    return tuple(slice(*each) for each in pairwise(symbols * n // beams for n in range(beams + 1)))


def _user_weights(panel: Panel, user: User) -> Array:
    toward = panel.toward(user.azimuth_deg, user.elevation_deg)
    count = user.num_rx_antennas if user.direction == "uplink" else user.num_layers
    return np.array([panel.beam(toward, polarisation) for polarisation in range(count)])


def user_panel(scenario: Scenario, user: User) -> Panel | None:
    if user.direction == "uplink":
        return receiving_panel(scenario)
    return station_panel(scenario) if scenario.first_station.array else None


def user_beam(
    scenario: Scenario, user: User, channel: Part, key: str, resolver: Resolver
) -> UserBeam | None:
    if not (panel := user_panel(scenario, user)):
        return None
    toward, weights = panel.toward(user.azimuth_deg, user.elevation_deg), _user_weights(panel, user)
    if name := channel.trait("clusters"):
        antennas = user.num_layers if user.direction == "uplink" else user.num_rx_antennas
        cdl = BeamedCdl(name, panel, toward, antennas)
        return UserBeam(weights, cdl.mean_gain(weights), cdl)
    if traced := traced_link(channel, user, panel, key, resolver):
        if (gain := resolver.fact(f"{key} beam", lambda: traced.mean_gain(weights))) < NULL_GAIN:
            raise refuse(key, "its paths lie in a null of its beam; change its angles, or the tilt")
        resolver.doubt(f"{key} aim", aiming_note(traced, user.name or key, gain, len(weights)))
        return UserBeam(weights, gain, traced)
    if panel.gain(toward) < NULL_GAIN:
        raise refuse(key, "it lies in a null of the ports' pattern; change its angles, or the tilt")
    return UserBeam(weights, float(panel.gain(toward)) * panel.num_places, None)


def beams_of(
    scenario: Scenario,
    allocation: Allocation,
    port_shares: Array | None = None,
    by_port: bool = False,
) -> Beams | None:
    """None without an array, or if the station sends nothing.

    A waveform that differs from port to port has these `port_shares` [P, its symbols] of the
    band's energy. With `by_port`, the radar needs what each port sends.
    """
    panel, precoded = station_panel(scenario), scenario.first_station.precodes
    stacked, count = stream_weights(scenario)
    parts = tuple[slice, ...]()
    if not (scenario.first_station.array and len(stacked)):
        return None
    sent: list[tuple[Band, Array | float]] = []
    if scenario.sensing and (band := allocation.sensing):
        parts, shares = sweep_parts(len(band.symbols), count), np.ones(count)
        if port_shares is not None:
            parts, shares = (ALL,) * len(port_shares), port_shares
            stacked = np.vstack([np.eye(panel.num_ports), stacked[count:]])
        boost = from_db(scenario.sensing.power_offset_db)
        sent += [
            (replace(band, symbols=band.symbols[part]), boost * share)
            for part, share in zip(parts, shares, strict=True)
        ]
    for user, own in zip(scenario.users, allocation.users, strict=True):
        if user.direction == "downlink":
            sent += [(own, 1 / user.num_layers)] * user.num_layers
    energies = np.zeros((len(stacked), scenario.carrier.num_symbols))
    for row, (own, energy) in zip(energies, sent, strict=True):
        row[list(own.symbols)] = 12 * len(own.prbs) * energy
    radiating, fullest = stacked, energies.max(axis=1)
    if (all_ports := by_port or precoded) or scenario.impairments.acts_on_each_port:
        used = stacked.any(axis=0) | all_ports
        radiating = np.eye(panel.num_ports)[used]
        fullest = (squared(stacked).T[used] @ energies).max(axis=1)
        # A port that the steered beams leave idle has the least of the others' amplifiers.
        fullest = np.where(fullest > 0, fullest, fullest[fullest > 0].min())
    return Beams(
        stacked,
        parts,
        radiating,
        tuple(fullest.tolist()),
        radiating is not stacked,
        energies,
        tuple(own.prbs for own, _ in sent),
        precoded,
    )


def check_streams(scenario: Scenario, beams: Beams, samples: int) -> None:
    """`samples` are those that one trial simulates of one stream."""
    amplifier = scenario.impairments.amplifier
    count = max(
        len(beams.weights), len(beams.radiating) * (amplifier.oversampling if amplifier else 1)
    )
    if count * samples > _MOST_SAMPLES:
        what = "amplified ports" if amplifier else "ports" if beams.by_port else "beams"
        raise refuse(
            "carrier.num_symbols",
            f"the {what} need {count * samples:.3g} samples a trial, over the limit of "
            f"{_MOST_SAMPLES:.3g}; shorten the trial, or use fewer",
        )


def array_problems(scenario: Scenario) -> Iterator[Problem]:
    if scenario.first_station.precodes and not scenario.first_station.array:
        yield Problem("station.precoder", "one antenna has no weights; add a station.array")
    for index, user in enumerate(scenario.users):
        name = "num_rx_antennas" if user.direction == "uplink" else "num_layers"
        if (panel := user_panel(scenario, user)) and getattr(user, name) > panel.polarisations:
            message = (
                "a panel has one beam toward a user for each polarisation; lower it, or set the "
                "array's polarisations to 2"
            )
            yield Problem(f"users.{index}.{name}", message)
