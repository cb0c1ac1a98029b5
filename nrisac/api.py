"""The functions that scripts call; `import nrisac` exposes them."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from nrisac.campaign.results import Results, load_results
from nrisac.campaign.runner import plan_points, running
from nrisac.errors import refuse
from nrisac.exchange.dataset import Batch, Request, batches, write_dataset
from nrisac.exchange.detecting import Detected, detect_trials
from nrisac.exchange.output import write_file
from nrisac.exchange.recordings.as_sent import embedded_setup, given_setup
from nrisac.exchange.recordings.estimates import SUFFIXES, Sounding, process_estimates
from nrisac.exchange.recordings.iq import MAX_OFFSET_PPM, Capturing, process_iq
from nrisac.exchange.recordings.opening import Stated, opened
from nrisac.exchange.recordings.processed import Processed
from nrisac.exchange.sigmf_export import write_sigmf
from nrisac.report import terminal
from nrisac.scenario.files import read_scenario, to_yaml
from nrisac.scenario.schema import Scenario
from nrisac.scenario.sweep import Point
from nrisac.search.goals import BoundaryGoal, Goal, MetricGoal
from nrisac.search.solver import NoSolutionError, Solution, solving
from nrisac.sensing.theory.ambiguity_function import AmbiguityFunction, ambiguity_function
from nrisac.setup.link.leakage_theory import predict_leakage_db
from nrisac.setup.point import Setup
from nrisac.setup.radar.peak_theory import predict_peak_errors
from nrisac.setup.sweep import ScenarioLike, as_scenario, set_up_points
from nrisac.simulation.capture import Capture, capture_trial
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter


def load_scenario(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file and check every sweep point. No plug-in is imported or called.

    Args:
        path: A YAML or JSON file.
        overrides: Dotted keys to set, as with `--set`.

    Returns:
        The scenario.

    Raises:
        ScenarioError: With all of the file's problems.

    Examples:
        >>> nrisac.save_scenario(scenario, "mine.yaml")
        >>> nrisac.load_scenario("mine.yaml", {"users.car.mcs": 4}).users[0].mcs
        4
    """
    return read_scenario(path, overrides, lambda found: set_up_points(found, dry=True))


