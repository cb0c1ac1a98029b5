"""Propagation paths from a file: gain, delay and Doppler shift, in one or many snapshots."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.exchange.readers.account import Account
from nrisac.exchange.readers.binary import MOST_VALUES
from nrisac.exchange.readers.path_quantities import LONGEST_DELAY_S, path_quantities
from nrisac.exchange.readers.variables import read_variables

MOST_PATHS = 1024


@dataclass(frozen=True, eq=False)
class PathTable:
    """`gains` are [S, antennas, P] and the rest [S, P]. A path of zero gain is absent.

    In each snapshot the `num_targets` paths that are marked as targets come first.
    """

    gains: Array
    delays_s: Array
    dopplers_hz: Array
    num_targets: int

    @property
    def mean_power(self) -> float:
        """The paths' summed power, over snapshots and antennas."""
        return float(squared(self.gains).sum(axis=2).mean())


def read_paths(raw: bytes, account: Account | None = None) -> PathTable:
    account = account or Account()
    file = read_variables(raw, account)
    given = path_quantities(file, account)
    gains, given = _with_flat_vectors(given.pop("gain"), given, file.matlab)
    gains, arrays = _by_snapshot(gains, given)
    gains, arrays = _without_padding(gains, arrays, account)
    present = gains.any(axis=1)
    if not present.any():
        raise ValueError("every gain is zero")
    if arrays["delay_s"][present].max() > LONGEST_DELAY_S:
        raise ValueError(
            f"a delay is {arrays['delay_s'][present].max():g} s; give seconds, or name the delays "
            "delay_ns or delay_us"
        )
    is_target = present & (arrays["target"] != 0)
    if len(set(counts := is_target.sum(axis=1))) > 1:
        raise ValueError(
            f"snapshots have from {counts.min()} to {counts.max()} targets; give each "
            "the same number"
        )
    order = np.argsort(2 * ~present + ~is_target, axis=1, kind="stable")
    order = order[:, : present.sum(axis=1).max()]
    if order.shape[1] > MOST_PATHS:
        raise ValueError(f"a snapshot has {order.shape[1]} paths, over the limit of {MOST_PATHS}")
    # An absent path takes a harmless delay, whatever marked it in the file.
    delays = np.where(present, arrays["delay_s"], max(arrays["delay_s"][present].min(), 0))
    return PathTable(
        np.take_along_axis(gains, order[:, None], 2),
        np.take_along_axis(delays, order, 1),
        np.take_along_axis(arrays["doppler_hz"] * present, order, 1),
        int(counts[0]),
    )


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
    """Gains [S, antennas, P], and delays, Doppler shifts and target marks [S, P]."""
    delays = np.atleast_1d(given["delay_s"])
    gains, arrays = np.atleast_1d(gains), {}
    if delays.ndim == 1 and gains.ndim > 1 and "snapshot" not in given:
        delays = np.broadcast_to(delays, (len(gains), len(delays)))
    for name in ("delay_s", "doppler_hz", "target"):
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
            "[snapshots, paths], and for antennas a gain of [snapshots, antennas, paths]"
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
