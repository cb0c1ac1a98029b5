"""IQ recordings from radios that share one clock, and exports."""

import json

import numpy as np
import pandas as pd
import pytest

import nrisac
from tests.exchange.radio import CASE, CHIRP, ECHOES, assert_finds_the_echoes, record
from tests.helpers import both, cli, gaussian, radar


@pytest.mark.parametrize(
    ("recorded", "changes", "options"),
    [
        ({}, {}, {"max_offset_ppm": 0}),
        ({"datatype": "ci16_le", "start": 9000.99}, {}, {}),
        ({"start": 0, "direct": 3}, {"sensing.remove_zero_doppler": True}, {}),
        ({"prefixes": (18,) * 14, "direct": 1000}, {"carrier.cp_length": 18}, {}),
        ({"gap": 1000}, {}, {"period": 4840}),
        ({"direct": 0}, {}, {"start": 1234.37, "max_offset_ppm": 0}),
    ],
)
def test_an_sdrs_recording(tmp_path, rng, recorded, changes, options):
    found = nrisac.process(record(tmp_path, rng, **recorded), CASE.with_values(changes), **options)
    assert found.start_sample == pytest.approx(recorded.get("start", 1234.37), abs=0.02)
    assert_finds_the_echoes(found.detections, 5)


def test_a_sequence_that_changes_from_symbol_to_symbol(tmp_path, rng):
    np.save(tmp_path / "grid.npy", grid := gaussian(rng, 14, 120))
    found = nrisac.process(
        record(tmp_path, rng, grid=grid),
        CASE.with_values({"sensing.sequence_file": tmp_path / "grid.npy"}),
    )
    assert_finds_the_echoes(found.detections, 5)


def test_the_command_writes_detections_and_the_map(tmp_path, rng):
    record(tmp_path, rng, direct=3)
    nrisac.save_scenario(CASE, tmp_path / "case.yaml")
    command = [
        "process",
        "sdr.sigmf-data",
        "--scenario",
        "case.yaml",
        "--set",
        "sensing.remove_zero_doppler=true",
    ]
    done = cli(*command, cwd=tmp_path)
    assert done.returncode == 0 and "10 detections in 5 dwells from sample 1234." in done.stdout
    assert "carrier offset of" in done.stdout and not done.stderr
    table, stored = (
        pd.read_csv(tmp_path / "results/sdr/detections.csv"),
        np.load(tmp_path / "results/sdr/map.npz"),
    )
    assert_finds_the_echoes(table, 5)
    kept = 1 - np.sinc(31 / 42.83) ** 2
    assert table.snr_db[::2].mean() == pytest.approx(10 * np.log10(kept * 1680 / 4), abs=0.5)
    row, column = np.unravel_index(stored["map_db"].argmax(), stored["map_db"].shape)
    assert (stored["ranges_m"][column], stored["velocities_mps"][row]) == pytest.approx(
        (133.7, 31), abs=12
    )
    assert (tmp_path / "results/sdr/map.png").exists() and cli(
        *command, cwd=tmp_path
    ).returncode == 2


@pytest.mark.parametrize("waveform", ["chirp", "ofdm", "prs", "file", "speckle"])
def test_an_export_needs_nothing_else(tmp_path, rng, waveform):
    nrisac.register_waveform("speckle", lambda band, rng: gaussian(rng, band.num_symbols, 120))
    np.save(tmp_path / "x.npy", gaussian(rng, 120))
    sensing = {
        "waveform": waveform, "sequence_file": tmp_path / "x.npy", "options": {"prs": {"comb": 4}},
        "position": "high_edge", "snr_db": 0, "detection": {"false_alarm_rate": 1e-7},
        "targets": [{"range_m": [80, 300], "velocity_mps": [-30, 30]}],
    }  # fmt: skip
    truth = nrisac.capture(both(sensing), trial=3).truth
    nrisac.export_iq(both(sensing), tmp_path / "iq", trial=3)
    (tmp_path / "x.npy").unlink()
    ((_, _, range_m, speed, _),) = nrisac.process(tmp_path / "iq/station_rx").detections.to_numpy()
    assert (range_m, speed) == pytest.approx((truth.range_m[0], truth.velocity_mps[0]), abs=1.7)


def cut(count):
    return lambda meta, data: data.write_bytes(data.read_bytes()[:-count])


def changed(old, new):
    return lambda meta, data: meta.write_text(meta.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (cut(3), "truncated"),
        (cut(8 * 4000), "truncated or too short"),
        (changed("7680000.0", "1e6"), "sample rate of 1000000 Hz.*does not hold the sensing band"),
        (changed("7680000.0", "8e6"), "no direct path.*the sample rate"),
        (changed("7000000000.0", "3.5e9"), "centre frequency"),
        (changed("cf32_le", "rf32_le"), "samples are real"),
        (changed("{", "["), "not SigMF"),
        (lambda meta, data: data.unlink(), "cannot read .*sigmf-data"),
    ],
)
def test_a_recording_that_cannot_be_used(tmp_path, rng, damage, words):
    meta = record(tmp_path, rng, dwells=1)
    damage(meta, meta.with_suffix(".sigmf-data"))
    with pytest.raises(nrisac.RunError, match=words):
        nrisac.process(meta, CASE)


