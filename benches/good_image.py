"""Times `tv` and RTK to a good image of the cone-beam walnut from 40 views, on one thread, in one run.

    pip install ./crates/python -r benches/requirements.txt
    python benches/good_image.py FOLDER [--size 128|256] [--cg STEPS,GAMMA ...] [--admm ROUNDS,ALPHA,BETA ...]

FOLDER holds the scan and its reference. Good is a correlation of 0.975 in the central slice. RTK starts from its FDK.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import raysum
import rtk

GOOD = 0.975
MOST_ROUNDS = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", type=int, choices=[128, 256], default=256)
    for method in ["--cg", "--admm"]:
        parser.add_argument(method, nargs="*", default=[], type=lambda text: [float(n) for n in text.split(",")])
    arguments = parser.parse_args()
    size, factor = arguments.size, 256 // arguments.size

    def binned(frames: Any) -> Any:
        return frames.astype(np.float32).reshape(-1, size, factor, size, factor).mean((2, 4))

    data = binned(np.load(arguments.folder / "walnut_cone.npz")["sinogram"][0:240:6])
    reference = binned(np.load(arguments.folder / "reference_fdk_slices.npy"))[0]
    inside = np.hypot(*np.mgrid[:size, :size] - (size - 1) / 2) < 120 / factor

    def quality(image: Any) -> float:
        return float(np.corrcoef(image[inside], reference[inside])[0, 1])

    lengths: dict[str, Any] = {"sod": 210.66, "sdd": 553.74, "pitch": 0.4 * factor, "voxel": 0.15 * factor}
    geometry = raysum.Geometry(beam="cone", detector=(size, size), angles_deg=range(0, 360, 9), size=size, **lengths)
    steps: list[float] = []

    def watch(progress: raysum.Progress) -> bool:
        steps.append(quality(progress.image[size // 2]))
        return steps[-1] >= GOOD

    a, volume = raysum.Projector(geometry, threads=1), raysum.reconstruct(data, geometry, "tv", callback=watch)
    pair = ours = np.inf
    for _ in range(3):
        start = time.perf_counter()
        a.adjoint(a.forward(volume), out=volume)
        middle = time.perf_counter()
        raysum.reconstruct(data, geometry, "tv", iterations=len(steps), threads=1)
        pair, ours = min(pair, middle - start), min(ours, time.perf_counter() - middle)
    print(
        f"raysum: {steps[-1]:.4f} after {len(steps)} iterations, {ours:.2f} s, or {ours / pair:.1f} pairs", flush=True
    )

    scan = rtk.Scan(data=data, **lengths)
    first, setup = scan.fdk(np.zeros_like(volume)), scan.seconds

    def show(name: str, image: Any) -> bool:
        reached = quality(image[:, size // 2])
        print(f"RTK {name}: {reached:.4f} after {scan.seconds:.1f} s, or {scan.seconds / ours:.1f} times", flush=True)
        return reached >= GOOD

    for count, gamma in arguments.cg:
        scan.seconds, volume = setup, first
        for made in range(1, MOST_ROUNDS + 1):
            volume = scan.regularized_cg(volume, int(count), gamma)
            if show(f"regularised CG, {made} rounds of {count:g} steps, gamma {gamma:g}", volume):
                break
    for count, alpha, beta in arguments.admm:
        scan.seconds = setup
        show(f"ADMM, {count:g} rounds, alpha {alpha:g}, beta {beta:g}", scan.admm_tv(first, int(count), alpha, beta))


if __name__ == "__main__":
    main()
