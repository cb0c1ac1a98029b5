"""The radar that senses with the station's whole downlink, not with its own band alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from nrisac.arrays import ALL, Array
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import Numerology
from nrisac.scenario.sensing_keys import Sensing
from nrisac.sensing.theory.ambiguity import Ambiguity, per_prb, per_run_and_prb, spreads, with_terms
from nrisac.setup.radar.dwells import dwell_of, look_of, part_of, resources_of
from nrisac.setup.radar.radar import Radar

_POINTS_PER_CELL = 4
# A radar in an idle cell still needs its cells and its threshold.
_LEAST_LOAD = 1e-3


def spanning(bands: Sequence[Band]) -> Band:
    prbs = range(min(band.prbs.start for band in bands), max(band.prbs.stop for band in bands))
    return Band(prbs, tuple(sorted({symbol for band in bands for symbol in band.symbols})))


def downlink_radar(
    settings: Sensing, own: Radar, data: Sequence[tuple[Band, int]], numerology: Numerology
) -> Radar:
    """Over the sensing band of `own` and the `data`, with its gate and its false alarms.

    Each band of data comes with the number of its beam. Each beam is a look of its own.
    """
    band = spanning([own.band, *(own_band for own_band, _ in data)])
    beams = max(len(own.looks), 1 + max(beam for _, beam in data))
    powers = np.zeros((beams, numerology.num_symbols, len(band.prbs)))
    shape = own.energy * np.array(own.ambiguity.spectrum or 1.0)
    sent = [
        (replace(own.band, symbols=own.band.symbols[look.symbols]), beam, shape)
        for beam, look in enumerate(own.looks)
    ]
    for part, beam, level in (
        *sent,
        *(
            (part, beam, max(part.load, _LEAST_LOAD) / sum(part is other for other, _ in data))
            for part, beam in data
        ),
    ):
        first = part.prbs.start - band.prbs.start
        powers[beam, list(part.symbols), first : first + len(part.prbs)] += level
    powers = np.repeat(band.select(powers), 12, axis=2)
    power, scale = powers.sum(axis=0), len(band.prbs) / len(own.band.prbs)
    resources = resources_of(band, numerology, own.dwell.max_delay * own.units.metres)
    whole = dwell_of(settings, band, numerology, resources.gate_cells, own.dwell)
    whole, looks = replace(whole, migration=own.dwell.migration), []
    for beam, lit in enumerate(powers):
        rows = np.flatnonzero(lit.any(axis=1))
        symbols = slice(rows[0], rows[-1] + 1) if beam < len(own.looks) > 1 else ALL
        share = (
            own.energy
            * len(own.dwell.times)
            * own.dwell.num_subcarriers
            / lit.sum()
            * (beam < len(own.looks))
        )
        sidelobe = max(
            _sidelobe(lit.sum(axis=0), whole.max_delay), own.dwell.highest_sidelobe * share
        )
        dwell = replace(
            part_of(settings, band, numerology, whole, symbols), sequence_sidelobe=sidelobe
        )
        look = look_of(symbols, dwell, lit, own.cfar.settings if own.cfar else None, own.view)
        looks.append(replace(look, spectrum=per_prb(lit)))
    frequency, time = spreads(power, whole)
    ambiguity = replace(
        _with_data(own, power, band),
        frequency_variance=frequency,
        time_variance=time,
        delay_limit=own.ambiguity.delay_limit * scale,
        spectrum=per_prb(power),
        pattern=per_run_and_prb(power),
    )
    radar = replace(
        own,
        band=band,
        resources=resources,
        whole=looks[0].dwell if beams == 1 else whole,
        looks=tuple(looks),
        ambiguity=ambiguity,
        energy=float(power.mean()),
        observed=None if power.all() else power > 0,
        clutter_map=tuple(delay * scale for delay in own.clutter_map),
    )
    finer = _cells(radar) / _cells(own)
    return replace(
        radar.with_detection(false_alarm_rate=own.cfar.settings.false_alarm_rate / finer)
        if own.cfar
        else radar,
        finer=finer,
    )


def _cells(radar: Radar) -> int:
    """Without Doppler, if its detector adds the symbols' powers."""
    coherent = not radar.cfar or radar.cfar.coherent
    return sum(
        look.dwell.cells.size if coherent else len(look.dwell.cells.delays) for look in radar.looks
    )


def _with_data(own: Radar, power: Array, band: Band) -> Ambiguity:
    """With the terms and the leak of the `power` [L, M] on `band`, whose data is random."""
    if not (own.ambiguity.terms or own.dwell.remove_zero_doppler):
        return own.ambiguity
    rows = np.searchsorted(band.symbols, own.band.symbols)
    first = 12 * (own.band.prbs.start - band.prbs.start)
    inside, power = (rows, slice(first, first + len(own.subcarriers))), power.copy()
    share = float(own.energy * power[inside].size / power.sum())
    if share:
        terms = own.ambiguity.power_terms(own.whole)
        power[inside] = own.energy * terms.along[0].T @ terms.across[0]
    repeated, random = own.ambiguity.leak
    leak = share * repeated, share * random + (1 - share) / len(band.symbols)
    return replace(with_terms(own.ambiguity, power[None]), leak=leak)


def _sidelobe(spectrum: Array, max_delay: float) -> float:
    """The highest other peak of the delay response in the gate, which gaps in the band raise."""
    response = np.abs(fft.ifft(spectrum, _POINTS_PER_CELL * len(spectrum)))
    tops = response * (response >= ndimage.maximum_filter1d(response, 3, mode="wrap"))
    return float(tops[1 : int(_POINTS_PER_CELL * max_delay) + 2].max() / response[0])
