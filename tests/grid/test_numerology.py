import numpy as np
import pytest

from nrisac import ScenarioError
from nrisac.grid.allocation import Band, mapping_matrix
from nrisac.waveform.ofdm import Grid, to_windows
from tests.helpers import dft, gaussian, numerology


@pytest.mark.parametrize(("spacing", "long"), [(15e3, 320), (30e3, 352), (60e3, 416), (120e3, 544)])
def test_normal_cp_fills_exactly_a_millisecond(spacing, long):
    symbols = round(14 * spacing / 15e3)
    grid = numerology(subcarrier_spacing_hz=spacing, num_prb=275, num_symbols=symbols)
    assert grid.fft_size == 4096
    assert grid.cp_lengths == ((long,) + (288,) * (symbols // 2 - 1)) * 2
    assert grid.num_samples / grid.sample_rate_hz == pytest.approx(1e-3)
    assert grid.mean_duration_s == pytest.approx(1e-3)


@pytest.mark.parametrize(
    ("prb", "size"), [(1, 128), (25, 512), (51, 1024), (106, 2048), (273, 4096)]
)
def test_usual_fft_sizes(prb, size):
    assert numerology(num_prb=prb).fft_size == size


def test_the_papers_drone_in_physical_units():
    grid = numerology(num_prb=10, fft_size=120, cp_length=8)
    assert 2 * grid.metres_per_sample == pytest.approx(83.28, abs=0.005)
    assert 0.0669643 * grid.mps_per_doppler == pytest.approx(43.02, abs=0.005)


@pytest.mark.parametrize(
    ("carrier", "message"),
    [
        ({"fft_size": 47}, "at least 48"),
        ({"subcarrier_spacing_hz": 25e3}, "cp_length in samples"),
        ({"cp_length": 500}, "at most 128"),
    ],
)
def test_refusals(carrier, message):
    with pytest.raises(ScenarioError, match=message):
        numerology(**carrier)


def test_mapping_matrix_is_what_the_modulator_applies(rng):
    grid, band, values = numerology(), Band(range(1, 3), (0,)), gaussian(rng, 24)
    mapping = mapping_matrix(grid, band).toarray()
    assert mapping[128 - 12, 0] == mapping[11, 23] == 1
    expected = dft(128).conj().T @ mapping @ values
    np.testing.assert_allclose(
        to_windows(Grid(values, grid.subcarriers(band.prbs)), 128), expected, atol=1e-10
    )
