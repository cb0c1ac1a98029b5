"""Tapers over the subcarriers and the symbols."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, signal

from nrisac.arrays import Array
from nrisac.sensing.dwell import Dwell

_SCIPY_NAMES = {"none": "boxcar", "blackman_harris": "blackmanharris"}
_UNCORRELATED = 0.01


@dataclass(frozen=True)
class Window:
    name: str = "none"
    chebyshev_db: float = 60.0

    def tapers(self, dwell: Dwell) -> tuple[Array, Array]:
        """Over the subcarriers [M], of unit norm, and over the symbols [L] at their true times."""
        width = dwell.num_subcarriers
        across = (_taper(self, width) / np.sqrt(width)).astype(np.float32)
        return across, _taper(self, dwell.num_bins + 1)[1:][dwell.steps]

    @property
    def stride(self) -> int:
        """Noise is independent in cells that lie this far apart."""
        correlation = np.abs(fft.rfft(_taper(self, 128) ** 2, norm="forward"))
        return int(np.flatnonzero(correlation > _UNCORRELATED)[-1]) + 1

    @property
    def main_lobe_cells(self) -> int:
        return (self.stride + 2) // 2


@lru_cache(maxsize=32)
def _taper(window: Window, length: int) -> Array:
    name = _SCIPY_NAMES.get(window.name, window.name)
    taper = signal.get_window(
        ("chebwin", window.chebyshev_db) if name == "chebyshev" else name, length
    )
    return taper / np.sqrt(np.mean(taper**2))


NO_WINDOW = Window()
