"""Draws the pictures of docs/artefacts.md, and prints the warning codes of each run.

Usage: python benches/artefacts.py RAYSUM DATA [NAME ...], with the program, the folder of measured scans, and the
pictures to draw (all by default).

Every panel is the output of `raysum recon`. Its title is the flags in which that run differs from the others.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter1d

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests/scans"))

from phantoms import ENDLESS, Array, Ellipsoid, Scanner  # noqa: E402

# In pixels of the picture.
PANEL_WIDTH = 256
TITLE_HEIGHT = 22
GAP = 6

# The open beam of the simulated scans, unless a picture needs fewer.
PHOTONS = 1_000_000


@dataclass
class Panel:
    title: str
    image: Array
    warning_codes: list[str]


@dataclass
class Picture:
    """Panels side by side, all with the same values for black and white."""

    panels: list[Panel]
    black: float
    white: float

    def save(self, path: Path) -> None:
        rows, cols = self.panels[0].image.shape
        height = round(PANEL_WIDTH * rows / cols)
        sheet = Image.new("L", (len(self.panels) * (PANEL_WIDTH + GAP) - GAP, TITLE_HEIGHT + height), "white")
        font = ImageFont.load_default(14)
        for index, panel in enumerate(self.panels):
            left = index * (PANEL_WIDTH + GAP)
            grey = (255 * (panel.image - self.black) / (self.white - self.black)).clip(0, 255)
            tile = Image.fromarray(grey.astype(np.uint8)).resize((PANEL_WIDTH, height), Image.Resampling.BICUBIC)
            sheet.paste(tile, (left, TITLE_HEIGHT))
            ImageDraw.Draw(sheet).text((left + PANEL_WIDTH / 2, TITLE_HEIGHT / 2), panel.title, font=font, anchor="mm")
        # With 64 grey levels the file is a third smaller, and looks the same.
        Image.fromarray(np.asarray(sheet) | 3).save(path, optimize=True)


@dataclass
class Scan:
    """An input, and the flags that all its runs share."""

    program: Path
    source: Path | Array
    flags: str
    # Further arrays, by the file names that the flags give them.
    files: dict[str, Array] = field(default_factory=dict)
    # The part of the result that is shown.
    shown: tuple[int | slice, ...] = ()

    def recon(self, flags: str = "") -> Panel:
        with tempfile.TemporaryDirectory() as folder:
            for name, values in self.files.items():
                np.save(Path(folder, name), values)
            if isinstance(self.source, Path):
                source = self.source
            else:
                source = Path(folder, "scan.npy")
                np.save(source, self.source)
            words = f"{self.flags} {flags} -o image.npy --report report.json --threads 1 --quiet".split()
            subprocess.run([self.program, "recon", source, *words], cwd=folder, check=True)
            image = np.load(Path(folder, "image.npy")).squeeze()[self.shown]
            report = json.loads(Path(folder, "report.json").read_text())
        return Panel(flags or "default", image, report["warning_codes"])


def sample(height: float = ENDLESS, scale: float = 1.0) -> list[Ellipsoid]:
    """A body that attenuates 0.01 a cell, with pores and dense grains. At a scale of 1 it suits 256 columns."""
    rng = np.random.default_rng(1)
    bodies = [Ellipsoid((0, 0, 0), (112 * scale, 96 * scale, height), 0.01)]
    # A sunflower's spiral spreads the inclusions evenly, so none overlap.
    for index in range(24):
        place = 17 * scale * np.sqrt(index + 0.5) * np.exp(2.4j * index)
        a, b = scale * rng.uniform(2.5, 9, 2)
        contrast = [-0.01, 0.008, 0.003][index % 3]
        bodies.append(Ellipsoid((place.real, 0.9 * place.imag, 0), (a, b, height), contrast, rng.uniform(0, np.pi)))
    return bodies


def half_turn(cols: int = 256, rows: int = 1) -> Scanner:
    """A parallel beam with 360 views, half a degree apart."""
    return Scanner("parallel", cols, rows, center=(cols - 1) / 2, degrees=np.arange(360) / 2, sod=0.0)


def simulated(program: Path, transmission: Array, photons: int = PHOTONS) -> Scan:
    """Poisson counts in the views of `half_turn`."""
    counts = np.random.default_rng(2).poisson(photons * transmission).astype(np.float32)
    return Scan(program, counts, f"--angles-deg 0:0.5 --flat {photons}")


def tooth(program: Path, data: Path) -> Scan:
    return Scan(program, data / "tooth/tooth.h5", "--slices 0:1 --size 360")


def centre(program: Path, data: Path) -> Picture:
    scan = tooth(program, data)
    return Picture([scan.recon("--center 304"), scan.recon("--center auto")], -0.002, 0.011)


def sense(program: Path, data: Path) -> Picture:
    flags = "--beam cone --sod 210.66 --sdd 553.74 --pitch 0.4 --size 256 --voxel 0.15 --slices 128:129"
    scan = Scan(program, data / "walnut_cone/walnut_cone.npz", flags)
    return Picture([scan.recon("--angles-deg 0:-1.5"), scan.recon("--angles-deg 0:1.5")], -0.005, 0.075)


def lean(program: Path, data: Path) -> Picture:
    """The axis leans by 3 degrees, and the slice lies 28 rows from the middle, where that is 1.5 columns."""
    scanner = replace(half_turn(cols=96, rows=72), degrees=np.arange(120) * 1.5, roll=3.0)
    bodies = sample(height=60, scale=0.35)
    scan = simulated(program, np.exp(-scanner.project(bodies)))
    scan.flags += " --angles-deg 0:1.5 --slices 63:64"
    return Picture([scan.recon(), scan.recon("--align")], -0.002, 0.02)


def jitter(program: Path, data: Path) -> Picture:
    scanner = half_turn()
    scanner.shifts = np.random.default_rng(3).normal(0, 2, len(scanner.degrees))
    scan = simulated(program, np.exp(-scanner.project(sample())))
    return Picture([scan.recon(), scan.recon("--align")], -0.002, 0.02)


def rings(program: Path, data: Path) -> Picture:
    scan = Scan(program, data / "rock_rings/Sinogram_Rock_sample_3D.nxs", "--slices 2:3 --filter hann")
    panels = [scan.recon(), scan.recon("--rings")]
    black, white = np.percentile(panels[1].image, [0.5, 99.8])
    return Picture(panels, black, white)


def zingers(program: Path, data: Path) -> Picture:
    transmission = np.exp(-half_turn(rows=3).project(sample()))
    rng = np.random.default_rng(4)
    transmission.flat[rng.integers(0, transmission.size, 90)] += 1
    scan = simulated(program, transmission)
    scan.shown = (1,)
    return Picture([scan.recon("--outliers keep"), scan.recon("--outliers mend")], -0.002, 0.02)


def dead_pixels(program: Path, data: Path) -> Picture:
    flags = "--data counts --angles-deg 0:0.786026 --size 360"
    scan = Scan(program, data / "neutron_rods/sinogram_360_neutron_image.tif", flags)
    return Picture([scan.recon("--outliers keep"), scan.recon("--outliers mend")], -0.005, 0.025)


def flux(program: Path, data: Path) -> Picture:
    folder = data / "steel_wire"
    fields = {
        "flat.npy": np.asarray(Image.open(folder / "flat_00001.tiff")),
        "dark.npy": np.asarray(Image.open(folder / "dark_00001.tiff")),
    }
    flags = "--flat flat.npy --dark dark.npy --angles-deg -88.2:2 --slices 120:121 --padding zero"
    scan = Scan(program, folder / "tiffs", flags, fields)
    return Picture([scan.recon("--air 0"), scan.recon("--air auto")], -0.002, 0.016)


def stale_flat(program: Path, data: Path) -> Picture:
    """The beam has soft stripes, which have moved by 3 columns since the old flat field was taken."""
    rng = np.random.default_rng(5)
    stripes = 1 + 0.012 * np.convolve(rng.normal(size=267), np.hanning(9), "valid")
    now = stripes[None, 3:]
    before = stripes[None, :-3]
    scan = simulated(program, now * np.exp(-half_turn().project(sample())))
    scan.files = {"old.npy": PHOTONS * before, "fresh.npy": PHOTONS * now}
    return Picture([scan.recon("--flat old.npy"), scan.recon("--flat fresh.npy")], -0.002, 0.02)


def cupping(program: Path, data: Path) -> Picture:
    scan = Scan(program, data / "htc2022/htc2022_ta_full.mat", "--size 256 --voxel 0.3")
    return Picture([scan.recon(), scan.recon("--beam-hardening auto")], 0.015, 0.052)


def metal(program: Path, data: Path) -> Picture:
    """Two pins lie in a beam of three energies. The metal's attenuation falls steeply with the energy."""
    scanner = half_turn()
    body = scanner.project(sample())
    pins = scanner.project([Ellipsoid((x, y, 0), (6, 6, ENDLESS), 1.0) for x, y in [(-40, -16), (42, 14)]])
    shares = [0.35, 0.45, 0.2]
    attenuations = [1.5, 0.45, 0.23]
    transmission = np.average([np.exp(-body - attenuation * pins) for attenuation in attenuations], 0, shares)
    scan = simulated(program, transmission, photons=100_000)
    return Picture([scan.recon(), scan.recon("--method mar")], -0.002, 0.02)


