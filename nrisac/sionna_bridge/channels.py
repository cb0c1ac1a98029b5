"""Path gains and delays from Sionna's TDL and CDL models."""

import functools
from typing import Any

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array
from nrisac.sionna_bridge import runtime
from nrisac.sionna_bridge.profiles import FIXED_DELAY_SPREADS_S, model_table, profile

# Gains depend on speed and time only through f_D t, and delays scale with the delay spread. So
# one model with a 1 m wavelength, 1 m/s and a 1 s spread serves every scenario.
_UNIT_WAVELENGTH_HZ = SPEED_OF_LIGHT_MPS


@functools.lru_cache(maxsize=64)
def _model(name: str, num_rx: int, num_tx: int, direction: str) -> Any:
    tr38901 = runtime.load()[1].channel.tr38901
    family, letter = name.split("-")
    common = {"carrier_frequency": _UNIT_WAVELENGTH_HZ, "min_speed": 1.0, "precision": "single"}
    if family == "TDL":
        return tr38901.TDL(
            letter,
            FIXED_DELAY_SPREADS_S.get(name, 1.0),
            num_rx_ant=num_rx,
            num_tx_ant=num_tx,
            **common,
        )

    def row_of(count: int) -> Any:
        return tr38901.AntennaArray(
            1, count, "single", "V", "omni", _UNIT_WAVELENGTH_HZ, precision="single"
        )

    # Sionna takes the Doppler from the arrival angles even when the sender moves. So the uplink
    # is drawn as the downlink, which by reciprocity has the same gains.
    user, station = (num_rx, num_tx) if direction == "downlink" else (num_tx, num_rx)
    model = tr38901.CDL(
        letter, 1.0, ut_array=row_of(user), bs_array=row_of(station), direction="downlink", **common
    )
    model._cir_sampler = functools.partial(_with_level_travel, model._cir_sampler)
    return model


def _with_level_travel(
    sampler: Any, steps: Any, rate: Any, k: Any, rays: Any, topology: Any
) -> Any:
    """Sionna draws the direction of travel in three dimensions; keep only its azimuth."""
    tf = runtime.load()[0]
    azimuth = tf.atan2(topology.velocities[..., 1], topology.velocities[..., 0])
    topology.velocities = tf.stack([tf.cos(azimuth), tf.sin(azimuth), 0 * azimuth], axis=-1)
    return sampler(steps, rate, k, rays, topology)


@functools.lru_cache(maxsize=32)
def _sampler(name: str, num_rx: int, num_tx: int, direction: str, batch: int) -> Any:
    """A traced graph: the models are hundreds of small operations, too short to be worth XLA.

    The number of steps is an input, so that one graph serves every speed.
    """
    tf, model = runtime.load()[0], _model(name, num_rx, num_tx, direction)
    signature = [tf.TensorSpec((), tf.int32), tf.TensorSpec([None], tf.float32)]
    return tf.function(functools.partial(model, batch), signature, autograph=False)


def draw_paths(
    name: str,
    num_rx: int,
    direction: str,
    batch: int,
    steps: int,
    step_cycles: float,
    seed: int,
    num_tx: int = 1,
    start_cycles: float = 0.0,
    *,
    fast: bool = False,
) -> tuple[Array, Array]:
    """Gains [batch, num_tx x num_rx, P, steps] of unit mean power, and delays [P] in spreads.

    Successive steps lie `step_cycles` periods of the maximum Doppler shift apart, from
    `start_cycles` on. A seed gives the same process whichever times are asked for. With `fast`,
    a TDL model's draws are computed without TensorFlow.
    """
    cycles = start_cycles + step_cycles * np.arange(steps)
    if fast and name.startswith("TDL"):
        from nrisac.sionna_bridge.tdl import tdl_gains  # Numba is slow to import

        gains = tdl_gains(name, num_rx, num_tx, batch, cycles, seed)
        delays = profile(name, 1).delays[model_table(name)["los"] :]
    else:
        gains, delays = sionna_paths(name, num_rx, num_tx, direction, batch, cycles, seed)
    if name.startswith("TDL") or direction == "downlink":
        gains = gains.swapaxes(1, 2)
    return gains.reshape(batch, num_tx * num_rx, -1, steps), delays


def sionna_paths(
    name: str, num_rx: int, num_tx: int, direction: str, batch: int, cycles: Array, seed: int
) -> tuple[Array, Array]:
    """Sionna's own gains [batch, its receiving antennas, its sending ones, P, T], and delays."""
    # Sionna takes step i at i / rate, so a rate for each step sets its time; step 0 is always at 0.
    times = np.append(0, cycles) if cycles[0] else cycles
    rates = np.append(1, np.arange(1, len(times)) / times[1:]).astype(np.float32)
    with runtime.seeded(seed):
        sample = _sampler(name, num_rx, num_tx, direction, batch)
        gains, delays = sample(np.int32(len(times)), rates)
    spreads = delays.numpy()[0, 0, 0].astype(np.float64) / FIXED_DELAY_SPREADS_S.get(name, 1)
    return gains.numpy()[:, 0, :, 0, ..., -len(cycles) :], spreads
