"""Scans that are simulated behind the real headers of Bruker, GE and Tescan scanners.

The laboratory is right-handed, with the beam along y and z up. A frame is seen from the source, with its top row first.
The numbers of each scanner are typed in here from its header. To keep the scans small, a copy of the header has fewer
and larger cells, and fewer views.
"""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import Folder

HEADERS = Path(os.environ.get("RAYSUM_DATA", Path(__file__).parents[3] / "shared/data")) / "vendor_headers"
SKYSCAN_1173 = "MML0514A_gg_lumbar1_al_26.8um_2k_"
GE = "FEG230530_409"
XRE = "Acquisition settings XRE.txt"

# Each has a centre, a radius and an attenuation, in units of the field's radius.
# No mirror maps the three small ones onto themselves.
BALLS = [
    ((0, 0, 0), 0.62, 0.5),
    ((0.35, 0, 0.05), 0.14, 1.0),
    ((0, 0.33, -0.1), 0.14, 2.0),
    ((-0.12, -0.1, 0.33), 0.14, 3.0),
]


@dataclass
class Scanner:
    sod: float
    sdd: float
    cols: int
    rows: int
    pitch: float
    center: float
    center_row: float
    # The degrees by which the stage has turned in each view, anticlockwise as seen from above.
    turns: np.ndarray
    # How far the axis lies to the right of the ray that meets the detector squarely.
    beside: float = 0.0

    @property
    def radius(self) -> float:
        return self.cols / 2 * self.pitch * self.sod / self.sdd

    def transmission(self, view: int, shift: float = 0.0) -> np.ndarray:
        """The frame of a view, with its picture displaced by some columns."""
        right = (np.arange(self.cols) - self.center - shift) * self.pitch + self.beside * self.sdd / self.sod
        up = (self.center_row - np.arange(self.rows)[:, None]) * self.pitch
        squared_length = right**2 + up**2 + self.sdd**2
        cos, sin = np.cos(np.radians(self.turns[view])), np.sin(np.radians(self.turns[view]))
        total = np.zeros((self.rows, self.cols))
        for center, radius, value in BALLS:
            x, y, z = self.radius * np.array(center)
            x, y = x * cos - y * sin + self.beside, x * sin + y * cos + self.sod
            squared_miss = x**2 + y**2 + z**2 - (x * right + y * self.sdd + z * up) ** 2 / squared_length
            total += 2 * value * np.sqrt(np.maximum(radius**2 - squared_miss / self.radius**2, 0))
        return np.exp(-total)

    def write(
        self, folder: Folder, name: str, white: object, first: int = 0, dark: object = 0, shifts: object = 0
    ) -> None:
        rng = np.random.default_rng(1)
        for view, shift in enumerate(np.broadcast_to(shifts, self.turns.shape)):
            frame = rng.poisson(white * self.transmission(view, shift)) + dark
            tifffile.imwrite(folder / name.format(first + view), frame.astype("u2"))


def copy_header(folder: Folder, source: str, changes: dict[str, object], name: str = "") -> str:
    """Copies a real header with other values for some keys. Of several lines with one key, the first is changed."""
    text = (HEADERS / source).read_bytes().decode("latin-1")
    for key, value in changes.items():
        text, count = re.subn(rf"(?im)^({re.escape(key)} *[=:] *)[^\r\n]*", rf"\g<1>{value}", text, count=1)
        assert count == 1, key
    name = name or Path(source).name
    (folder / name).write_bytes(text.encode("latin-1"))
    return name


def assert_right(folder: Folder, header: str, scanner: Scanner, flags: str = "") -> str:
    """Checks the volume against the object, and returns the warnings."""
    folder.run(f"recon {header} -o volume.tif --report report.json {flags}")
    volume = tifffile.imread(folder / "volume.tif")
    report = folder.report()
    voxel = np.array(report["voxel"])[::-1, None, None, None]
    assert voxel[2].item() == pytest.approx(scanner.pitch * scanner.sod / scanner.sdd, rel=0.02)
    down, front, right = (np.indices(volume.shape) - (np.array(volume.shape)[:, None, None, None] - 1) / 2) * voxel
    # The stack is the object seen from above, from its top down.
    places = np.stack([right, -front, -(down + report["volume_offset"][2])], -1) / scanner.radius
    depths = np.array([radius - np.linalg.norm(places - center, axis=-1) for center, radius, _ in BALLS])
    truth = np.tensordot([value for _, _, value in BALLS], depths > 0, 1)
    values = volume * scanner.radius
    is_clear = (np.abs(depths).min(0) > 3 / scanner.cols) & (depths[0] > 0)
    assert np.sqrt(np.mean((values - truth)[is_clear] ** 2)) < 0.06

    # The small balls are told by their values alone, and must have the same hand in the stack as in the laboratory.
    found = [np.median(np.argwhere(abs(values - 0.5 - value) < 0.15), axis=0) for _, _, value in BALLS[1:]]
    middle = np.argwhere(values > 0.25).mean(0)
    in_stack = np.linalg.det([(place - middle)[::-1] for place in found])
    assert in_stack * np.linalg.det([center for center, _, _ in BALLS[1:]]) > 0
    assert set(report["warning_codes"]) <= {"file"}, report["warnings"]
    return "\n".join(report["warnings"])


