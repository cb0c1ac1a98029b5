"""What several stations, their fusion and a track cannot be."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from nrisac.errors import Problem
from nrisac.grid.multiplexing import SAME
from nrisac.scenario.network_keys import Hexagons
from nrisac.scenario.schema import Scenario
from nrisac.scenario.space_keys import Station
from nrisac.scene.geometry import length, wrapped_deg

_SAME_PLACE_M, _LEAST_SECTOR_DEG = 1.0, 45.0


def site_numbers(stations: Sequence[Station]) -> list[int]:
    """For each station, the first that stands at its place."""
    masts_m = np.array([each.position_m for each in stations])
    return list((length(masts_m[:, None] - masts_m) < _SAME_PLACE_M).argmax(axis=1).tolist())


def of_station(problem: Problem, scenario: Scenario, number: int) -> Problem:
    """Under the key that the scenario has for that station."""
    head, dot, rest = problem.key.partition(".")
    if scenario.stations and head == "station":
        head = "stations" if isinstance(scenario.stations, Hexagons) else f"stations.{number}"
    elif number:
        problem = replace(problem, message=f"at station {number}, {problem.message}")
    return replace(problem, key=head + dot + rest)


def network_problems(scenario: Scenario) -> Iterator[Problem]:
    stations, sensing = scenario.all_stations, scenario.sensing
    if scenario.stations and scenario.station != Station():
        message = "it describes every station, the first too; move the keys of station into it"
        yield Problem("stations", message)
    sites = site_numbers(stations)
    for one, other in combinations(range(len(stations)), 2):
        if sites[one] == sites[other] and not _are_sectors(stations[one], stations[other]):
            yield Problem(
                f"stations.{other}.position_m",
                f"it stands where station {one} does, and so sees the same; move it, or for the "
                f'sectors of a site give both element: "38.901" and bearings {_LEAST_SECTOR_DEG:g} '
                "degrees or more apart",
            )
            return
    votes, count = sensing and sensing.fusion and sensing.fusion.votes, len(set(sites))
    if votes and votes > count:
        voters = "stations" if count == len(stations) else "sites, as a site's sectors share a vote"
        message = f"{votes} votes need as many {voters}; lower it to {count}, or add stations"
        yield Problem("sensing.fusion.votes", message)
    if len(stations) == 1:
        return
    if not sensing:
        yield Problem("stations", "all but the first only sense; add sensing, or keep one station")
        return
    if not sensing.num_prb:
        message = "only the first station has data to sense with; give the stations a sensing band"
        yield Problem("sensing.num_prb", message)
    if sensing.paths_file:
        message = "a file has the paths of one station; give targets and clutter, or one station"
        yield Problem("sensing.paths_file", message)
    if sensing.bistatic and sensing.multiplexing == SAME:
        message = "the second receiver synchronises on one direct path at a time; give orthogonal"
        yield Problem("sensing.multiplexing", message)
    has_level = scenario.link_budget or sensing.targets or sensing.clutter
    if not has_level and (scenario.users or sensing.multiplexing == SAME):
        yield Problem("stations", "how loud they are to each other is unknown; add a link_budget")


def _are_sectors(one: Station, other: Station) -> bool:
    if not (one.array and other.array and one.array.element == other.array.element == "38.901"):
        return False
    return bool(
        abs(wrapped_deg(one.array.bearing_deg - other.array.bearing_deg)) >= _LEAST_SECTOR_DEG
    )
