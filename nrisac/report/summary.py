"""The verdict in plain words, and the tables that the terminal and the page share."""

import math
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nrisac.campaign.results import Results
from nrisac.scenario.paths import split_keys
from nrisac.setup.cautions import cancelled_by_snr, cautions, idle_keys
from nrisac.statistics.criteria import COEXISTS, INCONCLUSIVE, INTERFERES, NOT_JUDGED
from nrisac.statistics.verdict import link_label

_HEADLINE_METRICS = (
    "bler", "throughput_bps", "delay_error_rate", "range_rmse_m", "velocity_rmse_mps",
    "detection_probability", "false_alarm_rate", "papr_db", "evm", "azimuth_rmse_deg",
    "elevation_rmse_deg", "missed_detection_rate", "false_alarm_type1", "false_alarm_type2",
    "horizontal_error_p90_m", "vertical_error_p90_m", "radial_velocity_error_p90_mps",
    "wrong_peak_rate", "on_peak_range_rmse_m", "on_peak_velocity_rmse_mps",
    "resource_share_option1", "resource_share_option2", "velocity_vector_error_p90_mps",
    "position_rmse_m", "position_crb_m", "gospa_m", "untracked_rate", "time_to_confirm_s",
    "breaks_per_target", "false_tracks_per_trial",
)  # fmt: skip
RUN = "run"
HARQ_METRICS = ("residual_bler", "mean_transmissions", "throughput_fraction")
RATE_METRICS = (
    "bler",
    "residual_bler",
    "ber",
    "uncoded_ber",
    "delay_error_rate",
    "wrong_peak_rate",
    "miss_rate",
    "false_alarm_rate",
    "false_dwell_rate",
    "missed_detection_rate",
    "false_alarm_type1",
    "false_alarm_type2",
    "untracked_rate",
)
# Below this the leakage is rounding error of the arithmetic.
LEAKAGE_FLOOR_DB = -120.0
_MOST_LISTED = 8
_LIMIT_WORDS = {
    "_rise": "raises no error rate by more than {:g}",
    "throughput_loss": "takes at most {:g} of the scheduled throughput",
    "_ratio": "multiplies no error rate by more than {:g}",
    "_rmse_loss_db": "raises no RMSE by more than {:g} dB",
    "sinr_loss_db": "costs at most {:g} dB of SINR",
}
_NUMBER = re.compile(r"(?<!target)(?<!target )\b\d[\d.]*(?:e[-+]\d+)?")
_MODEL_1_NOTE = (
    "These are the stored results of model version 1. It judged only the rise in error rate, and "
    "its RMSE intervals are conditional on there being no rarer wrong peaks than it saw. Run the "
    "scenario into a new folder for today's model and criteria."
)
WORST_FIRST = {INTERFERES: 0, INCONCLUSIVE: 1, COEXISTS: 2, NOT_JUDGED: 3}


@dataclass(frozen=True)
class TextTable:
    title: str
    header: list[str]
    rows: list[list[str]]

    def head(self, count: int) -> "TextTable":
        if len(self.rows) <= count:
            return self
        return TextTable(
            f"{self.title} ({count} of {len(self.rows)} rows; the CSV has all)",
            self.header,
            self.rows[:count],
        )

    def plain(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = (
            "  ".join(map(str.ljust, row, widths)).rstrip() for row in [self.header, *self.rows]
        )
        return "\n".join([self.title, *lines])


def shown(value: Any, digits: int = 6) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.{digits}g}"
    return str(value)