def assert_as_stated(warnings: str) -> None:
    assert "the data clearly" not in warnings


def stated(folder: Folder, source: str) -> dict[str, str]:
    """What `info` says of a header without its images."""
    name = copy_header(folder, source, {}, "header" + Path(source).suffix)
    lines = [line.split(None, 1) for line in folder.run(f"info {name}").splitlines()]
    assert lines[-1][0] == "needed"
    return dict(text.split(" = ") if label == "stated" else (label, text) for label, text in lines)


@pytest.mark.parametrize(
    ("source", "sod", "sdd", "detector", "views", "step"),
    [
        ("nikon/Lego_alignment test_1.xtekct", 33.97571, 679.5143, [1000, 1000], 1570, -0.2299575),
        (f"ge/{GE}.pca", 41.52975, 807.13535, [2014, 2024], 1300, 360 / 1300),
        (f"bruker/{SKYSCAN_1173}.log", 197.738, 364, [2240, 2240], 1200, 0.2),
        ("bruker/DRP_P21_3.log", 200.709, 270.988, [1075, 896], 471, 0.4),
        ("bruker/DRP_P21_3_rec.log", 200.709, 270.988, [1075, 896], 471, 0.4),
        # The step is the stage's speed times the exposure, which the settings state too.
        (f"tescan/{XRE}", 149.99997, 599.999432, [960, 948], 1440, -9.999570 * 0.0250185),
        ("tescan/scan settings.txt", 149.99997, 599.999432, [960, 948], 1440, -9.999570 * 0.0250185),
    ],
)
def test_info(
    folder: Folder, source: str, sod: float, sdd: float, detector: list[int], views: int, step: float
) -> None:
    said = stated(folder, source)
    assert [float(said["sod"]), float(said["sdd"])] == pytest.approx([sod, sdd], rel=2e-6)
    assert said["detector"] == str(detector)
    words = said["angles"].split()
    assert words[0] == f"{views}," and float(words[-2]) == pytest.approx(step, rel=1e-5)


def test_info_of_pitch_and_centre(folder: Folder) -> None:
    nikon = stated(folder, "nikon/Lego_alignment test_1.xtekct")
    assert nikon["pitch"] == "[0.4, 0.4]" and float(nikon["detector_roll"]) == pytest.approx(-0.0766, abs=1e-4)
    assert stated(folder, f"ge/{GE}.pca")["pitch"] == "[0.2, 0.2]"
    assert "the detector shifts in each view, by up to 5.0 columns" in folder.run(f"info {HEADERS}/ge/{GE}.pca")
    for name in [XRE, "scan settings.txt"]:
        tescan = stated(folder, f"tescan/{name}")
        assert tescan["pitch"] == "[0.3, 0.3]"
        assert [float(tescan["center"]), float(tescan["center_row"])] == pytest.approx([479.958, 474.006], abs=1e-3)


@pytest.mark.parametrize(("name", "cols", "degrees"), [(SKYSCAN_1173, 2240, 17.291304), ("DRP_P21_3", 1075, 6.069781)])
def test_skyscan_has_the_cone_angle_that_nrecon_logged(folder: Folder, name: str, cols: int, degrees: float) -> None:
    said = stated(folder, f"bruker/{name}.log")
    width = cols * float(said["pitch"].strip("[]").split(",")[0])
    assert 2 * np.degrees(np.arctan(width / 2 / float(said["sdd"]))) == pytest.approx(degrees, rel=1e-5)


