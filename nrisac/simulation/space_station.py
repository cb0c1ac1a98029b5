"""The radar's ports in one trial: it synchronises if it must, then hears the taps' echoes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from nrisac.arrays import Array, complex_noise, of_trials, squared
from nrisac.channel import impairments
from nrisac.channel.echoing import Echoing
from nrisac.scenario.space_keys import AntennaArray, Bistatic
from nrisac.scenario.values import ends
from nrisac.scene.geometry import unit
from nrisac.scene.panel import Panel
from nrisac.scene.taps import Tap
from nrisac.sensing.array.cube import CubeModel, Look
from nrisac.sensing.array.fit import least_covariances
from nrisac.sensing.array.synchronising import direct_path
from nrisac.setup.point import Setup
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.setup.space import Space
from nrisac.simulation.space_scene import SpaceScene
from nrisac.simulation.streams import Streams
from nrisac.simulation.transmitter import Transmitter
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

_ECHOES_AT_ONCE, _MOST_MAPPED = 16, 64
# Single precision holds up to this SNR of an element, and of an echo that must be fitted.
_SINGLE_ELEMENT_SNR, _SINGLE_ECHO_SNR = 1e8, 1e9


class SpaceStation:
    """Cubes are [ports, L, M] on the sensing band, with noise of unit variance.

    sync_error: [2] what a bistatic receiver's estimates leave of the scene's offsets.
    sync_variances: [2] their Cramer-Rao bounds, in cells and spacings.
    """

    def __init__(
        self,
        setup: Setup,
        sensing: SensingSetup,
        space: Space,
        transmitter: Transmitter,
        streams: Streams,
        trial: int,
    ) -> None:
        self._setup, self._sensing, self._space, self._trial = setup, sensing, space, trial
        self.scene = scene = SpaceScene(setup, sensing, space, streams, trial)
        levels = [sensing.boost * _level(tap) for tap in scene.targets + scene.background]
        fitted = (
            levels[: len(scene.targets)]
            if sensing.dwell.remove_zero_doppler and not space.site.baseline_m
            else levels
        )
        single = (
            max(levels, default=0) < _SINGLE_ELEMENT_SNR
            and sensing.radar.integrated(max(fitted, default=0) / sensing.boost) < _SINGLE_ECHO_SNR
        )
        self._dtype = np.complex64 if single else np.complex128
        self.sent = of_trials(transmitter.pilot, slice(trial, trial + 1))[0].astype(self._dtype)
        self.sync_error, self.sync_variances = np.zeros((2, 2))
        if other := sensing.settings.bistatic:
            self._synchronise(other, transmitter)
        self.model = CubeModel(
            space.looks, self.sent, self._known(bool(sensing.dwell.migration)), space.kept
        )
        self.model.remove_too(self._mapped_delays(), bool(other))

    def _echoing(self, grid: Grid, walks: bool) -> Echoing:
        sensing, numerology = self._sensing, self._setup.numerology
        epoch = (sensing.dwell.epoch or 0) * numerology.fft_size
        return Echoing(
            grid, numerology, sensing.band.symbols, sensing.subcarriers, epoch, walks, self._dtype
        )

    def _known(self, walks: bool) -> Echoing:
        """The sensing band as the receiver knows it."""
        values = np.zeros((1, self._setup.numerology.num_symbols, self.sent.shape[1]), self._dtype)
        values[0, list(self._sensing.band.symbols)] = self.sent
        return self._echoing(Grid(values, self._sensing.subcarriers), walks)

    def _mapped_delays(self) -> list[float]:
        """Of the strongest static taps beyond the CP, which removal alone would not empty."""
        if not self._sensing.dwell.remove_zero_doppler:
            return []
        taps = sorted(self.scene.background, key=_level, reverse=True)
        delays = np.array([tap.delay for tap in taps]) + self.sync_error[0]
        return delays[~ofdm.inside_cp(self._setup.numerology, delays)][:_MOST_MAPPED].tolist()

    def _synchronise(self, other: Bistatic, transmitter: Transmitter) -> None:
        """On a beam toward the sender. The receiver knows only how large its offsets can be."""
        site, scene, numerology = self._space.site, self.scene, self._setup.numerology
        panel, per_cell = site.receiver, self._sensing.radar.samples_per_cell
        toward = unit(site.sender_m - site.receiver_m)
        beam = np.array([panel.beam(toward, each) for each in range(panel.polarisations)])
        taps = [replace(tap, gains=beam @ tap.gains) for tap in scene.targets + scene.background]
        self.sync_error = scene.offsets
        heard = self.echoes(taps, transmitter.ports("joint"), ports=len(beam))
        heard += complex_noise(scene.rng("sync"), heard.shape)
        late = max(map(abs, ends(other.timing_offset_s))) * numerology.sample_rate_hz / per_cell + 1
        off = max(map(abs, ends(other.cfo_hz))) / numerology.spacing_hz
        limits = np.array(
            [[-late, -off], [late + site.urban * numerology.shortest_cp / per_cell, off]]
        )
        dwell = replace(self._sensing.dwell, remove_zero_doppler=False, migration=0)
        model = CubeModel(
            [Look(self._space.looks[0].symbols, dwell)], self.sent, self._known(False), None
        )
        antenna = Panel(AntennaArray(polarisations=panel.settings.polarisations))
        fit = direct_path(heard, model, antenna, limits)
        self.sync_error = scene.offsets - fit.places[0, :2] * [per_cell, 1]
        self.sync_variances = least_covariances(model, antenna, fit.places, fit.gains)[
            0
        ].diagonal()[:2]

    def noise(self, shape: Sequence[int]) -> Array:
        return complex_noise(self.scene.rng("noise"), (self._space.site.receiver.num_ports, *shape))

    def echoes(
        self,
        taps: Sequence[Tap],
        sent: Grid,
        observe: Callable[[Array], Array] = np.asarray,
        steady_oscillator: bool = False,
        ports: int | None = None,
    ) -> Array:
        """observe(the cube) of what was `sent` [B or 1, streams, L, W]; `observe` is linear."""
        streams = of_trials(sent.values, slice(self._trial, self._trial + 1))[0]
        used = streams.any(axis=(1, 2))
        length, width = observe(np.zeros_like(self.sent)).shape
        cube = np.zeros((ports or self._space.site.receiver.num_ports, length, width), self._dtype)
        if not (taps and used.any()):
            return cube
        grid = Grid(streams if used.all() else streams[used], sent.subcarriers)
        parts = self._parts(
            taps, self._echoing(grid, self._sensing.epoch is not None), used, steady_oscillator
        )
        observed = ((gains, observe(echo)) for gains, echo in parts)
        while group := list(islice(observed, _ECHOES_AT_ONCE)):
            gains = np.stack(
                [np.broadcast_to(own, (length, len(cube))) for own, _ in group], axis=2
            )
            rows = np.stack([echo for _, echo in group], axis=1)
            cube += (gains.astype(self._dtype) @ rows).swapaxes(0, 1)
        return cube

    def _parts(
        self, taps: Sequence[Tap], echoing: Echoing, used: Array, steady_oscillator: bool
    ) -> Iterator[tuple[Array, Array]]:
        """Gains [L or 1, ports] and echoes [L, M]. One ray mixes the streams in one way."""
        late, offset = self.sync_error
        for tap in taps:
            gains = tap.gains[:, :, used]
            flat = gains.reshape(-1, gains.shape[2])
            energies, mixes = np.linalg.eigh(flat.conj().T @ flat)
            rotation = None if steady_oscillator else self._phase_noise(tap.delay)
            for mix in mixes.T[energies > 1e-14 * energies[-1]]:
                if (
                    echo := echoing.echo(
                        tap.delay + late, tap.doppler, mix.conj(), offset, rotation
                    )
                ) is not None:
                    yield gains @ mix, echo

    def _phase_noise(self, delay: float) -> Array | None:
        numerology = self._setup.numerology
        if not (linewidth_hz := self._setup.scenario.impairments.phase_noise_linewidth_hz):
            return None
        rng = self.scene.rng(f"oscillator/{delay}")
        phase = impairments.echo_phase_noise(
            self._oscillator, np.array([delay]), linewidth_hz, numerology, rng
        )
        return np.exp(1j * phase[0, numerology.window_samples()[list(self._sensing.band.symbols)]])

    @cached_property
    def _oscillator(self) -> Array:
        numerology, linewidth_hz = (
            self._setup.numerology,
            self._setup.scenario.impairments.phase_noise_linewidth_hz,
        )
        shape = 1, numerology.fft_size + 2 + numerology.num_samples
        return impairments.wiener_phase(
            linewidth_hz, numerology, shape, self.scene.rng("oscillator")
        )


def _level(tap: Tap) -> float:
    """At a mean port, from its strongest stream."""
    return float(squared(tap.gains).mean(axis=(0, 1)).max())
