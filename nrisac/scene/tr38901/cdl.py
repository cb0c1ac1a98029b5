"""Sionna's CDL tables as rays, so that each beam of a panel gets its own gain on every cluster."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from nrisac.arrays import ALL, Array, cis, from_db, squared
from nrisac.channel.fading import ChannelLink
from nrisac.channel.multipath import Paths
from nrisac.scene.geometry import angles_deg, direction
from nrisac.scene.panel import Panel
from nrisac.scene.tr38901.legs import LINE_OF_SIGHT_MATRIX, RAY_OFFSETS, cluster_direction
from nrisac.scene.tr38901.rcs_patterns import polarisation_matrices
from nrisac.scene.traced import user_fields
from nrisac.sionna_bridge.profiles import model_table


@dataclass(frozen=True, eq=False)
class BeamedCdl:
    """The model `name`, turned so that its strongest cluster leaves the panel `toward` the user.

    The user has the antennas of `user_fields`.
    """

    name: str
    panel: Panel
    toward: Array
    num_antennas: int

    @cached_property
    def _powers(self) -> Array:
        powers = 10 ** (np.array(model_table(self.name)["powers"]) / 10)
        return powers / powers.sum()

    def _angles(self, kind: str, offsets: Array) -> Array:
        """[..., clusters, rays] azimuths or elevations; a line of sight has no spread."""
        table = model_table(self.name)
        centres = np.array(table[kind]) if kind[0] == "a" else 90 - np.array(table[kind])
        if kind[2] == "d":
            centres = (
                centres + angles_deg(self.toward)[kind[0] == "z"] - centres[self._powers.argmax()]
            )
        spread = table[f"c{kind[0].upper()}S{kind[2].upper()}"] * (
            np.arange(len(centres)) >= table["los"]
        )
        return centres[:, None] + spread[:, None] * offsets

    @property
    def _antennas(self) -> Array:
        """[R, 2] their fields."""
        return np.eye(2)[np.arange(self.num_antennas) % self.panel.polarisations]

    def mean_gain(self, weights: Array) -> float:
        """The power at a mean antenna, from a mean one of the beams [beams, P]."""
        table, count = model_table(self.name), len(RAY_OFFSETS)
        offsets = np.repeat(RAY_OFFSETS, count), np.tile(RAY_OFFSETS, count)
        leaving = cluster_direction(*map(self._angles, ("aod", "zod"), offsets))
        fields = squared(weights @ self.panel.response(leaving)).mean(axis=(1, 2))
        cross = from_db(-table["xpr"]) * (np.arange(len(fields)) >= table["los"])[:, None]
        return float(
            self._powers @ (fields + cross * fields[:, ::-1]) @ self._antennas.mean(axis=0)
        )

    def draw(
        self, link: ChannelLink, weights: Array, trials: int, rng: np.random.Generator
    ) -> Paths:
        """Gains to all antennas from each beam in turn. The draw does not depend on the beams."""
        table, numerology = model_table(self.name), link.numerology
        shape = trials, len(self._powers), len(RAY_OFFSETS)
        aod, zod, aoa, zoa = (
            self._angles(kind, rng.permuted(np.broadcast_to(RAY_OFFSETS, shape), axis=2))
            for kind in ("aod", "zod", "aoa", "zoa")
        )
        matrix = polarisation_matrices((table["xpr"], 0), int(np.prod(shape)), rng).reshape(
            *shape, 2, 2
        )
        if table["los"]:
            matrix[:, 0] = LINE_OF_SIGHT_MATRIX * matrix[:, 0, :1, :1, :1] / np.sqrt(shape[2])
        arriving, travel = cluster_direction(aoa, zoa), direction(rng.uniform(0, 360, trials), 0)
        doppler_hz = link.max_doppler_hz * (arriving * travel[:, None, None]).sum(axis=-1)
        row = user_fields(arriving, self.num_antennas, self.panel.polarisations)
        sent = weights @ self.panel.response(cluster_direction(aod, zod))
        rays = (sent @ matrix.mT @ row.mT).reshape(*shape, -1) * np.sqrt(self._powers / shape[2])[
            :, None, None
        ]

        # Every beam asks for the same times in turn.
        @lru_cache(maxsize=1)
        def at(times: bytes) -> Array:
            times_s = np.frombuffer(times) / numerology.sample_rate_hz + link.start_s
            by_cluster = zip(rays.swapaxes(0, 1), doppler_hz.swapaxes(0, 1), strict=True)
            return np.stack([own.mT @ cis(hz[..., None] * times_s) for own, hz in by_cluster], 2)

        def gains(times: Array, own: slice = ALL) -> Array:
            return at(times.astype(float).tobytes())[own]

        delays_s = np.array(table["delays"]) * link.delay_spread_s + link.timing_offset_s
        return Paths(delays_s * numerology.sample_rate_hz, gains, link.max_doppler)
