"""The LMMSE equaliser over all subcarriers of a symbol, which undoes inter-carrier interference.

With H the band's channel matrix, it solves A x = H^H y / noise, for A = H^H H / noise + I. Most of
H lies near its diagonal, so a banded A is factored (Rugini, Banelli and Leus, Simple equalization
of time-varying channels for OFDM, 2005). That preconditions conjugate gradients on the whole H. The
SINRs come from the banded A, whose inverse is formed within the band by Takahashi's recursion.
"""

from collections.abc import Callable

import numpy as np

from nrisac.arrays import TINY, Array
from nrisac.channel.inter_carrier import InterCarrier
from nrisac.comms.equaliser import Equalised
from nrisac.comms.estimation import ChannelState
from nrisac.compiling import compiled

# The band reaches to where this much of the noise is left beyond it, but no further than the last.
_REACHES, _BEYOND_THE_BAND = (1, 2, 4, 8), 0.2
# The solution's error, as a share of what the noise causes.
_ERROR, _MOST_STEPS = 1e-3, 30
_VALUES_AT_ONCE = 2**21


def equalise_fully(
    received: Array,
    state: ChannelState,
    ici: InterCarrier,
    symbols: list[int],
    whitened: Callable[[Array, Array], Array],
) -> Equalised:
    """As `equalise`. `whitened(values, slots)` is the Hermitian filter that evens out the noise."""
    noise, width = state.noise[:, symbols], received.shape[-1]
    ici = InterCarrier(ici.terms[..., symbols, :], ici.shapes)
    left = (np.mean(ici.power_beyond(reach) / noise) for reach in _REACHES[:-1])
    reach = next(
        (own for own, power in zip(_REACHES, left, strict=False) if power < _BEYOND_THE_BAND),
        _REACHES[-1],
    )
    reach = min(reach, (width - 1) // 2)
    step = _VALUES_AT_ONCE // (state.response[0].size * (2 * reach + 1)) + 1
    parts = [
        _solved(
            received[slots][:, :, symbols],
            state.response[slots][..., symbols, :],
            ici.some(slots),
            noise[slots].astype(np.float32)[:, None, :, None],
            reach,
            lambda values, slots=slots: whitened(values, slots),  # type: ignore[misc]
        )
        for slots in np.split(np.arange(len(received)), range(step, len(received), step))
    ]
    estimates, snr, lags = zip(*parts, strict=True)
    return Equalised(np.concatenate(estimates), np.concatenate(snr), np.concatenate(lags, axis=1))


def _solved(
    received: Array,
    diagonal: Array,
    ici: InterCarrier,
    noise: Array,
    reach: int,
    whitened: Callable[[Array], Array],
) -> tuple[Array, Array, Array]:
    """`noise` is [n, 1, S, 1]. Within, the unknowns are [n, S, W, layers]."""
    slots, _, layers, count, width = diagonal.shape
    band = whitened(ici.band(diagonal, reach)) / np.sqrt(noise)[:, None, None]
    band = np.ascontiguousarray(band.transpose(0, 4, 5, 1, 2, 3), np.complex64)
    band = band.reshape(slots * count, width, band.shape[3], -1)
    factors = np.zeros((slots * count, width * layers, band.shape[3]), np.complex128)
    _factor(band, layers, factors)

    def matched(values: Array) -> Array:
        values = whitened(whitened(values)) / noise
        sums = (diagonal.conj() * values[:, :, None]).sum(axis=1) + ici.adjoint(values)
        return np.moveaxis(sums, 1, 3)

    def system(unknowns: Array) -> Array:
        elements = np.moveaxis(unknowns, 3, 1)
        return matched((diagonal * elements[:, None]).sum(axis=2) + ici(elements)) + unknowns

    def preconditioned(values: Array) -> Array:
        result = np.array(values, np.complex64, order="C")
        _substitute(factors, result.reshape(len(factors), -1))
        return result

    def inner(first: Array, second: Array) -> Array:
        return (first.conj() * second).real.sum(axis=(2, 3), keepdims=True) + np.float32(TINY)

    solution = preconditioned(wanted := matched(received))
    direction = preconditioned(residual := wanted - system(solution))
    error = inner(residual, direction)
    for _ in range(_MOST_STEPS):
        if error.max() < _ERROR * width * layers:
            break
        change = system(direction)
        step = error / inner(direction, change)
        solution, residual = solution + step * direction, residual - step * change
        before, error = error, inner(residual, better := preconditioned(residual))
        direction = better + error / before * direction
    _invert(factors)
    covariance = factors.reshape(slots, count, width, layers, -1)
    variance = covariance[..., 0].real
    gain = np.maximum(1 - variance, 1e-12)
    lags = np.moveaxis(covariance[..., layers::layers].conj().astype(np.complex64), 4, 0)
    return (solution / gain).astype(np.complex64), (gain / variance).astype(np.float32), lags


@compiled(fastmath=True, error_model="numpy")
def _factor(band: Array, layers: int, factors: Array) -> None:
    """A = L D L^H from H's rows [n, W, R, m]. At (j, d) lies L[j + d, j], and for d = 0 D[j]."""
    size, length = factors.shape[1:]
    for own in range(len(band)):
        rows, matrix = band[own], factors[own]
        for k in range(len(rows)):
            first = (k - length // layers // 2) * layers
            for antenna in range(rows.shape[1]):
                row = rows[k, antenna]
                for a in range(max(-first, 0), min(length, size - first)):
                    gain, column = np.complex128(row[a]), matrix[first + a]
                    for d in range(length - a):
                        column[d] += np.complex128(row[a + d]).conjugate() * gain
        for j in range(size):
            column, last = matrix[j], min(length, size - j)
            pivot = max(column[0].real, 0.0) + 1
            for a in range(1, last):
                weight, later = column[a].conjugate() / pivot, matrix[j + a]
                for d in range(last - a):
                    later[d] -= column[a + d] * weight
            column[0] = pivot
            for a in range(1, last):
                column[a] *= 1 / pivot


@compiled(fastmath=True, error_model="numpy")
def _substitute(factors: Array, values: Array) -> None:
    """Values [n, size] become A^-1 times them."""
    size, length = factors.shape[1:]
    x = np.empty(size, np.complex128)
    for own in range(len(factors)):
        matrix = factors[own]
        for j in range(size):
            x[j] = values[own, j]
        for j in range(size):
            for d in range(1, min(length, size - j)):
                x[j + d] -= matrix[j, d] * x[j]
        for j in range(size - 1, -1, -1):
            total = x[j] * (1 / matrix[j, 0].real)
            for d in range(1, min(length, size - j)):
                total -= matrix[j, d].conjugate() * x[j + d]
            x[j] = values[own, j] = total


@compiled(fastmath=True, error_model="numpy")
def _invert(factors: Array) -> None:
    """The factors become A^-1[j + d, j]."""
    size, length = factors.shape[1:]
    column = np.empty(length, np.complex128)
    for own in range(len(factors)):
        matrix = factors[own]
        for j in range(size - 1, -1, -1):
            last = min(length, size - j)
            column[:], variance = matrix[j], 1 / matrix[j, 0].real
            for a in range(1, last):
                total = 0j
                for b in range(1, a + 1):
                    total -= matrix[j + b, a - b] * column[b]
                for b in range(a + 1, last):
                    total -= matrix[j + a, b - a].conjugate() * column[b]
                matrix[j, a] = total
                variance -= (total.conjugate() * column[a]).real
            matrix[j, 0] = variance
