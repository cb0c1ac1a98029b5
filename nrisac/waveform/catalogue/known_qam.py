"""The data itself as the sensing waveform: fresh square QAM, which the receiver knows."""

import numpy as np

from nrisac.arrays import Array
from nrisac.errors import refuse
from nrisac.plugins.registry import register_waveform
from nrisac.waveform.signal import SensingBand, Signal


@register_waveform("qam")
def known_qam(band: SensingBand, points: int = 64) -> Signal:
    if points not in (16, 64, 256, 1024):
        raise refuse("sensing.options.qam.points", f"{points!r} is not 16, 64, 256 or 1024")
    side = round(points**0.5)
    levels = np.arange(1 - side, side, 2) * np.sqrt(1.5 / (points - 1))

    def draw(rng: np.random.Generator, trials: int) -> Array:
        shape = trials, band.num_symbols, band.num_subcarriers, 2
        return levels[rng.integers(0, side, shape, np.uint8)].view(complex)[..., 0]

    return Signal(np.ones((1, band.num_subcarriers), complex), f"{points}-QAM", draw, white=True)
