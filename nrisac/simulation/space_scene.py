"""One trial's draw of a scene in space, as taps from the station's beams to the radar's ports."""

from dataclasses import replace

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array, cis, from_db, squared
from nrisac.channel.rcs import draw_gains, spread_gains
from nrisac.scene.bodies import Body, drawn
from nrisac.scene.geometry import unit
from nrisac.scene.rays import Rays
from nrisac.scene.taps import Tap, couplings, tap_of
from nrisac.scene.tr38901.rcs_patterns import PATTERNS
from nrisac.setup.point import Setup
from nrisac.setup.radar.reflectors import Reflector
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.setup.radar.site import draw_bodies
from nrisac.setup.space import Space
from nrisac.simulation.streams import Streams


class SpaceScene:
    """Gains are over the noise, for an element of unit energy. Delays count from the direct path.

    bodies, amplitudes: the targets, and their mean echoes, [targets, beams, polarisations].
    targets, background: the taps by way of the targets, and all others.
    scale: the SNR of a path without loss.
    offsets: [2] a bistatic receiver's timing in samples and frequency in spacings, before it
        synchronises.
    """

    def __init__(
        self, setup: Setup, sensing: SensingSetup, space: Space, streams: Streams, trial: int
    ) -> None:
        self._setup, self._site, self._streams, self._trial = setup, space.site, streams, trial
        numerology, settings, site = setup.numerology, sensing.settings, space.site
        self._symbols = list(sensing.band.symbols)
        times = numerology.window_times[self._symbols]
        self._times_s = (times - times.mean()) / numerology.sample_rate_hz
        self._weights = setup.beams.radiating if setup.beams else np.ones((1, 1))
        self.bodies, points = draw_bodies(site, settings, numerology, self.rng)
        open_site = replace(site, urban=False)
        reflectors = [(site, each) for each in self.bodies] + [(open_site, each) for each in points]
        means = [own.mean_amplitudes(body) for own, body in reflectors]
        gains = [float(squared(each).mean(axis=1).max()) + 1e-300 for each in means]
        self.scale = (
            setup.budget_snr if settings.snr_db is None or not gains else setup.echo_snr / gains[0]
        )
        self.by_target: list[list[Tap]] = []
        self.background: list[Tap] = []
        self.amplitudes = np.empty(
            (len(self.bodies), len(site.beams), site.receiver.polarisations), complex
        )
        for index, reflector in enumerate(sensing.targets + sensing.clutter):
            (own, body), power, rng = reflectors[index], self.scale, self.rng(f"echo{index}")
            if (relative_db := body.settings.relative_power_db) is not None:
                power *= from_db(relative_db) * gains[0] / gains[index]
            fading = self._fading(reflector, body, rng)
            taps = self._taps(own.rays_by_way_of(body, rng), np.sqrt(power) * fading)
            if index < len(self.bodies):
                self.by_target.append(taps)
                self.amplitudes[index] = (
                    np.sqrt(power) * means[index] * np.exp(1j * np.angle(fading[0]))
                )
            else:
                self.background += taps
        self.targets = [tap for taps in self.by_target for tap in taps]
        other = settings.bistatic
        rays = site.background(other.direct_path_loss_db if other else 0, self.rng("background"))
        self.background += self._taps(rays, np.sqrt([self.scale]))
        if setup.self_interference_snr:
            phases = cis(self.rng("leak").random((site.receiver.num_ports, site.sender.num_ports)))
            leak = np.sqrt(setup.self_interference_snr) * phases @ self._weights.T
            self.background.append(Tap(0.0, 0.0, leak[None]))
        self.offsets = np.zeros(2)
        if other:
            rng = self.rng("offsets")
            self.offsets += (
                drawn(other.timing_offset_s, rng) * numerology.sample_rate_hz,
                drawn(other.cfo_hz, rng) / numerology.spacing_hz,
            )

    def rng(self, name: str) -> np.random.Generator:
        return self._streams(f"space/{self._trial}/{name}")

    def _fading(self, reflector: Reflector, body: Body, rng: np.random.Generator) -> Array:
        """[L or 1] all that TR 38.901's models do not draw for each ray."""
        numerology = self._setup.numerology
        if reflector.spread:
            return spread_gains(reflector.spread, self._times_s * numerology.spacing_hz, 1, rng)[0]
        if body.settings.rcs_model in PATTERNS:
            return cis(rng.random(1))
        used = (
            [numerology.kept[each] for each in self._symbols] if numerology.whole else self._symbols
        )
        doppler = np.array([self._site.velocity_mps(body) / numerology.mps_per_doppler])
        shape = 1, (numerology.whole or numerology).num_symbols
        gains = draw_gains(body.settings, doppler, shape, used, rng)[0, used]
        return gains[:1] if (gains == gains[0]).all() else gains

    def _taps(self, bundles: list[Rays], amplitudes: Array) -> list[Tap]:
        """What arrives over a symbol late is left out."""
        site, numerology, taps = self._site, self._setup.numerology, []
        for bundle in bundles:
            rays = replace(bundle, delay_s=bundle.delay_s - site.baseline_m / SPEED_OF_LIGHT_MPS)
            gains = couplings(rays, site.sender, self._weights, site.receiver)
            for own in rays.taps():
                tap = tap_of(rays.some(own), gains[own], self._times_s, numerology)
                if tap.delay < numerology.fft_size:
                    taps.append(replace(tap, gains=tap.gains * amplitudes[:, None, None]))
        return taps

    @property
    def positions_m(self) -> Array:
        return np.array([body.position_m for body in self.bodies]).reshape(-1, 3)

    @property
    def directions(self) -> Array:
        """[targets, 3] from the receiver."""
        return unit(self.positions_m - self._site.receiver_m)

    @property
    def ranges_m(self) -> Array:
        return self._site.range_m(self.positions_m)

    @property
    def velocities_mps(self) -> Array:
        return np.array([self._site.velocity_mps(body) for body in self.bodies])

    @property
    def snrs(self) -> Array:
        """[targets] at a mean port, under the best beam."""
        return squared(self.amplitudes).mean(axis=2).max(axis=1)
