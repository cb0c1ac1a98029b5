"""The sensing section of a scenario, resolved into its waveform, its receiver and its scene."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from nrisac.arrays import Array, from_db, squared
from nrisac.channel.rcs import varies_in_a_dwell
from nrisac.errors import refuse
from nrisac.exchange.readers.paths import PathTable
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import Numerology
from nrisac.plugins.calling import Part
from nrisac.plugins.registry import DETECTOR, ESTIMATOR, WAVEFORM
from nrisac.scenario.sensing_keys import Detection, Sensing
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.matching import MATCH_CELLS
from nrisac.sensing.observation import Units
from nrisac.sensing.theory.ambiguity import Ambiguity, ambiguity_of
from nrisac.setup.radar.own_data import downlink_radar, spanning
from nrisac.setup.radar.radar import Radar, dwell_of, resources_of
from nrisac.setup.radar.reflectors import Reflector, Reflectors, scene_of
from nrisac.setup.resolver import Resolver
from nrisac.setup.space import Space
from nrisac.waveform.ofdm import inside_cp
from nrisac.waveform.signal import SensingBand, Signal, signal_of

# Targets move once any of them would walk this many cells in a dwell.
_LEAST_WALK_CELLS = 0.01
MOST_MAPPED_CLUTTER, _MOST_MAPPED_VALUES = 32, 2**24
# Rebuilding the whole downlink's echoes in both arms needs memory for several grids.
_MOST_KNOWN_SAMPLES = 2**22


@dataclass(frozen=True)
class Detecting:
    settings: Detection
    part: Part


@dataclass(frozen=True)
class SensingSetup:
    """`reference_gain` is the first reflector's radar equation, None if it has none.

    radar: the receiver on the sensing band, in whose cells all errors are judged.
    joint_radar: the joint arm's receiver, which differs if it uses the downlink data.
    knows_downlink: whether the receiver takes more of the downlink into account than its band.
    epoch: the sample at which moving targets have their stated ranges; None if all hold still.
    paths: those of `sensing.paths_file`; its reflectors name their columns.
    space: of a scene in space. The radar's dwell and test are then those of its first look.
    """

    settings: Sensing
    band: Band
    waveform: Part
    signal: Signal
    radar: Radar
    joint_radar: Radar
    knows_downlink: bool
    epoch: float | None
    estimator: Part
    detector: Detecting | None
    targets: tuple[Reflector, ...]
    clutter: tuple[Reflector, ...]
    reference_gain: float | None
    paths: PathTable | None
    space: Space | None = None

    def radar_of(self, arm: str) -> Radar:
        return self.joint_radar if arm == "joint" else self.radar

    @property
    def dedicated(self) -> bool:
        """False if the radar has only the data: `band` then spans it, and `signal` is not sent."""
        return bool(self.settings.num_prb)

    @property
    def subcarriers(self) -> range:
        return self.radar.subcarriers

    @property
    def resources(self) -> SensingBand:
        return self.radar.resources

    @property
    def ambiguity(self) -> Ambiguity:
        return self.radar.ambiguity

    @property
    def dwell(self) -> Dwell:
        return self.radar.dwell

    @property
    def units(self) -> Units:
        return self.radar.units

    @property
    def boost(self) -> float:
        return from_db(self.settings.power_offset_db * self.dedicated)

    @property
    def metres_per_cell(self) -> float:
        return self.units.metres

    @property
    def range_resolution_m(self) -> float:
        """The joint arm's. With data beside a boosted band, the main lobe is wider than a cell."""
        return (
            self.joint_radar.range_resolution_m
            if self.joint_radar is not self.radar or not self.dedicated
            else self.units.metres
        )

    @property
    def unambiguous_range_m(self) -> float:
        return self.ambiguity.delay_limit * self.units.metres

    @property
    def on_grid(self) -> bool:
        """Whether the estimator reports whole cells."""
        return bool(self.estimator.trait("on_grid"))

    @property
    def as_in_paper(self) -> bool:
        """Whether the estimate is the maximum of the paper's map, blind to Doppler in a symbol."""
        strongest = bool(self.estimator.trait("strongest_peak"))
        return self.on_grid and strongest and not self.dwell.beyond_span

    def right_cells(self, target: Reflector) -> int:
        """How many delay cells are no error: on a grid, both beside a target that is off it."""
        low, high = np.array(target.delay) / self.radar.samples_per_cell
        centred = low == high and abs(low - round(low)) < 1 - MATCH_CELLS
        return 2 if self.on_grid and not centred else 1

    def elements(self, rng: np.random.Generator, trials: int) -> Array:
        """What is sent, [trials or 1, L, M], of unit mean energy."""
        if self.signal.draw:
            return self.signal.draw(rng, trials)
        return np.broadcast_to(
            self.signal.elements, (1, len(self.band.symbols), len(self.subcarriers))
        )


