//! The geometry as it is stated: by the flags, then by a geometry file, then by the input.

use raysum_io::{AngleValues, GeometryFile, Setup, ViewAngles};

use crate::args::{GeometryArgs, Shape};
use crate::failure::Result;
use crate::values::{AngleSource, PerAxis};

/// Also gives the doubts of the geometry file.
pub fn stated(args: &GeometryArgs, in_input: &Setup) -> Result<(Setup, Vec<String>)> {
    fn list<T: Copy, const N: usize>(values: Option<PerAxis<T, N>>) -> Vec<T> {
        (0..N).map_while(|axis| values?.get(axis)).collect()
    }
    let mut flags = Setup::default();
    (flags.beam, flags.sod, flags.sdd, flags.helix_feed) = (args.beam, args.sod, args.sdd, args.helix_feed);
    (flags.detector, flags.pitch) = (list(args.detector), list(args.pitch));
    flags.is_arc = args.detector_shape.map(|shape| shape == Shape::Arc);
    (flags.center, flags.center_row) = (args.center, args.center_row);
    (flags.size, flags.voxel, flags.volume_offset) = (list(args.size), list(args.voxel), list(args.volume_offset));
    if let Some(source) = args.angles() {
        let values = match *source {
            AngleSource::Even { start, step, count } => AngleValues::Even { start, step, count },
            AngleSource::File(ref file) => AngleValues::List(
                raysum_io::read_angles(&file.path, file.key.as_deref()).map_err(|error| file.explain(error))?,
            ),
        };
        flags.angles = Some(ViewAngles { values, in_degrees: args.angles_deg.is_some() });
    }
    let in_file = args.geometry.as_ref().map(GeometryFile::read).transpose()?.unwrap_or_default();
    Ok((flags.or(in_file.setup).or(in_input.clone()), in_file.doubts))
}

/// The value for an axis, or else the first.
pub fn along<T: Copy>(values: &[T], axis: usize) -> Option<T> {
    values.get(axis).or(values.first()).copied()
}
