"""Scans in files."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from . import _raysum
from ._arrays import Array, announce, precision
from ._geometry import PER_VIEW, Geometry, PathLike, to_toml
from ._options import absolute, spelt


class Scan:
    """A scan in a file, for `reconstruct` or to `read` in parts. It can be pickled, and holds no data.

    It is prepared as by the ``raysum`` command: flat and dark fields, dead pixels, drift and the centre. The keywords
    are that command's input, geometry and data flags, with ``_`` for ``-``. Angles, shifts, vectors and matrices may
    be arrays, a range a `slice`, and a list of numbers a tuple.

    Attributes:
        geometry: That of the line integrals, after any `views`, `crop` and `bin`.
        report: What was found, such as ``center``.
    """

    def __init__(self, path: PathLike, **flags: Any) -> None:
        lists = [name for name in ["angles_deg", "angles_rad"] if np.ndim(flags.get(name, 0)) > 0]
        if len(lists) > 1:
            raise ValueError("angles_deg= cannot be used with angles_rad=")
        angles = [(np.ravel(flags.pop(name)).astype(float).tolist(), name == "angles_deg") for name in lists]
        tables = {name: flags.pop(name) for name in PER_VIEW if np.ndim(flags.get(name, 0)) > 0}
        self._request = {
            "path": absolute(path),
            "spelt": spelt(flags),
            "angles": angles[0] if angles else None,
            "per_view": to_toml(tables) or None,
        }
        opened = _raysum.OpenScan(self._request, None)
        self._survey, findings = opened.survey(None if flags.get("align") else 1)
        self._opened = {os.getpid(): opened}
        self.geometry = Geometry._of(*opened.describe())
        self.report: dict[str, Any] = {}
        announce(findings, self.report)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_opened": {}}

    def _open(self) -> _raysum.OpenScan:
        """Each process opens the file for itself, since a fork may catch another thread in the middle of a read."""
        if os.getpid() not in self._opened:
            self._opened = {os.getpid(): _raysum.OpenScan(self._request, self._survey)}
        return self._opened[os.getpid()]

    def _open_anew(self, dtype: np.dtype[Any]) -> _raysum.OpenScan:
        """For a long run, during which this scan can still be read. Like the command, it surveys in its precision."""
        return _raysum.OpenScan(self._request, self._survey if dtype == np.float32 else None)

    @property
    def padding(self) -> str:
        """The padding that suits FBP of the whole scan."""
        return "edge" if self._survey["is_truncated"] else "zero"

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
        ends = [[part.start, part.stop] for part in ranges]
        try:
            data, weights, findings = self._open().read(ends, is_weighted, precision(dtype) == np.float64, threads)
        except BaseException:
            # Ctrl-C can stop a decoder anywhere, so the next read opens the file anew.
            self._opened = {}
            raise
        announce(findings, report)
        shape = [len(part) for part in ranges[: 2 - self.geometry.is_2d]] + [-1]
        return np.asarray(data).reshape(shape), None if weights is None else np.asarray(weights).reshape(shape)


def load(
    path: PathLike, *, dtype: DTypeLike = np.float32, threads: int | None = None, **flags: Any
) -> tuple[Array, Geometry]:
    """The line integrals of a whole `Scan`, and their geometry."""
    scan = Scan(path, **flags)
    return scan.read(dtype=dtype, threads=threads), scan.geometry
