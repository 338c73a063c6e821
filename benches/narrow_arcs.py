"""Scores `discrete` on narrow arcs of acrylic plates with holes, as the Helsinki Tomography Challenge 2022 does.

    pip install -r benches/requirements.txt
    python benches/narrow_arcs.py DATA RAYSUM [OTHER_RAYSUM] [--arcs DEG ...] [--seed N] [--shape free] [--sheet FILE]

DATA holds the measured scans. The arcs are cut from the challenge's full scans `ta` and `tb`, and simulated for plates
with six kinds of holes. The score is Matthews' correlation with the true plate. The recipe was tuned on seed 0.
"""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import astra
import matplotlib.pyplot as plt
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage, signal

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
# Whether the points x, y, in mm from a hole's middle, are inside it.
Hole = Callable[[Array, Array], Mask]

# The challenge's geometry, in mm and degrees.
SOD, SDD, PITCH, COLUMNS, STEP = 410.66, 553.74, 0.2, 560, 0.5
SIZE = 512
WIDTH = SIZE * PITCH * SOD / SDD
RADIUS = 35.0


@dataclass
class Scan:
    kind: str
    first_angle: float
    sinogram: Array
    truth: Mask


def coordinates(size: int) -> tuple[Array, Array]:
    """The x and y of each pixel of an image with this many across."""
    line = (np.arange(size) - (size - 1) / 2) * WIDTH / size
    x, y = np.meshgrid(line, -line)
    return x, y


def blob(random: Generator, reach: float, roughness: float = 0.12) -> Hole:
    """A circle whose radius varies with a few harmonics of the angle."""
    harmonics = [(order, random.normal(0, roughness * 2 / order), random.uniform(0, 7)) for order in range(2, 7)]

    def inside(x: Array, y: Array) -> Mask:
        angle = np.arctan2(y, x)
        waves = sum(height * np.cos(order * angle + phase) for order, height, phase in harmonics)
        return np.asarray(np.hypot(x, y) < 0.75 * reach * (1 + waves))

    return inside


def lobes(random: Generator, reach: float) -> Hole:
    """A blob with deep bays."""
    return blob(random, reach, roughness=0.3)


def polygon(random: Generator, reach: float) -> Hole:
    """A convex one with three to six sides."""
    sides = random.integers(3, 7)
    normals = (np.arange(sides) + random.uniform(-0.15, 0.15, sides)) * 2 * np.pi / sides
    distance = reach * np.cos(np.pi / sides)
    return lambda x, y: np.asarray(np.all([x * np.cos(n) + y * np.sin(n) < distance for n in normals], axis=0))


def cross(random: Generator, reach: float) -> Hole:
    """Two bars at right angles, which make anything from a plus to a T."""
    half = reach * random.uniform(0.22, 0.36)
    shift = reach * random.uniform(0, 0.6)
    return lambda x, y: ((abs(x) < reach) & (abs(y) < half)) | ((abs(y) < 0.9 * reach) & (abs(x - shift) < half))


def slot(random: Generator, reach: float) -> Hole:
    """A winding channel with round ends."""
    half = random.uniform(1.5, 3)
    swing = random.uniform(0, 2.5)
    phase = random.uniform(0, 7)
    return lambda x, y: np.hypot(np.maximum(abs(x) - reach, 0), y - swing * np.sin(x / 3.5 + phase)) < half


