"""One user's receiver: estimate the channel, equalise, demap and decode."""

import math

import numpy as np

from nrisac.arrays import Array, from_db, squared
from nrisac.channel.inter_carrier import InterCarrier, TrueChannel
from nrisac.comms import other_ports, qam
from nrisac.comms.decoding import Decoding
from nrisac.comms.equaliser import Equalised, equalise
from nrisac.comms.estimation import ChannelState, DmrsEstimator, inter_carrier_of
from nrisac.comms.full_equaliser import equalise_fully
from nrisac.comms.interference import Interference
from nrisac.comms.link import DataLink, Sent
from nrisac.comms.spreading import despread
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

_AMPLE_OVER_SHANNON = from_db(5)


def receive(
    link: DataLink, received: Grid, sent: Sent, truth: TrueChannel | None, decoding: Decoding
) -> None:
    """Pass the slots of a grid [B, R, L, ...] to `decoding`.

    Of `sent` the receiver uses only the pilots, unless it is given the `truth`.
    """
    if not decoding.lost.any():
        return
    slots = link.in_slots(received.band(link.subcarriers))
    if truth is None:
        spatial = link.user.interference_rejection and slots.shape[1] > 1
        _receive_blind(link, slots, sent.pilots, received, decoding, spatial, True)
        if spatial and decoding.lost.any():
            # The signal's own distortion passes for an interferer, and rejecting that rejects it.
            _receive_blind(link, slots, sent.pilots, received, decoding, False, False)
        return
    response, ici = link.in_slots(truth.response), None
    elements, scale = link.slot.split(sent.elements), math.sqrt(link.user.num_layers)
    rest = slots - (response * elements[:, None]).sum(axis=2)
    if truth.ici:
        ici = InterCarrier(np.array(list(map(link.in_slots, truth.ici.terms))), truth.ici.shapes)
        rest, ici = rest - ici(elements), ici.scaled(1 / scale)
    spatial = link.user.interference_rejection
    found = Interference.of(rest, len(link.band.prbs), link.user.noise_estimate == "prb", 1e-30)
    state = ChannelState(response / scale, _true_noise(squared(found.whitened(rest, spatial))))
    own = _equalised(link, slots, state, ici, found, spatial)
    if slots.shape[1] > 1:
        # What comes through the signal's own channel adds up over the antennas as the signal does.
        symbols = np.moveaxis(elements[:, :, link.slot.data_rows], 1, 3) * scale
        misfit = own.snr * squared(own.estimates - symbols)
        excess = _true_noise(misfit.reshape(len(slots), 1, misfit.shape[1], -1))
        own.snr[:] /= np.maximum(excess, 1)[..., None, None]
    chosen = np.flatnonzero(decoding.lost)
    decoding.attempt(chosen, _llrs(link, own.some(chosen)), True)


def _true_noise(rest: Array) -> Array:
    """[n, S] from the power of all but the signal, [n, R, S, W].

    Symbols share the slot's level, except those that stand out by more than chance allows.
    """
    levels = rest.mean(axis=(1, 3)) + 1e-30
    chance = 1 + 5 / math.sqrt(rest.shape[1] * rest.shape[3])
    quiet = levels <= chance * np.quantile(levels, 0.3, axis=1, keepdims=True)
    return np.where(quiet, levels.mean(axis=1, keepdims=True, where=quiet), levels)


def _equalised(
    link: DataLink,
    slots: Array,
    state: ChannelState,
    ici: InterCarrier | None,
    interference: Interference,
    spatial: bool,
) -> Equalised:
    noise, rows = state.noise.mean(axis=1), link.slot.data_rows
    if ici:

        def whitened(values: Array, some: Array) -> Array:
            own = interference if len(some) == len(slots) else interference.some(some)
            return own.whitened(values, spatial, noise[some])

        return equalise_fully(slots, state, ici, rows, whitened)
    slots, response = (
        interference.whitened(own, spatial, noise) for own in (slots, state.response)
    )
    return equalise(slots, ChannelState(response, state.noise), rows)


