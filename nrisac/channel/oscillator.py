"""Phase noise: a free-running oscillator's Wiener process, and a Gaussian one of any spectrum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from nrisac.arrays import Array, cis_line, complex_noise, from_db
from nrisac.grid.numerology import Numerology
from nrisac.scenario.station_keys import PhaseNoise

# TR 38.803, 6.1.11: the level, and each zero and pole as its frequency in Hz and its exponent.
_LEVEL_DB, _REFERENCE_HZ = 32.0, 29.55e9
_ZEROS = (3e3, 2.37), (550e3, 2.7), (280e6, 2.53)
_POLES = (1.0, 3.3), (1.6e6, 3.3), (30e6, 1.0)


def phase_spectrum(noise: PhaseNoise, offsets_hz: Array, carrier_hz: float) -> Array:
    """The phase's two-sided density in rad^2 / Hz, which is the single-sideband level L(f)."""
    if noise.offsets_hz and noise.levels_dbc_hz:
        level_db = np.interp(np.log(offsets_hz), np.log(noise.offsets_hz), noise.levels_dbc_hz)
        return np.asarray(10 ** (level_db / 10))
    zeros, poles = (
        np.prod([1 + (offsets_hz / corner) ** power for corner, power in own], axis=0)
        for own in (_ZEROS, _POLES)
    )
    return np.asarray(from_db(_LEVEL_DB) * (carrier_hz / _REFERENCE_HZ) ** 2 * zeros / poles)


def _step_deviation(linewidth_hz: float, numerology: Numerology) -> float:
    return float(np.sqrt(2 * np.pi * linewidth_hz / numerology.sample_rate_hz))


def wiener_phase(
    linewidth_hz: float, numerology: Numerology, shape: tuple[int, int], rng: np.random.Generator
) -> Array:
    """A free-running oscillator's phase in radians, `shape` = [B, samples].

    var(phi(t + tau) - phi(t)) = 2 pi beta tau, for a Lorentzian line of full 3 dB width beta.
    """
    return np.cumsum(_step_deviation(linewidth_hz, numerology) * rng.standard_normal(shape), axis=1)


def echo_phase_noise(
    phase: Array,
    delay: Array,
    linewidth_hz: float,
    numerology: Numerology,
    rng: np.random.Generator,
) -> Array:
    """phi(n - d) - phi(n), [B, num_samples]: one oscillator both sends and mixes down.

    `phase` is a `wiener_phase` that starts more than d samples before the trial. Between samples
    it is a Brownian bridge, so the variance 2 pi beta d / f_s holds for fractional d too.
    """
    lead = phase.shape[1] - numerology.num_samples
    whole = np.floor(delay).astype(int)[:, None]
    fraction = delay[:, None] - whole
    later = np.arange(lead, phase.shape[1]) - whole
    after, before = (np.take_along_axis(phase, index, 1) for index in (later, later - 1))
    bridge = np.sqrt(fraction * (1 - fraction)) * _step_deviation(linewidth_hz, numerology)
    delayed = after + fraction * (before - after) + bridge * rng.standard_normal(after.shape)
    return delayed - phase[:, lead:]


@dataclass(frozen=True, eq=False)
class Oscillator:
    """One draw for each of `trials`, from the generators that `rng` gives for a suffix of its name.

    An echo may be up to `lead` samples late. The spectrum reaches from the inverse of twice the
    trial's length to half the sample rate.
    """

    linewidth_hz: float
    spectrum: PhaseNoise | None
    numerology: Numerology
    trials: int
    rng: Callable[[str], np.random.Generator]
    lead: int = 0

    @property
    def is_ideal(self) -> bool:
        return not (self.linewidth_hz or self.spectrum)

    def phase(self) -> Array | float:
        """[B, num_samples] in radians."""
        phase = self._wiener[:, self.lead :] if self.linewidth_hz else 0.0
        return phase + self._filtered(1) if self.spectrum else phase

    def change(self, delay: Array, rng: np.random.Generator) -> Array | float:
        """phi(n - d) - phi(n) for delays [B or 1] in samples."""
        change: Array | float = 0.0
        if self.linewidth_hz:
            change = echo_phase_noise(self._wiener, delay, self.linewidth_hz, self.numerology, rng)
        if self.spectrum:
            delayed = cis_line(0, -delay / self._size, self._size // 2 + 1)
            change = change + self._filtered(delayed - 1)
        return change

    @cached_property
    def _wiener(self) -> Array:
        shape = self.trials, self.lead + self.numerology.num_samples
        return wiener_phase(self.linewidth_hz, self.numerology, shape, self.rng(""))

    @property
    def _size(self) -> int:
        """The draw repeats after so many samples."""
        return int(2 * fft.next_fast_len(self.numerology.num_samples, real=True))

    @cached_property
    def _tones(self) -> Array:
        assert self.spectrum
        step_hz, count = self.numerology.sample_rate_hz / self._size, self._size // 2 + 1
        density = np.zeros(count)
        offsets_hz = step_hz * np.arange(1, count - 1)
        density[1:-1] = phase_spectrum(self.spectrum, offsets_hz, self.numerology.frequency_hz)
        draws = complex_noise(self.rng("/spectrum"), (self.trials, count))
        return np.asarray(draws * np.sqrt(density * step_hz).astype(np.float32))

    def _filtered(self, response: Array | int) -> Array:
        tones = self._tones * np.asarray(response, np.complex64)
        return np.asarray(
            fft.irfft(tones, self._size, norm="forward")[:, : self.numerology.num_samples]
        )


def change_variance(
    linewidth_hz: float, spectrum: PhaseNoise | None, delay_s: float, numerology: Numerology
) -> float:
    """var(phi(t - tau) - phi(t)): 2 pi beta tau, and the integral of 4 sin^2(pi f tau) L(f)."""
    variance = 2 * np.pi * linewidth_hz * delay_s
    if spectrum:
        offsets_hz = np.geomspace(1, numerology.sample_rate_hz / 2, 2000)
        density = phase_spectrum(spectrum, offsets_hz, numerology.frequency_hz)
        variance += np.trapezoid(
            8 * np.sin(np.pi * offsets_hz * delay_s) ** 2 * density, offsets_hz
        )
    return float(variance)
