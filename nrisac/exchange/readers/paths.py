"""Propagation paths from a file: gain, delay, Doppler shift and directions, by snapshot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.exchange.readers.account import Account
from nrisac.exchange.readers.binary import MOST_VALUES
from nrisac.exchange.readers.path_quantities import ANGLES, LONGEST_DELAY_S, path_quantities
from nrisac.exchange.readers.variables import read_variables

# That are simulated of one snapshot. A file may have more, which are then merged.
MOST_PATHS = 1024


@dataclass(frozen=True, eq=False)
class PathTable:
    """`gains` are [S, antennas, P], and delays and Doppler shifts [S, P]. A zero gain is no path.

    marks: [P] the target that a column belongs to, from 1, or 0 for none.
    flagged: the file only says which paths are targets', so each has a mark of its own.
    directions: [2, S, P, 3] of departure and arrival, both pointing away from their antennas.
    polarised: in place of antennas, the gains have the four entries of a polarisation matrix.
    times_s: [S] rising, if the snapshots are played in order.
    """

    gains: Array
    delays_s: Array
    dopplers_hz: Array
    marks: Array
    flagged: bool = False
    directions: Array | None = None
    polarised: bool = False
    times_s: Array | None = None

    @property
    def num_targets(self) -> int:
        return int(self.marks.max(initial=0))

    @property
    def num_antennas(self) -> int:
        return 1 if self.polarised else self.gains.shape[1]

    @cached_property
    def mean_power(self) -> float:
        """The paths' summed power, over snapshots and antennas."""
        return float(squared(self.gains).sum(axis=2).mean()) * (2 if self.polarised else 1)

    @cached_property
    def reflectors(self) -> list[Array]:
        """The columns of each target, and then each other column by itself."""
        targets = [np.flatnonzero(self.marks == mark + 1) for mark in range(self.num_targets)]
        return targets + list(np.flatnonzero(self.marks == 0)[:, None])

    def snapshots(self, first_trial: int, trials: int, rng: np.random.Generator) -> Array:
        """[trials] in order and over again if they have times, and otherwise at random."""
        if self.times_s is None:
            return rng.integers(len(self.gains), size=trials)
        return (first_trial + np.arange(trials)) % len(self.gains)

    def nearest(self, times_s: Array) -> Array:
        """[n] the snapshots so long after the first."""
        assert self.times_s is not None
        own_s = self.times_s - self.times_s[0]
        return np.asarray(np.searchsorted((own_s[1:] + own_s[:-1]) / 2, times_s))

    def matrices(self, snapshots: Array | int, columns: slice | int, plain: Array) -> Array:
        """[n, 2, 2] from the field sent to the field received. A single gain scales `plain`."""
        gains = np.moveaxis(self.gains, 1, 2)[snapshots, columns]
        return gains.reshape(-1, 2, 2) if self.polarised else gains[:, :1, None] * plain

    def columns(self, chosen: Array, marks: Array) -> "PathTable":
        """These columns [S, n] of each snapshot."""
        rows = np.arange(len(chosen))[:, None]
        return replace(
            self,
            gains=np.take_along_axis(self.gains, chosen[:, None], 2),
            delays_s=self.delays_s[rows, chosen],
            dopplers_hz=self.dopplers_hz[rows, chosen],
            marks=marks,
            directions=None if self.directions is None else self.directions[:, rows, chosen],
        )

    @classmethod
    def joined(cls, parts: Sequence["PathTable"]) -> "PathTable":
        """With the columns of all."""
        directions = [part.directions for part in parts if part.directions is not None]
        return replace(
            parts[0],
            gains=np.dstack([part.gains for part in parts]),
            delays_s=np.hstack([part.delays_s for part in parts]),
            dopplers_hz=np.hstack([part.dopplers_hz for part in parts]),
            marks=np.concatenate([part.marks for part in parts]),
            directions=np.concatenate(directions, axis=2) if directions else None,
        )


