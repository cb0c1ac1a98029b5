"""The tallies of the links `fused` and `tracks`. All of a trial's dwells add up to one sample."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nrisac.arrays import Array
from nrisac.scene.geometry import length
from nrisac.sensing.matching import associated
from nrisac.setup.point import FUSED, TRACKS, Setup
from nrisac.setup.radar.sensing import dwell_times_s
from nrisac.simulation.disturbance import Disturbance
from nrisac.simulation.network import causes
from nrisac.simulation.network.pictures import pictures
from nrisac.simulation.network.sightings import sensors_of
from nrisac.simulation.network.trials import FusedDwell, FusedTrial, NetworkTrials
from nrisac.simulation.tally import Outcomes, Ratio, Tally, histogram, link_tally
from nrisac.tracking.fusion import expected_speeds_mps, fuse
from nrisac.tracking.least_squares import information, inverse, prior_information
from nrisac.tracking.measurements import POSITION, VELOCITY, Measurements
from nrisac.tracking.metrics import Following

# The rate of each link that the verdict judges, beside that of dwells with something false.
MISS_RATES = {FUSED: "missed_detection_rate", TRACKS: "untracked_rate"}
# A numerator and a denominator for each quantity; and the errors [dwells, targets, 6], or NaN.
_Scored = tuple[dict[str, tuple[float, float]], Array]


def network_tally(point: Setup, network: NetworkTrials, chunk: int) -> Tally:
    if not (point.network_links and point.sensing):
        return Tally()
    trials = {"joint": list(network.trials(point, "joint"))}
    if point.paired:
        alike = network.is_alike(point)
        trials["alone"] = trials["joint"] if alike else list(network.trials(point, "alone"))
    tally = Tally(arrays=pictures(trials["joint"], chunk))
    if FUSED in point.network_links:
        scored = {arm: [_fused(point, each) for each in own] for arm, own in trials.items()}
        tally += _link(FUSED, scored) + _first_pass(point, network)
    if point.tracker:
        times_s = dwell_times_s(point.sensing.settings)
        scored = {
            arm: [_tracks(each.following, times_s) for each in own if each.following]
            for arm, own in trials.items()
        }
        tally += _link(TRACKS, scored)
    return tally


def _link(link: str, arms: dict[str, list[_Scored]]) -> Tally:
    outcomes: dict[str, Outcomes] = {}
    histograms, squares = {}, {}
    for arm, trials in arms.items():
        sums = {name: np.array([own[name] for own, _ in trials]).T for name in trials[0][0]}
        outcomes[arm] = {name: (own[0], own[1]) for name, own in sums.items()}
        errors = np.array([own for _, own in trials]).reshape(len(trials), -1, 6)
        sizes = {
            "horizontal": length(errors[..., :2]),
            "vertical": errors[..., 2],
            "position": length(errors[..., POSITION]),
            "velocity_vector": length(errors[..., VELOCITY]),
        }
        for name, own in sizes.items():
            histograms[f"{link}/{arm}/{name}"] = histogram(own[known := np.isfinite(own)])
            outcomes[arm][f"{name}_squared"] = np.nansum(own**2, axis=1), known.sum(axis=1)
        squares[arm] = np.array([sizes["position"], sizes["velocity_vector"]]) ** 2
    compared = [
        name for name in (MISS_RATES[link], "false_dwell_rate") if name in outcomes["joint"]
    ]
    ratios = {}
    for name, *both in zip(("position", "velocity_vector"), *squares.values(), strict=True):
        if len(both) == 2:
            shared = np.isfinite(both[0] + both[1])
            joint, alone = np.where(shared, both, 0).sum(axis=2)
            ratios[f"{link}/paired/{name}_squared"] = Ratio.of(joint, alone)
            ratios[f"{link}/paired/{name}_pairs"] = Ratio.of(shared.sum(axis=1), shared.any(axis=1))
    return link_tally(link, outcomes, compared, None) + Tally(0, ratios, histograms=histograms)


def _fused(point: Setup, trial: FusedTrial) -> _Scored:
    totals: defaultdict[str, Array] = defaultdict(lambda: np.zeros(2))
    errors = []
    for dwell in trial.dwells:
        quantities, own = _fused_dwell(point, dwell)
        errors.append(own)
        for name, pair in quantities.items():
            totals[name] += pair
    return {name: (own[0], own[1]) for name, own in totals.items()}, np.array(errors)


def _fused_dwell(point: Setup, dwell: FusedDwell) -> _Scored:
    assert point.sensing and point.fusion
    truth, states, within_m = dwell.truth, dwell.states, point.sensing.settings.association_m
    targets, matched = associated(truth[:, POSITION], states[:, POSITION], within_m)
    errors, seen = np.full(truth.shape, np.nan), len(states)
    errors[targets], false = states[matched] - truth[targets], seen - len(matched)
    quantities = {"false_dwell_rate": (float(false > 0), 1.0), "false_alarms_per_dwell": (false, 1)}
    if not len(truth):
        return quantities, errors
    quantities |= {
        "missed_detection_rate": (len(truth) - len(targets), len(truth)),
        "false_alarm_type2": (false / max(seen, 1), seen > 0),
        "false_alarm_type2_pooled": (false, seen),
        "votes": (sum(dwell.objects[each].votes for each in matched), len(matched)),
    }
    direct = causes.direct_echoes(dwell.detections, truth)
    missed, falses = np.zeros(len(causes.MISS_CAUSES)), np.zeros(len(causes.FALSE_CAUSES))
    # An echo that has gone into another target's object is that of both, unresolved.
    taken = np.zeros(len(dwell.detections), bool)
    for each in matched:
        taken |= causes.is_member(dwell.detections, dwell.objects[each])
    for target in np.setdiff1d(range(len(truth)), targets):
        echoes = dwell.detections[direct[target] & ~taken]
        missed += causes.miss_shares(echoes, dwell.causes[:, target], point.fusion.votes or 1)
    echoes = dwell.detections[direct.sum(axis=0) > 0]
    for each in np.setdiff1d(range(seen), matched):
        falses[causes.false_cause(dwell.objects[each], echoes, dwell.multipath_m)] += 1
    for kind, names, counts, whole in (
        ("missed", causes.MISS_CAUSES, missed, len(truth)),
        ("false", causes.FALSE_CAUSES, falses, seen),
    ):
        quantities |= {
            f"{kind}_{n}_rate": (own, whole) for n, own in zip(names, counts, strict=True)
        }
    return quantities, errors


def _first_pass(point: Setup, network: NetworkTrials) -> Tally:
    """False alarms without the targets, the bounds, and the SINR that the data costs."""
    assert point.fusion
    heard, ratios = network.heard(point, 0), {}
    for arm in point.arms:
        sensors, sightings = sensors_of(point, arm), [own.arms[arm] for own in heard]
        empty = map(Measurements.joined, zip(*(own.empty for own in sightings), strict=True))
        alarms = np.array([bool(fuse(own, sensors, point.fusion)) for own in empty])
        ratios[f"{FUSED}/{arm}/false_alarm_type1"] = Ratio.of(alarms)
        if sightings[0].least:
            speeds_mps = expected_speeds_mps(sensors, point.fusion)
            least = zip(heard[0].truth, *(own.least for own in sightings), strict=True)
            bounds = np.array([_bounds(truth, own, speeds_mps) for truth, *own in least]).T
            for name, own in zip(("position", "velocity_vector"), bounds, strict=True):
                ratios[f"{FUSED}/{arm}/{name}_bound"] = Ratio.of(own)
    if not point.paired:
        return Tally(0, ratios)
    return Tally(0, ratios) + Disturbance.worst([own.disturbance for own in heard]).tally(FUSED)


def _bounds(truth: Array, stations: Sequence[Measurements], speeds_mps: Array) -> Array:
    """[2] the least mean square errors of position and velocity: the stations' information adds."""
    known = sum(information(own[np.arange(len(truth))[:, None]], truth) for own in stations)
    covariances = inverse(known + np.diag(prior_information(speeds_mps)))
    return np.asarray(np.diagonal(covariances, axis1=1, axis2=2).reshape(-1, 2, 3).sum(2).mean(0))


def _tracks(following: Following, times_s: Array) -> _Scored:
    held, dwells = following.held, len(times_s)
    quantities: dict[str, tuple[float, float]] = {
        "gospa_m": (following.gospa_m.sum(), dwells),
        "false_tracks_per_trial": (following.false_tracks, 1),
        "false_dwell_rate": ((following.unassigned > 0).sum(), dwells),
    }
    if count := held.shape[1]:
        confirmed = held.any(axis=0)
        quantities |= {
            "untracked_rate": ((~held).sum(), held.size),
            "unconfirmed_rate": (count - confirmed.sum(), count),
            "time_to_confirm_s": (times_s[held.argmax(axis=0)][confirmed].sum(), confirmed.sum()),
            "breaks_per_target": (following.breaks, count),
        }
    return quantities, following.errors
