import numpy as np
import pytest

from nrisac.channel.echoing import Echoing
from nrisac.waveform import ofdm
from tests.helpers import error_db, gaussian, numerology

GRID, SYMBOLS = numerology(num_prb=4, fft_size=128), (0, 3, 4, 13)
CARRIER, BAND, EPOCH = GRID.subcarriers(range(4)), GRID.subcarriers(range(1, 3)), 700.0


def sent(rng, streams):
    return ofdm.Grid(gaussian(rng, streams, 14, 48), CARRIER)


@pytest.mark.parametrize("delay", [3.3, 41.7, -5.2])
@pytest.mark.parametrize("doppler", [0, 0.23])
def test_an_echo_is_that_of_the_time_samples(rng, delay, doppler):
    grid, mix = sent(rng, 2), np.array([0.3, 1j])
    times = GRID.window_samples()[list(SYMBOLS)]
    mixed = ofdm.Grid(np.tensordot(mix, grid.values, 1)[None], CARRIER)
    samples = ofdm.delayed_samples(mixed, GRID, delay, times)[0]
    cycles = doppler * (times - EPOCH - 63.5) + np.mean(BAND) * delay
    expected = ofdm.from_windows(samples * np.exp(2j * np.pi * cycles / 128), BAND).values
    found = Echoing(grid, GRID, SYMBOLS, BAND, EPOCH, False).echo(delay, doppler, mix)
    assert error_db(found, expected) < -200


@pytest.mark.parametrize("delay", [3.3, 41.7])
@pytest.mark.parametrize("walks", [False, True])
def test_the_slopes_are_the_derivatives(rng, delay, walks):
    echoing = Echoing(sent(rng, 1), GRID, SYMBOLS, BAND, EPOCH, walks)
    echo, *slopes = echoing.with_slopes(delay, 0.2)
    assert error_db(echo, echoing.echo(delay, 0.2, np.ones(1))) < -200
    for slope, step in zip(slopes, 1e-5 * np.eye(2), strict=True):
        up, down = (echoing.echo(*([delay, 0.2] + s * step), np.ones(1)) for s in (1, -1))
        assert error_db(slope, (up - down) / 2e-5) < -90
