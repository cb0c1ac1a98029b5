"""The built-in channel models: AWGN, and Sionna's TDL and CDL."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from nrisac.arrays import Array
from nrisac.channel.fading import ChannelLink, interpolate
from nrisac.channel.multipath import Paths
from nrisac.plugins.registry import CHANNEL, register
from nrisac.scenario.schema import Channel
from nrisac.sionna_bridge.channels import draw_paths
from nrisac.sionna_bridge.profiles import Profile, profile

# A quintic spline through 20 points per Doppler period is exact to about -110 dB.
_FEWEST_STEPS = 6
_STEP_CYCLES = 0.05


# `profile` gives a model's mean paths, for closed forms; `at_rest` says that speed has no effect.
@register(
    CHANNEL,
    "AWGN",
    batched=True,
    at_rest=True,
    profile=lambda *_: Profile(np.ones(1), np.zeros(1), np.zeros((1, 1))),
)
def awgn(link: ChannelLink) -> Paths:
    gains = np.ones((link.trials, link.num_antennas, 1, 1), np.complex64)
    return _interpolated(link, gains, np.zeros(1))


def _interpolated(link: ChannelLink, gains: Array, delays_s: Array) -> Paths:
    """From gains [B, R, P, steps], evenly spaced over the trial."""
    numerology = link.numerology
    return Paths(
        (delays_s + link.timing_offset_s) * numerology.sample_rate_hz,
        lambda times: interpolate(gains, times / numerology.num_samples),
        link.max_doppler,
    )


def _sionna_gains(
    name: str, link: ChannelLink, batch: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Gains drawn sparsely in time, and delays in delay spreads."""
    cycles = link.max_doppler * link.numerology.num_samples / link.numerology.fft_size
    steps = max(_FEWEST_STEPS, math.ceil(cycles / _STEP_CYCLES) + 1) if cycles else 1
    step_cycles = cycles / (steps - 1) if cycles else 1.0
    seed = int(rng.integers(2**63))
    return draw_paths(name, link.num_antennas, link.direction, batch, steps, step_cycles, seed)


def _tr38901(name: str, link: ChannelLink, rng: np.random.Generator) -> Paths:
    gains, delays = _sionna_gains(name, link, link.trials, rng)
    return _interpolated(link, gains, delays * link.delay_spread_s)


def _scaled_profile(name: str) -> Callable[..., Profile]:
    def scaled(channel: Channel, nodes: int) -> Profile:
        found = profile(name, nodes)
        return Profile(found.powers, found.delays * channel.delay_spread_s, found.dopplers)

    return scaled


for _name in (f"{family}-{letter}" for family in ("TDL", "CDL") for letter in "ABCDE"):
    register(CHANNEL, _name, partial(_tr38901, _name), batched=True, profile=_scaled_profile(_name))
