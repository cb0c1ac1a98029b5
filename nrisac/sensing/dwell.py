"""What the sensing receiver knows: its band, its symbol times and its search gate.

Delays are in cells of 1 / (M x spacing), Doppler in subcarrier spacings, times in 1 / spacing.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrisac.arrays import Array, cis
from nrisac.waveform.dft_p_fdma import DftPFdma
from nrisac.waveform.ofdm import shift_frequency


@dataclass(frozen=True, eq=False)
class Dwell:
    """`chirp` is None for the OFDM baseline, whose classic receiver ignores Doppler in a symbol.

    The L symbols at `times` lie on a raster of `num_bins` steps of `period`, the paper's alpha_T.
    """

    num_subcarriers: int
    fft_size: int
    times: Array
    period: float
    num_bins: int
    chirp: DftPFdma | None
    max_delay: float
    max_doppler: float
    remove_zero_doppler: bool = False

    @property
    def doppler_cell(self) -> float:
        return 1 / (self.period * self.num_bins)

    @property
    def slow_time_span(self) -> float:
        """The largest |nu| that the symbol-to-symbol phase alone can tell."""
        return 0.5 / self.period

    @property
    def beyond_span(self) -> bool:
        return self.max_doppler > self.slow_time_span * (1 + 1e-9)

    @cached_property
    def centred_times(self) -> Array:
        return self.times - self.times.mean()

    def delays(self, oversampling: int = 1) -> Array:
        """Searched delays: the nearest one to every delay in the gate."""
        count = math.floor(self.max_delay * oversampling + 0.5) + 1
        return np.arange(min(count, self.num_subcarriers * oversampling)) / oversampling

    def dopplers(self, oversampling: int = 1) -> Array:
        """Searched Doppler values, rising."""
        if self.num_bins == 1:
            return np.zeros(1)
        step = self.doppler_cell / oversampling
        reach = math.floor(self.max_doppler / step + 0.5)
        bins = np.arange(-reach, reach + 1)
        period = self.num_bins * oversampling
        # Only a chirp's DAFT index tells the two ends of the span apart, and the paper's map
        # does not use it.
        if not self.beyond_span and (oversampling == 1 or self.chirp is None):
            bins = bins[(bins >= -(period // 2)) & (bins < period - period // 2)]
        return (bins[bins != 0] if self.remove_zero_doppler else bins) * step

    def without_clutter(self, values: Array, axis: int = -1) -> Array:
        """Values over the symbols, less their mean if zero Doppler is removed."""
        return values - values.mean(axis, keepdims=True) if self.remove_zero_doppler else values

    def tone(self, doppler: Array) -> Array:
        """[..., L] an echo's phase from symbol to symbol."""
        return cis(np.multiply.outer(doppler, self.centred_times))

    def ramp(self, delay: Array) -> Array:
        """[..., M] an echo's phase from subcarrier to subcarrier."""
        # Per PRB times per subcarrier in a PRB: far fewer exponentials.
        slope = -delay[..., None, None] / self.num_subcarriers
        ramp = cis(slope * self.centred_subcarriers[::12, None]) * cis(slope * np.arange(12))
        return ramp.reshape(*delay.shape, self.num_subcarriers)

    @cached_property
    def centred_subcarriers(self) -> Array:
        return np.arange(self.num_subcarriers) - (self.num_subcarriers - 1) / 2

    def spread(self, values: Array, doppler: Array) -> Array:
        """What Doppler within a symbol does to matched values [..., M]; -doppler is its adjoint."""
        if self.chirp is None:
            return values
        pilot = self.chirp.pilot.astype(values.dtype)
        return shift_frequency(values * pilot, doppler, self.fft_size) * pilot.conj()
