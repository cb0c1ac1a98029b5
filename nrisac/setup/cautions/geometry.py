"""Where an array or a scene in space makes the numbers mean something unexpected."""

from collections.abc import Iterator

import numpy as np

from nrisac.arrays import from_db
from nrisac.channel.rcs import varies_in_a_dwell
from nrisac.scenario.schema import Scenario
from nrisac.scenario.space_keys import Beam
from nrisac.scene.geometry import unit
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.setup.space import Space

_ANGLES = ("azimuth", "elevation")
_LEAST_DIRECT_SNR = 100


def idle_directions(scenario: Scenario, sensing: SensingSetup | None) -> Iterator[str]:
    """Keys that only an array, or a scene in space, reads."""
    sections = (
        {}
        if scenario.station.array
        else {f"users.{i}": user for i, user in enumerate(scenario.users)}
    )
    keys = [
        f"{key}.{name}_deg"
        for key, each in sections.items()
        for name in _ANGLES
        if getattr(each, f"{name}_deg")
    ]
    if sensing and not scenario.station.array and sensing.settings.beam != Beam():
        keys.append("sensing.beam")
    if sensing and not sensing.space:
        settings = sensing.settings
        for kind, points in (("targets", settings.targets), ("clutter", settings.clutter)):
            keys += [
                f"sensing.{kind}.{i}.{name}_deg"
                for i, each in enumerate(points)
                for name in _ANGLES
                if getattr(each, f"{name}_deg")
            ]
        keys += [
            f"sensing.detection.{name}"
            for name in ("multipath_db", "expected_rcs_m2")
            if getattr(settings.detection, name, None)
        ]
    if keys:
        yield f"{keys[0]} has no effect without a station.array"


def space_cautions(sensing: SensingSetup, space: Space, echo_snr: float) -> Iterator[str]:
    view, settings = space.view, sensing.settings
    for axis in np.flatnonzero(view.has_grating_lobes).tolist():
        spacing, name = view.panel.spacings[axis], _ANGLES[axis]
        chosen = (
            "whose gain suits the echo"
            if space.cfars[0].settings.expected_rcs_m2
            else "with most gain"
        )
        yield (
            f"ports lie {spacing:g} wavelengths apart, so grating lobes repeat the {name} every "
            f"{1 / spacing:.3g} in its sine, and the one {chosen} is reported; narrow "
            f"sensing.{name}_search_deg"
        )
    for index, draws in enumerate(space.surveyed):
        if index > len(settings.targets):
            break
        who = f"target {index}" if index < len(settings.targets) else "a dropped target"
        toward = unit(np.array([each.position_m for each in draws]) - space.site.receiver_m)
        angles = view.angles_deg(toward)
        for axis, (name, (low, high)) in enumerate(zip(_ANGLES, view.gate_deg, strict=True)):
            if (
                space.has_angles
                and np.abs(angles[:, axis] - np.clip(angles[:, axis], low, high)).max() > 0.5
            ):
                yield (
                    f"{who} lies outside sensing.{name}_search_deg, where the search may miss it "
                    "or take its sidelobes for targets"
                    if view.measures[axis]
                    else f"the array measures no {name} and takes it as {low:g} degrees, which "
                    f"{who} is not at; that biases its other angle and its position"
                )
        if space.has_angles and (toward @ view.panel.axes[0] < -1e-9).any():
            yield f"{who} lies behind the panel, which takes it for its mirror image in front"
        if len(draws[0].scatterers) > 1:
            yield f"{who} has five scattering points; a second that is detected is a false alarm"
        if varies_in_a_dwell(draws[0].settings):
            yield f"{who} fluctuates within a dwell; in space that spread passes for other targets"
    if space.site.urban and not space.site.baseline_m and not settings.remove_zero_doppler:
        yield "the background will pass for targets; set sensing.remove_zero_doppler"
    if space.site.urban and space.site.baseline_m:
        yield "the receiver synchronises on the strongest path, in uma not always the direct one"
    if settings.bistatic and sensing.reference_gain:
        direct = space.site.direct_gain * from_db(-settings.bistatic.direct_path_loss_db)
        direct /= sensing.reference_gain
        strongest = max(each.power for each in sensing.targets + sensing.clutter)
        if direct < strongest or sensing.radar.integrated(direct * echo_snr) < _LEAST_DIRECT_SNR:
            yield (
                "the direct path is weaker than an echo, or near the noise; if the receiver "
                "synchronises on something else, every range and velocity is off"
            )
