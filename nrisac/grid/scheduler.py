"""Places the sensing band, its guards and the users on the carrier."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from nrisac.errors import Problem, ScenarioError, refuse
from nrisac.grid.allocation import Allocation, Band, name_prbs
from nrisac.grid.multiplexing import ONE_STATION, PRBS, Multiplex
from nrisac.grid.packing import Effort, free_runs, pack, share
from nrisac.grid.timing import Timing
from nrisac.scenario.schema import Carrier
from nrisac.scenario.sensing_keys import Sensing

_PLACEMENT_KEYS = (
    "num_prb",
    "start_prb",
    "position",
    "guard_prb",
    "symbol_step",
    "symbols",
    "slots",
    "guard_symbols",
)


@dataclass(frozen=True)
class Request:
    """What one user asks for. Without a width it gets a share, by weight, of what is left."""

    name: str
    width: int | None = None
    start: int | None = None
    weight: float = 1.0
    in_chirp_band: bool = False
    uplink: bool = False
    slots: tuple[int, ...] | None = None
    load: float = 1.0

    @property
    def pinned(self) -> range | None:
        if self.start is None or self.width is None:
            return None
        return range(self.start, self.start + self.width)


def schedule(
    carrier: Carrier,
    sensing: Sensing | None,
    requests: Sequence[Request],
    multiplex: Multiplex = ONE_STATION,
) -> Allocation:
    """The allocation, or a ScenarioError that names the PRBs at fault."""
    # Without its levels and scene, most points of a sweep have the same sensing section.
    placement = None
    if sensing and sensing.num_prb:
        keys: dict[str, Any] = {key: getattr(sensing, key) for key in _PLACEMENT_KEYS}
        # Bands side by side are placed as one, with a guard between each two.
        copies = multiplex.copies(PRBS)
        width = copies * (sensing.num_prb + sensing.guard_prb) - sensing.guard_prb
        if copies > 1 and width > carrier.num_prb:
            raise refuse(
                "sensing.multiplexing",
                f"{copies} stations need {width} of the carrier's {carrier.num_prb} PRB; lower "
                "sensing.num_prb, or give orthogonal",
            )
        keys["num_prb"] = width
        placement = Sensing(**keys)
    return _schedule(carrier, placement, tuple(requests), multiplex)


@lru_cache(maxsize=256)
def _schedule(
    carrier: Carrier, sensing: Sensing | None, requests: Sequence[Request], multiplex: Multiplex
) -> Allocation:
    timing, whole, per_slot = (
        Timing.of(carrier, sensing, multiplex),
        range(carrier.num_prb),
        carrier.symbols_per_slot,
    )
    symbols = [
        timing.of_user(f"users.{index}", each.uplink, each.slots, each.in_chirp_band)
        for index, each in enumerate(requests)
    ]
    times = [frozenset(own) for own in symbols]
    # Under TDD the uplink never meets the sensing band, and has the whole carrier.
    inside = [
        i for i, r in enumerate(requests) if r.in_chirp_band and not (r.uplink and carrier.tdd)
    ]
    reserved_symbols = frozenset(timing.sensing).union(*(times[i] for i in inside))
    if problems := _pin_problems(carrier, sensing, requests, times, reserved_symbols):
        raise ScenarioError(problems)
    beside = _rivals([i for i in range(len(requests)) if i not in inside], times)
    meets = {i: bool(times[i] & reserved_symbols) for group in beside for i in group}
    pins = [pin for i in meets if meets[i] and (pin := requests[i].pinned)]
    effort = Effort()
    refusal = None
    for chirp in _chirp_candidates(carrier, sensing, pins):
        reserved, placed = _with_guards(chirp, sensing, carrier), dict[int, range]()
        try:
            for group in beside:
                taken = [reserved] if any(meets[i] for i in group) else []
                placed |= _place({i: requests[i] for i in group}, whole, taken, effort)
            for group in _rivals(inside, times):
                placed |= _place({i: requests[i] for i in group}, reserved, [], effort)
        except ScenarioError as error:
            refusal = refusal or error
            continue
        users = tuple(Band(placed[i], symbols[i], per_slot, r.load) for i, r in enumerate(requests))
        if not sensing:
            return Allocation(None, (), users)
        bands = _by_station(chirp, sensing.guard_prb, timing, multiplex.copies(PRBS))
        guards = tuple(prb for prb in reserved if not any(prb in own.prbs for own in bands))
        return Allocation(bands[0], guards, users, (), timing.guards, bands[1:], multiplex)
    raise refusal or refuse(
        "sensing.num_prb",
        f"the sensing band and its guards fit nowhere between the pinned users (free: "
        f"{_name_runs(free_runs(whole, pins))}); narrow it or move a user",
    )


def _by_station(prbs: range, guard: int, timing: Timing, side_by_side: int) -> tuple[Band, ...]:
    step, per_slot = (len(prbs) + guard) // side_by_side, timing.carrier.symbols_per_slot
    return tuple(
        Band(prbs[number % side_by_side * step :][: step - guard], symbols, per_slot)
        for number, symbols in enumerate(timing.by_station)
    )


def _rivals(users: list[int], times: list[frozenset[int]]) -> list[list[int]]:
    """Groups that never send at the same time, so that each can have all PRBs."""
    groups: dict[frozenset[int], list[int]] = {}
    for user in users:
        met = [symbols for symbols in groups if symbols & times[user]]
        members = sorted([user, *(other for symbols in met for other in groups.pop(symbols))])
        groups[times[user].union(*met)] = members
    return list(groups.values())


def _common(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _name_runs(runs: Sequence[range]) -> str:
    return ", ".join(map(name_prbs, runs)) or "none"


def _with_guards(chirp: range, sensing: Sensing | None, carrier: Carrier) -> range:
    guard = sensing.guard_prb if sensing else 0
    return _common(range(chirp.start - guard, chirp.stop + guard), range(carrier.num_prb))


def _pin_problems(
    carrier: Carrier,
    sensing: Sensing | None,
    requests: Sequence[Request],
    times: list[frozenset[int]],
    reserved_symbols: frozenset[int],
) -> list[Problem]:
    problems = []
    pins: list[tuple[str, str, range, bool, frozenset[int]]] = []

    def check_fits(key: str, label: str, prbs: range, pinned: bool) -> None:
        if prbs.stop > carrier.num_prb:
            message = (
                f"{label} needs {name_prbs(prbs)}, but the carrier ends at PRB "
                f"{carrier.num_prb - 1}; move or narrow it, or raise carrier.num_prb"
            )
            problems.append(Problem(f"{key}.{'start_prb' if pinned else 'num_prb'}", message))

    if sensing:
        start = sensing.start_prb or 0
        chirp = range(start, start + sensing.num_prb)
        check_fits("sensing", "the sensing band", chirp, sensing.start_prb is not None)
        if sensing.start_prb is not None:
            label = "the sensing band" + (" with its guards" if sensing.guard_prb else "")
            pins.append(
                ("sensing", label, _with_guards(chirp, sensing, carrier), False, reserved_symbols)
            )
    for index, request in enumerate(requests):
        if request.pinned:
            check_fits(f"users.{index}", request.name, request.pinned, True)
            pins.append(
                (
                    f"users.{index}",
                    request.name,
                    request.pinned,
                    request.in_chirp_band,
                    times[index],
                )
            )
        elif request.start is not None:
            problems.append(Problem(f"users.{index}.start_prb", "a pinned user needs num_prb too"))
    for one, other in itertools.combinations(pins, 2):
        (_, first, a, a_inside, a_times), (key, second, b, b_inside, b_times) = one, other
        if (
            _common(a, b)
            and a_inside == b_inside
            and a_times & b_times
            and not carrier.allow_overlap
        ):
            message = (
                f"{second} ({name_prbs(b)}) collides with {first} ({name_prbs(a)}) on "
                f"{name_prbs(_common(a, b))}; move one, or set carrier.allow_overlap"
            )
            problems.append(Problem(f"{key}.start_prb", message))
    return problems


def _chirp_candidates(carrier: Carrier, sensing: Sensing | None, pins: list[range]) -> list[range]:
    """Possible sensing bands, the preferred first."""
    if sensing is None:
        return [range(0)]
    if sensing.start_prb is not None:
        return [range(sensing.start_prb, sensing.start_prb + sensing.num_prb)]
    last = carrier.num_prb - sensing.num_prb
    preferred = {"low_edge": 0, "centre": last // 2, "high_edge": last}[sensing.position]
    starts = sorted(range(last + 1), key=lambda start: abs(start - preferred))
    bands = (range(start, start + sensing.num_prb) for start in starts)
    return [
        band
        for band in bands
        if not any(_common(_with_guards(band, sensing, carrier), pin) for pin in pins)
    ]


def _place(
    requests: dict[int, Request], area: range, taken: list[range], effort: Effort
) -> dict[int, range]:
    """Pinned users first, then those with a width, then the shares of the rest."""
    placed = {i: request.pinned for i, request in requests.items() if request.pinned}
    for index, prbs in placed.items():
        if _common(prbs, area) != prbs:
            raise refuse(
                f"users.{index}.start_prb",
                f"{name_prbs(prbs)} is not inside the sensing band and its guards "
                f"({name_prbs(area)}); move it there",
            )
    widths = {i: r.width for i, r in requests.items() if r.width and i not in placed}
    weights = {i: r.weight for i, r in requests.items() if not r.width}
    runs = free_runs(area, [*taken, *placed.values()])
    packed = pack(list(widths.values()), runs, effort)
    if packed is not None:
        placed |= zip(widths, packed, strict=True)
        shared = share(list(weights.values()), free_runs(area, [*taken, *placed.values()]))
        if shared is not None:
            return placed | dict(zip(weights, shared, strict=True))
    needs = ", ".join(f"{requests[i].name} ({widths.get(i, 1)} PRB)" for i in [*widths, *weights])
    outcome = "do not fit" if effort.steps > 0 else "were not fitted within the search limit"
    raise refuse(
        f"users.{max([*widths, *weights])}.num_prb",
        f"contiguous bands for {needs} {outcome} (free: {_name_runs(runs)}); "
        "narrow or pin a band, or raise carrier.num_prb",
    )
