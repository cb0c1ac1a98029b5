"""The tables of results that the terminal and the page share."""

import math

import pandas as pd

from nrisac.campaign.results import Results
from nrisac.report import words
from nrisac.report.summary import (
    HARQ_METRICS,
    LEAKAGE_FLOOR_DB,
    RATE_METRICS,
    without_idle_harq,
    worst_first,
)
from nrisac.report.text import TextTable, rounded, shown
from nrisac.statistics.criteria import INCONCLUSIVE, INTERFERES
from nrisac.statistics.verdict import link_label

HEADLINE_METRICS = (
    "bler", "throughput_bps", "delay_error_rate", "range_rmse_m", "velocity_rmse_mps",
    "detection_probability", "false_alarm_rate", "papr_db", "evm", "azimuth_rmse_deg",
    "elevation_rmse_deg", "missed_detection_rate", "false_alarm_type1", "false_alarm_type2",
    "horizontal_error_p90_m", "vertical_error_p90_m", "radial_velocity_error_p90_mps",
    "wrong_peak_rate", "on_peak_range_rmse_m", "on_peak_velocity_rmse_mps",
    "resource_share_option1", "resource_share_option2", "velocity_vector_error_p90_mps",
    "position_rmse_m", "position_crb_m", "gospa_m", "untracked_rate", "time_to_confirm_s",
    "breaks_per_target", "false_tracks_per_trial",
)  # fmt: skip


def _table(
    results: Results, title: str, table: pd.DataFrame, header: list[str], rows: list[list[str]]
) -> TextTable:
    """With the swept keys ahead of each row."""
    swept = (results.points[point].point.swept.values() for point in table.point)
    rows = [[*map(shown, own), *row] for own, row in zip(swept, rows, strict=True)]
    return TextTable(title, [*results.swept_keys, *header], rows)


def verdict_table(results: Results) -> TextTable:
    """The rows that are not `coexists` come first."""
    table = worst_first(results.coexistence)
    rows = [
        [
            link_label(row.link, row.metric),
            shown(row.joint, 3),
            shown(row.alone, 3),
            f"{row.ci_low:+.4f} to {row.ci_high:+.4f}",
            f"< {LEAKAGE_FLOOR_DB:g}"
            if row.leakage_db < LEAKAGE_FLOOR_DB
            else shown(row.leakage_db, 3),
            "-" if math.isnan(row.sinr_loss_db) else f"{row.sinr_loss_db:.2f}",
            str(row.trials),
            row.verdict,
        ]
        for row in table.drop(columns=results.swept_keys).itertuples()
    ]
    header = ["link", "joint", "alone", "rise", "leakage, dB", "SINR loss, dB", "trials", "verdict"]
    title = "Error rates with everyone sending (joint), and of each link alone"
    return _table(results, title, table, header, rows)


def criteria_table(results: Results, unmet_only: bool = False) -> TextTable:
    table = results.criteria.drop_duplicates(["point", "link", "criterion"])
    table = worst_first(table[table.verdict.isin([INTERFERES, INCONCLUSIVE]) | (not unmet_only)])
    rows = []
    for row in table.drop(columns=results.swept_keys).itertuples():
        unit = " dB" if row.criterion.endswith("_db") else ""
        value, low, high = (rounded(round(x, 6)) for x in (row.value, row.ci_low, row.ci_high))
        rows.append(
            [
                row.link,
                row.criterion,
                words.compared_label(row.criterion),
                rounded(row.joint),
                rounded(row.alone),
                f"{value}{unit}",
                f"{low} to {high}",
                "-" if math.isnan(row.limit) else f"{row.limit:g}{unit}",
                row.verdict,
            ]
        )
    header = "link criterion compares joint alone harm interval limit verdict"
    title = "Criteria that are not met" if unmet_only else "Every criterion"
    return _table(results, title, table, header.split(), rows)


def metric_table(results: Results, in_words: bool = False) -> TextTable:
    """`in_words` adds what each metric means."""
    table = results.metrics
    table = table[(table.arm == "joint") & table.metric.isin(HEADLINE_METRICS + HARQ_METRICS)]
    table, rows = without_idle_harq(results, table), []
    for row in table.drop(columns=results.swept_keys).itertuples():
        value = words.quantity(row.metric, row.value)
        interval = words.quantity(row.metric, row.ci_low, row.ci_high)
        if row.value == 0 and row.metric in RATE_METRICS:
            value, interval = f"< {row.ci_high:.2g}", "no errors seen"
        cells = [value, interval if row.ci_low < row.ci_high else "", str(row.trials)]
        if in_words:
            rows.append([row.link, words.metric_name(row.metric), *cells, row.metric])
        else:
            rows.append([row.link, row.metric, *cells])
    header = ["link", "metric", "value", "95 % interval", "trials"]
    return _table(results, "Results", table, header + ["in results.csv"] * in_words, rows)
