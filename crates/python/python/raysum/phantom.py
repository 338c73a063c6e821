"""Test objects whose projections are known exactly, and noise."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _raysum
from ._arrays import Array, borrowed, precision, updated
from ._geometry import AnyGeometry

__all__ = ["Ellipsoid", "Phantom", "add_noise", "shepp_logan"]


@dataclass(frozen=True)
class Ellipsoid:
    """A uniform ellipsoid. With two semi-axes it is an ellipse, the same in every slice."""

    center: Sequence[float]
    semi_axes: Sequence[float]
    density: float
    angle_deg: float = 0.0
    """How far its first axis is turned from x, anticlockwise about z."""


class Phantom:
    """A sum of ellipsoids."""

    def __init__(self, parts: Iterable[Ellipsoid]) -> None:
        listed = [
            ([*part.center, 0][:3], [*part.semi_axes, math.inf][:3], part.angle_deg, part.density) for part in parts
        ]
        self._parts: tuple[Any, ...] = "", listed, 1.0, 1.0

    def _make(self, geometry: AnyGeometry, is_projected: bool, samples: int, dtype: DTypeLike) -> Array:
        out = np.empty(geometry.data_shape if is_projected else geometry.volume_shape, precision(dtype))
        _raysum.phantom(self._parts, geometry._native, is_projected, samples, out, None)
        return out

    def rasterize(self, geometry: AnyGeometry, samples: int = 3, dtype: DTypeLike = np.float32) -> Array:
        """The volume, from so many `samples` along each axis of a voxel."""
        return self._make(geometry, False, samples, dtype)

    def project(self, geometry: AnyGeometry, samples: int = 3, dtype: DTypeLike = np.float32) -> Array:
        """The line integrals in closed form, averaged over so many `samples` along each axis of a cell."""
        return self._make(geometry, True, samples, dtype)


def shepp_logan(geometry: AnyGeometry, density: float = 1.0) -> Phantom:
    """The high-contrast Shepp-Logan head, about the origin and as wide as the volume. `density` is the skull's."""
    phantom, is_flat = Phantom([]), geometry.size[2] == 1
    half = min(count * size for count, size in zip(geometry.size[:2], geometry.voxel, strict=False)) / 2
    phantom._parts = "shepp-logan-2d" if is_flat else "shepp-logan-3d", [], half, density
    return phantom


def add_noise(data: ArrayLike, photons: float, *, seed: int = 0, out: Array | None = None) -> Array:
    """The line integrals that would be measured with so many `photons` in each ray of the open beam."""
    with updated(out, borrowed("the data", data)) as (rays, out):
        _raysum.add_noise(rays, photons, seed)
    return out
