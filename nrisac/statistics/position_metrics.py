"""The rows of results.csv that need an array or a second receiver."""

import math
from collections.abc import Iterator

from nrisac.setup.point import Setup
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.statistics.intervals import PERCENTILE, percentile, rate_interval
from nrisac.statistics.reading import Measure, Reader

_SPREAD_FROM = 7


def position_measures(
    setup: Setup, sensing: SensingSetup, read: Reader, scene: Reader
) -> Iterator[Measure]:
    if sensing.site.baseline_m:
        yield scene.rms("timing_rmse_s", "timing_squared", 1 / setup.numerology.sample_rate_hz)
        yield scene.rms("frequency_rmse_hz", "frequency_squared", setup.numerology.spacing_hz)
    if not sensing.radar.view.has_angles:
        return
    yield read.rate("false_alarm_type1")
    if not sensing.targets:
        return
    yield read.rate("missed_detection_rate")
    # Model versions before 7 keep the intervals that they had.
    by_drop = (setup.resolver.model_version or _SPREAD_FROM) < _SPREAD_FROM
    for name in ("false_alarm_type2", "false_alarm_type2_pooled"):
        yield rate_of_detections(read, name, by_drop)
    within_m, mps = sensing.settings.association_m, sensing.units.mps
    yield at_90_percent(read, "horizontal_error_p90_m", "horizontal", within_m)
    yield at_90_percent(read, "vertical_error_p90_m", "vertical", within_m)
    fastest_mps = 2 * sensing.dwell.max_doppler * mps
    yield at_90_percent(read, "radial_velocity_error_p90_mps", "radial", fastest_mps, mps)


def rate_of_detections(read: Reader, name: str, by_drop: bool = False) -> Measure:
    """A share of the detections. Only the trials that have one count.

    A drop's share varies less than one event would, so the interval follows the spread between the
    drops, up to one event for each detection.
    """
    ratio, drops = read.ratios[name], read.ratios["false_alarm_type2"]
    if not drops.c:
        return name, math.nan, math.nan, math.nan
    events = None if by_drop else read.ratios["false_alarm_type2_pooled"].c
    return (
        name,
        ratio.value,
        *rate_interval(ratio, round(drops.c**2 / drops.cc), read.alpha, events),
    )


def at_90_percent(read: Reader, metric: str, name: str, largest: float, unit: float = 1) -> Measure:
    sizes = percentile(read.histograms[name], PERCENTILE, read.trials, read.alpha)
    value, low, high = (unit * each for each in sizes)
    return metric, value, low, max(largest, value) if math.isinf(high) else high
