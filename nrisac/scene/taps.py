"""Rays that share a delay, as one tap between beams and ports."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, cis, squared
from nrisac.grid.numerology import Numerology
from nrisac.scene.panel import Panel
from nrisac.scene.rays import Rays


@dataclass(frozen=True, eq=False)
class Tap:
    """`delay` is in samples and `doppler` in spacings. `gains` are [L or 1, ports, beams].

    Within a symbol, and in its walk, the tap moves at its rays' mean Doppler shift. What each ray
    has beyond that turns the gains from symbol to symbol.
    """

    delay: float
    doppler: float
    gains: Array


def couplings(rays: Rays, sending: Panel, weights: Array, receiving: Panel) -> Array:
    """[rays, ports, beams] F_rx^T matrix F_tx, through beams with `weights` [beams, ports]."""
    sent = weights @ sending.response(rays.departure)
    return receiving.response(rays.arrival) @ rays.matrix @ sent.mT


def tap_of(rays: Rays, gains: Array, times_s: Array, numerology: Numerology) -> Tap:
    """From rays of one delay, and their `couplings`."""
    mean_hz = np.average(rays.doppler_hz, weights=squared(rays.matrix).sum(axis=(1, 2)))
    moving = np.ptp(rays.doppler_hz) > 0
    turns = cis(np.outer(times_s if moving else [0], rays.doppler_hz - mean_hz))
    summed = (turns @ gains.reshape(len(gains), -1)).reshape(-1, *gains.shape[1:])
    return Tap(rays.delay_s[0] * numerology.sample_rate_hz, mean_hz / numerology.spacing_hz, summed)
