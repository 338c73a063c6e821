"""A `Scan` gives what the command does, in any process. `RAYSUM` names the command's binary."""

import json
import multiprocessing
import os
import pickle
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import raysum
from raysum.phantom import Ellipsoid, Phantom

BINARY = Path(os.environ.get("RAYSUM", Path(__file__).parents[3] / "target/debug/raysum")).resolve()
STACK = raysum.Geometry(detector=(40, 18), angles_deg=range(0, 180, 4))
# It is wider than the detector.
BODY = Phantom([Ellipsoid((0, 0, 0), (24, 23, 99), 0.02), Ellipsoid((6, 2, 0), (4, 4, 6), 0.03)])

pytestmark = pytest.mark.filterwarnings("ignore::raysum.RaysumWarning")


@pytest.fixture
def counts(tmp_path: Path) -> Path:
    np.save(tmp_path / "counts.npy", np.random.default_rng(1).poisson(1e4 * np.exp(-BODY.project(STACK))).astype("u2"))
    return tmp_path / "counts.npy"


def command(counts: Path, flags: str) -> tuple[np.ndarray, dict[str, Any]]:
    line = f"recon --flat 10000 --angles-deg 0:4 -o out.npy --report report.json {flags}"
    subprocess.run([BINARY, *line.split(), counts], cwd=counts.parent, check=True, capture_output=True)
    return np.load(counts.parent / "out.npy"), json.loads((counts.parent / "report.json").read_text())


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("", {}),
        ("--method tv", {"method": "tv"}),
        ("--method roi --slices 8:10", {"method": "roi", "slices": slice(8, 10)}),
        ("--method cgls", {"method": "cgls"}),
        ("--precision f64 --filter hann --slab 5", {"dtype": "f8", "filter": "hann", "slab": 5}),
        (
            "--restore spline --complete mirror --outline 50x48",
            {"restore": "spline", "complete": "mirror", "outline": (50, 48)},
        ),
    ],
)
def test_a_scan_gives_the_commands_result(counts: Path, flags: str, keywords: dict[str, Any]) -> None:
    expected, theirs = command(counts, flags)
    scan, ours = raysum.Scan(counts, flat=1e4, angles_deg="0:4"), {}
    np.testing.assert_array_equal(raysum.reconstruct(scan, report=ours, **keywords), expected, strict=True)
    assert len(ours["warnings"]) == len(theirs["warnings"])
    shared = set(theirs) - {"report_version", "raysum_version", "command", "output", "compute_seconds", "warnings"}
    assert {name: ours[name] for name in shared} == {name: theirs[name] for name in shared}
    out = np.empty_like(expected)
    assert raysum.reconstruct(scan, out=out, **keywords) is out and np.array_equal(out, expected)


def test_a_pickled_scan_has_the_commands_corrections(tmp_path: Path) -> None:
    geometry = raysum.Geometry(detector=(64, 12), angles_deg=range(0, 180, 2))
    thickness = Phantom([Ellipsoid((2, 1, 0), (26, 24, 99), 0.04)]).project(geometry)
    np.save(tmp_path / "counts.npy", 1e4 * np.exp(2 - 2 * np.sqrt(1 + thickness)))
    flags = "--rings --ring-strength 1.5 --paganin 50 --energy 20 --distance 10 --pitch 0.01 --beam-hardening auto"
    expected, theirs = command(tmp_path / "counts.npy", f"{flags} --angles-deg 0:2")
    keywords = {"rings": True, "ring_strength": 1.5, "paganin": 50, "energy": 20, "distance": 10, "pitch": 0.01}
    scan = raysum.Scan(tmp_path / "counts.npy", flat=1e4, angles_deg="0:2", beam_hardening="auto", **keywords)
    ours: dict[str, Any] = {}
    np.testing.assert_array_equal(raysum.reconstruct(pickle.loads(pickle.dumps(scan)), report=ours), expected)
    assert ours["beam_hardening"] == theirs["beam_hardening"] and len(ours["beam_hardening"]) > 1


@pytest.mark.parametrize("method", ["fbp", "tv", "roi"])
def test_its_arrays_give_it_too(counts: Path, method: str) -> None:
    scan = raysum.Scan(counts, flat=1e4, angles_deg="0:4", crop=(slice(None), slice(8, 11)))
    data, weights = scan.read_weighted()
    expected = command(counts, f"--method {method} --crop :,8:11")[0]
    np.testing.assert_array_equal(raysum.reconstruct(data, scan.geometry, method, weights=weights), expected)
    np.testing.assert_array_equal(raysum.reconstruct(scan, method), expected)


