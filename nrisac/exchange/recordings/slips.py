"""Tells whether samples were lost within a dwell, from its direct path symbol by symbol."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from nrisac.arrays import TINY, Array, squared
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.fit.least_squares import Fits

DEVIATIONS = 5
# What a symbol's direct path may be off by: a share of its gain, and delay cells.
_GAIN_ERROR, _DELAY_ERROR_CELLS = 0.1, 0.03
# A change from symbol to symbol is a jump if it is so many times the median one.
_JUMP = 10
_FEWEST_SYMBOLS = 4


def has_no_jump(
    band: Array, sent: Array, dwell: Dwell, looks: Sequence[slice], sample_cells: float
) -> Array:
    """[B] for a band [B, L, M] with its direct path at about no delay, before anything is fitted.

    Other paths and a drifting clock change its gain and delay smoothly, and a slip does not. One of
    the recording's samples lasts `sample_cells`.
    """
    if len(sent) < _FEWEST_SYMBOLS:
        return np.ones(len(band), bool)
    columns = np.stack([sent, sent * dwell.ramp_slope])[:, None]
    energies = squared(columns).sum(axis=3) + TINY
    peaks, slopes = (band * columns.conj()).sum(axis=3) / energies
    levels = np.empty(peaks.shape)
    for look in looks:
        levels[:, look] = np.quantile(np.abs(peaks[:, look]), 0.75, axis=1, keepdims=True) + TINY
    profiles = squared(fft.ifft(band * sent.conj(), norm="forward")) / energies[0, ..., None]
    noise = np.median(profiles, axis=(1, 2))[:, None] / np.log(2)
    deviations = np.sqrt(noise / (2 * energies)) / levels
    values = np.stack([np.abs(peaks), (slopes * np.exp(-1j * np.angle(peaks))).real]) / levels
    lit = np.flatnonzero(energies[0, 0] > energies[0, 0].max() / 100)
    changes = np.diff(values[..., lit]) / np.maximum(np.diff(dwell.steps[lit]), 1)
    jumps = np.abs(changes - np.median(changes, axis=2, keepdims=True))
    least = np.reshape([_GAIN_ERROR, min(_DELAY_ERROR_CELLS, sample_cells / 4)], (2, 1, 1))
    limits = np.maximum(_JUMP * np.median(jumps, axis=2, keepdims=True), least)
    limits = limits + DEVIATIONS * np.hypot(deviations[..., lit[1:]], deviations[..., lit[:-1]])
    unexplained = squared(band).sum(axis=2) - squared(peaks) * energies[0]
    return np.asarray((jumps < limits).all(axis=(0, 2)) & _has_quiet_ends(unexplained))


def leaves_no_trace(fits: Fits, places: Array, dwell: Dwell) -> Array:
    """[B] whether the residual shows no error of the echo at `places` [B, 4] in any symbol."""
    own = fits.used & (fits.places == places[:, None]).all(axis=2)
    gains, trials = (fits.gains * own[..., None, None]).swapaxes(1, 2), np.arange(len(places))
    direct = fits.atoms(trials, fits.places * own[..., None]).sum(gains, fits.data.shape)[:, 0]
    columns, residual = np.stack([direct, direct * dwell.ramp_slope]), fits.residual[:, 0]
    energies = squared(columns).sum(axis=3) + TINY
    errors = np.abs((residual * columns.conj()).real.sum(axis=3)) / energies
    limits = np.reshape([_GAIN_ERROR, _DELAY_ERROR_CELLS], (2, 1, 1))
    limits = limits + DEVIATIONS * np.sqrt(fits.noise[:, None] / (2 * energies))
    quiet = _has_quiet_ends(squared(residual).sum(axis=2))
    return np.asarray((errors < limits).all(axis=(0, 2)) & quiet)


def _has_quiet_ends(energies: Array) -> Array:
    """[B] from [B, L]. Samples that are lost near either end disturb that symbol alone."""
    if energies.shape[1] < _FEWEST_SYMBOLS:
        return np.ones(len(energies), bool)
    return np.asarray(energies[:, [0, -1]].max(axis=1) <= 3 * energies[:, 1:-1].max(axis=1))
