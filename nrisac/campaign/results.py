"""A run's results as tables, from its ledger."""

import html
from collections.abc import Sequence
from contextlib import closing
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nrisac.arrays import to_db
from nrisac.campaign import folder
from nrisac.campaign.progress import PointProgress
from nrisac.errors import RunError
from nrisac.plugins.registry import any_name
from nrisac.scenario.display import AS_TEXT
from nrisac.scenario.schema import Scenario
from nrisac.scenario.sweep import expand
from nrisac.setup.inputs import Inputs
from nrisac.setup.point import set_up
from nrisac.simulation.signal_quality import spectrum_bins
from nrisac.statistics import metrics
from nrisac.statistics.advice import advise, unjudged_harm
from nrisac.statistics.verdict import judge

METRIC_COLUMNS = ["link", "arm", "metric", "value", "ci_low", "ci_high", "trials"]
VERDICT_COLUMNS = [
    "link", "metric", "joint", "alone", "difference", "ci_low", "ci_high", "margin", "leakage_db",
    "trials", "verdict", "reason", "sinr_loss_db",
]  # fmt: skip
CRITERION_COLUMNS = [
    "link", "metric", "criterion", "joint", "alone", "value", "ci_low", "ci_high", "limit",
    "trials", "verdict",
]  # fmt: skip


