"""Where the panels or the targets' paths make the numbers mean something unexpected."""

from collections.abc import Iterator

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, from_db, squared, to_db
from nrisac.channel.oscillator import change_variance
from nrisac.scenario.schema import Scenario
from nrisac.scenario.space_keys import Beam
from nrisac.scene.bodies import Body
from nrisac.scene.geometry import length, unit
from nrisac.setup.beams import receiving_panel
from nrisac.setup.point import Setup
from nrisac.setup.radar.sensing import SensingSetup

_ANGLES = ("azimuth", "elevation")
_LEAST_DIRECT_SNR = 100
# A phase that the model leaves out matters from here on.
_NOTICEABLE_RAD = 1.0
_NULL_DEPTH_DB = -20


def idle_directions(scenario: Scenario, sensing: SensingSetup | None) -> Iterator[str]:
    """Keys that only an array reads."""
    keys = [
        f"users.{index}.{name}_deg"
        for index, user in enumerate(scenario.users)
        if not (
            receiving_panel(scenario)
            if user.direction == "uplink"
            else scenario.first_station.array
        )
        for name in _ANGLES
        if getattr(user, f"{name}_deg")
    ]
    if sensing and not scenario.first_station.array and sensing.settings.beam != Beam():
        keys.append("sensing.beam")
    if sensing and not sensing.has_geometry:
        settings = sensing.settings
        for kind, points in (("targets", settings.targets), ("clutter", settings.clutter)):
            keys += [
                f"sensing.{kind}.{index}.{name}_deg"
                for index, point in enumerate(points)
                for name in _ANGLES
                if getattr(point, f"{name}_deg")
            ]
    if (
        sensing
        and sensing.detector
        and sensing.detector.settings.expected_rcs_m2
        and not sensing.radar.view.has_angles
    ):
        keys.append("sensing.detection.expected_rcs_m2")
    if keys:
        yield f"{keys[0]} has no effect without a station.array"


