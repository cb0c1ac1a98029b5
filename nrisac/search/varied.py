"""The key that `solve` varies: its values, and the sweep points at each."""

import math
from collections.abc import Callable

from nrisac.errors import ScenarioError, refuse
from nrisac.scenario import paths, values
from nrisac.scenario.schema import Scenario
from nrisac.search.crossing import Axis
from nrisac.setup.inputs import Inputs
from nrisac.setup.point import Setup, set_up

_NOT_VARIED = ("seed", "stop", "sweep", "name", "format_version", "requirements")
# A positive range wider than this is searched in equal ratios.
_GEOMETRIC_RATIO = 100
_LANDMARK_HALF_CELLS = 2


def checked_range(key: str, between: tuple[float, float]) -> tuple[float, float]:
    if key.partition(".")[0] in _NOT_VARIED:
        raise refuse(key, "this key cannot be solved for; vary one that describes the link")
    try:
        low, high = sorted(map(values.number, between))
    except (TypeError, ValueError):
        raise refuse("between", "give two finite numbers, the ends of the range") from None
    if low == high:
        raise refuse("between", f"both ends are {low:g}; give a range")
    return low, high


def axis_for(scenario: Scenario, key: str, low: float, high: float, inputs: Inputs) -> Axis:
    """Both ends must be valid. A whole-number key skips the values between that are not."""
    ends = [set_up(scenario.with_values({key: end}), inputs).scenario for end in (low, high)]
    fields = ends[0].model_dump(mode="json")
    found = paths.get(fields, paths.resolve(fields, key)[0])
    if isinstance(found, bool) or not isinstance(found, int | float):
        raise refuse(key, "this key is not a number; put it in the sweep instead")
    if isinstance(found, float):
        in_ratios = 0 < _GEOMETRIC_RATIO * low <= high and "_db" not in key.rpartition(".")[2]
        return Axis(low, high, in_ratios)
    valid: dict[int, bool] = {}

    def is_valid(whole: int) -> bool:
        if whole not in valid:
            try:
                valid[whole] = bool(set_up(scenario.with_values({key: whole}), inputs))
            except ScenarioError:
                valid[whole] = False
        return valid[whole]

    return Axis(int(low), int(high), False, is_valid)


def cell_landmarks(setup: Setup, key: str, axis: Axis) -> Callable[[float], list[float]]:
    """For a target's range or velocity, the cell centres and edges around a value.

    A receiver that works on whole cells does best and worst there, and a search between them
    would miss the ripple.
    """
    sensing, numerology, half_cell = setup.sensing, setup.numerology, 0.0
    on_cells = sensing and (sensing.detector or sensing.on_grid)
    if sensing and on_cells and key.startswith("sensing.targets."):
        cells = {
            "range_m": sensing.metres_per_cell,
            "delay_samples": sensing.metres_per_cell / numerology.metres_per_sample,
            "velocity_mps": sensing.dwell.doppler_cell * numerology.mps_per_doppler,
            "normalized_doppler": sensing.dwell.doppler_cell,
        }
        half_cell = cells.get(key.rpartition(".")[2], 0.0) / 2

    def around(value: float) -> list[float]:
        if not half_cell:
            return []
        first = math.floor(value / half_cell) + 1 - _LANDMARK_HALF_CELLS
        marks = ((first + step) * half_cell for step in range(2 * _LANDMARK_HALF_CELLS))
        return [mark for mark in marks if axis.low < mark < axis.high]

    return around
