//! The headers of Bruker, GE and Tescan scanners, and the images beside them.

use std::fs;
use std::ops::Range;
use std::path::PathBuf;

use raysum_io::{Acquisition, AngleValues, BeamKind, Center, ErrorKind, GeometryFile, Setup, Source};
use tempfile::TempDir;
use tiff::encoder::{TiffEncoder, colortype};

use crate::files::*;

const SKYSCAN: &str = "[System]\nScanner=Skyscan1172\nCamera Pixel Size (um)=   11.5\n[Acquisition]\nFilename Prefix=bone1\n\
                       Number of Files=    4\nNumber of Rows= 6\nNumber of Columns= 8\nImage Pixel Size (um)=   12.5\n\
                       Object to Source (mm)=50.0\nCamera to Source (mm)=200.0\nOptical Axis (line)= 1\nReference Intensity=58000\n\
                       Rotation Step (deg)=90.0\nRotation Direction=CC\nScanning Trajectory=ROUND\n\
                       [File name convention]\nFilename Prefix=bone1_rec\n";

const PCA: &str = "[General]\nVersion-pca=2\n[Geometry]\nFDD=600.0\nFOD=70.0\nVoxelSizeX=0.04666667\nVoxelSizeY=0.04666667\n\
                   CalibValue=-0.5\ncx=3.5\ncy=2.5\nTilt=0.0\n[CalibValue]\nNumberImages=18\n[CT]\nNumberImages=4\n\
                   RotationSector=360.0\n[Image]\nDimX=8\nDimY=6\nFreeRay=9000\n[Detector]\nPixelsizeX=0.2\nPixelsizeY=0.2\n";

const XRE: &str = "[Scan info]\nscanner type = \"UniTOM HR\"\n[Camera settings]\nColumns = 8\nRows = 6\n[Acquisition settings]\n\
                   Vertical mode = \"Cone beam\"\nFile base name = \"run_\"\ntotal projections = 4\n[CT-parameters IN]\n\
                   Start angle = \"0.0\"\nLast angle = \"360.0\"\nSOD = \"25.0\"\nSDD = \"100.0\"\nCOR = \"4.25\"\nVC = \"2.75\"\n\
                   Pixel size = \"0.5\"\nTilt = \"0.0\"\n";

const SUMMARY: &str = "ScanID : 1\ndate: 1/2/2020; time: 9:00:00 AM\nCOR : 4.25\nVC : 2.75\nSDD : 100.0\nSOD : 25.0\n\
                       Scanner type : UniTOM HR\nBinning value : 2\nBinned pixel size : 0.5\nROI (LTRB) : 4,2,19,13\n\
                       scan type:\nsmooth scan\n# projections: 4\nStart angle : 0.0\nLast angle : 360.0\n";

/// A folder with a header in it.
struct Scan {
    folder: TempDir,
    header: PathBuf,
}

impl Scan {
    fn new(name: &str, text: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let scan = Self { header: folder.path().join(name), folder };
        scan.write(name, text);
        scan
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.folder.path().join(name), text).unwrap();
    }

    /// Images of 8 x 6 pixels, each filled with its number.
    fn add_frames(&self, prefix: &str, digits: usize, numbers: Range<u16>) {
        for number in numbers {
            let file = fs::File::create(self.folder.path().join(format!("{prefix}{number:0digits$}.tif"))).unwrap();
            TiffEncoder::new(file).unwrap().write_image::<colortype::Gray16>(8, 6, &[number; 48]).unwrap();
        }
    }

    fn acquisition(&self) -> raysum_io::Result<Acquisition> {
        Source::open(&self.header)?.acquisition(None)
    }

    /// The numbers of the images that are taken for projections.
    fn frames(&self) -> Vec<f32> {
        let values = Source::open(&self.header).unwrap().read::<f32>(&self.acquisition().unwrap().projections);
        values.unwrap().into_iter().step_by(48).collect()
    }

    fn doubts(&self) -> String {
        self.acquisition().unwrap().doubts.join("\n")
    }
}

fn setup(text: &str) -> Setup {
    Setup::read(file(text)).unwrap()
}

fn doubts(text: &str) -> String {
    GeometryFile::read(file(text)).unwrap().doubts.join("\n")
}

fn angles(setup: &Setup) -> AngleValues {
    setup.angles.clone().unwrap().values
}

fn even(start: f64, step: f64, count: usize) -> AngleValues {
    AngleValues::Even { start, step, count: Some(count) }
}