@pytest.mark.parametrize(
    ("recorded", "changes"),
    [
        ({"direct": 0}, {}),
        ({"direct": 0, "echoes": []}, {}),
        ({}, {"sensing.chirp_rate": 1}),
        ({}, {"sensing.waveform": "zadoff_chu"}),
    ],
)
def test_no_start_is_guessed(tmp_path, rng, recorded, changes):
    with pytest.raises(nrisac.RunError, match="no direct path"):
        nrisac.process(record(tmp_path, rng, dwells=2, **recorded), CASE.with_values(changes))


def test_an_export_is_checked_and_its_scenario_reads_no_file(tmp_path, rng):
    with pytest.raises(nrisac.RunError, match="give the scenario"):
        nrisac.process(record(tmp_path, rng, dwells=1))
    meta = nrisac.export_iq(radar(), tmp_path / "iq")[1]
    changed('"waveform": "chirp"', '"sequence_file": "secret.csv"')(meta, None)
    with pytest.raises(nrisac.ScenarioError, match="may name no file"):
        nrisac.process(meta)
    cut(800)(meta, meta.with_suffix(".sigmf-data"))
    with pytest.raises(nrisac.RunError, match="truncated.*describes 3840"):
        nrisac.process(meta)


@pytest.mark.parametrize("repeated", [True, False])
@pytest.mark.parametrize(("direct", "dc"), [(3, 10), (300, 0)])
def test_snrs_are_the_echoes_own_beside_a_direct_path_and_an_offset(
    tmp_path, rng, repeated, direct, dc
):
    np.save(
        tmp_path / "x.npy",
        grid := CHIRP if repeated else np.exp(2j * np.pi * rng.random((14, 120))),
    )
    case = radar(
        [], sequence_file=tmp_path / "x.npy", start_prb=5, detection={"false_alarm_rate": 1e-7}
    )
    found = nrisac.process(record(tmp_path, rng, grid=grid, first=-60, direct=direct, dc=dc), case)
    assert_finds_the_echoes(found.detections, 5)
    expected = [10 * np.log10(1680 * abs(gain) ** 2) for *_, gain in ECHOES]
    np.testing.assert_allclose(
        found.detections.snr_db.to_numpy().reshape(5, 2).mean(0), expected, atol=1
    )
    assert found.map_db.max() == pytest.approx(expected[0], abs=2)


def test_an_exports_metadata_on_other_samples_does_not_fix_the_start(tmp_path, rng):
    exported = nrisac.export_iq(CASE, tmp_path / "iq")[0]
    fields = json.loads(exported.read_text())["global"]
    del fields["core:sha512"]
    path = record(tmp_path, rng, start=3140.4)  # six dwells' worth of samples in all
    path.write_text(json.dumps(json.loads(path.read_text()) | {"global": fields}))
    assert nrisac.process(path).start_sample == pytest.approx(3140.4, abs=0.02)


def test_an_export_carries_its_clutter_map_and_its_fluctuation(tmp_path):
    target = {"range_m": 83.3, "velocity_mps": 121.7, "rcs_model": "swerling2"}
    case = radar(
        [target],
        waveform="ofdm",
        clutter=[{"range_m": 600, "rcs_m2": 1e7}],
        remove_zero_doppler=True,
    )
    (found,) = nrisac.process(nrisac.export_iq(case, tmp_path)[1]).detections.itertuples()
    assert found.range_m == pytest.approx(83.3, abs=2) and found.snr_db > 29


def test_another_gate_does_not_change_the_chirp_that_was_sent(tmp_path):
    case, gate = radar([{"range_m": 50}], num_prb=20), {"sensing.max_range_m": 100}
    rates = [
        nrisac.capture(each).setup.sensing.signal.chosen for each in (case, case.with_values(gate))
    ]
    assert rates[0] != rates[1]
    found = nrisac.process(nrisac.export_iq(case, tmp_path)[1], case, overrides=gate)
    assert found.detections.range_m[0] == pytest.approx(50, abs=1)


def test_a_sweep_over_the_stations_place_does_not_say_what_was_recorded(tmp_path):
    case = radar(detection={})
    (recording,) = [p for p in nrisac.export_iq(case, tmp_path) if p.stem == "station_rx"]
    moved = case.with_values({"sweep": {"station.position_m": [[0, 0, 0], [0, 0, 9]]}})
    with pytest.raises(nrisac.ScenarioError, match="from or to other places"):
        nrisac.process(recording, moved)
