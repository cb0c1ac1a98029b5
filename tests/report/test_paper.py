"""Figures for a paper: the trade-off, IEEE's style, legends and colour bars."""

import re
from functools import partial

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import nrisac
from nrisac import plot
from nrisac.report.curves import draw_metric
from nrisac.report.layout import Sweep
from nrisac.report.style import house_style, save_figure
from tests.helpers import both, radar, run

BOOST, OFFSET = "sensing.power_offset_db", "users.u.cfo_hz"


@pytest.fixture(scope="module")
def swept():
    sweep = {BOOST: [40, 0, 30], OFFSET: [900, 1500]}
    return run(both({"snr_db": -15}, trials=16, top={"sweep": sweep}, snr_db=5))


def test_a_tradeoff_pairs_each_points_values_and_intervals(swept):
    x, y = ("sensing", "range_rmse_m"), ("u", "throughput_bps")
    ax = plot.tradeoff(swept, x, y, Figure().subplots(), where={OFFSET: 1500})
    across, up = (
        swept.select(*own).loc[lambda rows: rows[OFFSET] == 1500].sort_values(BOOST)
        for own in (x, y)
    )
    line, _, (wide, tall) = ax.containers[0]
    assert np.array_equal(line.get_xydata().T, [across.value, up.value])
    assert np.allclose(np.array(wide.get_segments())[..., 0], across[["ci_low", "ci_high"]])
    assert np.allclose(np.array(tall.get_segments())[..., 1], up[["ci_low", "ci_high"]])
    assert [own.get_text() for own in ax.texts] == ["0 dB", "30 dB", "40 dB"]
    assert ax.get_ylabel() == "u: throughput, Mbit/s" and ax.yaxis.major.formatter(2e6, 0) == "2"


def test_a_rate_without_errors_stands_at_its_limit(swept):
    ax = plot.tradeoff(swept, ("sensing", "delay_error_rate"), ("u", "bler"), Figure().subplots())
    limits = next(line for line in ax.lines if line.get_marker() == "<")
    assert limits.get_xdata() == pytest.approx([1 - 0.025 ** (1 / 16)] * 3)
    assert np.isnan(ax.containers[0][0].get_xydata()).all()
    with pytest.raises(ValueError, match="no link and metric"):
        plot.tradeoff(swept, "bler", ("u", "bler"))


def test_the_paper_style_has_a_columns_width_real_fonts_and_dashes(swept, tmp_path):
    before = dict(mpl.rcParams)
    with plot.paper_style():
        ax = plot.metric(swept, "u", "bler")
        ax.figure.savefig(tmp_path / "one.pdf")
        with house_style():
            (two := Figure(figsize=(9, 3))).subplots(1, 2)
            save_figure(two, tmp_path, "two")
    pyplot.close("all")
    for name, points in (("one", 252), ("two", 515.52)):
        pdf = (tmp_path / f"{name}.pdf").read_bytes()
        assert float(re.search(rb"MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(points)
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert len({bars[0].get_linestyle() for bars in ax.containers[:2]}) == 2
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())
    assert dict(mpl.rcParams) | {"backend": None} == before | {"backend": None}


def test_every_map_has_a_colour_bar_on_the_callers_axes(swept):
    for draw in (
        nrisac.ambiguity(radar()).plot,
        lambda ax: plot.range_velocity(swept, ax),
        lambda ax: plot.spectrogram(radar(), ax),
    ):
        draw((figure := Figure()).subplots())
        assert figure.axes[-1].get_label() == "<colorbar>"


def test_panels_that_share_an_axis_all_show_their_data():
    sweep = {
        "sensing.targets.0.range_m": [80, 90, 100],
        "sensing.waveform": ["chirp", "prs", "ofdm"],
    }
    results = run(radar([{"range_m": 80}], trials=4, top={"sweep": sweep | {BOOST: [-30, 20]}}))
    figure = Sweep.of(results).figure(
        "", partial(draw_metric, link="sensing", metric="range_rmse_m")
    )
    (low, high), errors = figure.axes[0].get_ylim(), results.select("sensing", "range_rmse_m").value
    assert len(figure.axes) == 2 and low < errors.min() and errors.max() < high
