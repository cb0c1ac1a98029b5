"""Outcomes of trials, as sums that add across chunks."""

import json
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nrisac.arrays import Array

BINS_PER_DECADE = 200
SMALLEST_BINNED = 1e-9
# Leakage is binned with this factor, which takes the smallest bin down to -120 dB.
LEAKAGE_SCALE = 1e3
# A receiver on the verge of an error can be tipped by rounding. Arms that differ by less than
# this, -80 dB against the noise, received the same trial and get the same outcome.
ROUNDING_OVER_NOISE = 1e-8


class Ratio(NamedTuple):
    """Sums over trials of a numerator x and a denominator c: errors and blocks, say.

    The second moments give the ratio's variance with the trial as the independent unit.
    """

    x: float = 0.0
    c: float = 0.0
    xx: float = 0.0
    xc: float = 0.0
    cc: float = 0.0

    @classmethod
    def of(cls, numerator: Array, denominator: Any = 1) -> "Ratio":
        x = np.asarray(numerator, np.float64)
        c = np.broadcast_to(np.asarray(denominator, np.float64), x.shape)
        return cls(*(float(term.sum()) for term in (x, c, x * x, x * c, c * c)))

    def plus(self, other: "Ratio") -> "Ratio":
        return Ratio(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    @property
    def value(self) -> float:
        return self.x / self.c if self.c else float("nan")

    @property
    def variance(self) -> float:
        """sum (x - value c)^2 / (sum c)^2."""
        return max(self.xx - 2 * self.value * self.xc + self.value**2 * self.cc, 0.0) / self.c**2


def histogram(values: Array) -> Counter[int]:
    """Counts of |values|. Bin b ends at SMALLEST_BINNED x 10^(b / BINS_PER_DECADE)."""
    scaled = np.maximum(np.abs(values) / SMALLEST_BINNED, 1)
    counts = np.bincount(np.ceil(BINS_PER_DECADE * np.log10(scaled)).astype(int))
    used = np.flatnonzero(counts)
    return Counter(dict(zip(used.tolist(), counts[used].tolist(), strict=True)))


@dataclass(frozen=True)
class Tally:
    """Keys are link/arm/quantity. `arrays` holds PAPR counts, spectra and the first trial's map."""

    trials: int = 0
    ratios: dict[str, Ratio] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    histograms: dict[str, Counter[int]] = field(default_factory=dict)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.trials + other.trials,
            _merged(self.ratios, other.ratios, Ratio.plus),
            _merged(self.arrays, other.arrays, operator.add),
            _merged(self.histograms, other.histograms, operator.add),
        )

    def to_json(self) -> str:
        arrays = {name: array.tolist() for name, array in self.arrays.items()}
        histograms = {name: list(counts.items()) for name, counts in self.histograms.items()}
        return json.dumps([self.trials, self.ratios, arrays, histograms], separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Tally":
        trials, ratios, arrays, *newer = json.loads(text)
        histograms = newer[0] if newer else {}  # format 1 has none
        return cls(
            trials,
            {name: Ratio(*sums) for name, sums in ratios.items()},
            {name: np.array(values, float) for name, values in arrays.items()},
            {name: Counter(dict(counts)) for name, counts in histograms.items()},
        )


def _merged(
    first: dict[str, Any], second: dict[str, Any], add: Callable[[Any, Any], Any]
) -> dict[str, Any]:
    both = {name: add(first[name], second[name]) for name in first.keys() & second.keys()}
    return first | second | both


# Per-trial numerator and denominator of each quantity that one arm of a link measures.
Outcomes = dict[str, tuple[Array, Any]]


def link_tally(
    link: str,
    arms: dict[str, Outcomes],
    compared: Sequence[str],
    leakage: tuple[Array, Array] | None,
) -> Tally:
    """A link's part of a chunk's tally. Two arms are paired on the `compared` quantities."""
    ratios = {
        f"{link}/{arm}/{name}": Ratio.of(*outcome)
        for arm, outcomes in arms.items()
        for name, outcome in outcomes.items()
    }
    for name in compared if "alone" in arms else ():
        (joint, count), (alone, _) = arms["joint"][name], arms["alone"][name]
        counted = np.asarray(count) > 0
        rise = (joint.astype(float) - alone) / np.where(counted, count, 1)
        ratios[f"{link}/worse/{name}"] = Ratio.of(np.maximum(rise, 0), counted)
        ratios[f"{link}/better/{name}"] = Ratio.of(np.maximum(-rise, 0), counted)
    histograms = {}
    if leakage is not None:
        other, own = np.broadcast_arrays(*leakage)
        ratios[f"{link}/paired/leakage"] = Ratio.of(other, own)
        histograms[f"{link}/paired/leakage"] = histogram(
            LEAKAGE_SCALE * other[own > 0] / own[own > 0]
        )
    return Tally(0, ratios, histograms=histograms)
