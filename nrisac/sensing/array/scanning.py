"""The peaks of a cube over delay, Doppler and beam, each with its CFAR test."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nrisac.arrays import Array
from nrisac.scene.view import View
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.maps import peaks

# Between the points of all four axes, a peak rarely loses more than this.
_LEAST_SAMPLED_SHARE = 0.55
_VALUES_AT_ONCE, _POINTS_FOR_THE_NOISE = 2**18, 400


@dataclass(frozen=True)
class Candidates:
    """Places [n, 4], their power over the noise, and whether they top their thresholds."""

    places: Array
    power: Array
    crossing: Array

    def __getitem__(self, chosen: Array | slice) -> "Candidates":
        return Candidates(*(values[chosen] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.power)


def beam_powers(port_maps: Array, steering: Array) -> Array:
    """[beams, ...] from maps [ports, ...] and steering vectors [beams, Q].

    The polarisations add in power, and noise has a mean of one.
    """
    beams, places = steering.shape
    maps = port_maps.reshape(-1, places, port_maps[0].size)
    weights = steering.conj() / np.sqrt(len(port_maps))
    # In real arithmetic the squares lie side by side, which is several times faster.
    real = np.block([[weights.real, -weights.imag], [weights.imag, weights.real]]).astype(
        np.float32
    )
    power, step = np.empty((beams, maps.shape[2]), np.float32), _VALUES_AT_ONCE // beams + 1
    for start in range(0, maps.shape[2], step):
        own = maps[:, :, start : start + step]
        parts = (real @ np.concatenate([own.real, own.imag], axis=1)).reshape(
            -1, beams, own.shape[2]
        )
        power[:, start : start + step] = np.einsum("pbn,pbn->bn", parts, parts)
    return power.reshape(beams, *port_maps.shape[1:])


def scan(power: Array, cfar: Cfar, view: View) -> Candidates:
    """Of a map [beams, A, D] on the CFAR's raster: all peaks that may cross, and the highest."""
    rows, columns = cfar.inside
    gated, flat = power[:, rows, columns], power.reshape(len(power), -1)
    looks = cfar.estimate.looks
    some = flat[:, :: flat.shape[1] // _POINTS_FOR_THE_NOISE | 1]
    noise = np.median(some, axis=1) * looks / special.gammaincinv(looks, 0.5)
    floor = _LEAST_SAMPLED_SHARE * np.minimum(cfar.lowest_crossing * noise, gated.max())
    high = np.flatnonzero(gated >= floor.astype(np.float32)[:, None, None])
    beam, row, column = np.unravel_index(high, gated.shape)
    level = gated[beam, row, column]
    top = (level >= gated[view.neighbours[:, :, beam], row, column]).all(axis=(0, 1))
    for by in (-1, 1):
        top &= level >= gated[beam, np.clip(row + by, 0, gated.shape[1] - 1), column]
        top &= level >= gated[beam, row, np.clip(column + by, 0, gated.shape[2] - 1)]
    beam, row, column = beam[top], row[top] + rows.start, column[top] + columns.start
    found = peaks.interpolated(power, cfar.raster, beam, row, column)
    sides = view.neighbours[:, :, beam]
    before, after = power[sides, row, column].swapaxes(0, 1)
    offsets, rises = peaks.parabola(before, level[top], after, (sides != beam).all(axis=1))
    sines, height = view.sines[beam] + offsets.T * view.step, found.power * rises.prod(axis=0)
    places = np.column_stack([found.delay, found.doppler, sines])
    return Candidates(places, height, height > cfar.thresholds(power, found))
