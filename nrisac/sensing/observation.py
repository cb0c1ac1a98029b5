"""The estimator's and the detector's roles, and the dwell that they are given."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from nrisac.arrays import Array
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.dwell import Echoes
from nrisac.sensing.maps.delay_doppler import power_map
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.waveform.signal import SensingBand


@dataclass(frozen=True)
class Units:
    """Metres in a delay cell, and m/s in one subcarrier spacing of Doppler."""

    metres: float
    mps: float

    def physical(self, echoes: Echoes) -> tuple[Array, Array]:
        return echoes.delay * self.metres, echoes.doppler * self.mps

    def echoes(self, ranges_m: Array, velocities_mps: Array) -> Echoes:
        return Echoes(ranges_m / self.metres, velocities_mps / self.mps)


@dataclass(frozen=True, eq=False)
class Observation:
    """One dwell on the sensing band, as your estimator or detector gets it.

    Noise has unit variance, and velocity is positive for an approaching target. But for Doppler
    within a symbol and range migration, an echo from range R at velocity v adds

        alpha sent exp(-j 4 pi frequencies_hz R / c) exp(j 4 pi carrier_hz times_s v / c)

    A batched function gets a first axis of trials on `received`, `sent` and the map.

    Attributes:
        received: The band after the DFT, [1, L, M], less static echoes if those are removed.
        sent: What was sent, [1, L, M], of unit mean energy.
        frequencies_hz: The subcarriers' offsets from the carrier, [M].
        times_s: The symbols' times, [L].
        carrier_hz: The carrier frequency.
        max_range_m: The farthest range to search.
        max_speed_mps: The highest speed to search.
        range_cell_m: The range resolution.
        velocity_cell_mps: The velocity resolution.
        num_targets: For an estimator, how many targets to report.
        false_alarm_rate: For a detector, the false alarms allowed in a cell.

    Examples:
        >>> @nrisac.register_estimator("strongest")
        ... def strongest(dwell):
        ...     power, ranges_m, velocities_mps = dwell.map(8)
        ...     row, column = np.unravel_index(power.argmax(), power.shape)
        ...     return ranges_m[column], velocities_mps[row]
    """

    carrier_hz: float
    band: SensingBand = field(repr=False)
    units: Units = field(repr=False)
    model: EchoModel = field(repr=False)
    data: Array = field(repr=False)
    sent_elements: Array = field(repr=False)
    divisor: Array | None = field(repr=False, default=None)
    cfar: Cfar | None = field(repr=False, default=None)
    shared: dict[str, Array] = field(repr=False, default_factory=dict)
    num_targets: int | None = None
    false_alarm_rate: float | None = None
    batched: bool = True

    def single(self, trial: int) -> "Observation":
        def own(values: Array) -> Array:
            return values[trial % len(values), None]

        return replace(
            self,
            model=self.model.take(np.array([trial])),
            data=own(self.data),
            sent_elements=own(self.sent_elements),
            divisor=None if self.divisor is None else own(self.divisor),
            shared={},
            batched=False,
        )

    @property
    def fine_power(self) -> Array:
        """[B, A, D] the map on the dwell's fine cells, which estimator and detector share."""
        if "fine_power" not in self.shared:
            raster = self.model.dwell.fine_cells
            self.shared["fine_power"] = power_map(self.data, self.model, raster)
        return self.shared["fine_power"]

    def _own(self, values: Array) -> Array:
        """A copy, so that no function can change what another one sees."""
        return (values if self.batched else values[0]).copy()

    @cached_property
    def received(self) -> Array:
        return self._own((self.data * (1 if self.divisor is None else self.divisor))[:, None])

    @cached_property
    def sent(self) -> Array:
        return self._own((self.sent_elements + 0 * self.data)[:, None])

    @property
    def frequencies_hz(self) -> Array:
        return self.band.frequencies_hz.copy()

    @property
    def times_s(self) -> Array:
        return self.band.times_s.copy()

    @property
    def max_range_m(self) -> float:
        return self.model.dwell.max_delay * self.units.metres

    @property
    def max_speed_mps(self) -> float:
        return self.model.dwell.max_doppler * self.units.mps

    @property
    def range_cell_m(self) -> float:
        return self.units.metres

    @property
    def velocity_cell_mps(self) -> float:
        return self.model.dwell.doppler_cell * self.units.mps

    def map(self, oversampling: int = 1) -> tuple[Array, Array, Array]:
        """Form the matched filter's map over the ranges and speeds that are searched.

        Args:
            oversampling: The points to a resolution cell.

        Returns:
            The power over the noise [V, D], its ranges in m [D], and its velocities in m/s [V].
        """
        raster = self.model.dwell.raster(oversampling, oversampling)
        power = power_map(self.data, self.model.precise(), raster)
        return self._own(power), *self.units.physical(Echoes(raster.delays, raster.dopplers))


class Estimator(Protocol):
    def __call__(self, dwell: Observation, /, **options: Any) -> tuple[ArrayLike, ArrayLike]:
        """Ranges in m and velocities in m/s, each [num_targets], in any order."""


class Detector(Protocol):
    def __call__(self, dwell: Observation, /, **options: Any) -> tuple[ArrayLike, ArrayLike]:
        """Ranges in m and velocities in m/s of any number of detections."""
