"""The Gram matrix of point echoes and their slopes, in closed form from the power sent."""

import itertools

import numpy as np
from scipy import special

from nrisac.arrays import Array
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.model.sent_power import SentPower

# For an echo and its two slopes: whether the factor in time, and in frequency, is a slope.
_PARTS = (0, 0), (0, 1), (1, 0)
# Near a blind speed, what removal leaves is a small difference.
_WALK_ERROR = 1e-7


def mean_gram(dwell: Dwell, power: SentPower, delay: Array, doppler: Array) -> Array:
    """[B, 3K, 3K] inner products of K echoes, their slopes by delay, and those by Doppler.

    It is the mean over the sent elements' phases. The shift within a symbol gives two echoes'
    product the factor sinc(nu_2 - nu_1). It leaves sinc(nu) of an echo on its own subcarriers,
    where removal takes what is static. The rest leaks, and removal takes the `StaticLeak` of that.
    """
    plain = _between_symbols(dwell, power, delay, doppler)
    if not dwell.remove_zero_doppler:
        return _as_matrix(_shifted_together(plain, doppler) if dwell.follows_doppler else plain)
    static, (repeated, random) = _static(dwell, power, delay, doppler), power.leak
    if not dwell.follows_doppler:
        return _as_matrix(plain - static)
    return _as_matrix(
        _shifted_together((1 - random) * plain - repeated * static, doppler)
        + _left_in_place(random * plain - (1 - repeated) * static, doppler)
    )


def _as_matrix(blocks: Array) -> Array:
    """[B, 3, K, 3, K] as [B, 3K, 3K]."""
    return blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2], -1)


def _sinc_and_slope(x: Array) -> tuple[Array, Array]:
    return np.sinc(x), -np.pi * np.sign(x) * special.spherical_jn(1, np.pi * np.abs(x))


def _shifted_together(plain: Array, doppler: Array) -> Array:
    """Times sinc(nu_2 - nu_1), with the slopes by the product rule."""
    apart = doppler[:, None] - doppler[:, :, None]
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
        rows[:, 2] += plain[:, 0] * slope
        plain = rows.transpose(0, 3, 4, 1, 2)
    return plain


def _with_slopes(values: Array, slope: Array) -> Array:
    """[B, K, n], and below them their slopes."""
    return np.hstack([values, values * slope])


def _between_symbols(dwell: Dwell, power: SentPower, delay: Array, doppler: Array) -> Array:
    """[B, 3, K, 3, K] with no shift and nothing removed."""
    along = _with_slopes(dwell.tone(doppler), dwell.tone_slope)
    across = _with_slopes(dwell.ramp(delay), dwell.ramp_slope)
    (batch, count), parts = delay.shape, list(enumerate(_PARTS))
    result = np.zeros((batch, len(parts), count, len(parts), count), complex)
    shape = batch, 2, count, 2, count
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


def _static(dwell: Dwell, power: SentPower, delay: Array, doppler: Array) -> Array:
    """The part of `_between_symbols` that lies along what each subcarrier has sent."""
    (batch, count), tones = delay.shape, _with_slopes(dwell.tone(doppler), dwell.tone_slope)
    sums = np.zeros((batch, 2, count, dwell.num_subcarriers), complex)
    # An echo that walks has another Doppler shift on each subcarrier, and is static on only some.
    for time, weights in zip(*dwell.walk_nodes(doppler, _WALK_ERROR), strict=True):
        summed = ((tones * weights) @ power.along.mT @ power.across).reshape(sums.shape)
        sums += summed * dwell.ramp(delay - dwell.walk(doppler, time))[:, None]
    rows = np.hstack([sums[:, 0], sums[:, 0] * dwell.ramp_slope, sums[:, 1]])
    products = (rows.conj() * power.inverse_totals[:, None]) @ rows.mT
    return np.asarray(products.reshape(batch, -1, count, len(rows[0]) // count, count))
