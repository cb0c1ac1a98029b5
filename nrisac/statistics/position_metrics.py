"""The rows of results.csv that need an array or a second receiver."""

import math
from collections.abc import Iterator

from nrisac.setup.point import Setup
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.statistics.intervals import PERCENTILE, percentile, rate_interval
from nrisac.statistics.reading import Measure, Reader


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
    # Only the drops with a detection count.
    drops = round(read.ratios["false_alarm_type2"].c)
    for name in ("false_alarm_type2", "false_alarm_type2_pooled"):
        ratio = read.ratios[name]
        yield (
            name,
            ratio.value,
            *(rate_interval(ratio, drops, read.alpha) if drops else (math.nan, math.nan)),
        )
    for metric, name, unit in (
        ("horizontal_error_p90_m", "horizontal", 1.0),
        ("vertical_error_p90_m", "vertical", 1.0),
        ("radial_velocity_error_p90_mps", "radial", sensing.units.mps),
    ):
        value, low, high = (
            unit * each
            for each in percentile(read.histograms[name], PERCENTILE, read.trials, read.alpha)
        )
        largest = (
            2 * sensing.dwell.max_doppler * unit
            if name == "radial"
            else sensing.settings.association_m
        )
        yield metric, value, low, max(largest, value) if math.isinf(high) else high
