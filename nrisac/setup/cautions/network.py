"""Where several stations, their fusion or a track mean something unexpected."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS
from nrisac.grid.multiplexing import DWELLS, PRBS, SAME, SYMBOLS
from nrisac.scene.geometry import length
from nrisac.setup.network.checks import site_numbers
from nrisac.setup.network.users import cell_edge_m
from nrisac.setup.point import Setup
from nrisac.setup.radar.sensing import SensingSetup, dwell_times_s
from nrisac.waveform.ofdm import inside_cp


def network_cautions(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    if setup.others:
        yield from _multiplexing(setup, sensing)
        yield from _users(setup)
        yield from _fusion(setup, sensing)
    yield from _track(setup, sensing)


def _multiplexing(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    way, stations = setup.allocation.multiplex.way, setup.scenario.all_stations
    if way == DWELLS and sensing.settings.multiplexing != DWELLS:
        yield (
            f"the trial has no symbols for {len(stations)} stations, so they sense in dwells one "
            f"after the other, {setup.others[0].later_s * 1e3:.3g} ms apart"
        )
    farthest_m = max(
        length(np.subtract(a.position_m, b.position_m)) for a, b in combinations(stations, 2)
    )
    late = not inside_cp(
        setup.numerology, farthest_m / SPEED_OF_LIGHT_MPS * setup.numerology.sample_rate_hz
    )
    if late and (way == PRBS or (way == SYMBOLS and not sensing.settings.guard_symbols)):
        yield (
            f"stations {farthest_m:.0f} m apart reach each other after the CP, but their sensing "
            "signals are taken to stay orthogonal; multiplexing: symbols with guard_symbols: 1 "
            "makes that true"
        )
    sends_beside = way == SAME or any(not user.uplink for user in setup.users)
    if sends_beside and len(set(site_numbers(stations))) < len(stations):
        yield (
            "the sectors of a site hear each other's echoes, but no leak from panel to panel; to "
            "add one, move them apart and set sensing.station_isolation_db"
        )
    if way != SAME:
        return
    other = setup.others[0].sensing
    if (
        other
        and not sensing.signal.draw
        and np.array_equal(sensing.signal.elements, other.signal.elements)
    ):
        yield (
            "all stations send the same waveform at once, so each takes the others' echoes for "
            "targets; prs, zadoff_chu and ofdm differ from station to station"
        )
    elif (
        sensing.dwell.remove_zero_doppler
        and len(sensing.signal.elements) + bool(sensing.signal.draw) > 1
    ):
        yield (
            "the other stations' direct signals change from symbol to symbol, so zero-Doppler "
            "removal leaves them as noise; sensing.station_isolation_db weakens them"
        )


def _users(setup: Setup) -> Iterator[str]:
    if names := [user.name for user in setup.users if not user.settings.distance_m]:
        yield (
            f"{names[0]} has no distance_m, so toward the other stations it is taken to stand at "
            f"the cell's edge, {cell_edge_m(setup.scenario):.4g} m out in its own direction"
        )
    if names := [user.name for user in setup.users if user.settings.channel.model == "file"]:
        yield f"{names[0]}'s paths lead to the first station; to the others it has a line of sight"


def _fusion(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    if not setup.fusion:
        yield "ranges from fewer than three sites give no position, so nothing is fused"
        return
    views = [own.sensing.radar.view for own in setup.stations if own.sensing]
    low, high = views[0].elevation_deg
    if not any(view.measures[1] for view in views) and low < 0 < high:
        yield (
            "no station measures an elevation, so the fusion can take a target for its mirror "
            "image in the plane of the masts, and prefers the upper; narrow "
            "sensing.elevation_search_deg"
        )
    if not any(view.has_angles for view in views) and len(sensing.targets) > 1:
        yield "with ranges alone, those of different targets also meet; raise sensing.fusion.votes"
    sites = len(set(site_numbers(setup.scenario.all_stations)))
    if sites < 3 and sensing.targets and not (sites == 2 and setup.fusion.climb_mps):
        yield (
            "fewer than three sites measure only a part of the velocity vector, and the rest is "
            "taken as zero; for level flight, two suffice with sensing.fusion.climb_mps"
        )


def _track(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    track, end_s = sensing.settings.track, dwell_times_s(sensing.settings)[-1]
    for index, target in enumerate(sensing.settings.targets):
        if not (path := target.waypoints):
            continue
        if not track:
            yield f"without sensing.track, target {index} is seen only where it is at time zero"
        elif path[0].time_s > 0 or path[-1].time_s < end_s - 1e-9:
            yield (
                f"the dwells last from 0 to {end_s:g} s, so target {index} flies straight on "
                "beyond its waypoints"
            )
    if track and track.tracker == "kalman" and track.confirm_dwells > track.dwells:
        yield "no track can be confirmed; raise sensing.track.dwells, or lower confirm_dwells"
