"""Tap tables, and paths from files for users and for the radar's scene."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import j0

import nrisac
from nrisac.channel.fading import draw_user_paths
from nrisac.channel.multipath import Multipath
from nrisac.setup.point import set_up
from nrisac.waveform.ofdm import Grid
from tests.helpers import ROOT, both, error_db, gaussian, link, radar, run

C = 299792458


def drawn(rng, batch, **fields):
    setup = set_up(link(carrier={"num_prb": 4, "fft_size": 128}, **fields))
    return setup, draw_user_paths(setup.users[0].channel, setup.users[0].link, batch, rng)


def test_taps_have_their_powers_and_fade_independently_as_jakes(rng):
    powers_db = -np.arange(30.0) / 2
    channel = {"delays_s": np.arange(30) * 1e-8, "powers_db": powers_db, "speed_mps": 40}
    setup, paths = drawn(rng, 3000, channel={k: np.asarray(v).tolist() for k, v in channel.items()})
    start, end = np.moveaxis(paths.gains(np.array([0, setup.numerology.num_samples]))[:, 0], -1, 0)
    expected = 10 ** (powers_db / 10) / np.sum(10 ** (powers_db / 10))
    correlation = start.T @ start.conj() / 3000 / np.sqrt(np.outer(expected, expected))
    assert abs(correlation - np.eye(30)).max() < 4.5 / np.sqrt(3000)
    assert np.sum(start * end.conj()) / 3000 == pytest.approx(
        j0(2 * np.pi * 40 * 7e9 / C * 5e-4), abs=0.02
    )
    np.testing.assert_allclose(paths.delay_samples, channel["delays_s"] * 3.84e6)


def test_a_tap_table_equals_the_model_that_it_copies():
    fading = {"speed_mps": 30, "delay_spread_s": 0}
    top = {
        "sweep": {
            "users.u.channel": [
                {"model": "TDL-A"} | fading,
                {"delays_s": [0], "powers_db": [7]} | fading,
            ]
        }
    }
    case = both({"estimator": "peak", "power_offset_db": 10}, trials=512, top=top)
    rows = run(case).select("u", "bler")
    assert rows.ci_low.max() < rows.ci_high.min()
    model, taps = nrisac.predict(case).query("link == 'u'").value
    assert taps == pytest.approx(model, abs=1e-6)


def test_a_files_paths_act_as_written_in_every_snapshot(tmp_path, rng):
    """Against the sum over paths and subcarriers, at every sample of a window."""
    gain, delay, doppler = (
        gaussian(rng, 3, 2, 4),
        rng.uniform(0, 2e-6, (3, 4)),
        rng.uniform(-900, 900, (3, 4)),
    )
    np.savez(tmp_path / "paths.npz", gain=1e-5 * gain, delay_s=delay, doppler_hz=doppler)
    setup, paths = drawn(rng, 12, channel={"paths_file": tmp_path / "paths.npz"}, num_rx_antennas=2)
    grid, start = Grid(gaussian(rng, 12, 14, 48), range(-24, 24)), setup.numerology.window_starts[5]
    windows = Multipath(setup.numerology, paths, grid.subcarriers).windows(grid)[:, :, 5]
    gain /= np.sqrt(np.mean(np.sum(abs(gain) ** 2, axis=2)))
    n, k, seen = np.arange(128)[:, None, None], np.arange(-24, 24)[:, None], set()
    for trial, window in enumerate(windows):
        tones = np.exp(
            2j
            * np.pi
            * (
                k * (n / 128 - 30e3 * delay[:, None, None])
                + doppler[:, None, None] * (start + n) / 3.84e6
            )
        )
        errors = [
            error_db(window, np.einsum("rp,nkp,k->rn", g, t, grid.values[trial, 5]) / np.sqrt(128))
            for g, t in zip(gain, tones, strict=True)
        ]
        assert min(errors) < -85
        seen.add(np.argmin(errors))
    assert seen == {0, 1, 2}


def test_each_trials_own_late_paths_match_the_plain_stream(tmp_path, rng):
    np.savez(
        tmp_path / "paths.npz",
        gain=gaussian(rng, 5, 3),
        delay_s=rng.uniform(0, 5e-6, (5, 3)),
        doppler_hz=np.full(3, 400),
    )
    setup, paths = drawn(rng, 6, channel={"paths_file": tmp_path / "paths.npz"})
    channel, grid = (
        Multipath(setup.numerology, paths, range(-24, 24), 0.02),
        Grid(gaussian(rng, 6, 14, 48), range(-24, 24)),
    )
    assert (
        error_db(
            channel.windows(grid), channel.samples(grid)[..., setup.numerology.window_samples()]
        )
        < -85
    )
    lone = Grid(np.zeros((6, 14, 48), complex), grid.subcarriers)
    lone.values[:, 3, 30] = 1
    gains = np.fft.fft(channel.windows(lone), norm="ortho")[:, :, 3, 6]
    np.testing.assert_allclose(channel.response(grid.subcarriers)[:, :, 3, 30], gains, atol=1e-4)


def test_a_files_own_gain_is_the_path_loss_under_a_link_budget(tmp_path):
    (tmp_path / "paths.csv").write_text("gain,delay_s\n1e-6i,0\n")
    top = {"link_budget": {"transmit_power_dbm": 30}}
    from_file = run(
        link(2, top=top, snr_db=None, channel={"paths_file": tmp_path / "paths.csv"}),
        tmp_path / "out",
    )
    given = run(link(2, top=top, snr_db=None, path_loss_db=120))
    assert from_file.value("u", "snr_db") == pytest.approx(given.value("u", "snr_db"))
    (tmp_path / "paths.csv").unlink()
    pd.testing.assert_frame_equal(
        nrisac.rebuild_report(tmp_path / "out").metrics, from_file.metrics
    )


def test_a_scene_from_a_file_is_the_same_scene_as_by_keys(tmp_path, rng):
    ranges, speeds = np.array([[123.4, 260]]), np.array([[37.0, 0]])
    gain = np.sqrt((C / 7e9) ** 2 * np.array([[1, 500]]) / ((4 * np.pi) ** 3 * ranges**4))
    np.savez(
        tmp_path / "scene.npz",
        gain=gain,
        delay_s=2 * ranges / C,
        doppler_hz=2 * speeds * 7e9 / C,
        target=[1, 0],
    )
    common = {
        "trials": 512,
        "snr_db": None,
        "remove_zero_doppler": True,
        "top": {"link_budget": {"transmit_power_dbm": 45}},
    }
    from_file = run(radar([], paths_file=tmp_path / "scene.npz", **common), tmp_path / "out")
    by_keys = run(
        radar(
            [{"range_m": 123.4, "velocity_mps": 37}],
            clutter=[{"range_m": 260, "rcs_m2": 500}],
            **common,
        )
    )
    for metric, tolerance in (
        ("snr_db", 1e-6),
        ("range_crb_m", 1e-6),
        ("range_rmse_m", 0.15),
        ("velocity_rmse_mps", 0.15),
    ):
        assert from_file.value("sensing", metric) == pytest.approx(
            by_keys.value("sensing", metric), rel=tolerance
        )
    (tmp_path / "scene.npz").unlink()
    pd.testing.assert_frame_equal(
        nrisac.rebuild_report(tmp_path / "out").metrics, from_file.metrics
    )


def test_a_files_echoes_keep_their_phases_beside_the_given_targets(tmp_path, rng):
    gain, delay, doppler = (
        1e-7 * gaussian(rng, 3),
        rng.uniform(0, 2e-6, 3),
        rng.uniform(-3000, 3000, 3),
    )
    np.savez(tmp_path / "scene.npz", gain=gain, delay_s=delay, doppler_hz=doppler)
    case = radar([{"range_m": 100}], snr_db=0)
    plain, added = (
        nrisac.capture(each, noise=False)
        for each in (case, case.with_values({"sensing.paths_file": tmp_path / "scene.npz"}))
    )
    samples = plain.setup.numerology.window_samples()[4]
    k, n = np.arange(-120, 0)[:, None, None], np.arange(256)[:, None]
    tones = np.exp(
        2j * np.pi * (k * (n / 256 - 30e3 * delay) + doppler * samples[:, None] / 7.68e6)
    )
    expected = np.einsum("k,knp,p->n", plain.setup.sensing.signal.elements[0], tones, gain) / 16
    expected /= np.sqrt((C / 7e9) ** 2 / ((4 * np.pi) ** 3 * 100**4))
    found = (added.station - plain.station)[0, samples]
    assert error_db(found * np.exp(1j * np.angle(np.vdot(found, expected))), expected) < -100


@pytest.mark.parametrize(
    ("text", "fields", "words"),
    [
        ("1.0,0,0", {"num_rx_antennas": 2}, "gains for 1 antenna"),
        ("1.0,0,40000", {}, "one subcarrier spacing"),
        ("1.0,9e-4,0", {}, "longer than a trial"),
    ],
)
def test_paths_that_cannot_be_run_are_refused(tmp_path, text, fields, words):
    (tmp_path / "paths.csv").write_text(text)
    with pytest.raises(nrisac.ScenarioError, match=f"users.0.channel.paths_file: .*{words}"):
        set_up(link(channel={"paths_file": tmp_path / "paths.csv"}, **fields))


def test_sionna_rts_paths_give_its_own_frequency_response(rng):
    """Three receivers of two antennas, with padded paths, written as docs/files.md says."""
    setup, paths = drawn(
        rng, 20, channel={"paths_file": ROOT / "tests/data/rt_paths.npz"}, num_rx_antennas=2
    )
    ramps = np.exp(-2j * np.pi * paths.delay_samples[..., None] * np.arange(-24, 24) / 128)
    ours = np.einsum("brpt,bpk->brtk", paths.gains(np.array([0, 960])), ramps)
    ours *= np.sqrt(setup.users[0].channel.options["paths_file"].mean_power)
    for theirs in np.load(ROOT / "tests/data/rt_response.npy")[:, :, 0, 0]:
        assert min(error_db(response, theirs) for response in ours) < -130
