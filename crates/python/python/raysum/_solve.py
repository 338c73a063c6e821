"""The solvers, on any operator."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _raysum
from ._arrays import Array, Bounds, Shape, announce, borrowed, finite, limits, updated
from ._operators import Projector, as_operator
from ._progress import Callback, observer
from .prox import _tv


def solve(
    operator: Any,
    data: ArrayLike,
    method: Literal["cgls", "cg", "sirt", "mlem", "fista"] = "cgls",
    *,
    iterations: int = 100,
    tolerance: float = 0.0,
    x0: ArrayLike | None = None,
    bounds: Bounds | None = None,
    tv: float | None = None,
    l1: float | None = None,
    norm: float | None = None,
    callback: Callback | None = None,
    report: dict[str, Any] | None = None,
    out: Array | None = None,
) -> Array:
    """Runs a solver on a `Projector`, an `Operator` or a SciPy ``LinearOperator``, in the precision of `data`.

    Args:
        method: ``cgls`` minimises ``‖Ax − b‖``. ``cg`` solves ``Ax = b`` for a symmetric positive definite ``A``.
            ``sirt`` and ``mlem`` need an operator with no negative entry. ``fista`` minimises ``½‖Ax − b‖²`` plus a
            penalty.
        tolerance: It stops early when the relative change of ``x`` is down to this.
        x0: The start. The default is zeros, or for ``mlem`` ones.
        bounds: ``(low, high)``, for ``sirt``, ``mlem`` and ``fista`` without `l1`.
        tv: For ``fista``, the weight of total variation.
        l1: For ``fista``, the weight of the ℓ1 norm.
        norm: For ``fista``, an upper bound on the operator's norm. The default is its `norm_bound`.
        callback: Sees the `Progress` of each iteration.
        report: A dictionary that receives how the run ended.
    """
    a = as_operator(operator)
    b = finite("the data", borrowed("the data", data, a.range_shape))
    voxel = a.geometry.voxel if isinstance(a, Projector) else (1.0, 1.0, 1.0)
    choices = settle(method, bounds, tv, l1, a.domain_shape, voxel) | {"iterations": iterations, "tolerance": tolerance}
    choices |= {"norm": norm, "callback": observer(callback, a.domain_shape), "threads": a.threads}
    start = np.full(a.domain_shape, float(method == "mlem"), b.dtype) if x0 is None else x0
    with updated(out, borrowed("x0", start, a.domain_shape, b.dtype), b) as (x, out):
        announce(_raysum.solve(a._native(), choices, b, x), report)
    return out


def settle(
    method: str, bounds: Bounds | None, tv: float | None, l1: float | None, shape: Shape, voxel: tuple[float, ...]
) -> dict[str, Any]:
    """Checks that the method can take its constraints, and spells them for the extension."""
    if method != "fista" and (tv is not None or l1 is not None):
        raise ValueError(f"only fista takes a penalty, and the method is {method!r}")
    if bounds is not None and method in ("cgls", "cg") or l1 is not None and (bounds is not None or tv is not None):
        raise ValueError("cgls and cg take no bounds, and l1 goes with neither bounds nor tv")
    low, high = limits((0, None) if bounds is None and method == "mlem" else bounds)
    penalty = ("bounds", [low, high]) if l1 is None else ("l1", [l1])
    if tv is not None:
        penalty = _tv(tv, bounds, math.nan, True, shape, [size / min(voxel[:2]) for size in voxel[::-1]])
    return {"method": method, "bounds": (low, high), "penalty": penalty, "misfit": None}
