"""Each format's own library reads the types, the units, the voxels and the handedness that the command writes."""

import io
import re
from dataclasses import dataclass
from pathlib import Path

import h5py
import mrcfile
import nrrd
import numpy as np
import pytest
import SimpleITK
import tifffile
import zarr
from conftest import Folder, stack
from ome_zarr.io import parse_url
from ome_zarr.reader import Reader
from ome_zarr_models.v04 import Image as OmeImage
from PIL import Image

RECON = "recon a.npy --angles-deg 0:36 --pitch 0.0125x0.04 --size 30x20 --voxel 0.0125x0.02"
VOXEL = [0.0125, 0.02, 0.04]
NAMES = ["v.tif", "slices/s_####.tif", "v.nrrd", "v.h5", "v.mrc", "v.mha", "v.zarr"]


@dataclass
class Opened:
    stored: np.ndarray
    """With its first row on top."""
    voxel: list[float]
    offset: float | None
    slope: float | None
    unit: str | None


def open_tiff(paths: list[Path]) -> Opened:
    with tifffile.TiffFile(paths[-1]) as file:
        stated = file.imagej_metadata
        voxel = [*(1 / np.array(file.pages[0].resolution)), stated["spacing"]]
    assert stated["unit"] == "mm" and stated.get("cf", 0) == 0
    return Opened(tifffile.imread(paths), voxel, stated.get("c0"), stated.get("c1"), stated.get("vunit"))


def open_mrc(path: Path) -> Opened:
    complaints = io.StringIO()
    assert mrcfile.validate(path, print_file=complaints), complaints.getvalue()
    with mrcfile.open(path) as file:
        labels = "\n".join(file.get_labels())
        line = re.search(r"value = (\S+) \+ (\S+) \* stored", labels)
        unit = re.search(r"unit = (\S+)", labels)
        offset, slope = map(float, line.groups()) if line else (None, None)
        voxel = [size / 1e7 for size in file.voxel_size.item()]
        return Opened(file.data[..., ::-1, :].copy(), voxel, offset, slope, unit and unit[1])


def from_window(stored: np.ndarray, voxel: list[float], window: list[float] | None, unit: str | None) -> Opened:
    if stored.dtype.kind == "f":
        return Opened(stored, voxel, None, None, unit)
    return Opened(stored, voxel, window[0], (window[1] - window[0]) / np.iinfo(stored.dtype).max, unit)


def open_any(path: Path) -> Opened:
    match path.suffix:
        case ".tif":
            return open_tiff(sorted(path.parent.glob(path.name.replace("#", "?"))))
        case ".mrc":
            return open_mrc(path)
        case ".nrrd":
            stored, header = nrrd.read(str(path), index_order="C")
            voxel = np.linalg.norm(header["space directions"], axis=1)
            return from_window(
                stored, voxel, [header.get("old min"), header.get("old max")], header.get("sample units")
            )
        case ".mha":
            image = SimpleITK.ReadImage(path)
            stated = {key: image.GetMetaData(key) for key in image.GetMetaDataKeys()}
            window = [float(end) for end in stated.get("IntensityWindow", "").split()]
            return from_window(
                SimpleITK.GetArrayFromImage(image), image.GetSpacing(), window, stated.get("IntensityUnit")
            )
        case ".h5":
            with h5py.File(path) as file:
                stored = file["data"][()]
                stated = dict(file["data"].attrs)
            voxel = stated["element_size_um"][::-1] / 1e3
        case _:
            group = zarr.open_group(path, mode="r")
            pyramid = OmeImage.from_zarr(group).attributes.multiscales[0]
            assert {axis.unit for axis in pyramid.axes} == {"millimeter"}
            voxel = pyramid.datasets[0].coordinateTransformations[0].scale[::-1]
            stored = group["0"][...]
            stated = group["0"].attrs
    return Opened(stored, voxel, stated.get("add_offset"), stated.get("scale_factor"), stated.get("units"))


@pytest.fixture
def volume(folder: Folder) -> np.ndarray:
    np.save(folder / "a.npy", stack("f4"))
    folder.run(f"{RECON} -o v.npy")
    return np.load(folder / "v.npy")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("is_2d", [False, True])
