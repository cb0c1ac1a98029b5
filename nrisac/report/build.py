"""Writes a results folder: tables, figures and report.html."""

import base64
import json
from collections.abc import Iterator
from importlib import resources
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from nrisac.campaign.progress import PointProgress
from nrisac.campaign.results import Results
from nrisac.exchange.output import write_csv, write_file
from nrisac.report import curves, overview, pictures, summary
from nrisac.report.style import house_style, save_figure
from nrisac.scenario.files import to_yaml
from nrisac.setup.point import SENSING, TRANSMITTER

_MOST_PAGE_ROWS = 600
_MOST_LINKS_DRAWN = 13

# Section of the page, file stem, caption, figure. Stems never hold a user's name.
Drawing = tuple[str, str, str, Figure]


def write_report(results: Results, folder: Path) -> None:
    write_csv(folder / "results.csv", results.metrics)
    write_csv(folder / "coexistence.csv", results.coexistence)
    write_csv(folder / "criteria.csv", results.criteria)
    if not results.spectrum.empty:
        write_csv(folder / "papr_ccdf.csv", results.papr_ccdf)
        write_csv(folder / "spectrum.csv", results.spectrum)
    write_file(
        folder / "scenario.resolved.yaml",
        to_yaml(results.scenario, with_defaults=True, folder=folder),
    )
    versions = {"model_version": results.model_version, "environments": results.environments}
    versions["inputs"] = results.inputs
    write_file(folder / "versions.json", json.dumps(versions, indent=2) + "\n")
    with house_style():
        figures = [
            {
                "section": section,
                "caption": caption,
                "png": base64.b64encode(save_figure(figure, folder / "figures", stem)).decode(),
            }
            for section, stem, caption, figure in _drawings(results)
        ]
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    setup = results.points[0].setup
    page = (
        jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        .from_string(template)
        .render(
            name=results.scenario.name,
            verdict=summary.overall_verdict(results),
            headline=summary.headline(results),
            advice=summary.advice_lines(results),
            notes=summary.note_lines(results),
            criteria=summary.criteria_table(results).head(_MOST_PAGE_ROWS),
            cautions=summary.caution_lines(results.points),
            verdicts=summary.verdict_table(results).head(_MOST_PAGE_ROWS),
            metrics=summary.metric_table(results).head(_MOST_PAGE_ROWS),
            allocation=overview.allocation_table(setup),
            limits=overview.limits_table(setup),
            figures=figures,
            scenario=to_yaml(results.scenario),
            **versions,
        )
    )
    write_file(folder / "report.html", page)


def _at(progress: PointProgress) -> str:
    return f" at {summary.describe_point(progress.point.swept)}" if progress.point.swept else ""


def _drawings(results: Results) -> Iterator[Drawing]:
    first = results.points[0]
    yield "grid", "grid", f"The allocation{_at(first)}.", pictures.grid_figure(first.setup)
    if results.metrics.empty:
        return
    if len(results.points) == 1:
        yield (
            "curves",
            "links",
            "Each link, with 95 % intervals.",
            curves.single_point_figure(results),
        )
    else:
        yield from _sweep_drawings(results)
    if not results.spectrum.empty:
        caption = "PAPR and spectrum of the base station's waveform."
        yield "curves", "transmitter", caption, curves.transmitter_figure(results)
    mapped = [progress for progress in results.points if "map_db" in progress.tally.arrays]
    best = max(mapped, key=lambda progress: progress.setup.echo_snr, default=first)
    if mapped and best.setup.sensing:
        caption = f"The matched filter's map, in the joint arm{_at(best)}."
        figure = pictures.map_figure(best.setup.sensing.units, best.tally.arrays)
        yield "maps", "range_velocity_map", caption, figure
        if (space := best.setup.sensing.space) and space.has_angles:
            figure = pictures.angle_map_figure(best.setup.sensing.units, space, best.tally.arrays)
            yield "maps", "range_angle_map", "The same, at each range's strongest velocity.", figure
            caption = f"Targets and detections of some early trials{_at(best)}."
            yield "maps", "plan_view", caption, pictures.plan_figure(space, best.tally.arrays)


def _sweep_drawings(results: Results) -> Iterator[Drawing]:
    streams = {link.name: link.stream for point in results.points for link in point.rule.links}
    table = summary.without_idle_harq(results, results.metrics.dropna(subset="value"))
    for name, stream in [*list(streams.items())[:_MOST_LINKS_DRAWN], (TRANSMITTER, TRANSMITTER)]:
        measured = set(table.metric[table.link == name])
        for metric, label in curves.LABELS.items():
            if metric in measured:
                caption = f"{name}: {label}, with 95 % intervals."
                yield (
                    "curves",
                    f"{stream}_{metric}",
                    caption,
                    curves.metric_figure(results, name, metric),
                )
        if (
            name == SENSING
            and curves.ROC_KEY in results.swept_keys
            and "detection_probability" in measured
        ):
            yield "curves", "roc", "Detection against false alarms.", curves.roc_figure(results)
        verdicts = results.coexistence[results.coexistence.link == name]
        for metric in verdicts.metric.unique():
            caption = f"{name}: what the other side adds to its {metric}."
            yield (
                "curves",
                f"{stream}_{metric}_difference",
                caption,
                curves.difference_figure(results, name, metric),
            )
        if verdicts.leakage_db.notna().any():
            caption = f"{name}: the other side's power on its resource elements, over its own."
            yield "curves", f"{stream}_leakage", caption, curves.leakage_figure(results, name)
