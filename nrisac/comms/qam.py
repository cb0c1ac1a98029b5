"""Square QAM of TS 38.211, 5.1, with unit mean energy, and its max-log demapper."""

from functools import cache

import numpy as np

from nrisac.arrays import Array
from nrisac.compiling import compiled


def _level_spacing(order: int) -> float:
    """Half the distance between neighbouring points."""
    return float(np.sqrt(1.5 / (2**order - 1)))


@cache
def constellation(order: int) -> Array:
    """[2^order] points, indexed by their bits, the first bit highest."""
    signs = 1 - 2 * (np.arange(2**order)[:, None] >> np.arange(order - 1, -1, -1) & 1)
    level = signs[:, -2:]
    for depth in range(1, order // 2):
        level = signs[:, order - 2 * depth - 2 : order - 2 * depth] * (2**depth - level)
    return ((level[:, 0] + 1j * level[:, 1]) * _level_spacing(order)).astype(np.complex64)


def map_bits(bits: Array, order: int) -> Array:
    """Bits [n, order x m] to symbols [n, m]."""
    symbols = np.empty((len(bits), bits.shape[1] // order), np.complex64)
    _look_up(
        np.ascontiguousarray(bits, np.uint8), tuple(range(order)), constellation(order), symbols
    )
    return symbols


@compiled()
def _look_up(bits: Array, places: tuple[int, ...], points: Array, symbols: Array) -> None:
    """A tuple's length is part of its type, so the inner loop unrolls."""
    order = len(places)
    for row in range(len(bits)):
        own, out = bits[row], symbols[row]
        for i in range(len(out)):
            index = 0
            for place in range(order):
                index += index + own[np.uint64(order * i + place)]
            out[i] = points[np.uint64(index)]


@compiled(fastmath=True, error_model="numpy")
def _max_log(rails: Array, snr: Array, spacing: np.float32, llr: Array) -> None:
    """Each axis is Gray-coded PAM on odd integers; folding it in half gives the next bit."""
    one, half = np.float32(1), np.float32(0.5)
    depths, symbols = llr.shape[1], snr.shape[1]
    level, weight = np.empty(rails.shape[1], np.float32), np.empty(rails.shape[1], np.float32)
    imaginary, again = level[symbols:], weight[symbols:]
    for row in range(len(rails)):
        for i in range(symbols):
            level[i], imaginary[i] = rails[row, 2 * i] / spacing, rails[row, 2 * i + 1] / spacing
        for i in range(symbols):
            weight[i] = again[i] = snr[row, i] * spacing * spacing
        for depth in range(depths):
            count = np.float32(2 ** (depths - depth - 1))
            out = llr[row, depth]
            for i in range(len(level)):
                size = abs(level[i])
                below = np.floor(size * half)
                below = below if below < count - one else count - one
                miss = size - (below + below + one)
                margin = ((size + one) * (size + one) - miss * miss) * weight[i]
                out[i] = margin if level[i] < 0 else -margin
                level[i] = count - size


def demap(symbols: Array, snr: Array, order: int) -> Array:
    """Max-log LLRs, log p(1)/p(0), of equalised symbols [n, m] with SNRs [n, m].

    The result is [n, order x m] in `llr_positions` order, which lets the loop run on vectors.
    """
    spacing = np.float32(_level_spacing(order))
    rails = np.ascontiguousarray(symbols, np.complex64).view(np.float32)
    llr = np.empty((len(rails), order // 2, rails.shape[1]), np.float32)
    _max_log(rails, np.ascontiguousarray(snr, np.float32), spacing, llr)
    return llr.reshape(len(llr), -1)


@compiled(fastmath=True, error_model="numpy")
def _misfit(rails: Array, snr: Array, spacing: np.float32, highest: np.float32) -> Array:
    """Each row's mean of SNR x squared distance to the nearest point."""
    one, half = np.float32(1), np.float32(0.5)
    means = np.empty(len(rails), np.float32)
    squares = np.empty(rails.shape[1], np.float32)
    for row in range(len(rails)):
        for i in range(len(squares)):
            size = abs(rails[row, i]) / spacing
            nearest = np.floor(size * half) * np.float32(2) + one
            miss = size - (nearest if nearest < highest else highest)
            squares[i] = miss * miss
        total = np.float32(0)
        for i in range(snr.shape[1]):
            total += snr[row, i] * (squares[2 * i] + squares[2 * i + 1])
        means[row] = total * spacing * spacing / snr.shape[1]
    return means


def temper(symbols: Array, snr: Array, order: int) -> None:
    """Lower the SNRs [n, m], in place, in each row whose symbols scatter more than they allow.

    No symbol is nearer to the point sent than to the nearest one, so the scatter is a lower bound
    on all that disturbs the row, errors of the channel estimate included.
    """
    spacing, highest = np.float32(_level_spacing(order)), np.float32(2 ** (order // 2) - 1)
    snr /= np.maximum(_misfit(symbols.view(np.float32), snr, spacing, highest), 1)[:, None]


def wrong_decisions(llr: Array, bits: Array, rows: Array, order: int) -> Array:
    """[n] how many of `demap`'s LLRs have another sign than these `rows` of the bits sent."""
    counts = np.zeros(len(llr), np.int64)
    _count_wrong(llr, np.ascontiguousarray(bits, np.uint8), rows, tuple(range(order)), counts)
    return counts


@compiled()
def _count_wrong(
    llr: Array, bits: Array, rows: Array, places: tuple[int, ...], counts: Array
) -> None:
    order, symbols = len(places), llr.shape[1] // len(places)
    for row in range(len(llr)):
        own, sent, count = llr[row], bits[rows[row]], 0
        for i in range(symbols):
            for place in range(order):
                one = own[np.uint64(place * symbols + i)] > 0
                count += one != (sent[np.uint64(order * i + place)] > 0)
        counts[row] = count


def llr_positions(num_bits: int, order: int) -> Array:
    """[num_bits] the sent bit that each of `demap`'s outputs belongs to."""
    return np.arange(num_bits).reshape(-1, order).T.ravel()
