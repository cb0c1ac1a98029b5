"""Regularised zero forcing (Peel, Hochwald and Swindlehurst, 2005), for the sensing beams too.

    w = (regularisation I + H^H H)^-1 v, scaled to norm 1

For a user, v is the conjugate of its channel, and H has the users on its resource elements. For a
sensing beam, v is its steered beam, and H has all users. The channels are scaled by their SNRs, so
a regularisation of 1 weighs interference like noise, and a small one gives plain zero forcing.
"""

import numpy as np

from nrisac.arrays import TINY, Array
from nrisac.errors import refuse
from nrisac.plugins.registry import PRECODER, register
from nrisac.scene.precoder import StationState


@register(PRECODER, "zero_forcing")
def zero_forcing(
    station: StationState, regularisation: float = 1.0, by_prb: bool = False
) -> tuple[Array, Array]:
    if type(regularisation) not in (int, float) or not 1e-9 <= regularisation <= 1e12:
        raise refuse("station.options.zero_forcing.regularisation", "give 1e-9 to 1e12")
    if not isinstance(by_prb, bool):
        raise refuse("station.options.zero_forcing.by_prb", "give true or false")
    channels = station.channels_by_prb if by_prb else station.channels

    def kept_off(rows: Array, beams: Array) -> Array:
        powers, directions = np.linalg.svd(rows, full_matrices=False)[1:]
        removed = (powers**2 / (powers**2 + regularisation))[..., None] * (directions @ beams)
        left = beams - directions.conj().mT @ removed
        return np.asarray(left / (np.linalg.norm(left, axis=-2, keepdims=True) + TINY))

    users = channels.conj().mT.copy()
    for user, shared in enumerate(station.shared):
        users[..., [user]] = kept_off(channels[..., shared, :], users[..., [user]])
    return users, kept_off(channels * station.sensing_boost**0.5, station.steered_sensing)
