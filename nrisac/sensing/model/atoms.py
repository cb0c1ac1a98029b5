"""A model's echoes at given places, on all streams and ports, in the cheapest form that holds."""

from typing import Any

import numpy as np

from nrisac.arrays import ALL, Array, squared
from nrisac.sensing.model.dense import DenseEchoes, Echoes
from nrisac.sensing.model.echo_model import SINES, EchoModel
from nrisac.sensing.model.factored import FactoredEchoes
from nrisac.sensing.model.interpolated import InterpolatedEchoes

# Up to this many echoes for each port cost less one by one than interpolated.
FEW_ECHOES = 8
# Complex values of one dwell's columns. A longer dwell has cells so narrow that a mean Gram matrix
# holds.
_MOST_DENSE_VALUES = 2**24
# An echo and its four slopes, each as the product of which part in time and which in space.
_IN_TIME, _IN_SPACE = np.array([0, 1, 2, 0, 0]), np.array([0, 0, 0, 1, 2])


class Atoms:
    """K echoes at `places` [B, K, 4], each within `error` of its amplitude.

    Gains are [B, S, K, polarisations]. There are C K columns: the echoes, then their slopes along
    each of the model's axes. The Gram matrix is a time-frequency factor times a spatial one, and
    the echoes of different streams are taken as orthogonal.
    `gains` are their expected ones; a range-gated model rebuilds only strong echoes exactly.
    """

    def __init__(
        self, model: EchoModel, places: Array, dtype: Any, error: float, gains: Array | None = None
    ) -> None:
        self._model, self._places, self._dtype, self._gains = model, places, dtype, gains
        self._streams = [self._form(index, error) for index in range(len(model.streams))]
        self._columns = [0, *(1 + axis for axis in model.axes)]
        self._steering = model.steering(places[..., SINES], True) if model.view.has_angles else None
        self.exact = all(form.exact for form in self._streams) and len(self._streams) == 1

    def _form(self, index: int, error: float) -> Echoes:
        model, stream, places = self._model, self._model.streams[index], self._places
        delay, doppler, count = places[..., 0], places[..., 1], places.shape[1]

        def project(values: Array) -> Array:
            return model.without_mapped_clutter(stream.remove_static(values))

        if model.sources:
            energies = np.zeros(delay.shape)
            if self._gains is not None:
                energies = squared(self._gains[:, index]).sum(axis=2) * stream.power[0].sum()
                energies *= model.view.panel.num_places
            columns = model.sources[index].columns(stream, places, energies, self._dtype)
            return DenseEchoes(columns, project, exact=False)
        if stream.repeats and not stream.is_more_than_cyclic(delay, doppler).any():
            return FactoredEchoes(stream, places, self._dtype, error, model.without_mapped_clutter)
        few = count <= FEW_ECHOES * model.view.panel.num_ports
        fitting = 3 * count * stream.power[0].size <= _MOST_DENSE_VALUES
        # A stream that only leaks into the band has no cyclic echo.
        if (few and fitting) or index >= len(model.looks):
            return DenseEchoes(stream.echoes(delay, doppler, self._dtype, slopes=True), project)
        return InterpolatedEchoes(stream, places, self._dtype, error, project)

    def gram(self) -> Array:
        """[B, S, C K, C K]."""
        batch, clutter, grams = len(self._places), self._model.clutter, []
        for form, stream in zip(self._streams, self._model.streams, strict=True):
            grams.append(form.gram())
            if clutter is not None and isinstance(form, FactoredEchoes):
                basis = clutter.astype(self._dtype).reshape(
                    *clutter.shape[:2], *stream.power.shape[1:]
                )
                removed = form.correlate(np.broadcast_to(basis, (batch, *basis.shape[1:])))
                grams[-1] -= removed.mT @ removed.conj()
        in_time = np.stack(grams, axis=1)
        return (
            in_time
            if self._steering is None
            else with_steering(in_time, self._steering, self._columns)
        )

    def by_port(self, data: Array) -> Array:
        """[B, S, P, 3K] the correlations of `data` [B, P, L, M] with the columns in time."""
        pairs = zip(self._streams, self._model.streams, strict=True)
        return np.stack([form.correlate(data[:, :, stream.symbols]) for form, stream in pairs], 1)

    def correlate(self, data: Array) -> Array:
        """[B, S, C K, polarisations] with `data`, from which the clutter is already removed."""
        sums = self.by_port(data)
        return sums.mT if self._steering is None else beamed(sums, self._steering, self._columns)

    def sum(self, gains: Array, shape: tuple[int, ...]) -> Array:
        """The echoes in dwells of this shape [B, P, L, M], less the clutter."""
        model, by_port = self._model, gains.mT
        if self._steering is not None:
            by_port = by_port[:, :, :, None] * self._steering[:, None, :1].mT
            by_port = by_port.reshape(*gains.shape[:2], -1, gains.shape[2])
        if len(model.streams) == 1:
            return self._streams[0].sum(by_port[:, 0])
        total = np.zeros(shape, self._dtype)
        for index, (form, stream) in enumerate(zip(self._streams, model.streams, strict=True)):
            total[:, :, stream.symbols] += form.sum(by_port[:, index])
        # One stream's echo can reach into the symbols of another.
        return model.without_clutter(total) if model.streams[0].symbols == ALL else total


def with_steering(in_time: Array, steering: Array, columns: list[int]) -> Array:
    """[B, S, C K, C K] from Gram matrices [B, S, 3K, 3K] and steering vectors [B, 3, K, Q]."""
    (batch, streams), count = in_time.shape[:2], steering.shape[2]
    rows = steering.reshape(batch, 3 * count, -1)
    in_space = (rows.conj() @ rows.mT).reshape(batch, 1, 3, count, 3, count)
    in_time = in_time.reshape(batch, streams, 3, count, 3, count)
    gram = np.empty((batch, streams, len(columns), count, len(columns), count), complex)
    for row, first in enumerate(columns):
        for column, second in enumerate(columns):
            np.multiply(
                in_time[:, :, _IN_TIME[first], :, _IN_TIME[second]],
                in_space[:, :, _IN_SPACE[first], :, _IN_SPACE[second]],
                out=gram[:, :, row, :, column],
            )
    return gram.reshape(batch, streams, len(columns) * count, -1)


def beamed(sums: Array, steering: Array, columns: list[int]) -> Array:
    """[B, S, C K, polarisations] from sums [B, S, P, 3K] and steering vectors [B, 3, K, Q]."""
    (batch, streams), (count, places) = sums.shape[:2], steering.shape[2:]
    sums = sums.reshape(batch, streams, -1, places, 3, count)[:, :, :, :, _IN_TIME[columns]]
    beams = np.einsum("bspqck,bckq->bsckp", sums, steering[:, _IN_SPACE[columns]].conj())
    return beams.reshape(batch, streams, len(columns) * count, -1)
