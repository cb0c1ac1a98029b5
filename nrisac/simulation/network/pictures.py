"""What the report draws of the fusion and the tracks, from the first trials."""

from collections.abc import Sequence

import numpy as np

from nrisac.arrays import Array
from nrisac.simulation.network.trials import FusedTrial
from nrisac.tracking.measurements import POSITION

_DRAWN_CHUNKS, _DRAWN_TRIALS, _DRAWN_OF_THE_FIRST = 8, 2, 8


def pictures(trials: Sequence[FusedTrial], chunk: int) -> dict[str, Array]:
    """Positions [..., 3] by kind. A flight is drawn for the first trial only."""
    arrays: dict[str, Array] = {}
    if following := trials[0].following:
        if chunk:
            return {}
        dwells = trials[0].dwells
        arrays["flight_truth"] = np.array([own.truth for own in dwells]).swapaxes(0, 1)
        arrays["flight_objects"] = np.vstack([own.states for own in dwells])
        for number in {number for own in following.tracks for number in own}:
            states = [own[number] for own in following.tracks if number in own]
            arrays[f"flight_track/{number}"] = np.array(states)
    elif chunk < _DRAWN_CHUNKS:
        for index, trial in enumerate(trials[: _DRAWN_TRIALS if chunk else _DRAWN_OF_THE_FIRST]):
            arrays[f"fused_truth/{chunk}/{index}"] = trial.dwells[0].truth
            arrays[f"fused_objects/{chunk}/{index}"] = trial.dwells[0].states
    return {name: np.round(own[..., POSITION], 2) for name, own in arrays.items()}
