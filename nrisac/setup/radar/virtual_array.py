"""When the radar must model each sending port, because no one waveform goes in all directions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nrisac.errors import refuse
from nrisac.plugins.calling import Part
from nrisac.scenario.sensing_keys import Sensing
from nrisac.scene.site import Site
from nrisac.scene.view import View
from nrisac.setup.radar.radar import Radar
from nrisac.setup.resolver import Resolver
from nrisac.waveform.signal import SensingBand, Signal, signal_of

# The two-way main lobe is narrower than the receiving panel's by the root of two.
_BEAMS_PER_CELL = 3


def sent_signal(waveform: Part, band: SensingBand, resolver: Resolver) -> Signal:
    """The stand-in for a finished run's waveform differs from port to port if that did."""
    signal = signal_of(waveform, band)
    if resolver.optional_fact("waveform by port", signal.by_port is not None) and waveform.absent:
        shape = band.num_ports, band.num_symbols, band.num_subcarriers
        return replace(signal, by_port=np.full(shape, band.num_ports**-0.5))
    return signal


def needs_virtual_array(
    settings: Sensing, site: Site, signal: Signal, by_prb: Callable[[], tuple[bool, bool]]
) -> bool:
    """Refuses the receivers that cannot form one."""
    cause = "a waveform that differs from port to port"
    if signal.by_port is None:
        users, sensing = by_prb()
        if site.sender.num_ports == 1 or not (sensing or (users and settings.own_data != "ignore")):
            return False
        cause = "a precoder that changes from PRB to PRB"
    elif settings.beam.directions:
        raise refuse("sensing.beam", f"{cause} has its own pattern, and takes no beam; remove it")
    lead = f"under {cause}, an echo's shape depends on the direction in which it left"
    for key, given, rest in (
        ("bistatic", settings.bistatic, "which a receiver elsewhere does not measure; remove it"),
        ("receiver", settings.receiver == "classic", "so nothing can be divided out; give matched"),
        (
            "clutter_map",
            settings.clutter_map == "learned",
            "which the one port that learns does not measure; give surveyed",
        ),
    ):
        if given:
            raise refuse(f"sensing.{key}", f"{lead}, {rest}")
    return True


def two_way(view: View) -> View:
    return replace(view, beams_per_cell=_BEAMS_PER_CELL, two_way=True)


def by_polarisation(radar: Radar, joint: Radar) -> tuple[Radar, Radar]:
    """With a look for each polarisation that sends, as a target scatters each in its own way."""
    radars = {
        own: replace(own, looks=own.looks * own.site.sender.polarisations) for own in (radar, joint)
    }
    return radars[radar], radars[joint]
