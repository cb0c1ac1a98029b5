import tracemalloc

import h5py
import numpy as np
import pytest
from scipy import stats

import nrisac
from tests.helpers import TDL_C, assert_rate, both, cli, error_db, link, radar, run

C = 299792458
TARGET = {"range_m": [50, 300], "velocity_mps": [-40, 40], "rcs_model": "swerling1"}


@pytest.mark.parametrize("waveform", ["chirp", "ofdm", "prs"])
def test_a_grid_is_its_truths_echo_in_unit_noise(waveform):
    still = TARGET | {"velocity_mps": [-3, 3]}
    (batch,) = nrisac.dataset(radar([still], snr_db=7, power_offset_db=3, waveform=waveform), 40)
    truth = batch.truth
    phase = (
        truth.velocity_mps[..., None] * 7e9 * batch.times_s[:, None]
        - truth.range_m[..., None] * batch.frequencies_hz
    )
    echo = batch.sent[:, 0] * np.exp(4j * np.pi * phase / C)
    gain = np.mean(batch.received[:, 0] * echo.conj(), axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(abs(gain[:, 0]), 10 ** (truth.snr_db / 20), atol=0.07)
    assert np.mean(abs(batch.received[:, 0] - gain * echo) ** 2) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("waveform", ["chirp", "zadoff_chu", "prs"])
def test_a_map_peaks_at_the_truth_on_its_own_axes(waveform):
    case = radar([TARGET | {"rcs_model": "paper"}], waveform=waveform)
    (batch,) = nrisac.dataset(case, 20, kind="map", oversampling=4)
    rows, columns = np.divmod(abs(batch.map).reshape(20, -1).argmax(axis=1), len(batch.ranges_m))
    assert abs(batch.ranges_m[columns] - batch.truth.range_m[:, 0]).max() < 41.7 / 6
    assert abs(batch.velocities_mps[rows] - batch.truth.velocity_mps[:, 0]).max() < 42.9 / 6
    assert np.mean(abs(batch.map).max(axis=(1, 2, 3)) ** 2) == pytest.approx(1680, rel=0.1)


def test_a_trial_is_the_same_in_a_run_a_data_set_and_a_capture():
    hardware = {"impairments": {"phase_noise_linewidth_hz": 100, "amplifier": {"backoff_db": 6}}}
    case = both(
        {"targets": [TARGET], "waveform": "ofdm"},
        trials=128,
        top=hardware,
        direction="uplink",
        channel=TDL_C,
        cfo_hz=500,
    )
    first, second = nrisac.dataset(case, 70)
    captured = nrisac.capture(case, trial=69)
    band = np.fft.fft(captured.station[0, captured.setup.numerology.window_samples()], norm="ortho")
    assert (
        list(second.trials) == list(range(64, 70))
        and error_db(band[:, -120:], second.received[-1, 0]) < -80
    )
    assert captured.truth.range_m == second.truth.range_m[-1] != first.truth.range_m[5]
    np.testing.assert_allclose(captured.sent, second.sent[-1, 0], atol=1e-6)
    seen = []
    nrisac.register_estimator(
        "keeps_its_dwells", lambda dwell: (seen.append(dwell.received), (0, 0))[1]
    )
    run(case.with_values({"sensing.estimator": "keeps_its_dwells"}))
    # Each chunk has its joint arm first.
    assert error_db(seen[128 + 5], second.received[-1]) < -100


def test_the_file_holds_every_point_and_opens_with_h5py_alone(tmp_path):
    case = radar([TARGET], top={"sweep": {"sensing.snr_db": [-10, 10]}})
    nrisac.save_scenario(case, tmp_path / "case.yaml")
    command = ["dataset", "case.yaml", "--trials", 300, "--out", "maps.h5", "--kind", "map"]
    assert cli(*command, cwd=tmp_path).returncode == 0
    batches = list(nrisac.dataset(case, 300, kind="map"))
    with h5py.File(tmp_path / "maps.h5") as file:
        np.testing.assert_array_equal(file["map"], np.concatenate([batch.map for batch in batches]))
        assert file["truth/range_m"][-1] == batches[-1].truth.range_m[-1]
        assert list(file["point"][[299, 300]]) == [0, 1] and file["trial"][300] == 0
        np.testing.assert_array_equal(file["map"].dims[3][0], batches[0].ranges_m)
        (tmp_path / "stored.yaml").write_text(file.attrs["scenario"])
    assert nrisac.load_scenario(tmp_path / "stored.yaml") == case
    again = cli(*command, cwd=tmp_path)
    assert again.returncode == 2 and "exists" in again.stderr


def test_memory_does_not_grow_with_the_trials(tmp_path):
    peaks = []
    for trials in (512, 5120):
        tracemalloc.start()
        nrisac.dataset(
            radar([], {"num_prb": 10, "fft_size": 128}), trials, tmp_path / f"{trials}.h5"
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0] < (tmp_path / "5120.h5").stat().st_size / 2


@pytest.mark.parametrize(
    ("case", "options", "words"),
    [
        (link(), {}, "add a sensing section"),
        (radar(top={"sweep": {"sensing.num_prb": [4, 5]}}), {}, "choose one point"),
        (radar(), {"kind": "picture"}, "grid or map"),
        (radar(), {"point": 3}, "no point 3"),
    ],
)
def test_refusals_leave_no_file(tmp_path, case, options, words):
    with pytest.raises(nrisac.ScenarioError, match=words):
        nrisac.dataset(case, 4, tmp_path / "set.h5", **options)
    assert not list(tmp_path.iterdir())


def test_empty_and_occupied_dwells_mix_and_the_snr_is_drawn(tmp_path):
    pair = [{"range_m": 80}, {"range_m": 250, "relative_power_db": -6}]
    case = radar(pair, snr_db=-30, power_offset_db=3)
    options = {"occupancy": 0.4, "snr_db": (0, 10)}
    with h5py.File(nrisac.dataset(case, 256, tmp_path / "d.h5", **options)) as file:
        occupied, snr_db, received = (file[n][:] for n in ("occupied", "truth/snr_db", "received"))
        assert np.array_equal(np.isnan(file["truth/range_m"][:, 1]), ~occupied)
    assert_rate(occupied.mean(), 256, 0.4)
    assert stats.kstest(snr_db[occupied, 0], stats.uniform(0, 10).cdf).pvalue > 1e-3
    assert np.diff(snr_db[occupied]) == pytest.approx(-6)
    power = np.mean(abs(received) ** 2, axis=(1, 2, 3))
    assert power == pytest.approx(1 + np.nansum(10 ** (snr_db / 10), axis=1), rel=0.12)
    assert np.array_equal(next(nrisac.dataset(case, 5, **options)).received, received[:5])


def test_an_empty_dwell_keeps_its_clutter_and_its_noise():
    case = radar([{"range_m": 100}], snr_db=0, clutter=[{"range_m": 120}])
    empty, full = (next(nrisac.dataset(case, 4, occupancy=own)).received for own in (0, 1))
    assert np.mean(abs(full - empty) ** 2) == pytest.approx(1, rel=0.01)
    assert np.mean(abs(empty) ** 2) > 1.1


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, {"occupancy": 50}, "give 0 to 1"),
        ({}, {"snr_db": 5}, "no interval"),
        ({}, {"snr_db": (5, 0)}, "no interval"),
        ({"sweep": {"sensing.snr_db": [0, 9]}}, {"snr_db": (0, 5)}, "choose one point"),
        ({"sensing.targets": []}, {"snr_db": (0, 5)}, "no target"),
        (
            {"sensing.snr_db": None, "link_budget.transmit_power_dbm": 30},
            {"snr_db": (0, 5)},
            "follows from the range",
        ),
    ],
)
def test_a_mixture_that_cannot_be_drawn_is_refused(changes, options, words):
    with pytest.raises(nrisac.ScenarioError, match=words):
        nrisac.dataset(radar().with_values(changes), 1, **options)
