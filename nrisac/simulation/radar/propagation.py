"""The echoes of what the station sends, along a scene's paths, at the receiver's ports."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from nrisac.arrays import ALL, Array, cis, of_trials
from nrisac.channel.echo import echo_samples
from nrisac.channel.echoing import Echoing
from nrisac.channel.oscillator import Oscillator
from nrisac.scenario.station_keys import PhaseNoise
from nrisac.scene.paths import Path
from nrisac.sensing.model.range_gating import RangeGate
from nrisac.setup.point import Setup
from nrisac.simulation.streams import Streams
from nrisac.waveform.ofdm import Grid

_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class Offsets:
    """A second receiver's timing in samples and frequency in spacings, each [B or 1].

    `phases` [B or 1, all symbols or 1] are those that it turns back, in radians.
    """

    timing: Array = field(default_factory=lambda: np.zeros(1))
    frequency: Array = field(default_factory=lambda: np.zeros(1))
    phases: Array = field(default_factory=lambda: np.zeros((1, 1)))


@dataclass(frozen=True, eq=False)
class Propagation:
    """Echoes are [B or 1, ports, L, W] on `symbols` x `subcarriers`, or behind a range `gate`."""

    setup: Setup
    streams: Streams
    symbols: tuple[int, ...]
    subcarriers: range
    dtype: Any
    gate: RangeGate | None = None
    offsets: Offsets = field(default_factory=Offsets)

    def echoes(
        self, paths: Sequence[Path], sent: Grid, *, steady: bool = False, cyclic: bool = False
    ) -> Array | float:
        """Of what was `sent` [B or 1, beams, all symbols, W]; zero if nothing arrives.

        `steady` leaves out phase noise. `cyclic` leaves out inter-symbol interference too, and for
        the classic receiver inter-carrier interference.
        """
        total: Any = 0.0
        parts = self.parts(paths, sent, steady or cyclic, cyclic)
        width = len(self.gate.cells if self.gate else self.subcarriers)
        at_once = _VALUES_AT_ONCE // (self.streams.trials * len(self.symbols) * width) + 1
        while group := list(islice(parts, at_once)):
            for echoes in _at_ports(group):
                fits = isinstance(total, np.ndarray) and (total.shape, total.dtype) == (
                    echoes.shape,
                    echoes.dtype,
                )
                total = np.add(total, echoes, out=total if fits else None)
        return total

    def parts(
        self, paths: Sequence[Path], sent: Grid, steady: bool = False, cyclic: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        """Gains [B or 1, L or 1, ports] and echoes [B or 1, L, W].

        Gains apply last, so a fixed target under a fixed chirp is propagated once for all trials.
        """
        sensing, offsets = self.setup.sensing, self.offsets
        used = np.flatnonzero(sent.values.any(axis=(0, 2, 3))) if sent.values.shape[1] > 1 else [0]
        alone = self._echoing(sent.values[:, used[0]], sent) if len(used) == 1 else None
        in_symbol = not (cyclic and sensing and not sensing.dwell.follows_doppler)
        # The phase that is turned back takes the oscillators' drift with it.
        tracked = steady and offsets.phases.size > 1
        turn = (
            1
            if steady or offsets.phases.size == 1
            else np.exp(-1j * offsets.phases[:, list(self.symbols)])
        )
        windows = self.setup.numerology.window_samples()[list(self.symbols)]
        for path in paths if len(used) else ():
            delay, doppler, _ = np.broadcast_arrays(
                path.delay + offsets.timing, path.doppler, offsets.frequency
            )
            dtype = self.dtype
            if self.setup.users and len(sent.values) > 1 and path.doppler.all():
                # The data's leakage from a moving target lies far above single precision.
                dtype = np.result_type(sent.values.dtype, np.complex64)
            noise = None if steady else self._phase_noise(path)
            rotation = None if noise is None else cis(noise[:, windows] / (2 * np.pi), dtype)
            for coupling, echoing in self._mixtures(path.coupling[..., used], sent, used, alone):
                echo = echoing.echo(
                    delay,
                    doppler,
                    dtype,
                    offset=offsets.frequency * (not tracked),
                    rotation=rotation,
                    cyclic=cyclic,
                    in_symbol=in_symbol,
                )
                phase = echoing.paper_phase(delay, path.doppler)[:, None]
                gains = coupling * (path.fading * phase * turn)[..., None]
                yield gains.astype(dtype), self.gate(echo[:, None])[:, 0] if self.gate else echo

    def _mixtures(
        self, coupling: Array, sent: Grid, used: Any, alone: Echoing | None
    ) -> Iterator[tuple[Array, Echoing]]:
        """One ray mixes the beams in one way for each polarisation, however many they are."""
        if alone:
            yield coupling[..., 0], alone
            return
        flat = coupling.reshape(len(coupling), -1, len(used))
        energies, mixes = np.linalg.eigh(flat.conj().mT @ flat)
        for rank in np.flatnonzero((energies > 1e-14 * energies[:, -1:]).any(axis=0)):
            weights = np.zeros(
                (len(mixes), 1, sent.values.shape[1]), np.result_type(sent.values.dtype, self.dtype)
            )
            weights[:, 0, used] = mixes[:, :, rank].conj()
            mixed = weights @ sent.values.reshape(*sent.values.shape[:2], -1)
            echoing = self._echoing(mixed.reshape(-1, *sent.values.shape[2:]), sent)
            yield (coupling @ mixes[:, None, :, rank, None])[..., 0], echoing

    def _echoing(self, values: Array, sent: Grid) -> Echoing:
        sensing = self.setup.sensing
        epoch, walks = (sensing.centre_sample, sensing.moves) if sensing else (0.0, False)
        return Echoing(
            Grid(values, sent.subcarriers),
            self.setup.numerology,
            self.symbols,
            self.subcarriers,
            epoch,
            walks,
        )

    def samples(self, paths: Sequence[Path], sent: Grid, trials: slice = ALL) -> Array | float:
        """[B, ports, num_samples]: the plain form of `echoes`, if `symbols` are all."""
        numerology, sensing, offsets = self.setup.numerology, self.setup.sensing, self.offsets
        epoch = sensing.centre_sample if sensing and sensing.moves else None
        symbol, total = numerology.symbol_of_sample(), 0.0
        values = of_trials(sent.values, trials).astype(complex)
        shape = (1, numerology.num_symbols, 1, 1)
        middle = (sensing.centre_sample if sensing else 0) + (numerology.fft_size - 1) / 2
        cycles = np.outer(
            of_trials(offsets.frequency, trials), np.arange(numerology.num_samples) - middle
        )
        for path in paths:
            gains = (
                path.coupling
                * (path.fading * np.exp(-1j * offsets.phases))[..., None, None]
                * np.ones(shape)
            )
            place = (
                of_trials(own, trials)
                for own in np.broadcast_arrays(path.delay + offsets.timing, path.doppler)
            )
            delay, doppler = place
            turn, noise = cis(cycles / numerology.fft_size), self._phase_noise(path)
            turn = turn if noise is None else turn * np.exp(1j * noise[trials])
            for beam in np.flatnonzero(values.any(axis=(0, 2, 3))):
                echo = echo_samples(
                    Grid(values[:, beam], sent.subcarriers), numerology, delay, doppler, epoch
                )
                total = (
                    total
                    + (echo * turn)[:, None] * of_trials(gains, trials)[..., beam][:, symbol].mT
                )
        return total

    def _phase_noise(self, path: Path) -> Array | None:
        """[B, num_samples] the sender's phase noise when the echo left, less the receiver's now."""
        if not self.setup.echoes_have_phase_noise:
            return None
        delay, rng = np.maximum(path.delay, 0), self.streams(f"{path.stream}/oscillator")
        return np.asarray(self._sender.change(delay, rng) + self._between_oscillators)

    @cached_property
    def _sender(self) -> Oscillator:
        sensing, impairments = self.setup.sensing, self.setup.scenario.impairments
        lead = impairments.leak_delay_s * self.setup.numerology.sample_rate_hz
        if sensing:
            lead = max([lead, *(each.delay[1] for each in sensing.targets + sensing.clutter)])
            if sensing.paths:
                lead = max(
                    lead, sensing.paths.delays_s.max() * self.setup.numerology.sample_rate_hz
                )
            # A surveyed extent is not the farthest that can be drawn.
            lead += self.setup.numerology.fft_size * sensing.has_own_bounds
        return self._oscillator("station/oscillator", impairments.phase_noise, int(lead) + 2)

    @cached_property
    def _between_oscillators(self) -> Array | float:
        """A second receiver has an oscillator of its own, with the same linewidth."""
        if not (self.setup.sensing and self.setup.sensing.site.baseline_m):
            return 0.0
        own = self._oscillator("receiver/oscillator", self.setup.receiver_phase_noise, 0)
        return self._sender.phase() - own.phase()

    def _oscillator(self, stream: str, spectrum: PhaseNoise | None, lead: int) -> Oscillator:
        setup, streams = self.setup, self.streams
        return Oscillator(
            setup.scenario.impairments.phase_noise_linewidth_hz,
            spectrum,
            setup.numerology,
            streams.trials,
            lambda part: streams(stream + part),
            lead,
        )


def _at_ports(group: list[tuple[Array, Array]]) -> Iterator[Array]:
    """Parts of the sum of gains times echoes; for several ports, a matrix product is faster."""
    if group[0][0].shape[2] == 1 or len(group) == 1:
        yield from (gains.mT[..., None] * echo[:, None] for gains, echo in group)
        return
    gains, echoes = (np.broadcast_arrays(*column) for column in zip(*group, strict=True))
    weights, rows = np.stack(gains, axis=3), np.stack(echoes, axis=1)
    if weights.shape[1] == 1:
        yield (weights[:, 0] @ rows.reshape(*rows.shape[:2], -1)).reshape(
            -1, weights.shape[2], *rows.shape[2:]
        )
    else:
        yield np.ascontiguousarray((weights @ rows.swapaxes(1, 2)).swapaxes(1, 2))
