"""Follows the direct path from dwell to dwell, and finds it again where samples were lost."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from nrisac.arrays import TINY, Array
from nrisac.exchange.recordings.acquisition import Search
from nrisac.exchange.recordings.demodulation import Clock
from nrisac.exchange.recordings.first_dwell import First, relocked
from nrisac.exchange.recordings.locking import Lock, Locked
from nrisac.exchange.recordings.slips import DEVIATIONS

# The clock is taken as steady over so many dwells.
_MEMORY = 32
# In cells: how far off a dwell may be expected, and how far one may arrive without having slipped.
_MOST_DOUBT_CELLS, _SLIP_CELLS = 0.3, 0.1
_SLIP_SAMPLES = 0.3
# So many cosines hold what a smooth drift does within a symbol.
_SMOOTH_ORDERS = 4


@dataclass(frozen=True)
class InStep:
    """B dwells on the sender's clock.

    numbers: [B]. parts: [B, ports, 3, L, M], the band with its spurs.
    starts, frequencies, steps: [B], as in `Clock`.
    direct_snr: [B]. phase_rms: [B] of the phase drift that was removed, and `phase_noise` [B] the
    variance of its rapid part.
    """

    numbers: Array
    parts: Array
    starts: Array
    frequencies: Array
    steps: Array
    direct_snr: Array
    phase_rms: Array
    phase_noise: Array


class _Run:
    """The latest dwells since the last slip, which lie `period` of the sender's samples apart."""

    def __init__(self, period: int, cell: float) -> None:
        self._period, self._cell = period, cell
        self.dwells: deque[tuple[int, Array, Array]] = deque(maxlen=_MEMORY)

    def expected(self, numbers: Array) -> tuple[Array, Array]:
        """`Locked.estimates` of these dwells, and the deviations of their arrivals in samples."""
        (first, old, old_variances), (last, new, variances) = self.dwells[0], self.dwells[-1]
        span, step, variance = (last - first) * self._period, new[2], variances[2]
        if span and (between := (old_variances[0] + variances[0]) / span**2) < variance:
            step, variance = (new[0] - old[0]) / span, between
        ahead = (numbers - last) * self._period
        estimates = np.column_stack(np.broadcast_arrays(new[0] + step * ahead, new[1], step))
        return estimates, np.sqrt(2 * variances[0] + variance * ahead**2)

    def foreseeable(self, most: int) -> Array:
        """The numbers of the next dwells that can be locked on together."""
        numbers = self.dwells[-1][0] + 1 + np.arange(min(most, 2 * len(self.dwells)))
        near = DEVIATIONS * self.expected(numbers)[1] < _MOST_DOUBT_CELLS * self._cell
        return numbers[: max(int(near.sum()), 1)]

    def add(self, number: int, locked: Locked, index: int) -> bool:
        """False if the dwell has slipped."""
        estimates, variances = locked.estimates[index], locked.variances[index]
        if self.dwells:
            expected, deviations = self.expected(np.array([number]))
            deviation = np.sqrt(deviations[0] ** 2 + variances[0])
            slack = min(_SLIP_CELLS * self._cell, _SLIP_SAMPLES) + DEVIATIONS * deviation
            if abs(estimates[0] - expected[0, 0]) > slack:
                return False
        self.dwells.append((number, estimates, variances))
        return True


def followed(
    first: First, search: Search, period: int, most: int, slips: list[float]
) -> Iterator[InStep]:
    """Up to about `most` dwells at a time. `slips` gets the sample after which each slip came."""
    lock, own = first.lock, first.lock.demodulator
    cell, length = own.step * lock.radar.samples_per_cell, own.numerology.num_samples
    run, waiting = _Run(period, cell), [(np.zeros(1, int), first.locked)]
    run.add(0, first.locked, 0)
    while True:
        numbers = run.foreseeable(most)
        clock = lock.clock_of(run.expected(numbers)[0])
        inside = clock.starts + clock.step * length < own.recording.num_samples + 1
        kept = 0
        if inside.any():
            locked = lock(clock[: int(inside.sum())])
            while kept < inside.sum() and locked.steady[kept]:
                if not run.add(int(numbers[kept]), locked, kept):
                    break
                kept += 1
            waiting += [(numbers[:kept], locked[:kept])] if kept else []
        if sum(len(numbers) for numbers, _ in waiting) >= most:
            yield _in_step(lock, waiting, period)
            waiting = []
        if kept == len(numbers):
            continue
        last = run.dwells[-1][0]
        before = lock.clock_of(run.expected(np.array([last]))[0])
        end = float(before.starts[0]) + before.step * length
        if (again := _found_again(first, search, before, end)) is None:
            break
        apart = (again.estimates[0, 0] - run.dwells[-1][1][0]) / (before.step * period)
        number = last + max(round(apart), 1)
        if not run.add(number, again, 0):
            slips.append(end)
            if waiting:
                yield _in_step(lock, waiting, period)
            run, waiting = _Run(period, cell), []
            run.add(number, again, 0)
        waiting.append((np.array([number]), again))
    if waiting:
        yield _in_step(lock, waiting, period)


def _found_again(first: First, search: Search, before: Clock, end: float) -> Locked | None:
    """The first steady dwell after the one that ends at this sample."""
    prefix = first.lock.radar.numerology.shortest_cp * before.step
    for clock in search.starts(end + first.behind - prefix, before, 0):
        direct = Clock(clock.starts - first.behind, clock.step, clock.frequencies)
        if (locked := relocked(first.lock, direct)).steady[0]:
            return locked
    return None


def _in_step(lock: Lock, dwells: list[tuple[Array, Locked]], period: int) -> InStep:
    def joined(name: str) -> Array:
        return np.concatenate([getattr(locked, name) for _, locked in dwells])

    numbers = np.concatenate([own for own, _ in dwells])
    estimates = _smoothed(numbers * period, joined("estimates"), joined("variances"), lock)
    rows = np.split(estimates, np.cumsum([len(own) for own, _ in dwells])[:-1])
    # The filters are the same in every dwell, and the mean holds less of the noise and the echoes.
    log_gains = np.concatenate([locked.distortions.log_gains for _, locked in dwells]).mean(axis=0)
    parts = [
        lock.corrected(locked, own, log_gains)
        for (_, locked), own in zip(dwells, rows, strict=True)
    ]
    middles, frequencies, steps = estimates.T
    phases = np.concatenate([locked.distortions.phases for _, locked in dwells])
    return InStep(
        numbers,
        np.concatenate(parts),
        middles - steps * lock.middle,
        frequencies,
        steps,
        joined("snr"),
        phases.std(axis=(1, 2)),
        np.square(fft.dct(phases, norm="ortho")[..., _SMOOTH_ORDERS:]).mean(axis=(1, 2)),
    )


def _smoothed(times: Array, estimates: Array, variances: Array, lock: Lock) -> Array:
    """Shrunk toward a steady clock, as far as noise explains their scatter about it.

    This is the empirical Bayes estimate (Efron and Morris, Stein's estimation rule and its
    competitors, 1973). It keeps the noise of a weak direct path out of the echoes.
    """
    if len(times) < 3:
        return estimates
    since, means = times - times.mean(), estimates.mean(axis=0)
    step = since @ (estimates[:, 0] - means[0]) / (since @ since) if lock.tolerance else means[2]
    steady = np.column_stack(np.broadcast_arrays(means[0] + step * since, means[1], step))
    scatter = np.square(estimates - steady).sum(axis=0) / (len(times) - 1)
    return np.asarray(
        steady + np.maximum(1 - variances / (scatter + TINY), 0) * (estimates - steady)
    )
