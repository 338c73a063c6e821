//! What leads from a file to the line integrals of a scan.

use std::path::{Path, PathBuf};

use raysum_io::{GeometryFile, RawLayout, Setup, Source};

use super::usage::{check, require};
use super::values::{Air, AngleFile, ArrayPath, DataKind, FieldSource, NanPolicy, OutlierPolicy, Selection};
use crate::error::{Error, Result};
use crate::message::message;

/// What a user states of a scan. The default states nothing, which is enough for a file that describes itself.
///
/// Assign to the fields, or [`set`](Self::set) an option from text.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ScanOptions {
    /// Where the projections are in the file.
    pub input: InputOptions,
    /// Any part of the geometry. It overrides the geometry file, and both override the input.
    pub geometry: Setup,
    /// A geometry file, a scanner's header or RTK's XML. Its option is `geometry`.
    pub geometry_file: Option<PathBuf>,
    /// The angles, in place of those in `geometry`. Its option is `angles_deg` or `angles_rad`.
    pub angle_file: Option<AngleFile>,
    /// The views' shifts, in place of those in `geometry`. Its option is `view_shifts`.
    pub view_shifts_file: Option<ArrayPath>,
    /// The views' vectors, in place of those in `geometry`. Its option is `vectors`.
    pub vectors_file: Option<ArrayPath>,
    /// The views' matrices, in place of those in `geometry`. Its option is `matrices`.
    pub matrices_file: Option<ArrayPath>,
    /// What the values mean, and how they are corrected.
    pub data: DataOptions,
    /// Whether to take the geometry on trust. Otherwise the survey checks it against the data.
    pub no_check: bool,
    /// Whether the survey finds from the data the sense of rotation, the centre, the roll and the views' shifts.
    pub align: bool,
}

/// Where an array is in a file.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct InputOptions {
    /// The array, or the scan's group, in a container. By default it is the only one.
    pub key: Option<String>,
    /// The places among the file's axes of the views, the rows if there are any, and the columns. Empty for that order.
    pub axes: Vec<usize>,
    /// The shape of a raw binary file, slowest axis first. Empty for a file of a known format.
    pub raw_shape: Vec<usize>,
    /// Its element type, such as `uint16`, or `uint16be` for big-endian.
    pub raw_type: Option<String>,
    /// The bytes before its first element.
    pub raw_offset: u64,
    /// The views to use, with their angles.
    pub views: Selection,
}

/// The way from stored values to line integrals.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DataOptions {
    /// By default they are counts if there is a flat or dark field or the file says so, and else line integrals. Its option is `data`.
    pub kind: Option<DataKind>,
    /// The counts without the object. By default they are the input's own, or else those of air.
    pub flat: Option<FieldSource>,
    /// The counts without the beam. By default they are the input's own, or else 0.
    pub dark: Option<FieldSource>,
    /// What is subtracted from the line integrals. By default it is automatic for counts, and else 0.
    pub air: Option<Air>,
    /// By default they are kept in line integrals, and else mended.
    pub outliers: Option<OutlierPolicy>,
    /// What to do with NaN and infinities.
    pub nan: NanPolicy,
    /// Whether to remove the stripes that become rings.
    pub rings: bool,
    /// An odd number of cells, over twice the widest stripe. By default it is a quarter of the columns, and at least 33.
    pub ring_width: Option<usize>,
    /// Above 1 more is taken for stripes, and below 1 more for the object. By default it is 1.
    pub ring_strength: Option<f64>,
    /// The material's δ/β, for Paganin's phase retrieval.
    pub paganin: Option<f64>,
    /// The beam's energy for that, in keV.
    pub energy: Option<f64>,
    /// The distance for that from the object to the detector, in mm. In fan and cone beam the default is the geometry's.
    pub distance: Option<f64>,
    /// Replaces each line integral `p` by `c[0] p + c[1] p² + …`, unless it is empty.
    pub beam_hardening: Vec<f64>,
    /// Whether the survey finds that polynomial, for an object of one main material. Its option is `beam_hardening = auto`.
    pub finds_beam_hardening: bool,
    /// The columns, and the rows, of the file to use.
    pub crop: [Selection; 2],
    /// The columns, and the rows, that are joined into one cell. One number serves for both.
    pub bin: Vec<usize>,
    /// Whether to treat all rays alike. Otherwise iterative methods weight counts and transmissions by their photons.
    pub unweighted: bool,
}