def geometry_cautions(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    yield from _panel(sensing, setup.is_spatial)
    yield from _port_nulls(sensing)
    for index, target in enumerate(sensing.targets):
        if target.draws and not (index and target is sensing.targets[index - 1]):
            who = "a dropped target" if target.dropped else f"target {index}"
            yield from _direction(sensing, who, target.draws)
            yield from _squint(sensing, who, target.draws)
            yield from _path(setup, sensing, who, target.draws)
    yield from _background(setup, sensing)


def _panel(sensing: SensingSetup, spatial: bool) -> Iterator[str]:
    view = sensing.radar.view
    expects = sensing.detector and sensing.detector.settings.expected_rcs_m2
    for axis in np.flatnonzero(view.has_grating_lobes).tolist() if view.has_angles else ():
        spacing, name = view.panel.spacings[axis], _ANGLES[axis]
        chosen = "whose gain suits the echo" if expects else "with most gain"
        yield (
            f"ports lie {spacing:g} wavelengths apart, so grating lobes repeat the {name} every "
            f"{1 / spacing:.3g} in its sine, and the one {chosen} is reported; narrow "
            f"sensing.{name}_search_deg"
        )
    paths = sensing.paths
    if (
        paths
        and paths.directions is None
        and view.panel.num_ports > 1
        and not sensing.recorded.has_ports(paths)
    ):
        yield (
            f"sensing.paths_file has neither angles nor gains for the {view.panel.num_ports} "
            "ports, so all of its paths arrive from the middle of the search"
        )
    if len(sensing.joint_radar.looks) > len(sensing.site.beams) ** sensing.dedicated and not (
        view.two_way or spatial
    ):
        yield (
            "the radar searches each of the station's beams by itself, so it has the range "
            "resolution of one beam's band, and not that of the whole carrier"
        )


def _port_nulls(sensing: SensingSetup) -> Iterator[str]:
    """A port of several elements has their array factor, which no beam of the ports can fill."""
    view, site = sensing.radar.view, sensing.site
    for panel in dict.fromkeys([site.receiver, site.sender]):
        if (panel.elements_in_a_port == 1).all():
            continue
        # The search is the receiver's, and a sender elsewhere is taken to light the same angles.
        azimuths, elevations = (np.linspace(low, high, 361) for low, high in view.gate_deg)
        for axis, angles in enumerate((azimuths, elevations)):
            across = np.clip(0, *view.gate_deg[1 - axis])
            toward = panel.toward(*((across, angles) if axis else (angles, across)))
            level_db = to_db(squared(panel.port_factor(toward)) / panel.elements_in_a_port.prod())
            dips = (level_db < _NULL_DEPTH_DB) & (
                level_db <= np.minimum(np.roll(level_db, 1), np.roll(level_db, -1))
            )
            if panel.elements_in_a_port[axis] > 1 and (dips := dips & (np.abs(angles) < 85)).any():
                key = ("port_columns", "port_rows")[axis]
                yield (
                    f"a port's {panel.elements_in_a_port[axis]} elements have a null near "
                    f"{angles[dips][np.abs(angles[dips]).argmin()]:.0f} degrees of "
                    f"{_ANGLES[axis]}, within the search, where the radar is blind; raise {key}, "
                    "or tilt the ports"
                )


def _direction(sensing: SensingSetup, who: str, draws: Body) -> Iterator[str]:
    view, toward = sensing.radar.view, unit(draws.position_m - sensing.site.receiver_m)
    if len(draws.scatterers) > 1:
        yield f"{who} has five scattering points; a second that is detected is a false alarm"
    if not view.has_angles:
        return
    angles = view.angles_deg(toward)
    for axis, (name, (low, high)) in enumerate(zip(_ANGLES, view.gate_deg, strict=True)):
        if np.abs(angles[:, axis] - np.clip(angles[:, axis], low, high)).max() > 0.5:
            yield (
                f"{who} lies outside sensing.{name}_search_deg, where the search may miss it "
                "or take its sidelobes for targets"
                if view.measures[axis]
                else f"the array measures no {name} and takes it as {low:g} degrees, which "
                f"{who} is not at; that biases its other angle and its position"
            )
    if (toward @ view.panel.axes[0] < -1e-9).any():
        yield f"{who} lies behind the panel, which takes it for its mirror image in front"


def _squint(sensing: SensingSetup, who: str, draws: Body) -> Iterator[str]:
    """A panel is taken as narrowband: its phases are those of the carrier on every subcarrier."""
    site, frequencies_hz = sensing.site, sensing.joint_radar.resources.frequencies_hz
    share = max(np.ptp(frequencies_hz), 2 * np.abs(frequencies_hz).max()) / site.frequency_hz
    wavelengths = max(
        (np.abs(panel.sines(unit(draws.position_m - end_m))) @ panel.aperture_wavelengths).max()
        for panel, end_m in ((site.sender, site.sender_m), (site.receiver, site.receiver_m))
    )
    if (phase := 2 * np.pi * share * wavelengths) > _NOTICEABLE_RAD:
        yield (
            f"toward {who}, the phase across the panel would differ by {phase:.2g} rad between the "
            "band's edges; that beam squint is not modelled, so the results are too good"
        )


def _path(setup: Setup, sensing: SensingSetup, who: str, draws: Body) -> Iterator[str]:
    site, dwell = sensing.site, sensing.joint_radar.whole
    half_s = np.ptp(dwell.times) / 2 / setup.numerology.spacing_hz
    # Crossing the line of sight at v, at the distance R, adds (v t)^2 / 2R to that distance.
    bend_m = sum(
        squared(np.cross(unit(draws.position_m - end_m), draws.velocity_mps)).sum(axis=1)
        * half_s**2
        / (2 * length(draws.position_m - end_m))
        for end_m in (site.sender_m, site.receiver_m)
    )
    if (
        phase := float(np.max(bend_m)) * 2 * np.pi * site.frequency_hz / SPEED_OF_LIGHT_MPS
    ) > _NOTICEABLE_RAD:
        yield (
            f"{who} crosses the line of sight, which would bend its echo's phase by "
            f"{phase:.2g} rad in a dwell; that curved motion is not modelled, so shorten the dwell"
        )
    if site.baseline_m:
        cells = (
            site.range_m(draws.position_m) / sensing.units.metres,
            site.velocity_mps(draws) / sensing.units.mps / dwell.doppler_cell,
        )
        if (np.hypot(*cells) < 1).any():
            yield (
                f"{who} can lie so near the baseline that it shares the direct path's cell; it is "
                "then weakened or removed with that path"
            )


def _background(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    site, settings = sensing.site, sensing.settings
    if site.urban and not site.baseline_m and not settings.remove_zero_doppler:
        yield "the background will pass for targets; set sensing.remove_zero_doppler"
    if site.urban and site.baseline_m:
        yield "the receiver synchronises on the strongest path, in uma not always the direct one"
    if settings.bistatic and sensing.reference_gain:
        direct = site.direct_gain * from_db(-settings.bistatic.direct_path_loss_db)
        direct /= sensing.reference_gain
        strongest = max(each.power for each in sensing.targets + sensing.clutter)
        if (
            direct < strongest
            or sensing.radar.integrated(direct * setup.echo_snr) < _LEAST_DIRECT_SNR
        ):
            yield (
                "the direct path is weaker than an echo, or near the noise; if the receiver "
                "synchronises on something else, every range and velocity is off"
            )
        # Within a symbol, a phase varies about its mean as it does over a sixth of the symbol.
        impairments, numerology = setup.scenario.impairments, setup.numerology
        drift = sum(
            change_variance(
                impairments.phase_noise_linewidth_hz,
                own,
                1 / (6 * numerology.spacing_hz),
                numerology,
            )
            for own in (impairments.phase_noise, setup.receiver_phase_noise)
        )
        spread = direct * setup.echo_snr * drift
        if (level := sensing.radar.integrated(spread) / len(sensing.dwell.times)) > 1:
            yield (
                f"phase noise within a symbol spreads {to_db(level):.0f} dB over the noise out of "
                "the direct path; that passes for targets near its direction, and slows the run"
            )
