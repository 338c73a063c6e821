"""The mask keeps the voxels through which every direction was measured, as counted here view by view."""

import numpy as np
import pytest
from conftest import Folder

ROWS, COLS, SIZE = 20, 40, 61
SOD, SDD = 60.0, 90.0
CONE = f"--beam cone --sod {SOD} --sdd {SDD}"
Z, Y, X = np.meshgrid(np.arange(25) - 12.0, 30.0 - np.arange(SIZE), np.arange(SIZE) - 30.0, indexing="ij")


def kept(folder: Folder, flags: str, degrees: np.ndarray, voxel: float = 1.0) -> np.ndarray:
    np.save(folder / "a.npy", np.ones((len(degrees), ROWS, COLS), "f4"))
    np.savetxt(folder / "angles.txt", degrees)
    angles = "" if "vectors" in flags else "--angles-deg angles.txt"
    line = f"recon a.npy --data line-integrals --no-check {angles} {flags} --size {SIZE}x{SIZE}x25 --voxel {voxel}"
    # With this bound no voxel is 0 but by the mask.
    volume = folder.compute(f"{line} --method sirt --iterations 1 --bounds 1: --mask")
    assert folder.report()["masked_share"] == pytest.approx(np.mean(volume == 0))
    return volume != 0


def shadows(degrees: np.ndarray, is_cone: bool, voxel: float) -> tuple[np.ndarray, np.ndarray]:
    """Where each voxel falls in each view, from the axis's column and the source's row."""
    angle = np.deg2rad(degrees)[:, None, None, None]
    across = voxel * (X * np.cos(angle) + Y * np.sin(angle))
    depth = voxel * (Y * np.cos(angle) - X * np.sin(angle))
    magnification = SDD / (SOD + depth) if is_cone else np.ones_like(depth)
    return across * magnification, voxel * Z * magnification


def assert_agree(mask: np.ndarray, expected: np.ndarray) -> None:
    assert 0.03 < expected.mean() < 0.9
    assert np.sum(mask != expected) < 0.003 * expected.sum()


@pytest.mark.parametrize("is_cone", [False, True])
@pytest.mark.parametrize(("center", "center_row"), [(19.5, 9.5), (22.25, 9.5), (7.25, 4.25), (33.25, 9.5)])
@pytest.mark.parametrize("turn", [240, 360])
def test_an_orbit_keeps_a_cylinder_or_cone(
    folder: Folder, is_cone: bool, center: float, center_row: float, turn: int
) -> None:
    voxel = 0.47 if is_cone and turn < 360 else 0.9
    flags = f"{CONE if is_cone else ''} --center {center} --center-row {center_row}"
    mask = kept(folder, flags, np.arange(0, turn, 10), voxel)
    across, up = shadows(np.arange(0, 360, 2), is_cone, voxel)
    sides = [center + 0.5, COLS - 0.5 - center]
    reach = max(sides) if turn == 360 else min(sides)
    assert_agree(mask, np.all((abs(across) <= reach) & (abs(up + center_row - 9.5) <= ROWS / 2), axis=0))


def test_a_limited_arc_keeps_what_every_view_sees(folder: Folder) -> None:
    degrees = np.arange(-50, 51, 5)
    across, up = shadows(degrees, True, 0.6)
    expected = np.all((abs(across + 2.75) <= COLS / 2) & (abs(up) <= ROWS / 2), axis=0)
    assert_agree(kept(folder, f"{CONE} --center 22.25", degrees, 0.6), expected)


def test_a_rolled_offset_detector_keeps_its_extended_field(folder: Folder) -> None:
    degrees = np.arange(0, 360, 6)
    across, up = shadows(degrees, True, 0.7)
    roll = np.deg2rad(3)
    col = across * np.cos(roll) + up * np.sin(roll) + 7.25
    row = up * np.cos(roll) - across * np.sin(roll)
    expected = np.all((col <= COLS - 0.5) & (abs(row) <= ROWS / 2), axis=0)
    assert_agree(kept(folder, f"{CONE} --center 7.25 --detector-roll 3", degrees, 0.7), expected)


@pytest.mark.parametrize("shape", ["flat", "arc"])
def test_a_fan_keeps_the_same_circle_in_every_slice(folder: Folder, shape: str) -> None:
    np.save(folder / "a.npy", np.random.default_rng(1).random((36, 3, COLS)))
    line = f"recon a.npy --data line-integrals --angles-deg 0:10 --beam fan --sod 30 --sdd 40 --detector-shape {shape}"
    line += f" --size {SIZE} --voxel 0.51"
    radius = 30 * np.sin(0.5 if shape == "arc" else np.arctan(0.5))
    inside = 0.51 * np.hypot(X[0], Y[0]) <= radius
    np.testing.assert_array_equal(
        folder.compute(f"{line} --mask --slab 1"), folder.compute(f"{line} --slab 1") * inside
    )
    np.testing.assert_array_equal(folder.compute(f"{line} --mask --slices 2:3") != 0, inside[None])


def test_a_helix_keeps_the_length_that_it_passes(folder: Folder) -> None:
    mask = kept(folder, f"{CONE} --helix-feed 8", np.arange(-360, 361, 20))
    # The source goes from −8 to 8, the axis is seen for 6.7 to each side, and half a turn rises by 4.
    assert_agree(mask, (np.hypot(X, Y) <= SOD * np.sin(np.arctan(20 / SDD))) & (abs(Z) <= 8 + 6.7 - 4))


def test_free_views_are_masked_unless_they_travel(folder: Folder) -> None:
    degrees = np.arange(0, 180, 9)
    cos, sin, zero = np.cos(np.deg2rad(degrees)), np.sin(np.deg2rad(degrees)), 0.0 * degrees
    vectors = np.stack([-sin, cos, zero, zero, zero, zero, cos, sin, zero, zero, zero, zero + 1], axis=1)
    np.save(folder / "vectors.npy", vectors)
    across, up = shadows(degrees, False, 0.9)
    expected = np.all((abs(across) <= COLS / 2) & (abs(up) <= ROWS / 2), axis=0)
    assert_agree(kept(folder, "--vectors vectors.npy --beam parallel", degrees, 0.9), expected)
    vectors[:, 5] = degrees / 20
    np.save(folder / "vectors.npy", vectors)
    folder.refuses("recon a.npy --data line-integrals --vectors vectors.npy --beam parallel --mask", "--mask needs")
