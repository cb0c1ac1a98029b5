"""The factor on a CFAR's noise estimate that gives a wanted number of false alarms."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special
from scipy.optimize import brentq

from nrisac.arrays import Array

# The noise estimate's quantiles, evenly spaced in their logit, and the probability of each.
_QUANTILES = special.expit(np.arange(-60, 20, 0.1))
_SHARES = 0.1 * _QUANTILES * (1 - _QUANTILES)
# Above this level, in the noise's tail, the Euler characteristic counts a map's peaks.
_SPARSE_PEAKS = math.exp(-3)


@dataclass(frozen=True)
class NoiseEstimate:
    """From `cells` independent training cells, each the mean of `powers` exponential powers."""

    method: str
    cells: int
    powers: int = 1

    @property
    def rank(self) -> int:
        """OS-CFAR uses the k-th smallest training cell, at three quarters."""
        return (3 * self.cells + 2) // 4

    def of(self, training: Array) -> Array:
        """From powers [n, cells]; the first half lie on one side of the cell under test."""
        if self.method == "os":
            return np.partition(training, self.rank - 1, axis=1)[:, self.rank - 1]
        halves = training.reshape(len(training), 2, -1).mean(axis=2)
        return {"ca": halves.mean, "go": halves.max, "so": halves.min}[self.method](axis=1)

    @property
    def mean(self) -> float:
        """Under noise of unit power."""
        return float(_SHARES @ self.quantiles)

    @cached_property
    def quantiles(self) -> Array:
        shape, below = self.powers * self.cells / 2, _QUANTILES
        if self.method == "ca":
            shape *= 2
        elif self.method == "go":
            below = np.sqrt(below)
        elif self.method == "so":
            below = -np.expm1(np.log1p(-below) / 2)
        else:
            shape = self.powers
            below = special.betaincinv(self.rank, self.cells - self.rank + 1, below)
        return special.gammaincinv(shape, below) / shape


def _root(probability: Callable[[float], float], wanted: float) -> float:
    def excess(log_factor: float) -> float:
        return probability(math.exp(log_factor)) / wanted - 1

    return math.exp(brentq(excess, -10, 50, xtol=1e-12))


def cell_rate(estimate: NoiseEstimate, factor: float) -> float:
    """The probability that one cell of noise crosses. CA: (1 + factor / n)^-n."""
    levels = factor * estimate.powers * estimate.quantiles
    return float(_SHARES @ special.gammaincc(estimate.powers, levels))


@lru_cache(maxsize=256)
def cell_factor(estimate: NoiseEstimate, rate: float) -> float:
    return _root(lambda factor: cell_rate(estimate, factor), rate)


def _peaks_above(level: Array, powers: int, curvatures: tuple[float, ...]) -> Array:
    """The mean Euler characteristic of where a field of n = `powers` powers tops u = `level`.

    That is the sum of the gate's curvatures L_j times a chi-square field's densities rho_j (Adler
    and Taylor, Random Fields and Geometry). rho_0 = Q(n, u), and for one power, rho_1 and rho_2 are
    sqrt(u / pi) e^-u and (2 u - 1) e^-u / (2 pi).
    """
    # Below this the densities no longer fall, as the regions above the level join up.
    axes = int(np.flatnonzero(curvatures)[-1])
    spread = max(axes - 1, 0) * max(math.sqrt(powers) - math.sqrt(2), 0)
    u = np.maximum(level, powers + 0.5 + 2 * max(axes - 2, 0) + spread)
    total = curvatures[0] * special.gammaincc(powers, level)
    for j, curvature in enumerate(curvatures[1:], 1):
        polynomial = sum(
            math.comb(2 * powers - 1, j - 1 - m - 2 * k)
            * (-1) ** (j - 1 + m + k)
            * math.factorial(j - 1)
            / (math.factorial(m) * math.factorial(k) * 2**k)
            * (2 * u) ** (m + k)
            for k in range((j + 1) // 2)
            for m in range(j - 2 * k)
        )
        tail = np.exp((powers - j / 2) * np.log(u) - u - special.gammaln(powers))
        total = total + curvature * 2 * polynomial * tail / (4 * math.pi) ** (j / 2)
    return total


def most_peaks(powers: int, curvatures: tuple[float, ...]) -> float:
    """The largest number of alarms for which `peak_factor` holds."""
    level = special.gammainccinv(powers, _SPARSE_PEAKS ** max(len(curvatures) / 3, 1))
    return float(_peaks_above(level, powers, curvatures))


@lru_cache(maxsize=256)
def peak_factor(estimate: NoiseEstimate, alarms: float, curvatures: tuple[float, ...]) -> float:
    """At which `alarms` peaks of noise cross in a gate.

    A box's `curvatures` are the coefficients of the product of (1 + side x). Each side is its
    length, times 2 pi, times the deviation of the frequencies, times or places that resolve it.
    """
    powers = estimate.powers
    levels = powers * estimate.quantiles
    return _root(lambda a: float(_SHARES @ _peaks_above(a * levels, powers, curvatures)), alarms)


@lru_cache(maxsize=256)
def lowest_crossing(estimate: NoiseEstimate, factor: float, curvatures: tuple[float, ...]) -> float:
    """The power over the noise that 99 in 100 false alarms exceed."""
    levels = factor * estimate.quantiles
    alarms = np.cumsum(
        _SHARES * _peaks_above(estimate.powers * levels, estimate.powers, curvatures)
    )
    return float(levels[np.searchsorted(alarms, 0.01 * alarms[-1])])


def correlation_penalty(covariance: Array, rate: float) -> float:
    """By which CA-CFAR's factor must rise if cells have this `covariance`, the tested one first.

    |x_0|^2 - a mean |x_i|^2 is a quadratic form with one positive eigenvalue l_0. It exceeds zero
    with probability prod_j 1 / (1 - l_j / l_0) over the others.
    """
    values, vectors = np.linalg.eigh(covariance)
    root, cells = vectors * np.sqrt(np.maximum(values, 1e-9)), len(covariance) - 1

    def probability(factor: float) -> float:
        weights = np.append(1, np.full(cells, -factor / cells))
        *others, largest = np.linalg.eigvalsh(root.conj().T * weights @ root)
        return (
            float(np.prod(1 / (1 - np.minimum(others, 0) / largest))) if largest > 1e-200 else 0.0
        )

    return _root(probability, rate) / cell_factor(NoiseEstimate("ca", cells), rate)
