"""One user's slots: building them at the transmitter and decoding them at the receiver."""

import math
from dataclasses import dataclass

import numpy as np

from nrisac.arrays import Array, from_db, squared
from nrisac.comms import qam
from nrisac.comms.block_format import BlockFormat
from nrisac.comms.compiling import compiled
from nrisac.comms.estimation import ChannelState, DmrsEstimator
from nrisac.comms.sequences import dmrs
from nrisac.comms.slot import Slot
from nrisac.comms.transport import TransportChain, transport_chain
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import Numerology
from nrisac.scenario.user_keys import User
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

_MOST_SLOTS_PER_FRAME = 640
_AMPLE_OVER_SHANNON = from_db(5)


@dataclass(frozen=True)
class Sent:
    """Per slot, code blocks [n, C, K'] and pilots [n, D, W / 2]; elements [B, 14 x slots, W]."""

    blocks: Array
    pilots: Array
    elements: Array


@compiled(fastmath=True, error_model="numpy")
def _combine(received: Array, response: Array, noise: Array, symbols: Array) -> tuple[Array, Array]:
    """Maximum-ratio combining on the data symbols: estimates and their SNRs, [n, symbols, W]."""
    slots, antennas, _, width = received.shape
    estimates = np.zeros((slots, len(symbols), width), np.complex64)
    snr = np.zeros((slots, len(symbols), width), np.float32)
    for slot in range(slots):
        for row, symbol in enumerate(symbols):
            total, gain = estimates[slot, row], snr[slot, row]
            for antenna in range(antennas):
                y, h = received[slot, antenna, symbol], response[slot, antenna, symbol]
                for k in range(width):
                    total[k] += y[k] * h[k].conjugate()
                    gain[k] += h[k].real * h[k].real + h[k].imag * h[k].imag
            per_noise = np.float32(1) / noise[slot, symbol]
            for k in range(width):
                total[k] *= np.float32(1) / (gain[k] + np.float32(1e-30))
                gain[k] *= per_noise
    return estimates, snr


def _true_noise(rest: Array) -> Array:
    """[n, 14] from the power of all but the signal, [n, R, 14, W].

    Symbols share the slot's level, except those that stand out by more than chance allows.
    """
    levels = rest.mean(axis=(1, 3)) + 1e-30
    chance = 1 + 5 / math.sqrt(rest.shape[1] * rest.shape[3])
    quiet = levels <= chance * np.quantile(levels, 0.3, axis=1, keepdims=True)
    return np.where(quiet, levels.mean(axis=1, keepdims=True, where=quiet), levels)


