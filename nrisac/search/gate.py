"""The places in the gate at which a plan's first target is hardest to sense."""

import itertools
import math

import numpy as np

from nrisac.channel.rcs import mean_rcs_m2
from nrisac.scenario.schema import Scenario
from nrisac.setup.point import Setup
from nrisac.setup.sensing import SensingSetup


def _last_edge(end: float, step: float) -> list[float]:
    """The farthest point up to `end` that lies midway between two searched ones, if any."""
    count = math.floor(end / step - 0.5)
    return [(count + 0.5) * step] if count >= 0 else []


def hardest_places(setup: Setup, sensing: SensingSetup) -> list[Scenario]:
    """The scenario as it is, then with its first target at each other place that must be tried.

    The echo weakens with range and speed, and loses most between cells. So the worst place is the
    far corner, or the last cell edge before it in range, in speed or in both.
    """
    if not sensing.targets:
        return [setup.scenario]
    dwell, target = sensing.dwell, sensing.targets[0]
    on_cells = sensing.detector or sensing.on_grid
    raster = dwell.cells if on_cells else dwell.fine_cells
    far, fast = target.delay[1], max(target.doppler, key=abs)
    delay_step = dwell.fft_size / dwell.num_subcarriers / raster.delay_oversampling
    speeds = _last_edge(abs(fast), raster.doppler_step)
    if dwell.remove_zero_doppler:
        # Removal is blind at rest, which no plan can change, and at each slow-time alias of that.
        slowest = dwell.doppler_cell / 2
        speeds = [s for s in (slowest, *speeds, 1 / dwell.period) if slowest <= s < abs(fast)]
    places = itertools.product(
        [far, *_last_edge(far, delay_step)], [fast, *(math.copysign(s, fast) for s in speeds)]
    )
    fixed = {(far, fast)} if (target.delay, target.doppler) == ((far, far), (fast, fast)) else set()
    moved = (
        _moved(setup, sensing, *place) for place in dict.fromkeys(places) if place not in fixed
    )
    return [setup.scenario, *moved]


def _moved(setup: Setup, sensing: SensingSetup, delay: float, doppler: float) -> Scenario:
    numerology, target = setup.numerology, sensing.targets[0]
    changes = {
        "delay_samples": None,
        "range_m": delay * numerology.metres_per_sample,
        "normalized_doppler": None,
        "velocity_mps": doppler * numerology.mps_per_doppler,
    }
    if sensing.settings.snr_db is not None and sensing.reference_gain:
        # snr_db fixes this echo and the others scale from it, so its radar equation must not move.
        shrink = float(delay / np.mean(target.delay)) ** 4
        changes["rcs_m2"] = min(max(mean_rcs_m2(target.target) * shrink, 1e-12), 1e12)
    return setup.scenario.with_values({f"sensing.targets.0.{k}": v for k, v in changes.items()})


def blind_speed_warnings(setup: Setup, sensing: SensingSetup) -> list[str]:
    if not (sensing.targets and sensing.dwell.remove_zero_doppler):
        return []
    slowest = sensing.dwell.doppler_cell / 2 * setup.numerology.mps_per_doppler
    return [f"zero-Doppler removal hides slow targets; the plan holds from {slowest:.3g} m/s up"]
