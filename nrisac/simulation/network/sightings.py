"""What one station has detected in one pass, in the form that the fusion takes."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nrisac.arrays import Array, from_db
from nrisac.sensing.detections import Detections
from nrisac.setup.network.checks import site_numbers
from nrisac.setup.point import Setup
from nrisac.setup.radar.radar import Radar
from nrisac.simulation.network.causes import multipath_ranges_m, station_causes
from nrisac.simulation.radar.trials import RadarTrials
from nrisac.tracking.measurements import Measurements, Sensor

# In uma, the first cluster arrives with the line of sight, and can be as strong as the K-factor
# allows on either leg. It errs a fit as noise of that power would: sqrt(3 / (2 pi^2 SNR)) cells.
_URBAN_ERROR_CELLS = (3 / (2 * np.pi**2) * 2 / from_db(15)) ** 0.5


def sensors_of(point: Setup, arm: str) -> list[Sensor]:
    sensors, masts = [], site_numbers(point.scenario.all_stations)
    for own, mast in zip(point.stations, masts, strict=True):
        assert own.sensing
        radar = own.sensing.radar_of(arm)
        dwell, units = radar.dwell, radar.units
        measures_speed = dwell.num_bins > 1 and (not radar.cfar or radar.cfar.coherent)
        speed_cell_mps = dwell.doppler_cell * units.mps if measures_speed else np.inf
        scatters = radar.site.urban and own.sensing.settings.target_multipath
        sensors.append(
            Sensor(
                radar.site,
                radar.view,
                np.r_[units.metres, speed_cell_mps, radar.view.panel.cells],
                dwell.max_delay * units.metres,
                dwell.max_doppler * units.mps,
                own.later_s,
                mast,
                _URBAN_ERROR_CELLS if scatters else 0.0,
            )
        )
    return sensors


@dataclass(frozen=True, eq=False)
class Sighting:
    """One station in one arm and one pass. Lists go by trial.

    empty, least: in the first pass, the detections without the targets, and the targets' own
        measurements with their Cramer-Rao bounds.
    causes: [B, targets] as in `station_causes`. multipath_m: [B, paths].
    """

    detected: list[Measurements]
    causes: Array
    multipath_m: Array
    empty: list[Measurements]
    least: list[Measurements]

    @classmethod
    def of(
        cls, trials: RadarTrials, setup: Setup, arm: str, sensor: Sensor, first_pass: bool
    ) -> "Sighting":
        sensing, scene = setup.sensing, trials.scene
        assert sensing
        radar, number = sensing.radar_of(arm), sensing.resources.station
        convert = partial(
            measurements, radar=radar, number=number, sync_variances=trials.sync_variances
        )
        detected, empty, least = convert(trials.completed(arm), sensor), [], []
        if first_pass:
            empty = convert(trials.completed(arm, targets=False), sensor)
        causes = np.zeros((len(detected), 0), int)
        if sensing.targets:
            causes = station_causes(setup, radar, scene)
        if sensing.targets and first_pass:
            truth = scene.truth.scaled(sensing.units.metres / radar.units.metres)
            bounded = replace(truth, covariance=trials.least_covariances(arm))
            least = convert(bounded, replace(sensor, model_error_cells=0))
        return cls(detected, causes, multipath_ranges_m(setup, scene, len(detected)), empty, least)


def measurements(
    found: Detections, sensor: Sensor, radar: Radar, number: int, sync_variances: Array
) -> list[Measurements]:
    """Of each trial, from detections in the radar's cells that all have a covariance."""
    units = np.array([radar.units.metres, radar.units.mps, 1, 1])
    unlocked = np.pad(sync_variances, ((0, 0), (0, 2)))[:, None, None] * np.eye(4)
    covariances = (found.covariance + unlocked) * np.outer(units, units)
    columns = found.places * units, covariances, found.snr, found.positions_m
    return [
        sensor.measurements(number, *(values[trial, used] for values in columns))
        for trial, used in enumerate(found.used)
    ]
