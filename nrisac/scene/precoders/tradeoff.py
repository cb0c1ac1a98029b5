"""The beam that lights a target best while its user keeps a share g of the best SNR.

It lies in the plane of the user's matched beam u and the target's t (Liu, Liu, Li, Masouros and
Eldar, Cramer-Rao bound optimization for joint radar-communication beamforming, 2022). With
r = |u^H t|, the target keeps (r sqrt(g) + sqrt((1 - r^2)(1 - g)))^2 of the array's gain if g > r^2,
and otherwise all.
"""

import numpy as np

from nrisac.arrays import TINY, Array
from nrisac.errors import refuse
from nrisac.plugins.registry import PRECODER, register
from nrisac.scene.precoder import StationState


@register(PRECODER, "tradeoff")
def tradeoff(station: StationState, user_share: float = 0.5) -> tuple[Array, Array]:
    """Each user's beam is bent toward the one direction of `sensing.beam`."""
    if type(user_share) not in (int, float) or not 0 <= user_share <= 1:
        raise refuse("station.options.tradeoff.user_share", "give a number from 0 to 1")
    if len(station.sensing_directions_deg) != 1:
        message = "tradeoff bends the users' beams toward one direction; give one azimuth_deg"
        raise refuse("sensing.beam", message)
    users, target = _unit(station.channels.conj().T), station.steered_sensing
    overlap = (users.conj() * target).sum(axis=0)
    along, across = users * np.exp(1j * np.angle(overlap)), _unit(target - users * overlap)
    share = np.clip(np.abs(overlap) ** 2, user_share, 1)
    return along * np.sqrt(share) + across * np.sqrt(1 - share), target


def _unit(columns: Array) -> Array:
    return np.asarray(columns / (np.linalg.norm(columns, axis=0) + TINY))
