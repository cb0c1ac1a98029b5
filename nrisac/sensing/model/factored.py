"""The echoes of one sequence that every symbol repeats, at the cost of one symbol."""

from typing import Any

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.model.dense import Projection, inner_products
from nrisac.sensing.model.stream import Stream

# For an echo and its slopes, each term's column, tone and sequence. The slope by Doppler has two
# terms, by the product rule.
_TERMS = (0, 0, 0), (1, 0, 1), (2, 0, 2), (2, 1, 0)
# The Gram matrix leaves out the range migration, which neighbours nearly share. It counts that if
# there are few factors, or if a few echoes are crowded, when small differences matter.
_FEW_FACTORS, _FEW_CROWDED, _CROWDED_CELLS = 16, 16, 2.5
_CROWDED_ERROR = 1e-3


class FactoredEchoes:
    """`dense.Echoes` for cyclic echoes, each within `error` of its amplitude.

    An echo is sum_r tone_r[l] sequence_r[m] over the R times that interpolate its range migration,
    so an inner product is a sum of products of one over the symbols and one over the subcarriers.
    """

    def __init__(
        self, stream: Stream, places: Array, dtype: Any, error: float, project: Projection
    ) -> None:
        self._stream, self._places, self._dtype, self._project = stream, places, dtype, project
        dwell, self._count = stream.dwell, places.shape[1]
        crowded = False
        if dwell.migration and 1 < self._count <= _FEW_CROWDED:
            cells = places[..., 0] + 1j * places[..., 1] / dwell.doppler_cell
            crowded = bool(
                np.count_nonzero(np.abs(cells[:, :, None] - cells[:, None]) < _CROWDED_CELLS)
                > cells.size
            )
        nodes, weights = dwell.walk_nodes(
            places[..., 1], min(error, _CROWDED_ERROR) if crowded else error
        )
        self._nodes = len(nodes)
        self.exact = crowded or self._nodes == 1 or self._nodes * self._count <= _FEW_FACTORS
        if self.exact:
            self._along, self._across = self._for_gram = self._factors(nodes, weights)
        else:
            self._for_gram = self._factors(np.zeros(1), np.ones((1, weights.shape[1])))
            self._along, self._across = self._plain_factors(nodes, weights)

    def _plain_factors(self, nodes: Array, weights: Array) -> tuple[Array, Array]:
        """`_factors` with one tone, and with slopes that are good enough to steer a fit."""
        stream, dwell, dtype = self._stream, self._stream.dwell, self._dtype
        delay, doppler = self._places[..., 0], self._places[..., 1]
        along = dwell.without_clutter(dwell.tone(doppler)[:, None] * weights[:, None]).astype(dtype)
        plain = dwell.ramp(delay[:, None] - dwell.walk(doppler, nodes).mT, dtype) * stream.sent[
            0, 0
        ].astype(dtype)
        across = np.empty((len(plain), 3, *plain.shape[1:]), dtype)
        across[:, 0], across[:, 1] = plain, plain * dwell.ramp_slope.astype(dtype)
        across[:, :2] = stream.shifted(across[:, :2], doppler[:, None, None])
        # The nodes interpolate the time itself too.
        by_time = (
            2j * np.pi * dwell.doppler_stretch
            - dwell.walk(np.ones(()), np.ones(())) * dwell.ramp_slope
        )
        np.multiply(across[:, 0], np.outer(nodes, by_time).astype(dtype)[:, None], out=across[:, 2])
        across[:, 2] += self._for_gram[1][:, 2:]
        return along.reshape(len(along), 1, -1, along.shape[-1]), across.reshape(
            len(across), 3, -1, across.shape[-1]
        )

    def _factors(self, nodes: Array, weights: Array) -> tuple[Array, Array]:
        """The tones [B, 2, R K, L] and the sequences [B, 3, R K, M]."""
        stream, dwell, dtype = self._stream, self._stream.dwell, self._dtype
        delay, doppler = self._places[..., 0], self._places[..., 1]
        tone = dwell.tone(doppler)[:, None] * weights[:, None]
        along = np.stack([tone, tone * (dwell.tone_slope * dwell.doppler_stretch)], axis=1)
        delays = delay[:, None] - dwell.walk(doppler, nodes).mT
        plain = dwell.ramp(delays, dtype) * stream.sent[0, 0].astype(dtype)
        across = np.empty((len(plain), 3, *plain.shape[1:]), dtype)
        across[:, 0], across[:, 1] = plain, plain * dwell.ramp_slope.astype(dtype)
        across[:, :2] = stream.shifted(across[:, :2], doppler[:, None, None])
        step = float(np.finfo(dtype).eps) ** 0.5
        across[:, 2] = (across[:, 0] - stream.shifted(plain, doppler[:, None] - step)) * (1 / step)
        if dwell.migration:
            across[:, 2] -= (
                across[:, 1] * dwell.walk(np.ones(()), nodes).astype(dtype)[:, None, None]
            )
        along = dwell.without_clutter(along).astype(dtype)
        return (
            along.reshape(len(along), 2, -1, along.shape[-1]),
            across.reshape(len(across), 3, -1, across.shape[-1]),
        )

    def gram(self) -> Array:
        factors, count, nodes = self._for_gram, self._count, self._nodes if self.exact else 1
        # Rounding in the factors hardly changes what tells close echoes apart, but rounding in
        # their products would.
        batch = len(self._places)
        rows = (part.reshape(batch, -1, part.shape[-1]).astype(complex) for part in factors)
        along, across = (
            inner_products(part).reshape(
                batch, -1, nodes * count, part.shape[1] // (nodes * count), nodes * count
            )
            for part in rows
        )
        gram = np.zeros((batch, 3, nodes * count, 3, nodes * count), complex)
        for row, tone, sequence in _TERMS:
            for column, other_tone, other_sequence in _TERMS:
                gram[:, row, :, column] += (
                    along[:, tone, :, other_tone] * across[:, sequence, :, other_sequence]
                )
        if nodes > 1:
            gram = gram.reshape(batch, 3, nodes, count, 3, nodes, count).sum(axis=(2, 5))
        return gram.reshape(batch, 3 * count, 3 * count)

    def correlate(self, data: Array) -> Array:
        batch, ports = data.shape[:2]
        tones = self._along.conj().reshape(batch, 1, -1, data.shape[2])
        rows = (tones @ data).reshape(batch, ports, self._along.shape[1], -1, data.shape[3])
        sums = np.zeros((batch, ports, 3, rows.shape[3]), complex)
        for column, tone, sequence in _TERMS if self.exact else _TERMS[:3]:
            sums[:, :, column] += np.vecdot(self._across[:, None, sequence], rows[:, :, tone])
        return sums.reshape(batch, ports, 3, self._nodes, -1).sum(axis=3).reshape(batch, ports, -1)

    def sum(self, gains: Array) -> Array:
        weights = np.tile(gains, self._nodes).astype(self._dtype)[..., None]
        tones, sequences = (self._along[:, :1] * weights).mT, self._across[:, :1]
        return self._project(tones * sequences if tones.shape[-1] == 1 else tones @ sequences)
