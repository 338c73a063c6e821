"""MRC files as mrcfile writes them, and tilt series whose views are worked out in the microscope's own frame."""

import struct
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
import pytest
from conftest import Folder, stack
from mrcfile.dtypes import get_ext_header_dtype
from scipy import ndimage
from scipy.spatial.transform import Rotation

TILTS = np.arange(-88.0, 90, 4)
# The centres of four balls in the specimen, in pixels, and their densities. No turn gives their mirror image.
BALLS = np.array([[0, 0, 0], [11, 0, 0], [0, 9, 0], [0, 0, 10]]) - 2.0
DENSITIES = [1.0, 2.0, 3.0, 4.0]


def write(
    path: Path,
    values: np.ndarray,
    angstroms: Any = 0,
    label: str = "",
    extended: Any = None,
    kind: bytes = b"",
    **fields: Any,
) -> None:
    with mrcfile.new(path, overwrite=True) as file:
        file.set_data(values)
        file.voxel_size = angstroms
        if label:
            file.add_label(label)
        if extended is not None:
            file.set_extended_header(extended)
            file.header.exttyp = kind
        for name, value in fields.items():
            file.header[name] = value


def patch(path: Path, offset: int, data: bytes) -> None:
    old = path.read_bytes()
    path.write_bytes(old[:offset] + data + old[offset + len(data) :])


def tilt_series(axis_angle: float) -> np.ndarray:
    """The specimen turns about y by the right-hand rule, and the image is then turned anticlockwise, with y up."""
    y, x = np.ogrid[-20:21, -23:24]
    views = np.zeros((len(TILTS), 41, 47), "f4")
    for view, tilt in zip(views, TILTS, strict=True):
        centres = Rotation.from_euler("yz", [tilt, axis_angle], degrees=True).apply(BALLS)
        for (cx, cy, _), density in zip(centres, DENSITIES, strict=True):
            view += 2 * density * np.sqrt(np.maximum(3.5**2 - (x - cx) ** 2 - (y - cy) ** 2, 0))
    return views


def found_balls(volume: np.ndarray) -> np.ndarray:
    """Their centres as raysum's x, y and z, in voxels, the faintest first."""
    labels, count = ndimage.label(ndimage.gaussian_filter(volume, 1) > 0.14 * volume.max())
    parts = sorted(range(1, count + 1), key=lambda part: volume[labels == part].sum())[-4:]
    return np.array([[col, -row, z] for z, row, col in ndimage.center_of_mass(volume, labels, parts)])


def angles(folder: Folder, line: str) -> str:
    return next(row for row in folder.run(f"info {line}").splitlines() if row.startswith("angles"))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["i1", "i2", "u2", "f2", "f4"])
def test_values(folder: Folder, dtype: str, order: str) -> None:
    values = stack(order + dtype)
    write(folder / "a.bin", values)
    assert np.array_equal(folder.read("a.bin"), values)
    assert np.array_equal(folder.read("a.bin --views 1:5:2 --crop 3:20,5:9"), values[1:5:2, 5:9, 3:20])


def test_bytes_are_unsigned_where_imod_or_the_range_says_so(folder: Folder) -> None:
    values = stack("u1")
    write(folder / "range.mrc", values.view("i1"), dmin=0, dmax=255)
    write(folder / "imod.mrc", values.view("i1"))
    patch(folder / "imod.mrc", 152, struct.pack("<ii", 1146047817, 0))
    for name in ["range.mrc", "imod.mrc"]:
        assert np.array_equal(folder.read(name), values)


def test_a_volume_gives_its_voxel_and_passes_over_the_angles_of_its_series(folder: Folder) -> None:
    write(folder / "cell.rec", np.ones((4, 6, 8), "f4"), angstroms=(2e6, 3e6, 5e6))
    np.savetxt(folder / "cell.tlt", [0, 10, 20, 30])
    described = folder.run("info cell.rec")
    assert "0.2x0.3x0.5 mm" in described and "tilt series" not in described
    views = folder.compute("project cell.rec --angles-deg 0:90:2 --detector 4 --pitch 0.1x0.5")
    assert np.allclose(views[0], 6 * 0.3) and np.allclose(views[1], 8 * 0.2)


def test_the_first_row_of_a_volume_is_its_bottom(folder: Folder) -> None:
    volume = np.zeros((2, 6, 6), "f4")
    volume[:, 5, 0] = 1
    write(folder / "a.mrc", volume, 1e7)
    # At 90 degrees the detector's columns run along y.
    line = "project a.mrc --angles-deg 0:90:2 --detector 6"
    assert folder.compute(line)[:, 0].argmax(-1).tolist() == [0, 5]
    write(folder / "a.mrc", volume, 1e7, mapr=-2)
    assert folder.compute(line)[:, 0].argmax(-1).tolist() == [0, 0]
    write(folder / "a.mrc", volume, 1e7, mapc=2, mapr=1)
    assert "directions" in folder.warnings(line)
    write(folder / "a.mrc", volume, 1e7, origin=(5e7, 0, 0))
    assert "origin" in folder.warnings(line)


