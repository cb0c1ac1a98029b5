"""Finds the direct path, which gives a second receiver or a recording its timing and frequency."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.detections import Detections
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import fill, pursue_strong
from nrisac.sensing.model.echo_model import EchoModel

_MOST_NEIGHBOURS = 7
# An echo pulls the direct path if its power tops this share of the direct path's amplitude.
_PULLING = 0.01


@dataclass(frozen=True)
class DirectPath:
    """`found` has one echo in each dwell. `phases` [B, L] are what each symbol has beyond it."""

    found: Detections
    phases: Array


def direct_path(heard: Array, model: EchoModel, around: EchoModel | None = None) -> DirectPath:
    """The strongest echo in the gate of `model`, in dwells [B, P, L, M].

    The sidelobes of a strong echo would pull it, so those in the gate of `around` are fitted too.
    """
    fits, trials = Fits(heard, model), np.arange(len(heard))
    fill(fits, trials, 1)
    phases = np.angle((fits.data * (fits.data - fits.residual).conj()).sum(axis=(1, 3)))
    if around:
        fits.model = around
        pursue_strong(fits, 1 + _MOST_NEIGHBOURS, _PULLING * np.sqrt(fits.power[:, 0]))
    found, (low, high) = Detections.of(fits), model.limits
    inside = ((found.places >= low - model.cells) & (found.places <= high + model.cells)).all(
        axis=2
    )
    return DirectPath(found.strongest(1, inside | ~inside.any(axis=1, keepdims=True)), phases)
