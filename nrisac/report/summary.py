"""The verdict in plain words, and the remarks that go with it."""

import re
from typing import Any

import pandas as pd

from nrisac.campaign.results import Results
from nrisac.report import outcome
from nrisac.report.text import listed, shown
from nrisac.report.words import setting_words, signal_words
from nrisac.scenario.paths import split_keys
from nrisac.setup.cautions import cancelled_by_snr, cautions, idle_keys
from nrisac.statistics.criteria import COEXISTS, INCONCLUSIVE, INTERFERES, NOT_JUDGED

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


def worst_verdicts(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The worst verdict and the largest SINR loss of each group of coexistence.csv's rows."""
    groups = worst_first(table).groupby(by, as_index=False)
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
        return partial + " ".join(outcome.lead_sentences(results))
    counts = worst_verdicts(table, ["point"]).verdict.value_counts()
    worst, points = min(counts.index, key=WORST_FIRST.__getitem__), counts.sum()
    links = listed(list(table.link[table.verdict == worst].unique()))
    sides = f"{signal_words(results).capitalize()} and the data"
    judged = f"{points} {'judged ' * bool(points < total)}point{'s' * bool(points > 1)}"
    where = f" at {counts[worst]} of {judged}" if total > 1 else ""
    if worst == COEXISTS:
        sentences = [
            f"{sides} coexist{where}: with 95 % confidence for "
            f"each link, sending both {_limits_in_words(results)}."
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


def outcome_lines(results: Results) -> list[str]:
    """What was measured, as far as the headline has not said it."""
    if results.metrics.empty:
        return []
    lines = outcome.sentences(results)
    if not results.coexistence.empty:
        return lines
    in_headline = outcome.lead_sentences(results)
    lines = [line for line in lines if line not in in_headline]
    side = "Data users ran with no chirp"
    if results.scenario.sensing:
        side = "Sensing ran with no data users"
    if results.scenario.sensing and results.scenario.users:
        side = "The radar sensed with the data alone"
    return [*lines, f"{side}, so there is no coexistence verdict."]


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


def grouped_lines(results: Results, remarks: list[tuple[int, str, str]]) -> list[str]:
    """Remarks on (point, link) that differ only in their numbers share a line: the largest's."""
    grouped: dict[tuple[str, str], list[tuple[list[float], int, str]]] = {}
    for point, link, text in remarks:
        numbers = [float(number) for number in _NUMBER.findall(text)][::-1]
        grouped.setdefault((link, _NUMBER.sub("", text)), []).append((numbers, point, text))
    lines = []
    for (link, _), entries in grouped.items():
        _, point, text = max(entries)
        where = listed(
            setting_words(results.points[point].point.swept, results.scenario.user_names)
        )
        where = f"{len(entries)} points, the worst at {where}" if len(entries) > 1 else where
        lines.append(f"{link}{f' ({where})' if where else ''}: {text}")
    return _capped(lines)


def advice_lines(results: Results) -> list[str]:
    """What would settle each inconclusive verdict."""
    return grouped_lines(results, [(*key, text) for key, text in results.advice.items()])


def note_lines(results: Results) -> list[str]:
    """Harm that was measured but not judged, and what an earlier model did not measure."""
    notes = [(*key, text) for key, texts in results.notes.items() for text in texts]
    return grouped_lines(results, notes) + [_MODEL_1_NOTE] * (results.model_version == 1)


def caution_lines(points: Any) -> list[str]:
    idle = set.intersection(*(idle_keys(progress.setup) for progress in points))
    lines = [f"{key} has no effect, as nothing that reads it is chosen" for key in sorted(idle)]
    lines += cancelled_by_snr((progress.point.swept, progress.setup) for progress in points)
    lines += dict.fromkeys(line for progress in points for line in cautions(progress.setup))
    return _capped(lines)


def worst_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("verdict", key=lambda column: column.map(WORST_FIRST), kind="stable")


def without_idle_harq(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """For a user who never retransmits, the HARQ metrics only repeat the BLER."""
    users = (user for progress in results.points for user in progress.setup.users)
    retransmitting = {user.name for user in users if user.retransmits}
    return table[~table.metric.isin(HARQ_METRICS) | table.link.isin(retransmitting)]