impl ScanOptions {
    /// Refuses options that contradict each other or lie outside their range. Every function that takes them does this first.
    pub fn check(&self) -> Result<()> {
        self.input.check()?;
        self.data.check()
    }

    /// Every file that the options name or lead to, which no output should replace.
    pub fn files(&self) -> Vec<PathBuf> {
        let mut files = Vec::new();
        for field in [&self.data.flat, &self.data.dark] {
            if let Some(FieldSource::File(file)) = field {
                files.push(file.path.clone());
            }
        }
        files.extend(self.angle_file.iter().map(|angles| angles.file.path.clone()));
        files.extend(self.geometry_file.clone());
        let per_view = [&self.view_shifts_file, &self.vectors_file, &self.matrices_file];
        files.extend(per_view.into_iter().flatten().map(|file| file.path.clone()));
        if let Some(stated) = self.geometry_file.as_ref().and_then(|path| GeometryFile::read(path).ok()) {
            files.extend(stated.angle_file.into_iter().chain(stated.view_files));
        }
        files
    }
}

impl InputOptions {
    /// Opens a file as these options describe it: as raw binary, or else by its content.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Source> {
        self.check()?;
        let opened = match self.raw_layout(&self.raw_shape)? {
            Some(layout) => Source::open_raw(path, &layout),
            None => Source::open(path),
        };
        opened.map_err(|error| self.explain(error))
    }

    /// The layout of a raw file of this shape, if the input is raw.
    pub(crate) fn raw_layout(&self, shape: &[usize]) -> Result<Option<RawLayout>> {
        let Some(dtype) = &self.raw_type else { return Ok(None) };
        Ok(Some(RawLayout::new(shape, dtype)?.with_offset(self.raw_offset)))
    }

    /// Says how else the input might be read.
    pub(crate) fn explain(&self, error: raysum_io::Error) -> Error {
        let advice = match error.kind() {
            raysum_io::ErrorKind::Key if self.key.is_none() => message!("choose one with "[key]),
            raysum_io::ErrorKind::Unrecognized => message!("if it is raw binary, give " [raw_shape] " and " [raw_type]),
            _ => return error.into(),
        };
        Error::from(error).advise(advice)
    }

    fn check(&self) -> Result<()> {
        let raw_shape = ("raw_shape", !self.raw_shape.is_empty());
        let raw_type = ("raw_type", self.raw_type.is_some());
        require(raw_type, &[raw_shape])?;
        require(raw_shape, &[raw_type, ("raw_offset", self.raw_offset > 0)])?;
        check(self.views.step > 0, "views", &self.views, "in steps of 1 or more")
    }
}

impl DataOptions {
    fn check(&self) -> Result<()> {
        let of_rings = [("ring_width", self.ring_width.is_some()), ("ring_strength", self.ring_strength.is_some())];
        require(("rings", self.rings), &of_rings)?;
        if let Some(strength) = self.ring_strength {
            check(strength.is_finite() && strength >= 0.0, "ring_strength", &strength, "0 or more")?;
        }
        let of_phase = [("paganin", self.paganin), ("energy", self.energy), ("distance", self.distance)];
        for (option, value) in of_phase {
            value.map_or(Ok(()), |value| check(value.is_finite() && value > 0.0, option, &value, "above 0"))?;
        }
        let [paganin, energy, distance] = of_phase.map(|(option, value)| (option, value.is_some()));
        require(paganin, &[energy, distance])?;
        require(energy, &[paganin])?;
        let is_one_way = !self.finds_beam_hardening || self.beam_hardening.is_empty();
        check(is_one_way, "beam_hardening", &self.beam_hardening, "empty if it is to be found")?;
        check(self.crop.iter().all(|kept| kept.step == 1), "crop", &self.crop, "in steps of 1")?;
        check(self.bin.len() <= 2 && !self.bin.contains(&0), "bin", &self.bin, "one or two numbers from 1 on")?;
        for (option, field) in [("flat", &self.flat), ("dark", &self.dark)] {
            if let Some(FieldSource::Level(level)) = field {
                check(level.is_finite(), option, level, "finite")?;
            }
        }
        Ok(())
    }
}
