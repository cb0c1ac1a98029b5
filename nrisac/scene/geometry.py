"""Directions. Azimuth runs from +x towards +y, elevation from the horizon towards +z."""

import numpy as np
from numpy.typing import ArrayLike

from nrisac.arrays import Array


def direction(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Array:
    """[..., 3] unit vectors."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def angles_deg(vectors: Array) -> tuple[Array, Array]:
    """Azimuth and elevation of vectors [..., 3]."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def wrapped_deg(angle_deg: ArrayLike) -> Array:
    return (np.asarray(angle_deg) + 180) % 360 - 180


def length(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)


def unit(vectors: Array) -> Array:
    return vectors / length(vectors)[..., None]


def field_axes(directions: Array) -> Array:
    """[..., 2, 3] the unit vectors of rising zenith angle and of rising azimuth."""
    azimuth, elevation = angles_deg(directions)
    return np.stack([direction(azimuth, elevation - 90), direction(azimuth + 90, 0)], axis=-2)
