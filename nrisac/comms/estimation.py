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
from nrisac.channel.inter_carrier import InterCarrier
from nrisac.comms import priors
from nrisac.comms.delay_learning import learned_prior
from nrisac.comms.frequency_offset import estimate_offsets
from nrisac.comms.interference import Interference, clean_pilots, without_directions
from nrisac.comms.sequences import DMRS_ENERGY
from nrisac.comms.slot import Slot
from nrisac.grid.numerology import Numerology

# Wider bands are filtered in pieces, which keeps the cost linear in the width.
_WIDEST_PIECE_PRB = 28
# Share of the channel that the offset estimate allows to change between DMRS symbols.
_CHANNEL_DRIFT = 0.05
# Log-likelihood that more noise on the pilots than between them must gain.
_COST_OF_DISTORTION = 8.0
# Interference with a direction is taken out of the pilots once it raises the mean noise this much.
_NOTABLE_RISE = 1.5
# No MCS needs a smaller error of the channel estimate, as a share of its power.
_HARMLESS_ERROR = 1e-4
# In normal CPs, how far before every fixed profile a learned one may start.
_BEFORE_ALL = 0.1
# Log-likelihood that faster fading must gain, and the powers that each path may have in truth.
_COST_OF_SPEED = 12.0
_POWER_SCALES = 4.0 ** np.arange(-2, 4, dtype=np.float32)


@dataclass(frozen=True)
class ChannelState:
    """`response` [n, R, layers, S, W] to unit symbols, and `noise` [n, S]: all else, as a power."""

    response: Array
    noise: Array


class _DelayFit(NamedTuple):
    """Pilots in the delay eigenbases over the noise's RMS, [n, D, R x pieces, r].

    They are those of each slot's most likely `prior` [n], and their `snr` [n, r] is zero past its
    last. `pilot_noise` is [n]. A prior is an index into the estimator's list of them.
    """

    components: Array
    snr: Array
    pilot_noise: Array
    prior: Array


