"""What a recording does not state: its noise level, its DC offset and its direct path."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nrisac.arrays import Array, energy_per_trial, squared
from nrisac.sensing.dwell import Echoes
from nrisac.sensing.estimators import fit_all
from nrisac.sensing.fit.least_squares import EchoFits
from nrisac.sensing.maps.delay_doppler import power_map
from nrisac.sensing.maps.windows import Window
from nrisac.setup.radar.radar import Radar

# So many of the strongest echoes are fitted, as their sidelobes would pass for noise.
_STRONG_ECHOES = 9
_OFFSET_ROUNDS = 3
_LEAST_DIRECT_SNR = 20
_SLIP_CELLS = 0.03


@dataclass(frozen=True)
class Calibrated:
    """`band` and its `direct` path are [B, L, M], with unit noise and no DC offset.

    `in_step` [B] says that the direct path is there, at no delay and no Doppler.
    """

    band: Array
    direct: Array
    in_step: Array


def without_offset(band: Array, subcarriers: range, reference: Array | None = None) -> Array:
    """A receiver's DC offset is a constant on subcarrier 0. It is measured on `reference`."""
    if 0 not in subcarriers:
        return band
    band, column = band.copy(), subcarriers.index(0)
    band[:, :, column] -= (band if reference is None else reference)[:, :, column].mean(1)[:, None]
    return band


def calibrate(band: Array, sent: Array, radar: Radar) -> Calibrated:
    dwell = replace(radar.dwell, remove_zero_doppler=False, follows_doppler=True)
    plain, trials = replace(radar, dwell=dwell, clutter_map=()), np.arange(len(band))
    band = without_offset(band / np.sqrt(squared(band).mean() + 1e-60), radar.subcarriers)
    model = plain.observe(band, sent).model
    fits = EchoFits(band, model, _STRONG_ECHOES)
    fit_all(fits)
    # The mean also held the static echoes' share of that subcarrier, which the fit gives back.
    for _ in range(_OFFSET_ROUNDS * (0 in radar.subcarriers)):
        band, places = without_offset(band, radar.subcarriers, fits.residual), fits.echoes
        fits = EchoFits(band, model, _STRONG_ECHOES)
        fits.add(trials, places)
    quietest = fits
    if radar.dwell.remove_zero_doppler:
        dwells = replace(radar, dwell=replace(radar.dwell, follows_doppler=True)).observe(
            band, sent
        )
        fit_all(quietest := EchoFits(dwells.data, dwells.model, _STRONG_ECHOES))
    noise = _noise_amplitude(quietest)[:, None, None]
    cells = np.hypot(fits.delay, fits.doppler / dwell.doppler_cell)
    # The fit has echoes to spare, and may split a strong direct path among them.
    near = fits.gain * (cells < 0.5)
    direct = model.echoes(near, fits.delay, fits.doppler, np.complex128)
    snr = energy_per_trial(direct / noise) + 1e-30
    shares = near / (near.sum(axis=1, keepdims=True) + 1e-30)
    middle = np.hypot(
        *(
            (shares * each).sum(axis=1).real
            for each in (fits.delay, fits.doppler / dwell.doppler_cell)
        )
    )
    slip = np.minimum(middle, cells[trials, np.abs(near).argmax(axis=1)])
    # An echo's place scatters by 0.39 / sqrt(snr) cells on each axis.
    in_step = (snr > _LEAST_DIRECT_SNR) & (slip < _SLIP_CELLS + 2 / np.sqrt(snr))
    return Calibrated(band / noise, direct / noise, in_step)


def _noise_amplitude(fits: EchoFits) -> Array:
    """[B] from the median cell over all delays, under a taper that keeps other echoes out."""
    dwell = fits.model.dwell
    raster = replace(dwell.cells, delays=np.arange(dwell.num_subcarriers))
    power = power_map(fits.residual, fits.model, raster, Window("hann"))
    return np.sqrt(np.median(power, axis=(1, 2)) / math.log(2)) + 1e-30


def echo_snrs(band: Array, sent: Array, radar: Radar, echoes: Echoes) -> Array:
    """[B, K] each echo's own energy over the noise, with the others fitted too."""
    dwells, trials = radar.observe(band, sent), np.arange(len(band))
    given = np.isfinite(echoes.delay)
    snrs = np.zeros(given.shape)
    if not given.any():
        return snrs
    fits = EchoFits(dwells.data, dwells.model, given.shape[1])
    some = given.any(axis=1)
    fits.add(trials[some], Echoes(echoes.delay[some], echoes.doppler[some]))
    for place in range(fits.count.max()):
        gain, delay, doppler = (a[:, place, None] for a in (fits.gain, fits.delay, fits.doppler))
        snrs[:, place] = energy_per_trial(dwells.model.echoes(gain, delay, doppler, np.complex128))
    return snrs
