"""Channel estimates with the faults of a Wi-Fi card's."""

import h5py
import numpy as np
import pytest
import scipy.io

import nrisac
from nrisac.cli import app
from tests.helpers import C, gaussian

pytestmark = pytest.mark.filterwarnings("error")
CARRIER_HZ = 5.825e9
WIFI_HZ = 312.5e3 * np.r_[-28:0:2, -1:28:2, 28]
STATIC = [(0, 1), (9, 0.5), (21, 0.3)]


def measured(rng, movers=(), count=512, antennas=3, frequencies_hz=WIFI_HZ, jitter=1, lamp=0):
    """Movers are (range, velocity or its integral over time, amplitude); the SNR is 25 dB."""
    steps_s = 1e-3 * (1 + 0.3 * rng.uniform(-1, 1, count) + 12 * (rng.random(count) < 0.005))
    times_s = np.cumsum(steps_s)
    channel = np.zeros((count, antennas, len(frequencies_hz)), complex)
    for range_m, speed, level in [*((at, 0, level) for at, level in STATIC), *movers]:
        come_m = speed(times_s) if callable(speed) else speed * (times_s - times_s.mean())
        delays_s = 200e-9 + 2 * (range_m - come_m) / C
        gains = level * np.exp(2j * np.pi * rng.random(antennas))
        path = np.exp(-2j * np.pi * np.outer(delays_s, CARRIER_HZ + frequencies_hz))
        flicker = 1 + lamp * (range_m == 9) * np.cos(200 * np.pi * times_s)
        channel += (path * flicker[:, None])[:, None] * gains[:, None]
    channel += 10 ** (-25 / 20) * gaussian(rng, *channel.shape)
    delays_s, levels = 40e-9 * rng.uniform(-1, 1, count), 0.1 * rng.standard_normal(count)
    faults = levels[:, None] + 2j * np.pi * (
        rng.random((count, 1)) - np.outer(delays_s, frequencies_hz)
    )
    channel *= 30 * np.exp(jitter * faults)[:, None]
    arrays = {"channel": channel, "times_s": times_s, "frequencies_hz": frequencies_hz}
    return arrays | {"carrier_hz": CARRIER_HZ}, delays_s


def processed(folder, arrays, **options):
    np.savez(folder / "h.npz", **arrays)
    return nrisac.process(folder / "h.npz", **options)


def test_a_still_room_is_removed_down_to_the_noise(tmp_path, rng):
    arrays, delays_s = measured(rng, count=2048)
    found = processed(tmp_path, arrays)
    power = sum(level**2 for _, level in STATIC)
    assert found.clutter_removed_db == pytest.approx(25 + 10 * np.log10(power), abs=0.7)
    assert found.dwells == 8 and len(found.detections) <= 1
    assert np.std(found.synchronisation.delay_s - delays_s) < 0.2e-9
    with pytest.warns(UserWarning):
        raw = processed(tmp_path, measured(rng, count=128)[0], align=False)
    assert raw.clutter_removed_db < 0.2 and any("own phase" in line for line in raw.warnings)


@pytest.mark.parametrize(
    ("range_m", "level", "radio"),
    [
        (30, 0.02, {}),
        (5, 0.1, {}),
        (14, 0.1, {"antennas": 1}),
        (30, 0.02, {"frequencies_hz": WIFI_HZ + 1e5 * np.sin(np.arange(30)), "count": 128}),
    ],
)
def test_a_mover_is_found_once_with_its_range_and_velocity(tmp_path, rng, range_m, level, radio):
    arrays, _ = measured(rng, [(range_m, -1.3, level)], **{"count": 256} | radio)
    (found,) = processed(tmp_path, arrays).detections.itertuples()
    # The origin is the peak of the first static path, which its neighbours pull by up to a metre.
    assert found.range_m == pytest.approx(range_m, abs=1.3)
    assert found.velocity_mps == pytest.approx(-1.3, abs=0.01)
    assert found.doppler_hz == pytest.approx(-2.6 * CARRIER_HZ / C, abs=0.4)
    if range_m == 30:
        snr_db = 25 + 10 * np.log10(level**2 * arrays["channel"].size)
        assert found.snr_db == pytest.approx(snr_db, abs=0.7)


def test_with_one_clock_ranges_are_absolute(tmp_path, rng):
    arrays, _ = measured(rng, [(5, 2, 0.02)], 256, jitter=0)
    (found,) = processed(tmp_path, arrays, align=False).detections.itertuples()
    assert found.range_m == pytest.approx(5 + 100e-9 * C, abs=0.3)


