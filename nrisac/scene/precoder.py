"""The precoder's role: from what the station knows, the weights of its users and sensing beams."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import ArrayLike

from nrisac.arrays import Array
from nrisac.scene.panel import Panel


@dataclass(frozen=True, eq=False)
class StationState:
    """What the station knows at the start of a trial, as your precoder gets it.

    A user here is one downlink layer, in the scenario's order. With the weights w [ports], user u
    has the SNR |channels[u] @ w|^2. Weights of norm 1 send a signal's nominal power.

    Attributes:
        channels: [users, ports]. Of a channel that varies over the user's band, it is the row that
            holds the most of its power.
        channels_by_prb: [PRBs, users, ports], over the whole carrier.
        user_directions_deg: The users' azimuths and elevations, [users, 2].
        sensing_directions_deg: Those of `sensing.beam`, [directions, 2]; none for a wide beam.
        steered_users: The weights that the users have without a precoder, [ports, users].
        steered_sensing: Likewise for the sensing beams, [ports, beams]. A waveform that differs
            from port to port has a beam for each port.
        user_powers: Each user's nominal energy in a symbol, [users]. That of a data element is 1.
        sensing_power: The same for the sensing band.
        sensing_boost: The energy of a sensing element, over that of a data element.
        shared: Whether two users have resource elements in common, [users, users].

    Examples:
        >>> @nrisac.register_precoder("half_power")
        ... def half_power(station):
        ...     return station.steered_users / np.sqrt(2), station.steered_sensing
    """

    channels: Array
    channels_by_prb: Array = field(repr=False)
    user_directions_deg: Array
    sensing_directions_deg: Array
    steered_users: Array = field(repr=False)
    steered_sensing: Array = field(repr=False)
    user_powers: Array
    sensing_power: float
    sensing_boost: float
    shared: Array = field(repr=False)
    panel: Panel = field(repr=False)

    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Array:
        """Give the phase from each port toward a direction. Its conjugate is the matched beam.

        Args:
            azimuth_deg: From the panel's bearing; a number or an array.
            elevation_deg: From the horizon.

        Returns:
            Factors of unit modulus, [..., ports], with the same phases for both polarisations.
        """
        return self.panel.phases(azimuth_deg, elevation_deg)


class Precoder(Protocol):
    def __call__(self, station: StationState, /, **options: Any) -> tuple[ArrayLike, ArrayLike]:
        """The users' weights [ports, users] and the sensing weights [ports, beams].

        Either may have a first axis of the carrier's PRBs.
        """
