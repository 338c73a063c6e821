"""Draws docs/limited-angle.png, docs/metal.png and docs/region.png.

Usage: python benches/pictures.py RAYSUM DATA, with the program and the folder of measured scans.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

Image = NDArray[np.float64]
DOCS = Path(__file__).resolve().parent.parent / "docs"

# The discs of `Phantom::metal_rods`: x, y, radius, and what each adds at 50, 80 and 110 keV.
RODS = [
    (0, 0, 105, (0.0227, 0.0184, 0.0166)),
    (0, 0, 45, (0.0013, 0.0009, 0.0008)),
    (-25, 0, 6, (1.516, 0.449, 0.231)),
    (25, 0, 6, (2.276, 0.651, 0.313)),
    (0, 25, 6, (0.0754, 0.0352, 0.0251)),
    (0, -25, 6, (0.0574, 0.0235, 0.0161)),
]


def recon(program: str, data: Image, flags: str) -> Image:
    """Runs `raysum recon` on an array."""
    with tempfile.TemporaryDirectory() as folder:
        scan, image = Path(folder, "scan.npy"), Path(folder, "image.npy")
        np.save(scan, data)
        subprocess.run([program, "recon", scan, "-o", image, *flags.split()], check=True)
        return np.asarray(np.load(image), dtype=np.float64)


def draw(name: str, panels: dict[str, Image], window: tuple[float, float]) -> None:
    """Writes the panels side by side, on one grey scale."""
    draw_rows(name, [panels], window)


def draw_rows(name: str, rows: list[dict[str, Image]], window: tuple[float, float]) -> None:
    """The same with several rows, of which the first has the titles."""
    size = (2.8 * len(rows[0]), 0.3 + 2.8 * len(rows))
    figure, grid = plt.subplots(len(rows), len(rows[0]), figsize=size, layout="constrained", squeeze=False)
    for axes, panels in zip(grid, rows, strict=True):
        for axis, image in zip(axes, panels.values(), strict=True):
            axis.imshow(image, cmap="gray", vmin=window[0], vmax=window[1])
            axis.set_axis_off()
    for axis, title in zip(grid[0], rows[0], strict=True):
        axis.set_title(title, fontsize=10)
    figure.savefig(DOCS / name, dpi=90, metadata={"Software": None})


def limited_angle(program: str, data: Path) -> None:
    """Object 05a of HTC 2022, from 50 degrees."""
    scan = np.load(data / "htc2022/htc2022_05a_limited_sinogram.npy")
    flags = "--beam fan --sod 410.66 --sdd 553.74 --pitch 0.2 --size 512 --angles-deg 50:0.5 --method"
    panels = {method: recon(program, scan, f"{flags} {method}") for method in ["fbp", "tv", "discrete --shape circle"]}
    truth = 0.035 * np.load(data / "htc2022/htc2022_05a_recon_fbp_seg.npy")
    draw("limited-angle.png", panels | {"segmented full scan": truth}, (0, 0.04))


def metal(program: str) -> None:
    """The rods in a parallel beam of three energies, with 20 000 photons a ray."""
    angle, r = np.radians(np.arange(360) / 2)[:, None], np.arange(240) - 119.5
    integrals = np.zeros((3, 360, 240))
    for x, y, radius, attenuation in RODS:
        chord = 2 * np.sqrt(np.maximum(radius**2 - (r - x * np.cos(angle) - y * np.sin(angle)) ** 2, 0))
        integrals += np.multiply.outer(attenuation, chord)
    counts = np.random.default_rng(1).poisson(2e4 * np.tensordot([0.35, 0.45, 0.2], np.exp(-integrals), 1))
    scan = np.log(2e4 / np.maximum(counts, 1))
    methods = ["fbp", "tv", "mar --fill linear", "mar"]
    draw("metal.png", {way: recon(program, scan, f"--angles-deg 0:0.5 --method {way}") for way in methods}, (0, 0.045))


def region(program: str, data: Path) -> None:
    """The fan-beam walnut from the middle half of its columns."""
    scan = np.load(data / "walnut_fan/sinogram.npy")
    flags = "--beam fan --sod 110 --sdd 300 --pitch 0.35 --angles-deg 0:3 --air 1260 --size 164"
    ways = ["fbp --padding zero", "fbp --padding edge", "roi"]
    panels = {way: recon(program, scan[:, 82:246], f"{flags} --center 80.73 --method {way}") for way in ways}
    whole = recon(program, scan, f"{flags} --center 162.73 --size 328 --method tv")[82:246, 82:246]
    draw("region.png", panels | {"tv, from all columns": whole}, (0, 1.2 * float(np.percentile(whole, 99.5))))


if __name__ == "__main__":
    limited_angle(sys.argv[1], Path(sys.argv[2]))
    metal(sys.argv[1])
    region(sys.argv[1], Path(sys.argv[2]))
