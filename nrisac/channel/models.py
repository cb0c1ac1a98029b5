"""The built-in channel models: AWGN, Sionna's TDL and CDL, a tap table, and paths from a file."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from nrisac.arrays import ALL, Array, cis
from nrisac.channel.fading import ChannelLink, interpolate, ray_paths, ray_problem
from nrisac.channel.multipath import Paths
from nrisac.errors import refuse
from nrisac.exchange.readers.paths import PathTable
from nrisac.plugins.registry import CHANNEL, register
from nrisac.scenario.user_keys import Channel
from nrisac.sionna_bridge.channels import draw_paths
from nrisac.sionna_bridge.profiles import FIXED_DELAY_SPREADS_S, Profile, profile

# A quintic spline through 20 points per Doppler period is exact to about -110 dB.
_FEWEST_STEPS = 6
_STEP_CYCLES = 0.05
_JAKES_SOURCE = "TDL-A"


# `profile` gives a model's mean paths, for closed forms; `at_rest` says that speed has no effect.
@register(
    CHANNEL,
    "AWGN",
    batched=True,
    at_rest=True,
    profile=lambda *_: Profile(np.ones(1), np.zeros(1), np.zeros((1, 1))),
)
def awgn(link: ChannelLink) -> Paths:
    """The antennas' phases divide a quarter turn; with equal ones, converters would err alike.

    Two transmit antennas arrive on orthogonal columns.
    """
    turns = np.outer(np.arange(link.num_tx_antennas) + 0.25, np.arange(link.num_antennas))
    phases = cis(turns.ravel() / link.num_antennas).astype(np.complex64)
    gains = np.tile(phases[:, None, None], (link.trials, 1, 1, 1))
    return _interpolated(link, gains, np.zeros(1))


def _interpolated(link: ChannelLink, gains: Array, delays_s: Array) -> Paths:
    """From gains [B, R, P, steps], evenly spaced over the trial."""
    numerology = link.numerology
    return Paths(
        (delays_s + link.timing_offset_s) * numerology.sample_rate_hz,
        lambda times, trials=ALL: interpolate(gains[trials], times / numerology.num_samples),
        link.max_doppler,
        gains.swapaxes(2, 3),
        lambda times: interpolate(np.eye(gains.shape[3]), times / numerology.num_samples),
    )


def _sionna_gains(
    name: str, link: ChannelLink, batch: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Gains drawn sparsely in time, and delays in delay spreads."""
    cycles = link.max_doppler * link.numerology.num_samples / link.numerology.fft_size
    steps = max(_FEWEST_STEPS, math.ceil(cycles / _STEP_CYCLES) + 1) if cycles else 1
    step_cycles = cycles / (steps - 1) if cycles else 1.0
    seed = int(rng.integers(2**63))
    return draw_paths(
        name,
        link.num_antennas,
        link.direction,
        batch,
        steps,
        step_cycles,
        seed,
        link.num_tx_antennas,
        link.start_s * link.max_doppler_hz,
        fast=link.decoder == "fast",
    )


def _tr38901(name: str, link: ChannelLink, rng: np.random.Generator) -> Paths:
    gains, delays = _sionna_gains(name, link, link.trials, rng)
    return _interpolated(link, gains, delays * FIXED_DELAY_SPREADS_S.get(name, link.delay_spread_s))


def _scaled_profile(name: str) -> Callable[..., Profile]:
    def scaled(channel: Channel, nodes: int) -> Profile:
        found = profile(name, nodes)
        spread_s = FIXED_DELAY_SPREADS_S.get(name, channel.delay_spread_s)
        return Profile(found.powers, found.delays * spread_s, found.dopplers)

    return scaled


_SCALED = [f"{family}-{letter}" for family in ("TDL", "CDL") for letter in "ABCDE"]
for _name in (*_SCALED, *FIXED_DELAY_SPREADS_S):
    # `clusters` names a table with angles, for a station that has an array.
    _traits = {"profile": _scaled_profile(_name), "clusters": _name * _name.startswith("CDL")}
    register(CHANNEL, _name, partial(_tr38901, _name), batched=True, **_traits)


def _tap_powers(powers_db: Sequence[float] | None) -> Array:
    powers = 10 ** (np.array(powers_db) / 10)
    return powers / powers.sum()


def _tap_profile(channel: Channel, nodes: int) -> Profile:
    powers, jakes = _tap_powers(channel.powers_db), profile(_JAKES_SOURCE, nodes).dopplers[0]
    return Profile(powers, np.array(channel.delays_s), np.tile(jakes, (len(powers), 1)))


@register(CHANNEL, "taps", batched=True, profile=_tap_profile)
def taps(
    link: ChannelLink,
    rng: np.random.Generator,
    delays_s: Sequence[float],
    powers_db: Sequence[float],
) -> Paths:
    """Each tap is one of Sionna's independent Rayleigh processes, scaled to its own power."""
    source = profile(_JAKES_SOURCE, 1).powers
    draws = math.ceil(len(delays_s) / len(source))
    gains = np.concatenate(
        [_sionna_gains(_JAKES_SOURCE, link, link.trials, rng)[0] for _ in range(draws)], axis=2
    )
    scale = np.sqrt(_tap_powers(powers_db) / np.tile(source, draws)[: len(delays_s)])
    scaled = gains[:, :, : len(delays_s)] * scale.astype(np.float32)[:, None]
    return _interpolated(link, scaled, np.array(delays_s))


def _check_table(key: str, link: ChannelLink, paths_file: PathTable) -> None:
    if problem := ray_problem(paths_file.delays_s, paths_file.dopplers_hz, link.numerology):
        raise refuse(f"{key}.paths_file", f"the file has {problem}")


# `check` refuses what cannot be run, and `mean_gain` is the path gain that the model carries.
@register(
    CHANNEL,
    "file",
    batched=True,
    at_rest=True,
    check=_check_table,
    mean_gain=lambda paths_file: paths_file.mean_power,
)
def from_file(link: ChannelLink, rng: np.random.Generator, paths_file: PathTable) -> Paths:
    """Its gains are those to all antennas from each sending one in turn."""
    chosen = paths_file.snapshots(link.first_trial, link.trials, rng)
    gains = paths_file.gains[chosen, : link.num_tx_antennas * link.num_antennas]
    gains = gains / math.sqrt(paths_file.mean_power)
    return ray_paths(link, gains, paths_file.delays_s[chosen], paths_file.dopplers_hz[chosen])
