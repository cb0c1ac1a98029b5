"""The echoes of what was sent, on the sensing band's elements alone, and their slopes."""

from typing import Any

import numpy as np

from nrisac.arrays import Array, cis, cis_line
from nrisac.channel.coupling import used_span
from nrisac.grid.numerology import Numerology
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid


class Echoing:
    """What a grid [streams, all symbols, W] puts on the elements `symbols` x `band`.

    An echo is s(n - d_l) exp(j 2 pi (nu (n - n_0) + k_0 d) / N). The delay is d at the sample
    `epoch`, and if it `walks`, d_l follows the Doppler shift nu. n_0 is the middle of a window that
    starts at the epoch, and k_0 the band's centre. Delays may reach one symbol either way.
    """

    def __init__(
        self,
        grid: Grid,
        numerology: Numerology,
        symbols: tuple[int, ...],
        band: range,
        epoch: float,
        walks: bool,
        dtype: Any = np.complex128,
    ) -> None:
        self._size, self._band, self._dtype = numerology.fft_size, band, dtype
        own, count = np.array(symbols), numerology.num_symbols
        self._times = numerology.window_times[own] - epoch
        self._prefixes, self._next_prefixes = np.take(
            numerology.cp_lengths, [own, (own + 1) % count]
        )
        self._rate = walks * numerology.spacing_hz / numerology.frequency_hz
        self._centre = (band[0] + band[-1]) / 2
        self._sent = used_span(grid)
        # The symbols themselves, the ones before and the ones after.
        rows = (grid.band(self._sent)[:, (own + step) % count] for step in (0, -1, 1))
        self._rows = [each.astype(dtype, copy=False) if each.any() else None for each in rows]

    def echo(
        self,
        delay: float,
        doppler: float,
        mix: Array,
        offset: float = 0,
        rotation: Array | None = None,
    ) -> Array | None:
        """[L, M] of the streams' sum with the weights `mix`, or None if nothing arrives.

        A frequency `offset` in spacings adds to nu but moves no range. `rotation` is [L, N].
        """
        delays, shift, mix = self._delays(delay, doppler), doppler + offset, mix.astype(self._dtype)
        own, before, after = self._rows
        late, early = self._foreign(delays)
        if own is None and not ((before is not None and late) or (after is not None and early)):
            return None
        if own is not None and not (late or early or shift or doppler) and rotation is None:
            sent = Grid(np.tensordot(mix, own, 1), self._sent).band(self._band)
            return sent * self._ramps(self._band, delays) * self._turn(delay, shift)
        windows = self._windows(delays, doppler, mix, np.ones((1, len(self._sent)), self._dtype))
        if rotation is not None:
            windows *= rotation
        return self._on_band(windows, delay, shift)[0]

    def with_slopes(self, delay: float, doppler: float) -> Array:
        """[3, L, M] the first stream's echo, and its derivatives by d and by nu."""
        size, sent = self._size, np.array(self._sent)
        factors = np.array([np.ones(len(sent)), -2j * np.pi * (sent - self._centre) / size])
        windows = self._windows(
            self._delays(delay, doppler),
            doppler,
            np.ones(1, self._dtype),
            factors.astype(self._dtype),
        )
        within = (2j * np.pi * (np.arange(size) - (size - 1) / 2) / size).astype(self._dtype)
        echo = self._on_band(np.concatenate([windows, windows[:1] * within]), delay, doppler)
        slow = 2j * np.pi * (1 + self._rate * self._centre) * self._times / size
        echo[2] += echo[0] * slow.astype(self._dtype)[:, None]
        if self._rate:
            echo[2] -= echo[1] * (self._rate * self._times).astype(self._dtype)[:, None]
        return echo

    def _delays(self, delay: float, doppler: float) -> Array:
        return delay - doppler * self._rate * self._times

    def _foreign(self, delays: Array) -> tuple[bool, bool]:
        """Whether some window holds part of the symbol before, and of the one after."""
        whole = ofdm.whole_delay(delays)
        return bool((whole > self._prefixes).any()), bool((whole < 0).any())

    def _turn(self, delay: float, shift: float) -> Array:
        cycles = (shift * self._times + self._centre * delay) / self._size
        return cis(cycles).astype(self._dtype)[:, None]

    def _ramps(self, subcarriers: range, delays: Array) -> Array:
        step = -(delays if np.ptp(delays) else delays[:1]) / self._size
        return cis_line(step * subcarriers.start, step, len(subcarriers), self._dtype)

    def _windows(self, delays: Array, doppler: float, mix: Array, factors: Array) -> Array:
        """[len(factors), L, N], with each row of `factors` over the subcarriers sent."""
        size, prefixes, whole = self._size, self._prefixes, ofdm.whole_delay(delays)

        def shifted(rows: Array | None, by: Array) -> Array:
            if rows is None:
                return np.zeros((len(factors), len(by), size), self._dtype)
            sent = (rows[0] if len(mix) == 1 else np.tensordot(mix, rows, 1)) * self._ramps(
                self._sent, by
            )
            return ofdm.to_windows(
                Grid(sent, self._sent), size, factors[:, None] * (mix[0] if len(mix) == 1 else 1)
            )

        (own, before, after), (late, early) = self._rows, self._foreign(delays)
        windows, step = shifted(own, delays), doppler * self._rate
        if late:
            cut = min(int((whole - prefixes).max()), size)
            other = (
                0
                if before is None
                else shifted(before, delays + step * (size + prefixes) - prefixes)[..., :cut]
            )
            np.copyto(windows[..., :cut], other, where=np.arange(cut) < (whole - prefixes)[:, None])
        if early:
            following = self._next_prefixes
            other = shifted(after, delays - step * (size + following) + following)
            np.copyto(windows, other, where=np.arange(size) >= size + whole[:, None])
        return windows

    def _on_band(self, windows: Array, delay: float, shift: float) -> Array:
        size = self._size
        if shift:
            windows *= cis_line(-shift * (size - 1) / (2 * size), shift / size, size, self._dtype)
        values = ofdm.from_windows(windows, self._band).values
        values *= self._turn(delay, shift)
        return values