def save_scenario(scenario: Scenario, path: str | Path) -> None:
    """Write a scenario as YAML, without the keys that are at their defaults.

    Args:
        scenario: The scenario.
        path: The file to write.

    Examples:
        >>> nrisac.save_scenario(scenario, "mine.yaml")
        >>> nrisac.load_scenario("mine.yaml") == scenario
        True
    """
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

    Args:
        scenario: A Scenario, a dict of its keys, or the path of its file.
        out: A folder for the tables, figures and report.html. Trials are stored there as they
            finish, and an earlier run in it is resumed. By default nothing is written.
        workers: The number of local processes; by default one for each core.
        cluster: A Dask scheduler's address or a `distributed.Client`, in place of local workers.
        progress: Whether to show progress; by default only on a terminal.

    Returns:
        The metrics and verdicts.

    Examples:
        >>> results = nrisac.run(scenario)
        >>> list(results.coexistence.link.unique())
        ['sensing', 'car']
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
    """Find, at every sweep point, the value of a key at which a metric meets a target.

    Args:
        scenario: A Scenario, a dict of its keys, or the path of its file.
        vary: The dotted key to solve for.
        between: Its lowest and highest value.
        link: A user's name, or "sensing".
        metric: A metric, a criterion, or "leakage_db".
        target: The value that the metric should have.
        boundary: Find instead where the verdict turns, of `link` or of all links.
        out: A folder for the trials, tables and figure.
        workers: The number of local processes; by default one for each core.
        cluster: A Dask scheduler's address or a `distributed.Client`, in place of local workers.
        progress: Whether to show progress; by default only on a terminal.

    Returns:
        The values with everyone sending and alone, and their difference.

    Raises:
        NoSolutionError: If no value is found at all.

    Examples:
        >>> goal = {"link": "car", "metric": "bler", "target": 0.3}
        >>> unswept = scenario.with_values({"sweep": {}})
        >>> round(nrisac.solve(unswept, "users.car.snr_db", (0, 20), **goal).value("alone"))
        4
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
    """Write a run's tables, figures and report.html again from its stored trials.

    Args:
        path: The run's folder.

    Returns:
        The run's results.

    Examples:
        >>> _ = nrisac.run(scenario.with_values({"sweep": {}}), "first")
        >>> nrisac.rebuild_report("first").complete
        True
    """
    results = load_results(path)
    _write_report(results, Path(path))
    return results


def compare(
    runs: Sequence[Results | str | Path] | Mapping[str, Results | str | Path],
    out: str | Path | None = None,
) -> pd.DataFrame:
    """Put finished runs side by side.

    Args:
        runs: Two or more folders or Results, or a dict of them by the names to show.
        out: A folder for comparison.csv, coexistence.csv, the overlaid figures and report.html.
            Its differences.csv has each run's changes against the first, with intervals.

    Returns:
        The rows of every run's results.csv, with the run's name in a first column, `run`.

    Examples:
        >>> guarded = nrisac.run(scenario.with_values({"sensing.guard_prb": 1}))
        >>> list(nrisac.compare({"no guard": results, "guard": guarded}).run.unique())
        ['no guard', 'guard']
    """
    from nrisac.report import comparison  # Matplotlib is slow to import

    named = comparison.named_runs(runs)
    if out is not None:
        comparison.write_comparison(named, Path(out))
    return comparison.combined(named, "metrics")


def _write_report(results: Results, path: Path) -> None:
    from nrisac.report.build import write_report  # Matplotlib is slow to import

    write_report(results, path)


def chosen_points(scenario: Scenario, point: int | None) -> Sequence[tuple[Point, Setup]]:
    """One sweep point, or with None all."""
    points = set_up_points(scenario)
    if point is not None and not 0 <= point < len(points):
        raise refuse("sweep", f"there is no point {point}; give 0 to {len(points) - 1}")
    return points if point is None else points[point : point + 1]


def capture(
    scenario: ScenarioLike, point: int = 0, *, noise: bool = True, trial: int = 0
) -> Capture:
    """Simulate one trial sample by sample.

    Args:
        scenario: A Scenario, a dict of its keys, or the path of its file.
        point: The number of the sweep point.
        noise: Whether the receivers add their noise.
        trial: The number of the trial.

    Returns:
        The samples that were sent and received, with the targets' ground truth.

    Examples:
        >>> nrisac.capture(scenario).truth.range_m.round()
        array([80.])
    """
    if trial < 0:
        raise refuse("trial", f"there is no trial {trial}; they count from 0")
    return capture_trial(chosen_points(as_scenario(scenario), point)[0][1], noise, trial)


def ambiguity(
    scenario: ScenarioLike, point: int = 0, *, oversampling: int = 8
) -> AmbiguityFunction:
    """Compute the ambiguity function of the sensing signal, over the ranges and speeds searched.

    A waveform that is new in every trial is taken as it is in the first. Of a swept beam, the
    function is that of one direction.

    Args:
        scenario: A Scenario, a dict of its keys, or the path of its file.
        point: The number of the sweep point.
        oversampling: The points to a resolution cell.

    Returns:
        The function, with its widths and sidelobe ratios.

    Examples:
        >>> round(nrisac.ambiguity(scenario).range_pslr_db)
        -13
    """
    setup = chosen_points(as_scenario(scenario), point)[0][1].shortened
    if not (sensing := setup.sensing):
        raise refuse("sensing", "there is no sensing waveform; add a sensing section")
    radar, transmitter = sensing.joint_radar, Transmitter(setup, Streams(setup.scenario.seed, 0, 1))
    sent = (
        radar.elements(transmitter.streams("joint")).sum(axis=1)
        if radar is not sensing.radar or not sensing.dedicated
        else transmitter.pilot
    )
    # Toward the boresight, all ports add in phase.
    sent = sent.sum(axis=1) if sent.ndim == 4 else sent
    return ambiguity_function(
        np.array(sent[0, : len(radar.dwell.times)]), radar.dwell, radar.units, oversampling
    )


def export_iq(
    scenario: ScenarioLike, out: str | Path, point: int = 0, *, trial: int = 0
) -> list[Path]:
    """Write one trial's transmitted and received samples as SigMF recordings.

    Args:
        scenario: A Scenario, a dict of its keys, or the path of its file.
        out: The folder to write.
        point: The number of the sweep point.
        trial: The number of the trial.

    Returns:
        The metadata file of each recording.

    Examples:
        >>> [path.stem for path in nrisac.export_iq(scenario, "iq")]
        ['station_tx', 'station_rx', 'user0_rx']
    """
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
    occupancy: float = 1.0,
    snr_db: tuple[float, float] | None = None,
) -> Iterator[Batch] | Path:
    """Generate the radar's dwells with their ground truth.

    Args:
        scenario: A Scenario, a dict of its keys, or the path of its file.
        trials: The number of dwells for each sweep point.
        out: An HDF5 file to write.
        kind: "grid" for the received resource elements, or "map" for the matched filter's output.
        point: The one sweep point to take; by default all.
        arm: "joint" with the data, or "alone" without.
        oversampling: A map's points to a resolution cell.
        occupancy: The chance that a dwell has its targets. An empty one keeps all else.
        snr_db: An interval, from which the first target's mean SNR is drawn for each dwell,
            evenly in dB. The other targets keep their ratio to it, and clutter keeps its level.

    Returns:
        An iterator of Batch, or with `out` the file's path.

    Examples:
        >>> next(nrisac.dataset(scenario, 8)).received.shape
        (8, 1, 14, 120)
    """
    checked = as_scenario(scenario)
    request = Request(trials, kind, arm, oversampling, occupancy, snr_db)
    if out is None:
        return batches(chosen_points(checked, point), request)
    write_dataset(checked, chosen_points(checked, point), request, Path(out))
    return Path(out)


def detect(
    scenario: ScenarioLike, trials: int, out: str | Path | None = None, *, point: int | None = None
) -> Detected:
    """Run the radar's detector on some trials, and list every detection beside the truth.

    Everyone sends, as in the joint arm. A scenario without `sensing.detection` gets the default.

    Args:
        scenario: A Scenario, a dict of its keys, or the path of its file.
        trials: The number of trials for each sweep point.
        out: A folder for detections.csv and truth.csv, and any fused.csv and tracks.csv.
        point: The one sweep point to take; by default all.

    Returns:
        The tables.

    Examples:
        >>> found = nrisac.detect(scenario, 4, point=0)
        >>> found.detections.dropna(subset="target").trial.tolist()
        [0, 1, 2, 3]
    """
    points = chosen_points(as_scenario(scenario), point)
    return detect_trials(points, trials, None if out is None else Path(out))


def process(
    recording: str | Path,
    scenario: ScenarioLike | None = None,
    out: str | Path | None = None,
    *,
    start: float | None = None,
    period: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    channels: Sequence[int] | None = None,
    reference: int | None = None,
    calibration: ArrayLike | str | Path | None = None,
    max_offset_ppm: float = MAX_OFFSET_PPM,
    sample_rate_hz: float | None = None,
    datatype: str | None = None,
    num_channels: int | None = None,
    centre_hz: float | None = None,
    names: Mapping[str, str] | None = None,
    axes: Sequence[str] | str | None = None,
    carrier_hz: float | None = None,
    dwell_s: float | None = None,
    align: bool = True,
    progress: bool | None = None,
) -> Processed:
    """Run the radar's detector on every dwell of a recording.

    Whatever cannot be corrected is issued as a Python warning, and kept in the result.

    Args:
        recording: A SigMF recording, archive or collection; raw IQ; or channel estimates as .npz,
            .mat or HDF5.
        scenario: What was sent. Channel estimates and a recording from `export_iq` need none.
        out: A folder for the detections and the map.
        start: The sample at which the first dwell starts; by default that of the direct path.
        period: The sender's samples from one dwell to the next; by default they lie back to back.
        overrides: Dotted keys to set in the scenario.
        channels: The channel of each of the receiver's ports; by default all but the reference.
        reference: A channel that hears the sender directly, to take the clocks from.
        calibration: Each port's complex gain for a wave from the boresight, or a file of them.
        max_offset_ppm: How far the radios' carriers and clocks may differ; 0 if they share one.
        sample_rate_hz: The sample rate, if the file does not state it.
        datatype: Likewise the type of the samples, such as "cf32_le", "ci16_le" or "cu8".
        num_channels: Likewise the number of interleaved channels.
        centre_hz: Likewise the frequency that the receiver was tuned to; by default the carrier.
        names: For channel estimates, the file's own name for "channel", "times_s",
            "frequencies_hz" or "carrier_hz".
        axes: The order of their axes, such as "subcarriers, antennas, times", where the lengths do
            not tell it.
        carrier_hz: Their carrier frequency, if the file does not state it.
        dwell_s: The length of their dwells; by default that of 256 snapshots.
        align: Whether each snapshot has its own delay, phase and gain. If not, ranges are absolute.
        progress: Whether to show progress; by default only on a terminal.

    Returns:
        The detections and the map.

    Examples:
        >>> files = nrisac.export_iq(scenario, "iq")
        >>> nrisac.process("iq/station_rx.sigmf-meta").dwells
        1
    """
    from nrisac.report import processed  # Matplotlib is slow to import

    if out is not None:
        processed.require_free(Path(out))
    path, changes = Path(recording), dict(overrides or {})
    stated = Stated(sample_rate_hz, datatype, num_channels, centre_hz)
    capturing = Capturing(start, period, channels, reference, calibration, max_offset_ppm)
    sounding = Sounding(names, axes, carrier_hz, dwell_s, align)
    with threadpool_limits(1), terminal.progress_bar(progress, "processing") as on_progress:
        if path.suffix.lower() in SUFFIXES:
            _refuse_set("channel estimates", stated, capturing, scenario=scenario)
            found = process_estimates(path, sounding, changes, on_progress)
        else:
            _refuse_set("IQ samples", sounding)
            with opened(path, stated) as samples:
                setup = (
                    embedded_setup(samples, changes)
                    if scenario is None
                    else given_setup(as_scenario(scenario), changes)
                )
                found = process_iq(samples, setup, capturing, on_progress)
    if out is not None:
        processed.write_processed(found, Path(out))
    for line in found.warnings:
        warnings.warn(line, stacklevel=2)
    return found


def _refuse_set(kind: str, *groups: Any, scenario: ScenarioLike | None = None) -> None:
    """For the options that belong to the other kind of recording."""
    given = ["scenario"] if scenario is not None else []
    for group in groups:
        values = ((each, getattr(group, each.name)) for each in dataclasses.fields(group))
        given += [
            each.name
            for each, value in values
            if (value is not None if each.default is None else value != each.default)
        ]
    if given:
        raise refuse(given[0], f"this has no meaning for {kind}; leave it out")


def predict(scenario: ScenarioLike) -> pd.DataFrame:
    """Evaluate the closed forms at every sweep point, without simulating.

    `leakage_db` counts frequency offsets, Doppler and late paths, but neither phase noise nor an
    amplifier. `delay_error_rate` and `doppler_rmse` appear in the paper's case, which is the `peak`
    estimator on one steady target that lies on the grid.

    Args:
        scenario: A Scenario, a dict of its keys, or the path of its file.

    Returns:
        A table with the columns `point`, the swept keys, `link`, `metric` and `value`.

    Examples:
        >>> list(nrisac.predict(scenario).metric.unique())
        ['leakage_db']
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
