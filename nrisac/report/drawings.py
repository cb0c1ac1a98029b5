"""Which figures a page has, in which section and in which order."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrisac.campaign.progress import PointProgress
from nrisac.campaign.results import Results
from nrisac.report import beams, curves, network, pictures, summary, transmitter, verdicts, words
from nrisac.report.layout import Sweep
from nrisac.report.text import listed
from nrisac.setup.point import SENSING, TRANSMITTER
from nrisac.statistics.criteria import COEXISTS, INTERFERES
from nrisac.statistics.sensing_metrics import AXES

_MOST_LINKS_DRAWN = 13
_WHOLE_RMSES = [f"{stem}_rmse_{unit}" for _, stem, unit in AXES]
_LEAST_MOVE_DB = 1.0


class Drawing(NamedTuple):
    """A file's stem never holds a user's name."""

    section: str
    stem: str
    caption: str
    figure: Figure


def _side_by_side(*panels: Callable[[Axes], None], height: float = 3.3) -> Figure:
    figure = Figure(figsize=(7 if len(panels) == 1 else 9, height))
    for axes, draw in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        draw(axes)
    return figure


def at_point(progress: PointProgress) -> str:
    """The end of a caption that holds for this point only."""
    settings = words.setting_words(progress.point.swept, progress.setup.scenario.user_names)
    return f", at {listed(settings)}" if settings else ""


def run_drawings(results: Results) -> Iterator[Drawing]:
    first = results.points[0]
    figure = _side_by_side(partial(pictures.draw_grid, setup=first.setup))
    yield Drawing("grid", "grid", f"The resource grid{at_point(first)}.", figure)
    if transmitter.has_spectrogram(first.setup):
        figure = _side_by_side(partial(transmitter.draw_spectrogram, setup=first.setup))
        yield Drawing(
            "grid", "spectrogram", f"Two symbols as they are sent{at_point(first)}.", figure
        )
    if beams.has_beams(first):
        caption = (
            "The station's beams, each cut through its own direction, with the users and targets "
            f"marked{at_point(first)}."
        )
        yield Drawing(
            "grid", "beams", caption, _side_by_side(partial(beams.draw_beams, progress=first))
        )
    if results.metrics.empty:
        return
    if fused := network.fused_point(results):
        views = (partial(network.draw_network, progress=fused, side=s) for s in (False, True))
        stem, caption = "fused_view", "Targets and fused objects of some early trials"
        if fused.setup.tracker:
            stem, caption = "tracks", "The first trial's tracks over the true flights"
        caption += f", from above and from the side{at_point(fused)}."
        yield Drawing("verdicts", stem, caption, _side_by_side(*views, height=4.4))
    if len(results.points) == 1:
        rates = partial(verdicts.draw_error_rates, results=results)
        rises = [partial(verdicts.draw_rises, results=results)] * first.setup.paired
        figure = _side_by_side(rates, *rises)
        section = "curves" if first.setup.users else "unshown"
        yield Drawing(section, "links", "Each link, with 95 % intervals.", figure)
    else:
        streams = {link.name: link.stream for point in results.points for link in point.rule.links}
        table = summary.without_idle_harq(results, results.metrics)
        yield from sweep_drawings(replace(Sweep.of(results), metrics=table), streams)
        detects = len(curves.rows_of(table, SENSING, "detection_probability"))
        if detects and curves.ROC_KEY in results.swept_keys:
            title = "Receiver operating characteristic"
            figure = Sweep.of(results, curves.ROC_KEY).figure(title, curves.draw_roc)
            yield Drawing("verdicts", "roc", "Detection against false alarms.", figure)
    if not results.spectrum.empty:
        panels = [transmitter.draw_papr, transmitter.draw_spectrum]
        figure = _side_by_side(*(partial(draw, results=results) for draw in panels), height=3.8)
        if results.swept_keys:
            entries, columns = figure.axes[0].lines, 1 + (len(results.swept_keys) == 1)
            figure.legend(handles=entries, loc="outside lower center", ncols=columns)
        yield Drawing("grid", "transmitter", "PAPR and spectrum of the station's signal.", figure)
    if mapped := pictures.mapped_point(results):
        yield from _maps(mapped)


def _maps(progress: PointProgress) -> Iterator[Drawing]:
    if not (sensing := progress.setup.sensing):
        return
    units, view, arrays = sensing.units, sensing.radar.view, progress.tally.arrays
    figure = _side_by_side(lambda axes: pictures.draw_range_velocity(axes, units, arrays))
    caption = f"The matched filter's range-velocity map of the first trial{at_point(progress)}."
    if progress.setup.others:
        caption += " These maps are the first station's."
    yield Drawing("maps", "range_velocity_map", caption, figure)
    if view.has_angles:
        figure = _side_by_side(lambda axes: pictures.draw_range_angle(axes, units, view, arrays))
        caption = "The same trial over range and angle, at each range's strongest velocity."
        yield Drawing("maps", "range_angle_map", caption, figure)
        views = (
            partial(pictures.draw_plan, site=sensing.site, arrays=arrays, side=s)
            for s in (False, True)
        )
        caption = "Targets and detections of some early trials, from above and from the side."
        yield Drawing("maps", "plan_view", caption, _side_by_side(*views, height=4))


def sweep_drawings(sweep: Sweep, streams: dict[str, str]) -> Iterator[Drawing]:
    """The most harmed link comes first, and what does not move goes into the section "flat"."""
    judged = sweep.verdicts
    if not judged.empty:
        figure = sweep.figure("Verdict over all links", verdicts.draw_verdict_map)
        caption = "The worst verdict at each point, with the most SINR that a link loses there."
        yield Drawing("verdicts", "verdict_map", caption, figure)
    harm = judged.link[judged.verdict == INTERFERES].value_counts()
    names = sorted(streams, key=lambda name: -harm.get(name, 0))[:_MOST_LINKS_DRAWN]
    for name in [*names, TRANSMITTER]:
        yield from _link_drawings(sweep, name, streams.get(name, name))


def _link_drawings(sweep: Sweep, link: str, stream: str) -> Iterator[Drawing]:
    def drawing(moved: bool, stem: str, caption: str, draw: Callable[..., None]) -> Drawing:
        section = "curves" if moved else "flat"
        return Drawing(section, f"{stream}_{stem}", f"{link}: {caption}.", sweep.figure(link, draw))

    judged: pd.DataFrame = sweep.verdicts[sweep.verdicts.link == link]
    # A criterion's name holds that of its metric.
    harmed = " ".join(judged.reason[judged.verdict == INTERFERES])
    harmed += " residual_bler" * ("bler" in harmed) + " detection_probability" * ("miss" in harmed)
    harmed += " throughput_fraction" * ("throughput" in harmed)
    for metric, label in words.METRICS.items():
        if len(rows := curves.rows_of(sweep.metrics, link, metric).dropna(subset="value")):
            draw = partial(curves.draw_metric, link=link, metric=metric)
            moved = curves.moves(rows) or re.sub("_(m|mps|deg)$", "", metric) in harmed
            # Rare wrong peaks leave a whole RMSE unknown, so its two parts are shown first.
            moved &= metric not in _WHOLE_RMSES or "wrong_peak_rate" not in set(
                sweep.metrics.metric
            )
            yield drawing(moved, metric, f"{label}, with 95 % intervals", draw)
    in_doubt = bool((judged.verdict != COEXISTS).any())
    for metric in judged.metric.unique():
        moved = in_doubt and curves.moves(curves.differences(sweep, link, metric))
        caption = f"the rise in its {words.metric_label(metric)} beside {sweep.interferer_of(link)}"
        draw = partial(curves.draw_difference, link=link, metric=metric)
        yield drawing(moved, f"{metric}_difference", caption, draw)
    if judged.leakage_db.notna().any():
        moved = bool(harmed) and curves.moves(curves.leakages(sweep, link), _LEAST_MOVE_DB)
        caption = f"the power of {sweep.interferer_of(link)} on its resource elements, over its own"
        yield drawing(moved, "leakage", caption, partial(curves.draw_leakage, link=link))
