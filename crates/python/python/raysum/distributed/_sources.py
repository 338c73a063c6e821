"""Tasks that read part of a scan where they run."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask.array
import numpy as np
from dask.delayed import delayed

from .._arrays import Array, borrowed
from .._geometry import AnyGeometry
from .._scan import Scan


def geometry_of(source: Any, geometry: AnyGeometry | None) -> AnyGeometry:
    if geometry is None and not isinstance(source, Scan):
        raise TypeError("an array needs its geometry")
    shape = source.geometry.data_shape if isinstance(source, Scan) else tuple(source.shape)
    geometry = source.geometry if geometry is None else geometry
    if geometry.is_2d or shape != geometry.data_shape:
        raise ValueError(f"the source must be 3-D and have the geometry's shape {geometry.data_shape}, but has {shape}")
    return geometry


def _read(
    source: Any, views: slice, rows: slice, dtype: np.dtype[Any], is_weighted: bool
) -> tuple[Array, Array | None]:
    if isinstance(source, Scan):
        return source._read(views, rows, is_weighted, dtype, None, 1)
    return borrowed("the data", source[views, rows], dtype=dtype), None


def part(source: Any, views: slice, rows: slice, dtype: np.dtype[Any], is_weighted: bool = False) -> Any:
    """A task for some line integrals and their weights. It can be run again, as data that was scattered cannot."""
    if isinstance(source, np.ndarray | dask.array.Array):
        source, views, rows = source[views, rows], slice(None), slice(None)
    return delayed(_read, pure=False)(source, views, rows, dtype, is_weighted)


@contextmanager
def large_graphs() -> Iterator[None]:
    """Arrays travel in the graph on purpose: the scheduler can then send them to another worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield
