"""Scores `mbir` beside FBP, `tv` and tuned svmbir, and draws docs/mbir.png and docs/mbir-measured.png.

    cargo build --release --bin raysum
    python benches/image_quality.py DATA [textures] [svmbir] [measured] [counts] [cost] [--before RAYSUM] [--draw]

DATA is the folder of scans. `svmbir` adds to `textures`. `cost` needs `--before`, an earlier build whose `tv` it times.
"""

import argparse
import json
import os
import resource
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pictures import Image, draw_rows

RAYSUM = os.environ.get("RAYSUM", str(Path(__file__).resolve().parent.parent / "target/release/raysum"))

SLICES = ["skull_base", "shoulder", "chest", "liver", "rock"]
METHODS = {"FBP, Hann": "--filter hann", "tv": "--method tv", "mbir": "--method mbir"}
WALNUT = "--beam cone --sod 210.66 --sdd 553.74 --pitch 0.4 --angles-deg 0:1.5 --voxel 0.15"


@dataclass
class Protocol:
    """How the slices of `textures` were scanned."""

    key: str
    photons: float
    step: float
    sharpness: float
    """Where the search for svmbir's best begins."""

    def flags(self, data: Path, name: str) -> str:
        scan = f"--key {self.key} --flat {self.photons} --angles-deg 0:{self.step}"
        return f"{data}/textures/{name}.npz {scan} --center 143.5 --air 0 --size 256"


PROTOCOLS = [Protocol("few", 1e5, 3.75, 2.5), Protocol("dose", 3e3, 0.5, 0), Protocol("arc", 1e5, 1, 1.5)]


@dataclass
class Run:
    result: Image
    seconds: float
    report: dict[str, Any]


def run(line: str, binary: str = RAYSUM) -> Run:
    """One command on one thread, with the processor time that it took."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    outputs = ["-o", "out.npy", "--report", "report.json", "--threads", "1", "-q"]
    subprocess.run([binary, *line.split(), *outputs], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Run(np.load("out.npy"), seconds, json.loads(Path("report.json").read_text()))


def psnr(image: Image, truth: Image) -> float:
    """Within 125 pixels of the centre."""
    inside = np.hypot(*(np.indices(truth.shape) - 127.5)) < 125
    return float(20 * np.log10(truth.max() / np.sqrt(np.mean((image - truth)[inside] ** 2))))


def tuned_svmbir(scan: Any, protocol: Protocol) -> Image:
    """The best of svmbir's images over its sharpness and its threshold, chosen for this slice with the truth."""
    import svmbir

    counts = np.maximum(scan[protocol.key], 0.5)[:, None]
    sinogram = -np.log(counts / protocol.photons)
    angles = np.radians(protocol.step * np.arange(len(counts)))

    @cache
    def image(sharpness: float, threshold: float) -> Image:
        fixed = {"num_rows": 256, "num_cols": 256, "weight_type": "transmission", "verbose": 0, "svmbir_lib_path": "."}
        # In its convention the rays of angle 0 run along the rows.
        result: Image = svmbir.recon(
            sinogram, np.pi / 2 - angles, sharpness=sharpness, T=threshold, num_threads=1, **fixed
        )[0]
        return result[::-1, ::-1]

    def climb(threshold: float) -> Image:
        """The score has one peak in the sharpness."""
        sharpness = protocol.sharpness
        while True:
            near = [sharpness - 0.5, sharpness, sharpness + 0.5]
            best = max(near, key=lambda own: psnr(image(own, threshold), scan["truth"]))
            if best == sharpness:
                return image(best, threshold)
            sharpness = best

    return max(climb(0.1), climb(1.0), key=lambda own: psnr(own, scan["truth"]))


def textures(data: Path, with_svmbir: bool, draws: bool) -> None:
    shown = []
    for protocol in PROTOCOLS:
        scores: dict[str, list[float]] = {}
        for name in SLICES:
            scan = np.load(data / f"textures/{name}.npz")
            flags = protocol.flags(data, name)
            images = {label: run(f"recon {flags} {method}").result for label, method in METHODS.items()}
            if with_svmbir:
                images["svmbir, tuned"] = tuned_svmbir(scan, protocol)
            for label, image in images.items():
                scores.setdefault(label, []).append(psnr(image, scan["truth"]))
            if (protocol.key, name) in [("few", "skull_base"), ("dose", "chest"), ("few", "rock")]:
                panels = {"truth": scan["truth"]} | images
                shown.append({label: image[40:200, 48:208] / scan["truth"].max() for label, image in panels.items()})
        for label, own in scores.items():
            print(f"{protocol.key:5} {label:14} {np.mean(own):.2f} dB  {np.round(own, 2)}", flush=True)
    if draws:
        draw_rows("mbir.png", shown, (0, 1))


