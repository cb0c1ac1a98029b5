"""The estimator's and the detector's roles, and the dwell that they are given."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from nrisac.arrays import Array, of_trials
from nrisac.sensing.cfar.cancellation import new_fits
from nrisac.sensing.cfar.cfar import Cfar
from nrisac.sensing.dwell import Dwell
from nrisac.sensing.fit.least_squares import Fits
from nrisac.sensing.fit.pursuit import pursue_strong
from nrisac.sensing.locating import Locator
from nrisac.sensing.maps.beams import fine_maps, power_map
from nrisac.sensing.maps.delay_doppler import MatchedFilter
from nrisac.sensing.maps.peaks import PowerMap
from nrisac.sensing.model.echo_model import EchoModel
from nrisac.waveform.signal import SensingBand

# The data's echoes from up to so many of the strongest reflectors are cancelled.
_MOST_CANCELLED = 32


@dataclass(frozen=True)
class Units:
    """Metres in a delay cell, and m/s in one subcarrier spacing of Doppler."""

    metres: float
    mps: float


@dataclass(frozen=True, eq=False)
class Observation:
    """One dwell on the sensing band, as your estimator or detector gets it.

    Noise has unit variance, and velocity is positive for an approaching target. But for Doppler
    within a symbol and range migration, an echo from range R at velocity v adds

        alpha sent exp(-j 4 pi frequencies_hz R / c) exp(j 4 pi carrier_hz times_s v / c)

    to a port, times that port's `steering`.

    A batched function gets a first axis of trials on `received`, `sent` and the map.

    Attributes:
        received: The band after the DFT, [ports, L, M], less what is removed or cancelled.
        sent: What each transmit beam has sent, [beams, L, M]; their sum has unit mean energy.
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
    dwell: Dwell = field(repr=False)
    locator: Locator = field(repr=False)
    data: Array = field(repr=False)
    sent_elements: Array = field(repr=False)
    divisor: Array | None = field(repr=False, default=None)
    cfars: tuple[Cfar, ...] = field(repr=False, default=())
    cancels_data: bool = field(repr=False, default=False)
    shared: dict[str, Any] = field(repr=False, default_factory=dict)
    num_targets: int | None = None
    false_alarm_rate: float | None = None
    batched: bool = True

    def single(self, trial: int) -> "Observation":
        return replace(self.some(np.array([trial])), batched=False)

    def some(self, trials: Array) -> "Observation":
        return replace(
            self,
            model=self.model.take(trials),
            data=self.data[trials],
            sent_elements=of_trials(self.sent_elements, trials),
            divisor=None if self.divisor is None else of_trials(self.divisor, trials),
            shared={},
        )

    def lit(self) -> tuple[Array, "Observation"]:
        """[B] whether anything was sent, which in an idle cell it is not, and those dwells."""
        if "lit" not in self.shared:
            sent = np.broadcast_to(self.sent_elements.any(axis=(1, 2, 3)), len(self.data))
            self.shared["lit"] = sent, None if sent.all() else self.some(np.flatnonzero(sent))
        return self.shared["lit"][0], self.shared["lit"][1] or self

    def without_data(self) -> "Observation":
        """For a part that fits no echoes: less the echoes of the data, if those are cancelled.

        The strong echoes are fitted, and put back as the sensing band alone would give them.
        """
        if not self.cancels_data:
            return self
        if "cancelled" not in self.shared:
            given = self.data, self.model
            fits = new_fits(*given, self.cfars[0]) if self.cfars else Fits(*given)
            pursue_strong(fits, _MOST_CANCELLED)
            self.shared["cancelled"] = fits.residual + fits.cyclic_echoes()
        data, model = self.shared["cancelled"], self.model.cyclic()
        return replace(self, data=data, model=model, cancels_data=False, shared={})

    @property
    def fine_maps(self) -> list[PowerMap]:
        """Those of the looks on their fine cells, which estimator and detector share."""
        if "fine_maps" not in self.shared:
            self.shared["fine_maps"] = fine_maps(self.data, self.model)
        return list(self.shared["fine_maps"])

    def _own(self, values: Array) -> Array:
        """A copy, so that no function can change what another one sees."""
        return (values if self.batched else values[0]).copy()

    @cached_property
    def received(self) -> Array:
        return self._own(self.data * (1 if self.divisor is None else self.divisor))

    @cached_property
    def sent(self) -> Array:
        return self._own(self.sent_elements + 0 * self.data[:, :1])

    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Array:
        """Give the phase of a plane wave at each port. Its conjugate is the matched beam.

        The ports run column by column and from the top, for each polarisation in turn. Both
        polarisations have the same phases, and an echo has its own gain in each.

        Args:
            azimuth_deg: From the panel's bearing; a number or an array.
            elevation_deg: From the horizon.

        Returns:
            Factors of unit modulus, [..., ports].
        """
        return self.model.view.panel.phases(azimuth_deg, elevation_deg)

    @property
    def frequencies_hz(self) -> Array:
        return self.band.frequencies_hz.copy()

    @property
    def times_s(self) -> Array:
        return self.band.times_s.copy()

    @property
    def max_range_m(self) -> float:
        return self.dwell.max_delay * self.units.metres

    @property
    def max_speed_mps(self) -> float:
        return self.dwell.max_doppler * self.units.mps

    @property
    def range_cell_m(self) -> float:
        return self.units.metres

    @property
    def velocity_cell_mps(self) -> float:
        return self.dwell.doppler_cell * self.units.mps

    def map(self, oversampling: int = 1) -> tuple[Array, Array, Array]:
        """Form the matched filter's map over the ranges and speeds that are searched.

        With an array, each point is that of its strongest beam.

        Args:
            oversampling: The points to a resolution cell.

        Returns:
            The power over the noise [V, D], its ranges in m [D], and its velocities in m/s [V].
        """
        raster, matched = self.dwell.raster(oversampling, oversampling), MatchedFilter.precise()
        looks = range(len(self.model.looks))
        maps = (power_map(self.data, self.model, raster, matched, look) for look in looks)
        power = np.max([look.power.max(axis=1) for look in maps], axis=0)
        return self._own(power), raster.delays * self.units.metres, raster.dopplers * self.units.mps


class Estimator(Protocol):
    def __call__(self, dwell: Observation, /, **options: Any) -> tuple[ArrayLike, ...]:
        """Ranges in m and velocities in m/s, each [num_targets], in any order.

        Azimuths, and then elevations, may follow, in degrees.
        """


class Detector(Protocol):
    def __call__(self, dwell: Observation, /, **options: Any) -> tuple[ArrayLike, ...]:
        """Ranges in m and velocities in m/s of any number of detections.

        Azimuths, and then elevations, may follow, in degrees.
        """
