"""One chunk of trials, top to bottom as in the block diagram: transmit, propagate, receive, score.

    bits, sensing waveform -> grid -> amplifier
        -> each user's channel -> receiver -> block errors
        -> echoes + own leak + uplink users -> converter -> uplink receivers, estimator, detector

Its points differ only in their signal levels, or in what becomes of the detections, so they share
all but the receivers.
"""

from collections.abc import Sequence
from functools import cache

from nrisac.setup.point import Setup
from nrisac.simulation.batching import chunk_size
from nrisac.simulation.beam_patterns import PATTERNS, sent_patterns
from nrisac.simulation.link.trials import Transmitters, downlink_tallies, uplink_tallies
from nrisac.simulation.network.scores import network_tally
from nrisac.simulation.network.trials import NetworkTrials
from nrisac.simulation.radar import gate_shortcut
from nrisac.simulation.radar.station import Station
from nrisac.simulation.radar.trials import RadarTrials
from nrisac.simulation.signal_quality import measure_transmitter
from nrisac.simulation.streams import Streams
from nrisac.simulation.tally import Tally
from nrisac.simulation.transmitter import Transmitter

# Raise this whenever the same scenario and seed would give other tallies: a change of model,
# default, stream or chunk size. Ledgers of another version stay readable but are never extended.
MODEL_VERSION = 7


def simulate_chunk(points: Sequence[Setup], chunk: int, trials: int) -> list[Tally]:
    """A tally for each point. It is the same whichever other points come along."""
    streams = Streams(points[0].scenario.seed, chunk, trials, full_size=chunk_size(points[0]))
    points = [point.shortened for point in points]
    setup = points[0]
    transmitters = cache(lambda harq_round: Transmitter(setup, streams.in_round(harq_round)))
    transmitter = transmitters(0)
    parts = [
        downlink_tallies(points, index, transmitters, streams)
        for index, user in enumerate(setup.users)
        if not user.uplink
    ]
    if setup.sensing and gate_shortcut.needs_only_the_gate(setup):
        parts.append(gate_shortcut.gate_tallies(points, setup.sensing, transmitter, streams))
    elif setup.sensing or setup.has_uplink:
        parts.append(_station_tallies(points, transmitters, streams))
    common = Tally(trials)
    if not (chunk or setup.has_steered_beams):
        common += Tally(arrays={PATTERNS: sent_patterns(setup, transmitter)})
    if amplifier := setup.scenario.impairments.amplifier:
        common += measure_transmitter(setup, amplifier, transmitter, trials)
    return [sum(links, common) for links in zip(*parts, strict=True)]


def _station_tallies(
    points: Sequence[Setup], transmitters: Transmitters, streams: Streams
) -> list[Tally]:
    sharing: dict[float, dict[object, list[int]]] = {}
    for index, point in enumerate(points):
        apart = point.sensing and point.sensing.depends_on_level
        levels = sharing.setdefault(point.scene_snr if apart else 0, {})
        levels.setdefault(_levels(point), []).append(index)
    tallies = [Tally()] * len(points)
    for levels in sharing.values():
        distinct = [points[alike[0]] for alike in levels.values()]
        station = Station(distinct[0], streams, transmitters(0))
        uplink = uplink_tallies(distinct, transmitters, station, streams)
        for point, alike, tally in zip(distinct, levels.values(), uplink, strict=True):
            network = None
            if point.sensing:
                radar = RadarTrials(point, point.sensing, transmitters(0), station, streams)
                tally += radar.tally()
                network = NetworkTrials(streams, transmitters(0), radar.world, radar)
            for index in alike:
                tallies[index] = tally
                if network and points[index].network_links:
                    tallies[index] += network_tally(points[index], network, streams.chunk)
    return tallies


def _levels(point: Setup) -> object:
    """What can differ at the station between the points of a chunk. Downlink SNRs cannot."""
    sensing, uplink = point.scenario.sensing, tuple(u.snr for u in point.users if u.uplink)
    return sensing and (sensing.snr_db, repr(sensing.detection)), uplink
