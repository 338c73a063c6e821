"""MetaImage files as SimpleITK writes them, and scans in the geometry that RTK documents."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from conftest import Folder, stack
from scipy.spatial.transform import Rotation

# In RTK's X, Y and Z: a centre, a radius and a density.
BALLS = [((8, 3, -2), 4, 1.0), ((-5, -6, 4), 3.5, 2.0), ((0, 5, 9), 3, 3.0)]
ROWS, COLS = 44, 52
SPACING = (1.4, 1.3)
ORIGIN = (-33.0, -29.0)
ANGLES = np.arange(100.0, 460, 5) % 360
VOLUME = "--size 33x33x25 --voxel 1"


def save(
    path: Path,
    values: np.ndarray,
    spacing: tuple = (),
    origin: tuple = (),
    direction: tuple = (),
    compressed: bool = False,
) -> None:
    image = sitk.GetImageFromArray(values)
    for value, setter in [(spacing, image.SetSpacing), (origin, image.SetOrigin), (direction, image.SetDirection)]:
        if value:
            setter(value)
    sitk.WriteImage(image, path, compressed)


def xml(common: dict, views: list[dict]) -> str:
    def elements(parameters: dict) -> str:
        return "".join(f"    <{name}>{value}</{name}>\n" for name, value in parameters.items())

    projections = "".join(f"  <Projection>\n{elements(view)}  </Projection>\n" for view in views)
    root = "RTKThreeDCircularGeometry"
    prologue = '<?xml version="1.0"?>\n<!DOCTYPE RTKGEOMETRY>\n'
    return f'{prologue}<{root} version="3">\n{elements(common)}{projections}</{root}>\n'


def project(view: dict, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Exact line integrals. Source and detector are placed in a frame that is turned by RTK's three Euler angles."""
    view = {"SourceToDetectorDistance": 0} | view
    sod, sdd = view["SourceToIsocenterDistance"], view["SourceToDetectorDistance"]
    euler = [view.get(name, 0) for name in ["InPlaneAngle", "OutOfPlaneAngle", "GantryAngle"]]
    turn = Rotation.from_euler("zxy", euler, degrees=True).as_matrix()
    u, v = np.broadcast_arrays(u + view.get("ProjectionOffsetX", 0), v + view.get("ProjectionOffsetY", 0))
    cells = np.stack([u, v, np.full(u.shape, sod - sdd)], -1)
    if view.get("RadiusCylindricalDetector"):
        cells = np.stack([sdd * np.sin(u / sdd), v, sod - sdd * np.cos(u / sdd)], -1)
    source = np.array([view.get("SourceOffsetX", 0), view.get("SourceOffsetY", 0), sod]) if sdd else cells + [0, 0, 1]
    rays = (cells - source) / np.linalg.norm(cells - source, axis=-1, keepdims=True)
    total = np.zeros(u.shape)
    for centre, radius, density in BALLS:
        miss = np.cross(np.array(centre) @ turn - cells, rays)
        total += 2 * density * np.sqrt(np.maximum(radius**2 - (miss**2).sum(-1), 0))
    return total


def scan(
    folder: Folder, common: dict, varying: Callable = lambda _: {}, row_sign: int = 1, name: str = "geometry.xml"
) -> np.ndarray:
    views = [{"GantryAngle": angle} | varying(np.radians(angle)) for angle in ANGLES]
    (folder / name).write_text(xml(common, views))
    origin = (ORIGIN[0], row_sign * ORIGIN[1])
    u = origin[0] + SPACING[0] * np.arange(COLS)
    v = origin[1] + row_sign * SPACING[1] * np.arange(ROWS)[:, None]
    values = np.array([project(common | view, u, v) for view in views], "f4")
    save(folder / "views.mha", values, (*SPACING, 1), (*origin, -35.5), (1, 0, 0, 0, row_sign, 0, 0, 0, 1))
    return values


