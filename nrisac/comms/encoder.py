"""The LDPC encoder, by back-substitution in Sionna's parity-check matrices.

It gives the bits of Sionna's own encoder, which takes seconds to compile for every code.
"""

from functools import lru_cache

import numpy as np
from numba import njit

from nrisac.arrays import Array
from nrisac.comms.block_format import CORE_CHECK_ROWS
from nrisac.compiling import compiled
from nrisac.lanes import LANES, load, store
from nrisac.sionna_bridge.codes import parity_check_matrix


def encode(base_graph: int, lifting_size: int, blocks: Array) -> Array:
    """Bits [n, K] to the circular buffers [n, N] of TS 38.212, 5.3.2, both uint8."""
    steps, columns = _steps(base_graph, lifting_size)
    buffers = np.empty((len(blocks), (columns - 2) * lifting_size), np.uint8)
    _substitute(np.ascontiguousarray(blocks), steps, lifting_size, buffers)
    return buffers


@lru_cache(maxsize=128)
def _steps(base_graph: int, z: int) -> tuple[Array, int]:
    """Rows of (parity column, column to add to it, its shift), and the number of columns."""
    matrix = parity_check_matrix(base_graph, z)
    first = (matrix.shape[1] - matrix.shape[0]) // z
    graph = matrix[::z]
    checks = [set(row.tolist()) for row in np.split(graph.indices, graph.indptr[1:-1])]
    # In the sum of the core rows, all parity columns cancel but the first.
    summed: set[int] = set()
    for row in checks[:CORE_CHECK_ROWS]:
        summed ^= row
    steps, solved = [], set(range(first))
    for row in (summed, *checks):
        for unknown in [bit for bit in row if bit // z not in solved]:
            steps += [(unknown // z, bit // z, (bit - unknown) % z) for bit in row - {unknown}]
            solved.add(unknown // z)
    return np.array(steps), matrix.shape[1] // z


@compiled()
def _substitute(blocks: Array, steps: Array, z: int, buffers: Array) -> None:
    # Each column is kept twice in a row, so that a cyclic shift is one run. The last vector of a
    # run may reach past it.
    stride = 2 * z + LANES
    word = np.zeros((buffers.shape[1] // z + 2, stride), np.uint8)
    zeros = np.zeros(LANES, np.uint8)
    for block in range(len(blocks)):
        for column in range(blocks.shape[1] // z):
            _copy(blocks[block, column * z :], word[column], z)
            _repeat(word, column * stride, z)
        first = 0
        while first < len(steps):
            unknown, stop = steps[first, 0], first + 1
            while stop < len(steps) and steps[stop, 0] == unknown:
                stop += 1
            for lane in range(0, z, LANES):
                total = load(zeros, 0)
                for step in range(first, stop):
                    total = total ^ load(word, steps[step, 1] * stride + steps[step, 2] + lane)
                store(word, unknown * stride + lane, total)
            _repeat(word, unknown * stride, z)
            first = stop
        for column in range(2, len(word)):
            _copy(word[column], buffers[block, (column - 2) * z :], z)


@njit(inline="always")
def _repeat(word: Array, start: int, z: int) -> None:
    for lane in range(0, z, LANES):
        store(word, start + z + lane, load(word, start + lane))


@njit(inline="always")
def _copy(source: Array, target: Array, z: int) -> None:
    """Exactly z bits; the last vector overlaps the one before."""
    if z < LANES:
        for i in range(z):
            target[i] = source[i]
    else:
        for lane in range(0, z, LANES):
            store(target, min(lane, z - LANES), load(source, min(lane, z - LANES)))
