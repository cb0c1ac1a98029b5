"""Array aliases and the few numerical helpers that every layer shares."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

SPEED_OF_LIGHT_MPS = 299_792_458.0
LOWEST_DB = -300.0
# Keeps a quotient finite where its divisor is zero.
TINY = 1e-30


def from_db(level_db: float) -> float:
    return float(10 ** (level_db / 10))


def to_db(power: Any) -> Any:
    """10 log10(power), floored at -300 dB so that exact zeros stay finite in tables."""
    return 10 * np.log10(np.maximum(np.asarray(power, float), from_db(LOWEST_DB)))


def squared(values: Array) -> Array:
    return values.real**2 + values.imag**2


def energy_per_trial(values: Array) -> Array:
    """Sum of |values|^2 over all but the first axis."""
    # Rows are short enough for single precision, which their total need not be.
    rows = np.vecdot(values, values).real if values.ndim > 2 else squared(values)
    return rows.reshape(len(values), -1).sum(axis=1, dtype=np.float64)


ALL = slice(None)


def of_trials(values: Array, trials: slice | Array) -> Array:
    """Some trials of values [B, ...]. Values [1, ...] are every trial's."""
    return values if len(values) == 1 else values[trials]


def some_trials(values: Array, trials: Array) -> Array:
    """values[trials], without a copy if the rising `trials` are all."""
    return values if len(trials) == len(values) else values[trials]


def cis(cycles: Any, dtype: Any = np.complex128) -> Array:
    """exp(j 2 pi cycles). Single precision is many times as fast, and as exact for any turns."""
    cycles = np.asarray(cycles)
    if dtype != np.complex64:
        return np.exp(2j * np.pi * cycles)
    radians = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(cycles.shape, np.complex64)
    np.cos(radians, out=result.real)
    np.sin(radians, out=result.imag)
    return result


def cis_line(first: Any, step: Any, count: int, dtype: Any = np.complex128) -> Array:
    """exp(j 2 pi (first + step i)) for i below `count`, [..., count], from few exponentials."""
    side = math.isqrt(count - 1) + 1
    first, step = np.asarray(first)[..., None], np.asarray(step)[..., None]
    coarse = cis(first + step * np.arange(0, count, side), dtype)
    line = coarse[..., None] * cis(step * np.arange(side), dtype)[..., None, :]
    return line.reshape(*line.shape[:-2], line.shape[-2] * side)[..., :count]


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Circular white Gaussian samples of unit variance, complex64.

    An exponential power with a uniform phase is that distribution, at half the cost of two normals.
    Each takes 32 random bits, so the power reaches 22.9 times its mean.
    """
    words = rng.integers(0, 2**64, math.prod(shape), np.uint64).view(np.uint32)
    amplitude, phase = words.reshape(2, *shape).astype(np.float32)
    amplitude = np.sqrt(-np.log((amplitude + 0.5) * np.float32(2**-32)))
    phase *= np.float32(2 * np.pi / 2**32)
    noise = np.empty(shape, np.complex64)
    np.multiply(amplitude, np.cos(phase), out=noise.real)
    np.multiply(amplitude, np.sin(phase), out=noise.imag)
    return noise
