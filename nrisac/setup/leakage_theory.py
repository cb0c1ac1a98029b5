"""Leakage between bands in closed form, from frequency offsets and Doppler alone.

A tone shifted by e spacings puts |D_N(e + i - k)|^2 of its power into bin k. Data symbols are
independent, so their leakage adds in power; the chirp's subcarriers add in amplitude. Each path
of a fading model has its own delay and Doppler spectrum, and is taken to be inside the CP.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from nrisac.arrays import Array, squared, to_db
from nrisac.grid.allocation import Band
from nrisac.setup.point import SENSING, Setup, UserSetup
from nrisac.setup.reflectors import Reflector
from nrisac.waveform.ofdm import delay_ramp, dirichlet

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


def _echo_path(reflector: Reflector) -> _Path:
    low, high = reflector.doppler
    return _Path(reflector.power, sum(reflector.delay) / 2, low + (high - low) * _NODES)


def _coupling(
    setup: Setup, source: Band, victim: Band, paths: list[_Path], chirp: Array | None = None
) -> float:
    """Mean power on a victim's resource element from unit-energy elements of the source."""
    size = setup.numerology.fft_size
    sending, hit = (setup.numerology.subcarriers(band.prbs) for band in (source, victim))
    lags = np.arange(hit[0] - sending[-1], hit[-1] - sending[0] + 1)
    total = 0.0
    for path in paths:
        kernel = dirichlet(path.shifts, lags, size)
        if chirp is None:
            power = fftconvolve(squared(kernel), np.ones((1, len(sending))), "valid", axes=1)
        else:
            delayed = chirp * delay_ramp(sending, size, path.delay)
            power = squared(np.array([fftconvolve(kernel, x[None], "valid", 1) for x in delayed]))
        total += path.power * float(power.mean())
    return total * len(set(source.symbols) & set(victim.symbols)) / len(victim.symbols)


def predict_leakage_db(setup: Setup) -> dict[str, float]:
    """`leakage_db` of each link, by name; empty unless there are both sensing and users.

    A link is left out if its leakage passes through a channel that has no mean profile.
    """
    sensing = setup.sensing
    if not (sensing and setup.users) or setup.resolver.has_absent_parts or sensing.paths:
        return {}

    def from_chirp(victim: Band, paths: list[_Path]) -> float:
        signal = sensing.signal
        pilot = None if signal.draw else signal.elements[:_MOST_SYMBOLS]
        return sensing.boost * _coupling(setup, sensing.band, victim, paths, pilot)

    echoes = [_echo_path(reflector) for reflector in sensing.targets + sensing.clutter]
    levels = {}
    into_sensing = 0.0
    for user in setup.users:
        paths = _user_paths(setup, user) if user.channel.trait("profile") else _UNKNOWN
        if user.uplink:
            into_sensing += user.snr * _coupling(setup, user.band, sensing.band, paths)
            levels[user.name] = setup.echo_snr * from_chirp(user.band, echoes) / user.snr
        else:
            into_sensing += setup.echo_snr * _coupling(setup, user.band, sensing.band, echoes)
            levels[user.name] = from_chirp(user.band, paths)
    if sensing.targets:
        wanted = setup.echo_snr * sensing.boost * sum(target.power for target in sensing.targets)
        levels[SENSING] = into_sensing / wanted
    return {name: float(to_db(level)) for name, level in levels.items() if not np.isnan(level)}
