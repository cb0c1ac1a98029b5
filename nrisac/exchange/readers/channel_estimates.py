"""Measured channel estimates from a NumPy, MATLAB or HDF5 file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array
from nrisac.exchange.readers.account import Account
from nrisac.exchange.readers.variables import Variables, folded, read_variables

MOST_VALUES = 2**26
QUANTITIES = "channel", "times_s", "frequencies_hz", "carrier_hz"
_AXES = "times", "antennas", "subcarriers"
# Beyond these, a value is more likely in some other unit.
_LEAST_SPACING_HZ, _LEAST_CARRIER_HZ, _LONGEST_STEP_S = 100, 1e6, 0.5
_FEWEST_SUBCARRIERS = 2


@dataclass(frozen=True, eq=False)
class ChannelEstimates:
    """`channel` [T, antennas, F] at the rising `times_s` [T] and `frequencies_hz` [F].

    The frequencies are offsets from the carrier. `left_out` snapshots were NaN or zero.
    """

    channel: Array
    times_s: Array
    frequencies_hz: Array
    carrier_hz: float
    left_out: int = 0


def read_channel_estimates(
    raw: bytes,
    names: Mapping[str, str],
    axes: Sequence[str] | None = None,
    carrier_hz: float | None = None,
) -> ChannelEstimates:
    """`names` has the file's own name for any quantity. A ValueError says what is wrong."""
    if unknown := sorted(names.keys() - set(QUANTITIES)):
        raise ValueError(f"{unknown[0]!r} cannot be renamed; name one of {', '.join(QUANTITIES)}")
    file = read_variables(raw, Account(), MOST_VALUES)
    channel = _needed(file, "channel", names)
    if not np.iscomplexobj(channel):
        raise ValueError("the channel is real, and Doppler shifts need its phase; save it complex")
    times_s, frequencies_hz = (
        _axis(_needed(file, name, names), name) for name in ("times_s", "frequencies_hz")
    )
    middle_hz = (frequencies_hz.min() + frequencies_hz.max()) / 2
    if carrier_hz is None:
        stated = _named(file, "carrier_hz", names)
        if stated is None and np.ptp(frequencies_hz) < middle_hz / 2 > _LEAST_CARRIER_HZ:
            stated = np.array(middle_hz)
        stated = _needed(file, "carrier_hz", names) if stated is None else stated
        carrier_hz = float(stated.real.flat[0])
    if not _LEAST_CARRIER_HZ <= carrier_hz < np.inf:
        raise ValueError(f"the carrier is {carrier_hz:g} Hz; give it in hertz")
    frequencies_hz = frequencies_hz - carrier_hz * (middle_hz > carrier_hz / 2)
    channel = _ordered(channel, len(times_s), len(frequencies_hz), axes)
    return _checked(_without_holes(channel, times_s, frequencies_hz, carrier_hz))


def _named(file: Variables, quantity: str, names: Mapping[str, str]) -> Array | None:
    name = names.get(quantity, quantity).strip("/").replace("/", ".")
    exact = [each for each in file.found if each.name == name]
    variable = exact[0] if exact else file.named(folded(name.rpartition(".")[2]))
    return variable.values if variable else None


def _needed(file: Variables, quantity: str, names: Mapping[str, str]) -> Array:
    if (values := _named(file, quantity, names)) is None:
        held = ", ".join(f"{each.name} {list(each.values.shape)}" for each in file.found[:12])
        raise ValueError(
            f"it has no {names.get(quantity, quantity)}; save one, or give the name that "
            f"{quantity} has in it. It holds {held or 'no numbers'}"
            + (f". {file.unread_note}" if file.unread else "")
        )
    return values


def _axis(values: Array, name: str) -> Array:
    if np.squeeze(values).ndim > 1 or values.imag.any() or not np.isfinite(values).all():
        raise ValueError(f"{name} must be one list of real, finite numbers")
    return values.real.ravel()


def _ordered(channel: Array, times: int, subcarriers: int, axes: Sequence[str] | None) -> Array:
    """[T, antennas, F]. Without `axes`, their lengths tell them apart."""
    shape, order = channel.shape, "give the order of its axes"
    if axes is None:
        pairs = [
            (first, second)
            for first in range(len(shape))
            for second in range(len(shape))
            if first != second and (shape[first], shape[second]) == (times, subcarriers)
        ]
        pairs = [(0, len(shape) - 1)] if (0, len(shape) - 1) in pairs else pairs
    else:
        if set(axes) - set(_AXES) or len(axes) != len(shape) or any(
            list(axes).count(name) != 1 for name in _AXES[::2]
        ):  # fmt: skip
            raise ValueError(
                f"the channel has shape {list(shape)}; name each of its axes as one of "
                f"{', '.join(_AXES)}"
            )
        first, second = (list(axes).index(name) for name in _AXES[::2])
        pairs = [(first, second)] * ((shape[first], shape[second]) == (times, subcarriers))
    if len(pairs) != 1:
        raise ValueError(
            f"the channel has shape {list(shape)}, for {times} times and {subcarriers} "
            f"frequencies; {order if pairs else 'check those, and the order of its axes'}"
        )
    return np.moveaxis(channel, pairs[0], (0, -1)).reshape(times, -1, subcarriers)


def _without_holes(
    channel: Array, times_s: Array, frequencies_hz: Array, carrier_hz: float
) -> ChannelEstimates:
    """In order, and without the null subcarriers, dead antennas and lost snapshots."""
    known = np.isfinite(channel)
    live = known & (channel != 0)
    antennas, subcarriers = (np.flatnonzero(live.any(axis=own)) for own in ((0, 2), (0, 1)))
    subcarriers = subcarriers[np.argsort(frequencies_hz[subcarriers])]
    whole = known[:, antennas][:, :, subcarriers].all(axis=(1, 2)) & live.any(axis=(1, 2))
    snapshots = np.flatnonzero(whole)[np.argsort(times_s[whole], kind="stable")]
    if not len(snapshots):
        raise ValueError("every snapshot is zero, or has a NaN where others have a value")
    return ChannelEstimates(
        channel[np.ix_(snapshots, antennas, subcarriers)],
        times_s[snapshots],
        frequencies_hz[subcarriers],
        carrier_hz,
        len(times_s) - len(snapshots),
    )


def _checked(found: ChannelEstimates) -> ChannelEstimates:
    spacings_hz, steps_s = np.diff(found.frequencies_hz), np.diff(found.times_s)
    if len(found.frequencies_hz) < _FEWEST_SUBCARRIERS or not spacings_hz.all():
        raise ValueError("it needs at least two frequencies, and no two that are the same")
    if np.median(spacings_hz) < _LEAST_SPACING_HZ:
        raise ValueError(f"its frequencies lie {np.median(spacings_hz):g} Hz apart; give hertz")
    if np.abs(found.frequencies_hz).max() > found.carrier_hz:
        raise ValueError(f"its frequencies do not fit the carrier of {found.carrier_hz:g} Hz")
    if len(steps_s) and np.median(steps_s) > _LONGEST_STEP_S:
        raise ValueError(f"its snapshots lie {np.median(steps_s):g} s apart; give seconds")
    if len(steps_s) and not np.median(steps_s):
        raise ValueError(
            "most snapshots have the time of another; save the times in double precision, or from "
            "the first one"
        )
    return found
