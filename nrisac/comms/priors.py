"""The channel statistics that the LMMSE estimator chooses among, in their eigenbases."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import j0

from nrisac.arrays import Array, cis, squared
from nrisac.comms.sequences import cover_codes
from nrisac.comms.slot import Slot

Profile = tuple[tuple[float, float, float], ...]
# Delay profiles as sums of uniform pieces: (power, first delay, last delay), in normal CPs. The
# widest nearly fills the half symbol that a comb of every other subcarrier can tell apart.
_DELAY_PROFILES = (
    ((1, 0, 0),),
    ((0.97, 0, 1 / 8), (0.03, -0.1, 0.45)),
    ((0.9, 0, 1 / 3), (0.1, 0, 1.2)),
    ((0.9, 0, 0), (0.095, 0, 0.8), (0.005, 0, 3)),
    ((1, -0.6, 1.6),),
    ((0.85, 0, 0.7), (0.11, 0, 2), (0.04, -0.2, 4)),
    ((1, -2, 4),),
)
# Two ports share that half, so the second's paths seem a quarter of a symbol late.
_WIDEST_FOR_TWO_PORTS = ((1, -0.7, 2.4),), ((1, -0.1, 3.4),)
_EARLY_IN_LONG_CP = ((1, -0.35, 1),)
NORMAL_CP = 144 / 2048
# Jakes spectra, by maximum Doppler in cycles per symbol.
_DOPPLERS = (0.0005, 0.004, 0.01, 0.02, 0.04, 0.08, 0.12, 0.16)
_SMALLEST_EIGENVALUE = 1e-7


@dataclass(frozen=True)
class Prior:
    """h = expand @ (shrink x (project @ pilots)), where component r has variance eigenvalues[r]."""

    eigenvalues: Array
    project: Array
    expand: Array

    @cached_property
    def shares(self) -> Array:
        """[r] each component's share of a mean subcarrier's power, for a delay prior."""
        subcarriers = 2 * self.project.shape[1]
        return self.eigenvalues * squared(self.expand).sum(axis=0) / subcarriers


def _prior(among_pilots: Array, to_pilots: Array, keep_all: bool = False) -> Prior:
    """From the pilots' covariance, and that of all wanted values with them."""
    values, vectors = np.linalg.eigh(among_pilots)
    floor = _SMALLEST_EIGENVALUE * values[-1]
    kept = keep_all | (values > floor)
    values, vectors = np.maximum(values[kept], floor), vectors[:, kept]
    return Prior(values, vectors.conj().T, to_pilots @ vectors / values)


def prior_of_correlation(by_lag: Array, ports: int) -> Prior:
    """From E[h(k + lag) h*(k)] at the lags 0 to W - 1, which is one at lag 0.

    The ports' channels are independent and share that power. It expands to each port's subcarriers
    in turn.
    """
    own = toeplitz(by_lag)[:, ::2]
    codes = cover_codes(ports, own.shape[1])
    to_pilots = own * codes[:, None] / ports
    found = _prior((codes[:, :, None] * to_pilots[:, ::2]).sum(axis=0), np.vstack(list(to_pilots)))
    return Prior(
        found.eigenvalues.astype(np.float32),
        found.project.astype(np.complex64),
        found.expand.astype(np.complex64),
    )


def delay_profiles(ports: int, long_cp: bool) -> tuple[Profile, ...]:
    """To two ports, a path late in a long CP looks like an early one; the CP says which it is."""
    if ports == 1:
        return _DELAY_PROFILES
    profiles = (*_DELAY_PROFILES[:-1], *_WIDEST_FOR_TWO_PORTS)
    if not long_cp:
        return profiles
    return (*(each for each in profiles if each[-1][1] >= -0.1), _EARLY_IN_LONG_CP)


@lru_cache(maxsize=64)
def separate_delay_priors(width: int, ports: int, long_cp: bool) -> tuple[Prior, ...]:
    """One for each of `delay_profiles`."""
    lag = np.arange(width) * NORMAL_CP
    return tuple(
        prior_of_correlation(
            np.sum([p * np.sinc(lag * (b - a)) * cis(-lag * (a + b) / 2) for p, a, b in pieces], 0),
            ports,
        )
        for pieces in delay_profiles(ports, long_cp)
    )


@lru_cache(maxsize=64)
def delay_priors(width: int, ports: int = 1, long_cp: bool = False) -> tuple[Prior, Array]:
    """The same side by side, and [components, priors] which component is whose."""
    priors = separate_delay_priors(width, ports, long_cp)
    joined = Prior(
        np.concatenate([prior.eigenvalues for prior in priors]),
        np.vstack([prior.project for prior in priors]),
        np.hstack([prior.expand for prior in priors]),
    )
    sizes = [len(prior.eigenvalues) for prior in priors]
    return joined, np.repeat(np.eye(len(priors), dtype=np.float32), sizes, 0)


@lru_cache(maxsize=32)
def doppler_priors(slot: Slot) -> Prior:
    """The Doppler priors, stacked on a first axis."""
    pilots = np.array(slot.dmrs_symbols)
    lag = np.array(slot.symbols)[:, None] - pilots
    # Doppler beyond the pilots' Nyquist rate cannot be followed, only mistaken for noise.
    fastest = 0.5 / np.diff(pilots).max() if len(pilots) > 1 else _DOPPLERS[0]
    alike = [j0(2 * np.pi * f * lag) for f in _DOPPLERS if f <= fastest]
    priors = [_prior(each[slot.dmrs_rows], each, True) for each in alike]
    return Prior(
        np.array([prior.eigenvalues for prior in priors], np.float32),
        np.array([prior.project for prior in priors], np.complex64),
        np.array([prior.expand for prior in priors], np.complex64),
    )
