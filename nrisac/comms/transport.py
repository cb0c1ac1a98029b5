"""From payload bits to QAM symbols, and from LLRs back to code blocks (TS 38.212, 7.2)."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from nrisac.arrays import Array
from nrisac.comms import encoder, fast_decoder, qam
from nrisac.comms.block_format import BlockFormat
from nrisac.comms.crc import attach_crc
from nrisac.comms.sequences import scrambling
from nrisac.compiling import compiled
from nrisac.sionna_bridge import ldpc


@compiled()
def _accumulate(llr: Array, runs: Array, signs: Array, codewords: Array) -> None:
    for row in range(len(llr)):
        for first, target, count in runs:
            source, own_signs, sums = llr[row, first:], signs[first:], codewords[row, target:]
            for i in range(count):
                sums[i] += source[i] * own_signs[i]


@compiled()
def _gather(buffers: Array, sources: Array, bits: Array) -> None:
    for row in range(len(bits)):
        own, out = buffers[row], bits[row]
        for i in range(len(sources)):
            out[i] = own[sources[i]]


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

    def circular_buffers(self, blocks: Array) -> Array:
        """Code blocks to their circular buffers, end to end: [n, C x N]."""
        form = self.format
        padded = np.zeros((len(blocks) * form.num_blocks, form.systematic_bits), np.uint8)
        padded[:, : form.block_bits] = blocks.reshape(len(padded), -1)
        return encoder.encode(form.base_graph, form.lifting_size, padded).reshape(len(blocks), -1)

    def rate_matched(self, buffers: Array, version: int = 0) -> Array:
        """Circular buffers to a redundancy version's interleaved bits [n, G]."""
        bits = np.empty((len(buffers), self.format.coded_bits), np.uint8)
        _gather(buffers, _buffer_sources(self.format, version), bits)
        return bits

    def scrambled(self, buffers: Array, version: int = 0) -> Array:
        """`rate_matched`, as it goes to the mapper."""
        return self.rate_matched(buffers, version) ^ scrambling(self.rnti, self.format.coded_bits)

    def recover(self, llr: Array, version: int = 0, length: int | None = None) -> Array:
        """`qam.demap`'s output to codeword LLRs [n C, length]; repeated bits add up."""
        form, length = self.format, length or self.format.decoded_bits
        codewords = np.zeros((len(llr), form.num_blocks * length), np.float32)
        _accumulate(llr, _llr_runs(form, version, length), self._llr_signs, codewords)
        codewords = codewords.reshape(-1, length)
        codewords[:, form.block_bits : form.systematic_bits] = -ldpc.LLR_LIMIT
        return codewords

    def decode_blocks(self, codewords: Array, decoder: str) -> Array:
        """Codeword LLRs [m, length] to code blocks [m, K']."""
        form, decode = self.format, fast_decoder.decode if decoder == "fast" else ldpc.decode
        return decode(form.base_graph, form.lifting_size, codewords)[:, : form.block_bits]

    def decode(self, llr: Array, decoder: str) -> Array:
        """`qam.demap`'s output for version 0 to code blocks [n, C, K']."""
        blocks = self.decode_blocks(self.recover(llr), decoder)
        return blocks.reshape(len(llr), self.format.num_blocks, -1)

    def count_errors(self, sent: Array, decoded: Array) -> tuple[Array, Array]:
        """Whether each transport block is lost, and its wrong payload bits.

        Any wrong bit either fails a CRC or passes as a wrong payload, and both are block errors.
        """
        wrong = sent != decoded
        own_crc = 24 if self.format.num_blocks > 1 else 0
        joined = wrong[..., : self.format.block_bits - own_crc].reshape(len(wrong), -1)
        return wrong.any(axis=(1, 2)), np.count_nonzero(joined[:, : self.format.tb_size], axis=1)

    @cached_property
    def _llr_signs(self) -> Array:
        form = self.format
        signs = 1 - 2 * scrambling(self.rnti, form.coded_bits).astype(np.float32)
        return signs[qam.llr_positions(form.coded_bits, form.modulation_order)]


def _positions(form: BlockFormat, version: int, block_stride: int) -> Array:
    """[G] each sent bit's place among codewords laid `block_stride` apart."""
    lengths = form.rate_matched_lengths
    positions = {length: form.codeword_positions(length, version) for length in set(lengths)}
    return np.concatenate([positions[e] + r * block_stride for r, e in enumerate(lengths)])


@lru_cache(maxsize=128)
def _buffer_sources(form: BlockFormat, version: int) -> Array:
    punctured = 2 * form.lifting_size
    return (_positions(form, version, form.mother_bits - punctured) - punctured).astype(np.uint32)


@lru_cache(maxsize=128)
def _llr_runs(form: BlockFormat, version: int, length: int) -> Array:
    """Rows of (first LLR, its place, count), for LLRs that go to adjacent places."""
    order = qam.llr_positions(form.coded_bits, form.modulation_order)
    targets = _positions(form, version, length)[order]
    starts = np.append(0, np.flatnonzero(np.diff(targets) != 1) + 1)
    return np.c_[starts, targets[starts], np.diff(starts, append=len(targets))]


@lru_cache(maxsize=512)
def transport_chain(form: BlockFormat, rnti: int) -> TransportChain:
    """A shared chain, so that its index tables are built once."""
    return TransportChain(form, rnti)
