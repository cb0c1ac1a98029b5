"""How trials are cut into chunks, and which sweep points can share one."""

import json

from nrisac.setup.point import Setup
from nrisac.simulation.gate_shortcut import needs_only_the_gate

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
        fixed = all(
            a == b
            for target in sensing.targets + sensing.clutter
            for a, b in (target.delay, target.doppler)
        )
        if needs_only_the_gate(setup) and fixed and not impairments.phase_noise_linewidth_hz:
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
