"""The scene's targets and clutter, in the units that the signal code uses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrisac.arrays import from_db, squared
from nrisac.channel.budget import echo_gain
from nrisac.channel.fading import ray_problem
from nrisac.channel.rcs import mean_rcs_m2
from nrisac.errors import Problem, ScenarioError, refuse
from nrisac.exchange.readers.paths import PathTable
from nrisac.grid.numerology import Numerology
from nrisac.scenario.sensing_keys import Sensing, Target
from nrisac.scenario.values import ends
from nrisac.setup.resolver import Resolver


@dataclass(frozen=True)
class Reflector:
    """A target or clutter point. `delay` (samples) and `doppler` (spacings) are intervals.

    `power` is relative to the first reflector's, both at the middle of their ranges.
    `spread` is the deviation of its Doppler spectrum, in spacings.
    A path from a file has its `column` there, its mean power, and its mean `inverse_power`.
    """

    target: Target
    delay: tuple[float, float]
    doppler: tuple[float, float]
    power: float
    follows_range: bool
    column: int | None = None
    inverse_power: float | None = None
    spread: float = 0.0

    @property
    def mean_inverse_power(self) -> float:
        """E[1 / power] over the range draw, which scales the Cramer-Rao bound."""
        low, high = self.delay
        if not self.follows_range or low == high:
            return self.inverse_power or 1 / self.power
        return (high**5 - low**5) / (5 * (high - low) * ((low + high) / 2) ** 4 * self.power)


Reflectors = tuple[tuple[Reflector, ...], tuple[Reflector, ...], float | None]


def _interval(
    native: float | tuple[float, float] | None,
    physical: float | tuple[float, float] | None,
    unit: float,
) -> tuple[float, float]:
    if native is not None:
        return ends(native)
    low, high = ends(physical or 0.0)
    return low / unit, high / unit


def scene_of(
    settings: Sensing, numerology: Numerology, paths: PathTable | None, resolver: Resolver
) -> Reflectors:
    """Targets, clutter, and the power gain of the reflector that the others are relative to.

    That is the first target, wherever it comes from, or with none the first clutter point.
    """
    reflectors, reference = _given_reflectors(settings, numerology)
    targets, clutter = reflectors[: len(settings.targets)], reflectors[len(settings.targets) :]
    clutter = tuple(
        replace(reflector, spread=point.velocity_spread_mps / numerology.mps_per_doppler)
        for reflector, point in zip(clutter, settings.clutter, strict=True)
    )
    if not settings.paths_file:
        return targets, clutter, reference
    count, columns = resolver.fact("scene", lambda: paths and _columns(paths, numerology))
    if reflectors and not reference:
        raise refuse(
            "sensing.paths_file", "beside a file's paths, the first target needs a range above 0"
        )
    if not reference or (count and not targets):
        own = columns[0][2] if count else max(power for _, _, power, _ in columns)
        clutter = tuple(replace(r, power=r.power * (reference or own) / own) for r in clutter)
        reference = own
    recorded = tuple(
        Reflector(
            Target(delay_samples=0),
            tuple(delay),
            tuple(doppler),
            power / reference,
            False,
            column,
            inverse * reference,
        )
        for column, (delay, doppler, power, inverse) in enumerate(columns)
    )
    return targets + recorded[:count], clutter + recorded[count:], reference


def _columns(paths: PathTable, numerology: Numerology) -> tuple[int, list[Any]]:
    """The number of targets, and each path's delays, Doppler shifts, power and inverse power."""
    problem = ray_problem(paths.delays_s, 0 * paths.dopplers_hz, numerology)
    if paths.delays_s.min() < 0:
        problem = "a negative delay; give round-trip delays"
    if problem:
        raise refuse("sensing.paths_file", f"the file has {problem}")
    delays = paths.delays_s * numerology.sample_rate_hz
    dopplers, powers = paths.dopplers_hz / numerology.spacing_hz, squared(paths.gains[:, 0])
    if not powers.any(axis=0).all() or not powers[:, : paths.num_targets].all():
        raise refuse("sensing.paths_file", "a path has no gain at the first antenna, which senses")
    return paths.num_targets, [
        [[d.min(), d.max()], [f.min(), f.max()], float(p.mean()), float(np.mean(1 / p[p > 0]))]
        for d, f, p in zip(delays.T, dopplers.T, powers.T, strict=True)
    ]


def _given_reflectors(
    settings: Sensing, numerology: Numerology
) -> tuple[tuple[Reflector, ...], float | None]:
    named = {f"sensing.targets.{i}": target for i, target in enumerate(settings.targets)}
    for index, point in enumerate(settings.clutter):
        named[f"sensing.clutter.{index}"] = Target(range_m=point.range_m, rcs_m2=point.rcs_m2)
    from_budget = settings.snr_db is None
    reflectors: list[Reflector] = []
    problems = []
    reference = None
    for position, (key, target) in enumerate(named.items()):
        if target.range_m is None and target.delay_samples is None:
            problems.append(Problem(f"{key}.range_m", "give range_m or delay_samples"))
            continue
        delay = _interval(target.delay_samples, target.range_m, numerology.metres_per_sample)
        doppler = _interval(
            target.normalized_doppler, target.velocity_mps, numerology.mps_per_doppler
        )
        range_m = np.mean(delay) * numerology.metres_per_sample
        # snr_db fixes the first target's level wherever it is drawn.
        follows_range = target.relative_power_db is None if position else from_budget
        # Nearer than a centimetre the radar equation only overflows.
        too_near = (delay[0] * numerology.metres_per_sample if follows_range else range_m) < 0.01
        gain = (
            None if too_near else echo_gain(range_m, mean_rcs_m2(target), numerology.frequency_hz)
        )
        reference = gain if position == 0 else reference
        power = 1.0
        if delay[1] >= numerology.num_samples:
            problems.append(
                Problem(key, "the echo returns after the trial has ended; bring it nearer")
            )
        elif target.relative_power_db is not None:
            power = from_db(target.relative_power_db)
            if position == 0 and power != 1:
                message = "the first target is the reference; set sensing.snr_db instead"
                problems.append(Problem(f"{key}.relative_power_db", message))
        elif gain and reference:
            power = gain / reference
        elif position and not problems:
            message = (
                "the radar equation needs this and the first target at ranges above 0; "
                "move them out, or give relative_power_db"
            )
            problems.append(Problem(key, message))
        reflectors.append(Reflector(target, delay, doppler, power, follows_range))
    if problems:
        raise ScenarioError(problems)
    return tuple(reflectors), reference
