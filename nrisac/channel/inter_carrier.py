"""The inter-carrier interference (ICI) of a channel that changes within a symbol.

Over a DFT window, the response is a sum of terms h_q(k) b_q(t). Term q then carries subcarrier k to
k + d with the gain h_q(k) c_q(d), where c_q is the spectrum of b_q.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from nrisac.arrays import Array, squared


@dataclass(frozen=True, eq=False)
class InterCarrier:
    """All but the diagonal of a band's channel matrix, in each symbol.

    terms: [Q, n, R, layers, S, W], the h_q. shapes: [Q, n or 1, N], the b_q.
    """

    terms: Array
    shapes: Array

    def some(self, slots: Array) -> "InterCarrier":
        shapes = self.shapes if self.shapes.shape[1] == 1 else self.shapes[:, slots]
        return InterCarrier(self.terms[:, slots], shapes)

    def scaled(self, factor: Array | float) -> "InterCarrier":
        return replace(self, terms=self.terms * factor)

    @cached_property
    def kernels(self) -> Array:
        """[Q, n or 1, N] the c_q, at the lags modulo N."""
        kernels = fft.fft(self.shapes, norm="forward").astype(np.complex64)
        kernels[..., 0] = 0
        return kernels

    @cached_property
    def _spectra(self) -> Array:
        """[Q, n or 1, 1, 1, size] with which the convolution over a band is a product."""
        size = min(self.shapes.shape[2], fft.next_fast_len(2 * self.terms.shape[-1] - 1))
        lags = (np.arange(size) + size // 2) % size - size // 2
        return np.asarray(fft.fft(self.kernels[..., lags])[:, :, None, None])

    def __call__(self, elements: Array) -> Array:
        """[n, R, S, W] that elements [n, layers, S, W] cause."""
        faded, spectra = (self.terms * elements[:, None]).sum(axis=3), self._spectra
        total = (fft.fft(faded, spectra.shape[-1]) * spectra).sum(axis=0)
        return np.asarray(fft.ifft(total, overwrite_x=True)[..., : elements.shape[-1]])

    def adjoint(self, values: Array) -> Array:
        """[n, layers, S, W] from [n, R, S, W]."""
        spectra = self._spectra
        back = fft.ifft(fft.fft(values, spectra.shape[-1]) * spectra.conj(), overwrite_x=True)
        return np.asarray(
            (self.terms.conj() * back[:, :, :, None, :, : values.shape[-1]]).sum(axis=(0, 2))
        )

    def power_beyond(self, reach: int) -> Array:
        """[n, S] about what an element puts further away than this, on all antennas together."""
        far = squared(self.kernels[..., reach + 1 : -reach or None]).sum(axis=2)
        return np.asarray(
            (squared(self.terms).mean(axis=(3, 5)).sum(axis=2) * far[..., None]).sum(axis=0)
        )

    def band(self, diagonal: Array, reach: int) -> Array:
        """[n, R, 2 reach + 1, layers, S, W]: at (j, k), the gain from k + j - reach to k."""
        width = diagonal.shape[-1]
        band = np.zeros((*diagonal.shape[:2], 2 * reach + 1, *diagonal.shape[2:]), np.complex64)
        for lag in range(-reach, reach + 1):
            sources = slice(max(lag, 0), width + min(lag, 0))
            kernels = self.kernels[..., -lag, None, None, None, None]
            gains = (self.terms[..., sources] * kernels).sum(axis=0) if lag else diagonal
            band[:, :, reach + lag, ..., max(-lag, 0) : width - max(lag, 0)] = gains
        return band


@dataclass(frozen=True)
class TrueChannel:
    """What perfect CSI grants: the `response` [B, R, layers, L, W], and any `ici` on those axes."""

    response: Array
    ici: InterCarrier | None = None

    def scaled(self, factor: Array | float) -> "TrueChannel":
        return TrueChannel(self.response * factor, self.ici and self.ici.scaled(factor))
