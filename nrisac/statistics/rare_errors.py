"""How much a target's mean square error can owe to trials too rare for a run to have drawn.

One wrong peak in a thousand trials can outweigh all the rest, so a run that saw none says little
about the RMSE. Where noise and fading are all that can cause one, theory bounds how often.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammainccinv, ndtr

from nrisac.arrays import Array, squared
from nrisac.channel.rcs import (
    INCOHERENT,
    SWERLING,
    draw_gains,
    varies_in_a_dwell,
)
from nrisac.grid.multiplexing import SAME
from nrisac.scene.tr38901.rcs_patterns import PATTERNS
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.theory.bounds import cramer_rao
from nrisac.setup.point import Setup
from nrisac.setup.radar.reflectors import Reflector
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.tally import Ratio

# A run of n trials misses an event of probability 3.7 / n once in forty times.
UNSEEN_EVENTS = 3.7
_FADE_EDGES = np.logspace(-16, 2, 361)
_TAIL_SHARES = np.array([0.75, 0.5, 0.25, 0.1, *np.logspace(-1.5, -7, 12)])
# Nearer than this, in cells, two echoes can be fitted as one.
_RESOLVED_CELLS = 2
# Below this integrated SNR an echo is hardly ever detected.
_DETECTABLE_SNR = 2
_FARTHEST_DEG, _BEAM_SIDELOBE = 180.0, 1 / 3


@dataclass(frozen=True)
class RareErrors:
    """Each array is [delay in cells, Doppler in spacings], and with an array two angles in degrees.

    farthest: the largest error that the gate allows.
    wrong_peaks: a bound on the mean square that noise and fading add through wrong peaks.
    deep_fades: the mean square on the right peak, in fades deeper than the run may have drawn.
    complete: whether wrong peaks have no other cause, so that the two bounds cover all.
    """

    farthest: Array
    wrong_peaks: Array
    deep_fades: Array
    complete: bool


def axis_cells(sensing: SensingSetup) -> tuple[float, ...]:
    """The resolution along each axis. A beam is taken at 60 degrees from the boresight."""
    view, own = sensing.radar.view, (1.0, sensing.dwell.doppler_cell)
    if not view.has_angles:
        return own
    return *own, *np.minimum(np.degrees(2 * view.panel.cells), _FARTHEST_DEG).tolist()


def rare_errors(
    setup: Setup,
    sensing: SensingSetup,
    index: int,
    trials: int,
    disturbance: Ratio | None = None,
    arm: str = "joint",
) -> RareErrors:
    """For one target. `disturbance` is the measured SNR over SINR; None means noise alone.

    A noise cell beats an echo of integrated SNR S with probability exp(-S / 2) / 2, and a sidelobe
    of amplitude r does with at most exp(-S (1 - r) / 2) / 2. The bound adds these over the gate.
    """
    target, dwell = sensing.targets[index], sensing.dwell
    radar = sensing.radar_of(arm)
    fades, fade_shares = _fades(setup, sensing, target)
    levels, level_shares = _disturbances(disturbance)
    # [range, fade, disturbance]
    echo = (
        radar.integrated(setup.echo_snr) * _powers(sensing, target)[:, None, None] * fades[:, None]
    )
    shares = np.outer(fade_shares, level_shares) / len(echo)

    static = [
        setup.self_interference_snr,
        *(each.power * setup.echo_snr for each in sensing.clutter),
    ]
    rival = 0.0 if dwell.remove_zero_doppler else radar.integrated(max(static))
    lead = np.maximum(
        np.sqrt(echo * _search_gain(sensing, radar.dwell, target)) - math.sqrt(rival), 0
    )
    snr = lead**2 / levels
    cells = (radar.dwell.cells if sensing.on_grid else radar.dwell.fine_cells).size
    wrong = cells / 2 * np.exp(-snr / 2)
    sidelobe = _sidelobe(radar.dwell, target)
    if sensing.has_own_bounds:
        # Two polarisations add in power, which lengthens the noise's tail.
        beams = len(radar.view.sines) * len(radar.looks)
        polarisations = radar.view.panel.polarisations
        wrong *= beams * (1 + snr / 8 * (polarisations - 1))
        wrong += np.exp(-snr * (1 - _BEAM_SIDELOBE) / 2)
    if sidelobe:
        wrong += np.exp(-snr * (1 - sidelobe) / 2)
    chance = float((np.minimum(wrong, 1) * shares).sum())

    in_cells = np.array(target.delay) * dwell.num_subcarriers / dwell.fft_size
    half = np.array([dwell.max_delay + 1, 2 * dwell.max_doppler + dwell.doppler_cell]) / 2
    off_centre = np.array([abs(in_cells - dwell.max_delay / 2).max(), max(np.abs(target.doppler))])
    farthest = half + off_centre
    # Noise puts a wrong peak anywhere in the gate; a rival or a sidelobe may lie at its far end.
    size = farthest**2 if rival or sidelobe else half**2 / 3 + off_centre**2

    deep = (np.cumsum(fade_shares) < UNSEEN_EVENTS / trials)[:, None]
    snr = echo / levels
    weakness = float((shares * deep * (snr > _DETECTABLE_SNR) / np.maximum(snr, 1)).sum())
    bounds = np.nan_to_num(
        cramer_rao(radar.dwell, radar.ambiguity, radar.energy * radar.ports / radar.integrated(1)),
        posinf=0.0,
    )
    bounds[0] *= (radar.units.metres / sensing.units.metres) ** 2
    # Disturbance is measured on the sensing band, and an uplink may leak more into the data's.
    unmeasured = radar is not sensing.radar and any(user.uplink for user in setup.users)
    complete = _only_noise_errs(sensing, index) and not unmeasured and setup.has_steered_beams
    widths = np.array(axis_cells(sensing)[2:])
    farthest = np.append(farthest, 0 * widths + _FARTHEST_DEG)
    size = np.append(size, 0 * widths + _FARTHEST_DEG**2 / 3)
    bounds = np.append(bounds, 1.5 * (widths / np.pi) ** 2)
    return RareErrors(farthest, chance * size, weakness * bounds, complete)


def _powers(sensing: SensingSetup, target: Reflector) -> Array:
    """Equally likely powers over the target's range draw."""
    low, high = target.delay
    if low == high or not target.follows_range or sensing.site.baseline_m:
        return np.array([target.power])
    return target.power * ((low + high) / 2 / np.linspace(low, high, 9)[1:]) ** 4


