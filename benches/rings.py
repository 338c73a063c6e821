"""Holds `--rings` against Algotom's filters, and draws docs/rings.png.

Usage: python benches/rings.py RAYSUM DATA, with the program and the folder of measured scans.

Measured stripes are laid over scans that have next to none. The error is the RMS difference from the FBP of the scan
without them, within the field of view, in per cent of that image's RMS. Each of Algotom's filters runs at its
defaults, on line integrals and on transmissions, and is credited with the better result.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
from algotom.prep import removal
from numpy.typing import NDArray
from PIL import Image as Picture
from scipy.ndimage import gaussian_filter1d

Image = NDArray[np.float64]
Filter = Callable[[Image], Image]
DOCS = Path(__file__).resolve().parent.parent / "docs"
FILTERS: dict[str, Filter] = {
    "sorting": removal.remove_stripe_based_sorting,
    "wavelet-FFT": removal.remove_stripe_based_wavelet_fft,
    "combined": removal.remove_all_stripe,
}


def run(program: str, command: str, source: Path | Image, flags: str = "") -> Image:
    """Runs one of the program's commands on a file or an array."""
    with tempfile.TemporaryDirectory() as folder:
        if not isinstance(source, Path):
            np.save(Path(folder, "scan.npy"), source)
            source = Path(folder, "scan.npy")
        result = Path(folder, "result.npy")
        subprocess.run([program, command, source, "-o", result, *flags.split()], check=True, capture_output=True)
        return np.asarray(np.load(result), dtype=np.float64)


@dataclass
class Scan:
    """Line integrals of one row, and the flags of their geometry."""

    program: str
    rays: Image
    flags: str

    def image(self, rays: Image, flags: str = "") -> Image:
        """The FBP of other rays in this geometry."""
        return run(self.program, "recon", rays, f"{self.flags} --data line-integrals --no-check {flags}")

    def filtered(self, rays: Image, method: Filter) -> list[Image]:
        """The images after a filter of the line integrals, and after one of the transmissions."""
        ways = [method(rays.copy()), -np.log(np.maximum(method(np.exp(-rays)), 1e-6))]
        return [self.image(way) for way in ways]


def clean_scans(program: str, data: Path) -> dict[str, Scan]:
    """Three measured scans, and two that are simulated from real slices."""
    scans = {
        "quail": Scan(
            program,
            run(program, "repair", data / "quail_fan/QuailChestPhantomAMid_ct_project_2d.mat"),
            "--beam fan --sod 252 --sdd 420 --pitch 0.2 --angles-deg 0:0.5 --center 275.15",
        ),
        "HTC tb": Scan(
            program,
            np.load(data / "htc2022/htc2022_tb_full_sinogram.npy")[:720].astype(float),
            "--beam fan --sod 410.66 --sdd 553.74 --pitch 0.2 --angles-deg 0:0.5",
        ),
        "walnut": Scan(
            program,
            np.load(data / "walnut_cone/walnut_cone.npz")["sinogram"][:240, 128].astype(float),
            "--beam fan --sod 210.66 --sdd 553.74 --pitch 0.4 --angles-deg 0:1.5",
        ),
    }
    for name in ["liver", "shoulder"]:
        counts = np.load(data / f"textures/{name}.npz")["dose"]
        scans[name] = Scan(program, -np.log(np.maximum(counts, 0.5) / 3000), "--angles-deg 0:0.5")
    return scans


def detail(lines: Image) -> Image:
    """What a Gaussian blur of 8 columns takes from each line."""
    return np.asarray(lines - gaussian_filter1d(lines, 8.0, axis=-1))


