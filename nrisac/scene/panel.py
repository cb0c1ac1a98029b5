"""An antenna panel of TR 38.901, 7.1 and 7.3."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nrisac.arrays import Array, cis, squared
from nrisac.scenario.space_keys import AntennaArray
from nrisac.scene.geometry import angles_deg, direction, field_axes

_SLANTS_DEG = {1: (0,), 2: (-45, 45)}


@dataclass(frozen=True)
class Panel:
    """Its P ports are Q places for each polarisation in turn, column by column and from the top.

    Directions are global unit vectors [..., 3]. A direction's `sines` (u, v) are its components
    along the panel's rows and columns, and set the phases between the places.
    """

    settings: AntennaArray

    @property
    def polarisations(self) -> int:
        return self.settings.polarisations

    @property
    def counts(self) -> tuple[int, int]:
        """The places along u and along v."""
        settings = self.settings
        return settings.port_columns or settings.columns, settings.port_rows or settings.rows

    @property
    def num_places(self) -> int:
        return self.counts[0] * self.counts[1]

    @property
    def num_ports(self) -> int:
        return self.polarisations * self.num_places

    @property
    def _element_spacings(self) -> Array:
        return np.array(
            [self.settings.column_spacing_wavelengths, self.settings.row_spacing_wavelengths]
        )

    @property
    def elements_in_a_port(self) -> Array:
        return np.array([self.settings.columns, self.settings.rows]) // self.counts

    @property
    def aperture_wavelengths(self) -> Array:
        """[2] from the first element to the last, along u and v."""
        return self._element_spacings * [self.settings.columns - 1, self.settings.rows - 1]

    @cached_property
    def spacings(self) -> Array:
        """[2] between the places, in wavelengths."""
        return self._element_spacings * self.elements_in_a_port

    @cached_property
    def cells(self) -> Array:
        """[2] the resolution in u and v; infinite along an axis with one place."""
        return np.where(np.greater(self.counts, 1), 1 / (self.spacings * self.counts), np.inf)

    @cached_property
    def places(self) -> Array:
        """[Q, 2] from the panel's centre, in wavelengths."""
        across, up = (np.arange(count) - (count - 1) / 2 for count in self.counts)
        return np.stack(np.meshgrid(across, -up, indexing="ij"), -1).reshape(-1, 2) * self.spacings

    @cached_property
    def axes(self) -> Array:
        """[3, 3] whose rows are the boresight, the u axis and the v axis."""
        bearing, tilt = self.settings.bearing_deg, self.settings.tilt_deg
        return direction([bearing, bearing + 90, bearing], [-tilt, 0, 90 - tilt])

    def toward(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Array:
        """From the bearing and the horizon."""
        return direction(np.add(azimuth_deg, self.settings.bearing_deg), elevation_deg)

    def sines(self, directions: Array) -> Array:
        return directions @ self.axes[1:].T

    def steering(self, sines: Array) -> Array:
        """[..., Q] exp(j 2 pi place . sines)."""
        return cis(sines @ self.places.T)

    def phases(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Array:
        """[..., P] `steering` at every port, toward angles from the bearing and the horizon."""
        at_places = self.steering(self.sines(self.toward(azimuth_deg, elevation_deg)))
        return np.tile(at_places, self.polarisations)

    def field(self, directions: Array) -> Array:
        """[..., polarisations, 2] one port's field along `field_axes`; its square is the gain."""
        local = directions @ self.axes.T
        if self.polarisations == 1 and not self.settings.tilt_deg:
            return self._amplitude(local)[..., None, None] * np.eye(1, 2)
        slants = np.radians(_SLANTS_DEG[self.polarisations])
        vectors = np.stack([np.cos(slants), np.sin(slants)], -1) @ field_axes(local) @ self.axes
        return self._amplitude(local)[..., None, None] * vectors @ field_axes(directions).mT

    def gain(self, directions: Array) -> Array:
        """Of one port, over an isotropic antenna."""
        return squared(self._amplitude(directions @ self.axes.T))

    def _amplitude(self, local: Array) -> Array:
        amplitude = np.ones(local.shape[:-1])
        if self.settings.element == "38.901":
            azimuth, elevation = angles_deg(local)
            amplitude = 10 ** ((8 - np.minimum(12 * (azimuth**2 + elevation**2) / 65**2, 30)) / 20)
        return amplitude * self._port_factor(local)

    def port_factor(self, directions: Array) -> Array:
        """The amplitude that a port's elements give together, over that of one."""
        return self._port_factor(directions @ self.axes.T)

    def _port_factor(self, local: Array) -> Array:
        sines = local[..., 1:] + [0, np.sin(np.radians(self.settings.electrical_tilt_deg))]
        factor = np.ones(local.shape[:-1])
        for axis, count in enumerate(self.elements_in_a_port.tolist()):
            if count > 1:
                offsets = (np.arange(count) - (count - 1) / 2) * self._element_spacings[axis]
                factor = factor * cis(sines[..., axis, None] * offsets).real.sum(-1) / count**0.5
        return factor

    def response(self, directions: Array) -> Array:
        """[..., P, 2] every port's field, with its phase."""
        steering = self.steering(self.sines(directions))[..., None, :, None]
        both = self.field(directions)[..., None, :] * steering
        return both.reshape(*directions.shape[:-1], self.num_ports, 2)

    def beam(self, toward: Array | None, polarisation: int = 0) -> Array:
        """[P] weights of unit norm on one polarisation. With no direction, one port sends all."""
        weights = np.zeros((self.polarisations, self.num_places), complex)
        if toward is None:
            weights[polarisation, 0] = 1
        else:
            weights[polarisation] = self.steering(self.sines(toward)).conj() / self.num_places**0.5
        return weights.ravel()
