"""The plain form of a stream's echoes: every element of every one. Tests hold the others to it."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg import blas

from nrisac.arrays import Array

# Takes out of values [B, n, L, M] all that the receiver removes; it may do so in place.
Projection = Callable[[Array], Array]
_MANY_PRODUCTS = 2**20


def inner_products(rows: Array) -> Array:
    """conj(rows) rows^T, for [B, n, m] in double precision. Of large ones, only half is formed."""
    if rows[0].size * rows.shape[1] < _MANY_PRODUCTS:
        return np.asarray(rows.conj() @ rows.mT)
    halves = np.array([blas.zherk(1.0, own.T, trans=2) for own in rows])
    return np.asarray(halves + np.triu(halves, 1).conj().mT)


class Echoes(Protocol):
    """K echoes of one stream in each of B dwells.

    They have 3 K columns: the echoes, their slopes by delay, and those by Doppler.
    `exact` says whether the Gram matrix is that of the echoes which `sum` gives.
    """

    exact: bool

    def gram(self) -> Array:
        """[B, 3K, 3K] the columns' inner products."""

    def correlate(self, data: Array) -> Array:
        """[B, P, 3K] with `data` [B, P, L, M], from which the clutter is already removed."""

    def sum(self, gains: Array) -> Array:
        """[B, P, L, M] of the echoes with the gains [B, P, K], less the clutter."""


class DenseEchoes:
    """From their `columns` [B, 3, K, L, M]."""

    def __init__(self, columns: Array, project: Projection, exact: bool = True) -> None:
        batch, _, count, *self._shape = columns.shape
        self.exact, self._count = exact, count
        flat = project(columns.reshape(batch, -1, *self._shape))
        self._columns = flat.reshape(batch, flat.shape[1], -1)
        self._conjugate = self._columns.conj()

    def gram(self) -> Array:
        if self._count == 1 or not self.exact:
            return (self._conjugate @ self._columns.mT).astype(complex)
        # Rounding in the columns hardly changes what tells close echoes apart, but rounding in
        # their products would.
        return inner_products(self._columns.astype(complex, copy=False))

    def correlate(self, data: Array) -> Array:
        return (data.reshape(*data.shape[:2], -1) @ self._conjugate.mT).astype(complex)

    def sum(self, gains: Array) -> Array:
        gains, echoes = gains.astype(self._columns.dtype), self._columns[:, : self._count]
        total = gains * echoes if self._count == 1 else gains @ echoes
        return total.reshape(*gains.shape[:2], *self._shape)
