"""The allocations that the planner chooses among."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nrisac.comms.mcs import MCS_TABLES
from nrisac.errors import Problem
from nrisac.grid.timing import DOWNLINK, symbols_of
from nrisac.scenario.fields import MAX_SYMBOLS_WITH_USERS
from nrisac.scenario.schema import Layout, Requirements, Scenario
from nrisac.scenario.sensing_keys import Sensing
from nrisac.scenario.values import nearest
from nrisac.search.gate import first_target_at
from nrisac.search.requirements import bler_limit, needs_target
from nrisac.setup.point import Setup
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.statistics.intervals import PERCENTILE
from nrisac.statistics.stopping import ALPHA

_MOST_SLOT_COUNTS = 10


def planning_problems(scenario: Scenario) -> Iterator[Problem]:
    wanted, sensing = scenario.requirements, scenario.sensing
    if scenario.sweep:
        yield Problem("sweep", "the planner searches by itself; remove the sweep")
    if sensing is None:
        yield Problem("sensing", "there is no sensing band to plan; add one")
    if wanted is None:
        yield Problem("requirements", "there is nothing to plan for; see nrisac examples planning")
        return
    if sensing and needs_target(wanted) and not sensing.targets:
        yield Problem("sensing.targets", "accuracy and detection are measured on a target; add one")
    if sensing and sensing.targets and sensing.targets[0].waypoints:
        message = "a plan moves this target to the edges of the search; give it a position_m"
        yield Problem("sensing.targets.0.waypoints", message)
    names = scenario.user_names
    for name in wanted.bler if isinstance(wanted.bler, dict) else ():
        if name not in names:
            yield Problem(f"requirements.bler.{name}", f"no such user; {nearest(name, names)}")
    rates = [bler_limit(wanted, name) for name in names] + [
        1 - (wanted.detection_probability or 0.01)
    ]
    rates += [1 - PERCENTILE] * bool(wanted.range_error_p90_m or wanted.velocity_error_p90_mps)
    least = math.ceil(math.log(ALPHA / 2) / math.log1p(-min(rates)))
    if scenario.stop.max_trials < least:
        yield Problem(
            "stop.max_trials",
            f"too few to confirm a rate of {min(rates):g}; give well over {least}",
        )


def worst_case(setup: Setup, resolved_sensing: SensingSetup, wanted: Requirements) -> Scenario:
    """The scenario with its allocation freed and its first target at the required limits.

    Where the planner is to choose the MCS, each user starts from the highest.
    """
    scenario, numerology = setup.scenario, setup.numerology
    fields = scenario.to_dict()
    sensing = fields["sensing"]
    for name in ("start_prb", "chirp_rate", "symbol_step", "symbols", "slots", "guard_symbols"):
        sensing.pop(name, None)
    if resolved_sensing.settings.targets:
        changes, stronger = first_target_at(
            setup, resolved_sensing, wanted.max_range_m, wanted.max_speed_mps
        )
        first = sensing["targets"][0] | changes
        sensing["targets"][0] = {key: value for key, value in first.items() if value is not None}
        if "snr_db" in sensing and resolved_sensing.reference_gain:
            sensing["snr_db"] += 10 * math.log10(stronger)
    sensing |= {
        key: limit for key in ("max_range_m", "max_speed_mps") if (limit := getattr(wanted, key))
    }
    if wanted.detection_probability:
        sensing.setdefault("detection", {})
    if wanted.velocity_resolution_mps:
        period, per_slot = numerology.symbol_period, numerology.symbols_per_slot
        slots = math.ceil(
            numerology.mps_per_doppler / (wanted.velocity_resolution_mps * period * per_slot)
        )
        slots += any(user.share_chirp_band for user in scenario.users)
        whole, downlink = (
            scenario.carrier.symbols_per_period,
            symbols_of(scenario.carrier, DOWNLINK),
        )
        if scenario.carrier.tdd and downlink:
            # The dwell ends with the last period's downlink.
            within = [symbol for symbol in downlink if symbol < whole]
            slots += math.ceil((whole - 1 - within[-1] + within[0]) / per_slot)
        longest = whole * min(MAX_SYMBOLS_WITH_USERS // whole, math.ceil(slots * per_slot / whole))
        fields["carrier"]["num_symbols"] = max(numerology.num_symbols, longest)
    for user, resolved in zip(fields.get("users", ()), setup.users, strict=True):
        user.pop("start_prb", None)
        user.pop("num_prb", None)
        user["weight"] = len(resolved.band.prbs)
        if wanted.choose_mcs:
            user["mcs"] = len(MCS_TABLES[resolved.settings.mcs_table]) - 1
    fields["scheduler"] = {"policy": "weighted"}
    return setup.scenario.rebuilt(fields)


def kinds_of_layout(scenario: Scenario, wanted: Requirements) -> tuple[Layout, ...]:
    """By default a band, and the other kinds where the scenario already works in their way."""
    if wanted.layouts or not (sensing := scenario.sensing):
        return wanted.layouts or ()
    shares = any(user.share_chirp_band for user in scenario.users)
    in_time = scenario.carrier.tdd or sensing.guard_symbols or (shares and sensing.symbols)
    kinds: dict[Layout, object] = {
        "data": sensing.own_data == "use",
        "band": True,
        "symbols": in_time,
    }
    return tuple(kind for kind, weighed in kinds.items() if weighed)


def layouts(
    base: Scenario, wanted: Requirements, kinds: Sequence[Layout]
) -> Iterator[dict[str, Any]]:
    """Sensing widths, guards and time patterns, as changes to the base."""
    carrier, per_slot = base.carrier, base.carrier.symbols_per_slot
    if base.sensing and "data" in kinds:
        idle = {name: Sensing.model_fields[name].default for name in base.sensing.band_keys}
        changes = idle | {"own_data": "use", "num_prb": 0}
        no_band = {f"sensing.{name}": value for name, value in changes.items()}
        yield no_band | ({"users.*.share_chirp_band": False} if base.users else {})
    slots = sorted({symbol // per_slot for symbol in symbols_of(carrier, DOWNLINK)})
    patterns: list[dict[str, Any]] = [{}, {"sensing.symbol_step": 2}]
    if any(user.share_chirp_band for user in base.users):
        counts = np.linspace(1, max(len(slots) - 1, 1), _MOST_SLOT_COUNTS).round().astype(int)
        patterns = [{"sensing.slots": slots[:count]} for count in np.unique(counts)]
    widths = range(1, carrier.num_prb + 1) if "band" in kinds else ()
    for width, guard, pattern in itertools.product(widths, wanted.guard_prb, patterns):
        yield {"sensing.num_prb": width, "sensing.guard_prb": guard, **pattern}
    # The last symbols of a slot cost the users no DMRS, and spread ones tell higher speeds apart.
    runs = [list(range(per_slot - count, per_slot)) for count in (1, 2, 3, 4, 6, 8)]
    spread = [list(range(step - 1, per_slot, step)) for step in (per_slot // 2, 4)]
    whole = {"sensing.num_prb": carrier.num_prb, "sensing.guard_prb": 0}
    whole |= {"users.*.share_chirp_band": True} if base.users else {}
    for symbols in runs + spread if "symbols" in kinds else ():
        for guard in wanted.guard_symbols:
            yield whole | {"sensing.symbols": symbols, "sensing.guard_symbols": guard}


def powers_db(layout: Scenario, wanted: Requirements) -> list[float]:
    """The sensing band's power offsets to try, in rising order."""
    return sorted(set(wanted.power_offset_db)) if layout.sensing and layout.sensing.num_prb else [0]


