"""Finds the direct path, which gives a second receiver or a recording its timing and frequency."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, energy_per_trial
from nrisac.sensing.detections import Detections
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import fill, pursue_strong
from nrisac.sensing.model.echo_model import EchoModel

_MOST_NEIGHBOURS = 7
# An echo pulls the direct path if its power tops this share of the direct path's amplitude.
_PULLING = 0.01
_SAME_DELAY_CELLS = 0.25


@dataclass(frozen=True)
class DirectPath:
    """`found` has one echo in each dwell. `phases` [B, L] are what each symbol has beyond it.

    `explained` [B] is the energy of all the echoes that were fitted with it.
    """

    found: Detections
    phases: Array
    explained: Array


def direct_path(
    heard: Array,
    model: EchoModel,
    around: EchoModel,
    drifts: bool = False,
    neighbours: int = _MOST_NEIGHBOURS,
) -> DirectPath:
    """The strongest echo in the gate of `model`, in dwells [B, P, L, M].

    The sidelobes of a strong echo would pull it, so up to that many `neighbours` in the gate of
    `around` are fitted too.
    If its phase `drifts`, that is measured twice: roughly, and then without those echoes.
    """
    fits, trials = Fits(heard, model), np.arange(len(heard))
    fill(fits, trials, 1)
    phases = np.zeros((1, 1))
    if drifts:
        phases = _phases(fits.data, fits.data - fits.residual)
        fits = Fits(heard * np.exp(-1j * phases)[:, None, :, None].astype(heard.dtype), model)
        fill(fits, trials, 1)
    fits.model = around
    pursue_strong(fits, 1 + neighbours, 0 if drifts else _PULLING * np.sqrt(fits.power[:, 0]))
    if drifts:
        # What the rough phases have wrong shows as further echoes at the direct path's delay.
        places = fits.places * fits.used[..., None]
        apart = fits.used & (np.abs(places[..., 0] - places[:, :1, 0]) > _SAME_DELAY_CELLS)
        atoms, first = fits.atoms(trials, places), np.arange(places.shape[1]) == 0
        others, direct = (
            atoms.sum(fits.gains.swapaxes(1, 2) * chosen[..., None, :, None], heard.shape)
            for chosen in (apart, first)
        )
        phases = phases + _phases(fits.data - others, direct)
    return DirectPath(strongest_inside(fits, model), phases, energy_per_trial(heard) - fits.cost)


def strongest_inside(fits: Fits, model: EchoModel, margin_cells: float = 1.0) -> Detections:
    """The strongest echo within a margin of the model's gate, or if there is none, of all."""
    found, (low, high), margin = Detections.of(fits), model.limits, margin_cells * model.cells
    inside = ((found.places >= low - margin) & (found.places <= high + margin)).all(axis=2)
    return found.strongest(1, inside | ~inside.any(axis=1, keepdims=True))


def _phases(heard: Array, expected: Array) -> Array:
    return np.angle((heard * expected.conj()).sum(axis=(1, 3)))
