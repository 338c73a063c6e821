"""DICOM series as pydicom writes them and GDCM compresses them, against the values put in and SimpleITK."""

from pathlib import Path
from typing import Any

import gdcm
import numpy as np
import pytest
import SimpleITK as sitk
from conftest import Folder, stack
from pydicom import Dataset, dcmread, dcmwrite, uid
from pydicom.dataset import FileMetaDataset
from pydicom.encaps import encapsulate

AXIAL = [1, 0, 0, 0, 1, 0]
# The file names and the instance numbers say nothing of the order.
ORDER = [3, 0, 4, 1, 2]


def dataset(**attributes: Any) -> Dataset:
    made = Dataset()
    made.update(attributes)
    return made


def image(values: np.ndarray, syntax: uid.UID = uid.ExplicitVRLittleEndian, **attributes: Any) -> Dataset:
    made = dataset(SOPClassUID=uid.CTImageStorage, SOPInstanceUID="1.2.3.4", Modality="CT", SeriesInstanceUID="1.2.3")
    made.file_meta = FileMetaDataset()
    made.file_meta.TransferSyntaxUID = syntax
    made.Rows, made.Columns = values.shape[-2:]
    made.SamplesPerPixel = 1
    made.PhotometricInterpretation = "MONOCHROME2"
    made.BitsAllocated = made.BitsStored = 8 * values.itemsize
    made.HighBit = made.BitsStored - 1
    made.PixelRepresentation = int(values.dtype.kind == "i")
    made.PixelData = values.astype(values.dtype.newbyteorder("<" if syntax.is_little_endian else ">")).tobytes()
    made.update(attributes)
    return made


def series(
    path: Path, values: np.ndarray, step: tuple = (0, 0, 2.5), prefix: str = "IM", **attributes: Any
) -> list[Path]:
    path.mkdir(exist_ok=True)
    files = [path / f"{prefix}{number}" for number in range(len(ORDER))]
    for number, index in enumerate(ORDER):
        place = {"ImagePositionPatient": [index * float(part) for part in step], "ImageOrientationPatient": AXIAL}
        size = {"PixelSpacing": [0.6, 0.5], "SliceThickness": 4, "InstanceNumber": number}
        dcmwrite(files[number], image(values[index], **(place | size | attributes)), enforce_file_format=True)
    return files


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian])
@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4"])
def test_values(folder: Folder, syntax: uid.UID, dtype: str) -> None:
    values = stack(dtype)
    icon = [image(np.ones((2, 2), "u2"))]
    series(folder / "ct", values, syntax=syntax, RescaleSlope=0.5, RescaleIntercept=-1024, IconImageSequence=icon)
    (folder / "ct/notes.txt").write_text("no image")
    expected = 0.5 * values - 1024
    assert np.array_equal(folder.read("ct"), expected)
    assert np.array_equal(folder.read("ct --views 1:5:2 --crop 3:20,5:9"), expected[1:5:2, 5:9, 3:20])
    assert np.array_equal(folder.read("ct/IM0"), expected[ORDER[0]])
    assert "0.5x0.6x2.5 mm" in folder.run("info ct")


@pytest.mark.parametrize("dtype", ["i2", "u2"])
def test_bits_above_the_value_are_dropped(folder: Folder, dtype: str) -> None:
    files = series(folder / "ct", stack(dtype), BitsStored=12, HighBit=11)
    assert np.array_equal(folder.read("ct")[ORDER], [dcmread(file).pixel_array for file in files])


@pytest.mark.parametrize(
    ("orientation", "step", "is_doubted"),
    [(AXIAL, (0, 0, -2.5), False), ([1, 0, 0, 0, 0, -1], (0, 2, 0), True), ([1, 0, 0, 0, 0.96, 0.28], (0, 0, 2), True)],
)
def test_the_order_is_that_of_simpleitk(folder: Folder, orientation: list, step: tuple, is_doubted: bool) -> None:
    series(folder / "ct", stack("i2"), step, ImageOrientationPatient=orientation)
    theirs = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder / "ct")))
    assert np.array_equal(folder.read("ct"), sitk.GetArrayFromImage(theirs))
    assert ("directions" in folder.warnings("project ct --angles-deg 0:1:2 --detector 8")) == is_doubted


