"""Echoes in the units and under the names of the users' tables."""

import numpy as np

from nrisac.arrays import Array
from nrisac.sensing.detections import Detections
from nrisac.setup.radar.sensing import SensingSetup

LOCATION_COLUMNS = "azimuth_deg", "elevation_deg", "x_m", "y_m", "z_m"


def coordinates(echoes: Detections, sensing: SensingSetup, located: bool) -> dict[str, Array]:
    values = np.dstack([sensing.radar.view.angles_deg(echoes.directions), echoes.positions_m])
    return {
        "range_m": echoes.delay * sensing.units.metres,
        "velocity_mps": echoes.doppler * sensing.units.mps,
        **dict(
            zip(
                LOCATION_COLUMNS,
                np.moveaxis(values if located else np.nan * values, 2, 0),
                strict=True,
            )
        ),
    }
