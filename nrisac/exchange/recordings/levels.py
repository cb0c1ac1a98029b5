"""What a recording does not state: its noise level, its DC offset and its direct path."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nrisac.arrays import Array, energy_per_trial, squared
from nrisac.scene.view import ONE_ANTENNA
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import fill
from nrisac.sensing.maps.beams import power_map
from nrisac.sensing.maps.delay_doppler import MatchedFilter
from nrisac.sensing.maps.windows import Window
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.setup.radar.radar import Radar, Sent

# So many of the strongest echoes are fitted, as their sidelobes would pass for noise.
_STRONG_ECHOES = 9
_OFFSET_ROUNDS = 3
# A fit chooses its precision for unit noise, so the band is scaled to lie 120 dB over that.
_SCALE = 1e6
_LEAST_DIRECT_SNR = 20
_SLIP_CELLS = 0.03


@dataclass(frozen=True)
class Calibrated:
    """`band` and its `direct` path are [B, ports, L, M], with unit noise and no DC offset.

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


def calibrate(band: Array, sent: Sent, radar: Radar) -> Calibrated:
    """Each port is fitted by itself, as the station's own leak is no plane wave."""
    shape, band = band.shape, band.reshape(-1, *band.shape[2:])
    dwell, trials = radar.dwell, np.arange(len(band))
    band = without_offset(band / np.sqrt(squared(band).mean() + 1e-60), radar.subcarriers)
    model = radar.listening(ONE_ANTENNA).model(sent)
    fits = _strongest(band[:, None], model)
    # The mean also held the static echoes' share of that subcarrier, which the fit gives back.
    for _ in range(_OFFSET_ROUNDS * (0 in radar.subcarriers)):
        band = without_offset(band, radar.subcarriers, fits.residual[:, 0] / _SCALE)
        places = fits.places
        fits = Fits(_SCALE * band[:, None], model)
        fits.add(trials, places)
    quietest = fits
    if dwell.remove_zero_doppler:
        removing = (
            replace(radar, view=ONE_ANTENNA, gated=None)
            .with_dwells(follows_doppler=True)
            .model(sent)
        )
        quietest = _strongest(removing.without_clutter(band[:, None]), removing)
    # A scale for each port would bend the echoes' plane waves.
    noise = _noise_amplitude(quietest).reshape(shape[:2]).mean(axis=1) / _SCALE
    noise = noise.repeat(shape[1])[:, None, None]
    delay, doppler = np.moveaxis(fits.places[..., :2], 2, 0)
    cells = np.hypot(delay, doppler / dwell.doppler_cell)
    # The fit has echoes to spare, and may split a strong direct path among them.
    gains = fits.gains * (cells < 0.5)[..., None, None] / _SCALE
    direct = fits.atoms(trials, fits.places).sum(gains.swapaxes(1, 2), fits.data.shape)[:, 0]
    near = gains[:, :, 0, 0]
    snr = energy_per_trial(direct / noise) + 1e-30
    shares = near / (near.sum(axis=1, keepdims=True) + 1e-30)
    middle = np.hypot(
        *((shares * each).sum(axis=1).real for each in (delay, doppler / dwell.doppler_cell))
    )
    slip = np.minimum(middle, cells[trials, np.abs(near).argmax(axis=1)])
    # An echo's place scatters by 0.39 / sqrt(snr) cells on each axis.
    in_step = (snr > _LEAST_DIRECT_SNR) & (slip < _SLIP_CELLS + 2 / np.sqrt(snr))
    return Calibrated(
        (band / noise).reshape(shape),
        (direct / noise).reshape(shape),
        in_step.reshape(shape[:2]).any(axis=1),
    )


def _strongest(data: Array, model: EchoModel) -> Fits:
    fill(fits := Fits(_SCALE * data, model), np.arange(len(data)), _STRONG_ECHOES)
    return fits


def _noise_amplitude(fits: Fits) -> Array:
    """[B] from the median cell over all delays, under a taper that keeps other echoes out."""
    dwell = fits.model.dwell
    raster = replace(dwell.cells, delays=np.arange(dwell.num_subcarriers))
    power = power_map(fits.residual, fits.model, raster, MatchedFilter(Window("hann"))).power
    return np.sqrt(np.median(power, axis=(1, 2, 3)) / math.log(2)) + 1e-30
