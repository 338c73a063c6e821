"""Beside ASTRA and scikit-image. Add `-s` to see the figures."""

from typing import Any

import astra
import numpy as np
import pytest
import raysum
from skimage.transform import iradon, radon

ANGLES = np.linspace(0, 2 * np.pi, 45, endpoint=False) + 0.1
PARALLEL = astra.create_proj_geom("parallel", 0.8, 120, ANGLES)
FAN = astra.create_proj_geom("fanflat", 1.3, 120, ANGLES, 200, 130)
GRID = astra.create_vol_geom(60, 80, -26, 34, -25, 20)


def astra_pair(model: str, scan: dict[str, Any], grid: dict[str, Any]) -> raysum.Operator:
    pair = astra.OpTomo(astra.create_projector(model, scan, grid))
    return raysum.Operator(pair.FP, pair.BP, tuple(pair.vshape), tuple(pair.sshape), np.float32)


def wobbly(scan: dict[str, Any]) -> dict[str, Any]:
    moved = astra.geom_2vec(scan)
    moved["Vectors"][::2, 2:4] += 3 * moved["Vectors"][::2, 4:6]
    return moved


@pytest.mark.parametrize(
    ("model", "scan", "kind"),
    [
        ("linear", PARALLEL, raysum.Geometry),
        ("strip", astra.geom_postalignment(PARALLEL, 4.5), raysum.Geometry),
        ("linear", wobbly(PARALLEL), raysum.FreeGeometry),
        ("strip_fanflat", FAN, raysum.Geometry),
        ("line_fanflat", astra.geom_postalignment(FAN, -7.25), raysum.Geometry),
        ("line_fanflat", wobbly(FAN), raysum.FreeGeometry),
    ],
)
def test_projections_agree_with_astras(model: str, scan: dict[str, Any], kind: type) -> None:
    row, col = np.indices((60, 80))
    image = (
        np.exp(-((row - 24) ** 2 + (col - 47) ** 2) / 90) + np.exp(-((row - 38) ** 2 / 60 + (col - 25) ** 2 / 120))
    ).astype("f4")
    geometry, theirs = raysum.from_astra(scan, GRID), astra_pair(model, scan, GRID).forward(image)
    difference = np.linalg.norm(raysum.Projector(geometry).forward(image) - theirs) / np.linalg.norm(theirs)
    print(f"\n{scan['type']} {model}: {difference:.2%}")
    assert isinstance(geometry, kind) and difference < 0.01


@pytest.mark.parametrize("kind", ["parallel3d", "cone"])
@pytest.mark.parametrize("tilt", [0, 0.2])
def test_three_dimensions_follow_astras_vectors(kind: str, tilt: float) -> None:
    # ASTRA projects in 3-D only on a GPU. So a Gaussian is integrated in closed form along its vectors' rays.
    scan = astra.create_proj_geom(kind, 1.2, 0.9, 30, 36, ANGLES[::9], *([90, 50] if kind == "cone" else []))
    moved = astra.geom_postalignment(scan, [2.5, -1.5])
    moved["Vectors"][:, 8] += tilt
    z, y, x = np.indices((48, 56, 64)) / 2 - np.array([11.75, 13.75, 15.75])[:, None, None, None]
    middle, grid = np.array([3.0, 2, -1]), astra.create_vol_geom(56, 64, 48, -16, 16, -14, 14, -12, 12)
    volume = np.exp(-((x - 3) ** 2 + (y - 2) ** 2 + (z + 1) ** 2) / 18)
    for each in [scan, moved]:
        vectors = (each if each is moved else astra.geom_2vec(each))["Vectors"].reshape(-1, 1, 1, 4, 3)
        source, centre, across, up = np.moveaxis(vectors, 3, 0)
        cells = centre + (np.arange(36)[:, None] - 17.5) * across + (np.arange(30)[:, None, None] - 14.5) * up
        along = cells - source if kind == "cone" else source
        miss = np.linalg.norm(np.cross(middle - cells, along), axis=-1) / np.linalg.norm(along, axis=-1)
        ours = raysum.Projector(raysum.from_astra(each, grid)).forward(volume[:, ::-1])
        assert np.linalg.norm(ours - np.sqrt(18 * np.pi) * np.exp(-(miss**2) / 18)) < 0.03 * np.linalg.norm(ours)


def test_adjoint_defects() -> None:
    grid, degrees = astra.create_vol_geom(32, 32), np.arange(12) * 15.0 + 2
    parallel = astra.create_proj_geom("parallel", 1.0, 46, np.radians(degrees))
    fan = astra.create_proj_geom("fanflat", 1.5, 46, np.radians(degrees), 100, 50)
    pairs = {f"ASTRA {model}": astra_pair(model, parallel, grid) for model in ["line", "linear", "strip"]}
    pairs |= {f"ASTRA {model}": astra_pair(model, fan, grid) for model in ["line_fanflat", "strip_fanflat"]}
    for scan, dtype in [(parallel, "float32"), (fan, "float32"), (fan, "float64")]:
        pairs[f"raysum {scan['type']} {dtype}"] = raysum.Projector(raysum.from_astra(scan, grid), dtype=dtype)
    # iradon weighs each view by π / (2 · views), which is taken out again.
    pairs["scikit-image"] = raysum.Operator(
        lambda x: radon(x, degrees, circle=False),
        lambda y: iradon(y, degrees, 32, None, circle=False) * 24 / np.pi,
        (32, 32),
        (46, 12),
    )
    verdicts = {name: raysum.verify(pair) for name, pair in pairs.items()}
    for name, verdict in verdicts.items():
        print(f"\n{name}: defect {verdict.defect:.0e}, {verdict.fault or 'no fault'}", end="")
    assert all(verdict and verdict.defect < 1e-6 for name, verdict in verdicts.items() if name != "scikit-image")
    assert verdicts["scikit-image"].mismatch > 0.01
