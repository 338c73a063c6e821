//! Running the binary, and files made and read without the code under test.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
}

impl Array {
    /// An array whose elements are a function of their index.
    pub fn from_fn(shape: &[usize], mut value: impl FnMut(&[usize]) -> f64) -> Self {
        let values = (0..shape.iter().product()).map(|flat| value(&unflatten(flat, shape))).collect();
        Self { shape: shape.to_vec(), values }
    }

    /// Seeded values between -1 and 1, which `f32` holds exactly.
    pub fn noise(shape: &[usize], seed: u64) -> Self {
        let mut state = seed;
        Self::from_fn(shape, |_| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            (state >> 48) as f64 / 32768.0 - 1.0
        })
    }

    pub fn at(&self, index: &[usize]) -> f64 {
        assert_eq!(index.len(), self.shape.len());
        self.values[index.iter().zip(&self.shape).fold(0, |flat, (i, len)| flat * len + i)]
    }

    /// The index of the greatest value.
    pub fn peak(&self) -> Vec<usize> {
        let flat = (0..self.values.len()).max_by(|&a, &b| self.values[a].total_cmp(&self.values[b]));
        unflatten(flat.unwrap(), &self.shape)
    }

    /// Element `i` of the first axis.
    pub fn part(&self, i: usize) -> Self {
        Self::from_fn(&self.shape[1..], |rest| self.at(&[&[i], rest].concat()))
    }

    pub fn dot(&self, other: &Self) -> f64 {
        assert_eq!(self.shape, other.shape);
        self.values.iter().zip(&other.values).map(|(a, b)| a * b).sum()
    }

    #[track_caller]
    pub fn assert_close(&self, other: &Self, tolerance: f64) {
        assert_eq!(self.shape, other.shape);
        for (flat, (a, b)) in self.values.iter().zip(&other.values).enumerate() {
            assert!((a - b).abs() <= tolerance, "{a} is not {b} at {:?}", unflatten(flat, &self.shape));
        }
    }

    pub fn npy(&self) -> Vec<u8> {
        npy("<f8", false, &self.shape, self.values.iter().flat_map(|value| value.to_le_bytes()))
    }

    /// Parses a little-endian float array in C order.
    pub fn from_npy(bytes: &[u8]) -> Self {
        assert_eq!(&bytes[..8], b"\x93NUMPY\x01\x00");
        let (header, data) = bytes[10..].split_at(u16::from_le_bytes([bytes[8], bytes[9]]).into());
        let header = str::from_utf8(header).unwrap();
        assert!(header.contains("'fortran_order': False"));
        let axes = header.split(['(', ')']).nth(1).unwrap().split(',');
        let shape: Vec<usize> = axes.filter_map(|len| len.trim().parse().ok()).collect();
        let values: Vec<f64> = match header.contains("'<f8'") {
            true => data.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect(),
            false if header.contains("'|u1'") => data.iter().map(|&byte| byte.into()).collect(),
            false => data.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes).into()).collect(),
        };
        assert_eq!(values.len(), shape.iter().product::<usize>());
        Self { shape, values }
    }
}

fn unflatten(flat: usize, shape: &[usize]) -> Vec<usize> {
    (0..shape.len()).map(|axis| flat / shape[axis + 1..].iter().product::<usize>() % shape[axis]).collect()
}

pub fn npy(descr: &str, fortran: bool, shape: &[usize], data: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let axes: String = shape.iter().map(|len| format!("{len},")).collect();
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({axes}), }}\n");
    let mut bytes = [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes()].concat();
    bytes.extend(data);
    bytes
}

pub fn npz(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (key, bytes) in members {
        archive.start_file(format!("{key}.npy"), zip::write::SimpleFileOptions::default()).unwrap();
        std::io::Write::write_all(&mut archive, bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// Parses a grey PNG of 8 or 16 bits.
pub fn from_png(bytes: &[u8]) -> Array {
    let mut reader = png::Decoder::new(std::io::Cursor::new(bytes)).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let frame = reader.next_frame(&mut pixels).unwrap();
    assert_eq!(frame.color_type, png::ColorType::Grayscale);
    let samples = pixels.chunks(frame.bit_depth as usize / 8);
    let values = samples.map(|bytes| bytes.iter().fold(0.0, |value, &byte| 256.0 * value + f64::from(byte))).collect();
    Array { shape: vec![frame.height as usize, frame.width as usize], values }
}

/// The line integral through a ball or disc, along the line through `from` and `to`.
pub fn chord(center: [f64; 3], radius: f64, from: [f64; 3], to: [f64; 3]) -> f64 {
    let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
    let [along, towards] = [to, center].map(|point| [0, 1, 2].map(|axis| point[axis] - from[axis]));
    let miss_squared = dot(towards, towards) - dot(towards, along).powi(2) / dot(along, along);
    2.0 * (radius * radius - miss_squared).max(0.0).sqrt()
}

/// Parallel views in steps of 3° of two rods, whose axis falls on this one of 64 columns. The rods grow denser from row to row.
pub fn rods(rows: usize, center: f64, noise: f64) -> Array {
    let errors = Array::noise(&[60, rows, 64], 7);
    Array::from_fn(&errors.shape, |n| {
        let (sin, cos) = (3.0 * n[0] as f64).to_radians().sin_cos();
        let through = |[x, y, radius]: [f64; 3]| {
            2.0 * (radius * radius - (n[2] as f64 - center - x * cos - y * sin).powi(2)).max(0.0).sqrt()
        };
        let density = 0.02 * (1.0 + n[1] as f64 / rows as f64);
        density * (through([-9.0, 4.0, 11.0]) + 2.0 * through([12.0, -8.0, 5.0])) + noise * errors.at(n)
    })
}

/// A folder to run the binary in.
pub struct Folder(tempfile::TempDir);

pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    /// Those of all its files, hidden ones too, in order.
    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.0).unwrap();
        let mut names = Vec::from_iter(entries.map(|entry| entry.unwrap().file_name().to_string_lossy().into_owned()));
        names.sort();
        names
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_raysum"));
        command.args(line.split_whitespace()).current_dir(&self.0);
        command
    }

    pub fn attempt(&self, line: &str) -> Finished {
        let output = self.command(line).output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Finished { code: output.status.code(), stdout, stderr }
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> Finished {
        let finished = self.attempt(line);
        assert_eq!(finished.code, Some(0), "raysum {line}\n{}", finished.stderr);
        finished
    }

    /// Runs a command that writes an array, and returns the array. The report is `report.json`.
    #[track_caller]
    pub fn compute(&self, line: &str) -> Array {
        self.run(&format!("{line} -o out.npy --report report.json"));
        Array::from_npy(&self.read("out.npy"))
    }

    /// Checks that a command fails with these words, and leaves every file as it was.
    #[track_caller]
    pub fn refuses(&self, line: &str, code: i32, words: &str) {
        let contents = || {
            let paths = fs::read_dir(&self.0).unwrap().map(|entry| entry.unwrap().path());
            paths.map(|path| (path.clone(), fs::read(path).ok())).collect::<BTreeMap<_, _>>()
        };
        let before = contents();
        let Finished { code: actual, stderr, .. } = self.attempt(line);
        assert!(stderr.contains(words), "raysum {line}\n{words:?} is not in: {stderr}");
        assert_eq!(actual, Some(code), "raysum {line}\n{stderr}");
        assert!(contents() == before, "raysum {line} changed the folder");
    }
}
