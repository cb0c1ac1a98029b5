"""The modulation's role: a unitary map U from a slot's QAM symbols to its data elements."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from nrisac.arrays import Array, squared
from nrisac.plugins.calling import Part

Maps = tuple[Callable[[Array], Array], Callable[[Array], Array]]
_TOLERANCE, _PROBES = 1e-4, 24
# Of an irregular map, the entries that are tried, and those that may be other than zero.
_MOST_ENTRIES, _MOST_SHARES, _VALUES_AT_ONCE = 2**28, 2**25, 2**21


@dataclass(frozen=True)
class DataSlot:
    """The data elements of one slot, which your modulation fills.

    Attributes:
        num_symbols: The number S of its symbols that carry data and no DMRS.
        num_subcarriers: The band's width M.
        symbols: Those symbols' numbers in the slot.
        subcarrier_spacing_hz: The subcarrier spacing.
        cp_cells: The length of the cyclic prefix, in units of 1 / bandwidth.

    Examples:
        >>> @nrisac.register_modulation("reversed")
        ... def reversed_order(slot):
        ...     return np.eye(slot.num_subcarriers)[::-1]
    """

    num_symbols: int
    num_subcarriers: int
    symbols: tuple[int, ...]
    subcarrier_spacing_hz: float
    cp_cells: float


class ModulationFunction(Protocol):
    def __call__(self, slot: DataSlot, /, **options: Any) -> Maps | Array:
        """The map and its inverse, on arrays [..., S, M]; or a matrix [M, M] for every symbol."""


@dataclass(frozen=True, eq=False)
class Modulation:
    """Both maps take arrays [n, S, M]. How they spread is found by trying them on impulses."""

    part: Part
    shape: tuple[int, int]
    maps: Maps

    @classmethod
    def of(cls, part: Part, slot: DataSlot) -> "Modulation":
        """Raises an error that names the part, unless its map is unitary."""
        given, size = part.fresh(np.random.default_rng(0))(slot), slot.num_subcarriers
        if isinstance(given, tuple | list) and len(given) == 2 and all(map(callable, given)):
            maps: Maps = given[0], given[1]
        elif callable(given):
            raise part.fault("must return two functions, the map and its inverse, or a matrix")
        else:
            matrix = part.checked(given, "a matrix's values", complex, (size, size))
            maps = (lambda symbols: symbols @ matrix.T), (lambda elements: elements @ matrix.conj())
        modulation = cls(part, (slot.num_symbols, size), maps)
        modulation._check()
        return modulation

    def modulate(self, symbols: Array) -> Array:
        return self._apply(0, symbols, "elements")

    def demodulate(self, elements: Array) -> Array:
        return self._apply(1, elements, "symbols")

    def _apply(self, which: int, values: Array, name: str) -> Array:
        if self.part.entry.built_in:
            return self.maps[which](values)
        flat = values.reshape(-1, *self.shape).copy()
        result = self.part.guarded(self.maps[which], flat)
        return self.part.checked(result, name, complex, flat.shape).reshape(values.shape)

    def _check(self) -> None:
        rng = np.random.default_rng(0)
        symbols = rng.standard_normal((4, *self.shape, 2)) @ [1, 1j]
        symbols[3] = symbols[0] + 1j * symbols[1]
        elements = self.modulate(symbols)
        before, after = (own.reshape(4, -1) for own in (symbols, elements))
        if not _alike(elements[3], elements[0] + 1j * elements[1]):
            raise self.part.fault("is not linear, or mixes the slots that it is given together")
        if not _alike(after @ after.conj().T, before @ before.conj().T):
            gain = squared(after).sum() / squared(before).sum()
            raise self.part.fault(
                f"is not unitary: it changes the symbols' energy by a factor of {gain:.4g}, or "
                "their orthogonality, so it cannot be compared with another at the same power"
            )
        if not _alike(self.demodulate(elements), symbols):
            raise self.part.fault("has a second function that is not the inverse of its first")

    def _impulses(self, places: Array) -> Array:
        """[n, S, M] from their places in a flattened slot."""
        impulses = np.zeros((len(places), self.shape[0] * self.shape[1]), complex)
        impulses[np.arange(len(places)), places] = 1
        return impulses.reshape(-1, *self.shape)

    @cached_property
    def _probed(self) -> tuple[Array, Array]:
        """Some impulses from all over the slot, and what they become."""
        count = self.shape[0] * self.shape[1]
        places = np.random.default_rng(0).integers(count, size=_PROBES)
        impulses = self._impulses(np.append(places, [0, count - 1]))
        return impulses, self.modulate(impulses)

    @cached_property
    def spread_axes(self) -> tuple[int, ...] | None:
        """Those over which each symbol is spread evenly; None if it is spread in another way."""
        impulses, elements = self._probed
        for axes in ((), (-1,), (-2, -1)):
            if _alike(
                squared(elements), impulses.real.mean(axes, keepdims=True) + 0 * impulses.real
            ):
                return axes
        return None

    @cached_property
    def mixes_symbols(self) -> bool:
        """Whether a QAM symbol can reach other OFDM symbols than its own."""
        impulses, elements = self._probed
        return not _alike(squared(elements).sum(axis=2), impulses.real.sum(axis=2))

    @cached_property
    def is_identity(self) -> bool:
        symbols = np.random.default_rng(0).standard_normal((1, *self.shape)) + 0j
        return _alike(self.modulate(symbols), symbols)

    @cached_property
    def shares(self) -> sparse.csr_array:
        """|U|^2 transposed: of one OFDM symbol if all are alike, and otherwise of the slot."""
        (count, width), symbols = (
            self.shape,
            np.random.default_rng(0).standard_normal(self.shape[1]),
        )
        repeated = self.modulate(np.tile(symbols + 0j, (1, count, 1)))[0]
        size = (
            width
            if not self.mixes_symbols and _alike(repeated, repeated[[0] * count])
            else count * width
        )
        blocks, step = [], _VALUES_AT_ONCE // (count * width) + 1
        for start in range(0, size, step):
            elements = self.modulate(self._impulses(np.arange(start, min(start + step, size))))
            powers = squared(elements.reshape(len(elements), -1)[:, :size]).astype(np.float32)
            blocks.append(sparse.csr_array(powers * (powers > 1e-12)))
            if (
                size * count * width > _MOST_ENTRIES
                or sum(own.nnz for own in blocks) > _MOST_SHARES
            ):
                raise self.part.fault(
                    "spreads its symbols unevenly, and on so many elements their SINRs would take "
                    "too much memory; give the user fewer PRBs"
                )
        return sparse.vstack(blocks, "csr")

    def mean(self, values: Array) -> Array:
        """Of real values [..., S, M] on the elements, as each symbol weighs them by |U|^2."""
        if self.spread_axes is not None:
            return np.broadcast_to(values.mean(self.spread_axes, keepdims=True), values.shape)
        flat = values.reshape(-1, self.shares.shape[1])
        return np.asarray((self.shares @ flat.T).T.reshape(values.shape))

    def off_diagonal(self, lags: Array) -> Array | float:
        """[..., S, M] what E[k, k + d] adds to diag(U^H E U), from lags [D, ..., S, M], d >= 1.

        For a chirp or a Fourier transform, conj(U[k, i]) U[k + d, i] is a function of k times one
        of i. Of any other map the lags are left out.
        """
        total: Any = 0.0
        for lag, values in enumerate(lags, 1):
            if (factors := self._lag_factors(lag)) is None:
                return 0.0
            sums = (values[..., :-lag] * factors[0]).sum(self.spread_axes, keepdims=True)
            # Fejér's taper keeps a truncated covariance positive.
            total = total + 2 * (1 - lag / (len(lags) + 1)) * (sums * factors[1]).real
        return total

    @cached_property
    def _factors(self) -> dict[int, tuple[Array, Array] | None]:
        return {}

    def _lag_factors(self, lag: int) -> tuple[Array, Array] | None:
        """[S, M - lag] by element and [S, M] by symbol."""
        if not self.spread_axes or lag >= self.shape[1]:
            return None
        if lag not in self._factors:
            units = np.zeros((2, *self.shape), complex)
            rows = slice(1 if self.mixes_symbols else None)
            units[0, rows, 0] = units[1, rows, lag] = 1
            column, (first, later) = self.modulate(units[:1])[0], self.demodulate(units)
            by_element = column[:, :-lag].conj() * column[:, lag:]
            by_symbol = first * later.conj() / by_element[rows, :1]
            impulses, elements = self._probed
            expected = by_element * (impulses * by_symbol).sum(self.spread_axes, keepdims=True)
            holds = _alike(elements[..., :-lag].conj() * elements[..., lag:], expected)
            self._factors[lag] = (by_element, by_symbol) if holds else None
        return self._factors[lag]


def _alike(values: Array, expected: Array) -> bool:
    return bool(squared(values - expected).sum() <= _TOLERANCE**2 * squared(expected).sum())