def describe_point(swept: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {shown(value)}" for name, value in swept.items())


def axis_values(results: Results, x_key: str | None = None) -> list[dict[str, Any]]:
    """Each point's values. One of the keys that vary together stands for all, if it can."""
    points = [progress.point.swept for progress in results.points]
    merged: list[dict[str, Any]] = [{} for _ in points]
    for name in results.scenario.sweep:
        keys = split_keys(name, results.scenario.user_names)
        rows = [tuple(point[key] for key in keys) for point in points]
        telling = [key for key in keys if len({p[key] for p in points}) == len(set(rows))]
        key = x_key if x_key in keys else next(iter(telling), None)
        for own, point, row in zip(merged, points, rows, strict=True):
            own[key or name] = point[key] if key else ", ".join(map(shown, row))
    return [own or {RUN: results.scenario.name} for own in merged]


def listed(parts: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def worst_verdicts(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The worst verdict and the largest SINR loss of each group of coexistence.csv's rows."""
    groups = _worst_first(table).groupby(by, as_index=False)
    return groups.agg(verdict=("verdict", "first"), sinr_loss_db=("sinr_loss_db", "max"))


def overall_verdict(results: Results) -> str | None:
    """The worst of all verdicts; None for a run with one side only."""
    found = set(results.coexistence.verdict)
    if not found:
        return None
    if INTERFERES in found:
        return INTERFERES
    return INCONCLUSIVE if INCONCLUSIVE in found or not results.complete else COEXISTS


def headline(results: Results) -> str:
    table = results.coexistence
    begun, total = results.metrics.point.nunique(), len(results.points)
    so_far = f" with trials at {begun} of {total} points" * (total > 1)
    partial = f"The run is unfinished{so_far}; repeat its command to resume it. So far: "
    partial *= not results.complete
    if results.metrics.empty:
        return "No trials have finished yet; repeat the run's command to resume it."
    if table.empty:
        side = (
            "Sensing ran with no data users"
            if results.scenario.sensing
            else "Data users ran with no chirp"
        )
        if results.scenario.sensing and results.scenario.users:
            side = "The radar sensed with the data alone"
        return f"{partial}{side}, so there is no coexistence verdict."
    counts = worst_verdicts(table, ["point"]).verdict.value_counts()
    worst, points = min(counts.index, key=WORST_FIRST.__getitem__), counts.sum()
    links = listed(list(table.link[table.verdict == worst].unique()))
    chirps = all(
        each.setup.sensing and each.setup.sensing.signal.precoder for each in results.points
    )
    sides = f"The {'chirp' if chirps else 'sensing signal'} and the data"
    judged = f"{points} {'judged ' * bool(points < total)}point{'s' * bool(points > 1)}"
    where = f" at {counts[worst]} of {judged}" if total > 1 else ""
    if worst == COEXISTS:
        sentences = [
            f"{sides} coexist{where}: with 95 % confidence for "
            f"each link, the other side {_limits_in_words(results)}."
        ]
    else:
        lead = f"{sides} interfere" if worst == INTERFERES else "Coexistence is not established"
        rest = {COEXISTS: "all links coexist at {}", INCONCLUSIVE: "the verdict is open at {}"}
        others = [rest[each].format(counts[each]) for each in rest if each in counts.drop(worst)]
        sentences = [f"{lead} for {links}{where}."]
        sentences += [f"Of the others, {listed(others)}."] * bool(others)
    if results.notes:
        names = ", ".join(dict.fromkeys(link for _, link in results.notes))
        sentences.append(f"There is harm to {names} on which no limit is set.")
    return partial + " ".join(sentences)


def _limits_in_words(results: Results) -> str:
    judged = results.criteria.dropna(subset="limit")
    parts = [
        words.format(limits.max())
        for ending, words in _LIMIT_WORDS.items()
        if len(limits := judged.limit[judged.criterion.str.endswith(ending)])
    ]
    return listed(parts)


def _capped(lines: list[str]) -> list[str]:
    extra = len(lines) - _MOST_LISTED
    return lines if extra <= 0 else [*lines[:_MOST_LISTED], f"and {extra} more"]


def _grouped_lines(results: Results, remarks: list[tuple[int, str, str]]) -> list[str]:
    """Remarks on (point, link) that differ only in their numbers share a line: the largest's."""
    grouped: dict[tuple[str, str], list[tuple[list[float], int, str]]] = {}
    for point, link, text in remarks:
        numbers = [float(number) for number in _NUMBER.findall(text)][::-1]
        grouped.setdefault((link, _NUMBER.sub("", text)), []).append((numbers, point, text))
    lines = []
    for (link, _), entries in grouped.items():
        _, point, text = max(entries)
        where = describe_point(results.points[point].point.swept)
        where = f"{len(entries)} points, the worst at {where}" if len(entries) > 1 else where
        lines.append(f"{link}{f' ({where})' if where else ''}: {text}")
    return _capped(lines)


def advice_lines(results: Results) -> list[str]:
    """What would settle each inconclusive verdict."""
    return _grouped_lines(results, [(*key, text) for key, text in results.advice.items()])


def note_lines(results: Results) -> list[str]:
    """Harm that was measured but not judged, and what an earlier model did not measure."""
    notes = [(*key, text) for key, texts in results.notes.items() for text in texts]
    return _grouped_lines(results, notes) + [_MODEL_1_NOTE] * (results.model_version == 1)


def caution_lines(points: Any) -> list[str]:
    idle = set.intersection(*(idle_keys(progress.setup) for progress in points))
    lines = [f"{key} has no effect, as nothing that reads it is chosen" for key in sorted(idle)]
    lines += cancelled_by_snr((progress.point.swept, progress.setup) for progress in points)
    lines += dict.fromkeys(line for progress in points for line in cautions(progress.setup))
    return _capped(lines)


def _swept_cells(results: Results, table: pd.DataFrame) -> list[list[str]]:
    return [
        [shown(value) for value in results.points[point].point.swept.values()]
        for point in table.point
    ]


def _worst_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("verdict", key=lambda column: column.map(WORST_FIRST), kind="stable")


def verdict_table(results: Results) -> TextTable:
    """The rows that are not `coexists` come first."""
    table = _worst_first(results.coexistence)
    measured = table.drop(columns=results.swept_keys).itertuples()
    rows = [
        [
            *swept,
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
        for swept, row in zip(_swept_cells(results, table), measured, strict=True)
    ]
    header = [
        "link",
        "joint",
        "alone",
        "difference",
        "leak dB",
        "SINR loss dB",
        "trials",
        "verdict",
    ]
    return TextTable(
        "Error rates with and without the other side", [*results.swept_keys, *header], rows
    )


def criteria_table(results: Results, unmet_only: bool = False) -> TextTable:
    table = results.criteria.drop_duplicates(["point", "link", "criterion"])
    table = _worst_first(table[table.verdict.isin([INTERFERES, INCONCLUSIVE]) | (not unmet_only)])
    measured = table.drop(columns=results.swept_keys).itertuples()
    rows = [
        [
            *swept,
            row.link,
            row.criterion,
            *(shown(number, 3) for number in (row.joint, row.alone, round(row.value, 6))),
            f"{shown(round(row.ci_low, 6), 3)} to {shown(round(row.ci_high, 6), 3)}",
            shown(row.limit),
            row.verdict,
        ]
        for swept, row in zip(_swept_cells(results, table), measured, strict=True)
    ]
    header = ["link", "criterion", "joint", "alone", "value", "interval", "limit", "verdict"]
    title = "Criteria that are not met" if unmet_only else "Every criterion"
    return TextTable(title, [*results.swept_keys, *header], rows)


def without_idle_harq(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """For a user who never retransmits, the HARQ metrics only repeat the BLER."""
    users = (user for progress in results.points for user in progress.setup.users)
    retransmitting = {user.name for user in users if user.retransmits}
    return table[~table.metric.isin(HARQ_METRICS) | table.link.isin(retransmitting)]


def metric_table(results: Results) -> TextTable:
    table = results.metrics
    table = table[(table.arm == "joint") & table.metric.isin(_HEADLINE_METRICS + HARQ_METRICS)]
    table = without_idle_harq(results, table)
    rows = []
    measured = table.drop(columns=results.swept_keys).itertuples()
    for swept, row in zip(_swept_cells(results, table), measured, strict=True):
        value, interval = shown(row.value, 4), f"{shown(row.ci_low, 3)} to {shown(row.ci_high, 3)}"
        if row.value == 0 and row.metric in RATE_METRICS:
            value, interval = f"< {row.ci_high:.2g}", "no errors seen"
        rows.append(
            [
                *swept,
                row.link,
                row.metric,
                value,
                "" if math.isnan(row.ci_low) else interval,
                str(row.trials),
            ]
        )
    return TextTable(
        "Results", [*results.swept_keys, "link", "metric", "value", "95 % interval", "trials"], rows
    )
