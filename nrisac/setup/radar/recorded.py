"""How the paths of a file meet the panels, and which of them form one target."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csgraph

from nrisac.arrays import SPEED_OF_LIGHT_MPS, Array, cis, from_db, squared
from nrisac.errors import refuse
from nrisac.exchange.readers.paths import PathTable
from nrisac.grid.numerology import Numerology
from nrisac.scene.geometry import unit
from nrisac.scene.merging import Sensitivity, merged
from nrisac.scene.site import Site
from nrisac.scene.view import View
from nrisac.waveform.signal import SensingBand

# Flagged paths this near each other, in cells, are one target.
_SAME_CELLS = 0.5
# A path this near the baseline in length is the direct one.
_DIRECT_M = 0.3


@dataclass(frozen=True)
class Echo:
    """Of a reflector in n snapshots: the `column` [n] of its strongest path, with its `arrival`.

    `coupling` [n, ports, beams] is what all its paths add up to in that path's resolution cell.
    """

    column: Array
    arrival: Array
    coupling: Array


@dataclass(frozen=True, eq=False)
class RecordedPaths:
    """A file with directions has the gains of isotropic antennas, to which the panels add theirs.

    A file with as many antennas as there are ports gives each port its gain, patterns included.
    Any other gives the gain of its first antenna to a plane wave from the middle of the search.
    """

    site: Site
    view: View
    band: SensingBand

    def has_ports(self, table: PathTable) -> bool:
        return table.num_antennas == self.site.receiver.num_ports

    def prepared(
        self, table: PathTable, numerology: Numerology, direct_loss_db: float
    ) -> tuple[PathTable, list[str]]:
        """As the scene takes it, with what the user should know of that."""
        site, notes = self.site, []
        if site.baseline_m and table.directions is not None:
            table = self._beyond_the_baseline(table, direct_loss_db)
            if not has_direct_path(table):
                notes.append(
                    "it lacks the direct path to the second receiver, which synchronises on that, "
                    "so a line of sight is added; sensing.bistatic.direct_path_loss_db weakens it"
                )
        if table.flagged and (table := self._grouped(table)).num_targets > 1:
            notes.append(
                f"the paths marked 1 lie in {table.num_targets} separate resolution cells, and are "
                "read as so many targets; number the targets, and mark a single one 2"
            )
        duration_s = numerology.num_samples / numerology.sample_rate_hz
        sensitivity = Sensitivity.of(numerology, duration_s, site.sender, site.receiver)
        table, note = merged(table, sensitivity, True)
        return table, [*notes, note] if note else notes

    def _beyond_the_baseline(self, table: PathTable, direct_loss_db: float) -> PathTable:
        """A ray tracer's delays count from the sender, and a scene's from the direct path."""
        beyond_m = table.delays_s * SPEED_OF_LIGHT_MPS - self.site.baseline_m
        if (shortest_m := beyond_m.min()) < -_DIRECT_M:
            raise refuse(
                "sensing.paths_file",
                f"a path is {-shortest_m:.3g} m shorter than the line from the station to the "
                "second receiver; check their positions, and do not normalise the delays",
            )
        direct = (beyond_m < _DIRECT_M) & (table.marks == 0)
        return replace(
            table,
            gains=table.gains * np.where(direct, from_db(-direct_loss_db / 2), 1)[:, None],
            delays_s=np.where(direct, 0, np.maximum(beyond_m, 0) / SPEED_OF_LIGHT_MPS),
        )

    @property
    def _extents(self) -> tuple[float, float]:
        """The band's width in Hz, and its duration in s."""
        band = self.band
        duration_s = float(np.ptp(band.times_s)) + 1 / band.subcarrier_spacing_hz
        return band.num_subcarriers * band.subcarrier_spacing_hz, duration_s

    def _grouped(self, table: PathTable) -> PathTable:
        """Paths that are only flagged are one target as far as the radar cannot tell them apart."""
        own, linked = table.marks > 0, np.True_
        for values, extent in zip((table.delays_s, table.dopplers_hz), self._extents, strict=True):
            for cells in values[:, own] * extent:
                linked = linked & (np.abs(cells[:, None] - cells) < _SAME_CELLS)
        marks = table.marks.copy()
        marks[own] = 1 + csgraph.connected_components(linked)[1]
        return replace(table, marks=marks, flagged=False)

    def couplings(
        self, table: PathTable, snapshots: Array, column: int, weights: Array
    ) -> tuple[Array, Array]:
        """One path's [n, ports, beams] under beams [beams, ports], and its arrival [n, 3]."""
        site, gains = self.site, table.gains[snapshots, :, column]
        if table.directions is None:
            ports, arriving = self._arrival(gains)
            range_m = table.delays_s[snapshots, column] * SPEED_OF_LIGHT_MPS / 2
            leaving = unit(site.position_m(range_m, arriving) - site.sender_m)
        else:
            ports, (leaving, arriving) = gains, table.directions[:, snapshots, column]
            if table.num_antennas == 1 or not self.has_ports(table):
                sent = weights @ site.sender.response(leaving)
                matrices = table.matrices(snapshots, column, np.eye(2))
                return site.receiver.response(arriving) @ matrices @ sent.mT, arriving
        phases = np.tile(
            site.sender.steering(site.sender.sines(leaving)), site.sender.polarisations
        )
        return ports[:, :, None] * (phases @ weights.T)[:, None], arriving

    def _arrival(self, gains: Array) -> tuple[Array, Array]:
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

    def echo(self, table: PathTable, snapshots: Array, columns: Array) -> Echo:
        """Under the sensing beams."""
        parts = (self.couplings(table, snapshots, each, self.site.beams) for each in columns)
        couplings, arrivals = map(np.array, zip(*parts, strict=True))
        strongest, rows = (
            squared(couplings).mean(axis=2).max(axis=2).argmax(axis=0),
            np.arange(len(snapshots)),
        )
        late_s, faster_hz = (
            own - own[strongest, rows]
            for own in (
                table.delays_s[snapshots][:, columns].T,
                table.dopplers_hz[snapshots][:, columns].T,
            )
        )
        (width_hz, duration_s), band = self._extents, self.band
        overlaps = np.sinc(late_s * width_hz) * np.sinc(faster_hz * duration_s)
        overlaps = overlaps * cis(
            faster_hz * band.times_s.mean() - late_s * band.frequencies_hz.mean()
        )
        coupling = (couplings * overlaps[..., None, None]).sum(axis=0)
        return Echo(columns[strongest], arrivals[strongest, rows], coupling)


def has_direct_path(table: PathTable) -> bool:
    """Whether a prepared table has that of a second receiver."""
    direct = (table.delays_s == 0) & table.gains.any(axis=1)
    return table.directions is not None and bool(direct.any())
