"""A layered LDPC decoder in 16-bit vector arithmetic, on Sionna's parity-check matrices.

Check nodes use the adjusted minimum rule: the least reliable edge gets the box-plus of all the
others, and every other edge the box-plus of all. That costs one box-plus an edge and, unlike
offset min-sum, stays close to belief propagation at low rates.
"""

from typing import Any

import numpy as np
from numba import njit

from nrisac.arrays import Array
from nrisac.comms.block_format import CORE_CHECK_ROWS
from nrisac.comms.decoder_plan import ITERATIONS, DecoderPlan, decoder_plan
from nrisac.compiling import compiled
from nrisac.lanes import (
    LANES,
    aligned_zeros,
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

# An LLR of 1 is 48 units. A column has at most 30 checks, so sums stay below 31 x 960 < 2^15.
_UNIT = 48
_LIMIT = int(ldpc.LLR_LIMIT * _UNIT)
_CERTAIN = 2 * _LIMIT


def decode(base_graph: int, lifting_size: int, llr: Array) -> Array:
    """Hard systematic bits [n, K] from LLRs [n, length], log p(1)/p(0), punctured bits included."""
    plan = decoder_plan(base_graph, lifting_size, llr.shape[1])
    bits = np.empty((len(llr), plan.decisions.shape[1] * lifting_size), np.uint8)
    decode_blocks(np.ascontiguousarray(llr, np.float32), plan, bits)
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
    return aligned_zeros(size, np.int16)


@njit(inline="always")
def _quantise(llr: Any) -> Any:
    """Inside, positive means 0, so a sign bit is a bit."""
    scaled = llr * np.float32(-_UNIT)
    scaled = scaled if scaled < np.float32(_LIMIT) else np.float32(_LIMIT)
    scaled = scaled if scaled > np.float32(-_LIMIT) else np.float32(-_LIMIT)
    return np.int16(np.int32(np.rint(scaled)))


@compiled()
def decode_blocks(llr: Array, plan: DecoderPlan, bits: Array) -> None:
    """A block ends at the first iteration after which it is a codeword."""
    z, group, padded, core, first_edges, reads, writes, checks, decisions, sources, runs = plan
    rows = len(first_edges) - 1
    quantised = np.zeros(group * llr.shape[1] + padded + LANES, np.int16)
    channel, beliefs = _aligned(len(sources) + LANES), _aligned(4 * core * padded)
    messages, faults = _aligned(first_edges[-1] * padded), _aligned(LANES)
    parities = _aligned(rows * padded)
    pending, passed = np.zeros(group, np.bool_), np.zeros(group, np.bool_)
    for first in range(0, len(llr), group):
        blocks = llr[first : first + group].ravel()
        for i in range(len(blocks)):
            quantised[i] = _quantise(blocks[i])
        _lay_out(quantised, sources, runs, channel)
        for column in range(core):
            for lane in range(0, padded, LANES):
                value = load(channel, column * padded + lane)
                store(beliefs, 4 * column * padded + lane, value)
                store(beliefs, 4 * column * padded + z * group + lane, value)
        messages[:] = 0
        left = min(group, len(llr) - first)
        pending[:left] = True
        for iteration in range(ITERATIONS):
            _iterate(
                beliefs, parities, messages, channel, first_edges, reads[iteration],
                writes[iteration], padded, z * group, core,
            )  # fmt: skip
            for slot in range(group):
                passed[slot] = pending[slot]
            # Most iterations fail in the first row, which spares checking the others.
            for start, stop in ((0, 1), (1, rows)):
                if iteration < ITERATIONS - 1 and passed.any():
                    found = _syndrome(
                        beliefs, parities, first_edges, checks[iteration], start, stop, padded
                    )
                    store(faults, 0, found)
                    for slot in range(group):
                        fault = 0
                        for lane in range(slot, LANES, group):
                            fault |= faults[np.uint64(lane)]
                        passed[slot] &= fault >= 0
            for slot in range(group):
                if passed[slot]:
                    pending[slot], left = False, left - 1
                    _decide(beliefs, decisions[iteration], slot, group, z, bits[first + slot])
            if not left:
                break


@compiled()
def _lay_out(quantised: Array, sources: Array, runs: Array, channel: Array) -> None:
    """channel = quantised[sources], by whole vectors where the plan has `runs`."""
    for start, source in runs:
        store(channel, start, load(quantised, source))
    if not len(runs):
        for i in range(len(sources)):
            channel[i] = quantised[sources[i]]


@compiled()
def _decide(beliefs: Array, starts: Array, slot: int, group: int, z: int, bits: Array) -> None:
    # Unsigned indices spare Numba the check for negative ones.
    for column in range(len(starts)):
        own, decided = beliefs[starts[column] + slot :], bits[column * z :]
        if group == 1:  # apart, so that it runs on vectors
            for i in range(z):
                decided[i] = own[i] < 0
        else:
            for i in range(z):
                decided[i] = own[np.uint64(i * group)] < 0


@njit(inline="always")
def _syndrome(
    beliefs: Array,
    parities: Array,
    first_edges: Array,
    checks: Array,
    start: int,
    stop: int,
    padded: int,
) -> Any:
    """Lanes that are negative where a check of these rows fails."""
    faults = filled(0)
    for row in range(start, stop):
        for lane in range(0, padded, LANES):
            check = load(parities, row * padded + lane)
            for edge in range(first_edges[row], first_edges[row + 1]):
                check = check ^ load(beliefs, checks[np.uint64(edge)] + lane)
            faults = faults | check
    return faults


@njit(inline="always")
def _iterate(
    beliefs: Array,
    parities: Array,
    messages: Array,
    channel: Array,
    first_edges: Array,
    reads: Array,
    writes: Array,
    padded: int,
    width: int,
    core: int,
) -> None:
    """One pass over the layers. `parities` gets the beliefs of the rows' own parity bits."""
    message = 0
    for row in range(len(first_edges) - 1):
        first, degree = first_edges[row], first_edges[row + 1] - first_edges[row]
        for lane in range(0, width, LANES):
            extrinsic = load(beliefs, reads[first] + lane) - load(messages, message)
            if row >= CORE_CHECK_ROWS:
                parity, start = load(channel, (core + row - CORE_CHECK_ROWS) * padded + lane), 1
                second = parity
            else:
                parity, start = filled(_CERTAIN), 2
                second = load(beliefs, reads[first + 1] + lane) - load(messages, message + LANES)
            signs = extrinsic ^ second
            least = minimum(_size(extrinsic), _size(second))
            others = maximum(_size(extrinsic), _size(second))
            for j in range(start, degree):
                before = load(beliefs, reads[np.uint64(first + j)] + lane)
                extrinsic = before - load(messages, message + j * LANES)
                signs = signs ^ extrinsic
                others = _box_plus(others, maximum(_size(extrinsic), least))
                least = minimum(_size(extrinsic), least)
            to_least = minimum(others, filled(_LIMIT))
            to_rest = minimum(_box_plus(others, least), filled(_LIMIT))
            reply = where_equal(_size(parity), least, to_least, to_rest)
            store(parities, row * padded + lane, parity + negate_if_negative(reply, signs ^ parity))
            for j in range(degree):
                before = load(beliefs, reads[np.uint64(first + j)] + lane)
                extrinsic = before - load(messages, message)
                reply = where_equal(_size(extrinsic), least, to_least, to_rest)
                reply = negate_if_negative(reply, signs ^ extrinsic)
                belief, place = extrinsic + reply, writes[np.uint64(first + j)] + lane
                store(messages, message, reply)
                store(beliefs, place, belief)
                store(beliefs, place + width, belief)
                message += LANES
