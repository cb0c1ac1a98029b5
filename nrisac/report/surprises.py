"""Explains an RMSE far above its bound or its percentile, and false alarms far above their rate."""

import math
from collections.abc import Iterator

import pandas as pd

from nrisac.campaign.results import Results
from nrisac.report import words
from nrisac.report.summary import grouped_lines
from nrisac.report.text import listed, rounded
from nrisac.setup.point import FUSED, SENSING, Setup
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.statistics.sensing_metrics import AXES

# A Gaussian error has an RMSE of 0.6 times its 90th percentile.
_FAR, _CLEARLY = 3.0, 1.5


class _Values:
    """Of one link at one point. What was not measured is NaN."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self._rows = rows.set_index(["arm", "metric"])[["value", "ci_low"]].to_dict("index")

    def __call__(self, metric: str, arm: str = "joint", column: str = "value") -> float:
        return float(self._rows.get((arm, metric), {}).get(column, math.nan))

    def is_far_above(self, metric: str, level: float) -> bool:
        return self(metric, column="ci_low") > _FAR * level > 0


def surprise_lines(results: Results) -> list[str]:
    remarks, table = [], results.metrics
    radars = table[
        table.link.isin([SENSING, FUSED]) & ~table.link.isin(results.scenario.user_names)
    ]
    for (point, link), rows in radars.groupby(["point", "link"], sort=False):
        setup, values = results.points[point].setup, _Values(rows)
        if sensing := setup.sensing:
            texts = _of_objects(setup, sensing, values)
            if link == SENSING:
                texts = _of_station(setup, sensing, values)
            remarks += [(int(point), link, text) for text in texts]
    return grouped_lines(results, remarks)


def _of_station(setup: Setup, sensing: SensingSetup, values: _Values) -> Iterator[str]:
    # The axes share their causes, so the first that surprises stands for all.
    texts = (_accuracy(setup, sensing, values, stem, unit) for _, stem, unit in AXES)
    yield from list(filter(None, texts))[:1]
    rate = sensing.detector.settings.false_alarm_rate if sensing.detector else math.inf
    if values.is_far_above("false_alarm_rate", rate):
        causes = _unmodelled(setup, sensing, values, "false_alarm_rate")
        if sensing.detector and not sensing.detector.settings.cancellation:
            causes.append("the targets' sidelobes, which cancellation would remove")
        yield (
            f"there are {rounded(values('false_alarm_rate') / rate, 2)} times as many false alarms "
            f"as false_alarm_rate sets. That rate holds for noise alone{_scene_has(causes)}"
        )


def _accuracy(setup: Setup, sensing: SensingSetup, values: _Values, stem: str, unit: str) -> str:
    metric = f"{stem}_rmse_{unit}"
    rmse, bound, percentile, on_peak = map(
        values, (metric, f"{stem}_crb_{unit}", f"{stem}_error_p90_{unit}", f"on_peak_{metric}")
    )
    over_bound, over_percentile = values.is_far_above(metric, bound), rmse > _CLEARLY * percentile
    if not (over_bound or over_percentile or rmse > _FAR * on_peak):
        return ""

    def amount(value: float) -> str:
        return words.quantity(metric, value, digits=2)

    text = f"the estimator's {words.metric_name(metric)} of {amount(rmse)} is "
    if rmse > _FAR * bound > 0:
        text += f"{rounded(rmse / bound, 2)} times its bound"
    else:
        text += "made by a few large errors"
    if over_percentile:
        text += f", though nine errors in ten are within {amount(percentile)}"
    if values("wrong_peak_rate") > 0 and not rmse < _CLEARLY * on_peak:
        text += f". That is because {words.percent(values('wrong_peak_rate'))} of the estimates"
        text += " lie on a wrong peak"
        return text + ("." if math.isnan(on_peak) else f"; the others' RMSE is {amount(on_peak)}.")
    causes = _unmodelled(setup, sensing, values, metric) + _fading(sensing)
    if sensing.settings.estimator == "peak":
        causes.insert(0, "an estimator that reports whole cells")
    return f"{text}. The bound holds for steady points in white noise{_scene_has(causes)}"


def _of_objects(setup: Setup, sensing: SensingSetup, values: _Values) -> Iterator[str]:
    if values.is_far_above("position_rmse_m", bound := values("position_crb_m")):
        causes = _unmodelled(setup, sensing, values, "position_rmse_m")
        if values("mean_votes") < len(setup.stations) - 0.5:
            causes.append(f"objects that only {values('mean_votes'):.2g} sites see, on average")
        yield (
            f"the position RMSE is {rounded(values('position_rmse_m') / bound, 2)} times its "
            f"bound, which holds for all stations' direct echoes in white noise"
            f"{_scene_has(causes)}"
        )


def _scene_has(causes: list[str]) -> str:
    return f", and this scene also has {listed(causes)}." if causes else "."


def _fading(sensing: SensingSetup) -> list[str]:
    steady = (
        own.target.rcs_model == "paper" and own.target.rcs_correlation == 1
        for own in sensing.targets
    )
    return [] if all(steady) else ["a radar cross section that fluctuates"]


def _unmodelled(setup: Setup, sensing: SensingSetup, values: _Values, metric: str) -> list[str]:
    """All that is present, whatever its share."""
    settings, hardware = sensing.settings, setup.scenario.impairments
    urban, removes = settings.environment == "uma", settings.remove_zero_doppler
    present = {
        "leakage from the data": values(metric, column="ci_low")
        > _CLEARLY * values(metric, "alone"),
        "the targets' multipath": urban and settings.target_multipath and sensing.targets,
        "a file's paths": settings.paths_file,
        "static echoes that are not removed": not removes
        and (urban or sensing.clutter or hardware.isolation_db is not None),
        "clutter that moves": any(
            own.wind_mps or own.velocity_spread_mps for own in settings.clutter
        ),
        "other stations on the same resources": setup.others and settings.multiplexing == "same",
        "phase noise": setup.echoes_have_phase_noise,
        "transmit noise": hardware.has_transmit_noise,
        "hardware that distorts": hardware.amplifier or hardware.receiver_distorts,
        "the classic receiver": settings.receiver == "classic",
        "echoes beyond the search": any(
            own.delay[1] > (sensing.dwell.max_delay + 0.5) * sensing.dwell.samples_per_cell
            or max(map(abs, own.doppler)) > sensing.dwell.max_doppler + sensing.dwell.doppler_cell
            for own in sensing.targets
        ),
    }
    return [cause for cause, holds in present.items() if holds]
