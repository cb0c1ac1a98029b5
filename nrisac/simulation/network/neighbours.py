"""What one station's receiver hears of the other stations, and of another station's users."""

from functools import cached_property

from nrisac.arrays import ALL, Array
from nrisac.setup.point import Setup
from nrisac.simulation.network.air import Air
from nrisac.simulation.radar.propagation import Propagation
from nrisac.simulation.transmitter import Content
from nrisac.waveform.ofdm import Grid


class Neighbours:
    """Signals are [B, ports, L, W] or zero, on the elements of the station's own `Propagation`.

    On orthogonal resources, a radar hears the data but no other station's sensing, as in the
    evaluation of TR 38.765. An uplink's receiver hears that too.
    """

    def __init__(self, air: Air, setup: Setup, number: int, symbols: tuple[int, ...]) -> None:
        self._air, self._setup, self._number, self._symbols = air, setup, number, symbols
        senders = range(setup.allocation.multiplex.stations)
        if not air.shares_resources:
            senders = range(any(not link.user.uplink for link in setup.overheard))
        self.links = {each: air.link(each, setup, symbols) for each in senders if each != number}
        self._known: dict[tuple[bool, Content], Array | float] = {}
        self._uplink: Array | float | None = None

    @cached_property
    def strongest_path(self) -> float:
        """Its power gain, on the scale of the scene."""
        paths = (p for own in self.links.values() for p in own.paths(True) + own.paths(False))
        return max((float(path.power.max()) for path in paths), default=0.0)

    def _sent(self, sender: int, content: Content) -> Grid | None:
        """Only the first station has data."""
        transmitter = self.links[sender].transmitter
        if not self._air.shares_resources:
            return transmitter.radiated("data", "amplified") if content == "joint" else None
        return None if sender and content == "data" else transmitter.radiated(content)

    def stations(self, own: Propagation, content: Content, of_targets: bool) -> Array | float:
        """By way of the targets, or by all other paths; on the scale of the scene."""
        if content == "chirp" and self._air.shares_resources and not self._number:
            content = "joint"
        if (of_targets, content) not in self._known:
            self._known[of_targets, content] = sum(
                link.propagation(own).echoes(link.paths(of_targets), sent)
                for sender, link in self.links.items()
                if (sent := self._sent(sender, content))
            )
        return self._known[of_targets, content]

    def uplink(self, own: Propagation) -> Array | float:
        """The first station's uplink users, at their levels."""
        if self._uplink is None:
            heard = self._air.uplink_at(self._setup, own.subcarriers)
            parts = (grid.values[:, :, list(self._symbols)] for grid in heard)
            self._uplink = sum(own.gate(part) if own.gate else part for part in parts)
        return self._uplink

    def orthogonal_sensing(self, own: Propagation) -> Array | float:
        """At the first station, the other stations' sensing that `stations` leaves out."""
        total: Array | float = 0.0
        others = range(1, self._setup.allocation.multiplex.stations)
        for sender in () if self._air.shares_resources else others:
            link = self._air.link(sender, self._setup, self._symbols)
            paths, sent = link.paths(True) + link.paths(False), link.transmitter.radiated("joint")
            total = total + link.propagation(own).echoes(paths, sent) * self._air.sensing(sender)
        return total

    def samples(self, own: Propagation, trials: slice = ALL) -> Array | float:
        """[B, ports, num_samples] the plain form of `stations`, with everyone sending."""
        return sum(
            link.propagation(own).samples(link.paths(True) + link.paths(False), sent, trials)
            for sender, link in self.links.items()
            if (sent := self._sent(sender, "joint"))
        )