def test_a_callback_sees_the_volume_asked_for_and_may_read_the_scan(counts: Path) -> None:
    scan, seen = raysum.Scan(counts, flat=1e4, angles_deg="0:4"), []

    def watch(progress: raysum.Progress) -> bool:
        seen.append(progress.image)
        return scan.read(slice(0, 1)).shape == (1, 18, 40)

    volume = raysum.reconstruct(scan, method="roi", slices=slice(0, 2), callback=watch)
    np.testing.assert_array_equal(seen, [volume])


def test_mistakes_with_a_scan_are_named(counts: Path) -> None:
    scan = raysum.Scan(counts, flat=1e4, angles_deg="0:4")
    with pytest.raises(ValueError, match="its own geometry"):
        raysum.reconstruct(scan, scan.geometry.replace(size=8))
    with pytest.raises(TypeError, match="its own weights"):
        raysum.reconstruct(scan, weights=np.ones(STACK.data_shape))
    with pytest.raises(MemoryError, match="but memory= is 1.0 MiB"):
        raysum.reconstruct(scan, memory="1MiB")
    with pytest.raises(ValueError, match="blur= needs restore="):
        raysum.reconstruct(scan, blur=2)
    with pytest.raises(ValueError, match="angles_deg= cannot be used with angles_rad="):
        raysum.Scan(counts, angles_deg=STACK.angles_deg, angles_rad="0:0.1")
    with pytest.warns(raysum.RaysumWarning, match="strength= has no effect on fbp; try method='tv'"):
        raysum.reconstruct(scan, strength=2)


def test_a_name_stays_as_it_is(tmp_path: Path) -> None:
    path = os.fsdecode(bytes(tmp_path) + b"/fl\xe4t --nan fill.npy")
    np.save(path, np.full(40, 1e4))
    np.save(tmp_path / "in.npy", np.full((45, 40), 5e3))
    data, _ = raysum.load(tmp_path / "in.npy", flat=path, angles_deg="0:4", air=0, center=19.5)
    np.testing.assert_allclose(data, np.log(2), rtol=1e-6)
    np.save(path, np.full(3, 1e4))
    with pytest.raises(ValueError, match="t --nan fill.npy: has the shape"):
        raysum.Scan(tmp_path / "in.npy", flat=path, angles_deg="0:4")


INHERITED: list[raysum.Scan] = []


def read_inherited(first: int) -> np.ndarray:
    return INHERITED[-1].read(slice(first, first + 4), threads=1)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("ending", ["npy", "npz", "nrrd", "tif", "h5"])
def test_forked_workers_read_their_own_views(tmp_path: Path, ending: str) -> None:
    # A view is larger than any buffer of a reader, so each one moves a shared offset.
    data, path = np.random.default_rng(1).random((24, 20, 1024), "f4"), tmp_path / f"in.{ending}"
    np.savez_compressed(path, data) if ending == "npz" else raysum.write(path, data)
    INHERITED.append(raysum.Scan(path, angles_deg="0:7.5"))
    np.testing.assert_array_equal(read_inherited(0), data[:4])
    starts = [8, 8, 16, 4, 12, 20]
    with multiprocessing.get_context("fork").Pool(3) as pool:
        np.testing.assert_array_equal(
            pool.map_async(read_inherited, starts, 1).get(60), [data[n : n + 4] for n in starts]
        )
    np.testing.assert_array_equal(read_inherited(4), data[4:8])


def test_a_pickled_scan_leaves_out_the_same_lost_views(counts: Path) -> None:
    values = np.load(counts)
    values[7:9] //= 1000
    np.save(counts, values)
    with pytest.warns(raysum.RaysumWarning, match=r"2 views \(7 to 8\)") as caught:
        scan = raysum.Scan(counts, flat=1e4, angles_deg="0:4", air=0, center=19.5)
    assert caught[0].message.code == "lost-views" and scan.report["warning_codes"] == ["lost-views"]
    np.testing.assert_array_equal(scan.geometry.angles_deg, np.delete(STACK.angles_deg, [7, 8]))
    expected = -np.log(np.delete(values, [7, 8], 0) / 1e4)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(scan)).read(slice(5, 12)), expected[5:12], atol=1e-5)
