"""Block errors of the data users, in both arms."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from nrisac.arrays import Array, complex_noise
from nrisac.setup.link.users import UserSetup
from nrisac.setup.point import Setup
from nrisac.simulation.link.reception import Heard, Reception, energy_on_band, in_groups
from nrisac.simulation.link.sinr import GroupSinr, sinr_tally
from nrisac.simulation.link.user_channel import UserChannel, draw_channel
from nrisac.simulation.network.air import Air
from nrisac.simulation.radar.station import Station
from nrisac.simulation.streams import Streams
from nrisac.simulation.tally import Tally
from nrisac.simulation.transmitter import Content, Transmitter
from nrisac.waveform.ofdm import Grid

_CONTENT: dict[str, Content] = {"joint": "joint", "alone": "data"}


Transmitters = Callable[[int], Transmitter]
# Per trial, the other side's energy on a link's band and the link's own.
Leakage = tuple[Array, Array] | None


def _sinr_at(
    user: UserSetup,
    transmitter: Transmitter,
    channel: UserChannel,
    noiseless: dict[str, Grid],
    compression: dict[str, Array | float],
) -> Callable[[float], Tally]:
    links, sent, doppler = transmitter.links, transmitter.sent, user.link.max_doppler
    groups = [
        GroupSinr(links[name], sent[name], channel, noiseless, compression, doppler)
        for name in user.named_groups
    ]
    return partial(sinr_tally, user.stream, groups, not user.port.shared)


def downlink_noise(setup: Setup, user: UserSetup, observed: range, streams: Streams) -> Grid:
    shape = (
        streams.trials,
        user.settings.num_rx_antennas,
        setup.numerology.num_symbols,
        len(observed),
    )
    return Grid(complex_noise(streams(f"{user.stream}/noise"), shape), observed)


class _Downlink:
    """One round of one user. All SNRs share its propagation and its noise."""

    def __init__(
        self, setup: Setup, user: UserSetup, transmitter: Transmitter, streams: Streams
    ) -> None:
        self._setup, self._user, self.transmitter = setup, user, transmitter
        self._link = link = transmitter.links[user.stream]
        weights = transmitter.weights_of(user)
        self._channel = channel = draw_channel(
            setup, user, streams, transmitter.subcarriers, weights
        )
        # Sharing in space makes the other users interferers too, so alone means without them.
        self._sender = sender = transmitter.serving_only(user) if user.port.shared else transmitter

        self._air = air = Air(setup, streams, transmitter)

        def through(content: Content) -> Grid:
            return channel.received(sender.toward(user, content), link.observed)

        self._noiseless = {setup.arms[-1]: (last := through(_CONTENT[setup.arms[-1]]))}
        if setup.paired:
            # A linear sender adds the sensing band, which is cheaper to propagate than the sum.
            adds = transmitter.is_ideal and not user.port.shared
            joint = through("chirp").values + last.values if adds else through("joint").values
            if setup.others:
                joint = air.in_own_turn(joint, last.values)
                joint = joint + air.sensing_at_user(user, link.observed)
            self._noiseless = {"joint": Grid(joint, link.observed), **self._noiseless}
        self._noise = downlink_noise(setup, user, link.observed, streams).values
        self._truth = channel.truth(user, link.subcarriers)

    @cached_property
    def _compression(self) -> dict[str, Array | float]:
        gains = {
            arm: self._sender.compression(_CONTENT[arm], self._link.subcarriers, self._user)
            for arm in self._setup.arms
        }
        if self._setup.others and self.transmitter.distorts:
            gains["joint"] = self._air.in_own_turn(gains["joint"], gains["alone"])
        return {
            arm: gain if isinstance(gain, float) else gain[:, None] for arm, gain in gains.items()
        }

    def heard(self, snr: float) -> Heard:
        amplitude, truth = math.sqrt(snr), {}
        if self._truth:
            truth = {
                arm: self._truth.scaled(amplitude * gain) for arm, gain in self._compression.items()
            }
        received = {
            arm: Grid(grid.values * amplitude + self._noise, grid.subcarriers)
            for arm, grid in self._noiseless.items()
        }
        return Heard(received, truth)

    def precoding_gain(self) -> Tally:
        if self._channel.mixing is None:
            return Tally()
        gain = self._channel.precoding_gain(self._link.subcarriers)
        return Tally(0, {f"{self._user.stream}/scene/precoding_gain": gain})

    def harm(self) -> tuple[Leakage, Callable[[float], Tally]]:
        """The leakage, and the SINRs at any SNR."""
        if not self._setup.paired:
            return None, lambda _: Tally()
        user, subcarriers, grids = self._user, self._link.subcarriers, self._noiseless
        active = self.transmitter.active[user.stream]
        leakage = (
            energy_on_band(user, active, subcarriers, grids["joint"], less=grids["alone"]),
            energy_on_band(user, active, subcarriers, grids["alone"]),
        )
        return leakage, _sinr_at(user, self.transmitter, self._channel, grids, self._compression)


def downlink_tallies(
    points: Sequence[Setup], index: int, transmitters: Transmitters, streams: Streams
) -> list[Tally]:
    """One user at every point. `transmitters` gives each HARQ round's."""
    setup, user = points[0], points[0].users[index]
    first = _Downlink(setup, user, transmitters(0), streams)
    (leakage, sinr_at), gain = first.harm(), first.precoding_gain()
    by_snr: dict[float, Tally] = {}
    for snrs in in_groups(
        sorted({point.users[index].snr for point in points}), [user], streams.trials
    ):
        receptions = {snr: Reception(user, first.transmitter, setup.arms) for snr in snrs}
        for number in itertools.count():
            if not (waiting := [snr for snr in snrs if not receptions[snr].finished]):
                break
            air = (
                _Downlink(setup, user, transmitters(number), streams.in_round(number))
                if number
                else first
            )
            for snr in waiting:
                receptions[snr].hear(air.transmitter, air.heard(snr))
        by_snr |= {
            snr: each.tally(leakage) + sinr_at(snr) + gain for snr, each in receptions.items()
        }
    return [by_snr[point.users[index].snr] for point in points]


