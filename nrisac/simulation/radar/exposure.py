"""How far the other side's leakage can move the radar's decisions, read from its own map.

All is in units of the noise's RMS at the matched filter's output, where an echo has the amplitude
A. The leakage's mean power would not do, since all of it may gather in one cell.
"""

import numpy as np

from nrisac.arrays import TINY, Array, energy_per_trial, squared
from nrisac.sensing.maps.beams import fine_maps
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.sensing.model.virtual_atoms import atoms_at
from nrisac.setup.point import SENSING
from nrisac.simulation.radar.scores import target_prefixes
from nrisac.simulation.tally import Ratio, Tally

# Noise beats an echo of a higher SNR too seldom to count.
HIGHEST_ERRING_SNR = 50.0
# Leakage above this mean power bounds nothing, and below this energy it needs no map.
_USELESS_POWER, _FAINT_ENERGY = 0.1, 1e-4
# The deviation of a wrong peak's squared error over its mean, for a peak anywhere in the search.
_ERROR_SPREAD = 1.1
_LARGEST_EXPONENT, _MODEL_ERROR = 30.0, 1e-2


def exposure_tally(leakage: Array, echoes: Array | None, places: Array, model: EchoModel) -> Tally:
    """From dwells [B, P, L, M] without their clutter, and the targets' `places` [B, K, 4].

    peak: the leakage's power m in its strongest cell.
    pull: the amplitude x by which it weakens a target's echo.
    growth: the factor on the mean square error from wrong peaks. Noise beats an echo with a chance
    of exp(-A^2 / 2) / 2, which leakage multiplies by at most exp(A x) exp((A^2 / 4 - 1 / 2) m).
    """
    peak, count = energy_per_trial(leakage), places.shape[1]
    pull = np.sqrt(peak)[:, None] + np.zeros(count)
    amplitude, cells = np.full(pull.shape, HIGHEST_ERRING_SNR**0.5), peak[:, None]
    if peak.mean() < _USELESS_POWER * leakage[0].size:
        if echoes is not None and pull.max() > _FAINT_ENERGY:
            pull, amplitude = _pulls(leakage, echoes, places, model)
        if peak.max() > _FAINT_ENERGY:
            cells = np.hstack(
                [own.power.reshape(len(peak), -1) for own in fine_maps(leakage, model)]
            )
            peak = cells.max(axis=1) * model.view.panel.polarisations
    steepness = np.maximum(amplitude.max(axis=1, initial=0) ** 2 / 4 - 0.5, 0)
    steepness = steepness[:, None] * model.view.panel.polarisations
    rivals = np.exp(np.minimum(cells * steepness.astype(cells.dtype), _LARGEST_EXPONENT))
    rivalry = rivals.mean(axis=1, dtype=float) + _ERROR_SPREAD * rivals.std(axis=1, dtype=float)
    growth = np.exp(np.minimum(amplitude * pull, _LARGEST_EXPONENT)) * rivalry[:, None]
    values = {"peak": peak}
    for index, prefix in enumerate(target_prefixes(count)):
        values |= {f"{prefix}pull": pull[:, index], f"{prefix}growth": growth[:, index]}
    return Tally(0, {f"{SENSING}/paired/{name}": Ratio.of(own) for name, own in values.items()})


def _pulls(leakage: Array, echoes: Array, places: Array, model: EchoModel) -> tuple[Array, Array]:
    """[B, K] the leakage's amplitude against each echo, and the echo's own as far as it counts."""
    atoms, count = atoms_at(model, places, np.complex128, _MODEL_ERROR), places.shape[1]
    energies = np.diagonal(atoms.gram(), axis1=2, axis2=3).real[..., :count, None]
    norms = np.sqrt(np.maximum(energies, 0)) + TINY
    other, own = (
        atoms.correlate(each.astype(complex))[:, :, :count] / norms for each in (leakage, echoes)
    )
    amplitude = np.sqrt(squared(own).sum(axis=(1, 3)))
    pull = -(other * own.conj()).real.sum(axis=(1, 3)) / (amplitude + TINY)
    return pull, np.minimum(amplitude, HIGHEST_ERRING_SNR**0.5)
