"""The stations after the first. Each is a point of its own, which has no users."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from nrisac.errors import ScenarioError
from nrisac.grid.allocation import Allocation
from nrisac.grid.multiplexing import DWELLS
from nrisac.setup import levels
from nrisac.setup.beams import array_problems, beams_of
from nrisac.setup.network.checks import of_station
from nrisac.setup.network.users import cell_edge_m, overheard
from nrisac.setup.precoding import precodes_by_prb, precoding_of
from nrisac.setup.radar.resolving import Follower, set_up_sensing
from nrisac.setup.radar.site import site_problems

if TYPE_CHECKING:
    from nrisac.setup.point import Setup


def other_stations(first: "Setup") -> tuple["Setup", ...]:
    others = []
    for number in range(1, len(first.allocation.others) + 1):
        try:
            others.append(_station(first, number))
        except ScenarioError as error:
            problems = (of_station(each, first.scenario, number) for each in error.problems)
            raise ScenarioError(problems) from None
    return tuple(others)


def _station(first: "Setup", number: int) -> "Setup":
    """It keeps the first one's levels, so a sensing element has the same energy at all."""
    stations, numerology = list(first.scenario.all_stations), first.numerology
    scenario = first.scenario.model_copy(
        update={"stations": (stations.pop(number), *stations), "users": ()}
    )
    assert scenario.sensing and first.sensing
    if problems := [*array_problems(scenario)] or [*site_problems(scenario, scenario.sensing)]:
        raise ScenarioError(problems)
    band, resolver = first.allocation.others[number - 1], first.resolver.of_station(number)
    allocation = Allocation(band, (), (), multiplex=first.allocation.multiplex)
    own, origin = (numerology.window_starts[list(b.symbols)] for b in (band, first.sensing.band))
    later = own.mean() - origin.mean()
    if allocation.multiplex.way == DWELLS:
        later = number * numerology.num_samples
    follower = Follower(number, first.sensing, float(later / numerology.sample_rate_hz))
    by_prb = partial(precodes_by_prb, scenario, allocation, resolver)
    sensing = set_up_sensing(scenario, band, numerology, resolver, (), by_prb, follower)
    beams = beams_of(scenario, allocation, sensing.signal.port_shares, sensing.radar.view.two_way)
    energies = np.max(levels.symbol_energies(scenario, allocation), axis=1)
    sites, edge_m = (first.sensing.site, sensing.site), cell_edge_m(first.scenario)
    return replace(
        first,
        scenario=scenario,
        allocation=allocation,
        sensing=sensing,
        users=(),
        port_energies=beams.port_energies if beams else tuple(energies.tolist()),
        resolver=resolver,
        beams=beams,
        precoding=precoding_of(scenario, beams, resolver),
        later_s=follower.later_s,
        overheard=tuple(
            overheard(user, edge_m, sites, scenario, numerology, resolver) for user in first.users
        ),
    )
