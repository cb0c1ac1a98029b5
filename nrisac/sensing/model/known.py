"""The station's own transmission, from which the receiver rebuilds an echo exactly."""

from dataclasses import dataclass, replace

import numpy as np

from nrisac.arrays import Array, cis, of_trials
from nrisac.channel.echo import echo_windows
from nrisac.grid.numerology import Numerology
from nrisac.sensing.dwell import Dwell
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid


@dataclass(frozen=True, eq=False)
class Known:
    """`grid` [B or 1, all symbols, W] is what was sent; the dwell is `symbols` x `subcarriers`.

    With `more_than_the_band`, it holds other signals too, whose echoes leak into the dwell.
    """

    grid: Grid
    numerology: Numerology
    symbols: tuple[int, ...]
    subcarriers: range
    more_than_the_band: bool

    def take(self, trials: Array) -> "Known":
        own = of_trials(self.grid.values, trials)
        return replace(self, grid=Grid(own, self.grid.subcarriers))

    def needed(self, dwell: Dwell, delay: Array, doppler: Array) -> Array:
        """Whether these echoes are more than a cyclic shift of the band's own elements."""
        farthest = delay + np.abs(dwell.walk(doppler, dwell.centred_times[[0, -1]])).max(axis=-1)
        late = farthest * dwell.fft_size / dwell.num_subcarriers > self.numerology.shortest_cp
        return late | self.more_than_the_band

    def echo(self, dwell: Dwell, delay: Array, doppler: Array) -> Array:
        """[B, L, M] with inter-symbol interference, and with the echo model's phase reference."""
        size = dwell.fft_size
        samples = delay * size / dwell.num_subcarriers
        epoch = float(dwell.times[0] - dwell.centred_times[0]) * size
        windows = echo_windows(
            self.grid.astype(np.complex128),
            self.numerology,
            samples,
            doppler,
            epoch if dwell.migration else None,
        )
        if len(self.symbols) < self.numerology.num_symbols:
            windows = windows[:, list(self.symbols)]
        turn = dwell.centre * samples - doppler * (epoch - samples + 1 + (size - 1) / 2)
        return ofdm.from_windows(windows, self.subcarriers).values * cis(turn / size)[:, None, None]
