"""What is valid in a scenario but likely to make its numbers mean something unexpected."""

import re
from collections.abc import Iterator

import numpy as np

from nrisac.arrays import to_db
from nrisac.scenario.sensing_keys import Sensing
from nrisac.scenario.space_keys import Station
from nrisac.scenario.user_keys import Channel, User
from nrisac.setup.cautions.geometry import geometry_cautions, idle_directions
from nrisac.setup.cautions.hardware import hardware_cautions
from nrisac.setup.cautions.network import network_cautions
from nrisac.setup.cautions.precoding import precoding_cautions
from nrisac.setup.cautions.radar import radar_cautions
from nrisac.setup.link.users import UserSetup
from nrisac.setup.point import Setup, weighs_alike
from nrisac.sionna_bridge.profiles import FIXED_DELAY_SPREADS_S

# TS 38.214, 5.1.3: above this a receiver may skip a first transmission.
_HIGHEST_CODE_RATE = 0.95
_LARGEST_PATH_GAIN = 0.1
_NETWORK_KEYS = {"multiplexing", "station_isolation_db"}
_NUMBERS = re.compile(r"-?\d[\d.]*(e[-+]\d+)?")


def cautions(setup: Setup) -> Iterator[str]:
    carrier, numerology = setup.scenario.carrier, setup.numerology
    if numerology.fft_size % {"normal": 128, "extended": 4}.get(str(carrier.cp_length), 1):
        yield (
            f"the {carrier.cp_length} CP is not whole at N = {numerology.fft_size}; it is rounded "
            f"to {numerology.shortest_cp} samples"
        )
    if carrier.cp_length == "extended" and numerology.spacing_hz != 60e3:
        yield "NR has the extended CP at 60 kHz only; here it is scaled to the spacing"
    yield from _timing(setup)
    yield from hardware_cautions(setup)
    yield from setup.resolver.doubts
    yield from _lossless_paths(setup)
    yield from _snapshots(setup)
    yield from precoding_cautions(setup)
    if setup.sensing:
        yield from network_cautions(setup, setup.sensing)
        yield from _of_radars(setup)
    yield from idle_directions(setup.scenario, setup.sensing)
    for user, unused in zip(setup.users, setup.allocation.unused_prb, strict=True):
        if unused:
            yield (
                f"{user.name} leaves {unused} PRB of its share empty, as transform precoding "
                f"allows only {len(user.band.prbs)}; give num_prb"
            )
        if (rate := max(own.format.code_rate for own in user.groups)) > _HIGHEST_CODE_RATE:
            yield (
                f"{user.name} has code rate {rate:.3f}; TS 38.214 lets a receiver skip blocks "
                "above 0.95"
            )
        stop = setup.scenario.stop
        if user.retransmits and stop.min_errors and not stop.min_residual_errors:
            yield (
                f"stop.min_errors counts {user.name}'s first transmissions; to wait for blocks "
                "lost after HARQ, set stop.min_residual_errors"
            )
        yield from _offset(setup, user)
        yield from _channel(user)


def _of_radars(setup: Setup) -> Iterator[str]:
    """A further station's only where no earlier one has the same, but for its numbers."""
    kinds: set[str] = set()
    for number, own in enumerate(setup.stations):
        assert own.sensing
        lines = [*radar_cautions(own, own.sensing), *geometry_cautions(own, own.sensing)]
        new = [line for line in lines if _NUMBERS.sub("", line) not in kinds]
        yield from (f"at station {number}, {line}" if number else line for line in new)
        kinds |= {_NUMBERS.sub("", line) for line in lines}


def _timing(setup: Setup) -> Iterator[str]:
    carrier, sensing = setup.scenario.carrier, setup.sensing
    if carrier.tdd and carrier.num_symbols % carrier.symbols_per_period:
        yield (
            "the trial is no whole number of TDD periods, so its throughput and its share of the "
            f"resources are not the pattern's; give a multiple of {carrier.symbols_per_period} "
            "symbols"
        )
    if carrier.tdd and carrier.tdd.special and "S" not in carrier.tdd.pattern:
        yield "carrier.tdd.special has no effect, as the pattern has no S slot"
    if (
        sensing
        and sensing.dedicated
        and sensing.settings.guard_symbols
        and not setup.allocation.guard_symbols
    ):
        yield "sensing.guard_symbols has no effect, as no downlink data comes before the sensing"