def check_balls(volume: np.ndarray) -> None:
    """Each lies where it should, to a tenth of a voxel. Our slices, rows and columns run along RTK's Y, Z and X."""
    y, z, x = np.mgrid[-12:13, -16:17, -16:17]
    for centre, radius, density in BALLS:
        distance = np.sqrt((x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (z - centre[2]) ** 2)
        assert volume[distance < radius - 1.5].mean() == pytest.approx(density, rel=0.07)
        mass = volume * (distance < radius + 2)
        assert [(mass * axis).sum() / mass.sum() for axis in (x, y, z)] == pytest.approx(centre, abs=0.1)


CONE = {"SourceToIsocenterDistance": 100, "SourceToDetectorDistance": 160}
TURNED = {"InPlaneAngle": 7, "OutOfPlaneAngle": 355, "SourceOffsetX": 3, "SourceOffsetY": -2}
SCANS = {
    "offset": (CONE | {"ProjectionOffsetX": -3.5, "ProjectionOffsetY": 2},),
    "sagging": (CONE, lambda a: {"ProjectionOffsetX": 2 * np.sin(3 * a) - 1, "ProjectionOffsetY": 2 * np.cos(2 * a)}),
    "turned": (CONE | TURNED | {"ProjectionOffsetX": 1.5},),
    "flipped": (CONE | {"ProjectionOffsetY": 2}, lambda _: {}, -1),
    "parallel": ({"SourceToIsocenterDistance": 100, "ProjectionOffsetX": -3.5},),
    "parallel, turned": ({"SourceToIsocenterDistance": 100, "InPlaneAngle": 7, "ProjectionOffsetY": 1},),
    "cylinder": (CONE | {"RadiusCylindricalDetector": 160},),
}


@pytest.mark.parametrize("name", ["a.mha", "a.mhd"])
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_values(folder: Folder, name: str, compressed: bool, dtype: str) -> None:
    values = stack(dtype)
    save(folder / name, values, compressed=compressed)
    assert np.array_equal(folder.read(f"{name} --views 1:5:2 --crop 3:20,5:9"), values[1:5:2, 5:9, 3:20])


@pytest.mark.parametrize("size", [7, -1])
def test_a_header_written_by_hand(folder: Folder, size: int) -> None:
    values = stack(">i2")
    (folder / "my scan.raw").write_bytes(bytes(7) + values.tobytes())
    lines = ["NDims=3", "DimSize = 42 37 5", "ElementType = MET_SHORT", "ElementByteOrderMSB = True"]
    lines += [f"HeaderSize = {size}", "ElementSize = 2 3 4", "ElementDataFile = my scan.raw"]
    (folder / "a.mhd").write_text("\r\n".join(lines), "utf-8-sig")
    assert np.array_equal(folder.read("a.mhd"), values)
    assert "2x3x4 mm" in folder.run("info a.mhd")


def test_a_volume_is_projected_as_its_nrrd_is(folder: Folder) -> None:
    line = "--angles-deg 10:50:3 --detector 40"
    for name in ["a.mha", "a.nrrd"]:
        save(folder / name, stack("f4"), (0.5, 0.6, 2), (40, 0, 0))
    assert np.array_equal(folder.compute(f"project a.mha {line}"), folder.compute(f"project a.nrrd {line}"))
    assert "centre at (50.2500, 10.8000, 4.0000)" in folder.warnings(f"project a.mha {line}")
    save(folder / "a.mha", stack("f4"), direction=(0, 1, 0, 1, 0, 0, 0, 0, 1))
    assert "directions" in folder.warnings(f"project a.mha {line}")


@pytest.mark.parametrize("kind", SCANS)
def test_rtk_geometry_beside_the_projections(folder: Folder, kind: str) -> None:
    scan(folder, *SCANS[kind])
    check_balls(folder.compute(f"recon views.mha {VOLUME}"))
    assert "not applied" not in str(folder.report()["warnings"])


@pytest.mark.parametrize("kind", ["sagging", "turned"])
@pytest.mark.parametrize("other", ["sagging", "turned"])
def test_a_named_geometry_replaces_the_one_beside(folder: Folder, kind: str, other: str) -> None:
    scan(folder, *SCANS[other])
    scan(folder, *SCANS[kind], name="right.geo")
    check_balls(folder.compute(f"recon views.mha --geometry right.geo {VOLUME} --save-geometry saved.toml"))
    (folder / "other.xml").write_text((folder / "geometry.xml").read_text())
    folder.refuses("recon views.mha", "--angles-deg")
    assert "not applied" not in folder.warnings(f"recon views.mha --geometry right.geo {VOLUME}")
    check_balls(folder.compute("recon views.mha --geometry saved.toml"))


def test_projections_without_an_origin_are_centred(folder: Folder) -> None:
    common = CONE | TURNED
    (folder / "a.xml").write_text(xml(common, [{"GantryAngle": angle} for angle in ANGLES]))
    v, u = np.ogrid[-21.5:22, -25.5:26]
    views = np.array([project(common | {"GantryAngle": angle}, 1.4 * u, 1.4 * v) for angle in ANGLES], "f4")
    tifffile.imwrite(folder / "a.tif", views)
    folder.refuses("recon a.tif --geometry a.xml", "pitch")
    np.save(folder / "volume.npy", folder.compute(f"recon a.tif --geometry a.xml --pitch 1.4 {VOLUME}"))
    check_balls(np.load(folder / "volume.npy"))
    again = folder.compute("project volume.npy --geometry a.xml --pitch 1.4 --detector 52x44 --voxel 1")
    assert np.corrcoef(again.ravel(), views.ravel())[0, 1] > 0.97


def test_a_volume_in_the_frame_of_rtk_is_projected_with_its_axes_named(folder: Folder) -> None:
    views = scan(folder, CONE)
    z, y, x = np.mgrid[-16:17, -12:13, -16:17]
    balls = [density * (np.hypot(np.hypot(x - a, y - b), z - c) < radius) for (a, b, c), radius, density in BALLS]
    save(folder / "volume.mha", sum(balls))
    center = f"--center {-ORIGIN[0] / SPACING[0]} --center-row {-ORIGIN[1] / SPACING[1]}"
    line = f"project volume.mha --geometry geometry.xml --detector 52x44 --pitch 1.4x1.3 {center}"
    assert "--axes row,slice,col" in folder.warnings(line)
    assert np.corrcoef(folder.compute(f"{line} --axes row,slice,col").ravel(), views.ravel())[0, 1] > 0.97


def test_headers_alone_are_described(folder: Folder) -> None:
    scan(folder, CONE)
    described = folder.run("info geometry.xml")
    assert "sdd = 160" in described and "72, from 100 to 455" in described
    save(folder / "a.mhd", stack("u2"), (0.5, 0.6, 2))
    (folder / "a.raw").unlink()
    described = folder.run("info a.mhd")
    assert (
        "uint16 [5, 37, 42]" in described and "0.5x0.6x2 mm" in described and "a.raw, which is not there" in described
    )
    folder.refuses("recon a.mhd", "a.raw, which is not there")


def test_refusals(folder: Folder) -> None:
    for compressed in [False, True]:
        save(folder / "a.mha", stack("u2"), compressed=compressed)
        (folder / "a.mha").write_bytes((folder / "a.mha").read_bytes()[:-20])
        folder.refuses("recon a.mha --angles-deg 0:1", "copy or save it again")
    sitk.WriteImage(sitk.GetImageFromArray(stack("u1", (4, 5, 3)), isVector=True), folder / "a.mha")
    folder.refuses("recon a.mha", "3 values for each voxel")

    scan(folder, CONE | {"RadiusCylindricalDetector": 90})
    folder.refuses("recon views.mha", "geometry.xml", "cylindrical")
    scan(folder, CONE, lambda _: {"Matrix": "1 0 0 0 0 1 0 0 0 0 1 0"})
    folder.refuses("recon views.mha", "line 8: Matrix does not agree")
    (folder / "geometry.xml").write_text(xml(CONE | {"SourceOffsetX": "1,5"}, [{"GantryAngle": 0}]))
    folder.refuses("recon views.mha", "line 6: SourceOffsetX")
    scan(folder, CONE | {"CollimationUInf": 5})
    assert "CollimationUInf is not applied" in folder.run("info views.mha")
    (folder / "geometry.xml").write_text(xml(CONE, [{"GantryAngle": 0}]))
    folder.refuses("recon views.mha --geometry geometry.xml", "1 views, but the input has 72")
