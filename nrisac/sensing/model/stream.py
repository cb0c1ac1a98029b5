"""What one transmit beam has sent on the radar's band, and what an echo of that looks like.

    Y[l] = gain tone(nu)[l] shift(X[l] ramp(delay - walk(nu)[l]), nu)

X may differ from symbol to symbol and from trial to trial, and have any modulus or gaps. Dividing
by it would amplify noise, so the receiver works on Y itself and correlates.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from nrisac.arrays import ALL, TINY, Array, cis, cis_line, of_trials, squared
from nrisac.channel.echoing import Echoing
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.model.sent_power import SentPower, StaticLeak, main_lobe_cells
from nrisac.waveform import ofdm


@dataclass(frozen=True, eq=False)
class Stream:
    """`sent` is X, [B or 1, L, M], or [1, 1, M] if every symbol of every trial repeats it.

    symbols: the radar's symbols that `dwell` and `sent` cover.
    echoing: rebuilds the echoes that are more than a cyclic shift of `sent`.
    beyond_band: whether the beam carries other signals too, whose echoes leak into the band.
    observed: [L, M], false on the elements that the receiver leaves out.
    revisits: the sets of symbols in which a static echo is alike.
    static_pattern: the part of `sent` that no other stream shares, if some do share a part.
    """

    dwell: Dwell
    sent: Array
    symbols: slice = field(default_factory=lambda: ALL)
    echoing: Echoing | None = None
    beyond_band: bool = False
    observed: Array | None = None
    revisits: tuple[slice | Array, ...] = (ALL,)
    static_pattern: Array | None = None

    @classmethod
    def of(cls, dwell: Dwell, sent: Array, **fields: Any) -> "Stream":
        """In the shortest form that holds for `sent`."""
        same = len(sent) == 1 and fields.get("observed") is None and (sent == sent[:, :1]).all()
        return cls(dwell, sent[:, :1] if same else sent, **fields)

    @property
    def repeats(self) -> bool:
        return self.sent.shape[:2] == (1, 1)

    def take(self, trials: Array) -> "Stream":
        echoing = self.echoing and self.echoing.take(trials)
        if len(self.sent) == 1 and echoing is self.echoing:
            return self
        pattern = None if self.static_pattern is None else of_trials(self.static_pattern, trials)
        sent = of_trials(self.sent, trials)
        taken = replace(self, sent=sent, echoing=echoing, static_pattern=pattern)
        if "static_leak" in vars(self):
            vars(taken)["static_leak"] = self.static_leak
        if "power_terms" in vars(self):
            vars(taken)["power_terms"] = self.power_terms.take(trials)
        return taken

    @cached_property
    def power(self) -> Array:
        """[B or 1, L, M]."""
        shape = len(self.sent), len(self.dwell.times), self.dwell.num_subcarriers
        return np.broadcast_to(squared(self.sent), shape)

    @property
    def main_lobe_cells(self) -> int:
        return main_lobe_cells(self.power[0].mean(axis=0))

    @cached_property
    def static_leak(self) -> StaticLeak:
        removes = self.dwell.remove_zero_doppler and not self.repeats
        return StaticLeak.of(self.sent) if removes else StaticLeak()

    @cached_property
    def power_terms(self) -> SentPower:
        return SentPower.of(self.power, self.static_leak)

    def remove_static(self, values: Array) -> Array:
        """Values [B, n, L, M] less each subcarrier's least-squares static echo, in place."""
        if self.observed is not None:
            values *= self.observed
        if not self.dwell.remove_zero_doppler:
            return values
        pattern = self.sent if self.static_pattern is None else self.static_pattern
        for symbols in self.revisits:
            part = values[:, :, symbols]
            if self.repeats:
                static = part.mean(axis=2, keepdims=True, dtype=complex).astype(values.dtype)
            else:
                sent = pattern[:, None, symbols].astype(values.dtype, copy=False)
                sums = (part * sent.conj()).sum(axis=2, keepdims=True, dtype=complex)
                energies = squared(sent).sum(axis=2, keepdims=True, dtype=float)
                static = (sums / (energies + TINY)).astype(values.dtype) * sent
            values[:, :, symbols] -= static
        return values

    def shifted(self, values: Array, doppler: Array) -> Array:
        """What Doppler within a symbol does to values [..., M]; -doppler is its adjoint."""
        if not self.dwell.follows_doppler or not doppler.any():
            return values
        size = self.dwell.fft_size
        # The phase is referred to the middle of the window.
        middle = cis(-doppler * (size - 1) / (2 * size))[..., None].astype(values.dtype)
        return ofdm.shift_frequency(values, doppler, size) * middle

    def is_more_than_cyclic(self, delay: Array, doppler: Array) -> Array:
        """Whether these echoes are more than a cyclic shift of `sent`."""
        if not self.echoing:
            return np.zeros(delay.shape, bool)
        dwell, delay = self.dwell, delay + self.dwell.window_advance
        walk = np.abs(dwell.walk(doppler, dwell.centred_times[[0, -1]])).max(axis=-1)
        late = (delay + walk) * dwell.samples_per_cell > self.echoing.numerology.shortest_cp
        early = (dwell.min_delay < 0) & (delay * dwell.samples_per_cell <= -1)
        return late | early | self.beyond_band

    def echoes(self, delay: Array, doppler: Array, dtype: Any, slopes: bool = False) -> Array:
        """[B, 1 or 3, K, L, M] the echoes [B, K] of unit gain, and their slopes by both axes.

        They are as exact as the receiver knows them, and nothing is removed from them.
        """
        exact = self.is_more_than_cyclic(delay, doppler)
        if exact.all():
            shape = len(delay), 1 + 2 * slopes, delay.shape[1], *self.power.shape[1:]
            echoes = np.empty(shape, dtype)
        else:
            echoes = self.cyclic_echoes(delay, doppler, dtype, slopes)
        if self.echoing and exact.any():
            trials, columns = np.nonzero(exact)
            echoing, per_cell = self.echoing.take(trials), self.dwell.samples_per_cell
            rebuilt = (echoing.with_slopes if slopes else echoing.echo)(
                (delay[exact] + self.dwell.window_advance) * per_cell, doppler[exact], dtype
            )
            if slopes:
                rebuilt[:, 1] *= per_cell
            echoes[trials, :, columns] = rebuilt if slopes else rebuilt[:, None]
        return echoes

    def cyclic_echoes(self, delay: Array, doppler: Array, dtype: Any, slopes: bool) -> Array:
        """`echoes` as if the CP covered them and nothing else were sent."""
        dwell, size, width = self.dwell, self.dwell.fft_size, self.dwell.num_subcarriers
        walk = dwell.walk(doppler, dwell.centred_times) if dwell.migration else 0
        ramps = dwell.ramp(delay[..., None] - walk, dtype)
        tone = dwell.tone(doppler).astype(dtype)[..., None]
        echoes = np.empty((len(delay), 1 + 2 * slopes, *tone.shape[1:3], width), dtype)
        np.multiply(ramps, tone, out=echoes[:, 0])
        echoes[:, 0] *= self.sent.astype(dtype, copy=False)[:, None]
        if not slopes:
            return self.shifted(echoes, doppler[:, None, :, None])
        np.multiply(echoes[:, 0], dwell.ramp_slope.astype(dtype), out=echoes[:, 1])
        by_tone = (dwell.tone_slope * dwell.doppler_stretch).astype(dtype)[:, None]
        if dwell.follows_doppler and size > 3 * width:
            # On a narrow band, a shift is a convolution that is shorter than the window.
            shift, step = doppler[:, :, None], float(np.finfo(dtype).eps) ** 0.5
            slower = self.shifted(echoes[:, 0], shift - step)
            echoes[:, :2] = self.shifted(echoes[:, :2], shift[:, None])
            echoes[:, 2] = (echoes[:, 0] - slower) * (1 / step) + echoes[:, 0] * by_tone
        elif dwell.follows_doppler:
            middle = (size - 1) / (2 * size)
            shift = cis_line(-doppler * middle, doppler / size, size, dtype)[:, None, :, None]
            windows = fft.ifft(echoes[:, :2], size)
            windows *= shift
            within = (2j * np.pi * (np.arange(size) / size - middle)).astype(dtype)
            echoes[:, 2] = fft.fft(windows[:, 0] * within, overwrite_x=True)[..., :width]
            echoes[:, :2] = fft.fft(windows, overwrite_x=True)[..., :width]
            echoes[:, 2] += echoes[:, 0] * by_tone
        else:
            np.multiply(echoes[:, 0], by_tone, out=echoes[:, 2])
        if dwell.migration:
            nearer = dwell.walk(np.ones(()), dwell.centred_times).astype(dtype)[:, None]
            echoes[:, 2] -= echoes[:, 1] * nearer
        return echoes
