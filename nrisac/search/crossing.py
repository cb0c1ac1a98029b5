"""Where a noisy, monotonic curve meets a target: which values to try next, and the answer.

The interval inverts the curve's own: it holds the values at which the 95 % interval of a full run
contains the target. At the true crossing that happens 95 % of the time, wherever the search looked
on its way. Shorter runs only steer, and must be much surer before they rule a value out.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

MEETS, OPEN, FAILS = -1, 0, 1
SCAN_POINTS = 9
# The finest step, as a share of the whole range.
_FINEST_SHARE = 2.0**-13
_EDGE_SHARE = 2.0**-6


@dataclass(frozen=True)
class Estimate:
    """The curve less its target, on a scale where it is nearly straight; up to zero meets it.

    `low` and `high` are 95 % limits and `sure_low` and `sure_high` much stricter ones. `final`
    marks a run of all the trials. One that is not `telling` measured nothing, as when no
    target was detected, and has no side.
    """

    value: float
    low: float
    high: float
    sure_low: float
    sure_high: float
    final: bool
    telling: bool = True

    @property
    def sure_side(self) -> int:
        return FAILS if self.sure_low > 0 else MEETS if self.sure_high <= 0 else OPEN

    @property
    def side(self) -> int:
        if not self.final:
            return self.sure_side
        return FAILS if self.low > 0 else MEETS if self.high <= 0 else OPEN

    @property
    def leaning(self) -> int:
        return self.side or (FAILS if self.value > 0 else MEETS)

    @property
    def pending(self) -> bool:
        return not (self.final or self.side)


@dataclass(frozen=True)
class Axis:
    """The values that may be tried. `is_valid` is given for whole numbers only."""

    low: float
    high: float
    geometric: bool = False
    is_valid: Callable[[int], bool] | None = None

    def position(self, value: float) -> float:
        """From 0 at `low` to 1 at `high`."""
        if self.geometric:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def distance(self, first: float, second: float) -> float:
        return abs(self.position(first) - self.position(second))

    def blend(self, first: float, second: float, share: float) -> float:
        if self.geometric:
            return first * (second / first) ** share
        return first + (second - first) * share

    def between(self, first: float, second: float, share: float = 0.5) -> float | None:
        """A value to try strictly between two others, or None if there is none."""
        aim = self.blend(first, second, share)
        if self.is_valid is None:
            return None if self.distance(first, second) <= _FINEST_SHARE else float(f"{aim:.15g}")
        inner = range(int(min(first, second)) + 1, int(max(first, second)))
        return next(filter(self.is_valid, sorted(inner, key=lambda whole: abs(whole - aim))), None)

    def scan(self) -> list[float]:
        shares = (index / (SCAN_POINTS - 1) for index in range(1, SCAN_POINTS - 1))
        inner = (self.between(self.low, self.high, share) for share in shares)
        return sorted({self.low, self.high, *(value for value in inner if value is not None)})


@dataclass(frozen=True)
class Crossing:
    """`meets` and `fails` end the interval on those two sides; either may be infinite.

    `weights` say how `value` blends the two tried values around it, and `last_met` and
    `first_failed` are the tried values just outside the interval, if there are any.
    """

    value: float
    meets: float
    fails: float
    weights: dict[float, float]
    last_met: float | None
    first_failed: float | None

    @property
    def interval(self) -> tuple[float, float]:
        return min(self.meets, self.fails), max(self.meets, self.fails)


class Curve:
    """The estimates so far. `gaps` is how many steps the interval must be resolved into."""

    def __init__(self, axis: Axis, estimates: Mapping[float, Estimate], gaps: int = 3) -> None:
        self._axis, self._gaps, self._tried = axis, gaps, sorted(estimates)
        self._at = {x: each for x, each in estimates.items() if each.telling or each.pending}
        # The range's ends, or where the curve begins to exist.
        self.ends = (min(self._at), max(self._at)) if self._at else (axis.low, axis.high)
        low, high = (estimates[end].leaning for end in self.ends)
        self.bracketed = bool(self._at) and low != high
        # From the end that meets the target to the end that fails it.
        self._order = sorted(self._at, reverse=low == FAILS)

    @property
    def crossings(self) -> int:
        """How often the curve surely changes sides."""
        sides = [side for x in self._order if (side := self._at[x].sure_side)]
        return sum(first != second for first, second in itertools.pairwise(sides))

    @property
    def monotonic(self) -> bool:
        """False if the curve surely rises somewhere and surely falls somewhere."""

        def rises(order: Iterable[float]) -> bool:
            least = math.inf
            for x in order:
                if self._at[x].sure_low > least + 1e-9:
                    return True
                least = min(least, self._at[x].sure_high)
            return False

        return not (rises(self._order) and rises(reversed(self._order)))

    def excursion(self) -> float | None:
        """Where a curve that ends on the side it starts on goes farthest to the other."""
        at = self._at
        across = [x for x in at if at[x].side == -at[self.ends[0]].leaning]
        return max(across, key=lambda x: abs(at[x].value), default=None)

    def next_values(self, landmarks: Iterable[float] = ()) -> set[float]:
        """New values to try, and tried ones that need more trials; empty when the search is done.

        `landmarks` are values whose side must be known.
        """
        at, axis = self._at, self._axis
        required = (*self.ends, *landmarks)
        if wanted := {x for x in required if x not in self._tried or (x in at and at[x].pending)}:
            return wanted
        if not self.bracketed:
            other = {x for x in at if at[x].pending and at[x].leaning != at[self.ends[0]].leaning}
            return other or self._toward_the_unknown()
        zone = self._zone()
        inside = self._order[self._order.index(zone[0]) : self._order.index(zone[-1]) + 1]
        if pending := [x for x in reversed(inside) if at[x].pending]:
            return {min(pending, key=lambda x: abs(at[x].value))}
        first_failed = next((x for x in zone if at[x].side == FAILS), zone[-1])
        last_met = next((x for x in reversed(zone) if at[x].side == MEETS), zone[0])
        near, far = axis.distance(zone[0], first_failed), axis.distance(last_met, zone[-1])
        steps = [(self._turn(zone), near)]
        steps += [(zone[:2], near)] if at[zone[0]].side else []
        steps += [(zone[-2:], far)] if at[zone[-1]].side else []
        splits = {
            axis.between(*pair)
            for pair, width in steps
            if axis.is_valid or axis.distance(*pair) > width / self._gaps + 1e-9
        }
        if splits := splits - {None, *self._tried}:
            return {x for x in splits if x is not None}
        return {x for pair, _ in steps for x in pair if not at[x].final}

    def _toward_the_unknown(self) -> set[float]:
        """The crossing may lie between the last value that tells anything and the next."""
        beyond = (
            self._axis.between(*pair)
            for pair in itertools.pairwise(self._tried)
            if (pair[0] in self._at) != (pair[1] in self._at)
            and self._axis.distance(*pair) > _EDGE_SHARE
        )
        return {x for x in beyond if x is not None}

    def _zone(self) -> list[float]:
        """From the last value of the run that meets the target to the first of the failing run."""
        known = [x for x in self._order if not self._at[x].pending]
        for side in (MEETS, FAILS):
            sides = [self._at[x].side for x in known]
            # Values that say little, beyond one that is clear, do not reopen the interval.
            start = next((index for index, each in enumerate(sides) if each), 0)
            if sides[start] == side:
                known = known[
                    start + len(list(itertools.takewhile(side.__eq__, sides[start:]))) - 1 :
                ]
            known.reverse()
        return known

    def _turn(self, zone: list[float]) -> list[float]:
        """The two values between which the estimate first fails."""
        index = next(i for i, x in enumerate(zone) if self._at[x].leaning == FAILS)
        return zone[index - 1 : index + 1]

    def crossing(self, tried_ends: bool = False) -> Crossing:
        """Once the search of a bracketed curve is done.

        With `tried_ends` the interval ends at values that were run, not between them.
        """
        at, axis, zone = self._at, self._axis, self._zone()
        outward = math.copysign(math.inf, self._order[-1] - self._order[0])
        last_met = zone[0] if at[zone[0]].side == MEETS else None
        first_failed = zone[-1] if at[zone[-1]].side == FAILS else None
        before, after = self._turn(zone)
        share = _zero_share(at[before].value, at[after].value)
        value = axis.blend(before, after, share)
        if axis.is_valid:
            value, meets, fails = before, zone[0], zone[-2]
        elif tried_ends or len(zone) == 2:
            meets, fails = zone[0], zone[-1]
        else:
            meets = axis.blend(zone[0], zone[1], _zero_share(at[zone[0]].high, at[zone[1]].high))
            fails = axis.blend(zone[-2], zone[-1], _zero_share(at[zone[-2]].low, at[zone[-1]].low))
        return Crossing(
            value,
            -outward if last_met is None else meets,
            outward if first_failed is None else fails,
            {before: 1 - share, after: share},
            last_met,
            first_failed,
        )


def _zero_share(before: float, after: float) -> float:
    """How far along a straight line from `before` to `after` it is zero."""
    if not math.isfinite(after - before) or after == before:
        return 0.5
    return min(max(-before / (after - before), 0.0), 1.0)