def set_up_sensing(
    settings: Sensing,
    band: Band,
    numerology: Numerology,
    resolver: Resolver,
    downlink: Sequence[Band] = (),
    amplified: bool = False,
    scene: Reflectors | None = None,
) -> SensingSetup:
    """`downlink` are the bands of the station's own data. A `scene` is given for one in space."""
    if (settings.receiver, settings.own_data) == ("classic", "cancel"):
        message = "the classic receiver cannot rebuild the data's echoes; set receiver: matched"
        raise refuse("sensing.own_data", message)
    resources = resources_of(band, numerology, _gate_m(settings, band, numerology))
    name = settings.waveform if settings.num_prb else "qam"
    waveform = resolver.part(WAVEFORM, name, settings, "sensing", settings.options)
    signal = signal_of(waveform, resources)
    signal = signal if settings.num_prb else replace(signal, label="the downlink's data")
    dwell = dwell_of(settings, band, numerology, resources.gate_cells)
    ambiguity = _ambiguity(waveform, signal, dwell, numerology, resolver)
    estimator = resolver.part(ESTIMATOR, settings.estimator, settings, "sensing", settings.options)
    paths = (
        resolver.file("sensing.paths_file", settings.paths_file) if settings.paths_file else None
    )
    targets, clutter, reference_gain = scene or scene_of(settings, numerology, paths, resolver)
    used = downlink if settings.own_data == "use" else ()
    widest = spanning([band, *used])
    moving = max(walk_cells(each, widest, numerology) for each in (*targets, *clutter, None))
    epoch = (dwell.epoch or 0) * dwell.fft_size if moving > _LEAST_WALK_CELLS else None
    dwell = replace(dwell, sequence_sidelobe=ambiguity.sidelobe[0])
    dwell = dwell if epoch is None else following(dwell, settings, numerology)
    detector = cfar = None
    if detection := settings.detection or (None if targets and not scene else Detection()):
        known = {"detection": detection, "on_grid": bool(estimator.trait("on_grid"))}
        part = resolver.part(
            DETECTOR, detection.method, detection, "sensing", settings.options, **known
        )
        if detection.fluctuating is None:
            varying = any(varies_in_a_dwell(each.target) for each in targets)
            detection = detection.model_copy(update={"fluctuating": varying})
        detector = Detecting(detection, part)
        cfar = _cfar(detection, signal, dwell) if part.trait("cfar") else None
    knows = settings.own_data != "ignore" and bool(downlink or amplified)
    if knows and numerology.fft_size * numerology.num_symbols > _MOST_KNOWN_SAMPLES:
        message = f"this limits fft_size x num_symbols to {_MOST_KNOWN_SAMPLES}; shorten the trial"
        raise refuse("sensing.own_data", message)
    mapped = _clutter_map(clutter, widest, numerology)
    radar = Radar(
        numerology,
        band,
        resources,
        dwell,
        ambiguity,
        from_db(settings.power_offset_db) * bool(settings.num_prb),
        clutter_map=tuple(delay * dwell.num_subcarriers / dwell.fft_size for delay in mapped)
        * (dwell.follows_doppler and (knows or dwell.remove_zero_doppler)),
        cfar=cfar,
    )
    joint_radar = downlink_radar(settings, radar, used, numerology) if used else radar
    radar = radar if settings.num_prb else joint_radar
    if not resolver.reopening:
        radar.check_map_size()
        joint_radar.check_map_size()
    return SensingSetup(
        settings,
        band,
        waveform,
        signal,
        radar,
        joint_radar,
        knows,
        epoch,
        estimator,
        detector,
        targets,
        clutter,
        reference_gain,
        paths,
    )


def following(dwell: Dwell, settings: Sensing, numerology: Numerology) -> Dwell:
    """The dwell of a receiver that follows each echo's range, if it is one that does."""
    follows = settings.compensate_migration and dwell.follows_doppler
    return replace(dwell, migration=follows * numerology.spacing_hz / numerology.frequency_hz)


def walk_cells(reflector: Reflector | None, band: Band, numerology: Numerology) -> float:
    """How far it moves from the band's first symbol to its last, at its fastest."""
    doppler = max(map(abs, reflector.doppler)) if reflector else 0.0
    duration = (band.symbols[-1] - band.symbols[0] + 1) * numerology.symbol_period
    return (
        doppler * duration * 12 * len(band.prbs) * numerology.spacing_hz / numerology.frequency_hz
    )


def mappable(reflector: Reflector) -> bool:
    """Whether it stands at one place in every trial, so that the station can have surveyed it."""
    return reflector.delay[0] == reflector.delay[1] and not any(reflector.doppler)


def _clutter_map(clutter: Sequence[Reflector], band: Band, numerology: Numerology) -> list[float]:
    """The delays, in samples, of the strongest static echoes beyond the CP."""
    late = [each for each in clutter if mappable(each) and not inside_cp(numerology, each.delay[0])]
    room = _MOST_MAPPED_VALUES // (12 * len(band.prbs) * len(band.symbols))
    late.sort(key=lambda each: -each.power)
    return [each.delay[0] for each in late[: min(MOST_MAPPED_CLUTTER, room)]]


def _cfar(detection: Detection, signal: Signal, dwell: Dwell) -> Cfar:
    power = squared(signal.elements) if signal.powers is None else signal.powers[0]
    power = np.broadcast_to(power, (len(dwell.times), dwell.num_subcarriers))
    if not dwell.follows_doppler:
        power = power > 1e-12
    return Cfar(detection, dwell, power.mean(axis=0), power.mean(axis=1))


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
