"""Which channels of a recording are the radar's ports, and the gains that they have."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from nrisac.arrays import Array
from nrisac.errors import refuse
from nrisac.exchange.recordings.samples import Recording
from nrisac.setup.inputs import Inputs


def port_channels(
    recording: Recording,
    ports: int,
    chosen: Sequence[int] | None,
    reference: int | None,
    warnings: list[str],
) -> list[int]:
    """By default all but the reference, or for one port the first of those."""
    count = recording.channels
    for key, named in (("channels", chosen or ()), ("reference", {reference} - {None})):
        if wrong := [each for each in named if each not in range(count)]:
            raise refuse(key, f"there is no channel {wrong[0]}; give 0 to {count - 1}")
    if chosen is not None:
        if len(set(chosen)) != len(chosen) or len(chosen) != ports:
            message = f"name {ports} different channel(s), one for each port of the receiver"
            raise refuse("channels", message)
        return list(chosen)
    others = [each for each in range(count) if each != reference]
    if not others or (ports > 1 and len(others) != ports):
        beside = "" if reference is None else " beside the reference"
        raise recording.fault(
            f"it has {len(others)} channel(s){beside} for the {ports} ports of the receiving "
            "array; record each port, name their channels, or take the array out of the scenario"
        )
    if len(others) > ports:
        warnings.append(
            f"only channel {others[0]} of {count} was searched for echoes; name another channel, "
            "or the reference, or describe the array in station.array"
        )
    return others[:ports]


def port_gains(calibration: ArrayLike | str | Path | None, ports: int) -> Array:
    """[ports] of unit mean power: what each has for a wave from the boresight."""
    if calibration is None:
        return np.ones(ports)
    if isinstance(calibration, str | Path):
        calibration = Inputs().file("calibration", str(calibration))
    try:
        gains = np.asarray(calibration, complex)
    except (TypeError, ValueError):
        raise refuse("calibration", "give complex numbers, or a file of them") from None
    if gains.size != ports or not (np.isfinite(gains).all() and gains.all()):
        message = f"give a complex gain other than zero for each of the {ports} ports"
        raise refuse("calibration", f"{message}; it has {gains.size} values")
    return np.asarray(gains.ravel() / np.sqrt(np.mean(np.abs(gains) ** 2)))
