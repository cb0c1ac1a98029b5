"""Every beam points in its own direction, whatever the channels are."""

from nrisac.arrays import Array
from nrisac.plugins.registry import PRECODER, register
from nrisac.scene.precoder import StationState


@register(PRECODER, "steered")
def steered(station: StationState) -> tuple[Array, Array]:
    return station.steered_users, station.steered_sensing
