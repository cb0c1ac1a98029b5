"""Checks an allocation against requirements: by closed forms, and by simulated results."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nrisac.arrays import squared
from nrisac.campaign.results import Results
from nrisac.channel.rcs import draw_gains
from nrisac.scenario.schema import Requirements
from nrisac.sensing import bounds
from nrisac.sensing.ambiguity import doppler_limit
from nrisac.simulation.sensing_setup import Reflector
from nrisac.simulation.setup import SENSING, Setup
from nrisac.statistics.sensing_metrics import root_bounds

DEFAULT_BLER = 0.1
_RCS_DRAWS = 512

Reading = Literal["value", "worse end", "better end"]


@dataclass(frozen=True)
class Finding:
    """`requirement` names a key, such as range_accuracy_m, and a user if it is theirs: bler.car."""

    requirement: str
    limit: float
    value: float
    at_least: bool = False

    @property
    def met(self) -> bool:
        slack = 1e-9 * self.limit
        return (
            self.value >= self.limit - slack if self.at_least else self.value <= self.limit + slack
        )

    @property
    def shortfall(self) -> float:
        return math.inf if math.isnan(self.value) else abs(self.value - self.limit) / self.limit


def bler_limit(wanted: Requirements, name: str) -> float:
    return wanted.bler.get(name, DEFAULT_BLER) if isinstance(wanted.bler, dict) else wanted.bler


def geometry(setup: Setup, wanted: Requirements) -> Iterator[Finding]:
    """What follows exactly from the allocation, whatever the power."""
    assert setup.sensing
    dwell, mps = setup.sensing.dwell, setup.numerology.mps_per_doppler
    if wanted.range_resolution_m:
        yield Finding(
            "range_resolution_m", wanted.range_resolution_m, setup.sensing.metres_per_cell
        )
    if wanted.velocity_resolution_mps:
        yield Finding(
            "velocity_resolution_mps", wanted.velocity_resolution_mps, dwell.doppler_cell * mps
        )
    if wanted.max_range_m:
        yield Finding("max_range_m", wanted.max_range_m, setup.sensing.unambiguous_range_m, True)
    for user in setup.users:
        if demand := user.settings.rate_demand_bps:
            yield Finding(f"rate_demand_bps.{user.name}", demand, setup.peak_rate_bps(user), True)
    if wanted.max_speed_mps:
        yield Finding("max_speed_mps", wanted.max_speed_mps, doppler_limit(dwell) * mps, True)


def best_case(setup: Setup, wanted: Requirements) -> Iterator[Finding]:
    """Optimistic closed forms: an allocation that fails them is not worth simulating."""
    sensing = setup.sensing
    assert sensing
    if not sensing.targets:
        return
    dwell = sensing.dwell
    integrated = setup.echo_snr * sensing.boost * dwell.num_subcarriers * len(dwell.times)
    delay, doppler = root_bounds(setup, sensing)
    if not wanted.detection_probability and len(sensing.targets) == 1:
        # A wrong peak lands anywhere in the gate; its error is least for a target in the middle.
        wrong = bounds.wrong_peak_probability(integrated, dwell.paper_cells.size)
        delay = math.sqrt((1 - wrong) * delay**2 + wrong * dwell.max_delay**2 / 12)
        doppler = math.sqrt((1 - wrong) * doppler**2 + wrong * dwell.max_doppler**2 / 3)
    if wanted.range_accuracy_m:
        yield Finding("range_accuracy_m", wanted.range_accuracy_m, delay * sensing.metres_per_cell)
    if wanted.velocity_accuracy_mps:
        yield Finding(
            "velocity_accuracy_mps",
            wanted.velocity_accuracy_mps,
            doppler * setup.numerology.mps_per_doppler,
        )
    if wanted.detection_probability and sensing.detector:
        chance = min(_detection_chance(setup, target, integrated) for target in sensing.targets)
        yield Finding("detection_probability", wanted.detection_probability, chance, True)


def _detection_chance(setup: Setup, target: Reflector, integrated_snr: float) -> float:
    """CA-CFAR over the target's fluctuation, in any of the four cells around it."""
    sensing = setup.sensing
    assert sensing and sensing.detector
    dwell, cfar, used = sensing.dwell, sensing.detector.cfar, list(sensing.band.symbols)
    shape = _RCS_DRAWS, setup.numerology.num_symbols
    gains = draw_gains(target.target, np.zeros(1), shape, used, np.random.default_rng(0))
    snr = integrated_snr * target.power * squared(gains[:, used]).mean(axis=1)
    shares = np.ones(1)
    if sensing.detector.settings.window == "none":
        axes = (
            (target.delay, dwell.fft_size / dwell.num_subcarriers),
            (target.doppler, dwell.doppler_cell),
        )
        for (low, high), cell in axes:
            if low == high:
                shares = np.outer(shares, np.sinc(low / cell % 1 - np.arange(2)) ** 2).ravel()
    found = bounds.ca_cfar_detection_probability(
        np.outer(snr, shares), cfar.false_alarm_rate, len(cfar.offsets)
    )
    return float(np.mean(1 - np.prod(1 - found, axis=1)))


def measured(
    results: Results, wanted: Requirements, reading: Reading, arm: str = "joint"
) -> Iterator[Finding]:
    """Each requirement against the measured value, or against one end of its 95 % interval."""

    def read(link: str, metric: str, at_least: bool = False) -> float:
        end = "ci_low" if (reading == "worse end") == at_least else "ci_high"
        return float(
            results.select(link, metric, arm)["value" if reading == "value" else end].iloc[0]
        )

    prefix = "detected_" if wanted.detection_probability else ""
    if wanted.range_accuracy_m:
        yield Finding(
            "range_accuracy_m", wanted.range_accuracy_m, read(SENSING, f"{prefix}range_rmse_m")
        )
    if wanted.velocity_accuracy_mps:
        yield Finding(
            "velocity_accuracy_mps",
            wanted.velocity_accuracy_mps,
            read(SENSING, f"{prefix}velocity_rmse_mps"),
        )
    if wanted.detection_probability:
        # Each target must meet it; a mean would let strong ones carry a weak one.
        rates = [
            name
            for name in results.metrics.metric.unique()
            if name.endswith("detection_probability")
        ]
        chance = min(read(SENSING, name, at_least=True) for name in rates)
        yield Finding("detection_probability", wanted.detection_probability, chance, True)
    for name in results.scenario.user_names:
        yield Finding(f"bler.{name}", bler_limit(wanted, name), read(name, "bler"))