#[test]
fn headers_read_alike_however_they_are_saved() {
    for text in [SKYSCAN, PCA, XRE, SUMMARY] {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let wide: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for saved in [wide, windows.into(), text.to_uppercase().into(), text.replace('.', ",").into()] {
            assert_eq!(Setup::read(file(saved)).unwrap(), setup(text));
        }
        assert_eq!(doubts(text), "");
    }
}

#[test]
fn headers_that_are_cut_off_or_absurd_are_refused() {
    for text in [SKYSCAN, PCA, XRE, SUMMARY] {
        let cut = text.find("Rotation Step").or(text.find("RotationSector")).or(text.find("Last angle")).unwrap();
        assert_fails(Setup::read(file(&text[..cut])), ErrorKind::Malformed, "cut off");
    }
    assert_fails(Setup::read(file(PCA.replace("600.0", "1e300"))), ErrorKind::Malformed, "line 4: FDD");
    assert_fails(
        Setup::read(file(PCA.replace("Images=4", "Images=4e9"))),
        ErrorKind::Malformed,
        "NumberImages is over",
    );
    assert_fails(Setup::read(file(SKYSCAN.replace("=CC", "=left"))), ErrorKind::Malformed, "write CC or CW");
    assert_fails(Setup::read(file(SUMMARY.replace("19,13", "19"))), ErrorKind::Malformed, "line 10: the region");
}

#[test]
fn scans_that_are_no_circle_are_refused() {
    let helices = [
        SKYSCAN.replace("ROUND", "SPIRAL"),
        format!("{PCA}[Trajectory]\nActive=1\n"),
        XRE.replace("Cone beam", "Helical"),
        SUMMARY.replace("smooth", "helical"),
    ];
    for text in helices {
        assert_fails(Setup::read(file(text)), ErrorKind::Unsupported, "state the geometry");
    }
    let scan = Scan::new("a.pca", PCA);
    scan.write("a.pcj", ";ImgNr\tYS\tRS\n1\t0\t0\n2\t1\t90\n3\t2\t180\n4\t3\t270\n");
    assert_fails(Setup::read(&scan.header), ErrorKind::Unsupported, "the stage moved");
}

#[test]
fn settings_that_are_not_applied_are_named() {
    assert!(doubts(&PCA.replace("Tilt=0.0", "Tilt=45")).contains("Tilt of 45"));
    assert!(doubts(&format!("{PCA}[Multiscan]\nActive=1")).contains("several parts"));
    assert!(doubts(&XRE.replace("Tilt = \"0.0", "Tilt = \"0.3")).contains("Tilt of 0.3"));
    assert!(doubts(&format!("{SUMMARY}Voxel size : 62.5")).contains("does not fit its pixel"));
    assert!(doubts(&format!("{SKYSCAN}[Reconstruction]\nPostalignment=-2.5\nSmoothing=0")).ends_with("of -2.5"));
    let scan = Scan::new("bone1.log", SKYSCAN);
    scan.add_frames("bone1", 4, 0..4);
    scan.write("bone1_TS.csv", "");
    assert!(scan.doubts().contains("thermal shifts"));
}

#[test]
fn skyscan_geometry() {
    let cone = setup(SKYSCAN);
    assert_eq!([cone.sod, cone.sdd, cone.center_row], [Some(50.0), Some(200.0), Some(4.0)]);
    assert_eq!(cone.pitch, [0.05; 2]);
    assert_eq!(cone.center, None);
    assert_eq!(angles(&cone), even(0.0, 90.0, 4));
    assert_eq!(angles(&setup(&SKYSCAN.replace("=CC", "=CW\nScanning Start Angle=10"))), even(-10.0, -90.0, 4));

    let without_camera = setup(&SKYSCAN.replace("Camera to Source", "Unknown"));
    assert_eq!(without_camera.sdd, Some(50.0));
    assert_eq!(without_camera.pitch, [0.0125; 2]);
    let optical = setup(&SKYSCAN.replace("=50.0", "=1000000"));
    assert_eq!(optical.beam, Some(BeamKind::Parallel));
    assert_eq!(optical.pitch, [0.0125; 2]);
}

