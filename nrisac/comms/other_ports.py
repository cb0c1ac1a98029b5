"""What a user's receiver makes of the pilots of other users on its PRBs.

Those are orthogonal to its own, so they disturb its data and not its channel estimate.
"""

import math
from dataclasses import replace

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.comms.estimation import ChannelState
from nrisac.comms.interference import Interference
from nrisac.comms.sequences import DMRS_ENERGY


def _other_comb(slots: Array, pilots: Array, rows: list[int]) -> tuple[Array, Array]:
    """The odd subcarriers of the DMRS `rows` over the pilots' phases, and the noise in them.

    The other comb has the same `pilots`. Its channels are smooth under either cover code, so second
    differences over every other pilot remove them, and keep the noise's power.
    """
    gains = slots[:, :, rows, 1::2] * (pilots.conj() / math.sqrt(DMRS_ENERGY))[:, None]
    bends = (gains[..., 4:] - 2 * gains[..., 2:-2] + gains[..., :-4]) / math.sqrt(6)
    return gains, np.pad(bends, [(0, 0)] * 3 + [(2, 2)], "symmetric")


def without_the_other_comb(slots: Array, pilots: Array, rows: list[int]) -> Array:
    """Slots [n, R, S, W] whose odd subcarriers have only noise in the DMRS `rows`."""
    cleaned = slots.copy()
    cleaned[:, :, rows, 1::2] = _other_comb(slots, pilots, rows)[1]
    return cleaned


def on_the_data(
    slots: Array,
    pilots: Array,
    rows: list[int],
    state: ChannelState,
    noise: Interference,
    by_prb: bool,
) -> tuple[ChannelState, Interference]:
    """With the other comb's users, whose data has half the energy of their pilots."""
    gains, bends = _other_comb(slots, pilots, rows)
    # In quadrature, the two estimates of the noise add in power.
    gaps = gains + 1j * bends
    found = Interference.of(gaps / math.sqrt(2), slots.shape[3] // 12, by_prb, noise.quiet)
    return replace(state, noise=state.noise + (found.quiet - noise.quiet)[:, None]), found


def as_noise(state: ChannelState, layers: int) -> ChannelState:
    """With no more than the user's own `layers`; another's on the same comb counts as noise."""
    if state.response.shape[2] == layers:
        return state
    other = squared(state.response[:, :, layers:]).sum(axis=2).mean(axis=(1, 3))
    return ChannelState(np.ascontiguousarray(state.response[:, :, :layers]), state.noise + other)
