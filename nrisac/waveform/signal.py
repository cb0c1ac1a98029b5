"""The sensing waveform's role: given its band, it says what is sent on every resource element."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from nrisac.arrays import TINY, Array, cis, squared
from nrisac.errors import refuse
from nrisac.plugins.calling import Part
from nrisac.waveform.dft_p_fdma import DftPFdma

_REFERENCE_DRAWS = 16


@dataclass(frozen=True, eq=False)
class SensingBand:
    """The resources that your waveform fills.

    Attributes:
        num_subcarriers: The band's width M.
        num_symbols: The number L of a trial's symbols that carry the waveform.
        subcarrier_spacing_hz: The subcarrier spacing.
        frequencies_hz: The subcarriers' offsets from the carrier, [M].
        times_s: The start of each symbol's DFT window, [L].
        symbols: The symbols' numbers in the trial, [L].
        first_subcarrier: The band's lowest subcarrier, counted from that of the carrier.
        gate_cells: The farthest range that is searched, in resolution cells.
        num_ports: Those of the station's array, each of which may send values of its own.
        symbols_per_slot: 14, or 12 with the extended cyclic prefix.
        station: The number of the station that sends it, among the scenario's `stations`.

    Examples:
        >>> @nrisac.register_waveform("tones")
        ... def tones(band):
        ...     return np.ones(band.num_subcarriers)
    """

    num_subcarriers: int
    num_symbols: int
    subcarrier_spacing_hz: float
    frequencies_hz: Array
    times_s: Array
    symbols: Array
    first_subcarrier: int
    gate_cells: float
    num_ports: int = 1
    symbols_per_slot: int = 14
    station: int = 0


@dataclass(frozen=True, eq=False)
class Signal:
    """`elements` are [1 or L, M], of unit mean energy; one row means that every symbol repeats it.

    draw: for a waveform that is new in every trial, gives [trials, L, M]. `elements` is then
        one example, and `powers` [n, L, M] are those of several.
    white: its elements are all drawn independently and alike, so `elements` is only a stand-in.
    unit_modulus: every value that it can draw has that.
    precoder: the DFT-p-FDMA precoder, if it is the paper's chirp.
    chosen: the keys of the sensing section that the waveform has settled by itself.
    by_port: [P, L, M] if the ports send different values, whose energies add to a mean of one.
        `draw` then gives [trials, P, L, M], and the rest describes a typical direction.
    """

    elements: Array
    label: str
    draw: Callable[[np.random.Generator, int], Array] | None = None
    powers: Array | None = None
    white: bool = False
    unit_modulus: bool = False
    precoder: DftPFdma | None = None
    chosen: dict[str, Any] = field(default_factory=dict)
    by_port: Array | None = None

    @property
    def port_shares(self) -> Array | None:
        """[P, L] each port's energy in a symbol, over the band's mean."""
        if self.by_port is None:
            return None
        return np.asarray(squared(self.by_port).mean(axis=2))

    @property
    def repeats(self) -> bool:
        """Whether every symbol is the same, but for a factor."""
        first, energies = self.elements[0], squared(self.elements).sum(axis=1)
        alike = squared(self.elements @ first.conj()) >= (1 - 1e-6) * energies * energies[0]
        return bool(alike.all() and energies.all()) and not self.white

    @property
    def flat_pilot(self) -> Array | None:
        """[M], if every symbol of every trial is this one sequence of unit modulus."""
        steady = len(self.elements) == 1 and self.draw is None
        return self.elements[0] if steady and abs(squared(self.elements) - 1).max() < 1e-5 else None


class Waveform(Protocol):
    def __call__(self, band: SensingBand, /, **options: Any) -> Array | Signal:
        """[M], [L, M] or [ports, L, M]; rows that divide L are repeated."""


def signal_of(waveform: Part, band: SensingBand) -> Signal:
    """An absent waveform gets a stand-in, which is never sent."""
    if waveform.absent:
        return Signal(np.ones((1, band.num_subcarriers), complex), waveform.entry.name)
    first = waveform.fresh(np.random.default_rng(0))(copy.deepcopy(band))
    if isinstance(first, Signal):
        return first
    first = _checked(waveform, first, band)
    by_port = first if first.ndim == 3 else None
    if not waveform.takes_rng:
        return Signal(_typical(first), waveform.entry.name, by_port=by_port)

    def draw(rng: np.random.Generator, trials: int) -> Array:
        function = waveform.fresh(rng)
        shape = *first.shape[:-2], band.num_symbols, band.num_subcarriers
        rows = [_checked(waveform, function(copy.deepcopy(band)), band) for _ in range(trials)]
        if any(own.ndim != first.ndim for own in rows):
            raise waveform.fault("must differ from port to port in every trial, or in none")
        return np.array([np.broadcast_to(each, shape) for each in rows])

    draws = draw(np.random.default_rng(0), _REFERENCE_DRAWS)
    powers = squared(np.array([_typical(own) for own in draws]))
    return Signal(_typical(first), waveform.entry.name, draw, powers, by_port=by_port)


def typical_weights(ports: int) -> Array:
    """[P] of unit modulus. Their spectrum is flat, so they favour no direction and no code."""
    return cis(np.arange(ports) * (np.arange(ports) + ports % 2) / (2 * ports))


def _typical(elements: Array) -> Array:
    if elements.ndim == 2:
        return elements
    mixed = np.tensordot(typical_weights(len(elements)), elements, 1)
    return np.asarray(mixed / np.sqrt(squared(mixed).mean() + TINY))


def _checked(waveform: Part, sent: Any, band: SensingBand) -> Array:
    """[1 or L, M], or [P, L, M] if the ports differ."""
    width = band.num_subcarriers
    shapes = dict.fromkeys(
        [(width,), (None, width), (1, None, width), (band.num_ports, None, width)]
    )
    rows = waveform.checked(sent, "elements", complex, *shapes)
    ports = rows if rows.ndim == 3 else rows.reshape(1, -1, width)
    try:
        if (ports == ports[0]).all():
            return unit_elements(ports[0], band)
        levels = np.linalg.norm(ports, axis=0)
        unit_elements(levels, band)
        ports = ports / np.sqrt(squared(levels).mean())
        return np.tile(ports, (1, band.num_symbols // len(levels), 1))
    except ValueError as error:
        raise waveform.fault(f"returned a sequence that {error}") from None


def unit_elements(rows: Array, band: SensingBand) -> Array:
    """Rows [n, M] as [1 or L, M] of unit mean energy. A ValueError says what is wrong with them."""
    if not len(rows) or band.num_symbols % len(rows):
        raise ValueError(
            f"has {len(rows)} symbols, which do not divide the {band.num_symbols} that carry it"
        )
    if np.count_nonzero(np.abs(rows).max(axis=0)) < 2:
        raise ValueError("has energy on fewer than two subcarriers, and so measures no range")
    rows = rows / np.abs(rows).max()
    rows = rows / np.sqrt(squared(rows).mean())
    same = np.abs(rows - rows[0]).max() < 1e-9
    return rows[:1] if same else np.tile(rows, (band.num_symbols // len(rows), 1))


def whole_option(name: str, value: Any, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        message = f"{value!r} is not usable; give a whole number from {low} to {high}"
        raise refuse(f"sensing.options.{name}", message)
    return value
