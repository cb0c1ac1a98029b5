"""The echoes of what was sent, on chosen elements alone. The scene and the receiver share this."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nrisac.arrays import Array, cis, cis_line, of_trials
from nrisac.channel.coupling import coupled, used_span
from nrisac.channel.echo import symbol_delays
from nrisac.grid.numerology import Numerology
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid


@dataclass(frozen=True, eq=False)
class Echoing:
    """What a `grid` [B or 1, all symbols, W] puts on the elements `symbols` x `band`.

    An echo is s(n - d_l) exp(j 2 pi (nu (n - n_0) + k_0 d) / N). The delay is d at the sample
    `epoch`, and if it `walks`, d_l follows the Doppler shift nu. n_0 is the middle of a window that
    starts at the epoch, and k_0 the band's centre. Delays are in samples and Doppler shifts in
    spacings, each [B or 1]. `channel.echo.echo_samples` is the plain form.
    """

    grid: Grid
    numerology: Numerology
    symbols: tuple[int, ...]
    band: range
    epoch: float
    walks: bool

    def take(self, trials: Array) -> "Echoing":
        if len(self.grid.values) == 1:
            return self
        return replace(self, grid=Grid(of_trials(self.grid.values, trials), self.grid.subcarriers))

    def echo(
        self,
        delay: Array,
        doppler: Array,
        dtype: Any,
        *,
        offset: Array | float = 0.0,
        rotation: Array | None = None,
        cyclic: bool = False,
        in_symbol: bool = True,
    ) -> Array:
        """[B, L, M]. A frequency `offset` adds to nu but moves no range; `rotation` is [B, L, N].

        With `cyclic`, it is as if the CP covered the echo. Without `in_symbol`, Doppler within a
        symbol leaves only its mean.
        """
        size = self.numerology.fft_size
        shift = doppler + offset
        delays = self._delays(delay, doppler)
        turn = self._turn(delay, shift)
        if rotation is None and (cyclic or not any(self._overlaps(delays))):
            still, rows = not (in_symbol and shift.any()), self._rows(0, dtype)
            if still or len(shift) == 1 < len(rows):
                values = rows * self._ramps(delays[:, self._own], dtype)
                if still:
                    turn = turn * (np.sinc(shift) / np.sinc(shift / size))[:, None, None]
                    return Grid(values, self._sent).band(self.band) * turn.astype(dtype)
                # One shift for many trials is one convolution.
                values *= (turn * cis(-shift * (size - 1) / (2 * size))).astype(dtype)
                return coupled(values[None], range(1), float(shift[0]), self._sent, self.band, size)
        windows = self._windows(delays, dtype, cyclic)
        if rotation is not None:
            windows = windows * rotation
        return _times(self._on_band(windows, shift), turn.astype(dtype))

    def with_slopes(self, delay: Array, doppler: Array, dtype: Any) -> Array:
        """[B, 3, L, M] the echo, and its derivatives by d and by nu."""
        size, delays = self.numerology.fft_size, self._delays(delay, doppler)
        by_delay = (-2j * np.pi * (np.array(self._sent) - self._centre) / size).astype(dtype)
        within = (2j * np.pi * (np.arange(size) - (size - 1) / 2) / size).astype(dtype)
        plain = self._windows(delays, dtype)
        parts = plain, self._windows(delays, dtype, factor=by_delay), plain * within
        echo = np.stack([self._on_band(windows, doppler) for windows in parts], axis=1)
        echo *= self._turn(delay, doppler).astype(dtype)[:, None]
        rate = self.walks * self.numerology.spacing_hz / self.numerology.frequency_hz
        times = self._times[:, None]
        echo[:, 2] += echo[:, 0] * (2j * np.pi * (1 + rate * self._centre) * times / size).astype(
            dtype
        )
        if rate:
            echo[:, 2] -= echo[:, 1] * (rate * times).astype(dtype)
        return echo

    def paper_phase(self, delay: Array, doppler: Array) -> Array:
        """[B] the gain that gives an echo the phase reference of `channel.echo.echo_samples`."""
        size = self.numerology.fft_size
        return cis(
            (doppler * (self.epoch - delay + 1 + (size - 1) / 2) - self._centre * delay) / size
        )

    @cached_property
    def _own(self) -> Array:
        return np.array(self.symbols)

    @cached_property
    def _times(self) -> Array:
        return self.numerology.window_times[self._own] - self.epoch

    @cached_property
    def _prefixes(self) -> Array:
        return np.array(self.numerology.cp_lengths)

    @cached_property
    def _sent(self) -> range:
        return used_span(self.grid)

    @property
    def _centre(self) -> float:
        return (self.band[0] + self.band[-1]) / 2

    def _neighbours(self, step: int) -> Array:
        return (self._own + step) % self.numerology.num_symbols

    @cached_property
    def _gathered(self) -> dict[tuple[int, Any], Array]:
        return {}

    def _rows(self, step: int, dtype: Any) -> Array:
        """The symbols themselves, the ones before (-1) or the ones after (1)."""
        if (step, dtype) not in self._gathered:
            values = self.grid.band(self._sent)
            if step or len(self.symbols) < self.numerology.num_symbols:
                values = values[:, self._neighbours(step)]
            self._gathered[step, dtype] = values.astype(dtype, copy=False)
        return self._gathered[step, dtype]

    def _delays(self, delay: Array, doppler: Array) -> Array:
        """[B, all symbols]."""
        delays = symbol_delays(self.numerology, delay, doppler, self.epoch if self.walks else None)
        delays = delays.reshape(len(delays), -1)
        return np.broadcast_to(delays, (len(delays), self.numerology.num_symbols))

    def _overlaps(self, delays: Array) -> tuple[bool, bool]:
        """Whether some window holds part of the symbol before, and of the one after."""
        late = ofdm.whole_delay(delays[:, self._own]) > self._prefixes[self._own]
        return bool(late.any()), bool((ofdm.whole_delay(delays[:, self._neighbours(1)]) < 0).any())

    def _turn(self, delay: Array, shift: Array) -> Array:
        cycles = shift[:, None] * self._times + self._centre * delay[:, None]
        return cis(cycles / self.numerology.fft_size)[:, :, None]

    def _ramps(self, delays: Array, dtype: Any) -> Array:
        step = (
            -(delays if np.ptp(delays, axis=1).any() else delays[:, :1]) / self.numerology.fft_size
        )
        return cis_line(step * self._sent.start, step, len(self._sent), dtype)

    def _windows(
        self, delays: Array, dtype: Any, cyclic: bool = False, factor: Array | None = None
    ) -> Array:
        """[B, L, N], with a `factor` on the subcarriers sent."""
        numerology, size = self.numerology, self.numerology.fft_size
        if not cyclic and np.abs(delays).max() >= size:
            values = self.grid.band(self._sent) * (1 if factor is None else factor)
            samples = numerology.window_samples()[self._own]
            return ofdm.delayed_samples(
                Grid(values.astype(dtype), self._sent), numerology, delays, samples
            )

        def shifted(step: int, by: Array | float) -> Array:
            rows = self._rows(step, dtype)
            if step and not rows.any():
                return np.zeros((1, 1, size), dtype)
            ramps = self._ramps(delays[:, self._neighbours(step)] + by, dtype)
            return ofdm.to_windows(
                Grid(rows, self._sent), size, ramps if factor is None else ramps * factor
            )

        windows, (late, early) = shifted(0, 0), self._overlaps(delays)
        if late and not cyclic:
            prefixes = self._prefixes[self._own]
            arrivals = (ofdm.whole_delay(delays[:, self._own]) - prefixes)[..., None]
            head = np.arange(arrivals.max())
            np.copyto(
                windows[..., : len(head)],
                shifted(-1, -prefixes)[..., : len(head)],
                where=head < arrivals,
            )
        if early and not cyclic:
            following = self._neighbours(1)
            arrivals = size + ofdm.whole_delay(delays[:, following])[..., None]
            np.copyto(
                windows, shifted(1, self._prefixes[following]), where=np.arange(size) >= arrivals
            )
        return windows

    def _on_band(self, windows: Array, shift: Array) -> Array:
        size = self.numerology.fft_size
        if shift.any():
            tone = cis_line(-shift * (size - 1) / (2 * size), shift / size, size, windows.dtype)
            windows = _times(windows, tone[:, None])
        return ofdm.from_windows(windows, self.band).values


def _times(values: Array, factors: Array) -> Array:
    """In place, unless the factors have more trials."""
    return np.multiply(values, factors, out=values if len(values) >= len(factors) else None)
