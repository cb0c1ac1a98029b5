"""A time-varying multipath channel acting on CP-OFDM samples.

    y(n) = r(n) sum_p g_p(n) s(n - d_p)

s is the continuous transmitted signal, d_p a delay in samples, g_p a path gain and r the
rotation by frequency offset and phase noise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from nrisac.arrays import ALL, Array, cis, of_trials
from nrisac.channel.coupling import coupled, used_span
from nrisac.channel.inter_carrier import InterCarrier
from nrisac.grid.numerology import Numerology
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

# Largest error of the per-symbol polynomial, relative to a path's amplitude: -90 dB.
_GAIN_TOLERANCE = 3e-5
# The same for an equaliser, which no MCS needs to be better than -50 dB.
_INTERFERENCE_TOLERANCE = 3e-3
# Values that fit in a processor's second cache, with their products.
_VALUES_AT_ONCE = 2**15
# With more, mixing the knots' responses costs more than it saves.
_MOST_KNOTS = 16


@dataclass(frozen=True)
class Paths:
    """`gains(times, trials=ALL)` gives [B, R, P, T] at times [T] in samples;
    `max_doppler` is in spacings.

    `delay_samples` is [P], or [B, P] where each trial has its own. Gains that are interpolated may
    also come as their `knots` [B, R, S, P], with the real `weights(times)` [S, T] of those.
    `only` gives the paths of some antennas without forming the gains of the others.
    """

    delay_samples: Array
    gains: Callable[..., Array]
    max_doppler: float
    knots: Array | None = None
    weights: Callable[[Array], Array] = np.asarray
    only: Callable[[slice], "Paths"] | None = None

    def of_antennas(self, antennas: slice) -> "Paths":
        if self.only:
            return self.only(antennas)
        return replace(
            self,
            gains=lambda times, trials=ALL: self.gains(times, trials)[:, antennas],
            knots=None if self.knots is None else self.knots[:, antennas],
        )


def _polynomial_terms(max_doppler: float, tolerance: float = _GAIN_TOLERANCE) -> int:
    """Chebyshev interpolation of a tone over one symbol errs by 2 (pi nu / 2)^Q / Q!."""
    if max_doppler == 0:
        return 1
    terms = 2  # one term would drop all inter-carrier interference
    while 2 * (math.pi * max_doppler / 2) ** terms / math.factorial(terms) > tolerance:
        terms += 1
    return terms


@lru_cache(maxsize=8)
def _ramps(subcarriers: range, size: int, delays: tuple[float, ...], dtype: Any) -> Array:
    return ofdm.delay_ramp(subcarriers, size, delays).astype(dtype)


def _within(part: range, whole: range) -> slice:
    return slice(part.start - whole.start, part.start - whole.start + len(part))


class Multipath:
    """One batch of realisations, for signals on `subcarriers`.

    `offset` is the frequency offset in spacings, `phase_noise` [B, num_samples] in radians.
    """

    def __init__(
        self,
        numerology: Numerology,
        paths: Paths,
        subcarriers: range,
        offset: float = 0.0,
        phase_noise: Array | None = None,
        dtype: type = np.complex64,
    ) -> None:
        self._numerology = numerology
        self._paths = paths
        self._subcarriers = subcarriers
        self._offset = offset
        self._phase_noise = phase_noise
        self._dtype = dtype
        self._inside = ofdm.inside_cp(numerology, np.atleast_2d(paths.delay_samples)).all(axis=0)

    def samples(self, grid: Grid, trials: slice = ALL) -> Array:
        """The received stream [B, R, num_samples], path by path: the plain form of the model."""
        samples = np.arange(self._numerology.num_samples)
        gains = self._paths.gains(samples, trials)
        grid = Grid(of_trials(grid.values, trials), grid.subcarriers)
        delays = of_trials(np.atleast_2d(self._paths.delay_samples), trials)
        stream = sum(
            gains[:, :, path]
            * ofdm.delayed_samples(grid, self._numerology, delay, samples)[:, None]
            for path, delay in enumerate(delays.T)
        )
        return stream * self._rotation(samples, trials)

    def windows(self, grid: Grid) -> Array:
        """`samples` on the DFT windows only, [B, R, L, N].

        Within a window each gain is a polynomial through Q nodes. Paths inside the CP are cyclic
        shifts, so they sum to one frequency response per node: Q transforms, not one per path.
        """
        size = self._numerology.fft_size
        sent = Grid(grid.band(self._subcarriers)[:, None], self._subcarriers).astype(self._dtype)
        received = ofdm.to_windows(sent, size, self._node_responses[0])
        if len(self._basis) > 1:
            received *= self._basis[0]
        for response, weights in zip(self._node_responses[1:], self._basis[1:], strict=True):
            term = ofdm.to_windows(sent, size, response)
            term *= weights
            received += term
        for path in np.flatnonzero(~self._inside).tolist():
            delay = self._paths.delay_samples[..., path]
            late = ofdm.delayed_windows(grid.astype(self._dtype), self._numerology, delay)
            received += self._window_gains(path) * late[:, None]
        if self._window_rotation is not None:
            received *= self._window_rotation
        return received

    def received(self, grid: Grid, observed: range) -> Grid:
        """The DFT of `windows` on the `observed` subcarriers, [B, R, L, W].

        With each gain as a Chebyshev series over the window, every term is a fixed convolution
        over the subcarriers. Without an offset, the first term needs no transform at all.
        """
        size, delays = self._numerology.fft_size, self._paths.delay_samples
        if not (self._inside.all() and self._phase_noise is None and delays.ndim == 1):
            return ofdm.from_windows(self.windows(grid), observed)
        sent, first, (knots, weights) = used_span(grid), int(not self._offset), self._series
        values, ramps = grid.band(sent)[:, None], _ramps(sent, size, tuple(delays), self._dtype)
        if self._offset:
            turns = self._rotation(self._numerology.window_starts)[:, None]
            values = values * turns.astype(self._dtype)
        degrees = range(first, len(self._nodes))
        common = range(max(sent.start, observed.start), min(sent.stop, observed.stop))
        shape = *knots.shape[:2], self._numerology.num_symbols
        result: Array = np.zeros((*shape, len(observed)), self._dtype)
        step = max(1, _VALUES_AT_ONCE // result[0].size)
        for trials in (slice(start, start + step) for start in range(0, len(result), step)):
            gains, own = knots[trials], of_trials(values, trials)
            at_knots = (gains.reshape(-1, len(ramps)) @ ramps).reshape(*gains.shape[:-1], -1)
            if degrees:
                terms: Array = np.empty(
                    (len(degrees), len(gains), *shape[1:], len(sent)), self._dtype
                )
                for degree, term in zip(degrees, terms, strict=True):
                    np.multiply(weights(degree, at_knots), own, out=term)
                result[trials] = coupled(terms, degrees, self._offset, sent, observed, size)
            if first and common:
                columns = _within(common, sent)
                steady = weights(0, at_knots[..., columns])
                steady *= own[..., columns]
                result[trials, ..., _within(common, observed)] += steady
        return Grid(result, observed)

    @cached_property
    def _series(self) -> tuple[Array, Callable[[int, Array], Array]]:
        """Gains [B, R, S, P], and what takes their responses to a term's, [..., L, W]."""
        count, symbols, paths = len(self._nodes), self._numerology.num_symbols, self._paths
        to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
        if paths.knots is None or paths.knots.shape[2] > _MOST_KNOTS:
            series = np.tensordot(to_series.astype(self._dtype), self._node_gains, 1)
            return np.concatenate(series, axis=2), lambda q, rows: np.split(rows, count, -2)[q]
        times = self._nodes[:, None] + self._numerology.window_starts
        real = np.finfo(self._dtype).dtype
        at_nodes = paths.weights(times.ravel()).T.reshape(count, symbols, -1)
        mixes = np.tensordot(to_series, at_nodes, 1).astype(real)
        knots: Array = np.ascontiguousarray(paths.knots, self._dtype)
        return knots, lambda q, rows: (mixes[q] @ rows.view(real)).view(self._dtype)

    def response(self, subcarriers: range, turned_back: bool = False) -> Array:
        """[B, R, L, W] the gain from each resource element to itself: perfect CSI.

        With `turned_back`, the frequency offset has been undone within each window.
        """
        numerology = self._numerology
        size = numerology.fft_size
        rotation = np.ones((1, size)) if self._window_rotation is None else self._window_rotation
        if turned_back:
            rotation = rotation * cis(-self._offset * np.arange(size) / size)
        mean_weights = rotation @ self._basis.T / size
        path_gains: Any = sum(
            gains * mean_weights[..., node, None] for node, gains in enumerate(self._node_gains)
        )
        for path in np.flatnonzero(~self._inside).tolist():
            # Only the part of the window that still holds its own symbol counts.
            whole = ofdm.whole_delay(self._paths.delay_samples[..., path])
            source = np.arange(size) - np.reshape(whole, (-1, 1, 1, 1))
            own = (source >= -np.array(numerology.cp_lengths)[:, None]) & (source < size)
            path_gains[..., path] = (self._window_gains(path) * rotation * own).mean(axis=-1)
        return self._sum_paths(path_gains, self._paths.delay_samples, subcarriers)

    def inter_carrier(self, subcarriers: range, turned_back: bool = False) -> InterCarrier:
        """What the paths' Doppler shifts and the offset cause, with terms [Q, B, R, 1, L, W].

        A late path counts as if the CP covered it, and of phase noise only each symbol's mean does.
        """
        size, count, starts = (
            self._numerology.fft_size,
            len(self._nodes),
            self._numerology.window_starts,
        )
        to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
        degrees = min(count, _polynomial_terms(self._paths.max_doppler, _INTERFERENCE_TOLERANCE))
        offset = 0 if turned_back else self._offset
        kept = slice(int(not offset and degrees > 1), degrees)
        gains = np.tensordot(to_series[kept].astype(self._dtype), self._node_gains, 1)
        turn = self._rotation(starts[:, None] + np.arange(size)) * cis(
            -self._offset * np.arange(size) / size
        )
        terms = self._sum_paths(
            gains * turn.mean(axis=-1, keepdims=True), self._paths.delay_samples, subcarriers
        )
        shapes = chebyshev.chebvander(np.linspace(-1, 1, size), degrees - 1).T[kept]
        return InterCarrier(
            terms[:, :, :, None], (shapes * cis(offset * np.arange(size) / size))[:, None]
        )

    def _sum_paths(self, gains: Array, delays: Array, subcarriers: range) -> Array:
        """Gains [..., B, R, L, P] to responses [..., B, R, L, W]."""
        if delays.ndim == 2:
            trials = zip(np.moveaxis(gains, -4, 0), delays, strict=True)
            return np.stack([self._sum_paths(*trial, subcarriers) for trial in trials], axis=-4)
        ramps: Array = ofdm.delay_ramp(subcarriers, self._numerology.fft_size, delays).astype(
            self._dtype
        )
        rows: Array = gains.reshape(math.prod(gains.shape[:-1]), len(delays)).astype(self._dtype)
        return (rows @ ramps).reshape(*gains.shape[:-1], len(subcarriers))

    def _window_gains(self, path: int) -> Array:
        return np.tensordot(self._node_gains[..., path], self._basis, axes=(0, 0))

    def _rotation(self, samples: Array, trials: slice = ALL) -> Array:
        rotation = cis(self._offset * samples / self._numerology.fft_size)
        if self._phase_noise is None:
            return rotation
        return rotation * np.exp(1j * self._phase_noise[trials][:, None, samples])

    @cached_property
    def _window_rotation(self) -> Array | None:
        if self._offset == 0 and self._phase_noise is None:
            return None
        return self._rotation(self._numerology.window_samples()).astype(self._dtype)

    @cached_property
    def _nodes(self) -> Array:
        """[Q] Chebyshev nodes of a window, in samples."""
        terms = _polynomial_terms(self._paths.max_doppler)
        return (chebyshev.chebpts1(terms) + 1) * (self._numerology.fft_size - 1) / 2

    @cached_property
    def _basis(self) -> Array:
        """[Q, N] Lagrange polynomials of the nodes."""
        samples = np.arange(self._numerology.fft_size)[:, None]
        basis = []
        for index, node in enumerate(self._nodes):
            others = np.delete(self._nodes, index)
            basis.append(np.prod((samples - others) / (node - others), axis=1))
        return np.array(basis, self._dtype)

    @cached_property
    def _node_gains(self) -> Array:
        """[Q, B, R, L, P]."""
        times = self._nodes[:, None] + self._numerology.window_starts
        gains = self._paths.gains(times.ravel())
        by_node = gains.reshape(*gains.shape[:-1], *times.shape).transpose(3, 0, 1, 4, 2)
        return np.ascontiguousarray(by_node, self._dtype)

    @cached_property
    def _node_responses(self) -> Array:
        """[Q, B, R, L, W] of the paths inside the CP."""
        delays = self._paths.delay_samples[..., self._inside]
        return self._sum_paths(self._node_gains[..., self._inside], delays, self._subcarriers)