def read_paths(raw: bytes, account: Account | None = None) -> PathTable:
    account = account or Account()
    file = read_variables(raw, account)
    given = path_quantities(file, account)
    gains, times_s = given.pop("gain"), given.pop("time_s", None)
    if polarised := gains.ndim == 4 and gains.shape[1:3] == (2, 2):
        gains = gains.reshape(len(gains), 4, -1)
        if ANGLES[0] not in given:
            raise ValueError("a polarisation matrix needs the angles of departure and arrival")
    gains, given = _with_flat_vectors(gains, given, file.matlab)
    if times_s is not None and gains.ndim == 1 and times_s.size == gains.size:
        given |= {"time_s": times_s.ravel(), "snapshot": given.get("snapshot", times_s.ravel())}
    gains, arrays = _without_padding(*_by_snapshot(gains, given), account)
    if not (present := gains.any(axis=1)).any():
        raise ValueError("every gain is zero")
    if (delays := arrays["delay_s"][present]).max() > LONGEST_DELAY_S:
        raise ValueError(
            f"a delay is {delays.max():g} s; give seconds, or name the delays delay_ns or delay_us"
        )
    if "time_s" in arrays:
        times_s = np.where(present, arrays["time_s"], -np.inf).max(axis=1)
    table = PathTable(
        gains,
        # An absent path takes a harmless delay, whatever marked it in the file.
        np.where(present, arrays["delay_s"], max(delays.min(), 0)),
        arrays["doppler_hz"],
        np.zeros(gains.shape[2], int),
        directions=_directions(arrays),
        polarised=polarised,
    )
    order = _order_in_time(times_s, len(gains))
    if times_s is not None:
        table = replace(
            table,
            gains=gains[order],
            delays_s=table.delays_s[order],
            dopplers_hz=table.dopplers_hz[order],
            directions=None if table.directions is None else table.directions[:, order],
            times_s=times_s.ravel()[order],
        )
    return _by_target(table, arrays["target"][order])


def _order_in_time(times_s: Array | None, snapshots: int) -> Array:
    if times_s is None:
        return np.arange(snapshots)
    if len(np.unique(times_s[np.isfinite(times_s)])) != snapshots or times_s.size != snapshots:
        raise ValueError(f"give each of the {snapshots} snapshots one time of its own")
    return np.argsort(times_s.ravel())


def _directions(arrays: dict[str, Array]) -> Array | None:
    if ANGLES[0] not in arrays:
        return None
    azimuths, elevations = (
        np.array([arrays[name] for name in ANGLES[first::2]]) for first in (0, 1)
    )
    # Straight up or down, a direction must still keep the azimuth that its polarisation refers to.
    level = np.maximum(np.cos(elevations), 1e-9)
    return np.stack([level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)], -1)


def _by_target(table: PathTable, marks: Array) -> PathTable:
    """With a block of columns for each target, and then one for all other paths.

    Marks [S, P] of 0 and 1 alone may be mere flags, if the file has neither directions nor times.
    """
    counts = np.count_nonzero(marks, axis=1)
    plain = table.directions is None and table.times_s is None and np.isin(marks, (0, 1)).all()
    if flagged := bool(plain and counts.min() == counts.max() <= MOST_PATHS):
        marks = marks * marks.cumsum(axis=1)
    numbers = np.zeros(marks.shape, int)
    for own, row in zip(marks, numbers, strict=True):
        row[own != 0] = 1 + np.unique(own[own != 0], return_inverse=True)[1]
    if (counts := numbers.max(axis=1)).min() < counts.max():
        raise ValueError(
            f"snapshots have from {counts.min()} to {counts.max()} targets; give each the same "
            f"number, or leave out snapshot {counts.argmin() + 1}, in which one is hidden"
        )
    if counts.max() > MOST_PATHS:
        raise ValueError(f"it has {counts.max()} targets; give all rays of one the same mark")
    blocks, present = [], table.gains.any(axis=1)
    for mark in (*range(1, counts.max() + 1), 0):
        own = present & (numbers == mark)
        order = np.argsort(~own, axis=1, kind="stable")[:, : own.sum(axis=1).max()]
        block, kept = (
            table.columns(order, np.full(order.shape[1], mark)),
            np.take_along_axis(own, order, 1),
        )
        blocks.append(
            replace(block, gains=block.gains * kept[:, None], dopplers_hz=block.dopplers_hz * kept)
        )
    return replace(PathTable.joined(blocks), flagged=flagged)


