"""The scene's targets and clutter, in the units that the signal code uses."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nrisac.arrays import TINY, Array, from_db, squared
from nrisac.channel.fading import ray_problem
from nrisac.channel.wind import Wind
from nrisac.errors import Problem, ScenarioError, refuse
from nrisac.exchange.readers.paths import PathTable
from nrisac.grid.numerology import Numerology
from nrisac.scenario.sensing_keys import Sensing, Target
from nrisac.scenario.values import ends
from nrisac.scene.bodies import DRAWN_KEYS, Body, dropped, placed
from nrisac.scene.geometry import length
from nrisac.scene.site import Site
from nrisac.scene.view import ONE_ANTENNA
from nrisac.setup.radar.recorded import RecordedPaths
from nrisac.setup.resolver import Resolver

_SURVEYED_TRIALS, _TRIALS_FOR_THE_LEVEL, _DROPPED_DRAWS = 128, 16, 640
_SURVEYED_TIMES = 8
_URBAN_HEIGHTS_M = 1, 300
# Nearer than this, the radar equation only overflows.
_NEAREST_M = 0.01
# Under this share of the gain of isotropic antennas, a target lies in a null.
_NULL = 1e-10


@dataclass(frozen=True)
class Reflector:
    """A target or clutter point. `delay` (samples) and `doppler` (spacings) are intervals.

    `power` is relative to the first reflector's, both at the middle of their ranges. An echo that
    `follows_range` has the radar equation's level wherever it is drawn, and any other this `power`.
    `draws` are some of its places, and `dropped` says that it is one of a drop.
    `spread` is the deviation of its Doppler spectrum in spacings, unless it has a `wind`.
    One from a file has its `column` in `PathTable.reflectors`, and its mean `inverse_power`.
    """

    target: Target
    delay: tuple[float, float]
    doppler: tuple[float, float]
    power: float
    follows_range: bool
    column: int | None = None
    inverse_power: float | None = None
    spread: float = 0.0
    draws: Body | None = field(default=None, compare=False)
    dropped: bool = False
    wind: Wind | None = None

    def correlation(self, lags: Array) -> Array:
        """That of a clutter point's gain, at lags in 1 / spacing."""
        return (
            self.wind.correlation(lags)
            if self.wind
            else np.exp(-2 * (np.pi * self.spread * lags) ** 2)
        )

    @property
    def mean_inverse_power(self) -> float:
        """E[1 / power] over the range draw, which scales the Cramer-Rao bound."""
        low, high = self.delay
        if not self.follows_range or low == high:
            return self.inverse_power or 1 / self.power
        return (high**5 - low**5) / (5 * (high - low) * ((low + high) / 2) ** 4 * self.power)


Reflectors = tuple[tuple[Reflector, ...], tuple[Reflector, ...], float | None]


