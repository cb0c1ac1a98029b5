"""Channel and noise estimates of a slot, from its DMRS alone.

Nothing here is told the noise level, the delay spread, the speed or the frequency offset. Noise
comes from the DMRS symbols' empty subcarriers; the rest, distortion of the pilots included, is
chosen by marginal likelihood.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import make_interp_spline

from nrisac.arrays import Array, cis, squared
from nrisac.comms import priors
from nrisac.comms.frequency_offset import estimate_offsets
from nrisac.comms.interference import Interference, clean_pilots
from nrisac.comms.sequences import DMRS_ENERGY
from nrisac.comms.slot import Slot

# Wider bands are filtered in pieces, which keeps the cost linear in the width.
_WIDEST_PIECE_PRB = 28
# Share of the channel that the offset estimate allows to change between DMRS symbols.
_CHANNEL_DRIFT = 0.05
# Log-likelihood that more noise on the pilots than between them must gain.
_COST_OF_DISTORTION = 8.0


@dataclass(frozen=True)
class ChannelState:
    """`response` [n, R, layers, S, W] to unit symbols, and `noise` [n, S]: all else, as a power."""

    response: Array
    noise: Array


class _DelayFit(NamedTuple):
    """Pilots in the delay eigenbases over the noise's RMS, [n, D, R x pieces, r].

    They are those of each slot's most likely `prior` [n], and their `snr` [n, r] is zero past its
    last. `pilot_noise` is [n].
    """

    components: Array
    snr: Array
    pilot_noise: Array
    prior: Array


class DmrsEstimator:
    """Estimates for slots [n, R, S, W] with the first port's pilots [n, D, W / 2].

    `symbol_period` is in units of 1 / spacing. `distorted` says that the link has an amplifier
    or a converter, though not how much they distort. The noise of a `ChannelState` is that of the
    quiet PRBs; with `by_prb`, `interference` has the others'.
    """

    def __init__(
        self,
        received: Array,
        pilots: Array,
        slot: Slot,
        symbol_period: float,
        distorted: bool = False,
        layers: int = 1,
        by_prb: bool = True,
    ) -> None:
        self._distorted, self._layers = distorted, layers
        self._slot, self._positions = slot, slot.dmrs_rows
        self._times = np.array(slot.symbols) * symbol_period
        self._symbols = received[:, :, self._positions]
        self._least_squares = self._symbols[..., 0::2] * (pilots.conj() / DMRS_ENERGY)[:, None]
        num_prb = received.shape[-1] // 12
        powers = squared(self._least_squares).mean(axis=(1, 2)).reshape(-1, num_prb, 6).mean(axis=2)
        self.interference = Interference.of(
            self._symbols[..., 1::2], num_prb, by_prb, 1e-6 * powers.mean(axis=1)
        )
        self._noise, relative = self.interference.quiet, self.interference.relative
        self._pilot_noise = pilot_noise = self._noise / DMRS_ENERGY
        power = np.average(powers - pilot_noise[:, None] * relative, 1, 1 / relative)
        # Below its own standard error the power estimate says nothing.
        self._power = np.maximum(power, pilot_noise / math.sqrt(pilots[0].size))
        pieces = math.ceil(num_prb / _WIDEST_PIECE_PRB)
        self._piece_width = 12 * math.ceil(num_prb / pieces)
        last = received.shape[-1] - self._piece_width
        self._piece_starts = [min(piece * self._piece_width, last) for piece in range(pieces)]
        self._delay_priors = priors.delay_priors(self._piece_width, layers)

    @cached_property
    def _delay_fit(self) -> _DelayFit:
        prior, owner = self._delay_priors
        half = self._piece_width // 2
        scaled = self._least_squares / np.sqrt(self._pilot_noise)[:, None, None, None]
        snr = (self._power / self._pilot_noise)[:, None] * prior.eigenvalues
        pieces = []
        for start in self._piece_starts:
            piece = scaled[..., start // 2 : start // 2 + half].reshape(len(snr), -1, half).copy()
            relative = self.interference.relative[:, start // 12 : start // 12 + half // 6]
            clean_pilots(piece, relative, snr, prior, owner)
            pieces.append(piece.reshape(*scaled.shape[:3], half))
        pilots = np.stack(pieces, axis=3).transpose(0, 2, 1, 3, 4)
        components = (pilots.reshape(-1, half) @ prior.project.T).reshape(
            *pilots.shape[:2], -1, len(owner)
        )
        energy = squared(components).mean(axis=(1, 2))
        level = np.ones(len(snr), np.float32)
        if self._distorted:
            looks = pilots.reshape(len(snr), -1, half)
            chosen, level[:] = _prior_and_level(looks, energy.astype(float), snr, owner)
        else:
            chosen = (_log_evidence(energy, snr) @ owner).argmax(axis=1)
        sizes = owner.sum(axis=0).astype(int)
        places = np.arange(sizes[chosen].max())
        own = (np.cumsum(sizes) - sizes)[chosen, None] + places % sizes[chosen, None]
        slots = np.arange(len(own))[:, None]
        kept = np.moveaxis(components[slots, :, :, own], 1, 3) / np.sqrt(level)[:, None, None, None]
        snr = snr[slots, own] * (places < sizes[chosen, None]) / level[:, None]
        return _DelayFit(np.ascontiguousarray(kept), snr, self._pilot_noise * level, chosen)

    def some(self, slots: Array) -> "DmrsEstimator":
        """The estimator of these slots alone, which repeats no work."""
        part = copy.copy(self)
        for name in ("_symbols", "_least_squares", "_noise", "_pilot_noise", "_power"):
            setattr(part, name, getattr(self, name)[slots])
        found = self.interference
        part.interference = Interference(
            found.samples[slots], found.quiet[slots], found.relative[slots]
        )
        part._delay_fit = _DelayFit(*(each[slots] for each in self._delay_fit))
        return part

    def frequency_offsets(self, ample_snr: float = math.inf) -> Array:
        """[attempts, n] in subcarrier spacings, the most probable first; NaN for no attempt.

        Above `ample_snr`, noise cannot be what loses a block, and more offsets are worth trying.
        """
        components, snr, *_ = self._delay_fit
        count = len(self._positions)
        weights = snr / ((1 + _CHANNEL_DRIFT * snr) * (1 + count * snr))
        weighted = (components * weights[:, None, None]).reshape(len(snr), count, -1)
        correlation = weighted @ components.reshape(len(snr), count, -1).conj().transpose(0, 2, 1)
        tempering = 1 + _CHANNEL_DRIFT * snr.max(axis=1)
        strong = self._power * self._symbols.shape[1] > ample_snr * self._noise
        times = self._times[self._positions]
        symbols = self.interference.whitened(self._symbols, False)
        return estimate_offsets(correlation, tempering, times, symbols, self._noise, strong)

    def lmmse(self, offset: Array) -> ChannelState:
        """Wiener filtering in delay and Doppler, after turning the offset's phase back."""
        components, snr, pilot_noise, _ = self._delay_fit
        slots, count = components.shape[:2]
        tone = cis(np.outer(offset, self._times)).astype(np.complex64)
        steady = (components * tone[:, self._positions, None, None].conj()).reshape(
            slots, 1, count, -1
        )
        doppler = priors.doppler_priors(self._slot)
        modes = (doppler.project @ steady).reshape(slots, -1, *components.shape[1:])
        mode_snr = doppler.eigenvalues[:, :, None] * snr[:, None, None]
        evidence = _log_evidence(squared(modes).mean(axis=3), mode_snr).sum(axis=(2, 3))
        chosen = np.arange(slots), evidence.argmax(axis=1)
        shrink = mode_snr[chosen] / (1 + mode_snr[chosen])
        in_time = doppler.expand[chosen[1]]
        filtered = modes[chosen] * (shrink * np.sqrt(pilot_noise)[:, None, None])[:, :, None]
        by_subcarrier, explained = self._to_subcarriers(filtered, shrink)
        response = (in_time * tone[:, :, None])[:, None, None] @ by_subcarrier
        explained *= doppler.eigenvalues[chosen[1]]
        missed = np.maximum(1 - (squared(in_time) * explained[:, None]).sum(axis=2), 0)
        # Data fills every subcarrier, so it meets the mean of the pilots' noise and the gaps'.
        noise = (self._noise + DMRS_ENERGY * pilot_noise) / 2
        return ChannelState(response, noise[:, None] + self._power[:, None] * missed)

    def _to_subcarriers(self, components: Array, shrink: Array) -> tuple[Array, Array]:
        """[n, D, R x pieces, r] to [n, R, layers, D, W], and [n, D] the power that is kept."""
        (prior, owner), chosen = self._delay_priors, self._delay_fit.prior
        slots, antennas, count, width = self._symbols.shape
        flat = np.empty((slots, count * components.shape[2], len(prior.expand)), np.complex64)
        explained = np.empty((slots, count), np.float32)
        for index in set(chosen.tolist()):
            own, places = chosen == index, np.flatnonzero(owner[:, index])
            rows = components[own, ..., : len(places)].reshape(-1, len(places))
            flat[own] = (rows @ prior.expand[:, places[0] : places[-1] + 1].T).reshape(
                -1, *flat.shape[1:]
            )
            explained[own] = shrink[own, :, : len(places)] @ prior.shares[places]
        pieces = flat.reshape(slots, count, antennas, -1, self._layers, self._piece_width)
        joined = np.empty((slots, antennas, self._layers, count, width), np.complex64)
        for piece, start in enumerate(self._piece_starts):
            joined[..., start : start + self._piece_width] = np.moveaxis(
                pieces[:, :, :, piece], 1, 3
            )
        return joined, explained

    def linear(self, offset: Array) -> ChannelState:
        """Least squares on each pair of pilots, joined and extended by straight lines.

        The pairs are the DMRS's code-division groups, as in Sionna's NR receiver.
        """
        tone = cis(np.outer(offset, self._times))
        first, second = self._least_squares[..., 0::2], self._least_squares[..., 1::2]
        pairs = np.stack([first + second, first - second][: self._layers], axis=2) / 2
        pilots = np.repeat(pairs, 2, axis=-1)
        beyond = 2 * pilots[..., -1:] - pilots[..., -2:-1]
        filled = np.repeat(pilots, 2, axis=-1)
        filled[..., 1::2] = (pilots + np.concatenate([pilots[..., 1:], beyond], axis=-1)) / 2
        count = len(self._positions)
        line = make_interp_spline(self._slot.dmrs_symbols, np.eye(count), k=min(1, count - 1))
        weights = line(self._slot.symbols)
        turned = weights * tone[:, :, None] * tone[:, None, self._positions].conj()
        # Three subcarriers in four carry half a pilot's noise, and the fourth a quarter.
        error = self._layers * 7 / 16 * self._pilot_noise[:, None] * (weights**2).sum(axis=1)
        error += self._pairing_error(pairs)[:, None]
        return ChannelState(
            turned.astype(np.complex64)[:, None, None] @ filled, self._noise[:, None] + error
        )

    def _pairing_error(self, pairs: Array) -> Array:
        """[n] the power of what taking a pair of pilots as equal leaves out."""
        if self._layers == 1:
            # On a pair's own two subcarriers, half of all, it is what the mean leaves there.
            left = squared(self._least_squares[..., 0::2] - pairs[:, :, 0]).mean(axis=(1, 2, 3))
            return np.maximum(left - self._pilot_noise / 2, 0) / 2
        # A port's slope, a quarter of the step between pairs, also leaks into the other port.
        steps = squared(np.diff(pairs)).mean(axis=(1, 3, 4))
        return 1.5 / 16 * np.maximum(steps - self._pilot_noise[:, None], 0).sum(axis=1)