def test_the_spectrogram_shows_a_walker_going_out_and_coming_back(tmp_path, rng):
    arrays, _ = measured(rng, [(20, lambda t: -1.1 * (0.55 - np.abs(t - 0.55)), 0.02)], 1024)
    np.savez(tmp_path / "walk.npz", **arrays)
    app(
        ["process", str(tmp_path / "walk.npz"), "--out", str(tmp_path / "out")],
        standalone_mode=False,
    )
    stored = np.load(tmp_path / "out/spectrogram.npz")
    peaks_hz, since_s = (
        stored["dopplers_hz"][stored["power_db"].argmax(axis=1)],
        stored["times_s"] - 0.55,
    )
    clear = np.abs(since_s) > 0.1
    assert peaks_hz[clear] == pytest.approx(np.sign(since_s[clear]) * 2.2 * CARRIER_HZ / C, abs=3)
    assert (tmp_path / "out/spectrogram.png").exists()


def test_a_lamps_flicker_is_named_and_is_no_mover(tmp_path, rng):
    arrays, _ = measured(rng, [(40, 1, 0.02)], 1024, lamp=0.03)
    with pytest.warns(UserWarning, match="modulated at 100 Hz"):
        table = processed(tmp_path, arrays).detections
    assert table.velocity_mps.to_numpy() == pytest.approx([1] * 4, abs=0.01)


def test_lost_and_foreign_snapshots_and_null_subcarriers_are_left_out(tmp_path, rng):
    arrays, _ = measured(rng, [(30, 1, 0.02)], 256)
    channel = arrays["channel"]
    channel[7], channel[50], channel[99] = np.nan, 0, 30 * gaussian(rng, 3, 30)
    channel[:, :, 4] = 0
    with pytest.warns(UserWarning, match="3 snapshot.s. were left out"):
        (found,) = processed(tmp_path, arrays).detections.itertuples()
    assert found.range_m == pytest.approx(30, abs=1.3)


def test_other_files_names_and_orders_give_the_same(tmp_path, rng):
    arrays, _ = measured(rng, [(30, 1, 0.1)], 30)
    expected = processed(tmp_path, arrays).detections
    csi, absolute_hz = arrays["channel"].T[::-1], (CARRIER_HZ + WIFI_HZ)[::-1]
    scipy.io.savemat(
        tmp_path / "h.mat", {"run": {"csi": csi, "t": arrays["times_s"], "f": absolute_hz}}
    )
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["rx/csi"], file["t"], file["f"] = csi, arrays["times_s"], WIFI_HZ[::-1]
        file.attrs["carrier_hz"] = CARRIER_HZ
    names = {"channel": "csi", "times_s": "t", "frequencies_hz": "f"}
    for name in ("h.mat", "h.h5"):
        found = nrisac.process(tmp_path / name, names=names, axes="subcarriers, antennas, times")
        assert len(expected) and found.detections.to_numpy() == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"channel": np.ones((64, 3, 30))}, {}, "channel is real"),
        ({"times_s": np.arange(64) * 1e3}, {}, "give seconds"),
        ({"times_s": np.arange(63) * 1e-3}, {}, "63 times"),
        ({"frequencies_hz": np.arange(30)}, {}, "give hertz"),
        ({"carrier_hz": 5.8}, {}, "give it in hertz"),
        ({}, {"names": {"channel": "csi"}}, "no csi.*It holds channel .64, 3, 30."),
        ({}, {"dwell_s": 0.005}, "needs 16 snapshots"),
        ({}, {"overrides": {"sensing.max_speed_mps": 50}}, "speeds repeat"),
        ({}, {"overrides": {"carrier.num_prb": 5}}, "no such key"),
        ({}, {"start": 0}, "no meaning for channel estimates"),
    ],
)
def test_estimates_that_cannot_be_used(tmp_path, rng, changes, options, words):
    with pytest.raises(nrisac.NrisacError, match=words):
        processed(tmp_path, measured(rng, count=64)[0] | changes, **options)


def test_a_plug_in_detector_gets_the_true_times(tmp_path, rng):
    arrays, _ = measured(rng, [(30, 1, 0.02)], 128)

    @nrisac.register_detector("highest")
    def highest(dwell):
        assert dwell.times_s == pytest.approx(arrays["times_s"] - arrays["times_s"][0])
        power, ranges_m, velocities_mps = dwell.map(8)
        row, column = np.unravel_index(power.argmax(), power.shape)
        return [ranges_m[column]], [velocities_mps[row]]

    found = processed(tmp_path, arrays, overrides={"sensing.detection.method": "highest"})
    assert found.detections.velocity_mps[0] == pytest.approx(1, abs=0.02)


def test_a_mover_in_the_first_path_s_cell_is_not_copied_onto_the_others(tmp_path, rng):
    arrays, _ = measured(rng, [(3, 2, 0.1)], 256, antennas=1)
    (found,) = processed(tmp_path, arrays).detections.itertuples()
    assert found.velocity_mps == pytest.approx(2, abs=0.01)


def test_a_mover_beyond_the_search_is_named_and_leaves_no_ghost(tmp_path, rng):
    arrays, _ = measured(rng, [(75, 2, 0.1), (30, -1.3, 0.02)], 256)
    with pytest.warns(UserWarning, match="beyond the search.* 7[456] m and .2 m/s"):
        (found,) = processed(tmp_path, arrays).detections.itertuples()
    assert found.velocity_mps == pytest.approx(-1.3, abs=0.01)
