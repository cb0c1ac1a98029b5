"""A band's resources, its dwell, and the looks of a swept beam."""

import math
from dataclasses import replace

import numpy as np

from nrisac.arrays import Array
from nrisac.errors import refuse
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import MAX_GRID_SIZE, Numerology
from nrisac.scenario.sensing_keys import Detection, Sensing
from nrisac.scene.view import View
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.dwell import Dwell
from nrisac.setup.radar.radar import Look
from nrisac.waveform.signal import SensingBand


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


def part_of(
    settings: Sensing, band: Band, numerology: Numerology, whole: Dwell, part: slice
) -> Dwell:
    """The dwell of some of the band's symbols, with the gate of the `whole`."""
    if len(band.symbols[part]) == len(band.symbols):
        return whole
    own = dwell_of(
        settings, replace(band, symbols=band.symbols[part]), numerology, whole.max_delay, whole
    )
    return replace(own, sequence_sidelobe=whole.sequence_sidelobe, migration=whole.migration)


def look_of(
    part: slice, dwell: Dwell, power: Array, detection: Detection | None, view: View
) -> Look:
    """From the mean `power` [L, M] that its beam sends. With a `detection`, it has a CFAR."""
    spectrum, envelope = power[part].mean(axis=0), power[part].mean(axis=1)
    return Look(
        part, dwell, Cfar(detection, dwell, spectrum, envelope, view) if detection else None
    )
