"""What the radar found and what the users got, in sentences. A sweep gives each figure's span."""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd

from nrisac.campaign.results import Results
from nrisac.report import words
from nrisac.report.text import TextTable, listed, sentence, shown
from nrisac.setup.point import FUSED, SENSING, TRACKS

# TR 38.765, Table 4.2-1. It accepts the radial velocity of a single station.
OBJECTIVES = {
    "missed_detection_rate": 0.05,
    "false_alarm_type1": 0.05,
    "false_alarm_type2": 0.05,
    "horizontal_error_p90_m": 10,
    "vertical_error_p90_m": 10,
    "radial_velocity_error_p90_mps": 5,
    "velocity_vector_error_p90_mps": 5,
}
MET, MISSED, OPEN, UNKNOWN = "met", "not met", "too few trials", "nothing to measure"
_MOST_USERS, _LAGGING_SHARE = 4, 0.2


class _Link:
    """A link's values with everyone sending, as words."""

    def __init__(self, results: Results, name: str) -> None:
        table = results.metrics
        self.all_rows = table[(table.link == name) & (table.arm == "joint")]
        self.rows, self._points = self.all_rows.dropna(subset="value"), table.point.nunique()

    def _where(self, metric: str) -> str:
        count = (self.rows.metric == metric).sum()
        return f" (at {count} of the points)" if count < self._points else ""

    def has(self, metric: str) -> bool:
        return bool((self.rows.metric == metric).any())

    def span(self, metric: str, say: Callable[..., str] | None = None) -> str:
        values = self.rows.value[self.rows.metric == metric]
        return (say or partial(words.quantity, metric, digits=2))(values.min(), values.max())

    def share(self, metric: str, complement: bool = False) -> str:
        """At a single point, with its interval."""
        rows = self.rows[self.rows.metric == metric][["value", "ci_low", "ci_high"]]
        rows = 1 - rows if complement else rows
        text = words.percent(rows.value.min(), rows.value.max())
        if self._points > 1:
            return text + self._where(metric)
        return f"{text} ({words.percent(*sorted(rows.iloc[0, 1:])).removesuffix(' %')})"

    def errors(self, names: dict[str, str]) -> str:
        known = list(filter(self.has, names))
        parts = [f"{self.span(own)} {names[own]}" for own in known]
        return listed(parts) + self._where(known[0]) if known else ""


def radar_link(results: Results) -> str:
    """The link that stands for the whole radar."""
    several = any(each.setup.others for each in results.points)
    return FUSED if several and FUSED in set(results.metrics.link) else SENSING


def lead_sentences(results: Results) -> list[str]:
    """Of a run that has no verdict."""
    lines = radar_sentences(results)[:1] or user_sentences(results)
    return lines or ["The scene has no target and no detector, so the radar has nothing to report."]


def sentences(results: Results) -> list[str]:
    return radar_sentences(results) + objective_sentences(results) + user_sentences(results)


def _over_points(results: Results, lines: list[str]) -> list[str]:
    count = results.metrics.point.nunique()
    if count > 1 and lines:
        lines[0] = f"over the {count} points, {lines[0]}"
    return list(map(sentence, lines))


def radar_sentences(results: Results) -> list[str]:
    lines = [*_detections(results), *_estimates(_Link(results, radar_link(results)))]
    return _over_points(results, [*lines, *_tracks(_Link(results, TRACKS))])


def _detections(results: Results) -> Iterator[str]:
    link = _Link(results, name := radar_link(results))
    if not link.has("false_alarms_per_dwell"):
        return
    counts = [len(each.setup.sensing.targets) for each in results.points if each.setup.sensing]
    targets = "the targets"
    if len(results.points) == 1 and TRACKS in set(results.metrics.link) and name == FUSED:
        targets = "the targets in a flight's dwells"
    elif len(results.points) == 1:
        trials = int(link.rows.trials.iloc[0])
        targets = f"the {counts[0] * trials:,} targets of {trials:,} trial{'s' * (trials > 1)}"
    who, ending = ("the stations", "") if name == FUSED else ("the radar", "s")
    false = f"{link.span('false_alarms_per_dwell')} false detections per dwell"
    if link.has("false_alarm_type2"):
        found = f"{who} locate{ending} {link.share('missed_detection_rate', True)} of {targets}"
        yield f"{found}, and {link.share('false_alarm_type2')} of a dwell's detections are false"
    elif link.has("detection_probability"):
        yield f"{who} detects {link.share('detection_probability')} of {targets}, with {false}"
    elif link.has("missed_detection_rate"):
        yield f"{who} locate{ending} none of {targets}"
    else:
        yield f"with no target in the scene, {who} make{ending} {false}"
    percentiles = {
        "horizontal_error_p90_m": "horizontally",
        "vertical_error_p90_m": "vertically",
        "radial_velocity_error_p90_mps": "in radial velocity",
        "velocity_vector_error_p90_mps": "in velocity",
    }
    in_range = {
        "detected_range_error_p90_m": "in range",
        "detected_velocity_error_p90_mps": "in velocity",
    }
    # 3GPP's metrics find a target by distance, and the others by cells.
    by_distance = link.has("missed_detection_rate")
    means = link.rows.groupby("metric").value.mean().filter(regex=r"^target\d+_detection_prob")
    if not by_distance and len(means) and means.max() - means.min() > _LAGGING_SHARE:
        worst = str(means.idxmin())
        yield f"target {worst[6:].split('_')[0]} is detected least, in {link.share(worst)}"
    if errors := link.errors(percentiles if by_distance else in_range):
        yield f"for the targets that are found, nine errors in ten are within {errors}"