def _fades(setup: Setup, sensing: SensingSetup, reflector: Reflector) -> tuple[Array, Array]:
    """Rising values of the power that adds up over a dwell, and the probability of each."""
    target = reflector.target
    if target.rcs_model in SWERLING:
        order, per_symbol = SWERLING[target.rcs_model]
        # Amplitudes drawn for each symbol add to the square of their mean.
        coherent = (math.gamma(order + 0.5) / math.gamma(order)) ** 2 / order if per_symbol else 1
        if target.rcs_model in INCOHERENT:
            order, per_symbol, coherent = 1, False, 1 / len(sensing.dwell.times)
        order *= len(sensing.dwell.times) if per_symbol else 1
        below = gammainc(order, order * _FADE_EDGES / coherent)
    elif target.rcs_model in PATTERNS:
        sigma = PATTERNS[target.rcs_model].deviation_db * math.log(10) / 10
        below = ndtr(np.log(_FADE_EDGES) / sigma + sigma / 2)
    elif target.rcs_correlation < 1:
        used, shape = list(sensing.band.symbols), (64, setup.numerology.num_symbols)
        doppler = np.array([max(reflector.doppler, key=abs)])
        gains = draw_gains(target, doppler, shape, used, np.random.default_rng(0))
        return np.sort(squared(gains[:, used].mean(axis=1))), np.full(64, 1 / 64)
    else:
        return np.ones(1), np.ones(1)
    return _FADE_EDGES, np.diff(below, append=1) + np.eye(1, len(below))[0] * below[0]


def _disturbances(measured: Ratio | None) -> tuple[Array, Array]:
    """Levels and their probabilities. Interference fades too: its spread is taken as a gamma's."""
    if measured is None or measured.value <= 1:
        return np.ones(1), np.ones(1)
    excess, variance = measured.value - 1, measured.variance * measured.c
    if variance < 1e-6 * measured.value**2:
        return np.array([measured.value]), np.ones(1)
    scale = variance / excess
    levels = 1 + scale * gammainccinv(excess / scale, _TAIL_SHARES)
    return levels, -np.diff(_TAIL_SHARES, prepend=1)


