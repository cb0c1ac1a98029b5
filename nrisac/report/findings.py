"""For each link that is harmed: where, by how much, and why."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nrisac.campaign.results import Results
from nrisac.report import words
from nrisac.report.summary import axis_values, listed, shown
from nrisac.setup.leakage_causes import leakage_causes
from nrisac.statistics.criteria import INTERFERES

_MOST_LINKS, _MOST_CLAUSES = 6, 4


@dataclass(frozen=True)
class Finding:
    """Each is a sentence; `where` is empty without a sweep."""

    link: str
    where: str
    size: str
    cause: str


def findings(results: Results) -> list[Finding]:
    """The link that is harmed at the most points comes first."""
    table = results.coexistence[results.coexistence.verdict == INTERFERES]
    found = []
    for link in table.groupby("link", sort=False).point.nunique().nlargest(_MOST_LINKS).index:
        rows = table[table.link == link]
        worst = rows.sort_values(["sinr_loss_db", "difference"], na_position="first").iloc[-1]
        where = _where(results, set(rows.point)) if len(results.points) > 1 else ""
        found.append(
            Finding(
                link, where, _size(results, worst, rows.point.nunique()), _cause(results, worst)
            )
        )
    return found


def _span(values: list[Any], hit: list[Any], unit: str) -> str:
    """Such as "30 dB or more", of the values that were run."""
    if len(hit) == len(values) > 1:
        return "any of its values"
    if len(hit) > 1 and all(type(value) in (int, float) for value in values):
        values, hit = sorted(values), sorted(hit)
        if hit == values[-len(hit) :]:
            return f"{words.with_unit(hit[0], unit)} or more"
        if hit == values[: len(hit)]:
            return f"{words.with_unit(hit[-1], unit)} or less"
    return listed([words.with_unit(value, unit) for value in hit], "or")


def _where(results: Results, harmed: set[int]) -> str:
    if len(harmed) == len(results.points):
        return "It is harmed at every point."
    points, users = axis_values(results), results.scenario.user_names
    key = max(points[0], key=lambda name: len({point[name] for point in points}))
    values = list(dict.fromkeys(point[key] for point in points))
    by_others: dict[str, list[Any]] = {}
    for point in (points[index] for index in sorted(harmed)):
        others = {k: v for k, v in point.items() if k != key and any(p[k] != v for p in points)}
        by_others.setdefault(listed(words.setting_words(others, users)), []).append(point[key])
    name, unit = words.key_words(key, users)
    spans = {others: _span(values, hit, unit) for others, hit in by_others.items()}
    if len(spans) * len(values) == len(points) and len(set(spans.values())) == 1:
        spans = {"": next(iter(spans.values()))}
    clauses = [f"{span}, with {others}" if others else span for others, span in spans.items()]
    rest = len(clauses) - _MOST_CLAUSES
    clauses = clauses[:_MOST_CLAUSES] + [f"and in {rest} more cases"] * (rest > 0)
    subject = name if "'s " in name else f"the {name}"
    return f"It is harmed where {subject} is {'; '.join(clauses)}."


def _size(results: Results, row: pd.Series, points: int) -> str:
    table, effects = results.criteria, []
    own = table[(table.point == row.point) & (table.link == row.link)]
    reason = own[own.criterion == row.reason].iloc[0]
    if row.reason != "sinr_loss_db":
        subject = words.criterion_subject(row.reason)
        change = f"from {shown(reason.alone, 3)} to {shown(reason.joint, 3)}"
        change = f"by {reason.value:.1f} dB" if row.reason.endswith("_db") else change
        effects.append(f"its {subject} rises {change}")
    if not math.isnan(row.sinr_loss_db):
        effects.append(f"it loses {row.sinr_loss_db:.1f} dB of SINR")
    swept = results.points[row.point].point.swept
    place = listed(words.setting_words(swept, results.scenario.user_names))
    text = f"At the worst point ({place}), " * (points > 1) + listed(effects)
    return f"{text[0].upper()}{text[1:]}."


def _cause(results: Results, row: pd.Series) -> str:
    causes = leakage_causes(results.points[row.point].setup, row.link)
    level = ""
    if not math.isnan(row.leakage_db):
        side = "above" if row.leakage_db > 0 else "below"
        level = f"The other side leaks in at {abs(row.leakage_db):.0f} dB {side} its own signal. "
    return (level + f"What lets it in: {listed(causes)}." * bool(causes)).strip()
