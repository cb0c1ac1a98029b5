"""Finds the sensing waveform in a recording: its carrier offset, and where its dwells may start.

The first symbols are each correlated with the recording, and their powers added, at every lag and
at carriers half a subcarrier spacing apart. Adding powers needs no more of the carrier than that.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, signal, special

from nrisac.arrays import TINY, Array, cis, squared
from nrisac.exchange.recordings.demodulation import Clock, Demodulator
from nrisac.exchange.recordings.distortions import SCALE
from nrisac.exchange.recordings.slips import has_no_jump
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.sensing.synchronisation import direct_path
from nrisac.setup.radar.radar import Radar

_PROBE_SYMBOLS = 14
_FEWEST_LAGS, _MOST_LAGS = 2**13, 2**19
# Points to a delay cell, in the search for the carrier and in that for a start.
_COARSE, _FINE = 3, 6
# How often noise alone makes a peak, at one lag and carrier.
_FALSE_ALARMS = 1e-12
# A peak with this share of the highest may be the right one; with this much more, it is the better.
_RIVAL_SHARE, _BETTER = 0.6, 1.03
_MOST_RIVALS = 32
# A direct path has at least this share of all that is static.
_LEAST_SHARE = 0.2
# Of the usual gain, what an empty subcarrier has at most.
_EMPTY_SHARE = 0.3


@dataclass(frozen=True)
class Rough:
    """A dwell's `clock`, good to a fraction of a cell, and its band [L, M] on that clock.

    The strongest path `stands_out` of the static ones, and may be there for the `whole` dwell.
    """

    clock: Clock
    band: Array
    stands_out: bool
    whole: bool


@dataclass(frozen=True, eq=False)
class Search:
    """On one `channel`, for the elements `sent` [L, M]. The clocks differ by up to `tolerance`."""

    demodulator: Demodulator
    radar: Radar
    sent: Array
    channel: int
    tolerance: float

    @cached_property
    def _probe(self) -> "Search":
        """For the first symbols of the first look."""
        count = min(len(self.radar.dwell.times), _PROBE_SYMBOLS)
        symbols = self.demodulator.symbols[:count]
        return replace(
            self, demodulator=replace(self.demodulator, symbols=symbols), sent=self.sent[:count]
        )

    @property
    def symbol_length(self) -> float:
        """In the recording's samples, without the CP."""
        return self.demodulator.numerology.fft_size * self.demodulator.step

    @property
    def _cell(self) -> float:
        return self.symbol_length / self.sent.shape[1]

    @cached_property
    def _offsets(self) -> Array:
        """[L] the recording's samples from a dwell's start to each window."""
        own = self.demodulator
        return own.numerology.window_starts[list(own.symbols)] * own.step

    @cached_property
    def _templates(self) -> tuple[Array, Array]:
        """The distinct symbols at the recording's rate [R, n], and which each symbol is."""
        rows, which = np.unique(self.sent, axis=0, return_inverse=True)
        length, period = self.demodulator.window_length, self.symbol_length
        sums = signal.ZoomFFT(rows.shape[1], [0, length / period], length, fs=1)(rows.conj())
        first = self.demodulator.subcarriers.start
        return sums.conj() * cis(first * np.arange(length) / period), which

    def _powers(
        self, first: int, count: int, frequencies: Array, per_cell: int
    ) -> Iterator[tuple[Array, Array]]:
        """For each frequency, the dwells' starts from `first` on, and the symbols' summed power."""
        own, (templates, which) = self.demodulator, self._templates
        walks = self.tolerance * (self._offsets - self._offsets[0])
        start = first + math.floor(self._offsets[0])
        needed = count + math.ceil(np.ptp(self._offsets) + walks[-1]) + own.window_length
        samples = own.recording.read(start, needed, [self.channel])[0]
        size = fft.next_fast_len(needed + own.window_length)
        edges = np.array([own.subcarriers.start - 1, own.subcarriers.stop]) / self.symbol_length
        bins = np.arange(*np.rint(edges * size).astype(int))[:size]
        samples = (samples - samples.mean()) / (np.abs(samples).max() + TINY)
        spectrum = fft.fft(samples, size).astype(np.complex64)
        matched = fft.fft(templates, size).take(bins, 1, mode="wrap").conj().astype(np.complex64)
        points = fft.next_fast_len(per_cell * len(bins))
        lag = size / points
        starts = first + lag * np.arange(math.ceil(count / lag))
        shifts = np.rint((self._offsets - (start - first)) / lag).astype(int)
        for frequency in frequencies:
            band = spectrum.take(bins + round(frequency * size), mode="wrap")
            total = np.zeros(len(starts), np.float32)
            for row, template in enumerate(matched):
                power = squared(fft.ifft(band * template, points))
                for symbol in np.flatnonzero(which == row):
                    # Until the clocks' drift is known, a later symbol may lie anywhere near.
                    reach = round(walks[symbol] / lag)
                    pooled = ndimage.maximum_filter1d(power, 2 * reach + 1) if reach else power
                    total += pooled[shifts[symbol] : shifts[symbol] + len(starts)]
            yield starts, total

    @property
    def _least_peak(self) -> float:
        """Over the median."""
        count = len(self._probe.sent)
        return float(special.gammainccinv(count, _FALSE_ALARMS) / special.gammainccinv(count, 0.5))

    def carrier(self, first: int, count: int) -> Clock | None:
        """The clock of the strongest path that starts a dwell within these samples, if any."""
        probe, own = self._probe, self.demodulator
        widest = self.tolerance * own.numerology.frequency_hz / own.numerology.spacing_hz
        steps = min(math.ceil(2 * widest), own.numerology.fft_size)
        frequencies = own.tuning + np.arange(-steps, steps + 1) / (2 * self.symbol_length)
        best = 0.0, 0.0
        for block in range(first, first + count, _MOST_LAGS):
            lags = min(_MOST_LAGS, first + count - block)
            for starts, power in probe._powers(block, lags, frequencies, _COARSE):
                best = max(best, (float(power.max()), float(starts[power.argmax()])))
        # A chirp that is some subcarriers off is nearly itself at another delay.
        reach, peaks = round(0.6 * self.symbol_length), []
        near = probe._powers(round(best[1]) - reach, 2 * reach, frequencies, _FINE)
        for starts, power in near:
            peaks.append((power.max(), starts[power.argmax()], np.median(power)))
        heights, places, medians = np.array(peaks).T
        if heights.max() <= self._least_peak * medians[heights.argmax()]:
            return None
        tops = heights == ndimage.maximum_filter1d(heights, 3)
        rivals = np.flatnonzero(tops & (heights > _RIVAL_SHARE * heights.max()))
        rivals = rivals[np.argsort(-heights[rivals])][:_MOST_RIVALS]
        fitted = [
            probe._fitted(Clock(places[[each]], own.step, frequencies[[each]])) for each in rivals
        ]
        clock = min(fitted, key=lambda pair: pair[0])[1]
        if not (rough := probe.rough(clock, 0)).stands_out:
            return None
        if probe._lacks_an_edge(rough):
            raise own.recording.fault(
                "the subcarriers at one edge of the sensing band are empty, so the carrier lies "
                f"more than the {1e6 * self.tolerance:g} ppm off that were searched; allow a "
                "larger offset, or check the centre frequency"
            )
        return clock

    def _lacks_an_edge(self, rough: Rough) -> bool:
        """A chirp that is some subcarriers off still correlates. Fading has no such sharp edge."""
        matched, power = rough.band * self._shown.conj(), squared(self.sent)
        matched *= np.exp(-1j * np.angle(matched.sum(axis=1)))[:, None]
        energies, revisits = power.sum(axis=0) + TINY, np.count_nonzero(power, axis=0)
        # The samples' mean has been removed, and with it any subcarrier at the receiver's centre.
        from_centre = self.demodulator.subcarriers + rough.clock.frequencies * self.symbol_length
        used = (energies > energies.max() / 4) & (np.abs(from_centre) > 1) & (revisits > 1)
        if not used.any():
            return False
        gains = matched.sum(axis=0) / energies
        rest = squared(rough.band).sum(axis=0, where=power > 0) - squared(gains) * energies
        scatter = np.sqrt(np.abs(np.median(rest[used] / (revisits[used] - 1) / energies[used])))
        gains = np.abs(gains[used])
        usual = np.median(gains)
        for inward in (gains, gains[::-1]):
            filled = int(np.argmax(inward + 2 * scatter > _EMPTY_SHARE * usual))
            if filled and inward[filled : filled + 3].max() > (1 - _EMPTY_SHARE) * usual:
                return True
        return False

    @cached_property
    def _shown(self) -> Array:
        """[L, M] what was sent, as the demodulator's windows show it."""
        dwell = self.radar.dwell
        return self.sent * dwell.ramp(np.array(self.demodulator.advance / dwell.samples_per_cell))

    def _fitted(self, clock: Clock) -> tuple[float, Clock]:
        """The clock at its exact carrier, after minus the energy that point echoes explain."""
        rough, whole = self.rough(clock, self.tolerance), self.radar.dwell
        times = whole.times[: len(self.sent)]
        bins = max(round(np.ptp(times) / whole.period) + 1, 2)
        dwell = Dwell(
            whole.num_subcarriers, whole.fft_size, times, whole.period, bins, True, 1, 0.5
        )
        dwell = replace(dwell, min_delay=-1, max_doppler=0.5 if self.tolerance else 0)
        around = replace(dwell, max_delay=whole.max_delay + 1)
        sent = self._shown[None]
        found = direct_path(
            SCALE * rough.band[None, None], EchoModel.of(dwell, sent), EchoModel.of(around, sent)
        )
        delay, doppler = found.found.places[0, 0, :2] * [1, bool(self.tolerance)]
        clock = replace(
            rough.clock,
            starts=rough.clock.starts + delay * self._cell,
            frequencies=clock.frequencies + doppler / self.symbol_length,
        )
        # The demodulator has scaled each rival to unit power.
        power = squared(self.demodulator.samples(rough.clock, [self.channel])).mean()
        return -float(found.explained[0] * power), clock

    def rough(self, clock: Clock, tolerance: float) -> Rough:
        """Adds the symbols' delay profiles along each walk that clocks so far apart can cause."""
        own, sent, width = self.demodulator, self._shown, self.sent.shape[1]
        band = own.heard(clock, [self.channel], spurs=False).band()[0, 0, 0]
        power = squared(fft.ifft(band * sent.conj(), _FINE * width))
        since = self._offsets - self._offsets[0]
        reach = round(tolerance * since[-1] / self._cell * _FINE / 2)
        drifts = np.linspace(-tolerance, tolerance, 2 * reach + 1) * bool(reach)
        near, rows = np.arange(-_FINE, _FINE + 1), np.arange(len(sent))[:, None]
        walks = np.rint(np.outer(drifts, since) / self._cell * _FINE).astype(int)
        sums = np.array(
            [power[rows, (walk[:, None] + near) % power.shape[1]].sum(axis=0) for walk in walks]
        )
        best, column = np.unravel_index(sums.argmax(), sums.shape)
        late = near[column] / _FINE * self._cell - drifts[best] * self._offsets[0]
        clock = replace(clock, starts=clock.starts + late, step=clock.step * (1 + drifts[best]))
        band = own.heard(clock, [self.channel], spurs=False).band()[0, 0, 0]
        matched = band * sent.conj()
        static = squared(fft.ifft(np.exp(-1j * np.angle(matched.sum(axis=1))) @ matched))
        # A comb shares a path's power among its aliases.
        alone = squared(fft.ifft(squared(sent).sum(axis=0)))
        stands_out = bool(static[0] * alone.sum() > _LEAST_SHARE * static.sum() * alone[0])
        dwell = replace(self.radar.whole, times=self.radar.whole.times[: len(sent)])
        looks = [look.symbols for look in self.radar.looks if (look.symbols.start or 0) < len(sent)]
        whole = own.holds(clock) & has_no_jump(band[None], sent, dwell, looks, 1 / self._cell)
        return Rough(clock, band, stands_out, stands_out and bool(whole[0]))

    def starts(self, first: float, like: Clock, tolerance: float) -> Iterator[Clock]:
        """Where whole dwells may lie from this sample on, in order, on a clock `like` this one."""
        own, probe = self.demodulator, self._probe
        length = own.numerology.num_samples * own.step
        span, lags = float(np.ptp(probe._offsets)) + self.symbol_length / 2, _FEWEST_LAGS
        block = math.floor(first - self._cell)
        while block + length <= own.recording.num_samples + self._cell + 1:
            ahead = lags + math.ceil(span + 2 * self.symbol_length)
            ((starts, power),) = probe._powers(block, ahead, like.frequencies, _FINE)
            lag = starts[1] - starts[0]
            # Other paths and sidelobes lie within half a symbol of the strongest.
            tops = power == ndimage.maximum_filter1d(power, round(self.symbol_length / lag) | 1)
            highest = ndimage.maximum_filter1d(power, round(2 * span / lag) | 1)
            least = np.maximum(_RIVAL_SHARE * highest, self._least_peak * np.median(power))
            peaks = np.flatnonzero(tops & (power > least))
            judged: dict[int, Rough] = {}

            def at(peak: int, starts: Array = starts, judged: dict[int, Rough] = judged) -> Rough:
                if peak not in judged:
                    judged[peak] = self.rough(replace(like, starts=starts[[peak]]), tolerance)
                return judged[peak]

            for peak in peaks[starts[peaks] < block + lags].tolist():
                # A repeated symbol fits at every symbol, but best where the prefixes agree too.
                later = peaks[(peaks > peak) & (starts[peaks] < starts[peak] + span)]
                better = later[power[later] > _BETTER * power[peak]]
                if not any(at(other).whole for other in better[::-1].tolist()) and at(peak).whole:
                    yield at(peak).clock
            block, lags = block + lags, min(2 * lags, _MOST_LAGS)

    def loudest_block(self, count: int) -> int:
        """The first sample of the first `count` that have nearly the most power."""
        recording, size = self.demodulator.recording, min(count, _MOST_LAGS)
        firsts = range(0, recording.num_samples, size)
        powers = np.array([recording.read(each, size, [self.channel]).var() for each in firsts])
        return firsts[int(np.argmax(powers > 0.9 * powers.max()))]
