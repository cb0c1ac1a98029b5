"""Frequency offset of a slot, from its DMRS alone."""

from functools import lru_cache

import numpy as np
from scipy import fft

from nrisac.arrays import Array, cis

_CANDIDATES = np.linspace(-0.5, 0.5, 501)
# Log-likelihood that an offset must gain over none, and over one that the DMRS spacing can tell
# without ambiguity. A wrong correction loses the block, so weak evidence leaves the slot alone.
_COST_OF_OFFSET = 3.0
_COST_OF_ALIAS = 12.0
# An alias this much less likely than the first choice is not worth a second decoding.
_HOPELESS = 8.0
# Turns between two DMRS symbols that fading may have added to the offset's.
_FADING_TURNS = (0.15, -0.15, 0.35, -0.35)
_USUAL_OFFSET = 0.1


def _half_symbol_estimate(dmrs_symbols: Array, noise: Array) -> tuple[Array, Array]:
    """Offset and its variance from [n, R, D, W]: a comb repeats after half a symbol."""
    first, second = np.split(fft.ifft(dmrs_symbols, norm="ortho"), 2, axis=-1)
    correlation = (second * first.conj()).sum(axis=(1, 2, 3)).astype(complex)
    energy = np.abs(correlation) + 1e-30
    offset = np.angle(correlation) / np.pi
    ratio = noise / energy
    # Cutting the band out of the carrier loses its edge leakage, a bias of up to a few tenths.
    return offset, (ratio + first[0].size * ratio**2 / 2) / np.pi**2 + (0.1 * offset) ** 2 + 1e-8


@lru_cache(maxsize=16)
def _turns(times: tuple[float, ...]) -> Array:
    """[2 D D, candidates], for the real and imaginary parts of a correlation in turn."""
    turns = cis(-np.outer(np.subtract.outer(times, times), _CANDIDATES))
    return np.stack([turns.real, -turns.imag], axis=1).reshape(-1, len(_CANDIDATES))


def estimate_offsets(
    correlation: Array,
    tempering: Array,
    times: Array,
    dmrs_symbols: Array | None,
    noise: Array,
    strong: Array,
) -> Array:
    """[attempts, n] the offsets to try on each slot, in spacings; NaN where there is none to try.

    They are the most probable offset, no offset, and the most probable alias of the first.
    Slots marked in `strong` [n] also try the first less the phase that fading may have added.

    `correlation` [n, D, D] is between the denoised channel estimates at the DMRS `times` (in
    1 / spacing), weighted so that its quadratic form is a log-likelihood. That is precise but
    periodic in the offset; the half-symbol phase is coarse but picks the period. `tempering` [n]
    is how far the weights were lowered so that fading cannot pass for another period.
    Without `dmrs_symbols` whose halves repeat, the smaller offset is the likelier.
    """
    coarse, variance = np.zeros(1), np.full(1, _USUAL_OFFSET**2)
    if dmrs_symbols is not None:
        coarse, variance = _half_symbol_estimate(dmrs_symbols, noise)
    flat = correlation.reshape(len(correlation), -1).astype(complex)
    likelihood = flat.view(float) @ _turns(tuple(times))
    likelihood -= (_CANDIDATES - coarse[:, None]) ** 2 * (0.5 / variance[:, None])
    unambiguous = 0.5 / np.diff(times).min() if len(times) > 1 else 0.0
    near = np.abs(_CANDIDATES) <= unambiguous
    cost = np.where(near, _COST_OF_OFFSET / tempering[:, None], _COST_OF_ALIAS)
    zero = len(_CANDIDATES) // 2
    cost[:, zero] = 0
    best = (likelihood - cost).argmax(axis=1)
    first = np.where(best == zero, 0.0, _peak(likelihood, best))
    apart = np.abs(_CANDIDATES - first[:, None]) > max(unambiguous, _CANDIDATES[zero + 1])
    rival = np.where(apart, likelihood, -np.inf).argmax(axis=1)
    slots = np.arange(len(best))
    lead = likelihood[slots, rival] - likelihood[slots, best]
    # Without any sign of an offset, only an alias that fits better is worth the time.
    worth_trying = lead > np.where(best == zero, 0, -_HOPELESS)
    return np.array(
        [
            first,
            np.where(best == zero, np.nan, 0.0),
            np.where(worth_trying, _peak(likelihood, rival), np.nan),
            *(
                np.where(strong & (best != zero), first + turn * 2 * unambiguous, np.nan)
                for turn in (_FADING_TURNS if unambiguous else ())
            ),
        ]
    )


def _peak(likelihood: Array, index: Array) -> Array:
    """The vertex of the parabola through each slot's candidate `index` and its neighbours."""
    index = np.clip(index, 1, len(_CANDIDATES) - 2)
    before, at, after = (likelihood[np.arange(len(index)), index + step] for step in (-1, 0, 1))
    vertex = np.clip(0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-12), -1, 1)
    return _CANDIDATES[index] + vertex * (_CANDIDATES[1] - _CANDIDATES[0])
