"""The channel statistics that the LMMSE estimator chooses among, in their eigenbases."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import j0

from nrisac.arrays import Array, cis
from nrisac.comms.slot import Slot

# Delay profiles as sums of uniform pieces: (power, first delay, last delay), in normal CPs. The
# widest nearly fills the half symbol that a comb of every other subcarrier can tell apart.
_DELAY_PROFILES = (
    ((1, 0, 0),),
    ((0.97, 0, 1 / 8), (0.03, 0, 0.45)),
    ((0.9, 0, 1 / 3), (0.1, 0, 1.2)),
    ((0.9, 0, 0), (0.095, 0, 0.8), (0.005, 0, 3)),
    ((1, -0.6, 1.6),),
    ((1, -2, 4),),
)
_NORMAL_CP = 144 / 2048
# Jakes spectra, by maximum Doppler in cycles per symbol.
_DOPPLERS = (0.0005, 0.004, 0.01, 0.02, 0.04, 0.08)
_SMALLEST_EIGENVALUE = 1e-7


@dataclass(frozen=True)
class Prior:
    """h = expand @ (shrink x (project @ pilots)), where component r has variance eigenvalues[r]."""

    eigenvalues: Array
    project: Array
    expand: Array


def _prior(covariance: Array, pilots: Array, keep_all: bool = False) -> Prior:
    values, vectors = np.linalg.eigh(covariance[np.ix_(pilots, pilots)])
    floor = _SMALLEST_EIGENVALUE * values[-1]
    kept = keep_all | (values > floor)
    values, vectors = np.maximum(values[kept], floor), vectors[:, kept]
    return Prior(values, vectors.conj().T, covariance[:, pilots] @ vectors / values)


@lru_cache(maxsize=64)
def delay_priors(width: int) -> tuple[Prior, Array]:
    """All delay priors side by side, and [components, priors] which component is whose."""
    lag = (np.arange(width)[:, None] - np.arange(width)) * _NORMAL_CP
    priors = [
        _prior(
            np.sum([p * np.sinc(lag * (b - a)) * cis(-lag * (a + b) / 2) for p, a, b in pieces], 0),
            np.arange(0, width, 2),
        )
        for pieces in _DELAY_PROFILES
    ]
    joined = Prior(
        np.concatenate([prior.eigenvalues for prior in priors]).astype(np.float32),
        np.vstack([prior.project for prior in priors]).astype(np.complex64),
        np.hstack([prior.expand for prior in priors]).astype(np.complex64),
    )
    owner = np.repeat(
        np.eye(len(priors), dtype=np.float32), [len(p.eigenvalues) for p in priors], 0
    )
    return joined, owner


@lru_cache(maxsize=8)
def doppler_priors(slot: Slot) -> Prior:
    """The Doppler priors, stacked on a first axis."""
    lag = np.arange(slot.num_symbols)[:, None] - np.arange(slot.num_symbols)
    pilots = np.array(slot.dmrs_symbols)
    # Doppler beyond the pilots' Nyquist rate cannot be followed, only mistaken for noise.
    fastest = 0.5 / np.diff(pilots).max() if len(pilots) > 1 else _DOPPLERS[0]
    priors = [_prior(j0(2 * np.pi * f * lag), pilots, True) for f in _DOPPLERS if f <= fastest]
    return Prior(
        np.array([prior.eigenvalues for prior in priors], np.float32),
        np.array([prior.project for prior in priors], np.complex64),
        np.array([prior.expand for prior in priors], np.complex64),
    )
