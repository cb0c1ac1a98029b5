"""Sharing in space: the downlink users and the sensing band all take the whole carrier."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from nrisac.comms.sequences import DmrsPort
from nrisac.errors import Problem
from nrisac.grid.allocation import Allocation
from nrisac.grid.multiplexing import Multiplex
from nrisac.grid.scheduler import Request, schedule
from nrisac.scenario.schema import Scenario

# Type 1 DMRS on single symbols has two combs, with two cover codes on each.
_DMRS_PORTS = 4


def is_spatial(scenario: Scenario) -> bool:
    return scenario.scheduler.policy == "spatial"


def spatial_problems(scenario: Scenario) -> Iterator[Problem]:
    if not is_spatial(scenario):
        return
    if not scenario.first_station.array:
        message = "one antenna cannot part signals in space; add a station.array"
        yield Problem("scheduler.policy", message)
    downlink = {i: user for i, user in enumerate(scenario.users) if user.direction == "downlink"}
    if (layers := sum(user.num_layers for user in downlink.values())) > _DMRS_PORTS:
        message = f"DMRS has {_DMRS_PORTS} orthogonal ports for {layers} layers; serve fewer"
        yield Problem("scheduler.policy", message)
    for index, user in downlink.items():
        if user.num_dmrs_symbols != next(iter(downlink.values())).num_dmrs_symbols:
            message = "pilots are orthogonal only on the same symbols; give all the same number"
            yield Problem(f"users.{index}.num_dmrs_symbols", message)
    if (downlink or scenario.sensing) and not scenario.carrier.tdd:
        for index, user in enumerate(scenario.users):
            if index not in downlink and user.start_prb is None and not user.slots:
                message = "the station sends on all PRBs; add carrier.tdd, or pin the uplink"
                yield Problem(f"users.{index}.direction", message)


def overlaid(scenario: Scenario, requests: Sequence[Request], multiplex: Multiplex) -> Allocation:
    width, sensing = scenario.carrier.num_prb, scenario.sensing
    if sensing and sensing.num_prb:
        sensing = sensing.model_copy(update={"num_prb": width, "start_prb": 0, "guard_prb": 0})
    return schedule(
        scenario.carrier.model_copy(update={"allow_overlap": True}),
        sensing,
        [own if own.uplink else replace(own, width=width, start=0) for own in requests],
        multiplex,
    )


def overruled_keys(scenario: Scenario) -> list[str]:
    """The widths that are given, and are not the carrier's."""
    sections = {"sensing": scenario.sensing} | {
        f"users.{index}": user
        for index, user in enumerate(scenario.users)
        if user.direction == "downlink"
    }
    return [
        f"{key}.num_prb"
        for key, own in sections.items()
        if is_spatial(scenario) and own and own.num_prb not in (None, 0, scenario.carrier.num_prb)
    ]


def dmrs_ports(scenario: Scenario) -> list[DmrsPort]:
    """Of every user. One with two layers has a comb to itself."""
    users = scenario.users
    ports = [DmrsPort(comb_ports=user.num_layers) for user in users]
    sharing = [index for index, user in enumerate(users) if user.direction == "downlink"]
    if is_spatial(scenario) and len(sharing) > 1:
        first, total = 0, sum(users[index].num_layers for index in sharing)
        for index in sorted(sharing, key=lambda index: -users[index].num_layers):
            ports[index] = DmrsPort(first, min(total - first // 2 * 2, 2), True, total > 2)
            first += users[index].num_layers
    return ports
