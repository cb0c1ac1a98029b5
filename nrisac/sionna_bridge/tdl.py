"""The very realisations that Sionna's TDL models give for a seed, without loading TensorFlow.

TensorFlow's generator is Philox-4x32-10 (Salmon and others, 2011), whose counter starts at the
seed. Each path is a sum of 20 sinusoids, with one arrival angle in each twentieth of the circle.
"""

import math

import numpy as np

from nrisac.arrays import Array
from nrisac.compiling import compiled
from nrisac.sionna_bridge.profiles import LINE_OF_SIGHT_ANGLE, model_table, profile

_SINUSOIDS = 20
# TensorFlow moves its counter on by this much for each value drawn.
_COUNTS_PER_VALUE = 256
_VALUES_AT_ONCE = 2**17


@compiled()
def _philox(first: np.uint64, words: Array) -> None:
    """Fills `words` [4 n] from the counters `first` to `first` + n - 1, under a key of zero."""
    half = np.uint64(32)
    for i in range(len(words) // 4):
        counter = first + np.uint64(i)
        a, b = np.uint32(counter), np.uint32(counter >> half)
        c = d = key = other_key = np.uint32(0)
        for _ in range(10):
            left, right = np.uint64(a) * np.uint64(0xD2511F53), np.uint64(c) * np.uint64(0xCD9E8D57)
            a, b = np.uint32((right >> half) ^ b ^ key), np.uint32(right)
            c, d = np.uint32((left >> half) ^ d ^ other_key), np.uint32(left)
            key, other_key = np.uint32(key + 0x9E3779B9), np.uint32(other_key + 0xBB67AE85)
        words[4 * i], words[4 * i + 1], words[4 * i + 2], words[4 * i + 3] = a, b, c, d


class _Generator:
    def __init__(self, seed: int) -> None:
        self._counter = seed

    def angles(self, reach: float, *shape: int) -> Array:
        """Uniform within `reach` of zero."""
        count = math.prod(shape)
        words = np.empty(count + 3 & -4, np.uint32)
        _philox(np.uint64(self._counter), words)
        self._counter += _COUNTS_PER_VALUE * count
        unit = (words[:count] & 0x7FFFFF).astype(np.float32).reshape(shape)
        return unit * np.float32(2 * reach / 2**23) - np.float32(reach)


def _phasors(radians: Array) -> tuple[Array, Array]:
    return np.cos(radians), np.sin(radians)


@compiled(fastmath=True)
def _add_sinusoids(starts: tuple[Array, Array], turns: tuple[Array, Array], gains: Array) -> None:
    """`gains` [B, A, P, T] from `_phasors` at time zero [B, A, P, 20] and since [T, B, P, 20]."""
    for trial, antenna, path in np.ndindex(gains.shape[:3]):
        a, b = starts[0][trial, antenna, path], starts[1][trial, antenna, path]
        for time in range(gains.shape[3]):
            c, d = turns[0][time, trial, path], turns[1][time, trial, path]
            real = imag = np.float32(0)
            for i in range(_SINUSOIDS):
                real += a[i] * c[i] - b[i] * d[i]
                imag += a[i] * d[i] + b[i] * c[i]
            gains[trial, antenna, path, time] = complex(real, imag)


def tdl_gains(name: str, num_rx: int, num_tx: int, batch: int, cycles: Array, seed: int) -> Array:
    """[batch, num_rx, num_tx, P, T] at times [T] in periods of the maximum Doppler shift."""
    specular = int(model_table(name)["los"])
    amplitudes = np.sqrt(profile(name, 1).powers).astype(np.float32)
    paths, draws = len(amplitudes) - specular, _Generator(seed)
    draws.angles(0, batch)  # the speed, which is fixed
    arrivals = draws.angles(np.pi / _SINUSOIDS, batch, paths, _SINUSOIDS)
    arrivals += np.float32(2 * np.pi / _SINUSOIDS) * np.arange(1, _SINUSOIDS + 1, dtype=np.float32)
    starts = draws.angles(np.pi, batch, num_rx * num_tx, paths, _SINUSOIDS)
    turns, shifts = (2 * np.pi * cycles).astype(np.float32), np.cos(arrivals)
    gains = np.empty((batch, num_rx * num_tx, paths, len(turns)), np.complex64)
    step = max(1, _VALUES_AT_ONCE // (shifts[0].size * len(turns)))
    for own in (slice(first, first + step) for first in range(0, batch, step)):
        since = np.multiply.outer(turns, shifts[own])
        _add_sinusoids(_phasors(starts[own]), _phasors(since), gains[own])
    gains *= amplitudes[specular:, None] / np.float32(math.sqrt(_SINUSOIDS))
    if specular:
        phases = draws.angles(np.pi, batch, 1, 1) + turns * np.float32(np.cos(LINE_OF_SIGHT_ANGLE))
        gains[:, :, 0] += amplitudes[0] * np.exp(1j * phases)
    return gains.reshape(batch, num_rx, num_tx, paths, -1)
