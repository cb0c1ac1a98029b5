"""Finds what a plug-in or a peak of the map does not say of an echo: angles, SNR and covariance."""

from dataclasses import replace

import numpy as np

from nrisac.arrays import Array, some_trials
from nrisac.sensing.detections import Detections
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import INTERIM_STEPS
from nrisac.sensing.maps.beams import beam_powers, beam_weights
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
        starts, view = np.nan_to_num(column[given, None]), fits.model.view
        sums = fits.atoms(some, starts).by_port(some_trials(fits.residual, some))[..., 0]
        weights = beam_weights(fits.model.take(some), view.sines)
        power = beam_powers(sums[:, : len(fits.model.looks)].mT.astype(np.complex64), weights).sum(
            axis=2
        )
        starts[:, 0, SINES] = view.sines[power.argmax(axis=1)]
        fits.add(some, starts, INTERIM_STEPS)
