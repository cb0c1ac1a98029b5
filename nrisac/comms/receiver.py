"""One user's receiver: estimate the channel, equalise, demap and decode."""

import math

import numpy as np

from nrisac.arrays import Array, from_db, squared
from nrisac.comms import qam
from nrisac.comms.decoding import Decoding
from nrisac.comms.equaliser import equalise
from nrisac.comms.estimation import ChannelState, DmrsEstimator
from nrisac.comms.interference import Interference
from nrisac.comms.link import DataLink, Sent
from nrisac.comms.spreading import despread
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

_AMPLE_OVER_SHANNON = from_db(5)


def receive(
    link: DataLink, received: Grid, sent: Sent, true_response: Array | None, decoding: Decoding
) -> None:
    """Pass the slots of a grid [B, R, L, ...] to `decoding`.

    Of `sent` the receiver uses only the pilots, unless `true_response` [B, R, layers, L, W] grants
    perfect CSI.
    """
    if not decoding.lost.any():
        return
    slots = link.slot.split(link.band.select(received.band(link.subcarriers)))
    if true_response is None:
        spatial = link.user.interference_rejection and slots.shape[1] > 1
        _receive_blind(link, slots, sent.pilots, received, decoding, spatial, True)
        if spatial and decoding.lost.any():
            # The signal's own distortion passes for an interferer, and rejecting that rejects it.
            _receive_blind(link, slots, sent.pilots, received, decoding, False, False)
        return
    response = link.slot.split(link.band.select(true_response))
    elements, scale = link.slot.split(sent.elements), math.sqrt(link.user.num_layers)
    rest = slots - (response * elements[:, None]).sum(axis=2)
    spatial = link.user.interference_rejection
    found = Interference.of(rest, len(link.band.prbs), link.user.noise_estimate == "prb", 1e-30)
    state = ChannelState(response / scale, _true_noise(squared(found.whitened(rest, spatial))))
    estimates, snr = _equalised(link, slots, state, found, spatial)
    if slots.shape[1] > 1:
        # What comes through the signal's own channel adds up over the antennas as the signal does.
        symbols = np.moveaxis(elements[:, :, link.slot.data_rows], 1, 3) * scale
        misfit = (snr * squared(estimates - symbols)).reshape(len(slots), 1, snr.shape[1], -1)
        snr /= np.maximum(_true_noise(misfit), 1)[..., None, None]
    chosen = np.flatnonzero(decoding.lost)
    decoding.attempt(chosen, _llrs(link, estimates[chosen], snr[chosen]), True)


def _true_noise(rest: Array) -> Array:
    """[n, S] from the power of all but the signal, [n, R, S, W].

    Symbols share the slot's level, except those that stand out by more than chance allows.
    """
    levels = rest.mean(axis=(1, 3)) + 1e-30
    chance = 1 + 5 / math.sqrt(rest.shape[1] * rest.shape[3])
    quiet = levels <= chance * np.quantile(levels, 0.3, axis=1, keepdims=True)
    return np.where(quiet, levels.mean(axis=1, keepdims=True, where=quiet), levels)


def _equalised(
    link: DataLink, slots: Array, state: ChannelState, interference: Interference, spatial: bool
) -> tuple[Array, Array]:
    slots, response = (
        interference.whitened(each, spatial, state.noise.mean(axis=1))
        for each in (slots, state.response)
    )
    return equalise(slots, ChannelState(response, state.noise), link.slot.data_rows)


def _llrs(link: DataLink, estimates: Array, snr: Array) -> Array:
    if spreading := link.spreading:
        estimates, snr = despread(spreading, estimates, snr)
    order, per_symbol = link.format.modulation_order, estimates[0, 0].size
    if link.user.csi == "estimated":
        if link.tracking:
            estimates = link.tracking.corrected(estimates, snr)
            snr[:, link.tracking.marks] = 0
        qam.temper(estimates.reshape(-1, per_symbol), snr.reshape(-1, per_symbol), order)
    if link.tracking:
        estimates, snr = (
            np.ascontiguousarray(each[:, ~link.tracking.marks]) for each in (estimates, snr)
        )
    return qam.demap(estimates.reshape(len(snr), -1), snr.reshape(len(snr), -1), order)


def _receive_blind(
    link: DataLink,
    slots: Array,
    pilots: Array,
    received: Grid,
    decoding: Decoding,
    spatial: bool,
    first: bool,
) -> None:
    """One slot cannot tell fading from an offset, so a failed CRC moves on to the next offset.

    No offset is always among them: correction never loses a block that `none` delivers.
    """
    user, form = link.user, link.format

    def estimator_of(part: Array, own: Array) -> DmrsEstimator:
        period = link.numerology.symbol_period
        return DmrsEstimator(
            part,
            own,
            link.slot,
            period,
            link.distorted,
            user.num_layers,
            user.noise_estimate == "prb",
            spatial,
        )

    waiting = np.flatnonzero(decoding.lost)
    if len(waiting) < len(slots):
        slots, pilots = slots[waiting], pilots[waiting]
    whole, attempts = estimator_of(slots, pilots), np.zeros((1, len(slots)))
    if user.cfo_correction != "none":
        efficiency = form.tb_size * form.modulation_order / form.coded_bits
        attempts = whole.frequency_offsets(
            _AMPLE_OVER_SHANNON * user.num_layers * (2**efficiency - 1)
        )
    for attempt, offsets in enumerate(attempts):
        if not len(chosen := np.flatnonzero(decoding.lost[waiting] & ~np.isnan(offsets))):
            continue
        part, offsets, estimator = slots, offsets[chosen], whole
        if user.cfo_correction == "before_dft":
            part = _turned_back(link, received, waiting[chosen], offsets)
            estimator = estimator_of(part, pilots[chosen])
        elif len(chosen) < len(slots):
            part, estimator = slots[chosen], whole.some(chosen)
        use_lmmse = user.channel_estimator == "lmmse"
        state = estimator.lmmse(offsets) if use_lmmse else estimator.linear(offsets)
        llr = _llrs(link, *_equalised(link, part, state, estimator.interference, spatial))
        decoding.attempt(waiting[chosen], llr, first and not attempt)


def _turned_back(link: DataLink, received: Grid, chosen: Array, offset: Array) -> Array:
    """Undo each slot's offset within the DFT windows; the estimator follows it between them."""
    grid = Grid(link.slot.split(link.band.select(received.values))[chosen], received.subcarriers)
    size = link.numerology.fft_size
    return ofdm.turned_back(grid, size, offset[:, None], link.subcarriers).values
