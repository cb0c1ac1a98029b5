"""The links between the users and a station that does not serve them."""

from dataclasses import dataclass, replace

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array
from nrisac.grid.numerology import Numerology
from nrisac.scenario.schema import Scenario
from nrisac.scenario.user_keys import Channel, User
from nrisac.scene.geometry import angles_deg, length, unit, wrapped_deg
from nrisac.scene.panel import Panel
from nrisac.scene.site import Site
from nrisac.setup.beams import NULL_GAIN, user_beam, user_panel
from nrisac.setup.link.users import UserSetup, channel_of
from nrisac.setup.resolver import Resolver

_NEAREST_M = 1.0


@dataclass(frozen=True)
class Overheard:
    """A `user` as the station would serve it, and that link's mean `gain` over the user's own."""

    user: UserSetup
    gain: float


def cell_edge_m(scenario: Scenario) -> float:
    """Half the way to the nearest other site, where a user without a distance is taken to be."""
    masts_m = np.array([each.position_m for each in scenario.all_stations])
    distances_m = length(masts_m - masts_m[0])
    return float(min(distances_m[distances_m >= _NEAREST_M], default=2 * _NEAREST_M) / 2)


def _end(site: Site, user: UserSetup) -> tuple[Panel, Array]:
    return (site.receiver, site.receiver_m) if user.uplink else (site.sender, site.sender_m)


def overheard(
    user: UserSetup,
    edge_m: float,
    sites: tuple[Site, Site],
    scenario: Scenario,
    numerology: Numerology,
    resolver: Resolver,
) -> Overheard:
    """From the serving one of the `sites` to the other, whose `scenario` this is.

    The link has the user's channel model, drawn anew, and its path-loss exponent. A file's paths
    belong to the serving station, so a line of sight stands for them.
    """
    (serving, serving_m), (panel, mast_m) = (_end(site, user) for site in sites)
    settings, own_m = user.settings, user.settings.distance_m or edge_m
    offset_m = serving_m + own_m * serving.toward(settings.azimuth_deg, settings.elevation_deg)
    offset_m = offset_m - mast_m
    other_m = max(float(length(offset_m)), _NEAREST_M)
    if length(offset_m) and panel.gain(unit(offset_m)) < NULL_GAIN:
        return Overheard(user, 0.0)
    azimuth_deg, elevation_deg = angles_deg(offset_m)
    changes = {
        "azimuth_deg": float(wrapped_deg(azimuth_deg - panel.settings.bearing_deg)),
        "elevation_deg": float(elevation_deg),
        "timing_offset_s": settings.timing_offset_s + (other_m - own_m) / SPEED_OF_LIGHT_MPS,
        "channel": Channel() if settings.channel.model == "file" else settings.channel,
        # Sensing has one layer, and what a radar hears of an uplink passes through no beam.
        "num_rx_antennas" if user.uplink else "num_layers": 1,
    }
    if user.uplink and user_panel(scenario, settings):
        changes["num_rx_antennas"] = panel.polarisations
    seen: User = settings.model_copy(update=changes)
    key = f"users.{user.stream.removeprefix('user')}"
    own_panel = user_panel(scenario, seen)
    channel, link = channel_of(
        seen, f"{key}.channel", numerology, resolver, scenario.decoder, own_panel
    )
    beam = user_beam(scenario, seen, channel, key, resolver)
    gain = (own_m / other_m) ** settings.path_loss_exponent
    gain *= (beam.gain if beam else 1) / (user.beam.gain if user.beam else 1)
    return Overheard(replace(user, settings=seen, channel=channel, link=link, beam=beam), gain)
