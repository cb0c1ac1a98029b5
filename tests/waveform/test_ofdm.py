import numpy as np
import pytest

from nrisac.arrays import complex_noise
from nrisac.waveform import ofdm
from tests.helpers import gaussian, numerology


@pytest.mark.parametrize("delay", [0, 0.3, 9, 9.4, 40.7, -2.5, 300.2])
@pytest.mark.parametrize("band", [range(-24, 24), range(-24, -12), range(12, 24)])
def test_delayed_samples_are_the_continuous_signal(delay, band, rng):
    grid_shape = numerology(num_symbols=4)
    values = gaussian(rng, 1, 4, len(band))
    samples = np.arange(grid_shape.num_samples)
    time = (samples - delay) % grid_shape.num_samples
    symbol = np.searchsorted(grid_shape.window_starts + 128, time, side="right")
    tones = np.exp(2j * np.pi * np.outer(time - grid_shape.window_starts[symbol], band) / 128)
    expected = (values[0, symbol] * tones).sum(axis=1) / np.sqrt(128)
    grid = ofdm.Grid(values, band)
    np.testing.assert_allclose(
        ofdm.delayed_samples(grid, grid_shape, delay, samples)[0], expected, atol=1e-10
    )
    windows = ofdm.delayed_windows(grid, grid_shape, delay)[0]
    np.testing.assert_allclose(windows, expected[grid_shape.window_samples()], atol=1e-10)


def test_modulation_matches_sionna(phy, rng):
    grid_shape = numerology(num_symbols=3, cp_length=9)
    grid = ofdm.Grid(gaussian(rng, 2, 3, 48), range(-24, 24))
    expected = phy.ofdm.OFDMModulator(9)(grid.band(grid_shape.all_bins).astype(np.complex64))
    np.testing.assert_allclose(ofdm.modulate(grid, grid_shape), expected, atol=1e-5)


@pytest.mark.parametrize("size", [48, 49, 256])
@pytest.mark.parametrize("offset", [0, 0.37, -1, 2.5])
def test_frequency_shift_equals_turning_the_samples(size, offset, rng):
    band, values = range(-24, 24), gaussian(rng, 48)
    turned = ofdm.to_windows(ofdm.Grid(values, band), size) * np.exp(
        2j * np.pi * offset * np.arange(size) / size
    )
    shifted = ofdm.shift_frequency(values, np.array(offset), size)
    np.testing.assert_allclose(shifted, ofdm.from_windows(turned, band).values, atol=1e-10)


def test_noise_is_circular_gaussian(rng):
    from scipy import stats

    noise = complex_noise(rng, (200_000,))
    for rail in (noise.real, noise.imag, (noise * np.exp(0.7j)).real):
        assert stats.kstest(rail * np.sqrt(2), "norm").pvalue > 1e-3
    assert abs(np.mean(noise**2)) < 4 * np.sqrt(2 / len(noise))
