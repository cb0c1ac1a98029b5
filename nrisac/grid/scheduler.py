"""Places the sensing band, its guards and the users on the carrier."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from nrisac.errors import Problem, ScenarioError, refuse
from nrisac.grid.allocation import Allocation, Band, name_prbs
from nrisac.grid.packing import Effort, free_runs, pack, share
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
)


@dataclass(frozen=True)
class Request:
    """What one user asks for. Without a width it gets a share, by weight, of what is left."""

    name: str
    width: int | None = None
    start: int | None = None
    weight: float = 1.0
    in_chirp_band: bool = False

    @property
    def pinned(self) -> range | None:
        if self.start is None or self.width is None:
            return None
        return range(self.start, self.start + self.width)


def schedule(carrier: Carrier, sensing: Sensing | None, requests: Sequence[Request]) -> Allocation:
    """The allocation, or a ScenarioError that names the PRBs at fault."""
    # Without its levels and scene, most points of a sweep have the same sensing section.
    placement = None
    if sensing and sensing.num_prb:
        placement = Sensing(**{key: getattr(sensing, key) for key in _PLACEMENT_KEYS})
    return _schedule(carrier, placement, tuple(requests))


@lru_cache(maxsize=256)
def _schedule(carrier: Carrier, sensing: Sensing | None, requests: Sequence[Request]) -> Allocation:
    if problems := _pin_problems(carrier, sensing, requests):
        raise ScenarioError(problems)
    whole = range(carrier.num_prb)
    every_symbol = tuple(range(carrier.num_symbols))
    per_slot = carrier.symbols_per_slot
    symbols = chirp_symbols(sensing, carrier.num_symbols, per_slot) if sensing else ()
    busy_slots = {symbol // per_slot for symbol in symbols}
    free_symbols = tuple(s for s in every_symbol if s // per_slot not in busy_slots)
    if not free_symbols:
        taken = {symbol % per_slot for symbol in symbols}
        free_symbols = tuple(s for s in every_symbol if s % per_slot not in taken)
    beside = {i: request for i, request in enumerate(requests) if not request.in_chirp_band}
    inside = {i: request for i, request in enumerate(requests) if request.in_chirp_band}
    if inside and not (sensing and free_symbols):
        raise refuse(
            f"users.{min(inside)}.share_chirp_band",
            "no slot or symbol of the sensing band is free; limit it with sensing.slots or symbols"
            if sensing
            else "there is no sensing band to share; remove this key",
        )
    effort = Effort()
    refusal = None
    for chirp in _chirp_candidates(carrier, sensing, requests):
        reserved = _with_guards(chirp, sensing, carrier)
        try:
            placed = _place(beside, whole, [reserved], effort)
            placed |= _place(inside, reserved, [], effort)
        except ScenarioError as error:
            refusal = refusal or error
            continue
        users = tuple(
            Band(placed[i], free_symbols if i in inside else every_symbol, per_slot)
            for i in range(len(requests))
        )
        guards = tuple(prb for prb in reserved if prb not in chirp)
        return Allocation(Band(chirp, symbols, per_slot) if sensing else None, guards, users)
    pins = [request.pinned for request in beside.values() if request.pinned]
    raise refusal or refuse(
        "sensing.num_prb",
        f"the sensing band and its guards fit nowhere between the pinned users (free: "
        f"{_name_runs(free_runs(whole, pins))}); narrow it or move a user",
    )


def chirp_symbols(sensing: Sensing, num_symbols: int, per_slot: int) -> tuple[int, ...]:
    """The symbols that `symbol_step`, `symbols` and `slots` all allow."""
    last_slot = (num_symbols - 1) // per_slot
    if sensing.slots and max(sensing.slots) > last_slot:
        raise refuse(
            "sensing.slots",
            f"slot {max(sensing.slots)} is beyond the trial's last, {last_slot}; "
            "raise carrier.num_symbols",
        )
    if sensing.symbols and max(sensing.symbols) >= per_slot:
        raise refuse(
            "sensing.symbols", f"with the extended CP, a slot ends at symbol {per_slot - 1}"
        )
    slots = set(range(last_slot + 1) if sensing.slots is None else sensing.slots)
    within = set(range(per_slot) if sensing.symbols is None else sensing.symbols)
    symbols = tuple(
        symbol
        for symbol in range(0, num_symbols, sensing.symbol_step)
        if symbol // per_slot in slots and symbol % per_slot in within
    )
    if not symbols:
        raise refuse("sensing.symbols", "symbol_step, symbols and slots leave no symbol; widen one")
    return symbols


def _common(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _name_runs(runs: Sequence[range]) -> str:
    return ", ".join(map(name_prbs, runs)) or "none"


def _with_guards(chirp: range, sensing: Sensing | None, carrier: Carrier) -> range:
    guard = sensing.guard_prb if sensing else 0
    return _common(range(chirp.start - guard, chirp.stop + guard), range(carrier.num_prb))


def _pin_problems(
    carrier: Carrier, sensing: Sensing | None, requests: Sequence[Request]
) -> list[Problem]:
    problems = []
    pins: list[tuple[str, str, range, bool]] = []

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
            pins.append(("sensing", label, _with_guards(chirp, sensing, carrier), False))
    for index, request in enumerate(requests):
        if request.pinned:
            check_fits(f"users.{index}", request.name, request.pinned, True)
            pins.append((f"users.{index}", request.name, request.pinned, request.in_chirp_band))
        elif request.start is not None:
            problems.append(Problem(f"users.{index}.start_prb", "a pinned user needs num_prb too"))
    for (_, first, a, a_inside), (key, second, b, b_inside) in itertools.combinations(pins, 2):
        if _common(a, b) and a_inside == b_inside and not carrier.allow_overlap:
            message = (
                f"{second} ({name_prbs(b)}) collides with {first} ({name_prbs(a)}) on "
                f"{name_prbs(_common(a, b))}; move one, or set carrier.allow_overlap"
            )
            problems.append(Problem(f"{key}.start_prb", message))
    return problems


def _chirp_candidates(
    carrier: Carrier, sensing: Sensing | None, requests: Sequence[Request]
) -> list[range]:
    """Possible sensing bands, the preferred first."""
    if sensing is None:
        return [range(0)]
    if sensing.start_prb is not None:
        return [range(sensing.start_prb, sensing.start_prb + sensing.num_prb)]
    last = carrier.num_prb - sensing.num_prb
    preferred = {"low_edge": 0, "centre": last // 2, "high_edge": last}[sensing.position]
    starts = sorted(range(last + 1), key=lambda start: abs(start - preferred))
    pins = [r.pinned for r in requests if r.pinned and not r.in_chirp_band]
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