def measured(data: Path, draws: bool) -> None:
    """From every eighth view, how well each method predicts the others."""
    scans = {
        "tooth": f"{data}/tooth/tooth.h5",
        "quail": f"{data}/quail_fan/QuailChestPhantomAMid_ct_project_2d.mat --center 275.15",
        "fan-beam walnut": f"{data}/walnut_fan/sinogram.npy --beam fan --sod 110 --sdd 300 --pitch 0.35"
        " --angles-deg 0:3 --air 1260 --center 162.73",
        "cone-beam walnut": f"{data}/walnut_cone/walnut_cone.npz {WALNUT} --size 256",
    }
    shown = []
    for name, flags in scans.items():
        views = run(f"repair {flags} --save-geometry all.toml").result
        left_out = np.arange(len(views)) % 8 != 0
        images = {"FBP of all views": run(f"recon {flags}").result}
        for label, method in METHODS.items():
            images[label] = run(f"recon {flags} --views ::8 {method}").result
            np.save("image.npy", images[label])
            predicted = run("project image.npy --geometry all.toml").result.reshape(views.shape)
            error = np.linalg.norm((predicted - views)[left_out]) / np.linalg.norm(views[left_out])
            print(f"{name:17} {label:10} {error:.2%}", flush=True)
        middle = {label: image if image.ndim == 2 else image[len(image) // 2] for label, image in images.items()}
        part = np.s_[160:480, 170:490] if name == "tooth" else np.s_[:, :]
        peak = np.percentile(middle["FBP of all views"], 99.8)
        shown.append({label: image[part] / peak for label, image in middle.items()})
    if draws:
        draw_rows("mbir-measured.png", shown, (0, 1.05))


def counts(data: Path) -> None:
    """Water, between the lungs of a phantom that was scanned with about four counts a ray."""
    folder = data / "pet_transmission"
    scan = f"{folder}/phan_trans.mat --flat {folder}/phan_blank.mat --axes col,view --angles-deg -15:0.9375"
    for label, method in METHODS.items():
        water = run(f"recon {scan} --pitch 3.375 --center 79.5 {method}").result[70:100, 74:84].mean()
        print(f"{label:10} {water:.5f} /mm, {water / 0.0096 - 1:+.1%}", flush=True)


def cost(data: Path, before: str) -> None:
    sets = {
        "textures": [protocol.flags(data, name) for protocol in PROTOCOLS for name in SLICES],
        "walnut, 256³ from 40 views": [f"{data}/walnut_cone/walnut_cone.npz {WALNUT} --size 256 --views 0:240:6"],
    }
    for name, scans in sets.items():
        earlier = sum(run(f"recon {flags} --method tv", before).seconds for flags in scans)
        tv, mbir = (sum(run(f"recon {flags} {METHODS[own]}").seconds for flags in scans) for own in ["tv", "mbir"])
        print(f"{name}: mbir {mbir:.1f} s, {mbir / tv:.1f}x tv, {mbir / earlier:.1f}x the earlier tv", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=lambda text: Path(text).resolve())
    parser.add_argument("parts", nargs="*", default=["textures", "measured", "counts"])
    parser.add_argument("--before", type=os.path.abspath)
    parser.add_argument("--draw", action="store_true")
    arguments = parser.parse_args()
    if "cost" in arguments.parts and not arguments.before:
        parser.error("cost needs --before")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        if "textures" in arguments.parts:
            textures(arguments.data, "svmbir" in arguments.parts, arguments.draw)
        if "measured" in arguments.parts:
            measured(arguments.data, arguments.draw)
        if "counts" in arguments.parts:
            counts(arguments.data)
        if "cost" in arguments.parts:
            cost(arguments.data, arguments.before)


if __name__ == "__main__":
    main()
