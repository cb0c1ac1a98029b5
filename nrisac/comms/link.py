"""One user's link, and the slots that its transmitter builds."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nrisac.arrays import Array
from nrisac.comms import qam
from nrisac.comms.block_format import BlockFormat
from nrisac.comms.phase_tracking import PhaseTracking
from nrisac.comms.sequences import DmrsPort, cover_codes, dmrs, low_papr_dmrs
from nrisac.comms.slot import Slot
from nrisac.comms.transport import TransportChain, transport_chain
from nrisac.grid.allocation import Band
from nrisac.grid.numerology import Numerology
from nrisac.scenario.user_keys import User
from nrisac.waveform.modulation import Modulation

_MOST_SLOTS_PER_FRAME = 640


@dataclass(frozen=True)
class Sent:
    """Per slot: code blocks [n, C, K'], bits on the air [n, G] and pilots [n, D, W / 2].

    `elements` are [B, layers, symbols, W]. The layers share the unit energy of an element.
    A slot that is not `active` [n] has no block, and its elements are zero.
    """

    blocks: Array
    bits: Array
    pilots: Array
    elements: Array
    active: Array


@dataclass(frozen=True)
class DataLink:
    """One transport block in each slot of one shape, with type-1 DMRS on symbols without data.

    `distorted` says that the link passes an amplifier or a converter. Without a `modulation`, the
    QAM symbols are the elements. The station's precoder may change every `bundle_prb` PRBs.
    """

    user: User
    band: Band
    slot: Slot
    numerology: Numerology
    format: BlockFormat
    rnti: int
    decoder: str
    distorted: bool = False
    modulation: Modulation | None = None
    low_papr_dmrs: bool = False
    port: DmrsPort = field(default_factory=DmrsPort)
    bundle_prb: int | None = None

    @property
    def subcarriers(self) -> range:
        return self.numerology.subcarriers(self.band.prbs)

    @cached_property
    def tracking(self) -> PhaseTracking | None:
        marks = self.slot.tracking(self.user.ptrs, len(self.band.prbs)) if self.user.ptrs else None
        return PhaseTracking(self.slot, marks) if marks is not None and marks.any() else None

    @property
    def observed(self) -> range:
        """The subcarriers that the receiver needs."""
        whole = self.user.cfo_correction == "before_dft"
        return self.numerology.all_bins if whole else self.subcarriers

    def in_slots(self, values: Array) -> Array:
        """[B x slots, ..., rows, W] from values [B, ..., L, W]."""
        return self.slot.split(self.band.select(values))

    @property
    def chain(self) -> TransportChain:
        return transport_chain(self.format, self.rnti)

    def dmrs_elements(self, pilots: Array, ports: int, comb: int = 0) -> Array:
        """[n, ports, rows, W] with nothing but the pilots [n, D, W / 2], under each cover code."""
        half = pilots.shape[2]
        elements = np.zeros((len(pilots), ports, len(self.slot.symbols), 2 * half), np.complex64)
        elements[:, :, self.slot.dmrs_rows, comb::2] = (
            pilots[:, None] * cover_codes(ports, half)[:, None]
        )
        return elements

    def transmit(
        self,
        active: Array,
        rng: np.random.Generator,
        first_round: bool = True,
        frame_rng: np.random.Generator | None = None,
    ) -> Sent:
        """In the `active` slots [B, slots]. Later HARQ rounds have only scrambled bits.

        Users whose pilots must be orthogonal draw their slots of the frame from a like `frame_rng`.
        """
        batch, count, width = len(active), active.size, len(self.subcarriers)
        slot, layers = self.slot, self.user.num_layers
        blocks, bits = self._draw_bits(count, rng, first_round)
        symbols = qam.map_bits(bits, self.format.modulation_order)
        if self.tracking:
            symbols = self.tracking.inserted(symbols.reshape(count, -1, layers))
        data = np.moveaxis(symbols.reshape(count, -1, width, layers), 3, 1)
        pilots = self._draw_pilots(batch, frame_rng or rng)
        pilots = pilots * cover_codes(2, width // 2)[1] if self.port.first % 2 else pilots
        elements = self.dmrs_elements(pilots, layers, self.port.comb)
        elements[:, :, slot.data_rows] = self.modulation.modulate(data) if self.modulation else data
        if layers > 1:
            elements /= math.sqrt(layers)
        elements[~active.ravel()] = 0
        by_trial = elements.reshape(batch, -1, *elements.shape[1:]).swapaxes(1, 2)
        return Sent(
            blocks, bits, pilots, by_trial.reshape(batch, layers, -1, width), active.ravel()
        )

    def _draw_bits(self, count: int, rng: np.random.Generator, coded: bool) -> tuple[Array, Array]:
        size = self.format.tb_size if coded else self.format.coded_bits
        drawn = np.unpackbits(rng.integers(0, 256, (count, -(-size // 8)), np.uint8), 1, size)
        if not coded:
            return np.empty(0), drawn
        blocks = self.chain.segment(drawn)
        return blocks, self.chain.scrambled(self.chain.circular_buffers(blocks))

    def _draw_pilots(self, batch: int, rng: np.random.Generator) -> Array:
        """Each trial starts at a random slot of the frame, so no one DMRS sets the peak power."""
        if self.low_papr_dmrs:
            shape = batch * len(self.band.slots), len(self.slot.dmrs_symbols), 1
            return np.tile(low_papr_dmrs(len(self.band.prbs)), shape)
        per_frame = min(math.ceil(10 * self.numerology.spacing_hz / 15e3), _MOST_SLOTS_PER_FRAME)
        frame = dmrs(self.band.prbs, tuple(range(per_frame)), self.slot)
        return frame[
            (rng.integers(per_frame, size=(batch, 1)) + self.band.slots).ravel() % per_frame
        ]
