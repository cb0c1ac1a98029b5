"""Leakage between bands in closed form, from frequency offsets and Doppler alone.

A tone shifted by e spacings puts |D_N(e + i - k)|^2 of its power into bin k. Data symbols are
independent, so their leakage adds in power; the chirp's subcarriers add in amplitude. Fading is
a Jakes spectrum on a flat channel, and delays are taken to be inside the CP.
"""

import numpy as np
from scipy.signal import fftconvolve

from nrisac.arrays import Array, squared, to_db
from nrisac.channel.fading import max_doppler
from nrisac.grid.allocation import Band
from nrisac.simulation.sensing_setup import Reflector
from nrisac.simulation.setup import SENSING, Setup, UserSetup
from nrisac.waveform.ofdm import delay_ramp, dirichlet

_NODES = (np.arange(16) + 0.5) / 16


def _user_shifts(setup: Setup, user: UserSetup) -> Array:
    spread = max_doppler(user.settings.channel, setup.numerology) * np.cos(np.pi * _NODES)
    return user.settings.cfo_hz / setup.numerology.spacing_hz + spread


def _echo_shifts(reflector: Reflector) -> Array:
    return reflector.doppler[0] + (reflector.doppler[1] - reflector.doppler[0]) * _NODES


def _coupling(
    setup: Setup, source: Band, victim: Band, shifts: Array, chirp: Array | None = None
) -> float:
    """Mean power on a victim's resource element from unit-energy elements of the source."""
    sending, hit = (setup.numerology.subcarriers(band.prbs) for band in (source, victim))
    lags = np.arange(hit[0] - sending[-1], hit[-1] - sending[0] + 1)
    kernel = dirichlet(shifts, lags, setup.numerology.fft_size)
    if chirp is None:
        power = fftconvolve(squared(kernel), np.ones((1, len(sending))), "valid", axes=1)
    else:
        power = squared(fftconvolve(kernel, chirp[None], "valid", axes=1))
    return (
        float(power.mean()) * len(set(source.symbols) & set(victim.symbols)) / len(victim.symbols)
    )


def predict_leakage_db(setup: Setup) -> dict[str, float]:
    """`leakage_db` of each link, by name; empty unless there are both sensing and users."""
    sensing = setup.sensing
    if not (sensing and setup.users):
        return {}

    def from_chirp(victim: Band, shifts: Array, delay: float = 0.0) -> float:
        chirp = sensing.dwell.chirp
        ramp = delay_ramp(sensing.subcarriers, setup.numerology.fft_size, delay)
        elements = chirp.pilot * ramp if chirp else None
        return sensing.boost * _coupling(setup, sensing.band, victim, shifts, elements)

    reflectors = sensing.targets + sensing.clutter
    levels = {}
    into_sensing = 0.0
    for user in setup.users:
        shifts = _user_shifts(setup, user)
        if user.uplink:
            into_sensing += user.snr * _coupling(setup, user.band, sensing.band, shifts)
            echoes = (
                r.power * from_chirp(user.band, _echo_shifts(r), sum(r.delay) / 2)
                for r in reflectors
            )
            levels[user.name] = setup.echo_snr * sum(echoes) / user.snr
        else:
            echoes = (
                r.power * _coupling(setup, user.band, sensing.band, _echo_shifts(r))
                for r in reflectors
            )
            into_sensing += setup.echo_snr * sum(echoes)
            levels[user.name] = from_chirp(user.band, shifts)
    if sensing.targets:
        wanted = setup.echo_snr * sensing.boost * sum(target.power for target in sensing.targets)
        levels[SENSING] = into_sensing / wanted
    return {name: float(to_db(level)) for name, level in levels.items()}
