"""Arrays and scans in files."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _raysum
from ._arrays import Array, Shape, announce, borrowed, precision
from ._geometry import AnyGeometry, Geometry, PathLike, to_toml

_WIDE = ["float64", "int32", "uint32", "int64", "uint64"]
_TIMES = ["detector", "pitch", "size", "voxel", "bin"]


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


def _spelt(name: str, value: Any) -> str:
    """A keyword's value as the command's flag has it."""
    if isinstance(value, slice):
        return ":".join("" if part is None else str(part) for part in [value.start, value.stop, value.step])
    if isinstance(value, str | os.PathLike):
        text = os.fspath(value)
        # A worker in another folder must find the same file.
        is_file = name in ("flat", "dark", "geometry", "angles_deg", "angles_rad")
        return os.path.abspath(text) if is_file and any(map(os.path.exists, [text, text.rpartition(":")[0]])) else text
    if name in ("flat", "dark") and np.ndim(value) > 0:
        raise TypeError(f"{name} must be a file or a number; for arrays use raysum.line_integrals")
    parts = value if isinstance(value, Sequence | np.ndarray) else [value]
    return ("x" if name in _TIMES else ",").join(
        _spelt("", part) if isinstance(part, slice) else str(part) for part in parts
    )


class Scan:
    """A scan in a file, which gives any part of its line integrals. It can be pickled, and holds no data.

    It is prepared as by the ``raysum`` command: flat and dark fields, dead pixels, drift and the centre. The keywords
    are that command's input, geometry and data flags, with ``_`` for ``-``. Angles may be an array, a range a `slice`,
    and a list of numbers a tuple.

    Attributes:
        geometry: That of the line integrals, after any `views`, `crop` and `bin`.
        report: What was found, such as ``center``.
    """

    def __init__(self, path: PathLike, **flags: Any) -> None:
        flags = {name: value for name, value in flags.items() if value is not None and value is not False}
        lists = {name: flags.pop(name) for name in ["angles_deg", "angles_rad"] if np.ndim(flags.get(name, 0)) > 0}
        words = [
            f"--{name.replace('_', '-')}" + ("" if value is True else f"={_spelt(name, value)}")
            for name, value in flags.items()
        ]
        self._request = [*words, "--", os.path.abspath(path)], to_toml(lists) or None
        self._open: _raysum.OpenScan | None = _raysum.OpenScan(*self._request, None)
        toml, is_2d, self._survey = self._open.describe()
        self.geometry = Geometry._of(toml, is_2d)
        self.report: dict[str, Any] = {}
        announce(self._open.report, self.report)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_open": None}

    @property
    def padding(self) -> str:
        """The padding that suits FBP of the whole scan."""
        return "edge" if self._survey[3] else "zero"

    def read(
        self,
        views: slice = slice(None),
        rows: slice = slice(None),
        *,
        dtype: DTypeLike = np.float32,
        report: dict[str, Any] | None = None,
        threads: int | None = None,
    ) -> Array:
        """The line integrals of some neighbouring views and rows. It reads those, and two rows on each side."""
        return self._read(views, rows, False, dtype, report, threads)[0]

    def read_weighted(
        self,
        views: slice = slice(None),
        rows: slice = slice(None),
        *,
        dtype: DTypeLike = np.float32,
        threads: int | None = None,
    ) -> tuple[Array, Array | None]:
        """As `read`, with each ray's weight for `reconstruct` if the file holds counts."""
        return self._read(views, rows, True, dtype, None, threads)

    def _read(
        self,
        views: slice,
        rows: slice,
        is_weighted: bool,
        dtype: DTypeLike,
        report: dict[str, Any] | None,
        threads: int | None,
    ) -> tuple[Array, Array | None]:
        ranges = [range(self.geometry.data_shape[0])[views], range(self.geometry.detector[1])[rows]]
        if not all(part and part.step == 1 for part in ranges):
            raise ValueError(f"views and rows must each be some neighbours, but are {views} and {rows}")
        if self._open is None:
            self._open = _raysum.OpenScan(*self._request, self._survey)
        ends = [[part.start, part.stop] for part in ranges]
        data, weights, text = self._open.read(ends, is_weighted, precision(dtype) == np.float64, threads)
        announce(text, report)
        shape = [len(part) for part in ranges[: 2 - self.geometry.is_2d]] + [-1]
        return np.asarray(data).reshape(shape), None if weights is None else np.asarray(weights).reshape(shape)


def load(
    path: PathLike, *, dtype: DTypeLike = np.float32, threads: int | None = None, **flags: Any
) -> tuple[Array, Geometry]:
    """The line integrals of a whole `Scan`, and their geometry."""
    scan = Scan(path, **flags)
    return scan.read(dtype=dtype, threads=threads), scan.geometry
