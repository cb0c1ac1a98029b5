"""Where the radar's gate, its waveform or its scene makes its numbers mean something unexpected."""

import math
from collections.abc import Iterator

import numpy as np

from nrisac.arrays import to_db
from nrisac.channel.oscillator import change_variance
from nrisac.channel.rcs import INCOHERENT, varies_in_a_dwell
from nrisac.scenario.sensing_keys import ClutterLearning
from nrisac.scene.geometry import unit
from nrisac.sensing.fit.pursuit import FEW_ECHOES
from nrisac.sensing.theory.ambiguity import LOOKS_ALIKE
from nrisac.setup.point import Setup
from nrisac.setup.radar.sensing import SensingSetup, farthest_learned, mappable, walk_cells
from nrisac.waveform.ofdm import inside_cp

# What is left of an echo passes for a target from about this level over the noise in the map.
_GHOST_LEVEL = 3
# From this SNR in one symbol, Swerling 2 fluctuation disturbs a fit more than noise does.
_FLOOR_SNR = 5
_NOTICEABLE_WALK_CELLS = 0.25
_FEW_SYMBOLS = 4
_CROWDED_SHARE = 0.05


def radar_cautions(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    yield from _gate(setup, sensing)
    yield from _targets(setup, sensing)
    yield from _crowd(sensing)
    yield from _detector(sensing)
    yield from _clutter_ghosts(setup, sensing)
    yield from _target_ghosts(setup, sensing)


def _gate(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    dwell, mps = sensing.dwell, setup.numerology.mps_per_doppler
    limit = sensing.ambiguity.doppler_limit * mps
    if (sensing.settings.max_speed_mps or 0) > limit * (1 + 1e-9):
        yield f"max_speed_mps is beyond the unambiguous {limit:.4g} m/s"
    if sensing.joint_radar.dwell.num_bins == 1:
        yield "one chirp symbol cannot measure velocity; it is reported as zero"
    sidelobe, offset = dwell.worst_sidelobe
    if sidelobe > LOOKS_ALIKE:
        yield (
            f"the chirp's symbol pattern nearly confuses velocities {offset * mps:.4g} m/s "
            "apart; narrow max_speed_mps"
        )
    elif (own := sensing.ambiguity.sidelobe)[0] > LOOKS_ALIKE:
        yield (
            f"the waveform nearly confuses echoes {own[1] * sensing.metres_per_cell:.4g} m and "
            f"{abs(own[2]) * mps:.4g} m/s apart; narrow max_range_m or max_speed_mps"
        )
    if not sensing.dedicated and all(user.uplink or user.band.load < 1 for user in setup.users):
        yield (
            "the Cramer-Rao bounds are those of the mean load; a dwell with few loaded slots errs "
            "far more, above all in velocity"
        )
    if not sensing.dedicated and (idle := sensing.settings.band_keys):
        yield f"without a sensing band, sensing.{idle[0]} has no effect"
    alone = dwell.highest_sidelobe * sensing.dedicated
    if sensing.joint_radar.dwell.sequence_sidelobe > max(LOOKS_ALIKE, alone):
        yield "the gap between the bands that the radar uses nearly confuses neighbouring ranges"
    if dwell.max_delay * sensing.metres_per_cell > sensing.unambiguous_range_m:
        yield f"max_range_m is beyond the unambiguous {sensing.unambiguous_range_m:.4g} m"
    if (sensing.clutter or setup.self_interference_snr) and not dwell.remove_zero_doppler:
        yield "clutter or self-interference will pass for a target; set sensing.remove_zero_doppler"


def _targets(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    numerology, dwell = setup.numerology, sensing.dwell
    gate_m = dwell.max_delay * sensing.metres_per_cell
    for index, target in enumerate(sensing.targets):
        if index and target is sensing.targets[index - 1]:
            continue  # a drop's targets are alike
        who = "a dropped target" if target.dropped else f"target {index}"
        range_m = target.delay[1] * numerology.metres_per_sample
        doppler = max(map(abs, target.doppler))
        speed = doppler * numerology.mps_per_doppler
        if range_m > gate_m * (1 + 1e-9):
            yield (
                f"{who} at {range_m:.4g} m is beyond the {gate_m:.4g} m that are searched; "
                "raise sensing.max_range_m"
            )
        if doppler > dwell.max_doppler * (1 + 1e-9):
            gate = dwell.max_doppler * numerology.mps_per_doppler
            mend = (
                "raise sensing.max_speed_mps"
                if dwell.follows_doppler
                else "the classic receiver aliases it"
            )
            yield (
                f"{who} at {speed:.4g} m/s is beyond the {gate:.4g} m/s that are searched; {mend}"
            )
        if not inside_cp(numerology, target.delay[1]):
            yield (f"{who} lies beyond the CP, so its echo carries inter-symbol interference")
        # Removal is blind at zero and at every slow-time alias of it.
        revisit = sensing.ambiguity.revisit
        low, high = (end * dwell.period * revisit for end in target.doppler)
        notch = 0.5 * revisit / dwell.num_bins
        if dwell.remove_zero_doppler and math.floor(high + notch) > low - notch:
            yield (f"{who} is near a speed where zero-Doppler removal will weaken or erase it")
        highest_bin = dwell.paper_cells.dopplers[-1] + dwell.doppler_cell / 2
        if sensing.as_in_paper and highest_bin < target.doppler[1] <= dwell.max_doppler:
            yield (
                f"{who} falls in the span's last half bin, which peak reads as receding; "
                "use refined"
            )
        walk = walk_cells(target, sensing.joint_radar.band, numerology)
        summed = sensing.radar.cfar and not sensing.radar.cfar.coherent
        if walk > _NOTICEABLE_WALK_CELLS and (summed or not dwell.migration):
            yield (
                f"{who} moves {walk:.2g} range cells in a dwell, and this receiver does "
                "not follow it"
            )
        if target.target.rcs_model in INCOHERENT:
            yield (
                f"{who} has a new phase in every symbol, so the estimator and the bounds, "
                "which are coherent, do not apply"
                + ("" if summed else "; set detection.integration to noncoherent")
            )
        elif target.target.rcs_model in ("swerling2", "swerling4") and (
            target.power * sensing.joint_radar.integrated(setup.echo_snr)
            > _FLOOR_SNR * len(dwell.times)
        ):
            yield (
                f"{who} fluctuates within a dwell, but the estimator and the bounds take "
                "echoes as steady; its errors, and its neighbours', have a floor"
            )


def _crowd(sensing: SensingSetup) -> Iterator[str]:
    """The fit bounds its effort among many targets, which matters if they share their cells."""
    radar, targets = sensing.joint_radar, sensing.targets
    if len(targets) <= FEW_ECHOES:
        return
    cell = np.array([radar.samples_per_cell, radar.dwell.doppler_cell])
    ends = np.array([[target.delay, target.doppler] for target in targets])
    sides = (ends.max(axis=(0, 2)) - ends.min(axis=(0, 2))) / cell + 1
    directions = [
        unit(target.draws.position_m - sensing.site.receiver_m)
        for target in targets
        if target.draws
    ]
    if directions:
        spans = (
            np.ptp(radar.view.panel.sines(np.vstack(directions)), axis=0) / radar.view.panel.cells
        )
        sides = np.append(sides, np.minimum(spans + 1, radar.view.panel.counts))
    if len(targets) > _CROWDED_SHARE * sides.prod():
        yield (
            f"{len(targets)} targets share about {sides.prod():.0f} resolution cells, so some "
            "may be too close to resolve; the fit bounds its effort in such a crowd, and can "
            "misplace a few"
        )


def _detector(sensing: SensingSetup) -> Iterator[str]:
    if not (cfar := sensing.joint_radar.cfar):
        return
    settings, targets = cfar.settings, sensing.targets
    alarms = settings.false_alarm_rate * sensing.joint_radar.num_cells
    if alarms + len(targets) > settings.max_detections / 2:
        yield (
            f"the targets and about {alarms:.2g} false alarms a dwell may fill "
            "max_detections; raise it, or lower false_alarm_rate"
        )
    if settings.between_cells and not cfar.between_cells and targets:
        yield (
            f"noise has too few peaks for a false_alarm_rate of {settings.false_alarm_rate:g}, so "
            "whole cells are tested, and a target between them loses up to 3.9 dB in each direction"
        )
    if cfar.between_cells and cfar.coherent and sensing.ambiguity.sidelobe[0] > LOOKS_ALIKE:
        yield "the waveform's aliases count once, so false alarms may be fewer than set"
    few = cfar.dwell.has_gaps and len(cfar.dwell.times) <= _FEW_SYMBOLS
    if cfar.between_cells and few and cfar.dwell.remove_zero_doppler:
        yield "removal on so few symbols makes Doppler rows alike, and false alarms fewer than set"
    if not cfar.coherent or (settings.fluctuating and settings.cancellation):
        reach = 1.5 * sensing.joint_radar.samples_per_cell
        others = targets + sensing.clutter * (not sensing.dwell.remove_zero_doppler)
        for index, target in enumerate(targets):
            near = (
                max(other.delay[0] - target.delay[1], target.delay[0] - other.delay[1]) < reach
                for place, other in enumerate(others)
                if place != index
            )
            if any(near):
                yield (
                    f"target {index} may share its range with another echo; with a gain for every "
                    "symbol, the detector takes the two for one, whatever their velocities"
                )


def _clutter_ghosts(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    dwell, numerology, settings = sensing.dwell, setup.numerology, sensing.settings
    if settings.clutter_map == "learned" and not sensing.maps_clutter:
        yield (
            "sensing.clutter_map has no effect, as only a matched receiver with "
            "remove_zero_doppler, or one that knows the data, removes late clutter"
        )
    if settings.clutter_map != "learned" and settings.clutter_learning != ClutterLearning():
        yield "sensing.clutter_learning has no effect; set clutter_map: learned"
    if not dwell.remove_zero_doppler:
        return
    mapped = np.array(sensing.radar.clutter_map) * sensing.radar.samples_per_cell
    moving = late = 0.0
    for each in sensing.clutter:
        lags = dwell.times[:: len(dwell.times) // 256 + 1]
        lags = lags[:, None] - lags
        alike = each.correlation(lags) * np.cos(2 * np.pi * max(each.doppler, key=abs) * lags)
        moving = max(moving, each.power * (1 - alike.mean()))
        surveyed = mappable(each) and np.isclose(mapped, each.delay[0]).any()
        if settings.clutter_map == "learned":
            reach = farthest_learned(sensing.radar) * sensing.radar.samples_per_cell
            surveyed = not any(each.doppler) and each.delay[1] <= reach
        if not (surveyed or inside_cp(numerology, each.delay[1])):
            late += each.power * (each.delay[1] - numerology.shortest_cp) / dwell.fft_size
    if (level := moving * sensing.joint_radar.integrated(setup.echo_snr)) > _GHOST_LEVEL:
        yield (
            f"zero-Doppler removal leaves {to_db(level):.0f} dB over the noise of the clutter that "
            "moves; that passes for slow targets"
        )
    causes = {
        cause
        for each in sensing.clutter
        for cause, share in _hardware_shares(setup, sensing, each.delay[1]).items()
        if share * each.power * sensing.joint_radar.integrated(setup.echo_snr) > _GHOST_LEVEL
        and not (cause.endswith("amplifier") and sensing.signal.repeats and not setup.users)
    }
    for cause in sorted(causes):
        yield f"clutter is strong enough to outlast zero-Doppler removal, with errors {cause}"
    if late * setup.echo_snr * sensing.boost > 0.1:
        yield (
            "clutter beyond the CP is not all in the receiver's clutter map; its inter-symbol "
            "interference may pass for targets"
        )


def _hardware_shares(setup: Setup, sensing: SensingSetup, delay: float) -> dict[str, float]:
    """The share of an echo at this delay, in samples, that hardware puts in one cell of the map."""
    impairments, dwell = setup.scenario.impairments, sensing.dwell
    cells = dwell.num_subcarriers * len(dwell.times)
    delay_s = delay / setup.numerology.sample_rate_hz
    variance = change_variance(
        impairments.phase_noise_linewidth_hz, impairments.phase_noise, delay_s, setup.numerology
    )
    # Distortion that repeats with the symbols gathers in the echo's own row, which removal clears.
    distortion = 1e-3 if sensing.signal.repeats and not setup.users else 1e-2 / cells
    return {
        "from the amplifier": distortion
        * bool(impairments.amplifier and not sensing.knows_downlink),
        "from phase noise": variance
        * max(delay / dwell.fft_size, 1 / dwell.num_subcarriers)
        / len(dwell.times),
    }


def _target_ghosts(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    """For each cause, the share of a target's echo that cancellation cannot remove."""
    if not (cfar := sensing.joint_radar.cfar):
        return
    dwell, numerology = sensing.dwell, setup.numerology
    causes: dict[str, list[int]] = {}
    for index, target in enumerate(sensing.targets):
        doppler = max(map(abs, target.doppler))
        walk = walk_cells(target, sensing.joint_radar.band, numerology)
        excess = max(target.delay[1] - numerology.shortest_cp, 0) / dwell.fft_size
        spread_out = 1 / dwell.num_subcarriers
        shares = {
            "without cancellation": (not cfar.settings.cancellation)
            * (0.05 if cfar.settings.window == "none" else 1e-4),
            "as it fluctuates": (varies_in_a_dwell(target.target) and cfar.coherent)
            * (1e-4 if cfar.settings.fluctuating else 0.2) / len(dwell.times),
            "as it walks": (np.pi * walk / 6) ** 2
            * (sensing.epoch is not None and not dwell.migration),
            "to the classic receiver": (1 - np.sinc(doppler) ** 2 + excess)
            * (not dwell.follows_doppler)
            * (spread_out if sensing.signal.white else 1),
        } | _hardware_shares(setup, sensing, target.delay[1])  # fmt: skip
        for cause, share in shares.items():
            if (
                min(share, 1) * target.power * sensing.joint_radar.integrated(setup.echo_snr)
                > _GHOST_LEVEL
            ):
                causes.setdefault(cause, []).append(index)
    for cause, indices in causes.items():
        yield f"target {indices[0]} is strong enough to leave ghosts {cause}"
