"""A user's paths from a file with directions, so that each beam of a panel has its own gains."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, cis, squared
from nrisac.channel.fading import ChannelLink, ray_paths
from nrisac.channel.multipath import Paths
from nrisac.exchange.readers.paths import PathTable
from nrisac.scene.panel import Panel
from nrisac.scene.tr38901.legs import LINE_OF_SIGHT_MATRIX


def user_fields(arriving: Array, count: int, polarisations: int) -> Array:
    """[..., count, 2] of a user's antennas, for waves from these directions.

    They form a half-wavelength row along y, and are omnidirectional. They are vertical, or before
    a panel of two polarisations vertical and horizontal in turn.
    """
    phases = cis(arriving[..., 1, None] * np.arange(count) / 2)
    return np.asarray(phases[..., None] * np.eye(2)[np.arange(count) % polarisations])


@dataclass(frozen=True, eq=False)
class TracedLink:
    """The paths leave the station's `panel`, and reach `num_antennas` at the user.

    A file with gains by antenna has those of the user's, for a vertical antenna at the station.
    Gains are over the table's `mean_power`. The table of a finished run is absent.
    """

    table: PathTable | None
    panel: Panel
    num_antennas: int

    def gains(self, snapshots: Array, weights: Array) -> Array:
        """[n, beams x antennas, P] to all antennas from each beam [beams, ports] in turn."""
        table, count = self.table, self.num_antennas
        assert table and table.directions is not None
        rows = []
        for snapshot in snapshots.tolist():
            leaving, arriving = table.directions[:, snapshot]
            sent = weights @ self.panel.response(leaving)
            if table.num_antennas > 1:
                own = sent[..., :1] * table.gains[snapshot, :count].T[:, None]
            else:
                matrices = table.matrices(snapshot, slice(None), LINE_OF_SIGHT_MATRIX)
                own = sent @ matrices.mT @ user_fields(arriving, count, self.panel.polarisations).mT
            rows.append(own.reshape(len(own), -1).T)
        return np.asarray(np.array(rows) / table.mean_power**0.5)

    def mean_gain(self, weights: Array) -> float:
        """The power at a mean antenna, from a mean one of the beams."""
        assert self.table
        rows = (self.gains(np.array([each]), weights) for each in range(len(self.table.gains)))
        return float(np.mean([squared(own).sum(axis=2).mean() for own in rows]))

    def draw(
        self, link: ChannelLink, weights: Array, trials: int, rng: np.random.Generator
    ) -> Paths:
        table = self.table
        assert table
        chosen = table.snapshots(link.first_trial, trials, rng)
        distinct, which = np.unique(chosen, return_inverse=True)
        gains = self.gains(distinct, weights)[which]
        return ray_paths(link, gains, table.delays_s[chosen], table.dopplers_hz[chosen])
