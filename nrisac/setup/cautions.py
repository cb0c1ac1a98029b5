"""What is valid in a scenario but likely to make its numbers mean something unexpected."""

import math
from collections.abc import Iterator

import numpy as np

from nrisac.comms.sequences import DMRS_SYMBOLS
from nrisac.scenario.schema import Channel, Sensing
from nrisac.sensing.ambiguity import LOOKS_ALIKE
from nrisac.setup.point import Setup, UserSetup
from nrisac.setup.sensing import SensingSetup
from nrisac.waveform.ofdm import inside_cp

# TS 38.214, 5.1.3: above this a receiver may skip a first transmission.
_HIGHEST_CODE_RATE = 0.95


def cautions(setup: Setup) -> Iterator[str]:
    carrier, numerology = setup.scenario.carrier, setup.numerology
    if carrier.cp_length == "normal" and numerology.fft_size % 128:
        yield (
            f"the normal CP is not whole at N = {numerology.fft_size}; it is rounded to "
            f"{numerology.shortest_cp} samples"
        )
    if setup.sensing:
        yield from _gate(setup, setup.sensing)
        yield from _targets(setup, setup.sensing)
    for user in setup.users:
        form = user.format
        if (rate := form.num_blocks * form.block_bits / form.coded_bits) > _HIGHEST_CODE_RATE:
            yield (
                f"{user.name} has code rate {rate:.3f}; TS 38.214 lets a receiver skip blocks "
                "above 0.95"
            )
        yield from _offset(setup, user)
        channel = user.settings.channel
        if user.channel.trait("at_rest") and channel.speed_mps:
            yield (
                f"{user.name} has a speed on {channel.model}, where it has no effect; use cfo_hz "
                "or a fading model"
            )


def idle_keys(setup: Setup) -> set[str]:
    """The keys that only some waveform, receiver or channel model reads, and none here does."""
    scenario = setup.scenario
    sections: dict[str, Sensing | Channel] = {
        f"users.{index}.channel": user.channel for index, user in enumerate(scenario.users)
    }
    given = {
        f"{key}.{name}"
        for key, c in sections.items()
        for name in ("delays_s", "paths_file")
        if getattr(c, name)
    }
    if scenario.sensing:
        sections["sensing"] = scenario.sensing
        given |= {"sensing.sequence_file"} if scenario.sensing.sequence_file else set()
    given |= {
        f"{key}.options.{name}" for key, each in sections.items() for name in each.options or ()
    }
    return given - setup.resolver.read


def _offset(setup: Setup, user: UserSetup) -> Iterator[str]:
    settings, numerology = user.settings, setup.numerology
    if settings.csi == "perfect" or settings.cfo_correction == "none" or not settings.cfo_hz:
        return
    gaps = np.diff(DMRS_SYMBOLS[settings.num_dmrs_symbols])
    if not len(gaps):
        yield (
            f"{user.name} has one DMRS symbol, which measures a frequency offset only coarsely; "
            "raise num_dmrs_symbols"
        )
    elif abs(settings.cfo_hz) > (
        limit_hz := numerology.spacing_hz / (2 * gaps.min() * numerology.symbol_period)
    ):
        yield (
            f"{user.name} has a frequency offset beyond the {limit_hz:.4g} Hz that its DMRS "
            "symbols tell without ambiguity; at low SNR some blocks are lost to that"
        )


def _gate(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    dwell, mps = sensing.dwell, setup.numerology.mps_per_doppler
    limit = sensing.ambiguity.doppler_limit * mps
    if (sensing.settings.max_speed_mps or 0) > limit * (1 + 1e-9):
        yield f"max_speed_mps is beyond the unambiguous {limit:.4g} m/s"
    if dwell.num_bins == 1:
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
    if dwell.max_delay * sensing.metres_per_cell > sensing.unambiguous_range_m:
        yield f"max_range_m is beyond the unambiguous {sensing.unambiguous_range_m:.4g} m"
    if (detector := sensing.detector) and detector.cfar:
        alarms = detector.settings.false_alarm_rate * dwell.cells.size
        if alarms + len(sensing.targets) > detector.settings.max_detections / 2:
            yield (
                f"the targets and about {alarms:.2g} false alarms a dwell may fill "
                "max_detections; raise it, or lower false_alarm_rate"
            )
    if (sensing.clutter or setup.self_interference_snr) and not dwell.remove_zero_doppler:
        yield "clutter or self-interference will pass for a target; set sensing.remove_zero_doppler"


def _targets(setup: Setup, sensing: SensingSetup) -> Iterator[str]:
    numerology, dwell = setup.numerology, sensing.dwell
    gate_m = dwell.max_delay * sensing.metres_per_cell
    for index, target in enumerate(sensing.targets):
        range_m = target.delay[1] * numerology.metres_per_sample
        doppler = max(map(abs, target.doppler))
        speed = doppler * numerology.mps_per_doppler
        if range_m > gate_m * (1 + 1e-9):
            yield (
                f"target {index} at {range_m:.4g} m is outside the range gate of {gate_m:.4g} m; "
                "raise sensing.max_range_m"
            )
        if doppler > dwell.max_doppler * (1 + 1e-9):
            gate = dwell.max_doppler * numerology.mps_per_doppler
            mend = (
                "raise sensing.max_speed_mps"
                if dwell.follows_doppler
                else "the OFDM receiver aliases it"
            )
            yield (
                f"target {index} at {speed:.4g} m/s is outside the speed gate of {gate:.4g} m/s; "
                f"{mend}"
            )
        if not inside_cp(numerology, target.delay[1]):
            yield (
                f"target {index} lies beyond the CP, so its echo carries inter-symbol interference"
            )
        # Removal is blind at zero and at every slow-time alias of it.
        revisit = sensing.ambiguity.revisit
        low, high = (end * dwell.period * revisit for end in target.doppler)
        notch = 0.5 * revisit / dwell.num_bins
        if dwell.remove_zero_doppler and math.floor(high + notch) > low - notch:
            yield (
                f"target {index} is near a speed where zero-Doppler removal will weaken or erase it"
            )
        highest_bin = dwell.paper_cells.dopplers[-1] + dwell.doppler_cell / 2
        if sensing.as_in_paper and highest_bin < target.doppler[1] <= dwell.max_doppler:
            yield (
                f"target {index} falls in the span's last half bin, which peak reads as receding; "
                "use refined"
            )
        if (walk := speed * numerology.mean_duration_s / sensing.metres_per_cell) > 0.25:
            yield (
                f"target {index} would move {walk:.2g} range cells in a dwell; the model holds "
                "its range still"
            )
