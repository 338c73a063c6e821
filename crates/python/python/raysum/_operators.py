"""Linear operators, ours and yours, and their check."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _raysum
from ._arrays import Array, Shape, borrowed, finite, precision, result
from ._geometry import AnyGeometry
from ._scipy import LinearOperator


class Operator(LinearOperator):
    """A pair of functions as a linear operator, for `solve`, `verify` and SciPy.

    Each function takes an array of its own shape and returns one of the other's, or a flat one.

    ``A @ x`` and ``A(x)`` apply it, and ``A.T`` is its transpose. An array of `domain_shape` gives one of
    `range_shape`, a flat vector gives a flat one, and a matrix is taken column by column. If SciPy is installed, this
    is one of its ``LinearOperator``, so its solvers take it as it is.

    >>> A = Operator(lambda image: image.sum(axis=0), lambda sums: [sums, sums], (2, 3), 3)
    >>> (A.T @ A @ np.eye(2, 3)).tolist()
    [[1.0, 1.0, 0.0], [1.0, 1.0, 0.0]]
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
        self._describe(domain_shape, range_shape, dtype, None)

    def _describe(
        self, domain_shape: int | Shape, range_shape: int | Shape, dtype: DTypeLike, threads: int | None
    ) -> None:
        """Sets what every operator has, including those that replace `_apply` and so have no pair of functions."""
        self.domain_shape: Shape = tuple(np.atleast_1d(domain_shape).tolist())
        self.range_shape: Shape = tuple(np.atleast_1d(range_shape).tolist())
        self.threads = threads
        super().__init__(precision(dtype), self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of its matrix."""
        return math.prod(self.range_shape), math.prod(self.domain_shape)

    @shape.setter
    def shape(self, shape: tuple[int, int]) -> None:
        # SciPy's constructor assigns the shape that it was given.
        if shape != self.shape:
            raise AttributeError("an operator's shape follows from its domain_shape and its range_shape")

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

    @overload
    def adjoint(self) -> Operator: ...

    @overload
    def adjoint(self, data: ArrayLike, out: Array | None = None) -> Array: ...

    def adjoint(self, data: Any = ..., out: Array | None = None) -> Array | Operator:
        """``Aᵀ data``, in the precision of `data`. With no argument it returns the operator `T`, as in SciPy."""
        return self.T if data is ... else self._run(True, data, out)

    @property
    def T(self) -> Operator:
        """The transposed operator."""
        return self._transpose()

    def __call__(self, x: Any) -> Any:
        return self @ x

    def __matmul__(self, x: Any) -> Any:
        if isinstance(x, Operator):
            return _Product(self, x)
        if not isinstance(x, np.ndarray | list | tuple) and not hasattr(x, "__array__"):
            return super().__matmul__(x)
        shape = np.shape(x)
        columns = self.shape[1]
        if shape == (columns,):
            return self.matvec(x)
        if len(shape) == 2 and shape[0] == columns:
            return np.stack([self.matvec(column) for column in np.transpose(x)], axis=1)
        if shape == self.domain_shape:
            return self.forward(x)
        raise ValueError(
            f"the operator takes the shape {self.domain_shape}, or {columns} values in a vector or in each "
            f"column of a matrix, but the shape is {shape}"
        )

    def matvec(self, x: ArrayLike) -> Array:
        """`forward` on a flat vector, or on a matrix of one column."""
        return _flat_like(x, self.forward(np.reshape(x, self.domain_shape)))

    def rmatvec(self, y: ArrayLike) -> Array:
        """`adjoint` on a flat vector, or on a matrix of one column."""
        return _flat_like(y, self.adjoint(np.reshape(y, self.range_shape)))

    # SciPy builds the rest of its interface on these four.

    def _matvec(self, x: ArrayLike) -> Array:
        return self.matvec(x)

    def _rmatvec(self, y: ArrayLike) -> Array:
        return self.rmatvec(y)

    def _transpose(self) -> Operator:
        return _Transposed(self)

    def _adjoint(self) -> Operator:
        return self._transpose()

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


def _flat_like(given: ArrayLike, values: Array) -> Array:
    """`values` as a column if `given` is one, and otherwise as a vector."""
    return values.reshape(-1, 1) if np.shape(given)[1:] == (1,) else values.ravel()


class _Transposed(Operator):
    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._describe(operator.range_shape, operator.domain_shape, operator.dtype, operator.threads)

    def _run(self, is_adjoint: bool, values: ArrayLike, out: Array | None) -> Array:
        return self._operator._run(not is_adjoint, values, out)

    def _apply(self, is_adjoint: bool, values: Array, out: Array) -> None:
        self._operator._apply(not is_adjoint, values, out)

    def _transpose(self) -> Operator:
        return self._operator

    def norm_bound(self) -> float:
        return self._operator.norm_bound()


class _Product(Operator):
    """``outer @ inner``. SciPy's own product would take only flat vectors."""

    def __init__(self, outer: Operator, inner: Operator) -> None:
        if outer.shape[1] != inner.shape[0]:
            raise ValueError(
                f"an operator on the shape {outer.domain_shape} cannot follow one that gives {inner.range_shape}"
            )
        self._outer = outer
        self._inner = inner
        self._describe(inner.domain_shape, outer.range_shape, np.result_type(outer.dtype, inner.dtype), inner.threads)

    def _apply(self, is_adjoint: bool, values: Array, out: Array) -> None:
        if is_adjoint:
            self._inner.adjoint(self._outer.adjoint(values).reshape(self._inner.range_shape), out)
        else:
            self._outer.forward(self._inner.forward(values).reshape(self._outer.domain_shape), out)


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
        self.geometry = geometry
        self.model = model
        self._describe(geometry.volume_shape, geometry.data_shape, dtype, threads)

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