#[test]
fn skyscan_projections_are_told_from_other_images() {
    let scan = Scan::new("renamed.log", SKYSCAN);
    scan.add_frames("bone12", 4, 10..15);
    scan.add_frames("bone1_rec", 4, 20..26);
    assert_fails(scan.acquisition(), ErrorKind::Io, "not there");

    // The fourth file that the log counts may be a preview.
    scan.add_frames("bone1", 4, 0..3);
    assert_eq!(angles(&scan.acquisition().unwrap().setup), even(0.0, 90.0, 3));
    scan.add_frames("bone1", 4, 3..4);
    assert_eq!(scan.frames(), [0.0, 1.0, 2.0, 3.0]);
    assert_eq!(scan.acquisition().unwrap().white_level, Some(58000.0));
}

#[test]
fn ge_geometry_and_projections() {
    let scan = Scan::new("a.pca", PCA);
    scan.add_frames("a_", 5, 1..6);
    assert_eq!(scan.frames(), [1.0, 2.0, 3.0, 4.0]);
    let Acquisition { setup, white_level, .. } = scan.acquisition().unwrap();
    assert_eq!(setup.pitch, [0.4; 2]);
    assert_eq!(setup.center, Some(Center::At(3.0)));
    assert_eq!(angles(&setup), even(0.0, 90.0, 4));
    assert_eq!(white_level, Some(9000.0));

    scan.write("a.pcr", "[Reconstruction Settings]\nCorrectionValue=0.25\n");
    assert_eq!(scan.acquisition().unwrap().setup.center, Some(Center::At(3.75)));
    fs::remove_file(scan.folder.path().join("a_00003.tif")).unwrap();
    assert_fails(scan.acquisition(), ErrorKind::Io, "a_00003.tif is missing");

    let renamed = Scan::new("copy.pca", PCA);
    renamed.add_frames("a", 5, 1..6);
    assert_eq!(renamed.frames(), [1.0, 2.0, 3.0, 4.0]);
}

#[test]
fn ge_logs() {
    let scan = Scan::new("a.pca", PCA);
    scan.add_frames("a", 5, 1..6);
    scan.write(
        "a.pcp",
        "datos|x\nImgNr\tRotPos\tXDShift\n1\t0\t-2\n2\t7\t0\n2\t80\t2\n3\t180\t1\n4\t270\t0\n5\t360\t1\n",
    );
    let found = scan.acquisition().unwrap();
    assert_eq!(angles(&found.setup), AngleValues::List(vec![0.0, 80.0, 180.0, 270.0]));
    assert_eq!(found.detector_moves, [-2.0, 2.0, 1.0, 0.0]);
    assert!(found.setup.view_shifts.is_empty());

    scan.write("a.pcj", "[Data]\n;ImgNr\tRS\t\tXD\n1\t0\t0.4\n2\t90\t-0.4\n3\t180\t0\n");
    assert_eq!(scan.doubts(), "a.pcj is not used: it lacks image 4");
    scan.write("a.pcj", "[Data]\n;ImgNr\tRS\t\tXD\n1\t0\t0.4\n2\t90\t-0.4\n3\t180\t0\n4\t270\t0.4\n");
    let found = scan.acquisition().unwrap();
    assert_eq!(angles(&found.setup), even(0.0, 90.0, 4));
    assert_eq!(found.detector_moves, [1.0, -1.0, 0.0, 1.0]);
}

#[test]
fn tescan_geometry() {
    let stated = setup(XRE);
    assert_eq!(stated, setup(SUMMARY));
    assert_eq!([stated.sod, stated.sdd, stated.center_row], [Some(25.0), Some(100.0), Some(2.75)]);
    assert_eq!(stated.center, Some(Center::At(4.25)));
    assert_eq!(angles(&stated), even(0.0, -120.0, 4));
    assert_eq!(angles(&setup(&SUMMARY.replace("UniTOM HR", ""))), even(0.0, 120.0, 4));
}

#[test]
fn tescan_projections_and_fields() {
    let scan = Scan::new("Acquisition settings XRE.txt", XRE);
    scan.add_frames("io", 6, 0..2);
    assert_fails(scan.acquisition(), ErrorKind::Io, "not there");
    scan.add_frames("run_", 6, 0..4);
    assert!(scan.doubts().contains("no dark field di000000.tif"));

    scan.add_frames("di", 6, 0..1);
    scan.add_frames("run_", 6, 4..5);
    let found = scan.acquisition().unwrap();
    assert_eq!(found.flats.unwrap().shape(), [2, 6, 8]);
    assert_eq!(found.darks.unwrap().shape(), [6, 8]);
    assert_eq!(angles(&found.setup), even(0.0, -90.0, 5));
}
