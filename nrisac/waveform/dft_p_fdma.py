"""DFT-p-FDMA: the precoder that puts chirps on a band of CP-OFDM subcarriers."""

import operator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from nrisac.arrays import Array, cis


def is_valid_chirp_rate(num_subcarriers: int, chirp_rate: int) -> bool:
    """Whether P is a phase-rotated permutation: c^2 = 1 (mod M), and a chirp of period M."""
    periodic = chirp_rate * num_subcarriers % 2 == 0
    return periodic and (chirp_rate**2 - 1) % num_subcarriers == 0


def valid_chirp_rates(num_subcarriers: int) -> list[int]:
    """List the chirp rates for which the precoder is a permutation with phases.

    Args:
        num_subcarriers: The band's width M.

    Returns:
        The rates from 1 up. They repeat with period M, or 2 M for an odd M.

    Examples:
        >>> nrisac.valid_chirp_rates(120)[:4]
        [1, 11, 19, 29]
    """
    period = num_subcarriers * (1 + num_subcarriers % 2)
    return [rate for rate in range(1, period + 1) if is_valid_chirp_rate(num_subcarriers, rate)]


def _ghost_distances(num_subcarriers: int, chirp_rate: int) -> Array:
    """Delay cells by which Doppler of 1, 2, ..., M spacings moves a peak: j c, round the circle."""
    shifts = np.arange(1, num_subcarriers + 1) * chirp_rate % num_subcarriers
    return np.minimum(shifts, num_subcarriers - shifts)


def unambiguous_doppler(num_subcarriers: int, chirp_rate: int, max_delay_cells: float) -> float:
    """Largest |nu|, in spacings, up to which no two echoes in the gate share a DAFT index.

    If J spacings are the fewest that move a peak by less than the gate plus a cell, Doppler values
    up to J - 1 apart stay distinct: |nu| <= (J - 1) / 2.
    """
    clashes = _ghost_distances(num_subcarriers, chirp_rate) < max_delay_cells + 1
    return float(np.argmax(clashes)) / 2


@lru_cache(maxsize=1024)
def best_chirp_rate(num_subcarriers: int, max_delay_cells: float) -> int:
    """The rate with the widest unambiguous Doppler; among equals, the farthest first ghost."""
    return max(
        valid_chirp_rates(num_subcarriers),
        key=lambda rate: (
            unambiguous_doppler(num_subcarriers, rate, max_delay_cells),
            _ghost_distances(num_subcarriers, rate)[0],
            -rate,
        ),
    )


@dataclass(frozen=True)
class DftPFdma:
    """The DFT-p-FDMA precoder, which turns M values into M chirps on M subcarriers.

    Its matrix is P = F L F^H L F^H, with L = diag(exp(j pi c m^2 / M)) and F the unitary DFT. An
    echo d cells late with normalised Doppler nu peaks at the DAFT index m = -d c + nu (mod M). A
    negative c gives the P printed in the paper, whose peak is at +d |c| + nu.

    Attributes:
        num_subcarriers: M.
        chirp_rate: c, one of `valid_chirp_rates`.

    Examples:
        >>> waveform, pulse = nrisac.DftPFdma(120, 11), np.sqrt(120) * np.eye(120)[0]
        >>> np.allclose(abs(waveform.precode(pulse)), 1)
        True
    """

    num_subcarriers: int
    chirp_rate: int

    def __post_init__(self) -> None:
        size, rate = operator.index(self.num_subcarriers), operator.index(self.chirp_rate)
        if size < 2:
            raise ValueError(f"num_subcarriers is {size}; give at least 2")
        if not is_valid_chirp_rate(size, rate):
            valid = ", ".join(map(str, valid_chirp_rates(size)))
            raise ValueError(
                f"chirp rate {rate} is not valid for M = {size}: P is a permutation only if "
                f"c^2 = 1 (mod M) and c M is even; use one of {valid}"
            )

    @cached_property
    def _chirp(self) -> Array:
        size = self.num_subcarriers
        # Reducing in integers keeps the phase exact for large c m^2.
        half_turns = (self.chirp_rate % (2 * size)) * (np.arange(size) ** 2 % (2 * size))
        return cis(half_turns % (2 * size) / (2 * size))

    def _checked(self, values: ArrayLike) -> Array:
        array = np.asarray(values)
        if array.shape[-1:] != (self.num_subcarriers,):
            raise ValueError(
                f"the last axis must have {self.num_subcarriers} elements; the shape is "
                f"{array.shape}"
            )
        return array

    def precode(self, u: ArrayLike) -> Array:
        """Go from the DAFT domain to the subcarriers.

        Args:
            u: Values [..., M].

        Returns:
            P F u = F L F^H L u, [..., M].
        """
        spread = fft.ifft(self._chirp * self._checked(u), norm="ortho")
        return fft.fft(self._chirp * spread, norm="ortho")

    def postprocess(self, y: ArrayLike) -> Array:
        """Go from the subcarriers to the DAFT domain.

        Args:
            y: Values [..., M].

        Returns:
            F^H P^H y, [..., M].
        """
        dechirped = self._chirp.conj() * fft.ifft(self._checked(y), norm="ortho")
        return self._chirp.conj() * fft.fft(dechirped, norm="ortho")

    @cached_property
    def pilot(self) -> Array:
        """[M] unit-modulus subcarriers of the single chirp, u = [sqrt(M), 0, ...]."""
        return fft.fft(self._chirp, norm="ortho")

    @cached_property
    def permutation(self) -> Array:
        """[M] the column pi(k) of row k's only element: P[k, pi(k)] = pilot[k]."""
        size = self.num_subcarriers
        # F u is a tone whose phase names each column, for this u.
        tone = self.precode(np.sqrt(size) * (np.arange(size) == size - 1))
        return np.rint(np.angle(tone / self.pilot) * size / (2 * np.pi)).astype(int) % size

    def daft_index(self, delay_cells: ArrayLike) -> Array:
        """Find where an echo without Doppler peaks.

        Args:
            delay_cells: Its delay d, in cells of 1 / (M x spacing).

        Returns:
            -d c (mod M).
        """
        return -np.asarray(delay_cells) * self.chirp_rate % self.num_subcarriers
