"""How the paths of a file meet the panels. A file has gains by antenna, but no directions."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array, squared
from nrisac.exchange.readers.paths import PathTable
from nrisac.scene.geometry import unit
from nrisac.scene.site import Site
from nrisac.scene.view import View


@dataclass(frozen=True, eq=False)
class RecordedPaths:
    """A file with as many antennas as there are ports gives each port its gain.

    Any other gives the gain of its first antenna to a plane wave from the middle of the search.
    The file's gains hold the antennas' patterns, so the panels add only their phases.
    """

    site: Site
    view: View

    def has_ports(self, table: PathTable) -> bool:
        return table.gains.shape[1] == self.site.receiver.num_ports

    def arrival(self, gains: Array) -> tuple[Array, Array]:
        """From gains [n, antennas]: those at the ports [n, P], and the directions [n, 3]."""
        panel, view = self.site.receiver, self.view
        toward = np.tile(panel.toward(*view.gate_deg.mean(axis=1)), (len(gains), 1))
        if gains.shape[1] != panel.num_ports:
            return gains[:, :1] * np.tile(
                panel.steering(panel.sines(toward)), panel.polarisations
            ), toward
        if view.has_angles:
            grid = gains.reshape(len(gains), panel.polarisations, *panel.counts)
            across = (grid[:, :, 1:] * grid[:, :, :-1].conj()).sum(axis=(1, 2, 3))
            up = (grid[..., :-1] * grid[..., 1:].conj()).sum(axis=(1, 2, 3))
            for row, sines in enumerate(np.angle([across, up]).T / (2 * np.pi * panel.spacings)):
                lobes, outside_cells = view.aliases(sines)
                toward[row] = lobes[outside_cells.argmin()]
        return gains, toward

    def departure(self, positions_m: Array) -> Array:
        """[n, P] the sending ports' phases toward these points."""
        panel = self.site.sender
        phases = panel.steering(panel.sines(unit(positions_m - self.site.sender_m)))
        return np.tile(phases, panel.polarisations)

    def powers(self, table: PathTable) -> Array:
        """[snapshots, paths] at a mean port, under the best sensing beam."""
        if self.site.receiver.num_ports == self.site.sender.num_ports == 1:
            return squared(table.gains[:, 0])
        ports, toward = self.arrival(table.gains.mT.reshape(-1, table.gains.shape[1]))
        positions_m = self.site.position_m(table.delays_s.ravel() * SPEED_OF_LIGHT_MPS / 2, toward)
        lit = squared(self.departure(positions_m) @ self.site.beams.T).max(axis=1)
        return np.asarray((squared(ports).mean(axis=1) * lit).reshape(table.delays_s.shape))
