"""The places in the gate at which a plan's first target is hardest to sense."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from nrisac.arrays import to_db
from nrisac.scenario.schema import Requirements, Scenario
from nrisac.scene.bodies import Body
from nrisac.scene.geometry import unit
from nrisac.scene.tr38901.rcs_patterns import PATTERNS
from nrisac.search.requirements import needs_target
from nrisac.setup.link.leakage_theory import predict_leakage_db
from nrisac.setup.point import SENSING, Setup, set_up
from nrisac.setup.radar.sensing import SensingSetup

# Leakage this far below the noise costs 0.01 dB.
_FAINT_DB = -26
_NEAREST_SHARE = 0.1


def _last_edge(end: float, step: float) -> list[float]:
    """The farthest point up to `end` that lies midway between two searched ones, if any."""
    count = math.floor(end / step - 0.5)
    return [(count + 0.5) * step] if count >= 0 else []


def hardest_places(setup: Setup, sensing: SensingSetup, wanted: Requirements) -> list[Scenario]:
    """The scenario as it is, then with its first target at each other place that must be tried.

    The echo weakens with range and speed, and loses most between cells. So the worst place is the
    far corner, or the last cell edge before it in range, in speed or in both. Leakage depends on
    the Doppler's sign, and it is the nearest echo that most disturbs others.
    """
    if not sensing.settings.targets:
        return [setup.scenario]
    dwell, target, cfar = sensing.joint_radar.dwell, sensing.targets[0], sensing.joint_radar.cfar
    on_cells = sensing.on_grid or (sensing.detector and not (cfar and cfar.between_cells))
    raster = dwell.cells if on_cells else dwell.fine_cells
    far, fast = target.delay[1], max(target.doppler, key=abs)
    delay_step = dwell.fft_size / dwell.num_subcarriers / raster.delay_oversampling
    speeds = _last_edge(abs(fast), raster.doppler_step)
    if dwell.remove_zero_doppler:
        # Removal is blind at rest, which no plan can change, and at each slow-time alias of that.
        slowest = dwell.doppler_cell / 2
        speeds = [s for s in (slowest, *speeds, 1 / dwell.period) if slowest <= s < abs(fast)]
    ranges, signs = [far], [1]
    speeds = [fast, *(math.copysign(speed, fast) for speed in speeds)]
    if needs_target(wanted):
        ranges += _last_edge(far, delay_step)
    else:
        speeds = [fast]
    if fast and wanted.max_speed_mps and _sign_matters(setup, sensing, far, fast):
        signs.append(-1)
    places = [(delay, sign * speed) for sign in signs for delay in ranges for speed in speeds]
    if (near := _nearest_delay(setup, sensing, wanted)) is not None:
        places += [(near, sign * fast) for sign in ((1, -1) if wanted.max_speed_mps else (1,))]
    fixed = {(far, fast)} if (target.delay, target.doppler) == ((far, far), (fast, fast)) else set()
    moved = (
        _moved(setup, sensing, *place) for place in dict.fromkeys(places) if place not in fixed
    )
    return [setup.scenario, *moved]


def _sign_matters(setup: Setup, sensing: SensingSetup, far: float, fast: float) -> bool:
    """False if the target is alone, and no link's leakage comes near its noise."""
    if len(sensing.targets) > 1:
        return True
    receding = set_up(_moved(setup, sensing, far, -fast), setup.resolver.inputs)
    snrs = {user.name: user.snr for user in setup.users if user.uplink}
    snrs |= {SENSING: setup.echo_snr * sensing.boost} if setup.users else {}
    leakage_db = predict_leakage_db(receding)
    return any(
        leakage_db.get(name, math.inf) + to_db(snr) > _FAINT_DB for name, snr in snrs.items()
    )


