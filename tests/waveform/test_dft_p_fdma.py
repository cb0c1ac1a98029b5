import numpy as np
import pytest

import nrisac
from nrisac.waveform.dft_p_fdma import is_valid_chirp_rate
from nrisac.waveform.ofdm import Grid, to_windows
from tests.helpers import dense_p, dft, gaussian


@pytest.mark.parametrize("size", [7, 12, 15, 24, 36, 64, 120, 156])
def test_every_valid_rate_matches_the_dense_definition(size, rng):
    u = gaussian(rng, 2, 3, size)
    rates = nrisac.valid_chirp_rates(size)
    for rate in [*rates, -rates[-1], rates[0] + 2 * size]:
        waveform, p = nrisac.DftPFdma(size, rate), dense_p(size, rate)
        precoder = p @ dft(size)
        np.testing.assert_allclose(waveform.precode(u), u @ precoder.T, atol=1e-9)
        np.testing.assert_allclose(waveform.postprocess(u), u @ precoder.conj(), atol=1e-9)
        np.testing.assert_allclose(
            p[np.arange(size), waveform.permutation], waveform.pilot, atol=1e-9
        )


def test_valid_means_that_p_is_a_permutation():
    for size in range(2, 38):
        for rate in range(2 * size + 1):
            is_permutation = np.allclose(abs(dense_p(size, rate)).max(axis=1), 1)
            assert is_valid_chirp_rate(size, rate) == is_permutation, (size, rate)


def test_a_coprime_rate_is_refused_with_the_valid_ones():
    with pytest.raises(ValueError, match="1, 11, 19, 29, 31"):
        nrisac.DftPFdma(num_subcarriers=120, chirp_rate=7)


def test_a_wrong_length_is_refused():
    with pytest.raises(ValueError, match="120 elements"):
        nrisac.DftPFdma(120, 11).precode(np.ones(1))


def test_a_size_far_beyond_any_dense_matrix(rng):
    waveform, u = nrisac.DftPFdma(2**20, 2**19 - 1), gaussian(rng, 2**20)
    np.testing.assert_allclose(waveform.postprocess(waveform.precode(u)), u, atol=1e-9)
    np.testing.assert_allclose(abs(waveform.pilot), 1, atol=1e-9)


def test_the_pulse_is_a_chirp():
    sent = np.fft.ifft(
        nrisac.DftPFdma(120, 11).precode(np.sqrt(120) * np.eye(120)[0]), norm="ortho"
    )
    np.testing.assert_allclose(sent, np.exp(1j * np.pi * 11 * np.arange(120) ** 2 / 120), atol=1e-9)


@pytest.mark.parametrize(("rate", "papr_db"), [(1, 2.6), (11, 3.4), (19, 4.7)])
def test_papr_table(rate, papr_db):
    power = abs(to_windows(Grid(nrisac.DftPFdma(120, rate).pilot, range(120)), 1024)) ** 2
    assert 10 * np.log10(power.max() / power.mean()) == pytest.approx(papr_db, abs=0.06)
