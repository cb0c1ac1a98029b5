"""Noise that differs from PRB to PRB, or comes from one direction.

A PRB holds few samples of it, so the band keeps one level, and only what stands out by more than
chance allows gets its own. In white noise that costs nothing.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, special
from scipy.linalg import cho_factor, cho_solve

from nrisac.arrays import Array, squared
from nrisac.comms.priors import Prior

# Log-likelihood that a PRB's own level must gain: anywhere, and beside one that has its own.
_COST, _COST_OF_NEIGHBOUR = 7.0, 1.5
# The pilots of this many PRBs of a piece, the worst, are cleaned.
_MOST_CLEANED_PRB = 4
_PILOTS_PER_PRB = 6
# Noise also spoils the channel estimate, and so counts about this many times.
_WITH_ITS_ERROR = 1.5
# A component of the channel this far below the noise is not worth solving for.
_FAINTEST_SNR = 0.03


@dataclass(frozen=True)
class Interference:
    """`quiet` [n] is the power on most of the band, and `relative` [n, P] each PRB's over that.

    `samples` are [n, P, R, looks]: what each PRB holds besides the link's own signal.
    """

    samples: Array
    quiet: Array
    relative: Array

    @classmethod
    def of(cls, rest: Array, num_prb: int, by_prb: bool, least: Array | float) -> "Interference":
        """From samples [n, R, symbols, P x k]. No level is taken to be below `least` [n]."""
        grouped = rest.reshape(*rest.shape[:3], num_prb, -1).transpose(0, 3, 1, 2, 4)
        samples = grouped.reshape(*grouped.shape[:3], -1)
        own = np.maximum(squared(samples).mean(axis=(2, 3)), np.reshape(least, (-1, 1)))
        raised = _raised(own, samples[0, 0].size) if by_prb else np.zeros(own.shape, bool)
        quiet = own.mean(axis=1, where=~raised)
        return cls(samples, quiet, np.where(raised, own / quiet[:, None], 1))

    def whitened(self, values: Array, spatial: bool, noise: Array | None = None) -> Array:
        """Values [n, R, ..., 12 P], filtered so that the noise has the power `quiet` everywhere.

        Where the quiet PRBs' whole `noise` [n] is mostly the error of a channel estimate, an excess
        weighs less.
        """
        if not (spatial and values.shape[1] > 1):
            if (self.relative == 1).all():
                return values
            share = (
                1 if noise is None else np.minimum(_WITH_ITS_ERROR * self.quiet / noise, 1)[:, None]
            )
            scale = (
                np.repeat(1 + (self.relative - 1) * share, 12, axis=1).astype(np.float32) ** -0.5
            )
            return values * scale.reshape(len(scale), *(1,) * (values.ndim - 2), -1)
        by_prb = np.moveaxis(values.reshape(*values.shape[:-1], -1, 12), -2, 1)
        filtered = self._spatial_filters @ by_prb.reshape(*by_prb.shape[:3], -1)
        return np.moveaxis(filtered.reshape(by_prb.shape), 1, -2).reshape(values.shape)

    def some(self, slots: Array) -> "Interference":
        return Interference(self.samples[slots], self.quiet[slots], self.relative[slots])

    @cached_property
    def _spatial_filters(self) -> Array:
        """[n, P, R, R] Hermitian, so that they change smoothly from PRB to PRB."""
        _, levels, vectors = self.directions
        scale = np.sqrt(self.quiet[:, None, None] / levels)[..., None, :]
        return ((vectors * scale) @ vectors.conj().mT).astype(np.complex64)

    @cached_property
    def directions(self) -> tuple[Array, Array, Array]:
        """The band's floor [n], and each PRB's eigenvalues [n, P, R] and vectors [n, P, R, R].

        Eigenvalues that noise alone could give are set to the floor.
        """
        samples = self.samples.astype(complex)
        antennas, looks = samples.shape[2:]
        values, vectors = np.linalg.eigh(samples @ samples.conj().mT / looks)
        # Marchenko and Pastur's edge, with room for the scatter about it.
        edge = (1 + math.sqrt(antennas / looks) + 0.7 / math.sqrt(looks)) ** 2
        least = 1e-7 * self.quiet[:, None, None]
        floor = np.median(values[..., :-1].mean(axis=2), axis=1)[:, None, None] + least
        for _ in range(4):
            noise = values < edge * floor
            floor = values.mean(axis=(1, 2), where=noise, keepdims=True)
            # Each direction that is taken out takes one sample's worth of the noise with it.
            taken = (~noise).sum(axis=2).mean(axis=1)[:, None, None]
            floor = np.maximum(floor / np.maximum(1 - taken / looks, 0.25), least)
        return floor[:, 0, 0], np.where(values < edge * floor, floor, values), vectors


def _raised(own: Array, count: int) -> Array:
    """[n, P] the levels, each the mean of `count` powers, that stand above the others."""
    lower = np.sort(own, axis=1)[:, (own.shape[1] - 1) // 2, None]
    quiet = lower * count / special.gammaincinv(count, 0.4)
    raised = np.zeros(own.shape, bool)
    for _ in range(3):
        ratio = np.maximum(own / quiet, 1)
        gain = count * (1 - 1 / own.shape[1]) * (ratio - 1 - np.log(ratio))
        if not (gain > _COST).any():
            return np.zeros(own.shape, bool)
        raised = ndimage.binary_propagation(
            gain > _COST, np.ones((1, 3)), gain > _COST_OF_NEIGHBOUR
        )
        quiet = np.where(
            raised.any(axis=1, keepdims=True), own.mean(axis=1, where=~raised, keepdims=True), quiet
        )
    return raised


def clean_pilots(pilots: Array, relative: Array, snr: Array, prior: Prior, owner: Array) -> None:
    """Subtract the likeliest excess noise from `pilots` [n, looks, 6 P], whose quiet noise is 1.

    A filter for white noise then gives what one for the true levels would. With K the pilots'
    covariance under a prior, and D the excess on some of them, the excess is
    (I + D K^-1)^-1 D K^-1 y. The prior is the likeliest of those that `owner` marks; `snr` [n, r]
    are their components'.
    """
    if not len(slots := np.flatnonzero((relative > 1).any(axis=1))):
        return
    count = min((relative > 1).sum(axis=1).max(), _MOST_CLEANED_PRB)
    worst = np.argsort(-relative[slots], axis=1)[:, :count]
    excess = np.repeat(relative[slots[:, None], worst] - 1, _PILOTS_PER_PRB, axis=1)[..., None]
    places = (_PILOTS_PER_PRB * worst[..., None] + np.arange(_PILOTS_PER_PRB)).reshape(
        len(slots), -1
    )
    looks, unit = pilots.shape[1], np.eye(places.shape[1])
    components = (prior.project @ pilots[slots].mT).astype(complex)
    hit, evidence, removed = pilots[slots[:, None], :, places], [], []
    for own in owner.T > 0:
        basis, levels = prior.project[own].conj().T[places], snr[slots][:, own].astype(float)
        shrink = levels / (1 + levels)
        smooth = components[:, own] * shrink[..., None]
        left = hit - basis @ smooth
        system = unit + excess * (unit - (basis * shrink[:, None]) @ basis.conj().mT)
        removed.append(np.linalg.solve(system, excess * left))
        explained = (components[:, own].conj() * smooth).real.sum(axis=(1, 2))
        explained += (left.conj() * removed[-1]).real.sum(axis=(1, 2))
        evidence.append(
            explained - looks * (np.log1p(levels).sum(axis=1) + np.linalg.slogdet(system)[1])
        )
    best = np.array(removed)[np.argmax(evidence, axis=0), np.arange(len(slots))]
    pilots[slots[:, None], :, places] = hit - best


def without_directions(pilots: Array, weights: Array, prior: Prior, power: float) -> Array:
    """One slot's `pilots` [R, D, 6 P], less the likeliest excess noise that has a direction.

    `weights` [P, R, R] are the inverse covariances W, which are one at the floor, and `power` is
    the channel's over that floor. With h the Wiener estimate under W, the result is h + W (y - h).
    From that, a filter for white noise gives h again.
    """
    antennas, count, _ = pilots.shape
    snr = power * prior.eigenvalues.astype(float)
    kept = snr >= min(_FAINTEST_SNR, snr.max())
    basis = prior.project[kept].conj().T * np.sqrt(snr[kept])
    by_prb, rank = basis.reshape(len(weights), _PILOTS_PER_PRB, -1), basis.shape[1]

    def weighted(values: Array) -> Array:
        prbs = values.reshape(antennas, count, len(weights), _PILOTS_PER_PRB)
        return np.einsum("pab,bdpk->adpk", weights, prbs).reshape(values.shape)

    normal = np.tensordot(weights, by_prb.conj().mT @ by_prb, (0, 0)).transpose(0, 2, 1, 3)
    normal = normal.reshape(antennas * rank, -1) + np.eye(antennas * rank)
    matched = (weighted(pilots) @ basis.conj()).mT.reshape(-1, count)
    gains = cho_solve(cho_factor(normal, check_finite=False), matched, check_finite=False)
    channel = gains.reshape(antennas, rank, count).mT @ basis.T
    return np.asarray(channel + weighted(pilots - channel))
