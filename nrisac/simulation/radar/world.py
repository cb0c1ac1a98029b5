"""The bodies that every station sees, and what persists of their channels from dwell to dwell."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from nrisac.arrays import Array
from nrisac.scene.bodies import Body, dropped, placed
from nrisac.scene.geometry import length
from nrisac.scene.tr38901.legs import SHADOW_DISTANCES_M, Shadow
from nrisac.setup.point import Setup
from nrisac.setup.radar.reflectors import Reflector
from nrisac.setup.radar.sensing import dwell_times_s
from nrisac.simulation.streams import Streams

_STREAM_NAMES = {
    "range_m": "range",
    "delay_samples": "range",
    "velocity_mps": "velocity",
    "normalized_doppler": "velocity",
}


class World:
    """One chunk's draw, from the first station's `setup`. Bodies go by the names of their streams.

    A track's dwells are simulated in passes. Each trial starts at a dwell of its own and wraps
    around, so the first pass is a fair sample of the whole flight.

    `target_gains` [B] scale the amplitudes of all targets' echoes, trial by trial.
    """

    def __init__(self, setup: Setup, streams: Streams, target_gains: Array | None = None) -> None:
        assert setup.sensing
        self.target_gains = target_gains
        self._setup, self._sensing = setup, setup.sensing
        self._streams = replace(streams, round=0, station=0, dwell=0)
        self.times_s = dwell_times_s(self._sensing.settings)
        self._reflectors = {
            f"{kind}{index}": each
            for kind, own in zip(("target", "clutter"), self._sensing.stated_scene, strict=False)
            for index, each in enumerate(own)  # type: ignore[arg-type]
        }
        self._seeds: dict[tuple[str, str, int], int] = {}
        self._shadows: dict[tuple[str, str], Array] = {}

    def dwells(self, number: int) -> Array:
        """[B or 1] the dwell that each trial has in this pass."""
        return np.asarray((self._first_dwells + number) % len(self.times_s))

    @cached_property
    def _first_dwells(self) -> Array:
        if len(self.times_s) == 1:
            return np.zeros(1, int)
        return self._streams("first dwell").integers(len(self.times_s), size=self._streams.trials)

    def body(self, stream: str, number: int, later_s: float = 0.0) -> Body:
        """In that pass, and so long after the first station's dwell."""
        body = self._bodies[stream]
        moves = body.settings.waypoints or body.velocity_mps.any()
        return body.later(self.times_s[self.dwells(number)] + later_s) if moves else body

    def amplitude(self, stream: str, urban: bool) -> Array:
        """[B or 1] the factor on its rays that gives the first station the stated level."""
        reflector = self._reflectors[stream]
        if reflector.follows_range:
            return np.array([(self._sensing.reference_gain or 1) ** -0.5])
        gain = replace(self._sensing.site, urban=urban).mean_gain(self._bodies[stream])
        return np.asarray(np.sqrt(reflector.power / (gain + 1e-300)))

    @cached_property
    def _bodies(self) -> dict[str, Body]:
        """At time zero. A drop keeps its distance from the first station and the given targets."""
        site, drop = self._sensing.site, self._sensing.settings.drop
        bodies = {
            stream: self._placed(stream, each)
            for stream, each in self._reflectors.items()
            if each.column is None and not each.dropped
        }
        if not drop:
            return bodies
        given = [body for stream, body in bodies.items() if stream.startswith("target")]
        rng = self._streams("drop")
        trials = [
            dropped(
                drop,
                site.sender.settings.bearing_deg,
                [site.sender_m, site.receiver_m, *(body[trial].position_m for body in given)],
                rng,
            )
            for trial in range(self._streams.trials)
        ]
        names = [stream for stream, each in self._reflectors.items() if each.dropped]
        return bodies | dict(zip(names, map(Body.stacked, zip(*trials, strict=True)), strict=True))

    def _placed(self, stream: str, reflector: Reflector) -> Body:
        site, streams = self._sensing.site, self._streams

        def shares(key: str) -> Array:
            return streams(f"{stream}/{_STREAM_NAMES.get(key, key)}").random(streams.trials)

        return placed(reflector.target, site.sender, site.sender_m, self._setup.numerology, shares)

    def leg(
        self, stream: str, number: int, trial: int, mast_m: Array, fresh_seed: int
    ) -> tuple[int, Shadow | None]:
        """`LegDraws` for a body in a pass. A leg is the same for every link that it is part of.

        The first station's scene is formed first, and its seeds are kept.
        """
        mast = str(np.round(mast_m).tolist())
        site = self._sensing.site
        if not any(np.array_equal(mast_m, own_m) for own_m in (site.sender_m, site.receiver_m)):
            fresh_seed = int(self._streams(f"{stream}/{mast}/{trial}").integers(2**63))
        seed = self._seeds.setdefault((stream, mast, trial), fresh_seed)
        if len(self.times_s) == 1:
            return seed, None
        if (stream, mast) not in self._shadows:
            self._shadows[stream, mast] = self._shadowing(stream, mast)
        return seed, Shadow(*self._shadows[stream, mast][self.dwells(number)[trial], trial])

    def _shadowing(self, stream: str, mast: str) -> Array:
        """[dwells, B, 3], correlated by exp(-distance flown / d) (Gudmundson, 1991)."""
        body, shape = self._bodies[stream], (len(self.times_s), self._streams.trials, 3)
        values = self._streams(f"{stream}/{mast}/shadow").standard_normal(shape)
        places_m = np.array([body.later(time_s).position_m for time_s in self.times_s[:, None]])
        kept = np.exp(-length(np.diff(places_m, axis=0))[..., None] / SHADOW_DISTANCES_M)
        for dwell, share in enumerate(kept, 1):
            values[dwell] = share * values[dwell - 1] + np.sqrt(1 - share**2) * values[dwell]
        return values
