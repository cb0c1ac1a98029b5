"""Checks an allocation against requirements: by closed forms, and by simulated results."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.campaign.results import Results
from nrisac.channel.rcs import draw_gains
from nrisac.scenario.schema import Requirements
from nrisac.scene.tr38901.rcs_patterns import PATTERNS
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.theory import bounds
from nrisac.setup.point import SENSING, Setup
from nrisac.setup.radar.reflectors import Reflector
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.statistics.rare_errors import UNSEEN_EVENTS, rare_errors
from nrisac.statistics.scene_bounds import root_bounds
from nrisac.statistics.sensing_metrics import axis_units

DEFAULT_BLER = 0.1
_RCS_DRAWS = 512
_GAUSSIAN_P90 = 1.645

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
    def load(self) -> float:
        """Above 1 where the requirement is missed; a probability counts by its misses."""
        if math.isnan(self.value):
            return math.inf
        if self.requirement == "detection_probability":
            return (1 - self.value) / (1 - self.limit)
        return self.limit / max(self.value, 1e-300) if self.at_least else self.value / self.limit


# Each requirement on errors, its metric, and its axis: delay or Doppler.
_ACCURACIES = (
    ("range_accuracy_m", "range_rmse_m", 0),
    ("velocity_accuracy_mps", "velocity_rmse_mps", 1),
    ("range_error_p90_m", "range_error_p90_m", 0),
    ("velocity_error_p90_mps", "velocity_error_p90_mps", 1),
)


def needs_target(wanted: Requirements) -> bool:
    accuracies = (getattr(wanted, name) for name, _, _ in _ACCURACIES)
    return bool(wanted.detection_probability or any(accuracies))


def worst(findings: Iterable[Finding]) -> list[Finding]:
    """The least favourable finding on each requirement."""
    found: dict[str, Finding] = {}
    for each in findings:
        found[each.requirement] = max(found.get(each.requirement, each), each, key=lambda f: f.load)
    return list(found.values())


def bler_limit(wanted: Requirements, name: str) -> float:
    return wanted.bler.get(name, DEFAULT_BLER) if isinstance(wanted.bler, dict) else wanted.bler


def geometry(setup: Setup, sensing: SensingSetup, wanted: Requirements) -> Iterator[Finding]:
    """What follows exactly from the allocation, whatever the power."""
    radar, mps = sensing.joint_radar, setup.numerology.mps_per_doppler
    dwell = radar.dwell
    if wanted.range_resolution_m:
        yield Finding("range_resolution_m", wanted.range_resolution_m, sensing.range_resolution_m)
    if wanted.velocity_resolution_mps:
        yield Finding(
            "velocity_resolution_mps", wanted.velocity_resolution_mps, dwell.doppler_cell * mps
        )
    if wanted.max_range_m:
        yield Finding("max_range_m", wanted.max_range_m, sensing.unambiguous_range_m, True)
    for user in setup.users:
        if demand := user.settings.rate_demand_bps:
            yield Finding(f"rate_demand_bps.{user.name}", demand, setup.peak_rate_bps(user), True)
    if wanted.max_speed_mps:
        yield Finding(
            "max_speed_mps", wanted.max_speed_mps, sensing.ambiguity.doppler_limit * mps, True
        )


def best_case(setup: Setup, sensing: SensingSetup, wanted: Requirements) -> Iterator[Finding]:
    """Optimistic closed forms: an allocation that fails them is not worth simulating."""
    # Multipath, a drop's luck or the users' beams can give an echo more than these forms allow.
    if (
        not sensing.targets
        or sensing.site.urban
        or sensing.settings.drop
        or len(sensing.joint_radar.looks) > 1
    ):
        return
    radar, dwell = sensing.joint_radar, sensing.dwell
    integrated = radar.integrated(setup.echo_snr)
    on_peak = np.array(root_bounds(setup, sensing, together=radar.ports == 1))
    percentiles = _GAUSSIAN_P90 * on_peak
    if sensing.on_grid and radar is sensing.radar:
        on_peak = percentiles = _off_grid(sensing)
    squares = on_peak**2
    if not wanted.detection_probability:
        # A wrong peak lands anywhere in the gate; its error is least for a target in the middle.
        wrong = bounds.wrong_peak_probability(integrated, dwell.paper_cells.size)
        spread = np.array([dwell.max_delay**2 / 12, dwell.max_doppler**2 / 3])
        # No run can confirm less than its interval must allow for.
        trials = setup.scenario.stop.max_trials
        rare = rare_errors(setup, sensing, 0, trials)
        unseen = UNSEEN_EVENTS / trials * rare.farthest[:2] ** 2
        unseen = np.minimum(unseen, rare.wrong_peaks[:2]) if rare.complete else unseen
        squares = (1 - wrong) * squares + np.maximum(wrong * spread, unseen)
    for name, metric, axis in _ACCURACIES:
        if limit := getattr(wanted, name):
            size = math.sqrt(squares[axis]) if "rmse" in metric else percentiles[axis]
            yield Finding(name, limit, float(size * axis_units(setup, sensing)[axis]))
    if wanted.detection_probability and (cfar := radar.cfar):
        plain = cfar.settings.window == "none" and not cfar.between_cells
        chance = min(
            _detection_chance(setup, sensing, cfar, plain, target, integrated)
            for target in sensing.targets
        )
        yield Finding("detection_probability", wanted.detection_probability, chance, True)


def _off_grid(sensing: SensingSetup) -> Array:
    """How far a first target that is not drawn lies from the nearest cell, in delay and Doppler."""
    dwell, target = sensing.dwell, sensing.targets[0]
    samples_per_cell = dwell.fft_size / dwell.num_subcarriers
    delay, doppler = (
        abs(math.remainder(low, cell)) * (low == high)
        for (low, high), cell in (
            (target.delay, samples_per_cell),
            (target.doppler, dwell.doppler_cell),
        )
    )
    return np.array([delay / samples_per_cell, doppler])


def _detection_chance(
    setup: Setup,
    sensing: SensingSetup,
    cfar: Cfar,
    no_window: bool,
    target: Reflector,
    integrated_snr: float,
) -> float:
    """CA-CFAR over the target's fluctuation: on its peak, or in any of the four cells around it."""
    dwell, used = cfar.dwell, list(sensing.band.symbols)
    shape = _RCS_DRAWS, setup.numerology.num_symbols
    gains = draw_gains(target.target, np.zeros(1), shape, used, np.random.default_rng(0))
    snr = integrated_snr * target.power * squared(gains[:, used]).mean(axis=1)
    if pattern := PATTERNS.get(target.target.rcs_model):
        snr = snr * pattern.fluctuation(_RCS_DRAWS, np.random.default_rng(0))
    shares = np.ones(1)
    if no_window:
        axes = (
            (target.delay, dwell.fft_size / dwell.num_subcarriers),
            (target.doppler, dwell.doppler_cell),
        )
        for (low, high), cell in axes:
            if low == high:
                shares = np.outer(shares, np.sinc(low / cell % 1 - np.arange(2)) ** 2).ravel()
    found = bounds.ca_cfar_detection_probability(
        np.outer(snr, shares), cfar.settings.false_alarm_rate, len(cfar.offsets)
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

    def of_each_target(metric: str, at_least: bool = False) -> list[float]:
        """Each target must meet a requirement; a mean would let strong ones carry a weak one."""
        names = filter(
            re.compile(rf"(target\d+_)?{metric}").fullmatch, results.metrics.metric.unique()
        )
        return [read(SENSING, name, at_least) for name in names]

    prefix = "detected_" if wanted.detection_probability else ""
    for name, metric, _ in _ACCURACIES:
        if limit := getattr(wanted, name):
            yield Finding(name, limit, float(np.max(of_each_target(prefix + metric))))
    if wanted.detection_probability:
        chance = min(of_each_target("detection_probability", at_least=True))
        yield Finding("detection_probability", wanted.detection_probability, chance, True)
    for name in results.scenario.user_names:
        yield Finding(f"bler.{name}", bler_limit(wanted, name), read(name, "bler"))
