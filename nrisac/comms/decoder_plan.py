"""Where the fast decoder keeps each value of a code, worked out once per code.

Lanes run along the lifting size Z. For a small Z, several code blocks are interleaved: bit z of
block g lies in lane z x group + g, so a cyclic shift by s is still one rotation, by s x group.
Lanes past that width repeat the first ones, so they compute copies and never disagree.

A column's beliefs are kept twice in a row, in the rotation of the edge that wrote them, so any
other rotation is one unaligned load away. Two such buffers take turns, because a layer still
reads the old beliefs while it writes the new.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nrisac.arrays import Array
from nrisac.comms.block_format import CORE_CHECK_ROWS
from nrisac.lanes import LANES
from nrisac.sionna_bridge.codes import parity_check_matrix

# A layered pass does the work of nearly two flooding ones, so 12 track Sionna's 20.
ITERATIONS = 12


class DecoderPlan(NamedTuple):
    """Edges are those of the core columns; each later row also has a parity column of its own.

    first_edges: [rows + 1] each base-graph row's first edge.
    reads, writes: [iteration, edge] offsets into the beliefs.
    checks: [iteration, edge] the same, for reading them once the iteration is over.
    decisions: [iteration, systematic column] where its unrotated beliefs then start.
    sources: for each lane of each column, its place among a group's LLRs; one past them if unsent.
    runs: without interleaving, (lane, place) of vectors that give the same when copied in order.
    """

    z: int
    group: int
    padded: int
    core: int
    first_edges: Array
    reads: Array
    writes: Array
    checks: Array
    decisions: Array
    sources: Array
    runs: Array


def _group_size(z: int) -> int:
    """The fewest interleaved blocks that fill three quarters of the lanes."""
    if z <= LANES // 2:
        return LANES // z
    group = 1  # over several vectors, only a power of two keeps each block in the same lanes
    while z * group < 0.75 * (-(-z * group // LANES) * LANES):
        group *= 2
    return group


@lru_cache(maxsize=256)
def decoder_plan(base_graph: int, z: int, length: int) -> DecoderPlan:
    """For Sionna's parity-check matrix, cut to the first `length` codeword bits."""
    matrix = parity_check_matrix(base_graph, z)
    systematic = (matrix.shape[1] - matrix.shape[0]) // z
    core, rows = systematic + CORE_CHECK_ROWS, -(-length // z) - systematic
    if not CORE_CHECK_ROWS <= rows <= matrix.shape[0] // z:
        raise ValueError(f"{length} LLRs are no codeword of this base graph and lifting size")
    graph = matrix[: rows * z : z, : core * z]
    group = _group_size(z)
    width = z * group
    padded = -(-width // LANES) * LANES

    reads, writes, checks = np.zeros((3, ITERATIONS, graph.nnz), np.int64)
    decisions = np.zeros((ITERATIONS, systematic), np.int64)
    rotation, buffer = np.zeros(core, np.int64), 2 * np.arange(core)
    columns, shifts = graph.indices // z, graph.indices % z * group
    for iteration in range(ITERATIONS):
        for edge, (column, shift) in enumerate(zip(columns.tolist(), shifts.tolist(), strict=True)):
            reads[iteration, edge] = (
                2 * padded * buffer[column] + (shift - rotation[column]) % width
            )
            rotation[column], buffer[column] = shift, buffer[column] ^ 1
            writes[iteration, edge] = 2 * padded * buffer[column]
        checks[iteration] = 2 * padded * buffer[columns] + (shifts - rotation[columns]) % width
        decisions[iteration] = (2 * padded * buffer + -rotation % width)[:systematic]

    within, block = np.divmod(np.arange(padded) % width, group)
    position = z * np.arange(systematic + rows)[:, None] + within
    sources = np.where(position < length, block * length + position, group * length)
    starts = [*range(0, z, LANES), *range(z, padded, LANES)] if group == 1 else []
    runs = [(c * padded + i, c * z + i % z) for c in range(systematic + rows) for i in starts]
    first_edges = graph.indptr.astype(np.int64)
    return DecoderPlan(
        z,
        group,
        padded,
        core,
        first_edges,
        reads,
        writes,
        checks,
        decisions,
        sources.ravel().astype(np.uint32),
        np.array(runs, np.int64).reshape(-1, 2),
    )