def _search_gain(sensing: SensingSetup, dwell: Dwell, target: Reflector) -> float:
    """The share of an echo's energy at the nearest searched point, at the worst of its draws."""
    raster = dwell.cells if sensing.on_grid else dwell.fine_cells
    delay_step = dwell.fft_size / dwell.num_subcarriers / raster.delay_oversampling
    gain = 1.0
    for (low, high), step, cells_per_step in (
        (target.delay, delay_step, 1 / raster.delay_oversampling),
        (target.doppler, raster.doppler_step, raster.doppler_step / dwell.doppler_cell),
    ):
        off_grid = abs(low / step - round(low / step)) if low == high else 0.5
        gain *= float(np.sinc(off_grid * cells_per_step)) ** 2
    if sensing.as_in_paper or not dwell.follows_doppler:
        gain *= float(np.sinc(max(np.abs(target.doppler)))) ** 2
    if dwell.remove_zero_doppler:
        tones = dwell.tone(np.linspace(*target.doppler, 33))
        gain *= max(1 - float(squared(tones.mean(axis=1)).max()), 0)
    return gain


def _sidelobe(dwell: Dwell, target: Reflector) -> float:
    """The amplitude of the best look-alike in the gate: from gaps in time, or a slow-time alias."""
    alias = 1 / dwell.period - max(np.abs(target.doppler))
    in_gate = alias < dwell.max_doppler + dwell.doppler_cell
    return max(
        dwell.highest_sidelobe,
        abs(float(np.sinc(1 / dwell.period))) * in_gate,
    )


def _only_noise_errs(sensing: SensingSetup, index: int) -> bool:
    """False if some draw leaves the gate, aliases, or meets an echo that cannot be taken out.

    Nothing is known of a user's own estimator, or of a scene from a file.
    """
    dwell, target = sensing.dwell, sensing.targets[index]
    if sensing.has_own_bounds and not _plainly_placed(sensing, target):
        return False
    staggered = dwell.remove_zero_doppler and sensing.ambiguity.revisit > 1
    if staggered or sensing.settings.paths_file or not sensing.estimator.trait("strongest_peak"):
        return False
    smeared = sensing.epoch is not None and not dwell.migration
    even = sensing.signal.unit_modulus or sensing.signal.flat_pilot is not None
    divided = not (dwell.follows_doppler or even)
    if smeared or divided:
        return False
    if target.target.rcs_model in INCOHERENT or any(
        each.spread or each.wind for each in sensing.clutter
    ):
        return False
    samples_per_cell = dwell.fft_size / dwell.num_subcarriers
    fastest = min(dwell.max_doppler, sensing.ambiguity.doppler_limit)
    if sensing.as_in_paper or not dwell.follows_doppler:
        fastest = min(fastest, dwell.slow_time_span - dwell.doppler_cell / 2)
    farthest = min(dwell.max_delay, sensing.unambiguous_range_m / sensing.metres_per_cell)
    slack = 1 + 1e-9
    if target.delay[1] > farthest * samples_per_cell * slack:
        return False
    if max(np.abs(target.doppler)) > fastest * slack and dwell.num_bins > 1:
        return False

    def apart(first: tuple[float, float], second: tuple[float, float], cell: float) -> bool:
        return max(first[0] - second[1], second[0] - first[1]) >= _RESOLVED_CELLS * cell

    for other in sensing.targets[:index] + sensing.targets[index + 1 :]:
        if varies_in_a_dwell(other.target):
            return False
        if not (
            apart(target.delay, other.delay, samples_per_cell)
            or apart(target.doppler, other.doppler, dwell.doppler_cell)
        ):
            return False
    return True


def _plainly_placed(sensing: SensingSetup, target: Reflector) -> bool:
    """One station in free space, and a point in one direction, in a gate without lobes."""
    site, view, draws = sensing.site, sensing.radar.view, target.draws
    if (
        site.urban
        or site.baseline_m
        or sensing.settings.track
        or sensing.settings.multiplexing == SAME
        or view.has_grating_lobes.any()
        or not draws
        or len(draws.scatterers) > 1
    ):
        return False
    if len(sensing.joint_radar.looks) > 1 and sensing.settings.own_data == "use":
        return False
    angles = view.angles_deg(draws.position_m - site.receiver_m)
    inside = np.abs(angles - np.clip(angles, *view.gate_deg.T)).max() < 1e-6
    return bool(inside and np.ptp(angles, axis=0).max() < 1e-6)