@dataclass(frozen=True)
class DataLink:
    """One transport block per slot on a band, with type-1 DMRS and no data on DMRS symbols."""

    user: User
    band: Band
    numerology: Numerology
    format: BlockFormat
    rnti: int
    decoder: str
    distorted: bool = False

    @property
    def subcarriers(self) -> range:
        return self.numerology.subcarriers(self.band.prbs)

    @property
    def slot(self) -> Slot:
        return Slot(self.user.num_dmrs_symbols, self.numerology.symbols_per_slot)

    @property
    def observed(self) -> range:
        """The subcarriers that `receive` needs."""
        whole = self.user.cfo_correction == "before_dft"
        return self.numerology.all_bins if whole else self.subcarriers

    @property
    def _chain(self) -> TransportChain:
        return transport_chain(self.format, self.rnti)

    def _draw_pilots(self, batch: int, rng: np.random.Generator) -> Array:
        """Each trial starts at a random slot of the frame, so no one DMRS sets the peak power."""
        per_frame = min(math.ceil(10 * self.numerology.spacing_hz / 15e3), _MOST_SLOTS_PER_FRAME)
        frame = dmrs(self.band.prbs, tuple(range(per_frame)), self.slot)
        return frame[(rng.integers(per_frame, size=(batch, 1)) + self.band.slots) % per_frame]

    def transmit(self, batch: int, rng: np.random.Generator) -> Sent:
        slots, width, count = (
            len(self.band.slots),
            len(self.subcarriers),
            self.user.num_dmrs_symbols,
        )
        payload = rng.integers(0, 256, (batch * slots, self.format.tb_size // 8), np.uint8)
        blocks = self._chain.segment(np.unpackbits(payload, axis=1))
        elements = np.zeros((batch, slots, self.slot.num_symbols, width), np.complex64)
        elements[:, :, self.slot.data_symbols] = self._chain.modulate(blocks).reshape(
            batch, slots, -1, width
        )
        pilots = self._draw_pilots(batch, rng)
        elements[:, :, self.slot.dmrs_symbols, 0::2] = pilots
        return Sent(
            blocks, pilots.reshape(-1, count, width // 2), elements.reshape(batch, -1, width)
        )

    def receive(
        self, received: Grid, sent: Sent, true_response: Array | None
    ) -> tuple[Array, Array]:
        """Lost blocks and wrong payload bits of each trial, [B], from a grid [B, R, L, ...].

        Of `sent` the receiver uses only the pilots, unless `true_response` [B, R, L, W] grants
        perfect CSI.
        """
        slots = self.slot.split(self.band.select(received.band(self.subcarriers)))
        if true_response is None:
            lost, wrong = self._receive_blind(slots, sent, received)
        else:
            response = self.slot.split(self.band.select(true_response))
            rest = squared(slots - response * self.slot.split(sent.elements[:, None]))
            state = ChannelState(response, _true_noise(rest))
            lost, wrong = self._decode(slots, state, sent.blocks)
        batch = len(sent.elements)
        return lost.reshape(batch, -1).sum(axis=1), wrong.reshape(batch, -1).sum(axis=1)

    def _decode(self, slots: Array, state: ChannelState, blocks: Array) -> tuple[Array, Array]:
        symbols = np.array(self.slot.data_symbols)
        estimates, snr = _combine(slots, state.response, state.noise.astype(np.float32), symbols)
        order = self.format.modulation_order
        if self.user.csi == "estimated":
            qam.temper(
                estimates.reshape(-1, slots.shape[-1]), snr.reshape(-1, slots.shape[-1]), order
            )
        llr = qam.demap(estimates.reshape(len(slots), -1), snr.reshape(len(slots), -1), order)
        return self._chain.count_errors(blocks, self._chain.decode(llr, self.decoder))

    def _receive_blind(self, slots: Array, sent: Sent, received: Grid) -> tuple[Array, Array]:
        """One slot cannot tell fading from an offset, so a failed CRC moves on to the next offset.

        No offset is always among them: correction never loses a block that `none` delivers.
        """
        period, correction = self.numerology.symbol_period, self.user.cfo_correction
        whole = DmrsEstimator(slots, sent.pilots, period, self.distorted)
        attempts = np.zeros((1, len(slots)))
        if correction != "none":
            form = self.format
            efficiency = form.tb_size * form.modulation_order / form.coded_bits
            attempts = whole.frequency_offsets(_AMPLE_OVER_SHANNON * (2**efficiency - 1))
        lost, wrong = np.ones(len(slots), bool), np.zeros(len(slots), int)
        for attempt, offsets in enumerate(attempts):
            chosen = np.flatnonzero(lost & ~np.isnan(offsets))
            if not len(chosen):
                continue
            part, estimator, offsets = slots, whole, offsets[chosen]
            if correction == "before_dft":
                part = self._turn_samples_back(received, chosen, offsets)
            elif attempt:
                part = slots[chosen]
            if part is not slots:
                estimator = DmrsEstimator(part, sent.pilots[chosen], period, self.distorted)
            use_lmmse = self.user.channel_estimator == "lmmse"
            state = estimator.lmmse(offsets) if use_lmmse else estimator.linear(offsets)
            lost[chosen], errors = self._decode(part, state, sent.blocks[chosen])
            # A block that never passes keeps the bits of its most probable attempt.
            wrong[chosen] = np.where(lost[chosen] & (attempt > 0), wrong[chosen], errors)
        return lost, wrong

    def _turn_samples_back(self, received: Grid, chosen: Array, offset: Array) -> Array:
        """Undo each slot's offset within the DFT windows; the estimator follows it between them."""
        grid = Grid(
            self.slot.split(self.band.select(received.values))[chosen], received.subcarriers
        )
        size = self.numerology.fft_size
        return ofdm.turned_back(grid, size, offset[:, None], self.subcarriers).values
