"""A user's SINR in each arm, behind its combiner, and its exposure to the other side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import TINY, Array, energy_per_trial, squared
from nrisac.channel.inter_carrier import InterCarrier
from nrisac.comms.link import DataLink, Sent
from nrisac.simulation.disturbance import disturbance_tally, power_gain
from nrisac.simulation.link.user_channel import UserChannel
from nrisac.simulation.tally import Ratio, Tally
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

# In spacings. A receiver whose offset errs by more, beyond the fading's, loses the block anyway.
_OFFSET_ERROR = 0.02
# The most of a block's disturbance that comes through its channel estimate.
_PILOTS_SHARE = 0.5


@dataclass(frozen=True)
class _Rest:
    """All but the signal and the noise, [n, R, S, W] at unit SNR, and the signal's gain [B]."""

    values: Array
    gain: Array | float


def sinr_tally(stream: str, groups: Sequence["GroupSinr"], like_noise: bool, snr: float) -> Tally:
    """Over all of a user's slots that have a block. A trial without any is left out.

    The exposure limits the errors only if what interferes acts `like_noise`; other pilots do not.
    """
    elements = np.array([own.elements for own in groups])
    used = elements.any(axis=0)
    shares = elements[:, used] / elements[:, used].sum(axis=0)
    levels, exposures = zip(*(own.measured(snr) for own in groups), strict=True)

    def mean(values: Sequence[Array]) -> Array:
        return np.asarray((shares * np.array(values)[:, used]).sum(axis=0))

    means = {arm: mean([own[arm] for own in levels]) for arm in levels[0]}
    exposed = Tally(0, {f"{stream}/paired/exposure": Ratio.of(np.max(exposures, axis=0)[used])})
    tally = disturbance_tally(stream, means, snr * mean([own.power for own in groups]))
    return tally + exposed if like_noise else tally


class GroupSinr:
    """Of a user's slots of one shape, from each arm's `noiseless` grid at unit SNR.

    `compression` is the amplifiers' gain in each arm. `elements` [B] counts those that are sent,
    and `power` [B] is the signal's on them.
    A level is the SNR over the SINR, for each symbol and PRB of each slot, [n, S, P].
    """

    def __init__(
        self,
        link: DataLink,
        sent: Sent,
        channel: UserChannel,
        noiseless: dict[str, Grid],
        compression: dict[str, Array | float],
        max_doppler: float,
    ) -> None:
        self._link, self._trials = link, len(sent.elements)
        user, select, split = link.user, link.band.select, link.slot.split
        # This receiver removes the leakage that the offset causes, so none of it is lost SINR.
        turns_back = user.cfo_correction == "before_dft"

        def band(grid: Grid, error: float = 0.0) -> Array:
            if turns_back:
                offset = np.array(user.cfo_hz / link.numerology.spacing_hz + error)
                grid = ofdm.turned_back(grid, link.numerology.fft_size, offset, link.subcarriers)
            return select(grid.band(link.subcarriers))

        response = select(channel.response(link.subcarriers, turns_back))
        by_layer = response * sent.elements[:, None]
        ideal, self._rests = by_layer.sum(axis=2), {}
        ici = None
        if user.equaliser == "full":
            whole = channel.inter_carrier(link.subcarriers, turns_back)
            ici = InterCarrier(select(whole.terms), whole.shapes)
        for arm, grid in noiseless.items():
            gain = compression.get(arm, 1.0)
            gain = gain if isinstance(gain, float) else select(gain)
            kept = ideal if isinstance(gain, float) else (by_layer * gain).sum(axis=2)
            # The full equaliser takes the signal's own inter-carrier interference for signal.
            spill = ici.scaled(gain)(sent.elements) if ici else 0
            self._rests[arm] = _Rest(
                split(band(grid) - kept - spill), 1.0 if kept is ideal else power_gain(kept, ideal)
            )
        self._active = sent.active.reshape(self._trials, -1)
        self.elements = self._active.mean(axis=1) * ideal[0].size
        self.power = energy_per_trial(ideal) / np.maximum(self.elements, 1)
        self._at_antennas = {arm: _by_prb(rest.values) for arm, rest in self._rests.items()}
        self._misjudged = np.zeros(1)
        if turns_back:
            joint, alone = noiseless["joint"], noiseless["alone"]
            other = Grid(joint.values - alone.values, joint.subcarriers)
            error = _OFFSET_ERROR + max_doppler
            self._misjudged = np.maximum(*(_by_prb(split(band(other, e))) for e in (error, -error)))
        self._response = None
        if ideal.shape[1] > 1:
            self._response = split(np.broadcast_to(response, by_layer.shape))
        self._plain: dict[str, tuple[Array, Array]] = {}

    def measured(self, snr: float) -> tuple[dict[str, Array], Array]:
        """[B] each arm's mean level, and the relative rise that a block is exposed to."""
        plain = {
            arm: (1 + snr * self._at_antennas[arm].astype(float)) / self._by_slot(rest.gain)
            for arm, rest in self._rests.items()
        }
        levels = plain
        if self._response is not None:
            levels = {arm: self._combined(arm, self._response, snr) for arm in self._rests}
        slot = self._link.slot
        rises = [own["joint"] / own["alone"] - 1 for own in (plain, levels)]
        rises.append(snr * self._misjudged / plain["alone"])
        by_data = np.array([self._mean(rise[:, slot.data_rows]) for rise in rises])
        if self._link.user.csi == "estimated":
            by_pilots = np.array([self._mean(rise[:, slot.dmrs_rows]) for rise in rises])
            by_data = np.maximum(by_data, by_data + _PILOTS_SHARE * (by_pilots - by_data))
        exposure = by_data.max(axis=0)
        return {arm: self._mean(level) for arm, level in levels.items()}, exposure

    def _mean(self, values: Array) -> Array:
        by_slot = values.reshape(*self._active.shape, -1).mean(axis=2)
        return np.asarray(
            (by_slot * self._active).sum(axis=1) / np.maximum(self._active.sum(axis=1), 1)
        )

    def _by_slot(self, values: Array | float) -> Array:
        by_trial = np.broadcast_to(values, self._trials)
        return np.repeat(by_trial, len(self._link.band.slots))[:, None, None]

    def _combined(self, arm: str, response: Array, snr: float) -> Array:
        """The level behind the LMMSE weights u of unit norm, against maximum-ratio combining.

        It is (1 + snr |u^H rest|^2) over the share of the signal's power that u keeps.
        """
        rest, user = self._rests[arm], self._link.user
        if user.interference_rejection or user.num_layers > 1 or arm not in self._plain:
            weights = response
            if user.interference_rejection:
                pilots = rest.values[:, :, self._link.slot.dmrs_rows]
                weights = _rejecting(response, pilots[..., 1 - self._link.port.comb :: 2], snr)
            self._plain[arm] = _behind(weights, response, rest.values, snr)
        power, kept = self._plain[arm]
        share = self._mean(kept) / (self._mean(squared(response).sum(axis=1)) + TINY)
        return (1 + snr * power.astype(float)) / self._by_slot(rest.gain * share + TINY)