def scene_of(
    settings: Sensing,
    recorded: RecordedPaths,
    numerology: Numerology,
    paths: PathTable | None,
    resolver: Resolver,
) -> Reflectors:
    """Targets, clutter, and the power gain of the reflector that the others are relative to.

    That is the first target, wherever it comes from, or with none the first clutter point.
    """
    reflectors, reference = _given_reflectors(settings, recorded.site, numerology, resolver.surveys)
    count = len(reflectors) - len(settings.clutter)
    targets, clutter = reflectors[:count], reflectors[count:]
    clutter = tuple(
        replace(
            reflector,
            spread=point.velocity_spread_mps / numerology.mps_per_doppler,
            wind=Wind.of(point.wind_mps, numerology) if point.wind_mps else None,
        )
        for reflector, point in zip(clutter, settings.clutter, strict=True)
    )
    if not settings.paths_file:
        return targets, clutter, reference
    count, columns = resolver.fact("scene", lambda: paths and _columns(paths, recorded, numerology))
    if reflectors and not reference:
        raise refuse(
            "sensing.paths_file", "beside a file's paths, the first target needs a range above 0"
        )
    if not reference or (count and not targets):
        own = columns[0][2] if count else max(power for _, _, power, _ in columns)
        clutter = tuple(replace(r, power=r.power * (reference or own) / own) for r in clutter)
        reference = own
    from_file = tuple(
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
    return targets + from_file[:count], clutter + from_file[count:], reference


def seen_from(
    scene: Reflectors, origin: Site, site: Site, numerology: Numerology, times_s: Array
) -> Reflectors:
    """The reflectors of the station at the `origin`, as a `site` meets them at these times.

    Their powers stay on the origin's scale.
    """
    seen: dict[int, Reflector] = {}
    problems: list[Problem] = []
    step = -(-len(times_s) // _SURVEYED_TIMES)
    for kind, reflectors in zip(("targets", "clutter"), scene[:2], strict=True):
        for index, reflector in enumerate(reflectors):
            if not (draws := reflector.draws) or id(reflector) in seen:
                continue
            # A path can turn at any time, but a straight flight needs few.
            chosen = times_s if draws.settings.waypoints else np.r_[times_s[::step], times_s[-1]]
            along = Body.joined([draws.later(time_s) for time_s in chosen[:, None]])
            key = "sensing.drop" if reflector.dropped else f"sensing.{kind}.{index}"
            if found := list(_place_problems(key, along, site, numerology, placed_here=False)):
                problems += found
                continue
            before, now = (
                float(np.median(own.mean_gain(draws[:_TRIALS_FOR_THE_LEVEL])))
                for each in (origin, site)
                for own in [replace(each, urban=each.urban and kind == "targets")]
            )
            delay, doppler = _extents(along, site, numerology, True)
            power = reflector.power * (now + TINY**2) / (before + TINY**2)
            seen[id(reflector)] = replace(
                reflector, delay=delay, doppler=doppler, power=power, draws=along
            )
    if problems:
        raise ScenarioError(problems)
    targets, clutter = (tuple(seen.get(id(each), each) for each in own) for own in scene[:2])
    return targets, clutter, scene[2]


def _columns(
    paths: PathTable, recorded: RecordedPaths, numerology: Numerology
) -> tuple[int, list[Any]]:
    """The number of targets, and each reflector's delays, Dopplers, power and inverse power."""
    problem = ray_problem(paths.delays_s, 0 * paths.dopplers_hz, numerology)
    if paths.delays_s.min() < 0:
        problem = "a negative delay; give round-trip delays"
    if problem:
        raise refuse("sensing.paths_file", f"the file has {problem}")
    snapshots, rows = np.arange(len(paths.gains)), []
    for index, columns in enumerate(paths.reflectors):
        echo = recorded.echo(paths, snapshots, columns)
        delays = paths.delays_s[snapshots, echo.column] * numerology.sample_rate_hz
        dopplers = paths.dopplers_hz[snapshots, echo.column] / numerology.spacing_hz
        powers = squared(echo.coupling).mean(axis=1).max(axis=1)
        if not (powers.all() or index >= paths.num_targets):
            raise refuse("sensing.paths_file", "a target has no gain at the antennas that sense")
        powers = powers if powers.any() else powers + TINY
        extents = [[own.min(), own.max()] for own in (delays, dopplers)]
        rows.append([*extents, float(powers.mean()), float(np.mean(1 / powers[powers > 0]))])
    return paths.num_targets, rows


def _given_reflectors(
    settings: Sensing, site: Site, numerology: Numerology, surveys: bool
) -> tuple[tuple[Reflector, ...], float | None]:
    """With `surveys`, every extent and level is that of the draws, even where it is known."""
    reflectors: list[Reflector] = []
    problems: list[Problem] = []
    reference = None
    for key, draws, middle in _survey(settings, site, numerology, surveys):
        target, first, is_dropped = draws.settings, not reflectors, key == "sensing.drop"
        # snr_db fixes the first target's level wherever it is drawn.
        follows = settings.snr_db is None if first else target.relative_power_db is None
        if found := list(_place_problems(key, draws, site, numerology)):
            problems += found
            reflectors.append(Reflector(target, (0, 0), (0, 0), 1, follows))
            continue
        own_site = site if surveys or "clutter" not in key else replace(site, urban=False)
        nominal = (draws if surveys else middle)[:_TRIALS_FOR_THE_LEVEL]
        delay, doppler = _extents(draws, site, numerology, surveys or is_dropped)
        gain: float | None = float(np.median(own_site.mean_gain(nominal)))
        if gain is not None and not site.sender == site.receiver == ONE_ANTENNA.panel:
            bare = replace(
                own_site,
                sender=ONE_ANTENNA.panel,
                receiver=ONE_ANTENNA.panel,
                beams=np.ones((1, 1)),
            )
            if gain < (least := _NULL * float(bare.mean_gain(nominal[0]))) and not follows:
                message = "its level cannot be set in a null of the antennas; move it or the beam"
                problems.append(Problem(key, message))
            gain = max(gain, least)
        nearest = delay[0] if follows else np.mean(delay)
        if not site.baseline_m and nearest * numerology.metres_per_sample < _NEAREST_M:
            gain = None
        reference, power = gain if first else reference, 1.0
        if target.relative_power_db is not None:
            power = from_db(target.relative_power_db)
            if first and power != 1:
                message = "the first target is the reference; set sensing.snr_db instead"
                problems.append(Problem(f"{key}.relative_power_db", message))
        elif gain and reference:
            power = gain / reference
        elif not (first or problems):
            message = (
                "the radar equation needs this and the first target at ranges above 0; "
                "move them out, or give relative_power_db"
            )
            problems.append(Problem(key, message))
        reflector = Reflector(
            target, delay, doppler, power, follows, draws=draws, dropped=is_dropped
        )
        reflectors += [reflector] * (settings.drop.count if settings.drop and is_dropped else 1)
    if problems:
        raise ScenarioError(problems)
    return tuple(reflectors), reference


def _survey(
    settings: Sensing, site: Site, numerology: Numerology, in_full: bool
) -> list[tuple[str, Body, Body]]:
    """Each key, some draws of it, and those at the middle of its range. A drop's are pooled."""
    named = {f"sensing.targets.{index}": target for index, target in enumerate(settings.targets)}
    for index, point in enumerate(settings.clutter):
        named[f"sensing.clutter.{index}"] = Target(
            **point.model_dump(exclude={"velocity_spread_mps", "wind_mps"})
        )
    rng = np.random.default_rng(0)
    shape = (len(named), len(DRAWN_KEYS))
    count = len(settings.targets)

    def place(target: Target, shares: Array) -> Body:
        by_key = dict(zip(DRAWN_KEYS, shares.T, strict=True))
        return placed(target, site.sender, site.sender_m, numerology, by_key.__getitem__)

    shares, drops = np.empty((_SURVEYED_TRIALS, *shape)), list[list[Body]]()
    for trial in shares:
        trial[:] = rng.random(shape)
        enough = (
            settings.drop and len(drops) * settings.drop.count >= _DROPPED_DRAWS and not in_full
        )
        if settings.drop and settings.drop.count and not enough:
            given = zip(settings.targets, trial[:count, None], strict=True)
            taken = [site.sender_m, site.receiver_m, *(place(*own).position_m[0] for own in given)]
            drops.append(dropped(settings.drop, site.sender.settings.bearing_deg, taken, rng))
    found = []
    for (key, target), own in zip(named.items(), shares.swapaxes(0, 1), strict=True):
        draws = place(target, own)
        own[:, :2] = 0.5
        found.append((key, draws, place(target, own) if len(draws.position_m) > 1 else draws))
    if drops:
        pooled = Body.stacked([body for bodies in zip(*drops, strict=True) for body in bodies])
        found.insert(count, ("sensing.drop", pooled, pooled))
    return found


def _extents(
    draws: Body, site: Site, numerology: Numerology, surveys: bool
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Of the delay and the Doppler shift: as given, where the keys give them."""
    target, as_given = draws.settings, not (surveys or site.baseline_m or draws.settings.waypoints)
    delays = site.range_m(draws.position_m) / numerology.metres_per_sample
    dopplers = site.velocity_mps(draws) / numerology.mps_per_doppler
    if as_given and target.position_m is None:
        delays = np.divide(ends(target.range_m or 0), numerology.metres_per_sample) + ends(
            target.delay_samples or 0
        )
    if as_given and target.velocity_vector_mps is None:
        dopplers = np.divide(ends(target.velocity_mps or 0), numerology.mps_per_doppler) + ends(
            target.normalized_doppler or 0
        )
    return (float(delays.min()), float(delays.max())), (
        float(dopplers.min()),
        float(dopplers.max()),
    )


def _place_problems(
    key: str, draws: Body, site: Site, numerology: Numerology, placed_here: bool = True
) -> Iterator[Problem]:
    """`placed_here`: whether the keys give its place from this site, and at this time."""
    target, positions_m = draws.settings if placed_here else Target(), draws.position_m
    given = target.range_m if target.range_m is not None else target.delay_samples
    ends_m = [site.receiver_m] if given is not None and site.baseline_m else []
    ends_m += [site.sender_m, site.receiver_m] if given is None else []
    farthest = max(
        ends(target.delay_samples or 0)[1],
        ends(target.range_m or 0)[1] / numerology.metres_per_sample,
    )
    needs_place = placed_here and key != "sensing.drop"
    if needs_place and given is None and not (target.position_m or target.waypoints):
        yield Problem(f"{key}.range_m", "give range_m or delay_samples, or position_m")
    elif any(length(positions_m - end_m).min() < _NEAREST_M for end_m in ends_m):
        yield Problem(key, "it lies at an antenna, where it has no direction; move it out")
    elif (
        max(farthest, site.range_m(positions_m).max() / numerology.metres_per_sample)
        >= numerology.num_samples
    ):
        yield Problem(key, "the echo returns after the trial has ended; bring it nearer")
    elif (
        site.urban
        and site.range_m(positions_m).max() >= numerology.fft_size * numerology.metres_per_sample
    ):
        yield Problem(key, "in uma, an echo may be a symbol late at most; bring it nearer")
    low, high = _URBAN_HEIGHTS_M
    heights_m = positions_m[:, 2]
    if (
        site.urban
        and "clutter" not in key
        and not low <= heights_m.min() <= heights_m.max() <= high
    ):
        yield Problem(
            key, f"uma holds for heights of {low} to {high} m; move it, or use free_space"
        )
