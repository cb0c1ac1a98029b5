"""The built-in tracker, put together from Stone Soup's parts.

Each track is a Kalman filter with a nearly constant velocity. Objects go to tracks by global
nearest-neighbour assignment, within a chi-square gate.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from scipy.special import chdtri

from nrisac.arrays import Array
from nrisac.plugins.registry import TRACKER, register
from nrisac.tracking.tracker import Scan

# Stone Soup's state is x, its rate, y, its rate, z and its rate.
_AXES = [0, 2, 4, 1, 3, 5]
_GATE = float(chdtri(6, 1e-4)) ** 0.5
_ANYWHERE_M, _START = 1e4, datetime(2000, 1, 1)


@register(TRACKER, "kalman")
def kalman(
    scans: list[Scan], process_noise_m2ps3: float, confirm_dwells: int, coast_dwells: int
) -> Iterator[dict[Any, Array]]:
    # Stone Soup is an extra, and slow to import.
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.time import UpdateTimeStepsDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator, SinglePointInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.transition import linear
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    motion = linear.CombinedLinearGaussianTransitionModel(
        [linear.ConstantVelocity(process_noise_m2ps3)] * 3
    )
    updater = KalmanUpdater(None, use_joseph_cov=True, force_symmetric_covariance=True)
    associator = GNNWith2DAssignment(
        DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), _GATE)
    )
    deleter = UpdateTimeStepsDeleter(coast_dwells)
    centre_m = next((scan.states[0, :3] for scan in scans if len(scan.states)), np.zeros(3))
    prior = GaussianState(
        np.ravel([centre_m, np.zeros(3)], "F"),
        np.diag([_ANYWHERE_M**2, scans[0].max_speed_mps ** 2] * 3),
    )
    initiator = SinglePointInitiator(prior, updater=updater)
    if confirm_dwells > 1:
        initiator = MultiMeasurementInitiator(
            prior, deleter, associator, updater, min_points=confirm_dwells, initiator=initiator
        )
    readings = list(map(_detections, scans))
    for _, tracks in MultiTargetTracker(initiator, deleter, readings, associator, updater):
        # A set has no order that a second run would repeat.
        ordered = sorted(tracks, key=lambda track: tuple(track.state_vector.ravel()))
        yield {track.id: np.asarray(track.state_vector, float).ravel()[_AXES] for track in ordered}


def _detections(scan: Scan) -> tuple[datetime, set[Any]]:
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.types.detection import Detection

    time = _START + timedelta(seconds=scan.time_s)
    return time, {
        Detection(state, time, measurement_model=LinearGaussian(6, _AXES, covariance))
        for state, covariance in zip(scan.states, scan.covariances, strict=True)
    }
