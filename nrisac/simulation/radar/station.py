"""The receiver's ports: echoes, the station's own leak, uplink users, noise and the converter."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from nrisac.arrays import ALL, Array, cis, complex_noise, of_trials, squared
from nrisac.channel.impairments import adc_full_scale, quantise
from nrisac.scene.paths import Path
from nrisac.sensing.model.range_gating import RangeGate
from nrisac.setup.point import Setup
from nrisac.setup.radar.radar import Radar
from nrisac.simulation.link.user_channel import draw_channel
from nrisac.simulation.radar.knowledge import Knowledge
from nrisac.simulation.radar.propagation import Propagation
from nrisac.simulation.radar.scene import Scene
from nrisac.simulation.radar.synchronising import synchronised
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Content, Transmitter
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

# Single precision holds up to this SNR of an element, and of an echo that must be fitted.
_SINGLE_ELEMENT_SNR, _SINGLE_ECHO_SNR = 1e8, 1e9
_MOST_MAPPED = 64
# What is formed: only what a run needs, all of the radar's elements, or all symbols too.
Extent = Literal["run", "band", "trial"]


def observed_symbols(setup: Setup) -> tuple[int, ...]:
    """Uplink users fill all symbols, and a converter sets its gain on all."""
    if setup.sensing and not (setup.has_uplink or setup.scenario.impairments.adc):
        return setup.sensing.joint_radar.band.symbols
    return tuple(range(setup.numerology.num_symbols))


class Station:
    """Propagates each signal once; `point` then sets only the levels. Grids are [B, R, L, W].

    Content "chirp" mutes the uplink users as well as the downlink data. A second receiver takes the
    station's place, for the uplink too. `sync_variances` [B or 1, 2] are the bounds on its timing
    and frequency, in cells and spacings.
    """

    def __init__(
        self, setup: Setup, streams: Streams, transmitter: Transmitter, extent: Extent = "run"
    ) -> None:
        self._setup, self._streams, self._transmitter = setup, streams, transmitter
        sensing = setup.sensing
        adc = setup.scenario.impairments.adc
        first_round = streams.in_round(0)
        self._known: dict[tuple[Any, ...], Array | float] = {}
        self.uplink = [user for user in setup.users if user.uplink]
        self.channels = {
            user.stream: draw_channel(
                setup, user, streams, transmitter.links[user.stream].subcarriers
            )
            for user in self.uplink
        }
        bands = [transmitter.links[user.stream].observed for user in self.uplink]
        bands += [sensing.joint_radar.subcarriers] if sensing else []
        bands += [setup.numerology.all_bins] if adc else []
        self._span = range(min(band.start for band in bands), max(band.stop for band in bands))
        self._symbols = (
            tuple(range(setup.numerology.num_symbols))
            if extent == "trial"
            else observed_symbols(setup)
        )
        self.scene = Scene(setup, sensing, first_round, self._symbols) if sensing else None
        self._targets, self._background = (
            (self.scene.targets, self.scene.background) if self.scene else ([], [])
        )
        gate = None
        if sensing and sensing.radar.gated and extent == "run" and not (setup.users or adc):
            gate = RangeGate(transmitter.pilot, sensing.radar.gated)
        self.propagation = Propagation(
            setup, first_round, self._symbols, self._span, self._precision(), gate
        )
        self.sync_variances = np.zeros((1, 2))
        if sensing and sensing.settings.bistatic:
            offsets, self.sync_variances = synchronised(
                sensing.settings.bistatic,
                Knowledge(setup, sensing, transmitter),
                self.propagation,
                self._targets + self._background,
            )
            self.propagation = replace(self.propagation, offsets=offsets)
        if gate:
            self._background = [path for path in self._background if not self._vanishes(path)]
        antennas = self.uplink[0].settings.num_rx_antennas if self.uplink else 1
        ports = setup.receiving_panel.num_ports if setup.receiving_panel else antennas
        self._shape = (
            streams.trials,
            ports,
            len(self._symbols),
            len(gate.cells if gate else self._span),
        )
        # Antennas that form no panel have no angles: the station's own signal has a random phase.
        self._antenna_phases = np.ones((1, 1))
        if not setup.receiving_panel and antennas > 1:
            self._antenna_phases = cis(
                first_round("station/antennas").uniform(size=self._shape[:2])
            )
            self._antenna_phases[:, 0] = 1

    def _vanishes(self, path: Path) -> bool:
        """Whether zero-Doppler removal leaves nothing of it, so that it need not be formed."""
        setup, sensing = self._setup, self._setup.sensing
        hardware = setup.scenario.impairments
        if not (sensing and sensing.dwell.remove_zero_doppler) or sensing.site.baseline_m:
            return False
        steady = not (path.doppler.any() or hardware.amplifier or hardware.phase_noise_linewidth_hz)
        return (
            steady
            and path.fading.shape[1] == path.coupling.shape[1] == 1
            and bool(ofdm.inside_cp(setup.numerology, path.delay).all())
        )

    def _precision(self) -> Any:
        """One antenna is cheap enough in double precision, and so serves every level."""
        setup, sensing = self._setup, self._setup.sensing
        if not (sensing and sensing.depends_on_level):
            return np.complex128
        levels = [
            setup.scene_snr * float(path.power.max()) for path in self._targets + self._background
        ]
        levels.append(setup.self_interference_snr * sensing.site.sender.num_ports)
        removed = sensing.dwell.remove_zero_doppler and not sensing.site.baseline_m
        fitted = max(levels[: len(self._targets)] if removed else levels, default=0)
        single = (
            sensing.boost * max(levels) < _SINGLE_ELEMENT_SNR
            and sensing.radar.integrated(fitted) < _SINGLE_ECHO_SNR
        )
        return np.complex64 if single else np.complex128

    @cached_property
    def _leak(self) -> list[Path]:
        """From each sending port to each receiving one; of a panel, at a random phase."""
        setup, coupling = self._setup, np.ones((1, 1, 1, 1))
        if setup.beams and (ports := setup.beams.radiating.shape[1]) > 1:
            phases = cis(
                self._streams.in_round(0)("leak").random((self._streams.trials, 1, ports, ports))
            )
            coupling = phases @ setup.beams.radiating.T
        return (
            [
                Path(
                    "leak",
                    np.zeros(1),
                    np.zeros(1),
                    coupling * setup.self_interference_snr**0.5,
                    np.ones((1, 1)),
                )
            ]
            if setup.self_interference_snr
            else []
        )

    def _once(self, form: Callable[[], Array | float], *key: Any) -> Array | float:
        if key not in self._known:
            self._known[key] = form()
        return self._known[key]

    def _echoes(self, of_targets: bool, content: Content) -> Array | float:
        sent = self._transmitter.radiated(content)
        paths = self._targets if of_targets else self._background
        return self._once(lambda: self.propagation.echoes(paths, sent), of_targets, id(sent))

    def _leaked(self, point: Setup, sent: Grid) -> Array | float:
        if not point.self_interference_snr:
            return 0.0
        scale = (point.self_interference_snr / self._setup.self_interference_snr) ** 0.5
        return scale * self.propagation.echoes(self._leak, sent, steady=True)

    def _grid(self, values: Array | float) -> Grid:
        if self._antenna_phases.size > 1:
            values = values * self._antenna_phases[:, :, None, None]
        return Grid(np.broadcast_to(values, self._shape), self._span)

    def elements(self, radar: Radar, grid: Grid) -> Array:
        """[B, ports, L, M] those of a radar; of antennas that form no panel, at the first."""
        values = (grid.values if self.propagation.gate else grid.band(radar.subcarriers))[
            :, : radar.ports
        ]
        if len(radar.band.symbols) == len(self._symbols):
            return values
        return values[:, :, np.searchsorted(self._symbols, radar.band.symbols)]

    def wanted_echoes(self) -> Grid | None:
        """The chirp's echoes from the targets alone, at unit reference gain."""
        return self._grid(self._echoes(True, "chirp")) if self._targets else None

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
    def noise(self) -> Grid:
        # White noise stays white under the unitary DFT, so only the observed bins are drawn.
        run = self._setup.shortened
        symbols = list(observed_symbols(run))
        noise = complex_noise(
            self._streams("station/noise"), (*self._shape[:2], len(symbols), self._shape[3])
        )
        if noise.shape == self._shape:
            return Grid(noise, self._span)
        # A capture has a run's noise where a run draws any.
        whole = complex_noise(self._streams("station/idle"), self._shape)
        whole[:, :, np.take(run.numerology.kept, symbols) if run.numerology.whole else symbols] = (
            noise
        )
        return Grid(whole, self._span)

    def noiseless(self, point: Setup, content: Content, targets: bool = True) -> Grid:
        echoes = self._echoes(False, content) + (self._echoes(True, content) if targets else 0)
        own = echoes * point.scene_snr**0.5
        if point.self_interference_snr:
            own = own + self._leaked(point, self._transmitter.radiated(content))
        total = self._grid(own).values
        for user in point.users:
            if user.uplink and content != "chirp":
                total = total + np.sqrt(user.snr) * self.uplink_signals[user.stream].values
        return Grid(total, self._span)

    def modelled(self, point: Setup, content: Content, linear: bool) -> Grid | None:
        """The echoes and the leak as the receiver models them; None if they arrive just so.

        With `linear` it takes no account of the amplifiers.
        """
        transmitter, impairments = self._transmitter, point.scenario.impairments
        exact, cyclic = self._by_model
        if not (
            cyclic or impairments.phase_noise_linewidth_hz or (linear and transmitter.distorts)
        ):
            return None
        sent = transmitter.radiated(content, linear)

        def echoes() -> Array | float:
            return self.propagation.echoes(exact, sent, steady=True) + self.propagation.echoes(
                cyclic, sent, cyclic=True
            )

        return self._grid(
            self._once(echoes, content, linear, "modelled") * point.scene_snr**0.5
            + self._leaked(point, sent)
        )

    @cached_property
    def _by_model(self) -> tuple[list[Path], list[Path]]:
        """The paths that the receiver rebuilds or removes whole, and those it takes as cyclic."""
        sensing, paths = self._setup.sensing, self._targets + self._background
        assert sensing
        dwell, numerology = sensing.dwell, self._setup.numerology
        if not dwell.follows_doppler:
            return [], paths
        farthest, mapped = (dwell.max_delay + 0.5) * dwell.samples_per_cell, self.clutter_map

        def is_modelled(path: Path) -> bool:
            delay = path.delay + self.propagation.offsets.timing
            fitted = (delay <= farthest) & (path.doppler.any() or not dwell.remove_zero_doppler)
            removed = np.isclose(delay[:, None], mapped).any(axis=1) & ~path.doppler.any()
            return bool(
                (
                    (ofdm.whole_delay(delay) <= numerology.shortest_cp)
                    | fitted
                    | removed
                    | (path.power == 0)
                ).all()
            )

        exact = [
            path
            for path in paths
            if is_modelled(path) or (sensing.site.urban and path in self._targets)
        ]
        return exact, [path for path in paths if path not in exact]

    @cached_property
    def clutter_map(self) -> Array:
        """[B or 1, J] the delays, in samples, of the strongest static echoes beyond the CP.

        The station has surveyed its clutter points, and each trial's background.
        """
        sensing, numerology = self._setup.sensing, self._setup.numerology
        assert sensing
        delays = np.array([sensing.radar.clutter_map]) * sensing.radar.samples_per_cell
        late = [
            path
            for path in self._background
            if not ofdm.inside_cp(numerology, np.maximum(path.delay, 0)).all()
        ]
        if sensing.site.urban and late and sensing.maps_clutter:
            shape = self._streams.trials
            strongest = np.argsort([-np.broadcast_to(path.power, shape) for path in late], axis=0)[
                :_MOST_MAPPED
            ]
            delays = np.take_along_axis(
                np.array([np.broadcast_to(path.delay, shape) for path in late]), strongest, 0
            ).T
        return delays + self.propagation.offsets.timing[:, None] if delays.size else delays

    def digitised(self, noiseless: Grid) -> Grid:
        noisy = Grid(noiseless.values + self.noise.values, self._span)
        adc = self._setup.scenario.impairments.adc
        if adc is None:
            return noisy
        windows = ofdm.to_windows(noisy, self._setup.numerology.fft_size)
        full_scale = adc_full_scale(windows, adc)[..., None, None]
        return ofdm.from_windows(quantise(windows, full_scale, adc.bits), self._span)

    def converter_gain(self, noiseless: Grid, digitised: Grid) -> Array | float:
        """[B, R, 1, 1] the converters' linear gain, which perfect CSI includes."""
        if self._setup.scenario.impairments.adc is None:
            return 1.0
        analogue = noiseless.values + self.noise.values
        cross = (digitised.values * analogue.conj()).sum(axis=(2, 3), keepdims=True)
        return cross / squared(analogue).sum(axis=(2, 3), keepdims=True)

    def with_converter_error(self, noiseless: Grid, digitised: Grid) -> Grid:
        """`noiseless` plus the quantisation and clipping error, referred to the input."""
        if self._setup.scenario.impairments.adc is None:
            return noiseless
        gain = self.converter_gain(noiseless, digitised)
        return Grid(digitised.values / gain - self.noise.values, self._span)

    def noiseless_samples(self, trials: slice = ALL) -> Array:
        """The joint arm as a stream [B, R, num_samples]: the plain form of `noiseless`."""
        setup = self._setup
        sent = self._transmitter.radiated("joint")
        propagation = self.propagation
        own = np.sqrt(setup.scene_snr) * propagation.samples(
            self._targets + self._background, sent, trials
        )
        for leak in self._leak:
            beams = of_trials(sent.values, trials)
            samples = ofdm.modulate(
                Grid(beams.reshape(-1, *beams.shape[2:]), sent.subcarriers), setup.numerology
            )
            own = own + of_trials(leak.coupling, trials)[:, 0] @ samples.reshape(
                *beams.shape[:2], -1
            )
        shape = (
            len(range(self._streams.trials)[trials]),
            self._shape[1],
            setup.numerology.num_samples,
        )
        total = np.zeros(shape, complex) + own * of_trials(self._antenna_phases, trials)[:, :, None]
        for user in self.uplink:
            uplink = self._transmitter.uplink_grid(user)
            total += np.sqrt(user.snr) * self.channels[user.stream].samples(uplink, trials)
        return total
