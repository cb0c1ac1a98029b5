"""Keeps of a wide band only the delays around the gate, as a band of fewer, wider subcarriers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from nrisac.arrays import Array, cis, squared
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.dwell import Dwell
from nrisac.waveform.signal import Signal

# An echo's sidelobes beyond these cells, and its inter-carrier interference up to this Doppler
# shift in spacings, each hold under 0.1 dB of what it tells.
_LEAST_MARGIN_CELLS, _MOST_DOPPLER = 32, 0.07


def kept_cells(cfar: Cfar, signal: Signal) -> range | None:
    """The delay cells to keep, or None if condensing would save little or colour the noise."""
    dwell = cfar.dwell
    walk = np.abs(dwell.walk(np.array(dwell.max_doppler), dwell.centred_times)).max()
    margin = max(_LEAST_MARGIN_CELLS, int(cfar.offsets[:, 0].max()) + 2) + math.ceil(walk)
    count = fft.next_fast_len(math.ceil(dwell.max_delay) + 2 * margin)
    if 2 * count > dwell.num_subcarriers or dwell.max_doppler > _MOST_DOPPLER:
        return None
    correlation = np.abs(fft.ifft(squared(signal.elements))[:, :count]) - np.eye(1, count)
    white = signal.unit_modulus or (not signal.draw and np.abs(correlation).max() < 1e-5)
    return range(-margin, count - margin) if white else None


@dataclass(frozen=True, eq=False)
class Condenser:
    """Multiplies by conj(`sent`) [L, M] and keeps the delays `cells`. White noise stays white."""

    sent: Array
    cells: range

    @cached_property
    def _phases(self) -> Array:
        """Both bands have their phase reference at their centre."""
        return cis(np.array(self.cells) * (1 / self.sent.shape[1] - 1 / len(self.cells)) / 2)

    @cached_property
    def _conjugate(self) -> Array:
        return self.sent.conj()

    def __call__(self, values: Array) -> Array:
        """[..., L, M] to [..., L, len(cells)]."""
        profiles = fft.ifft(values * self._conjugate, norm="ortho", overwrite_x=True)
        kept = profiles.take(self.cells, axis=-1, mode="wrap") * self._phases.astype(values.dtype)
        return fft.fft(np.roll(kept, self.cells.start, axis=-1), norm="ortho", overwrite_x=True)

    def dwell(self, whole: Dwell) -> Dwell:
        """With the same delay cells, on which every element sent is one."""
        wider = whole.num_subcarriers / len(self.cells)
        return replace(
            whole,
            num_subcarriers=len(self.cells),
            follows_doppler=False,
            migration=whole.migration * wider,
            centre=whole.centre / wider,
        )
