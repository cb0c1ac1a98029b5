"""A scene in space: whether a scenario has one, what it cannot have, and its reflectors."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import get_args

import numpy as np

from nrisac.arrays import from_db
from nrisac.errors import Problem, ScenarioError
from nrisac.grid.numerology import Numerology
from nrisac.plugins import registry
from nrisac.scenario.schema import Scenario
from nrisac.scenario.sensing_keys import Detection, Sensing, Target
from nrisac.scenario.space_keys import AntennaArray, DirectionalRcs
from nrisac.scenario.values import ends
from nrisac.scene.bodies import Body, dropped, placed
from nrisac.scene.geometry import length
from nrisac.scene.panel import Panel
from nrisac.scene.site import Site
from nrisac.setup.beams import sensing_weights, station_panel
from nrisac.setup.radar.reflectors import Reflector, Reflectors

_SURVEYED_TRIALS = 128
_LOWEST_MAST_M, _URBAN_HEIGHTS_M = 10, (1, 300)
# A first target under this share of the gain of isotropic antennas lies in a null.
_NULL, _ISOTROPIC = 1e-10, Panel(AntennaArray())
# The keys that a scene in space needs at their defaults.
_FIXED = {
    "sensing": ("receiver", "own_data", "estimator", "paths_file"),
    "sensing.detection": ("window", "between_cells", "integration", "cancellation"),
}


def in_space(scenario: Scenario) -> bool:
    """Whether its radar needs directions."""
    if not (sensing := scenario.sensing):
        return False
    placed_targets = (
        each.position_m or each.velocity_vector_mps or each.rcs_model in get_args(DirectionalRcs)
        for each in sensing.targets
    )
    given = scenario.station.array or sensing.bistatic or sensing.drop
    return bool(given or sensing.environment == "uma" or any(placed_targets))


def site_of(scenario: Scenario, sensing: Sensing) -> Site:
    panel, station_m, other = (
        station_panel(scenario),
        np.array(scenario.station.position_m),
        sensing.bistatic,
    )
    return Site(
        scenario.carrier.frequency_hz,
        panel,
        station_m,
        sensing_weights(scenario),
        Panel(other.array) if other else panel,
        np.array(other.position_m) if other else station_m,
        sensing.environment == "uma",
    )


def space_problems(scenario: Scenario, sensing: Sensing) -> Iterator[Problem]:
    detection, impairments = sensing.detection or Detection(), scenario.impairments
    for (key, names), section in zip(_FIXED.items(), (sensing, detection), strict=True):
        for name in names:
            if getattr(section, name) != type(section).model_fields[name].default:
                yield Problem(
                    f"{key}.{name}", "an array or a scene in space cannot have this yet; remove it"
                )
    if detection.method not in registry.built_in_names(registry.DETECTOR):
        yield Problem("sensing.detection.method", "a plug-in is not told of directions; use a CFAR")
    if detection.fluctuating:
        yield Problem(
            "sensing.detection.fluctuating", "in space, echoes are taken as steady; remove it"
        )
    if impairments.adc:
        yield Problem(
            "impairments.adc", "an array or a scene in space has no converters yet; remove it"
        )
    urban = sensing.environment == "uma"
    needs_budget = {
        "sensing.drop": sensing.drop,
        "sensing.environment": urban,
        "sensing.detection.expected_rcs_m2": detection.expected_rcs_m2,
        "sensing.bistatic": sensing.bistatic and not (sensing.targets or sensing.clutter),
    }
    for key, given in needs_budget.items():
        if given and (sensing.snr_db is not None or not scenario.link_budget):
            yield Problem(
                key,
                "its levels follow from the distances; give a link_budget, and no sensing.snr_db",
            )
    site = site_of(scenario, sensing)
    for key, end_m in (("station", site.sender_m), ("sensing.bistatic", site.receiver_m))[
        : 1 + bool(sensing.bistatic)
    ]:
        if urban and end_m[2] < _LOWEST_MAST_M:
            yield Problem(
                f"{key}.position_m",
                f"uma needs a mast of {_LOWEST_MAST_M} m or more; give one such as [0, 0, 25]",
            )
    if sensing.bistatic:
        yield from _bistatic_problems(scenario, sensing, site)


def _bistatic_problems(scenario: Scenario, sensing: Sensing, site: Site) -> Iterator[Problem]:
    other, spacing_hz = sensing.bistatic, scenario.carrier.subcarrier_spacing_hz
    if other and site.baseline_m < 1:
        yield Problem("sensing.bistatic.position_m", "it lies within 1 m of the station; move it")
    if other and max(map(abs, ends(other.cfo_hz))) > spacing_hz / 2:
        yield Problem(
            "sensing.bistatic.cfo_hz", f"give at most half a spacing, {spacing_hz / 2:g} Hz"
        )
    if other and max(map(abs, ends(other.timing_offset_s))) * spacing_hz > 0.2:
        message = f"give at most a fifth of a symbol, {0.2 / spacing_hz:.3g} s"
        yield Problem("sensing.bistatic.timing_offset_s", message)
    if len(site.beams) > 1:
        yield Problem(
            "sensing.beam", "a sweep interrupts the direct path; use one beam, or no bistatic"
        )
    for name in ("phase_noise_linewidth_hz", "isolation_db"):
        if getattr(scenario.impairments, name):
            yield Problem(f"impairments.{name}", "only a monostatic radar has this; remove it")


def clutter_settings(sensing: Sensing) -> list[Target]:
    return [
        Target(**point.model_dump(exclude={"velocity_spread_mps"})) for point in sensing.clutter
    ]


def draw_bodies(
    site: Site, sensing: Sensing, numerology: Numerology, rng: Callable[[str], np.random.Generator]
) -> tuple[list[Body], list[Body]]:
    """One trial's targets, the dropped ones last, and its clutter points."""
    targets, clutter = (
        [
            placed(each, site.sender, site.sender_m, numerology, rng(f"{kind}{index}"))
            for index, each in enumerate(own)
        ]
        for kind, own in (("target", sensing.targets), ("clutter", clutter_settings(sensing)))
    )
    if sensing.drop:
        taken = [site.sender_m, site.receiver_m, *(each.position_m for each in targets)]
        targets += dropped(sensing.drop, site.sender.settings.bearing_deg, taken, rng("drop"))
    return targets, clutter


