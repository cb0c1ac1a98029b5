"""Path gains and delays from Sionna's TR 38.901 TDL and CDL models."""

import functools
from typing import Any

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array
from nrisac.sionna_bridge import runtime

# Gains depend on speed and time only through f_D t, and delays scale with the delay spread. So
# one model with a 1 m wavelength, 1 m/s and a 1 s spread serves every scenario.
_UNIT_WAVELENGTH_HZ = SPEED_OF_LIGHT_MPS


@functools.lru_cache(maxsize=64)
def _model(name: str, num_rx: int, direction: str) -> Any:
    tr38901 = runtime.load()[1].channel.tr38901
    family, letter = name.split("-")
    common = {"carrier_frequency": _UNIT_WAVELENGTH_HZ, "min_speed": 1.0, "precision": "single"}
    if family == "TDL":
        return tr38901.TDL(letter, 1.0, num_rx_ant=num_rx, **common)

    def row_of(count: int) -> Any:
        return tr38901.AntennaArray(
            1, count, "single", "V", "omni", _UNIT_WAVELENGTH_HZ, precision="single"
        )

    user, station = (num_rx, 1) if direction == "downlink" else (1, num_rx)
    return tr38901.CDL(
        letter, 1.0, ut_array=row_of(user), bs_array=row_of(station), direction=direction, **common
    )


@functools.lru_cache(maxsize=128)
def _sampler(name: str, num_rx: int, direction: str, batch: int, steps: int) -> Any:
    """A traced graph: the models are hundreds of small operations, too short to be worth XLA."""
    model = _model(name, num_rx, direction)
    return runtime.load()[0].function(lambda rate: model(batch, steps, rate), autograph=False)


def draw_paths(
    name: str, num_rx: int, direction: str, batch: int, steps: int, step_cycles: float, seed: int
) -> tuple[Array, Array]:
    """Gains [batch, num_rx, P, steps] of unit mean total power, and delays [P] in delay spreads.

    Successive steps lie `step_cycles` periods of the maximum Doppler shift apart.
    """
    with runtime.seeded(seed):
        sample = _sampler(name, num_rx, direction, batch, steps)
        gains, delays = sample(np.array(1 / step_cycles, np.float32))
    return gains.numpy()[:, 0, :, 0, 0], delays.numpy()[0, 0, 0].astype(np.float64)
