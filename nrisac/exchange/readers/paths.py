"""Propagation paths from a file: gain, delay and Doppler shift, in one or many snapshots."""

from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, squared
from nrisac.exchange.readers.variables import MOST_VALUES, Variables, read_variables

MOST_PATHS = 1024
_LONGEST_DELAY_S = 1e-3
# Each quantity's names, folded, with the factor that gives its SI unit.
_NAMES: dict[str, dict[str, float]] = {
    "gain": dict.fromkeys(("gain", "gains", "a", ""), 1),
    "delay_s": dict.fromkeys(("delay", "delays", "delayss", "tau"), 1)
    | {"delayns": 1e-9, "delaysns": 1e-9, "delayus": 1e-6, "delaysus": 1e-6},
    "doppler_hz": dict.fromkeys(("doppler", "dopplers", "dopplerhz", "dopplershz"), 1),
    "snapshot": dict.fromkeys(("snapshot", "snapshots"), 1),
    "target": dict.fromkeys(("target", "targets", "istarget"), 1),
}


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


def read_paths(raw: bytes) -> PathTable:
    found = read_variables(raw)
    given = _quantities(found)
    gains, delays = given.pop("gain").astype(complex), given["delay_s"]
    if found.matlab and delays.ndim == 2 and 1 in delays.shape and gains.size == delays.size:
        gains, given = gains.ravel(), {name: array.ravel() for name, array in given.items()}
    elif delays.ndim == 2 and delays.shape[1] == 1 < len(delays) and gains.ndim == 2:
        raise ValueError(
            f"arrays of shape {list(delays.shape)} may be that many paths or that many snapshots; "
            "save flat arrays, with a `snapshot` array if there are several"
        )
    gains, arrays = _by_snapshot(gains, given)
    present = gains.any(axis=1)
    if not present.any():
        raise ValueError("every gain is zero")
    if arrays["delay_s"][present].max() > _LONGEST_DELAY_S:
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


def _quantities(found: Variables) -> dict[str, Array]:
    arrays = found.arrays
    if len(arrays) == 1 and not found.columns:
        arrays = _unnamed_columns(*arrays.values())
    given = {}
    for quantity, names in _NAMES.items():
        if len(used := [name for name in names if name in arrays]) > 1:
            raise ValueError(f"{' and '.join(used)} both give the {quantity}; keep one")
        for name in used:
            if quantity != "gain" and arrays[name].imag.any():
                raise ValueError(f"the {quantity} is complex; check the order of the columns")
            given[quantity] = (
                arrays[name] if quantity == "gain" else arrays[name].real * names[name]
            )
    known = {name for names in _NAMES.values() for name in names}
    others = [name for name, array in arrays.items() if name not in known]
    # Another name may be a misspelt quantity, or a phase that would be left out.
    if stray := [name for name in others if found.columns or arrays[name].size > 1]:
        raise ValueError(
            f"{stray[0]!r} is not known; a paths file has gain (or gain_real and gain_imag), "
            "delay_s and doppler_hz, and may have snapshot and target"
        )
    if missing := [name for name in ("gain", "delay_s") if name not in given]:
        raise ValueError(f"the file has no {missing[0]}; give gain, delay_s and doppler_hz")
    return given


def _unnamed_columns(matrix: Array) -> dict[str, Array]:
    columns = np.atleast_2d(matrix).T
    if columns.ndim == 2 and len(columns) == 3:
        return dict(zip(("gain", "delay", "doppler"), columns, strict=True))
    raise ValueError(
        "without names, the file must have the three columns gain, delay in s and Doppler in Hz; "
        "otherwise head them gain_real, gain_imag, delay_s, doppler_hz"
    )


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
        gains, *rest = _grouped(given["snapshot"], [gains, *arrays.values()])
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
