"""The share of all resources that sensing takes, in the two ways of TR 38.765."""

import numpy as np

from nrisac.grid.multiplexing import DWELLS, SAME
from nrisac.setup.point import Setup


def resource_shares(setup: Setup, together: bool = False) -> tuple[float, float]:
    """(T1 + T3) / all and (T1 - T2 + T3) / all, over the PRBs of all symbols of the trial.

    T1 carries what the radar senses with, T2 is the part of it that carries data too, and T3 are
    the guards. Of several stations on orthogonal resources, it is one's share, or all `together`.
    """
    allocation, sensing = setup.allocation, setup.sensing
    shape = setup.numerology.num_symbols, setup.numerology.num_prb
    idle, unused_by_radar, guards = np.ones(shape), np.ones(shape), np.zeros(shape)
    for user in setup.users:
        own = np.ix_(user.band.symbols, user.band.prbs)
        idle[own] *= 1 - user.band.load
        if sensing and sensing.settings.own_data == "use" and not user.uplink:
            unused_by_radar[own] *= 1 - user.band.load
    dedicated = np.zeros(shape)
    for band in filter(None, (allocation.sensing, *allocation.others)):
        guards[np.ix_(np.array(band.symbols), np.array(allocation.guard_prbs, int))] = 1
        guards[list(allocation.guard_symbols)] = 1
        dedicated[np.ix_(band.symbols, band.prbs)] = 1
    # The data serves the first station's radar only, and so only in that one's dwell.
    turns = allocation.multiplex.copies(DWELLS)
    copies = 1 if together or allocation.multiplex.way == SAME else allocation.multiplex.stations
    own_band = dedicated if turns > 1 else dedicated / copies
    dedicated, lost = dedicated / copies, guards / copies * idle
    sensed = dedicated + (1 - unused_by_radar) * (1 - own_band) / turns
    return float((sensed + lost).mean()), float((dedicated * idle + lost).mean())
