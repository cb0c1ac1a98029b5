"""The one synthesiser of echoes, against the stream of samples."""

import numpy as np
import pytest

from nrisac.channel.echo import echo_samples
from nrisac.channel.echoing import Echoing
from nrisac.waveform import ofdm
from tests.helpers import error_db, gaussian, numerology

# So low a carrier makes an echo migrate by samples.
GRID, SYMBOLS = numerology(num_prb=4, fft_size=128, frequency_hz=10e6), (0, 3, 4, 13)
CARRIER, BAND, EPOCH = GRID.subcarriers(range(4)), range(-30, 5), 700.0


def echoing(rng, trials, walks):
    return Echoing(
        ofdm.Grid(gaussian(rng, trials, 14, 48), CARRIER), GRID, SYMBOLS, BAND, EPOCH, walks
    )


@pytest.mark.parametrize("delays", [[3.3], [41.7], [-5.2], [300.4], [1.2, 8.9], [-3.0, 31.7]])
@pytest.mark.parametrize("doppler", [0, 0.23, -1.27])
@pytest.mark.parametrize("walks", [False, True])
@pytest.mark.parametrize("trials", [1, 2])
def test_an_echo_is_that_of_the_time_samples(rng, delays, doppler, walks, trials):
    own, delay, shift = echoing(rng, trials, walks), np.array(delays), np.full(len(delays), doppler)
    stream = echo_samples(own.grid, GRID, delay, shift, EPOCH if walks else None)
    expected = ofdm.from_windows(stream[:, GRID.window_samples()[list(SYMBOLS)]], BAND).values
    found = own.echo(delay, shift, complex) * own.paper_phase(delay, shift)[:, None, None]
    assert error_db(found, expected) < -200


@pytest.mark.parametrize("delay", [3.3, 41.7])
@pytest.mark.parametrize("walks", [False, True])
def test_the_slopes_are_the_derivatives(rng, delay, walks):
    own, place = echoing(rng, 1, walks), np.array([[delay], [0.002]])
    echo, *slopes = own.with_slopes(*place, complex)[0]
    assert error_db(echo, own.echo(*place, complex)[0]) < -200
    for slope, step in zip(slopes, 1e-6 * np.eye(2)[..., None], strict=True):
        up, down = (own.echo(*(place + s * step), complex)[0] for s in (1, -1))
        # The symbol before has migrated a little less.
        assert error_db(slope, (up - down) / 2e-6) < (-30 if walks and delay > 9 else -90)
