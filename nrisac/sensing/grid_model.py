"""What an echo looks like in the received band, for any known grid X [L, M].

    Y[l] = alpha tone(nu)[l] shift(X[l] ramp(delay), nu)

X may differ from symbol to symbol, and have any modulus or gaps. Dividing by it would amplify
noise, so the model works on Y itself and correlates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from nrisac.arrays import Array, squared
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.echo_model import FIT_STEPS, TINY, Factors, delay_step, doppler_step, inner
from nrisac.waveform.ofdm import shift_frequency

# Doppler rows within this many spacings share one shift within the symbol, and lose 0.04 dB.
_SHARED_SHIFT = 0.1


@dataclass(frozen=True, eq=False)
class GridModel:
    dwell: Dwell
    sent: Array

    @cached_property
    def _power(self) -> Array:
        return squared(self.sent)

    @cached_property
    def _per_subcarrier(self) -> Array:
        return self._power.sum(axis=0) + TINY

    def prepare(self, received: Array, sent: Array) -> Array:
        return self.without_clutter(received)

    def as_received(self, data: Array, sent: Array) -> Array:
        return data

    def without_clutter(self, data: Array) -> Array:
        """Less each subcarrier's least-squares static response."""
        if not self.dwell.remove_zero_doppler:
            return data
        static = (data * self.sent.conj()).sum(axis=-2, keepdims=True) / self._per_subcarrier
        return data - static * self.sent

    def doppler_rows(
        self, data: Array, dopplers: Array, filters: Array, taper: Array, in_symbol: bool
    ) -> Array:
        shifts = np.rint(dopplers / _SHARED_SHIFT) * _SHARED_SHIFT * in_symbol
        variance = squared(filters) @ self._power
        if self.dwell.remove_zero_doppler:
            # Removal takes only what the shift has left on its own subcarrier.
            static = squared(filters @ self._power) / self._per_subcarrier
            variance -= static * np.sinc(shifts)[:, None] ** 2
        gain = variance @ taper**2
        # A row that removal has all but emptied holds only rounding error.
        scale = np.where(gain > 1e-6 * len(self.sent), gain, np.inf) ** -0.5
        filters = (filters * scale[:, None]).astype(data.dtype)
        conjugate = self.sent.conj().astype(data.dtype)
        rows = np.empty((len(data), len(dopplers), data.shape[-1]), data.dtype)
        for shift in np.unique(shifts):
            undone = shift_frequency(data, np.array(-shift), self.dwell.fft_size) if shift else data
            rows[:, shifts == shift] = filters[shifts == shift] @ (undone * conjugate)
        return rows

    def delay_correlation(self, taper: Array, slow_taper: Array) -> Array:
        spectrum = slow_taper**2 @ self._power * taper**2
        return fft.ifft(spectrum, norm="forward") / spectrum.sum()

    def _unit_echoes(self, ramps: Array, doppler: Array) -> Array:
        """[..., B, L, M] from responses over the subcarriers [..., B, M]."""
        same = self.sent[:1] if self._repeats else self.sent
        shifted = shift_frequency(same * ramps[..., None, :], doppler[:, None], self.dwell.fft_size)
        return shifted * self.dwell.tone(doppler)[:, :, None]

    @cached_property
    def _repeats(self) -> bool:
        return bool((self.sent == self.sent[0]).all())

    def fit(self, data: Array, delay: Array, doppler: Array) -> tuple[Array, Array, Factors]:
        dwell, observed = self.dwell, data.reshape(len(data), -1)

        def flat(echoes: Array) -> Array:
            return self.without_clutter(echoes).reshape(observed.shape)

        # A grid couples delay with Doppler, so taking them in turn needs a few more steps.
        for _ in range(FIT_STEPS + 2):
            ramp = dwell.ramp(delay)
            echo, slope = self._unit_echoes(np.stack([ramp, ramp * dwell.ramp_slope]), doppler)
            delay, step = delay_step(dwell, delay, observed, flat(echo), flat(slope))
            echo = echo + step[:, None, None] * slope
            turning = echo * dwell.tone_slope[:, None]
            doppler = doppler_step(dwell, doppler, observed, flat(echo), flat(turning))
        unit = flat(self._unit_echoes(dwell.ramp(delay), doppler))
        alpha = inner(unit, observed) / (inner(unit, unit).real + TINY)
        return delay, doppler, (alpha, delay, doppler)

    def echo(self, factors: Factors) -> Array:
        alpha, delay, doppler = factors
        unit = self._unit_echoes(self.dwell.ramp(delay), doppler)
        return alpha[:, None, None] * self.without_clutter(unit)
