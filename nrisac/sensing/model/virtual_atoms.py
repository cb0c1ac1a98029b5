"""`Atoms` for a virtual array, in which an echo's shape depends on its direction too."""

from typing import Any

import numpy as np

from nrisac.arrays import TINY, Array
from nrisac.sensing.model.atoms import Atoms
from nrisac.sensing.model.dense import inner_products
from nrisac.sensing.model.echo_model import SINES, EchoModel


class VirtualAtoms:
    """A slope by a sine has two terms: one from the sending ports, and one from the receiving.

    Two polarisations may send much the same. As a fit takes streams to be orthogonal, the second
    then has only what the first does not span, unless the gains are those `as_sent`.
    """

    def __init__(self, model: EchoModel, places: Array, dtype: Any, as_sent: bool = False) -> None:
        assert model.sender
        panel, (batch, count), sines = model.view.panel, places.shape[:2], model.axes[2:]
        leaving = panel.steering(places[..., SINES])
        slopes = [leaving * 2j * np.pi * panel.places[:, axis - 2] for axis in sines]
        delay, doppler = places[..., :2].reshape(-1, 2).T[..., None]
        by_stream = []
        for index in range(len(model.streams)):
            columns = [
                model.sender.mixed(index, weights).echoes(delay, doppler, dtype, weights is leaving)
                for weights in (leaving, *slopes)
            ]
            shape = columns[0].shape[3:]
            rows = np.hstack(columns).reshape(batch, count, -1, *shape).swapaxes(1, 2)
            rows = model.without_clutter(rows.reshape(batch, -1, *shape))
            by_stream.append(rows.reshape(*rows.shape[:2], -1))
        if len(by_stream) == 2 and not as_sent:
            first, second = (own[:, :count].astype(complex) for own in by_stream)
            shares = np.vecdot(first, second) / (np.vecdot(first, first).real + TINY)
            by_stream[1] -= np.tile(shares, 3 + len(sines))[..., None].astype(dtype) * by_stream[0]
        self._count, self._in_time, self.exact = count, np.stack(by_stream, 1), len(by_stream) == 1
        self._in_space = model.steering(places[..., SINES], True)
        # For each term: its column, its part in time, and its part in space.
        terms = [(n, n, 0) for n in range(3 + len(sines))]
        terms += [(3 + n, 0, axis - 1) for n, axis in enumerate(sines)]
        column, self._times, self._spaces = (
            (own[:, None] * count + np.arange(count)).ravel() for own in np.transpose(terms)
        )
        self._adding = np.equal.outer(np.unique(column), column).astype(float)

    def gram(self) -> Array:
        batch, streams, rows, _ = self._in_time.shape
        flat = self._in_time.reshape(batch * streams, rows, -1).astype(complex, copy=False)
        in_time = inner_products(flat).reshape(batch, streams, rows, rows)
        steering = self._steering
        terms = (
            in_time[..., self._times[:, None], self._times]
            * (steering.conj() @ steering.mT)[:, None]
        )
        return np.asarray(self._adding @ terms @ self._adding.T)

    @property
    def _steering(self) -> Array:
        """[B, terms, Q]."""
        return self._in_space.reshape(len(self._in_space), 3 * self._count, -1)[:, self._spaces]

    def correlate(self, data: Array) -> Array:
        steering = self._steering
        sums = self._in_time.conj() @ data.reshape(len(data), 1, data.shape[1], -1).mT
        sums = sums[:, :, self._times].reshape(
            *sums.shape[:2], steering.shape[1], -1, steering.shape[2]
        )
        return np.asarray(self._adding @ (sums * steering.conj()[:, None, :, None]).sum(axis=4))

    def sum(self, gains: Array, shape: tuple[int, ...]) -> Array:
        by_port = gains[..., None] * self._in_space[:, None, 0, :, None]
        by_port = by_port.reshape(*gains.shape[:3], -1).astype(self._in_time.dtype)
        total = (by_port.mT @ self._in_time[:, :, : self._count]).sum(axis=1)
        return np.asarray(total.reshape(len(total), *shape[1:]))


AnyAtoms = Atoms | VirtualAtoms


def atoms_at(
    model: EchoModel,
    places: Array,
    dtype: Any,
    error: float,
    gains: Array | None = None,
    as_sent: bool = False,
) -> AnyAtoms:
    if model.sender:
        return VirtualAtoms(model, places, dtype, as_sent)
    return Atoms(model, places, dtype, error, gains)
