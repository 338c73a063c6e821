"""Times a projection of the P2 workload from Python, beside the time that the library itself takes for it.

    pip install crates/python && python benches/overhead.py

The overhead is all that Python adds: checks, the output's allocation, and the hand-over to another thread.
"""

import subprocess
import timeit
from pathlib import Path

import numpy as np
import raysum

REPEATS = 20


def native(kernel: str) -> float:
    command = ["cargo", "bench", "-q", "-p", "raysum", "--bench", "kernels", "--", "P2", kernel, f"repeats={REPEATS}"]
    table = subprocess.run(command, cwd=Path(__file__).parents[1], check=True, stdout=subprocess.PIPE, text=True).stdout
    return float(table.splitlines()[1].split()[4])


def main() -> None:
    geometry = raysum.Geometry(detector=768, size=512, angles_deg=np.arange(720) / 4)
    a, head = raysum.Projector(geometry, threads=1), raysum.phantom.shepp_logan(geometry)
    image, data = head.rasterize(geometry), head.project(geometry)
    calls = {
        "forward": lambda: a.forward(image),
        "back": lambda: a.adjoint(data),
        "fbp": lambda: raysum.fbp(data, geometry, threads=1),
    }
    for kernel, call in calls.items():
        inner, outer = native(kernel), min(timeit.repeat(call, number=1, repeat=REPEATS))
        print(f"{kernel}: {1e3 * outer:.1f} ms from Python, {1e3 * inner:.1f} ms in Rust: {outer / inner - 1:+.1%}")


if __name__ == "__main__":
    main()
