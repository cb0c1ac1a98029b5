"""Names what is wrong with a recording and cannot be corrected."""

import numpy as np

from nrisac.arrays import from_db, to_db
from nrisac.exchange.recordings.locking import Lock
from nrisac.exchange.recordings.processed import Processed

# Of the samples, the share at the highest value that shows a converter to be saturated.
_CLIPPED_SHARE, _FEWEST_CLIPPED, _SAMPLES_CHECKED = 1e-3, 8, 2**14
# The ripple of an analogue filter causes static echoes about this far below the direct path.
_RIPPLE_DB = 30
# From here on, removing phase noise takes a noticeable share of the noise and of echoes with it.
_PHASE_NOISE_DB = 3
_NEAR_CELLS, _MOST_LISTED = 0.5, 3


def clipped_share(lock: Lock, start: float) -> float:
    """Of the I and Q values from this sample on, in the channel that has the most."""
    recording = lock.demodulator.recording
    channels = lock.ports + ([] if lock.reference is None else [lock.reference])
    count = min(_SAMPLES_CHECKED, recording.num_samples - round(start))
    samples = recording.read(round(start), count, channels)
    values = np.hstack([samples.real, samples.imag])
    highest, lowest = values.max(axis=1, keepdims=True), values.min(axis=1, keepdims=True)
    extreme = np.count_nonzero(((values == highest) | (values == lowest)) & (values != 0), axis=1)
    return float(extreme.max() / values.shape[1]) if extreme.max() >= _FEWEST_CLIPPED else 0.0


def of_the_radios(clipped: float, phase_noise: float) -> list[str]:
    """`phase_noise` is what the direct path's has put on an element, over the noise."""
    lines = []
    if clipped > _CLIPPED_SHARE:
        lines.append(
            f"up to {clipped:.1%} of the samples are clipped, which can cause false detections; "
            "record with less gain"
        )
    if phase_noise > from_db(_PHASE_NOISE_DB):
        lines.append(
            f"the direct path's rapid phase noise is {to_db(phase_noise):.0f} dB over the "
            "noise. Most of it is removed, but the errors grow, SNRs read up to 3 dB high, and "
            "false alarms can top their rate; weaken the direct path, or share one oscillator"
        )
    return lines


def of_the_ports(lock: Lock, calibrated: bool) -> list[str]:
    if calibrated or not lock.radar.view.has_angles:
        return []
    return ["the angles hold only if all ports have one gain and phase; if not, give a calibration"]


def of_the_result(found: Processed, lock: Lock, slips: list[float], period: int) -> list[str]:
    lines, clocks = [], found.synchronisation
    if slips:
        where = ", ".join(f"{each:.0f}" for each in slips[:_MOST_LISTED])
        lines.append(
            f"the direct path was lost and found again {len(slips)} time(s), first after sample "
            f"{where}: samples were dropped, so later times may be early. If the sender leaves "
            "gaps between dwells, give the period"
        )
    if found.skipped_dwells:
        lines.append(
            f"{found.skipped_dwells} dwell(s) were left out, as samples were missing in them or "
            "their direct path was not steady"
        )
    if clocks is None:
        return lines
    if found.unused_samples > 2 * period * lock.demodulator.step:
        lines.append(f"the last {found.unused_samples} samples have no steady direct path")
    radar, table = lock.radar, found.detections.merge(clocks, on="dwell")
    at_rest = table.velocity_mps.abs() < _NEAR_CELLS * radar.dwell.doppler_cell * radar.units.mps
    if faint := int((at_rest & (table.snr_db < table.direct_snr_db - _RIPPLE_DB)).sum()):
        lines.append(
            f"{faint} detection(s) at rest lie over {_RIPPLE_DB} dB below the direct path, as the "
            "echoes of cables and analogue filters do; sensing.remove_zero_doppler removes them"
        )
    near = table.range_m.abs() < _NEAR_CELLS * radar.units.metres
    if beside := int((near & ~at_rest & (table.phase_drift_deg > 0)).sum()):
        lines.append(
            f"{beside} detection(s) share the direct path's range cell while its phase drifts; "
            "they may be that drift, and the sign of their velocity is not certain"
        )
    return lines
