"""Paths from the sender's beams to the receiver's ports, in all trials of a chunk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array, cis, squared
from nrisac.grid.numerology import Numerology
from nrisac.scene.rays import Rays
from nrisac.scene.site import Site


@dataclass(frozen=True, eq=False)
class Path:
    """`delay` is in samples beyond the direct path and `doppler` in spacings, each [B or 1].

    Its gain is `coupling` [B or 1, L or 1, ports, beams] times `fading` [B or 1, L or 1].
    `stream` names its random numbers.
    """

    stream: str
    delay: Array
    doppler: Array
    coupling: Array
    fading: Array

    @property
    def power(self) -> Array:
        """[B or 1] at a mean port, from its strongest beam."""
        lit = squared(self.coupling).mean(axis=(1, 2)).max(axis=1)
        return np.asarray(lit * squared(self.fading).mean(axis=1))


@dataclass(frozen=True, eq=False)
class Tracer:
    """Turns rays into paths, through beams with `weights` [beams, ports], at the times [L]."""

    site: Site
    weights: Array
    numerology: Numerology
    times_s: Array

    def by_trial(self, stream: str, rays: Rays) -> Path:
        """From one ray for each trial, or one for all."""
        doppler = rays.doppler_hz / self.numerology.spacing_hz
        return Path(
            stream, self._delays(rays), doppler, self._couplings(rays)[:, None], np.ones((1, 1))
        )

    def by_cluster(self, stream: str, trials: Sequence[Sequence[Rays]]) -> list[Path]:
        """From each trial's rays: one path for those of one delay. A trial with fewer has silence.

        Within a symbol, and in its range migration, a path moves at its rays' mean Doppler shift.
        What each ray has beyond that turns the coupling from symbol to symbol. What arrives over a
        symbol late is left out.
        """
        found = [
            sorted((tap for rays in bundles for tap in self._taps(rays)), key=lambda tap: tap[0])
            for bundles in trials
        ]
        paths = []
        for index in range(max(map(len, found))):
            some = next(taps[index] for taps in found if index < len(taps))
            silence = some[0], 0.0, 0 * some[2]
            delay, doppler, coupling = zip(
                *(taps[index] if index < len(taps) else silence for taps in found), strict=True
            )
            stacked = np.array(np.broadcast_arrays(*coupling))
            paths.append(
                Path(
                    f"{stream}/{index}",
                    np.array(delay),
                    np.array(doppler),
                    stacked,
                    np.ones((1, 1)),
                )
            )
        return paths

    def _taps(self, rays: Rays) -> list[tuple[float, float, Array]]:
        couplings, delays, taps = self._couplings(rays), self._delays(rays), []
        for own in rays.taps():
            doppler_hz = rays.doppler_hz[own]
            mean_hz = np.average(doppler_hz, weights=squared(rays.matrix[own]).sum(axis=(1, 2)))
            turns = cis(np.outer(self.times_s if np.ptp(doppler_hz) else [0], doppler_hz - mean_hz))
            if (delay := delays[own][0]) < self.numerology.fft_size:
                taps.append(
                    (
                        delay,
                        mean_hz / self.numerology.spacing_hz,
                        np.tensordot(turns, couplings[own], 1),
                    )
                )
        return taps

    def _delays(self, rays: Rays) -> Array:
        beyond_s = rays.delay_s - self.site.baseline_m / SPEED_OF_LIGHT_MPS
        return beyond_s * self.numerology.sample_rate_hz

    def _couplings(self, rays: Rays) -> Array:
        """[rays, ports, beams] F_rx^T matrix F_tx."""
        sent = self.weights @ self.site.sender.response(rays.departure)
        return self.site.receiver.response(rays.arrival) @ rays.matrix @ sent.mT


def faded(paths: Sequence[Path], fading: Array) -> list[Path]:
    return [replace(path, fading=fading) for path in paths]
