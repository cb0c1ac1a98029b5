"""Mean powers, delays and Doppler of the TDL and CDL models, read without loading TensorFlow."""

import functools
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from nrisac.arrays import Array
from nrisac.sionna_bridge.installation import sionna_folder

# RAN4's profiles of TS 38.104, annex G, whose delays do not scale.
FIXED_DELAY_SPREADS_S = {"TDL-A30": 30e-9, "TDL-B100": 100e-9, "TDL-C300": 300e-9}
# Where Sionna's TDL-D and TDL-E put the line of sight, from the direction of travel.
LINE_OF_SIGHT_ANGLE = np.pi / 4


@dataclass(frozen=True)
class Profile:
    """`powers` [P] sum to one and `delays` [P] are in delay spreads, until they are scaled.

    `dopplers` [P, nodes] are each path's equally likely shifts, over the maximum Doppler shift.
    """

    powers: Array
    delays: Array
    dopplers: Array


@functools.cache
def model_table(name: str) -> dict[str, Any]:
    path = sionna_folder() / "phy/channel/tr38901/models" / f"{name}.json"
    return dict(json.loads(path.read_text(encoding="utf-8")))


@functools.cache
def profile(name: str, nodes: int) -> Profile:
    table = model_table(name)
    powers = 10 ** (np.array(table["powers"]) / 10)
    jakes = np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes)
    dopplers = np.tile(jakes, (len(powers), 1))
    if name.startswith("CDL"):
        # Travel is level, in any direction. The rays' zenith spread sets the mean of sin^2.
        zenith, spread = np.radians(table["zoa"]), np.radians(table["cZSA"])
        dopplers *= np.sqrt((1 - np.cos(2 * zenith) * np.exp(-2 * spread**2)) / 2)[:, None]
    elif table["los"]:
        dopplers[0] = np.cos(LINE_OF_SIGHT_ANGLE)
    delays = np.array(table["delays"], float)
    if name in FIXED_DELAY_SPREADS_S:
        delays *= 1e-9 / FIXED_DELAY_SPREADS_S[name]
    return Profile(powers / powers.sum(), delays, dopplers)