def _by_prb(values: Array) -> Array:
    """[n, S, P] the mean power of [n, any, S, 12 P]."""
    return np.asarray(
        squared(values).mean(axis=1).reshape(len(values), values.shape[2], -1, 12).mean(axis=3)
    )


def _rejecting(response: Array, gaps: Array, snr: float) -> Array:
    """Q^-1 h, with each PRB's covariance Q as the DMRS symbols' empty subcarriers show it."""
    slots, antennas, count, half = gaps.shape
    gaps = gaps.reshape(slots, antennas, count, half // 6, 6)
    gaps = np.moveaxis(gaps, 3, 1).reshape(slots, half // 6, antennas, -1).astype(complex)
    inverse = np.linalg.inv(np.eye(antennas) + snr * gaps @ gaps.conj().mT / gaps.shape[3])
    by_prb = np.moveaxis(response.reshape(*response.shape[:-1], -1, 12), -2, 1)
    weights = (inverse @ by_prb.reshape(*by_prb.shape[:3], -1)).reshape(by_prb.shape)
    return np.moveaxis(weights, 1, -2).reshape(response.shape)


def _behind(weights: Array, response: Array, rest: Array, snr: float) -> tuple[Array, Array]:
    """The power [n, S, P] that disturbs a mean layer, and each layer's own [n, layers, S, W]."""
    other, crosstalk = response[:, :, ::-1], np.zeros(1)
    if two_layers := response.shape[2] == 2:
        weights, against = weights.astype(complex), weights[:, :, ::-1]
        overlap = _inner(other, weights) / (2 / snr + _inner(other, against).real)
        weights = weights - against * overlap[:, None]
    weights = weights / (np.sqrt(squared(weights).sum(axis=1, keepdims=True)) + TINY)
    if two_layers:
        crosstalk = _by_prb(_inner(weights, other)) / 2
    return _by_prb(_inner(weights, rest[:, :, None])) + crosstalk, squared(
        _inner(weights, response)
    )


def _inner(first: Array, second: Array) -> Array:
    return np.asarray((first.conj() * second).sum(axis=1))
