"""Finds where the sensing waveform starts in a recording, from its strongest static path."""

import math

import numpy as np
from scipy import fft, signal

from nrisac.arrays import Array, squared
from nrisac.exchange.calibration import without_offset
from nrisac.exchange.sigmf_reading import Recording
from nrisac.grid.numerology import Numerology
from nrisac.scene.view import ONE_ANTENNA
from nrisac.sensing.synchronisation import direct_path
from nrisac.setup.radar.radar import Sent
from nrisac.setup.radar.sensing import SensingSetup
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

_BLOCK_SAMPLES = 2**19
# The noise is not known yet, so the band is fitted as if it lay 60 dB over unit noise.
_LEVEL = 1e3
_STATIC_CELLS = 0.1
_AS_STRONG = 0.7
_LEAST_SHARE, _LEAST_OVER_NOISE = 0.2, 30


def read_dwells(
    recording: Recording, numerology: Numerology, sensing: SensingSetup, starts: Array
) -> Array:
    """[len(starts), ports, L, M] the band. A start's fraction of a sample is turned back."""
    wholes = np.floor(starts + 0.01).astype(int)
    windows = sensing.band.select(numerology.window_samples())
    shape = numerology.num_samples, sensing.radar.ports
    samples = np.array([recording.read_channels(whole, *shape)[:, windows] for whole in wholes])
    band = ofdm.from_windows(samples.astype(complex), sensing.subcarriers).values
    ramp = ofdm.delay_ramp(sensing.subcarriers, numerology.fft_size, wholes - starts)
    return np.asarray(band * ramp[:, None, None])


def find_start(
    recording: Recording,
    numerology: Numerology,
    sensing: SensingSetup,
    sent: Array,
    period: int | None,
) -> float:
    """The sample, with its fraction, at which the first whole dwell arrives at the first port.

    `sent` is [1, L, M], and `period` the samples from dwell to dwell if there are gaps.
    """
    grid = np.zeros((1, numerology.num_symbols, sent.shape[-1]), complex)
    grid[:, list(sensing.band.symbols)] = sent
    template = ofdm.modulate(Grid(grid, sensing.subcarriers), numerology)[0].astype(np.complex64)
    unit = template
    if period in (None, len(template)):
        symbols = _repetition(grid[0], numerology)
        unit = template[: int(numerology.window_starts[symbols - 1]) + numerology.fft_size]
    step = len(unit) if len(unit) < len(template) else period or len(unit)
    lag, level = _best_lag(recording, template, recording.num_samples)
    coarse = _first_repetition(recording, unit, step, lag)
    # Gaps or lost samples can put earlier dwells out of step with the best one.
    while coarse >= len(template):
        lag, earlier = _best_lag(recording, template, coarse)
        if earlier < _AS_STRONG * level:
            break
        coarse = min(_first_repetition(recording, unit, step, lag), coarse - 1)
    # The windows start early, so that the path lies inside the CP whatever the lag's error.
    cell = numerology.fft_size / sent.shape[-1]
    lead = min(math.ceil(cell / 2) + 1, numerology.shortest_cp // 2)
    band = read_dwells(recording, numerology, sensing, np.array([coarse - lead]))[:, 0]
    band = without_offset(band, sensing.subcarriers)
    radar = sensing.radar.listening(ONE_ANTENNA).with_dwells(
        max_delay=sensing.dwell.max_delay + lead / cell
    )
    dwell, model = radar.dwell, radar.model(Sent(radar.by_beam(sent)))
    heard = band[:, None] * (_LEVEL / np.sqrt(squared(band).mean() + 1e-60))
    delay, doppler = direct_path(heard, model, model).found.places[0, 0, :2].tolist()
    static = (band * sent.conj()).sum(axis=1) * dwell.ramp(np.array([delay])).conj()
    profile = squared(fft.ifft(static[0]))
    stands_out = profile[0] > max(
        _LEAST_SHARE * profile.sum(), _LEAST_OVER_NOISE * np.median(profile)
    )
    if abs(doppler) > _STATIC_CELLS * dwell.doppler_cell or not stands_out:
        raise recording.fault(
            "no direct path was found: no static copy of the sensing waveform stands out. Check "
            "that the scenario is the one that was sent, or give the first sample with --start"
        )
    return coarse - lead + delay * cell


def _repetition(grid: Array, numerology: Numerology) -> int:
    """The fewest symbols after which the waveform repeats, prefixes included."""
    count, prefixes = len(grid), np.array(numerology.cp_lengths)
    return next(
        step
        for step in range(1, count + 1)
        if count % step == 0
        and (prefixes[step:] == prefixes[: count - step]).all()
        and np.allclose(grid[step:], grid[: count - step])
    )


def _best_lag(recording: Recording, template: Array, stop: int) -> tuple[int, float]:
    """The correlation's peak and level before `stop`, in the first block near the highest."""
    block, peaks = max(_BLOCK_SAMPLES, len(template)), []
    for start in range(0, max(stop - len(template), 0) + 1, block):
        count = min(block, stop - len(template) - start + 1)
        samples = recording.read(start, count + len(template) - 1)
        level = np.abs(signal.correlate(samples - samples.mean(), template, "valid", "fft"))
        peaks.append((float(level.max()), start + int(level.argmax())))
    return next((lag, level) for level, lag in peaks if level >= 0.999 * max(peaks)[0])


def _first_repetition(recording: Recording, unit: Array, step: int, lag: int) -> int:
    """Walks back from an aligned lag for as long as the repeating unit is there."""

    def level(start: int) -> float:
        return float(abs(np.vdot(unit - unit.mean(), recording.read(start, len(unit)))))

    present = max(level(lag), level(lag + step)) / 2
    if level(lag) < present:
        return lag + step
    while lag >= step - 1 and level(lag - step) > present:
        lag -= step
    return lag
