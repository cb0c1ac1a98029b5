"""One chunk's draw of a user's channel: fading, timing, frequency offset and phase noise."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, reduce

import numpy as np

from nrisac.arrays import ALL, Array, cis, energy_per_trial
from nrisac.channel.fading import draw_user_paths
from nrisac.channel.inter_carrier import InterCarrier, TrueChannel
from nrisac.channel.multipath import Multipath, Paths
from nrisac.channel.oscillator import Oscillator
from nrisac.scenario.station_keys import PhaseNoise
from nrisac.setup.link.users import UserSetup, duration_s
from nrisac.setup.point import Setup
from nrisac.simulation.streams import Streams
from nrisac.simulation.tally import Ratio
from nrisac.waveform.ofdm import Grid


@dataclass(frozen=True)
class UserChannel:
    """A Multipath from each transmit antenna or beam. It takes grids [B, antennas, L, W].

    `layers` are those of the user's own layers. An uplink that a panel receives has its `beams`
    [R, ports]: what arrives is then at the ports, and the `response` is that behind the beams.
    Under a precoder, `mixing` [B or 1, parts, layers, W] has each layer's weight on each part, on
    the user's band; the `layers` are then those that steered beams would have.
    """

    parts: list[Multipath]
    layers: list[Multipath]
    beams: Array | None = None
    mixing: Array | None = None
    _responses: dict[tuple[range, bool], Array] = field(default_factory=dict)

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
        """[B, R, layers, L, W]."""
        if (key := (subcarriers, turned_back)) not in self._responses:
            self._responses[key] = self._by_layer(lambda part: part.response(*key)[:, :, None])
        return self._responses[key]

    def inter_carrier(self, subcarriers: range, turned_back: bool = False) -> InterCarrier:
        """With terms [Q, B, R, layers, L, W]."""
        of = cache(lambda part: part.inter_carrier(subcarriers, turned_back))
        first = (self.layers if self.mixing is None else self.parts)[0]
        return InterCarrier(self._by_layer(lambda part: of(part).terms), of(first).shapes)

    def _by_layer(self, of: Callable[[Multipath], Array]) -> Array:
        """[..., B, R, layers, L, W], from each part's with one layer."""
        if self.mixing is None:
            return np.concatenate([of(part) for part in self.layers], axis=-3)
        weights = self.mixing.swapaxes(0, 1)[:, :, None, :, None].astype(np.complex64)
        terms = (of(part) * own for part, own in zip(self.parts, weights, strict=True))
        return reduce(operator.iadd, terms)

    def precoding_gain(self, subcarriers: range) -> Ratio:
        """The power that arrives, over that under steered beams."""
        steered = sum(energy_per_trial(part.response(subcarriers)) for part in self.layers)
        return Ratio.of(energy_per_trial(self.response(subcarriers)), steered)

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


def _paths(
    user: UserSetup, streams: Streams, weights: Array | None, earlier_s: float = 0.0
) -> Paths:
    """From each of these beams [beams, P] if it has rays, or else from each layer's antenna."""
    # Every HARQ round sees the same draw, at its own time.
    start_s = streams.round * duration_s(user.round_trip_slots, user.link.numerology) - earlier_s
    link = replace(user.link, start_s=start_s, first_trial=streams.first_trial)
    rng = streams.in_round(0)(f"{user.stream}/fading")
    if user.beam and user.beam.rays and weights is not None:
        return user.beam.rays.draw(link, weights / np.sqrt(user.beam.gain), streams.trials, rng)
    return draw_user_paths(user.channel, link, streams.trials, rng)


def port_responses(setup: Setup, user: UserSetup, streams: Streams, age_s: float) -> Array:
    """[B, PRBs, R, P] in the middle of the carrier's PRBs, so long before the trial starts."""
    assert user.beam
    numerology, ports = setup.numerology, np.eye(user.beam.weights.shape[1])
    paths = _paths(user, streams, ports, age_s)
    middles = np.array(numerology.subcarriers(range(numerology.num_prb)))[::12] + 5.5
    ramps = cis(-np.atleast_2d(paths.delay_samples)[..., None] * middles / numerology.fft_size)
    responses = paths.gains(np.zeros(1))[..., 0] @ ramps
    shape = len(responses), -1, user.settings.num_rx_antennas, len(middles)
    responses = responses.reshape(shape).transpose(0, 3, 2, 1)
    responses = responses if user.beam.rays else responses @ user.beam.leaked(ports)
    return np.broadcast_to(responses, (streams.trials, *responses.shape[1:]))


def draw_channel(
    setup: Setup,
    user: UserSetup,
    streams: Streams,
    subcarriers: range,
    weights: Array | None = None,
) -> UserChannel:
    """`weights` [B or 1, PRBs or 1, P, layers] are those that a precoder gives the user."""
    numerology, settings = setup.numerology, user.settings
    senders = layers = int(settings.num_layers)
    beamed = None
    if user.beam and user.beam.rays:
        others = (
            setup.beams.radiating
            if setup.beams and not user.uplink
            else np.eye(user.beam.weights.shape[1])
        )
        beamed = np.vstack([user.beam.weights, others])
        senders = len(beamed)
    paths = _paths(user, streams, beamed)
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
    mixing = None
    if weights is not None and user.beam:
        weights = weights if user.beam.rays else user.beam.weights.conj() @ weights
        mixing = np.moveaxis(weights, 1, 3)
        mixing = np.repeat(mixing[..., user.band.prbs], 12, 3) if mixing.shape[3] > 1 else mixing
    if parts[layers:]:
        return UserChannel(parts[layers:], parts[:layers], mixing=mixing)
    return UserChannel(parts, parts, beams, mixing)
