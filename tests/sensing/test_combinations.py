"""Every pair of the radar's features finds a plain target, and every output takes each feature."""

import itertools

import numpy as np
import pytest

import nrisac
from tests.helpers import C, run, scenario

RANGE_M, VELOCITY_MPS = 130, 95
TARGET = {"range_m": RANGE_M, "velocity_mps": VELOCITY_MPS, "azimuth_deg": 15, "rcs_m2": 0.1}
DOWN = {"name": "down", "mcs": 0, "snr_db": 20, "azimuth_deg": 20, "num_prb": 4}
UP = {"name": "up", "direction": "uplink", "mcs": 0, "snr_db": 20, "azimuth_deg": -30, "num_prb": 2}
ROW = {"station.array.columns": 4}
FEATURES = {
    "array": ROW,
    "panel": {
        "station.array.columns": 2,
        "station.array.rows": 2,
        "station.array.polarisations": 2,
    },
    "swept": ROW | {"sensing.beam.azimuth_deg": [-15, 15]},
    "position": {
        "sensing.targets": [
            {"position_m": [125.57, 33.65, 25], "velocity_mps": VELOCITY_MPS, "rcs_m2": 0.1}
        ]
    },
    "bistatic": {
        "sensing.bistatic": {
            "position_m": [0, -40, 25],
            "array": {"columns": 2},
            "cfo_hz": [-300, 300],
            "direct_path_loss_db": 30,
        }
    },
    "uma": {
        "sensing.environment": "uma",
        "sensing.remove_zero_doppler": True,
        "sensing.targets.0.elevation_deg": 40,
    },
    "cancel": {"sensing.own_data": "cancel", "users": [DOWN]},
    "use": {"sensing.own_data": "use", "users": [DOWN]},
    "data alone": {
        "sensing.own_data": "use",
        "sensing.num_prb": 0,
        "users": [DOWN | {"num_prb": 10}],
    },
    "uplink": {"users": [UP]},
    "own estimator": {"sensing.estimator": "strongest"},
    "own detector": {"sensing.detection.method": "strongest"},
    "window": {"sensing.detection.window": "hann"},
    "whole cells": {"sensing.detection.between_cells": False},
    "noncoherent": {"sensing.detection.integration": "noncoherent"},
    "plain cfar": {"sensing.detection.cancellation": False, "sensing.detection.method": "os"},
    "multipath filter": {"sensing.detection.multipath_db": 15},
    "fluctuating": {"sensing.targets.0.rcs_model": "swerling4"},
    "classic": {"sensing.receiver": "classic"},
    "peak": {"sensing.estimator": "peak"},
    "converter": {"impairments.adc": {"bits": 14, "headroom_db": 15}},
    "amplifier": {"impairments.amplifier": {"backoff_db": 12}},
    "phase noise": {"impairments.phase_noise_linewidth_hz": 1},
    "late clutter": {
        "sensing.clutter": [{"range_m": 500, "rcs_m2": 100}],
        "sensing.remove_zero_doppler": True,
    },
    "prs": {"sensing.waveform": "prs"},
    "paths file": {"sensing.paths_file": "paths.npz", "sensing.remove_zero_doppler": True},
}
REFUSED = {("cancel", "classic"): "cannot rebuild the data's echoes"}


@pytest.fixture
def case_with(own_registry, tmp_path):
    def strongest(dwell):
        power, ranges_m, velocities_mps = dwell.map(4)
        row, column = np.unravel_index(power.argmax(), power.shape)
        return ranges_m[column], velocities_mps[row]

    nrisac.register_estimator("strongest")(strongest)
    nrisac.register_detector("strongest")(strongest)
    np.savez(tmp_path / "paths.npz", gain=[1e-7], delay_s=[2 * 250 / C], doppler_hz=[0])

    def build(*names):
        fields = scenario(
            {"num_symbols": 14},
            trials=2,
            station={"position_m": [0, 0, 25]},
            link_budget={"transmit_power_dbm": 46},
            sensing={"num_prb": 10, "targets": [TARGET], "detection": {"false_alarm_rate": 1e-7}},
        )
        changes = [item for name in names for item in FEATURES[name].items()]
        users = {user["name"]: user for key, own in changes if key == "users" for user in own}
        for key, value in changes:
            if key == "users":
                continue
            if key.endswith("elevation_deg") and fields.sensing.targets[0].position_m:
                key, value = "sensing.targets.0.position_m", [96.2, 25.8, 108.6]
            fields = fields.with_values(
                {key: str(tmp_path / value) if key.endswith("file") else value}
                | ({"sensing.own_data": "use"} if key == "sensing.num_prb" else {})
            )
        return fields.with_values({"users": list(users.values())})

    return build


@pytest.mark.parametrize("pair", list(itertools.combinations(FEATURES, 2)), ids=" + ".join)
def test_each_pair_of_features_finds_the_target(pair, case_with):
    if pair in REFUSED:
        with pytest.raises(nrisac.ScenarioError, match=REFUSED[pair]):
            run(case_with(*pair))
        return
    results = run(case_with(*pair))
    assert results.value("sensing", "detection_probability") == 1
    assert results.points[0].tally.ratios["sensing/joint/wrong_peaks"].x == 0
    for user in results.scenario.user_names:
        assert results.value(user, "bler", results.points[0].setup.arms[-1]) == 0


@pytest.mark.parametrize("name", FEATURES)
def test_each_output_takes_the_feature(name, case_with, tmp_path, monkeypatch):
    monkeypatch.setattr("nrisac.simulation.batching._VALUES_PER_CHUNK", 2**13)
    case = case_with(name)
    (grid,), (mapped,) = (nrisac.dataset(case, 1, kind=kind) for kind in ("grid", "map"))
    range_m, cell_m = grid.truth.range_m[0, 0], mapped.ranges_m[1]
    strongest = (abs(mapped.map[0]) ** 2).sum(axis=0).max(axis=0).argmax()
    assert mapped.ranges_m[strongest] == pytest.approx(range_m, abs=max(cell_m, 30))

    captured = nrisac.capture(case)
    numerology, radar = captured.setup.numerology, captured.setup.sensing.joint_radar
    windows = captured.station[: radar.ports, numerology.window_samples()[list(radar.band.symbols)]]
    band = np.fft.fft(windows, norm="ortho")[..., radar.subcarriers]
    assert np.abs(band - grid.received[0]).max() < 1e-2

    found = nrisac.detect(case, 1)
    assert found.truth.detected.all() and found.truth.range_m[0] == pytest.approx(range_m)

    nrisac.export_iq(case, tmp_path / "iq")
    ranges_m = nrisac.process(tmp_path / "iq/station_rx.sigmf-meta").detections.range_m
    assert (ranges_m - range_m).abs().min() < 21
