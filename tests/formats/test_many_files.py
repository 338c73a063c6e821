"""A store or a series of slices appears whole or not at all, and replaces nothing but an earlier one of ours."""

import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from conftest import BINARY, Folder, stack

RECON = "recon a.npy --angles-deg 0:36"


@pytest.fixture(autouse=True)
def scan(folder: Folder) -> None:
    np.save(folder / "a.npy", stack("f4"))


def contents(path: Path) -> dict[str, bytes | None]:
    return {str(own.relative_to(path)): own.read_bytes() if own.is_file() else None for own in path.rglob("*")}


def assert_refused(folder: Folder, line: str, words: str) -> None:
    before = contents(folder.path)
    done = folder.attempt(line)
    assert done.returncode == 1 and words in done.stderr, done.stderr
    assert contents(folder.path) == before


@pytest.mark.parametrize("place", ["new/deeper", "empty", "shared", "link", "."])
def test_slices_replace_those_of_an_earlier_run(folder: Folder, place: str) -> None:
    for name in ["empty", "shared", "linked"]:
        (folder / name).mkdir(mode=0o750)
    (folder / "link").symlink_to("linked")
    (folder / "shared/notes.txt").write_text("mine")
    folder.run(f"{RECON} -o v.npy")
    folder.run(f"{RECON} -o {place}/s_###.tif --slices 0:20 --output-type uint8")
    folder.run(f"{RECON} -o {place}/s_###.tif")
    paths = sorted((folder / place).glob("*.tif"))
    assert [path.name for path in paths] == [f"s_{number:03}.tif" for number in range(37)]
    np.testing.assert_array_equal(tifffile.imread(paths), np.load(folder / "v.npy"), strict=True)
    assert (folder / "shared/notes.txt").read_text() == "mine" and (folder / "link").is_symlink()
    assert (folder / "empty").stat().st_mode & 0o777 == 0o750 and not list(folder.path.rglob(".raysum*"))


def test_slices_are_not_mixed_with_others(folder: Folder) -> None:
    folder.run(f"{RECON} -o s/s_###.tif")
    assert_refused(folder, f"{RECON} -o s/s_###.tif --slices 0:20", "s_020.tif of an earlier series")
    assert_refused(folder, f"{RECON} -o s/s_####.tif", "s_000.tif of an earlier series")
    assert_refused(folder, "recon s --angles-deg 0:5 -o s/s_###.tif", "would overwrite the input")
    for name in ["s_005.tif", "S_99.TIFF"]:
        tifffile.imwrite(folder / "s" / name, stack("u2")[0])
        assert_refused(folder, f"{RECON} -o s/s_###.tif", f"{name}, which is not a slice that raysum wrote")
    folder.run(f"{RECON} -o s/other_###.tif")
    np.testing.assert_array_equal(tifffile.imread(folder / "s/s_005.tif"), stack("u2")[0])


def test_a_number_sign_may_be_part_of_a_name(folder: Folder) -> None:
    folder.run(f"{RECON} -o core#3.tif")
    assert tifffile.imread(folder / "core#3.tif").shape == (37, 42, 42)


def test_a_store_replaces_only_one_of_ours(folder: Folder) -> None:
    folder.run(f"{RECON} -o v.zarr --size 200")
    folder.run(f"{RECON} -o v.zarr/")
    folder.run(f"{RECON} -o fresh.zarr")
    assert contents(folder / "v.zarr") == contents(folder / "fresh.zarr") and not list(folder.path.rglob(".raysum*"))
    assert_refused(folder, f"{RECON} -o v.zarr --report v.zarr/report.json", "both name")
    for source in ["v.zarr", "v.zarr/1"]:
        assert_refused(folder, f"recon {source} --angles-deg 0:5 -o v.zarr", "would overwrite the input")
    zarr.open_group(folder / "v.zarr").create_group("labels")
    assert_refused(folder, f"{RECON} -o v.zarr", "labels would be lost")
    zarr.save_array(folder / "theirs.zarr", stack("u2"), zarr_format=2)
    (folder / "file.zarr").write_text("mine")
    for name in ["theirs.zarr", "file.zarr"]:
        assert_refused(folder, f"{RECON} -o {name}", "not an OME-Zarr that raysum wrote")


def started(folder: Folder, name: str, flags: str = "") -> subprocess.Popen[str]:
    """A run that is still writing, and has put some of its files into its hidden folder."""
    np.save(folder / "long.npy", stack("f4", (2, 900, 16)))
    line = f"recon long.npy --angles-deg 0:90 --size 200 --slab 4 -o {name} {flags}"
    run = subprocess.Popen([BINARY, *line.split()], cwd=folder.path, stderr=subprocess.PIPE, text=True)
    while not any(
        "contents" in place and len(files) > 2 or "contents/0/0" in place for place, _, files in os.walk(folder.path)
    ):
        assert run.poll() is None
        time.sleep(0.002)
    return run


@pytest.mark.parametrize("name", ["v.zarr", "s/s_###.tif"])
@pytest.mark.parametrize("flags", ["", "--output-type uint8"])
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGHUP, signal.SIGKILL])
def test_a_signal_leaves_the_earlier_output(folder: Folder, name: str, flags: str, sent: signal.Signals) -> None:
    folder.run(f"{RECON} -o {name}")
    np.save(folder / "long.npy", stack("f4", (2, 900, 16)))
    before = contents(folder.path)
    run = started(folder, name, flags)
    run.send_signal(sent)
    run.communicate(timeout=60)
    assert run.returncode == (130 if sent == signal.SIGINT else -sent)
    if sent == signal.SIGKILL:
        assert {path: own for path, own in contents(folder.path).items() if ".raysum-" not in path} == before
        # The next run clears away what is left.
        folder.run(f"{RECON} -o {name}")
    assert contents(folder.path) == before


@pytest.mark.parametrize(("name", "added"), [("v.zarr", "v.zarr/notes.txt"), ("s/s_###.tif", "s/s_001.tif")])
def test_a_file_that_comes_during_the_run_is_kept(folder: Folder, name: str, added: str) -> None:
    folder.run(f"{RECON} -o {name}")
    run = started(folder, name, "--output-type uint8 --window 0:1")
    (folder / added).write_text("mine")
    _, errors = run.communicate(timeout=120)
    assert run.returncode == 1 and Path(added).name in errors and (folder / added).read_text() == "mine"


@pytest.mark.parametrize(("name", "protected"), [("v.zarr", "v.zarr"), ("s/s_###.tif", "s/s_001.tif")])
def test_a_read_only_output_is_kept(folder: Folder, name: str, protected: str) -> None:
    folder.run(f"{RECON} -o {name}")
    (folder / protected).chmod(0o555)
    assert_refused(folder, f"{RECON} -o {name}", "is read-only")
