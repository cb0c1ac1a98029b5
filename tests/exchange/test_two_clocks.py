"""IQ recordings from radios with their own clocks, filters and faults."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import nrisac
from nrisac.exchange.recordings.demodulation import resampled
from tests.exchange.radio import (
    CARRIER_HZ,
    CASE,
    ECHOES,
    RATE,
    assert_finds_the_echoes,
    record,
    samples_of,
    write,
)
from tests.helpers import error_db, gaussian, radar

pytestmark = pytest.mark.filterwarnings("error")
# The direct path lies 60 dB over the echoes' mean.
APART = {"offset_hz": 140e3, "drift_ppm": -20, "direct": 400}
# The chirp's offset takes a second to settle, and so the faults are tried on small ones.
NEAR, QUICK = {"offset_hz": 9e3, "drift_ppm": -1.3, "direct": 400}, {"max_offset_ppm": 2}


@pytest.mark.parametrize(("length", "period"), [(64, 64.001), (83, 83.4), (50, 49.6)])
def test_the_resampler_is_the_least_squares_fit_of_the_tones(rng, length, period):
    samples, tones = gaussian(rng, 3, length), range(-24, 24)
    gains = np.linalg.lstsq(np.exp(2j * np.pi * np.outer(range(length), tones) / period), samples.T)
    expected = np.exp(2j * np.pi * np.outer(range(64), tones) / 64) @ gains[0]
    assert error_db(resampled(samples, period, tones, 64), expected.T) < -120


@pytest.mark.parametrize(
    "radio",
    [
        {"image": 0.02, "dc": 300},
        {"rate": 10e6, "offset_hz": -91e3, "drift_ppm": 13, "random": True},
        {"rate": 12e6, "filtered": True},
        {"wander_rad": 2, "linewidth_hz": 0.5},
    ],
)
def test_a_strong_direct_path_leaves_no_ghost(tmp_path, rng, radio):
    radio, case = APART | radio, CASE
    if radio.pop("random", False):
        np.save(tmp_path / "x.npy", grid := np.exp(2j * np.pi * rng.random((14, 120))))
        radio, case = (
            radio | {"grid": grid},
            CASE.with_values({"sensing.sequence_file": tmp_path / "x.npy"}),
        )
    found = nrisac.process(record(tmp_path, rng, **radio), case)
    assert_finds_the_echoes(found.detections, 5)
    ratio = radio.get("rate", RATE) / RATE * (1 + 1e-6 * radio["drift_ppm"])
    delay = found.start_sample - 1234.37 * ratio
    assert abs(delay) < 0.01 and found.clock_drift_ppm == pytest.approx(
        radio["drift_ppm"], abs=0.05
    )
    # The offset is in the receiver's hertz, and a wandering phase has a mean slope.
    expected_hz = radio["offset_hz"] / (1 + 1e-6 * radio["drift_ppm"])
    assert found.carrier_offset_hz == pytest.approx(
        expected_hz, abs=300 if "wander_rad" in radio else 0.5
    )


def test_two_clocks_cost_under_a_decibel(tmp_path):
    """Both recordings have nearly the same noise on each element, so few dwells show the loss."""
    errors = []
    for radio, options in (
        ({"direct": 0}, {"start": 1234.37, "max_offset_ppm": 0}),
        ({"direct": 2, "offset_hz": 3}, QUICK),
    ):
        path = record(tmp_path, np.random.default_rng(5), dwells=40, **radio)
        table = nrisac.process(path, CASE, **options).detections
        truth = np.array([echo[:2] for echo in ECHOES] * 40)
        errors.append(np.square(table[["range_m", "velocity_mps"]].to_numpy() - truth).mean(axis=0))
    assert (10 * np.log10(errors[1] / errors[0]) < 1).all()


def test_a_late_echo_is_modelled_in_the_early_windows_behind_a_filter(tmp_path, rng):
    echoes = [(335.0, 40.0, 20)]
    path = record(tmp_path, rng, dwells=2, echoes=echoes, filtered=True, rate=12e6, **NEAR)
    table = nrisac.process(path, CASE, **QUICK).detections
    assert table[["range_m", "velocity_mps"]].to_numpy() == pytest.approx(
        np.tile([335, 40], (2, 1)), abs=0.3
    )


@pytest.mark.parametrize(("rate", "lost"), [(RATE, 5), (RATE, 500), (25e6, 1)])
def test_dropped_samples_cost_their_dwell_and_are_named(tmp_path, rng, rate, lost):
    first = round(11000 * rate / RATE)
    samples = np.delete(samples_of(rng, rate=rate, **NEAR), np.s_[first : first + lost], 1)
    with pytest.warns(UserWarning) as said:
        found = nrisac.process(write(tmp_path, samples, rate), CASE, **QUICK)
    assert_finds_the_echoes(found.detections, [0, 1, 3, 4])
    assert "samples were dropped" in str(said[0].message) and found.skipped_dwells == 1


def test_a_gap_that_the_metadata_states_keeps_the_clock(tmp_path, rng):
    samples = np.delete(samples_of(rng, direct=0), np.s_[11000:11500], 1)
    captures = [
        {"core:sample_start": at, "core:global_index": 70 + at + lost}
        for at, lost in ((0, 0), (11000, 500))
    ]
    with pytest.warns(UserWarning, match="1 dwell.s. were left out"):
        found = nrisac.process(
            write(tmp_path, samples, captures=captures), CASE, start=1234.37, max_offset_ppm=0
        )
    assert_finds_the_echoes(found.detections, [0, 1, 3, 4])


def test_dwells_with_gaps_are_found_one_by_one(tmp_path, rng):
    with pytest.warns(UserWarning, match="found again 2 time.*give the period"):
        found = nrisac.process(record(tmp_path, rng, gap=7, dwells=3, **NEAR), CASE, **QUICK)
    assert_finds_the_echoes(found.detections, 3)


def test_a_signal_that_starts_late_and_stops_early(tmp_path, rng):
    samples = samples_of(rng, start=40000.5, dwells=2, **NEAR)
    with pytest.warns(UserWarning, match="have no steady direct path"):
        found = nrisac.process(
            write(tmp_path, np.hstack([samples, gaussian(rng, 1, 9000)])), CASE, **QUICK
        )
    assert_finds_the_echoes(found.detections, 2)


def test_a_receiver_tuned_beside_the_carrier_at_a_lower_rate(tmp_path, rng):
    samples = samples_of(rng, dwells=2, rate=5e6, direct=30, offset_hz=1.8e6 + 500)
    captures = [{"core:sample_start": 0, "core:frequency": CARRIER_HZ - 1.8e6}]
    found = nrisac.process(write(tmp_path, samples, 5e6, captures=captures), CASE, **QUICK)
    assert_finds_the_echoes(found.detections, 2)
    assert found.carrier_offset_hz == pytest.approx(500, abs=2)


@pytest.mark.parametrize(("direct", "start"), [(30, 1234), (0.3, 1234.37)])
def test_a_start_does_not_turn_an_offset_into_velocity(tmp_path, rng, direct, start, recwarn):
    path = record(tmp_path, rng, direct=direct, offset_hz=700)
    found = nrisac.process(path, CASE, start=start, **QUICK)
    means = found.detections.groupby(found.detections.range_m > 200).mean()
    # The start lies 7.2 m before the direct path, or on it.
    expected = np.array([echo[:2] for echo in ECHOES]) + np.array([19.5 * (1234.37 - start), 0])
    assert means[["range_m", "velocity_mps"]].to_numpy() == pytest.approx(expected, abs=3)
    assert any("weaker than an echo" in line for line in found.warnings) == (direct < 1)


@pytest.mark.parametrize(
    ("radio", "options", "words"),
    [
        ({"direct": 0, "offset_hz": 200}, {"start": 1234.37}, "clocks were not checked"),
        ({"direct": 30, "linewidth_hz": 900}, {}, "phase noise"),
        ({"direct": 1, "echoes": [(150, 0, 9)]}, {}, "weaker static path arrives 15.*1234.[34]"),
        ({"echoes": [(150, 0, 0.5)]}, {}, "at rest.*remove_zero_doppler"),
        ({"clip": 60}, {}, "clipped"),
    ],
)
def test_what_cannot_be_corrected_is_named(tmp_path, rng, radio, options, words, recwarn):
    clip = radio.pop("clip", np.inf)
    samples = samples_of(rng, dwells=1, **radio).view(float).clip(-clip, clip).view(complex)
    with pytest.warns(UserWarning, match=words):
        found = nrisac.process(write(tmp_path, samples), CASE, tmp_path / "out", **options | QUICK)
    assert found.warnings[0] in (tmp_path / "out/summary.txt").read_text()


@pytest.mark.parametrize(
    ("radio", "options", "words"),
    [
        ({"offset_hz": 140e3}, QUICK, "more than the 2 ppm off|no direct path"),
        ({"offset_hz": 900}, {"max_offset_ppm": 0}, "the carrier is off"),
        (
            {"direct": 0, "offset_hz": 40e3},
            {"start": 1234, "max_offset_ppm": 8},
            "frequency offset",
        ),
        ({"direct": 0.3, "echoes": [(200, 40, 3)]}, QUICK, "may be a target at .(39|40)"),
    ],
)
def test_an_offset_that_cannot_be_measured_is_refused(tmp_path, rng, radio, options, words):
    with pytest.raises(nrisac.RunError, match=words):
        nrisac.process(record(tmp_path, rng, dwells=1, **radio), CASE, **options)


def test_a_reference_channel_gives_the_clocks(tmp_path, rng):
    path = record(tmp_path, rng, dwells=2, ports=[[1, 0], [0, 1], [0, 1]], **NEAR)
    assert_finds_the_echoes(nrisac.process(path, CASE, reference=0, **QUICK).detections, 2)
    with pytest.warns(UserWarning, match="only channel 0 of 2"):
        assert nrisac.process(path, CASE, **QUICK).detections.empty
    with pytest.raises(nrisac.ScenarioError, match="no channel 2"):
        nrisac.process(path, CASE, channels=[2])


def test_a_boresight_recording_calibrates_the_ports_for_angles(tmp_path, rng):
    case, gains = CASE.with_values({"station.array": {"columns": 4}}), 1 + gaussian(rng, 4) / 3
    gains *= np.exp(2j * np.pi * rng.random(4))
    waves = np.exp(1j * np.pi * np.outer(np.sin(np.radians([0, 25, -40])), range(4))) * gains
    boresight = record(tmp_path, rng, dwells=1, echoes=[], ports=waves[:1], **NEAR)
    with pytest.warns(UserWarning, match="give a calibration"):
        nrisac.process(boresight, case, tmp_path / "cal", **QUICK)
    waves[0] = gaussian(rng, 4)
    path = record(tmp_path, rng, dwells=2, ports=waves, linewidth_hz=0.1, **NEAR)
    found = nrisac.process(path, case, calibration=tmp_path / "cal/port_gains.csv", **QUICK)
    assert_finds_the_echoes(found.detections, 2)
    # Four times the bound of the weaker echo.
    assert found.detections.azimuth_deg.to_numpy() == pytest.approx([25, -40] * 2, abs=2.6)


def test_it_runs_on_one_thread_and_shows_progress(tmp_path, rng, capsys):
    threads = []

    @nrisac.register_detector("counting")
    def counting(dwell):
        threads.extend(pool["num_threads"] for pool in threadpool_info())
        return [], []

    case = CASE.with_values({"sensing.detection.method": "counting"})
    with threadpool_limits(2):
        nrisac.process(record(tmp_path, rng, dwells=1), case, progress=True, max_offset_ppm=0)
    assert set(threads) == {1} and "100%" in capsys.readouterr().err


def test_walls_beside_the_direct_path_are_neither_phase_noise_nor_a_filter(tmp_path, rng):
    walls = [(29, 0, 160j), (108, 0, -80)]
    path = record(tmp_path, rng, dwells=1, echoes=walls + ECHOES, **NEAR)
    found = nrisac.process(path, CASE, **QUICK).detections
    assert found[:2].range_m.tolist() == pytest.approx([29, 108], abs=0.2)
    assert_finds_the_echoes(found[2:], 1)


def test_an_echo_beyond_the_search_is_named_and_leaves_no_ghost(tmp_path, rng):
    path = record(tmp_path, rng, dwells=1, echoes=[(200, 160, 5), *ECHOES], **NEAR)
    with pytest.warns(UserWarning, match="beyond the search.* 200 m and .160 m/s"):
        found = nrisac.process(path, CASE.with_values({"sensing.max_speed_mps": 90}), **QUICK)
    assert_finds_the_echoes(found.detections, 1)


def test_a_comb_on_few_symbols_is_found(tmp_path, rng):
    prs = {"waveform": "prs", "options": {"prs": {"comb": 12}}, "symbols": [2, 3]}
    case = radar([{"range_m": 1, "velocity_mps": 0}], snr_db=30, max_range_m=100, **prs)
    nrisac.export_iq(case, tmp_path)
    sent = np.fromfile(tmp_path / "station_tx.sigmf-data", np.complex64)
    samples = np.pad(100 * sent / np.abs(sent).max(), 300)[None]
    found = nrisac.process(write(tmp_path, samples + gaussian(rng, *samples.shape)), case, **QUICK)
    assert found.start_sample == pytest.approx(300, abs=0.05)
