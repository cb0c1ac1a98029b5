"""The sending and the receiving panel in their environment, and the rays between them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array, from_db, squared
from nrisac.channel.budget import path_gain
from nrisac.scene import rays
from nrisac.scene.bodies import Body
from nrisac.scene.geometry import length, unit
from nrisac.scene.panel import Panel
from nrisac.scene.rays import Rays, Scatterer
from nrisac.scene.tr38901.legs import (
    LINE_OF_SIGHT,
    LINE_OF_SIGHT_MATRIX,
    Leg,
    Shadow,
    free_space_leg,
    uma_leg,
)
from nrisac.scene.tr38901.uma import UmaLink

# From a mast's position and a fresh seed: the seed and the shadow of its leg to a body.
LegDraws = Callable[[Array, int], tuple[int, Shadow | None]]


@dataclass(frozen=True, eq=False)
class Site:
    """`beams` [beams, ports] are the sensing band's weights. `urban` is UMa, or else free space.

    A range is half of what the echo travels beyond the direct path, and a velocity is the rate at
    which that range falls. For one station these are the usual ones.
    """

    frequency_hz: float
    sender: Panel
    sender_m: Array
    beams: Array
    receiver: Panel
    receiver_m: Array
    urban: bool

    @property
    def baseline_m(self) -> float:
        return float(length(self.receiver_m - self.sender_m))

    def range_m(self, position_m: Array) -> Array:
        path_m = length(position_m - self.sender_m) + length(position_m - self.receiver_m)
        return (path_m - self.baseline_m) / 2

    def velocity_mps(self, body: Body) -> Array:
        toward = unit(self.sender_m - body.position_m) + unit(self.receiver_m - body.position_m)
        return np.asarray(np.vecdot(toward, body.velocity_mps) / 2)

    def position_m(self, range_m: Array, directions: Array) -> Array:
        """[..., 3] where a direction from the receiver meets the ellipsoid of a range."""
        path_m = 2 * np.maximum(range_m, 1e-3) + self.baseline_m
        along_m = directions @ (self.sender_m - self.receiver_m)
        distance_m = (path_m**2 - self.baseline_m**2) / (2 * (path_m - along_m))
        return self.receiver_m + distance_m[..., None] * directions

    def mean_amplitudes(self, body: Body) -> Array:
        """[..., beams, polarisations] at one port: in sight, at the mean RCS, unshadowed."""
        parts = np.array([self._mean_amplitudes(each) for each in body.scatterers])
        return parts[0] if len(parts) == 1 else np.sqrt(squared(parts).sum(axis=0))

    def mean_gain(self, body: Body) -> Array:
        """[...] at a mean port, under the beam that lights it best."""
        return np.asarray(squared(self.mean_amplitudes(body)).mean(axis=-1).max(axis=-1))

    def _mean_amplitudes(self, point: Scatterer) -> Array:
        out, back = (unit(point.position_m - end) for end in (self.sender_m, self.receiver_m))
        sent, field = self.beams @ self.sender.response(out), self.receiver.field(back)
        gain: Any = 4 * np.pi * (self.frequency_hz / SPEED_OF_LIGHT_MPS) ** 2 * point.rcs_m2
        for end in (self.sender_m, self.receiver_m):
            gain = gain * self._gain_in_sight(end, point.position_m)
        if not (pattern := point.pattern):
            return np.sqrt(gain)[..., None, None] * sent @ field.mT
        level_db = pattern.rcs_dbsm(-out, -back, point.heading_deg, point.point) - pattern.mean_dbsm
        mixing = np.where(np.eye(2), 1, pattern.mean_cross_polar)
        gain = (gain * 10 ** (level_db / 10))[..., None, None]
        return np.sqrt(gain * squared(sent) @ mixing @ squared(field).mT)

    @property
    def direct_gain(self) -> float:
        """Of the line of sight from the sender to a mean port of a second receiver."""
        toward = unit(self.receiver_m - self.sender_m)
        sent = self.beams @ self.sender.response(toward) @ LINE_OF_SIGHT_MATRIX
        gain = squared(sent @ self.receiver.field(-toward).T).mean(axis=1).max()
        return float(gain * self._gain_in_sight(self.sender_m, self.receiver_m))

    def _gain_in_sight(self, end_m: Array, points_m: Array) -> Array:
        if not self.urban:
            return np.asarray(path_gain(1, self.frequency_hz) / length(points_m - end_m) ** 2)
        links = (
            UmaLink(self.frequency_hz, end_m[2], float(length((point_m - end_m)[:2])), point_m[2])
            for point_m in points_m.reshape(-1, 3)
        )
        return np.reshape([from_db(-link.loss_db(True)) for link in links], points_m.shape[:-1])

    def _leg(
        self, end_m: Array, point_m: Array, rng: np.random.Generator, shadow: Shadow | None = None
    ) -> Leg:
        if self.urban:
            return uma_leg(end_m, point_m, self.frequency_hz, rng, shadow=shadow)
        return free_space_leg(end_m, point_m, self.frequency_hz)

    def rays_in_free_space(self, body: Body, rng: np.random.Generator) -> list[Rays]:
        """Of each scattering point of a body in n trials: one ray for each trial."""
        found, ones = [], np.ones(len(body.position_m))
        for point in body.scatterers:
            out, back = (
                free_space_leg(end, point.position_m, self.frequency_hz)
                for end in (self.sender_m, self.receiver_m)
            )
            found.append(rays.paired_rays(point, (out, back), ones, self.frequency_hz, rng)[0])
        return found

    def rays_by_way_of(
        self, body: Body, rng: np.random.Generator, draws: LegDraws = lambda _, seed: (seed, None)
    ) -> list[Rays]:
        """Of each of its scattering points, which share the legs' draws but not their geometry."""
        ends_m, found = (self.sender_m, self.receiver_m), []
        states = list(map(draws, ends_m, rng.integers(2**63, size=2).tolist()))

        def leg(end: int, point_m: Array) -> Leg:
            seed, shadow = states[end]
            return self._leg(ends_m[end], point_m, np.random.default_rng(seed), shadow)

        for point in body.scatterers:
            out = leg(0, point.position_m)
            back = leg(1, point.position_m) if self.baseline_m else out
            found.append(rays.scattered_rays(point, out, back, self.frequency_hz, rng))
        return found

    def background(self, direct_loss_db: float, rng: np.random.Generator) -> list[Rays]:
        """All that arrives with no target. `direct_loss_db` weakens a line of sight."""
        if not self.baseline_m:
            return (
                rays.monostatic_background(self.sender_m, self.frequency_hz, rng)
                if self.urban
                else []
            )
        leg = self._leg(self.sender_m, self.receiver_m, rng)
        leg.power[leg.cluster == LINE_OF_SIGHT] *= from_db(-direct_loss_db)
        return [rays.link_rays(leg, leg.at_point)]
