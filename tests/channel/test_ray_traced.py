"""Paths files with directions, marks, times and more paths than the limit."""

import numpy as np
import pandas as pd
import pytest

import nrisac
from nrisac.campaign.runner import plan_points
from nrisac.exchange.readers.paths import read_paths
from nrisac.setup.point import set_up
from nrisac.simulation.link.user_channel import draw_channel
from nrisac.simulation.streams import Streams
from tests.helpers import ROOT, C, error_db, gaussian, link, radar, run, scenario, user, warned

DATA = ROOT / "tests/data"
PANEL = {"rows": 2, "columns": 2, "polarisations": 2, "element": "38.901"}
PANEL |= {"bearing_deg": 10, "tilt_deg": 8}
CARRIER = {"frequency_hz": 3.5e9, "num_prb": 4, "fft_size": 128}
ROW = {"station": {"array": {"columns": 4}}}
FREQUENCIES_HZ, TIMES_S = 30e3 * np.arange(-24, 24), np.array([0, 0.25e-3])


def saved(folder, name="paths.npz", **arrays):
    np.savez(folder / name, **arrays)
    return folder / name


def angles(leaving, arriving):
    return {"departure_azimuth_deg": leaving, "arrival_azimuth_deg": arriving} | {
        f"{end}_elevation_deg": 0 * np.array(leaving) for end in ("departure", "arrival")
    }


def echo_response(setup, frequencies_hz):
    """[receiving ports, sending ports, times, subcarriers] of the paths that are simulated."""
    table, ports = setup.sensing.paths, np.eye(setup.sensing.site.sender.num_ports)
    couplings = [
        setup.sensing.recorded.couplings(table, np.zeros(1, int), column, ports)[0][0]
        for column in range(len(table.marks))
    ]
    tones = np.exp(2j * np.pi * np.outer(table.dopplers_hz[0], TIMES_S))
    ramps = np.exp(-2j * np.pi * np.outer(table.delays_s[0], frequencies_hz))
    return np.einsum("prs,pt,pk->rstk", couplings, tones, ramps, optimize=True)


def test_a_panels_echoes_are_those_of_sionna_rts_own_panel():
    top = {"station": {"array": PANEL}}
    case = radar([], CARRIER, top=top, num_prb=4, paths_file=DATA / "rt_panel_radar.npz")
    ours, theirs = (
        echo_response(set_up(case), FREQUENCIES_HZ),
        np.load(DATA / "rt_panel_radar_response.npy"),
    )
    assert error_db(ours, theirs) < -60
    # The car lies 60 dB below the walls, and is all that changes.
    assert error_db(np.diff(ours, axis=2), np.diff(theirs, axis=2)) < -50


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_two_beamed_layers_have_sionna_rts_response(direction):
    fields = {"num_layers": 2, "num_rx_antennas": 2, "azimuth_deg": -5, "direction": direction}
    channel = {"paths_file": DATA / "rt_panel_user.npz"}
    setup = set_up(link(1, CARRIER, {"station": {"array": PANEL}}, channel=channel, **fields))
    (own,), table = setup.users, read_paths(channel["paths_file"].read_bytes())
    ours = draw_channel(setup, own, Streams(0, 0, 1), range(-24, 24)).response(range(-24, 24))
    theirs = np.einsum(
        "rstk,ls->rltk", np.load(DATA / "rt_panel_user_response.npy"), own.beam.weights
    )
    theirs = theirs[:, :, 0] if direction == "downlink" else theirs[:, :, 0].swapaxes(0, 1)
    ours = ours[0, :, :, 0] * np.sqrt(own.beam.gain * table.mean_power)
    # Sionna's second antenna stands where the first does, and ours half a wavelength along y.
    first = (0, slice(None)) if direction == "downlink" else (slice(None), 0)
    assert error_db(ours[first], theirs[first]) < -45
    assert np.mean(abs(ours) ** 2) == pytest.approx(np.mean(abs(theirs) ** 2), rel=0.1)


