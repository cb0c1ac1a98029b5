"""Why a target was missed, and where a false object came from. These use the truth."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from nrisac.arrays import Array, from_db, squared
from nrisac.scene.geometry import unit
from nrisac.sensing.matching import MATCH_CELLS
from nrisac.setup.point import Setup
from nrisac.setup.radar.radar import Radar
from nrisac.simulation.radar.scene import Scene
from nrisac.tracking.fusion import FusedObject
from nrisac.tracking.measurements import Measurements

# A station's miss goes to the first of these that holds. The last is the fusion's own.
MISS_CAUSES = (
    "outside_search", "out_of_sight", "zero_doppler", "port_null", "weak_echo", "masked",
    "misplaced",
)  # fmt: skip
FALSE_CAUSES = "misplaced", "multipath", "other"
_NULL_DEPTH, _WEAK_MARGIN = from_db(-10), from_db(6)
# Of a plug-in, whose threshold is not known.
_USUAL_THRESHOLD = 20.0


def station_causes(setup: Setup, radar: Radar, scene: Scene) -> Array:
    """[B, targets] the number of the cause that a miss at this station would have."""
    assert setup.sensing
    site, view, dwell = radar.site, radar.view, radar.dwell
    truth = scene.truth.scaled(setup.sensing.units.metres / radar.units.metres)
    angles = view.angles_deg(truth.directions)
    aside = (angles < view.gate_deg[:, 0]) | (angles > view.gate_deg[:, 1])
    outside = (truth.delay > dwell.max_delay) | (np.abs(truth.doppler) > dwell.max_doppler)
    period = 1 / (dwell.period * radar.ambiguity.revisit)
    slow = np.abs((truth.doppler + period / 2) % period - period / 2) < dwell.doppler_cell
    in_null = [
        squared(panel.port_factor(unit(truth.positions_m - end_m)))
        < _NULL_DEPTH * panel.elements_in_a_port.prod()
        for panel, end_m in ((site.sender, site.sender_m), (site.receiver, site.receiver_m))
    ]
    in_sight, power = np.zeros((2, *outside.shape))
    for index, drawn in enumerate(scene.drawn):
        in_sight[:, index], power[:, index] = drawn.in_sight, drawn.paths[0].power
    threshold = radar.cfar.level * view.panel.polarisations if radar.cfar else _USUAL_THRESHOLD
    conditions = [
        outside | (aside & view.measures).any(axis=2),
        in_sight == 0,
        slow & dwell.remove_zero_doppler,
        in_null[0] | in_null[1],
        radar.integrated(setup.scene_snr) * power < _WEAK_MARGIN * threshold,
        np.ones_like(outside),
    ]
    return np.asarray(np.argmax(conditions, axis=0))


def multipath_ranges_m(setup: Setup, scene: Scene, trials: int) -> Array:
    """[B, paths] of the targets that have more than one."""
    paths = [path for drawn in scene.drawn if len(drawn.paths) > 1 for path in drawn.paths]
    delays = np.reshape([np.broadcast_to(path.delay, trials) for path in paths], (-1, trials))
    return delays.T * setup.numerology.metres_per_sample


def direct_echoes(detections: Measurements, truth: Array) -> Array:
    """[targets, detections] whether it is the target's echo; one to one at each station."""
    cells = detections.cells_off(truth[:, None])
    near = np.abs(cells).max(axis=2) < MATCH_CELLS
    cost = np.where(near, squared(cells).mean(axis=2), (1 + len(truth)) * MATCH_CELLS**2)
    direct = np.zeros_like(near)
    for station in np.unique(detections.station):
        own = np.flatnonzero(detections.station == station)
        targets, chosen = linear_sum_assignment(cost[:, own])
        direct[targets, own[chosen]] = True
    return np.asarray(direct & near)


def is_member(detections: Measurements, found: FusedObject) -> Array:
    """[detections]"""
    return np.asarray((detections.values[:, None] == found.members.values).all(axis=2).any(axis=1))


def miss_shares(echoes: Measurements, causes: Array, votes: int) -> Array:
    """[MISS_CAUSES] of one missed target, from its direct `echoes` and the stations' `causes`.

    With too few votes, the stations that have not detected it share the miss.
    """
    if len(set(echoes.mast.tolist())) >= votes:
        return np.eye(len(MISS_CAUSES))[-1]
    own = np.delete(causes, echoes.station)
    return np.bincount(own, minlength=len(MISS_CAUSES)) / len(own)


def false_cause(found: FusedObject, echoes: Measurements, ranges_m: Sequence[Array]) -> int:
    """Its number, given the targets' direct `echoes` and each station's multipath."""
    members = found.members
    if is_member(echoes, found).any():
        return FALSE_CAUSES.index("misplaced")
    for station, values, cells in zip(members.station, members.values, members.cells, strict=True):
        if (np.abs(ranges_m[station] - values[0]) < cells[0]).any():
            return FALSE_CAUSES.index("multipath")
    return FALSE_CAUSES.index("other")
