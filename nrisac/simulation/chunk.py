"""One chunk of trials, for sweep points that differ only in their signal levels."""

import json
from collections.abc import Sequence

from nrisac.setup.point import Setup
from nrisac.simulation import sensing_trials
from nrisac.simulation.data_trials import downlink_tallies, uplink_tally
from nrisac.simulation.signal_quality import measure_transmitter
from nrisac.simulation.station import Station
from nrisac.simulation.streams import Streams
from nrisac.simulation.tally import Tally
from nrisac.simulation.transmitter import Transmitter

# Raise this whenever the same scenario and seed would give other tallies: a change of model,
# default, stream or chunk size. Ledgers of another version stay readable but are never extended.
MODEL_VERSION = 2

_VALUES_PER_CHUNK = 2**20
_MOST_TRIALS_WITH_USERS = 64
_MOST_SENSING_TRIALS = 256
_MOST_GATE_TRIALS = 4096


def chunk_size(setup: Setup) -> int:
    """Trials in a chunk: a power of two that depends on the point alone and bounds the memory."""
    numerology, sensing, impairments = setup.numerology, setup.sensing, setup.scenario.impairments
    antennas = max((user.settings.num_rx_antennas for user in setup.users), default=1)
    values = numerology.num_symbols * numerology.fft_size * antennas
    most = _MOST_TRIALS_WITH_USERS if setup.users else _MOST_SENSING_TRIALS
    if sensing:
        values = max(
            values,
            len(sensing.dwell.cells.dopplers) * len(sensing.subcarriers),
            sensing.dwell.fine_cells.size,
        )
        fixed = all(a == b for target in sensing.targets for a, b in (target.delay, target.doppler))
        if (
            sensing_trials.needs_only_the_gate(setup)
            and fixed
            and not impairments.phase_noise_linewidth_hz
        ):
            values, most = (
                numerology.num_symbols * len(sensing.dwell.cells.delays),
                _MOST_GATE_TRIALS,
            )
    return min(most, 2 ** (max(1, _VALUES_PER_CHUNK // values).bit_length() - 1))


def sharing_key(physics: str) -> str:
    """Equal for points that can share one encoding and one propagation."""
    fields = json.loads(physics)
    sensing = fields.get("sensing", {})
    for link in (sensing, *fields.get("users", ())):
        if "snr_db" in link:
            link["snr_db"] = None
    sensing.get("detection", {}).pop("false_alarm_rate", None)
    return json.dumps(fields)


def simulate_chunk(points: Sequence[Setup], chunk: int, trials: int) -> list[Tally]:
    """A tally for each point. It is the same whichever other points come along."""
    setup = points[0]
    streams = Streams(setup.scenario.seed, chunk, trials)
    transmitter = Transmitter(setup, streams)
    parts = [
        downlink_tallies(points, index, transmitter, streams)
        for index, user in enumerate(setup.users)
        if not user.uplink
    ]
    uplink = any(user.uplink for user in setup.users)
    if sensing_trials.needs_only_the_gate(setup):
        parts.append(sensing_trials.gate_tallies(points, transmitter, streams))
    elif setup.sensing or uplink:
        parts.append(
            _station_tallies(points, transmitter, Station(setup, streams, transmitter), chunk)
        )
    common = Tally(trials)
    if setup.scenario.impairments.amplifier:
        common += measure_transmitter(setup, transmitter, trials)
    return [sum(links, common) for links in zip(*parts, strict=True)]


def _station_tallies(
    points: Sequence[Setup], transmitter: Transmitter, station: Station, chunk: int
) -> list[Tally]:
    known: dict[object, Tally] = {}
    tallies = []
    for point in points:
        # Downlink SNRs change nothing at the station.
        levels = point.scenario.sensing, tuple(user.snr for user in point.users if user.uplink)
        if levels not in known:
            known[levels] = uplink_tally(point, transmitter, station) if station.uplink else Tally()
            if point.sensing:
                known[levels] += sensing_trials.sensing_tally(
                    point, transmitter, station, chunk == 0
                )
        tallies.append(known[levels])
    return tallies
