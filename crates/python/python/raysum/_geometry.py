"""Where the source, the detector and the voxels are."""

from __future__ import annotations

import dataclasses
import json
import os
import re
import tomllib
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _raysum
from ._arrays import Array, Shape, warn
from ._plot import Scene, draw

PathLike = str | os.PathLike[str]

PER_VIEW = ("view_shifts", "vectors", "matrices")
"""The keywords that take some numbers for each view."""


def to_toml(fields: dict[str, Any]) -> str:
    """The text of a geometry file. Python spells numbers and lists of them as TOML does."""
    tables = {name: table for name in PER_VIEW if (table := fields.get(name)) is not None and np.ndim(table) > 1}
    fields = fields | {name: np.reshape(table, (len(table), -1)) for name, table in tables.items()}
    spelt = {name: json.dumps(v) if isinstance(v, str) else np.asarray(v).tolist() for name, v in fields.items()}
    return "\n".join(f"{name} = {value}" for name, value in spelt.items() if value is not None)


class _Scan:
    """What both kinds of geometry have."""

    _native: _raysum.Scan
    _fields: dict[str, Any]
    _views: int
    is_2d: bool
    """Whether arrays lack the axis of detector rows and that of slices."""

    @property
    def detector(self) -> tuple[int, int]:
        """``(cols, rows)``."""
        return tuple(self._fields["detector"])

    @property
    def size(self) -> tuple[int, int, int]:
        """``(nx, ny, nz)``."""
        return tuple(self._fields["size"])

    @property
    def voxel(self) -> tuple[float, float, float]:
        """A voxel's size along x, y and z."""
        return tuple(self._fields["voxel"])

    @property
    def volume_offset(self) -> tuple[float, float, float]:
        """The position of the volume's centre."""
        return tuple(self._fields["volume_offset"])

    @property
    def data_shape(self) -> Shape:
        """``(views, rows, cols)``, or ``(views, cols)``."""
        cols, rows = self.detector
        return (self._views, cols) if self.is_2d else (self._views, rows, cols)

    @property
    def volume_shape(self) -> Shape:
        """``(nz, ny, nx)``, or ``(ny, nx)``."""
        return self.size[1::-1] if self.is_2d and self.size[2] == 1 else self.size[::-1]

    @property
    def vectors(self) -> Array:
        """``[view, 4, 3]``, as `FreeGeometry` takes them. An arc detector has none, nor has a fan of several rows."""
        return np.array(self._native.vectors())

    def plot(self, ax: Any = None, *, view: int = 0) -> Any:
        """Draws the source's path, the volume and the axis, with the detector and the outermost rays of one `view`.

        It needs Matplotlib, and returns the axes. A 3-D scan is drawn in perspective, or from above if `ax` is flat.
        """
        return draw(self._scene(), view, self.is_2d, ax)

    def _scene(self) -> Scene:
        return Scene(
            vectors=self.vectors,
            detector=self.detector,
            volume_center=np.array(self.volume_offset),
            volume_extent=np.multiply(self.size, self.voxel),
            is_parallel=self._fields["beam"] == "parallel",
            has_axis="angles_deg" in self._fields,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Scan) and (self.is_2d, self._fields) == (other.is_2d, other._fields)

    def __hash__(self) -> int:
        return hash((self.data_shape, self.size, self.voxel))

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in self._fields.items() if name not in ("angles_deg", *PER_VIEW))
        return f"<{type(self).__name__} of {self._views} views: {', '.join(shown)}>"