def packed(random: Generator, draw: Callable[[Generator, float], Hole], x: Array, y: Array, limit: float) -> Mask:
    """Up to 24 holes that shrink as room runs out, within `limit` of the origin and about 2 mm or more apart."""
    holes = np.zeros(x.shape, bool)
    # Room is sought on every eighth pixel.
    coarse = np.s_[::8, ::8]
    points = x + 1j * y
    distance = abs(points[coarse])
    offsets = points[coarse] - points[coarse][len(distance) // 2, len(distance) // 2]
    taken = distance > limit
    count = 0
    for reach in np.linspace(random.uniform(8, 11), 4, 150):
        hole = draw(random, reach)
        turn = np.exp(1j * random.uniform(0, 2 * np.pi))
        stamp = hole((offsets * turn).real, (offsets * turn).imag)
        overlap = signal.correlate(taken.astype(float), stamp.astype(float), mode="same", method="fft")
        fits = (overlap < 0.5) & (distance < limit)
        if count < 24 and fits.any():
            outermost = points[coarse][fits][np.argmax(distance[fits])]
            local = (points - outermost) * turn
            near = abs(local) < 2 * reach
            holes[near] |= hole(local[near].real, local[near].imag)
            taken |= ndimage.distance_transform_edt(~holes[coarse]) < 3.5
            count += 1
    return holes


def cells(random: Generator, x: Array, y: Array, limit: float) -> Mask:
    """The cells round 10 to 20 points, with walls 1.5 to 3 mm thick between them."""
    count = random.integers(10, 21)
    points: list[complex] = []
    while len(points) < count:
        point = complex(*random.uniform(-limit, limit, 2))
        if abs(point) < 0.9 * limit and all(abs(point - other) > limit / np.sqrt(count) for other in points):
            points.append(point)
    nearest = np.argmin([np.hypot(x - point.real, y - point.imag) for point in points], axis=0)
    interior = ndimage.maximum_filter(nearest, 3) == ndimage.minimum_filter(nearest, 3)
    depth = ndimage.distance_transform_edt(interior) * WIDTH / len(x)
    return np.asarray((depth > random.uniform(0.75, 1.5)) & (np.hypot(x, y) < limit))


HOLES = {"blobs": blob, "lobes": lobes, "polygons": polygon, "crosses": cross, "slots": slot}
KINDS = [*HOLES, "cells"]


def plate(random: Generator, kind: str) -> Mask:
    """A disc a little off the axis, with holes of one kind, on a grid twice as fine as the image."""
    x, y = coordinates(2 * SIZE)
    x = x - random.uniform(-1.5, 1.5)
    y = y - random.uniform(-1.5, 1.5)
    limit = RADIUS - random.uniform(3, 7)
    holes = cells(random, x, y, limit) if kind == "cells" else packed(random, HOLES[kind], x, y, limit)
    rounded = ndimage.gaussian_filter(holes.astype(float), 5) > 0.5
    return np.asarray((np.hypot(x, y) < RADIUS) & ~rounded)


def thicknesses(solid: Mask, angles: Array, center_error: float) -> Array:
    """The length of each ray in the plate, by ASTRA."""
    pixel = WIDTH / len(solid)
    fan = astra.create_proj_geom(
        "fanflat", PITCH / pixel, COLUMNS, np.radians(angles), SOD / pixel, (SDD - SOD) / pixel
    )
    fan = astra.geom_postalignment(fan, center_error)
    projector = astra.create_projector("line_fanflat", fan, astra.create_vol_geom(*solid.shape))
    handle, lengths = astra.create_sino(solid.astype(np.float32), projector)
    astra.data2d.delete(handle)
    astra.projector.delete(projector)
    return np.asarray(lengths * pixel, dtype=np.float64)


def measured(random: Generator, thickness: Array) -> Array:
    """Line integrals with the errors of the real scans, whose sizes were fitted to `ta` and `tb`."""
    two_energies = (np.exp(-0.022 * thickness) + np.exp(-0.066 * thickness)) / 2
    glare = ndimage.gaussian_filter1d(two_energies, 15, mode="nearest")
    counts = random.poisson(3e4 * (0.95 * two_energies + 0.05 * glare)) / 3e4
    blurred = ndimage.gaussian_filter1d(counts, 0.6, mode="nearest")
    column_gains = random.normal(0, 0.002, COLUMNS)
    flicker = random.normal(0, 0.001, (len(thickness), 1))
    return np.asarray(0.012 - np.log(blurred) + column_gains + flicker)


def simulated(seed: int, arc: int, each: int) -> Iterator[Scan]:
    """So many plates of `each` kind. Every arc has plates of its own."""
    for index, kind in enumerate(KINDS * each):
        random = np.random.default_rng([seed, arc, index])
        solid = plate(random, kind)
        angles = random.uniform(0, 360) + STEP * np.arange(round(arc / STEP) + 1)
        sinogram = measured(random, thicknesses(solid, angles, center_error=random.normal(0, 0.15)))
        yield Scan(kind, angles[0], sinogram, solid.reshape(SIZE, 2, SIZE, 2).mean((1, 3)) >= 0.5)


def cut(folder: Path, seed: int, arc: int, each: int) -> Iterator[Scan]:
    """So many arcs of `each` full scan, spread over its turn."""
    for name in ["ta", "tb"]:
        sinogram = np.load(folder / f"htc2022/htc2022_{name}_full_sinogram.npy")
        truth = np.load(folder / f"htc2022/htc2022_{name}_full_recon_fbp_seg.npy") > 0
        views = round(arc / STEP) + 1
        room = len(sinogram) - views
        for index in range(each):
            first = (index * room // each + 53 * seed) % room
            yield Scan(name, first * STEP, sinogram[first : first + views], truth)


def reconstruct(program: str, scan: Scan, shape: str) -> tuple[Array, float]:
    """The image over the attenuation of its material, and the seconds that it took on one thread."""
    flags = f"--beam fan --sod {SOD} --sdd {SDD} --pitch {PITCH} --size {SIZE} --angles-deg {scan.first_angle}:{STEP}"
    flags += f" --method discrete --shape {shape} --threads 1"
    with tempfile.TemporaryDirectory() as folder:
        data, image, report = (Path(folder, name) for name in ["scan.npy", "image.npy", "report.json"])
        np.save(data, scan.sinogram.astype(np.float32))
        command = [program, "recon", str(data), "-o", str(image), "--report", str(report), *flags.split()]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode != 0:
            raise RuntimeError(result.stderr)
        found = json.loads(report.read_text())
        return np.load(image) / found["material"], found["compute_seconds"]


def matthews(image: Array, truth: Mask) -> float:
    """Between two segmentations, it is the ordinary correlation."""
    return float(np.corrcoef(image.ravel() > 0.5, truth.ravel())[0, 1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("programs", nargs="+")
    parser.add_argument("--arcs", type=int, nargs="+", default=[40, 30], help="in degrees")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plates", type=int, default=2, help="of each kind, at each arc")
    parser.add_argument("--cuts", type=int, default=4, help="of each full scan, at each arc")
    parser.add_argument("--shape", choices=["circle", "free"], default="circle")
    parser.add_argument("--sheet", type=Path, help="a picture of every truth above its results")
    arguments = parser.parse_args()

    columns = []
    for arc in arguments.arcs:
        groups = {
            "measured": list(cut(arguments.folder, arguments.seed, arc, arguments.cuts)),
            "simulated": list(simulated(arguments.seed, arc, arguments.plates)),
        }
        for group, scans in groups.items():
            images = [[scan.truth.astype(float)] for scan in scans]
            for program in arguments.programs if scans else []:
                scores: dict[str, list[float]] = {scan.kind: [] for scan in scans}
                seconds = []
                for scan, column in zip(scans, images, strict=True):
                    image, taken = reconstruct(program, scan, arguments.shape)
                    scores[scan.kind].append(matthews(image, scan.truth))
                    seconds.append(taken)
                    column.append(image)
                mean = np.mean(list(scores.values()))
                kinds = ", ".join(f"{kind} {np.mean(own):.3f}" for kind, own in scores.items())
                print(f"{arc}° {group}: {mean:.3f} in {np.mean(seconds):.1f} s by {program} ({kinds})", flush=True)
            columns += [np.vstack(column)[::2, ::2] for column in images]
    if arguments.sheet:
        columns += [np.zeros_like(columns[0])] * (-len(columns) % 10)
        rows = [np.hstack(columns[first : first + 10]) for first in range(0, len(columns), 10)]
        plt.imsave(arguments.sheet, np.vstack(rows), cmap="gray", vmin=0, vmax=1)


if __name__ == "__main__":
    main()
