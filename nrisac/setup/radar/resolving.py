"""Resolves the sensing section of a scenario, step by step, into a `SensingSetup`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from nrisac.arrays import ALL, Array, from_db, squared
from nrisac.channel.rcs import varies_in_a_dwell
from nrisac.errors import refuse
from nrisac.exchange.readers.paths import PathTable
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import Numerology
from nrisac.plugins.calling import Part
from nrisac.plugins.registry import DETECTOR, ESTIMATOR, WAVEFORM
from nrisac.scenario.schema import Scenario
from nrisac.scenario.sensing_keys import Detection, Sensing
from nrisac.scenario.values import ends
from nrisac.scene.view import View
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.dwell import LONGEST_USEFUL_PERIOD, Dwell
from nrisac.sensing.model.range_gating import gated_cells
from nrisac.sensing.theory.ambiguity import Ambiguity, ambiguity_of
from nrisac.setup.beams import sweep_parts
from nrisac.setup.radar.dwells import dwell_of, look_of, part_of, resources_of
from nrisac.setup.radar.own_data import downlink_radar, spanning
from nrisac.setup.radar.radar import Radar
from nrisac.setup.radar.recorded import RecordedPaths
from nrisac.setup.radar.reflectors import Reflector, scene_of, seen_from
from nrisac.setup.radar.sensing import (
    DEFAULT_ALARMS,
    MOST_MAPPED_CLUTTER,
    Detecting,
    SensingSetup,
    dwell_times_s,
    following,
    mappable,
    walk_cells,
)
from nrisac.setup.radar.site import has_geometry, site_of, varies_with_direction
from nrisac.setup.radar.virtual_array import (
    by_polarisation,
    needs_virtual_array,
    sent_signal,
    two_way,
)
from nrisac.setup.resolver import Resolver
from nrisac.waveform.ofdm import inside_cp
from nrisac.waveform.signal import Signal

# Targets move once any of them would walk this many cells in a dwell.
_LEAST_WALK_CELLS = 0.01
_MOST_MAPPED_VALUES = 2**24
# Rebuilding the whole downlink's echoes in both arms needs memory for several grids.
_MOST_KNOWN_SAMPLES = 2**22
# A snapshot stands for a dwell within this share of the interval.
_TIME_SLACK = 0.05


@dataclass(frozen=True)
class Follower:
    """A further station, which sees the `first` one's scene, and senses `later_s` after it."""

    number: int
    first: SensingSetup
    later_s: float


