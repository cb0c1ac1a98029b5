import csv
import html.parser
import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
import sigmf

import nrisac
from nrisac.exchange.output import write_csv
from nrisac.report import curves, terminal
from nrisac.report.layout import Sweep
from nrisac.setup.cautions import cautions
from nrisac.setup.point import set_up
from tests.helpers import TDL_C, both, link, paper, radar, run, user

NAMES = ["=1+1", "<script>alert(1)</script>", "../$x^{$ [/b] 車", "_007"]


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def sweep_figure(results, name, metric):
    return Sweep.of(results).figure(name, partial(curves.draw_metric, link=name, metric=metric))


def test_the_folder_and_its_columns(tmp_path):
    results = run(both(trials=8, top={"sweep": {"users.u.snr_db": [2, 8]}}), tmp_path)
    metrics, verdicts = (
        pd.read_csv(tmp_path / name) for name in ("results.csv", "coexistence.csv")
    )
    assert " ".join(metrics) == "point users.u.snr_db link arm metric value ci_low ci_high trials"
    assert (
        " ".join(verdicts)
        == "point users.u.snr_db link metric joint alone difference ci_low ci_high margin "
        "leakage_db trials verdict reason sinr_loss_db"
    )
    criteria = pd.read_csv(tmp_path / "criteria.csv")
    assert " ".join(criteria) == (
        "point users.u.snr_db link metric criterion joint alone value ci_low ci_high limit "
        "trials verdict"
    )
    pd.testing.assert_frame_equal(criteria, results.criteria)
    pd.testing.assert_frame_equal(metrics, results.metrics)
    assert ((metrics.ci_low <= metrics.value) & (metrics.value <= metrics.ci_high)).all()
    assert nrisac.load_scenario(tmp_path / "scenario.resolved.yaml") == results.scenario
    for stem in (
        "grid",
        "range_velocity_map",
        "user0_bler",
        "sensing_range_rmse_m",
        "user0_bler_difference",
    ):
        assert (tmp_path / f"figures/{stem}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"figures/{stem}.pdf").read_bytes().startswith(b"%PDF")
    page = Page(tmp_path / "report.html")
    assert page.sources and all(source.startswith("data:image/png") for source in page.sources)
    order = [
        page.text.index(words)
        for words in (
            "not established",
            "stop.max_trials",
            "Results",
            "Radar maps",
            "What is sent",
            "Scenario",
            "sionna-no-rt",
        )
    ]
    assert order == sorted(order)


def test_names_stay_text_everywhere(tmp_path, capsys):
    users = [user(name=name, num_prb=2) for name in NAMES]
    results = run(radar(trials=2, top={"users": users, "name": NAMES[1]}), tmp_path / "out")
    page = Page(tmp_path / "out/report.html")
    assert "script" not in page.tags and all(name in page.text for name in NAMES)
    rows = csv.DictReader(
        io.StringIO((tmp_path / "out/coexistence.csv").read_text(encoding="utf-8-sig"))
    )
    assert [row["link"] for row in rows] == ["sensing", "'=1+1", *NAMES[1:]]
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    terminal.show_results(results)
    printed = capsys.readouterr().out
    assert all(name in printed for name in NAMES)


def test_csv_guards_text_but_not_numbers(tmp_path):
    write_csv(
        tmp_path / "t.csv",
        pd.DataFrame({"name": ["-2+3", "@x", "007", "1-2", "5G car"], "value": -1.5}),
    )
    assert (tmp_path / "t.csv").read_text().split("\n")[1:6] == [
        f"{name},-1.5" for name in ("'-2+3", "'@x", "'007", "'1-2", "5G car")
    ]


@pytest.mark.parametrize(
    ("case", "words", "figure"),
    [
        (link(4), "no chirp", "links"),
        (radar([], trials=4), "no data users", "range_velocity_map"),
        (
            radar(trials=4, top={"impairments": {"amplifier": {"backoff_db": 3}}}),
            "no data users",
            "transmitter",
        ),
        (
            paper(
                40,
                detection={},
                top={"sweep": {"sensing.detection.false_alarm_rate": [1e-6, 1e-2]}},
            ),
            "no data users",
            "roc",
        ),
    ],
)
def test_one_sided_runs(tmp_path, case, words, figure):
    run(case, tmp_path)
    assert words in Page(tmp_path / "report.html").text
    assert (tmp_path / f"figures/{figure}.png").exists()
    assert pd.read_csv(tmp_path / "coexistence.csv").empty


def test_three_keys_become_x_colour_and_panels_and_zero_errors_a_bound():
    sweep = {
        "sensing.waveform": ["chirp", "ofdm"],
        "sensing.snr_db": [0, -30, -26],
        "carrier.num_symbols": [7, 14],
    }
    results = run(paper(100, top={"sweep": sweep}))
    figure = sweep_figure(results, "sensing", "delay_error_rate")
    assert [axes.get_title() for axes in figure.axes] == [
        "sensing waveform = chirp",
        "sensing waveform = ofdm",
    ]
    for axes in figure.axes:
        assert axes.get_xlabel() == "echo SNR, dB" and len(axes.containers) == 2
        bounds = [line.get_xydata().tolist() for line in axes.lines if line.get_marker() == "v"]
        np.testing.assert_allclose(bounds, [[[0, 1 - 0.025**0.01]]] * 2)
    rmse = sweep_figure(results, "sensing", "range_rmse_m")
    assert "Cramer-Rao bound" in [text.get_text() for text in rmse.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (radar([{"range_m": 500}]), "m that are searched"),
        (radar([{"range_m": 50, "velocity_mps": -400}]), "m/s that are searched"),
        (radar(max_speed_mps=4000), "beyond the unambiguous"),
        (radar(clutter=[{"range_m": 9}]), "remove_zero_doppler"),
        (radar([{"range_m": 50}], remove_zero_doppler=True), "weaken or erase"),
        (radar(symbols=[0, 1], carrier={"num_symbols": 56}), "nearly confuses"),
        (
            radar(carrier={"num_symbols": 14000}, symbol_step=7, compensate_migration=False),
            "does not follow it",
        ),
        (radar(max_range_m=3000), "beyond the unambiguous 2674 m"),
        (radar(symbol_step=7, max_speed_mps=100), "beyond the unambiguous 42.83"),
        (radar([{"range_m": 50, "velocity_mps": 285}], estimator="peak"), "reads as receding"),
        (
            radar(
                [{"range_m": 50, "velocity_mps": 300}],
                symbol_step=2,
                max_speed_mps=400,
                remove_zero_doppler=True,
            ),
            "weaken or erase",
        ),
        (radar(detection={"false_alarm_rate": 0.1}), "may fill max_detections"),
        (link(cfo_hz=-2000), "beyond the 1556 Hz"),
        (link(cfo_hz=100, num_dmrs_symbols=1), "only coarsely"),
        (link(mcs=28, num_prb=1), "above 0.95"),
    ],
)
def test_cautions(case, words):
    assert words in " ".join(cautions(set_up(case)))
    assert not list(cautions(set_up(both())))


