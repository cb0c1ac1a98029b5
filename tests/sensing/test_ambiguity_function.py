import numpy as np
import pytest
from matplotlib.figure import Figure

import nrisac
from tests.helpers import CELL_M, link, radar


@pytest.mark.parametrize("waveform", ["chirp", "qam", "prs"])
def test_it_is_the_correlation_of_the_symbols_samples(waveform):
    case = radar(waveform=waveform, max_speed_mps=700)
    found, captured = nrisac.ambiguity(case, oversampling=2), nrisac.capture(case)
    grid, k, n = captured.setup.numerology, np.arange(120), np.arange(256)
    sent = captured.sent
    samples = np.fft.ifft(sent, 256)
    for row, column in [(0, 0), (5, 20), (40, 9), (60, 33)]:
        delay_s, shift_hz = (
            2 * found.ranges_m[column] / 299792458,
            2 * found.velocities_mps[row] * 7e9 / 299792458,
        )
        echo = np.fft.ifft(sent * np.exp(-2j * np.pi * k * 30e3 * delay_s), 256)
        echo *= np.exp(
            2j * np.pi * shift_hz * (grid.window_starts[:, None] + n) / grid.sample_rate_hz
        )
        expected = abs(np.vdot(echo, samples) / np.vdot(samples, samples))
        assert 10 ** (found.level_db[row, column] / 20) == pytest.approx(expected, abs=3e-4)


def test_a_flat_spectrum_has_the_sincs_figures():
    found = nrisac.ambiguity(radar(max_range_m=2400), oversampling=16)
    assert found.range_width_m == pytest.approx(0.886 * CELL_M, rel=2e-3)
    assert found.velocity_width_mps == pytest.approx(0.886 * 42.83, rel=5e-3)
    assert found.range_pslr_db == pytest.approx(-13.26, abs=0.05)
    assert found.range_islr_db == pytest.approx(-9.68, abs=0.05)
    image = found.plot(Figure().subplots())
    assert image.get_array().shape == found.level_db.shape


def test_the_plain_chirp_has_an_alias_that_the_chosen_rate_has_not():
    plain, chosen = (nrisac.ambiguity(radar(chirp_rate=c, max_speed_mps=700)) for c in (1, "auto"))
    assert plain.pslr_db > -0.5 and chosen.pslr_db < -12


def test_it_needs_a_sensing_section():
    with pytest.raises(nrisac.ScenarioError, match="no sensing waveform"):
        nrisac.ambiguity(link())
