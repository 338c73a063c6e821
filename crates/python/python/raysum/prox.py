"""Proximal operators: each gives the ``x`` that minimises ``½‖x − v‖² + g(x)`` for its ``g``.

`out` may be `v` itself.

>>> l1([3.0, -0.5], 1).tolist()
[2.0, -0.0]
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from . import _raysum
from ._arrays import Array, Bounds, Shape, borrowed, finite, limits, updated

__all__ = ["group_l1", "l1", "l1_ball", "l2_ball", "lp", "simplex", "tv"]

_Penalty = tuple[str, list[float]]


def _apply(penalty: _Penalty, v: ArrayLike, out: Array | None, threads: int | None = None) -> Array:
    with updated(out, finite("v", borrowed("v", v))) as (x, out):
        _raysum.prox(penalty, x.reshape(-1), threads)
        finite("the result, whose squares must fit its precision,", x)
    return out


def _tv(
    weight: float, bounds: Bounds | None, tolerance: float, isotropic: bool, shape: Shape, spacing: Sequence[float]
) -> _Penalty:
    if not 1 <= len(shape) <= 3:
        raise ValueError(f"total variation needs one to three axes, but the shape is {shape}")
    return "tv", [weight, *limits(bounds), tolerance, isotropic, *[1, 1, *shape][-3:], *[1, 1, *spacing][-3:]]


def l1(v: ArrayLike, weight: float, *, out: Array | None = None) -> Array:
    """``g = weight ‖x‖₁``: soft thresholding."""
    return _apply(("l1", [weight]), v, out)


def group_l1(v: ArrayLike, weight: float, *, out: Array | None = None) -> Array:
    """``g = weight Σ ‖x[:, i]‖₂``, where the first axis holds each group's components."""
    return _apply(("group_l1", [len(np.asarray(v)), weight]), v, out)


def lp(v: ArrayLike, weight: float, p: float, *, out: Array | None = None) -> Array:
    """``g = weight Σ |x|ᵖ``."""
    return _apply(("lp", [p, weight]), v, out)


def l1_ball(v: ArrayLike, radius: float, *, out: Array | None = None) -> Array:
    """The projection onto ``‖x‖₁ ≤ radius``."""
    return _apply(("l1_ball", [radius]), v, out)


def l2_ball(v: ArrayLike, radius: float, *, out: Array | None = None) -> Array:
    """The projection onto ``‖x‖₂ ≤ radius``."""
    return _apply(("l2_ball", [radius]), v, out)


def simplex(v: ArrayLike, total: float = 1.0, *, out: Array | None = None) -> Array:
    """The projection onto ``x ≥ 0`` with ``Σ x = total``."""
    return _apply(("simplex", [total]), v, out)


def tv(
    v: ArrayLike,
    weight: float,
    *,
    bounds: Bounds | None = None,
    isotropic: bool = True,
    spacing: Sequence[float] | None = None,
    tolerance: float = 1e-4,
    out: Array | None = None,
    threads: int | None = None,
) -> Array:
    """``g = weight TV(x)`` within bounds, on one to three axes: TV denoising.

    `spacing` is the distance between samples along each axis. It iterates until its objective is within a share
    `tolerance` of the least, or 10 000 times.
    """
    shape = np.shape(v)
    if spacing is not None and len(spacing) != len(shape):
        raise ValueError(f"spacing must have {len(shape)} values, but has {len(spacing)}")
    return _apply(
        _tv(weight, bounds, tolerance, isotropic, shape, [1] if spacing is None else spacing), v, out, threads
    )
