"""Hardware that breaks orthogonality: amplifier, receiver and converter."""

import numpy as np

from nrisac.arrays import Array, from_db, squared
from nrisac.scenario.schema import Adc
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

RECEIVER_SMOOTHNESS, _RECEIVER_OVERSAMPLING = 2.0, 2
# A symbol under this share of the loudest one's power counts as a pause.
_QUIET_SHARE = 0.25


def rapp(samples: Array, saturation_power: Array | float, smoothness: float) -> Array:
    """y = x / (1 + (|x|^2 / P_sat)^p)^(1 / 2p): unit gain for small signals, no AM/PM."""
    level = squared(samples) / saturation_power
    # Factoring out the larger of 1 and the level keeps level^p finite for a hard limiter.
    larger = np.maximum(level, 1)
    knee = (1 + (np.minimum(level, 1) / larger) ** smoothness) ** (0.5 / smoothness)
    return samples / (np.sqrt(larger) * knee)


def saturated(grid: Grid, fft_size: int, saturation_energy: float) -> Grid:
    """A grid behind a receiver's Rapp limiter, which a symbol of that energy just saturates."""
    size = _RECEIVER_OVERSAMPLING * fft_size
    limited = rapp(ofdm.to_windows(grid, size), saturation_energy / size, RECEIVER_SMOOTHNESS)
    return ofdm.from_windows(limited, grid.subcarriers)


def adc_full_scale(windows: Array, adc: Adc, periods: Array) -> Array:
    """[B, R, L] the largest I or Q value: the headroom over each antenna's RMS in [B, R, L, N].

    The gain control has a setting for each of the `periods` [G, L], and ignores quiet symbols.
    """
    powers = squared(windows).mean(axis=-1)[..., None, :] * periods
    loud = periods & (powers >= _QUIET_SHARE * powers.max(axis=-1, keepdims=True))
    means = (powers * loud).sum(axis=-1) / loud.sum(axis=-1).astype(powers.dtype)
    return np.sqrt(means @ periods / 2 * from_db(adc.headroom_db))


def quantise(samples: Array, full_scale: Array, bits: int) -> Array:
    """Uniform mid-rise quantisation of I and Q to 2^bits levels, clipping at the full scale."""
    half = 2 ** (bits - 1)
    step = full_scale / half

    def rail(values: Array) -> Array:
        return (np.clip(np.floor(values / step), -half, half - 1) + 0.5) * step

    return rail(samples.real) + 1j * rail(samples.imag)