class Geometry(_Scan):
    """A scan: a circle or a helix, which may be misaligned, or views placed one by one.

    It cannot be changed, and it can be pickled. The keywords are the ``raysum`` command's geometry flags, with the same
    defaults. Lengths are in any one unit, and volumes hold attenuation per that unit.

    Args:
        detector: ``cols`` for a 2-D scan, or ``(cols, rows)``.
        angles_deg: The angle of each view, in degrees. Give this or `angles_rad`.
        beam: The default is parallel. In fan beam, several rows are a stack of slices.
        sod: From the source to the axis.
        sdd: From the source to the detector.
        pitch: A cell's size, or its ``(width, height)``. The default is 1.
        center: The column, from 0, onto which the axis projects. The default is the middle.
        center_row: The row in the plane of the source. The default is the middle.
        detector_shape: A plane, or a cylinder about the source.
        size: ``nx``, ``(nx, ny)`` or ``(nx, ny, nz)``. The default covers the field of view.
        voxel: One size, or one for each of x, y and z. The default is the pitch at the axis.
        volume_offset: The ``(x, y)`` or ``(x, y, z)`` of the volume's centre.
        helix_feed: How far the source rises in one turn.
        detector_roll: In degrees, about the ray to ``(center, center_row)``. Positive turns the columns towards +z.
        detector_tilt: In degrees. Positive moves the last rows away from the source.
        detector_slant: In degrees. Positive moves the last columns away from the source.
        axis_shift: How far the axis lies along the columns from the ray that meets the detector squarely.
        laminography: The degrees by which the beam rises towards +z.
        view_shifts: ``[view, 2]``: the columns and rows by which each view's picture is displaced.
        vectors: In place of an orbit, as `FreeGeometry` takes them. `beam` says what they start with.
        matrices: In place of an orbit, ``[view, 3, 4]``: each takes (x, y, z, 1) to a multiple of (col, row, 1).
    """

    def __init__(
        self,
        *,
        detector: int | Sequence[int],
        angles_deg: ArrayLike | None = None,
        angles_rad: ArrayLike | None = None,
        beam: Literal["parallel", "fan", "cone"] | None = None,
        sod: float | None = None,
        sdd: float | None = None,
        pitch: float | Sequence[float] | None = None,
        center: float | None = None,
        center_row: float | None = None,
        detector_shape: Literal["flat", "arc"] = "flat",
        size: int | Sequence[int] | None = None,
        voxel: float | Sequence[float] | None = None,
        volume_offset: Sequence[float] | None = None,
        helix_feed: float | None = None,
        detector_roll: float | None = None,
        detector_tilt: float | None = None,
        detector_slant: float | None = None,
        axis_shift: float | None = None,
        laminography: float | None = None,
        view_shifts: ArrayLike | None = None,
        vectors: ArrayLike | None = None,
        matrices: ArrayLike | None = None,
    ) -> None:
        fields = {name: value for name, value in locals().items() if name != "self"}
        self._adopt(to_toml(fields), np.size(detector) == 1)
        for message, code in self._native.warnings():
            warn(message, code)

    def _adopt(self, toml: str, is_2d: bool) -> Self:
        try:
            self._native = _raysum.Scan(toml)
        except ValueError as error:
            raise ValueError(re.sub(r'^line \d+: "(.*)": (.*)', r"\2, but \1", str(error))) from None
        self._fields = tomllib.loads(self._native.toml())
        del self._fields["version"]
        self._views = len(self._fields.get("vectors") or self._fields["angles_deg"])
        self.is_2d = is_2d
        return self

    def _of_orbit(self, name: str) -> Any:
        if name not in self._fields:
            raise AttributeError(f"a scan that is given by vectors or matrices has no {name}")
        return self._fields[name]

    @classmethod
    def _of(cls, toml: str, is_2d: bool) -> Self:
        return cls.__new__(cls)._adopt(toml, is_2d)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._native.toml(), self.is_2d)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Reads a geometry file or a Nikon header that states the detector and the angles. One row makes it 2-D."""
        geometry = cls._of(_raysum.read_geometry(path), False)
        geometry.is_2d = geometry.detector[1] == 1
        return geometry

    def save(self, path: PathLike) -> None:
        """Writes a geometry file, for `load` or for the command's ``--geometry``."""
        _raysum.write_geometry(path, self._native.toml())

    def replace(self, **changes: Any) -> Self:
        """The same but for some keywords. The volume stays as it is unless `size`, `voxel` or `volume_offset` is given;
        ``None`` brings back a default."""
        fields = self._fields | ({"angles_deg": None} if "angles_rad" in changes else {})
        is_2d = np.size(changes["detector"]) == 1 if "detector" in changes else self.is_2d
        return self._of(to_toml(fields | {"detector": self.detector[: 2 - is_2d]} | changes), is_2d)

    def _scene(self) -> Scene:
        """An arc and a fan of several rows have no vectors, so they are drawn from the nearest scan that has."""
        cols, rows = self.detector
        if self._fields.get("detector_shape") == "arc":
            return dataclasses.replace(self.replace(detector_shape="flat")._scene(), arc_center=self.center)
        if self.beam != "fan" or rows == 1:
            return super()._scene()
        level = self.volume_offset[2]
        one_row = self.replace(detector=cols, center_row=None, size=self.size[:2], volume_offset=self.volume_offset[:2])
        scene = one_row._scene()
        scene.vectors[:, :2, 2] = level
        scene.vectors[:, 3] = [0, 0, self.voxel[2]]
        return dataclasses.replace(
            scene,
            detector=self.detector,
            volume_center=np.array(self.volume_offset),
            volume_extent=np.multiply(self.size, self.voxel),
            is_fan_stack=True,
        )

    def views(self, index: slice | ArrayLike) -> Self:
        """The scan of ``data[index]``."""
        chosen = index if isinstance(index, slice) else np.asarray(index)
        names = self._fields.keys() & {"angles_deg", *PER_VIEW}
        return self.replace(**{name: np.array(self._fields[name])[chosen] for name in names})

    def slab(self, start: int, stop: int) -> tuple[Self, slice]:
        """The scan of some slices, and the detector rows that it keeps. FBP of those rows gives those slices."""
        toml, first, end = self._native.slab(start, stop)
        return self._of(toml, self.is_2d), slice(first, end)

    @property
    def is_stack(self) -> bool:
        """Whether detector row ``k`` sees slice ``k`` and no other."""
        return self._native.is_stack()

    @property
    def beam(self) -> str:
        """``parallel``, ``fan`` or ``cone``."""
        return str(self._fields["beam"])

    @property
    def angles_deg(self) -> Array:
        """The angle of each view."""
        return np.array(self._of_orbit("angles_deg"))

    @property
    def sod(self) -> float | None:
        """From the source to the axis."""
        return self._fields.get("sod")

    @property
    def sdd(self) -> float | None:
        """From the source to the detector."""
        return self._fields.get("sdd")

    @property
    def pitch(self) -> tuple[float, float]:
        """A cell's width and height."""
        return tuple(self._of_orbit("pitch"))

    @property
    def center(self) -> float:
        """The column onto which the axis projects."""
        return float(self._of_orbit("center"))

    @property
    def center_row(self) -> float:
        """The row in the plane of the source."""
        return float(self._of_orbit("center_row"))

    @property
    def detector_roll(self) -> float:
        """In degrees."""
        return float(self._fields.get("detector_roll", 0))

    @property
    def detector_tilt(self) -> float:
        """In degrees."""
        return float(self._fields.get("detector_tilt", 0))

    @property
    def detector_slant(self) -> float:
        """In degrees."""
        return float(self._fields.get("detector_slant", 0))

    @property
    def axis_shift(self) -> float:
        """How far the axis lies beside the ray that meets the detector squarely."""
        return float(self._fields.get("axis_shift", 0))

    @property
    def laminography(self) -> float:
        """The degrees by which the beam rises."""
        return float(self._fields.get("laminography", 0))

    @property
    def view_shifts(self) -> Array:
        """``[view, 2]``: the columns and rows by which each view's picture is displaced."""
        return np.array(self._fields.get("view_shifts", np.zeros((self._views, 2))))


