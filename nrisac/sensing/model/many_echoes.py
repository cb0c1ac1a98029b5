"""Many cyclic echoes of any known grid, at the cost of a few.

An echo's shift within the symbol is interpolated between P shifts that all echoes share, and its
walk between R times. Only those P shifts then need transforms; the rest is matrix products.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.interpolation import Interpolation
from nrisac.sensing.model.gram import overlaps_with_shift

if TYPE_CHECKING:
    from nrisac.sensing.model.echo_model import EchoModel


class ManyEchoes:
    """k echoes in each of n dwells, each within `error` of its amplitude.

    It has the methods of `exact_echoes.DenseEchoes`, and with `slopes` the same 3k columns.
    """

    def __init__(
        self,
        model: "EchoModel",
        delay: Array,
        doppler: Array,
        slopes: bool,
        dtype: Any,
        error: float,
    ) -> None:
        self._model, self._places, self._slopes, self._dtype = (
            model,
            (delay, doppler),
            slopes,
            dtype,
        )
        dwell = model.dwell
        self._times, self._walk_weights = dwell.walk_nodes(doppler, error)
        ramps = dwell.ramp(delay[:, :, None] - dwell.walk(doppler, self._times), dtype)
        self._ramps = ramps.reshape(len(delay), -1, dwell.num_subcarriers)
        self._tone = dwell.tone(doppler)
        low, high = doppler.min() - dwell.doppler_cell / 2, doppler.max() + dwell.doppler_cell / 2
        # A window's ends lie half a symbol from its middle, where the shift has its phase.
        self._shifts = Interpolation.of_tones(low, high, 0.5 * dwell.follows_doppler, error)

    def sum(self, gain: Array) -> Array:
        """[n, L, M] of the echoes with these gains [n, k], as `without_clutter` leaves it."""
        model, dtype = self._model, self._dtype
        along = (gain[..., None] * self._tone)[:, :, None] * self._walk_weights
        sent, total = model.sent.astype(dtype, copy=False), np.zeros((), dtype)
        weights = self._shifts.weights(self._places[1])
        for shift, own in zip(self._shifts.nodes, weights, strict=True):
            rows = (along * own[..., None, None]).astype(dtype).reshape(*self._ramps.shape[:2], -1)
            total = total + model.shifted((rows.mT @ self._ramps) * sent, np.array(shift))
        return model.without_clutter(total).astype(dtype, copy=False)

    def correlations(self, data: Array) -> Array:
        """[n, columns] with `data` [n, L, M], from which the clutter is already removed."""
        model, dwell, doppler = self._model, self._model.dwell, self._places[1]
        across, sent = self._ramps.conj(), model.sent.conj().astype(data.dtype)
        if self._slopes:
            across = np.hstack([across, across * dwell.ramp_slope.conj().astype(data.dtype)])
        shape = len(data), -1, doppler.shape[1], *self._walk_weights.shape
        by_shift = np.array(
            [
                (across @ (model.shifted(data, np.array(-shift)) * sent).mT).reshape(shape)
                for shift in self._shifts.nodes
            ]
        )
        # [P, n, 1 or 2, k, L], with the ramps and with their slopes.
        sums = (by_shift * self._walk_weights).sum(axis=-2) * self._tone.conj()[:, None]
        plain = (sums * self._shifts.weights(doppler)[:, :, None, :, None]).sum(axis=0)
        if not self._slopes:
            return np.asarray(plain[:, 0].sum(axis=-1))
        by_doppler = (sums[:, :, 0].sum(axis=-1) * self._shifts.slopes(doppler)).sum(axis=0)
        by_doppler += plain[:, 0] @ (dwell.tone_slope.conj() * dwell.doppler_stretch)
        by_doppler -= plain[:, 1] @ dwell.walk(np.ones(()), dwell.centred_times)
        return np.hstack([plain.sum(axis=-1).reshape(len(data), -1), by_doppler])

    def overlaps(self) -> Array:
        """[n, columns, columns] on average over the phases of the sent elements.

        They only steer a fit: where it ends depends on `sum` and `correlations` alone.
        """
        model = self._model
        return overlaps_with_shift(model.dwell, model.power_terms, *self._places, self._slopes)
