"""Where the sender and the radar's receiver stand, and what cannot be there."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from nrisac.errors import Problem
from nrisac.scenario.schema import Scenario
from nrisac.scenario.sensing_keys import Detection, Sensing
from nrisac.scenario.space_keys import DirectionalRcs
from nrisac.scenario.values import ends
from nrisac.scene.panel import Panel
from nrisac.scene.site import Site
from nrisac.setup.beams import station_panel, stream_weights

_LOWEST_MAST_M = 10


def varies_with_direction(scenario: Scenario, sensing: Sensing) -> bool:
    """Whether an echo's level or its bound can depend on where its target lies."""
    patterned = any(target.rcs_model in get_args(DirectionalRcs) for target in sensing.targets)
    placed = scenario.first_station.array or sensing.bistatic or sensing.drop
    elsewhere = len(scenario.all_stations) > 1 or sensing.track
    return bool(placed or elsewhere or patterned or sensing.environment == "uma")


def has_geometry(scenario: Scenario, sensing: Sensing) -> bool:
    """Whether the scenario speaks of positions or directions. Detection is then on by default."""
    placed = any(t.position_m or t.velocity_vector_mps or t.waypoints for t in sensing.targets)
    return placed or varies_with_direction(scenario, sensing)


def site_of(scenario: Scenario, sensing: Sensing) -> Site:
    """Without a sensing band, the users' beams light the scene."""
    panel = station_panel(scenario)
    station_m = np.array(scenario.first_station.position_m)
    other = sensing.bistatic
    weights, own = stream_weights(scenario)
    return Site(
        scenario.carrier.frequency_hz,
        panel,
        station_m,
        weights[: own or None]
        if scenario.first_station.array and len(weights)
        else np.eye(1, panel.num_ports),
        Panel(other.array) if other else panel,
        np.array(other.position_m) if other else station_m,
        sensing.environment == "uma",
    )


def site_problems(scenario: Scenario, sensing: Sensing) -> Iterator[Problem]:
    site, detection = site_of(scenario, sensing), sensing.detection or Detection()
    needs_budget = {
        "sensing.drop": sensing.drop,
        "sensing.environment": site.urban,
        "sensing.detection.expected_rcs_m2": detection.expected_rcs_m2
        and has_geometry(scenario, sensing),
        "sensing.bistatic": sensing.bistatic
        and not (sensing.targets or sensing.clutter or sensing.paths_file),
    }
    for key, given in needs_budget.items():
        if given and (sensing.snr_db is not None or not scenario.link_budget):
            message = (
                "its levels follow from the distances; give a link_budget, and no sensing.snr_db"
            )
            yield Problem(key, message)
    masts = {"station": site.sender_m} | (
        {"sensing.bistatic": site.receiver_m} if sensing.bistatic else {}
    )
    for key, end_m in masts.items():
        if site.urban and end_m[2] < _LOWEST_MAST_M:
            message = f"uma needs a mast of {_LOWEST_MAST_M} m or more; give one such as [0, 0, 25]"
            yield Problem(f"{key}.position_m", message)
    if not (other := sensing.bistatic):
        return
    spacing_hz = scenario.carrier.subcarrier_spacing_hz
    if site.baseline_m < 1:
        yield Problem("sensing.bistatic.position_m", "it lies within 1 m of the station; move it")
    if max(map(abs, ends(other.cfo_hz))) > spacing_hz / 2:
        yield Problem(
            "sensing.bistatic.cfo_hz", f"give at most half a spacing, {spacing_hz / 2:g} Hz"
        )
    if max(map(abs, ends(other.timing_offset_s))) * spacing_hz > 0.2:
        message = f"give at most a fifth of a symbol, {0.2 / spacing_hz:.3g} s"
        yield Problem("sensing.bistatic.timing_offset_s", message)
    if scenario.impairments.isolation_db is not None:
        message = (
            "a receiver at another site hears no leak from the sender, only its direct path; "
            "remove it, and set sensing.bistatic.direct_path_loss_db"
        )
        yield Problem("impairments.isolation_db", message)