def set_up_sensing(
    scenario: Scenario,
    band: Band,
    numerology: Numerology,
    resolver: Resolver,
    downlink: Sequence[tuple[Band, int]] = (),
    by_prb: Callable[[], tuple[bool, bool]] = lambda: (False, False),
    follower: Follower | None = None,
) -> SensingSetup:
    """`downlink` are the bands of the station's own data, each with the number of its beam.

    `by_prb` says whether a precoder changes the users' weights by PRB, and the sensing weights.
    """
    settings = scenario.sensing
    assert settings
    if (settings.receiver, settings.own_data) == ("classic", "cancel"):
        message = "the classic receiver cannot rebuild the data's echoes; set receiver: matched"
        raise refuse("sensing.own_data", message)
    site, geometric = site_of(scenario, settings), has_geometry(scenario, settings)
    view = View(
        site.receiver, ends(settings.azimuth_search_deg), ends(settings.elevation_search_deg)
    )
    resources = resources_of(band, numerology, _gate_m(settings, band, numerology))
    name = settings.waveform if settings.num_prb else "qam"
    waveform = resolver.part(WAVEFORM, name, settings, "sensing", settings.options)
    resources = replace(
        resources, num_ports=site.sender.num_ports, station=follower.number if follower else 0
    )
    signal = sent_signal(waveform, resources, resolver)
    if needs_virtual_array(settings, site, signal, by_prb):
        view, downlink = two_way(view), [(own, 0) for own, _ in downlink]
    signal = signal if settings.num_prb else replace(signal, label="the downlink's data")
    dwell = dwell_of(settings, band, numerology, resources.gate_cells)
    ambiguity = _ambiguity(waveform, signal, dwell, numerology, resolver)
    estimator = resolver.part(ESTIMATOR, settings.estimator, settings, "sensing", settings.options)
    recorded = RecordedPaths(site, view, resources)
    paths = _paths(settings, recorded, numerology, resolver)
    if follower:
        stated, origin = follower.first.stated_scene, follower.first.site
    else:
        stated, origin = scene_of(settings, recorded, numerology, paths, resolver), site
    targets, clutter, reference_gain = stated
    if follower or settings.track:
        times_s = dwell_times_s(settings) + (follower.later_s if follower else 0)
        targets, clutter, _ = seen_from(stated, origin, site, numerology, times_s)
    used = downlink if settings.own_data == "use" else ()
    widest = spanning([band, *(own for own, _ in used)])
    moving = max(walk_cells(each, widest, numerology) for each in (*targets, *clutter, None))
    epoch = (dwell.epoch or 0) * dwell.fft_size if moving > _LEAST_WALK_CELLS else None
    dwell = dwell if epoch is None else following(dwell, settings, numerology)
    large = site.receiver.num_ports > 1 or site.urban or bool(settings.drop) or resolver.surveys
    sidelobe = _nearer_sidelobe(signal, dwell, numerology) if large else None
    dwell = replace(
        dwell, sequence_sidelobe=ambiguity.sidelobe[0] if sidelobe is None else sidelobe
    )
    detector = None
    if detection := settings.detection or (Detection() if geometric or not targets else None):
        known = {"detection": detection, "on_grid": bool(estimator.trait("on_grid"))}
        part = resolver.part(
            DETECTOR, detection.method, detection, "sensing", settings.options, **known
        )
        if detection.fluctuating is None:
            varying = any(varies_in_a_dwell(each.target) for each in targets)
            detection = detection.model_copy(update={"fluctuating": varying})
        detector = Detecting(detection, part)
    knows = settings.own_data != "ignore" and bool(downlink or scenario.impairments.amplifier)
    if knows and numerology.fft_size * numerology.num_symbols > _MOST_KNOWN_SAMPLES:
        message = f"this limits fft_size x num_symbols to {_MOST_KNOWN_SAMPLES}; shorten the trial"
        raise refuse("sensing.own_data", message)
    tested = detector.settings if detector and detector.part.trait("cfar") else None
    power = _mean_power(signal, dwell)
    looks = tuple(
        look_of(part, part_of(settings, band, numerology, dwell, part), power, tested, view)
        for part in _swept_parts(
            band, len(site.beams) if settings.num_prb and not view.two_way else 1
        )
    )
    mapped = (
        _clutter_map(clutter, widest, numerology)
        if dwell.follows_doppler and (knows or dwell.remove_zero_doppler)
        else []
    )
    radar = Radar(
        numerology,
        band,
        resources,
        site,
        view,
        dwell,
        looks,
        ambiguity,
        from_db(settings.power_offset_db) * bool(settings.num_prb),
        clutter_map=tuple(delay * dwell.num_subcarriers / dwell.fft_size for delay in mapped),
        hears_direct_path=bool(site.baseline_m),
    )
    if geometric and detector and not settings.detection:
        radar = _with_few_alarms(radar, len(targets))
        detector = replace(
            detector, settings=radar.cfar.settings if radar.cfar else detector.settings
        )
    if (
        large
        and radar.cfar
        and not (knows or estimator.outside or view.two_way)
        and _is_plain(radar.cfar)
    ):
        radar = replace(
            radar, gated=gated_cells(dwell, signal, int(radar.cfar.offsets[:, 0].max()))
        )
    joint_radar = downlink_radar(settings, radar, used, numerology) if used else radar
    radar = radar if settings.num_prb else joint_radar
    if view.two_way:
        radar, joint_radar = by_polarisation(radar, joint_radar)
    for own in () if resolver.reopening else (radar, joint_radar):
        own.check_size(bool(scenario.users or scenario.impairments.receiver_distorts))
    return SensingSetup(
        settings, band, waveform, signal, radar, joint_radar, knows, epoch, estimator, detector,
        targets, clutter, reference_gain, paths, geometric,
        varies_with_direction(scenario, settings) or resolver.surveys, stated,
    )  # fmt: skip


def _paths(
    settings: Sensing, recorded: RecordedPaths, numerology: Numerology, resolver: Resolver
) -> PathTable | None:
    if not settings.paths_file:
        return None
    table, notes = resolver.file("sensing.paths_file", settings.paths_file), list[str]()
    if table:
        loss_db = settings.bistatic.direct_path_loss_db if settings.bistatic else 0
        table, notes = recorded.prepared(table, numerology, loss_db)
    resolver.doubt("scene notes", "; ".join(f"{settings.paths_file}: {note}" for note in notes))
    if settings.track:
        resolver.fact("track in the file", lambda: _check_span(table, dwell_times_s(settings)))
    else:
        resolver.play_in_order("sensing", table)
    return table


