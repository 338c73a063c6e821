"""Arrays in files."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _raysum
from ._arrays import Array, Shape, borrowed, precision
from ._geometry import AnyGeometry, PathLike

_WIDE = ["float64", "int32", "uint32", "int64", "uint64"]


def arrays(path: PathLike) -> dict[str, tuple[Shape, str]]:
    """The key of each array in a file or a folder of images, with its shape and its stored type."""
    return {key: (tuple(shape), dtype) for key, shape, dtype in _raysum.Arrays(path).list()}


def read(
    path: PathLike, key: str | None = None, index: slice | Sequence[slice] = (), dtype: DTypeLike | None = None
) -> Array:
    """An array, or the part that `index` selects, from a TIFF, HDF5, MATLAB, NumPy, PNG or NRRD file or a folder.

    The default `dtype` is ``float32`` if that holds the stored type, and otherwise ``float64``.
    """
    file = _raysum.Arrays(path)
    shape, stored = file.select(key)
    slices = [index] if isinstance(index, slice) else list(index)
    if len(slices) > len(shape) or not all(isinstance(part, slice) and (part.step or 1) > 0 for part in slices):
        raise ValueError(f"index must be at most {len(shape)} slices that run forwards, but is {index}")
    spans = [part.indices(count) for part, count in zip(slices + [slice(None)] * len(shape), shape, strict=False)]
    is_double = stored in _WIDE if dtype is None else precision(dtype) == np.float64
    return np.asarray(file.read(key, spans, is_double)).reshape([len(range(*span)) for span in spans])


def write(path: PathLike, values: ArrayLike, geometry: AnyGeometry | None = None) -> None:
    """Writes ``.tif``, ``.nrrd``, ``.h5`` or ``.npy``, whole or not at all. A ``.png`` shows the three central slices.

    With the `geometry` of a volume, the file holds the voxel's size.
    """
    array = borrowed("the array", values, None if geometry is None else geometry.volume_shape)
    _raysum.write(path, array.shape, array, None if geometry is None else [geometry.voxel, geometry.volume_offset])


def read_angles(path: PathLike, key: str | None = None) -> Array:
    """A list of angles from text, CSV or a file of arrays, in whatever unit it has."""
    return np.array(_raysum.read_angles(path, key))
