"""The elements that the radar works on, and the receiver's view of them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from nrisac.arrays import Array, squared
from nrisac.errors import refuse
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import MAX_GRID_SIZE, Numerology
from nrisac.scenario.sensing_keys import Sensing
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.model.known import Known
from nrisac.sensing.model.repeated_model import model_for
from nrisac.sensing.observation import Observation, Units
from nrisac.sensing.theory.ambiguity import Ambiguity
from nrisac.waveform.ofdm import Grid
from nrisac.waveform.signal import SensingBand

MOST_MAP_POINTS = 2 * 10**8
_SILENT = 1e-12


@dataclass(frozen=True, eq=False)
class Radar:
    """`band` numbers its symbols as `numerology` does, which may be a shortened one.

    energy: of a mean element, over that of a data element.
    observed: [L, M], if it has elements that the station did not send on.
    clutter_map: the delays, in cells, of the static echoes that lie beyond the CP.
    cfar: that of a built-in detector.
    finer: its cells to one of the sensing band's, which the false-alarm rate refers to.
    ports: that receive.
    """

    numerology: Numerology
    band: Band
    resources: SensingBand
    dwell: Dwell
    ambiguity: Ambiguity
    energy: float
    observed: Array | None = None
    clutter_map: tuple[float, ...] = ()
    cfar: Cfar | None = None
    finer: float = 1.0
    ports: int = 1

    @property
    def subcarriers(self) -> range:
        return self.numerology.subcarriers(self.band.prbs)

    @property
    def samples_per_cell(self) -> float:
        return self.dwell.fft_size / self.dwell.num_subcarriers

    @property
    def units(self) -> Units:
        metres = self.numerology.metres_per_sample * self.samples_per_cell
        return Units(metres, self.numerology.mps_per_doppler)

    @property
    def range_resolution_m(self) -> float:
        """The main lobe's half-power width, over the 0.886 of it that an even spectrum has."""
        if not self.ambiguity.spectrum:
            return self.units.metres
        response = squared(fft.rfft(self.ambiguity.spectrum, 256 * len(self.ambiguity.spectrum)))
        half_width = np.argmax(response < response[0] / 2) / 256
        return self.units.metres * max(2 * float(half_width) / 0.886, 1)

    def integrated(self, echo_snr: float) -> float:
        """The SNR in the map of an echo that has `echo_snr` on an element of unit energy."""
        return (
            echo_snr * self.energy * self.dwell.num_subcarriers * len(self.dwell.times) * self.ports
        )

    def elements(self, grid: Grid) -> Array:
        """[B, L, M] out of a grid, at its first antenna."""
        values = self.band.select(grid.band(self.subcarriers))
        return values[:, 0] if values.ndim == 4 else values

    def observe(self, received: Array, sent: Array, downlink: Grid | None = None) -> Observation:
        """Dwells [B, L, M] as the receiver's parts get them.

        `sent` is [B or 1, L, M]. `downlink` is all that was sent, on the same scale, if the
        receiver takes that into account.
        """
        reference, divisor = sent, None
        if not self.dwell.follows_doppler:
            reference, divisor = _divided_out(sent)
            received = received / np.where(divisor == 0, np.inf, divisor)
        known = self._known(sent, downlink) if divisor is None else None
        model = model_for(self.dwell, reference, known, self.observed)
        if self.dwell.remove_zero_doppler or downlink:
            model = model.with_clutter_at(self.clutter_map)
        return Observation(
            self.numerology.frequency_hz,
            self.resources,
            self.units,
            model,
            model.without_clutter(received),
            sent,
            divisor,
            self.cfar,
        )

    def _known(self, sent: Array, downlink: Grid | None) -> Known | None:
        numerology, grid = self.numerology, downlink
        if grid is None:
            late = self.dwell.max_delay * self.samples_per_cell > numerology.shortest_cp + 1e-6
            if not (late or self.clutter_map):
                return None
            values = np.zeros((len(sent), numerology.num_symbols, sent.shape[2]), sent.dtype)
            values[:, list(self.band.symbols)] = sent
            grid = Grid(values, self.subcarriers)
        return Known(grid, numerology, self.band.symbols, self.subcarriers, downlink is not None)

    def check_map_size(self) -> None:
        fine = self.dwell.fine_cells.size
        if max(fine, self.cfar.raster.size if self.cfar else 0) > MOST_MAP_POINTS:
            raise refuse(
                "sensing.max_speed_mps",
                f"the search needs a map of {fine:.3g} points, over the limit of "
                f"{MOST_MAP_POINTS:.0e}; lower max_speed_mps or max_range_m",
            )


def _divided_out(sent: Array) -> tuple[Array, Array]:
    """What is left of the waveform once it is divided out, and the divisor for unit noise."""
    power = squared(sent)
    if np.abs(power - 1).max() < 1e-5:
        return np.ones((1, *sent.shape[1:]), complex), sent
    used = power > _SILENT
    noise = (used / np.maximum(power, _SILENT)).sum(axis=(1, 2)) / used.sum(axis=(1, 2))
    return used / np.sqrt(used.mean()) + 0j, sent * used * np.sqrt(noise)[:, None, None]


def resources_of(band: Band, numerology: Numerology, gate_m: float) -> SensingBand:
    subcarriers, symbols = numerology.subcarriers(band.prbs), np.array(band.symbols)
    return SensingBand(
        len(subcarriers),
        len(symbols),
        numerology.spacing_hz,
        np.arange(subcarriers.start, subcarriers.stop) * numerology.spacing_hz,
        numerology.window_starts[symbols] / numerology.sample_rate_hz,
        symbols,
        12 * band.prbs.start,
        round(gate_m / numerology.metres_per_sample * len(subcarriers) / numerology.fft_size, 10),
        symbols_per_slot=numerology.symbols_per_slot,
    )


def dwell_of(
    settings: Sensing,
    band: Band,
    numerology: Numerology,
    max_delay: float,
    like: Dwell | None = None,
) -> Dwell:
    """With the speed gate and the epoch of the dwell that it is `like`, if there is one."""
    subcarriers, size = numerology.subcarriers(band.prbs), numerology.fft_size
    matched, width = settings.receiver == "matched", len(subcarriers)
    step = math.gcd(*np.diff(band.symbols).tolist()) or 1
    period = step * numerology.symbol_period
    max_doppler = like.max_doppler if like else 0.5 / period
    if settings.max_speed_mps and not like:
        asked = settings.max_speed_mps / numerology.mps_per_doppler
        max_doppler = asked if matched else min(asked, max_doppler)
    bins = (band.symbols[-1] - band.symbols[0]) // step + 1
    rows = 2 * max_doppler * period * bins
    if max_doppler > width / 2 or rows * max(width, len(band.symbols)) > MAX_GRID_SIZE:
        message = "the map would be too large; lower max_speed_mps or carrier.num_symbols"
        raise refuse("sensing.max_speed_mps", message)
    times = numerology.window_starts[list(band.symbols)] / size
    removal = settings.remove_zero_doppler
    dwell = Dwell(width, size, times, period, bins, matched, max_delay, max_doppler, removal)
    if removal and (bins == 1 or not len(dwell.paper_cells.dopplers)):
        message = "no Doppler bin is left to search; use more symbols, or raise max_speed_mps"
        raise refuse("sensing.remove_zero_doppler", message)
    epoch = like.epoch if like else float(times.mean())
    return replace(dwell, centre=(subcarriers[0] + subcarriers[-1]) / 2, epoch=epoch)
