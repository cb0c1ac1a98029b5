"""Fits and bounds under zero-Doppler removal, against the continuous signal's Fisher matrix."""

from dataclasses import replace

import numpy as np
import pytest

import nrisac
from nrisac.sensing.model.dense import DenseEchoes
from nrisac.sensing.model.gram import mean_gram
from nrisac.sensing.model.stream import Stream
from nrisac.setup.point import set_up
from tests.helpers import both, error_db, plain_echo, radar, run

RANGE_M, SNR_DB, TRIALS = 137.3, 45, 128
# The Doppler shift of one cycle a symbol, in m/s.
ALIAS = 599.6
K, SYMBOLS = np.arange(120), np.arange(13)[:, None]
FILES = {
    "coded": np.exp(1j * np.pi * (11 * K**2 / 120 + SYMBOLS**2 / 13)),
    "hopped": np.exp(1j * np.pi * K**2 / 24) * (K // 24 == 2 * SYMBOLS % 5),
    "sliding": np.exp(2j * np.pi * np.random.default_rng(0).random((13, 120)))
    * (abs(K - 9.2 * SYMBOLS - 4.6) < 17),
}


def dense_bounds(case, velocity_mps):
    captured = nrisac.capture(case, noise=False)
    sent = captured.sent

    def left(metres=0.0, mps=0.0):
        echo = plain_echo(captured.setup, sent, RANGE_M + metres, velocity_mps + mps)
        static = (echo * sent.conj()).sum(axis=0) / ((abs(sent) ** 2).sum(axis=0) + 1e-30)
        return (echo - static * sent).ravel()

    slopes = [(left(**{key: 1e-4}) - left(**{key: -1e-4})) / 2e-4 for key in ("metres", "mps")]
    jacobian = np.array([*slopes, left(), 1j * left()])
    information = 2 * 10 ** (SNR_DB / 10) * (jacobian.conj() @ jacobian.T).real
    return np.sqrt(np.diag(np.linalg.inv(information))[:2])


def assert_at_the_bounds(results, expected):
    for name, bound in zip(("range_{}_m", "velocity_{}_mps"), expected, strict=True):
        # Three standard deviations of an RMSE.
        rmse = results.value("sensing", name.format("rmse"))
        assert rmse == pytest.approx(bound, rel=3 / np.sqrt(2 * TRIALS))


@pytest.mark.parametrize(
    ("waveform", "velocity_mps", "symbols", "tolerance"),
    [
        (2, ALIAS / 2 - 6, 13, 0.07),
        (4, ALIAS / 4 - 3, 13, 0.07),
        (6, ALIAS / 6 - 1, 13, 0.07),
        (6, 143, 13, 0.07),
        ("ofdm", ALIAS - 6, 13, 0.07),
        ("ofdm", 6, 13, 0.07),
        ("qam", 120, 3, 0.1),
        ("coded", ALIAS - 6, 13, 0.07),
        ("hopped", ALIAS / 5 - 2, 13, 0.16),
        ("hopped", ALIAS - 6, 13, 0.2),
        ("sliding", 18, 13, 0.07),
    ],
)
def test_a_target_near_a_blind_speed(waveform, velocity_mps, symbols, tolerance, tmp_path):
    keys = {"waveform": waveform, "symbols": list(range(symbols))}
    if waveform in FILES:
        np.save(file := tmp_path / "sent.npy", FILES[waveform])
        keys |= {"waveform": "file", "sequence_file": str(file)}
    elif isinstance(waveform, int):
        keys |= {"waveform": "prs", "options": {"prs": {"comb": waveform}}}
    keys |= {"max_speed_mps": 700} if velocity_mps > 300 else {}
    target = {"range_m": RANGE_M, "velocity_mps": velocity_mps}
    case = radar([target], trials=TRIALS, snr_db=SNR_DB, remove_zero_doppler=True, **keys)
    results, expected = run(case), dense_bounds(case, velocity_mps)
    bounds = [results.value("sensing", name) for name in ("range_crb_m", "velocity_crb_mps")]
    np.testing.assert_allclose(bounds, expected, rtol=tolerance)
    assert_at_the_bounds(results, expected)


def test_sensing_with_the_data_beside_a_boosted_comb():
    target = {"range_m": RANGE_M, "velocity_mps": ALIAS / 4 - 3}
    sensing = {"targets": [target], "own_data": "use", "remove_zero_doppler": True, "snr_db": 25}
    sensing |= {"waveform": "prs", "options": {"prs": {"comb": 4}}, "power_offset_db": 10}
    results = run(both(sensing, trials=TRIALS))
    bounds = [results.value("sensing", name) for name in ("range_crb_m", "velocity_crb_mps")]
    assert_at_the_bounds(results, bounds)


def test_a_stored_run_keeps_its_bounds_without_its_file(tmp_path):
    np.save(file := tmp_path / "sent.npy", FILES["hopped"])
    keys = {"waveform": "file", "sequence_file": str(file), "symbols": list(range(13))}
    target = {"range_m": RANGE_M, "velocity_mps": ALIAS / 5}
    results = run(radar([target], trials=2, remove_zero_doppler=True, **keys), tmp_path / "run")
    file.unlink()
    assert nrisac.load_results(tmp_path / "run").metrics.equals(results.metrics)


@pytest.mark.parametrize("comb", [1, 4])
@pytest.mark.parametrize("migration", [0, 6e-4])
def test_the_mean_gram_matrix_is_the_dense_one_on_average(comb, migration, rng):
    dwell = set_up(radar(remove_zero_doppler=True)).sensing.dwell
    used = (np.arange(14)[:, None] + K) % comb == 0
    sent = np.exp(2j * np.pi * rng.random((200, 14, 120))) * used
    stream = Stream(replace(dwell, migration=migration), sent)
    places = np.tile([[[3.1, 3.7, 20.3]], [[0.22, 0.25, 0.91]]], (1, 200, 1))
    plain = (
        DenseEchoes(stream.echoes(*places, complex, True), stream.remove_static).gram().mean(axis=0)
    )
    closed = mean_gram(stream.dwell, stream.power_terms, *places).mean(axis=0)
    pairs = np.sqrt(np.outer(plain.diagonal(), plain.diagonal()).real)
    # The closed form leaves out how the walk differs between echoes, here over a band of 7 %.
    assert error_db(closed / pairs, plain / pairs) < (-23 if migration else -28)


@pytest.mark.usefixtures("own_registry")
def test_the_bound_of_random_hops_is_their_mean():
    @nrisac.register_waveform("random_hops")
    def random_hops(band, rng):
        used = rng.integers(0, 4, (band.num_symbols, 1)) == K // 30
        return np.exp(2j * np.pi * rng.random(used.shape)) * used

    target = {"range_m": RANGE_M, "velocity_mps": 13}
    keys = {"waveform": "random_hops", "symbols": list(range(13)), "remove_zero_doppler": True}
    case = radar([target], trials=1, snr_db=SNR_DB, **keys)
    each = np.array([dense_bounds(case.with_values({"seed": seed}), 13) for seed in range(48)])
    bounds = [run(case).value("sensing", name) for name in ("range_crb_m", "velocity_crb_mps")]
    # Both are means over draws: the product's of 16, and these.
    error = 3 * (each**2).std(axis=0) * np.sqrt(1 / 16 + 1 / 48)
    assert (abs(np.square(bounds) - (each**2).mean(axis=0)) < error).all()


@pytest.mark.parametrize("waveform", ["chirp", "prs", "qam"])
def test_a_target_at_rest_has_no_bound(waveform, tmp_path):
    targets = [{"range_m": RANGE_M, "velocity_mps": 0}, {"range_m": [50, 60], "velocity_mps": 90}]
    results = run(radar(targets, trials=2, waveform=waveform, remove_zero_doppler=True), tmp_path)
    for name in ("range_crb_m", "velocity_crb_mps"):
        assert results.value("sensing", f"target0_{name}") == np.inf
        assert 0 < results.value("sensing", f"target1_{name}") < 2
