"""Writes a results folder: tables, figures and report.html."""

import base64
import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2

from nrisac.campaign.results import Results
from nrisac.exchange.output import write_csv, write_file
from nrisac.report import outcome, overview, summary, tables, words
from nrisac.report.drawings import Drawing, at_point, run_drawings
from nrisac.report.findings import findings
from nrisac.report.style import house_style, save_figure
from nrisac.report.surprises import surprise_lines
from nrisac.scenario.files import to_yaml

_WIDEST_HALF_INCHES = 7.5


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
    first = results.points[0]
    allocation, limits = (
        replace(table, title=table.title + at_point(first))
        for table in (overview.allocation_table(first.setup), overview.limits_table(first.setup))
    )
    write_page(
        folder,
        "run.html",
        run_drawings(results),
        name=results.scenario.name,
        verdict=summary.overall_verdict(results),
        headline=summary.headline(results),
        findings=findings(results),
        advice=summary.advice_lines(results),
        notes=summary.note_lines(results),
        cautions=summary.caution_lines(results.points),
        swept=len(results.points) > 1,
        criteria=tables.criteria_table(results),
        verdicts=tables.verdict_table(results),
        metrics=tables.metric_table(results, in_words=True),
        outcome=summary.outcome_lines(results),
        objectives=outcome.objectives_table(results),
        surprises=surprise_lines(results),
        interferer=words.interferer_words(results),
        allocation=allocation,
        limits=limits,
        scenario=to_yaml(results.scenario),
        **versions,
    )


def write_page(folder: Path, template: str, drawings: Iterable[Drawing], **content: Any) -> None:
    """Save each figure, and report.html with all of them inside."""
    figures: defaultdict[str, list[dict[str, str]]] = defaultdict(list)
    with house_style():
        for section, stem, caption, figure in drawings:
            png = base64.b64encode(save_figure(figure, folder / "figures", stem)).decode()
            wide = "wide" * bool(figure.get_figwidth() > _WIDEST_HALF_INCHES)
            figures[section].append({"caption": caption, "png": png, "width": wide})
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined
    )
    write_file(
        folder / "report.html", pages.get_template(template).render(figures=figures, **content)
    )
