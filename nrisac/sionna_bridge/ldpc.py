"""Sionna's 5G LDPC mother codes, and its decoder, compiled by XLA once per code."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

from nrisac.arrays import Array
from nrisac.sionna_bridge import runtime
from nrisac.sionna_bridge.codes import parity_check_matrix

ITERATIONS = 20
LLR_LIMIT = 20.0
_ITERATIONS_BETWEEN_CHECKS = 4
_DECODER_BATCH = 8
_SHAPES = {1: (22, 66), 2: (10, 50)}


@functools.lru_cache(maxsize=64)
def compiled_decoder(base_graph: int, lifting_size: int, length: int) -> tuple[Any, Any]:
    """Some iterations of Sionna's decoder on the code cut to `length` bits, and that code."""
    tf, phy = runtime.load()
    checks = length - _SHAPES[base_graph][0] * lifting_size
    matrix = parity_check_matrix(base_graph, lifting_size)[:checks, :length]
    decoder = phy.fec.ldpc.LDPCBPDecoder(
        matrix, llr_max=LLR_LIMIT, return_state=True, precision="single"
    )

    def iterate(llr: Any, messages: Any, fresh: Any) -> tuple[Any, Any]:
        first = tf.gather(tf.transpose(llr), decoder._vn_idx)
        with _precomputed_rows():
            bits, messages = decoder(
                llr, num_iter=_ITERATIONS_BETWEEN_CHECKS, msg_v2c=tf.where(fresh, first, messages)
            )
        return tf.cast(bits, tf.uint8), messages

    compiled = tf.function(iterate, jit_compile=True)
    with runtime.compiling(tf):
        compiled(
            np.zeros((_DECODER_BATCH, length), np.float32),
            np.zeros((matrix.nnz, _DECODER_BATCH), np.float32),
            np.ones(_DECODER_BATCH, bool),
        )
    return compiled, matrix


@contextlib.contextmanager
def _precomputed_rows() -> Iterator[None]:
    """Each ragged sum works out the row of every value, which XLA takes seconds to fold."""
    from tensorflow.python.ops.ragged import segment_id_ops

    tf, original = runtime.load()[0], segment_id_ops.row_splits_to_segment_ids

    def rows(splits: Any, *more: Any, **options: Any) -> Any:
        known = None if more or options else tf.get_static_value(splits)
        if known is None:
            return original(splits, *more, **options)
        return tf.constant(np.repeat(np.arange(len(known) - 1), np.diff(known)), splits.dtype)

    with mock.patch.object(segment_id_ops, "row_splits_to_segment_ids", rows):
        yield


def decode(base_graph: int, lifting_size: int, llr: Array) -> Array:
    """Hard bits [n, length] from LLRs [n, length], log p(1)/p(0), punctured bits included.

    Sionna's decoder cannot stop early, so it runs four iterations at a time and hands its
    messages on. A block leaves the batch once it is a codeword, and the next takes its place.
    """
    iterate, matrix = compiled_decoder(base_graph, lifting_size, llr.shape[1])
    llr = np.clip(llr, -LLR_LIMIT, LLR_LIMIT, dtype=np.float32)
    decoded = np.empty(llr.shape, np.uint8)
    messages = np.zeros((matrix.nnz, _DECODER_BATCH), np.float32)
    block = np.arange(_DECODER_BATCH)
    next_block = _DECODER_BATCH
    iterations = np.zeros(_DECODER_BATCH, int)
    while (busy := block < len(llr)).any():
        bits, messages = iterate(llr[block % len(llr)], messages, iterations == 0)
        bits = bits.numpy()
        iterations += _ITERATIONS_BETWEEN_CHECKS
        done = busy & ((iterations >= ITERATIONS) | ~(matrix @ bits.T & 1).any(axis=0))
        decoded[block[done]] = bits[done]
        block[done] = next_block + np.arange(done.sum())
        next_block += done.sum()
        iterations[done] = 0
    return decoded
