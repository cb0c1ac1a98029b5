"""Frequency offset of a slot, from its DMRS alone."""

import numpy as np
from scipy import fft

from nrisac.arrays import Array, cis, squared

_CANDIDATES = np.linspace(-0.5, 0.5, 501)
# Log-likelihood that an offset must gain over none, and over one that the DMRS spacing can tell
# without ambiguity. A wrong correction loses the block, so weak evidence leaves the slot alone.
_COST_OF_OFFSET = 3.0
_COST_OF_ALIAS = 12.0


def _half_symbol_estimate(dmrs_symbols: Array, noise: Array) -> tuple[Array, Array]:
    """Offset and its variance from [n, R, D, W]: a comb repeats after half a symbol."""
    first, second = np.split(fft.ifft(dmrs_symbols, norm="ortho"), 2, axis=-1)
    correlation = (second * first.conj()).sum(axis=(1, 2, 3)).astype(complex)
    energy = np.abs(correlation) + 1e-30
    offset = np.angle(correlation) / np.pi
    ratio = noise / energy
    # Cutting the band out of the carrier loses its edge leakage, a bias of up to a few tenths.
    return offset, (ratio + first[0].size * ratio**2 / 2) / np.pi**2 + (0.1 * offset) ** 2 + 1e-8


def estimate_offset(
    correlation: Array, tempering: Array, times: Array, dmrs_symbols: Array, noise: Array
) -> Array:
    """The most probable offset of each slot, [n], in subcarrier spacings.

    `correlation` [n, D, D] is between the denoised channel estimates at the DMRS `times` (in
    1 / spacing), weighted so that its quadratic form is a log-likelihood. That is precise but
    periodic in the offset; the half-symbol phase is coarse but picks the period. `tempering` [n]
    is how far the weights were lowered so that fading cannot pass for another period.
    """
    coarse, variance = _half_symbol_estimate(dmrs_symbols, noise)
    turns = cis(-np.outer((times[:, None] - times).ravel(), _CANDIDATES))
    likelihood = (correlation.reshape(len(correlation), -1) @ turns).real
    likelihood -= squared(_CANDIDATES - coarse[:, None]) / (2 * variance[:, None])
    unambiguous = 0.5 / np.diff(times).min() if len(times) > 1 else 0.0
    near = np.abs(_CANDIDATES) <= unambiguous
    cost = np.where(near, _COST_OF_OFFSET / tempering[:, None], _COST_OF_ALIAS)
    zero = len(_CANDIDATES) // 2
    cost[:, zero] = 0
    best = np.clip((likelihood - cost).argmax(axis=1), 1, len(_CANDIDATES) - 2)
    before, at, after = (likelihood[np.arange(len(best)), best + step] for step in (-1, 0, 1))
    vertex = np.clip(0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-12), -1, 1)
    return np.where(
        best == zero, 0.0, _CANDIDATES[best] + vertex * (_CANDIDATES[1] - _CANDIDATES[0])
    )