def test_nikon_keeps_its_even_steps_beside_a_list_with_one_more_angle(folder: Folder) -> None:
    copy_header(folder, "nikon/_ctdata.txt", {})
    said = stated(folder, "nikon/Lego_alignment test_1.xtekct")
    assert said["angles"].startswith("1570, from -40.20631 in steps of -0.2299575") and "note" not in said


@pytest.mark.parametrize("is_usual", [True, False])
def test_skyscan_1173(folder: Folder, is_usual: bool) -> None:
    sizes = {"Number of Columns": 70, "Number of Rows": 70, "Optical Axis (line)": 34}
    pixels = dict.fromkeys(["Image Pixel Size (um)", "Scaled Image Pixel Size (um)"], 32 * 26.844857)
    views = {"Number of Files": 120, "Rotation Step (deg)": 2}
    header = copy_header(folder, f"bruker/{SKYSCAN_1173}.log", sizes | pixels | views)
    scanner = Scanner(197.738, 364, 70, 70, 32 * 0.026844857 * 364 / 197.738, 35.3, 35, -2.0 * np.arange(120))
    scanner = scanner if is_usual else replace(scanner, turns=-scanner.turns)
    scanner.write(folder, SKYSCAN_1173 + "{:04d}.tif", 55000)
    for other in ["_arc", "_pp1", "_rec0001", "_rec0002"]:
        tifffile.imwrite(folder / f"{SKYSCAN_1173}{other}.tif", np.zeros((9, 9), "u1"))
    warnings = assert_right(folder, header, scanner)
    assert ("angles are negated" not in warnings) == is_usual
    assert "Image Rotation of 0.17" in warnings and "Beam Hardening Correction (%) of 15" in warnings


def test_one_part_of_a_skyscan_1272(folder: Folder) -> None:
    sizes = {"Number of Columns": 67, "Number of Rows": 56, "Optical Axis (line)": 33}
    pixels = dict.fromkeys(["Image Pixel Size (um)", "Scaled Image Pixel Size (um)"], 16 * 19.797722)
    views = {"Number of Files": 95, "Rotation Step (deg)": 2}
    header = copy_header(folder, "bruker/DRP_P21_3.log", sizes | pixels | views)
    scanner = Scanner(200.709, 270.98833, 67, 56, 16 * 0.02673, 32.4, 22, -2.0 * np.arange(95))
    scanner.write(folder, "DRP_P21_3~00{:08d}.tif", 57000)
    replace(scanner, center_row=40).write(folder, "DRP_P21_3~01{:08d}.tif", 57000)
    warnings = assert_right(folder, header, scanner)
    assert_as_stated(warnings)
    assert "2 parts" in warnings


def write_ge(folder: Folder, binning: int, follows: int) -> tuple[Scanner, np.ndarray]:
    """Every tenth view on 80 x 64 cells of `binning` pixels. The pictures follow the detector's moves by a sign."""
    voxels = dict.fromkeys(["VoxelSizeX", "VoxelSizeY"], binning * 0.01029065)
    cells = {"DimX": 80, "DimY": 64, "cx": 39.5, "cy": 31.5, "CalibValue": 1.141}
    copy_header(folder, f"ge/{GE}.pca", voxels | cells | {"NumberImages": 130})
    copy_header(folder, f"ge/{GE}.pcr", {"CorrectionValue": 1.141})
    for extension in ["pcj", "pcp"]:
        lines = (HEADERS / f"ge/{GE}.{extension}").read_text("latin-1").splitlines()
        rows = [line.split("\t") for line in lines if line[:1].isdigit()][::10]
        kept = [line for line in lines if not line[:1].isdigit()]
        kept += ["\t".join([str(number), *row[1:]]) for number, row in enumerate(rows, 1)]
        (folder / f"{GE}.{extension}").write_text("\n".join(kept), "latin-1")
    shifts = follows * np.array([float(row[9]) for row in rows]) / binning
    scanner = Scanner(41.52975, 807.13535, 80, 64, 0.2 * binning, 40.641, 31.5, -360 / 130 * np.arange(131))
    scanner.write(folder, GE + "{:05d}.tif", 3250, first=1, shifts=shifts)
    for field in ["bright_90kV_110uA_500ms_1Det", "Dark_500"]:
        tifffile.imwrite(folder / f"{GE}_{field}.tif", np.ones((64, 90), "u2"))
    return scanner, shifts[:130]


