"""One chunk's draw of the targets and clutter, and their echoes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import ALL, Array, cis, of_trials, squared, to_db
from nrisac.channel import impairments
from nrisac.channel.echo import echo_samples, echo_windows, fixed_echo
from nrisac.channel.rcs import draw_gains, spread_gains
from nrisac.exchange.readers.paths import PathTable
from nrisac.sensing.dwell import Echoes
from nrisac.setup.point import Setup
from nrisac.setup.radar.reflectors import Reflector
from nrisac.simulation.streams import Streams
from nrisac.waveform.ofdm import Grid


@dataclass(frozen=True)
class Drawn:
    """`delay` (samples) and `doppler` (spacings) are [B], or [1] if fixed; `gains` is [B, L]."""

    stream: str
    delay: Array
    doppler: Array
    gains: Array


@dataclass(frozen=True, eq=False)
class Truth:
    """Each array ends in an axis of targets. `snr_db` is per element, after the RCS is drawn.

    In space it is the mean over the ports, and there are also the angles at the receiver, from its
    bearing and the horizon, and `position_m`, which has a further axis of x, y and z.
    """

    range_m: Array
    velocity_mps: Array
    snr_db: Array
    azimuth_deg: Array | None = None
    elevation_deg: Array | None = None
    position_m: Array | None = None


class Scene:
    """Echoes are on the scale where the first reflector has unit mean power gain."""

    def __init__(self, setup: Setup, streams: Streams) -> None:
        self._setup = setup
        self._streams = streams
        sensing = setup.sensing
        targets, clutter = (sensing.targets, sensing.clutter) if sensing else ((), ())
        self._used = list(sensing.band.symbols) if sensing else []
        self._width = len(sensing.subcarriers) if sensing else 0
        self._sensing = sensing
        self._epoch = sensing.epoch if sensing else None
        self.targets = [self._draw(f"target{i}", each) for i, each in enumerate(targets)]
        self.clutter = [self._draw(f"clutter{i}", each) for i, each in enumerate(clutter)]
        self._linewidth_hz = setup.scenario.impairments.phase_noise_linewidth_hz
        if self._linewidth_hz and (targets or clutter):
            lead = int(max(each.delay[1] for each in targets + clutter)) + 2
            shape = streams.trials, lead + setup.numerology.num_samples
            self._oscillator = impairments.wiener_phase(
                self._linewidth_hz, setup.numerology, shape, streams("station/oscillator")
            )

    def _draw(self, stream: str, reflector: Reflector) -> Drawn:
        trials, sensing = self._streams.trials, self._sensing
        if sensing and sensing.paths and reflector.column is not None:
            return self._recorded(
                stream, sensing.paths, reflector.column, sensing.reference_gain or 1
            )
        delay, doppler = (
            np.array([low])
            if low == high
            else self._streams(f"{stream}/{name}").uniform(low, high, trials)
            for name, (low, high) in (("range", reflector.delay), ("velocity", reflector.doppler))
        )
        gains = self._gains(reflector, doppler, self._streams(f"{stream}/rcs"))
        power = np.full(len(delay), reflector.power)
        if reflector.follows_range:
            power *= (np.mean(reflector.delay) / delay) ** 4
        return Drawn(stream, delay, doppler, gains * np.sqrt(power)[:, None])

    def _gains(self, reflector: Reflector, doppler: Array, rng: np.random.Generator) -> Array:
        numerology, trials = self._setup.numerology, self._streams.trials
        if reflector.spread:
            times = numerology.window_times / numerology.fft_size
            return spread_gains(reflector.spread, times, trials, rng)
        if not numerology.whole:
            shape = trials, numerology.num_symbols
            return draw_gains(reflector.target, doppler, shape, self._used, rng)
        shape, kept = (trials, numerology.whole.num_symbols), list(numerology.kept)
        used = [kept[symbol] for symbol in self._used]
        return draw_gains(reflector.target, doppler, shape, used, rng)[:, kept]

    def _recorded(self, stream: str, paths: PathTable, column: int, reference_gain: float) -> Drawn:
        """All of a trial's paths share one snapshot and one random phase."""
        numerology, trials = self._setup.numerology, self._streams.trials
        chosen = self._streams("scene/snapshot").integers(len(paths.gains), size=trials)
        phase = self._streams("scene/phase").uniform(size=trials)
        delay = paths.delays_s[chosen, column] * numerology.sample_rate_hz
        doppler = paths.dopplers_hz[chosen, column] / numerology.spacing_hz
        # The file's gain is that at the trial's first sample, which is not the echo's reference.
        phase += doppler * (delay - 1) / numerology.fft_size
        gains = paths.gains[chosen, 0, column] * cis(phase) / np.sqrt(reference_gain)
        if len(paths.gains) == 1:
            delay, doppler = delay[:1], doppler[:1]
        return Drawn(stream, delay, doppler, np.repeat(gains[:, None], numerology.num_symbols, 1))

    @property
    def truth(self) -> Echoes:
        """The targets in the receiver's units, [B, targets]."""
        cells_per_sample = self._width / self._setup.numerology.fft_size
        delay, doppler = np.empty((2, self._streams.trials, len(self.targets)))
        for index, target in enumerate(self.targets):
            delay[:, index], doppler[:, index] = target.delay * cells_per_sample, target.doppler
        return Echoes(delay, doppler)

    def ground_truth(self, trials: slice | int) -> Truth:
        numerology, shape = self._setup.numerology, (self._streams.trials, len(self.targets))
        range_m, velocity_mps, snr = np.empty((3, *shape))
        for index, target in enumerate(self.targets):
            range_m[:, index] = target.delay * numerology.metres_per_sample
            velocity_mps[:, index] = target.doppler * numerology.mps_per_doppler
            snr[:, index] = squared(target.gains[:, self._used]).mean(axis=1)
        snr *= self._setup.echo_snr * (self._sensing.boost if self._sensing else 1)
        return Truth(range_m[trials], velocity_mps[trials], to_db(snr)[trials])

    def _phase_noise(self, drawn: Drawn) -> Array:
        rng = self._streams(f"{drawn.stream}/oscillator")
        phase = impairments.echo_phase_noise(
            self._oscillator, drawn.delay, self._linewidth_hz, self._setup.numerology, rng
        )
        return np.exp(1j * phase)

    def echoes(
        self,
        reflectors: Sequence[Drawn],
        grid: Grid,
        observe: Callable[[Array], Array],
        cyclic: bool = False,
        steady_oscillator: bool = False,
        span: range | None = None,
    ) -> Array | float:
        """The sum over reflectors of observe(DFT windows), for a linear map of each symbol.

        Gains apply after `observe`, so a fixed target under a fixed chirp is propagated once for
        the whole chunk. `cyclic` leaves out phase noise, inter-symbol interference and, for the
        classic receiver, inter-carrier interference; `steady_oscillator` only the first. If
        `observe` is the DFT on some subcarriers, giving their `span` allows a shortcut.
        """
        numerology = self._setup.numerology
        total: Array | float = 0.0
        in_symbol = not (cyclic and self._sensing and not self._sensing.dwell.follows_doppler)
        noisy = self._linewidth_hz and not (cyclic or steady_oscillator)
        for index, drawn in enumerate(reflectors):
            target, observed = (numerology, drawn.delay, drawn.doppler, self._epoch), None
            if span and in_symbol and not noisy:
                # The data's leakage from a moving target lies far above single precision.
                precise = not (self._setup.users and len(grid.values) > 1)
                observed = fixed_echo(
                    grid.astype(np.complex128) if precise else grid, *target, span
                )
            if observed is None:
                windows = echo_windows(grid.astype(np.complex128), *target, cyclic, in_symbol)
                if noisy:
                    windows = windows * self._phase_noise(drawn)[:, numerology.window_samples()]
                observed = observe(windows)
            echo = observed * drawn.gains.astype(observed.dtype)[:, :, None]
            total = total + echo if index else echo
        return total

    def samples(self, grid: Grid, trials: slice = ALL) -> Array:
        """All echoes as one stream, [B, num_samples]: the plain form of `echoes`."""
        numerology = self._setup.numerology
        grid = Grid(of_trials(grid.values, trials), grid.subcarriers).astype(np.complex128)
        total = np.zeros(
            (len(range(self._streams.trials)[trials]), numerology.num_samples), complex
        )
        for drawn in self.targets + self.clutter:
            delay, doppler = of_trials(drawn.delay, trials), of_trials(drawn.doppler, trials)
            stream = echo_samples(grid, numerology, delay, doppler, self._epoch)
            if self._linewidth_hz:
                stream = stream * self._phase_noise(drawn)[trials]
            total += stream * drawn.gains[trials][:, numerology.symbol_of_sample()]
        return total