def survey(site: Site, sensing: Sensing, numerology: Numerology) -> list[list[Body]]:
    """For each target and then each clutter point, some draws of it; a drop's are pooled."""
    rng = np.random.default_rng(0)
    varies = sensing.drop or any(
        isinstance(value, tuple) and len(value) == 2
        for each in sensing.targets
        for value in vars(each).values()
    )
    trials = [
        draw_bodies(site, sensing, numerology, lambda _: rng)
        for _ in range(_SURVEYED_TRIALS if varies else 1)
    ]
    given, targets = (
        len(sensing.targets),
        list(map(list, zip(*(each for each, _ in trials), strict=True))),
    )
    pooled = [body for draws in targets[given:] for body in draws]
    return [
        *targets[:given],
        *[pooled] * (len(targets) - given),
        *([each] for each in trials[0][1]),
    ]


def space_reflectors(
    site: Site, sensing: Sensing, numerology: Numerology, surveyed: list[list[Body]]
) -> Reflectors:
    """As `scene_of`, with the extent of the surveyed draws and their median power at a port."""
    count = len(surveyed) - len(sensing.clutter)
    keys = [
        f"sensing.targets.{i}" if i < len(sensing.targets) else "sensing.drop" for i in range(count)
    ]
    keys += [f"sensing.clutter.{index}" for index in range(len(sensing.clutter))]
    problems = [
        problem
        for index, (key, draws) in enumerate(zip(keys, surveyed, strict=True))
        for problem in _body_problems(site, key, draws, numerology, index < count)
    ]
    if problems:
        raise ScenarioError(problems)
    reflectors: list[Reflector] = []
    reference = None
    for index, draws in enumerate(surveyed):
        if index and draws is surveyed[index - 1]:
            reflectors.append(reflectors[-1])
            continue
        settings = draws[0].settings
        gain = float(np.median([site.mean_gain(each) for each in draws[:16]]))
        isotropic = replace(site, sender=_ISOTROPIC, receiver=_ISOTROPIC, beams=np.ones((1, 1)))
        least = _NULL * isotropic.mean_gain(draws[0])
        if gain < least and (
            settings.relative_power_db is not None or (not index and sensing.snr_db is not None)
        ):
            raise ScenarioError(
                [
                    Problem(
                        keys[index],
                        "its level cannot be set in a null of the antennas; move it or the beam",
                    )
                ]
            )
        if not index and settings.relative_power_db:
            raise ScenarioError(
                [
                    Problem(
                        f"{keys[0]}.relative_power_db",
                        "the first target is the reference; set sensing.snr_db instead",
                    )
                ]
            )
        reference = reference or max(gain, least)
        power = (
            max(gain, least) / reference
            if settings.relative_power_db is None
            else from_db(settings.relative_power_db)
        )
        delays = (
            site.range_m(np.array([each.position_m for each in draws]))
            / numerology.metres_per_sample
        )
        dopplers = (
            np.array([site.velocity_mps(each) for each in draws]) / numerology.mps_per_doppler
        )
        follows = settings.relative_power_db is None if index else sensing.snr_db is None
        extents = ((float(each.min()), float(each.max())) for each in (delays, dopplers))
        spread = sensing.clutter[index - count].velocity_spread_mps if index >= count else 0
        reflectors.append(
            Reflector(
                settings,
                next(extents),
                next(extents),
                power,
                follows and not site.baseline_m,
                spread=spread / numerology.mps_per_doppler,
            )
        )
    return tuple(reflectors[:count]), tuple(reflectors[count:]), reference


def _body_problems(
    site: Site, key: str, draws: list[Body], numerology: Numerology, target: bool
) -> Iterator[Problem]:
    settings, positions_m = draws[0].settings, np.array([each.position_m for each in draws])
    given = settings.range_m if settings.range_m is not None else settings.delay_samples
    nearest_m = min(length(positions_m - end).min() for end in (site.sender_m, site.receiver_m))
    if key != "sensing.drop" and given is None and settings.position_m is None:
        yield Problem(f"{key}.range_m", "give range_m or position_m")
    elif nearest_m < 0.01 or (given is not None and not ends(given)[0]):
        yield Problem(key, "it lies at an antenna, where it has no direction; move it out")
    elif site.range_m(positions_m).max() >= numerology.fft_size * numerology.metres_per_sample:
        yield Problem(key, "its echo is over a symbol late; bring it nearer")
    low, high = _URBAN_HEIGHTS_M
    if (
        target
        and site.urban
        and not low <= positions_m[:, 2].min() <= positions_m[:, 2].max() <= high
    ):
        yield Problem(
            key, f"uma holds for heights of {low} to {high} m; move it, or use free_space"
        )
