"""A sequence that the user has saved."""

import numpy as np

from nrisac.arrays import Array
from nrisac.errors import refuse
from nrisac.plugins.registry import register_waveform
from nrisac.waveform.signal import SensingBand, Signal, unit_elements


@register_waveform("file")
def from_file(band: SensingBand, sequence_file: Array) -> Signal:
    try:
        rows = _rows(sequence_file, band.num_subcarriers)
        return Signal(unit_elements(rows, band), "sequence from a file")
    except ValueError as error:
        raise refuse("sensing.sequence_file", f"the sequence {error}") from None


def _rows(array: Array, width: int) -> Array:
    is_real = not np.iscomplexobj(array)
    if is_real and array.shape == (width, 2):
        values = array @ [1, 1j]
        if array[:, 0].min() >= 0 and np.ptp(np.abs(values)) > 1e-3 and np.ptp(array[:, 1]):
            raise ValueError(
                "has a first column that is never negative, so it may hold magnitudes and phases; "
                "save complex numbers, or head the columns real,imag"
            )
        return values[None]
    if len(array) == width + 1 and np.array_equal(np.ravel(array[0]), np.arange(array[0].size)):
        raise ValueError(
            f"has {width + 1} rows for {width} subcarriers, and the first may be a header of "
            "column numbers; remove it"
        )
    if is_real and array.shape == (2, width):
        raise ValueError(
            "has two real rows, which may be two symbols, or a real and an imaginary part; save "
            "complex numbers, or the parts as two columns"
        )
    if array.ndim > 2 or array.shape[-1] != width:
        turned = array.ndim == 2 and array.shape[0] == width
        raise ValueError(
            f"has shape {list(array.shape)}, and the band has {width} subcarriers; "
            + (
                "transpose it"
                if turned
                else f"give [{width}] or [symbols, {width}], or change num_prb"
            )
        )
    return np.atleast_2d(array).astype(complex)