def _nearest_delay(setup: Setup, sensing: SensingSetup, wanted: Requirements) -> float | None:
    """None unless a nearer target is stronger, and there is an uplink or a target to disturb."""
    victims = len(sensing.targets) > 1 or any(user.uplink for user in setup.users)
    if not (victims and wanted.max_range_m and sensing.settings.snr_db is None):
        return None
    nearest_m = wanted.min_range_m or _NEAREST_SHARE * wanted.max_range_m
    return nearest_m / setup.numerology.metres_per_sample


def first_target_at(
    setup: Setup, sensing: SensingSetup, range_m: float | None, velocity_mps: float | None
) -> tuple[dict[str, Any], float]:
    """The keys that move the first target in its direction, and the factor on its echo's power.

    None leaves its range, or its velocity, as it is.
    """
    target, site, changes = sensing.targets[0], sensing.site, dict[str, Any]()
    assert target.draws
    was_m = float(np.mean(target.delay)) * setup.numerology.metres_per_sample
    if not (site.baseline_m or target.target.position_m):
        if range_m is not None:
            changes |= {"delay_samples": None, "range_m": range_m}
        if velocity_mps is not None:
            changes |= {
                "normalized_doppler": None,
                "velocity_vector_mps": None,
                "velocity_mps": velocity_mps,
            }
        return changes, (was_m / range_m) ** 4 if range_m else 1
    before_m = position_m = target.draws.position_m.mean(axis=0)
    if range_m is not None:
        position_m = site.position_m(np.array(range_m), unit(before_m - site.receiver_m))
        changes |= dict.fromkeys(("delay_samples", "range_m", "azimuth_deg", "elevation_deg"))
        changes["position_m"] = position_m.tolist()
    if velocity_mps is not None:
        closing = unit(site.sender_m - position_m) + unit(site.receiver_m - position_m)
        changes |= {"normalized_doppler": None, "velocity_mps": None}
        changes["velocity_vector_mps"] = (2 * velocity_mps * closing / (closing @ closing)).tolist()
    before, after = (
        site.mean_gain(Body(target.target, place, np.zeros(3), np.array(0)))
        for place in (before_m, position_m)
    )
    return changes, float(after / before)


def _moved(setup: Setup, sensing: SensingSetup, delay: float, doppler: float) -> Scenario:
    numerology, target = setup.numerology, sensing.targets[0]
    place = delay * numerology.metres_per_sample, doppler * numerology.mps_per_doppler
    changes, stronger = first_target_at(setup, sensing, *place)
    if sensing.settings.snr_db is not None and sensing.reference_gain:
        # snr_db fixes this echo and the others scale from it, so its radar equation must not move.
        pattern = PATTERNS.get(target.target.rcs_model)
        rcs_m2 = target.target.rcs_m2 or (pattern.mean_m2 if pattern else 1)
        changes["rcs_m2"] = min(max(rcs_m2 / stronger, 1e-12), 1e12)
    fields = setup.scenario.to_dict()
    first = fields["sensing"]["targets"][0] | changes
    fields["sensing"]["targets"][0] = {
        key: value for key, value in first.items() if value is not None
    }
    return setup.scenario.rebuilt(fields)


def exceptions(setup: Setup, sensing: SensingSetup, wanted: Requirements) -> Iterator[str]:
    """The parts of the gate in which a plan is not known to hold."""
    if (near := _nearest_delay(setup, sensing, wanted)) is not None:
        yield (
            f"a near target's echo disturbs the other links; the plan holds from "
            f"{near * setup.numerology.metres_per_sample:.3g} m outward (requirements.min_range_m)"
        )
    if not needs_target(wanted):
        return
    if len(sensing.targets) > 1 or (sensing.clutter and not sensing.dwell.remove_zero_doppler):
        yield "the plan does not hold where the first target comes within two cells of another echo"
    if sensing.has_own_bounds:
        yield "the plan holds in the first target's direction; others may be served less well"
    if sensing.dwell.remove_zero_doppler:
        slowest = sensing.dwell.doppler_cell / 2 * setup.numerology.mps_per_doppler
        yield f"zero-Doppler removal hides slow targets; the plan holds from {slowest:.3g} m/s up"
