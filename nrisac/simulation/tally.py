"""Outcomes of trials, as sums that add across chunks."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nrisac.arrays import Array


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


@dataclass(frozen=True)
class Tally:
    """Keys are link/arm/quantity. `arrays` holds histograms, spectra and the first trial's map."""

    trials: int = 0
    ratios: dict[str, Ratio] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)

    def __add__(self, other: "Tally") -> "Tally":
        ratios, arrays = dict(self.ratios), dict(self.arrays)
        for name, ratio in other.ratios.items():
            ratios[name] = ratios[name].plus(ratio) if name in ratios else ratio
        for name, array in other.arrays.items():
            arrays[name] = arrays[name] + array if name in arrays else array
        return Tally(self.trials + other.trials, ratios, arrays)

    def to_json(self) -> str:
        arrays = {name: array.tolist() for name, array in self.arrays.items()}
        return json.dumps([self.trials, self.ratios, arrays], separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Tally":
        trials, ratios, arrays = json.loads(text)
        return cls(
            trials,
            {name: Ratio(*sums) for name, sums in ratios.items()},
            {name: np.array(values, float) for name, values in arrays.items()},
        )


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
        rise = (joint.astype(float) - alone) / count
        ratios[f"{link}/worse/{name}"] = Ratio.of(np.maximum(rise, 0))
        ratios[f"{link}/better/{name}"] = Ratio.of(np.maximum(-rise, 0))
    if leakage is not None:
        ratios[f"{link}/paired/leakage"] = Ratio.of(*np.broadcast_arrays(*leakage))
    return Tally(0, ratios)
