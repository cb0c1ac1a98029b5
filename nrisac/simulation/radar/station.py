"""The base station's receiver: echoes, its own leak, uplink users, noise and the converter."""

from functools import cached_property

import numpy as np

from nrisac.arrays import ALL, Array, cis, complex_noise, of_trials, squared
from nrisac.channel.impairments import adc_full_scale, quantise
from nrisac.setup.point import Setup
from nrisac.simulation.link.user_channel import draw_channel
from nrisac.simulation.radar.scene import Scene
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Content, Transmitter
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid


class Station:
    """Propagates each signal once; `point` then sets only the levels. Grids are [B, R, L, W].

    Content "chirp" mutes the uplink users as well as the downlink data.
    """

    def __init__(self, setup: Setup, streams: Streams, transmitter: Transmitter) -> None:
        self._setup = setup
        self._streams = streams
        self._transmitter = transmitter
        self._echoes: dict[int, tuple[Array | float, Array | float]] = {}
        self._rebuilt: dict[int, Array | float] = {}
        self.scene = Scene(setup, streams.in_round(0))
        self.uplink = [user for user in setup.users if user.uplink]
        self.channels = {
            user.stream: draw_channel(
                setup, user, streams, transmitter.links[user.stream].subcarriers
            )
            for user in self.uplink
        }
        bands = [transmitter.links[user.stream].observed for user in self.uplink]
        bands += [setup.sensing.joint_radar.subcarriers] if setup.sensing else []
        bands += [setup.numerology.all_bins] if setup.scenario.impairments.adc else []
        self._span = range(min(band.start for band in bands), max(band.stop for band in bands))
        antennas = self.uplink[0].settings.num_rx_antennas if self.uplink else 1
        self._shape = streams.trials, antennas, setup.numerology.num_symbols, len(self._span)
        # Angles are not modelled: the station's own signal reaches each antenna at a random phase.
        rng = streams.in_round(0)("station/antennas")
        self._antenna_phases = cis(rng.uniform(size=self._shape[:2]))
        self._antenna_phases[:, 0] = 1

    def _observe(self, windows: Array) -> Array:
        return ofdm.from_windows(windows, self._span).values

    def _target_and_clutter_echoes(self, content: Content) -> tuple[Array | float, Array | float]:
        grid, scene = self._transmitter.grid(content), self.scene
        if id(grid) not in self._echoes:
            self._echoes[id(grid)] = (
                scene.echoes(scene.targets, grid, self._observe, span=self._span),
                scene.echoes(scene.clutter, grid, self._observe, span=self._span),
            )
        return self._echoes[id(grid)]

    def wanted_echoes(self) -> Grid | None:
        """The chirp's echoes from the targets alone, at unit reference gain, [B, L, W]."""
        targets = self._target_and_clutter_echoes("chirp")[0]
        return None if isinstance(targets, float) else Grid(targets, self._span)

    @cached_property
    def uplink_signals(self) -> dict[str, Grid]:
        """Each uplink user's signal at unit mean gain."""
        return {
            user.stream: self.channels[user.stream].received(
                self._transmitter.uplink_grid(user), self._span
            )
            for user in self.uplink
        }

    @cached_property
    def _noise(self) -> Array:
        # White noise stays white under the unitary DFT, so only the observed bins are drawn.
        kept = self._setup.shortened.numerology.kept
        if len(kept) in (0, self._shape[2]):
            return complex_noise(self._streams("station/noise"), self._shape)
        # A run draws only the symbols that it keeps, and a capture must have the same noise there.
        noise = complex_noise(self._streams("station/idle"), self._shape)
        shape = *self._shape[:2], len(kept), self._shape[3]
        noise[:, :, list(kept)] = complex_noise(self._streams("station/noise"), shape)
        return noise

    def noiseless(self, point: Setup, content: Content) -> Grid:
        targets, clutter = self._target_and_clutter_echoes(content)
        own = np.sqrt(point.echo_snr) * (targets + clutter)
        if point.self_interference_snr:
            leak = self._transmitter.grid(content).band(self._span)
            own = own + np.sqrt(point.self_interference_snr) * leak
        total = np.broadcast_to(own, (self._shape[0], *self._shape[2:]))[:, None]
        if self._shape[1] > 1:
            total = total * self._antenna_phases[:, :, None, None]
        for user in point.users:
            if user.uplink and content != "chirp":
                total = total + np.sqrt(user.snr) * self.uplink_signals[user.stream].values
        return Grid(total, self._span)

    def undistorted(self, point: Setup) -> Grid | None:
        """[B or 1, L, W] the sensing band's echoes and leak as the receiver models them.

        None if they arrive just so.
        """
        impairments, scene = point.scenario.impairments, self.scene
        reflectors = scene.targets + scene.clutter
        late = not all(ofdm.inside_cp(point.numerology, each.delay).all() for each in reflectors)
        classic = point.sensing and not point.sensing.dwell.follows_doppler
        if not (late or classic or impairments.amplifier or impairments.phase_noise_linewidth_hz):
            return None
        sent = self._transmitter.linear_grid("chirp").band(self._span)
        own = np.sqrt(point.self_interference_snr) * sent
        return Grid(own + np.sqrt(point.echo_snr) * self._ideal_echoes, self._span)

    @cached_property
    def _ideal_echoes(self) -> Array | float:
        scene, grid = self.scene, self._transmitter.linear_grid("chirp")
        return scene.echoes(scene.targets + scene.clutter, grid, self._observe, cyclic=True)

    def rebuilt(self, point: Setup, content: Content) -> Grid:
        """[B or 1, L, W] the echoes and the leak as a receiver that knows the downlink has them."""
        scene, grid = self.scene, self._transmitter.grid(content)
        if id(grid) not in self._rebuilt:
            self._rebuilt[id(grid)] = scene.echoes(
                scene.targets, grid, self._observe, steady_oscillator=True
            ) + scene.echoes(scene.clutter, grid, self._observe, cyclic=True)
        own = np.sqrt(point.self_interference_snr) * grid.band(self._span)
        return Grid(own + np.sqrt(point.echo_snr) * self._rebuilt[id(grid)], self._span)

    def digitised(self, noiseless: Grid) -> Grid:
        noisy = Grid(noiseless.values + self._noise, self._span)
        adc = self._setup.scenario.impairments.adc
        if adc is None:
            return noisy
        windows = ofdm.to_windows(noisy, self._setup.numerology.fft_size)
        full_scale = adc_full_scale(windows, adc)[..., None, None]
        return ofdm.from_windows(quantise(windows, full_scale, adc.bits), self._span)

    def converter_gain(self, noiseless: Grid, digitised: Grid) -> Array | float:
        """[B, R, 1, 1] the converter's linear gain, which perfect CSI includes."""
        if self._setup.scenario.impairments.adc is None:
            return 1.0
        analogue = noiseless.values + self._noise
        cross = (digitised.values * analogue.conj()).sum(axis=(2, 3), keepdims=True)
        return cross / squared(analogue).sum(axis=(2, 3), keepdims=True)

    def with_converter_error(self, noiseless: Grid, digitised: Grid) -> Grid:
        """`noiseless` plus the quantisation and clipping error, referred to the input."""
        if self._setup.scenario.impairments.adc is None:
            return noiseless
        gain = self.converter_gain(noiseless, digitised)
        return Grid(digitised.values / gain - self._noise, self._span)

    def noiseless_samples(self, trials: slice = ALL) -> Array:
        """The joint arm as a stream [B, R, num_samples]: the plain form of `noiseless`."""
        setup, grid = self._setup, self._transmitter.grid("joint")
        own = np.sqrt(setup.echo_snr) * self.scene.samples(grid, trials)
        sent = of_trials(ofdm.modulate(grid, setup.numerology), trials)
        own += np.sqrt(setup.self_interference_snr) * sent
        total = own[:, None] * self._antenna_phases[trials, :, None]
        for user in self.uplink:
            uplink = self._transmitter.uplink_grid(user)
            total += np.sqrt(user.snr) * self.channels[user.stream].samples(uplink, trials)
        return total

    @property
    def noise(self) -> Grid:
        return Grid(self._noise, self._span)
