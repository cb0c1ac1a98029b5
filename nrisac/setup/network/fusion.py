"""Whether the stations' detections are fused, by how many votes, and what tracks them."""

import importlib.util
from typing import TYPE_CHECKING

from nrisac.errors import refuse
from nrisac.grid.multiplexing import DWELLS
from nrisac.plugins.calling import Part
from nrisac.plugins.registry import TRACKER
from nrisac.scenario.network_keys import Fusion
from nrisac.setup.network.checks import site_numbers

if TYPE_CHECKING:
    from nrisac.setup.point import Setup

_RANGES_FOR_A_POSITION = 3


def fusion_of(setup: "Setup") -> Fusion | None:
    """With its votes. None if nothing asks for it, or the stations can give no position."""
    if not (settings := setup.scenario.sensing):
        return None
    sites = len(set(site_numbers(setup.scenario.all_stations)))
    angles = any(own.sensing and own.sensing.radar.view.has_angles for own in setup.stations)
    if not (angles or sites >= _RANGES_FOR_A_POSITION):
        if settings.fusion or settings.track:
            raise refuse(
                "sensing.track" if settings.track else "sensing.fusion",
                "a position needs an angle, or ranges from three sites; add an array, or stations",
            )
        return None
    if not (setup.others or settings.fusion or settings.track):
        return None
    fusion = settings.fusion or Fusion()
    if not angles and (fusion.votes or _RANGES_FOR_A_POSITION) < _RANGES_FOR_A_POSITION:
        message = "without angles, a position needs three ranges; give 3 or more, or add arrays"
        raise refuse("sensing.fusion.votes", message)
    votes = fusion.votes or min(2 if angles else _RANGES_FOR_A_POSITION, sites)
    return fusion.model_copy(update={"votes": votes})


def tracker_of(setup: "Setup") -> Part | None:
    if not (track := setup.scenario.sensing and setup.scenario.sensing.track):
        return None
    turns, numerology = setup.allocation.multiplex.copies(DWELLS), setup.numerology
    if track.interval_s < (least_s := turns * numerology.mean_duration_s) * (1 - 1e-6):
        what = f"the dwells of {turns} stations, one after the other, take" if turns > 1 else ""
        raise refuse(
            "sensing.track.interval_s",
            f"{what or 'a dwell takes'} {least_s:.4g} s; raise it, or lower carrier.num_symbols",
        )
    if not (setup.resolver.reopening or importlib.util.find_spec("stonesoup")):
        message = 'tracks need Stone Soup; install the extra: pip install ".[tracking]"'
        raise refuse("sensing.track", message)
    return setup.resolver.part(TRACKER, track.tracker, track, "sensing.track", track.options)
