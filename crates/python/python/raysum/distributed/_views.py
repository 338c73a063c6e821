"""A projector whose views are shared out among the workers."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from dask.delayed import delayed
from distributed import Client
from numpy.typing import ArrayLike, DTypeLike

from .. import _raysum
from .._arrays import Array, Bounds, announce, borrowed
from .._geometry import AnyGeometry
from .._operators import Operator, Projector
from .._progress import Callback, observer
from .._solve import settle, solve
from ._sources import geometry_of, large_graphs, part

_Rays = tuple[Array, Array | None]


def _half_square(residual: Array) -> float:
    return float(np.square(residual).sum(dtype=np.float64)) / 2


def _misfit(a: Projector, rays: _Rays, x: Array) -> float:
    return _half_square(a.forward(x) - rays[0])


def _gradient(a: Projector, rays: _Rays, x: Array) -> tuple[Array, float]:
    residual = a.forward(x) - rays[0]
    return a.adjoint(residual), _half_square(residual)


def _add(*parts: Any) -> Any:
    return tuple(map(sum, zip(*parts, strict=True))) if isinstance(parts[0], tuple) else sum(parts)


class SplitProjector(Operator):
    """A projector for iterative cone beam, whose views and their line integrals stay on the workers.

    `solve`, `gradient` and `normal` send and receive only volumes, which must fit in each process. `forward` and
    `adjoint` move projections too.

    Args:
        parts: The blocks of views. The default is one for each thread of the cluster.
        threads: Those of one task.
        retries: How often Dask runs a task again after an exception.
    """

    def __init__(
        self,
        source: Any,
        geometry: AnyGeometry | None = None,
        *,
        parts: int | None = None,
        dtype: DTypeLike = np.float32,
        threads: int = 1,
        client: Client | None = None,
        retries: int = 2,
    ) -> None:
        self.client = client or Client.current()
        self.geometry = geometry_of(source, geometry)
        self._describe(self.geometry.volume_shape, self.geometry.data_shape, dtype, None)
        views = self.range_shape[0]
        count = min(views, max(sum(self.client.nthreads().values()), 1) if parts is None else parts)
        if count < 1:
            raise ValueError(f"parts must be at least 1, but is {parts}")
        self._blocks = [slice(views * index // count, views * (index + 1) // count) for index in range(count)]
        self._projectors = [Projector(self.geometry.views(own), dtype=dtype, threads=threads) for own in self._blocks]
        self._retries = retries
        with large_graphs():
            tasks = [part(source, own, slice(None), self.dtype) for own in self._blocks]
            self._rays = self.client.compute(tasks, retries=retries)

    def _gather(self, tasks: Any) -> Any:
        with large_graphs():
            future = self.client.compute(tasks, retries=self._retries)
        return self.client.gather(future)

    def _sum(self, work: Callable[..., Any], x: ArrayLike | None = None) -> Any:
        """The sum over the blocks of ``work(projector, rays, x)``, in a fixed order."""
        volume = None if x is None else delayed(borrowed("the volume", x, self.domain_shape, self.dtype), pure=False)
        terms = [
            delayed(work, pure=False)(a, rays, volume) for a, rays in zip(self._projectors, self._rays, strict=True)
        ]
        while len(terms) > 1:
            terms = [delayed(_add, pure=False)(*terms[start : start + 4]) for start in range(0, len(terms), 4)]
        return self._gather(terms[0])

    def _apply(self, is_adjoint: bool, values: Array, out: Array) -> None:
        if is_adjoint:
            terms = [delayed(a.adjoint)(values[own]) for a, own in zip(self._projectors, self._blocks, strict=True)]
            out[...] = self._gather(delayed(_add)(*terms))
        else:
            volume = delayed(values, pure=False)
            np.concatenate(self._gather([delayed(a.forward)(volume) for a in self._projectors]), out=out)

    def norm_bound(self) -> float:
        """An upper bound on the projector's norm, from those of its blocks."""
        return math.sqrt(self._sum(lambda a, *_: a.norm_bound() ** 2))

    def normal(self, x: ArrayLike) -> Array:
        """``AᵀA x``."""
        return np.asarray(self._sum(lambda a, _, x: a.adjoint(a.forward(x)), x))

    def gradient(self, x: ArrayLike) -> tuple[Array, float]:
        """``Aᵀ(Ax − b)`` and ``½‖Ax − b‖²``."""
        gradient, misfit = self._sum(_gradient, x)
        return borrowed("the gradient", gradient), misfit

    def solve(
        self,
        method: Literal["cgls", "fista"] = "fista",
        *,
        iterations: int = 50,
        tolerance: float = 0.0,
        x0: ArrayLike | None = None,
        bounds: Bounds | None = None,
        tv: float | None = None,
        norm: float | None = None,
        callback: Callback | None = None,
        report: dict[str, Any] | None = None,
    ) -> Array:
        """`raysum.solve` for the workers' data. ``cgls`` runs on the normal equations, and reports their objective."""
        shape = self.domain_shape
        if method not in ("cgls", "fista"):
            raise ValueError(f"method must be cgls or fista, but is {method!r}")
        choices = settle(method, bounds, tv, None, shape, self.geometry.voxel)
        if method == "cgls":
            system, back = Operator(self.normal, self.normal, shape, shape), self._sum(lambda a, b, _: a.adjoint(b[0]))
            return solve(
                system, back, "cg", iterations=iterations, tolerance=tolerance, x0=x0, callback=callback, report=report
            )

        misfit = (
            lambda x: (None, self._sum(_misfit, np.reshape(np.asarray(x), shape))),
            lambda x: self.gradient(np.reshape(np.asarray(x), shape)),
        )
        choices |= {"iterations": iterations, "tolerance": tolerance, "misfit": misfit, "threads": None}
        choices |= {"norm": self.norm_bound() if norm is None else norm, "callback": observer(callback, shape)}
        x = np.zeros(shape, self.dtype) if x0 is None else borrowed("x0", x0, shape, self.dtype).copy()
        announce(_raysum.solve(self._native(), choices, None, x), report)
        return x