@pytest.mark.parametrize("flags", ["", "--precision f64", "--precision f64 --output-type float32"])
def test_floats_are_kept(folder: Folder, name: str, is_2d: bool, flags: str) -> None:
    np.save(folder / "a.npy", stack("f4")[:, 0] if is_2d else stack("f4"))
    for output in ["v.npy", name]:
        folder.run(f"{RECON} --slab 16 {flags} -o {output}")
    volume = np.load(folder / "v.npy")
    assert volume.dtype == ("f8" if flags.endswith("f64") else "f4")
    opened = open_any(folder / name)
    np.testing.assert_array_equal(opened.stored, volume.astype("f4") if name == "v.mrc" else volume, strict=True)
    np.testing.assert_allclose(opened.voxel[: volume.ndim], VOXEL[: volume.ndim], rtol=1e-6)
    assert opened.slope is None and opened.unit is None


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_integers_turn_back_into_values(folder: Folder, name: str, dtype: str) -> None:
    np.save(folder / "a.npy", stack("f4"))
    folder.run(f"{RECON} -o v.npy --slab 7")
    volume = np.load(folder / "v.npy")
    done = folder.attempt(f"{RECON} -o {name} --output-type {dtype} --window -20:35.5 --slab 7 --report report.json")
    opened = open_any(folder / name)
    assert opened.stored.dtype == ("int8" if (name, dtype) == ("v.mrc", "uint8") else dtype) and opened.unit == "1/mm"
    step = 55.5 / np.iinfo(dtype).max
    values = opened.offset + opened.slope * opened.stored.astype("f8")
    np.testing.assert_allclose(values, volume.clip(-20, 35.5), rtol=0, atol=0.5001 * step)
    np.testing.assert_allclose(opened.voxel, VOXEL, rtol=1e-6)

    below = np.mean(volume < -20)
    above = np.mean(volume > 35.5)
    report = folder.report()
    assert below > above > 0.01 and report["window"] == [-20, 35.5] and report["output_type"] == dtype
    assert [report[f"clipped_{which}"] for which in ["below", "above", "share"]] == pytest.approx(
        [below, above, below + above]
    )
    assert f"{100 * below:.4f}%" in done.stderr and f"{100 * above:.4f}%" in done.stderr


@pytest.mark.parametrize(("dtype", "given_up"), [("uint8", 2), ("uint16", 0)])
def test_the_window_is_found_from_the_whole_volume(folder: Folder, dtype: str, given_up: int) -> None:
    # Every slab has another range.
    np.save(folder / "a.npy", stack("f4") * np.arange(1, 38, dtype="f4")[:, None])
    folder.run(f"{RECON} -o v.npy --slab 1")
    ordered = np.sort(np.load(folder / "v.npy"), axis=None).astype("f8")
    assert ordered.size // 10_000 == 2
    folder.run(f"{RECON} -o v.nrrd --slab 1 --output-type {dtype} --report report.json")
    assert folder.report()["window"] == [ordered[given_up], ordered[-1 - given_up]]
    assert folder.report()["clipped_share"] == pytest.approx(2 * given_up / ordered.size)

    low, high = folder.report()["window"]
    folder.run(f"{RECON} -o given.nrrd --slab 1 --output-type {dtype} --window {low!r}:{high!r}")
    assert (folder / "given.nrrd").read_bytes() == (folder / "v.nrrd").read_bytes()
    folder.run(f"{RECON} -o whole.nrrd --output-type {dtype} --report report.json")
    assert folder.report()["window"] == pytest.approx([low, high], rel=1e-5)


def test_a_volume_of_one_value_has_a_window(folder: Folder) -> None:
    np.save(folder / "a.npy", np.zeros((5, 3, 42), "f4"))
    folder.run(f"{RECON} --data line-integrals -o v.npy --output-type uint8 --report report.json")
    assert folder.report()["window"] == [0, 1]
    np.testing.assert_array_equal(np.load(folder / "v.npy"), np.zeros((3, 20, 30), "u1"), strict=True)


