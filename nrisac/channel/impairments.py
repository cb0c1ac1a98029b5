"""Hardware that breaks orthogonality: amplifier, oscillator and converter."""

import numpy as np

from nrisac.arrays import Array, from_db, squared
from nrisac.grid.numerology import Numerology
from nrisac.scenario.schema import Adc


def rapp(samples: Array, saturation_power: Array | float, smoothness: float) -> Array:
    """y = x / (1 + (|x|^2 / P_sat)^p)^(1 / 2p): unit gain for small signals, no AM/PM."""
    level = squared(samples) / saturation_power
    # Factoring out the larger of 1 and the level keeps level^p finite for a hard limiter.
    larger = np.maximum(level, 1)
    knee = (1 + (np.minimum(level, 1) / larger) ** smoothness) ** (0.5 / smoothness)
    return samples / (np.sqrt(larger) * knee)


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


def adc_full_scale(windows: Array, adc: Adc) -> Array:
    """[B, R] the largest I or Q value: the headroom over each antenna's RMS in [B, R, L, N]."""
    return np.sqrt(squared(windows).mean(axis=(-2, -1)) / 2 * from_db(adc.headroom_db))


def quantise(samples: Array, full_scale: Array, bits: int) -> Array:
    """Uniform mid-rise quantisation of I and Q to 2^bits levels, clipping at the full scale."""
    half = 2 ** (bits - 1)
    step = full_scale / half

    def rail(values: Array) -> Array:
        return (np.clip(np.floor(values / step), -half, half - 1) + 0.5) * step

    return rail(samples.real) + 1j * rail(samples.imag)
