"""The station's receiver ahead of its DFT: saturation, then noise, then the converter."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nrisac.arrays import TINY, Array, squared
from nrisac.channel.impairments import adc_full_scale, quantise, saturated
from nrisac.grid.timing import UPLINK, directions
from nrisac.setup.levels import receiver_energy
from nrisac.setup.point import Setup
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid


class FrontEnd:
    """Grids are [B, R, L, W]. The noise comes behind the limiter, so lost gain is lost SNR."""

    def __init__(self, setup: Setup, draw_noise: Callable[[], Grid]) -> None:
        impairments = setup.scenario.impairments
        self._adc, self._size, self._draw_noise = (
            impairments.adc,
            setup.numerology.fft_size,
            draw_noise,
        )
        level_dbm = impairments.saturation_dbm
        self.saturation = None if level_dbm is None else receiver_energy(setup.scenario, level_dbm)
        self._directions = directions(setup.scenario.carrier)
        self._limited: list[tuple[Grid, Grid]] = []

    @cached_property
    def noise(self) -> Grid:
        return self._draw_noise()

    def periods(self, num_symbols: int) -> Array:
        """[1 or 2, L] under TDD, the uplink's symbols and the others, if all symbols are formed."""
        uplink = np.array([letter == UPLINK for letter in self._directions])
        if len(uplink) != num_symbols or uplink.all() or not uplink.any():
            return np.ones((1, num_symbols), bool)
        return np.stack([uplink, ~uplink])

    def limited(self, noiseless: Grid) -> Grid:
        if self.saturation is None:
            return noiseless
        for given, known in self._limited:
            if given is noiseless:
                return known
        # One for each arm is kept.
        self._limited = [
            *self._limited[-1:],
            (noiseless, saturated(noiseless, self._size, self.saturation)),
        ]
        return self._limited[-1][1]

    def output(self, noiseless: Grid) -> Grid:
        noisy = Grid(self.limited(noiseless).values + self.noise.values, noiseless.subcarriers)
        if self._adc is None:
            return noisy
        windows = ofdm.to_windows(noisy, self._size)
        full_scale = adc_full_scale(windows, self._adc, self.periods(windows.shape[2]))[..., None]
        return ofdm.from_windows(quantise(windows, full_scale, self._adc.bits), noisy.subcarriers)

    def gain(self, noiseless: Grid, output: Grid) -> Array | float:
        """[B, R, L or 1, 1] its linear gain (Bussgang's), which perfect CSI includes."""
        return self._limiter_gain(noiseless) * self._converter_gain(noiseless, output)

    def with_error(self, noiseless: Grid, output: Grid) -> Grid:
        """`noiseless` plus all that is added beyond unit noise, referred to the input."""
        values = self.limited(noiseless).values
        if self._adc:
            values = output.values / self._converter_gain(noiseless, output) - self.noise.values
        if self.saturation is not None:
            gain = self._limiter_gain(noiseless)
            # Under the gain g, the noise counts 1 / g^2 times.
            values = values / gain + self.noise.values * np.sqrt(np.maximum(gain**-2 - 1, 0))
        return Grid(values, noiseless.subcarriers)

    def _limiter_gain(self, noiseless: Grid) -> Array | float:
        if self.saturation is None:
            return 1.0
        given = noiseless.values
        cross = (self.limited(noiseless).values * given.conj()).real.sum(axis=3, keepdims=True)
        return np.asarray((cross + TINY) / (squared(given).sum(axis=3, keepdims=True) + TINY))

    def _converter_gain(self, noiseless: Grid, output: Grid) -> Array | float:
        if self._adc is None:
            return 1.0
        analogue = self.limited(noiseless).values + self.noise.values
        periods = self.periods(analogue.shape[2])
        cross, power = (
            (values * analogue.conj()).sum(axis=3) @ periods.T
            for values in (output.values, analogue)
        )
        gains = cross / power.real
        return np.asarray(gains if len(periods) == 1 else gains @ periods)[..., None]
