"""Minimum-variance beams (Capon, 1969), as a whitening of the ports ahead of the matched filter.

With the ports' covariance R, the beam of W a on the data W y, W = R^(-1/2), is a^H R^-1 y. R comes
from the delays before zero, where no echo can lie. Only the eigenvalues that stand out of those of
sampled white noise (the Marchenko-Pastur law) are whitened. So white noise is left as it is and
costs nothing.
"""

import numpy as np

from nrisac.arrays import Array, energy_per_trial, squared
from nrisac.scene.view import View
from nrisac.sensing.dwell import Raster
from nrisac.sensing.maps.delay_doppler import MatchedFilter
from nrisac.sensing.maps.windows import Window
from nrisac.sensing.model.echo_model import EchoModel

# The taper keeps the sidelobes of echoes out, and leaves every other cell independent.
_TAPER, _CELLS_PER_SNAPSHOT = Window("hann"), 2
_NEAREST_CELL, _MOST_CELLS = 4, 28
# Interference below this, over the noise in its own beam, is not worth a null.
_LEAST_EXCESS = 1.5


def whitening(residual: Array, model: EchoModel) -> tuple[Array, Array]:
    """The dwells [B, P, L, M] whose interference has a direction, and W [B, Q, Q] for all."""
    batch, places, dwell = len(residual), model.view.panel.num_places, model.dwell
    free = dwell.num_subcarriers - int(dwell.max_delay) - 2 * _NEAREST_CELL
    if places == 1 or free < 1:
        return np.empty(0, int), np.empty(0)
    delays = -_NEAREST_CELL - np.arange(min(free, _MOST_CELLS))[::-1]
    raster = Raster(delays, np.zeros(1), 1, dwell.doppler_cell)
    profiles = [MatchedFilter(_TAPER).by_symbol(residual, look, raster) for look in model.looks]
    by_place = np.concatenate(profiles, axis=2).reshape(
        batch, model.view.panel.polarisations, places, -1
    )
    snapshots = by_place.swapaxes(1, 2).reshape(batch, places, -1).astype(complex)
    count = np.maximum(np.count_nonzero(snapshots[:, 0], axis=1), 1)[:, None]
    values, vectors = np.linalg.eigh(snapshots @ snapshots.conj().mT / count[:, None])
    noise = np.maximum(values[:, (places - 1) // 2, None], 1)
    edge = (1 + np.sqrt(places * _CELLS_PER_SNAPSHOT / count)) ** 2
    dominant = values > _LEAST_EXCESS * edge * noise
    shrink = np.sqrt(noise / np.where(dominant, values, noise))
    return np.flatnonzero(dominant.any(axis=1)), (vectors * shrink[:, None]) @ vectors.conj().mT


def interference_in_beams(interference: Array, view: View, sines: Array) -> Array:
    """[B] the mean over `sines` [B, K, 2] of what it adds to unit noise in their best beams.

    For dwells [B, P, L, M] with the covariance C over Q places, that is Q / (a^H (I + C)^-1 a) - 1.
    Without a direction it is the power at a mean port.
    """
    batch, places = len(interference), view.panel.num_places
    if places == 1 or not sines.shape[1]:
        return energy_per_trial(interference) / interference[0].size
    rows = interference.reshape(batch, view.panel.polarisations, places, -1).astype(complex)
    powers, vectors = np.linalg.eigh((rows @ rows.conj().mT).mean(axis=1) / rows.shape[3])
    powers = np.maximum(powers, 0)[:, None]
    shares = squared(view.panel.steering(sines).conj() @ vectors) / (1 + powers)
    return np.asarray(((shares * powers).sum(axis=2) / shares.sum(axis=2)).mean(axis=1))