@pytest.mark.parametrize("binning", [1, 25])
def test_ge_whose_scanner_has_undone_its_shifts(folder: Folder, binning: int) -> None:
    scanner, _ = write_ge(folder, binning, follows=0)
    assert_as_stated(assert_right(folder, f"{GE}.pca", scanner))
    assert folder.report()["view_count"] == 130 and not folder.report().get("view_shifts")


@pytest.mark.parametrize(("follows", "removed"), [(1, "pcp"), (-1, "pcj")])
def test_ge_whose_images_still_shift(folder: Folder, follows: int, removed: str) -> None:
    scanner, shifts = write_ge(folder, 1, follows)
    (folder / f"{GE}.{removed}").unlink()
    assert_as_stated(assert_right(folder, f"{GE}.pca", scanner))
    np.testing.assert_allclose(folder.report()["view_shifts"], np.c_[shifts, 0 * shifts], atol=1e-9)


def test_ge_whose_panel_has_a_pattern(folder: Folder) -> None:
    """Where the scanner has shifted the pictures back, the panel's own pattern moves instead."""
    write_ge(folder, 1, follows=0)
    gains = np.random.default_rng(3).normal(1, 0.02, 90)
    for line in (folder / f"{GE}.pcp").read_text("latin-1").splitlines()[2:]:
        cells = line.split("\t")
        path = folder / f"{GE}{int(cells[0]):05d}.tif"
        tifffile.imwrite(path, (tifffile.imread(path) * gains[5 + int(cells[9]) :][:80]).astype("u2"))
    folder.compute(f"recon {GE}.pca --slices 32:33")
    assert folder.report()["view_shifts"] is None


TESCAN = Scanner(149.99997, 599.999432, 80, 79, 3.6, 39.9965, 39.5005, np.linspace(0, 360, 120))


def write_tescan(folder: Folder, name: str, scanner: Scanner, **changes: object) -> str:
    """The settings are those of `TESCAN`, whatever the scanner is."""
    changes = {"COR": 39.9965, "VC": 39.5005, "HC": 40.0002} | changes
    if name == XRE:
        changes |= {"Columns": 80, "Rows": 79, "Pixel size": 3.6, "Voxel size": 0.9, "total projections": 120}
    else:
        changes |= {"Binning value": 24, "Binned pixel size": 3.6, "Voxel size": 900, "# projections": 120}
    rng = np.random.default_rng(2)
    gain = rng.uniform(20000, 40000, (79, 80)).round()
    dark = rng.integers(500, 3000, (79, 80))
    scanner.write(folder, "scan_{:06d}.tif", gain, dark=dark)
    tifffile.imwrite(folder / "io000000.tif", (gain + dark).astype("u2"))
    tifffile.imwrite(folder / "di000000.tif", dark.astype("u2"))
    return copy_header(folder, f"tescan/{name}", changes, "settings.txt")


@pytest.mark.parametrize("name", [XRE, "scan settings.txt"])
def test_tescan(folder: Folder, name: str) -> None:
    assert assert_right(folder, write_tescan(folder, name, TESCAN), TESCAN) == ""


def test_tescan_with_its_axis_beside_the_central_ray(folder: Folder) -> None:
    scanner = replace(TESCAN, beside=30 * 0.9)
    assert assert_right(folder, write_tescan(folder, XRE, scanner, HC=9.9965), scanner) == ""
    assert folder.report()["axis_shift"] == pytest.approx(27, rel=1e-4)


def test_the_data_correct_a_nominal_header(folder: Folder) -> None:
    scanner = replace(TESCAN, center=42.25, turns=-TESCAN.turns)
    header = write_tescan(folder, XRE, scanner)
    warnings = assert_right(folder, header, scanner)
    assert "angles are negated" in warnings and re.search(
        r"column 40\.00, but the data clearly put it at 42\.[23]", warnings
    )
    assert "the data put the centre at column 42" in folder.warnings(f"recon {header} --center 39 --slices 39:40")
    assert "seems to have turned the other way" in folder.warnings(
        f"recon {header} --angles-deg 0:-3.025 --slices 39:40"
    )
    # A sweep of the centre turns the way that was found too.
    corrected = folder.compute(f"recon {header} --slices 30:31 --size 80 --center 42.25")
    folder.run(f"sweep {header} --slices 30:31 --size 80 --vary center=38,40,42.25 -o sheet.png --precision f64")
    np.testing.assert_array_equal(tifffile.imread(folder / "sheet.tif")[2], corrected[0])
    assert folder.warnings(f"recon {header} --no-check --slices 39:40") == ""
    assert folder.report()["center"] == 39.9965
