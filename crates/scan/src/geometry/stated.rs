//! The geometry as it is stated: by the options, then by a geometry file, then by the input.

use raysum_io::{Acquisition, AngleValues, GeometryFile, Setup, ViewAngles};

use crate::error::Result;
use crate::options::scan::ScanOptions;
use crate::options::values::{AngleFile, ArrayPath};
use crate::record::warning::{Warning, WarningKind};

pub struct Stated {
    pub setup: Setup,
    /// What the geometry file states and a geometry cannot hold.
    pub warnings: Vec<Warning>,
}

impl Stated {
    /// The geometry of the projections in an input.
    pub fn of_projections(options: &ScanOptions, input: &mut Acquisition) -> Result<Self> {
        let in_file = geometry_file(options, Some(input))?;
        Self::join(options, in_file, &input.setup)
    }

    /// The geometry where the input holds no projections.
    pub fn read(options: &ScanOptions, in_input: &Setup) -> Result<Self> {
        Self::join(options, geometry_file(options, None)?, in_input)
    }

    fn join(options: &ScanOptions, mut in_file: GeometryFile, in_input: &Setup) -> Result<Self> {
        let mut own = options.geometry.clone();
        read_per_view(options.view_shifts_file.as_ref(), &mut own.view_shifts)?;
        read_per_view(options.vectors_file.as_ref(), &mut own.vectors)?;
        read_per_view(options.matrices_file.as_ref(), &mut own.matrices)?;
        let mut doubts = in_file.doubts;
        if let Some(AngleFile { file, in_degrees }) = &options.angle_file {
            let list = raysum_io::read_angles(&file.path, file.key.as_deref()).map_err(|error| file.explain(error))?;
            let mut angles = ViewAngles { values: AngleValues::List(list), in_degrees: *in_degrees };
            doubts.extend(angles.reconcile(&file.path, in_input.angles.as_ref().or(in_file.setup.angles.as_ref())));
            own.angles = Some(angles);
        } else if let (None, Some(angles), Some(path)) = (&own.angles, &mut in_file.setup.angles, &in_file.angle_file) {
            doubts.extend(angles.reconcile(path, in_input.angles.as_ref()));
        }
        Ok(Self {
            setup: own.or(in_file.setup).or(in_input.clone()),
            warnings: doubts.into_iter().map(|doubt| Warning::new(WarningKind::File, doubt)).collect(),
        })
    }
}

/// What the geometry file states, on the detector of the options or the input.
fn geometry_file(options: &ScanOptions, input: Option<&mut Acquisition>) -> Result<GeometryFile> {
    let mut in_file = options.geometry_file.as_ref().map(GeometryFile::read).transpose()?.unwrap_or_default();
    in_file.fit_to_detector(&options.geometry, input)?;
    Ok(in_file)
}

/// Replaces some `values` by those in a file, if one is named.
fn read_per_view<const N: usize>(file: Option<&ArrayPath>, values: &mut Vec<[f64; N]>) -> Result<()> {
    if let Some(file) = file {
        *values = raysum_io::read_per_view(&file.path, file.key.as_deref()).map_err(|error| file.explain(error))?;
    }
    Ok(())
}