def test_sigmf_is_read_back_by_the_sigmf_package(tmp_path):
    case = both(snr_db=30, channel=TDL_C, num_rx_antennas=2)
    paths, captured = nrisac.export_iq(case, tmp_path), nrisac.capture(case)
    expected = {
        "station_tx": captured.transmitted,
        "station_rx": captured.station[0],
        "user0_rx": captured.downlink["u"].T,
    }
    assert [path.stem for path in paths] == list(expected)
    for path in paths:
        recording = sigmf.fromfile(str(path))
        recording.validate()
        assert recording.get_global_field("core:sample_rate") == 7.68e6
        assert recording.get_captures()[0]["core:frequency"] == 7e9
        np.testing.assert_allclose(recording.read_samples(), expected[path.stem], rtol=1e-6)
    assert len(captured.transmitted) == 3840
    assert np.mean(abs(captured.transmitted) ** 2) == pytest.approx(240 / 256, rel=0.05)
    with pytest.raises(nrisac.RunError, match="already holds"):
        nrisac.export_iq(case, tmp_path)


def test_a_recording_is_annotated_with_its_own_bands(tmp_path):
    users = [user(name="down", num_prb=4), user(name="up", num_prb=4, direction="uplink")]
    case = radar(carrier={"num_symbols": 42}, slots=[0, 2], top={"users": users})
    notes = {
        path.stem: sigmf.fromfile(str(path)).get_annotations()
        for path in nrisac.export_iq(case, tmp_path)
    }
    assert {stem: {note["core:label"] for note in each} for stem, each in notes.items()} == {
        "station_tx": {"sensing", "down"},
        "station_rx": {"sensing", "up"},
        "user0_rx": {"sensing", "down"},
        "user1_tx": {"up"},
    }
    assert [
        (note["core:sample_start"], note["core:sample_count"])
        for note in notes["station_tx"]
        if note["core:label"] == "sensing"
    ] == [(0, 3840), (7680, 3840)]
