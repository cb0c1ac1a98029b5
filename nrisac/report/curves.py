"""Figures of measured results, with their intervals and bounds."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nrisac.arrays import Array
from nrisac.campaign.results import Results
from nrisac.report.layout import SweepFigure
from nrisac.report.style import COLOURS, VERDICT_COLOURS, literal
from nrisac.report.summary import LEAKAGE_FLOOR_DB, RATE_METRICS, describe_point
from nrisac.setup.point import SENSING
from nrisac.statistics.sensing_metrics import AXES

ROC_KEY = "sensing.detection.false_alarm_rate"
LABELS = {
    "bler": "block error rate",
    "residual_bler": "block error rate after HARQ",
    "mean_transmissions": "transmissions of a block",
    "throughput_fraction": "delivered over scheduled throughput",
    "throughput_bps": "throughput, bit/s",
    "delay_error_rate": "delay error rate",
    "range_rmse_m": "range RMSE, m",
    "velocity_rmse_mps": "velocity RMSE, m/s",
    "detection_probability": "detection probability",
    "false_alarm_rate": "false alarms per cell",
    "detected_range_rmse_m": "range RMSE of detected targets, m",
    "detected_velocity_rmse_mps": "velocity RMSE of detected targets, m/s",
    "azimuth_rmse_deg": "azimuth RMSE, degrees",
    "elevation_rmse_deg": "elevation RMSE, degrees",
    "missed_detection_rate": "missed detections",
    "false_alarm_type1": "false alarms of type 1",
    "false_alarm_type2": "false alarms of type 2",
    "horizontal_error_p90_m": "horizontal error at 90 %, m",
    "vertical_error_p90_m": "vertical error at 90 %, m",
    "evm": "EVM",
}
_BOUNDS = {f"{stem}_rmse_{unit}": f"{stem}_crb_{unit}" for _, stem, unit in AXES}
ARM_STYLES: dict[str, dict[str, Any]] = {
    "joint": {"ls": "-", "marker": "o"},
    "alone": {"ls": "--", "marker": "s", "mfc": "none", "ms": 6},
}
_UPPER_BOUND: dict[str, Any] = {"ls": "none", "marker": "v", "mfc": "white", "ms": 7}
_BOUND_STYLE: dict[str, Any] = {"ls": ":", "lw": 1.3}
_MOST_TRACES = 8


def draw_estimates(
    axes: Axes, x: Any, rows: pd.DataFrame, zero_is_bound: bool = False, **style: Any
) -> None:
    """Values with their intervals. A rate with no errors is drawn at its upper bound, as ▽."""
    x, value = np.asarray(x), rows.value.to_numpy(float)
    unseen = (value == 0) & zero_is_bound
    spread = np.maximum(
        [value - rows.ci_low.to_numpy(float), rows.ci_high.to_numpy(float) - value], 0
    )
    style = {"marker": "o", **style}
    bars = axes.errorbar(
        x, np.where(unseen, np.nan, value), spread, capsize=2, elinewidth=0.8, **style
    )
    axes.plot(x[unseen], rows.ci_high.to_numpy()[unseen], color=bars[0].get_color(), **_UPPER_BOUND)


def _rows(results: Results, link: str, metric: str, arm: str) -> pd.DataFrame:
    table = results.metrics
    return table[(table.link == link) & (table.metric == metric) & (table.arm == arm)]


def metric_figure(results: Results, link: str, metric: str) -> Figure:
    sweep = SweepFigure(results, literal(link), LABELS[metric])
    is_rate = metric in RATE_METRICS
    styles = dict(ARM_STYLES) if len(_rows(results, link, metric, "alone")) else {}
    for arm, style in ARM_STYLES.items():
        for curve in sweep.curves(_rows(results, link, metric, arm)):
            draw_estimates(curve.axes, curve.x, curve.rows, is_rate, color=curve.colour, **style)
            if is_rate and (curve.rows.value == 0).any():
                styles["no errors: upper bound"] = _UPPER_BOUND
    if bound := _BOUNDS.get(metric.removeprefix("detected_")):
        # Detection picks the strong draws of a fluctuating target, which can beat that bound.
        styles["Cramer-Rao bound" + "\nat the mean SNR" * (metric not in _BOUNDS)] = _BOUND_STYLE
        for curve in sweep.curves(_rows(results, link, bound, "joint")):
            curve.axes.plot(curve.x, curve.rows.value, color=curve.colour, **_BOUND_STYLE)
    axes = next(iter(sweep.panels.values()))
    if is_rate or bound:
        axes.set_yscale("log")
    if bound:
        # A peak estimator that is exactly right would otherwise stretch the axis over many decades.
        lowest = _rows(results, link, bound, "joint").value.min()
        if np.isfinite(lowest):
            axes.set_ylim(bottom=max(axes.get_ylim()[0], lowest / 30))
    return sweep.finish(styles)


def roc_figure(results: Results) -> Figure:
    sweep = SweepFigure(
        results, "Receiver operating characteristic", LABELS["detection_probability"], ROC_KEY
    )
    alarms = _rows(results, SENSING, "false_alarm_rate", "joint").set_index("point")
    for curve in sweep.curves(_rows(results, SENSING, "detection_probability", "joint")):
        here = alarms.loc[curve.rows.point]
        seen = here.value.to_numpy() > 0
        rate = np.where(seen, here.value, np.nan)
        spread = np.maximum([rate - here.ci_low, here.ci_high - rate], 0)
        draw_estimates(curve.axes, rate, curve.rows, color=curve.colour, xerr=spread)
        curve.axes.plot(
            here.ci_high[~seen], curve.rows.value[~seen], "<", mfc="white", color=curve.colour
        )
        curve.axes.set(xscale="log", xlabel="measured false alarms per cell")
    unseen = {"no false alarm: upper bound": {"ls": "none", "marker": "<", "mfc": "white"}}
    return sweep.finish(unseen if (alarms.value == 0).any() else {})


def _as_estimates(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(value=rows.difference)


def difference_figure(results: Results, link: str, metric: str) -> Figure:
    sweep = SweepFigure(results, literal(link), f"{metric}, joint - alone")
    table = results.coexistence
    for curve in sweep.curves(table[(table.link == link) & (table.metric == metric)]):
        draw_estimates(curve.axes, curve.x, _as_estimates(curve.rows), color=curve.colour)
        curve.axes.plot(curve.x, curve.rows.margin, color="0.3", ls=":")
        curve.axes.set_yscale("symlog", linthresh=2 * table.margin.max())
    return sweep.finish({"margin": {"ls": ":"}})


def leakage_figure(results: Results, link: str) -> Figure:
    sweep = SweepFigure(results, literal(link), f"leakage, dB (floor {LEAKAGE_FLOOR_DB:g})")
    table = results.coexistence
    for curve in sweep.curves(table[table.link == link].drop_duplicates("point")):
        curve.axes.plot(
            curve.x, np.maximum(curve.rows.leakage_db, LEAKAGE_FLOOR_DB), "o-", color=curve.colour
        )
    return sweep.finish({})


def single_point_figure(results: Results) -> Figure:
    """Every link's error rate in each arm, and the arms' difference against the margin."""
    links = results.points[0].rule.links
    verdicts = results.coexistence
    figure = Figure(figsize=(7, 3.2))
    panels = figure.subplots(1, 1 if verdicts.empty else 2, squeeze=False)[0]
    places: Array = np.arange(len(links))
    for shift, (arm, style) in enumerate(list(ARM_STYLES.items())[: len(panels)]):
        rows = pd.concat([_rows(results, link.name, link.metric, arm) for link in links])
        x = places + 0.2 * shift - 0.1 * (len(panels) - 1)
        draw_estimates(
            panels[0], x, rows, True, **{**style, "ls": "none"}, color=COLOURS[shift], label=arm
        )
        if (rows.value == 0).any():
            panels[0].set_xlabel("▽ no errors: upper bound")
    panels[0].set(yscale="log", title="Error rate")
    if not verdicts.empty:
        panels[0].legend()
        for verdict, colour in VERDICT_COLOURS.items():
            if (chosen := (verdicts.verdict == verdict).to_numpy()).any():
                draw_estimates(
                    panels[1],
                    places[chosen],
                    _as_estimates(verdicts[chosen]),
                    ls="none",
                    color=colour,
                    label=verdict,
                )
        panels[1].axhline(verdicts.margin.iloc[0], color="0.3", ls=":", label="margin")
        panels[1].set_title("Joint - alone, 95 % interval")
        panels[1].legend()
    for axes in panels:
        axes.set_xticks(
            places, [literal(link.label, 16) for link in links], rotation=45 * (len(links) > 3)
        )
        axes.set_xlim(-0.6, len(links) - 0.4)
    return figure


def transmitter_figure(results: Results) -> Figure:
    figure = Figure(figsize=(9, 3.8))
    ccdf, spectrum = figure.subplots(1, 2)
    # Points that differ only at the receivers have the same waveform.
    points = results.spectrum.groupby("point").power_db.sum().drop_duplicates().index.to_numpy()
    handles = []
    chosen = points[np.unique(np.linspace(0, len(points) - 1, _MOST_TRACES).round().astype(int))]
    for colour, point in zip(COLOURS, chosen, strict=False):
        peaks, power = (
            table[table.point == point] for table in (results.papr_ccdf, results.spectrum)
        )
        ccdf.semilogy(peaks.papr_db, peaks.probability, color=colour, drawstyle="steps-post")
        spectrum.plot(power.offset_hz / 1e6, np.maximum(power.power_db, -100), color=colour, lw=1)
        handles.append(
            Line2D(
                [],
                [],
                color=colour,
                label=literal(describe_point(results.points[point].point.swept), 110),
            )
        )
    ccdf.set(xlabel="PAPR, dB", ylabel="share of symbols above", title="Before the amplifier")
    spectrum.set(
        xlabel="offset from the carrier, MHz",
        ylabel="dB over a data subcarrier",
        title="After the amplifier",
    )
    if results.swept_keys:
        figure.legend(
            handles=handles, loc="outside lower center", ncols=1 + (len(results.swept_keys) == 1)
        )
    return figure
