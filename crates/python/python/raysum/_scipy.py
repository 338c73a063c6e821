"""The base of our operators. SciPy is optional, but some of its solvers take only its own class."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

__all__ = ["LinearOperator"]


class _StandIn:
    def __init__(self, dtype: Any, shape: tuple[int, int]) -> None:
        self.dtype = dtype

    def __matmul__(self, other: Any) -> Any:
        return NotImplemented


if TYPE_CHECKING:
    LinearOperator = _StandIn
else:
    try:
        from scipy.sparse.linalg import LinearOperator
    except ImportError:
        LinearOperator = _StandIn
