"""How trials are cut into chunks, and which sweep points can share one."""

import json

from nrisac.grid.multiplexing import PRBS, SAME
from nrisac.setup.point import Setup
from nrisac.simulation.radar.gate_shortcut import needs_only_the_gate

_VALUES_PER_CHUNK = 2**20
_MOST_TRIALS_WITH_USERS = 64
_MOST_SENSING_TRIALS = 256
_MOST_GATE_TRIALS = 4096
_MOST_DROPS = 32
_MOST_FLIGHTS = 8


def chunk_size(setup: Setup) -> int:
    """Trials in a chunk: a power of two that depends on the point alone and bounds the memory."""
    sensing = setup.sensing
    if sensing and needs_only_the_gate(setup) and not setup.echoes_have_phase_noise:
        reflectors = sensing.targets + sensing.clutter
        if all(a == b for each in reflectors for a, b in (each.delay, each.doppler)):
            values = setup.numerology.num_symbols * len(sensing.dwell.cells.delays)
            return _fitting(values, _MOST_GATE_TRIALS)
    return sampled_chunk_size(setup)


def sampled_chunk_size(setup: Setup) -> int:
    """`chunk_size` for trials that go through every sample."""
    size = min(map(_size_at, setup.stations))
    # A track's dwells are simulated one after the other, so this only keeps a chunk short.
    return min(size, _MOST_FLIGHTS) if setup.tracker else size


def _size_at(setup: Setup) -> int:
    numerology, sensing = setup.shortened.numerology, setup.sensing
    antennas = max((user.settings.num_rx_antennas for user in setup.users), default=1)
    values = numerology.num_symbols * numerology.fft_size * antennas
    if beams := setup.beams:
        values *= max(len(beams.weights), len(beams.radiating))
    if setup.receiving_panel and (setup.has_uplink or setup.scenario.impairments.receiver_distorts):
        values = max(
            values, numerology.num_symbols * numerology.fft_size * setup.receiving_panel.num_ports
        )
    most = _MOST_TRIALS_WITH_USERS if setup.users else _MOST_SENSING_TRIALS
    if sensing:
        # A capture simulates a chunk's idle symbols too.
        values = max(values, setup.numerology.num_symbols * numerology.fft_size // 16)
        radar, dwell = sensing.joint_radar, sensing.joint_radar.dwell
        values = max(
            values,
            len(dwell.cells.dopplers) * dwell.num_subcarriers,
            dwell.fine_cells.size,
            len(radar.clutter_map) * len(dwell.times) * dwell.num_subcarriers // 2,
            ((3 + radar.view.measures.sum()) * len(sensing.targets)) ** 2,
            2 * detection.max_detections**2 if (detection := sensing.settings.detection) else 0,
        )
        if radar.ports > 1:
            points = sum(
                look.cfar.raster.size if look.cfar else look.dwell.fine_cells.size
                for look in radar.looks
            )
            values = max(
                values,
                radar.ports * len(radar.band.symbols) * dwell.num_subcarriers,
                len(radar.view.sines) * points // 8,
            )
        if sensing.site.urban or sensing.settings.drop:
            # Their trials are drawn one by one, so this only keeps a chunk short.
            most = min(most, _MOST_DROPS)
    return _fitting(int(values), most)


def _fitting(values_per_trial: int, most: int) -> int:
    return min(most, 2 ** (max(1, _VALUES_PER_CHUNK // values_per_trial).bit_length() - 1))


def sharing_key(physics: str) -> str:
    """Equal for points that can share one encoding and one propagation."""
    fields = json.loads(physics)
    sensing = fields.get("sensing", {})
    # A precoder is told the users' SNRs.
    stations = fields.get("stations") or fields.get("station", {})
    precodes = "precoder" in (stations if isinstance(stations, dict) else stations[0])
    for link in (sensing, *(() if precodes else fields.get("users", ()))):
        if "snr_db" in link:
            link["snr_db"] = None
    sensing.get("detection", {}).pop("false_alarm_rate", None)
    sensing.pop("fusion", None)
    if "track" in sensing:
        sensing["track"] = [sensing["track"].get(name) for name in ("dwells", "interval_s")]
    # Without users, a station on orthogonal symbols is the same however many others there are.
    apart = "users" not in fields and sensing.get("multiplexing") not in (PRBS, SAME)
    if apart and isinstance(stations, dict) and "array" in stations:
        stations.pop("count", None)
    return json.dumps(fields)
