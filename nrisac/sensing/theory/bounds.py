"""Closed forms for steady targets: Cramer-Rao bounds, peak errors and CFAR detection."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from nrisac.arrays import Array, cis
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.fit.normal import Normal
from nrisac.sensing.model.gram import mean_gram
from nrisac.sensing.model.sent_power import SentPower
from nrisac.sensing.theory.ambiguity import Ambiguity

_VALUES_AT_ONCE = 2**16
# This share of an echo is rounding error.
_ERASED = 1e-11


def cramer_rao(dwell: Dwell, ambiguity: Ambiguity, snr: float) -> tuple[float, float]:
    """Least variances of delay, in cells^2, and of Doppler, in spacings^2.

    With S = M L snr, snr per resource element, and the variances of subcarrier k and time t under
    the sent energy: var(delay) = M^2 / (2 (2 pi)^2 S var(k)), var(nu) = 1 / (2 (2 pi)^2 S var(t)).
    A Doppler shift that grows with frequency stretches t by its ratio at the band's centre.
    """
    width, spread = dwell.num_subcarriers, ambiguity.time_variance * dwell.doppler_stretch**2
    scale = 2 * (2 * np.pi) ** 2 * width * len(dwell.times) * snr
    return width**2 / (scale * ambiguity.frequency_variance), 1 / (
        scale * spread
    ) if spread else np.inf


def neighbour_penalties(dwell: Dwell, ambiguity: Ambiguity, places: Array, phases: Array) -> Array:
    """[n, 2, K] by which the others and clutter removal raise the bounds of K echoes in n scenes.

    The ratio of the inverse Fisher information's diagonal to what it is for each echo alone.
    It depends on their `places` [2, n, K] and `phases` [n, K], in cycles, but not on their powers.
    """
    power, scenes = ambiguity.power_terms(dwell), np.arange(len(phases))
    step = max(1, _VALUES_AT_ONCE // (3 * phases.shape[1]) ** 2)
    blocks = [
        _variances(
            dwell,
            power.take(own % ambiguity.draws),
            places[:, own],
            phases[own],
        )
        for own in np.split(scenes, scenes[step::step])
    ]
    # Alone and with nothing removed, an echo has the same bounds at every place and phase.
    origin = np.zeros((ambiguity.draws, 1))
    plain = replace(dwell, remove_zero_doppler=False)
    alone = _variances(plain, power, np.array([origin, origin]), origin).mean(axis=0)
    return np.asarray(np.concatenate(blocks) / alone)


def _variances(dwell: Dwell, power: SentPower, places: Array, phases: Array) -> Array:
    """[n, 2, K] up to a factor; infinite for an echo that removal erases."""
    count = phases.shape[1]
    gram, gains = mean_gram(dwell, power, *places), cis(phases)[:, None, :, None]
    information = Normal.of(gram[:, None], np.zeros((len(gram), 1, 3 * count, 1)), gains).curvature
    least = 1e-13 * (np.abs(information).max() + 1) * np.eye(2 * count)
    inverse = np.diagonal(np.linalg.inv(information + least), axis1=1, axis2=2)
    left = np.diagonal(gram, axis1=1, axis2=2)[:, None, :count].real
    erased = left < _ERASED * len(dwell.times) * dwell.num_subcarriers
    return np.where(erased, np.inf, np.abs(inverse).reshape(len(phases), 2, count))


def wrong_peak_probability(integrated_snr: float, num_cells: int) -> float:
    """That one of num_cells - 1 noise cells beats the target's: non-coherent orthogonal signals."""
    amplitude = np.sqrt(integrated_snr)
    if amplitude > 35:
        return 0.0
    level = np.linspace(1e-6, amplitude + 8, 4001)
    density = stats.rice.pdf(level, amplitude * np.sqrt(2), scale=np.sqrt(0.5))
    beaten = -np.expm1((num_cells - 1) * np.log(-np.expm1(-(level**2))))
    return float(np.trapezoid(density * beaten, level))


def peak_errors(dwell: Dwell, snr: float, doppler: float) -> tuple[float, float]:
    """Delay error rate and Doppler RMSE of the paper's estimator, for a target on the grid.

    Doppler within the symbol leaves sinc^2(nu) of the energy at the peak, and a wrong peak is
    equally likely in every other cell.
    """
    dopplers: Array = dwell.paper_cells.dopplers
    delays = len(dwell.paper_cells.delays)
    cells = delays * len(dopplers)
    integrated = dwell.num_subcarriers * len(dwell.times) * snr * np.sinc(doppler) ** 2
    per_cell = wrong_peak_probability(integrated, cells) / (cells - 1)
    mean_square = per_cell * delays * np.sum((dopplers - doppler) ** 2)
    return per_cell * (cells - len(dopplers)), float(np.sqrt(mean_square))


def ca_cfar_detection_probability(
    integrated_snr: ArrayLike, false_alarm_rate: float, cells: int
) -> Array:
    """For a steady echo in one cell, and `cells` training cells: a noncentral F tail."""
    factor = cells * (false_alarm_rate ** (-1 / cells) - 1)
    return stats.ncf.sf(factor, 2, 2 * cells, 2 * np.clip(integrated_snr, 1e-12, 1e4))
