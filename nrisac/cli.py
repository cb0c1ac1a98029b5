"""The nrisac command. Each command imports what it needs, so --help answers at once."""

import io
import json
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

import nrisac
from nrisac.errors import NrisacError, RunError, refuse

if TYPE_CHECKING:
    from nrisac.campaign.results import Results
    from nrisac.scenario.schema import Scenario

EXIT_NEGATIVE, EXIT_BAD_INPUT, EXIT_INTERRUPTED = 1, 2, 130


class _Commands(TyperGroup):
    """A flag takes no value, so its line of the help shows no type."""

    def get_params(self, ctx: Any) -> Any:
        commands = (own.get_params(ctx) for own in self.commands.values())
        for parameter in chain(parameters := super().get_params(ctx), *commands):
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


app = typer.Typer(
    cls=_Commands,
    help="Link-level 5G NR ISAC simulator: a chirp band beside OFDM data users.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A YAML or JSON file.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Default: results/<the file's name>.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted key; may repeat."),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE.py", help="Run a file that registers plug-ins; may repeat."
    ),
]
Decoder = Annotated[str | None, typer.Option(metavar="D", help="sionna or fast.")]
Workers = Annotated[int | None, typer.Option(metavar="N", min=1, help="Default: one a core.")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")]


def _load(
    path: Path, plugins: list[Path] | None, settings: list[str] | None, decoder: str | None = None
) -> "Scenario":

    return nrisac.load_scenario(
        path, _changes(plugins, settings) | ({"decoder": decoder} if decoder else {})
    )


def _changes(plugins: list[Path] | None, settings: list[str] | None) -> dict[str, object]:
    """Loads the plug-ins, which the changes may name."""
    from nrisac.scenario.files import parse_assignment

    for plugin in plugins or ():
        nrisac.load_plugin(plugin)
    changes: dict[str, object] = {}
    for key, value in map(parse_assignment, settings or ()):
        changes.pop(key, None)  # a repeated key acts at its last place
        changes[key] = value
    return changes


@contextmanager
def _resumable(out: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print(f"Stopped. Finished chunks are in {out}; the same command resumes.", file=sys.stderr)
        raise typer.Exit(EXIT_INTERRUPTED) from None


def _run(scenario: "Scenario", out: Path, workers: int | None, cluster: str | None) -> "Results":
    from nrisac.campaign.runner import plan_points
    from nrisac.report import overview, summary, terminal

    terminal.warn(summary.caution_lines(points := plan_points(scenario)))
    if hint := overview.decoder_hint(points, workers):
        terminal.say(hint)
    with _resumable(out):
        results = nrisac.run(scenario, out, workers=workers, cluster=cluster)
    _show(results, out)
    return results


def _show(results: "Results", out: Path) -> None:
    from nrisac.report import terminal

    terminal.show_results(results)
    terminal.say(f"Report: {out / 'report.html'}")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"nrisac {nrisac.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Takes the options that stand before a command."""


@app.command()
def run(
    scenario: ScenarioFile,
    out: Out = None,
    settings: Settings = None,
    plugins: Plugins = None,
    decoder: Decoder = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Simulate a scenario, or resume it, and write its tables, figures and report."""
    _run(
        _load(scenario, plugins, settings, decoder),
        out or Path("results", scenario.stem),
        workers,
        cluster,
    )


@app.command()
def verify(
    scenario: ScenarioFile,
    out: Out = None,
    settings: Settings = None,
    plugins: Plugins = None,
    decoder: Decoder = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Run, then exit 0 only if every verdict is coexists, else 1."""
    from nrisac.report.summary import overall_verdict
    from nrisac.testing import require_both_sides

    loaded = _load(scenario, plugins, settings, decoder)
    require_both_sides(loaded)
    results = _run(loaded, out or Path("results", scenario.stem), workers, cluster)
    if overall_verdict(results) != "coexists":
        raise typer.Exit(EXIT_NEGATIVE)


@app.command()
def solve(
    scenario: ScenarioFile,
    vary: Annotated[str, typer.Option(metavar="KEY", help="The dotted key to solve for.")],
    between: Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="Its range.")],
    link: Annotated[str | None, typer.Option(metavar="NAME", help="A user, or sensing.")] = None,
    metric: Annotated[str | None, typer.Option(metavar="M", help="Such as bler.")] = None,
    target: Annotated[float | None, typer.Option(metavar="V", help="The metric's value.")] = None,
    boundary: Annotated[
        bool, typer.Option("--boundary", help="Find where the verdict turns instead.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: results/<the file's name>-solve.")
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
    decoder: Decoder = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Find the value of a key that meets a target, with its interval; exit 1 if there is none."""
    from nrisac.report import solution, terminal

    loaded = _load(scenario, plugins, settings, decoder)
    out = out or Path("results", f"{scenario.stem}-solve")
    try:
        with _resumable(out):
            found = nrisac.solve(
                loaded, vary, between, link=link, metric=metric, target=target, boundary=boundary,
                out=out, workers=workers, cluster=cluster,
            )  # fmt: skip
        terminal.show(solution.solution_table(found))
    except nrisac.NoSolutionError as error:
        found = error.solution
    for line in solution.note_lines(found):
        terminal.say(line)
    terminal.warn(found.warnings)
    terminal.say(f"Wrote {out / 'solution.csv'}")
    if not found.solved:
        raise typer.Exit(EXIT_NEGATIVE)


@app.command()
def check(
    scenario: ScenarioFile,
    settings: Settings = None,
    plugins: Plugins = None,
    decoder: Decoder = None,
) -> None:
    """Validate; print the allocation, resolutions, ambiguities, what files hold, and the cost."""
    from nrisac.campaign.runner import plan_points
    from nrisac.report import overview, summary, terminal
    from nrisac.report.text import describe_point

    loaded = _load(scenario, plugins, settings, decoder)
    points = plan_points(loaded)
    terminal.say(f"{loaded.name} is valid.")
    if points[0].point.swept:
        terminal.say(f"First point: {describe_point(points[0].point.swept)}")
    terminal.show(overview.allocation_table(points[0].setup))
    terminal.show(overview.limits_table(points[0].setup))
    if (files := overview.files_table(points[0].setup)).rows:
        terminal.show(files)
    terminal.show(overview.cost_table(points))
    terminal.warn(summary.caution_lines(points))
    if hint := overview.decoder_hint(points):
        terminal.say(hint)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    paper: Annotated[
        bool, typer.Option("--paper", help="Draw the figures for IEEE's columns.")
    ] = False,
) -> None:
    """Rebuild tables, figures and report.html from a finished or partial run."""
    with nrisac.plot.paper_style() if paper else nullcontext():
        _show(nrisac.rebuild_report(folder), folder)


@app.command()
def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR DIR...", help="Runs' folders.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path(
        "results/comparison"
    ),
) -> None:
    """Overlay the curves of finished runs, and state their differences with intervals."""
    from nrisac.report import comparison, summary, terminal

    runs = comparison.named_runs(folders)
    nrisac.compare(runs, out)
    terminal.show(comparison.differences_table(runs))
    for name, results in runs.items():
        terminal.say(f"{name}: {summary.headline(results)}")
    for pair, lines in comparison.change_lines(runs).items():
        terminal.say(pair, "bold")
        for line in lines:
            terminal.say(f"  {line}")
    terminal.warn(comparison.caution_lines(runs))
    terminal.say(f"Report: {out / 'report.html'}")


@app.command()
def plan(
    scenario: ScenarioFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: <the file's name>.planned.yaml.")
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
    decoder: Decoder = None,
    workers: Workers = None,
    cluster: Cluster = None,
    max_simulations: Annotated[
        int, typer.Option(metavar="N", min=2, help="Limit of the search.")
    ] = 60,
    choose_mcs: Annotated[
        bool, typer.Option("--choose-mcs", help="Choose each user's MCS too.")
    ] = False,
) -> None:
    """Find the allocation with the most throughput that meets the requirements; exit 1 if none."""
    from nrisac.report import overview, terminal

    loaded = _load(scenario, plugins, settings, decoder)
    if choose_mcs and loaded.requirements:
        loaded = _load(scenario, None, [*(settings or ()), "requirements.choose_mcs=true"], decoder)
    out = out or Path(f"{scenario.stem}.planned.yaml")
    if out.exists():
        raise RunError(f"{out} exists; remove it, or give another file with --out")
    try:
        found = nrisac.plan(
            loaded,
            max_simulations=max_simulations,
            workers=workers,
            cluster=cluster,
            on_step=terminal.say,
        )
    except nrisac.NoPlanError as error:
        terminal.say(str(error), "red")
        raise typer.Exit(EXIT_NEGATIVE) from None
    terminal.show(overview.allocation_table(found.results.points[0].setup))
    terminal.show(overview.findings_table(found.findings))
    terminal.warn(found.warnings)
    nrisac.save_scenario(found.scenario, out)
    terminal.say(
        f"{found.delivered_bps / 1e6:.4g} Mbit/s delivered, of {found.scheduled_bps / 1e6:.4g} "
        "scheduled. Closed forms ruled out "
        f"{found.layouts_pruned} layouts; {found.simulations} simulations ran. Wrote {out}"
    )


@app.command()
def export(
    scenario: ScenarioFile,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: results/<the file's name>/iq.")
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
    point: Annotated[int, typer.Option(metavar="N", help="The sweep point.")] = 0,
    trial: Annotated[int, typer.Option(metavar="N", help="The trial.")] = 0,
) -> None:
    """Write one trial's transmitted and received IQ as SigMF."""
    for path in nrisac.export_iq(
        _load(scenario, plugins, settings),
        out or Path("results", scenario.stem, "iq"),
        point,
        trial=trial,
    ):
        print(path)


@app.command()
def dataset(
    scenario: ScenarioFile,
    trials: Annotated[int, typer.Option(metavar="N", help="Dwells of each sweep point.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HDF5 file to write.")],
    kind: Annotated[str, typer.Option(metavar="K", help="grid or map.")] = "grid",
    point: Annotated[int | None, typer.Option(metavar="N", help="Default: every point.")] = None,
    arm: Annotated[
        str, typer.Option(metavar="A", help="joint, or alone without the data.")
    ] = "joint",
    oversampling: Annotated[int, typer.Option(metavar="N", help="A map's points to a cell.")] = 1,
    occupancy: Annotated[
        float, typer.Option(metavar="SHARE", help="The chance that a dwell has its targets.")
    ] = 1.0,
    snr_db: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Draw each dwell's SNR from this interval."),
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
) -> None:
    """Write the radar's received grids or maps, with their ground truth, to one HDF5 file."""
    loaded = _load(scenario, plugins, settings)
    nrisac.dataset(
        loaded, trials, out, kind=kind, point=point, arm=arm, oversampling=oversampling,
        occupancy=occupancy, snr_db=snr_db,
    )  # fmt: skip
    print(f"Wrote {out}")


@app.command()
def detect(
    scenario: ScenarioFile,
    trials: Annotated[int, typer.Option(metavar="N", help="Dwells of each sweep point.")],
    out: Out = None,
    point: Annotated[int | None, typer.Option(metavar="N", help="Default: every point.")] = None,
    settings: Settings = None,
    plugins: Plugins = None,
) -> None:
    """Write every detection of some trials, with its position and deviations, and the truth."""
    from nrisac.campaign.runner import plan_points
    from nrisac.report import summary, terminal

    loaded = _load(scenario, plugins, settings)
    out = out or Path("results", f"{scenario.stem}_detections")
    terminal.warn(summary.caution_lines(plan_points(loaded)))
    found = nrisac.detect(loaded, trials, out, point=point)
    matched = int(found.truth.detected.sum())
    terminal.say(
        f"{len(found.detections)} detections, of which {matched} match one of the "
        f"{len(found.truth)} targets of all trials. Wrote {out / 'detections.csv'} and "
        f"{out / 'truth.csv'}"
    )
    if len(found.fused):
        matched = int(found.fused.target.notna().sum())
        terminal.say(
            f"{len(found.fused)} fused objects, of which {matched} match a target: fused.csv"
        )
    if len(found.tracks):
        terminal.say(
            f"{found.tracks.groupby(['point', 'trial']).track.nunique().sum()} tracks: tracks.csv"
        )


def _option(panel: str, metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


_IQ, _RAW, _ESTIMATES = "IQ", "IQ without metadata", "Channel estimates"


@app.command()
def process(
    recording: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING", help="SigMF, raw IQ, or channel estimates as .npz, .mat or HDF5."
        ),
    ],
    scenario: Annotated[
        Path | None, _option(_IQ, "FILE", "What was sent; an export needs none.")
    ] = None,
    out: Out = None,
    start: Annotated[float | None, _option(_IQ, "SAMPLE", "Default: from the direct path.")] = None,
    period: Annotated[
        int | None, _option(_IQ, "SAMPLES", "The sender's, from dwell to dwell. Default: no gap.")
    ] = None,
    channels: Annotated[
        list[int] | None, _option(_IQ, "N", "A port's channel, from 0; may repeat.", "--channel")
    ] = None,
    reference: Annotated[
        int | None, _option(_IQ, "N", "The channel that hears the sender directly.")
    ] = None,
    calibration: Annotated[Path | None, _option(_IQ, "FILE", "Each port's complex gain.")] = None,
    max_offset_ppm: Annotated[
        float, _option(_IQ, "PPM", "How far the radios' clocks may differ; 0 if they share one.")
    ] = 100,
    sample_rate_hz: Annotated[
        float | None, _option(_RAW, "HZ", "The sample rate.", "--sample-rate-hz", "--sample-rate")
    ] = None,
    datatype: Annotated[str | None, _option(_RAW, "TYPE", "Such as cf32_le or ci16_le.")] = None,
    num_channels: Annotated[int | None, _option(_RAW, "N", "Interleaved. Default: 1.")] = None,
    centre_hz: Annotated[
        float | None, _option(_RAW, "HZ", "Where it was tuned. Default: the carrier.")
    ] = None,
    names: Annotated[
        list[str] | None,
        _option(_ESTIMATES, "OURS=YOURS", "Such as channel=csi; may repeat.", "--name"),
    ] = None,
    axes: Annotated[
        str | None, _option(_ESTIMATES, "ORDER", "Such as subcarriers,antennas,times.")
    ] = None,
    carrier_hz: Annotated[float | None, _option(_ESTIMATES, "HZ", "If the file has none.")] = None,
    dwell_s: Annotated[float | None, _option(_ESTIMATES, "S", "Default: 256 snapshots.")] = None,
    no_align: Annotated[
        bool, _option(_ESTIMATES, "", "The snapshots share one clock.", "--no-align")
    ] = False,
    settings: Settings = None,
    plugins: Plugins = None,
) -> None:
    """Run the radar on recorded IQ or channel estimates, and write its detections and map."""
    from nrisac.report import processed, terminal

    out = out or Path("results", recording.stem)
    if wrong := [each for each in names or () if "=" not in each]:
        raise refuse("--name", f"{wrong[0]!r} has no =; write one such as channel=csi")
    with warnings.catch_warnings():
        # They are printed below, without Python's file and line.
        warnings.filterwarnings("ignore", category=UserWarning, module=__name__)
        found = nrisac.process(
            recording, scenario, out, start=start, period=period,
            overrides=_changes(plugins, settings), channels=channels or None, reference=reference,
            calibration=calibration, max_offset_ppm=max_offset_ppm, sample_rate_hz=sample_rate_hz,
            datatype=datatype, num_channels=num_channels, centre_hz=centre_hz,
            names=dict(each.split("=", 1) for each in names) if names else None, axes=axes,
            carrier_hz=carrier_hz, dwell_s=dwell_s, align=not no_align,
        )  # fmt: skip
    if len(found.detections):
        terminal.show(processed.detections_table(found))
    terminal.say(processed.summary(found))
    terminal.warn(found.warnings)
    terminal.say(f"Wrote {out / 'detections.csv'}")


@app.command()
def examples(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The example to copy.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to copy it.")] = Path(),
) -> None:
    """List the shipped scenarios and studies, or copy one out."""
    from nrisac.examples import copy_example, first_line, shipped

    if name:
        path = copy_example(name, out)
        print(f"Wrote {path}. Next: {'python' if path.suffix == '.py' else 'nrisac run'} {path}")
        return
    for path in shipped().values():
        print(f"{path.name:26}{first_line(path)}")


@app.command()
def schema() -> None:
    """Print the scenario file's JSON Schema, for editors."""
    from nrisac.scenario.reference import json_schema

    print(json.dumps(json_schema(), indent=2))


def main() -> None:
    # The work is spread over processes, so BLAS threads would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="nrisac")
    except NrisacError as error:
        print(error, file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
