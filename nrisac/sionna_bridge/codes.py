"""The LDPC codes of TS 38.212, 5.3.2, from Sionna's tables and without loading TensorFlow."""

import functools

import numpy as np
from scipy import sparse

from nrisac.arrays import Array
from nrisac.sionna_bridge.installation import sionna_folder


@functools.cache
def _edges(base_graph: int) -> Array:
    """[edges, 10] row, column, and the shift in each of the eight sets of lifting sizes."""
    path = sionna_folder() / f"phy/fec/ldpc/codes/5G_bg{base_graph}.csv"
    table = np.genfromtxt(path, int, delimiter=";", skip_header=2, filling_values=0)
    table[:, 0] = np.maximum.accumulate(table[:, 0])
    return table


@functools.lru_cache(maxsize=128)
def parity_check_matrix(base_graph: int, lifting_size: int) -> sparse.csr_matrix:
    """Of the whole mother code."""
    edges, z = _edges(base_graph), lifting_size
    # A size is 2^j times 1, 3, 5 ... or 15, and that odd factor names its set.
    rows, columns, shifts = edges.T[[0, 1, 2 + z // (z & -z) // 2], :, None]
    places = (rows * z + np.arange(z)).ravel(), (columns * z + (np.arange(z) + shifts) % z).ravel()
    return sparse.csr_matrix((np.ones(len(edges) * z, np.uint8), places))
