"""The channel model's role: one user's paths for each trial of a chunk."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from nrisac.arrays import ALL, Array, cis
from nrisac.channel.multipath import Paths
from nrisac.exchange.readers.paths import MOST_PATHS
from nrisac.grid.numerology import Numerology
from nrisac.plugins.calling import Part

_SPLINE_ORDER = 5
_MOST_STEPS_FOR_MATRIX = 64


@dataclass(frozen=True)
class ChannelLink:
    """What your channel model is told of its user.

    It also has the carrier's `frequency_hz`, the `max_doppler_hz` that follows from the speed, and
    the `duration_s` of a trial.

    Attributes:
        num_antennas: The number of receive antennas.
        num_tx_antennas: The number of transmit antennas, which is one for each layer.
        direction: "downlink" or "uplink".
        speed_mps: The user's speed.
        delay_spread_s: The delay spread that the scenario asks for.

    Examples:
        >>> @nrisac.register_channel("one_ray")
        ... def one_ray(link):
        ...     return np.ones((link.num_antennas, 1)), [0.0], [link.max_doppler_hz]
    """

    num_antennas: int
    direction: str
    speed_mps: float
    delay_spread_s: float
    timing_offset_s: float = field(repr=False)
    numerology: Numerology = field(repr=False)
    trials: int = field(repr=False, default=1)
    num_tx_antennas: int = 1
    start_s: float = field(repr=False, default=0.0)
    decoder: str = field(repr=False, default="sionna")
    first_trial: int = field(repr=False, default=0)

    @property
    def frequency_hz(self) -> float:
        return self.numerology.frequency_hz

    @property
    def duration_s(self) -> float:
        return self.numerology.num_samples / self.numerology.sample_rate_hz

    @property
    def max_doppler(self) -> float:
        """The one-way Doppler shift v f_c / c_0, in spacings."""
        return self.speed_mps / (2 * self.numerology.mps_per_doppler)

    @property
    def max_doppler_hz(self) -> float:
        return self.max_doppler * self.numerology.spacing_hz


class ChannelModel(Protocol):
    def __call__(
        self, link: ChannelLink, /, *, rng: np.random.Generator, **options: Any
    ) -> tuple[ArrayLike, ArrayLike, ArrayLike] | Paths:
        """One trial's gains [antennas, P], delays in s [P] and Doppler shifts in Hz [P].

        With two transmit antennas the gains are [antennas, 2, P]. A batched model returns the Paths
        of all `link.trials`.
        """


def draw_user_paths(model: Part, link: ChannelLink, batch: int, rng: np.random.Generator) -> Paths:
    """Draws for `batch` trials, to all receive antennas from each sending one in turn."""
    function = model.fresh(rng)
    if model.trait("batched"):
        return function(replace(link, trials=batch))
    # The paths turn with time by themselves, so a model need not know which HARQ round it is.
    trials = [_checked(model, function(replace(link, start_s=0)), link) for _ in range(batch)]
    most = max(len(delays) for _, delays, _ in trials)
    gains = np.zeros((batch, link.num_tx_antennas * link.num_antennas, most), complex)
    delays_s, dopplers_hz = np.zeros((2, batch, most))
    for trial, (gain, delay, doppler) in enumerate(trials):
        own = slice(len(delay))
        gains[trial, :, own], delays_s[trial, own], dopplers_hz[trial, own] = gain, delay, doppler
    return ray_paths(link, gains, delays_s, dopplers_hz)


def _checked(model: Part, result: Any, link: ChannelLink) -> tuple[Array, Array, Array]:
    gains, delays, dopplers = model.unpacked(result, "gains", "delays in s", "Doppler shifts in Hz")
    delays = model.checked(delays, "delays", float, (None,))
    count, antennas = len(delays), link.num_antennas
    shapes: list[tuple[int, ...]] = [(antennas, link.num_tx_antennas, count)]
    if link.num_tx_antennas == 1:
        shapes = [(antennas, count), *[(count,)] * (antennas == 1), *shapes]
    gains = model.checked(gains, "gains", complex, *shapes)
    gains = gains.reshape(antennas, link.num_tx_antennas, count).swapaxes(0, 1)
    gains = gains.reshape(link.num_tx_antennas * antennas, count)
    dopplers = model.checked(dopplers, "Doppler shifts", float, (count,), (1,))
    if not 0 < count <= MOST_PATHS:
        raise model.fault(f"returned {count} paths; give 1 to {MOST_PATHS}")
    if problem := ray_problem(delays, dopplers, link.numerology):
        raise model.fault(f"returned {problem}")
    return gains, delays, dopplers


def ray_problem(delays_s: Array, dopplers_hz: Array, numerology: Numerology) -> str | None:
    if (longest := np.abs(delays_s).max()) * numerology.sample_rate_hz >= numerology.num_samples:
        return f"a delay of {longest:g} s, longer than a trial; delays are in seconds"
    if (fastest := np.abs(dopplers_hz).max()) > numerology.spacing_hz:
        return f"a Doppler shift of {fastest:g} Hz, over the limit of one subcarrier spacing"
    return None


def ray_paths(link: ChannelLink, gains: Array, delays_s: Array, dopplers_hz: Array) -> Paths:
    """Paths g exp(j 2 pi f t), from gains [B, R, P] and delays and Doppler shifts [B, P]."""
    numerology = link.numerology
    per_sample = dopplers_hz[:, None, :, None] / numerology.sample_rate_hz
    same = (delays_s == delays_s[0]).all()

    def of(own: Array) -> Paths:
        return Paths(
            ((delays_s[0] if same else delays_s) + link.timing_offset_s)
            * numerology.sample_rate_hz,
            lambda times, trials=ALL: own[trials, ..., None] * cis(per_sample[trials] * times),
            float(np.abs(dopplers_hz).max()) / numerology.spacing_hz,
        )

    gains = gains * cis(dopplers_hz * link.start_s)[:, None]
    return replace(of(gains), only=lambda antennas: of(gains[:, antennas]))


@cache
def _cardinal_splines(steps: int) -> Any:
    return make_interp_spline(np.linspace(0, 1, steps), np.eye(steps), _SPLINE_ORDER)


def interpolate(gains: Array, positions: Array) -> Array:
    """Gains [..., steps], evenly spaced from 0 to 1, at `positions` [T]: [..., T]."""
    steps = gains.shape[-1]
    if steps == 1:
        return np.broadcast_to(gains, (*gains.shape[:-1], len(positions)))
    if steps > _MOST_STEPS_FOR_MATRIX:
        return make_interp_spline(np.linspace(0, 1, steps), gains, _SPLINE_ORDER, axis=-1)(
            positions
        )
    weights = _cardinal_splines(steps)(positions)
    rows = gains.reshape(-1, steps) @ weights.T.astype(gains.dtype)
    return rows.reshape(*gains.shape[:-1], len(positions))