def test_two_layers_need_no_array_and_a_beam_has_its_gain(tmp_path):
    channel = {"paths_file": saved(tmp_path, gain=[1e-6], delay_s=[0], **angles([30], [180]))}
    layers = run(link(4, channel=channel, num_layers=2, num_rx_antennas=2, snr_db=14))
    assert layers.value("u", "bler") == 0
    top = {"link_budget": {"transmit_power_dbm": 30}}
    plain = set_up(link(top=top, snr_db=None, path_loss_db=120)).users[0].snr
    aimed, off = (
        link(top=top | ROW, snr_db=None, channel=channel, azimuth_deg=at) for at in (30, 10)
    )
    gain = abs(np.exp(1j * np.pi * np.arange(4) * (0.5 - np.sin(np.radians(10)))).sum()) ** 2 / 4
    assert [set_up(each).users[0].snr / plain for each in (aimed, off)] == pytest.approx([4, gain])
    assert warned(off, "set its azimuth_deg to 30") and not warned(aimed, "misses")


PLATE = {
    "gain": 1e-5 * np.array([1, 1, 1, 1, 30]),
    "delay_ns": [667.1, 667.4, 667.3, 667.2, 300],
    "doppler_hz": [2467, 2466, 2468, 2467, 0],
}


@pytest.mark.parametrize("mark", [1, 7])
def test_rays_with_one_mark_are_one_target_with_their_joint_level(tmp_path, mark):
    path = saved(tmp_path, **PLATE, target=[mark] * 4 + [0])
    case = radar([], trials=256, paths_file=path, remove_zero_doppler=True, detection={})
    results = run(case)
    assert results.value("sensing", "detection_probability") == 1
    assert nrisac.capture(case).truth.snr_db == pytest.approx([0])
    assert results.value("sensing", "range_rmse_m") == pytest.approx(
        results.value("sensing", "range_crb_m"), rel=0.15
    )


def test_flags_far_apart_stay_two_targets_but_a_number_joins_them(tmp_path):
    paths = {"gain": [1e-5, 3e-6], "delay_ns": [600, 1500]}
    flagged, marked = (
        radar([], paths_file=saved(tmp_path, f"{mark}.npz", **paths, target=[mark] * 2))
        for mark in (1, 2)
    )
    assert nrisac.capture(flagged).truth.range_m == pytest.approx([300e-9 * C, 750e-9 * C])
    assert nrisac.capture(marked).truth.range_m == pytest.approx([300e-9 * C])
    assert warned(flagged, "read as so many targets") and not warned(marked, "so many targets")


@pytest.mark.parametrize("direct", [True, False])
def test_a_bistatic_echo_lies_where_the_geometry_puts_it(tmp_path, direct):
    place_m, receiver_m = np.array([150, 120, 0.0]), np.array([0, 100, 0.0])
    lengths_m = [np.linalg.norm(place_m) + np.linalg.norm(place_m - receiver_m), 100]
    toward = np.degrees([np.arctan2(120, 150), np.arctan2(20, 150)])
    arrays = {"gain": [1e-6, 3e-5 * direct], "delay_s": np.divide(lengths_m, C), "target": [1, 0]}
    arrays |= {"doppler_hz": [3000, 0]} | angles([toward[0], 90], [toward[1], -90])
    other = {"position_m": receiver_m.tolist(), "array": {"columns": 4}, "cfo_hz": 300}
    case = radar([], paths_file=saved(tmp_path, **arrays), bistatic=other, snr_db=15)
    found = nrisac.detect(case, 2)
    assert found.truth[["x_m", "y_m", "z_m"]].to_numpy() == pytest.approx(np.tile(place_m, (2, 1)))
    assert found.detections[["x_m", "y_m"]].to_numpy() == pytest.approx(
        np.tile(place_m[:2], (2, 1)), abs=1
    )
    assert warned(case, "lacks the direct path") != direct
    saved(tmp_path, **arrays | {"delay_s": [1e-7, 0]})
    with pytest.raises(nrisac.ScenarioError, match="do not normalise the delays"):
        set_up(case)