def _check_span(table: PathTable | None, times_s: Array) -> None:
    """Each dwell of a track takes the file's snapshot of its time."""
    if table is None or table.times_s is None or table.directions is None:
        message = "a track needs to know when and where each snapshot is; add times_s and angles"
        raise refuse("sensing.paths_file", message)
    own_s = table.times_s - table.times_s[0]
    if np.abs(own_s[table.nearest(times_s)] - times_s).max() > _TIME_SLACK * times_s[1]:
        raise refuse(
            "sensing.track",
            f"the paths file has no snapshot at the time of some dwell: its {len(own_s)} span "
            f"{own_s[-1]:g} s; make interval_s a multiple of their step, or lower dwells",
        )


def _swept_parts(band: Band, beams: int) -> tuple[slice, ...]:
    if beams > 1 and len(band.symbols) < 2 * beams:
        message = f"each of {beams} beams needs two sensing symbols; send more, or sweep fewer"
        raise refuse("sensing.beam", message)
    return sweep_parts(len(band.symbols), beams) if beams > 1 else (ALL,)


def _with_few_alarms(radar: Radar, targets: int) -> Radar:
    """The default detection of a scene with geometry, which has many cells and may have a drop."""
    settings = Detection()
    alarms = settings.false_alarm_rate * radar.num_cells
    return radar.with_detection(
        false_alarm_rate=settings.false_alarm_rate * min(DEFAULT_ALARMS / alarms, 1),
        max_detections=min(max(settings.max_detections, 3 * targets), 256),
    )


def _is_plain(cfar: Cfar) -> bool:
    """Whether the detector needs no more of an echo than range gating leaves."""
    settings = cfar.settings
    steady = cfar.coherent and not settings.fluctuating and cfar.dwell.follows_doppler
    return steady and settings.cancellation and settings.window == "none"


def _nearer_sidelobe(signal: Signal, dwell: Dwell, numerology: Numerology) -> float | None:
    """The highest but for the aliases of far-apart symbols, if the gate holds any.

    A finer map hardly tells those apart, and is dear on a large dwell. The fit does.
    """
    if dwell.period <= LONGEST_USEFUL_PERIOD or 2 * dwell.max_doppler <= dwell.slow_time_span:
        return None
    one_period = replace(dwell, max_doppler=dwell.slow_time_span / 2)
    return ambiguity_of(signal, one_period, numerology.shortest_cp).sidelobe[0]


def _clutter_map(clutter: Sequence[Reflector], band: Band, numerology: Numerology) -> list[float]:
    """The delays, in samples, of the strongest static echoes beyond the CP."""
    late = [each for each in clutter if mappable(each) and not inside_cp(numerology, each.delay[0])]
    room = _MOST_MAPPED_VALUES // (12 * len(band.prbs) * len(band.symbols))
    late.sort(key=lambda each: -each.power)
    return [each.delay[0] for each in late[: min(MOST_MAPPED_CLUTTER, room)]]


def _mean_power(signal: Signal, dwell: Dwell) -> Array:
    """[L, M] as the receiver's map weighs it."""
    power = squared(signal.elements) if signal.powers is None else signal.powers[0]
    power = np.broadcast_to(power, (len(dwell.times), dwell.num_subcarriers))
    return power if dwell.follows_doppler else power > 1e-12


def _ambiguity(
    waveform: Part, signal: Signal, dwell: Dwell, numerology: Numerology, resolver: Resolver
) -> Ambiguity:
    def measured() -> Ambiguity:
        sent = replace(signal, white=True) if waveform.absent else signal
        return ambiguity_of(sent, dwell, numerology.shortest_cp)

    if not waveform.outside:
        return measured()
    stored = resolver.fact("ambiguity", lambda: asdict(measured()))
    lists = {name: tuple(value) for name, value in stored.items() if isinstance(value, list)}
    return Ambiguity(**stored | lists)


def _gate_m(settings: Sensing, band: Band, numerology: Numerology) -> float:
    width = 12 * len(band.prbs)
    cell_m = numerology.metres_per_sample * numerology.fft_size / width
    if (settings.max_range_m or 0) > (width - 0.5) * cell_m:
        limit = math.floor((width - 1) * cell_m + 0.5)
        raise refuse("sensing.max_range_m", f"ranges repeat after a symbol; give at most {limit}")
    inside_m = numerology.shortest_cp * numerology.metres_per_sample
    return settings.max_range_m or min(inside_m, (width - 1) * cell_m)
