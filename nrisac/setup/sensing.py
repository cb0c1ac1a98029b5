"""The sensing section of a scenario, resolved into the units that the signal code uses."""

import math
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import from_db
from nrisac.channel.budget import echo_gain
from nrisac.channel.rcs import mean_rcs_m2
from nrisac.errors import Problem, ScenarioError, refuse
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import MAX_GRID_SIZE, Numerology
from nrisac.scenario.schema import Detection, Sensing, Target
from nrisac.scenario.values import ends
from nrisac.sensing.ambiguity import best_chirp_rate
from nrisac.sensing.cfar import cfar_for
from nrisac.sensing.detection import Detector
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.matching import MATCH_CELLS
from nrisac.waveform.dft_p_fdma import DftPFdma


@dataclass(frozen=True)
class Reflector:
    """A target or clutter point. `delay` (samples) and `doppler` (spacings) are intervals.

    `power` is relative to the first reflector's, both at the middle of their ranges.
    """

    target: Target
    delay: tuple[float, float]
    doppler: tuple[float, float]
    power: float
    follows_range: bool

    @property
    def mean_inverse_power(self) -> float:
        """E[1 / power] over the range draw, which scales the Cramer-Rao bound."""
        low, high = self.delay
        if not self.follows_range or low == high:
            return 1 / self.power
        return (high**5 - low**5) / (5 * (high - low) * ((low + high) / 2) ** 4 * self.power)


@dataclass(frozen=True)
class SensingSetup:
    """`reference_gain` is the first reflector's radar equation, None if it has none."""

    settings: Sensing
    band: Band
    subcarriers: range
    dwell: Dwell
    targets: tuple[Reflector, ...]
    clutter: tuple[Reflector, ...]
    reference_gain: float | None
    detector: Detector | None
    metres_per_cell: float
    unambiguous_range_m: float

    @property
    def boost(self) -> float:
        return from_db(self.settings.power_offset_db)

    def right_cells(self, target: Reflector) -> int:
        """How many delay cells are no error: for `peak`, both beside a target off the grid."""
        low, high = np.array(target.delay) * self.dwell.num_subcarriers / self.dwell.fft_size
        on_grid = low == high and abs(low - round(low)) < 1 - MATCH_CELLS
        return 2 if self.settings.estimator == "peak" and not on_grid else 1


def set_up_sensing(settings: Sensing, band: Band, numerology: Numerology) -> SensingSetup:
    subcarriers = numerology.subcarriers(band.prbs)
    metres_per_cell = numerology.metres_per_sample * numerology.fft_size / len(subcarriers)
    dwell = _dwell(settings, band, numerology, metres_per_cell)
    reflectors, reference_gain = _reflectors(settings, numerology)
    detection = settings.detection or (None if settings.targets else Detection())
    detector = None
    if detection:
        detector = Detector(
            dwell, detection, cfar_for(detection, len(subcarriers)), settings.estimator
        )
    count = len(settings.targets)
    # Every chirp symbol is the same, so once the previous one fills half the window, its echo
    # is the stronger and appears one CP nearer.
    reach = (
        (numerology.fft_size + numerology.shortest_cp) / 2 if dwell.chirp else numerology.fft_size
    )
    return SensingSetup(
        settings,
        band,
        subcarriers,
        dwell,
        reflectors[:count],
        reflectors[count:],
        reference_gain,
        detector,
        metres_per_cell,
        reach * numerology.metres_per_sample,
    )


def _dwell(settings: Sensing, band: Band, numerology: Numerology, metres_per_cell: float) -> Dwell:
    width, size = 12 * settings.num_prb, numerology.fft_size
    step = math.gcd(*np.diff(band.symbols).tolist()) or 1
    period = step * numerology.symbol_period
    max_delay = min(numerology.shortest_cp * width / size, width - 1)
    if settings.max_range_m:
        max_delay = settings.max_range_m / metres_per_cell
    if max_delay > width - 0.5:
        limit = (width - 1) * metres_per_cell
        raise refuse(
            "sensing.max_range_m", f"ranges repeat after a symbol; give at most {limit:.0f}"
        )
    max_doppler = 0.5 / period
    if settings.max_speed_mps:
        asked = settings.max_speed_mps / numerology.mps_per_doppler
        max_doppler = asked if settings.waveform == "chirp" else min(asked, max_doppler)
    bins = (band.symbols[-1] - band.symbols[0]) // step + 1
    rows = 2 * max_doppler * period * bins
    if max_doppler > width / 2 or rows * max(width, len(band.symbols)) > MAX_GRID_SIZE:
        message = "the map would be too large; lower max_speed_mps or carrier.num_symbols"
        raise refuse("sensing.max_speed_mps", message)
    chirp = None
    if settings.waveform == "chirp":
        rate = settings.chirp_rate
        try:
            chirp = DftPFdma(
                width, rate if isinstance(rate, int) else best_chirp_rate(width, max_delay)
            )
        except ValueError as error:
            raise refuse("sensing.chirp_rate", f"{error}, or auto") from None
    times = numerology.window_starts[list(band.symbols)] / size
    removal = settings.remove_zero_doppler
    dwell = Dwell(width, size, times, period, bins, chirp, max_delay, max_doppler, removal)
    if removal and (bins == 1 or not len(dwell.paper_cells.dopplers)):
        message = "no Doppler bin is left to search; use more symbols or a wider speed gate"
        raise refuse("sensing.remove_zero_doppler", message)
    return dwell


def _interval(
    native: float | tuple[float, float] | None,
    physical: float | tuple[float, float] | None,
    unit: float,
) -> tuple[float, float]:
    if native is not None:
        return ends(native)
    low, high = ends(physical or 0.0)
    return low / unit, high / unit


def _reflectors(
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
