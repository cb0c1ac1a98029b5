"""Each port's matched filter over delay and Doppler. Unit white noise has unit variance in a cell.

For the chirp, the inverse DFT of Y conj(X) at delay d is the paper's post-processed symbol at the
DAFT index -d c, up to a sign. So these maps are the paper's W with its rows in delay order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from nrisac.arrays import TINY, Array, cis, squared
from nrisac.sensing.dwell import Dwell, Raster
from nrisac.sensing.maps.slow_time import doppler_sums, mirrored_sums
from nrisac.sensing.maps.windows import NO_WINDOW, Window
from nrisac.sensing.model.sent_power import StaticLeak
from nrisac.sensing.model.stream import Stream

_FEW_DELAYS, _MOST_TEMPLATE_VALUES = 64, 2**19
# Complex values held at once while Doppler rows are formed.
_BLOCK_SIZE = 2**19
_FEWEST_ROWS = 32
# In a shorter dwell, pairing opposite Doppler rows costs more than it saves.
_MIRRORED_SYMBOLS = 48


@dataclass(frozen=True)
class MatchedFilter:
    """Each Doppler row first has its own shift within the symbol undone, if `in_symbol` is on.

    That gathers what Doppler spread over DAFT indices, and tells apart rows that slow time alone
    confuses; the paper's map does without. Rows within `shared_shift` spacings share one shift, and
    subcarriers share a filter up to a range migration of `shared_walk` cells. The defaults cost
    0.04 and 0.07 dB.
    """

    window: Window = NO_WINDOW
    in_symbol: bool = True
    shared_shift: float = 0.1
    shared_walk: float = 0.25

    @classmethod
    def precise(cls, window: Window = NO_WINDOW) -> "MatchedFilter":
        """For maps whose sidelobes matter too, not only their peaks."""
        return cls(window, shared_shift=0.02, shared_walk=0.02)

    def __call__(self, data: Array, look: Stream, raster: Raster) -> Array:
        """[B, P, A, D] from dwells [B, P, L, M]."""
        maps = np.empty((*data.shape[:2], len(raster.dopplers), len(raster.delays)), np.complex64)
        for rows, block in self.blocks(data, look, raster):
            maps[:, :, rows] = block
        return maps

    def blocks(self, data: Array, look: Stream, raster: Raster) -> Iterator[tuple[slice, Array]]:
        """The same, a few rows at a time."""
        size, columns = _columns(look.dwell, raster)
        shape, dopplers = (*data.shape[:2], -1, len(columns)), raster.dopplers
        data = data[:, :, look.symbols].astype(np.complex64, copy=False)
        small = raster.size * look.dwell.num_subcarriers <= _MOST_TEMPLATE_VALUES
        if self.in_symbol and look.repeats and small and len(columns) <= _FEW_DELAYS:
            sequence = look.sent.astype(complex).tobytes()
            templates = _templates(look.dwell, raster, sequence, self.window)
            for rows, sums in self._slow_time_sums(data, look.dwell, dopplers):
                yield rows, (sums.swapaxes(0, 1) @ templates[rows]).swapaxes(0, 1).reshape(shape)
            return
        matched = self._repeated_rows if look.repeats else self._rows
        # Shifted by this, the wanted delays are the transform's first.
        turn = cis(np.arange(look.dwell.num_subcarriers) * columns[0] / size).astype(np.complex64)
        for rows, sums in matched(data, look, dopplers, turn):
            profiles = fft.ifft(sums, size, norm="forward", overwrite_x=True)
            wanted = (
                profiles[..., : len(columns)]
                if len(columns) <= size
                else profiles.take(range(len(columns)), -1, mode="wrap")
            )
            yield rows, wanted.reshape(shape)

    def by_symbol(self, data: Array, look: Stream, raster: Raster) -> Array:
        """[B, P, L, D] each symbol's matched filter by itself."""
        taper, (size, columns) = self.window.tapers(look.dwell)[0], _columns(look.dwell, raster)
        gain = look.power @ taper**2
        scale = np.where(gain > 1e-6, gain, np.inf) ** -0.5
        weights = (look.sent.conj() * taper * scale[:, :, None]).astype(np.complex64)
        matched = data[:, :, look.symbols].astype(np.complex64) * weights[:, None]
        return fft.ifft(matched, size, norm="forward").take(columns, axis=-1)

    def _rows(
        self, data: Array, look: Stream, dopplers: Array, turn: Array
    ) -> Iterator[tuple[slice, Array]]:
        """Blocks [B, P, a, M] for rising `dopplers`: the symbols' sum times conj(X) `turn`."""
        dwell, (across, along) = look.dwell, self.window.tapers(look.dwell)
        shifts = np.rint(dopplers / self.shared_shift) * self.shared_shift
        shifts *= self.in_symbol and dwell.follows_doppler
        conjugate = (look.sent.conj() * (across * turn)).astype(data.dtype)[:, None]
        for shift, first, count in zip(*np.unique(shifts, True, False, True), strict=True):
            matched = (look.shifted(data, np.array(-shift)) * conjugate).reshape(
                -1, *data.shape[2:]
            )
            for rows in _blocks(matched, first, first + count):
                filters = dwell.tone(dopplers[rows]).conj() * along
                scale = _row_scale(look, filters, across, shift).astype(np.float32)
                sums = doppler_sums(dwell, matched, dopplers[rows], filters, self.shared_walk)
                yield rows, sums.reshape(*data.shape[:2], *sums.shape[1:]) * scale[:, None, :, None]

    def _repeated_rows(
        self, data: Array, look: Stream, dopplers: Array, turn: Array
    ) -> Iterator[tuple[slice, Array]]:
        """`_rows` for a repeated sequence, whose symbols can be added up before their shift."""
        weights = look.sent[0, 0].conj() * self.window.tapers(look.dwell)[0]
        weights = (weights * turn / np.linalg.norm(weights)).astype(data.dtype)
        for rows, sums in self._slow_time_sums(data, look.dwell, dopplers):
            sums = look.shifted(sums, -dopplers[rows]) if self.in_symbol else sums
            yield rows, np.multiply(sums, weights, out=sums)

    def _slow_time_sums(
        self, data: Array, dwell: Dwell, dopplers: Array
    ) -> Iterator[tuple[slice, Array]]:
        """Blocks [B x P, a, M] of Doppler rows, each with noise of unit variance."""
        data, taper = data.reshape(-1, *data.shape[2:]), self.window.tapers(dwell)[1]

        def summing(rows: slice) -> tuple[Dwell, Array, Array, Array, float]:
            filters = dwell.tone(dopplers[rows]).conj() * taper
            norms = np.linalg.norm(dwell.without_clutter(filters), axis=1, keepdims=True)
            return (
                dwell,
                data,
                dopplers[rows],
                filters / np.where(norms > 1e-3, norms, np.inf),
                self.shared_walk,
            )

        count = len(dopplers)
        paired = (
            count // 2
            if len(taper) >= _MIRRORED_SYMBOLS and np.array_equal(dopplers, -dopplers[::-1])
            else 0
        )
        for rows in _blocks(data, paired, count - paired):
            yield rows, doppler_sums(*summing(rows))
        for rows in _blocks(data, count - paired, count):
            own, opposite = mirrored_sums(*summing(rows))
            yield rows, own
            yield slice(count - rows.stop, count - rows.start), opposite[:, ::-1]


