//! Zeiss files, with views that are worked out in the laboratory's frame, where the sample turns and the source stands still.

use std::io::{Cursor, Write};

use crate::real_data::data;
use crate::support::{Array, Folder, chord};

const VIEWS: usize = 104;
const ROWS: usize = 40;
const COLS: usize = 48;
/// In mm. The detector lies as far behind the axis as the source before it, and a pixel is 0.1 mm at the axis.
const SOD: f64 = 12.0;
const PITCH: f64 = 0.2;
const CENTER: f64 = 25.0;
const RADIUS: f64 = 0.4;

/// The centres of three balls in the sample, with z up, and the attenuation of each. No mirror leaves them in place.
const BALLS: [([f64; 3], f64); 3] = [([0.9, 0.2, -0.6], 0.4), ([-0.5, 0.8, 0.1], 0.8), ([-0.1, -0.7, 0.7], 1.2)];

/// The streams of a file by name.
struct Streams(Vec<(String, Vec<u8>)>);

impl Streams {
    fn set(&mut self, name: &str, bytes: impl IntoIterator<Item = u8>) {
        self.remove(name);
        self.0.push((name.to_owned(), bytes.into_iter().collect()));
    }

    fn integer(&mut self, name: &str, value: usize) {
        self.set(name, (value as u32).to_le_bytes());
    }

    fn floats(&mut self, name: &str, values: impl IntoIterator<Item = f64>) {
        self.set(name, values.into_iter().flat_map(|value| (value as f32).to_le_bytes()));
    }

    fn remove(&mut self, start: &str) {
        self.0.retain(|(name, _)| name != start && !name.starts_with(&format!("{start}/")));
    }

    fn file(&self) -> Vec<u8> {
        let mut file = cfb::CompoundFile::create(Cursor::new(Vec::new())).unwrap();
        for (name, bytes) in &self.0 {
            file.create_storage_all(name.rsplit_once('/').unwrap().0).unwrap();
            file.create_stream(name).unwrap().write_all(bytes).unwrap();
        }
        file.into_inner().into_inner()
    }
}

fn open_beam() -> Array {
    let noise = Array::noise(&[ROWS, COLS], 1);
    Array::from_fn(&noise.shape, |cell| 30000.0 + 6000.0 * noise.at(cell))
}

/// The sample turns anticlockwise as seen from above, and the first row is the lowest. Moving a picture by its X- and Y-Shifts, towards
/// higher columns and rows, puts it back in its place.
fn scan() -> Streams {
    let degrees = |view: usize| -180.0 + 360.0 * view as f64 / VIEWS as f64;
    let moves = Array::noise(&[VIEWS, 2], 2);
    let moved = |view: usize, axis: usize| 2.5 * moves.at(&[view, axis]);
    let open_beam = open_beam();
    let mut streams = Streams(Vec::new());
    for view in 0..VIEWS {
        let (sin, cos) = degrees(view).to_radians().sin_cos();
        let counts = Array::from_fn(&[ROWS, COLS], |cell| {
            let across = (cell[1] as f64 + moved(view, 0) - CENTER) * PITCH;
            let up = (cell[0] as f64 + moved(view, 1) - (ROWS - 1) as f64 / 2.0) * PITCH;
            let through = |([x, y, z], attenuation): ([f64; 3], f64)| {
                attenuation
                    * chord([x * cos - y * sin, x * sin + y * cos, z], RADIUS, [0.0, -SOD, 0.0], [across, SOD, up])
            };
            open_beam.at(cell) * (-BALLS.map(through).iter().sum::<f64>()).exp()
        });
        let bytes = counts.values.iter().flat_map(|count| (count.round() as u16).to_le_bytes());
        streams.set(&format!("ImageData{}/Image{}", view / 100 + 1, view + 1), bytes);
    }
    let integers =
        [("ImageWidth", COLS), ("ImageHeight", ROWS), ("NoOfImages", VIEWS), ("DataType", 5), ("XrayGeometry", 1)];
    integers.into_iter().for_each(|(name, value)| streams.integer(&format!("ImageInfo/{name}"), value));
    streams.floats("ImageInfo/PixelSize", [100.0]);
    streams.floats("ImageInfo/StoRADistance", [-SOD; VIEWS]);
    streams.floats("ImageInfo/DtoRADistance", [SOD; VIEWS]);
    streams.floats("ImageInfo/Angles", (0..VIEWS).map(degrees));
    streams.floats("alignment/x-shifts", (0..VIEWS).map(|view| moved(view, 0)));
    streams.floats("alignment/y-shifts", (0..VIEWS).map(|view| moved(view, 1)));
    streams.integer("ReferenceData/DataType", 10);
    streams.floats("ReferenceData/Image", open_beam.values);
    streams
}

