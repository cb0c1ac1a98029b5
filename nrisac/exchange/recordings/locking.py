"""Locks on the direct path of dwells whose clock is roughly known, and judges whether it held."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import fft

from nrisac.arrays import TINY, Array, squared
from nrisac.exchange.recordings.demodulation import Clock, Demodulator, Heard
from nrisac.exchange.recordings.distortions import (
    SCALE,
    Distortions,
    Follower,
    settled,
    without_offsets,
)
from nrisac.exchange.recordings.slips import DEVIATIONS, has_no_jump, leaves_no_trace
from nrisac.scene.view import ONE_ANTENNA
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.sensing.synchronisation import direct_path, strongest_inside
from nrisac.setup.radar.radar import Radar, Sent

# Of the direct path: over a dwell, and in a symbol whose own phase is to be believed.
_LEAST_SNR, _LEAST_SYMBOL_SNR = 20, 10
# With one clock, the direct path is at rest to within this, in cells.
STATIC_CELLS = 0.1
# Under this share of the strongest path's power, a peak may be its sidelobe.
_OVER_SIDELOBES = 0.1
# From this offset on, in spacings, a symbol is no sum of the tones, and is resampled without it.
_RESAMPLED_DOPPLER = 0.003
# Of a symbol: later echoes have mostly left its window.
_DELAY_SHARE = 0.25


@dataclass(frozen=True)
class Locked:
    """The clocks of B dwells, as their direct paths give them.

    clock: the one that `heard` has.
    estimates, variances: [B, 3] the sample at which a dwell's middle arrives, its carrier's
        frequency, and its step, in the units of `Clock`.
    snr: [B] of the direct path. noise: [B] of an element, over the dwell's mean power.
    steady: [B] whether the direct path is there, and stays in step throughout.
    """

    clock: Clock
    heard: Heard
    distortions: Distortions
    estimates: Array
    variances: Array
    snr: Array
    noise: Array
    steady: Array

    def __getitem__(self, dwells: slice) -> "Locked":
        return Locked(*(getattr(self, each.name)[dwells] for each in fields(self)))


@dataclass(frozen=True, eq=False)
class Lock:
    """For the elements `sent` [L, M], and clocks that differ by up to `tolerance`.

    It listens to the `reference` channel, or else to all `ports` on the beam of their strongest
    path. Paths may arrive up to `early` cells before the direct one, which need not be the
    `strongest`. In a `filtered` band, the radios' gain differs from subcarrier to subcarrier.
    """

    demodulator: Demodulator
    radar: Radar
    sent: Array
    ports: list[int]
    reference: int | None
    tolerance: float
    early: float = 0.0
    strongest: bool = True
    filtered: bool = False

    @cached_property
    def receiver(self) -> Radar:
        """The radar, with its windows where the demodulator has them."""
        advance = self.demodulator.advance / self.radar.samples_per_cell
        return self.radar.with_dwells(window_advance=advance)

    @cached_property
    def known(self) -> Sent:
        dwell = self.receiver.dwell
        shown = self.sent * dwell.ramp(np.array(dwell.window_advance))
        return Sent(self.radar.by_beam(shown[None]))

    def listening(self, **gate: float) -> EchoModel:
        """The model of one antenna. Even one symbol shows a carrier offset within it."""
        radar = self.receiver.listening(ONE_ANTENNA)
        if radar.dwell.num_bins == 1 and self.tolerance:
            radar = radar.with_dwells(num_bins=2)
        return radar.with_dwells(**gate).model(self.known)

    @cached_property
    def model(self) -> EchoModel:
        """Over all that is unambiguous, as a strong echo beyond the search still has sidelobes."""
        dwell, limit = self.radar.dwell, self.radar.ambiguity.delay_limit
        farthest = min(_DELAY_SHARE * dwell.num_subcarriers, limit - self.early - 2)
        return self.listening(
            min_delay=-self.early - 0.5,
            max_delay=max(dwell.max_delay, farthest),
            max_doppler=max(dwell.max_doppler, dwell.slow_time_span - dwell.doppler_cell / 2),
        )

    @cached_property
    def _narrow(self) -> EchoModel:
        dwell = self.radar.dwell
        wander = min(max(dwell.doppler_cell, 0.02), dwell.slow_time_span) * bool(self.tolerance)
        return self.listening(min_delay=-0.5, max_delay=0.5, max_doppler=wander, migration=0)

    @property
    def middle(self) -> float:
        """The sender's samples from a dwell's start to the time at which it has its delay."""
        dwell = self.radar.whole
        return ((dwell.epoch or 0) + 0.5) * dwell.fft_size - self.demodulator.advance

    def clock_of(self, estimates: Array) -> Clock:
        """From rows like those of `Locked.estimates`, which share one step."""
        middles, frequencies, steps = estimates.T
        return Clock(middles - steps[0] * self.middle, float(steps[0]), frequencies)

    def __call__(self, clock: Clock, narrow: EchoModel | None = None) -> Locked:
        """The direct path is the strongest echo in the gate of the `narrow` model."""
        narrow, dwell = narrow or self._narrow, self.radar.whole
        for again in (True, False):
            heard, listened = self._heard(clock)
            rough = SCALE * without_offsets(listened.band()[:, 0], heard.subcarriers)[:, None]
            first = direct_path(rough, narrow, narrow, bool(self.tolerance), neighbours=0)
            doppler = first.found.doppler[:, 0] * bool(self.tolerance)
            if not (again and np.abs(doppler).max() > _RESAMPLED_DOPPLER):
                break
            clock = replace(
                clock, frequencies=clock.frequencies + doppler / (dwell.fft_size * clock.step)
            )
        whole = self.demodulator.holds(clock) & self._looks_whole(
            rough[:, 0], first.found.delay[:, 0]
        )
        phases = first.phases * (first.found.snr > _LEAST_SYMBOL_SNR * len(dwell.times))
        most_walk = self.tolerance * dwell.num_subcarriers * (len(dwell.times) > 1)
        follower = Follower(listened, dwell, first.found.places, phases, most_walk, self.filtered)
        fits = settled(follower.parts(slice(None)), heard.subcarriers, self.model, follower)
        found = strongest_inside(fits, narrow, 0)
        places, snr = found.places[:, 0], found.snr[:, 0]
        variances = np.abs(np.diagonal(found.covariance[:, 0], axis1=1, axis2=2)[:, :2])
        low, high = narrow.limits[:, :2]
        steady = ((places[:, :2] >= low) & (places[:, :2] <= high)).all(axis=1) & (snr > _LEAST_SNR)
        steady &= whole & leaves_no_trace(fits, places, dwell)
        delay, doppler = places[:, :2].T
        if not self.tolerance:
            moved = STATIC_CELLS * dwell.doppler_cell + DEVIATIONS * np.sqrt(variances[:, 1])
            steady, doppler = steady & (np.abs(doppler) <= moved), 0 * doppler
        drift = follower.distortions.walks / dwell.num_subcarriers - doppler * dwell.migration
        length = dwell.fft_size * clock.step
        estimates = np.column_stack(
            [
                clock.starts + clock.step * (self.middle + delay * dwell.samples_per_cell),
                clock.frequencies + (doppler + dwell.centre * drift) / length,
                clock.step * (1 + drift),
            ]
        )
        of_drift = variances[:, 0] / dwell.num_subcarriers**2 / (dwell.times.var() + TINY)
        variances = np.column_stack(
            [
                variances * (length / np.array([dwell.num_subcarriers, length**2])) ** 2,
                np.minimum(of_drift, self.tolerance**2) * clock.step**2,
            ]
        )
        noise = fits.noise / SCALE**2
        return Locked(clock, heard, follower.distortions, estimates, variances, snr, noise, steady)

    def _looks_whole(self, band: Array, delays: Array) -> Array:
        """[B] for a band [B, L, M] whose direct path seems to lie at these delays, in cells."""
        dwell, sent = self.radar.whole, self.known.elements[0].sum(axis=0)
        band, looks = band * dwell.ramp(-delays)[:, None], [own.symbols for own in self.radar.looks]
        profiles = squared(fft.ifft(band * sent.conj(), 2 * dwell.num_subcarriers)).sum(axis=1)
        present = (profiles[:, 0] > _OVER_SIDELOBES * profiles.max(axis=1)) | (not self.strongest)
        sample_cells = 1 / (self.demodulator.step * dwell.samples_per_cell)
        return np.asarray(present & has_no_jump(band, sent, dwell, looks, sample_cells))

    def _heard(self, clock: Clock) -> tuple[Heard, Heard]:
        """At the ports, and on the one channel that is listened to."""
        if self.reference is not None:
            return self.demodulator.heard(clock, self.ports), self.demodulator.heard(
                clock, [self.reference]
            )
        heard = self.demodulator.heard(clock, self.ports)
        if len(self.ports) == 1:
            return heard, heard
        parts = heard.band()
        flat = without_offsets(parts.reshape(-1, *parts.shape[2:]), heard.subcarriers)
        flat = flat.reshape(*parts.shape[:2], -1)
        gains = np.linalg.eigh(flat @ flat.conj().mT)[1][..., -1]
        weights = np.stack([gains.conj(), gains, np.abs(gains)], axis=2)
        beam = np.einsum("bcs,bcsln->bsln", weights, heard.windows)
        return heard, replace(heard, windows=beam[:, None])

    def corrected(self, locked: Locked, estimates: Array, log_gains: Array) -> Array:
        """[B, ports, 3, L, M] the band with its spurs, on the clocks of these `estimates`.

        The filters' gain is taken to have the logarithms `log_gains` [M].
        """
        dwell, clock, heard = self.radar.whole, locked.clock, locked.heard
        middles, frequencies, steps = estimates.T
        drift, size = steps / clock.step - 1, dwell.fft_size
        delay = ((middles - clock.starts) / clock.step - self.middle) / dwell.samples_per_cell
        doppler = (frequencies - clock.frequencies) * size * clock.step - dwell.centre * drift
        times = dwell.centred_times[:, None] + (np.arange(size) - heard.late[..., None]) / size
        known = replace(
            locked.distortions,
            phases=locked.distortions.phases + 2 * math.pi * doppler[:, None, None] * times,
            log_gains=log_gains[None],
            walks=drift * dwell.num_subcarriers,
        )
        return np.asarray(known.undone(heard, dwell) * dwell.ramp(-delay)[:, None, None, None])
