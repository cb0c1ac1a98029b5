"""Symbol timing and subcarrier frequencies of the N-point grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array
from nrisac.errors import refuse
from nrisac.scenario.schema import SYMBOLS_PER_SLOT, Carrier

SUBCARRIERS_PER_PRB = 12
MAX_GRID_SIZE = 2**24
_NR_SPACINGS_HZ = [15e3 * 2**mu for mu in range(7)]


@dataclass(frozen=True)
class Numerology:
    """One trial's grid. Symbol l has `cp_lengths[l]` prefix samples, then N for the DFT window.

    A shortened one holds only the symbols `kept` of the `whole` trial, laid end to end.
    """

    frequency_hz: float
    spacing_hz: float
    num_prb: int
    fft_size: int
    cp_lengths: tuple[int, ...]
    mean_cp_length: float
    symbols_per_slot: int = SYMBOLS_PER_SLOT
    whole: "Numerology | None" = None
    kept: tuple[int, ...] = ()

    def shortened(self, kept: tuple[int, ...]) -> "Numerology":
        if len(kept) == self.num_symbols:
            return self
        prefixes = tuple(self.cp_lengths[symbol] for symbol in kept)
        return replace(self, cp_lengths=prefixes, whole=self, kept=kept)

    @property
    def num_symbols(self) -> int:
        return len(self.cp_lengths)

    @property
    def num_slots(self) -> int:
        return math.ceil(self.num_symbols / self.symbols_per_slot)

    @property
    def sample_rate_hz(self) -> float:
        return self.fft_size * self.spacing_hz

    @cached_property
    def num_samples(self) -> int:
        return sum(self.cp_lengths) + self.num_symbols * self.fft_size

    @cached_property
    def shortest_cp(self) -> int:
        return self.whole.shortest_cp if self.whole else min(self.cp_lengths)

    @property
    def symbol_period(self) -> float:
        """Mean time from symbol to symbol, in units of 1 / spacing."""
        return 1 + self.mean_cp_length / self.fft_size

    @property
    def mean_duration_s(self) -> float:
        """Trial length at the long-run symbol rate; slots at 60 and 120 kHz differ slightly."""
        return self.num_symbols * (self.fft_size + self.mean_cp_length) / self.sample_rate_hz

    @property
    def metres_per_sample(self) -> float:
        """Target range per sample of round-trip delay."""
        return SPEED_OF_LIGHT_MPS / (2 * self.sample_rate_hz)

    @property
    def mps_per_doppler(self) -> float:
        """Target velocity per unit of normalised Doppler."""
        return SPEED_OF_LIGHT_MPS * self.spacing_hz / (2 * self.frequency_hz)

    @cached_property
    def window_starts(self) -> Array:
        """[L] first sample of each DFT window."""
        return np.cumsum(self.cp_lengths) + self.fft_size * np.arange(self.num_symbols)

    @cached_property
    def window_times(self) -> Array:
        """[L] when each DFT window starts, in samples of the whole trial."""
        return self.whole.window_starts[list(self.kept)] if self.whole else self.window_starts

    def window_samples(self) -> Array:
        """[L, N] sample numbers of the DFT windows."""
        return self.window_starts[:, None] + np.arange(self.fft_size)

    def symbol_of_sample(self) -> Array:
        """[num_samples] the symbol that each sample belongs to."""
        return np.repeat(np.arange(self.num_symbols), np.add(self.cp_lengths, self.fft_size))

    def subcarriers(self, prbs: range) -> range:
        """The PRBs' subcarriers, as signed multiples of the spacing from the carrier."""
        centre = SUBCARRIERS_PER_PRB * self.num_prb // 2
        return range(
            SUBCARRIERS_PER_PRB * prbs.start - centre, SUBCARRIERS_PER_PRB * prbs.stop - centre
        )

    @property
    def all_bins(self) -> range:
        """All N DFT bins, as signed subcarriers."""
        return range(-(self.fft_size // 2), self.fft_size - self.fft_size // 2)


def default_fft_size(num_prb: int) -> int:
    return max(128, 2 ** math.ceil(math.log2(SUBCARRIERS_PER_PRB * num_prb / 0.85)))


@lru_cache(maxsize=64)
def numerology_of(carrier: Carrier) -> Numerology:
    width = SUBCARRIERS_PER_PRB * carrier.num_prb
    size = carrier.fft_size or default_fft_size(carrier.num_prb)
    if size < width:
        message = f"{size} bins cannot hold {carrier.num_prb} PRB; give at least {width}"
        raise refuse("carrier.fft_size", message)
    if isinstance(carrier.cp_length, int):
        if carrier.cp_length > size:
            raise refuse(
                "carrier.cp_length", f"longer than the symbol; give at most {size} samples"
            )
        cycle = [carrier.cp_length]
    elif carrier.cp_length == "extended":
        cycle = [round(size / 4)]
    else:
        cycle = _normal_cp_cycle(carrier.subcarrier_spacing_hz, size)
    return Numerology(
        carrier.frequency_hz,
        carrier.subcarrier_spacing_hz,
        carrier.num_prb,
        size,
        tuple(cycle[symbol % len(cycle)] for symbol in range(carrier.num_symbols)),
        sum(cycle) / len(cycle),
        carrier.symbols_per_slot,
    )


def _normal_cp_cycle(spacing_hz: float, fft_size: int) -> list[int]:
    """CP lengths of half a millisecond (TS 38.211, 5.3.1), rounded to whole samples."""
    if spacing_hz not in _NR_SPACINGS_HZ:
        raise refuse(
            "carrier.cp_length",
            "the normal CP needs an NR spacing (15e3, 30e3, 60e3, 120e3, ...), not "
            f"{spacing_hz:g}; "
            "give cp_length in samples",
        )
    scale = round(spacing_hz / 15e3)
    short, long = (round(units * fft_size / 2048) for units in (144, 144 + 16 * scale))
    return [long] + [short] * (7 * scale - 1)
