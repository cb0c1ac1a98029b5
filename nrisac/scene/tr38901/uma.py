"""Line of sight, path loss and shadowing of an urban macro cell.

Up to 22.5 m they follow TR 38.901, 7.4, and above that TR 36.777, annex B (UMa-AV).
"""

import math
from dataclasses import dataclass

from nrisac.arrays import SPEED_OF_LIGHT_MPS

_HIGHEST_TERRESTRIAL_M, _ALWAYS_IN_SIGHT_M, _STREET_M = 22.5, 100, 1.5


@dataclass(frozen=True)
class UmaLink:
    """From a mast to a point `ground_m` away and `height_m` above the ground."""

    frequency_hz: float
    mast_m: float
    ground_m: float
    height_m: float

    @property
    def aerial(self) -> bool:
        return self.height_m > _HIGHEST_TERRESTRIAL_M

    @property
    def distance_m(self) -> float:
        return math.hypot(self.ground_m, self.height_m - self.mast_m)

    @property
    def line_of_sight_probability(self) -> float:
        ground, height = self.ground_m, self.height_m
        near, scale, lift = 18.0, 63.0, 1.0
        if self.aerial:
            near, scale = max(460 * math.log10(height) - 700, 18), 4300 * math.log10(height) - 3800
        elif height > 13:
            lift += (
                ((height - 13) / 10) ** 1.5 * 1.25 * (ground / 100) ** 3 * math.exp(-ground / 150)
            )
        if ground <= near or height > _ALWAYS_IN_SIGHT_M:
            return 1.0
        return min((near / ground + (1 - near / ground) * math.exp(-ground / scale)) * lift, 1)

    def loss_db(self, in_sight: bool) -> float:
        distance, carrier = math.log10(self.distance_m), 20 * math.log10(self.frequency_hz / 1e9)
        clear = 28 + 22 * distance + carrier
        if self.aerial:
            slope = 46 - 7 * math.log10(self.height_m)
            hidden = -17.5 + slope * distance + carrier + 20 * math.log10(40 * math.pi / 3)
            return clear if in_sight else hidden
        # 7.9.3 takes the breakpoint for a height of 1.5 m, whatever the point's.
        breakpoint_m = (
            4 * (self.mast_m - 1) * (_STREET_M - 1) * self.frequency_hz / SPEED_OF_LIGHT_MPS
        )
        if self.ground_m > breakpoint_m:
            clear += 18 * distance - 18 * math.log10(
                math.hypot(breakpoint_m, self.mast_m - self.height_m)
            )
        hidden = 13.54 + 39.08 * distance + carrier - 0.6 * (self.height_m - _STREET_M)
        return clear if in_sight else max(clear, hidden)

    def shadowing_db(self, in_sight: bool) -> float:
        """Its standard deviation."""
        if not in_sight:
            return 6.0
        return 4.64 * math.exp(-0.0066 * self.height_m) if self.aerial else 4.0
