"""From the antennas' resource elements to estimates of the symbols sent, with their SINRs."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array
from nrisac.comms.estimation import ChannelState
from nrisac.compiling import compiled


@dataclass(frozen=True)
class Equalised:
    """Unbiased `estimates` and their SINRs `snr`, [n, data symbols, W, layers].

    Where their errors are correlated, `lags` [D, ...] are E[k, k + d] of the LMMSE estimates'
    error covariance, for d from 1.
    """

    estimates: Array
    snr: Array
    lags: Array | None = None

    def some(self, slots: Array) -> "Equalised":
        lags = None if self.lags is None else self.lags[:, slots]
        return Equalised(self.estimates[slots], self.snr[slots], lags)


def equalise(received: Array, state: ChannelState, symbols: list[int]) -> Equalised:
    """The LMMSE equaliser of each subcarrier by itself, for slots [n, R, S, W].

    With H [R, layers] and A = H^H H / noise + I, the estimates are A^-1 H^H y / noise over
    1 - diag(A^-1), and the SINRs 1 / diag(A^-1) - 1. For one layer that is maximum-ratio combining.
    """
    slots, _, layers, _, width = state.response.shape
    shape = slots, len(symbols), width * layers
    estimates, snr = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    kernel = _one_layer if layers == 1 else _two_layers
    kernel(
        received, state.response, state.noise.astype(np.float32), np.array(symbols), estimates, snr
    )
    return Equalised(*(own.reshape(*shape[:2], width, layers) for own in (estimates, snr)))


@compiled(fastmath=True, error_model="numpy")
def _one_layer(
    received: Array, response: Array, noise: Array, symbols: Array, estimates: Array, snr: Array
) -> None:
    slots, antennas, _, width = received.shape
    for slot in range(slots):
        for row, symbol in enumerate(symbols):
            total, gain = estimates[slot, row], snr[slot, row]
            for antenna in range(antennas):
                y, h = received[slot, antenna, symbol], response[slot, antenna, 0, symbol]
                for k in range(width):
                    total[k] += y[k] * h[k].conjugate()
                    gain[k] += h[k].real * h[k].real + h[k].imag * h[k].imag
            per_noise = np.float32(1) / noise[slot, symbol]
            for k in range(width):
                total[k] *= np.float32(1) / (gain[k] + np.float32(1e-30))
                gain[k] *= per_noise


@compiled(fastmath=True, error_model="numpy")
def _two_layers(
    received: Array, response: Array, noise: Array, symbols: Array, estimates: Array, snr: Array
) -> None:
    """In double precision, since the determinant of two similar columns is a small difference."""
    slots, antennas, _, width = received.shape
    for slot in range(slots):
        for row, symbol in enumerate(symbols):
            for k in range(width):
                first = second = 0.0
                cross = on_first = on_second = 0j
                for antenna in range(antennas):
                    y = np.complex128(received[slot, antenna, symbol, k])
                    a = np.complex128(response[slot, antenna, 0, symbol, k])
                    b = np.complex128(response[slot, antenna, 1, symbol, k])
                    first += a.real * a.real + a.imag * a.imag
                    second += b.real * b.real + b.imag * b.imag
                    cross += a.conjugate() * b
                    on_first += a.conjugate() * y
                    on_second += b.conjugate() * y
                level = np.float64(noise[slot, symbol])
                apart = max(first * second - cross.real**2 - cross.imag**2, 0.0) + 1e-100
                gain = apart + level * first
                estimates[slot, row, 2 * k] = (
                    (second + level) * on_first - cross * on_second
                ) / gain
                snr[slot, row, 2 * k] = gain / (level * (second + level))
                gain, cross = apart + level * second, cross.conjugate()
                estimates[slot, row, 2 * k + 1] = (
                    (first + level) * on_second - cross * on_first
                ) / gain
                snr[slot, row, 2 * k + 1] = gain / (level * (first + level))