def pinned(setup: Setup, sensing: SensingSetup) -> Scenario:
    """The scenario with every choice of the scheduler and the waveform written out."""
    chosen = {"start_prb": sensing.band.prbs.start} | sensing.signal.chosen
    chosen = chosen if sensing.dedicated else {}
    changes: dict[str, Any] = {f"sensing.{key}": value for key, value in chosen.items()} | {
        "scheduler": {}
    }
    fields = setup.scenario.with_values(changes).to_dict()
    for user, resolved in zip(fields.get("users", ()), setup.users, strict=True):
        user.pop("weight", None)
        user |= {"start_prb": resolved.band.prbs.start, "num_prb": len(resolved.band.prbs)}
    return setup.scenario.rebuilt(fields)


def describe(setup: Setup, sensing: SensingSetup, wanted: Requirements) -> str:
    """What the planner chose, and where it put the first target."""
    settings = sensing.settings
    text = (
        f"{settings.num_prb} PRB, guard {settings.guard_prb}, {len(sensing.band.symbols)} symbols, "
        f"{settings.power_offset_db:+g} dB"
    )
    text += f", {settings.guard_symbols} guard symbols" if settings.guard_symbols else ""
    text = text if sensing.dedicated else "no sensing band"
    if wanted.choose_mcs and setup.users:
        text += f", MCS {' '.join(str(user.settings.mcs) for user in setup.users)}"
    if sensing.targets:
        target, numerology = sensing.targets[0], setup.numerology
        range_m = target.delay[1] * numerology.metres_per_sample
        speed = max(target.doppler, key=abs) * numerology.mps_per_doppler
        text += f", target at {range_m:.4g} m and {speed:.3g} m/s"
    return text