def test_snapshots_with_times_are_played_in_order_by_radar_and_user(tmp_path, monkeypatch):
    monkeypatch.setattr("nrisac.simulation.batching._MOST_TRIALS_WITH_USERS", 2)
    (tmp_path / "car.csv").write_text(
        "time_ms,gain,delay_ns,target\n200,1,400,1\n0,1,800,1\n100,1,600,1\n"
    )
    fading = saved(tmp_path, gain=[[1], [1e-3], [1]], delay_s=[0], time_s=[0, 0.1, 0.2])
    top = {"users": [user(channel={"paths_file": fading})]}
    case = radar([], trials=5, top=top, paths_file=tmp_path / "car.csv")
    truth = nrisac.detect(case, 5).truth
    assert truth.range_m.to_numpy() == pytest.approx(C * 1e-9 * np.array([400, 300, 200, 400, 300]))
    assert truth.time_s.to_numpy() == pytest.approx([0, 0.1, 0.2, 0, 0.1], abs=1e-3)
    results = run(case, tmp_path / "out")
    assert results.value("u", "bler") == 2 / 5 and warned(case, "a multiple of 3")
    fading.unlink()
    pd.testing.assert_frame_equal(nrisac.load_results(tmp_path / "out").metrics, results.metrics)


def test_a_run_does_not_stop_before_it_has_played_all_snapshots(tmp_path):
    path = saved(tmp_path, gain=np.ones((96, 1)), delay_s=[0], time_s=np.arange(96))
    stop = {"max_trials": 2000, "min_errors": 5}
    (point,) = plan_points(scenario(users=[user(channel={"paths_file": path})], stop=stop))
    assert [64 * chunks for chunks in point.rule.looks] == [192, 768, 1152, 1728, 2048]


def test_a_street_is_merged_into_the_limit_and_says_what_that_costs(tmp_path, rng):
    count, delays_s = 20000, rng.uniform(0, 2e-6, 20000)
    gains, marks = gaussian(rng, count) * np.exp(-delays_s / 1e-6), 3 * (np.arange(count) < 300)
    gains[:300], delays_s[:300] = 1e-4 * gains[:300], 1e-6 + 2e-8 * rng.random(300)
    dopplers_hz, leaving = 900.0 * (marks > 0), rng.uniform(-20, 20, count)
    path = saved(
        tmp_path, gain=gains, delay_s=delays_s, doppler_hz=dopplers_hz, target=marks,
        **angles(leaving, leaving),
    )  # fmt: skip
    setup = set_up(radar([], CARRIER, top=ROW, num_prb=4, paths_file=path))
    phases = np.exp(1j * np.pi * np.outer(np.sin(np.radians(leaving)), np.arange(4) - 1.5))
    exact = np.einsum(
        "p,pr,ps,pt,pk->rstk", gains, phases, phases,
        np.exp(2j * np.pi * np.outer(dopplers_hz, TIMES_S)),
        np.exp(-2j * np.pi * np.outer(delays_s, FREQUENCIES_HZ)), optimize=True,
    )  # fmt: skip
    ours, (note,) = echo_response(setup, FREQUENCIES_HZ), setup.resolver.doubts
    said_db = [float(word) for word in note.split() if word.startswith("-")]
    assert len(setup.sensing.paths.marks) <= 1024 and "20,000 paths" in note
    assert len(setup.sensing.targets) == 1 and max(said_db) < -10
    measured_db = [error_db(ours, exact), error_db(np.diff(ours, axis=2), np.diff(exact, axis=2))]
    assert measured_db == pytest.approx(said_db, abs=4)


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"phi_t": [40.0], "phi_r": [10.0]}, "out of range"),
        (angles([0], [0]) | {"arrival_elevation_deg": [120]}, "out of range"),
        ({"time_s": [0, 1]}, "one time of its own"),
        ({"gain": np.ones((1, 2, 2, 1))}, "needs the angles"),
    ],
)
def test_angles_and_times_that_cannot_be_read(tmp_path, arrays, words):
    with pytest.raises(ValueError, match=words):
        read_paths(saved(tmp_path, **{"gain": [1j], "delay_s": [0]} | arrays).read_bytes())
