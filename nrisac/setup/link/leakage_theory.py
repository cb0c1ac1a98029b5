"""Leakage between bands in closed form, from frequency offsets, Doppler and late paths.

A tone shifted by e spacings puts |D_N(e + i - k)|^2 of its power into bin k. Data symbols are
independent, so their leakage adds in power; the chirp's subcarriers add in amplitude. Each path
of a fading model has its own delay and Doppler spectrum, and one outside the CP fills part of
the window with a neighbouring symbol.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.signal import fftconvolve

from nrisac.arrays import Array, cis, squared, to_db
from nrisac.grid.allocation import Band
from nrisac.setup.link.users import UserSetup
from nrisac.setup.point import SENSING, Setup
from nrisac.setup.radar.reflectors import Reflector
from nrisac.waveform.ofdm import delay_ramp, whole_delay

_NODES = (np.arange(16) + 0.5) / 16
_MOST_SYMBOLS = 14


class _Path(NamedTuple):
    """A mean power gain, a delay in samples, and equally likely shifts in spacings."""

    power: float
    delay: float
    shifts: Array


_UNKNOWN = [_Path(np.nan, 0.0, np.zeros(1))]


def _user_paths(setup: Setup, user: UserSetup) -> list[_Path]:
    settings, numerology = user.settings, setup.numerology
    model = user.channel.trait("profile")(settings.channel, len(_NODES))
    delays_s = model.delays + settings.timing_offset_s
    shifts = settings.cfo_hz / numerology.spacing_hz + user.link.max_doppler * model.dopplers
    return list(map(_Path, model.powers, delays_s * numerology.sample_rate_hz, shifts))


def _echo_paths(reflector: Reflector) -> list[_Path]:
    """Evenly over what is drawn."""
    shifts, delays = (
        np.unique(low + (high - low) * _NODES) for low, high in (reflector.doppler, reflector.delay)
    )
    powers = (
        reflector.power * (np.mean(delays) / delays) ** 4
        if reflector.follows_range and len(delays) > 1
        else np.full(len(delays), reflector.power)
    )
    return [
        _Path(power / len(delays), delay, shifts)
        for power, delay in zip(powers, delays, strict=True)
    ]


def _coupling(
    setup: Setup, source: Band, victim: Band, paths: list[_Path], rows: Array | None = None
) -> float:
    """Mean power on a victim's resource element from unit-energy elements of the source.

    The source's symbols take turns at the known `rows` [n, M], or without any are random.
    """
    numerology, size = setup.numerology, setup.numerology.fft_size
    sending, hit = (numerology.subcarriers(band.prbs) for band in (source, victim))
    lags = np.arange(hit[0] - sending[-1], hit[-1] - sending[0] + 1) % size
    count = 1 if rows is None else len(rows)
    row_of = {symbol: index % count for index, symbol in enumerate(source.symbols)}
    total, samples = 0.0, np.arange(size)
    for path in paths:
        late = int(whole_delay(path.delay))
        tones = cis(np.outer(path.shifts, samples) / size)
        cases: Counter[tuple[int | None, int | None, int, int]] = Counter()
        for symbol in victim.symbols:
            # The neighbour fills the window's first `cut` samples, or for an early path its last.
            other = (symbol + (1 if late < 0 else -1)) % numerology.num_symbols
            prefix = numerology.cp_lengths[other if late < 0 else symbol]
            cut = late if late < 0 else max(late - prefix, 0)
            neighbour = (row_of.get(other), cut, prefix if late < 0 else -prefix)
            cases[row_of.get(symbol), *(neighbour if cut else (None, 0, 0))] += 1
        for (own, other_row, cut, step), repeats in cases.items():
            foreign = samples < cut if cut >= 0 else samples >= size + cut
            received: Any = 0.0
            for row, gate, delay in (
                (own, ~foreign, path.delay),
                (other_row, foreign, path.delay + step),
            ):
                if row is None:
                    continue
                kernel = fft.fft(tones * gate, norm="forward")[:, lags]
                if rows is None:
                    received += fftconvolve(squared(kernel), np.ones((1, len(sending))), "valid", 1)
                else:
                    elements = rows[row] * delay_ramp(sending, size, delay)
                    received += fftconvolve(kernel, elements[None], "valid", 1)
            power = np.mean(received if rows is None else np.abs(received) ** 2)
            total += path.power * repeats * float(power)
    return source.load * total / len(victim.symbols)


def predict_leakage_db(setup: Setup) -> dict[str, float]:
    """`leakage_db` of each link, by name; empty unless there are both sensing and users.

    A link is left out if its leakage passes through a channel that has no mean profile.
    """
    sensing = setup.sensing
    if not (sensing and setup.paired) or setup.resolver.has_absent_parts or sensing.paths:
        return {}
    if setup.is_spatial or setup.others or not setup.has_steered_beams:
        return {}

    def through_beams(user: UserSetup) -> float:
        """The sensing beams' mean gain toward the user, over its own beam's."""
        if not (setup.beams and user.beam):
            return 1.0
        leaked = user.beam.leaked(setup.beams.weights[: len(setup.beams.parts)])
        # Each cluster of CDL has its own gain.
        return np.nan if user.beam.rays else float(squared(leaked[0]).mean())

    def from_chirp(victim: Band, paths: list[_Path]) -> float:
        signal = sensing.signal
        pilot = None if signal.draw else signal.elements[:_MOST_SYMBOLS]
        return sensing.boost * _coupling(setup, sensing.band, victim, paths, pilot)

    echoes = [path for each in sensing.targets + sensing.clutter for path in _echo_paths(each)]
    levels = {}
    into_sensing = 0.0
    for user in setup.users:
        paths = _user_paths(setup, user) if user.channel.trait("profile") else _UNKNOWN
        if user.uplink:
            into_sensing += user.snr * _coupling(setup, user.band, sensing.band, paths)
            # A panel's beam gives each echo its own gain.
            levels[user.name] = (
                np.nan
                if sensing.has_own_bounds
                else setup.echo_snr * from_chirp(user.band, echoes) / user.snr
            )
        else:
            into_sensing += setup.echo_snr * _coupling(setup, user.band, sensing.band, echoes)
            levels[user.name] = from_chirp(user.band, paths) * through_beams(user)
    if sensing.targets and not sensing.has_own_bounds:
        wanted = (
            setup.echo_snr
            * sensing.boost
            * sum(p.power for each in sensing.targets for p in _echo_paths(each))
        )
        levels[SENSING] = into_sensing / wanted
    return {name: float(to_db(level)) for name, level in levels.items() if not np.isnan(level)}
