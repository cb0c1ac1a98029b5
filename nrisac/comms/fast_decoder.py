"""A layered LDPC decoder in 16-bit vector arithmetic, on Sionna's parity-check matrices.

Check nodes use the adjusted minimum rule: the least reliable edge gets the box-plus of all the
others, and every other edge the box-plus of all. That costs one box-plus an edge and, unlike
offset min-sum, stays close to belief propagation at low rates.

Lanes run along the lifting size Z. For a small Z, several code blocks are interleaved: bit z of
block g lies in lane z x group + g, so a cyclic shift by s is still one rotation, by s x group.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numba import njit

from nrisac.arrays import Array
from nrisac.comms.block_format import CORE_CHECK_ROWS
from nrisac.comms.lanes import (
    LANES,
    filled,
    load,
    maximum,
    minimum,
    negate_if_negative,
    store,
    subtract_to_zero,
    where_equal,
)
from nrisac.sionna_bridge import ldpc

# A layered pass does the work of nearly two flooding ones, so 12 track Sionna's 20.
ITERATIONS = 12
# An LLR of 1 is 48 units. A column has at most 30 checks, so sums stay below 31 x 960 < 2^15.
_UNIT = 48
_LIMIT = int(ldpc.LLR_LIMIT * _UNIT)
_CERTAIN = 2 * _LIMIT
_MOST_EDGES_IN_ROW = 19


@lru_cache(maxsize=128)
def _base_graph(base_graph: int, lifting_size: int) -> tuple[Array, Array, Array, int]:
    """Each row's first edge, and each edge's column and shift, for the core columns only.

    Every row after the first four also has a parity column of its own, with no shift.
    """
    matrix = ldpc.parity_check_matrix(base_graph, lifting_size)
    core_bits = matrix.shape[1] - matrix.shape[0] + CORE_CHECK_ROWS * lifting_size
    rows = matrix[::lifting_size, :core_bits]
    columns, shifts = np.divmod(rows.indices.astype(np.int64), lifting_size)
    return rows.indptr.astype(np.int64), columns, shifts, core_bits // lifting_size


def _group_size(lifting_size: int) -> int:
    """The fewest interleaved blocks that fill three quarters of the lanes."""
    if lifting_size <= LANES // 2:
        return LANES // lifting_size
    group = 1  # over several vectors, only a power of two keeps each block in the same lanes
    while lifting_size * group < 0.75 * (-(-lifting_size * group // LANES) * LANES):
        group *= 2
    return group


def decode(base_graph: int, lifting_size: int, llr: Array) -> Array:
    """Hard systematic bits [n, K] from LLRs [n, length], log p(1)/p(0), punctured bits included."""
    first_edges, columns, shifts, core = _base_graph(base_graph, lifting_size)
    systematic = core - CORE_CHECK_ROWS
    rows = -(-llr.shape[1] // lifting_size) - systematic
    if not CORE_CHECK_ROWS <= rows < len(first_edges):
        raise ValueError(f"{llr.shape[1]} LLRs are no codeword of this base graph and lifting size")
    bits = np.empty((len(llr), systematic * lifting_size), np.uint8)
    llr = np.ascontiguousarray(llr, np.float32)
    group = _group_size(lifting_size)
    decode_blocks(llr, first_edges[: rows + 1], columns, shifts, core, lifting_size, group, bits)
    return bits


@njit(inline="always")
def _size(value: Any) -> Any:
    return negate_if_negative(value, value)


@njit(inline="always")
def _box_plus(first: Any, second: Any) -> Any:
    """min(a, b) + f(a + b) - f(|a - b|), with f(x) = ln(1 + e^-x) ~ max(0, 8/3 - x)^2 x 3/32."""
    low, high = minimum(first, second), maximum(first, second)
    near = subtract_to_zero(filled(128), high - low)
    far = subtract_to_zero(filled(128), high + low)
    return low - (((near - far) * (near + far)) >> filled(9))


@njit(inline="always")
def _aligned(size: int) -> Array:
    raw = np.zeros(size + 32, np.int16)
    return raw[(-raw.ctypes.data % 64) // 2 :]


@njit(cache=True)
def _load_block(llr: Array, slot: int, group: int, z: int, channel: Array, padded: int) -> None:
    """Quantise one block into its lanes. Inside, positive means 0, so a sign bit is a bit."""
    width = z * group
    for column in range(-(-len(llr) // z)):
        source = llr[column * z : (column + 1) * z]
        target = channel[column * padded : (column + 1) * padded]
        if group == 1:
            for i in range(len(source)):
                target[i] = _quantise(source[i])
        else:
            for i in range(len(source)):
                target[i * group + slot] = _quantise(source[i])
        # Lanes past the width repeat the first ones, so they compute copies and never disagree.
        for lane in range(width + slot, padded, group):
            target[lane] = target[lane - width]


@njit(inline="always")
def _quantise(llr: Any) -> Any:
    scaled = llr * np.float32(-_UNIT)
    scaled = scaled if scaled < np.float32(_LIMIT) else np.float32(_LIMIT)
    scaled = scaled if scaled > np.float32(-_LIMIT) else np.float32(-_LIMIT)
    return np.int16(np.int32(np.rint(scaled)))


@njit(cache=True)
def decode_blocks(
    llr: Array,
    first_edges: Array,
    columns: Array,
    shifts: Array,
    core: int,
    z: int,
    group: int,
    bits: Array,
) -> None:
    """A column's beliefs are kept twice in a row, in the rotation of the edge that wrote them.

    Any other rotation is then one unaligned load away. Two such buffers take turns, because a
    layer still reads the old beliefs while it writes the new.
    """
    rows, width = len(first_edges) - 1, z * group
    padded = -(-width // LANES) * LANES
    stride = 2 * padded
    channel = _aligned((core + rows - CORE_CHECK_ROWS) * padded)
    beliefs = _aligned(2 * core * stride)
    messages = _aligned(first_edges[-1] * padded)
    faults = _aligned(LANES)
    rotation, current = np.zeros(core, np.int64), np.zeros(core, np.int64)
    places = np.zeros((2, _MOST_EDGES_IN_ROW), np.int64)
    pending = np.zeros(group, np.bool_)
    for first in range(0, len(llr), group):
        for slot in range(group):
            pending[slot] = first + slot < len(llr)
            if pending[slot]:
                _load_block(llr[first + slot], slot, group, z, channel, padded)
        messages[:] = 0
        for column in range(core):
            rotation[column], current[column] = 0, 2 * column
            for lane in range(0, padded, LANES):
                value = load(channel, column * padded + lane)
                store(beliefs, 2 * column * stride + lane, value)
                store(beliefs, 2 * column * stride + width + lane, value)
        for iteration in range(1, ITERATIONS + 1):
            store(faults, 0, filled(0))
            for row in range(rows):
                edge, degree = first_edges[row], first_edges[row + 1] - first_edges[row]
                for j in range(degree):
                    column, shift = columns[edge + j], shifts[edge + j] * group
                    turn = shift - rotation[column]
                    places[0, j] = current[column] * stride + (turn if turn >= 0 else turn + width)
                    rotation[column], current[column] = shift, current[column] ^ 1
                    places[1, j] = current[column] * stride
                own = (core + row - CORE_CHECK_ROWS) * padded if row >= CORE_CHECK_ROWS else -1
                _update_layer(
                    beliefs, messages, channel, faults, places, edge * padded, degree, own, width
                )
            for slot in range(group):
                unsettled = 0
                for lane in range(slot, LANES, group):
                    unsettled |= faults[lane]
                if pending[slot] and (unsettled >= 0 or iteration == ITERATIONS):
                    pending[slot] = False
                    for column in range(core - CORE_CHECK_ROWS):
                        start = current[column] * stride + width - rotation[column]
                        _read_bits(
                            beliefs[start + slot :], group, bits[first + slot, column * z :], z
                        )
            if not pending.any():
                break


@njit(inline="always")
def _read_bits(beliefs: Array, group: int, bits: Array, count: int) -> None:
    if group == 1:
        for i in range(count):
            bits[i] = beliefs[i] < 0
    else:
        for i in range(count):
            bits[i] = beliefs[i * group] < 0


@njit(inline="always")
def _update_layer(
    beliefs: Array,
    messages: Array,
    channel: Array,
    faults: Array,
    places: Array,
    first_message: int,
    degree: int,
    own_parity: int,
    width: int,
) -> None:
    """One base-graph row. `faults` turns negative where a check fails or a bit flips."""
    unsettled = load(faults, 0)
    message = first_message
    for lane in range(0, width, LANES):
        extrinsic = load(beliefs, places[0, 0] + lane) - load(messages, message)
        if own_parity >= 0:
            parity, start = load(channel, own_parity + lane), 1
            second = parity
        else:
            parity, start = filled(_CERTAIN), 2
            second = load(beliefs, places[0, 1] + lane) - load(messages, message + LANES)
        signs = extrinsic ^ second
        least = minimum(_size(extrinsic), _size(second))
        others = maximum(_size(extrinsic), _size(second))
        for j in range(start, degree):
            extrinsic = load(beliefs, places[0, j] + lane) - load(messages, message + j * LANES)
            signs = signs ^ extrinsic
            others = _box_plus(others, maximum(_size(extrinsic), least))
            least = minimum(_size(extrinsic), least)
        to_least = minimum(others, filled(_LIMIT))
        to_rest = minimum(_box_plus(others, least), filled(_LIMIT))
        reply = where_equal(_size(parity), least, to_least, to_rest)
        check = parity + negate_if_negative(reply, signs ^ parity)
        for j in range(degree):
            before = load(beliefs, places[0, j] + lane)
            extrinsic = before - load(messages, message + j * LANES)
            reply = where_equal(_size(extrinsic), least, to_least, to_rest)
            reply = negate_if_negative(reply, signs ^ extrinsic)
            belief = extrinsic + reply
            store(messages, message + j * LANES, reply)
            store(beliefs, places[1, j] + lane, belief)
            store(beliefs, places[1, j] + width + lane, belief)
            check = check ^ belief
            unsettled = unsettled | (belief ^ before)
        unsettled = unsettled | check
        message += degree * LANES
    store(faults, 0, unsettled)
