"""Sends Ctrl-C to each long call of the Python package at several moments, and prints the longest wait for it to end.

    pip install crates/python h5py && python benches/interrupts.py [--side 256] [--moments 0.03 0.3 1 3] [NAME ...]

Moments and waits are in seconds of this process's CPU time, on one core. That is the wait on an idle machine, and a
busy one hardly changes it.
"""

import argparse
import os
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import raysum

Calls = dict[str, Callable[[], Any]]


def wait_after(call: Callable[[], Any], moment: float) -> float | None:
    """The time from a signal at this moment to the exception, unless the call ends before the signal."""
    due = time.process_time() + moment
    has_ended = threading.Event()

    def press_when_due() -> None:
        while not has_ended.wait(0.01):
            if time.process_time() >= due:
                return os.kill(os.getpid(), signal.SIGINT)

    presser = threading.Thread(target=press_when_due)
    try:
        presser.start()
        try:
            call()
        finally:
            has_ended.set()
            presser.join()
    except KeyboardInterrupt:
        return time.process_time() - due
    return None


def noisy_head(geometry: raysum.Geometry) -> Any:
    data = raysum.phantom.shepp_logan(geometry, 8 / geometry.size[0]).project(geometry, samples=1)
    return data + 0.01 * np.random.default_rng(1).standard_normal(data.shape, np.float32)


def on_arrays(name: str, geometry: raysum.Geometry, data: Any) -> Calls:
    """Projections and all the methods."""
    volume = np.random.default_rng(2).random(geometry.volume_shape, np.float32)
    projector = raysum.Projector(geometry)
    siddon = raysum.Projector(geometry, "siddon")
    calls: Calls = {
        "forward": partial(projector.forward, volume),
        "adjoint": partial(projector.adjoint, data),
        "siddon forward": partial(siddon.forward, volume),
        "siddon adjoint": partial(siddon.adjoint, data),
        "norm_bound": projector.norm_bound,
        "solve": partial(raysum.solve, projector, data, "fista", tv=0.01),
        "estimate": partial(raysum.estimate, data, geometry),
        "find_center": partial(raysum.find_center, data, geometry),
        "remove_stripes": partial(raysum.remove_stripes, data),
        "line_integrals": partial(raysum.line_integrals, data, 10),
        "restore spline": partial(raysum.restore, data, geometry),
        "restore pwls": partial(raysum.restore, data, geometry, "pwls"),
        "rasterize": partial(raysum.phantom.shepp_logan(geometry).rasterize, geometry),
        "phantom project": partial(raysum.phantom.shepp_logan(geometry).project, geometry),
        "add_noise": partial(raysum.phantom.add_noise, data, 1e4),
        "prox tv": partial(raysum.prox.tv, volume, 0.5),
        "prox lp": partial(raysum.prox.lp, volume, 0.1, 0.7),
        "prox simplex": partial(raysum.prox.simplex, volume),
    }
    calls |= {method: partial(raysum.reconstruct, data, geometry, method) for method in raysum.methods()}
    return {f"{name}: {label}": call for label, call in calls.items()}


def on_other_scans(cone: raysum.Geometry, cone_data: Any, flat: raysum.Geometry, flat_data: Any) -> Calls:
    helix = cone.replace(helix_feed=cone.size[2] / 2, angles_deg=3 * cone.angles_deg - 540)
    rolled = cone.replace(detector_roll=2)
    arc = slice(len(flat_data) * 2 // 3)
    return {
        "helix: fbp": partial(raysum.fbp, cone_data, helix),
        "misaligned: fbp": partial(raysum.fbp, cone_data, rolled),
        "misaligned: adjoint": partial(raysum.Projector(rolled).adjoint, cone_data),
        "arc: complete legendre": partial(raysum.complete, flat_data[arc], flat.views(arc), "legendre"),
        "arc: complete chebyshev": partial(raysum.complete, flat_data[arc], flat.views(arc), "chebyshev"),
        "verify_projector": partial(raysum.verify_projector, raysum.Projector(flat.replace(size=256))),
    }


def on_files(folder: Path, geometry: raysum.Geometry, data: Any) -> Calls:
    path = folder / "scan.h5"
    with h5py.File(path, "w") as file:
        counts = (30000 * np.exp(-data)).astype(np.uint16)
        file.create_dataset("exchange/data", data=counts, chunks=(1, *data.shape[1:]), compression="gzip")
        file["exchange/data_white"] = np.full((1, *data.shape[1:]), 30000, np.uint16)
    geometry.save(folder / "scan.toml")
    flags: dict[str, Any] = {"geometry": folder / "scan.toml"}
    scan = raysum.Scan(path, **flags)
    calls: Calls = {
        "read": partial(raysum.read, path, "exchange/data"),
        "load": partial(raysum.load, path, **flags),
        "load rings": partial(raysum.load, path, rings=True, **flags),
        "load paganin": partial(raysum.load, path, paganin=100, energy=20, distance=50, **flags),
        "beam hardening": partial(raysum.Scan, path, beam_hardening="auto", **flags),
        "align": partial(raysum.Scan, path, align=True, **flags),
        "fbp": partial(raysum.fbp, scan),
        "mbir": partial(raysum.reconstruct, scan, "mbir"),
        "tv from scratch": partial(raysum.reconstruct, scan, "tv", memory=4 * data.nbytes, scratch=folder),
    }
    calls |= {f"write {kind}": partial(raysum.write, folder / f"out.{kind}", data) for kind in ["tif", "h5"]}
    return {f"file: {label}": call for label, call in calls.items()}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", help="a part of the name of each call to try")
    parser.add_argument("--side", type=int, default=256, help="that of the cone's volume; the slice has 8 times that")
    parser.add_argument("--moments", type=float, nargs="+", default=[0.03, 0.3, 1, 3])
    arguments = parser.parse_args()
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore", raysum.RaysumWarning)

    side = arguments.side
    angles = np.arange(side) * 360 / side
    cone = raysum.Geometry(beam="cone", sod=4 * side, sdd=8 * side, pitch=2, detector=(side, side), angles_deg=angles)
    flat = raysum.Geometry(detector=8 * side, angles_deg=np.arange(4 * side) * 45 / side)
    cone_data = noisy_head(cone)
    flat_data = noisy_head(flat)
    with tempfile.TemporaryDirectory() as folder:
        calls = on_arrays("cone", cone, cone_data) | on_arrays("slice", flat, flat_data)
        calls |= on_other_scans(cone, cone_data, flat, flat_data) | on_files(Path(folder), cone, cone_data)
        for name, call in calls.items():
            if not arguments.names or any(part in name for part in arguments.names):
                print(f"{name:28} {longest_wait(call, arguments.moments)}", flush=True)


def longest_wait(call: Callable[[], Any], moments: list[float]) -> str:
    waits = []
    try:
        for moment in sorted(moments):
            if (wait := wait_after(call, moment)) is None:
                break
            waits.append(wait)
    except ValueError as error:
        return f"refused: {error}"
    return f"{max(waits):.2f} s, the longest of {len(waits)}" if waits else "ended before the signal"


if __name__ == "__main__":
    main()
