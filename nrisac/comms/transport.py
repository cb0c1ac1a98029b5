"""From payload bits to QAM symbols, and from LLRs back to code blocks (TS 38.212, 7.2)."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from nrisac.arrays import Array
from nrisac.comms import encoder, fast_decoder, qam
from nrisac.comms.block_format import BlockFormat
from nrisac.comms.compiling import compiled
from nrisac.comms.crc import attach_crc
from nrisac.comms.sequences import scrambling
from nrisac.sionna_bridge import ldpc


@compiled()
def _accumulate(llr: Array, targets: Array, signs: Array, codewords: Array) -> None:
    for row in range(len(llr)):
        source, sums = llr[row], codewords[row]
        for i in range(len(targets)):
            sums[targets[i]] += source[i] * signs[i]


@dataclass(frozen=True)
class TransportChain:
    """One user's coding. Every array has one row per transport block."""

    format: BlockFormat
    rnti: int

    def segment(self, payload: Array) -> Array:
        """Payloads [n, tb_size] to code blocks with their CRCs, [n, C, K']."""
        blocks = attach_crc(payload, "24A" if self.format.tb_crc_bits == 24 else "16")
        if self.format.num_blocks > 1:
            blocks = attach_crc(blocks.reshape(len(payload) * self.format.num_blocks, -1), "24B")
        return blocks.reshape(len(payload), self.format.num_blocks, self.format.block_bits)

    def encode(self, blocks: Array) -> Array:
        """Code blocks to rate-matched, interleaved, unscrambled bits [n, G]."""
        form = self.format
        padded = np.zeros((len(blocks) * form.num_blocks, form.systematic_bits), np.uint8)
        padded[:, : form.block_bits] = blocks.reshape(len(padded), -1)
        buffers = encoder.encode(form.base_graph, form.lifting_size, padded)
        return buffers.reshape(len(blocks), -1).take(self._buffer_sources, axis=1)

    def modulate(self, blocks: Array) -> Array:
        """Code blocks to symbols [n, G / Q_m]."""
        bits = self.encode(blocks) ^ scrambling(self.rnti, self.format.coded_bits)
        return qam.map_bits(bits, self.format.modulation_order)

    def recover(self, llr: Array) -> Array:
        """`qam.demap`'s output to codeword LLRs [n C, decoded_bits]; repeated bits add up."""
        form = self.format
        codewords = np.zeros((len(llr), form.num_blocks * form.decoded_bits), np.float32)
        _accumulate(llr, *self._llr_targets, codewords)
        codewords = codewords.reshape(-1, form.decoded_bits)
        codewords[:, form.block_bits : form.systematic_bits] = -ldpc.LLR_LIMIT
        return codewords

    def decode(self, llr: Array, decoder: str) -> Array:
        """`qam.demap`'s output to code blocks [n, C, K']."""
        form = self.format
        decode = fast_decoder.decode if decoder == "fast" else ldpc.decode
        bits = decode(form.base_graph, form.lifting_size, self.recover(llr))
        return bits[:, : form.block_bits].reshape(len(llr), form.num_blocks, form.block_bits)

    def count_errors(self, sent: Array, decoded: Array) -> tuple[Array, Array]:
        """Whether each transport block is lost, and its wrong payload bits.

        Any wrong bit either fails a CRC or passes as a wrong payload, and both are block errors.
        """
        wrong = sent != decoded
        own_crc = 24 if self.format.num_blocks > 1 else 0
        joined = wrong[..., : self.format.block_bits - own_crc].reshape(len(wrong), -1)
        return wrong.any(axis=(1, 2)), np.count_nonzero(joined[:, : self.format.tb_size], axis=1)

    def _positions(self, block_stride: int) -> Array:
        """[G] each sent bit's place among codewords laid `block_stride` apart."""
        lengths = self.format.rate_matched_lengths
        positions = {length: self.format.codeword_positions(length) for length in set(lengths)}
        return np.concatenate([positions[e] + r * block_stride for r, e in enumerate(lengths)])

    @cached_property
    def _buffer_sources(self) -> Array:
        punctured = 2 * self.format.lifting_size
        return self._positions(self.format.mother_bits - punctured) - punctured

    @cached_property
    def _llr_targets(self) -> tuple[Array, Array]:
        form = self.format
        order = qam.llr_positions(form.coded_bits, form.modulation_order)
        signs = 1 - 2 * scrambling(self.rnti, form.coded_bits).astype(np.float32)
        return self._positions(form.decoded_bits)[order].astype(np.uint32), signs[order]


@lru_cache(maxsize=512)
def transport_chain(form: BlockFormat, rnti: int) -> TransportChain:
    """A shared chain, so that its index tables are built once."""
    return TransportChain(form, rnti)
