"""Times FDK of a volume that is larger than the memory allowed, and checks its values and its peak memory.

    python benches/large.py FOLDER [--size 1024] [--views 1024] [--memory 1GiB]

FOLDER needs room for the counts and the volume: 6 GiB at the defaults.
"""

import argparse
import json
import os
import subprocess
import time
from pathlib import Path

import numpy as np

DENSITY, OPEN_BEAM = 0.002, 60_000


def write_counts(path: Path, size: int, views: int, sod: float) -> None:
    """A ball about the origin, which looks the same from every side, on a detector at the axis."""
    across = np.arange(size) - (size - 1) / 2
    squared = across[:, None] ** 2 + across**2
    chords = 2 * np.sqrt(np.maximum((0.4 * size) ** 2 - squared * sod**2 / (squared + sod**2), 0))
    frame = np.round(OPEN_BEAM * np.exp(-DENSITY * chords)).astype("<u2").tobytes()
    with path.open("wb") as file:
        for _ in range(views):
            file.write(frame)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", type=int, default=1024)
    parser.add_argument("--views", type=int, default=1024)
    parser.add_argument("--memory", default="1GiB")
    parser.add_argument("--binary", default="target/release/raysum")
    args = parser.parse_args()
    size, sod = args.size, 4.0 * args.size
    counts, volume, report = (args.folder / name for name in ["counts.bin", "volume.npy", "report.json"])
    write_counts(counts, size, args.views, sod)

    flags = f"--raw-shape {args.views},{size},{size} --raw-type uint16 --flat {OPEN_BEAM} --memory {args.memory}"
    flags += f" --beam cone --sod {sod} --sdd {sod} --angles-deg 0:{360 / args.views}"
    start = time.perf_counter()
    child = subprocess.Popen([args.binary, "recon", counts, "-o", volume, "--report", report, *flags.split()])
    _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise SystemExit("the reconstruction failed")

    fields, inside = json.loads(report.read_text()), slice(size // 5, -size // 5)
    error = np.abs(np.load(volume, mmap_mode="r")[inside, size // 2, size // 2] / DENSITY - 1).max()
    print(f"{seconds:.0f} s, of which {fields['compute_seconds']:.0f} computing, in {fields['slabs']} slabs")
    print(f"peak memory {usage.ru_maxrss / 1024:.0f} MiB, planned {fields['memory_bytes'] / 2**20:.0f}")
    print(f"the density along the axis is within {100 * error:.1f}%")


if __name__ == "__main__":
    main()