def _snapshots(setup: Setup) -> Iterator[str]:
    trials, count = setup.scenario.stop.max_trials, setup.num_snapshots
    if not weighs_alike(trials, count):
        yield (
            f"{trials} trials play the {count} snapshots in order, so the earlier ones count for "
            f"more; make stop.max_trials a multiple of {count}"
        )
    if len({tuple(times) for times in setup.resolver.snapshot_times_s.values()}) > 1:
        yield "the paths files have different times, so a trial mixes moments of the scene"


def _lossless_paths(setup: Setup) -> Iterator[str]:
    gains = {
        user.name: setup.resolver.facts.get(f"users.{index} gain", 0)
        for index, user in enumerate(setup.users)
    }
    if (sensing := setup.sensing) and sensing.paths and sensing.settings.snr_db is None:
        gains["the radar"] = sensing.paths.mean_power
    for name, gain in gains.items():
        if gain > _LARGEST_PATH_GAIN:
            yield (
                f"the link budget of {name} meets a path gain of {to_db(gain):.1f} dB in its file, "
                "which no radio path has; if the gains are normalised or in dB, give snr_db or "
                "name them gain_db"
            )


def _channel(user: UserSetup) -> Iterator[str]:
    channel = user.settings.channel
    if user.channel.trait("at_rest") and (channel.speed_mps or channel.max_doppler_hz):
        yield (
            f"{user.name} has a speed on {channel.model}, where it has no effect; use cfo_hz "
            "or a fading model"
        )
    own_s = FIXED_DELAY_SPREADS_S.get(channel.model)
    if own_s and channel.delay_spread_s not in (own_s, Channel().delay_spread_s):
        yield (
            f"{user.name} has a delay_spread_s, but that of {channel.model} is fixed; use "
            f"{channel.model[:5]} to scale the delays"
        )


def idle_keys(setup: Setup) -> set[str]:
    """The keys that only some waveform, receiver or channel model reads, and none here does."""
    scenario = setup.scenario
    sections: dict[str, Sensing | Channel | User | Station] = {
        f"users.{index}.channel": user.channel for index, user in enumerate(scenario.users)
    }
    given = {
        f"{key}.{name}"
        for key, c in sections.items()
        for name in ("delays_s", "paths_file")
        if getattr(c, name)
    }
    sections |= {"station": scenario.first_station}
    sections |= {f"users.{index}": user for index, user in enumerate(scenario.users)}
    if scenario.sensing:
        sections["sensing"] = scenario.sensing
        given |= {"sensing.sequence_file"} if scenario.sensing.sequence_file else set()
    given |= {
        f"{key}.options.{name}" for key, each in sections.items() for name in each.options or ()
    }
    if sensing := scenario.sensing:
        named = (sensing.track and sensing.track.options) or ()
        given |= {f"sensing.track.options.{name}" for name in named}
        defaults = Sensing.model_fields
        changed = (own for own in _NETWORK_KEYS if getattr(sensing, own) != defaults[own].default)
        given |= {f"sensing.{name}" for name in changed if not setup.others}
    return given - setup.resolver.read


def _offset(setup: Setup, user: UserSetup) -> Iterator[str]:
    settings, numerology = user.settings, setup.numerology
    if settings.csi == "perfect" or settings.cfo_correction == "none" or not settings.cfo_hz:
        return
    gaps = min((np.diff(own.slot.dmrs_symbols) for own in user.groups), key=len)
    if not len(gaps):
        yield (
            f"{user.name} has one DMRS symbol in a slot, which measures a frequency offset only "
            "coarsely; raise num_dmrs_symbols, or in a short slot use ptrs"
        )
    elif abs(settings.cfo_hz) > (
        limit_hz := numerology.spacing_hz / (2 * gaps.min() * numerology.symbol_period)
    ):
        yield (
            f"{user.name} has a frequency offset beyond the {limit_hz:.4g} Hz that its DMRS "
            "symbols tell without ambiguity; at low SNR some blocks are lost to that"
        )
