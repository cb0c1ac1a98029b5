"""How alike point echoes and their slopes are: the normal equations of a fit, and its bound."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from nrisac.arrays import Array
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.model.sent_power import SentPower

# Echoes this many spacings apart are told apart by their shift within the symbol too.
_DISTINCT_SHIFT = 0.3
# Keeps two echoes at one place from making the equations singular.
_RIDGE = 1e-12
# For an echo and its two slopes: whether the factor in time, and in frequency, is a slope.
_PARTS = (0, 0), (0, 1), (1, 0)
# Near a blind speed, what removal leaves is a small difference.
_WALK_ERROR = 1e-7


def overlaps(dwell: Dwell, power: SentPower, delay: Array, doppler: Array) -> Array:
    """[B, 3K, 3K] inner products of the K echoes, their slopes by delay, and those by Doppler.

    The shift within a symbol and the walk are unitary and nearly the same for neighbours, so they
    are left out, unless the shift moves energy out of the reach of zero-Doppler removal.
    """
    if not dwell.follows_doppler or (dwell.remove_zero_doppler and power.leak.repeated < 1):
        return overlaps_with_shift(dwell, power, delay, doppler)
    result = _between_symbols(dwell, power, delay, doppler, slopes=True)
    if dwell.remove_zero_doppler:
        result -= _static(dwell, power, delay, doppler, slopes=True)
    apart = doppler[:, :, None] - doppler[:, None]
    if (distinct := np.abs(apart) > _DISTINCT_SHIFT).any():
        result *= np.where(distinct, np.sinc(apart), 1)[:, None, :, None]
    return _as_matrix(result)


def overlaps_with_shift(
    dwell: Dwell, power: SentPower, delay: Array, doppler: Array, slopes: bool = True
) -> Array:
    """`overlaps` with the shift within a symbol, on average over the sent elements' phases.

    Without `slopes` it is [B, K, K]. The shift gives two echoes' product the factor
    sinc(nu_2 - nu_1). It leaves sinc(nu) of an echo on its own subcarriers, where removal takes
    what is static. The rest leaks, and removal takes the `StaticLeak` of that.
    """
    plain = _between_symbols(dwell, power, delay, doppler, slopes)
    if not dwell.remove_zero_doppler:
        return _as_matrix(_shifted_together(plain, doppler) if dwell.follows_doppler else plain)
    static, (repeated, random) = _static(dwell, power, delay, doppler, slopes), power.leak
    if not dwell.follows_doppler:
        return _as_matrix(plain - static)
    return _as_matrix(
        _shifted_together((1 - random) * plain - repeated * static, doppler)
        + _left_in_place(random * plain - (1 - repeated) * static, doppler)
    )


def _as_matrix(blocks: Array) -> Array:
    """[B, P, K, P, K] as [B, P K, P K], where P counts the echoes and any slopes."""
    return blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2], -1)


def _sinc_and_slope(x: Array) -> tuple[Array, Array]:
    return np.sinc(x), -np.pi * np.sign(x) * special.spherical_jn(1, np.pi * np.abs(x))


def _shifted_together(plain: Array, doppler: Array) -> Array:
    """Times sinc(nu_2 - nu_1), with the slopes by the product rule."""
    apart = doppler[:, None] - doppler[:, :, None]
    if plain.shape[1] == 1:
        return np.asarray(plain * np.sinc(apart)[:, None, :, None])
    factor, slope = _sinc_and_slope(apart)
    bend = np.pi**2 * (2 * special.spherical_jn(2, np.pi * np.abs(apart)) - factor) / 3
    result = plain * factor[:, None, :, None]
    result[:, :, :, 2] += plain[:, :, :, 0] * slope[:, None]
    result[:, 2] -= plain[:, 0] * slope[:, :, None]
    result[:, 2, :, 2] -= plain[:, 0, :, 0] * bend
    return result


def _left_in_place(plain: Array, doppler: Array) -> Array:
    """Times sinc(nu_1) sinc(nu_2), with the slopes by the product rule."""
    factor, slope = (each[:, :, None, None] for each in _sinc_and_slope(doppler))
    for _ in range(2):
        rows = plain * factor[:, None]
        if rows.shape[1] > 1:
            rows[:, 2] += plain[:, 0] * slope
        plain = rows.transpose(0, 3, 4, 1, 2)
    return plain


def _with_slopes(values: Array, slope: Array, slopes: bool) -> Array:
    """[B, K, n], and below them any slopes."""
    return np.hstack([values, values * slope]) if slopes else values


def _between_symbols(
    dwell: Dwell, power: SentPower, delay: Array, doppler: Array, slopes: bool
) -> Array:
    """[B, P, K, P, K] with no shift and nothing removed."""
    along = _with_slopes(dwell.tone(doppler), dwell.tone_slope, slopes)
    across = _with_slopes(dwell.ramp(delay), dwell.ramp_slope, slopes)
    (batch, count), parts = delay.shape, list(enumerate(_PARTS[: 3 if slopes else 1]))
    result = np.zeros((batch, len(parts), count, len(parts), count), complex)
    shape = batch, 1 + slopes, count, 1 + slopes, count
    for term in range(power.along.shape[1]):
        first, second = (
            ((each.conj() * weights[:, term, None]) @ each.mT).reshape(shape)
            for each, weights in ((along, power.along), (across, power.across))
        )
        for (row, own), (column, other) in itertools.product(parts, parts):
            result[:, row, :, column] += (
                first[:, own[0], :, other[0]] * second[:, own[1], :, other[1]]
            )
    return result


def _static(dwell: Dwell, power: SentPower, delay: Array, doppler: Array, slopes: bool) -> Array:
    """The part of `_between_symbols` that lies along what each subcarrier has sent."""
    (batch, count), tones = delay.shape, _with_slopes(dwell.tone(doppler), dwell.tone_slope, slopes)
    sums = np.zeros((batch, 1 + slopes, count, dwell.num_subcarriers), complex)
    # An echo that walks has another Doppler shift on each subcarrier, and is static on only some.
    for time, weights in zip(*dwell.walk_nodes(doppler, _WALK_ERROR), strict=True):
        summed = ((tones * weights) @ power.along.mT @ power.across).reshape(sums.shape)
        sums += summed * dwell.ramp(delay - dwell.walk(doppler, time))[:, None]
    rows = sums[:, 0]
    if slopes:
        rows = np.hstack([rows, rows * dwell.ramp_slope, sums[:, 1]])
    products = (rows.conj() * power.inverse_totals[:, None]) @ rows.mT
    return np.asarray(products.reshape(batch, -1, count, len(rows[0]) // count, count))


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
