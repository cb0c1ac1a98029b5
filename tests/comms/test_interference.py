"""Noise by PRB, and interference rejection combining."""

import numpy as np
import pytest

from nrisac.comms.interference import Interference, clean_pilots, without_directions
from nrisac.comms.priors import delay_priors, separate_delay_priors
from tests.helpers import both, error_db, gaussian, link, run


@pytest.mark.parametrize(("antennas", "prb"), [(1, 1), (1, 2), (1, 50), (4, 20)])
def test_white_noise_keeps_one_level(antennas, prb, rng):
    found = Interference.of(3 * gaussian(rng, 2000, antennas, 2, 6 * prb), prb, True, 0)
    assert np.mean(found.relative > 1) < 0.003
    assert found.quiet.mean() == pytest.approx(9, rel=0.03)


def test_a_hit_edge_gets_its_own_levels(rng):
    levels = np.array([1000, 30, 5, *[1] * 17])
    found = Interference.of(
        gaussian(rng, 500, 2, 2, 120) * np.repeat(levels, 6) ** 0.5, 20, True, 0
    )
    np.testing.assert_allclose(np.mean(found.relative.T * found.quiet, axis=1), levels, rtol=0.05)


def test_cleaned_pilots_give_the_dense_wiener_filter_for_uneven_noise(rng):
    prior, owner = delay_priors(96)
    own, relative = owner[:, 2] > 0, np.array([[300.0, 8, 1, 1, 1, 1, 1, 20]])
    basis, snr = prior.project[own].conj().T, 40 * prior.eigenvalues[None]
    signal = (basis * snr[:, own]) @ basis.conj().T
    pilots = gaussian(rng, 1, 3, 48) * 7
    expected = signal @ np.linalg.solve(signal + np.diag(np.repeat(relative, 6)), pilots[0].T)
    clean_pilots(pilots, relative, snr, prior, owner[:, 2:3])
    cleaned = signal @ np.linalg.solve(signal + np.eye(48), pilots[0].T)
    np.testing.assert_allclose(cleaned, expected, atol=1e-2)


def test_pilots_without_directions_give_the_dense_wiener_filter_over_all_antennas(rng):
    prior = separate_delay_priors(48, 1, False)[2]
    signal = np.kron(np.eye(3), (prior.project.conj().T * 1e4 * prior.eigenvalues) @ prior.project)
    directions = 30 * gaussian(rng, 4, 3, 1)
    covariances = np.eye(3) + directions @ directions.conj().mT
    noise = np.einsum("kab,kl->akbl", np.repeat(covariances, 6, axis=0), np.eye(24))
    pilots = 100 * gaussian(rng, 3, 1, 24)
    expected = signal @ np.linalg.solve(signal + noise.reshape(72, 72), pilots.ravel())
    cleaned = without_directions(pilots, np.linalg.inv(covariances), prior, 1e4).ravel()
    assert error_db(signal @ np.linalg.solve(signal + np.eye(72), cleaned), expected) < -40


@pytest.mark.parametrize("antennas", [2, 8])
@pytest.mark.parametrize("power", [0, 1e4])
def test_rejection_is_within_0_6_db_of_the_filter_that_knows_the_covariance(antennas, power, rng):
    direction = np.exp(2j * np.pi * rng.random((200, antennas, 1, 1)))
    rest = (
        gaussian(rng, 200, antennas, 2, 60) + direction * gaussian(rng, 200, 1, 2, 60) * power**0.5
    )
    found = Interference.of(rest, 10, True, 0)
    units = np.broadcast_to(np.eye(antennas)[:, :, None], (200, antennas, antennas, 120))
    filters = found.whitened(units, True)[..., 0]
    h, v = gaussian(rng, 200, antennas, 1), direction[..., 0]
    covariance, weights = (
        np.eye(antennas) + power * v @ v.conj().mT,
        filters.conj().mT @ filters @ h,
    )
    sinr = abs(weights.conj().mT @ h) ** 2 / (weights.conj().mT @ covariance @ weights).real
    best = (h.conj().mT @ np.linalg.solve(covariance, h)).real
    assert 10 * np.log10(sinr.mean() / best.mean()) > -0.6
    believed = np.sum(abs(filters @ h) ** 2, axis=(1, 2)) / found.quiet
    assert believed.mean() == pytest.approx(sinr.mean(), rel=0.2)


@pytest.mark.parametrize("csi", ["estimated", "perfect"])
def test_levels_by_prb_save_blocks_beside_a_strong_chirp_and_cost_none_alone(csi):
    top = {"sweep": {"users.0.noise_estimate": ["prb", "band"]}}
    sensing = {"num_prb": 4, "power_offset_db": 35, "snr_db": -40}
    results = run(both(sensing, trials=128, top=top, snr_db=6, cfo_hz=1500, csi=csi))
    by_prb, by_band = results.select("u", "bler").value
    assert by_prb < 0.1 and by_band > 0.5
    by_prb, by_band = run(link(512, top=top, snr_db=3.5, csi=csi)).select("u", "bler").value
    assert 0.05 < by_band < 0.8 and by_prb == pytest.approx(by_band, abs=0.02)


@pytest.mark.parametrize("csi", ["estimated", "perfect"])
def test_rejection_nulls_an_echo_on_the_uplink_users_own_band(csi):
    sensing = {"num_prb": 20, "start_prb": 0, "snr_db": 15, "waveform": "ofdm"}
    top = {"sweep": {"users.0.interference_rejection": [False, True]}}
    fields = {"direction": "uplink", "num_prb": 20, "start_prb": 0, "num_rx_antennas": 4}
    results = run(both(sensing, {"allow_overlap": True}, top=top, snr_db=5, csi=csi, **fields))
    plain, rejecting = results.select("u", "bler").value
    assert plain > 0.8 and rejecting < 0.1
