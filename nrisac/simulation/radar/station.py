"""The receiver's ports: echoes, the station's own leak, uplink users, noise and the converter."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from nrisac.arrays import ALL, Array, cis, complex_noise, of_trials
from nrisac.scene.paths import Path
from nrisac.sensing.model.range_gating import RangeGate
from nrisac.setup.point import Setup
from nrisac.setup.radar.radar import Radar
from nrisac.simulation.link.user_channel import draw_channel
from nrisac.simulation.network.air import Air
from nrisac.simulation.network.neighbours import Neighbours
from nrisac.simulation.radar.clutter_map import learned_map, surveyed_map
from nrisac.simulation.radar.front_end import FrontEnd
from nrisac.simulation.radar.knowledge import Knowledge
from nrisac.simulation.radar.propagation import Propagation
from nrisac.simulation.radar.scene import Scene
from nrisac.simulation.radar.synchronising import synchronised
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Content, Stage, Transmitter
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

# Single precision holds up to this SNR of an element, and of an echo that must be fitted.
_SINGLE_ELEMENT_SNR, _SINGLE_ECHO_SNR = 1e8, 1e9
# What is formed: only what a run needs, all of the radar's elements, or all symbols too.
Extent = Literal["run", "band", "trial"]


def observed_symbols(setup: Setup) -> tuple[int, ...]:
    """Uplink users fill all symbols, and a converter sets its gain on all."""
    if setup.sensing and not (setup.has_uplink or setup.scenario.impairments.adc):
        return setup.sensing.joint_radar.band.symbols
    return tuple(range(setup.numerology.num_symbols))


def _noise(setup: Setup, streams: Streams, shape: tuple[int, ...], span: range) -> Grid:
    """White noise stays white under the unitary DFT, so only the observed bins are drawn."""
    run = setup.shortened
    symbols = list(observed_symbols(run))
    noise = complex_noise(streams("station/noise"), (*shape[:2], len(symbols), shape[3]))
    if noise.shape == shape:
        return Grid(noise, span)
    # A capture has a run's noise where a run draws any.
    whole = complex_noise(streams("station/idle"), shape)
    whole[:, :, np.take(run.numerology.kept, symbols) if run.numerology.whole else symbols] = noise
    return Grid(whole, span)


class Station:
    """Propagates each signal once; `point` then sets only the levels. Grids are [B, R, L, W].

    Content "chirp" mutes the uplink users as well as the downlink data. A second receiver takes the
    station's place, for the uplink too. `sync_variances` [B or 1, 2] are the bounds on its timing
    and frequency, in cells and spacings.
    """

    def __init__(
        self,
        setup: Setup,
        streams: Streams,
        transmitter: Transmitter,
        extent: Extent = "run",
        air: Air | None = None,
    ) -> None:
        """A station after the first needs the `air` that it shares with that one."""
        self.air = air or Air(setup, streams, transmitter)
        self._setup, self._streams, self._transmitter = setup, streams, transmitter
        sensing = setup.sensing
        distorts = setup.scenario.impairments.receiver_distorts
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
        bands += [setup.numerology.all_bins] if distorts else []
        self._span = range(min(band.start for band in bands), max(band.stop for band in bands))
        self._symbols = (
            tuple(range(setup.numerology.num_symbols))
            if extent == "trial"
            else observed_symbols(setup)
        )
        self.scene = None
        if sensing:
            self.scene = Scene(setup, sensing, first_round, self._symbols, self.air.world)
        self._neighbours = Neighbours(self.air, setup, streams.station, self._symbols)
        self._targets, self._background = (
            (self.scene.targets, self.scene.background) if self.scene else ([], [])
        )
        gate = None
        if sensing and sensing.radar.gated and extent == "run" and not (setup.users or distorts):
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
        self._draw_noise = partial(_noise, setup, streams, self._shape, self._span)
        self.front_end = FrontEnd(setup, self._draw_noise)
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
        steady = not (
            path.doppler.any() or hardware.acts_on_each_port or setup.echoes_have_phase_noise
        )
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
        levels.append(setup.scene_snr * self._neighbours.strongest_path)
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
                    np.array(
                        [setup.scenario.impairments.leak_delay_s * setup.numerology.sample_rate_hz]
                    ),
                    np.zeros(1),
                    coupling * setup.self_interference_snr**0.5,
                    np.ones((1, 1)),
                )
            ]
            if setup.self_interference_snr
            else []
        )

    def forget(self) -> None:
        """Frees the samples that it has kept. They are formed again if they are asked for."""
        self._known.clear()
        self.front_end = FrontEnd(self._setup, self._draw_noise)

    def _once(self, form: Callable[[], Array | float], *key: Any) -> Array | float:
        if key not in self._known:
            self._known[key] = form()
        return self._known[key]

    def _echoes(self, of_targets: bool, content: Content) -> Array | float:
        sent = self._transmitter.radiated(content)
        paths = self._targets if of_targets else self._background
        return self._once(lambda: self.propagation.echoes(paths, sent), of_targets, id(sent))

    def _from_all(self, of_targets: bool, content: Content) -> Array | float:
        own = self._echoes(of_targets, content)
        if not self._neighbours.links:
            return own
        return own + self._neighbours.stations(self.propagation, content, of_targets)

    def _leaked(self, point: Setup, sent: Grid, steady: bool = False) -> Array | float:
        """Without a delay, the oscillator's phase cancels."""
        if not point.self_interference_snr:
            return 0.0
        scale = (point.self_interference_snr / self._setup.self_interference_snr) ** 0.5
        steady |= not point.scenario.impairments.leak_delay_s
        return scale * self.propagation.echoes(self._leak, sent, steady=steady)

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

    def noiseless(self, point: Setup, content: Content, targets: bool = True) -> Grid:
        echoes = self._from_all(False, content) + (self._from_all(True, content) if targets else 0)
        own = echoes * point.scene_snr**0.5
        if point.self_interference_snr:
            own = own + self._leaked(point, self._transmitter.radiated(content))
        if point.overheard and content != "chirp":
            own = own + self._neighbours.uplink(self.propagation)
        total = self._grid(own).values
        for user in point.users:
            if user.uplink and content != "chirp":
                total = total + np.sqrt(user.snr) * self.uplink_signals[user.stream].values
        return Grid(total, self._span)

    def at_uplink(self, point: Setup, content: Content) -> Grid:
        """`noiseless` as the uplink meets it, which is with every station's sensing."""
        own = self.noiseless(point, content)
        if not point.others or content != "joint":
            return own
        others = self._once(partial(self._neighbours.orthogonal_sensing, self.propagation), "rest")
        values = self.air.in_own_turn(own.values, self.noiseless(point, "data").values)
        return Grid(values + self._grid(others * point.scene_snr**0.5).values, self._span)

    def modelled(self, point: Setup, content: Content, stage: Stage) -> Grid | None:
        """The echoes and the leak as the receiver models them; None if they arrive just so.

        It knows what is sent up to that `stage`.
        """
        transmitter, (exact, cyclic) = self._transmitter, self._by_model
        sent = transmitter.radiated(content, stage)
        departs = cyclic or point.echoes_have_phase_noise or self.air.shares_resources
        if not (departs or point.overheard) and sent is transmitter.radiated(content):
            return None

        def echoes() -> Array | float:
            return self.propagation.echoes(exact, sent, steady=True) + self.propagation.echoes(
                cyclic, sent, cyclic=True
            )

        return self._grid(
            self._once(echoes, content, stage, "modelled") * point.scene_snr**0.5
            + self._leaked(point, sent, steady=True)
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
            on_map = np.isclose(delay[:, None], mapped, rtol=1e-12).any(axis=1)
            removed = on_map & ~path.doppler.any()
            return bool(
                (
                    (ofdm.whole_delay(delay) <= numerology.shortest_cp)
                    | fitted
                    | removed
                    | (path.power == 0)
                ).all()
            )

        scatters = sensing.site.urban and sensing.settings.target_multipath
        exact = [
            path for path in paths if is_modelled(path) or (scatters and path in self._targets)
        ]
        return exact, [path for path in paths if path not in exact]

    @cached_property
    def clutter_map(self) -> Array:
        """[B or 1, J] the delays, in samples, of the strongest static echoes beyond the CP."""
        setup, sensing = self._setup, self._setup.sensing
        assert sensing
        late = [
            path
            for path in self._background
            if not ofdm.inside_cp(setup.numerology, np.maximum(path.delay, 0)).all()
        ]
        if sensing.settings.clutter_map == "learned" and late and sensing.maps_clutter:
            return learned_map(
                Knowledge(setup, sensing, self._transmitter), self.propagation, self._background
            )
        return surveyed_map(sensing, self.propagation, late)

    def noiseless_samples(self, trials: slice = ALL) -> Array:
        """The joint arm as a stream [B, R, num_samples]: the plain form of `noiseless`."""
        setup = self._setup
        sent = self._transmitter.radiated("joint")
        propagation = self.propagation
        own = np.sqrt(setup.scene_snr) * propagation.samples(
            self._targets + self._background, sent, trials
        )
        own = own + np.sqrt(setup.scene_snr) * self._neighbours.samples(propagation, trials)
        own = own + propagation.samples(self._leak, sent, trials)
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