class DmrsEstimator:
    """Estimates for slots [n, R, S, W] with the first port's pilots [n, D, W / 2].

    `symbol_period` is in units of 1 / spacing. `distorted` says that the link has an amplifier
    or a converter, though not how much they distort. The noise of a `ChannelState` is that of the
    quiet PRBs; with `by_prb`, `interference` has the others'. With `spatial`, the Wiener filter
    takes account of the direction that interference comes from. A precoder may change every
    `bundle_prb` PRBs, and no filter then reaches from one such bundle into the next.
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
        spatial: bool = False,
        bundle_prb: int | None = None,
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
        power = np.average(powers - self._noise[:, None] / DMRS_ENERGY * relative, 1, 1 / relative)
        self._spatial = spatial and received.shape[1] > 1
        self._nulling = np.zeros(len(received), bool)
        if self._spatial:
            power = self._behind_the_nulls(power)
        self._pilot_noise = pilot_noise = self._noise / DMRS_ENERGY
        # Below its own standard error the power estimate says nothing.
        self._power = np.maximum(power, pilot_noise / math.sqrt(pilots[0].size))
        bundle_prb = bundle_prb or num_prb
        pieces = math.ceil(bundle_prb / _WIDEST_PIECE_PRB)
        self._piece_width = 12 * math.ceil(bundle_prb / pieces)
        last = 12 * bundle_prb - self._piece_width
        self._piece_starts = [
            12 * first + min(piece * self._piece_width, last)
            for first in range(0, num_prb, bundle_prb)
            for piece in range(pieces)
        ]
        long_cp = symbol_period > 1 + 2 * priors.NORMAL_CP
        self._profiles = priors.delay_profiles(layers, long_cp)
        self._fixed = priors.delay_priors(self._piece_width, layers, long_cp)
        self._priors = list(priors.separate_delay_priors(self._piece_width, layers, long_cp))

    def _behind_the_nulls(self, power: Array) -> Array:
        """Where interference has a direction, noise and power are measured beside it."""
        floor, levels, vectors = self.interference.directions
        self._nulling = levels.mean(axis=(1, 2)) > _NOTABLE_RISE * floor
        shares = floor[:, None, None] / levels
        self._weights = (vectors * shares[..., None, :]) @ vectors.conj().mT
        pilots = self._least_squares.reshape(*self._least_squares.shape[:3], -1, 6)
        pilots = np.moveaxis(pilots, 3, 1).reshape(*levels.shape, -1)
        seen = (pilots.conj() * (self._weights @ pilots)).real.mean(axis=(1, 2, 3))
        self._noise = np.where(self._nulling, floor, self._noise).astype(np.float32)
        behind = (seen - floor / DMRS_ENERGY) / shares.mean(axis=(1, 2))
        return np.where(self._nulling, behind, power).astype(np.float32)

    @cached_property
    def _delay_fit(self) -> _DelayFit:
        prior, owner = self._fixed
        half = self._piece_width // 2
        scaled = self._least_squares / np.sqrt(self._pilot_noise)[:, None, None, None]
        power = self._power / self._pilot_noise
        snr = power[:, None] * prior.eigenvalues
        levels = np.where(self._nulling[:, None], 1, self.interference.relative)
        pieces = []
        for start in self._piece_starts:
            piece = scaled[..., start // 2 : start // 2 + half].reshape(len(snr), -1, half).copy()
            clean_pilots(piece, levels[:, start // 12 : start // 12 + half // 6], snr, prior, owner)
            pieces.append(piece.reshape(*scaled.shape[:3], half))
        pilots = np.stack(pieces, axis=3).transpose(0, 2, 1, 3, 4)
        for slot in np.flatnonzero(self._nulling).tolist():
            pilots[slot] = self._nulled(slot, pilots[slot], float(power[slot]))
        components, chosen, level = self._likeliest(pilots, power)
        sizes = owner.sum(axis=0).astype(int)
        places = np.arange(sizes[chosen].max())
        own = (np.cumsum(sizes) - sizes)[chosen, None] + places % sizes[chosen, None]
        slots = np.arange(len(own))[:, None]
        kept = np.moveaxis(components[slots, :, :, own], 1, 3) / np.sqrt(level)[:, None, None, None]
        snr = snr[slots, own] * (places < sizes[chosen, None]) / level[:, None]
        fit = _DelayFit(np.ascontiguousarray(kept), snr, self._pilot_noise * level, chosen)
        shares = prior.shares[own]
        error = 1 - (shares * snr / (1 + snr)).sum(axis=1)
        # Fixed profiles have failed where filtering leaves more error than one pilot has.
        for slot in np.flatnonzero(error > np.maximum(level / power, _HARMLESS_ERROR)).tolist():
            fit = self._learned(fit, slot, pilots[slot] / np.sqrt(level[slot]))
        return fit

    def _likeliest(self, pilots: Array, power: Array) -> tuple[Array, Array, Array]:
        """Pilots [n, D, R, pieces, W / 2] in all fixed priors' bases, the best, and their noise."""
        prior, owner = self._fixed
        snr, half = power[:, None] * prior.eigenvalues, pilots.shape[-1]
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
        return components, chosen, level

    def _nulled(self, slot: int, pilots: Array, power: float) -> Array:
        """One slot's pilots [D, R, pieces, W / 2], cleaned under the prior that then fits best."""
        cleaned, chosen, tried = pilots.copy(), 0, set()
        while chosen not in tried:
            tried.add(chosen)
            for piece, start in enumerate(self._piece_starts):
                weights = self._weights[slot, start // 12 : (start + self._piece_width) // 12]
                own = pilots[:, :, piece].swapaxes(0, 1)
                own = without_directions(own, weights, self._priors[chosen], power)
                cleaned[:, :, piece] = own.swapaxes(0, 1)
            chosen = int(self._likeliest(cleaned[None], np.array([power]))[1][0])
        return cleaned

    def _learned(self, fit: _DelayFit, slot: int, pilots: Array) -> _DelayFit:
        """The fit with the slot's own delay profile, from its pilots over their noise's RMS."""
        power, looks = (
            self._power[slot] / fit.pilot_noise[slot],
            pilots.reshape(-1, pilots.shape[-1]),
        )
        start = self._profiles[fit.prior[slot]]
        earliest = min(first for each in self._profiles for _, first, _ in each) - _BEFORE_ALL
        prior = learned_prior(looks, float(power), start, earliest, self._layers)
        rank = len(prior.eigenvalues)
        if (more := rank - fit.snr.shape[1]) > 0:
            components = np.pad(fit.components, [(0, 0), (0, 0), (0, 0), (0, more)])
            fit = fit._replace(components=components, snr=np.pad(fit.snr, [(0, 0), (0, more)]))
        fit.components[slot, ..., :rank] = (looks @ prior.project.T).reshape(len(pilots), -1, rank)
        fit.snr[slot], fit.prior[slot] = 0, len(self._priors)
        fit.snr[slot, :rank] = power * prior.eigenvalues
        self._priors.append(prior)
        return fit

    def some(self, slots: Array) -> "DmrsEstimator":
        """The estimator of these slots alone, which repeats no work."""
        part = copy.copy(self)
        for name in ("_symbols", "_least_squares", "_noise", "_pilot_noise", "_power"):
            setattr(part, name, getattr(self, name)[slots])
        part.interference = self.interference.some(slots)
        part._delay_fit = _DelayFit(*(each[slots] for each in self._delay_fit))
        return part

    def frequency_offsets(self, ample_snr: float = math.inf, one_comb: bool = True) -> Array:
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
        symbols = self.interference.whitened(self._symbols, self._spatial) if one_comb else None
        quiet = self.interference.quiet
        return estimate_offsets(correlation, tempering, times, symbols, quiet, strong)

    def lmmse(self, offset: Array) -> ChannelState:
        """Wiener filtering in delay and Doppler, after turning the offset's phase back.

        The likeliest Doppler spread weighs the pilots against their noise. The slowest that is
        plausible joins them over time, and tends to the polynomial through them.
        """
        components, snr, pilot_noise, _ = self._delay_fit
        slots, count = components.shape[:2]
        tone = cis(np.outer(offset, self._times)).astype(np.complex64)
        steady = (components * tone[:, self._positions, None, None].conj()).reshape(
            slots, 1, count, -1
        )
        doppler = priors.doppler_priors(self._slot)
        modes = (doppler.project @ steady).reshape(slots, -1, *components.shape[1:])
        mode_snr = doppler.eigenvalues[:, :, None] * snr[:, None, None]
        energy = squared(modes).mean(axis=3) * (snr > 0)[:, None, None]
        best = _surprise(energy, mode_snr).sum(axis=(2, 3)).argmin(axis=1)
        chosen = np.arange(slots), best
        shrink = mode_snr[chosen] / (1 + mode_snr[chosen])
        smooth = _slowest_plausible(energy, mode_snr, best, components.shape[2])
        in_time = doppler.expand[smooth] @ doppler.project[smooth] @ doppler.project[best].conj().mT
        filtered = modes[chosen] * (shrink * np.sqrt(pilot_noise)[:, None, None])[:, :, None]
        by_subcarrier, explained = self._to_subcarriers(filtered, shrink)
        response = (in_time * tone[:, :, None])[:, None, None] @ by_subcarrier
        between = 1 - (squared(doppler.expand) * doppler.eigenvalues[:, None]).sum(axis=2)
        at_pilots = doppler.eigenvalues[best] * (1 - explained)
        missed = np.maximum(
            between[smooth] + (squared(in_time) * at_pilots[:, None]).sum(axis=2), 0
        )
        # Data fills every subcarrier, so it meets the mean of the pilots' noise and the gaps'.
        noise = (self._noise + DMRS_ENERGY * pilot_noise)[:, None] / 2 + self._power[
            :, None
        ] * missed
        # Whitening raises the floor to the quiet PRBs' level.
        return ChannelState(response, noise * (self.interference.quiet / self._noise)[:, None])

    def _to_subcarriers(self, components: Array, shrink: Array) -> tuple[Array, Array]:
        """[n, D, R x pieces, r] to [n, R, layers, D, W], and [n, D] the power that is kept."""
        chosen, size = self._delay_fit.prior, self._layers * self._piece_width
        slots, antennas, count, width = self._symbols.shape
        flat = np.empty((slots, count * components.shape[2], size), np.complex64)
        explained = np.empty((slots, count), np.float32)
        for index in set(chosen.tolist()):
            own, prior = chosen == index, self._priors[index]
            rank = len(prior.eigenvalues)
            rows = components[own, ..., :rank].reshape(-1, rank)
            flat[own] = (rows @ prior.expand.T).reshape(-1, *flat.shape[1:])
            explained[own] = shrink[own, :, :rank] @ prior.shares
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
        quiet = self.interference.quiet[:, None]
        error = self._layers * 7 / 16 * quiet / DMRS_ENERGY * (weights**2).sum(axis=1)
        error += self._pairing_error(pairs)[:, None]
        return ChannelState(turned.astype(np.complex64)[:, None, None] @ filled, quiet + error)

    def _pairing_error(self, pairs: Array) -> Array:
        """[n] the power of what taking a pair of pilots as equal leaves out."""
        pilot_noise = self.interference.quiet / DMRS_ENERGY
        if self._layers == 1:
            # On a pair's own two subcarriers, half of all, it is what the mean leaves there.
            left = squared(self._least_squares[..., 0::2] - pairs[:, :, 0]).mean(axis=(1, 2, 3))
            return np.maximum(left - pilot_noise / 2, 0) / 2
        # A port's slope, a quarter of the step between pairs, also leaks into the other port.
        steps = squared(np.diff(pairs)).mean(axis=(1, 3, 4))
        return 1.5 / 16 * np.maximum(steps - pilot_noise[:, None], 0).sum(axis=1)


def inter_carrier_of(
    response: Array, slot: Slot, numerology: Numerology, offsets: Array, within: Array
) -> InterCarrier:
    """From an estimated response [n, R, layers, S, W], which turns with the `offsets` [n].

    In each window the fading is taken as a straight line, whose slope is that of a spline through
    the symbols. The offset `within` [n] turns the window too.
    """
    times, size = np.array(slot.symbols) * numerology.symbol_period, numerology.fft_size
    spline = make_interp_spline(times, np.eye(len(times)), min(3, len(times) - 1))
    tone = cis(np.outer(offsets, times))
    slopes = (tone[:, :, None] * spline(times, 1) * tone[:, None].conj()).astype(np.complex64)
    response = response / np.sinc(within).astype(np.float32)[:, None, None, None, None]
    window = (np.arange(size) - (size - 1) / 2) / size
    if not within.any():
        return InterCarrier((slopes[:, None, None] @ response)[None], window[None, None])
    turn = cis(np.outer(within, window), np.complex64)
    terms = np.array([response, slopes[:, None, None] @ response])
    return InterCarrier(terms, np.array([turn, turn * window]))


def _slowest_plausible(energy: Array, snr: Array, best: Array, looks: int) -> Array:
    """[n] the slowest Doppler prior that fits nearly as well as any up to the `best`.

    A slot in a fade changes much against its own power, as fast fading would. So each delay
    component may have any power here. The modes' `energy` and `snr` are [n, priors, D, r].
    """
    slowest, fast = best.copy(), np.flatnonzero(best > 1)
    scaled = snr[fast] * _POWER_SCALES[:, None, None, None, None]
    surprise = _surprise(energy[fast], scaled).sum(axis=3).min(axis=0).sum(axis=2)
    plausible = looks * (surprise - surprise.min(axis=1, keepdims=True)) <= _COST_OF_SPEED
    slowest[fast] = np.minimum(plausible.argmax(axis=1), best[fast])
    return slowest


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


def _surprise(energy: Array, snr: Array) -> Array:
    """-log p(x | variance 1 + snr), up to a constant, for a complex Gaussian of this energy."""
    return energy / (1 + snr) + np.log1p(snr)


def _log_evidence(energy: Array, snr: Array) -> Array:
    """log p(x | variance 1 + snr) - log p(x | variance 1) for a complex Gaussian of this energy."""
    return energy * snr / (1 + snr) - np.log1p(snr)
