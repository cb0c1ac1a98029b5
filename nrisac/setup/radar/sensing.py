"""The sensing section of a scenario, resolved into its waveform, its receiver and its scene."""

from dataclasses import dataclass, replace

import numpy as np

from nrisac.arrays import Array, from_db
from nrisac.exchange.readers.paths import PathTable
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import Numerology
from nrisac.plugins.calling import Part
from nrisac.scenario.sensing_keys import Detection, Sensing
from nrisac.scene.site import Site
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.matching import MATCH_CELLS
from nrisac.sensing.observation import Units
from nrisac.sensing.theory.ambiguity import Ambiguity
from nrisac.setup.radar.radar import Radar
from nrisac.setup.radar.recorded import RecordedPaths
from nrisac.setup.radar.reflectors import Reflector, Reflectors
from nrisac.waveform.signal import SensingBand, Signal

MOST_MAPPED_CLUTTER = 32
# Where a geometry turns detection on, the false alarms that noise causes in a dwell.
DEFAULT_ALARMS = 0.01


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
    paths: those of `sensing.paths_file`; a reflector's `column` is its place among theirs.
    has_geometry: whether the scenario speaks of positions or directions.
    has_own_bounds: whether bounds depend on the geometry, and so are found trial by trial.
    stated_scene: the reflectors as the scenario states them, from the first station at time zero.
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
    has_geometry: bool
    has_own_bounds: bool
    stated_scene: Reflectors

    @property
    def site(self) -> Site:
        return self.radar.site

    @property
    def recorded(self) -> RecordedPaths:
        return RecordedPaths(self.site, self.radar.view, self.resources)

    @property
    def moves(self) -> bool:
        return self.epoch is not None

    @property
    def centre_sample(self) -> float:
        """The mean start of the sensing band's windows."""
        return (self.dwell.epoch or 0) * self.dwell.fft_size

    @property
    def maps_clutter(self) -> bool:
        return self.dwell.follows_doppler and (
            self.knows_downlink or self.dwell.remove_zero_doppler
        )

    @property
    def depends_on_level(self) -> bool:
        """Whether synchronisation, or the choice of single precision, keeps levels from sharing."""
        return bool(self.radar.ports > 1 or self.radar.gated or self.site.baseline_m)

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
        """What is sent, [B or 1, L, M] or by port [B or 1, P, L, M], of unit mean energy."""
        if self.signal.draw:
            return self.signal.draw(rng, trials)
        if self.signal.by_port is not None:
            return self.signal.by_port[None]
        return np.broadcast_to(
            self.signal.elements, (1, len(self.band.symbols), len(self.subcarriers))
        )


def dwell_times_s(settings: Sensing) -> Array:
    """The middles of the first station's dwells in a trial."""
    track = settings.track
    return np.arange(track.dwells) * track.interval_s if track else np.zeros(1)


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


def farthest_learned(radar: Radar) -> float:
    """In cells. A late echo is found by the quarter of the window that still holds its symbol."""
    return float(min(0.75 * radar.dwell.num_subcarriers, radar.ambiguity.delay_limit - 1))