def fringes(program: Path, data: Path) -> Picture:
    """A porous rod at 20 keV, propagated over 10 mm by the Fresnel integral, at 8 points in each cell of 2 microns."""
    wavelength = 12.39842e-7 / 20
    delta = 6e-7
    beta = 2e-9
    step = 0.002 / 8
    body, *inclusions = sample(scale=7.5)
    solid = [replace(body, attenuation=1)] + [replace(pore, attenuation=-1) for pore in inclusions]
    thickness = step * half_turn(cols=8 * 256).project(solid)
    wave = np.exp(-2 * np.pi / wavelength * (beta + 1j * delta) * thickness)
    propagator = np.exp(-1j * np.pi * wavelength * 10 * np.fft.fftfreq(8 * 256, step) ** 2)
    intensity = np.abs(np.fft.ifft(np.fft.fft(wave) * propagator)) ** 2
    # The scintillator blurs by about a cell.
    blurred = gaussian_filter1d(intensity, 6.0)
    scan = simulated(program, blurred.reshape(360, 256, 8).mean(axis=2))
    scan.flags += " --pitch 0.002"
    retrieved = scan.recon("--paganin 300 --energy 20 --distance 10")
    return Picture([scan.recon(), retrieved], -0.3, 0.9)


def few_views(program: Path, data: Path) -> Picture:
    scan = tooth(program, data)
    scan.flags += " --views ::6"
    return Picture([scan.recon(), scan.recon("--method mbir")], -0.002, 0.011)


