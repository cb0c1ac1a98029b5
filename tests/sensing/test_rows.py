"""Rows of close targets: the fit from the map ends where one that starts at the truth does."""

import numpy as np
import pytest

from nrisac.sensing.dwell import Echoes
from nrisac.sensing.estimators import fit_all
from nrisac.sensing.fit.least_squares import EchoFits
from nrisac.setup.point import set_up
from tests.helpers import gaussian, radar

NEIGHBOURS = [1.2 - 5.1j, 4.4 - 4.6j, 7.3 - 5.3j, 2.6 - 2.1j, 6.1 - 1.8j, 1.4 + 5.4j, 6.6 + 5.2j]


def excess_energy(cells, phases, rng):
    """[trials] at 40 dB, over the noise of an element, for echoes at delay + j Doppler cells."""
    sensing, trials = set_up(radar()).sensing, np.arange(len(phases))
    sent, noise = sensing.elements(rng, 1), gaussian(rng, len(trials), 14, 120)
    model, cells = sensing.radar.observe(noise, sent).model, np.broadcast_to(cells, phases.shape)
    truth = cells.real, cells.imag * sensing.dwell.doppler_cell
    data = noise + model.echoes(100 * np.exp(2j * np.pi * phases), *truth, complex)
    found, guided = (EchoFits(data, model, phases.shape[1]) for _ in range(2))
    fit_all(found)
    guided.add(trials, Echoes(*truth))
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