class _Uplink:
    """One round of all uplink users at one point; each one's level matters to the others."""

    def __init__(self, point: Setup, station: Station) -> None:
        self._point, self._station = point, station
        self._noiseless = {arm: station.at_uplink(point, _CONTENT[arm]) for arm in point.arms}
        self._received = {
            arm: station.front_end.output(grid) for arm, grid in self._noiseless.items()
        }

    def heard(self, user: UserSetup) -> Heard:
        station, truth, channel = self._station, {}, self._station.channels[user.stream]
        if known := channel.truth(user, self._point.numerology.subcarriers(user.band.prbs)):
            for arm, grid in self._received.items():
                gain = station.front_end.gain(self._noiseless[arm], grid)
                if channel.beams is not None and not isinstance(gain, float):
                    gain = Grid(gain, range(1)).mixed(np.abs(channel.beams) ** 2).values
                gain = gain if isinstance(gain, float) else gain[:, :, None]
                truth[arm] = known.scaled(math.sqrt(user.snr) * gain)
        return Heard({arm: channel.combined(grid) for arm, grid in self._received.items()}, truth)

    @cached_property
    def _converted(self) -> dict[str, Grid]:
        return {
            arm: self._station.front_end.with_error(self._noiseless[arm], grid)
            for arm, grid in self._received.items()
        }

    def harm(self, user: UserSetup, transmitter: Transmitter) -> tuple[Leakage, Tally]:
        """The leakage and the SINRs."""
        point, station, grids = self._point, self._station, self._noiseless
        if not point.paired:
            return None, Tally()
        subcarriers = transmitter.links[user.stream].subcarriers
        channel, active = station.channels[user.stream], transmitter.active[user.stream]
        joint, alone, own = map(
            channel.combined, (grids["joint"], grids["alone"], station.uplink_signals[user.stream])
        )
        leakage = (
            energy_on_band(user, active, subcarriers, joint, less=alone),
            energy_on_band(user, active, subcarriers, own) * user.snr,
        )
        at_unit_snr = {
            arm: channel.combined(Grid(grid.values / math.sqrt(user.snr), grid.subcarriers))
            for arm, grid in self._converted.items()
        }
        return leakage, _sinr_at(user, transmitter, channel, at_unit_snr, {})(user.snr)


def uplink_tallies(
    points: Sequence[Setup], transmitters: Transmitters, first: Station, streams: Streams
) -> list[Tally]:
    """All uplink users at every point. `first` is the station in the first round."""
    tallies = []
    for group in in_groups(points, first.uplink, streams.trials):
        receptions = [
            {user.stream: Reception(user, transmitters(0), point.arms) for user in first.uplink}
            for point in group
        ]
        harms: list[dict[str, tuple[Leakage, Tally]]] = [{} for _ in group]
        for number in itertools.count():
            if all(each.finished for own in receptions for each in own.values()):
                break
            transmitter = transmitters(number)
            station = Station(points[0], streams.in_round(number), transmitter) if number else first
            for point, own, harm in zip(group, receptions, harms, strict=True):
                air = None
                for user in (u for u in point.users if u.uplink and not own[u.stream].finished):
                    air = air or _Uplink(point, station)
                    own[user.stream].hear(transmitter, air.heard(user))
                    if not number:
                        harm[user.stream] = air.harm(user, transmitter)
        tallies += [
            sum(
                (own[name].tally(leakage) + sinr for name, (leakage, sinr) in harm.items()), Tally()
            )
            for own, harm in zip(receptions, harms, strict=True)
        ]
    return tallies
