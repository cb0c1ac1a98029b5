"""What a reader made of a file, so that the user can confirm it."""

from dataclasses import dataclass, field

import numpy as np

from nrisac.arrays import Array

_VALUES_SHOWN = 3


@dataclass
class Account:
    """`taken` has a variable's name, shape, first values and meaning in each row.

    `left_out` names what was not used, and `doubts` are readings that may be wrong.
    """

    taken: list[list[str]] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def take(self, name: str, array: Array, meaning: str) -> None:
        first = [f"{value:.4g}" for value in np.ravel(array)[:_VALUES_SHOWN]]
        if array.size > _VALUES_SHOWN:
            first.append("...")
        self.taken.append([name or "(unnamed)", str(list(array.shape)), ", ".join(first), meaning])
