"""The gain of each of the station's beams over angle, for the report."""

import numpy as np

from nrisac.arrays import Array, to_db
from nrisac.scene.panel import Panel
from nrisac.setup.beams import station_panel
from nrisac.setup.point import Setup
from nrisac.simulation.transmitter import Transmitter

ANGLES_DEG = np.linspace(-90, 90, 361)
PATTERNS = "beam_patterns_db"


def cut_axis(panel: Panel) -> int:
    """0 for azimuth; 1 for elevation, if the panel is one column."""
    return int(panel.counts[0] == 1 < panel.counts[1])


def steered_patterns(setup: Setup) -> Array:
    assert setup.beams
    return _patterns(setup, [own[None, :, None] for own in setup.beams.weights])


def sent_patterns(setup: Setup, transmitter: Transmitter) -> Array:
    """The mean over a chunk's trials and over each signal's PRBs."""
    assert setup.beams
    beams, weights = setup.beams, transmitter.weights
    weights = beams.weights.T[None, None] if weights is None else weights
    parts = [
        weights[:, prbs if weights.shape[1] > 1 else [0], :, stream].mT
        for stream, prbs in enumerate(beams.prbs)
    ]
    parts = [own / own.shape[2] ** 0.5 for own in parts]
    if setup.sensing and setup.sensing.signal.by_port is not None:
        parts[: len(beams.parts)] = [transmitter.lighting[:, 0]]
    return _patterns(setup, parts)


def _patterns(setup: Setup, beams: list[Array]) -> Array:
    """[beams, angles] in dBi, from parts [B, P, F] whose powers add.

    The sensing beams come first. Each cut passes through the direction that its beam is meant for.
    """
    panel, sensing = station_panel(setup.scenario), setup.scenario.sensing
    aims = [
        (user.settings.azimuth_deg, user.settings.elevation_deg)
        for user in setup.users
        for _ in range(user.settings.num_layers * (not user.uplink))
    ]
    lit = (sensing.beam.directions if sensing else []) or [(0.0, 0.0)]
    gains = []
    for aim, parts in zip(lit[: len(beams) - len(aims)] + aims, beams, strict=True):
        angles = (aim[0], ANGLES_DEG) if cut_axis(panel) else (ANGLES_DEG, aim[1])
        fields = panel.response(panel.toward(*angles))
        covariance = (parts @ parts.conj().mT).mean(axis=0)
        gains.append(np.abs((fields * (covariance @ fields.conj())).sum(axis=(1, 2))))
    return np.round(to_db(np.array(gains) + 1e-10), 2)
