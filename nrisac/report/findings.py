"""For each link that is harmed: where, by how much, and why."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nrisac.campaign.results import Results
from nrisac.report import words
from nrisac.report.summary import LEAKAGE_FLOOR_DB
from nrisac.report.text import listed, sentence, shown
from nrisac.setup.link.leakage_causes import leakage_causes
from nrisac.setup.point import SENSING
from nrisac.statistics.advice import spread_of_loss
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
        clear = rows.difference.where(rows.ci_low > rows.margin, 0)
        worst = rows.assign(clear=clear).sort_values(["clear", "sinr_loss_db"]).iloc[-1]
        where = _where(results, set(rows.point)) if len(results.points) > 1 else ""
        found.append(Finding(link, where, _size(results, worst, rows), _cause(results, worst)))
    return found


def _span(values: list[Any], hit: list[Any], unit: str) -> str:
    """Such as "30 dB or more", of the values that were run."""
    if len(hit) > 1 and all(type(value) in (int, float) for value in values):
        values, hit = sorted(values), sorted(hit)
        if hit == values[-len(hit) :]:
            return f"{words.with_unit(hit[0], unit)} or more"
        if hit == values[: len(hit)]:
            return f"{words.with_unit(hit[-1], unit)} or less"
    return listed([words.with_unit(value, unit) for value in hit], "or")


def _place(results: Results, values: dict[str, Any]) -> str:
    return listed(words.setting_words(values, results.scenario.user_names))


def _where(results: Results, harmed: set[int]) -> str:
    if len(harmed) == len(results.points):
        return "It is harmed at every point."
    points = [progress.point.swept for progress in results.points]
    distinct = {key: list(dict.fromkeys(point[key] for point in points)) for key in points[0]}
    key = max(distinct, key=lambda name: len(distinct[name]))
    others = [name for name in distinct if name != key and len(distinct[name]) > 1]
    hits: dict[tuple[Any, ...], list[Any]] = {}
    for point in (points[index] for index in sorted(harmed)):
        hits.setdefault(tuple(point[name] for name in others), []).append(point[key])
    places_by_hit: dict[tuple[Any, ...], list[tuple[Any, ...]]] = {}
    for place, hit in hits.items():
        places_by_hit.setdefault(tuple(hit), []).append(place)

    def condition(name: str, hit: list[Any]) -> str:
        label, unit = words.key_words(name, results.scenario.user_names)
        return f"{label} = {_span(distinct[name], hit, unit)}" * (len(hit) < len(distinct[name]))

    clauses = []
    for own, places in places_by_hit.items():
        if len(places) * len(distinct[key]) == len(points):
            wheres = [""]
        elif len(others) == 1:
            wheres = [condition(others[0], [place[0] for place in places])]
        else:
            wheres = [_place(results, dict(zip(others, place, strict=True))) for place in places]
        clauses += [listed([condition(key, list(own)), where]) for where in wheres]
    rest = len(clauses) - _MOST_CLAUSES
    clauses = clauses[:_MOST_CLAUSES] + [f"{rest} more settings"] * (rest > 0)
    return f"It is harmed with {'; with '.join(clauses)}."


def _size(results: Results, row: pd.Series, rows: pd.DataFrame) -> str:
    table, progress, effects = results.criteria, results.points[row.point], []
    own = table[(table.point == row.point) & (table.link == row.link)]
    reason = own[own.criterion == row.reason].iloc[0]
    if row.reason != "sinr_loss_db":
        subject = words.criterion_subject(row.reason)
        harq = any(user.retransmits for user in progress.setup.users if user.name == row.link)
        subject += " before HARQ" * (harq and row.reason.startswith("bler"))
        change = f"from {shown(reason.alone, 3)} to {shown(reason.joint, 3)}"
        change = f"by {reason.value:.1f} dB" if row.reason.endswith("_db") else change
        if row.reason == "throughput_loss":
            effects.append(f"its delivered share of the throughput falls {change}")
        else:
            effects.append(f"its {subject} rises {change}")
    if not math.isnan(row.sinr_loss_db):
        stream = next(link.stream for link in progress.rule.links if link.name == row.link)
        spread = spread_of_loss(stream, progress.tally, row.sinr_loss_db)
        effects.append(f"it loses {row.sinr_loss_db:.1f} dB of SINR{spread}")
    text = listed(effects)
    if rows.point.nunique() > 1:
        text = f"at the worst point ({_place(results, progress.point.swept)}), {text}"
    if (most_db := rows.sinr_loss_db.max()) > row.sinr_loss_db + 1:
        text += f"; elsewhere it loses up to {most_db:.1f} dB"
    return sentence(text)


def _cause(results: Results, row: pd.Series) -> str:
    setup, level = results.points[row.point].setup, ""
    causes = leakage_causes(setup, row.link)
    # The leakage is measured ahead of a receiver that removes it.
    removed = any(
        user.name == row.link and user.settings.cfo_correction == "before_dft"
        for user in setup.users
    ) or (row.link == SENSING and setup.sensing and setup.sensing.knows_downlink)
    if row.leakage_db > LEAKAGE_FLOOR_DB and not removed:
        side = "above" if row.leakage_db > 0 else "below"
        is_user = row.link in results.scenario.user_names
        source = words.interferer_words(results) if is_user else "the data"
        level = f"The leakage from {source} is {abs(row.leakage_db):.0f} dB {side} its own signal. "
    return (level + f"What lets it in: {listed(causes)}." * bool(causes)).strip()
