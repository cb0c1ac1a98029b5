"""What the base station and the uplink users send in one chunk."""

import copy
from dataclasses import replace
from functools import cached_property
from itertools import takewhile
from typing import TYPE_CHECKING, Literal

import numpy as np

from nrisac.arrays import ALL, Array, complex_noise, from_db, squared
from nrisac.channel.impairments import rapp
from nrisac.grid.allocation import Band
from nrisac.grid.timing import DOWNLINK, symbols_of
from nrisac.plugins.registry import MODULATION, built_in_trait
from nrisac.scenario.schema import Amplifier
from nrisac.setup.link.users import SlotGroup, UserSetup
from nrisac.setup.point import Setup
from nrisac.setup.precoding import bundle_prb
from nrisac.simulation.precoding import draw_weights, precoded
from nrisac.simulation.streams import Streams
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

if TYPE_CHECKING:
    from nrisac.comms.link import DataLink, Sent

# Which of its bands the base station sends: both, or one with the other muted.
Content = Literal["joint", "chirp", "data"]
# Where the signal is taken: ahead of the amplifiers, behind them, or with the transmitter's noise.
Stage = Literal["linear", "amplified", "noisy"]


def _data_link(setup: Setup, index: int, group: SlotGroup, weights: Array | None) -> "DataLink":
    from nrisac.comms.link import DataLink  # loads Numba, which sensing alone does not need

    user, scenario = setup.users[index], setup.scenario
    distorted = bool(
        scenario.impairments.receiver_distorts if user.uplink else scenario.impairments.amplifier
    )
    return DataLink(
        user.settings,
        group.band,
        group.slot,
        setup.numerology,
        group.format,
        index + 1,
        scenario.decoder,
        distorted,
        group.modulation,
        # Users who share their PRBs must share their pilots' sequence.
        bool(built_in_trait(MODULATION, user.settings.waveform, "low_papr_dmrs"))
        and not user.port.shared,
        user.port,
        None if weights is None else bundle_prb(weights, group.band.prbs),
    )