class FreeGeometry(_Scan):
    """A scan with any source and any flat detector in each view. FBP takes it if it is nearly a circle about z.

    Args:
        vectors: ``[view, 4, 3]``, or ``[view, 12]`` as in ASTRA: the source, or in parallel beam the rays' direction;
            the detector's middle; the step from column to column; and that from row to row.
        detector: ``cols`` for a 2-D scan in the plane z = 0, or ``(cols, rows)``.
        size: ``(nx, ny, nz)``.
    """

    def __init__(
        self,
        vectors: ArrayLike,
        *,
        detector: int | Sequence[int],
        size: Sequence[int],
        voxel: float | Sequence[float] = 1.0,
        volume_offset: Sequence[float] = (0.0, 0.0, 0.0),
        beam: Literal["parallel", "cone"] = "cone",
    ) -> None:
        if beam not in ("parallel", "cone"):
            raise ValueError(f"beam must be parallel or cone, but is {beam!r}")
        cells = [*np.atleast_1d(detector).tolist(), 1][:2]
        views = np.asarray(vectors, float).reshape(len(np.asarray(vectors)), 4, 3).tolist()
        grid = [np.broadcast_to(values, 3).tolist() for values in (size, voxel, volume_offset)]
        self._native = _raysum.Scan.free(views, beam == "parallel", cells, *grid)
        self._fields = dict(
            zip(["size", "voxel", "volume_offset"], grid, strict=True), beam=beam, detector=cells, vectors=views
        )
        self._views, self.is_2d = len(views), np.size(detector) == 1

    def __reduce__(self) -> tuple[Any, ...]:
        return _free, (self._keywords(),)

    def _keywords(self) -> dict[str, Any]:
        return self._fields | {"detector": self.detector[: 2 - self.is_2d]}

    def views(self, index: slice | ArrayLike) -> FreeGeometry:
        """The scan of ``data[index]``."""
        vectors = np.array(self._fields["vectors"])[index if isinstance(index, slice) else np.asarray(index)]
        return _free(self._keywords() | {"vectors": vectors})


def _free(keywords: dict[str, Any]) -> FreeGeometry:
    return FreeGeometry(**keywords)


AnyGeometry = Geometry | FreeGeometry
