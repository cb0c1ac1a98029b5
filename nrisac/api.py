"""The functions that scripts call; `import nrisac` exposes them."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nrisac.campaign.results import Results, load_results
from nrisac.campaign.runner import plan_points, running
from nrisac.errors import refuse
from nrisac.exchange.as_sent import embedded_setup, given_setup
from nrisac.exchange.dataset import Batch, Request, batches, write_dataset
from nrisac.exchange.output import write_file
from nrisac.exchange.processing import Processed, process_recording
from nrisac.exchange.sigmf_export import write_sigmf
from nrisac.exchange.sigmf_reading import Recording
from nrisac.report import terminal
from nrisac.scenario.files import read_scenario, to_yaml
from nrisac.scenario.schema import Scenario
from nrisac.scenario.sweep import Point
from nrisac.search.goals import BoundaryGoal, Goal, MetricGoal
from nrisac.search.solver import NoSolutionError, Solution, solving
from nrisac.sensing.ambiguity_function import AmbiguityFunction, ambiguity_function
from nrisac.setup.leakage_theory import predict_leakage_db
from nrisac.setup.peak_theory import predict_peak_errors
from nrisac.setup.point import Setup
from nrisac.setup.sweep import ScenarioLike, as_scenario, set_up_points
from nrisac.simulation.capture import Capture, capture_trial
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter


def load_scenario(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a YAML or JSON file, set any dotted `overrides`, and check every sweep point.

    Raises a ScenarioError that lists all the file's problems. No plug-in is imported or called.
    """
    return read_scenario(path, overrides, lambda found: set_up_points(found, dry=True))


def save_scenario(scenario: Scenario, path: str | Path) -> None:
    write_file(Path(path), to_yaml(scenario, folder=Path(path).parent))


