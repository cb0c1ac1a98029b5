"""Every figure of the report, drawn on your own Matplotlib axes."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from nrisac.api import ScenarioLike, as_scenario, chosen_points
from nrisac.campaign.progress import PointProgress
from nrisac.campaign.results import Results
from nrisac.errors import RunError
from nrisac.exchange.recordings.processed import Processed
from nrisac.report import beams, comparison, curves, network, pictures, transmitter, verdicts
from nrisac.report.layout import Sweep
from nrisac.report.processed import draw_processed, draw_spectrogram
from nrisac.report.solution import draw_solution
from nrisac.report.style import paper_style, place_legend
from nrisac.report.tradeoff import draw_tradeoff
from nrisac.search.solver import Solution
from nrisac.setup.point import SENSING
from nrisac.setup.radar.sensing import SensingSetup

__all__ = [
    "beam_patterns", "difference", "doppler_spectrogram", "error_rates", "grid", "leakage",
    "metric", "paper_style", "papr", "plan_view", "processed", "range_angle", "range_velocity",
    "rises", "roc", "solution", "spectrogram", "spectrum", "tracks", "tradeoff", "verdict_map",
]  # fmt: skip

_Runs = Results | Mapping[str, Results]
_Where = Mapping[str, Any] | None


def _drawn(ax: Axes | None, draw: Callable[..., None], *arguments: Any) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    draw(ax, *arguments)
    return ax


def _sweep(results: _Runs, x: str | None, where: _Where) -> Sweep:
    if isinstance(results, str | Path):
        raise RunError(f"this figure needs results; open them with load_results({str(results)!r})")
    if isinstance(results, Mapping) and len(results) == 1:
        return _sweep(next(iter(results.values())), x, where)
    if isinstance(results, Results):
        return Sweep.of(results, x).at(where or {})
    return comparison.joined(comparison.named_runs(results), x, where)


def _judged(sweep: Sweep, link: str | None = None, metric: str | None = None) -> Sweep:
    rows = list(dict.fromkeys(zip(sweep.verdicts.link, sweep.verdicts.metric, strict=True)))
    if not rows:
        raise ValueError("this figure needs a run with both sensing and users")
    if not any(link in (None, own[0]) and metric in (None, own[1]) for own in rows):
        raise KeyError(f"no such verdict; the links and their metrics are {rows}")
    return sweep


def _measured(sweep: Sweep, link: str, metric: str) -> Sweep:
    if curves.rows_of(table := sweep.metrics, link, metric).empty:
        known = list(table.metric[table.link == link].unique()) or list(table.link.unique())
        raise KeyError(f"no {metric} for {link}; give one of {', '.join(known)}")
    return sweep


def _point(results: Results, point: int) -> int:
    if point not in set(results.metrics.point):
        raise ValueError(f"point {point} has no results; the run has {len(results.points)} points")
    return point


def _radar(results: Results, point: int | None) -> tuple[SensingSetup, PointProgress]:
    own = (
        pictures.mapped_point(results) if point is None else results.points[_point(results, point)]
    )
    if not (own and own.setup.sensing and "map_db" in own.tally.arrays):
        raise ValueError("this figure needs a run with sensing")
    return own.setup.sensing, own


def _with_angles(sensing: SensingSetup) -> SensingSetup:
    if not sensing.radar.view.has_angles:
        raise ValueError("this figure needs a radar with an antenna array")
    return sensing


def _amplified(ax: Axes | None, draw: Callable[..., None], results: Results) -> Axes:
    if results.spectrum.empty:
        raise ValueError("this figure needs a run with impairments.amplifier")
    ax = _drawn(ax, draw, results)
    if results.swept_keys:
        place_legend(ax, below=True, columns=1)
    return ax


def metric(
    results: _Runs,
    link: str,
    metric: str,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    where: _Where = None,
) -> Axes:
    """One metric over a sweep, with everyone sending and alone, and with any bound.

    Args:
        results: A run, or several by name to overlay them.
        link: A user's name, or "sensing".
        metric: A metric of results.csv.
        ax: The axes to draw on; by default those of a new figure.
        x: The swept key for the x axis; by default the numeric one with the most values.
        where: Swept keys to hold at one value. Every other combination is a series.

    Returns:
        The axes.

    Examples:
        >>> ax = nrisac.plot.metric(results, "car", "bler")
    """
    sweep = _measured(_sweep(results, x, where), link, metric)
    return _drawn(ax, curves.draw_metric, sweep, link, metric)


def tradeoff(
    results: _Runs,
    x: Sequence[str],
    y: Sequence[str],
    ax: Axes | None = None,
    *,
    along: str | None = None,
    where: _Where = None,
) -> Axes:
    """Any metric against any other, with a mark for each point and 95 % intervals on both axes.

    Args:
        results: A run, or several by name to overlay them.
        x: A link and a metric of results.csv. A third item, "alone", picks that arm.
        y: The same for the vertical axis.
        ax: The axes to draw on; by default those of a new figure.
        along: The swept key along which a line joins the points; by default the numeric one with
            the most values.
        where: Swept keys to hold at one value. Every other combination is a series.

    Returns:
        The axes.

    Examples:
        >>> ax = nrisac.plot.tradeoff(results, ("car", "throughput_bps"), ("sensing", "snr_db"))
    """
    sweep, quantities = _sweep(results, along, where), []
    for given in (x, y):
        if isinstance(given, str) or len(given) not in (2, 3):
            raise ValueError(f"{given!r} is no link and metric; give such as ('sensing', 'snr_db')")
        link, name, arm = (*given, "joint")[:3]
        if curves.rows_of(_measured(sweep, link, name).metrics, link, name, arm).empty:
            raise KeyError(f"{link} has no arm {arm!r} for {name}; leave it out")
        quantities.append((link, name, arm))
    return _drawn(ax, draw_tradeoff, sweep, *quantities)


def difference(
    results: _Runs,
    link: str,
    metric: str,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    where: _Where = None,
) -> Axes:
    """What the chirp or the data adds to an error rate over a sweep, against the margin.

    Args:
        results: A run, or several by name to overlay them.
        link: A user's name, or "sensing".
        metric: A metric of coexistence.csv.
        ax: The axes to draw on; by default those of a new figure.
        x: The swept key for the x axis; by default the numeric one with the most values.
        where: Swept keys to hold at one value. Every other combination is a series.

    Returns:
        The axes.

    Examples:
        >>> ax = nrisac.plot.difference(results, "car", "bler")
    """
    sweep = _judged(_sweep(results, x, where), link, metric)
    return _drawn(ax, curves.draw_difference, sweep, link, metric)


def leakage(
    results: _Runs, link: str, ax: Axes | None = None, *, x: str | None = None, where: _Where = None
) -> Axes:
    """The power that the chirp or the data puts on a link's resource elements, over the link's own.

    Args:
        results: A run, or several by name to overlay them.
        link: A user's name, or "sensing".
        ax: The axes to draw on; by default those of a new figure.
        x: The swept key for the x axis; by default the numeric one with the most values.
        where: Swept keys to hold at one value. Every other combination is a series.

    Returns:
        The axes.

    Examples:
        >>> ax = nrisac.plot.leakage(results, "car")
    """
    return _drawn(ax, curves.draw_leakage, _judged(_sweep(results, x, where), link), link)


def verdict_map(
    results: _Runs,
    ax: Axes | None = None,
    *,
    link: str | None = None,
    x: str | None = None,
    where: _Where = None,
) -> Axes:
    """The verdict and the SINR loss at every point of a sweep.

    Args:
        results: A run, or several by name to overlay them.
        ax: The axes to draw on; by default those of a new figure.
        link: The one link to show; by default the worst of all.
        x: The swept key for the x axis; by default the numeric one with the most values.
        where: Swept keys to hold at one value. Every other combination is a row.

    Returns:
        The axes.

    Examples:
        >>> ax = nrisac.plot.verdict_map(results)
    """
    return _drawn(ax, verdicts.draw_verdict_map, _judged(_sweep(results, x, where), link), link)


def roc(results: _Runs, ax: Axes | None = None, *, where: _Where = None) -> Axes:
    """Detection probability against the measured false alarms.

    Args:
        results: A sweep over `sensing.detection.false_alarm_rate`, or several by name.
        ax: The axes to draw on; by default those of a new figure.
        where: Swept keys to hold at one value. Every other combination is a series.

    Returns:
        The axes.

    Examples:
        >>> rates = {"sweep": {"sensing.detection.false_alarm_rate": [1e-4, 1e-2]}}
        >>> ax = nrisac.plot.roc(nrisac.run(scenario.with_values(rates)))
    """
    sweep = _measured(_sweep(results, curves.ROC_KEY, where), SENSING, "detection_probability")
    return _drawn(ax, curves.draw_roc, sweep)


def error_rates(results: Results, ax: Axes | None = None, *, point: int = 0) -> Axes:
    """Every link's error rate at one point, with everyone sending and alone.

    Args:
        results: The run.
        ax: The axes to draw on; by default those of a new figure.
        point: The sweep point.

    Returns:
        The axes.

    Examples:
        >>> ax = nrisac.plot.error_rates(results)
    """
    return _drawn(ax, verdicts.draw_error_rates, results, _point(results, point))


def rises(results: Results, ax: Axes | None = None, *, point: int = 0) -> Axes:
    """What sending both the chirp and the data adds to every link's error rate at one point.

    Args:
        results: The run.
        ax: The axes to draw on; by default those of a new figure.
        point: The sweep point.

    Returns:
        The axes.

    Examples:
        >>> ax = nrisac.plot.rises(results, point=1)
    """
    if not results.points[_point(results, point)].setup.paired:
        raise ValueError("this figure needs a point with both a sensing band and users")
    return _drawn(ax, verdicts.draw_rises, results, point)


def grid(scenario: ScenarioLike, ax: Axes | None = None, *, point: int = 0) -> Axes:
    """Who has which resource blocks in which symbols.

    Args:
        scenario: A scenario, a dict or a file's path.
        ax: The axes to draw on; by default those of a new figure.
        point: The sweep point.

    Returns:
        The axes.

    Examples:
        >>> ax = nrisac.plot.grid(scenario)
    """
    return _drawn(ax, pictures.draw_grid, chosen_points(as_scenario(scenario), point)[0][1])


def spectrogram(
    scenario: ScenarioLike, ax: Axes | None = None, *, point: int = 0, colour_bar: bool = True
) -> Axes:
    """Two symbols of the transmitted samples, over time and frequency.

    Args:
        scenario: A scenario, a dict or a file's path.
        ax: The axes to draw on; by default those of a new figure.
        point: The sweep point.
        colour_bar: Whether to add one.

    Returns:
        The axes.

    Examples:
        >>> ax = nrisac.plot.spectrogram(scenario)
    """
    setup = chosen_points(as_scenario(scenario), point)[0][1]
    return _drawn(ax, transmitter.draw_spectrogram, setup, colour_bar)


def beam_patterns(results: Results, ax: Axes | None = None, *, point: int = 0) -> Axes:
    """The gain of each of the station's beams over angle, with the users and targets marked.

    A precoder's beams are the mean over the first trials.

    Args:
        results: The run.
        ax: The axes to draw on; by default those of a new figure.
        point: The sweep point.

    Returns:
        The axes.

    Examples:
        >>> panel = {"station.array.columns": 4, "stop.max_trials": 2}
        >>> ax = nrisac.plot.beam_patterns(nrisac.run(scenario.with_values(panel)))
    """
    if not beams.has_beams(progress := results.points[_point(results, point)]):
        raise ValueError("this figure needs a station that sends with an antenna array")
    return _drawn(ax, beams.draw_beams, progress)


def range_velocity(results: Results, ax: Axes | None = None, *, point: int | None = None) -> Axes:
    """The matched filter's map of the first trial, with the true targets.

    Args:
        results: The run.
        ax: The axes to draw on; by default those of a new figure.
        point: The sweep point; by default the one with the strongest echo.

    Returns:
        The axes.

    Examples:
        >>> ax = nrisac.plot.range_velocity(results)
    """
    sensing, own = _radar(results, point)
    return _drawn(ax, pictures.draw_range_velocity, sensing.units, own.tally.arrays)


def range_angle(results: Results, ax: Axes | None = None, *, point: int | None = None) -> Axes:
    """The first trial over range and angle, at each range's strongest velocity.

    Args:
        results: A run with an antenna array.
        ax: The axes to draw on; by default those of a new figure.
        point: The sweep point; by default the one with the strongest echo.

    Returns:
        The axes.

    Examples:
        >>> located = nrisac.run(scenario.with_values({"station.array.columns": 2, "sweep": {}}))
        >>> ax = nrisac.plot.range_angle(located)
    """
    sensing, own = _radar(results, point)
    return _drawn(
        ax,
        pictures.draw_range_angle,
        sensing.units,
        _with_angles(sensing).radar.view,
        own.tally.arrays,
    )


def plan_view(
    results: Results, ax: Axes | None = None, *, point: int | None = None, side: bool = False
) -> Axes:
    """The targets and detections of some early trials, from above.

    Args:
        results: A run with an antenna array.
        ax: The axes to draw on; by default those of a new figure.
        point: The sweep point; by default the one with the strongest echo.
        side: Show height against ground distance instead.

    Returns:
        The axes.

    Examples:
        >>> located = nrisac.run(scenario.with_values({"station.array.columns": 2, "sweep": {}}))
        >>> ax = nrisac.plot.plan_view(located)
    """
    sensing, own = _radar(results, point)
    return _drawn(ax, pictures.draw_plan, _with_angles(sensing).site, own.tally.arrays, side)


def tracks(
    results: Results, ax: Axes | None = None, *, point: int | None = None, side: bool = False
) -> Axes:
    """The stations, the fused objects and any tracks over the truth, from above.

    Args:
        results: A run with several stations, or with `sensing.track`.
        ax: The axes to draw on; by default those of a new figure.
        point: The sweep point; by default the first with the most stations.
        side: Show height against x instead.

    Returns:
        The axes.

    Examples:
        >>> flown = {"station.array.columns": 2, "sensing.track.dwells": 3, "stop.max_trials": 1}
        >>> ax = nrisac.plot.tracks(nrisac.run(scenario.with_values(flown | {"sweep": {}})))
    """
    own = network.fused_point(results) if point is None else results.points[_point(results, point)]
    if not (own and own.setup.network_links):
        raise ValueError("this figure needs a run with several stations, or with sensing.track")
    return _drawn(ax, network.draw_network, own, side)


def papr(results: Results, ax: Axes | None = None) -> Axes:
    """The distribution of the station's peak-to-average power ratio.

    Args:
        results: A run with an amplifier.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> amplified = nrisac.run(scenario.with_values({"impairments.amplifier.backoff_db": 6}))
        >>> ax = nrisac.plot.papr(amplified)
    """
    return _amplified(ax, transmitter.draw_papr, results)


def spectrum(results: Results, ax: Axes | None = None) -> Axes:
    """The station's spectrum behind its amplifier.

    Args:
        results: A run with an amplifier.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> amplified = nrisac.run(scenario.with_values({"impairments.amplifier.backoff_db": 6}))
        >>> ax = nrisac.plot.spectrum(amplified)
    """
    return _amplified(ax, transmitter.draw_spectrum, results)


def solution(solution: Solution, ax: Axes | None = None, *, point: int = 0) -> Axes:
    """The values that `solve` tried, and its answers with their intervals.

    Args:
        solution: What `solve` returned.
        ax: The axes to draw on; by default those of a new figure.
        point: The sweep point.

    Returns:
        The axes.

    Examples:
        >>> goal = {"link": "car", "metric": "bler", "target": 0.3}
        >>> found = nrisac.solve(scenario, "users.car.snr_db", (0, 20), **goal)
        >>> ax = nrisac.plot.solution(found)
    """
    if not 0 <= point < len(solution.swept):
        raise ValueError(f"there is no point {point}; give 0 to {len(solution.swept) - 1}")
    return _drawn(ax, draw_solution, solution, point)


def processed(processed: Processed, ax: Axes | None = None) -> Axes:
    """A recording's map, with its detections.

    Args:
        processed: What `process` returned.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> files = nrisac.export_iq(scenario, "iq")
        >>> ax = nrisac.plot.processed(nrisac.process("iq/station_rx.sigmf-meta"))
    """
    return _drawn(ax, draw_processed, processed)


def doppler_spectrogram(processed: Processed, ax: Axes | None = None) -> Axes:
    """The Doppler spectrum of channel estimates over time, with their detections.

    Args:
        processed: What `process` returned for channel estimates.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> times_s, frequencies_hz = np.arange(64) * 1e-3, np.arange(32) * 1e6
        >>> mover = np.outer(np.exp(600j * times_s), np.exp(-5e-7j * frequencies_hz))
        >>> channel = 30 + mover + np.random.default_rng(0).normal(size=mover.shape)
        >>> np.savez("h.npz", channel=channel, times_s=times_s, frequencies_hz=frequencies_hz)
        >>> ax = nrisac.plot.doppler_spectrogram(nrisac.process("h.npz", carrier_hz=5e9))
    """
    return _drawn(ax, draw_spectrogram, processed)