def noise(program: Path, data: Path) -> Picture:
    scan = simulated(program, np.exp(-half_turn().project(sample())), photons=500)
    return Picture([scan.recon(), scan.recon("--filter hann"), scan.recon("--method mbir")], -0.002, 0.02)


def missing_arc(program: Path, data: Path) -> Picture:
    scan = tooth(program, data)
    scan.flags += " --center 295.9 --views 0:120"
    return Picture([scan.recon(), scan.recon("--method mbir")], -0.002, 0.011)


def truncation(program: Path, data: Path) -> Picture:
    """The detector sees the middle 160 cells of a body that is 224 wide."""
    scan = simulated(program, np.exp(-half_turn(cols=160).project(sample())))
    scan.flags += " --size 160"
    return Picture([scan.recon("--padding zero"), scan.recon(), scan.recon("--method tv")], -0.002, 0.02)


def cone(program: Path, data: Path) -> Picture:
    """A pile of seven discs, of which the outermost lie 13 degrees from the plane of the source."""
    discs = [Ellipsoid((0, 0, z), (30, 30, 3), 0.02) for z in range(-30, 31, 10)]
    scanner = Scanner("cone", cols=96, rows=96, center=47.5, degrees=np.arange(120) * 3.0, sod=130.0)
    flags = "--beam cone --sod 130 --sdd 260 --pitch 2 --size 80 --voxel 1 --volume-offset 0,0,0"
    scan = Scan(program, scanner.project(discs), f"{flags} --angles-deg 0:3", shown=np.s_[:, 40])
    return Picture([scan.recon(), scan.recon("--method tv")], -0.004, 0.026)


PICTURES: dict[str, Callable[[Path, Path], Picture]] = {
    "centre": centre,
    "sense": sense,
    "lean": lean,
    "jitter": jitter,
    "rings": rings,
    "zingers": zingers,
    "dead-pixels": dead_pixels,
    "flux": flux,
    "stale-flat": stale_flat,
    "cupping": cupping,
    "metal": metal,
    "fringes": fringes,
    "few-views": few_views,
    "noise": noise,
    "missing-arc": missing_arc,
    "truncation": truncation,
    "cone": cone,
}


def main() -> None:
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= set(PICTURES):
        sys.exit(f"{__doc__}\nThe pictures are {', '.join(PICTURES)}.")
    program = Path(sys.argv[1]).resolve()
    data = Path(sys.argv[2]).resolve()
    for name in sys.argv[3:] or PICTURES:
        picture = PICTURES[name](program, data)
        picture.save(ROOT / f"docs/artefacts/{name}.png")
        for panel in picture.panels:
            print(f"{name:12} {panel.title:42} {' '.join(panel.warning_codes)}", flush=True)


if __name__ == "__main__":
    main()
