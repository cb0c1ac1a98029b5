"""CP-OFDM: from a resource grid to samples at any delay, and from DFT windows back to a grid."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from nrisac.arrays import Array, cis, cis_line
from nrisac.grid.numerology import Numerology


@dataclass(frozen=True)
class Grid:
    """Resource elements [..., L, W] on W adjacent subcarriers, signed from the carrier."""

    values: Array
    subcarriers: range

    def band(self, subcarriers: range) -> Array:
        """[..., L, len(subcarriers)], zero where the grid does not reach."""
        start = subcarriers.start - self.subcarriers.start
        stop = start + len(subcarriers)
        width = len(self.subcarriers)
        if start >= 0 and stop <= width:
            return self.values[..., start:stop]
        band = np.zeros((*self.values.shape[:-1], len(subcarriers)), self.values.dtype)
        low, high = max(start, 0), min(stop, width)
        if low < high:
            band[..., low - start : high - start] = self.values[..., low:high]
        return band

    def mixed(self, weights: Array) -> "Grid":
        """[B, outputs, L, W] from values [B, inputs, L, W] and weights [outputs, inputs]."""
        values = self.values
        mixed = weights.astype(values.dtype) @ values.reshape(*values.shape[:2], -1)
        return Grid(mixed.reshape(*mixed.shape[:2], *values.shape[2:]), self.subcarriers)

    def astype(self, dtype: type) -> "Grid":
        return Grid(self.values.astype(dtype, copy=False), self.subcarriers)


def _bin_slices(subcarriers: range, fft_size: int) -> list[tuple[slice, slice]]:
    """(columns, DFT bins) of the negative and of the other subcarriers."""
    negative = min(max(-subcarriers.start, 0), len(subcarriers))
    first = fft_size + subcarriers.start
    return [
        (slice(0, negative), slice(first, first + negative)),
        (slice(negative, None), slice(max(subcarriers.start, 0), max(subcarriers.stop, 0))),
    ]


def to_windows(grid: Grid, fft_size: int, response: Array | None = None) -> Array:
    """F_N^H S (response x grid): the symbols without their prefixes, [..., L, N]."""
    values = grid.values
    shape = values.shape if response is None else np.broadcast_shapes(values.shape, response.shape)
    bins = np.zeros((*shape[:-1], fft_size), values.dtype)
    for columns, target in _bin_slices(grid.subcarriers, fft_size):
        if response is None:
            bins[..., target] = values[..., columns]
        else:
            np.multiply(values[..., columns], response[..., columns], out=bins[..., target])
    return fft.ifft(bins, norm="ortho", overwrite_x=True)


def from_windows(windows: Array, subcarriers: range) -> Grid:
    """S^T F_N y for DFT windows [..., L, N]."""
    bins = fft.fft(windows, norm="ortho")
    parts = [bins[..., source] for _, source in _bin_slices(subcarriers, windows.shape[-1])]
    return Grid(np.concatenate(parts, axis=-1), subcarriers)


def delay_ramp(subcarriers: range, fft_size: int, delay_samples: ArrayLike) -> Array:
    """exp(-j 2 pi k d / N), [..., W] for delays [...]."""
    step = -np.asarray(delay_samples) / fft_size
    return cis_line(step * subcarriers.start, step, len(subcarriers))


def whole_delay(delay_samples: ArrayLike) -> Array:
    """Delays rounded up; rounding error must not tip a delay of exactly the CP beyond it."""
    return np.ceil(np.asarray(delay_samples) - 1e-9).astype(int)


def inside_cp(numerology: Numerology, delay_samples: ArrayLike) -> Array:
    whole = whole_delay(delay_samples)
    return (whole >= 0) & (whole <= numerology.shortest_cp)


@lru_cache(maxsize=4)
def _window_position(numerology: Numerology) -> Array:
    """[num_samples] where each sample, prefixes included, lies in the flattened windows."""
    symbol = numerology.symbol_of_sample()
    offset = np.arange(numerology.num_samples) - numerology.window_starts[symbol]
    return symbol * numerology.fft_size + offset % numerology.fft_size


def delayed_samples(
    grid: Grid, numerology: Numerology, delay_samples: ArrayLike, samples: Array
) -> Array:
    """s(n - d) at the sample numbers n, for a grid [B, L, W]: [B, *n.shape].

    d is a scalar, [B], or [B, L] with a delay for each symbol sent.
    s(t) is the continuous CP-OFDM signal, so a fractional d needs no interpolation filter and
    adds no leakage of its own. The trial repeats: its last symbol precedes its first, which gives
    every symbol a neighbour to take inter-symbol interference from.
    """
    delay = np.atleast_1d(delay_samples)
    if delay.ndim == 2:
        return _delayed_by_symbol(grid, numerology, delay, samples)
    whole = whole_delay(delay)
    ramp = delay_ramp(grid.subcarriers, numerology.fft_size, delay - whole)
    windows = to_windows(grid, numerology.fft_size, ramp[:, None].astype(grid.values.dtype))
    source = _window_position(numerology)[
        (samples.ravel() - whole[:, None]) % numerology.num_samples
    ]
    flat = windows.reshape(len(windows), -1)
    taken = flat.take(source[0], 1) if len(source) == 1 else np.take_along_axis(flat, source, 1)
    return taken.reshape(len(flat), *samples.shape)


def _delayed_by_symbol(grid: Grid, numerology: Numerology, delay: Array, samples: Array) -> Array:
    size, starts = numerology.fft_size, numerology.window_starts
    flat = shifted_windows(grid, numerology, delay).reshape(-1, len(starts) * size)
    source = np.empty((len(delay), samples.size), int)
    for trial, arrivals in enumerate(starts - numerology.cp_lengths + whole_delay(delay)):
        time = (samples.ravel() - arrivals[0]) % numerology.num_samples + arrivals[0]
        symbol = np.searchsorted(arrivals, time, "right") - 1
        source[trial] = symbol * size + (time - starts[symbol]) % size
    return np.take_along_axis(flat, source, 1).reshape(len(flat), *samples.shape)


def delayed_windows(grid: Grid, numerology: Numerology, delay_samples: ArrayLike) -> Array:
    """`delayed_samples` on the DFT windows, [B, L, N]; a cyclic shift when inside the CP."""
    delay = np.atleast_1d(delay_samples)
    if not inside_cp(numerology, delay).all():
        return delayed_samples(grid, numerology, delay, numerology.window_samples())
    return shifted_windows(grid, numerology, delay)


def shifted_windows(grid: Grid, numerology: Numerology, delay: Array) -> Array:
    """Each window shifted cyclically by `delay`, [B or 1] or [B or 1, L], as if inside the CP."""
    ramp = delay_ramp(grid.subcarriers, numerology.fft_size, delay.reshape(len(delay), -1))
    return to_windows(grid, numerology.fft_size, ramp.astype(grid.values.dtype, copy=False))


def turned_back(grid: Grid, fft_size: int, offset: Array, subcarriers: range) -> Grid:
    """A grid [..., L, W] with an offset [...] in spacings undone within each DFT window."""
    ramp = cis(-np.multiply.outer(offset, np.arange(fft_size)) / fft_size)[..., None, :]
    return from_windows(to_windows(grid, fft_size) * ramp.astype(grid.values.dtype), subcarriers)


def modulate(grid: Grid, numerology: Numerology) -> Array:
    """The transmitted samples with their prefixes, [B, num_samples]."""
    return delayed_samples(grid, numerology, 0.0, np.arange(numerology.num_samples))


def dirichlet(offset: ArrayLike, lags: Array, fft_size: int) -> Array:
    """D_N(offset - lag), [..., lags]: the gain of a tone, shifted by `offset`, `lag` bins higher.

    D_N(x) = (1/N) sum_n exp(j 2 pi x n / N) = exp(j pi x) sin(pi x) (cot(pi x / N) - j) / N,
    where only the cotangent depends on the whole part of x.
    """
    offsets = np.asarray(offset, float)[..., None]
    whole = np.rint(offsets)
    fraction = np.where(offsets == whole, 1e-100, offsets - whole)  # the limit, without 0 / 0
    distance = (whole.astype(int) - lags + fft_size // 2) % fft_size - fft_size // 2 + fraction
    scale = cis(fraction / 2) * np.sin(np.pi * fraction) / fft_size
    return scale * (1 / np.tan(distance * (np.pi / fft_size)) - 1j)


def shift_frequency(band: Array, offset: Array, fft_size: int) -> Array:
    """y[k] = sum_i D_N(offset + i - k) x[i] on a band [..., M], for offsets [...] in spacings."""
    width = band.shape[-1]
    size = fft.next_fast_len(2 * width - 1)
    if fft_size <= 1.25 * size:
        samples = fft.ifft(band, fft_size) * cis_line(0, offset / fft_size, fft_size, band.dtype)
        return fft.fft(samples, overwrite_x=True)[..., :width]
    lag = (np.arange(size) + size // 2) % size - size // 2
    kernel = fft.fft(dirichlet(offset, lag, fft_size)).astype(band.dtype)
    return fft.ifft(fft.fft(band, size) * kernel, overwrite_x=True)[..., :width]
