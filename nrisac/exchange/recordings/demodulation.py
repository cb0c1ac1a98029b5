"""From a recording's samples, at any rate and on any clock, to the symbols of the grid.

Within its window, a CP-OFDM symbol is a sum of the grid's tones. So the resampler fits those tones
to the samples by least squares: a chirp-z transform, and a Toeplitz system that conjugate gradients
solve (Feichtinger, Gröchenig and Strohmer, Efficient numerical methods in non-uniform sampling
theory, 1995). Unlike an interpolation filter it reaches into no other symbol, and adds no ripple.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import signal, special
from scipy.sparse import linalg

from nrisac.arrays import TINY, Array, cis, cis_line, squared
from nrisac.exchange.recordings.samples import Recording
from nrisac.grid.numerology import Numerology
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

_RESAMPLING_ERROR, _MOST_STEPS = 1e-7, 40


@dataclass(frozen=True)
class Clock:
    """Where B dwells lie in a recording.

    starts: [B] the samples, with their fractions, at which they begin.
    step: the recording's samples to one of the sender's.
    frequencies: [B] where their carrier lies, in cycles a sample.
    """

    starts: Array
    step: float
    frequencies: Array

    def __getitem__(self, dwells: Array | slice) -> "Clock":
        return Clock(self.starts[dwells], self.step, self.frequencies[dwells])


@dataclass(frozen=True)
class Heard:
    """The DFT windows of B dwells in C channels, [B, C, 1 or 3, L, N], at the sender's rate.

    After the samples may come what a receiver adds to them, each of unit gain: their mirror image,
    and its DC offset. Every path is `late` [B, L] samples later in a window than the clock says.
    """

    windows: Array
    late: Array
    subcarriers: range

    def __getitem__(self, dwells: Array | slice) -> "Heard":
        return replace(self, windows=self.windows[dwells], late=self.late[dwells])

    def band(self, phases: Array | None = None) -> Array:
        """[B, C, 1 or 3, L, M], with the `phases` [B, L, N], in radians, turned back."""
        windows = self.windows
        if phases is not None and phases.any():
            windows = windows * np.exp(-1j * phases)[:, None, None]
        return np.asarray(
            ofdm.from_windows(windows, self.subcarriers).values * self.ramp[:, None, None]
        )

    @cached_property
    def ramp(self) -> Array:
        """[B, L, M], which undoes `late`."""
        return ofdm.delay_ramp(self.subcarriers, self.windows.shape[-1], -self.late)


@dataclass(frozen=True, eq=False)
class Demodulator:
    """For the band on these `symbols` and `subcarriers`.

    Windows start `advance` samples early, inside the CP, since the radios' filters spread the next
    symbol into the end of this one.
    """

    recording: Recording
    numerology: Numerology
    symbols: tuple[int, ...]
    subcarriers: range
    advance: float = 0.0

    @property
    def step(self) -> float:
        """`Clock.step` as the recording states it."""
        return self.recording.rate_hz / self.numerology.sample_rate_hz

    @property
    def tuning(self) -> float:
        """`Clock.frequencies` as the recording states it."""
        centre_hz = self.recording.centre_hz or self.numerology.frequency_hz
        return (self.numerology.frequency_hz - centre_hz) / self.recording.rate_hz

    @property
    def window_length(self) -> int:
        return round(self.numerology.fft_size * self.step)

    @cached_property
    def tones(self) -> range:
        """The grid's bins that the recording's bandwidth holds."""
        bins, length = self.numerology.all_bins, self.window_length
        first = round(-self.tuning * self.numerology.fft_size * self.step) - length // 2
        return range(max(first, bins.start), min(first + length, bins.stop))

    def require_band(self) -> None:
        tones, own, recording = self.tones, self.subcarriers, self.recording
        if own.start < tones.start or own.stop > tones.stop:
            carrier_hz, spacing_hz = self.numerology.frequency_hz, self.numerology.spacing_hz
            low, high = (carrier_hz + (edge - 0.5) * spacing_hz for edge in (own.start, own.stop))
            raise recording.fault(
                f"its sample rate of {recording.rate_hz:.9g} Hz about the centre frequency "
                f"{recording.centre_hz or carrier_hz:.12g} Hz does not hold the sensing band, "
                f"{low:.12g} to {high:.12g} Hz; check those, and carrier.frequency_hz"
            )

    def _window_starts(self, clock: Clock) -> tuple[Array, Array]:
        """[B, L] where they should lie, and the samples at which they do."""
        offsets = self.numerology.window_starts[list(self.symbols)] - self.advance
        exact = clock.starts[:, None] + clock.step * offsets
        return exact, np.floor(exact + (0.5 if self.advance else 0.01)).astype(int)

    def holds(self, clock: Clock) -> Array:
        """[B] whether the recording has every sample from the first window to the last."""
        firsts, lasts = self._window_starts(clock)[1][:, [0, -1]].T.tolist()
        return np.array(
            [
                self.recording.holds(first, last + self.window_length - first)
                for first, last in zip(firsts, lasts, strict=True)
            ],
            bool,
        )

    def samples(self, clock: Clock, channels: list[int]) -> Array:
        """[B, C, L, n] of the windows, as they were recorded."""
        length, dwells = self.window_length, []
        for starts in self._window_starts(clock)[1]:
            # Far-apart symbols are read by themselves, so that a sparse dwell needs little memory.
            groups = np.split(starts, np.flatnonzero(np.diff(starts) > 4 * length) + 1)
            windows = [
                self.recording.read(own[0], own[-1] - own[0] + length, channels)[
                    :, (own - own[0])[:, None] + np.arange(length)
                ]
                for own in groups
            ]
            dwells.append(np.concatenate(windows, axis=1))
        return np.array(dwells)

    def heard(self, clock: Clock, channels: list[int], spurs: bool = True) -> Heard:
        """Each dwell at unit mean power, and then less its mean, which is mostly a DC offset."""
        exact, whole = self._window_starts(clock)
        samples = self.samples(clock, channels)
        samples /= np.sqrt(squared(samples).mean(axis=(1, 2, 3), keepdims=True)) + TINY
        parts = (samples - samples.mean(axis=(2, 3), keepdims=True))[:, :, None]
        if spurs:
            parts = np.concatenate([parts, parts.conj(), np.ones_like(parts)], axis=2)
        rate = -clock.frequencies[:, None]
        parts *= cis_line(rate * (whole - clock.starts[:, None]), rate, parts.shape[-1])[
            :, None, None
        ]
        size = self.numerology.fft_size
        windows = resampled(parts, size * clock.step, self.tones, size)
        return Heard(windows, (exact - whole) / clock.step, self.subcarriers)


def resampled(samples: Array, period: float, tones: range, size: int) -> Array:
    """[..., size] over one `period` of the sum of `tones` that best fits samples [..., n].

    Tone k is exp(j 2 pi k i / period) at sample i.
    """
    length, count = samples.shape[-1], len(tones)
    if length == size == count and math.isclose(period, size, rel_tol=1e-12):
        return samples
    edges = [tones.start / period, tones.stop / period]
    sums = signal.ZoomFFT(length, edges, count, fs=1)(samples) / length
    # About the middle sample, the tones' inner products are real.
    middle = cis(np.array(tones) * (length - 1) / (2 * period))
    kernel = special.diric(2 * np.pi * np.arange(1 - count, count) / period, length)[None]

    def gram(values: Array) -> Array:
        return np.ravel(signal.fftconvolve(values.reshape(-1, count), kernel, "same", axes=1))

    wanted = (sums * middle).ravel()
    system = linalg.LinearOperator((len(wanted),) * 2, gram, dtype=complex)
    gains = linalg.cg(system, wanted, wanted, rtol=_RESAMPLING_ERROR, maxiter=_MOST_STEPS)[0]
    return ofdm.to_windows(Grid(gains.reshape(sums.shape) / middle * size**0.5, tones), size)
