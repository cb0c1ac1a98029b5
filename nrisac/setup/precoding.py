"""A point's precoder: what it is told, and the checks of the weights that it returns."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrisac.arrays import Array, complex_noise, from_db, squared
from nrisac.grid.allocation import Allocation
from nrisac.plugins.calling import Part
from nrisac.plugins.registry import PRECODER
from nrisac.scenario.schema import Scenario
from nrisac.scene.precoder import StationState
from nrisac.setup.beams import Beams, beams_of, station_panel
from nrisac.setup.resolver import Resolver

_POWER_SLACK, _SAME_WEIGHTS = 1e-6, 1e-9


@dataclass(frozen=True, eq=False)
class Precoding:
    """`state` has all but a trial's channels. `beams` are the steered ones.

    by_prb: whether the users' weights, and the sensing weights, can change from PRB to PRB.
    """

    part: Part
    state: StationState
    beams: Beams
    by_prb: tuple[bool, bool] = (True, True)

    def weights(self, function: Callable[[Any], Any], channels: Array, by_prb: Array) -> Array:
        """[PRBs or 1, P, streams] of one trial."""
        both = self._called(function, channels, by_prb)
        if any(len(own) > 1 and not may for own, may in zip(both, self.by_prb, strict=True)):
            raise self.part.fault("must return weights by PRB in every call, or in none")
        length = max(map(len, both))
        weights = np.dstack([np.broadcast_to(own, (length, *own.shape[1:])) for own in both[::-1]])
        self._check_power(
            np.broadcast_to(squared(weights).sum(axis=1), (len(by_prb), weights.shape[2]))
        )
        return np.asarray(weights)

    def _called(
        self, function: Callable[[Any], Any], channels: Array, by_prb: Array
    ) -> list[Array]:
        """The users' weights and the sensing weights, each [PRBs or 1, P, streams]."""
        state = replace(self.state, channels=channels, channels_by_prb=by_prb)
        result = function(state if self.part.entry.built_in else copy.deepcopy(state))
        users, sensing = self.part.unpacked(result, "the users' weights", "the sensing weights")
        return [
            self._checked(users, "users'", len(channels), len(by_prb)),
            self._checked(sensing, "sensing", len(self.beams.parts), len(by_prb)),
        ]

    def _checked(self, given: Any, whose: str, count: int, prbs: int) -> Array:
        """Weights of signals that are not sent are not looked at."""
        ports = self.state.panel.num_ports
        if not count:
            return np.zeros((1, ports, 0), complex)
        shapes = (ports, count), (prbs, ports, count), *[(ports,)] * (count == 1)
        return self.part.checked(given, f"{whose} weights", complex, *shapes).reshape(
            -1, ports, count
        )

    def _check_power(self, norms: Array) -> None:
        """No symbol may have more energy than under steered beams, whichever signal it goes to."""
        beams = self.beams
        means = np.array([norms[prbs, stream].mean() for stream, prbs in enumerate(beams.prbs)])
        nominal = beams.energies.sum(axis=0)
        excess = ((means @ beams.energies)[nominal > 0] / nominal[nominal > 0]).max()
        if excess > 1 + _POWER_SLACK:
            raise self.part.fault(
                f"sends too much power, {excess:.6g} times the station's; a column of norm 1 sends "
                "its signal's nominal power, and one may have more only if another has less"
            )

    def probed(self, resolver: Resolver) -> "Precoding":
        """Tried once on made-up channels, as the radar must know whether it is by PRB."""

        def by_prb() -> list[bool]:
            if self.part.absent:
                return [False, False]
            rng, state = np.random.default_rng(0), self.state
            channels = 10 * state.steered_users.conj().T
            channels = channels + complex_noise(rng, state.channels_by_prb.shape)
            return [
                len(own) > 1 for own in self._called(self.part.fresh(rng), channels[0], channels)
            ]

        users, sensing = resolver.fact("precoder by PRB", by_prb)
        return replace(self, by_prb=(users, sensing))


def precoding_of(scenario: Scenario, beams: Beams | None, resolver: Resolver) -> Precoding | None:
    """None where the beams are the steered ones."""
    station, sensing, panel = scenario.first_station, scenario.sensing, station_panel(scenario)
    if not (beams and beams.precoded):
        return None
    part = resolver.part(PRECODER, station.precoder, station, "station", station.options)
    own, directions = len(beams.parts), sensing.beam.directions if sensing else []
    users = [user for user in scenario.users if user.direction == "downlink"]
    angles = [(u.azimuth_deg, u.elevation_deg) for u in users for _ in range(u.num_layers)]
    aimed = [panel.beam(panel.toward(*each)) for each in directions] or [panel.beam(None)]
    prbs, sending = beams.prbs[own:], beams.energies[own:] > 0
    state = StationState(
        np.zeros((len(angles), panel.num_ports)),
        np.zeros((scenario.carrier.num_prb, len(angles), panel.num_ports)),
        np.reshape(angles, (-1, 2)),
        np.reshape(directions, (-1, 2)),
        beams.weights[own:].T,
        (beams.weights[:own] if own else np.array(aimed)).T,
        beams.energies[own:].max(axis=1),
        float(beams.energies[:own].sum(axis=0).max()),
        from_db(sensing.power_offset_db if sensing and own else 0),
        _overlapping(prbs) & (sending @ sending.T),
        panel,
    )
    return Precoding(part, state, beams).probed(resolver)


def precodes_by_prb(
    scenario: Scenario, allocation: Allocation | None, resolver: Resolver
) -> tuple[bool, bool]:
    if not (allocation and scenario.first_station.precodes):
        return False, False
    precoding = precoding_of(scenario, beams_of(scenario, allocation), resolver)
    return precoding.by_prb if precoding else (False, False)


def _overlapping(bands: Sequence[range]) -> Array:
    starts, stops = np.reshape([(own.start, own.stop) for own in bands], (-1, 2)).T
    return np.asarray((starts[:, None] < stops) & (starts < stops[:, None]))


def bundle_prb(weights: Array, prbs: range) -> int | None:
    """How many PRBs of a band in a row share their weights [B, PRBs or 1, ...]; None if all do."""
    own = np.moveaxis(weights, 1, 0)[prbs.start : prbs.stop]
    changes = [n for n in range(1, len(own)) if np.abs(own[n] - own[n - 1]).max() > _SAME_WEIGHTS]
    return int(np.gcd.reduce([len(prbs), *changes])) if changes else None
