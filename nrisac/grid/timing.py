"""The scheduler in time: TDD, the sensing symbols and their guards, and each user's symbols."""

from dataclasses import dataclass
from functools import lru_cache

from nrisac.errors import refuse
from nrisac.grid.multiplexing import ONE_STATION, SYMBOLS, Multiplex, shifted_symbols
from nrisac.scenario.schema import Carrier
from nrisac.scenario.sensing_keys import Sensing

DOWNLINK, GUARD, UPLINK = "DGU"

Symbols = tuple[int, ...]


@lru_cache(maxsize=64)
def directions(carrier: Carrier) -> str:
    """Under TDD, a letter for each symbol of the trial; otherwise empty."""
    if not (tdd := carrier.tdd):
        return ""
    per_slot = carrier.symbols_per_slot
    down, guard, up = tdd.special or (per_slot - 4, 2, 2)
    slots = {
        "D": DOWNLINK * per_slot,
        "S": DOWNLINK * down + GUARD * guard + UPLINK * up,
        "U": UPLINK * per_slot,
    }
    period = "".join(slots[letter] for letter in tdd.pattern)
    return (period * (carrier.num_symbols // len(period) + 1))[: carrier.num_symbols]


def symbols_of(carrier: Carrier, direction: str) -> Symbols:
    """Those in which the station, or an uplink user, may send."""
    letters = directions(carrier) or direction * carrier.num_symbols
    return tuple(symbol for symbol, letter in enumerate(letters) if letter == direction)


def _check_slots(key: str, slots: tuple[int, ...] | None, carrier: Carrier) -> None:
    last_slot = (carrier.num_symbols - 1) // carrier.symbols_per_slot
    if slots and max(slots) > last_slot:
        message = f"slot {max(slots)} is beyond the trial's last, {last_slot}"
        raise refuse(key, f"{message}; raise carrier.num_symbols")


def _slots_of(symbols: Symbols, carrier: Carrier) -> list[int]:
    return sorted({symbol // carrier.symbols_per_slot for symbol in symbols})


@dataclass(frozen=True)
class Timing:
    """The `sensing` symbols of all stations, also `by_station`, and the empty `guards`."""

    carrier: Carrier
    sensing: Symbols = ()
    guards: Symbols = ()
    by_station: tuple[Symbols, ...] = ((),)

    @classmethod
    def of(
        cls, carrier: Carrier, sensing: Sensing | None, multiplex: Multiplex = ONE_STATION
    ) -> "Timing":
        if not (sensing and sensing.num_prb):
            return cls(carrier)
        own, downlink = _sensing_symbols(carrier, sensing), symbols_of(carrier, DOWNLINK)
        by_station = (own,) * multiplex.stations
        if multiplex.copies(SYMBOLS) > 1:
            by_station = shifted_symbols(
                own, downlink, sensing.guard_symbols, carrier.symbols_per_slot, multiplex.stations
            )
            own = tuple(sorted(set(own).union(*by_station)))
        if sensing.guard_symbols and len(own) == carrier.num_symbols:
            message = "sensing fills every symbol; limit it with sensing.symbols or slots"
            raise refuse("sensing.guard_symbols", message)
        # The trial repeats. Only the downlink's echoes can run into a sensing symbol.
        before = {
            (symbol - lead) % carrier.num_symbols
            for symbol in own
            for lead in range(1, sensing.guard_symbols + 1)
        }
        return cls(carrier, own, tuple(sorted(before & set(downlink) - set(own))), by_station)

    def of_user(
        self, key: str, uplink: bool, slots: tuple[int, ...] | None, shares: bool
    ) -> Symbols:
        """A user who `shares` the sensing band's PRBs keeps out of its symbols."""
        carrier, per_slot = self.carrier, self.carrier.symbols_per_slot
        _check_slots(f"{key}.slots", slots, carrier)
        allowed = symbols_of(carrier, UPLINK if uplink else DOWNLINK)
        chosen, empty = set(slots or _slots_of(allowed, carrier)), set(self.guards)
        symbols = tuple(s for s in allowed if s // per_slot in chosen)
        if not symbols:
            direction = "uplink" if uplink else "downlink"
            if allowed:
                some = _slots_of(allowed, carrier)[:16]
                message = f"these have no {direction} symbol; choose among {some}"
                raise refuse(f"{key}.slots", message)
            raise refuse(
                f"{key}.direction",
                f"the trial has no {direction} symbol; add one to carrier.tdd.pattern, or raise "
                "carrier.num_symbols to a whole period",
            )
        if shares:
            symbols = self._free(symbols)
            if not (symbols and self.sensing):
                raise refuse(
                    f"{key}.share_chirp_band",
                    "no slot or symbol of the sensing band is free; limit it with sensing.slots or "
                    "symbols"
                    if self.sensing
                    else "there is no sensing band to share; remove this key",
                )
        if not (symbols := tuple(s for s in symbols if s not in empty)):
            raise refuse("sensing.guard_symbols", f"they leave {key} no symbol; give fewer")
        return symbols

    def _free(self, symbols: Symbols) -> Symbols:
        """Without TDD, the wholly free slots if there are any, or what is free in every slot."""
        if self.carrier.tdd:
            return tuple(sorted(set(symbols) - set(self.sensing)))
        per_slot = self.carrier.symbols_per_slot
        busy, taken = (
            set(_slots_of(self.sensing, self.carrier)),
            {s % per_slot for s in self.sensing},
        )
        in_free_slots = tuple(s for s in symbols if s // per_slot not in busy)
        return in_free_slots or tuple(s for s in symbols if s % per_slot not in taken)


def _sensing_symbols(carrier: Carrier, sensing: Sensing) -> Symbols:
    """The downlink symbols that `symbol_step`, `symbols` and `slots` all allow."""
    per_slot = carrier.symbols_per_slot
    _check_slots("sensing.slots", sensing.slots, carrier)
    if sensing.symbols and max(sensing.symbols) >= per_slot:
        message = f"with the extended CP, a slot ends at symbol {per_slot - 1}"
        raise refuse("sensing.symbols", message)
    slots = set(range(carrier.num_symbols) if sensing.slots is None else sensing.slots)
    within = set(range(per_slot) if sensing.symbols is None else sensing.symbols)
    wanted = {
        symbol
        for symbol in range(0, carrier.num_symbols, sensing.symbol_step)
        if symbol // per_slot in slots and symbol % per_slot in within
    }
    if not wanted:
        raise refuse("sensing.symbols", "symbol_step, symbols and slots leave no symbol; widen one")
    downlink = symbols_of(carrier, DOWNLINK)
    symbols = tuple(symbol for symbol in downlink if symbol in wanted)
    lost = set(_slots_of(tuple(wanted), carrier)) - set(_slots_of(symbols, carrier))
    if sensing.slots and lost and downlink:
        raise refuse(
            "sensing.slots",
            f"in slot {min(lost)}, sensing would fall on uplink or guard symbols; choose among the "
            f"downlink's slots {_slots_of(downlink, carrier)[:16]}, and its symbols",
        )
    if not symbols:
        raise refuse(
            "sensing.symbols" if downlink else "carrier.tdd.pattern",
            "sensing takes downlink symbols only, and has none; choose other symbols, or add a D "
            "slot",
        )
    return symbols


def mean_round_trip_slots(usable: list[int], num_slots: int, least: int) -> float:
    """Retransmissions wait, in their order, for the `usable` slots of a trial that repeats."""
    count = len(usable)
    shift = least * count // num_slots
    while any(
        usable[(index + shift) % count] + (index + shift) // count * num_slots - slot < least
        for index, slot in enumerate(usable)
    ):
        shift += 1
    return shift * num_slots / count
