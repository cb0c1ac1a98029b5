"""The most that a link's errors can rise, given how little the other side disturbs it.

Faint leakage tips single trials either way, and counting those takes many trials. But no error
rate is a step in the SINR, and the leakage is measured without noise.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np
from scipy.special import ndtr, stdtrit

from nrisac.comms.block_format import BlockFormat
from nrisac.setup.link.users import UserSetup
from nrisac.setup.point import SENSING
from nrisac.simulation.radar.exposure import HIGHEST_ERRING_SNR
from nrisac.simulation.tally import Tally
from nrisac.statistics.intervals import added_power_interval

# The leakage's own limit takes this share of the error that is allowed.
_ALPHA_SHARE = 0.1
# Noise along an echo has the variance 1 / 2, so this is its highest density.
_PER_AMPLITUDE = 1 / math.sqrt(math.pi)
# The steepest that misses, wrong peaks and false alarms rise with the power in the worst cell.
_PER_PEAK = 2.0
# A real code on QAM works up to this far above Shannon's limit, where its curve is steeper.
_GAP_TO_CAPACITY = 2.0


class Steepness(Protocol):
    def most_rise(self, tally: Tally, alpha: float) -> float:
        """An upper limit on the rise of any error rate; infinite if the tally sets none."""


def _upper(tally: Tally, key: str, alpha: float) -> float:
    if key not in tally.ratios:
        return math.inf
    return added_power_interval(tally.ratios[key], tally.trials, _ALPHA_SHARE * alpha)[1]


def _signed_upper(tally: Tally, key: str, alpha: float) -> float:
    """For a mean of values that scatter evenly about it."""
    if key not in tally.ratios or tally.trials < 2:
        return math.inf
    ratio, t = tally.ratios[key], -float(stdtrit(tally.trials - 1, _ALPHA_SHARE * alpha / 2))
    return ratio.value + t * math.sqrt(ratio.variance * tally.trials / (tally.trials - 1))


@cache
def _weakest_of(blocks: int) -> float:
    """The highest density of the least of so many standard normal values."""
    x = np.linspace(0, 4, 81)
    return float(
        (blocks * np.exp(-(x**2) / 2) * ndtr(x) ** (blocks - 1)).max() / math.sqrt(2 * math.pi)
    )


def bler_slope(user: UserSetup) -> float:
    """The most that the BLER changes with ln SINR; fading only flattens it.

    By the normal approximation (Polyanskiy, Poor and Verdu, 2010), a code of n symbols at
    its threshold g has the slope sqrt(n g / (g + 2)) times the normal density. HARQ lengthens it.
    """
    return max(_slope(own.format, user.settings.harq.max_transmissions) for own in user.groups)


def _slope(form: BlockFormat, rounds: int) -> float:
    symbols = rounds * form.coded_bits / form.modulation_order / form.num_blocks
    threshold = _GAP_TO_CAPACITY * (2 ** (form.block_bits / symbols) - 1)
    return math.sqrt(symbols * threshold / (threshold + 2)) * _weakest_of(form.num_blocks)


@dataclass(frozen=True)
class UserSteepness:
    stream: str
    slope: float

    def most_rise(self, tally: Tally, alpha: float) -> float:
        return self.slope * _upper(tally, f"{self.stream}/paired/exposure", alpha)


@dataclass(frozen=True)
class RadarSteepness:
    """From what `exposure_tally` measures. `prefixes` name the targets."""

    prefixes: tuple[str, ...]

    def most_rise(self, tally: Tally, alpha: float) -> float:
        pulls = [
            _signed_upper(tally, f"{SENSING}/paired/{own}pull", alpha) for own in self.prefixes
        ]
        return _PER_AMPLITUDE * max([0, *pulls]) + _PER_PEAK * _peak(tally, alpha)


class UnknownSteepness:
    """Of what follows the detections, whose errors can only be counted."""

    def most_rise(self, tally: Tally, alpha: float) -> float:
        return math.inf


def _peak(tally: Tally, alpha: float) -> float:
    return _upper(tally, f"{SENSING}/paired/peak", alpha)


def on_peak_growth(tally: Tally, alpha: float) -> float:
    """The most that a mean square error on the right peak grows: no faster than wrong peaks."""
    return 1 + HIGHEST_ERRING_SNR / 2 * _peak(tally, alpha)


def wrong_peak_growth(tally: Tally, prefix: str, alpha: float) -> float:
    """The same for the mean square error from a target's wrong peaks."""
    return _upper(tally, f"{SENSING}/paired/{prefix}growth", alpha)
