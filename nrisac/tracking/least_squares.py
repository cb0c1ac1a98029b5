"""The weighted least-squares state of an object, from its detections at several stations.

    cost = sum over detections of r^T C^-1 r  +  sum over axes of (v / expected speed)^2

r is a detection's residual and C its covariance. The second sum settles the velocity across the
lines of sight, which fewer than three stations do not measure.
"""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array
from nrisac.scene.geometry import length
from nrisac.tracking.measurements import POSITION, Measurements

_MOST_STEPS, _SETTLED_COST = 30, 1e-3
# A step goes at most this share of the way to the nearest station.
_LONGEST_STEP = 0.3
# It only keeps the matrix invertible where a direction is not measured at all.
_POSITION_DEVIATION_M = 1e4


@dataclass(frozen=True, eq=False)
class Fit:
    """Of H objects: `states` [H, 6], their `covariances` [H, 6, 6], and the `costs` [H]."""

    states: Array
    covariances: Array
    costs: Array

    def __getitem__(self, chosen: Array) -> "Fit":
        return Fit(self.states[chosen], self.covariances[chosen], self.costs[chosen])


def prior_information(speeds_mps: Array) -> Array:
    """[6] from the speeds [3] that are expected along the axes."""
    return np.r_[np.full(3, _POSITION_DEVIATION_M), speeds_mps] ** -2.0


def information(detections: Measurements, states: Array) -> Array:
    """[H, 6, 6] Fisher's, of detections [H, n]."""
    slopes = detections.slopes(states[:, None])
    return np.asarray((slopes.mT @ np.linalg.solve(detections.covariances, slopes)).sum(axis=1))


def inverse(matrices: Array) -> Array:
    """Of information whose axes can differ by many decades."""
    scales = np.diagonal(matrices, axis1=-2, axis2=-1) ** -0.5
    outer = scales[..., None] * scales[..., None, :]
    found = np.linalg.inv(matrices * outer + 1e-14 * np.eye(matrices.shape[-1])) * outer
    return np.asarray((found + found.mT) / 2)


def fitted(
    detections: Measurements, starts: Array, speeds_mps: Array, most_steps: int = _MOST_STEPS
) -> Fit:
    """Gauss-Newton steps from `starts` [H, 6], for detections [H, n]."""
    prior, weights = prior_information(speeds_mps), inverse(detections.covariances)
    pulled = np.r_[np.zeros(3), prior[3:]]
    fit = Fit(starts.copy(), np.zeros((len(starts), 6, 6)), np.zeros(len(starts)))
    moving = np.arange(len(starts))
    for steps_left in range(most_steps, -1, -1):
        own, states = detections[moving], fit.states[moving]
        residuals, slopes = own.residuals(states[:, None]), own.slopes(states[:, None])
        weighted = np.vecdot(weights[moving], residuals[..., None, :])
        gradient = (slopes * weighted[..., None]).sum(axis=(1, 2)) - pulled * states
        covariances = inverse((slopes.mT @ weights[moving] @ slopes).sum(axis=1) + np.diag(prior))
        fit.costs[moving] = (residuals * weighted).sum(axis=(1, 2)) + states**2 @ pulled
        fit.covariances[moving] = covariances
        steps = np.vecdot(covariances, gradient[:, None])
        if not (steps_left and (going := np.vecdot(steps, gradient) > _SETTLED_COST).any()):
            break
        reach_m = _LONGEST_STEP * own.lines_of_sight(states[:, None])[1].min(axis=(1, 2))
        steps /= np.maximum(length(steps[:, POSITION]) / reach_m, 1)[:, None]
        moving = moving[going]
        fit.states[moving] += steps[going]
    return fit
