import numpy as np
import pytest

import nrisac
from nrisac.channel.echo import echo_samples
from nrisac.waveform import ofdm
from tests.helpers import dense_p, dft, gaussian, numerology, paper


@pytest.mark.parametrize(
    ("delay", "doppler", "peaks"),
    [
        (1, 0, {109: 10.954}),
        (4, 0.5, {76: 6.974, 77: 6.974}),
        (5, 1, {66: 10.954}),
        (7, -0.75, {42: 9.863, 43: 3.288}),
    ],
)
def test_peak_table(delay, doppler, peaks):
    case = paper(targets=[{"delay_samples": delay, "normalized_doppler": doppler}])
    magnitude = abs(nrisac.capture(case, noise=False).post_processed[0])
    assert set(np.argsort(magnitude)[-len(peaks) :]) == set(peaks)
    np.testing.assert_allclose(magnitude[list(peaks)], list(peaks.values()), atol=6e-4)


@pytest.mark.parametrize(("bins", "peak"), [(13, (77, 13)), (-14, (75, 0))])
def test_the_papers_maps_hold_one_doppler_bin(bins, peak):
    case = paper(targets=[{"delay_samples": 4, "normalized_doppler": bins * 120 / (14 * 128)}])
    power = abs(nrisac.capture(case, noise=False).daft_map) ** 2
    assert np.unravel_index(power.argmax(), power.shape) == peak
    assert power[:, peak[1]].sum() == pytest.approx(120 * 14, rel=1e-5)


@pytest.mark.parametrize(("size", "first"), [(24, 0), (24, -12), (40, -5)])
@pytest.mark.parametrize("rate", [5, 7, -11])
@pytest.mark.parametrize(("delay", "doppler"), [(0, 0), (3, 0.37), (5, -1.0)])
def test_effective_channel_equals_the_matrix_product(size, first, rate, delay, doppler):
    cp, symbol, n = 6, 2, np.arange(size)
    phase = doppler * ((n + cp - delay + 1) / size + symbol * (1 + cp / size))
    channel = np.diag(np.exp(2j * np.pi * phase)) @ np.roll(np.eye(size), delay, axis=0)
    mapping = np.eye(size)[:, (first + np.arange(24)) % size]
    chain = dft(size).conj().T @ mapping @ dense_p(24, rate) @ dft(24)
    closed = nrisac.effective_channel(
        nrisac.DftPFdma(24, rate),
        delay,
        doppler,
        cp_length=cp,
        symbol=symbol,
        fft_size=size,
        first_subcarrier=first,
    )
    np.testing.assert_allclose(closed, chain.conj().T @ channel @ chain, atol=1e-10)


def test_the_engine_follows_the_closed_form_at_a_fractional_delay(rng):
    grid, waveform, u = (
        numerology(cp_length=9, num_symbols=3),
        nrisac.DftPFdma(24, 5),
        gaussian(rng, 1, 3, 24),
    )
    band = range(-12, 12)
    stream = echo_samples(
        ofdm.Grid(waveform.precode(u), band), grid, np.array([4.3]), np.array([0.2])
    )
    windows = stream[:, grid.window_samples()]
    closed = nrisac.effective_channel(
        waveform, 4.3, 0.2, cp_length=9, symbol=2, fft_size=128, first_subcarrier=-12
    )
    np.testing.assert_allclose(
        waveform.postprocess(ofdm.from_windows(windows, band).values[0, 2]),
        closed @ u[0, 2],
        atol=1e-10,
    )
