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


@dataclass(frozen=True)
class Estimate:
    """The curve less its target, on a scale where it is nearly straight; up to zero meets it.

    `low` and `high` are 95 % limits and `sure_low` and `sure_high` much stricter ones. `final`
    marks a run of all the trials. One that is not `telling` cannot close the interval.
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
        self._axis, self._at, self._gaps = axis, estimates, gaps
        low, high = estimates[axis.low].leaning, estimates[axis.high].leaning
        self.bracketed = low != high
        # From the end that meets the target to the end that fails it.
        self._order = sorted(estimates, reverse=low == FAILS)
        self._known = [x for x in self._order if not estimates[x].pending and estimates[x].telling]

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
        other = -self._at[self._axis.low].leaning
        across = [x for x in self._order if self._at[x].side == other]
        return max(across, key=lambda x: other * self._at[x].value, default=None)

    def next_values(self, landmarks: Iterable[float] = ()) -> set[float]:
        """New values to try, and tried ones that need more trials; empty when the search is done.

        `landmarks` are values whose side must be known.
        """
        at, axis = self._at, self._axis
        required = (axis.low, axis.high, *landmarks)
        if wanted := {x for x in required if x not in at or at[x].pending}:
            return wanted
        if not self.bracketed:
            return {x for x in at if at[x].pending and at[x].leaning != at[axis.low].leaning}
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
        if splits := splits - {None, *at}:
            return {x for x in splits if x is not None}
        return {x for pair, _ in steps for x in pair if not at[x].final}

    def _zone(self) -> list[float]:
        """From the last value of the run that meets the target to the first of the failing run."""
        known = self._known
        sides = [self._at[x].side for x in known]
        met = len(list(itertools.takewhile(MEETS.__eq__, sides)))
        failed = len(list(itertools.takewhile(FAILS.__eq__, reversed(sides))))
        zone = known[max(met - 1, 0) : len(known) - max(failed - 1, 0)]
        # Values that tell nothing still bound the search, where no other does.
        if not zone or self._at[zone[0]].leaning == FAILS:
            earlier = self._order[: self._order.index(zone[0])] if zone else self._order[:1]
            zone = [x for x in earlier if self._at[x].leaning == MEETS][-1:] + zone
        if all(self._at[x].leaning == MEETS for x in zone):
            zone = [*zone, self._order[-1]]
        return zone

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
