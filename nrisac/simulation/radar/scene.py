"""One chunk's draw of the targets, the clutter and the background, as paths."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array, cis, squared, to_db
from nrisac.channel.rcs import draw_gains, spread_gains
from nrisac.exchange.readers.paths import PathTable
from nrisac.scenario.sensing_keys import Target
from nrisac.scene.bodies import Body
from nrisac.scene.geometry import unit
from nrisac.scene.paths import Path, Tracer, faded
from nrisac.scene.tr38901.rcs_patterns import PATTERNS
from nrisac.sensing.detections import Detections
from nrisac.setup.point import Setup
from nrisac.setup.radar.recorded import has_direct_path
from nrisac.setup.radar.reflectors import Reflector
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.simulation.radar.world import World
from nrisac.simulation.streams import Streams


@dataclass(frozen=True, eq=False)
class Truth:
    """Each array ends in an axis of targets. `snr_db` is per element, after the RCS is drawn.

    With an array or positions it is the mean over the ports, and there are also the angles at the
    receiver, from its bearing and the horizon, and `position_m`, which has a further axis of x, y
    and z.
    """

    range_m: Array
    velocity_mps: Array
    snr_db: Array
    azimuth_deg: Array | None = None
    elevation_deg: Array | None = None
    position_m: Array | None = None


@dataclass(frozen=True, eq=False)
class Drawn:
    """A reflector's `body` and `paths`, and the `gain` [B or 1] that scales its mean amplitude.

    `in_sight` [B or 1] says whether it has a direct echo.
    One from a file also has its `range_m`, and its echo's `powers` [B or 1, sensing beams].
    """

    body: Body
    gain: Array
    paths: list[Path]
    in_sight: Array
    range_m: Array | None = None
    powers: Array | None = None

    def scaled(self, gains: Array) -> "Drawn":
        """By amplitudes [B]."""
        column = gains[:, None]
        paths = [replace(path, fading=path.fading * column) for path in self.paths]
        powers = None if self.powers is None else self.powers * column**2
        return replace(self, gain=self.gain * gains, paths=paths, powers=powers)


class Scene:
    """Gains are on the scale of `Setup.scene_snr`, and given for the trial's `symbols`.

    `targets` are the paths by way of the targets, and `background` all others.
    """

    def __init__(
        self,
        setup: Setup,
        sensing: SensingSetup,
        streams: Streams,
        symbols: tuple[int, ...],
        world: World | None = None,
    ) -> None:
        self._setup, self._sensing, self._streams = setup, sensing, streams
        self._world = world or World(setup, streams)
        self._symbols, numerology, site = list(symbols), setup.numerology, sensing.site
        times = numerology.window_times[self._symbols] - sensing.centre_sample
        weights = setup.beams.radiating if setup.beams else np.ones((1, 1))
        self._tracer = Tracer(site, weights, numerology, times / numerology.sample_rate_hz)
        self._scale = (sensing.reference_gain or 1) ** -0.5
        self.drawn = [
            self._draw(f"target{i}", each, site.urban) for i, each in enumerate(sensing.targets)
        ]
        if (gains := self._world.target_gains) is not None and (gains != 1).any():
            self.drawn = [drawn.scaled(gains) for drawn in self.drawn]
        clutter = [self._draw(f"clutter{i}", each, False) for i, each in enumerate(sensing.clutter)]
        self.targets = [path for drawn in self.drawn for path in drawn.paths]
        self.background = [path for drawn in clutter for path in drawn.paths]
        if site.urban or (
            site.baseline_m and not (sensing.paths and has_direct_path(sensing.paths))
        ):
            rng, other = streams.in_dwell(0)("background"), sensing.settings.bistatic
            loss_db = other.direct_path_loss_db if other else sensing.settings.station_isolation_db
            trials = range(streams.trials if site.urban else 1)
            rays = [site.background(loss_db, rng) for _ in trials]
            self.background += faded(
                self._tracer.by_cluster("background", rays), np.full((1, 1), self._scale)
            )

    def _draw(self, stream: str, reflector: Reflector, urban: bool) -> Drawn:
        if (table := self._sensing.paths) and reflector.column is not None:
            return self._recorded(stream, table, table.reflectors[reflector.column])
        scatters = urban and self._sensing.settings.target_multipath
        site = replace(self._sensing.site, urban=scatters)
        trials = self._streams.trials
        rng = self._streams(f"{stream}/rays")
        world, number = self._world, self._streams.dwell
        body, in_sight = world.body(stream, number, self._setup.later_s), np.ones(1, bool)
        if scatters:
            bundles = [
                site.rays_by_way_of(body[trial], rng, partial(world.leg, stream, number, trial))
                for trial in range(trials)
            ]
            paths = self._tracer.by_cluster(stream, bundles)
            in_sight = np.array([own[0].direct.any() for own in bundles])
        else:
            # The models of TR 38.901 draw each ray anew.
            alike = len(body.position_m) == 1 and body.settings.rcs_model in PATTERNS
            rays = site.rays_in_free_space(Body.stacked([body[0]] * trials) if alike else body, rng)
            names = [stream, *(f"{stream}/{point}" for point in range(1, len(rays)))]
            paths = list(map(self._tracer.by_trial, names, rays))
        gain = world.amplitude(stream, scatters)
        if urban and not scatters and reflector.follows_range:
            gain = gain * np.sqrt(
                self._sensing.site.mean_gain(body) / (site.mean_gain(body) + 1e-300)
            )
        fading = self._fading(reflector, body, self._streams(f"{stream}/rcs"))
        turned = gain * np.exp(1j * np.angle(fading[:, 0]))
        return Drawn(body, turned, faded(paths, fading * gain[:, None]), in_sight)

    def _fading(self, reflector: Reflector, body: Body, rng: np.random.Generator) -> Array:
        """[B, L or 1] all that the models of TR 38.901 do not draw for each ray."""
        numerology, trials = self._setup.numerology, self._streams.trials
        times = numerology.window_times[self._symbols] / numerology.fft_size
        if reflector.wind:
            # The same process whichever of the trial's symbols are simulated.
            whole = (numerology.whole or numerology).window_starts[[0, -1]] / numerology.fft_size
            return reflector.wind.gains(np.append(whole, times), trials, rng)[:, 2:]
        if reflector.spread:
            return spread_gains(reflector.spread, times, trials, rng)
        if body.settings.rcs_model in PATTERNS:
            return cis(rng.random((trials, 1)))
        # A shortened trial has the gains of the whole one.
        numbers = np.array(numerology.kept if numerology.whole else range(numerology.num_symbols))
        doppler = self._sensing.site.velocity_mps(body) / numerology.mps_per_doppler
        shape = trials, (numerology.whole or numerology).num_symbols
        gains = draw_gains(
            body.settings, doppler, shape, list(numbers[list(self._sensing.band.symbols)]), rng
        )
        return gains[:, numbers[self._symbols]] if gains.strides[1] else gains[:, :1]

    @cached_property
    def snapshots(self) -> Array:
        """[B or 1] those of the paths file."""
        table, streams = self._sensing.paths, self._streams
        assert table
        if self._sensing.settings.track:
            return table.nearest(self._world.times_s[self._world.dwells(streams.dwell)])
        chosen = table.snapshots(streams.first_trial, streams.trials, streams("scene/snapshot"))
        return chosen[:1] if len(table.gains) == 1 else chosen

    def _recorded(self, stream: str, table: PathTable, columns: Array) -> Drawn:
        """All of a trial's paths share one snapshot and one random phase.

        A reflector lies where its strongest path does.
        """
        numerology, sensing, chosen = self._setup.numerology, self._sensing, self.snapshots
        site, paths = sensing.site, []
        phase = cis(self._streams("scene/phase").uniform(size=self._streams.trials)) * self._scale
        for index, column in enumerate(columns.tolist()):
            delay = table.delays_s[chosen, column] * numerology.sample_rate_hz
            doppler = table.dopplers_hz[chosen, column] / numerology.spacing_hz
            coupling = sensing.recorded.couplings(table, chosen, column, self._tracer.weights)[0]
            # The file's gain is that at the trial's first sample, not at the echo's reference.
            turn = phase * cis(doppler * (delay - 1) / numerology.fft_size)
            name = f"{stream}/{index}" if index else stream
            paths.append(Path(name, delay, doppler, coupling[:, None], turn[:, None]))
        echo = sensing.recorded.echo(table, chosen, columns)
        range_m = table.delays_s[chosen, echo.column] * SPEED_OF_LIGHT_MPS / 2
        speed_mps = table.dopplers_hz[chosen, echo.column] * SPEED_OF_LIGHT_MPS / site.frequency_hz
        position_m = site.position_m(range_m, echo.arrival)
        closing = unit(site.sender_m - position_m) + unit(site.receiver_m - position_m)
        velocity_mps = closing * (speed_mps / squared(closing).sum(axis=1))[:, None]
        body = Body(Target(delay_samples=0), position_m, velocity_mps, 0 * range_m)
        powers = squared(echo.coupling).mean(axis=1)
        mean = np.sqrt(powers.max(axis=1) / (site.mean_gain(body) + 1e-300))
        gain, in_sight = mean * paths[0].fading[:, 0], np.ones(1, bool)
        return Drawn(body, gain, paths, in_sight, range_m, powers * self._scale**2)

    @cached_property
    def truth(self) -> Detections:
        """The targets, in the cells of the sensing band."""
        site = self._sensing.site
        units = self._sensing.units
        shape = (self._streams.trials, len(self.drawn))
        places, positions_m = np.zeros((*shape, 4)), np.zeros((*shape, 3))
        for index, drawn in enumerate(self.drawn):
            positions_m[:, index] = drawn.body.position_m
            range_m = (
                site.range_m(drawn.body.position_m) if drawn.range_m is None else drawn.range_m
            )
            places[:, index, 0] = range_m / units.metres
            places[:, index, 1] = site.velocity_mps(drawn.body) / units.mps
        directions = unit(positions_m - site.receiver_m)
        places[..., 2:] = site.receiver.sines(directions)
        return (
            replace(Detections.at(places), directions=directions, positions_m=positions_m)
            if self.drawn
            else Detections.at(places).columns(np.zeros((shape[0], 0), int))
        )

    @property
    def states(self) -> Array:
        """[B, targets, 6] the targets' positions and velocities."""
        states = np.zeros((self._streams.trials, len(self.drawn), 6))
        for index, drawn in enumerate(self.drawn):
            states[:, index, :3], states[:, index, 3:] = (
                drawn.body.position_m,
                drawn.body.velocity_mps,
            )
        return states

    def mean_amplitudes(self, beams: Array) -> Array:
        """[B, beams, targets, polarisations] of the targets' echoes under these beams."""
        site = replace(self._sensing.site, beams=beams)
        return np.stack(
            [site.mean_amplitudes(d.body) * d.gain[:, None, None] for d in self.drawn], axis=2
        )

    def ground_truth(self, trials: slice | int, lighting: Array) -> Truth:
        """Under the `lighting` of `Transmitter`."""
        sensing, truth, beams = self._sensing, self.truth, self._setup.beams
        rows = np.searchsorted(self._symbols, sensing.band.symbols)
        snr = np.zeros(truth.delay.shape)
        parts = beams.parts if beams and beams.parts and lighting.shape[1] > 1 else [slice(None)]
        for index, drawn in enumerate(self.drawn):
            powers = (
                squared(path.coupling[:, :, None] @ lighting[:, None]).sum(axis=4).mean(axis=3)
                * squared(path.fading)[..., None]
                for path in drawn.paths
            )
            # A file's paths add with their phases.
            added = drawn.powers if self._setup.has_steered_beams else None
            for power in powers if added is None else [added[:, None]]:
                power = np.broadcast_to(power, (len(power), len(self._symbols), power.shape[2]))[
                    :, rows
                ]
                power = power if sensing.dedicated else power.max(axis=2, keepdims=True)
                snr[:, index] += sum(
                    power[:, part, beam].sum(axis=1) for beam, part in enumerate(parts)
                ) / len(rows)
        values = [truth.delay * sensing.units.metres, truth.doppler * sensing.units.mps]
        values.append(to_db(snr * self._setup.scene_snr * sensing.boost))
        if sensing.has_geometry:
            angles = sensing.radar.view.angles_deg(truth.directions)
            values += [angles[..., 0], angles[..., 1], truth.positions_m]
        return Truth(*(column[trials] for column in values))
