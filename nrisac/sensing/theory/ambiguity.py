"""What a sensing waveform can measure and tell apart, from the values that it really sends."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from nrisac.arrays import Array, squared
from nrisac.sensing.dwell import LONGEST_USEFUL_PERIOD, Dwell
from nrisac.sensing.maps.beams import power_map
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.sensing.model.sent_power import SentPower, StaticLeak
from nrisac.sensing.model.stream import Stream
from nrisac.waveform.dft_p_fdma import unambiguous_doppler
from nrisac.waveform.ofdm import shift_frequency
from nrisac.waveform.signal import Signal

# An echo this much like another, in amplitude, is taken for it at any ordinary SNR.
LOOKS_ALIKE = 0.7
_MOST_ALIASES = 32
_MOST_ALIAS_SYMBOLS = 28
_POINTS_PER_CELL = 8
_MOST_RUNS = 28
# On more symbols, the scatter of QAM adds under 0.2 dB to what zero-Doppler removal takes.
_FEW_SYMBOLS = 8
_MOST_REMEMBERED = 256
# A bound is a small difference where range and velocity are coupled, so it needs the fine terms.
_LEAST_EFFECT = 1e-4
# A larger dwell averages over its own draws.
_ELEMENTS_TO_AVERAGE = 2**15


@dataclass(frozen=True)
class Ambiguity:
    """Delays are in cells, Doppler in spacings and times in 1 / spacing.

    frequency_variance, time_variance: of the sent energy, each less what the other explains.
    delay_limit, doppler_limit: up to these, no two echoes look alike.
    sidelobe: amplitude, delay and Doppler of the highest other peak in the gate, but for those
        that gaps in time cause in any waveform.
    revisit: the steps from one use of a subcarrier to the next.
    spectrum: the mean power on each PRB, if it is uneven.
    pattern: the same for each of some equal runs of the symbols, if that differs between them.
    terms: those of a `SentPower` for some `draws` of the waveform, each along the symbols and then
        across the band. They replace a `pattern`, and zero-Doppler removal needs them on a comb.
    leak: the `StaticLeak`, under that removal.
    """

    label: str
    frequency_variance: float
    time_variance: float
    delay_limit: float
    doppler_limit: float
    sidelobe: tuple[float, float, float] = (0.0, 0.0, 0.0)
    revisit: int = 1
    spectrum: tuple[float, ...] = ()
    pattern: tuple[float, ...] = ()
    terms: tuple[float, ...] = ()
    draws: int = 1
    leak: tuple[float, float] = (1.0, 0.0)

    def power_terms(self, dwell: Dwell) -> SentPower:
        symbols, num_prb = len(dwell.times), dwell.num_subcarriers // 12
        leak = StaticLeak(*self.leak)
        if self.terms:
            rows = np.reshape(self.terms, (self.draws, -1, symbols + dwell.num_subcarriers))
            return SentPower(rows[..., :symbols], rows[..., symbols:], leak)
        runs = np.reshape(self.pattern or self.spectrum or np.ones(num_prb), (-1, num_prb))
        along, sizes, across = np.linalg.svd(runs, full_matrices=False)
        kept = sizes > 1e-3 * sizes[0]
        along = (along * sizes)[np.arange(symbols) * len(runs) // symbols].T
        return SentPower(along[None, kept], across[None, kept].repeat(12, axis=2), leak)


_remembered: dict[tuple[object, ...], Ambiguity] = {}


def ambiguity_of(signal: Signal, dwell: Dwell, shortest_cp: int) -> Ambiguity:
    width = dwell.num_subcarriers
    # If every symbol is the same, then once the previous one fills half the window its echo is
    # the stronger, and appears one CP nearer.
    reach = width * (1 + shortest_cp / dwell.fft_size) / 2 if signal.repeats else width
    flat = Ambiguity(
        signal.label, (width**2 - 1) / 12, float(np.var(dwell.times)), reach, dwell.slow_time_span
    )
    if dwell.remove_zero_doppler:
        flat = _under_removal(flat, signal, dwell)
    if (signal.white or signal.precoder) and (
        dwell.period > LONGEST_USEFUL_PERIOD or not dwell.follows_doppler
    ):
        return flat
    if signal.white:
        alike = np.sinc(1 / dwell.period) > LOOKS_ALIKE
        return replace(flat, doppler_limit=(1 if alike else _aliases(dwell)) * dwell.slow_time_span)
    if signal.precoder:
        by_index = unambiguous_doppler(width, signal.precoder.chirp_rate, dwell.max_delay)
        limit = max(dwell.slow_time_span, by_index)
        if dwell.max_doppler <= limit * (1 + 1e-9):
            return replace(flat, doppler_limit=limit)
        # The gate holds a near alias, which only a finer map tells from the true peak.
        sent = np.broadcast_to(signal.elements, (len(dwell.times), width))
        return replace(flat, doppler_limit=limit, sidelobe=_highest_sidelobe(sent, dwell))
    power = squared(signal.elements)[None] if signal.powers is None else signal.powers
    content = hashlib.sha256(b"".join(a.tobytes() for a in (signal.elements, power, dwell.times)))
    key = (
        content.digest(),
        flat,
        dwell.max_delay,
        dwell.max_doppler,
        dwell.fft_size,
        dwell.follows_doppler,
        dwell.remove_zero_doppler,
    )
    if key not in _remembered:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        _remembered[key] = _measured(flat, signal.elements, power, dwell)
    return _remembered[key]


def spreads(power: Array, dwell: Dwell) -> tuple[float, float]:
    """The variances of frequency and time under a power [L, M], less what each explains."""
    share = power / power.sum()
    k = dwell.centred_subcarriers - share.sum(axis=0) @ dwell.centred_subcarriers
    t = dwell.centred_times - share.sum(axis=1) @ dwell.centred_times
    across, along, coupling = share.sum(axis=0) @ k**2, share.sum(axis=1) @ t**2, t @ share @ k
    if along <= 1e-12:
        return float(across), 0.0
    return max(float(across - coupling**2 / along), 1e-12), max(
        float(along - coupling**2 / across), 0
    )


def per_prb(power: Array) -> tuple[float, ...]:
    """From a power [..., M]; empty if it is even."""
    spectrum = power.reshape(-1, power.shape[-1] // 12, 12).mean(axis=(0, 2)) / power.mean()
    return tuple(spectrum.round(5).tolist()) if np.ptp(spectrum) > 1e-3 else ()


def per_run_and_prb(power: Array) -> tuple[float, ...]:
    """From a power [L, M]; empty if all runs of symbols have one spectrum."""
    runs = np.arange(len(power)) * min(len(power), _MOST_RUNS) // len(power)
    starts = np.flatnonzero(np.diff(runs, prepend=-1))
    by_prb = power.reshape(len(power), -1, 12).mean(axis=2) / power.mean()
    pattern = np.add.reduceat(by_prb, starts) / np.bincount(runs)[:, None]
    return tuple(pattern.round(4).ravel().tolist()) if np.ptp(pattern, axis=0).max() > 1e-3 else ()


def with_terms(ambiguity: Ambiguity, powers: Array) -> Ambiguity:
    """From the `powers` [n, L, M] of some draws."""
    powers = powers[: max(1, _ELEMENTS_TO_AVERAGE // powers[0].size)]
    power = SentPower.of(powers, StaticLeak(), _LEAST_EFFECT)
    terms = tuple(np.dstack([power.along, power.across]).ravel().tolist())
    return replace(ambiguity, terms=terms, draws=len(powers))


def _under_removal(flat: Ambiguity, signal: Signal, dwell: Dwell) -> Ambiguity:
    symbols = len(dwell.times)
    if signal.white:
        if signal.draw and symbols <= _FEW_SYMBOLS:
            flat = with_terms(flat, squared(signal.draw(np.random.default_rng(0), 1)))
        return replace(flat, leak=(0.0, 1 / symbols))
    if len(signal.elements) == 1:
        return flat
    repeated, random = StaticLeak.of(signal.elements[None])
    return replace(flat, leak=(repeated, random))


def _measured(flat: Ambiguity, elements: Array, powers: Array, dwell: Dwell) -> Ambiguity:
    """`powers` [n, 1 or L, M] are of n trials. Bounds are their mean, and limits their least."""
    shape = len(dwell.times), dwell.num_subcarriers
    powers, sent = np.broadcast_to(powers, (len(powers), *shape)), np.broadcast_to(elements, shape)
    variances = np.array([spreads(power, dwell) for power in powers])
    frequency, time = 1 / np.mean(1 / np.maximum(variances, 1e-300), axis=0)
    visits = dwell.steps[np.flatnonzero(powers[0][:, powers[0].sum(axis=0).argmax()] > 0)]
    if dwell.remove_zero_doppler or per_run_and_prb(powers[0]):
        flat = with_terms(flat, powers)
    return replace(
        flat,
        frequency_variance=float(frequency),
        time_variance=float(time) * bool(time > 1e-200),
        delay_limit=min(flat.delay_limit, *(_first_delay_alias(p.sum(axis=0)) for p in powers)),
        doppler_limit=_doppler_limit(sent, dwell),
        sidelobe=_highest_sidelobe(sent, dwell),
        revisit=math.gcd(*np.diff(visits).tolist()) or 1,
        spectrum=per_prb(powers.mean(axis=0)),
        pattern=per_run_and_prb(powers.mean(axis=0)),
    )


def _aliases(dwell: Dwell) -> int:
    return max(min(_MOST_ALIASES, int(dwell.num_subcarriers * dwell.period / 2)), 1)


def _first_delay_alias(spectrum: Array) -> float:
    """Where the delay response at zero Doppler first returns to a peak like its own."""
    response = np.abs(fft.ifft(spectrum, _POINTS_PER_CELL * len(spectrum), norm="forward"))
    peaks = (response >= ndimage.maximum_filter1d(response, 3, mode="wrap")) & (
        response > LOOKS_ALIKE * response[0]
    )
    later = np.flatnonzero(peaks[1:]) + 1
    return float(later[0]) / _POINTS_PER_CELL if len(later) else math.inf


def _doppler_limit(elements: Array, dwell: Dwell) -> float:
    """Half the least slow-time alias that, at some delay in the gate, looks like no Doppler."""
    sounding = np.flatnonzero(squared(elements).any(axis=1))
    # Silent symbols lengthen the period, and so bring the aliases nearer.
    period = dwell.period * (math.gcd(*np.diff(dwell.steps[sounding]).tolist()) or 1)
    rows, width = elements[sounding[:_MOST_ALIAS_SYMBOLS]], dwell.num_subcarriers
    reach = math.ceil((dwell.max_delay + 0.5) * _POINTS_PER_CELL)
    count = _aliases(dwell) if dwell.follows_doppler else 1
    for alias in range(1, count):
        shifted = shift_frequency(rows, np.array(alias / period), dwell.fft_size)
        product = (shifted * rows.conj()).sum(axis=0)
        response = np.abs(fft.ifft(product, _POINTS_PER_CELL * width, norm="forward"))
        if np.roll(response, reach)[: 2 * reach + 1].max() > LOOKS_ALIKE * squared(rows).sum():
            return alias / (2 * period)
    return count / (2 * period)


def _highest_sidelobe(sent: Array, dwell: Dwell) -> tuple[float, float, float]:
    """On the ambiguity function, out to the differences that two echoes in the gate can have."""
    wide = replace(dwell, max_doppler=2 * dwell.max_doppler, remove_zero_doppler=False, migration=0)
    raster = replace(wide, max_delay=max(dwell.max_delay, 0.25)).raster(4, 2)
    stream = Stream(wide, sent[None])
    model = EchoModel((stream,), (stream,))
    level = np.sqrt(power_map(sent[None, None], model, raster).power[0, 0])
    origin = int(np.abs(raster.dopplers).argmin()), 0
    # The function is symmetric about the origin, so the negative delays are the rows reversed.
    whole = np.hstack([level[::-1, 1:2], level])
    peaks = (whole >= ndimage.maximum_filter(whole, 3))[:, 1:] * level / level[origin]
    peaks[origin] = 0
    row, column = np.unravel_index(peaks.argmax(), peaks.shape)
    return float(peaks[row, column]), float(raster.delays[column]), float(raster.dopplers[row])
