"""ASTRA's geometry dictionaries."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arrays import Array
from ._geometry import AnyGeometry, FreeGeometry, Geometry

_KINDS = ["parallel", "fanflat", "parallel3d", "cone"]


def from_astra(proj_geom: Mapping[str, Any], vol_geom: Mapping[str, Any]) -> AnyGeometry:
    """The scan that two of ASTRA's dictionaries describe.

    In 2-D, sinograms and images are laid out as in ASTRA. In 3-D, ASTRA's projections are ``data.transpose(1, 0, 2)``
    and its volumes ``volume[:, ::-1]``, in either direction.

    A ``…_vec`` geometry becomes a `Geometry` if it is a circle with a shifted detector, and otherwise a `FreeGeometry`.
    """
    if "type" not in proj_geom:
        raise ValueError("the first argument must be the projection geometry, and the second the volume's")
    kind = proj_geom["type"]
    if kind.removesuffix("_vec") not in _KINDS:
        raise ValueError(f"ASTRA's {kind!r} geometry cannot be converted; these can, with or without _vec: {_KINDS}")
    is_2d, is_parallel = kind.removesuffix("_vec") in _KINDS[:2], kind.startswith("parallel")
    detector = [proj_geom["DetectorCount"]] if is_2d else [proj_geom["DetectorColCount"], proj_geom["DetectorRowCount"]]
    grid = _grid(vol_geom)
    fields: dict[str, Any] | None
    if kind.endswith("_vec"):
        vectors = np.asarray(proj_geom["Vectors"], float)
        if is_2d:
            vectors = np.pad(vectors.reshape(-1, 3, 2), [(0, 0), (0, 1), (0, 1)])
            vectors[:, 3, 2] = 1
        vectors = vectors.reshape(-1, 4, 3)
        fields = _circle(vectors, is_parallel, [*detector, 1][:2])
        if fields is None:
            return FreeGeometry(vectors, detector=detector, beam="parallel" if is_parallel else "cone", **grid)
    else:
        pitch = (
            [proj_geom["DetectorWidth"]] if is_2d else [proj_geom["DetectorSpacingX"], proj_geom["DetectorSpacingY"]]
        )
        fields = {"angles_rad": proj_geom["ProjectionAngles"], "pitch": pitch}
        if not is_parallel:
            sod = proj_geom["DistanceOriginSource"]
            fields |= {"sod": sod, "sdd": sod + proj_geom["DistanceOriginDetector"]}
    beam: Any = "parallel" if is_parallel else "fan" if is_2d else "cone"
    return Geometry(detector=detector, beam=beam, **fields, **grid)


def _grid(vol_geom: Mapping[str, Any]) -> dict[str, Any]:
    size = np.array([vol_geom["GridColCount"], vol_geom["GridRowCount"], vol_geom.get("GridSliceCount", 1)])
    window = vol_geom.get("option", vol_geom.get("options", {}))
    low, high = (
        np.array([window.get(f"Window{end}{axis}", sign * n / 2) for axis, n in zip("XYZ", size, strict=True)])
        for end, sign in [("Min", -1), ("Max", 1)]
    )
    return {"size": size, "voxel": (high - low) / size, "volume_offset": (low + high) / 2}


def _circle(vectors: Array, is_parallel: bool, detector: list[int]) -> dict[str, Any] | None:
    """The keywords of a `Geometry`, if every view is the first turned about z."""
    angles = np.unwrap(np.arctan2(vectors[:, 2, 1], vectors[:, 2, 0]))
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    x, y, z = np.moveaxis(vectors, 2, 0)
    turned = np.stack([x * cos + y * sin, y * cos - x * sin, z], 2)
    source, middle, across, up = turned[0]
    slack = 1e-6 * across[0]
    upright = [source[0], source[2], across[2], up[0], up[1]]
    if np.abs(turned - turned[0]).max() > slack or np.abs(upright).max() > slack or up[2] <= 0:
        return None
    if not is_parallel and not source[1] < 0 <= middle[1] + slack:
        return None
    center = (np.array(detector) - 1) / 2 - middle[::2] / [across[0], up[2]]
    distances = {} if is_parallel else {"sod": -source[1], "sdd": max(middle[1], 0) - source[1]}
    return {"angles_rad": angles, "pitch": [across[0], up[2]], "center": center[0], "center_row": center[1]} | distances
