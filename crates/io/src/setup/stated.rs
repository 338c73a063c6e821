//! A scan's geometry as far as one source states it.

use std::path::PathBuf;

use super::rtk::RtkGeometry;

/// The shape of the beam.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BeamKind {
    /// Parallel rays.
    Parallel,
    /// A fan in each slice.
    Fan,
    /// A cone.
    Cone,
}

impl BeamKind {
    /// Every choice.
    pub const ALL: &'static [Self] = &[Self::Parallel, Self::Fan, Self::Cone];

    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Parallel => "parallel",
            Self::Fan => "fan",
            Self::Cone => "cone",
        }
    }
}

/// The detector column of the rotation axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Center {
    /// To be found from the data.
    Auto,
    /// Counted from 0.
    At(f64),
}

/// The angle of every view.
#[derive(Clone, Debug, PartialEq)]
pub struct ViewAngles {
    /// The numbers.
    pub values: AngleValues,
    /// Their unit, which is otherwise the radian.
    pub in_degrees: bool,
}

/// Angles without their unit.
#[derive(Clone, Debug, PartialEq)]
pub enum AngleValues {
    /// Evenly spaced.
    Even {
        /// The first.
        start: f64,
        /// From one to the next.
        step: f64,
        /// How many, if that is stated.
        count: Option<usize>,
    },
    /// One for each view.
    List(Vec<f64>),
}

/// A geometry of which any part may be unstated. Lengths are in mm.
///
/// The fields are the keys of a geometry file, and mean what the `raysum` command's flags of the same names do. A list has one value
/// for each axis, or fewer where that flag allows it, and is empty if it is unstated.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("scan.toml");
/// std::fs::write(&path, "version = 1\nbeam = 'fan'\nsod = 110\nsdd = 300\nangles_deg = { start = 0, step = 3 }")?;
/// let setup = raysum_io::Setup::read(&path)?;
/// assert_eq!((setup.sdd, setup.center), (Some(300.0), None));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Setup {
    /// The shape of the beam.
    pub beam: Option<BeamKind>,
    /// From the source to the rotation axis.
    pub sod: Option<f64>,
    /// From the source to the detector.
    pub sdd: Option<f64>,
    /// How far the source rises in one turn.
    pub helix_feed: Option<f64>,
    /// `[cols, rows]`.
    pub detector: Vec<usize>,
    /// Whether the detector is a cylinder about the source, and not a plane. Its key is `detector_shape`.
    pub is_arc: Option<bool>,
    /// A cell's width and height.
    pub pitch: Vec<f64>,
    /// The column of the rotation axis.
    pub center: Option<Center>,
    /// The row in the plane of the source.
    pub center_row: Option<f64>,
    /// `[nx, ny, nz]`.
    pub size: Vec<usize>,
    /// A voxel's size along x, y and z.
    pub voxel: Vec<f64>,
    /// The position of the volume's centre.
    pub volume_offset: Vec<f64>,
    /// Its key is `angles_deg` or `angles_rad`.
    pub angles: Option<ViewAngles>,
    /// In degrees, about the ray to `(center, center_row)`. A positive angle turns the columns' direction towards +z.
    pub detector_roll: Option<f64>,
    /// In degrees. A positive angle moves the last rows away from the source.
    pub detector_tilt: Option<f64>,
    /// In degrees. A positive angle moves the last columns away from the source.
    pub detector_slant: Option<f64>,
    /// How far the axis lies along the columns from the ray that meets the detector squarely.
    pub axis_shift: Option<f64>,
    /// The degrees by which the beam rises towards +z.
    pub laminography: Option<f64>,
    /// The columns and rows by which each view's picture is displaced.
    pub view_shifts: Vec<[f64; 2]>,
    /// In place of an orbit: each view's source or direction, the detector's middle, its column step and its row step.
    pub vectors: Vec<[f64; 12]>,
    /// In place of an orbit: each view's 3 × 4 projection matrix, row by row.
    pub matrices: Vec<[f64; 12]>,
}

/// A [`Setup`], and what else its file gave.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct GeometryFile {
    /// What it states.
    pub setup: Setup,
    /// The file of angles that it names.
    pub angle_file: Option<PathBuf>,
    /// The files of shifts, vectors or matrices that it names.
    pub view_files: Vec<PathBuf>,
    /// What it states and a geometry cannot hold.
    pub doubts: Vec<String>,
    /// Views that become part of the setup once the detector's cells are known.
    pub(crate) rtk: Option<RtkGeometry>,
}

impl Setup {
    /// Takes from `other` all that this leaves unstated. A beam stated here as parallel takes no distances, and vectors or
    /// matrices take nothing that places a view.
    pub fn or(self, mut other: Self) -> Self {
        fn list<T>(own: Vec<T>, other: Vec<T>) -> Vec<T> {
            if own.is_empty() { other } else { own }
        }
        if !self.vectors.is_empty() || !self.matrices.is_empty() {
            let Self { beam, detector, size, voxel, volume_offset, .. } = other;
            other = Self { beam, detector, size, voxel, volume_offset, ..Self::default() };
        }
        if matches!(self.beam, Some(BeamKind::Fan)) && other.beam == Some(BeamKind::Cone) {
            // A cone that is taken as a fan loses what leads out of the plane.
            other = Self { detector_roll: None, detector_tilt: None, laminography: None, ..other };
        }
        let has_source = self.beam != Some(BeamKind::Parallel);
        Self {
            beam: self.beam.or(other.beam),
            sod: self.sod.or(other.sod.filter(|_| has_source)),
            sdd: self.sdd.or(other.sdd.filter(|_| has_source)),
            helix_feed: self.helix_feed.or(other.helix_feed),
            detector: list(self.detector, other.detector),
            is_arc: self.is_arc.or(other.is_arc),
            pitch: list(self.pitch, other.pitch),
            center: self.center.or(other.center),
            center_row: self.center_row.or(other.center_row),
            size: list(self.size, other.size),
            voxel: list(self.voxel, other.voxel),
            volume_offset: list(self.volume_offset, other.volume_offset),
            angles: self.angles.or(other.angles),
            detector_roll: self.detector_roll.or(other.detector_roll),
            detector_tilt: self.detector_tilt.or(other.detector_tilt),
            detector_slant: self.detector_slant.or(other.detector_slant),
            axis_shift: self.axis_shift.or(other.axis_shift.filter(|_| has_source)),
            laminography: self.laminography.or(other.laminography),
            view_shifts: list(self.view_shifts, other.view_shifts),
            vectors: list(self.vectors, other.vectors),
            matrices: list(self.matrices, other.matrices),
        }
    }
}
