"""Tells an object of its own from a chance meeting of other objects' multipath.

Multipath arrives after its object's own echo, at a radial velocity within the object's speed. Half
of it comes back along the line of sight, and the rest from scatterers. Such detections are dense
behind an object, so some of them, from different stations, agree on a place by chance. The test is
the likelihood ratio of a new object against that (Bar-Shalom, Blackman and Fitzgerald,
Dimensionless score function for multiple hypothesis tracking, 2007).
"""

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.scene.geometry import length
from nrisac.tracking.least_squares import Fit
from nrisac.tracking.measurements import SINES, VELOCITY, Measurements

# Round figures for an urban macro cell: the mean extra range, and the spread of the scatterers.
_EXTRA_RANGE_M, _SCATTERED_SINE = 75.0, 0.25
# The deviation, in cells, of multipath that comes back along the line of sight.
_ALIGNED_CELLS = 0.25


def multipath_densities(detections: Measurements, state: Array) -> Array:
    """[n] at each detection, that of one path by way of the object with this `state`."""
    off, cells = detections.residuals(state), detections.cells
    reach_m = _EXTRA_RANGE_M + cells[:, 0]
    by_range = (off[:, 0] > -cells[:, 0]) * np.exp(-np.abs(off[:, 0]) / reach_m) / reach_m
    by_velocity = _normal(off[:, 1], length(state[VELOCITY]) / 2 + cells[:, 1])
    measures = cells > 0
    aligned = _normal(off[:, SINES], _ALIGNED_CELLS * np.where(measures, cells, 1)[:, SINES])
    scattered = np.maximum(
        _normal(off[:, SINES], _SCATTERED_SINE), (detections.periods < 1) / detections.periods
    )
    by_angle = np.where(measures[:, SINES], [aligned, scattered], 1).prod(axis=2).mean(axis=0)
    return np.asarray(by_range * np.where(measures[:, 1], by_velocity, 1) * by_angle)


def is_ghost(
    members: Measurements, fit: Fit, densities: Array, speeds_mps: Array, volume_m3: float
) -> bool:
    """Whether multipath of these `densities` explains the `members` better than their one `fit`.

    One more object is expected in the volume that is searched.
    """
    if not densities.all():
        return False
    measures = members.cells > 0
    pairs = measures[:, None] & measures[..., None]
    spreads = np.linalg.slogdet(np.where(pairs, 2 * np.pi * members.covariances, np.eye(4)))[1]
    occam = (
        np.linalg.slogdet(2 * np.pi * fit.covariances)[1] - np.log(2 * np.pi * speeds_mps**2).sum()
    )
    as_object = (occam - spreads.sum() - fit.costs) / 2 - np.log(volume_m3)
    return bool(as_object < np.log(densities).sum())


def _normal(values: Array, deviations: Array | float) -> Array:
    return np.asarray(np.exp(-squared(values / deviations) / 2) / (np.sqrt(2 * np.pi) * deviations))
