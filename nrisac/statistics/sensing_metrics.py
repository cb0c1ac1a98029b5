"""The sensing link's rows of results.csv."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from nrisac.arrays import to_db
from nrisac.setup.point import Setup
from nrisac.setup.radar.resource_share import resource_shares
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.radar.scores import target_prefixes
from nrisac.statistics.intervals import QUANTILES, percentile
from nrisac.statistics.position_metrics import position_measures
from nrisac.statistics.rare_errors import RareErrors, axis_cells, rare_errors
from nrisac.statistics.reading import Measure, Reader, exact
from nrisac.statistics.scene_bounds import root_bounds, target_bounds

# The tally's name of each axis, and its metrics' stem and unit.
AXES = (
    ("delay", "range", "m"),
    ("doppler", "velocity", "mps"),
    ("azimuth", "azimuth", "deg"),
    ("elevation", "elevation", "deg"),
)
# The first model version whose results have the share of the resources.
_SHARES_FROM = 6


def axis_units(setup: Setup, sensing: SensingSetup) -> tuple[float, ...]:
    """For each of the AXES that the radar has: metres in a cell, m/s in a spacing, and one."""
    angles = (1.0, 1.0) if sensing.radar.view.has_angles else ()
    return sensing.metres_per_cell, setup.numerology.mps_per_doppler, *angles


def _bounds(
    setup: Setup, sensing: SensingSetup, read: Reader, scene: Reader, target: int | None
) -> Iterator[Measure]:
    """Of one target among several, or of all."""
    prefix, units = "" if target is None else f"target{target}_", axis_units(setup, sensing)
    if sensing.has_own_bounds:
        # They are found trial by trial.
        measured = (sensing.radar_of(read.arm).dwell.num_bins > 1, *sensing.radar.view.measures)
        lead = f"{read.arm}_" if f"{read.arm}_delay_bound" in scene.ratios else ""
        roots = [
            scene.rms("", f"{lead}{prefix}{name}_bound")[1:] if can else (math.inf,) * 3
            for (name, _, _), can in zip(AXES, (True, *measured), strict=True)
        ]
    elif target is None:
        # Model version 1, which counted no wrong peaks, keeps its bounds of each target alone.
        roots = [
            (root,) * 3
            for root in root_bounds(setup, sensing, read.arm, "wrong_peaks" in read.ratios)
        ]
    else:
        roots = [
            (math.sqrt(each),) * 3 for each in target_bounds(setup, sensing, read.arm)[:, target]
        ]
    if target is None:
        yield "doppler_crb", *roots[1]
    for (_, stem, name), (value, low, high), unit in zip(AXES, roots, units, strict=False):
        yield f"{prefix}{stem}_crb_{name}", value * unit, low * unit, high * unit


def sensing_measures(
    setup: Setup, sensing: SensingSetup, read: Reader, scene: Reader
) -> Iterator[Measure]:
    """`scene` has what both arms share."""
    metres, mps = axis_units(setup, sensing)[:2]
    accuracy = _Accuracy(setup, sensing, read)
    if sensing.targets:
        yield read.rate("delay_error_rate")
        yield accuracy.rmse("", "", 1, "doppler_rmse", 1.0)
        yield from accuracy.measures("", "")
        yield from _bounds(setup, sensing, read, scene, None)
        if sensing.has_own_bounds:
            level = scene.ratios["snr_db"]
            reach = round(-float(ndtri(read.alpha / 2)) * math.sqrt(level.variance), 4)
            yield "snr_db", (mean := round(level.value, 9)), mean - reach, mean + reach
        else:
            yield exact("snr_db", round(float(to_db(setup.echo_snr * sensing.boost)), 9))
    if sensing.detector:
        yield from (
            read.rate(name) for name in read.ratios if name.endswith("detection_probability")
        )
        yield read.count("false_alarm_rate")
        yield read.count("false_alarms_per_dwell")
        yield read.rate("false_dwell_rate")
    if sensing.detector and sensing.targets:
        yield read.rate("miss_rate")
        yield from accuracy.measures("", "detected_")
    for index, prefix in enumerate(target_prefixes(len(sensing.targets))):
        if prefix and f"{prefix}delay_error_rate" in read.ratios:
            yield read.rate(f"{prefix}delay_error_rate")
            yield from accuracy.measures(prefix, "")
            yield from accuracy.measures(prefix, "detected_") if sensing.detector else ()
            yield from _bounds(setup, sensing, read, scene, index)
    yield from position_measures(setup, sensing, read, scene)
    radar = sensing.radar_of(read.arm)
    yield exact("range_resolution_m", sensing.range_resolution_m if read.arm == "joint" else metres)
    yield exact("velocity_resolution_mps", radar.dwell.doppler_cell * mps)
    if (setup.resolver.model_version or _SHARES_FROM) >= _SHARES_FROM:
        for option, share in enumerate(resource_shares(setup), 1):
            yield exact(f"resource_share_option{option}", round(share, 12))


class _Accuracy:
    """RMSE and percentiles. `prefix` picks one target or all.

    `kind` is "" for all trials, "detected_" or "on_peak_".
    """

    def __init__(self, setup: Setup, sensing: SensingSetup, read: Reader) -> None:
        self._read, self._dwell, self._units = read, sensing.dwell, axis_units(setup, sensing)
        self._cells = axis_cells(sensing)
        self._rare: dict[str, RareErrors] = {}
        # Model version 1 did not count wrong peaks, and its results keep the intervals they had.
        if "wrong_peaks" in read.ratios:
            measured = read.ratios.get("disturbance")
            self._rare = {
                prefix: rare_errors(setup, sensing, index, read.trials, measured, read.arm)
                for index, prefix in enumerate(target_prefixes(len(sensing.targets)))
            }
        self._coherent = not sensing.radar.cfar or sensing.radar.cfar.coherent
        self._gain_unknown = not setup.has_steered_beams or bool(
            setup.scenario.impairments.amplifier and "disturbance" not in read.ratios
        )

    def measures(self, prefix: str, kind: str) -> Iterator[Measure]:
        for axis, (_, stem, unit) in enumerate(AXES[: len(self._units)]):
            metric = f"{prefix}{kind}{stem}_rmse_{unit}"
            yield self.rmse(prefix, kind, axis, metric, self._units[axis])
        # Results from before model version 6 keep the rows that they had.
        newer = "on_peak_delay_squared" in self._read.ratios
        if newer and not kind:
            yield f"{prefix}wrong_peak_rate", *self._read.rate(f"{prefix}wrong_peaks")[1:]
            for axis, (_, stem, unit) in enumerate(AXES[: len(self._units)]):
                metric = f"{prefix}on_peak_{stem}_rmse_{unit}"
                yield self.rmse(prefix, "on_peak_", axis, metric, self._units[axis])
        for word in QUANTILES if newer else ["p90"] if self._rare else []:
            for axis in range(len(self._units)):
                yield self._quantile(prefix, kind, axis, word)

    def _quantile(self, prefix: str, kind: str, axis: int, word: str) -> Measure:
        (name, stem, unit), read = AXES[axis], self._read
        own = (read.histograms[f"{each}{kind}{name}"] for each in self._targets(prefix))
        sizes = percentile(sum(own, Counter()), QUANTILES[word], read.trials, read.alpha)
        value, low, high = (size * self._units[axis] for size in sizes)
        largest = self._largest_error(prefix, kind, axis) * self._units[axis]
        high = max(largest, value) if math.isinf(high) else high
        return f"{prefix}{kind}{stem}_error_{word}_{unit}", value, low, high

    def rmse(self, prefix: str, kind: str, axis: int, metric: str, unit: float) -> Measure:
        read, name = self._read, f"{prefix}{kind}{AXES[axis][0]}_squared"
        if not self._rare:
            strays = not kind and read.ratios["delay_error_rate"].x > 0
            gate = (self._dwell.max_delay, self._dwell.max_doppler)[axis]
            return read.rms(metric, name, unit, strays * gate)
        rare = [self._rare[each] for each in self._targets(prefix)]
        unseen = float(np.mean([each.deep_fades[axis] for each in rare]))
        if kind:
            unseen /= max(read.ratios[name].c / (read.trials * len(rare)), 1e-9)
        elif read.ratios[f"{prefix}wrong_peaks"].x or self._gain_unknown:
            unseen = math.inf
        else:
            wrong = [each.wrong_peaks[axis] if each.complete else math.inf for each in rare]
            unseen += float(np.mean(wrong))
        return read.rms(metric, name, unit, self._largest_error(prefix, kind, axis), unseen)

    def _targets(self, prefix: str) -> list[str]:
        return [prefix] if prefix else list(self._rare)

    def _largest_error(self, prefix: str, kind: str, axis: int) -> float:
        if kind == "on_peak_" or (kind and (axis != 1 or self._coherent)):
            return self._cells[axis]
        return max(float(self._rare[each].farthest[axis]) for each in self._targets(prefix))
