"""What the report leads with, its public figures, and comparisons."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import nrisac
from nrisac import plot
from nrisac.campaign.runner import plan_points
from nrisac.cli import app
from nrisac.report import overview, summary, words
from nrisac.report.comparison import differences_table
from nrisac.report.drawings import run_drawings
from nrisac.report.findings import _where, findings
from nrisac.report.style import VERDICT_COLOURS
from nrisac.setup.link.leakage_causes import leakage_causes
from nrisac.setup.point import set_up
from tests.helpers import TDL_C, both, link, paper, run, scenario, user

BOOST, OFFSET = "sensing.power_offset_db", "users.u.cfo_hz"


@pytest.fixture(scope="module")
def swept():
    sweep = {f"{BOOST}, sensing.snr_db": [[0, 0], [40, -40], [50, -50]], OFFSET: [0, 900]}
    limits = {"margin": 0.15, "max_sinr_loss_db": 1}
    return run(both(trials=32, top={"sweep": sweep, "coexistence": limits}))


@pytest.fixture
def ax():
    return Figure().subplots()


def test_it_says_where_by_how_much_and_why(swept):
    assert "interfere for u at 2 of 6 points" in summary.headline(swept)
    (found,) = findings(swept)
    assert (
        "data = 40 dB and echo SNR = -40 dB and u's frequency offset = 900 Hz; with" in found.where
    )
    assert f"loses {swept.coexistence.sinr_loss_db.max():.1f} dB" in found.size
    assert "= 50 dB" in found.size and found.cause.endswith("a frequency offset of 900 Hz.")


@pytest.mark.parametrize(
    ("fields", "victim", "causes"),
    [
        ({}, "u", []),
        ({"timing_offset_s": -1e-6}, "u", ["outside the cyclic prefix"]),
        ({"channel": TDL_C}, "u", ["up to 70 Hz"]),
        ({"channel": TDL_C}, "sensing", ["echoes' Doppler"]),
        ({"direction": "uplink", "cfo_hz": 50}, "sensing", ["offset of 50 Hz at u"]),
        ({"cfo_hz": 50, "cfo_correction": "before_dft"}, "u", ["offset of 50 Hz"]),
        ({"direction": "uplink", "cfo_hz": 50}, "u", ["echoes' Doppler"]),
    ],
)
def test_the_causes_are_those_on_the_other_sides_way_in(fields, victim, causes):
    found = leakage_causes(set_up(both(**fields)), victim)
    assert all(part in whole for part, whole in zip(causes, found, strict=True))


def test_the_worst_point_is_that_of_the_lost_blocks():
    top = {"sweep": {"users.u.snr_db": [30, 5]}, "coexistence": {"max_sinr_loss_db": 1}}
    (found,) = findings(run(both({"power_offset_db": 40}, trials=16, top=top, cfo_hz=900)))
    assert "SNR = 5 dB), its block error rate rises from 0 to" in found.size
    assert "elsewhere it loses up to" in found.size


def test_a_limit_is_given_as_such_and_an_unfinished_run_says_so_first():
    results = run(both(trials=16, cfo_hz=900, snr_db=5, top={"sweep": {BOOST: [50, 0, 40]}}))
    assert findings(results)[0].where.endswith("data = 40 dB or more.")
    part = {name: getattr(results, name).query("point == 1") for name in ("metrics", "coexistence")}
    text = summary.headline(replace(results, complete=False, **part))
    assert text.startswith("The run is unfinished with trials at 1 of 3 points")


def test_swept_sections_are_named_by_what_differs(ax):
    sweep = {"users.u.snr_db": [2, 4, 6]}
    sweep["users.u.channel"] = [TDL_C | {"speed_mps": each} for each in (1, 2)]
    plot.metric(run(link(2, top={"sweep": sweep})), "u", "throughput_bps", ax)
    assert ax.get_legend().texts[0].get_text().startswith("speed_mps: 1; speed_mps: 2")


def test_a_comparison_lists_the_values_that_were_run():
    users = {"users": [user(name=name) for name in "ab"]}
    sweeps = {"all": {"users.*.snr_db": [2, 3]}, "first": {"users.0.snr_db": [2]}}
    runs = {name: run(scenario(trials=1, sweep=own, **users)) for name, own in sweeps.items()}
    assert ["users.b.snr_db", "2, 3", "10"] in differences_table(runs).rows
    assert list(nrisac.compare(runs).drop_duplicates(["run", "point"])["users.a.snr_db"]) == [
        2,
        3,
        2,
    ]


def test_the_harmed_link_comes_first_and_flat_curves_are_folded(swept):
    sections = {each.stem: each.section for each in run_drawings(swept)}
    assert next(stem for stem in sections if sections[stem] == "curves") == "user0_bler"
    assert sections["verdict_map"] == "verdicts" and sections["sensing_delay_error_rate"] == "flat"


def test_the_map_has_each_points_verdict(swept, ax):
    cells = plot.verdict_map(swept, ax, link="u").collections[0].get_array()
    assert [each.get_text() for each in ax.get_yticklabels()] == ["0", "900"]
    expected = [["coexists"] * 3, ["coexists", "interferes", "interferes"]]
    assert np.allclose(cells[..., :3], [[to_rgb(VERDICT_COLOURS[v]) for v in r] for r in expected])


def test_series_that_coincide_share_one_line_and_say_so(swept, ax):
    plot.metric(swept, "sensing", "range_rmse_m", ax)
    assert "varied with echo SNR" in ax.get_xlabel()
    under, over = (bars[0] for bars in ax.containers[:2])
    assert np.allclose(under.get_ydata(), over.get_ydata(), rtol=0.005)
    assert under.get_color() == over.get_color()
    assert ax.get_legend().texts[0].get_text() == "0 Hz; 900 Hz\n(these coincide)"
    with pytest.raises(ValueError, match="choose among"):
        plot.metric(swept, "u", "bler", ax, where={OFFSET: 5})


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("users.0.channel.speed_mps", "a.b's speed, m/s"),
        ("users.a.b.mcs", "a.b's MCS"),
        ("users.*.snr_db", "every user's SNR, dB"),
        ("sensing.guard_prb", "sensing guard, PRB"),
        ("sensing.targets.1.rcs_m2", "target 1 RCS, m²"),
        ("carrier.num_symbols", "number of symbols"),
    ],
)
def test_keys_are_put_in_words(key, label):
    assert words.key_label(key, ["a.b"]) == label


def test_the_spectrogram_shows_the_boosted_band_and_one_sweep_a_symbol(ax):
    plot.spectrogram(both({"chirp_rate": 1, "power_offset_db": 20}), ax)
    level_db, (_, end_us, low, high) = ax.images[0].get_array(), ax.images[0].get_extent()
    ridge_mhz = np.linspace(low, high, len(level_db))[level_db.argmax(axis=0)]
    times_us = np.linspace(0, end_us, len(ridge_mhz))
    assert np.percentile(ridge_mhz, 5) > -3.7 and np.percentile(ridge_mhz, 95) < 0
    assert np.median(np.diff(ridge_mhz[::20]) / np.diff(times_us[::20])) == pytest.approx(
        3.6 / 33.3, rel=0.1
    )


def test_runs_are_overlaid_at_their_own_values(tmp_path, ax):
    curve = paper(50, top={"sweep": {"sensing.snr_db": [-26, -22]}})
    runs = {"curve": run(curve, tmp_path / "curve"), "=dot": run(paper(50, snr_db=-24))}
    run(paper(50, snr_db=-24), tmp_path / "=dot")
    plot.metric(runs, "sensing", "delay_error_rate", ax)
    for bars, x, results in zip(ax.containers, ([-26, -22], [-24]), runs.values(), strict=True):
        values = results.select("sensing", "delay_error_rate").value
        assert np.array_equal(bars[0].get_xydata().T, [x, values])
    folders = [str(tmp_path / name) for name in runs]
    app(["compare", *folders, "--out", str(tmp_path / "both")], standalone_mode=False)
    assert list(pd.read_csv(tmp_path / "both/comparison.csv").run.unique()) == ["curve", "'=dot"]
    assert "<td>-26, -22</td><td>-24</td>" in (tmp_path / "both/report.html").read_text("utf-8")
    for given, out, message in ((folders[:1], None, "at least two"), (folders, folders[0], "lost")):
        with pytest.raises(nrisac.RunError, match=message):
            nrisac.compare(given, out)


def test_only_a_long_run_on_sionnas_decoder_is_told_of_the_fast_one():
    def hint(trials, decoder):
        return overview.decoder_hint(plan_points(link(trials, top={"decoder": decoder})), 2)

    assert "minutes" in hint(100_000, "sionna")
    assert not hint(1000, "sionna") and not hint(100_000, "fast")


def test_tables_in_a_notebook_are_short_and_names_stay_text():
    users = [user(name="<b>$x$", num_prb=2)]
    case = both(trials=1, top={"users": users, "sweep": {"users.0.snr_db": list(range(30))}})
    for page in (case._repr_html_(), run(case)._repr_html_()):
        assert "&lt;b&gt;$x$" in page and "<b>" not in page and page.count("<tr") < 16


@pytest.mark.parametrize("sweep", [{BOOST: [0, 30]}, {"carrier.num_symbols": [14, 112]}])
def test_the_radar_map_is_that_of_the_strongest_echo(sweep):
    results = run(both(trials=1, top={"sweep": sweep}))
    weak, strong, chosen = (
        plot.range_velocity(results, Figure().subplots(), point=point).images[0].get_array().max()
        for point in (0, 1, None)
    )
    assert chosen == strong > weak + 3


def test_a_single_curve_is_named_beside_its_references(swept, ax):
    plot.metric(swept, "u", "bler", ax, x=BOOST, where={OFFSET: 900})
    assert [each.get_text() for each in ax.get_legend().texts][:2] == [
        "with the chirp",
        "without the chirp",
    ]


def test_one_named_run_is_drawn_and_a_folder_is_sent_to_load_results(swept, ax):
    assert plot.metric({"only": swept}, "u", "bler", ax).containers
    with pytest.raises(nrisac.RunError, match=r"load_results\('some/run'\)"):
        plot.metric("some/run", "u", "bler", ax)


def test_places_with_the_same_limit_are_told_together():
    sweep = {BOOST: [0, 20, 30, 40], OFFSET: [0, 15, 60]}
    results = run(both(trials=1, top={"sweep": sweep}))
    settings = [tuple(each.point.swept.values()) for each in results.points]
    harmed = {i for i, (boost, offset) in enumerate(settings) if boost + offset // 6 >= 40}
    assert _where(results, harmed) == (
        "It is harmed with sensing power over the data = 30 dB or more and u's frequency offset = "
        "60 Hz; with sensing power over the data = 40 dB and u's frequency offset = 15 Hz or less."
    )


def test_the_tables_of_one_point_name_it(tmp_path):
    run(paper(1, top={"sweep": {"sensing.snr_db": [-26, -22]}}), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Allocation, at echo SNR = -26 dB" in page and "ambiguities, at echo SNR" in page


def test_printed_results_point_to_the_advice_if_there_is_any():
    assert ".advice" in repr(run(both(trials=1))) and ".advice" not in repr(run(paper(1)))
