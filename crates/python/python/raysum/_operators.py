"""Linear operators, ours and yours, and their check."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _raysum
from ._arrays import Array, Shape, borrowed, finite, precision, result
from ._geometry import AnyGeometry


class Operator:
    """A pair of functions as a linear operator, for `solve`, `verify` and SciPy.

    Each function takes an array of its own shape and returns one of the other's, or a flat one. SciPy's solvers, and
    its ``aslinearoperator``, take an `Operator` as it is.
    """

    def __init__(
        self,
        forward: Callable[[Array], ArrayLike],
        adjoint: Callable[[Array], ArrayLike],
        domain_shape: int | Shape,
        range_shape: int | Shape,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self._functions = forward, adjoint
        self.domain_shape: Shape = tuple(np.atleast_1d(domain_shape).tolist())
        self.range_shape: Shape = tuple(np.atleast_1d(range_shape).tolist())
        self.dtype = precision(dtype)
        self.threads: int | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """That of its matrix."""
        return math.prod(self.range_shape), math.prod(self.domain_shape)

    def _apply(self, is_adjoint: bool, values: Array, out: Array) -> None:
        name, returned = "what " + ["forward", "adjoint"][is_adjoint] + " returned", self._functions[is_adjoint](values)
        is_flat = np.shape(returned) == (out.size,)
        out[...] = borrowed(name, np.reshape(returned, out.shape) if is_flat else returned, out.shape)

    def _run(self, is_adjoint: bool, values: ArrayLike, out: Array | None) -> Array:
        shapes, name = [self.domain_shape, self.range_shape], ["the volume", "the data"][is_adjoint]
        given = finite(name, borrowed(name, values, shapes[is_adjoint]))
        with result(out, shapes[not is_adjoint], given.dtype, given) as (work, out):
            self._apply(is_adjoint, given, work)
        return out

    def forward(self, volume: ArrayLike, out: Array | None = None) -> Array:
        """``A volume``, in the precision of `volume`."""
        return self._run(False, volume, out)

    def adjoint(self, data: ArrayLike, out: Array | None = None) -> Array:
        """``Aᵀ data``, in the precision of `data`."""
        return self._run(True, data, out)

    def matvec(self, x: ArrayLike) -> Array:
        """`forward` on a flat vector."""
        return self.forward(np.reshape(x, self.domain_shape)).ravel()

    def rmatvec(self, y: ArrayLike) -> Array:
        """`adjoint` on a flat vector."""
        return self.adjoint(np.reshape(y, self.range_shape)).ravel()

    def norm_bound(self) -> float:
        """An upper bound on the operator's norm. For a pair of functions it takes about 128 calls of each."""
        return _raysum.norm_bound(self._native(), np.zeros(1, self.dtype), self.threads)

    def _native(self) -> tuple[Any, ...]:
        """As the extension takes an operator."""

        def call(is_adjoint: bool, values: Any) -> tuple[Array, float]:
            shapes, given = [self.domain_shape, self.range_shape], np.asarray(values)
            out = np.empty(shapes[not is_adjoint], given.dtype)
            self._apply(is_adjoint, given.reshape(shapes[is_adjoint]), out)
            return out, 0.0

        return lambda x: call(False, x), lambda y: call(True, y), *self.shape


class Projector(Operator):
    """Line integrals through a volume, and their exact transpose.

    Args:
        model: ``footprint`` is the fast one, and ``siddon`` gives exact lengths of thin rays. ``auto`` takes the first
            where the geometry allows it. ``gridding`` is far faster on large parallel-beam scans, but has small
            negative entries.
        dtype: The precision that SciPy and `verify` work in. `forward` and `adjoint` follow their argument.
        threads: The default is all cores. The result does not depend on it.
        device: ``"cpu"``, ``"gpu"``, or a part of a name from `devices`. A GPU has ``footprint``, in ``float32``.
    """

    device = "cpu"

    def __init__(
        self,
        geometry: AnyGeometry,
        model: Literal["auto", "footprint", "siddon", "gridding"] = "auto",
        dtype: DTypeLike = np.float32,
        threads: int | None = None,
        device: str = "cpu",
    ) -> None:
        self.device = device
        self.geometry, self.model, self.dtype, self.threads = geometry, model, precision(dtype), threads
        self.domain_shape, self.range_shape = geometry.volume_shape, geometry.data_shape

    def _apply(self, is_adjoint: bool, values: Array, out: Array) -> None:
        _raysum.apply(self._native_projector(), is_adjoint, values, out, self.threads)

    def _native(self) -> tuple[Any, ...]:
        return self._native_projector()

    def _native_projector(self) -> tuple[Any, ...]:
        """As the extension takes a projector."""
        return self.geometry._native, self.model, self.device


def as_operator(operator: Any) -> Operator:
    """An `Operator`, or anything with SciPy's ``matvec`` and ``rmatvec``."""
    if isinstance(operator, Operator):
        return operator
    if not all(hasattr(operator, name) for name in ["matvec", "rmatvec", "shape"]):
        raise TypeError(f"wrap this {type(operator).__name__} in raysum.Operator, with the shapes that it maps between")
    dtype = np.float32 if getattr(operator, "dtype", None) == np.float32 else np.float64
    return Operator(operator.matvec, operator.rmatvec, operator.shape[1], operator.shape[0], dtype)


@dataclass(frozen=True)
class Verdict:
    """What `verify` found. It is true if there is no fault."""

    defect: float
    """The largest ``|⟨Ax, y⟩ − ⟨x, Aᵀy⟩| / (‖Ax‖ ‖y‖)`` over some random vectors. It shrinks as the problem grows."""
    fault: str | None
    """What is wrong, with an entry at fault."""
    mismatch: float | None
    """If the two matrices differ: the size of their difference, over theirs."""
    factor: float | None
    """If the adjoint is right but for a factor: that factor."""

    def __bool__(self) -> bool:
        return self.fault is None


def verify(operator: Any, *, seed: int = 1, tolerance: float | None = None) -> Verdict:
    """Checks that an operator is repeatable and linear, and that its adjoint is its transpose.

    Keep the problem small, some tens of voxels along each axis. `tolerance` is the relative error that counts as
    rounding: by default 1e-4 for an operator of ``float32``, and 1e-12 for one of ``float64``.

    >>> verify(Operator(lambda x: [x.mean()], lambda y: [y[0], y[0]], 2, 1)).fault
    'the adjoint is off by a constant factor of 2.0'
    """
    checked = as_operator(operator)
    return Verdict(*_raysum.verify(checked._native(), np.zeros(1, checked.dtype), seed, tolerance, checked.threads))
