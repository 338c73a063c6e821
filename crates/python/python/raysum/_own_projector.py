"""Your own projector, from a pair of functions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arrays import Array, borrowed
from ._geometry import AnyGeometry
from ._operators import Operator

ViewMap = Callable[[Array, Array], ArrayLike]


class OwnProjector(Operator):
    """A pair of functions as the projector of a scan. It is an `Operator` whose views can be computed apart.

    Args:
        forward: ``forward(volume, views)`` returns the line integrals of the views whose indices are in the array
            ``views``, one view after another.
        adjoint: ``adjoint(data, views)`` is its transpose: ``data[i]`` belongs to the view ``views[i]``.
        dtype: The precision that the functions are checked in.

    >>> from raysum import Geometry
    >>> matrix = np.array([[[1, 0, 1, 0], [0, 1, 0, 1]], [[0, 0, 1, 1], [1, 1, 0, 0]]])  # [view, col, pixel]
    >>> mine = OwnProjector(
    ...     Geometry(detector=2, angles_deg=[0, 90]),
    ...     lambda volume, views: matrix[views] @ volume.ravel(),
    ...     lambda data, views: np.tensordot(data, matrix[views]),
    ... )
    >>> mine.forward([[1.0, 2.0], [3.0, 4.0]]).tolist()
    [[4.0, 6.0], [7.0, 3.0]]
    """

    def __init__(
        self, geometry: AnyGeometry, forward: ViewMap, adjoint: ViewMap, dtype: DTypeLike = np.float64
    ) -> None:
        self.geometry = geometry
        self._forward_map = forward
        self._adjoint_map = adjoint
        every_view = range(geometry.data_shape[0])
        super().__init__(
            partial(self._forward_views, views=every_view),
            partial(self._adjoint_views, views=every_view),
            geometry.volume_shape,
            geometry.data_shape,
            dtype,
        )

    def _forward_views(self, volume: Any, views: Sequence[int]) -> Array:
        given = np.asarray(volume).reshape(self.domain_shape)
        returned = self._forward_map(given, np.array(views))
        return _shaped("what forward returned", returned, (len(views), *self.range_shape[1:]), given.dtype)

    def _adjoint_views(self, data: Any, views: Sequence[int]) -> Array:
        given = np.asarray(data).reshape(len(views), *self.range_shape[1:])
        returned = self._adjoint_map(given, np.array(views))
        return _shaped("what adjoint returned", returned, self.domain_shape, given.dtype)

    def _native_projector(self) -> tuple[Any, ...]:
        """As the extension takes a projector."""
        return self.geometry._native, self._forward_views, self._adjoint_views


def _shaped(name: str, returned: ArrayLike, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """What a function returned, which must have this shape or be flat, as a contiguous array."""
    is_flat = np.shape(returned) == (np.prod(shape),)
    return borrowed(name, np.reshape(returned, shape) if is_flat else returned, shape, dtype)
