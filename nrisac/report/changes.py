"""How each run differs from the first, with intervals, at the points that they have in common."""

import numpy as np
import pandas as pd

from nrisac.report import words
from nrisac.report.summary import RUN
from nrisac.report.text import TextTable, listed, rounded, shown

SINR_LOSS = "sinr_loss_db"
# Sizes are compared by their ratio, and rates and decibels by their difference.
_SIZES = ("_bps", "_m", "_mps", "_deg", "_hz", "_bits", "_rmse", "_crb")
# These get a sentence, in this order.
COMPARED = (
    SINR_LOSS, "throughput_bps", "bler", "residual_bler", "detection_probability",
    "missed_detection_rate", "false_alarm_type1", "false_alarm_type2", "false_alarms_per_dwell",
    "wrong_peak_rate", "on_peak_range_rmse_m", "on_peak_velocity_rmse_mps",
    "on_peak_azimuth_rmse_deg", "on_peak_elevation_rmse_deg", "horizontal_error_p90_m",
    "vertical_error_p90_m", "velocity_vector_error_p90_mps", "gospa_m", "untracked_rate", "evm",
    "resource_share_option2",
)  # fmt: skip
_MOST_CLAUSES = 6
# A change below this is no news, however sure it is.
_LEAST_DB, _LEAST_SHARE = 0.05, 0.001


def changes(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """From the runs' joint rows, with `run` and the swept `keys`.

    The limits come from those of both values (Zou and Donner, "Construction of confidence limits
    about effect measures", 2008), which takes the runs to be independent. Runs with one seed err
    alike, so their intervals are wider than they need be.
    """
    rows = rows[np.isfinite(rows.value.astype(float))]
    on, first = [*keys, "link", "metric"], rows[RUN] == rows[RUN].iloc[0]
    # One column may hold numbers in one run and text in another.
    rows = rows.assign(place=[str(list(map(shown, own))) for own in rows[keys].to_numpy(object)])
    both = rows[~first].merge(
        rows[first].drop(columns=keys), on=["place", "link", "metric"], suffixes=("", "_first")
    )
    names = [f"{name}{end}" for end in ("", "_first") for name in ("value", "ci_low", "ci_high")]
    numbers = both[names].to_numpy(float).T
    relative = both.metric.str.endswith(_SIZES).to_numpy(bool) & (numbers[[0, 3]] > 0).all(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        new, new_low, new_high, old, old_low, old_high = np.where(
            relative, np.log(numbers), numbers
        )
        change = new - old
        low = change - np.hypot(new - new_low, old_high - old)
        high = change + np.hypot(new_high - new, old - old_low)
    limits = [
        np.where(relative, np.expm1(np.where(relative, own, 0)), own) for own in (change, low, high)
    ]
    table = both[[RUN, *on]].assign(first=both.value_first, value=both.value, relative=relative)
    return table.assign(change=limits[0], ci_low=limits[1], ci_high=limits[2])


def _main(table: pd.DataFrame) -> pd.DataFrame:
    """Without HARQ, the residual BLER only repeats the BLER."""
    table = table[table.metric.isin(COMPARED)]
    alike = table.assign(metric=table.metric.replace("residual_bler", "bler")).astype(str)
    return table[~alike.drop(columns=["ci_low", "ci_high"]).duplicated()]


def _clear(table: pd.DataFrame) -> pd.DataFrame:
    least = np.where(table.metric == SINR_LOSS, _LEAST_DB, _LEAST_SHARE * table.relative)
    return table[((table.ci_low > 0) | (table.ci_high < 0)) & (table.change.abs() >= least)]


def _digits(*ends: float) -> int:
    """Enough to part the ends of an interval."""
    return next((n for n in (2, 3) if len({rounded(x, n) for x in ends}) == len(set(ends))), 4)


def _amount(row: pd.Series, *values: float, digits: int = 0) -> str:
    digits = digits or _digits(*values)
    if row.relative:
        return f"{' to '.join(rounded(100 * own, digits) for own in values)} %"
    return words.quantity(row.metric, *values, digits=digits)


def _clause(row: pd.Series, users: list[str]) -> str:
    sign = 1 if row.change > 0 else -1
    ends = sorted([sign * row.ci_low, sign * row.ci_high])
    size = _amount(row, abs(row.change), digits=_digits(*ends))
    interval = f" ({_amount(row, *ends)})" if ends[0] < ends[1] else ""
    whose = "the radar" if row.link == "sensing" and row.link not in users else row.link
    if row.metric == SINR_LOSS:
        return f"{'costs' if sign > 0 else 'saves'} {whose} {size} of SINR{interval}"
    if row.metric == "throughput_bps" and row.relative and sign < 0:
        return f"costs {size} of {whose}'s throughput{interval}"
    verb = "raises" if sign > 0 else "lowers"
    return f"{verb} {whose}'s {words.metric_name(row.metric)} by {size}{interval}"


def change_lines(
    table: pd.DataFrame, runs: list[str], keys: list[str], users: list[str]
) -> dict[str, list[str]]:
    """For each later run, its clear changes. Over a sweep, each is given where it is surest."""
    found = {}
    for name in runs[1:]:
        own, lines = _main(table[table[RUN] == name]), []
        clear = _clear(own).sort_values(
            "metric", key=lambda c: c.map(COMPARED.index), kind="stable"
        )
        for (link, metric, _), rows in clear.groupby(
            ["link", "metric", clear.change > 0], sort=False
        ):
            row = rows.loc[rows[["ci_low", "ci_high"]].abs().min(axis=1).idxmax()]
            count = ((own.link == link) & (own.metric == metric)).sum()
            line = f"It {_clause(row, users)}"
            if keys:
                line += f", at {listed(words.setting_words(row[keys].to_dict(), users))}"
            if count > 1:
                line += f". It clearly does so at {len(rows)} of {count} points"
            lines.append(f"{line}.")
        if len(lines) > _MOST_CLAUSES:
            lines[_MOST_CLAUSES:] = [f"The report's table has {len(lines) - _MOST_CLAUSES} more."]
        nothing = "No difference in a main metric stands out of its interval."
        if own.empty:
            nothing = "They have no link at a common point, so only their curves can be compared."
        found[f"{name} against {runs[0]}"] = lines or [nothing]
    return found


def changes_table(table: pd.DataFrame, keys: list[str], first: str) -> TextTable:
    rows = [
        [
            row[RUN],
            *map(shown, row[keys]),
            row.link,
            words.metric_name(row.metric),
            words.quantity(row.metric, row["first"]),
            words.quantity(row.metric, row.value),
            "+" * bool(row.change > 0) + _amount(row, row.change),
            _amount(row, row.ci_low, row.ci_high),
        ]
        for _, row in _main(table).iterrows()
    ]
    header = [RUN, *keys, "link", "metric", f"in {first}", "in this run", "change", "95 % interval"]
    return TextTable(f"Changes against {first}", header, rows)