def _estimates(link: _Link) -> Iterator[str]:
    """Without a detector, the radar is told how many targets there are."""
    if link.has("false_alarms_per_dwell") or not link.has("range_rmse_m"):
        return
    rate = "wrong_peak_rate" if link.has("wrong_peak_rate") else "delay_error_rate"
    yield f"{link.share(rate, True)} of the radar's estimates lie on their target's peak"
    # Where most peaks are wrong, the few right ones say nothing of the accuracy.
    link.rows = link.rows[
        link.rows.point.isin(link.rows.point[(link.rows.metric == rate) & (link.rows.value < 0.5)])
    ]
    axes = {"range_{}_m": "in range", "velocity_{}_mps": "in velocity"}
    if errors := link.errors({f"on_peak_{own.format('rmse')}": n for own, n in axes.items()}):
        bounds = listed(
            [link.span(own.format("crb")) for own in axes if link.has(own.format("crb"))]
        )
        yield f"on the right peak, the RMSE is {errors}" + (
            f"; the Cramer-Rao bounds are {bounds}" * bool(bounds)
        )


def _tracks(link: _Link) -> Iterator[str]:
    if link.has("position_rmse_m"):
        yield (
            f"a target has a track for {link.share('untracked_rate', True)} of the time, with a "
            f"position RMSE of {link.span('position_rmse_m')}; there are "
            f"{link.span('breaks_per_target')} breaks per target and "
            f"{link.span('false_tracks_per_trial')} false tracks per trial"
        )
    elif link.has("untracked_rate"):
        yield "no target ever has a track"


def user_sentences(results: Results) -> list[str]:
    links = {name: _Link(results, name) for name in results.scenario.user_names}
    users = (user for each in results.points for user in each.setup.users)
    retransmitting = {user.name for user in users if user.retransmits}
    parts = []
    for name, link in links.items():
        if link.has("bler"):
            lost = f"{link.span('bler', words.percent)} of its blocks"
            if name in retransmitting:
                lost += f" at first, and {link.span('residual_bler', words.percent)} after HARQ"
            parts.append(f"{name} gets {link.span('throughput_bps')} and loses {lost}")
    more = len(parts) - _MOST_USERS
    parts = parts[:_MOST_USERS] + [f"the table has {more} more"] * (more > 0)
    return _over_points(results, [f"user {'; '.join(parts)}"] if parts else [])


def objectives(results: Results) -> pd.DataFrame:
    """The rows that have one, with `met`. That takes the whole interval."""
    rows = _Link(results, radar_link(results)).all_rows
    rows = rows[rows.metric.isin(list(OBJECTIVES))]
    limits = rows.metric.map(OBJECTIVES)
    met = pd.Series(OPEN, rows.index).mask(rows.ci_high <= limits, MET)
    return rows.assign(met=met.mask(rows.ci_low > limits, MISSED).mask(rows.value.isna(), UNKNOWN))


def objective_sentences(results: Results) -> list[str]:
    if not (rows := objectives(results)).metric.isin(["missed_detection_rate"]).any():
        return []
    lead = "Of 3GPP's objectives for drones (TR 38.765),"
    if (count := rows.point.nunique()) > 1:
        by_point = rows.groupby("point").met.agg(set)
        all_met = sum(own == {MET} for own in by_point)
        missed = sum(MISSED in own for own in by_point)
        return [
            f"{lead} all are shown to be met at {all_met} of the {count} points, and some are "
            f"missed at {missed}."
        ]
    if set(rows.met) <= {OPEN, UNKNOWN}:
        return [f"{lead} none can be judged with so few trials."]
    verbs = {MISSED: "misses those for", OPEN: "needs more trials to judge", MET: "meets those for"}
    parts = [
        f"{verb} {listed(list(map(words.metric_name, rows.metric[rows.met == state])))}"
        for state, verb in verbs.items()
        if state in set(rows.met)
    ]
    return [f"{lead} the radar {'. It '.join(parts)}.".replace(" at 90 %", "")]


def objectives_table(results: Results) -> TextTable:
    rows = []
    for row in objectives(results).drop(columns=results.swept_keys).itertuples():
        limit = OBJECTIVES[row.metric]
        say = words.percent if limit < 1 else partial(words.quantity, row.metric)
        swept = map(shown, results.points[row.point].point.swept.values())
        cells = say(row.value), say(row.ci_low, row.ci_high), say(limit), row.met
        rows.append([*swept, words.metric_name(row.metric), *cells])
    header = [*results.swept_keys, "metric", "value", "95 % interval", "objective", "outcome"]
    return TextTable("Against 3GPP's objectives for drones", header, rows)
