"""Link budget: thermal noise, path loss and the radar equation."""

import math
from typing import Any

from scipy.constants import Boltzmann

from nrisac.arrays import SPEED_OF_LIGHT_MPS, from_db

NOISE_TEMPERATURE_K = 290.0


def watts(power_dbm: float) -> float:
    return from_db(power_dbm - 30)


def noise_power_w(bandwidth_hz: float, noise_figure_db: float) -> float:
    """k T_0 B F."""
    return float(Boltzmann * NOISE_TEMPERATURE_K * bandwidth_hz * from_db(noise_figure_db))


def path_gain(distance_m: float, frequency_hz: float, exponent: float = 2.0) -> float:
    """(lambda / (4 pi 1 m))^2 (d / 1 m)^-exponent, between isotropic antennas."""
    return float((SPEED_OF_LIGHT_MPS / frequency_hz / (4 * math.pi)) ** 2 * distance_m**-exponent)


def echo_gain(range_m: Any, rcs_m2: float, frequency_hz: float) -> Any:
    """lambda^2 sigma / ((4 pi)^3 R^4), between isotropic antennas."""
    return (SPEED_OF_LIGHT_MPS / frequency_hz) ** 2 * rcs_m2 / ((4 * math.pi) ** 3 * range_m**4)