def _llrs(link: DataLink, found: Equalised) -> Array:
    found = despread(link.modulation, found) if link.modulation else found
    estimates, snr = found.estimates, found.snr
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
    user, form, port, rows = link.user, link.format, link.port, link.slot.dmrs_rows
    by_prb = user.noise_estimate == "prb"

    def estimator_of(part: Array, own: Array) -> DmrsEstimator:
        return DmrsEstimator(
            other_ports.without_the_other_comb(part, own, rows) if port.both_combs else part,
            own,
            link.slot,
            link.numerology.symbol_period,
            link.distorted,
            port.comb_ports,
            by_prb,
            spatial,
            link.bundle_prb,
        )

    def estimate(estimator: DmrsEstimator, offsets: Array) -> ChannelState:
        lmmse = user.channel_estimator == "lmmse"
        return estimator.lmmse(offsets) if lmmse else estimator.linear(offsets)

    def inter_carrier(state: ChannelState, offsets: Array) -> InterCarrier:
        within = offsets * (user.cfo_correction != "before_dft")
        return inter_carrier_of(state.response, link.slot, link.numerology, offsets, within)

    waiting = np.flatnonzero(decoding.lost)
    if len(waiting) < len(slots):
        slots, pilots = slots[waiting], pilots[waiting]
    slots, pilots = port.on_the_first_comb(slots), port.on_the_first_comb(pilots)
    whole, attempts = estimator_of(slots, pilots), np.zeros((1, len(slots)))
    if user.cfo_correction != "none":
        efficiency = form.tb_size * form.modulation_order / form.coded_bits
        attempts = whole.frequency_offsets(
            _AMPLE_OVER_SHANNON * user.num_layers * (2**efficiency - 1), not port.both_combs
        )
    for attempt, offsets in enumerate(attempts):
        if not len(chosen := np.flatnonzero(decoding.lost[waiting] & ~np.isnan(offsets))):
            continue
        part, offsets, estimator = slots, offsets[chosen], whole
        if user.cfo_correction == "before_dft":
            true_offsets = -offsets if port.comb else offsets
            part = port.on_the_first_comb(
                _turned_back(link, received, waiting[chosen], true_offsets)
            )
            estimator = estimator_of(part, pilots[chosen])
        elif len(chosen) < len(slots):
            part, estimator = slots[chosen], whole.some(chosen)
        state, quiet, full = estimate(estimator, offsets), part, user.equaliser == "full"
        if full:
            # The pilots' own interference would pass for noise, which this equaliser does not have.
            sent = link.dmrs_elements(pilots[chosen], port.comb_ports)
            quiet = part - inter_carrier(state, offsets)(sent)
            state = estimate(estimator := estimator_of(quiet, pilots[chosen]), offsets)
        interference = estimator.interference
        if port.both_combs:
            state, interference = other_ports.on_the_data(
                quiet, pilots[chosen], rows, state, interference, by_prb
            )
        state = state if spatial else other_ports.as_noise(state, user.num_layers)
        ici = inter_carrier(state, offsets) if full else None
        found = _equalised(link, part, state, ici, interference, spatial)
        llr = _llrs(link, _own_layers(link, found))
        decoding.attempt(waiting[chosen], llr, first and not attempt)


def _own_layers(link: DataLink, found: Equalised) -> Equalised:
    """Without another user's layer on the same comb, and as they were sent."""
    port, layers = link.port, link.user.num_layers
    if layers == port.comb_ports and not port.comb:
        return found
    estimates, snr = found.estimates[..., :layers], found.snr[..., :layers]
    lags = None if found.lags is None else found.lags[..., :layers]
    if port.comb:
        # Mirrored, the second cover code starts with a minus.
        estimates, snr = (
            estimates[:, :, ::-1].conj() * np.array([1, -1][:layers], np.float32),
            snr[:, :, ::-1],
        )
        if lags is not None:
            lags = np.array([np.roll(own[:, :, ::-1], -lag, 2) for lag, own in enumerate(lags, 1)])
    return Equalised(np.ascontiguousarray(estimates), np.ascontiguousarray(snr), lags)


def _turned_back(link: DataLink, received: Grid, chosen: Array, offset: Array) -> Array:
    """Undo each slot's offset within the DFT windows; the estimator follows it between them."""
    grid = Grid(link.in_slots(received.values)[chosen], received.subcarriers)
    size = link.numerology.fft_size
    return ofdm.turned_back(grid, size, offset[:, None], link.subcarriers).values
