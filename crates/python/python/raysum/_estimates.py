"""The estimates behind the automatic parameters."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from . import _raysum
from ._arrays import borrowed
from ._geometry import AnyGeometry


@dataclass(frozen=True)
class Estimates:
    """What the named methods make of the data, in the data's own units."""

    data_scale: float
    """The power of two at or below the data's peak."""
    noise: float
    """The deviation of the noise on the average ray through the object."""
    error: float
    """The same with the error of modelling the object by voxels."""
    attenuation: float
    """The object's attenuation, roughly."""
    weight: float
    """The weight of total variation beside ``½‖Ax − b‖²``, as `solve` takes it."""


def estimate(data: ArrayLike, geometry: AnyGeometry, *, weights: ArrayLike | None = None) -> Estimates:
    """Estimates the noise of line integrals, and the weight of a penalty that suits them.

    >>> from raysum import Geometry
    >>> estimate([[4.0] * 8] * 4, Geometry(detector=8, angles_deg=[0, 45, 90, 135]))
    Estimates(data_scale=4.0, noise=0.0, error=0.5, attenuation=0.5, weight=1.0)
    """
    rays = borrowed("the data", data, geometry.data_shape)
    given = None if weights is None else borrowed("the weights", weights, rays.shape, rays.dtype)
    return Estimates(**_raysum.estimates(geometry._native, rays, given))
