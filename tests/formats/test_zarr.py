"""The command reads the stores that zarr and ome-zarr write."""

import json
from typing import Any

import numcodecs
import numpy as np
import pytest
import zarr
from conftest import Folder, stack
from ome_zarr.format import FormatV04, FormatV05
from ome_zarr.writer import write_image
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, GzipCodec, ShardingCodec, TransposeCodec

VERSION_2 = [
    {"compressors": None},
    {"compressors": None, "order": "F", "chunk_key_encoding": {"name": "v2", "separator": "/"}},
    {"compressors": numcodecs.Zstd(checksum=True)},
    {"compressors": numcodecs.GZip(), "order": "F"},
    {"compressors": numcodecs.LZ4()},
    {"compressors": numcodecs.Zlib(), "filters": [numcodecs.Shuffle(2)]},
    *(
        {"compressors": numcodecs.Blosc(name, shuffle=shuffle)}
        for name in ["lz4", "lz4hc", "zstd", "zlib", "blosclz"]
        for shuffle in range(3)
    ),
]
VERSION_3 = [
    {},
    {
        "compressors": None,
        "serializer": BytesCodec(endian="big"),
        "chunk_key_encoding": {"name": "default", "separator": "."},
    },
    {"compressors": [GzipCodec(), Crc32cCodec()], "chunk_key_encoding": {"name": "v2"}},
    {"compressors": BloscCodec(shuffle="bitshuffle"), "filters": [TransposeCodec(order=(2, 0, 1))]},
    {"shards": (4, 32, 20)},
    {"shards": (2, 16, 60), "compressors": None, "filters": [TransposeCodec(order=(1, 2, 0))]},
    {"serializer": ShardingCodec(chunk_shape=(1, 8, 5), index_location="start"), "compressors": None},
]
PROJECT = "--angles-deg 0:30:6 --detector 50 --pitch 0.002"


def save(folder: Folder, values: np.ndarray, **settings: Any) -> None:
    zarr.create_array(folder / "a.zarr", data=values, chunks=(2, 16, 20), overwrite=True, **settings)


@pytest.mark.parametrize("settings", [own | {"zarr_format": 2} for own in VERSION_2] + VERSION_3)
def test_codecs_and_layouts(folder: Folder, settings: dict[str, Any]) -> None:
    # Small values compress, and the chunks that hold only the fill value are left out.
    values = stack("u2") % 300
    values[2:4, :16] = values[4:, 32:] = 7
    save(folder, values, fill_value=7, **settings)
    np.testing.assert_array_equal(folder.read("a.zarr"), values)
    np.testing.assert_array_equal(folder.read("a.zarr --views 1:5:2 --crop 9:41,15:34"), values[1:5:2, 15:34, 9:41])
    np.testing.assert_array_equal(folder.read("a.zarr --axes row,view,col"), values.swapaxes(0, 1))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("dtype", ["u1", "i1", ">i2", "u4", "i8", "f2", ">f4", "f8"])
def test_types(folder: Folder, version: int, dtype: str) -> None:
    save(folder, stack(dtype), zarr_format=version)
    np.testing.assert_array_equal(folder.read("a.zarr"), stack(dtype))


@pytest.mark.parametrize("version", [2, 3])
def test_a_group_in_the_layout_of_data_exchange(folder: Folder, version: int) -> None:
    exchange = zarr.create_group(folder / "scan.zarr", zarr_format=version).create_group("exchange")
    integrals = abs(stack("f8"))
    exchange["data"] = 10 + 990 * np.exp(-integrals)
    exchange["data_white"] = np.full((2, 37, 42), 1000)
    exchange["data_dark"] = np.full((2, 37, 42), 10)
    exchange["theta"] = np.array([0, 30, 70, 110, 150.0])
    (folder / "scan.zarr/exchange/loop").symlink_to("..")
    np.testing.assert_allclose(folder.compute("repair scan.zarr --outliers keep --air 0"), integrals, atol=1e-9)
    assert folder.report()["angles_deg"] == pytest.approx([0, 30, 70, 110, 150])