@pytest.mark.parametrize("compression", ["RLELossless", "JPEGLosslessProcess14_1"])
@pytest.mark.parametrize("dtype", ["u1", "i2", "u2"])
def test_lossless_compression(folder: Folder, compression: str, dtype: str) -> None:
    values = stack(dtype)
    for file in series(folder / "ct", values):
        reader, change, writer = gdcm.ImageReader(), gdcm.ImageChangeTransferSyntax(), gdcm.ImageWriter()
        reader.SetFileName(str(file))
        assert reader.Read()
        change.SetTransferSyntax(gdcm.TransferSyntax(getattr(gdcm.TransferSyntax, compression)))
        change.SetInput(reader.GetImage())
        assert change.Change()
        writer.SetFileName(str(file))
        writer.SetFile(reader.GetFile())
        writer.SetImage(change.GetOutput())
        assert writer.Write() and dcmread(file).file_meta.TransferSyntaxUID.is_compressed
    assert np.array_equal(folder.read("ct --crop :,5:9"), values[:, 5:9])


@pytest.mark.parametrize("is_compressed", [False, True])
def test_an_enhanced_file_places_and_scales_each_frame(folder: Folder, is_compressed: bool) -> None:
    values = stack("u2")
    shared = dataset(
        PixelMeasuresSequence=[dataset(PixelSpacing=[0.6, 0.5])],
        PlaneOrientationSequence=[dataset(ImageOrientationPatient=AXIAL)],
    )
    frames = [
        dataset(
            PlanePositionSequence=[dataset(ImagePositionPatient=[0, 0, 2 * index])],
            PixelValueTransformationSequence=[dataset(RescaleSlope=index + 1, RescaleIntercept=-7)],
        )
        for index in ORDER
    ]
    made = image(values[ORDER], NumberOfFrames=5, SOPClassUID=uid.EnhancedCTImageStorage)
    made.SharedFunctionalGroupsSequence = [shared]
    made.PerFrameFunctionalGroupsSequence = frames
    if is_compressed:
        made.compress(uid.RLELossless, encoding_plugin="pydicom")
    dcmwrite(folder / "a.dcm", made, enforce_file_format=True)
    assert np.array_equal(folder.read("a.dcm"), values * np.arange(1, 6)[:, None, None] - 7)
    assert "0.5x0.6x2 mm" in folder.run("info a.dcm")


def test_a_volume_that_simpleitk_writes_as_one_file(folder: Folder) -> None:
    volume = sitk.GetImageFromArray(stack("u2"))
    volume.SetSpacing((0.5, 0.6, 2))
    for name in ["a.dcm", "a.nrrd"]:
        sitk.WriteImage(volume, folder / name)
    line = "--angles-deg 10:50:3 --detector 40"
    assert np.array_equal(folder.compute(f"project a.dcm {line}"), folder.compute(f"project a.nrrd {line}"))


def test_several_series_need_a_key(folder: Folder) -> None:
    series(folder / "ct", stack("i2"), SeriesNumber=2)
    series(folder / "ct", stack("u1"), prefix="B", SeriesNumber=3, SeriesInstanceUID="1.2.4")
    scout = image(np.ones((8, 8), "u2"), SeriesNumber=3, SeriesInstanceUID="1.2.4", ImageType=["ORIGINAL", "LOCALIZER"])
    dcmwrite(folder / "ct/scout", scout, enforce_file_format=True)
    folder.refuses("project ct", "series2", "series3", "localizer3", "--key")
    assert np.array_equal(folder.read("ct --key series3"), stack("u1"))


def test_refusals(folder: Folder) -> None:
    files = series(folder / "ct", stack("i2"))
    whole = files[3].read_bytes()
    for end in [140, 400, len(whole) - 1]:
        files[3].write_bytes(whole[:end])
        folder.refuses("project ct", "IM3", "copy or save it again")
    files[3].unlink()
    folder.refuses("project ct", "between 2.5000 and 5.0000 mm apart", "missing")
    series(folder / "ct", stack("i2"), step=(0, 0, 0))
    folder.refuses("project ct", "only one for each place")
    series(folder / "ct", stack("i2"), syntax=uid.JPEG2000Lossless, PixelData=encapsulate([b"ab"]))
    folder.refuses("project ct", "JPEG 2000", "is not supported")
    series(folder / "ct", stack("i2"), syntax=uid.RLELossless, PixelData=encapsulate([b"ab"]), Rows=60000)
    folder.refuses("project ct", "more pixels than it can hold")
    series(folder / "ct", stack("i2"), syntax=uid.DeflatedExplicitVRLittleEndian)
    folder.refuses("project ct", "Deflated", "is not supported")
    series(folder / "ct", stack("u1"), PhotometricInterpretation="PALETTE COLOR")
    folder.refuses("project ct", "colour")