/// Reconstructs a scan, and checks that each ball has its attenuation and lies where it does in the sample.
#[track_caller]
fn check_balls(folder: &Folder, input: &str) {
    let volume = folder.compute(&format!("recon {input} --size 33x33x27"));
    let place =
        |index: &[usize]| [index[2] as f64 - 16.0, 16.0 - index[1] as f64, index[0] as f64 - 13.0].map(|n| 0.1 * n);
    for (center, attenuation) in BALLS {
        let within = |reach: f64, axis: Option<usize>| {
            Array::from_fn(&volume.shape, |index| {
                let point = place(index);
                let is_inside = (0..3).map(|k| (point[k] - center[k]).powi(2)).sum::<f64>() < reach * reach;
                f64::from(is_inside) * axis.map_or(1.0, |axis| point[axis])
            })
        };
        let core = within(RADIUS - 0.15, None);
        let mean = volume.dot(&core) / core.dot(&core);
        assert!((mean / attenuation - 1.0).abs() < 0.04, "{mean} is not {attenuation}");
        let reach = RADIUS + 0.15;
        let found = [0, 1, 2].map(|axis| volume.dot(&within(reach, Some(axis))) / volume.dot(&within(reach, None)));
        assert!((0..3).all(|axis| (found[axis] - center[axis]).abs() < 0.01), "{found:?} is not {center:?}");
    }
}

#[test]
fn a_zeiss_scan_needs_no_flag_and_is_not_mirrored() {
    let folder = Folder::new();
    folder.write("scan.txrm", scan().file());
    check_balls(&folder, "scan.txrm");
    assert_eq!(folder.json("report.json")["warnings"], serde_json::json!([]));
}

#[test]
fn zeiss_references_may_be_several_or_in_another_file() {
    let folder = Folder::new();
    let mut streams = scan();
    streams.remove("ReferenceData");
    streams.set("ImageInfo/ReferenceFile", *b"ref.xrm\0\0\0");
    folder.write("bare.txrm", streams.file());
    assert!(folder.run("info bare.txrm").stdout.contains("names the reference image ref.xrm but"));

    let mut single = Streams(Vec::new());
    single.integer("ImageInfo/ImageWidth", COLS);
    single.integer("ImageInfo/ImageHeight", ROWS);
    single.integer("ImageInfo/DataType", 10);
    single.floats("ImageData1/Image1", open_beam().values);
    folder.write("ref.xrm", single.file());
    check_balls(&folder, "bare.txrm --flat ref.xrm");

    streams.integer("MultiReferenceData/DataType", 10);
    for (name, gain) in [("MultiReferenceData/Image1", 0.98), ("MultiReferenceData/Image2", 1.02)] {
        streams.floats(name, open_beam().values.iter().map(|count| gain * count));
    }
    folder.write("several.txrm", streams.file());
    check_balls(&folder, "several.txrm --air 0");
}

#[test]
fn what_a_zeiss_file_states_is_applied_or_named() {
    let folder = Folder::new();
    let mut streams = scan();
    folder.write("volume.txm", streams.file());
    let described = folder.run("info volume.txm").stdout;
    assert!(described.contains("0.1x0.1x0.1 mm") && !described.contains("Zeiss:"), "{described}");

    streams.remove("ImageData2");
    streams.floats("ReconSettings/CenterShift", [1.5]);
    streams.floats("ReconSettings/BeamHardening", [0.05]);
    streams.floats("ImageInfo/ExpTimes", [2.0; VIEWS]);
    streams.floats("ReferenceData/ExpTime", [1.0]);
    folder.write("stopped.txrm", streams.file());
    let described = folder.run("info stopped.txrm").stdout;
    for words in
        ["first 100 of its 104", "CenterShift of 1.5", "BeamHardening of 0.05", "for 1 s and the views for 2 s"]
    {
        assert!(described.contains(words), "{words:?} is not in {described}");
    }

    streams.remove("ImageData1");
    folder.write("header.txrm", streams.file());
    assert!(folder.run("info header.txrm").stdout.contains("sdd = 24"));
}

#[test]
fn damaged_zeiss_files_are_refused() {
    let folder = Folder::new();
    let refuses = |bytes: &[u8], words: &str| {
        folder.write("bad.txrm", bytes);
        folder.refuses("recon bad.txrm -o no.npy", 1, words);
    };
    let mut streams = scan();
    let whole = streams.file();
    refuses(&whole[..whole.len() / 2], "copy or save it again");
    streams.floats("ImageInfo/Angles", [0.0, 1.0]);
    refuses(&streams.file(), "has 2 numbers for 104 images");
    streams.integer("ImageInfo/ImageWidth", COLS - 1);
    refuses(&streams.file(), "is not 47x40 values of uint16");
    streams.integer("ImageInfo/ImageHeight", 0);
    refuses(&streams.file(), "its images have no size");
    streams.remove("ImageInfo");
    refuses(&streams.file(), "without Zeiss images");
}

#[test]
#[ignore = "needs the measured scans"]
fn real_data_zeiss_chip_is_read_as_olefile_reads_it() {
    let folder = Folder::new();
    folder.write("chip.txrm", data("zeiss_chip/txrm_test_chip_tomo.txrm"));
    let described = folder.run("info chip.txrm").stdout;
    for words in ["uint16 [7, 256, 256]", "1 to 476", "parallel", "from 45.018 to -44.9859", "cells of 0.000155789x"] {
        assert!(described.contains(words), "{words:?} is not in {described}");
    }
    let counts = folder.compute("repair chip.txrm --data line-integrals");
    assert_eq!((counts.values.iter().sum::<f64>(), counts.at(&[5, 100, 31])), (39490161.0, 113.0));
}
