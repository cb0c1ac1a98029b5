"""Decides which path of a recording is the direct one, and where its first whole dwell lies."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nrisac.arrays import TINY, Array, energy_per_trial, from_db, squared, to_db
from nrisac.exchange.recordings.acquisition import Search
from nrisac.exchange.recordings.demodulation import Clock
from nrisac.exchange.recordings.distortions import settled
from nrisac.exchange.recordings.locking import STATIC_CELLS, Lock, Locked
from nrisac.sensing.model.echo_model import EchoModel

# Shares of the CP by which the windows may start early, after one sample; and the share of noise
# that a later start may cost.
_ADVANCES, _AS_QUIET = (0.25, 0.5), 1.03
# A mover this near in power to the strongest path could as well be the direct one.
_RIVAL_DB = -6
# A weaker or nearer path that seems to arrive early may be a filter's ringing.
_EARLY_DB, _EARLY_CELLS = -30, 1.5
_MOST_TRIES, _WIDE_TOLERANCE = 64, 1e-4


@dataclass(frozen=True)
class First:
    """`lock` suits the recording, and `locked` is its first dwell.

    The strongest path arrives `behind` samples after the direct one.
    """

    lock: Lock
    locked: Locked
    behind: float = 0.0


def relocked(lock: Lock, clock: Clock, narrow: EchoModel | None = None) -> Locked:
    """Locks twice, so that the samples are taken on a clock that is already exact."""
    locked = lock(clock, narrow)
    return lock(lock.clock_of(locked.estimates)) if locked.snr[0] > 0 else locked


def from_the_direct_path(lock: Lock, search: Search, period: float, warnings: list[str]) -> First:
    """The strongest path is taken for the direct one. `period` is in the recording's samples."""
    recording, count = lock.demodulator.recording, math.ceil(2 * period)
    clock = search.carrier(0, min(count, recording.num_samples))
    clock = clock or search.carrier(max(search.loudest_block(count) - count // 2, 0), count)
    if clock is None:
        raise recording.fault(
            "no direct path was found: no copy of the sensing waveform stands out within "
            f"{1e6 * lock.tolerance:g} ppm of the carrier. Check that the scenario is the one that "
            "was sent, the sample rate, the centre frequency, and that I and Q are not swapped. If "
            "there is no direct path, give the first sample as the start"
        )
    for rough, _ in zip(search.starts(0, clock, lock.tolerance), range(_MOST_TRIES), strict=False):
        locked = relocked(lock, rough)
        if locked.steady[0]:
            lock = _with_early_paths(lock, locked, warnings)
            if lock.early:
                _require_the_carrier(search, rough)
            return _tuned(lock, locked)
    raise recording.fault(
        "no direct path was found that is steady for a whole dwell: the recording is truncated or "
        "too short, samples are missing in every dwell, or the sample rate is not the stated one"
        + ("" if lock.tolerance else ", or the carrier is off, which an offset of 0 ppm rules out")
        + ". If there is no direct path, give the first sample as the start"
    )


def _require_the_carrier(search: Search, clock: Clock) -> None:
    """A chirp that is some subcarriers off looks like two paths, one of them early."""
    if search.tolerance >= _WIDE_TOLERANCE:
        return
    reach = round(search.symbol_length)
    wide = replace(search, tolerance=_WIDE_TOLERANCE)
    best = wide.carrier(round(clock.starts[0]) - reach, 2 * reach)
    if best and abs(best.frequencies - clock.frequencies)[0] * search.symbol_length > 0.5:
        raise search.demodulator.recording.fault(
            f"the carrier lies more than the {1e6 * search.tolerance:g} ppm off that were "
            "searched; allow a larger offset, or check the centre frequency"
        )


def from_a_start(lock: Lock, search: Search, start: float, warnings: list[str]) -> First | None:
    """None if no path arrives at the `start`, so that the clocks cannot be checked."""
    own, dwell = lock.demodulator, lock.radar.dwell
    cell = own.step * dwell.samples_per_cell
    strongest = search.carrier(math.floor(start - cell), math.ceil((dwell.max_delay + 2) * cell))
    note = (
        f"no steady path arrives at sample {start:g}, so the clocks were not checked: a carrier "
        "offset would add to every velocity, and lost samples to every range"
    )
    if strongest is None:
        warnings.append(note)
        return None
    behind = float(strongest.starts[0]) - start
    gate = lock.listening(min_delay=-0.25, max_delay=0.25, migration=0)
    if abs(behind) < 0.75 * cell:
        if (locked := relocked(lock, strongest)).steady[0]:
            return _tuned(lock, locked)
    else:
        weak, clock = replace(lock, strongest=False), replace(strongest, starts=np.array([start]))
        locked = relocked(weak, clock, gate)
        if (
            locked.steady[0]
            and abs(lock.clock_of(locked.estimates).starts[0] - start) < 0.75 * cell
        ):
            warnings.append(
                "the direct path is weaker than an echo, so its noise adds to the errors; with one "
                "clock, rule out any offset by giving 0 ppm"
            )
            return replace(_tuned(weak, locked), behind=behind)
    doppler = _offset(lock, float(strongest.frequencies[0]))
    moving = f"the strongest path is {doppler * own.numerology.spacing_hz:+.0f} Hz off the carrier"
    if abs(doppler) > dwell.max_doppler + dwell.doppler_cell:
        raise own.recording.fault(
            f"{moving}, which is a frequency offset and no target, but no steady path arrives at "
            f"sample {start:g} to measure it on; leave the start out"
        )
    if abs(doppler) > STATIC_CELLS * dwell.doppler_cell:
        note += f". And {moving}; if it is static, leave the start out"
    warnings.append(note)
    return None


def _offset(lock: Lock, frequency: float) -> float:
    """In spacings, from cycles a sample."""
    own = lock.demodulator
    return (frequency - own.tuning) * own.recording.rate_hz / own.numerology.spacing_hz


def _tuned(lock: Lock, locked: Locked) -> First:
    """With the latest windows, and the simplest model of the gain, that will do."""
    prefix = lock.radar.numerology.shortest_cp
    first = _quietest([replace(lock, filtered=each) for each in (False, True)], lock, locked)
    lock, locked = first.lock, first.locked
    advances = sorted({min(1, prefix / 2), *(share * prefix for share in _ADVANCES)})
    locks = [replace(lock, demodulator=replace(lock.demodulator, advance=own)) for own in advances]
    return _quietest(locks, lock, locked)


def _quietest(locks: list[Lock], lock: Lock, locked: Locked) -> First:
    """The first of the `locks` that leaves hardly more noise than any."""
    clock = lock.clock_of(locked.estimates)
    tried = [(own, found) for own in locks if (found := own(clock)).steady[0]] or [(lock, locked)]
    least = min(found.noise[0] for _, found in tried)
    return First(*next(pair for pair in tried if pair[1].noise[0] <= _AS_QUIET * least))


def _band(lock: Lock, locked: Locked) -> Array:
    """[1, 3, L, M] of the strongest port. Its filter is left in, as that can hide an early path."""
    parts = lock.corrected(locked, locked.estimates, np.zeros(lock.sent.shape[1]))[0]
    return np.asarray(parts[None, squared(parts[:, 0]).sum(axis=(1, 2)).argmax()])


def _with_early_paths(lock: Lock, locked: Locked, warnings: list[str]) -> Lock:
    """Refuses a strongest path that looks like a target's. A reference channel has no target."""
    if lock.reference is not None:
        return lock
    dwell, recording = lock.radar.dwell, lock.demodulator.recording
    room = (lock.radar.ambiguity.delay_limit - dwell.max_delay) / 2
    wide = lock.listening(min_delay=-max(min(dwell.max_delay, room), 0.5))
    fits = settled(_band(lock, locked), lock.radar.subcarriers, wide)
    if not fits.count[0]:
        return lock
    (delays, dopplers), powers = fits.places[0, :, :2].T, fits.power[0]
    # A filter can split the direct path among several echoes.
    cell, explained = dwell.doppler_cell, energy_per_trial(fits.data)[0] - fits.cost[0]
    others = powers[np.hypot(delays, dopplers / cell) > 0.5].sum()
    shares = powers / max(explained - others, TINY) + TINY
    offset = _offset(lock, float(locked.estimates[0, 1]))
    # A filter rings as much after a path as before it.
    mirrored = (np.abs(delays[:, None] + delays) < 0.5) & (
        np.abs(to_db(shares[:, None] / shares)) < 3
    )
    early = (delays < -_EARLY_CELLS) & (shares > from_db(_EARLY_DB)) & ~mirrored.any(axis=1)
    rivals = (np.abs(dopplers) > cell / 2) & (np.abs(delays) > 0.5) & (shares > from_db(_RIVAL_DB))
    rivals |= early & (np.abs(dopplers + offset) < 2 * STATIC_CELLS * cell)
    start = float(lock.clock_of(locked.estimates).starts[0])
    if STATIC_CELLS * cell < abs(offset) <= dwell.max_doppler + cell and rivals.any():
        numerology = lock.radar.numerology
        raise recording.fault(
            f"no direct path was found for sure. The strongest path, at sample {start:.2f}, has a "
            f"frequency offset of {offset * numerology.spacing_hz:+.0f} Hz, but beside the others "
            f"it may be a target at {offset * numerology.mps_per_doppler:+.3g} m/s. Give that "
            "sample as the start if it is the direct path, and otherwise the true start"
        )
    if not (early & (np.abs(dopplers) < cell / 2)).any():
        return lock
    lead = -float(delays[early & (np.abs(dopplers) < cell / 2)].min())
    earliest = start - lead * dwell.samples_per_cell * lock.demodulator.step
    warnings.append(
        f"a weaker static path arrives {lead * lock.radar.units.metres:.3g} m before the "
        f"strongest, from which ranges count; if it is the direct one, give {earliest:.2f} as "
        "the start"
    )
    return replace(lock, early=lead)
