"""Everything that is on the air during one dwell, and what a receiver hears of other stations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array, of_trials
from nrisac.grid.multiplexing import DWELLS, SAME
from nrisac.scene.paths import Path
from nrisac.setup.link.users import UserSetup
from nrisac.setup.point import Setup
from nrisac.simulation.link.user_channel import UserChannel, draw_channel
from nrisac.simulation.radar.propagation import Propagation
from nrisac.simulation.radar.scene import Scene
from nrisac.simulation.radar.world import World
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter
from nrisac.waveform.ofdm import Grid

# The draws of the link from station i to station j are those of station (i + 1) times this plus j.
_PAIR_BASE = 1000


@dataclass(frozen=True, eq=False)
class CrossLink:
    """The paths from another station, the `sender`, with its numerology and its oscillator.

    Their delays count from its direct path, which takes `travel` samples longer than the
    receiver's timing allows for.
    """

    sender: Setup
    streams: Streams
    transmitter: Transmitter
    symbols: tuple[int, ...]
    scene: Scene
    travel: float

    def paths(self, of_targets: bool) -> list[Path]:
        return self.scene.targets if of_targets else self.scene.background

    def propagation(self, own: Propagation) -> Propagation:
        """To the elements, and with the timing, that the receiver's `own` echoes have."""
        offsets = replace(own.offsets, timing=own.offsets.timing + self.travel)
        return replace(
            own, setup=self.sender, streams=self.streams, symbols=self.symbols, offsets=offsets
        )


class Air:
    """From the first station's `setup`, `streams` and `transmitter`. Stations go by number."""

    def __init__(
        self, setup: Setup, streams: Streams, transmitter: Transmitter, world: World | None = None
    ) -> None:
        self._setup, self._streams, self._world = setup, streams, world
        self._transmitters = {0: transmitter}
        self.shares_resources = bool(setup.others) and setup.allocation.multiplex.way == SAME

    @cached_property
    def world(self) -> World:
        return self._world or World(self._setup, self._streams)

    def transmitter(self, number: int) -> Transmitter:
        """Only stations that hear each other need all of them at once."""
        found = self._transmitters.get(number) or Transmitter(
            self._setup.stations[number], self._streams.at_station(number)
        )
        if self.shares_resources:
            self._transmitters[number] = found
        return found

    def sensing(self, number: int) -> Array:
        """[B or 1, 1, 1, 1] whether a station senses while the data of a trial is sent."""
        if (turns := self._setup.allocation.multiplex.copies(DWELLS)) == 1:
            return np.ones((1, 1, 1, 1), bool)
        whose = self._streams("turn").integers(turns, size=(self._streams.trials, 1, 1, 1))
        return np.asarray(whose == number)

    def in_own_turn(self, with_sensing: Any, without: Any) -> Any:
        """Values [B or 1, ...] with the first station's sensing, in the trials that have it."""
        if (own := self.sensing(0)).all():
            return with_sensing
        return np.where(own, with_sensing, without)

    def link(self, sender: int, receiver: Setup, symbols: tuple[int, ...]) -> CrossLink:
        """On these of the receiver's symbols."""
        setup = self._setup.stations[sender]
        assert setup.sensing and receiver.sensing
        theirs, own = setup.sensing.site, receiver.sensing.site
        site = replace(theirs, receiver=own.receiver, receiver_m=own.receiver_m)
        sensing = replace(setup.sensing, radar=replace(setup.sensing.radar, site=site))
        setup = replace(setup, sensing=sensing, later_s=receiver.later_s)
        if receiver.numerology.whole:
            symbols = tuple(receiver.numerology.kept[symbol] for symbol in symbols)
        if setup.numerology.whole:
            symbols = tuple(np.searchsorted(setup.numerology.kept, symbols).tolist())
        pair = _PAIR_BASE * (sender + 1) + receiver.sensing.resources.station
        streams = self._streams.in_round(0).at_station(pair)
        travel_s = (site.baseline_m - own.baseline_m) / SPEED_OF_LIGHT_MPS
        return CrossLink(
            setup,
            streams,
            self.transmitter(sender),
            symbols,
            Scene(setup, sensing, streams, symbols, self.world),
            travel_s * setup.numerology.sample_rate_hz,
        )

    def sensing_at_user(self, user: UserSetup, observed: range) -> Array | float:
        """[B, R, L, W] the other stations' signals at a downlink user, at its unit SNR."""
        links = self._toward(user)
        return sum(channel.received(sent, observed).values * gain for channel, sent, gain in links)

    def samples_at_user(self, user: UserSetup, trials: slice) -> Array | float:
        """[B, R, num_samples] the plain form of `sensing_at_user`."""
        return sum(
            channel.samples(sent, trials) * of_trials(gain, trials)[..., 0]
            for channel, sent, gain in self._toward(user)
        )

    def _toward(self, user: UserSetup) -> Iterator[tuple[UserChannel, Grid, Array]]:
        """From each further station: the channel, what enters it, and its amplitude."""
        index = [each.stream for each in self._setup.users].index(user.stream)
        for number, other in enumerate(self._setup.others, 1):
            if (link := other.overheard[index]).gain:
                sender, streams = self.transmitter(number), self._streams.at_station(number)
                yield (
                    draw_channel(other, link.user, streams, sender.subcarriers),
                    sender.toward(link.user, "joint"),
                    (link.gain**0.5 * self.sensing(number)).astype(np.float32),
                )

    def uplink_at(self, receiver: Setup, span: range) -> Iterator[Grid]:
        """[B, ports, all symbols, W] each uplink user's signal at a further station."""
        assert receiver.sensing
        streams = self._streams.at_station(receiver.sensing.resources.station)
        for user, link in zip(self._setup.users, receiver.overheard, strict=False):
            if user.uplink and link.gain:
                sent = self.transmitter(0).uplink_grid(user)
                channel = draw_channel(receiver, link.user, streams, sent.subcarriers)
                yield Grid(
                    channel.received(sent, span).values * (user.snr * link.gain) ** 0.5, span
                )