_MAIN_METRICS = (
    "bler", "throughput_bps", "detection_probability", "range_rmse_m", "velocity_rmse_mps",
    "false_alarm_rate", "horizontal_error_p90_m",
)  # fmt: skip
_BRIEFLY: dict[str, Any] = {"index": False, "max_rows": 12, "float_format": "{:.4g}".format}


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What a run has measured. Every table starts with `point` and one column for each swept key.

    Attributes:
        scenario: The scenario that was run.
        metrics: The table of results.csv.
        coexistence: The table of coexistence.csv, with the verdicts.
        criteria: The table of criteria.csv.
        papr_ccdf: The distribution of the station's PAPR; empty without an amplifier.
        spectrum: The station's spectrum; empty without an amplifier.
        advice: For each inconclusive (point, link), what would settle it.
        notes: For a (point, link), the harm that was measured but not judged.
        inputs: The digest of each plug-in and file that the run used.
        complete: False for a run that was stopped part way.

    Examples:
        >>> results.coexistence.query("link == 'car'").verdict.iloc[-1]
        'interferes'
    """

    scenario: Scenario = field(repr=False)
    metrics: pd.DataFrame
    coexistence: pd.DataFrame
    papr_ccdf: pd.DataFrame = field(repr=False)
    spectrum: pd.DataFrame = field(repr=False)
    advice: dict[tuple[int, str], str]
    complete: bool
    model_version: int = field(repr=False)
    environments: list[dict[str, str]] = field(repr=False)
    points: Sequence[PointProgress] = field(repr=False)
    criteria: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    notes: dict[tuple[int, str], list[str]] = field(default_factory=dict)
    inputs: dict[str, str] = field(repr=False, default_factory=dict)

    @property
    def swept_keys(self) -> list[str]:
        return self.scenario.swept_keys

    def _brief(self) -> tuple[str, pd.DataFrame]:
        """A title, and the verdicts or else the main metrics."""
        table, names = self.coexistence, "link metric joint alone sinr_loss_db trials verdict"
        if table.empty:
            table, names = self.metrics, "link metric value ci_low ci_high trials"
            table = table[table.metric.isin(_MAIN_METRICS)]
        state = "" if self.complete else ", unfinished"
        rows = table[[*self.swept_keys, *names.split()]].reset_index(drop=True)
        more = ", and .advice what would settle each inconclusive link" * bool(self.advice)
        return f"Results of {self.scenario.name}{state}; .metrics has every value{more}", rows

    def __repr__(self) -> str:
        title, table = self._brief()
        return f"{title}\n{table.to_string(**_BRIEFLY)}"

    def _repr_html_(self) -> str:
        title, table = self._brief()
        return AS_TEXT.format(f"<p>{html.escape(title)}</p>{table.to_html(**_BRIEFLY)}")

    def select(self, link: str, metric: str, arm: str = "joint") -> pd.DataFrame:
        """Pick one metric at every point.

        Args:
            link: A user's name, "sensing" or "transmitter".
            metric: A metric of results.csv.
            arm: "joint" with everyone sending, or "alone".

        Returns:
            One row for each point, with the swept keys, `value`, `ci_low`, `ci_high` and `trials`.

        Examples:
            >>> len(results.select("car", "bler"))
            2
        """
        table = self.metrics
        rows = table[(table.link == link) & (table.metric == metric) & (table.arm == arm)]
        if rows.empty:
            known = table[table.link == link] if link in set(table.link) else table
            raise KeyError(
                f"no {metric} for {link} with arm={arm!r}; links: "
                f"{', '.join(table.link.unique())}; "
                f"arms: {', '.join(known.arm.unique())}; metrics: "
                f"{', '.join(known.metric.unique())}"
            )
        return rows.drop(columns=["link", "arm", "metric"]).reset_index(drop=True)

    def value(self, link: str, metric: str, arm: str = "joint") -> float:
        """Pick one metric of a run that has a single point.

        Args:
            link: A user's name, "sensing" or "transmitter".
            metric: A metric of results.csv.
            arm: "joint" with everyone sending, or "alone".

        Returns:
            Its value.

        Examples:
            >>> nrisac.run(scenario.with_values({"sweep": {}})).value("car", "snr_db")
            12.0
        """
        rows = self.select(link, metric, arm)
        if len(rows) > 1:
            raise ValueError(f"the run has {len(rows)} points; use select()")
        return float(rows.value.iloc[0])


def summarise(scenario: Scenario, points: Sequence[PointProgress], meta: dict[str, Any]) -> Results:
    measured: list[list[Any]] = []
    judged: list[list[Any]] = []
    papr: list[list[Any]] = []
    spectrum: list[list[Any]] = []
    criteria: list[list[Any]] = []
    advice, notes = {}, {}
    for progress in points:
        tally, setup, rule = progress.tally, progress.setup, progress.rule
        if not tally.trials:
            continue
        where = [progress.point.index, *progress.point.swept.values()]
        alpha = rule.alpha(tally.trials)
        for name, arm, measure in metrics.measures(setup, tally, alpha):
            measured.append([*where, name, arm, *measure, tally.trials])
        for link in rule.links if rule.paired else ():
            found = judge(link, tally, alpha)
            row, rise = [*where, link.name, link.metric], found.judgements[0]
            outcome = [tally.trials, found.verdict, found.reason, found.sinr_loss_db]
            judged.append(
                [*row, *astuple(rise.harm), rise.criterion.limit, found.leakage_db, *outcome]
            )
            criteria += [
                [
                    *row,
                    j.criterion.name,
                    *astuple(j.harm),
                    j.criterion.limit,
                    tally.trials,
                    j.verdict,
                ]
                for j in found.judgements
            ]
            key = progress.point.index, link.label
            if text := advise(link, found, tally, alpha, rule.alpha(rule.stop.max_trials)):
                advice[key] = text
            if texts := unjudged_harm(found, tally):
                notes[key] = texts
        if amplifier := setup.scenario.impairments.amplifier:
            papr += [
                [*where, round(db, 3), p]
                for db, p in zip(*metrics.papr_ccdf(tally), strict=True)
                if p
            ]
            offsets = [
                np.mean(group) * setup.numerology.spacing_hz
                for group in spectrum_bins(setup, amplifier)
            ]
            levels = to_db(tally.arrays["spectrum"] / tally.trials)
            spectrum += [[*where, *pair] for pair in zip(offsets, levels, strict=True)]

    def table(rows: list[list[Any]], columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(rows, columns=["point", *scenario.swept_keys, *columns])

    return Results(
        scenario,
        table(measured, METRIC_COLUMNS),
        table(judged, VERDICT_COLUMNS),
        table(papr, ["papr_db", "probability"]),
        table(spectrum, ["offset_hz", "power_db"]),
        advice,
        all(progress.done for progress in points),
        meta["model_version"],
        meta["environments"],
        points,
        table(criteria, CRITERION_COLUMNS),
        notes,
        meta.get("inputs", {}),
    )


def load_results(path: str | Path) -> Results:
    """Read the results in a run's folder, whether it has finished or not.

    Args:
        path: The run's folder.

    Returns:
        The results of the trials stored there.

    Examples:
        >>> _ = nrisac.run(scenario.with_values({"sweep": {}}), "first")
        >>> nrisac.load_results("first").value("car", "bler")
        0.0
    """
    with closing(folder.open_ledger(Path(path))) as ledger:
        meta = ledger.read_meta()
        if not meta:
            raise RunError(f"{path} holds no run yet; start it again with nrisac run")
        if meta.get("solving"):
            raise RunError(
                f"{path} holds the trials of nrisac solve; repeat that command to read it"
            )
        with any_name():
            scenario = Scenario(**meta["scenario"])
            scenario._folder = Path(path, meta["files"]).absolute() if meta.get("files") else None
            stored = zip(expand(scenario), meta["points"], strict=True)
        facts, inputs = meta.get("facts", {}), Inputs()
        points = [
            PointProgress(
                point,
                set_up(point.scenario, inputs, facts.get(digest), meta["model_version"]),
                digest,
                size,
                meta["model_version"],
            )
            for point, (digest, size) in stored
        ]
        for progress in points:
            progress.catch_up(ledger)
    return summarise(scenario, points, meta)
