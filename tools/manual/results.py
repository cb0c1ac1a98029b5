"""The figures of the scenarios that the manual's pages give to try, and that of the README."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import nrisac
from nrisac import plot
from nrisac.study import COLOURS, draw_estimates

from .pages import ROOT, scenario_of


def _panels(count=2):
    figure = Figure(figsize=(10, 3.6) if count > 1 else (7, 3.4))
    return figure, figure.subplots(1, count)


def overview() -> Figure:
    boost = "sensing.power_offset_db"
    scenario = nrisac.Scenario(
        seed=1,
        carrier={"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 30},
        sensing={"num_prb": 10, "position": "centre", "chirp_rate": 1, "power_offset_db": 3},
        users=[{"name": name, "mcs": 10, "snr_db": 4.2, "cfo_hz": 1000} for name in "AB"],
        decoder="fast",
        stop={"max_trials": 2048},
    )
    results = nrisac.run(scenario.with_values({"sweep": {boost: list(range(0, 37, 3))}}))
    figure, (left, right) = _panels()
    nrisac.plot.spectrogram(scenario, left, colour_bar=False)
    left.child_axes[0].set_yticks([-3.6, 0, 3.6], ["5G data", "radar\nchirp", "5G data"])
    left.set(title="One signal carries data and a radar chirp", ylabel="frequency, MHz")
    for arm, label, colour, line in (
        ("joint", "beside the chirp", COLOURS[1], "o-"),
        ("alone", "without it", COLOURS[0], "--"),
    ):
        rows = results.select("B", "bler", arm)
        right.plot(rows[boost], 100 * rows.value, line, color=colour, label=label, ms=4)
    right.set(xlabel="chirp power over the data, dB", ylabel="data blocks lost, %")
    right.set_title("They coexist until the chirp is too strong")
    right.legend(title="a user that is 1 kHz off frequency", alignment="left")
    figure.set_figheight(3)
    return figure


def radar_map() -> Figure:
    results, (figure, (left, right)) = nrisac.run(scenario_of("sensing")), _panels()
    plot.range_velocity(results, left)
    plot.metric(results, "sensing", "range_rmse_m", right)
    return figure


def clutter() -> Figure:
    results, (figure, panels) = nrisac.run(scenario_of("targets")), _panels()
    for point, ax in enumerate(panels):
        plot.range_velocity(results, ax, point=point)
    return figure


def cfar() -> Figure:
    """On the left is the page's formula, on made-up powers."""
    figure, (left, right) = _panels()
    cells, training, guard, rate = np.arange(160), 12, 2, 1e-4
    power = np.random.default_rng(1).exponential(1 + 9 / (1 + np.exp((90 - cells) / 8)))
    power[[40, 125]] += 40, 400
    taps = np.r_[np.ones(training), np.zeros(2 * guard + 1), np.ones(training)]
    level = np.convolve(np.pad(power, training + guard, "reflect"), taps, "valid")
    left.plot(cells, 10 * np.log10(power), lw=0.8, label="noise and two echoes")
    left.plot(cells, 10 * np.log10(level * (rate ** (-0.5 / training) - 1)), label="threshold")
    left.set(xlabel="range cell", ylabel="power, dB", ylim=(-10, 30))
    left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    plot.roc(nrisac.run(scenario_of("detection")), right)
    return figure


def array() -> Figure:
    results, (figure, (left, right)) = nrisac.run(scenario_of("space")), _panels()
    plot.range_angle(results, left)
    plot.beam_patterns(results, right)
    return figure


def harq() -> Figure:
    results, (figure, panels) = nrisac.run(scenario_of("data-link")), _panels()
    for ax, metric in zip(panels, ("residual_bler", "throughput_bps"), strict=True):
        plot.metric(results, "phone", metric, ax)
    return figure


def estimators() -> Figure:
    figure, ax = _panels(1)
    plot.metric(nrisac.run(scenario_of("receiver")), "car", "bler", ax)
    return figure


def links() -> Figure:
    results, (figure, (left, right)) = nrisac.run(scenario_of("results")), _panels()
    plot.error_rates(results, left)
    plot.rises(results, right)
    return figure


def verdicts() -> Figure:
    results, (figure, (left, right)) = nrisac.run(scenario_of("verdicts")), _panels()
    plot.difference(results, "car", "bler", left)
    plot.verdict_map(results, right)
    return figure


def intervals() -> Figure:
    scenario, trials = scenario_of("intervals"), 2 ** np.arange(4, 15)
    runs = (scenario.with_values({"sweep": {}, "stop": {"max_trials": int(n)}}) for n in trials)
    rows = pd.concat([nrisac.run(own).select("phone", "bler") for own in runs])
    figure, ax = _panels(1)
    draw_estimates(ax, trials, rows, True)
    ax.set(xscale="log", yscale="log", xlabel="trials", ylabel="block error rate")
    return figure


def scheduling() -> Figure:
    figure, ax = _panels(1)
    plot.grid(scenario_of("scenarios"), ax)
    return figure


def plan() -> Figure:
    figure, ax = _panels(1)
    plot.grid(nrisac.plan(ROOT / "scenarios/planning.yaml").scenario, ax)
    return figure


RESULTS = (
    overview, radar_map, clutter, cfar, array, harq, estimators, links, verdicts, intervals,
    scheduling, plan,
)  # fmt: skip
