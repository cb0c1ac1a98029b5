"""Many echoes of any known grid, at the cost of a few.

An echo's shift within the symbol is interpolated between a few shifts that all echoes share, and
its range migration between R times. Only those shifts then need transforms; the rest is matrix
products.
"""

from typing import Any

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.interpolation import Interpolation
from nrisac.sensing.model.dense import Projection
from nrisac.sensing.model.gram import mean_gram
from nrisac.sensing.model.stream import Stream


class InterpolatedEchoes:
    """`dense.Echoes`, each within `error` of its amplitude.

    `sum` is exact for echoes beyond the CP too. The Gram matrix and the correlations take them as
    cyclic, which only steers a fit.
    """

    exact = False

    def __init__(
        self, stream: Stream, places: Array, dtype: Any, error: float, project: Projection
    ) -> None:
        self._stream, self._dtype, self._project, dwell = stream, dtype, project, stream.dwell
        self._delay, self._doppler = delay, doppler = places[..., 0], places[..., 1]
        times, self._walk_weights = dwell.walk_nodes(doppler, error)
        ramps = dwell.ramp(delay[:, :, None] - dwell.walk(doppler, times), dtype)
        self._ramps = ramps.reshape(len(delay), 1, -1, dwell.num_subcarriers)
        self._tone = dwell.tone(doppler)
        low, high = doppler.min() - dwell.doppler_cell / 2, doppler.max() + dwell.doppler_cell / 2
        # A window's ends lie half a symbol from its middle, where the shift has its phase.
        self._shifts = Interpolation.of_tones(low, high, 0.5 * dwell.follows_doppler, error)
        self._weights = self._shifts.weights(doppler)

    def gram(self) -> Array:
        """On average over the phases of the sent elements."""
        return mean_gram(self._stream.dwell, self._stream.power_terms, self._delay, self._doppler)

    def correlate(self, data: Array) -> Array:
        stream, dwell = self._stream, self._stream.dwell
        across, sent = self._ramps.conj(), stream.sent.conj().astype(data.dtype)[:, None]
        across = np.concatenate([across, across * dwell.ramp_slope.conj().astype(data.dtype)], 2)
        shape = *data.shape[:2], 2, self._delay.shape[1], *self._walk_weights.shape
        plain, by_shift = np.zeros((*shape[:4], shape[5]), complex), np.zeros(1)
        slopes = self._shifts.slopes(self._doppler)
        for shift, weight, slope in zip(self._shifts.nodes, self._weights, slopes, strict=True):
            sums = (across @ (stream.shifted(data, np.array(-shift)) * sent).mT).reshape(shape)
            # [B, P, 2, K, L], with the ramps and with their slopes.
            sums = (sums * self._walk_weights).sum(axis=-2) * self._tone.conj()[:, None, None]
            plain += sums * weight[:, None, None, :, None]
            by_shift = by_shift + sums[:, :, 0].sum(axis=-1) * slope[:, None]
        by_doppler = by_shift + plain[:, :, 0] @ (dwell.tone_slope.conj() * dwell.doppler_stretch)
        by_doppler -= plain[:, :, 1] @ dwell.walk(np.ones(()), dwell.centred_times)
        return np.concatenate([plain.sum(axis=-1).reshape(*shape[:2], -1), by_doppler], axis=2)

    def sum(self, gains: Array) -> Array:
        stream, dtype = self._stream, self._dtype
        exact = stream.is_more_than_cyclic(self._delay, self._doppler)
        total = np.zeros((*gains.shape[:2], *stream.power.shape[1:]), dtype)
        along = (gains * ~exact[:, None])[..., None] * self._tone[:, None]
        along, sent = along[:, :, :, None] * self._walk_weights, stream.sent.astype(dtype)[:, None]
        for shift, weight in zip(self._shifts.nodes, self._weights, strict=True):
            if not exact.all():
                rows = (along * weight[:, None, :, None, None]).astype(dtype)
                rows = rows.reshape(*gains.shape[:2], -1, total.shape[2])
                total += stream.shifted((rows.mT @ self._ramps) * sent, np.array(shift))
        for column in np.flatnonzero(exact.any(axis=0)):
            trials = np.flatnonzero(exact[:, column])
            place = self._delay[trials, column, None], self._doppler[trials, column, None]
            echo = stream.take(trials).echoes(*place, dtype)[:, 0]
            total[trials] += echo * gains[trials, :, column, None, None].astype(dtype)
        return self._project(total)