def measured_stripes(program: str, data: Path) -> dict[str, Image]:
    """Each is [view, col], and wider than any of the clean scans."""
    tooth = run(program, "repair", data / "tooth/tooth.h5")
    air = np.hstack([tooth[:, row, cols] for row in range(2) for cols in [slice(0, 115), slice(435, None)]])
    with h5py.File(data / "tooth/tooth.h5") as file:
        flat = np.mean(file["exchange/data_white"], axis=0) - np.mean(file["exchange/data_dark"], axis=0)
    rock = run(program, "repair", data / "rock_rings/Sinogram_Rock_sample_3D.nxs").mean(axis=0)
    return {
        # Smoothing along the views keeps their drift, and drops the noise.
        "tooth's air, doubled": 2 * gaussian_filter1d(air - air.mean(axis=1, keepdims=True), 8.0, axis=0),
        "tooth's flat field": detail(-np.log(flat[:1].astype(float))),
        "rock, a fifth": 0.2 * detail(rock[3:]).reshape(1, -1),
    }


def compare(program: str, data: Path) -> None:
    """Prints the errors as a table."""
    print("| Stripes | Scan | Unfiltered | `--rings` |", " | ".join(FILTERS), "|")
    scans = clean_scans(program, data)
    for kind, stripes in ({"none": np.zeros((1, 640))} | measured_stripes(program, data)).items():
        for name, scan in scans.items():
            views, cols = scan.rays.shape
            rays = scan.rays + stripes[np.arange(views) * len(stripes) // views, :cols]
            truth = scan.image(scan.rays)
            offsets = np.arange(len(truth)) - (len(truth) - 1) / 2
            field = np.hypot(offsets, offsets[:, None]) < len(truth) / 2 - 2
            results = [[scan.image(rays)], [scan.image(rays, "--rings")]]
            results += [scan.filtered(rays, method) for method in FILTERS.values()]
            errors = [min(np.linalg.norm((image - truth)[field]) for image in images) for images in results]
            cells = [f"{100 * error / np.linalg.norm(truth[field]):.1f}" for error in errors]
            print(f"| {kind} | {name} |", " | ".join(cells), "|")


def rock(program: str, data: Path) -> None:
    """Prints the RMS of the detail of the mean view."""
    for flags in ["", "--rings"]:
        rays = run(program, "repair", data / "rock_rings/Sinogram_Rock_sample_3D.nxs", flags)
        print(f"stripe RMS of the rock {flags}: {np.sqrt(np.mean(detail(rays.mean(axis=0)) ** 2)):.3f}")


def draw(program: str, data: Path) -> None:
    """The tooth and the neutron rods, beside the filter of Algotom's that looks best on each."""
    tooth = run(program, "repair", data / "tooth/tooth.h5")[:, 0]
    neutron_file = data / "neutron_rods/sinogram_360_neutron_image.tif"
    neutron = run(program, "repair", neutron_file, "--data counts --angles-deg 0:0.786026")
    rows = [
        (Scan(program, tooth, "--angles-deg 0:0.994475 --center 295.88 --size 300"), "wavelet-FFT", (-0.001, 0.009)),
        (Scan(program, neutron, "--angles-deg 0:0.786026 --center 244.96 --size 300"), "wavelet-FFT", (-0.003, 0.006)),
    ]
    figure, axes = plt.subplots(2, 3, figsize=(9.3, 6.7), layout="constrained")
    for row, (scan, best, window) in zip(axes, rows, strict=True):
        panels = {
            "unfiltered": scan.image(scan.rays),
            "--rings": scan.image(scan.rays, "--rings"),
            f"Algotom, {best}": scan.filtered(scan.rays, FILTERS[best])[0],
        }
        for axis, (title, image) in zip(row, panels.items(), strict=True):
            axis.imshow(image, cmap="gray", vmin=window[0], vmax=window[1])
            axis.set_title(title, fontsize=10)
            axis.set_axis_off()
    figure.canvas.draw()
    # One channel of 64 levels keeps the file small.
    grey = np.asarray(figure.canvas.renderer.buffer_rgba())[..., 0] | 3
    Picture.fromarray(grey).save(DOCS / "rings.png", optimize=True)


if __name__ == "__main__":
    rock(sys.argv[1], Path(sys.argv[2]))
    compare(sys.argv[1], Path(sys.argv[2]))
    draw(sys.argv[1], Path(sys.argv[2]))