def _blocks(data: Array, first: int, stop: int) -> Iterator[slice]:
    batch, symbols, width = data.shape
    step = max(_FEWEST_ROWS, _BLOCK_SIZE // max(batch * width, symbols))
    return (slice(start, min(start + step, stop)) for start in range(first, stop, step))


def _row_scale(look: Stream, filters: Array, taper: Array, shift: float) -> Array:
    """[B or 1, a]."""
    gain = (look.power @ taper**2) @ squared(filters).T
    if look.dwell.remove_zero_doppler:
        static = squared(filters @ look.power) / (look.power.sum(axis=1)[:, None] + TINY)
        leaked = 1 - np.sinc(shift) ** 2
        repeated, random = look.static_leak if shift else StaticLeak()
        gain = gain * (1 - leaked * random) - static @ taper**2 * (1 - leaked * (1 - repeated))
    # A row that removal has all but emptied holds only rounding error.
    return np.where(gain > 1e-6 * len(look.dwell.times), gain, np.inf) ** -0.5


def _columns(dwell: Dwell, raster: Raster) -> tuple[int, Array]:
    size = dwell.num_subcarriers * raster.delay_oversampling
    return size, np.rint(raster.delays * raster.delay_oversampling).astype(int) % size


@lru_cache(maxsize=4)
def _templates(dwell: Dwell, raster: Raster, sequence: bytes, window: Window) -> Array:
    """[A, M, D] each point's conjugate echo of one symbol; for few delays, faster than FFTs."""
    sent, (size, columns) = np.frombuffer(sequence, complex), _columns(dwell, raster)
    tapered = sent * window.tapers(dwell)[0]
    echoes = tapered / np.linalg.norm(tapered) * cis(-np.outer(columns, range(len(sent))) / size)
    shifted = Stream(dwell, sent).shifted(echoes.astype(np.complex64), raster.dopplers[:, None])
    shape = len(raster.dopplers), *echoes.shape
    return np.ascontiguousarray(np.broadcast_to(shifted, shape).conj().mT)
