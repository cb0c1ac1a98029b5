"""Vegetation in the wind (Billingsley, 2002): a steady echo, and one of exponential spectrum."""

import math
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, cis, complex_noise
from nrisac.grid.numerology import Numerology

_MPS_PER_MPH = 0.44704
# The spectrum is drawn down to -150 dB, in steps that resolve both it and the dwell.
_REACH, _STEPS_PER_SCALE, _STEPS_PER_CELL = 35, 4, 3
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Wind:
    """The moving part has the density exp(-|nu| / `scale`) / (2 `scale`), with nu in spacings."""

    steady_share: float
    scale: float

    @classmethod
    def of(cls, wind_mps: float, numerology: Numerology) -> "Wind":
        mph = wind_mps / _MPS_PER_MPH
        steady_over_moving = 489.8 * mph**-1.55 * (numerology.frequency_hz / 1e9) ** -1.21
        scale_mps = 0.1048 * (math.log10(mph) + 0.4147)
        share = steady_over_moving / (1 + steady_over_moving)
        return cls(share, scale_mps / numerology.mps_per_doppler)

    def correlation(self, lags: Array) -> Array:
        """E[g(t + lag) conj(g(t))], for lags in 1 / spacing."""
        moving = (1 - self.steady_share) / (1 + (2 * np.pi * self.scale * lags) ** 2)
        return np.asarray(self.steady_share + moving)

    def gains(self, times: Array, trials: int, rng: np.random.Generator) -> Array:
        """[trials, L] of unit mean power. Every trial has the whole tail, as a Gaussian process."""
        step = min(self.scale / _STEPS_PER_SCALE, 1 / (_STEPS_PER_CELL * (np.ptp(times) + 1)))
        count = math.ceil(_REACH * self.scale / step)
        shifts = step * np.arange(-count, count + 1)
        powers = np.exp(-np.abs(shifts) / self.scale)
        amplitudes = np.sqrt((1 - self.steady_share) * powers / powers.sum())
        weights = complex_noise(rng, (trials, len(shifts))) * amplitudes
        weights[:, count] += math.sqrt(self.steady_share) * cis(rng.random(trials))
        pieces = np.array_split(times, len(times) * len(shifts) // _VALUES_AT_ONCE + 1)
        return np.hstack([weights @ cis(np.outer(shifts, piece)) for piece in pieces])
