"""The rows of results.csv for the links `fused` and `tracks`."""

import math
from collections.abc import Iterator

from nrisac.setup.network.checks import site_numbers
from nrisac.setup.point import Setup
from nrisac.setup.radar.resource_share import resource_shares
from nrisac.simulation.network.causes import FALSE_CAUSES, MISS_CAUSES
from nrisac.statistics.position_metrics import at_90_percent, rate_of_detections
from nrisac.statistics.reading import Measure, Reader, exact

_SITES_FOR_A_VELOCITY = 3


def fused_measures(setup: Setup, read: Reader) -> Iterator[Measure]:
    yield read.rate("false_alarm_type1")
    yield read.rate("false_dwell_rate")
    _, value, low, high = read.count("false_alarms_per_dwell")
    if not value:
        # A ghost can last for all of a trial's dwells.
        high *= read.ratios["false_alarms_per_dwell"].c / read.trials
    yield "false_alarms_per_dwell", value, low, high
    if "missed_detection_rate" in read.ratios:
        yield read.rate("missed_detection_rate")
        yield rate_of_detections(read, "false_alarm_type2")
        yield rate_of_detections(read, "false_alarm_type2_pooled")
        yield from _errors(setup, read)
        yield read.rms("position_crb_m", "position_bound")
        if len(set(site_numbers(setup.scenario.all_stations))) >= _SITES_FOR_A_VELOCITY:
            yield read.rms("velocity_vector_crb_mps", "velocity_vector_bound")
        yield "mean_votes", *read.mean("votes")
        yield from (read.rate(f"missed_{cause}_rate") for cause in MISS_CAUSES)
        yield from (rate_of_detections(read, f"false_{cause}_rate") for cause in FALSE_CAUSES)
    for option, share in enumerate(resource_shares(setup, together=True), 1):
        yield exact(f"resource_share_option{option}", round(share, 12))


def track_measures(setup: Setup, read: Reader) -> Iterator[Measure]:
    yield "gospa_m", *read.mean("gospa_m")
    yield read.count("false_tracks_per_trial")
    yield read.rate("false_dwell_rate")
    if "untracked_rate" in read.ratios:
        yield read.rate("untracked_rate")
        yield read.rate("unconfirmed_rate")
        yield "time_to_confirm_s", *read.mean("time_to_confirm_s")
        yield read.count("breaks_per_target")
        yield from _errors(setup, read)


def _errors(setup: Setup, read: Reader) -> Iterator[Measure]:
    """Over the targets that have an object or a track."""
    assert setup.sensing
    within_m = setup.sensing.settings.association_m
    yield at_90_percent(read, "horizontal_error_p90_m", "horizontal", within_m)
    yield at_90_percent(read, "vertical_error_p90_m", "vertical", within_m)
    yield read.rms("position_rmse_m", "position_squared")
    # A paths file tells only the radial velocity.
    if not setup.sensing.settings.paths_file:
        yield at_90_percent(read, "velocity_vector_error_p90_mps", "velocity_vector", math.inf)
        yield read.rms("velocity_vector_rmse_mps", "velocity_vector_squared")
