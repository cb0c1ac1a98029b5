"""One chunk's draw of a user's channel: fading, timing, frequency offset and phase noise."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from nrisac.arrays import ALL, Array
from nrisac.channel.fading import draw_user_paths
from nrisac.channel.inter_carrier import InterCarrier, TrueChannel
from nrisac.channel.multipath import Multipath
from nrisac.channel.oscillator import Oscillator
from nrisac.scenario.station_keys import PhaseNoise
from nrisac.setup.link.users import UserSetup, duration_s
from nrisac.setup.point import Setup
from nrisac.simulation.streams import Streams
from nrisac.waveform.ofdm import Grid


@dataclass(frozen=True)
class UserChannel:
    """A Multipath from each transmit antenna or beam. It takes grids [B, antennas, L, W].

    `layers` are those of the user's own layers. An uplink that a panel receives has its `beams`
    [R, ports]: what arrives is then at the ports, and the `response` is that behind the beams.
    """

    parts: list[Multipath]
    layers: list[Multipath]
    beams: Array | None = None

    def combined(self, ports: Grid) -> Grid:
        """What the user's receiver gets of a grid at the ports."""
        return ports if self.beams is None else ports.mixed(self.beams)

    def _at_ports(self, values: Array) -> Array:
        """Paths that have no directions of their own arrive from the user's."""
        if self.beams is None or self.parts is not self.layers:
            return values
        return np.moveaxis(np.moveaxis(values, 1, -1) @ self.beams.conj(), -1, 1)

    def received(self, grid: Grid, observed: range) -> Grid:
        first, *others = (part.received(own, observed).values for part, own in self._with(grid))
        return Grid(self._at_ports(sum(others, first)), observed)

    def samples(self, grid: Grid, trials: slice = ALL) -> Array:
        """[B, R, num_samples]."""
        return self._at_ports(
            reduce(operator.iadd, (part.samples(own, trials) for part, own in self._with(grid)))
        )

    def response(self, subcarriers: range, turned_back: bool = False) -> Array:
        """[B, R, antennas, L, W]."""
        return np.stack([part.response(subcarriers, turned_back) for part in self.layers], axis=2)

    def inter_carrier(self, subcarriers: range, turned_back: bool = False) -> InterCarrier:
        """With terms [Q, B, R, layers, L, W]."""
        parts = [part.inter_carrier(subcarriers, turned_back) for part in self.layers]
        return InterCarrier(np.concatenate([own.terms for own in parts], axis=3), parts[0].shapes)

    def truth(self, user: UserSetup, subcarriers: range) -> TrueChannel | None:
        """What the user's receiver is told, which is nothing unless its CSI is perfect."""
        if user.settings.csi != "perfect":
            return None
        full = user.settings.equaliser == "full"
        return TrueChannel(
            self.response(subcarriers), self.inter_carrier(subcarriers) if full else None
        )

    def _with(self, grid: Grid) -> Iterator[tuple[Multipath, Grid]]:
        for index, part in enumerate(self.parts):
            yield part, Grid(grid.values[:, index], grid.subcarriers)


def draw_channel(
    setup: Setup, user: UserSetup, streams: Streams, subcarriers: range
) -> UserChannel:
    numerology, settings = setup.numerology, user.settings
    # Every HARQ round sees the same draw, at its own time.
    start_s = streams.round * duration_s(user.round_trip_slots, numerology)
    link = replace(user.link, start_s=start_s, first_trial=streams.first_trial)
    rng = streams.in_round(0)(f"{user.stream}/fading")
    senders = layers = int(settings.num_layers)
    if user.beam and user.beam.rays:
        others = (
            setup.beams.radiating
            if setup.beams and not user.uplink
            else np.eye(user.beam.weights.shape[1])
        )
        weights = np.vstack([user.beam.weights, others]) / np.sqrt(user.beam.gain)
        paths, senders = user.beam.rays.draw(link, weights, streams.trials, rng), len(weights)
    else:
        paths = draw_user_paths(user.channel, link, streams.trials, rng)
    # Two independent Wiener phases add to one, with the sum of their linewidths.
    linewidth_hz = (
        settings.phase_noise_linewidth_hz + setup.scenario.impairments.phase_noise_linewidth_hz
    )
    station = setup.receiver_phase_noise if user.uplink else setup.scenario.impairments.phase_noise

    def oscillator(end: str, linewidth_hz: float, spectrum: PhaseNoise | None) -> Oscillator:
        name = f"{user.stream}/{end}"
        return Oscillator(
            linewidth_hz, spectrum, numerology, streams.trials, lambda part: streams(name + part)
        )

    ends = (
        oscillator("oscillator", linewidth_hz, settings.phase_noise),
        oscillator("station", 0, station),
    )
    phase = (
        None if all(end.is_ideal for end in ends) else np.asarray(sum(end.phase() for end in ends))
    )
    # Uplink data may stand 100 dB above an echo, where single precision would pass for leakage.
    dtype = np.complex128 if user.uplink and setup.sensing else np.complex64
    offset, count = settings.cfo_hz / numerology.spacing_hz, settings.num_rx_antennas

    def multipaths(antennas: Iterator[slice]) -> list[Multipath]:
        return [
            Multipath(numerology, paths.of_antennas(own), subcarriers, offset, phase, dtype)
            for own in antennas
        ]

    beams = user.beam.weights if user.uplink and user.beam else None
    if user.uplink and user.beam and user.beam.rays:
        # By reciprocity, each beam or port hears what it would send to the user's antenna.
        own = multipaths(slice(layer, count * layers, layers) for layer in range(layers))
        ports = multipaths(slice(count * layers + layer, None, layers) for layer in range(layers))
        return UserChannel(ports, own, beams)
    parts = multipaths(slice(first, first + count) for first in range(0, count * senders, count))
    return (
        UserChannel(parts[layers:], parts[:layers])
        if parts[layers:]
        else UserChannel(parts, parts, beams)
    )
