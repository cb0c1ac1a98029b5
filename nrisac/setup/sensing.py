"""The sensing section of a scenario, resolved into its waveform, its receiver and its scene."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from nrisac.arrays import Array, from_db
from nrisac.errors import refuse
from nrisac.exchange.readers.paths import PathTable
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import MAX_GRID_SIZE, Numerology
from nrisac.plugins.calling import Part
from nrisac.plugins.registry import DETECTOR, ESTIMATOR, WAVEFORM
from nrisac.scenario.schema import Detection, Sensing
from nrisac.sensing.ambiguity import Ambiguity, ambiguity_of
from nrisac.sensing.cfar import Cfar, cfar_for
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.matching import MATCH_CELLS
from nrisac.sensing.observation import Observation, Units
from nrisac.sensing.receiver import echo_models
from nrisac.setup.reflectors import Reflector, scene_of
from nrisac.setup.resolver import Resolver
from nrisac.waveform.signal import SensingBand, Signal, signal_of


@dataclass(frozen=True)
class Detecting:
    """`cfar` is that of a built-in detector, for closed forms."""

    settings: Detection
    part: Part
    cfar: Cfar | None


@dataclass(frozen=True)
class SensingSetup:
    """`reference_gain` is the first reflector's radar equation, None if it has none.

    `paths` are those of `sensing.paths_file`; its reflectors name their columns.
    """

    settings: Sensing
    band: Band
    subcarriers: range
    resources: SensingBand
    waveform: Part
    signal: Signal
    ambiguity: Ambiguity
    dwell: Dwell
    units: Units
    carrier_hz: float
    estimator: Part
    detector: Detecting | None
    targets: tuple[Reflector, ...]
    clutter: tuple[Reflector, ...]
    reference_gain: float | None
    paths: PathTable | None

    @property
    def boost(self) -> float:
        return from_db(self.settings.power_offset_db)

    @property
    def metres_per_cell(self) -> float:
        return self.units.metres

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
        low, high = np.array(target.delay) * self.dwell.num_subcarriers / self.dwell.fft_size
        centred = low == high and abs(low - round(low)) < 1 - MATCH_CELLS
        return 2 if self.on_grid and not centred else 1

    def elements(self, rng: np.random.Generator, trials: int) -> Array:
        """What is sent, [trials or 1, L, M], of unit mean energy."""
        if self.signal.draw:
            return self.signal.draw(rng, trials)
        return np.broadcast_to(
            self.signal.elements, (1, len(self.band.symbols), len(self.subcarriers))
        )

    def observe(self, received: Array, sent: Array) -> list[Observation]:
        """Dwells [B, L, M] as the receiver's parts get them, in batches that share a model."""
        return [
            Observation(
                self.carrier_hz,
                self.resources,
                self.units,
                model,
                model.prepare(received[trials], sent[trials]),
                sent[trials],
            )
            for trials, model in echo_models(self.signal, self.dwell, sent)
        ]


def set_up_sensing(
    settings: Sensing, band: Band, numerology: Numerology, resolver: Resolver
) -> SensingSetup:
    subcarriers = numerology.subcarriers(band.prbs)
    metres = numerology.metres_per_sample * numerology.fft_size / len(subcarriers)
    resources = _resources(settings, band, numerology, metres)
    waveform = resolver.part(WAVEFORM, settings.waveform, settings, "sensing", settings.options)
    signal = signal_of(waveform, resources)
    dwell = _dwell(settings, band, numerology, resources.gate_cells, not signal.classic)
    ambiguity = _ambiguity(waveform, signal, dwell, numerology, resolver)
    estimator = resolver.part(ESTIMATOR, settings.estimator, settings, "sensing", settings.options)
    paths = (
        resolver.file("sensing.paths_file", settings.paths_file) if settings.paths_file else None
    )
    targets, clutter, reference_gain = scene_of(settings, numerology, paths, resolver)
    detector = None
    if detection := settings.detection or (None if targets else Detection()):
        known = {"detection": detection, "on_grid": bool(estimator.trait("on_grid"))}
        part = resolver.part(
            DETECTOR, detection.method, detection, "sensing", settings.options, **known
        )
        cfar = cfar_for(detection, len(subcarriers)) if part.trait("cfar") else None
        detector = Detecting(detection, part, cfar)
    return SensingSetup(
        settings,
        band,
        subcarriers,
        resources,
        waveform,
        signal,
        ambiguity,
        replace(dwell, sequence_sidelobe=ambiguity.sidelobe[0]) if ambiguity.sidelobe[0] else dwell,
        Units(metres, numerology.mps_per_doppler),
        numerology.frequency_hz,
        estimator,
        detector,
        targets,
        clutter,
        reference_gain,
        paths,
    )


def _ambiguity(
    waveform: Part, signal: Signal, dwell: Dwell, numerology: Numerology, resolver: Resolver
) -> Ambiguity:
    def measured() -> Ambiguity:
        sent = replace(signal, classic=True) if waveform.absent else signal
        return ambiguity_of(sent, dwell, numerology.shortest_cp)

    if not waveform.outside:
        return measured()
    stored = resolver.fact("ambiguity", lambda: asdict(measured()))
    return Ambiguity(**stored | {"sidelobe": tuple(stored["sidelobe"])})


def _resources(settings: Sensing, band: Band, numerology: Numerology, metres: float) -> SensingBand:
    subcarriers, symbols = numerology.subcarriers(band.prbs), np.array(band.symbols)
    width = len(subcarriers)
    gate_cells = min(numerology.shortest_cp * width / numerology.fft_size, width - 1)
    if settings.max_range_m:
        gate_cells = settings.max_range_m / metres
    if gate_cells > width - 0.5:
        limit = (width - 1) * metres
        raise refuse(
            "sensing.max_range_m", f"ranges repeat after a symbol; give at most {limit:.0f}"
        )
    return SensingBand(
        width,
        len(symbols),
        numerology.spacing_hz,
        np.arange(subcarriers.start, subcarriers.stop) * numerology.spacing_hz,
        numerology.window_starts[symbols] / numerology.sample_rate_hz,
        symbols,
        12 * band.prbs.start,
        gate_cells,
    )


def _dwell(
    settings: Sensing, band: Band, numerology: Numerology, max_delay: float, follows_doppler: bool
) -> Dwell:
    width, size = 12 * settings.num_prb, numerology.fft_size
    step = math.gcd(*np.diff(band.symbols).tolist()) or 1
    period = step * numerology.symbol_period
    max_doppler = 0.5 / period
    if settings.max_speed_mps:
        asked = settings.max_speed_mps / numerology.mps_per_doppler
        max_doppler = asked if follows_doppler else min(asked, max_doppler)
    bins = (band.symbols[-1] - band.symbols[0]) // step + 1
    rows = 2 * max_doppler * period * bins
    if max_doppler > width / 2 or rows * max(width, len(band.symbols)) > MAX_GRID_SIZE:
        message = "the map would be too large; lower max_speed_mps or carrier.num_symbols"
        raise refuse("sensing.max_speed_mps", message)
    times = numerology.window_starts[list(band.symbols)] / size
    removal = settings.remove_zero_doppler
    dwell = Dwell(
        width, size, times, period, bins, follows_doppler, max_delay, max_doppler, removal
    )
    if removal and (bins == 1 or not len(dwell.paper_cells.dopplers)):
        message = "no Doppler bin is left to search; use more symbols or a wider speed gate"
        raise refuse("sensing.remove_zero_doppler", message)
    return dwell
