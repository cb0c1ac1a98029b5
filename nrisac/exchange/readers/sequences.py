"""The one array in a file: a sensing sequence, or whatever a plug-in asks for."""

import re

import numpy as np

from nrisac.arrays import Array
from nrisac.exchange.readers.variables import read_variables


def read_array(raw: bytes) -> Array:
    """Without axes of length one. Single numbers saved beside it, such as its length, are left."""
    found = read_variables(raw)
    arrays = {name: np.squeeze(array) for name, array in found.arrays.items()}
    arrays = {name: array for name, array in arrays.items() if array.size > 1} or arrays
    if len(arrays) > 1 and "sequence" in arrays:
        return arrays["sequence"]
    if len(arrays) == 1:
        return np.atleast_1d(*arrays.values())
    # Names that differ only in a number head the columns of one matrix.
    if found.columns and len({re.sub(r"\d+", "", name) for name in found.arrays}) == 1:
        return np.squeeze(np.column_stack(list(found.arrays.values())))
    if not arrays:
        raise ValueError("the file holds no array of numbers")
    kind = "columns" if found.columns else "variables"
    raise ValueError(
        f"the file has the {kind} {', '.join(list(arrays)[:8])}; keep one, name the right one "
        "sequence, or name two real and imag"
    )