@pytest.mark.parametrize("version", [FormatV04(), FormatV05()])
def test_ome_zarr_gives_its_finest_level_and_its_voxel(folder: Folder, version: Any) -> None:
    values = stack("f4")
    group = zarr.create_group(folder / "v.zarr", zarr_format=version.zarr_format)
    scale = {"t": 1.0, "c": 1.0, "z": 4.0, "y": 3.0, "x": 2.0}
    write_image(
        values[None, None],
        group,
        axes="tczyx",
        fmt=version,
        scale=scale,
        axes_units=dict.fromkeys("zyx", "micrometer"),
        scale_factors=[2],
    )
    np.save(folder / "v.npy", values)
    expected = folder.compute(f"project v.npy {PROJECT} --voxel 0.002x0.003x0.004")
    np.testing.assert_allclose(folder.compute(f"project v.zarr {PROJECT}"), expected, atol=1e-12)
    assert folder.report()["warnings"] == []
    coarser = max(group.array_keys())
    for source in [f"v.zarr/{coarser}", f"v.zarr --key {coarser}"]:
        folder.compute(f"project {source} {PROJECT}")
        assert folder.report()["voxel"][0] == pytest.approx(0.004)


def test_our_own_stores_are_read(folder: Folder) -> None:
    np.save(folder / "a.npy", stack("f4"))
    for name in ["v.nrrd", "v.zarr"]:
        folder.run(f"recon a.npy --angles-deg 0:36 --pitch 0.002x0.003 -o {name}")
    expected = folder.compute(f"project v.nrrd {PROJECT}")
    np.testing.assert_array_equal(folder.compute(f"project v.zarr {PROJECT}"), expected)
    assert folder.report()["warnings"] == []
    (folder / "v.zarr/0/1/0/0").unlink()
    folder.refuses(f"project v.zarr {PROJECT}", "chunk is missing")

    # These attributes are those of raysum.distributed.
    stated = {"voxel": [0.002, 0.002, 0.003], "volume_offset": [0, 0, 0], "complete": True}
    save(folder, folder.read("v.nrrd"), attributes=stated)
    np.testing.assert_array_equal(folder.compute(f"project a.zarr {PROJECT}"), expected)
    save(folder, folder.read("v.nrrd"), attributes=stated | {"complete": False})
    folder.refuses(f"project a.zarr {PROJECT}", "has not finished")


@pytest.mark.parametrize("settings", [{}, {"compressors": None}, {"shards": (4, 32, 20)}])
def test_a_chunk_that_is_cut_off_is_named(folder: Folder, settings: dict[str, Any]) -> None:
    save(folder, stack("u2"), **settings)
    chunk = folder / "a.zarr/c/1/0/1"
    chunk.write_bytes(chunk.read_bytes()[:-3])
    folder.refuses("recon a.zarr --angles-deg 0:36", "c/1/0/1", "damaged")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"compressor": {"id": "bz2"}}, 'codec "bz2"'),
        ({"filters": [{"id": "delta"}]}, 'codec "delta"'),
        ({"dtype": "<c8"}, "not real numbers"),
        ({"chunks": [0, 1, 1]}, "chunk shape"),
        ({"chunks": [2**40, 2**40, 1]}, "chunk shape"),
        ({"chunks": [2**20, 2**20, 64]}, "memory"),
        ({"shape": [5, -1, 3]}, "shape"),
        ({"zarr_format": 4}, "version"),
    ],
)
def test_what_cannot_be_read_is_named(folder: Folder, changes: dict[str, Any], words: str) -> None:
    save(folder, stack("u2"), zarr_format=2)
    path = folder / "a.zarr/.zarray"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    folder.refuses("recon a.zarr --angles-deg 0:36", words)


@pytest.mark.parametrize("version", [2, 3])
def test_attributes_need_not_be_finite(folder: Folder, version: int) -> None:
    stated = {'a "NaN" \\': np.nan, "range": [-np.inf, np.inf], "note": "Infinity"}
    save(folder, stack("f4"), zarr_format=version, attributes=stated, fill_value=np.nan)
    np.testing.assert_array_equal(folder.read("a.zarr"), stack("f4"))
