"""The coupling of subcarriers by a changing gain, in lanes and plainly, against a dense matrix."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from nrisac.channel import coupling
from nrisac.channel.fast_convolution import convolved
from tests.helpers import error_db, gaussian


@pytest.mark.parametrize("size", [1, 2, 4, 8, 32, 64, 2048])
@pytest.mark.parametrize("rows", [1, 16, 37])
def test_the_convolution_in_lanes_is_numpys(size, rows, rng):
    terms, kernels = gaussian(rng, 3, rows, size * 5 // 7 + 1), gaussian(rng, 3, size)
    expected = np.fft.ifft((np.fft.fft(terms, size) * kernels[:, None]).sum(axis=0))
    for width in (size, size // 3 + 1):
        found = convolved(terms.astype(np.complex64), kernels.astype(np.complex64), width)
        assert error_db(found, expected[:, :width]) < -125


@pytest.mark.parametrize(("size", "width", "sums"), [(12, 4, 4), (8, 9, 4), (8, 4, 9)])
def test_rows_that_do_not_fit_the_lanes_are_refused(size, width, sums):
    with pytest.raises(ValueError, match="do not fit"):
        convolved(np.ones((1, 2, width), np.complex64), np.ones((1, size), np.complex64), sums)


@pytest.mark.parametrize("size", [128, 120, 1536])
@pytest.mark.parametrize("sent", [range(-60, 60), range(7, 19)])
@pytest.mark.parametrize("observed", [range(-60, 60), range(-50, -26)])
@pytest.mark.parametrize("fewest_in_lanes", [0, 2**30])
def test_coupling_is_the_gain_between_two_transforms(
    size, sent, observed, fewest_in_lanes, rng, monkeypatch
):
    monkeypatch.setattr(coupling, "_FEWEST_VALUES_IN_LANES", fewest_in_lanes)
    terms, times = gaussian(rng, 2, 3, 14, len(sent)).astype(np.complex64), np.arange(size)
    gains = chebyshev.chebvander(np.linspace(-1, 1, size), 2).T[1:]
    gains = gains * np.exp(2j * np.pi * 0.31 * times / size)
    samples = (terms @ np.exp(2j * np.pi * np.outer(sent, times) / size)) * gains[:, None, None]
    expected = samples.sum(axis=0) @ np.exp(-2j * np.pi * np.outer(times, observed) / size) / size
    found = coupling.coupled(terms, range(1, 3), 0.31, sent, observed, size)
    assert error_db(found, expected) < -90