@pytest.mark.parametrize("axis_angle", [0, -11.5, 85.3, -94, 175])
def test_a_tilt_series_is_not_mirrored(folder: Folder, axis_angle: float) -> None:
    write(folder / "a.st", tilt_series(axis_angle) + 500, 1e7, f"    Tilt axis angle = {axis_angle}, binning = 1")
    np.savetxt(folder / "a.rawtlt", TILTS, "%7.2f")
    volume = folder.compute("recon a.st")
    found = found_balls(volume)
    # Only turns are tried, so a mirror image would be left far off.
    _, distance = Rotation.align_vectors(found - found.mean(0), BALLS - BALLS.mean(0))
    assert distance < 0.6
    assert abs(np.median(volume)) < 0.02 and 3.7 < volume.max() < 4.8


def test_named_axes_are_those_of_the_file(folder: Folder) -> None:
    write(folder / "a.st", tilt_series(85), label="Tilt axis angle = 85")
    np.savetxt(folder / "a.tlt", TILTS)
    assert folder.run("info a.st --axes view,col,row") == folder.run("info a.st")
    described = folder.run("info a.st --axes view,row,col")
    assert "41 rows, 47 columns" in described and "roll -5" not in described


def test_an_aligned_series_takes_the_refined_angles_and_not_the_old_label(folder: Folder) -> None:
    write(folder / "a_ali.mrc", tilt_series(0), 1e7, "Tilt axis angle = 85.3")
    np.savetxt(folder / "a.rawtlt", TILTS + 1)
    np.savetxt(folder / "a.tlt", TILTS)
    described = folder.run("info a_ali.mrc")
    assert "41 rows, 47 columns" in described and "from 88 to -88" in described and "roll" not in described


def test_angles_in_each_kind_of_extended_header(folder: Folder) -> None:
    views = tilt_series(0)
    fei = np.zeros(len(TILTS), get_ext_header_dtype(b"FEI2"))
    fei["Metadata size"] = fei.itemsize
    fei["Alpha tilt"] = TILTS
    fei["Pixel size X"] = 2e-9
    write(folder / "fei.mrc", views, extended=fei, kind=b"FEI2")

    old = np.zeros((1024, 32), "f4")
    old[: len(TILTS), 0] = TILTS
    old[:, 10:12] = [4, 2e-9]
    write(folder / "old.mrc", views, 2, "Fei Company (c) Copyright 2003", old.ravel(), b"")
    patch(folder / "old.mrc", 128, struct.pack("<hh", 0, 32))
    patch(folder / "old.mrc", 208, bytes(8))

    serial = np.zeros((len(TILTS), 4), "i2")
    serial[:, 0] = 100 * TILTS
    write(folder / "serial.mrc", views, extended=serial.ravel(), kind=b"SERI")
    patch(folder / "serial.mrc", 128, struct.pack("<hh", 8, 1 | 4 | 8))

    for name in ["fei.mrc", "old.mrc", "serial.mrc"]:
        assert "45, from 88 to -88, in steps of -4" in angles(folder, name)
    assert "cells of 2e-6x2e-6 mm" in folder.run("info fei.mrc")
    described = folder.run("info old.mrc")
    assert "cells of 4e-6x4e-6 mm" in described and "roll 4 degrees" in described


def test_an_unstated_axis_is_horizontal_only_for_a_needle_from_the_side(folder: Folder) -> None:
    views = tilt_series(0)
    np.savetxt(folder / "a.tlt", TILTS)
    write(folder / "a.mrc", views)
    assert "taken as vertical" in folder.run("info a.mrc")
    views[:, 18:23, :20] += 10
    write(folder / "a.mrc", views)
    described = folder.run("info a.mrc")
    assert "taken as horizontal" in described and "47 rows, 41 columns" in described
    described = folder.run("info a.mrc --axes view,row,col")
    assert "tilt axis" not in described and "41 rows, 47 columns" in described


def test_refusals(folder: Folder) -> None:
    write(folder / "a.mrc", stack("f4"))
    (folder / "cut.mrc").write_bytes((folder / "a.mrc").read_bytes()[:-1])
    folder.refuses("recon cut.mrc", "cut off")
    write(folder / "complex.mrc", np.ones((2, 3, 4), "c8"))
    folder.refuses("recon complex.mrc", "complex numbers")
    np.savetxt(folder / "a.rawtlt", [1, 2, 3])
    assert "3 angles for 5 images" in folder.run("info a.mrc")
    (folder / "a.rawtlt").write_text("1\n2\nx3\n4\n5\n")
    folder.refuses("recon a.mrc", "a.rawtlt: line 3")
