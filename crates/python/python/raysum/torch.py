"""Projection, back-projection and FBP as differentiable operations of PyTorch.

The last axes of a tensor are those of the geometry's volume or projections, and any axes before them are a batch.
``float64`` is computed as such, and every other type as ``float32``. A tensor on a GPU is copied to the CPU, and its
result is copied back. Each gradient is the exact transpose, and can be differentiated again.
"""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

try:
    import torch
except ModuleNotFoundError as error:
    error.add_note("raysum.torch needs PyTorch, which the extra 'raysum[torch]' installs")
    raise

from . import _raysum
from ._arrays import Array
from ._geometry import AnyGeometry, Geometry
from ._operators import Operator, Projector
from ._recipes import Filter

__all__ = ["FBP", "BackProjection", "Projection", "back_project", "fbp", "project"]


def project(volume: torch.Tensor, geometry: AnyGeometry | Operator) -> torch.Tensor:
    """The line integrals ``[..., view, row, col]`` of volumes ``[..., slice, row, col]``, in any geometry.

    In place of the geometry, give a `raysum.Projector` to choose its model, threads or device. Any other
    `raysum.Operator` works too.
    """
    return _multiply(_projector(geometry), volume)


def back_project(data: torch.Tensor, geometry: AnyGeometry | Operator) -> torch.Tensor:
    """The transpose of `project`. It does not filter."""
    return _multiply(_projector(geometry).T, data)


def fbp(
    data: torch.Tensor,
    geometry: Geometry,
    *,
    filter: Filter = "ram-lak",
    padding: Literal["zero", "edge"] = "zero",
    threads: int | None = None,
) -> torch.Tensor:
    """The image of `raysum.fbp` with the same filter and padding, which is FDK in cone beam.

    It takes any circular scan. A helix, a misaligned scan and free views raise ``ValueError``.

    Args:
        padding: Use ``edge`` if the object is wider than the detector. It is not chosen from the data, as it is in
            `raysum.fbp`, since the operation would then not be linear.
    """
    return _multiply(_FbpTranspose(geometry, filter, padding, threads).T, data)


class _Layer(torch.nn.Module):
    """An operator as a layer with no parameters."""

    def __init__(self, operator: Operator) -> None:
        super().__init__()
        self._operator = operator

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        return _multiply(self._operator, values)

    def extra_repr(self) -> str:
        return f"{self._operator.domain_shape} -> {self._operator.range_shape}"


class Projection(_Layer):
    """`project` as a layer."""

    def __init__(self, geometry: AnyGeometry | Operator) -> None:
        super().__init__(_projector(geometry))


class BackProjection(_Layer):
    """`back_project` as a layer."""

    def __init__(self, geometry: AnyGeometry | Operator) -> None:
        super().__init__(_projector(geometry).T)


class FBP(_Layer):
    """`fbp` as a layer."""

    def __init__(
        self,
        geometry: Geometry,
        *,
        filter: Filter = "ram-lak",
        padding: Literal["zero", "edge"] = "zero",
        threads: int | None = None,
    ) -> None:
        super().__init__(_FbpTranspose(geometry, filter, padding, threads).T)


def _projector(geometry: AnyGeometry | Operator) -> Operator:
    return geometry if isinstance(geometry, Operator) else Projector(_checked(geometry))


def _checked(geometry: Any) -> AnyGeometry:
    if not isinstance(geometry, AnyGeometry):
        raise TypeError(f"a geometry is needed, but this is a {type(geometry).__name__}")
    return geometry


class _FbpTranspose(Operator):
    """Like a projector it takes a volume to projections, and its adjoint is FBP."""

    def __init__(self, geometry: Geometry, filter: str, padding: str, threads: int | None) -> None:
        self._geometry = _checked(geometry)
        self._choices = filter, padding
        self._describe(geometry.volume_shape, geometry.data_shape, np.float32, threads)
        _raysum.check_fbp(self._native_fbp())

    def _native_fbp(self) -> tuple[Any, ...]:
        return self._geometry._native, *self._choices

    def _apply(self, is_adjoint: bool, values: Array, out: Array) -> None:
        _raysum.apply_fbp(self._native_fbp(), not is_adjoint, values, out, self.threads)


# The compiler would trace the NumPy arrays, and cannot see that the extension writes to them.
@torch.compiler.disable
def _multiply(operator: Operator, values: torch.Tensor) -> torch.Tensor:
    if not isinstance(values, torch.Tensor):
        raise TypeError(f"the first argument must be a tensor, but is a {type(values).__name__}")
    if values.is_complex():
        raise TypeError(f"the tensor must hold real numbers, but holds {values.dtype}")
    shape = operator.domain_shape
    if values.shape[-len(shape) :] != shape:
        raise ValueError(f"the tensor's last axes must be {shape}, but its shape is {tuple(values.shape)}")
    return _Multiplication.of(values if values.dtype == torch.float64 else values.float(), operator, False)


class _Multiplication(torch.autograd.Function):
    """An operator on each item of a batch. It is linear, so no tensor is saved for its derivatives."""

    @classmethod
    def of(cls, values: torch.Tensor, operator: Operator, is_derivative: bool) -> torch.Tensor:
        product: torch.Tensor = cls.apply(values, operator, is_derivative)
        return product

    @staticmethod
    def forward(values: torch.Tensor, operator: Operator, is_derivative: bool) -> torch.Tensor:
        items = values.numpy(force=True)
        batch_shape = items.shape[: -len(operator.domain_shape)]
        products = np.empty(batch_shape + operator.range_shape, items.dtype)
        for index in np.ndindex(batch_shape):
            # Training in mixed precision lets gradients overflow, and skips the step if it finds that they did.
            if is_derivative and not np.isfinite(items[index]).all():
                products[index] = np.nan
            else:
                operator.forward(items[index], out=products[index])
        return torch.from_numpy(products).to(values.device)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        _, ctx.operator, _ = inputs

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return _Multiplication.of(gradients[0], ctx.operator.T, True), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: torch.Tensor) -> torch.Tensor:
        return _Multiplication.of(tangents[0], ctx.operator, True)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[int, ...], *inputs: Any) -> tuple[torch.Tensor, int]:
        values, operator, is_derivative = inputs
        return _Multiplication.of(values.movedim(in_dims[0], 0), operator, is_derivative), 0
