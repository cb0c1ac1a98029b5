"""Fits a ray tracer's many paths into the limit, with the least change to the channel.

Paths that the carrier, the trial and the panels can hardly tell apart are added into one. Of what
is left, the strongest stay. The cells that decide this are as wide as leaves the least error.
Powers are those behind the panels' patterns.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nrisac.arrays import TINY, Array, squared, to_db
from nrisac.exchange.readers.paths import MOST_PATHS, PathTable
from nrisac.grid.numerology import Numerology
from nrisac.scene.panel import Panel

# The widths that are tried, in radians of RMS phase.
_CELLS_RAD = np.geomspace(1e-4, 3, 16)
# Echoes that move are far weaker than the static ones, and matter more.
_PATHS_OF_A_TARGET, _PATHS_OF_ALL_TARGETS, _MOVING_PATHS = 128, MOST_PATHS // 2, MOST_PATHS // 4
# How fast an antenna's pattern or polarisation changes with direction, in radians a radian.
_PATTERN_SLOPE = 2.0


@dataclass(frozen=True)
class Sensitivity:
    """The RMS phase, in radians, that a path gains for each second and hertz, and its panels."""

    delay: float
    doppler: float
    sender: Panel
    receiver: Panel

    @classmethod
    def of(
        cls, numerology: Numerology, duration_s: float, sender: Panel, receiver: Panel
    ) -> "Sensitivity":
        width_hz = 12 * numerology.num_prb * numerology.spacing_hz
        spreads = width_hz / math.sqrt(12), duration_s / math.sqrt(3)
        return cls(2 * math.pi * spreads[0], 2 * math.pi * spreads[1], sender, receiver)

    @property
    def slopes(self) -> list[float]:
        """Also for each radian of departure and of arrival."""
        return [self.delay, self.doppler, _by_angle(self.sender), _by_angle(self.receiver)]


def _by_angle(panel: Panel) -> float:
    settings = panel.settings
    patterned = settings.element != "isotropic" or settings.tilt_deg or panel.polarisations > 1
    return float(
        2 * math.pi * panel.aperture_wavelengths.max() / math.sqrt(8)
        + _PATTERN_SLOPE * bool(patterned)
    )


@lru_cache(maxsize=4)
def merged(table: PathTable, sensitivity: Sensitivity, by_target: bool) -> tuple[PathTable, str]:
    """A table within the limit, and what that has cost. `by_target` keeps their paths apart."""
    if (count := len(table.marks)) <= MOST_PATHS:
        return table, ""
    present, kinds = np.asarray(table.gains.any(axis=1)), list[tuple[int, Array, int]]()
    if by_target:
        most = max(min(_PATHS_OF_A_TARGET, _PATHS_OF_ALL_TARGETS // max(table.num_targets, 1)), 1)
        kinds = [
            (mark, present & (table.marks == mark), most)
            for mark in range(1, table.num_targets + 1)
        ]
        kinds.append((0, present & (table.marks == 0) & (table.dopplers_hz != 0), _MOVING_PATHS))
    taken = sum(min(own.sum(axis=1).max(), most) for _, own, most in kinds)
    kinds.append((0, present & ~sum((own for _, own, _ in kinds), ~present), MOST_PATHS - taken))
    blocks = [_block(table, sensitivity, *kind) for kind in kinds]
    result = PathTable.joined([block for block, _ in blocks])
    sums = np.array([own for _, own in blocks])
    _, dropped, changed = sums.sum(axis=0) / sums[:, 0].sum()
    note = (
        f"its {count:,} paths were merged into {len(result.marks):,}. That drops "
        f"{100 * dropped:.2g} % of the power, and in all leaves an error of about "
        f"{to_db(dropped + changed):.0f} dB in the channel"
    )
    own = sums[: table.num_targets * by_target]
    if (worst := (own[:, 1:].sum(axis=1) / own[:, 0]).max(initial=0)) > 1e-9:
        note += f", and of up to {to_db(worst):.0f} dB in a target's echo"
    return result, note


def _block(
    table: PathTable, sensitivity: Sensitivity, mark: int, own: Array, most: int
) -> tuple[PathTable, Array]:
    """The paths `own` [S, P] as at `most` so many; and their whole, lost and changed power."""
    width, sums = min(int(own.sum(axis=1).max()), most), np.zeros(3)
    block = table.columns(np.zeros((len(own), width), int), np.full(width, mark))
    block = replace(block, gains=0 * block.gains, dopplers_hz=0 * block.dopplers_hz)
    for snapshot, paths in enumerate(map(np.flatnonzero, own)):
        if not len(paths):
            continue
        gains = table.gains[snapshot][:, paths]
        powers = squared(gains).sum(axis=0) + TINY**2
        places = [table.delays_s[snapshot, paths, None], table.dopplers_hz[snapshot, paths, None]]
        if table.directions is not None:
            places += list(table.directions[:, snapshot, paths])
            powers = (
                powers * sensitivity.sender.gain(places[2]) * sensitivity.receiver.gain(places[3])
                + TINY**2
            )
        slopes = sensitivity.slopes
        phases = np.hstack([own * slope for own, slope in zip(places, slopes, strict=False)])
        tried = [
            _Grouping.of(phases, powers, cell, most)
            for cell in _CELLS_RAD[: 1 if len(paths) <= most else None]
        ]
        best = min(tried, key=lambda each: each.dropped + each.changed)
        sums += powers.sum(), best.dropped, best.changed
        kept, filled = best.groups >= 0, slice(len(best.leaders))
        np.add.at(block.gains[snapshot].T, best.groups[kept], gains.T[kept])
        block.delays_s[snapshot, filled] = best.means(places[0][:, 0], powers)
        block.dopplers_hz[snapshot, filled] = best.means(places[1][:, 0], powers)
        if table.directions is not None and block.directions is not None:
            block.directions[:, snapshot, filled] = table.directions[
                :, snapshot, paths[best.leaders]
            ]
    return block, sums


@dataclass(frozen=True)
class _Grouping:
    """`groups` [n] numbers each path's, or is -1 if it is dropped. `leaders` are their strongest.

    A group has its paths' mean delay and Doppler shift, and its leader's directions.
    """

    groups: Array
    leaders: Array
    dropped: float = 0.0
    changed: float = 0.0

    @classmethod
    def of(cls, phases: Array, powers: Array, cell: float, most: int) -> "_Grouping":
        """From each path's `phases` [n, 2 or 8]."""
        order = np.argsort(-powers)
        # One number for each cell sorts far faster than its coordinates do.
        factors = np.random.default_rng(0).integers(2**62, size=phases.shape[1])
        keys = np.rint(phases[order] / cell).astype(np.int64) @ factors
        _, firsts, cells = np.unique(keys, return_index=True, return_inverse=True)
        strongest = np.argsort(-np.bincount(cells, powers[order]))[:most]
        numbers, groups = np.full(len(firsts), -1), np.empty(len(order), int)
        numbers[strongest] = np.arange(len(strongest))
        groups[order] = numbers[cells]
        found, kept = cls(groups, order[firsts[strongest]]), groups >= 0
        centres = phases[found.leaders]
        centres[:, :2] = np.column_stack([found.means(own, powers) for own in phases.T[:2]])
        errors = np.square(phases[kept] - centres[groups[kept]]).sum(axis=1)
        changed = powers[kept] @ (2 - 2 * np.exp(-errors / 2))
        return replace(found, dropped=float(powers[~kept].sum()), changed=float(changed))

    def means(self, values: Array, powers: Array) -> Array:
        kept = self.groups >= 0
        groups, powers = self.groups[kept], powers[kept]
        return np.asarray(np.bincount(groups, powers * values[kept]) / np.bincount(groups, powers))