def run(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> Results:
    """Simulate every sweep point.

    With `out`, chunks go into that folder's ledger as they finish, an earlier run there is
    resumed, and the tables, figures and report.html are written. `workers` defaults to the
    machine's cores; `cluster` is a Dask scheduler's address or a `distributed.Client`.
    """
    path = None if out is None else Path(out)
    checked = as_scenario(scenario)
    with (
        terminal.progress_bar(progress) as on_progress,
        running(checked, path, workers, cluster, on_progress) as results,
    ):
        if path is not None:
            _write_report(results, path)
        return results


def solve(
    scenario: ScenarioLike,
    vary: str,
    between: tuple[float, float],
    *,
    link: str | None = None,
    metric: str | None = None,
    target: float | None = None,
    boundary: bool = False,
    out: str | Path | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> Solution:
    """At every sweep point, the value of the key `vary` at which a link's metric meets `target`.

    With `boundary`, the value at which the verdict turns: that of `link`, or of all links.
    `out`, `workers` and `cluster` are as for `run`. Raises NoSolutionError if nothing is found.
    """
    goal: Goal
    if boundary and metric is None and target is None:
        goal = BoundaryGoal(link)
    elif not boundary and link is not None and metric is not None and target is not None:
        goal = MetricGoal(link, metric, float(target))
    else:
        raise refuse("", "give either a link, a metric and a target, or boundary")
    from nrisac.report.solution import note_lines, write_solution  # Matplotlib is slow to import

    path = None if out is None else Path(out)
    with (
        terminal.trial_counter(progress) as on_round,
        solving(
            as_scenario(scenario), vary, between, goal, path, workers, cluster, on_round
        ) as found,
    ):
        if path is not None:
            write_solution(found, path)
    if found.table.value.isna().all():
        raise NoSolutionError("\n".join(note_lines(found)), found)
    return found


def rebuild_report(path: str | Path) -> Results:
    """Write a run's tables, figures and report.html again from its ledger."""
    results = load_results(path)
    _write_report(results, Path(path))
    return results


def _write_report(results: Results, path: Path) -> None:
    from nrisac.report.build import write_report  # Matplotlib is slow to import

    write_report(results, path)


def _points(scenario: Scenario, point: int | None) -> Sequence[tuple[Point, Setup]]:
    """One sweep point, or with None all."""
    points = set_up_points(scenario)
    if point is not None and not 0 <= point < len(points):
        raise refuse("sweep", f"there is no point {point}; give 0 to {len(points) - 1}")
    return points if point is None else points[point : point + 1]


def capture(
    scenario: ScenarioLike, point: int = 0, *, noise: bool = True, trial: int = 0
) -> Capture:
    """One trial of a sweep point, sample by sample, with its targets' ground truth."""
    if trial < 0:
        raise refuse("trial", f"there is no trial {trial}; they count from 0")
    return capture_trial(_points(as_scenario(scenario), point)[0][1], noise, trial)


def ambiguity(
    scenario: ScenarioLike, point: int = 0, *, oversampling: int = 8
) -> AmbiguityFunction:
    """The ambiguity function of what a sweep point's radar senses with, out to its gate.

    A waveform that is new in every trial is taken as it is in the first, and of a swept
    beam it is that of one direction.
    """
    setup = _points(as_scenario(scenario), point)[0][1].shortened
    if not (sensing := setup.sensing):
        raise refuse("sensing", "there is no sensing waveform; add a sensing section")
    radar, transmitter = sensing.joint_radar, Transmitter(setup, Streams(setup.scenario.seed, 0, 1))
    sent = (
        radar.elements(transmitter.linear_grid("joint"))
        if radar is not sensing.radar or not sensing.dedicated
        else transmitter.pilot
    )
    return ambiguity_function(
        np.array(sent[0, : len(radar.dwell.times)]), radar.dwell, radar.units, oversampling
    )


def export_iq(
    scenario: ScenarioLike, out: str | Path, point: int = 0, *, trial: int = 0
) -> list[Path]:
    """Write one trial's transmitted and received IQ as SigMF; returns the metadata files."""
    return write_sigmf(capture(scenario, point, trial=trial), Path(out))


def dataset(
    scenario: ScenarioLike,
    trials: int,
    out: str | Path | None = None,
    *,
    kind: str = "grid",
    point: int | None = None,
    arm: str = "joint",
    oversampling: int = 1,
) -> Iterator[Batch] | Path:
    """The radar's dwells with their ground truth: `trials` of every sweep point, or of `point`.

    Returns an iterator of Batch, or with `out` writes that HDF5 file and returns its path. `kind`
    is "grid" or "map", and a map has `oversampling` points to a cell.
    """
    checked, request = as_scenario(scenario), Request(trials, kind, arm, oversampling)
    if out is None:
        return batches(_points(checked, point), request)
    write_dataset(checked, _points(checked, point), request, Path(out))
    return Path(out)


def process(
    recording: str | Path,
    scenario: ScenarioLike | None = None,
    out: str | Path | None = None,
    *,
    start: float | None = None,
    period: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Processed:
    """Run the radar's detector on every dwell of a SigMF recording.

    `scenario` says what was sent, and an export needs none. `overrides` are dotted keys for
    either. The first dwell starts at the sample `start`, or with the direct path. Dwells lie
    `period` samples apart, or back to back. With `out`, detections and the map are written there.
    """
    from nrisac.report.processed import (
        require_free,
        write_processed,
    )  # Matplotlib is slow to import

    if out is not None:
        require_free(Path(out))
    opened, changes = Recording(Path(recording)), dict(overrides or {})
    if scenario is None:
        setup = embedded_setup(opened, changes)
    else:
        setup = given_setup(as_scenario(scenario), changes)
    found = process_recording(opened, setup, start, period)
    if out is not None:
        write_processed(found, Path(out))
    return found


def predict(scenario: ScenarioLike) -> pd.DataFrame:
    """Closed forms for every point: point, the swept keys, link, metric, value.

    `leakage_db` counts offsets, Doppler and late paths. `delay_error_rate` and `doppler_rmse`
    appear for the paper's case: the peak estimator on one steady target that lies on the grid.
    """
    checked = as_scenario(scenario)
    rows = []
    for progress in plan_points(checked):
        where = [progress.point.index, *progress.point.swept.values()]
        rows += [
            [*where, link, "leakage_db", db]
            for link, db in predict_leakage_db(progress.setup).items()
        ]
        rows += [[*where, "sensing", *pair] for pair in predict_peak_errors(progress.setup).items()]
    return pd.DataFrame(rows, columns=["point", *checked.swept_keys, "link", "metric", "value"])
