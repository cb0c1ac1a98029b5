"""How alike point echoes and their slopes are: the normal equations of a fit, and its bound."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from nrisac.arrays import Array
from nrisac.sensing.dwell import Dwell

# Echoes this many spacings apart are told apart by their shift within the symbol too.
_DISTINCT_SHIFT = 0.3
# Keeps two echoes at one place from making the equations singular.
_RIDGE = 1e-12


def overlaps(dwell: Dwell, terms: tuple[Array, Array], delay: Array, doppler: Array) -> Array:
    """[B, 3K, 3K] inner products of the K echoes, their slopes by delay, and those by Doppler.

    `terms` are the sent power's outer products, [B or 1, R, L] and [B or 1, R, M]. The shift within
    a symbol and the walk are unitary and nearly the same for neighbours, so they are left out.
    """
    result = _between_symbols(dwell, terms, delay, doppler)
    apart = doppler[:, :, None] - doppler[:, None]
    if dwell.follows_doppler and (distinct := np.abs(apart) > _DISTINCT_SHIFT).any():
        result *= np.tile(np.where(distinct, np.sinc(apart), 1), (3, 3))
    return result


def overlaps_with_shift(
    dwell: Dwell, terms: tuple[Array, Array], delay: Array, doppler: Array
) -> Array:
    """`overlaps` with the shift within a symbol, for energy that is even over the symbol.

    Two echoes' product gains the factor sinc(nu_2 - nu_1), and the slopes follow the product rule.
    """
    count = delay.shape[1]
    plain = _between_symbols(dwell, terms, delay, doppler).reshape(-1, 3, count, 3, count)
    angle = np.pi * (doppler[:, None] - doppler[:, :, None])
    factor, first, second = (special.spherical_jn(order, np.abs(angle)) for order in range(3))
    slope, bend = -np.pi * first * np.sign(angle), np.pi**2 * (2 * second - factor) / 3
    result = plain * factor[:, None, :, None]
    result[:, :, :, 2] += plain[:, :, :, 0] * slope[:, None]
    result[:, 2] -= plain[:, 0] * slope[:, :, None]
    result[:, 2, :, 2] -= plain[:, 0, :, 0] * bend
    return result.reshape(-1, 3 * count, 3 * count)


def echo_overlaps(dwell: Dwell, terms: tuple[Array, Array], delay: Array, doppler: Array) -> Array:
    """[B, K, K] the echoes' own part of `overlaps_with_shift`, or of `overlaps` without a shift."""
    factors = dwell.without_clutter(dwell.tone(doppler)), dwell.ramp(delay)
    first, second = (
        (each.conj()[:, None] * power[:, :, None]) @ each.mT[:, None]
        for each, power in zip(factors, terms, strict=True)
    )
    apart = (doppler[:, None] - doppler[:, :, None]) * dwell.follows_doppler
    return np.asarray((first * second).sum(axis=1) * np.sinc(apart))


def _between_symbols(
    dwell: Dwell, terms: tuple[Array, Array], delay: Array, doppler: Array
) -> Array:
    tone, ramp = dwell.tone(doppler), dwell.ramp(delay)
    along = dwell.without_clutter(np.concatenate([tone, tone * dwell.tone_slope], axis=1))
    across = np.concatenate([ramp, ramp * dwell.ramp_slope], axis=1)
    batch, count = delay.shape
    # For an echo and its two slopes: whether the factor in time, and in frequency, is a slope.
    parts = list(enumerate([(0, 0), (0, 1), (1, 0)]))
    result = np.zeros((batch, 3, count, 3, count), complex)
    for term in range(terms[0].shape[1]):
        first, second = (
            ((each.conj() * power[:, term, None]) @ each.mT).reshape(batch, 2, count, 2, count)
            for each, power in zip((along, across), terms, strict=True)
        )
        for (row, own), (column, other) in itertools.product(parts, parts):
            result[:, row, :, column] += (
                first[:, own[0], :, other[0]] * second[:, own[1], :, other[1]]
            )
    return result.reshape(batch, 3 * count, -1)


@dataclass(frozen=True)
class Eliminated:
    """The overlaps once the gains are solved for.

    gain_inverse: [B, K, K]. gain_shift: [B, K, 2K], how the gains follow a move.
    slopes: [B, 2K, 2K], the overlaps of what no change of gain explains.
    """

    gain_inverse: Array
    gain_shift: Array
    slopes: Array

    @classmethod
    def of(cls, overlap: Array, used: Array) -> "Eliminated":
        count, mask = used.shape[1], np.tile(used, 3)
        overlap = overlap * (mask[:, :, None] & mask[:, None])
        gains, mixed = overlap[:, :count, :count], overlap[:, :count, count:]
        scale = np.abs(gains).max(axis=(1, 2))[:, None] + 1e-9
        inverse = np.linalg.inv(gains + np.eye(count) * (scale * (_RIDGE + ~used))[:, None])
        shift = inverse @ mixed
        return cls(inverse, shift, overlap[:, count:, count:] - mixed.conj().swapaxes(1, 2) @ shift)

    def curvature(self, gain: Array) -> Array:
        """[B, 2K, 2K] half the Fisher information of the delays and Doppler shifts."""
        both = np.tile(gain, 2)
        return (both.conj()[:, :, None] * self.slopes * both[:, None]).real
