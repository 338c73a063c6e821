"""The commands of docs/walkthrough.md, run as they are printed there, on the measured scans."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import mrcfile
import nrrd
import numpy as np
import pytest
import tifffile
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("RAYSUM", ROOT / "target/debug/raysum")).resolve()
DATA = Path(os.environ.get("RAYSUM_DATA", ROOT.parent / "shared/data"))
TOOTH, NEEDLE = (ROOT / "docs/walkthrough.md").read_text().split("## A harder scan")


def walk(text: str, folder: Path, inputs: list[str]) -> str:
    """Runs each command of some text in a folder with these inputs, and returns all that they print."""
    for name in inputs:
        shutil.copy(DATA / name, folder)
    printed = ""
    for line in re.findall(r"```sh\nraysum (.*)\n```", text):
        finished = subprocess.run([BINARY, *shlex.split(line)], cwd=folder, capture_output=True, text=True)
        assert finished.returncode == 0, f"{line}\n{finished.stderr}"
        printed += finished.stdout + finished.stderr
    return printed


def assert_shown(made: Path, name: str) -> None:
    """The page shows this picture, but for rounding."""
    own, shown = (np.asarray(Image.open(path), float) for path in [made, ROOT / "docs" / name])
    assert own.shape == shown.shape
    assert np.abs(own - shown).mean() < 0.5


def test_the_tooth(tmp_path: Path) -> None:
    printed = walk(TOOTH, tmp_path, ["tooth/tooth.h5"])
    assert set(re.findall(r"```text\n(.*?)```", TOOTH, re.DOTALL)[0].splitlines()) <= set(printed.splitlines())
    assert "warning" not in printed
    assert_shown(tmp_path / "centre.png", "sweep-centre.png")
    assert_shown(tmp_path / "rings.png", "sweep-rings.png")

    # Of 290, 292 and so on, 296 is nearest to the published centre.
    negative_masses = np.minimum(tifffile.imread(tmp_path / "centre.tif"), 0).sum(axis=(1, 2))
    assert negative_masses.argmax() == 3

    with tifffile.TiffFile(tmp_path / "slices/tooth_00.tif") as file:
        stored = file.asarray()
        calibration = file.imagej_metadata or {}
    assert stored.dtype == np.uint16
    attenuation = calibration["c0"] + calibration["c1"] * stored
    reference = np.load(DATA / "tooth/reference_fbp.npy")
    assert np.corrcoef(attenuation.ravel(), reference.ravel())[0, 1] > 0.99
    assert np.polyfit(reference.ravel(), attenuation.ravel(), 1)[0] == pytest.approx(1, abs=0.02)
    np.testing.assert_array_equal(nrrd.read(str(tmp_path / "tooth.nrrd"), index_order="C")[0][0], stored)


def test_the_needle(tmp_path: Path) -> None:
    printed = walk(NEEDLE, tmp_path, ["haadf_tilt/HAADF.mrc", "haadf_tilt/HAADF.rawtlt"])
    assert "does not state the tilt axis" in printed
    assert "shifted sideways at random" in printed
    assert_shown(tmp_path / "needle.png", "sweep-needle.png")

    with mrcfile.open(tmp_path / "needle.mrc") as file:
        piece, voxel = file.data[:, ::-1].copy(), float(file.voxel_size.x)
    assert piece.shape == (12, 128, 128)
    assert voxel == pytest.approx(33.6, rel=1e-3)
    # The needle is a sharp disc, about 70 pixels across.
    section = piece[6]
    inside = section > 0.5 * section.max()
    assert 2 * np.sqrt(inside.sum() / np.pi) == pytest.approx(70, abs=5)
    assert (section > 0.3 * section.max()).sum() < 1.05 * inside.sum()
    # The weight that was chosen on one slice gives that slice again in the piece.
    tuned = tifffile.imread(tmp_path / "needle.tif")[2]
    assert np.linalg.norm(section - tuned) < 0.03 * np.linalg.norm(tuned)