def _prior_and_level(pilots: Array, energy: Array, snr: Array, owner: Array) -> tuple[Array, Array]:
    """Each slot's most likely delay prior, and its pilots' noise over that between them.

    An amplifier or a converter keeps a comb's period, so its distortion lands on the pilots
    alone. It shows as energy outside the prior that, unlike a late path, lies at all delays.
    `pilots` is [n, looks, size]; the components' `energy` and `snr` are [n, r].
    """
    _, looks, size = pilots.shape
    taper = np.hanning(size + 2)[1:-1].astype(np.float32)
    by_delay = squared(fft.ifft(pilots * taper, norm="forward")).mean(axis=1) / (taper**2).sum()
    white = np.median(by_delay, axis=1, keepdims=True) / np.log(2)
    spare = size - owner.sum(axis=0)
    total = squared(pilots).mean(axis=1, dtype=float).sum(axis=1, keepdims=True)
    outside = np.maximum(total - energy @ owner, 0)
    raised = np.maximum(np.minimum(outside / np.maximum(spare, 1), white), 1)
    levels = np.stack([np.ones_like(raised), raised])
    variance = levels @ owner.T + snr
    inside = (energy / variance + np.log(variance)) @ owner
    surprise = looks * (inside + outside / levels + spare * np.log(levels))
    surprise[1] += _COST_OF_DISTORTION
    kind, chosen = np.divmod(np.hstack(list(surprise)).argmin(axis=1), owner.shape[1])
    return chosen, levels[kind, np.arange(len(chosen)), chosen]


def _log_evidence(energy: Array, snr: Array) -> Array:
    """log p(x | variance 1 + snr) - log p(x | variance 1) for a complex Gaussian of this energy."""
    return energy * snr / (1 + snr) - np.log1p(snr)
