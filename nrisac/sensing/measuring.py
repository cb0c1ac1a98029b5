"""Finds what a plug-in or a peak of the map does not say of an echo: angles, SNR and covariance."""

from dataclasses import replace

import numpy as np

from nrisac.arrays import TINY, Array, energy_per_trial, some_trials, squared
from nrisac.sensing.detections import Detections
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import INTERIM_STEPS
from nrisac.sensing.maps.beams import beam_powers, beam_weights, two_way_beams
from nrisac.sensing.model.atoms import Atoms
from nrisac.sensing.model.echo_model import SINES, EchoModel

# So many echoes are fitted together.
_AT_ONCE = 32


def measured(found: Detections, data: Array, model: EchoModel) -> Detections:
    """With the values of a fit that starts at each echo. What was given of its place stays.

    Its covariance is that of the fit, plus the square of its distance from the fit.
    """
    blocks = []
    for start in range(0, found.places.shape[1], _AT_ONCE):
        places = found.places[:, start : start + _AT_ONCE]
        fits, everyone = Fits(data, model), np.arange(len(data))
        _fit(fits, everyone, places)
        if len(trials := fits.whiten()):
            # Interference can outshine an echo in the plain beams.
            with fits.kept_if_cost_rises_less(trials, -fits.noise[trials]):
                fits.remove(trials, fits.used[trials])
                fits.refine(trials)
                _fit(fits, trials, places[trials])
        used = np.isfinite(places[..., 0])
        blocks.append(Detections.of(fits).columns(np.where(used, used.cumsum(axis=1) - 1, -1)))
    fitted = blocks[0]
    for block in blocks[1:]:
        fitted = fitted.beside(block)
    places = np.where(np.isnan(found.places), fitted.places, found.places)
    off = places - fitted.places
    return replace(
        found,
        places=places,
        covariance=fitted.covariance + off[..., None] * off[..., None, :],
        snr=fitted.snr,
        noise=fitted.noise,
        level=fitted.level,
    )


def _fit(fits: Fits, trials: Array, places: Array) -> None:
    """An echo without angles starts in the strongest beam of what the earlier ones leave."""
    if not np.isnan(places[np.isfinite(places[..., 0])]).any():
        fits.add(trials, places, INTERIM_STEPS)
        return
    for column in places.swapaxes(0, 1):
        if not len(some := trials[given := np.isfinite(column[:, 0])]):
            continue
        starts = np.nan_to_num(column[given, None])
        power = _in_beams(fits, some, starts)
        starts[:, 0, SINES] = fits.model.view.sines[power.argmax(axis=1)]
        fits.add(some, starts, INTERIM_STEPS)


def _in_beams(fits: Fits, trials: Array, places: Array) -> Array:
    """[n, beams] the residual's power at the delays and Doppler shifts of places [n, 1, 4]."""
    model, residual = fits.model.take(trials), some_trials(fits.residual, trials)
    sines, looks = model.view.sines, len(model.looks)
    if not model.sender:
        sums = Atoms(model, places, residual.dtype, fits.error).by_port(residual)[:, :looks, :, 0]
        return np.asarray(
            beam_powers(sums.mT.astype(np.complex64), beam_weights(model, sines)).sum(axis=2)
        )
    power = np.zeros((len(trials), len(sines)))
    for look in range(looks):
        for beam, (heard, stream) in enumerate(two_way_beams(residual, model, sines, look)):
            echo = stream.echoes(places[..., 0], places[..., 1], residual.dtype)[:, 0]
            sums = (heard * echo.conj()).sum(axis=(2, 3))
            power[:, beam] += squared(sums).sum(axis=1) / (energy_per_trial(echo) + TINY)
    return power
