"""The radar that senses with the station's whole downlink, not with its own band alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from nrisac.arrays import Array
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import Numerology
from nrisac.scenario.sensing_keys import Sensing
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.theory.ambiguity import Ambiguity, per_prb, per_run_and_prb, spreads, with_terms
from nrisac.setup.radar.radar import Radar, dwell_of, resources_of

_POINTS_PER_CELL = 4


def spanning(bands: Sequence[Band]) -> Band:
    prbs = range(min(band.prbs.start for band in bands), max(band.prbs.stop for band in bands))
    return Band(prbs, tuple(sorted({symbol for band in bands for symbol in band.symbols})))


def downlink_radar(
    settings: Sensing, own: Radar, data: Sequence[Band], numerology: Numerology
) -> Radar:
    """Over the sensing band of `own` and the `data` bands, with its gate and its false alarms."""
    band = spanning([own.band, *data])
    power = np.zeros((numerology.num_symbols, len(band.prbs)))
    shape = own.energy * np.array(own.ambiguity.spectrum or 1.0)
    for each, level in [(own.band, shape), *((each, 1.0) for each in data)]:
        first = each.prbs.start - band.prbs.start
        power[list(each.symbols), first : first + len(each.prbs)] += level
    power = np.repeat(band.select(power), 12, axis=1)
    scale = len(band.prbs) / len(own.band.prbs)
    resources = resources_of(band, numerology, own.dwell.max_delay * own.units.metres)
    dwell = dwell_of(settings, band, numerology, resources.gate_cells, own.dwell)
    sidelobe = max(
        _sidelobe(power.sum(axis=0), dwell.max_delay),
        own.dwell.highest_sidelobe
        * (own.energy * len(own.band.symbols) * own.dwell.num_subcarriers / power.sum()),
    )
    dwell = replace(dwell, migration=own.dwell.migration, sequence_sidelobe=sidelobe)
    frequency, time = spreads(power, dwell)
    cfar, cells = None, dwell.cells.size / own.dwell.cells.size
    if own.cfar:
        cells = (
            cells if own.cfar.coherent else len(dwell.cells.delays) / len(own.dwell.cells.delays)
        )
        rate = {"false_alarm_rate": own.cfar.settings.false_alarm_rate / cells}
        cfar = Cfar(
            own.cfar.settings.model_copy(update=rate), dwell, power.mean(axis=0), power.mean(axis=1)
        )
    return Radar(
        numerology,
        band,
        resources,
        dwell,
        replace(
            _with_data(own, power, band),
            frequency_variance=frequency,
            time_variance=time,
            delay_limit=own.ambiguity.delay_limit * scale,
            spectrum=per_prb(power),
            pattern=per_run_and_prb(power),
        ),
        float(power.mean()),
        None if power.all() else power > 0,
        tuple(delay * scale for delay in own.clutter_map),
        cfar,
        cells,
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
        terms = own.ambiguity.power_terms(own.dwell)
        power[inside] = own.energy * terms.along[0].T @ terms.across[0]
    repeated, random = own.ambiguity.leak
    leak = share * repeated, share * random + (1 - share) / len(band.symbols)
    return replace(with_terms(own.ambiguity, power[None]), leak=leak)


def _sidelobe(spectrum: Array, max_delay: float) -> float:
    """The highest other peak of the delay response in the gate, which gaps in the band raise."""
    response = np.abs(fft.ifft(spectrum, _POINTS_PER_CELL * len(spectrum)))
    tops = response * (response >= ndimage.maximum_filter1d(response, 3, mode="wrap"))
    return float(tops[1 : int(_POINTS_PER_CELL * max_delay) + 2].max() / response[0])
