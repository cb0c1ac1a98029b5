"""What a recording does not state: its noise level, and the direct path at each port."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nrisac.arrays import TINY, Array
from nrisac.exchange.recordings import outsiders
from nrisac.exchange.recordings.distortions import settled
from nrisac.scene.view import ONE_ANTENNA
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import pursue_strong
from nrisac.sensing.maps.beams import power_map
from nrisac.sensing.maps.delay_doppler import MatchedFilter
from nrisac.sensing.maps.windows import Window
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.setup.radar.radar import Radar, Sent

# An echo this near to no delay and no Doppler, in cells, is the direct path.
DIRECT_CELLS = 0.25
# So many of the strongest echoes are fitted, as their sidelobes would pass for noise.
_STRONG_ECHOES = 9


@dataclass(frozen=True)
class Levelled:
    """`band` and its `direct` path are [B, ports, L, M], with unit noise and no spurs.

    `direct` also holds any path that arrives before it. The band is without the echoes `outside`
    the search, which are given as in `outsiders.listed`.
    """

    band: Array
    direct: Array
    outside: Array


def levelled(parts: Array, sent: Sent, radar: Radar, model: EchoModel) -> Levelled:
    """From the band with its spurs, [B, ports, 3, L, M], and the `model` of one antenna.

    Each port is fitted by itself, as the station's own leak is no plane wave.
    """
    shape = *parts.shape[:2], *parts.shape[3:]
    fits = quietest = settled(parts.reshape(-1, *parts.shape[2:]), radar.subcarriers, model)
    if radar.dwell.remove_zero_doppler:
        matched = replace(radar, view=ONE_ANTENNA, gated=None).with_dwells(follows_doppler=True)
        removing = matched.model(sent)
        quietest = Fits(removing.without_clutter(fits.data), removing)
        pursue_strong(quietest, _STRONG_ECHOES)
    # A scale for each port would bend the echoes' plane waves.
    noise = (
        noise_amplitude(quietest.residual, quietest.model)
        .reshape(shape[:2])
        .mean(axis=1)[:, None, None, None]
    )
    delay, doppler = np.moveaxis(fits.places[..., :2] / [1, radar.dwell.doppler_cell], 2, 0)
    own = fits.used & ((np.hypot(delay, doppler) < DIRECT_CELLS) | (delay < -2 * DIRECT_CELLS))
    outside = outsiders.beyond_the_search(fits, radar.dwell) & ~own
    band, direct = fits.data - outsiders.echoes_of(fits, outside), outsiders.echoes_of(fits, own)
    if radar.dwell.remove_zero_doppler:
        outside &= np.abs(doppler) > DIRECT_CELLS
    return Levelled(
        band.reshape(shape) / noise, direct.reshape(shape) / noise, outsiders.listed(fits, outside)
    )


def noise_amplitude(data: Array, model: EchoModel) -> Array:
    """[B] of dwells [B, 1, L, M]: the median cell of all delays, under a taper against echoes."""
    raster = replace(model.dwell.cells, delays=np.arange(model.dwell.num_subcarriers))
    scale = np.abs(data).max(axis=(1, 2, 3), keepdims=True) + TINY
    power = power_map(data / scale, model, raster, MatchedFilter(Window("hann"))).power
    return np.sqrt(np.median(power, axis=(1, 2, 3)) / math.log(2)) * scale.ravel() + TINY
