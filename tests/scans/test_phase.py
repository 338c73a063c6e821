"""Paganin's phase retrieval against the Fresnel integral. `RAYSUM` names the command's binary."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from numpy.typing import NDArray

Array = NDArray[np.float64]
BINARY = Path(os.environ.get("RAYSUM", Path(__file__).parents[2] / "target/debug/raysum")).resolve()

# Lengths are in mm. The cell and the distance are those of a plane wave, at the object.
WAVELENGTH = 12.398420e-7 / 20
DELTA, BETA = 6e-7, 2e-9
ATTENUATION = 4 * np.pi * BETA / WAVELENGTH
CELL, CELLS, RADIUS, DISTANCE = 0.002, 128, 0.07, 30
PHASE = "--paganin 300 --energy 20"
PARALLEL = f"--pitch {CELL} --distance {DISTANCE}"
# A point source whose magnification is 4, and whose distances give 1 / (1/40 + 1/120) = 30.
CONE = f"--beam cone --sod 40 --sdd 160 --pitch {4 * CELL}"


def thickness(fineness: int = 1, is_rod: bool = False) -> Array:
    """Of a sphere in the middle of the frame, or of a rod along the axis."""
    across = (np.arange(CELLS * fineness) - (CELLS * fineness - 1) / 2) * CELL / fineness
    down = 0 * across if is_rod else across
    return np.asarray(2 * np.sqrt(np.maximum(RADIUS**2 - across**2 - down[:, None] ** 2, 0)))


def propagated(is_rod: bool = False) -> Array:
    """The intensity in each cell, from the wave at 8 by 8 points of it."""
    wave = np.exp(-2 * np.pi / WAVELENGTH * (BETA + 1j * DELTA) * thickness(8, is_rod))
    frequency = np.fft.fftfreq(8 * CELLS, CELL / 8)
    propagator = np.exp(-1j * np.pi * WAVELENGTH * DISTANCE * (frequency**2 + frequency[:, None] ** 2))
    intensity = np.abs(np.fft.ifft2(np.fft.fft2(wave) * propagator)) ** 2
    return np.asarray(intensity.reshape(CELLS, 8, CELLS, 8).mean(axis=(1, 3)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory: pytest.TempPathFactory) -> Path:
    path = tmp_path_factory.mktemp("phase")
    np.save(path / "sphere.npy", np.tile(propagated().astype("f4"), (60, 1, 1)))
    np.save(path / "rod.npy", np.tile(propagated(is_rod=True)[0], (60, 1)))
    return path


def attempt(folder: Path, line: str) -> subprocess.CompletedProcess[str]:
    flags = "--data transmission --angles-deg 0:6 -o out.npy --report report.json"
    return subprocess.run([BINARY, *line.split(), *flags.split()], cwd=folder, capture_output=True, text=True)


def run(folder: Path, line: str) -> tuple[Array, dict[str, Any]]:
    done = attempt(folder, line)
    assert done.returncode == 0, done.stderr
    return np.load(folder / "out.npy"), json.loads((folder / "report.json").read_text())


@pytest.mark.parametrize(
    ("flags", "voxel"),
    [
        (f"sphere.npy {PARALLEL}", CELL),
        (f"sphere.npy {CONE}", CELL),
        (f"sphere.npy {CONE} --distance 120 --bin 2", 2 * CELL),
        (f"sphere.npy {PARALLEL} --crop 8:120,10:118", CELL),
        (f"rod.npy {PARALLEL}", CELL),
    ],
)
def test_the_attenuation_is_right(folder: Path, flags: str, voxel: float) -> None:
    volume, report = run(folder, f"recon {flags} {PHASE}")
    offsets = np.meshgrid(*[np.arange(n) - (n - 1) / 2 for n in volume.shape], sparse=True, indexing="ij")
    radius = voxel * np.sqrt(sum(offset**2 for offset in offsets))
    error = np.abs(volume[radius < 0.8 * RADIUS] / ATTENUATION - 1).max()
    print(f"{flags}: within 80% of the radius, the worst voxel is off by {100 * error:.2f}%")
    assert error < 0.02 and report["warnings"] == []


def test_the_thickness_is_right_in_cells_that_are_not_square(folder: Path) -> None:
    rays, _ = run(folder, f"repair sphere.npy {PARALLEL} {PHASE} --bin 1x2")
    truth = thickness().reshape(CELLS // 2, 2, CELLS).mean(axis=1)
    inside = truth > RADIUS
    assert np.abs(rays[0][inside] / ATTENUATION / truth[inside] - 1).max() < 0.02


@pytest.mark.parametrize("geometry", [PARALLEL, CONE, f"{PARALLEL} --rings", f"{CONE} --bin 1x2"])
def test_some_slices_are_those_of_the_whole(folder: Path, geometry: str) -> None:
    line = f"recon sphere.npy {geometry} {PHASE} --threads 1"
    whole, _ = run(folder, line)
    part, _ = run(folder, f"{line} --slices 29:33")
    assert np.abs(part - whole[29:33]).max() < 1e-3 * ATTENUATION


@pytest.mark.parametrize("geometry", [PARALLEL, CONE])
def test_slabs_have_no_seams(folder: Path, geometry: str) -> None:
    line = f"recon sphere.npy {geometry} {PHASE} --threads 1"
    whole, _ = run(folder, line)
    least = attempt(folder, f"{line} --memory 1MiB").stderr.split("needs ")[1].split(" of")[0].replace(" ", "")
    slabs, report = run(folder, f"{line} --memory {least}")
    assert report["slabs"] > 1 and np.abs(slabs - whole).max() < 1e-3 * ATTENUATION


def test_an_iterative_method_gets_the_weights_of_its_own_rows(folder: Path) -> None:
    line = f"recon sphere.npy {PARALLEL} {PHASE} --method tv --iterations 30 --slices 63:65"
    volume, report = run(folder, line)
    assert report["weighted"] and abs(volume[:, 50:78, 50:78].mean() / ATTENUATION - 1) < 0.02


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (f"{PHASE} --distance 30", "--pitch"),
        (f"{PHASE} --pitch 0.002", "give it in mm with --distance"),
        (f"--paganin 300 {PARALLEL}", "--paganin needs --energy"),
        ("--energy 20", "--energy needs --paganin"),
        (f"--paganin 0 --energy 20 {PARALLEL}", "not above 0"),
        (f"{PHASE} --distance 30 --pitch 2e-6", "would blur over"),
    ],
)
def test_what_is_missing_or_absurd_is_refused(folder: Path, flags: str, words: str) -> None:
    done = attempt(folder, f"recon sphere.npy {flags}")
    assert done.returncode in (1, 2) and words in done.stderr, done.stderr


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        ("--distance 30 --pitch 2", "no-effect"),
        (f"{CONE} --distance 160", "phase"),
        (f"{PARALLEL} --crop :,60:68", "phase"),
    ],
)
def test_what_is_doubtful_draws_a_warning(folder: Path, flags: str, code: str) -> None:
    assert code in run(folder, f"repair sphere.npy {PHASE} {flags}")[1]["warning_codes"]