def _with_flat_vectors(
    gains: Array, given: dict[str, Array], matlab: bool
) -> tuple[Array, dict[str, Array]]:
    """MATLAB gives every vector two axes. A column of delays has the paths down the rows."""
    delays = given["delay_s"]
    if delays.ndim != 2 or 1 not in delays.shape:
        return gains, given
    column = delays.shape[1] == 1 < len(delays)
    if matlab and gains.size == delays.size:
        return gains.ravel(), {name: array.ravel() for name, array in given.items()}
    if column and gains.ndim == 2 and (not matlab or gains.shape == (delays.size,) * 2):
        raise ValueError(
            f"arrays of shape {list(delays.shape)} may be that many paths or that many snapshots; "
            "save the delays flat or as a row, with a `snapshot` array if there are several"
        )
    if column and gains.ndim == 3 and gains.shape[::2] == delays.shape:
        return gains, given
    given = {name: a.ravel() if a.size == delays.size else a for name, a in given.items()}
    if column and gains.ndim == 2 and len(gains) == delays.size:
        return gains.T, {name: array.T for name, array in given.items()}
    return gains, given


def _without_padding(
    gains: Array, arrays: dict[str, Array], account: Account
) -> tuple[Array, dict[str, Array]]:
    """A path whose gain is NaN is absent."""
    padding = np.asarray(np.isnan(gains).all(axis=1))
    gains = np.where(padding[:, None], 0, gains)
    if not np.isfinite(gains).all():
        raise ValueError("a gain is infinite, or NaN at some antennas only")
    present = gains.any(axis=1)
    for name, array in arrays.items():
        if len(unknown := np.argwhere(present & ~np.isfinite(array))):
            raise ValueError(
                f"path {unknown[0, 1] + 1} of snapshot {unknown[0, 0] + 1} has a gain, but its "
                f"{name} is NaN or infinite; make the gain 0 or NaN if the path is absent"
            )
    if padding.any():
        account.left_out.append(f"{padding.sum()} paths whose gain is NaN")
    return gains, {name: np.where(present, array, 0) for name, array in arrays.items()}


def _by_snapshot(gains: Array, given: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
    """Gains [S, antennas, P], and all other quantities [S, P]."""
    delays = np.atleast_1d(given["delay_s"])
    gains, arrays = np.atleast_1d(gains), {}
    if delays.ndim == 1 and gains.ndim > 1 and "snapshot" not in given:
        delays = np.broadcast_to(delays, (len(gains), len(delays)))
    for name in dict.fromkeys(("delay_s", "doppler_hz", "target", *given.keys() - {"snapshot"})):
        array = np.atleast_1d(given.get(name, np.zeros(delays.shape)))
        if array.shape not in (delays.shape, delays.shape[-1:], (1, delays.shape[-1])):
            raise ValueError(
                f"{name} has shape {list(array.shape)}, and the paths {list(delays.shape)}"
            )
        arrays[name] = np.broadcast_to(array.reshape(array.shape[-delays.ndim :]), delays.shape)
    per_antenna = gains.ndim == 3 and gains.shape[::2] == delays.shape
    if delays.ndim > 2 or not (per_antenna or gains.shape == delays.shape):
        raise ValueError(
            f"gain has shape {list(gains.shape)} and delay_s {list(delays.shape)}; give [paths] or "
            "[snapshots, paths], and for antennas a gain of [snapshots, antennas, paths], or for "
            "polarisations one of [snapshots, 2, 2, paths]"
        )
    if "snapshot" in given:
        if given["snapshot"].shape != delays.shape or delays.ndim > 1:
            raise ValueError("with `snapshot`, every array must be a flat list of all the paths")
        labelled = ~np.isnan(given["snapshot"])
        if np.nan_to_num(gains[~labelled]).any() or not labelled.any():
            raise ValueError("a path's snapshot is NaN")
        columns = [column[labelled] for column in (gains, *arrays.values())]
        gains, *rest = _grouped(given["snapshot"][labelled], columns)
        arrays = dict(zip(arrays, rest, strict=True))
    gains = gains if per_antenna else np.atleast_2d(gains)[:, None]
    return gains, {name: np.atleast_2d(array) for name, array in arrays.items()}


def _grouped(labels: Array, columns: list[Array]) -> list[Array]:
    """Flat columns as [snapshots, paths], padded with zeros."""
    _, snapshot, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(counts) * counts.max() > MOST_VALUES:
        raise ValueError(f"snapshots x paths is over the limit of {MOST_VALUES:,}")
    order = np.argsort(snapshot, kind="stable")
    place = np.arange(len(order)) - np.repeat(counts.cumsum() - counts, counts)
    tables = [np.zeros((len(counts), counts.max()), column.dtype) for column in columns]
    for table, column in zip(tables, columns, strict=True):
        table[snapshot[order], place] = column[order]
    return tables
