"""The tracker's role: from the objects of a trial's dwells, the tracks after each dwell."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from nrisac.arrays import Array
from nrisac.plugins.calling import Part
from nrisac.tracking.fusion import FusedObject

_MOST_TRACKS = 1024


@dataclass(frozen=True, eq=False)
class Scan:
    """The n objects of one dwell, as your tracker gets them.

    A velocity that the stations do not measure is near zero, with a deviation of 300 m/s.
    That of the vertical one is `fusion.climb_mps`, if you give it.

    Attributes:
        time_s: The middle of the dwell, counted from that of the trial's first.
        states: x, y and z in m, and then their rates in m/s, [n, 6].
        covariances: Of the states' errors, [n, 6, 6].
        max_speed_mps: The highest speed that the stations search.

    Examples:
        >>> @nrisac.register_tracker("first_object")
        ... def first_object(scans):
        ...     return [dict(enumerate(scan.states[:1])) for scan in scans]
    """

    time_s: float
    states: Array
    covariances: Array = field(repr=False)
    max_speed_mps: float

    @classmethod
    def of(cls, time_s: float, objects: Sequence[FusedObject], max_speed_mps: float) -> "Scan":
        measured = [own.as_measured() for own in objects]
        states = np.reshape([state for state, _ in measured], (-1, 6))
        return cls(
            time_s, states, np.reshape([own for _, own in measured], (-1, 6, 6)), max_speed_mps
        )


class Tracker(Protocol):
    def __call__(self, scans: list[Scan], /, **options: Any) -> Iterable[Mapping[Any, ArrayLike]]:
        """After each scan, the position [3] or the state [6] of each confirmed track, by name."""


# After one dwell: each track's state [6], by its number. An unknown velocity is NaN.
Tracks = dict[int, Array]


def tracked(part: Part, function: Callable[[Any], Any], scans: list[Scan]) -> list[Tracks]:
    """What a tracker returns, checked, with its tracks numbered as they appear."""
    count, result = len(scans), function(scans)
    # A generator may yield one dict again and again, changed each time.
    copies = map(copy.deepcopy, result) if isinstance(result, Iterable) else ()
    given = part.guarded(list, copies)
    if len(given) != count or not all(isinstance(own, Mapping) for own in given):
        raise part.fault(f"must return a dict of tracks for each of the {count} scans")
    if max(map(len, given)) > _MOST_TRACKS:
        raise part.fault(f"returned over {_MOST_TRACKS} tracks for one scan")
    numbers: dict[Hashable, int] = {}

    def state(value: Any) -> Array:
        known = part.checked(value, "states", float, (3,), (6,))
        return np.r_[known, np.full(6 - len(known), np.nan)]

    return [
        {numbers.setdefault(name, len(numbers)): state(value) for name, value in own.items()}
        for own in given
    ]
