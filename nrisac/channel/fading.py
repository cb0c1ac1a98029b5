"""Users' paths: AWGN, or Sionna's TDL and CDL gains, drawn sparsely in time and interpolated."""

import math

import numpy as np
from scipy.interpolate import make_interp_spline

from nrisac.arrays import Array
from nrisac.channel.multipath import Paths
from nrisac.grid.numerology import Numerology
from nrisac.scenario.schema import Channel, User
from nrisac.sionna_bridge.channels import draw_paths

# A quintic spline through 20 points per Doppler period is exact to about -110 dB.
_SPLINE_ORDER = 5
_STEP_CYCLES = 0.05
_MOST_STEPS_FOR_MATRIX = 64


def max_doppler(channel: Channel, numerology: Numerology) -> float:
    """The one-way Doppler shift v f_c / c_0, in spacings."""
    return 0.0 if channel.model == "AWGN" else channel.speed_mps / (2 * numerology.mps_per_doppler)


def draw_user_paths(
    user: User, numerology: Numerology, batch: int, rng: np.random.Generator
) -> Paths:
    """Independent realisations for `batch` trials, of unit mean power at each antenna."""
    doppler = max_doppler(user.channel, numerology)
    cycles = doppler * numerology.num_samples / numerology.fft_size
    steps = max(_SPLINE_ORDER, math.ceil(cycles / _STEP_CYCLES)) + 1 if doppler else 1
    if user.channel.model == "AWGN":
        drawn, delays = np.ones((batch, user.num_rx_antennas, 1, 1), np.complex64), np.zeros(1)
    else:
        step_cycles = cycles / (steps - 1) if doppler else 1.0
        seed = int(rng.integers(2**63))
        drawn, delays = draw_paths(
            user.channel.model,
            user.num_rx_antennas,
            user.direction,
            batch,
            steps,
            step_cycles,
            seed,
        )
    delays_s = delays * user.channel.delay_spread_s + user.timing_offset_s
    return Paths(
        delays_s * numerology.sample_rate_hz,
        lambda times: interpolate(drawn, times / numerology.num_samples),
        doppler,
    )


def interpolate(gains: Array, positions: Array) -> Array:
    """Gains [..., steps], evenly spaced from 0 to 1, at `positions` [T]: [..., T]."""
    steps = gains.shape[-1]
    if steps == 1:
        return np.broadcast_to(gains, (*gains.shape[:-1], len(positions)))
    known = np.linspace(0, 1, steps)
    if steps > _MOST_STEPS_FOR_MATRIX:
        return make_interp_spline(known, gains, _SPLINE_ORDER, axis=-1)(positions)
    weights = make_interp_spline(known, np.eye(steps), _SPLINE_ORDER)(positions)
    rows = gains.reshape(-1, steps) @ weights.T.astype(gains.dtype)
    return rows.reshape(*gains.shape[:-1], len(positions))
