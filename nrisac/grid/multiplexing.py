"""Orthogonal resources for several stations: copies of the sensing band, shifted in time."""

from dataclasses import dataclass

import numpy as np

from nrisac.errors import refuse

SYMBOLS, PRBS, DWELLS, SAME = "symbols", "prbs", "dwells", "same"


@dataclass(frozen=True)
class Multiplex:
    """So many `stations` sense in one of the four ways."""

    stations: int = 1
    way: str = SAME

    def copies(self, way: str) -> int:
        """How many times the sensing band is repeated in that way."""
        return self.stations if way == self.way else 1


ONE_STATION = Multiplex()


def shifted_symbols(
    own: tuple[int, ...], downlink: tuple[int, ...], guard: int, per_slot: int, stations: int
) -> tuple[tuple[int, ...], ...]:
    """Each station's, at the least shift from the first's, and if possible in the same slots.

    A station keeps out of the `guard` symbols before another's. Adding one moves no other.
    """
    symbols, found = np.array(own), [own]
    free = np.zeros(downlink[-1] + 1, bool)
    free[list(downlink)] = True
    shifts = sorted(
        range(-own[0], len(free) - own[-1]),
        key=lambda shift: (
            ((symbols + shift) // per_slot != symbols // per_slot).any(),
            abs(shift),
        ),
    )
    while len(found) < stations:
        near = np.add.outer(found[-1], np.arange(-guard, guard + 1))
        free[np.clip(near, 0, len(free) - 1)] = False
        if (shift := next((each for each in shifts if free[symbols + each].all()), None)) is None:
            raise refuse(
                "sensing.multiplexing",
                f"the trial has symbols for {len(found)} of the {stations} stations; thin them out "
                "with sensing.symbols or symbol_step, or give dwells",
            )
        found.append(tuple((symbols + shift).tolist()))
    return tuple(found)
