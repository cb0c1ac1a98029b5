"""Rows of close targets: the fit from the map ends where one that starts at the truth does."""

import numpy as np
import pytest

from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import pursue
from nrisac.sensing.model.atoms import Atoms
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.setup.point import set_up
from tests.helpers import gaussian, radar

NEIGHBOURS = [1.2 - 5.1j, 4.4 - 4.6j, 7.3 - 5.3j, 2.6 - 2.1j, 6.1 - 1.8j, 1.4 + 5.4j, 6.6 + 5.2j]


def excess_energy(cells, phases, rng):
    """[trials] at 40 dB, over the noise of an element, for echoes at delay + j Doppler cells."""
    sensing, trials = set_up(radar()).sensing, np.arange(len(phases))
    model, noise = (
        EchoModel.of(sensing.dwell, sensing.elements(rng, 1)),
        gaussian(rng, len(trials), 1, 14, 120),
    )
    truth = np.zeros((*phases.shape, 4))
    truth[..., 0], truth[..., 1] = np.real(cells), np.imag(cells) * sensing.dwell.doppler_cell
    gains = 100 * np.exp(2j * np.pi * phases)[:, None, :, None]
    data = noise + Atoms(model, truth, complex, 1e-9).sum(gains, noise.shape)
    found, guided = Fits(data, model), Fits(data, model)
    pursue(found, phases.shape[1])
    guided.add(trials, truth)
    return (found.noise - guided.noise) * noise[0].size


@pytest.mark.parametrize(
    "cells",
    [
        0.5 + 1.7j + 1.1 * np.arange(8),
        0.5 + 1.7j + np.arange(8),
        [*(4.1 + 0.7j * np.arange(1, 6)), *NEIGHBOURS],
    ],
)
def test_the_fit_converges_along_a_row(cells, rng):
    assert excess_energy(cells, rng.random((64, len(cells))), rng).max() < 5
