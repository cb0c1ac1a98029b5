"""The power on a dwell's elements, as a short sum of outer products."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from nrisac.arrays import Array, of_trials, squared

_MOST_TERMS = 64
# A term that changes no two echoes' overlap by this share of their energy is left out. In a large
# dwell that drops the scatter of QAM, and keeps any pattern.
_LEAST_EFFECT = 5e-3
_LEAK_LAGS = np.arange(1, 7)


class StaticLeak(NamedTuple):
    """How much of the leak between subcarriers, which Doppler causes, zero-Doppler removal takes.

    repeated: the share that is the same in every symbol, and so goes as the echo itself does.
    random: the share that goes at any speed, by chance; 1 / L for random values on a full grid.
    """

    repeated: float = 1.0
    random: float = 0.0

    @classmethod
    def of(cls, sent: Array) -> Self:
        """From the elements [B, L, M]. The leak from q subcarriers away falls as 1 / q^2."""
        power, shares = squared(sent), []
        totals = power.sum(axis=1, dtype=float)
        for lag in _LEAK_LAGS:
            own, other = (..., slice(-lag)), (..., slice(lag, None))
            static = squared(np.vecdot(sent[own].mT, sent[other].mT))
            by_chance = np.vecdot(power[own].mT, power[other].mT)
            scale = _inverse(totals)[own] / max(totals[other].sum(), 1e-30)
            shares.append([(static * scale).sum(), (by_chance * scale).sum()])
        whole, chance = np.average(shares, axis=0, weights=1 / _LEAK_LAGS**2)
        repeated = float(np.clip(round((whole - chance) / (1 - chance + 1e-9), 4), 0, 1))
        return cls(repeated, float((1 - repeated) * chance))


@dataclass(frozen=True, eq=False)
class SentPower:
    """sum_r along[:, r, l] across[:, r, m], from [B or 1, R, L] and [B or 1, R, M]."""

    along: Array
    across: Array
    leak: StaticLeak

    @classmethod
    def of(cls, power: Array, leak: StaticLeak, least_effect: float = _LEAST_EFFECT) -> Self:
        """From [B, L, M]. The first term alone has the energy of each symbol and subcarrier."""
        along, across = power.sum(axis=2, dtype=float), power.sum(axis=1, dtype=float)
        energy = along.sum(axis=1, keepdims=True)
        along, across = along[:, None], (across / energy)[:, None]
        rest = power - along.mT * across
        if np.abs(rest).max() < 1e-5:
            return cls(along, across, leak)
        # The span of a few random mixtures of the columns holds any pattern of that rank.
        mixtures = np.random.default_rng(0).standard_normal((power.shape[2], _MOST_TERMS))
        span = np.linalg.qr(rest @ mixtures)[0].mT
        rows = span @ rest
        turn = np.linalg.eigh(rows @ rows.mT)[1].mT
        more_along, more_across = turn @ span, turn @ rows
        effect = _highest_line(more_along) * _highest_line(more_across) / energy
        kept = (effect > least_effect).any(axis=0)
        return cls(
            np.hstack([along, more_along[:, kept]]),
            np.hstack([across, more_across[:, kept]]),
            leak,
        )

    def take(self, trials: Array) -> Self:
        return type(self)(of_trials(self.along, trials), of_trials(self.across, trials), self.leak)

    @cached_property
    def inverse_totals(self) -> Array:
        """[B or 1, M] one over each subcarrier's energy, or zero if it has none."""
        return _inverse((self.along.sum(axis=2)[:, None] @ self.across)[:, 0])


def main_lobe_cells(spectrum: Array) -> int:
    """The main lobe's width in delay: several cells if power fills only part of the band."""
    response = squared(fft.ifft(spectrum)[: len(spectrum) // 16 + 2])
    return int(np.argmax(np.append(response, 0)[1:] < 0.1 * response[0])) + 1


def _inverse(totals: Array) -> Array:
    return 1 / np.where(totals > 1e-9 * totals.max(), totals, np.inf)


def _highest_line(values: Array) -> Array:
    """The largest correlation of each row with a tone."""
    return np.asarray(np.abs(fft.rfft(values)).max(axis=-1))
