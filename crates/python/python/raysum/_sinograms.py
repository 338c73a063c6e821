"""Work on the projections themselves."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _raysum
from ._arrays import Array, announce, borrowed, updated
from ._geometry import AnyGeometry, Geometry


def _frames(name: str, values: ArrayLike) -> tuple[Array, tuple[int, int]]:
    """Projections, and their ``(cols, rows)``."""
    array = borrowed(name, values)
    if array.ndim not in (2, 3):
        raise ValueError(f"{name} must be [view, row, col] or [view, col], but the shape is {array.shape}")
    return array, (array.shape[-1], array.shape[1] if array.ndim == 3 else 1)


def line_integrals(
    counts: ArrayLike, flat: ArrayLike, dark: ArrayLike = 0, *, out: Array | None = None, threads: int | None = None
) -> Array:
    """``−ln((counts − dark) / (flat − dark))``, with transmissions below 1e-6 raised to that.

    `flat` and `dark` are each a number, a frame, or frames to average. A cell whose flat is no brighter than its dark
    takes a neighbour's value. `load` also mends outliers and drift.
    """
    rays, size = _frames("the counts", counts)
    fields = [
        np.atleast_1d(borrowed(name, field, dtype=rays.dtype)) for name, field in [("flat", flat), ("dark", dark)]
    ]
    for field in fields:
        if field.size > 1 and rays.shape[1:] not in (field.shape, field.shape[1:]):
            raise ValueError(
                f"a flat or dark frame must have the shape {rays.shape[1:]}, but the shape is {field.shape}"
            )
    with updated(out, rays, *fields) as (work, out):
        _raysum.line_integrals(size, fields[0], fields[1], work, threads)
    return out


def remove_stripes(data: ArrayLike, width: int = 11, *, out: Array | None = None, threads: int | None = None) -> Array:
    """Removes the stripes that become rings, if they are under half of `width`, an odd number of columns."""
    rays, size = _frames("the data", data)
    with updated(out, rays) as (work, out):
        _raysum.remove_stripes(size, width, work, threads)
    return out


def sample_rows(data: Any, geometry: Geometry, rows: slice) -> tuple[Geometry, Array]:
    """Some rows of any array that can be sliced, as a stack of slices."""
    if tuple(data.shape) != geometry.data_shape:
        raise ValueError(f"the data must have the shape {geometry.data_shape}, but has {data.shape}")
    sample = borrowed("the data", data[:] if geometry.is_2d else data[:, rows])
    count = 1 if geometry.is_2d else sample.shape[1]
    return geometry.replace(detector=(geometry.detector[0], count), size=(1, 1, count), center_row=None), sample


def spread_rows(geometry: Geometry) -> slice:
    """Up to five rows, over the whole detector."""
    step = -(-geometry.detector[1] // 5)
    return slice(step // 2, None, step)


def find_center(data: ArrayLike, geometry: Geometry) -> float:
    """The column of the rotation axis, for ``geometry.replace(center=...)``. It needs half a turn or more."""
    middle = int(np.clip(round(geometry.center_row), 0, geometry.detector[1] - 1))
    rows = slice(middle, middle + 1) if geometry.beam == "cone" else spread_rows(geometry)
    stack, sample = sample_rows(np.asarray(data), geometry, rows)
    return _raysum.find_center(stack._native, sample)


def restore(
    data: ArrayLike,
    geometry: AnyGeometry,
    method: Literal["spline", "pwls"] = "spline",
    *,
    strength: float = 1.0,
    weights: ArrayLike | None = None,
    blur: float | None = None,
    crosstalk: tuple[float, float] = (0.0, 0.0),
    module: tuple[int, int] | None = None,
    out: Array | None = None,
    threads: int | None = None,
) -> Array:
    """Removes noise and blur from line integrals, smoothing as much as suits FBP.

    Args:
        strength: A factor on the automatic smoothing.
        weights: For each ray, in proportion to its photons. A ray of weight zero is filled in.
        blur: For ``spline``, the full width at half height of the detector's response, in cells.
        crosstalk: For ``pwls``, the share that a cell hears of each neighbour across an edge, and across a corner.
        module: The ``(cols, rows)`` of the modules at whose borders crosstalk stops.
    """
    choices, rays = dict(locals()), borrowed("the data", data, geometry.data_shape)
    trust = None if weights is None else borrowed("the weights", weights, rays.shape, rays.dtype)
    with updated(out, rays, trust) as (work, out):
        _raysum.restore(geometry._native, choices, work, trust)
    return out


def complete(
    data: ArrayLike,
    geometry: Geometry,
    method: Literal["legendre", "chebyshev", "mirror"] = "chebyshev",
    *,
    weights: ArrayLike | None = None,
    outline: float | tuple[float, float] | None = None,
    report: dict[str, Any] | None = None,
    threads: int | None = None,
) -> tuple[Array, Geometry]:
    """Fills in missing views, the sides of truncated views, and rays of weight zero.

    Returns the completed line integrals and their geometry, which has the same volume.

    Args:
        method: ``legendre`` fills views, ``mirror`` the sides, and ``chebyshev`` any rays.
        outline: The width and height of an ellipse about the axis that holds the object. By default it is estimated.
    """
    rays = borrowed("the data", data, geometry.data_shape)
    trust = None if weights is None else borrowed("the weights", weights, rays.shape, rays.dtype)
    size = None if outline is None else np.broadcast_to(outline, 2).tolist()
    values, toml, findings = _raysum.complete(geometry._native, method, size, (rays, trust), threads)
    announce(findings, report)
    whole = Geometry._of(toml, geometry.is_2d)
    return np.asarray(values).reshape(whole.data_shape), whole
