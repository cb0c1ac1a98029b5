"""The inner products of k echoes in each of n dwells, from their exact waveforms.

With `slopes` there are 3k columns: the echoes, their slopes by delay, and those by Doppler.
"""

from typing import Any

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.sensing.model.repeated_model import RepeatedModel

_STEP_CELLS = 1e-6
# The error of the walk's interpolation is smooth in the places, so it only scales the slopes.
SLOPE_ERROR = 1e-4


class DenseEchoes:
    """Every element of every column, for any model."""

    def __init__(self, model: EchoModel, delay: Array, doppler: Array, slopes: bool) -> None:
        each = model.take(np.repeat(np.arange(len(delay)), delay.shape[1]))

        def at(delay: Array, doppler: Array) -> Array:
            echoes = each.without_clutter(each.unit_echo(delay.ravel(), doppler.ravel()))
            return echoes.reshape(*delay.shape, -1)

        self._columns = echoes = at(delay, doppler)
        if slopes:
            step = _STEP_CELLS * model.dwell.doppler_cell
            # Backwards, as an echo beyond the CP jumps just after each whole sample.
            by_delay = (echoes - at(delay - _STEP_CELLS, doppler)) / _STEP_CELLS
            by_doppler = (echoes - at(delay, doppler - step)) / step
            self._columns = np.hstack([echoes, by_delay, by_doppler])
        self._conjugate = self._columns.conj()
        self._shape = len(delay), len(model.dwell.times), model.dwell.num_subcarriers

    def correlations(self, data: Array) -> Array:
        """[n, columns] with `data` [n, L, M]."""
        return (self._conjugate @ data.reshape(len(data), -1, 1))[..., 0]

    def overlaps(self) -> Array:
        """[n, columns, columns]."""
        return self._conjugate @ self._columns.mT

    def sum(self, gain: Array) -> Array:
        """[n, L, M] of the echoes with these gains [n, k]."""
        return (gain[:, None] @ self._columns[:, : gain.shape[1]]).reshape(self._shape)


class FactoredEchoes:
    """`DenseEchoes` for cyclic echoes of a repeated sequence, at the cost of one symbol.

    An echo is sum_r tone_r[l] sequence_r[m] over the R times that interpolate its walk, so an inner
    product is a sum of products of one over the symbols and one over the subcarriers.
    """

    def __init__(
        self, model: RepeatedModel, delay: Array, doppler: Array, slopes: bool, dtype: Any
    ) -> None:
        dwell = model.dwell
        nodes, weights = dwell.walk_nodes(doppler, SLOPE_ERROR)
        self._sizes = len(delay), len(nodes), delay.shape[1]
        plain = model.sequences(delay, doppler, nodes, dtype).swapaxes(1, 2)
        tones, shift = [dwell.tone(doppler)[:, None] * weights[:, None]], doppler[:, None]
        # Each term is (column, tone, sequence). The slope by Doppler has two, by the product rule.
        self._terms = [(0, 0, 0)]
        if slopes:
            self._terms += [(1, 0, 1), (2, 0, 2), (2, 1, 0)]
            tones.append(tones[0] * (dwell.tone_slope * dwell.doppler_stretch))
            by_delay = plain * dwell.ramp_slope.astype(dtype)
            across = [model.shifted(each, shift) for each in (plain, by_delay)]
            step = float(np.finfo(dtype).eps) ** 0.5
            by_shift = (across[0] - model.shifted(plain, shift - step)) * (1 / step)
            walk = dwell.walk(np.ones(()), nodes).astype(dtype)[:, None, None]
            across.append(by_shift - across[1] * walk)
        else:
            across = [model.shifted(plain, shift)]
        self._along = [dwell.without_clutter(_rows(each)).astype(dtype) for each in tones]
        self._across = [_rows(each) for each in across]

    def correlations(self, data: Array) -> Array:
        batch, nodes, count = self._sizes
        rows = [each.conj() @ data for each in self._along]
        result = np.zeros((batch, len(self._across), count), complex)
        for column, tone, sequence in self._terms:
            sums = np.vecdot(self._across[sequence], rows[tone])
            result[:, column] += sums.reshape(batch, nodes, count).sum(axis=1)
        return result.reshape(batch, -1)

    def overlaps(self) -> Array:
        batch, nodes, count = self._sizes
        along, across, parts = _grams(self._along), _grams(self._across), len(self._across)
        result = np.zeros((batch, parts, count, parts, count), complex)
        for row, tone, sequence in self._terms:
            for column, other_tone, other_sequence in self._terms:
                products = along[tone, other_tone] * across[sequence, other_sequence]
                summed = products.reshape(batch, nodes, count, nodes, count).sum(axis=(1, 3))
                result[:, row, :, column] += summed
        return result.reshape(batch, parts * count, -1)

    def sum(self, gain: Array) -> Array:
        along = self._along[0] * np.tile(gain, self._sizes[1])[..., None]
        return along.astype(self._across[0].dtype).mT @ self._across[0]


def _rows(values: Array) -> Array:
    """[n, R, k, ...] as [n, R x k, ...]."""
    return values.reshape(len(values), -1, values.shape[-1])


def _grams(parts: list[Array]) -> dict[tuple[int, int], Array]:
    """The inner products of each part's rows with each part's.

    Rounding in the rows hardly changes what tells close echoes apart, but rounding in these would.
    """
    parts, grams = [part.astype(complex, copy=False) for part in parts], {}
    for first, part in enumerate(parts):
        conjugate = part.conj()
        for second in range(first, len(parts)):
            grams[first, second] = conjugate @ parts[second].mT
            if second > first:
                grams[second, first] = grams[first, second].conj().mT
    return grams