@pytest.mark.parametrize("name", NAMES)
def test_water_is_0_and_air_is_minus_1000(folder: Folder, name: str) -> None:
    chords = 2 * np.sqrt((15**2 - (np.arange(64) - 31.5) ** 2).clip(0))
    np.save(folder / "disc.npy", np.tile(0.019 * chords, (90, 2, 1)))
    line = f"recon disc.npy --angles-deg 0:2 --water 0.019 --mask -o {name}"
    folder.run(line)
    floats = open_any(folder / name)
    assert floats.unit == "HU" and floats.stored[0, 0, 0] == -1000
    assert abs(floats.stored[:, 24:40, 24:40].mean()) < 5 and abs(floats.stored[:, 4:10, 26:38].mean() + 1000) < 5
    folder.run(f"{line} --output-type uint16 --window -1024:64511")
    integers = open_any(folder / name)
    assert (integers.offset, integers.slope, integers.unit) == (-1024, 1, "HU")
    np.testing.assert_allclose(integers.stored - 1024.0, floats.stored.clip(-1024), rtol=0, atol=0.5)


def test_the_preview_takes_the_window(folder: Folder, volume: np.ndarray) -> None:
    folder.run(f"{RECON} -o v.png --water 10 --window -3000:2000")
    expected = np.clip((1000 * (volume[18] - 10) / 10 + 3000) / 5000, 0, 1) * 255
    np.testing.assert_allclose(np.asarray(Image.open(folder / "v.png"))[:, :30][:20], expected, atol=0.501)
    folder.run(f"{RECON} -o v.npy --output-type uint8 --preview v.png")
    np.testing.assert_array_equal(np.asarray(Image.open(folder / "v.png"))[:20, :30], np.load(folder / "v.npy")[18])
    folder.run(f"{RECON} -o v.tif --window -1:2")
    with tifffile.TiffFile(folder / "v.tif") as file:
        np.testing.assert_array_equal(file.asarray(), volume)
        assert (file.imagej_metadata["min"], file.imagej_metadata["max"]) == (-1, 2)


def test_a_bead_lies_where_it_was_scanned(folder: Folder) -> None:
    x, y, z = bead = [3.1, -1.4, 1.7]
    angles = np.deg2rad(np.arange(0, 180, 3))[:, None, None]
    across = (np.arange(48) - 23.5) * 0.25 - (x * np.cos(angles) + y * np.sin(angles))
    along = (np.arange(24)[:, None] - 11.5) * 0.25 - z
    np.save(folder / "bead.npy", np.exp(-(across**2 + along**2) / 0.5))
    for name in ["v.mha", "v.nrrd", "v.mrc", "v.zarr"]:
        grid = "--size 40x30 --voxel 0.25x0.2 --volume-offset 1,-0.5,0 --slices 8:24"
        folder.run(f"recon bead.npy --data line-integrals --angles-deg 0:3 --pitch 0.25 {grid} -o {name}")

    def centre(values: np.ndarray) -> np.ndarray:
        """Along the slices, the rows and the columns."""
        weights = (values - 0.1 * values.max()).clip(0)
        return (np.indices(values.shape) * weights).sum(axis=(1, 2, 3)) / weights.sum()

    for name, per_mm in [("v.mha", 1), ("v.nrrd", 1), ("v.mrc", 1e7)]:
        image = SimpleITK.ReadImage(folder / name)
        found = image.TransformContinuousIndexToPhysicalPoint(centre(SimpleITK.GetArrayFromImage(image))[::-1].tolist())
        np.testing.assert_allclose(np.divide(found, per_mm), bead, atol=0.02, err_msg=name)
    with mrcfile.open(folder / "v.mrc") as file:
        found = np.add(file.header.origin.item(), centre(file.data)[::-1] * file.voxel_size.item())
        np.testing.assert_allclose(found / 1e7, bead, atol=0.02)
    node = next(Reader(parse_url(folder / "v.zarr"))())
    assert len(node.data) == 2
    for level, (scale, shift) in zip(node.data, node.metadata["coordinateTransformations"], strict=True):
        np.testing.assert_allclose(
            centre(level.compute()) * scale["scale"] + shift["translation"], [z, -y, x], atol=0.03
        )


