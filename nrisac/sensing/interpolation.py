"""Polynomial interpolation of tones between Chebyshev nodes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from nrisac.arrays import Array


@dataclass(frozen=True)
class Interpolation:
    """Between `count` nodes within `half` of `middle`."""

    middle: float
    half: float
    count: int

    @classmethod
    def of_tones(cls, low: float, high: float, frequency: float, error: float) -> "Interpolation":
        """For tones of up to `frequency` cycles a unit; n nodes err by 2 (radians / 2)^n / n!."""
        radians, count = math.pi * frequency * (high - low), 1
        if radians:
            count = 2
            while count * math.log(radians / 2) - math.lgamma(count + 1) > math.log(error / 2):
                count += 1
        return cls((low + high) / 2, (high - low) / 2 or 1, count)

    @property
    def nodes(self) -> Array:
        return self.middle + self.half * chebyshev.chebpts1(self.count)

    def weights(self, points: Array) -> Array:
        """[count, ...] of the nodes' values in those at `points` [...]."""
        return np.asarray(chebyshev.chebval((points - self.middle) / self.half, self._series))

    def slopes(self, points: Array) -> Array:
        """The derivatives of `weights`."""
        series = chebyshev.chebder(self._series, scl=1 / self.half)
        return np.asarray(chebyshev.chebval((points - self.middle) / self.half, series))

    @property
    def _series(self) -> Array:
        return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(self.count), self.count - 1))
