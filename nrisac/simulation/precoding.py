"""One chunk's precoding: the channels as the station knows them, and the weights for them."""

import numpy as np

from nrisac.arrays import TINY, Array, complex_noise, from_db, squared
from nrisac.setup.link.users import UserSetup
from nrisac.setup.point import Setup
from nrisac.setup.precoding import Precoding
from nrisac.simulation.link.user_channel import port_responses
from nrisac.simulation.streams import Streams
from nrisac.waveform.ofdm import Grid


def draw_weights(setup: Setup, precoding: Precoding, streams: Streams) -> Array:
    """[B or 1, PRBs or 1, P, streams]."""
    shape = precoding.state.channels_by_prb.shape
    by_prb = np.zeros((streams.trials, *shape), complex)
    wideband, first = by_prb[:, 0].copy(), 0
    for user in (each for each in setup.users if not each.uplink):
        own = slice(first, first := first + user.settings.num_layers)
        by_prb[:, :, own], wideband[:, own] = _known(setup, user, streams)
    function = precoding.part.fresh(streams("precoder"))
    weights = [precoding.weights(function, *own) for own in zip(wideband, by_prb, strict=True)]
    stacked = np.stack(np.broadcast_arrays(*weights))
    return stacked[:1] if (stacked == stacked[0]).all() else stacked


def _known(setup: Setup, user: UserSetup, streams: Streams) -> tuple[Array, Array]:
    """Its layers' channels [B, PRBs, layers, P], and those for its whole band [B, layers, P]."""
    station, layers, prbs = setup.scenario.first_station, user.settings.num_layers, user.band.prbs
    by_prb = port_responses(setup, user, streams, station.csi_age_s) * np.sqrt(user.snr / layers)
    if by_prb.shape[2] > layers:
        # The user is taken to combine its antennas along the directions that hold the most power.
        own = by_prb[:, prbs]
        combiners = np.linalg.eigh((own @ own.conj().mT).mean(axis=1))[1][..., : -layers - 1 : -1]
        by_prb = combiners.conj().mT[:, None] @ by_prb
    rows = by_prb[:, prbs].swapaxes(1, 2)
    left, levels, right = np.linalg.svd(rows, full_matrices=False)
    turn = np.exp(1j * np.angle(left[..., len(prbs) // 2, :1]))
    wideband = right[..., 0, :] * levels[..., :1] * turn / len(prbs) ** 0.5
    if station.csi_error_db is None:
        return by_prb, wideband
    rng = streams(f"{user.stream}/csi")
    scale = np.sqrt(from_db(station.csi_error_db) * squared(rows).mean(axis=(2, 3)) + TINY)[
        ..., None
    ]
    wideband = wideband + scale * complex_noise(rng, wideband.shape)
    return by_prb + scale[:, None] * complex_noise(rng, by_prb.shape), wideband


def precoded(streams: Grid, weights: Array) -> Grid:
    """The ports' grid, from the streams' on the whole carrier."""
    values, weights = streams.values, weights.astype(streams.values.dtype)
    shape = *values.shape[:3], weights.shape[1], -1
    by_prb = np.moveaxis(values.reshape(shape), 3, 1)
    ports = weights @ by_prb.reshape(*by_prb.shape[:3], -1)
    ports = np.moveaxis(ports.reshape(*ports.shape[:3], *by_prb.shape[3:]), 1, 3)
    return Grid(ports.reshape(*ports.shape[:3], -1), streams.subcarriers)