@pytest.mark.parametrize("dtype", ["float32", "uint16"])
def test_each_level_of_the_pyramid_is_the_mean_of_the_last(folder: Folder, dtype: str) -> None:
    # There are several chunks along each axis, every side is odd, and a slice is as thick as two pixels are wide.
    np.save(folder / "a.npy", stack("f4", (3, 35, 300)))
    for name in ["v.npy", "v.zarr"]:
        folder.run(f"recon a.npy --angles-deg 0:60 --pitch 1x2 --size 261x259 --slab 9 --output-type {dtype} -o {name}")
    node = next(Reader(parse_url(folder / "v.zarr"))())
    levels = [level.compute() for level in node.data]
    assert [level.shape for level in levels] == [(35, 259, 261), (35, 130, 131), (18, 65, 66), (9, 33, 33)]
    scales = [steps[0]["scale"] for steps in node.metadata["coordinateTransformations"]]
    assert scales == [[2, 1, 1], [2, 2, 2], [4, 4, 4], [8, 8, 8]]
    np.testing.assert_array_equal(levels[0], np.load(folder / "v.npy"), strict=True)
    for fine, coarse in zip(levels, levels[1:], strict=False):
        means = fine.astype("f8")
        for axis in np.flatnonzero(np.not_equal(fine.shape, coarse.shape)):
            pairs = np.arange(0, fine.shape[axis], 2)
            means = (means.take(pairs, axis) + means.take(pairs + 1, axis, mode="clip")) / 2
        np.testing.assert_allclose(coarse, means.round() if dtype == "uint16" else means, rtol=1e-6, atol=1e-9)


def test_projections_keep_their_rows(folder: Folder) -> None:
    np.save(folder / "a.npy", stack("f4"))
    for name in ["p.mrc", "p.mha", "p.zarr", "p_#.tif"]:
        folder.run(f"repair a.npy -o {name} --angles-deg 0:1")
    assert mrcfile.validate(folder / "p.mrc", print_file=io.StringIO())
    with mrcfile.open(folder / "p.mrc") as file:
        assert file.is_image_stack()
        np.testing.assert_array_equal(file.data, stack("f4"))
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(folder / "p.mha")), stack("f4"))
    np.testing.assert_array_equal(zarr.open_array(folder / "p.zarr/0", mode="r"), stack("f4"))
    np.testing.assert_array_equal(tifffile.imread([folder / f"p_{view}.tif" for view in range(5)]), stack("f4"))


@pytest.mark.parametrize("name", ["v.tif", "v.nrrd", "v.h5", "v.zarr"])
def test_integers_that_are_read_again_draw_a_warning(folder: Folder, volume: np.ndarray, name: str) -> None:
    folder.run(f"{RECON} -o {name} --output-type uint16")
    assert "is not applied" in folder.warnings(f"project {name} --angles-deg 0:30:6 --detector 40 --pitch 0.0125")


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("-o v.tif --window 3:1", 2, "3 is not below 1"),
        ("-o v.tif --window 3", 2, "write LO:HI"),
        ("-o v.tif --window -1e308:1e308", 2, "must be finite"),
        ("-o v.tif --water 0", 2, "not above 0"),
        ("-o v.tif --water 1e-40", 1, "too large"),
        ("-o v.tif --output-type int4", 2, "uint8, uint16, float32"),
        ("-o v.tif --output-type uint8 --scratch nowhere", 1, "cannot keep a scratch file in nowhere"),
        ("-o s_####.png", 1, "numbered slices are TIFF"),
        ("-o s/s_#.tif", 1, "37 slices need 2 digits"),
        ("-o v.mhd", 1, ".mha"),
        ("-o s_##.tif --report s_03.tif", 1, "both name"),
    ],
)
def test_mistakes_are_named(folder: Folder, flags: str, code: int, words: str) -> None:
    np.save(folder / "a.npy", stack("f4"))
    done = folder.attempt(f"{RECON} {flags}")
    assert done.returncode == code and words in done.stderr, done.stderr
    assert [path.name for path in folder.path.iterdir()] == ["a.npy"]
