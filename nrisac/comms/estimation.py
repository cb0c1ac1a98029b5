"""Channel and noise estimates of a slot, from its DMRS alone.

Nothing here is told the noise level, the delay spread, the speed or the frequency offset. Noise
comes from the DMRS symbols' empty subcarriers; the rest is chosen by marginal likelihood.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline

from nrisac.arrays import Array, cis, squared
from nrisac.comms import priors
from nrisac.comms.frequency_offset import estimate_offset
from nrisac.comms.sequences import DMRS_ENERGY, DMRS_SYMBOLS
from nrisac.grid.numerology import SYMBOLS_PER_SLOT

# Wider bands are filtered in pieces, which keeps the cost linear in the width.
_WIDEST_PIECE_PRB = 28
# Share of the channel that the offset estimate allows to change between DMRS symbols.
_CHANNEL_DRIFT = 0.05


@dataclass(frozen=True)
class ChannelState:
    """`response` [n, R, 14, W], and `noise` [n, 14]: all else on a resource element, as a power."""

    response: Array
    noise: Array


class DmrsEstimator:
    """Estimates for slots [n, R, 14, W] with pilots [n, D, W / 2].

    `symbol_period` is in units of 1 / spacing.
    """

    def __init__(self, received: Array, pilots: Array, symbol_period: float) -> None:
        self._positions = list(DMRS_SYMBOLS[pilots.shape[1]])
        self._times = np.arange(SYMBOLS_PER_SLOT) * symbol_period
        self._symbols = received[:, :, self._positions]
        self._least_squares = self._symbols[..., 0::2] * (pilots.conj() / DMRS_ENERGY)[:, None]
        total = squared(self._least_squares).mean(axis=(1, 2, 3))
        empty = squared(self._symbols[..., 1::2]).mean(axis=(1, 2, 3))
        self._noise = np.maximum(empty, 1e-6 * total)
        pilot_noise = self._noise / DMRS_ENERGY
        # Below its own standard error the power estimate says nothing.
        self._power = np.maximum(total - pilot_noise, pilot_noise / math.sqrt(pilots[0].size))
        self._pilot_noise = pilot_noise
        num_prb = received.shape[-1] // 12
        pieces = math.ceil(num_prb / _WIDEST_PIECE_PRB)
        self._piece_width = 12 * math.ceil(num_prb / pieces)
        last = received.shape[-1] - self._piece_width
        self._piece_starts = [min(piece * self._piece_width, last) for piece in range(pieces)]

    @cached_property
    def _components(self) -> tuple[Array, Array]:
        """Pilots in the delay eigenbases over the noise's RMS, [n, D, R x pieces, r], and each
        component's SNR [n, r], which is zero outside the slot's most likely delay prior."""
        prior, owner = priors.delay_priors(self._piece_width)
        half = self._piece_width // 2
        scaled = self._least_squares / np.sqrt(self._pilot_noise)[:, None, None, None]
        pieces = [scaled[..., start // 2 : start // 2 + half] for start in self._piece_starts]
        pilots = np.stack(pieces, axis=3).transpose(0, 2, 1, 3, 4)
        components = (pilots.reshape(-1, half) @ prior.project.T).reshape(
            *pilots.shape[:2], -1, len(owner)
        )
        snr = (self._power / self._pilot_noise)[:, None] * prior.eigenvalues
        evidence = _log_evidence(squared(components).mean(axis=(1, 2)), snr) @ owner
        return components, snr * owner.T[evidence.argmax(axis=1)]

    def frequency_offset(self) -> Array:
        """[n], in subcarrier spacings."""
        components, snr = self._components
        count = len(self._positions)
        weights = snr / ((1 + _CHANNEL_DRIFT * snr) * (1 + count * snr))
        weighted = (components * weights[:, None, None]).reshape(len(snr), count, -1)
        correlation = weighted @ components.reshape(len(snr), count, -1).conj().transpose(0, 2, 1)
        tempering = 1 + _CHANNEL_DRIFT * snr.max(axis=1)
        return estimate_offset(
            correlation, tempering, self._times[self._positions], self._symbols, self._noise
        )

    def lmmse(self, offset: Array) -> ChannelState:
        """Wiener filtering in delay and Doppler, after turning the offset's phase back."""
        components, snr = self._components
        slots, count = components.shape[:2]
        tone = cis(np.outer(offset, self._times)).astype(np.complex64)
        steady = (components * tone[:, self._positions, None, None].conj()).reshape(
            slots, 1, count, -1
        )
        doppler = priors.doppler_priors(count)
        modes = (doppler.project @ steady).reshape(slots, -1, *components.shape[1:])
        mode_snr = doppler.eigenvalues[:, :, None] * snr[:, None, None]
        evidence = _log_evidence(squared(modes).mean(axis=3), mode_snr).sum(axis=(2, 3))
        chosen = np.arange(slots), evidence.argmax(axis=1)
        shrink = mode_snr[chosen] / (1 + mode_snr[chosen])
        in_time = doppler.expand[chosen[1]]
        filtered = modes[chosen] * (shrink * np.sqrt(self._pilot_noise)[:, None, None])[:, :, None]
        response = (in_time * tone[:, :, None])[:, None] @ self._to_subcarriers(filtered)
        explained = (shrink * snr[:, None]).sum(axis=2) / snr.sum(axis=1, keepdims=True)
        explained *= doppler.eigenvalues[chosen[1]]
        missed = np.maximum(1 - (squared(in_time) * explained[:, None]).sum(axis=2), 0)
        return ChannelState(response, self._noise[:, None] + self._power[:, None] * missed)

    def _to_subcarriers(self, components: Array) -> Array:
        """[n, D, R x pieces, r] to [n, R, D, W]."""
        expand = priors.delay_priors(self._piece_width)[0].expand
        pieces = (components.reshape(-1, expand.shape[1]) @ expand.T).reshape(
            *components.shape[:2], -1, len(self._piece_starts), self._piece_width
        )
        joined = np.empty(self._symbols.shape, np.complex64)
        for piece, start in enumerate(self._piece_starts):
            joined[..., start : start + self._piece_width] = pieces[:, :, :, piece].swapaxes(1, 2)
        return joined

    def linear(self, offset: Array) -> ChannelState:
        """Least squares on each pair of pilots, joined and extended by straight lines.

        The pairs are the DMRS's code-division groups, as in Sionna's NR receiver.
        """
        tone = cis(np.outer(offset, self._times))
        pairs = (self._least_squares[..., 0::2] + self._least_squares[..., 1::2]) / 2
        pilots = np.repeat(pairs, 2, axis=-1)
        beyond = 2 * pilots[..., -1:] - pilots[..., -2:-1]
        filled = np.repeat(pilots, 2, axis=-1)
        filled[..., 1::2] = (pilots + np.concatenate([pilots[..., 1:], beyond], axis=-1)) / 2
        count = len(self._positions)
        line = make_interp_spline(self._positions, np.eye(count), k=min(1, count - 1))
        weights = line(np.arange(SYMBOLS_PER_SLOT))
        turned = weights * tone[:, :, None] * tone[:, None, self._positions].conj()
        # Three subcarriers in four carry half a pilot's noise, and the fourth a quarter.
        error = 7 / 16 * self._pilot_noise[:, None] * (weights**2).sum(axis=1)
        return ChannelState(
            turned.astype(np.complex64)[:, None] @ filled, self._noise[:, None] + error
        )


def _log_evidence(energy: Array, snr: Array) -> Array:
    """log p(x | variance 1 + snr) - log p(x | variance 1) for a complex Gaussian of this energy."""
    return energy * snr / (1 + snr) - np.log1p(snr)
