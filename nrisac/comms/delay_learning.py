"""A slot's own power delay profile, for paths too widely spread for any fixed one.

A profile that fills nearly all the delays that the pilots tell apart leaves nothing to interpolate
with, above all at the band's edges. Real paths take up few of those delays. Sparse Bayesian
learning finds which (Tipping, 2001; for pilots, Prasad, Murthy and Rao, 2014).
"""

import numpy as np
from scipy import fft
from scipy.linalg import toeplitz

from nrisac.arrays import Array, cis, squared
from nrisac.comms.priors import NORMAL_CP, Prior, Profile, prior_of_correlation

_POINTS_PER_CELL = 4
_ITERATIONS = 4
# In normal CPs, how far before the first guess a path may lie.
_EARLY_ROOM = 0.5
# The share of the power that the first guess spreads over all delays.
_ANYWHERE = 0.01


def learned_prior(
    pilots: Array, power: float, start: Profile, earliest: float, ports: int
) -> Prior:
    """From `pilots` [looks, W / 2] with unit noise, whose channel has this `power`.

    `start` is the first guess, and no path is sought before `earliest`, in normal CPs.

    Each delay's power g follows MacKay's rule g <- g |a^H C^-1 y|^2 / (a^H C^-1 a), with C the
    pilots' covariance and a the delay's steering vector. Under two ports the even and the odd
    pilots are independent looks at the same profile.
    """
    looks = np.vstack([pilots[:, first::ports] for first in range(ports)]).astype(complex)
    size = looks.shape[1]
    points, period = _POINTS_PER_CELL * size, 1 / (2 * ports * NORMAL_CP)
    first_guess = min(first for _, first, _ in start)
    # In normal CPs, in the order of the DFT. The pilots tell a delay only up to the period.
    aliases = np.arange(points) * period / points
    delays = (aliases - first_guess) % period + first_guess
    powers = np.full(points, _ANYWHERE / points)
    for share, first, last in start:
        inside = (
            np.abs((delays - (first + last) / 2 + period / 2) % period - period / 2)
            <= (last - first + period / points) / 2
        )
        powers += share * inside / inside.sum()
    powers *= power
    lags = (np.subtract.outer(np.arange(size), np.arange(size)) % points).ravel()
    for _ in range(_ITERATIONS):
        inverse = np.linalg.inv(toeplitz(fft.fft(powers)[:size]) + np.eye(size))
        seen = squared(fft.ifft(looks @ inverse.T, points, norm="forward")).mean(axis=0)
        real, imaginary = (
            np.bincount(lags, own.ravel(), points) for own in (inverse.real, inverse.imag)
        )
        powers *= seen / fft.ifft(real + 1j * imaginary, norm="forward").real
    # The period is cut where that splits no path.
    cuts = np.linspace(max(earliest, first_guess - _EARLY_ROOM), min(first_guess, 0), points)
    apart = ((aliases - cuts[:, None]) / period + 0.5) % 1 - 0.5
    cut = cuts[(np.exp(-((size * apart) ** 2) * 2) @ powers).argmin()]
    delays = (aliases - cut) % period + cut
    by_lag = cis(-np.outer(np.arange(2 * pilots.shape[1]), delays * NORMAL_CP)) @ powers
    return prior_of_correlation(by_lag / by_lag[0].real, ports)