class Transmitter:
    """Grids are [B, L, W], or by port [B, ports, L, W]; B is 1 where every trial sends the same.

    Without an array, the station has a second port only for its users' second layers, and all but a
    user with two layers hear the sum. With one, the ports are the rows of `Beams.radiating`.
    """

    def __init__(self, setup: Setup, streams: Streams) -> None:
        self._setup = setup
        self._joint_output: Array | None = None
        self._amplifier = setup.scenario.impairments.amplifier
        self._carrier = setup.numerology.subcarriers(range(setup.numerology.num_prb))
        self._streams, self._has_noise = streams, setup.scenario.impairments.has_transmit_noise
        self._grids: dict[tuple[Content, Stage], Grid] = {}
        self._sums: dict[int, Grid] = {}
        self._served: str | None = None
        # The sensing band's, [B or 1, its symbols, M], with an axis of ports if they differ.
        self.pilot = np.empty(0)
        if setup.sensing and setup.sensing.dedicated:
            self.pilot = setup.sensing.elements(streams("sensing/pilot"), streams.trials)
        # A precoder's, [B or 1, PRBs or 1, P, streams].
        self.weights = draw_weights(setup, setup.precoding, streams) if setup.precoding else None
        # For each group of a user's slots. The first goes by the user's own name.
        self.links: dict[str, DataLink] = {}
        self.sent: dict[str, Sent] = {}
        # [B, slots of the trial] whether a user has a block, which HARQ's later rounds keep.
        self.active: dict[str, Array] = {}
        for index, user in enumerate(setup.users):
            shape = streams.trials, setup.numerology.num_slots
            active = np.ones(shape, bool)
            if user.band.load < 1:
                active = streams.in_round(0)(f"{user.stream}/load").random(shape) < user.band.load
            self.active[user.stream] = active
            for name, group in user.named_groups.items():
                link = self.links[name] = _data_link(setup, index, group, self.weights_of(user))
                own, rng = active[:, group.band.slots], streams(f"{name}/bits")
                frame = streams("frame") if user.port.shared else None
                self.sent[name] = link.transmit(own, rng, not streams.round, frame)

    def _streams_of(self, user: UserSetup) -> slice:
        """Those of a downlink user of an array."""
        assert self._setup.beams
        earlier = takewhile(lambda other: other.stream != user.stream, self._setup.users)
        first = len(self._setup.beams.parts)
        first += sum(other.settings.num_layers for other in earlier if not other.uplink)
        return slice(first, first + user.settings.num_layers)

    def weights_of(self, user: UserSetup) -> Array | None:
        """[B or 1, PRBs or 1, P, layers], if a precoder gives them."""
        if self.weights is None or user.uplink:
            return None
        return self.weights[..., self._streams_of(user)]

    @cached_property
    def lighting(self) -> Array:
        """[B or 1, beams, radiating, F] of the beams that the radar's level refers to.

        A beam's power in a direction is the sum of its F parts' powers.
        """
        beams, sensing = self._setup.beams, self._setup.sensing
        if not beams:
            return np.ones((1, 1, 1, 1))
        if sensing and sensing.radar.view.two_way:
            sent = sensing.radar.elements(
                self.ports("chirp" if sensing.dedicated else "joint", "linear")
            )
            rows = sent.reshape(*sent.shape[:2], -1).astype(complex)
            powers, vectors = np.linalg.eigh(
                rows @ rows.conj().mT / (rows.shape[2] * sensing.boost)
            )
            return np.asarray(vectors * np.sqrt(np.maximum(powers, 0))[:, None])[:, None]
        if self.weights is None:
            return beams.of_sensing_beams.T[None, :, :, None]
        return self.weights[:, 0].mT[:, : len(beams.parts) or None, :, None]

    def _parts(self, user: UserSetup, port: int) -> list[tuple[Band, Array, int]]:
        return [
            (own.band, self.sent[name].elements, port) for name, own in user.named_groups.items()
        ]

    @property
    def distorts(self) -> bool:
        return bool(self._amplifier)

    @property
    def subcarriers(self) -> range:
        """The width of `ports`: the amplifier spills beyond the carrier."""
        return self._setup.numerology.all_bins if self._amplifier else self._carrier

    @property
    def is_ideal(self) -> bool:
        return not self._setup.scenario.impairments.acts_on_each_port

    def ports(self, content: Content, stage: Stage = "noisy") -> Grid:
        """What leaves the base station's antennas, as far as the N-point rate holds it."""
        if content == "chirp" and all(user.uplink for user in self._setup.users):
            content = "joint"
        if stage == "noisy" and not self._has_noise:
            stage = "amplified"
        if stage == "amplified" and not self._amplifier:
            stage = "linear"
        if (content, stage) not in self._grids:
            self._grids[content, stage] = self._formed(content, stage)
        return self._grids[content, stage]

    def serving_only(self, user: UserSetup) -> "Transmitter":
        """The same, but its content "data" is that of this one user."""
        alone = copy.copy(self)
        alone._served, alone._grids, alone._sums, alone._joint_output = user.stream, {}, {}, None
        return alone

    def _formed(self, content: Content, stage: Stage) -> Grid:
        if stage == "noisy":
            signal = self.ports(content, "amplified")
            return Grid(signal.values + self._noise.band(signal.subcarriers), signal.subcarriers)
        if stage == "amplified" and self._amplifier:
            return ofdm.from_windows(self.amplified(content, self._amplifier), self.subcarriers)
        streams, beams = self.streams(content), self._setup.beams
        if self.weights is not None:
            return precoded(streams, self.weights)
        return streams.mixed(beams.of_streams) if beams and beams.by_port else streams

    @cached_property
    def _noise(self) -> Grid:
        """Each port's own, in all downlink symbols and whichever bands are on."""
        setup, numerology = self._setup, self._setup.numerology
        share = from_db(setup.scenario.impairments.transmit_noise_dbc or 0) / len(self._carrier)
        scale = np.sqrt(share * np.array(setup.port_energies), dtype=np.float32)[:, None, None]
        run = setup.shortened.numerology
        shape = self._streams.trials, len(scale), run.num_symbols, len(self._carrier)
        noise = complex_noise(self._streams("transmitter/noise"), shape)
        if run.num_symbols < numerology.num_symbols:
            # A capture has a run's noise where a run draws any.
            shape = *shape[:2], numerology.num_symbols, shape[3]
            noise, drawn = complex_noise(self._streams("transmitter/idle"), shape), noise
            noise[:, :, list(run.kept)] = drawn
        numbers = numerology.kept or range(numerology.num_symbols)
        sending = np.isin(numbers, symbols_of(setup.scenario.carrier, DOWNLINK))
        return Grid(noise * (scale * sending[:, None]), self._carrier)

    def radiated(self, content: Content, stage: Stage = "noisy") -> Grid:
        """What the scene's paths take: `ports` of an array, or else their sum as one."""
        ports = self.ports(content, stage)
        if self._setup.beams or ports.values.shape[1] == 1:
            return ports
        if id(ports) not in self._sums:
            self._sums[id(ports)] = self._heard(ports, None)
        return self._sums[id(ports)]

    def toward(self, user: UserSetup, content: Content) -> Grid:
        """What a downlink user's channel takes, with one antenna for each of its layers."""
        if user.beam and user.beam.rays:
            return self.ports(content)
        return self._heard(self.ports(content), user)

    def _heard(self, ports: Grid, user: UserSetup | None) -> Grid:
        """Along a user's own beams; without an array, at one antenna for each layer."""
        if user and user.beam and (beams := self._setup.beams):
            return ports.mixed(user.beam.leaked(beams.radiating))
        if user and user.settings.num_layers > 1:
            return ports
        return Grid(_summed(ports).values[:, None], ports.subcarriers)

    def streams(self, content: Content) -> Grid:
        """What each beam carries; without an array, each port."""
        setup, beams = self._setup, self._setup.beams
        parts = []
        for user in (each for each in setup.users if not each.uplink and content != "chirp"):
            if content == "joint" or self._served in (None, user.stream):
                parts += self._parts(user, self._streams_of(user).start if beams else 0)
        if content != "data" and setup.sensing and setup.sensing.dedicated:
            band, pilot = setup.sensing.band, self.pilot * np.sqrt(setup.sensing.boost)
            for beam, part in enumerate(beams.parts if beams else [ALL]):
                own = pilot[:, beam] if pilot.ndim == 4 else pilot
                parts.append((replace(band, symbols=band.symbols[part]), own[:, None, part], beam))
        return self._assembled(
            parts, self._carrier, len(beams.weights if beams else setup.port_energies)
        )

    def uplink_grid(self, user: UserSetup) -> Grid:
        """By port."""
        return self._assembled(
            self._parts(user, 0),
            self._setup.numerology.subcarriers(user.band.prbs),
            user.settings.num_layers,
        )

    def _assembled(
        self, parts: list[tuple[Band, Array, int]], subcarriers: range, ports: int
    ) -> Grid:
        """From each band, its values [B or 1, layers, its symbols, M], and its first port."""
        numerology = self._setup.numerology
        batch = max((len(values) for _, values, _ in parts), default=1)
        # Self-interference can stand so far above an echo that single precision would show.
        dtype = np.complex128 if self._setup.self_interference_snr else np.complex64
        shape = batch, ports, numerology.num_symbols, len(subcarriers)
        grid = Grid(np.zeros(shape, dtype), subcarriers)
        for band, values, port in parts:
            everything = len(band.symbols) == numerology.num_symbols
            symbols = slice(None) if everything else list(band.symbols)
            grid.band(numerology.subcarriers(band.prbs))[
                :, port : port + values.shape[1], symbols
            ] += values
        return grid

    def oversampled(self, content: Content, amplifier: Amplifier) -> Array:
        """[B, ports, L, oversampling x N]. A memoryless amplifier needs no prefix."""
        size = amplifier.oversampling * self._setup.numerology.fft_size
        return ofdm.to_windows(self.ports(content, "linear"), size)

    def amplified(self, content: Content, amplifier: Amplifier) -> Array:
        """A port's saturation is set with all bands on, so muting one changes no gain."""
        if content == "joint" and self._joint_output is not None:
            return self._joint_output
        samples = self.oversampled(content, amplifier)
        energies = np.array(self._setup.port_energies, samples.real.dtype)[:, None, None]
        saturation = energies * (from_db(amplifier.backoff_db) / samples.shape[-1])
        output = rapp(samples, saturation, amplifier.smoothness)
        if content == "joint":
            self._joint_output = output
        return output

    def compression(
        self, content: Content, subcarriers: range, user: UserSetup | None = None
    ) -> Array | float:
        """[B, layers, L, 1] the amplifiers' linear gain on a band, which perfect CSI includes."""
        if not self._amplifier:
            return 1.0
        ideal, sent = (
            self._heard(Grid(each.band(subcarriers), subcarriers), user).values
            for each in (self.ports(content, "linear"), self.ports(content, "amplified"))
        )
        return ((sent * ideal.conj()).sum(axis=-1) / (squared(ideal).sum(axis=-1) + 1e-30))[
            ..., None
        ]

    def band_gain(self, content: Content, subcarriers: range) -> Array | float:
        """[B, 1, L, 1] the amplifiers' linear gain on a band, over all that is `radiated`."""
        if not self._amplifier:
            return 1.0
        ideal, sent = (
            each.band(subcarriers)
            for each in (self.radiated(content, "linear"), self.radiated(content, "amplified"))
        )
        products = (sent * ideal.conj()).sum(axis=(1, 3), keepdims=True)
        # A silent symbol is not compressed.
        return (products + 1e-30) / (squared(ideal).sum(axis=(1, 3), keepdims=True) + 1e-30)


def _summed(ports: Grid) -> Grid:
    values = ports.values
    return Grid(values[:, 0] if values.shape[1] == 1 else values.sum(axis=1), ports.subcarriers)
