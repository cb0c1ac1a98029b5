"""What the base station and the uplink users send in one chunk."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from nrisac.arrays import Array, from_db, squared
from nrisac.channel.impairments import rapp
from nrisac.grid.allocation import Band
from nrisac.scenario.schema import Amplifier
from nrisac.setup.point import Setup, UserSetup
from nrisac.simulation.streams import Streams
from nrisac.waveform import ofdm
from nrisac.waveform.ofdm import Grid

if TYPE_CHECKING:
    from nrisac.comms.link import DataLink

# Which of its bands the base station sends: both, or one with the other muted.
Content = Literal["joint", "chirp", "data"]


def _data_link(setup: Setup, index: int) -> "DataLink":
    from nrisac.comms.link import DataLink  # loads Numba, which sensing alone does not need

    user, scenario = setup.users[index], setup.scenario
    distorted = bool(scenario.impairments.adc if user.uplink else scenario.impairments.amplifier)
    return DataLink(
        user.settings,
        user.band,
        setup.numerology,
        user.format,
        index + 1,
        scenario.decoder,
        distorted,
    )


class Transmitter:
    """Grids are [B, L, W], or [1, L, W] where every trial sends the same."""

    def __init__(self, setup: Setup, streams: Streams) -> None:
        self._setup = setup
        self._joint_output: Array | None = None
        self._amplifier = setup.scenario.impairments.amplifier
        self._carrier = setup.numerology.subcarriers(range(setup.numerology.num_prb))
        self._grids: dict[Content, Grid] = {}
        # The sensing band's elements, [B or 1, its symbols, M].
        self.pilot = np.empty(0)
        if setup.sensing:
            self.pilot = setup.sensing.elements(streams("sensing/pilot"), streams.trials)
        self.links = {user.stream: _data_link(setup, i) for i, user in enumerate(setup.users)}
        self.sent = {
            name: link.transmit(streams.trials, streams(f"{name}/bits"))
            for name, link in self.links.items()
        }

    @property
    def distorts(self) -> bool:
        return bool(self._amplifier)

    @property
    def subcarriers(self) -> range:
        """The width of `grid`: the amplifier spills beyond the carrier."""
        return self._setup.numerology.all_bins if self._amplifier else self._carrier

    def grid(self, content: Content) -> Grid:
        """What leaves the base station's antenna, as far as the N-point rate holds it."""
        if content == "chirp" and all(user.uplink for user in self._setup.users):
            content = "joint"
        if content not in self._grids:
            grid = self.linear_grid(content)
            if self._amplifier:
                grid = ofdm.from_windows(self.amplified(content, self._amplifier), self.subcarriers)
            self._grids[content] = grid
        return self._grids[content]

    def linear_grid(self, content: Content) -> Grid:
        """The base station's grid ahead of the amplifier."""
        setup = self._setup
        parts = []
        if content != "chirp":
            parts += [(u.band, self.sent[u.stream].elements) for u in setup.users if not u.uplink]
        if content != "data" and setup.sensing:
            parts.append((setup.sensing.band, self.pilot * np.sqrt(setup.sensing.boost)))
        return self._assembled(parts, self._carrier)

    def uplink_grid(self, user: UserSetup) -> Grid:
        part = user.band, self.sent[user.stream].elements
        return self._assembled([part], self._setup.numerology.subcarriers(user.band.prbs))

    def _assembled(self, parts: list[tuple[Band, Array]], subcarriers: range) -> Grid:
        numerology = self._setup.numerology
        batch = max((len(values) for _, values in parts), default=1)
        # Self-interference can stand so far above an echo that single precision would show.
        dtype = np.complex128 if self._setup.self_interference_snr else np.complex64
        grid = Grid(np.zeros((batch, numerology.num_symbols, len(subcarriers)), dtype), subcarriers)
        for band, values in parts:
            everything = len(band.symbols) == numerology.num_symbols
            symbols = slice(None) if everything else list(band.symbols)
            grid.band(numerology.subcarriers(band.prbs))[:, symbols] += values
        return grid

    def oversampled(self, content: Content, amplifier: Amplifier) -> Array:
        """[B, L, oversampling x N]. A prefix is a copy, so a memoryless amplifier needs none."""
        size = amplifier.oversampling * self._setup.numerology.fft_size
        return ofdm.to_windows(self.linear_grid(content), size)

    def amplified(self, content: Content, amplifier: Amplifier) -> Array:
        """Saturation is set by the power with all bands on, so muting one changes no gain."""
        if content == "joint" and self._joint_output is not None:
            return self._joint_output
        samples = self.oversampled(content, amplifier)
        saturation = self._setup.symbol_energy / samples.shape[-1] * from_db(amplifier.backoff_db)
        output = rapp(samples, saturation, amplifier.smoothness)
        if content == "joint":
            self._joint_output = output
        return output

    def compression(self, content: Content, subcarriers: range) -> Array | float:
        """[B, 1, L, 1] the amplifier's linear gain on a band, which perfect CSI includes."""
        if not self._amplifier:
            return 1.0
        ideal, sent = (
            self.linear_grid(content).band(subcarriers),
            self.grid(content).band(subcarriers),
        )
        gain = (sent * ideal.conj()).sum(axis=-1) / (squared(ideal).sum(axis=-1) + 1e-30)
        return gain[:, None, :, None]
