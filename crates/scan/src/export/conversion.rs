//! The mask and Hounsfield units, which each voxel gets on its own.

use std::path::PathBuf;

use raysum::geometry::Grid;

use super::field_of_view::FieldOfView;
use super::window;
use crate::error::{Result, fail};
use crate::geometry::owned::ScanGeometry;
use crate::machine::Number;
use crate::options::export::ExportOptions;
use crate::options::recon::ReconOptions;

/// What a sink of ours does to a volume. The default is nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Conversion {
    pub options: ExportOptions,
    /// What the mask keeps.
    field: Option<FieldOfView>,
    /// The folder in which the volume waits for its window.
    pub scratch: Option<PathBuf>,
}

impl Conversion {
    /// `scan` is the whole of it, as it was measured.
    pub fn new(options: &ReconOptions, scan: &ScanGeometry) -> Result<Self> {
        let export = options.export;
        let field = export.mask.then(|| FieldOfView::of(scan)).transpose()?;
        let scratch = export.lacks_window().and(options.run.scratch.clone());
        Ok(Self { options: export, field, scratch })
    }

    /// Converts whole rows in place, of which the first value is number `first` of a volume on `grid`. It returns how many it masked.
    pub fn apply<T: Number>(&self, grid: &Grid, first: usize, values: &mut [T]) -> Result<usize> {
        let mut masked = 0;
        if let Some(field) = &self.field {
            let [_, ny, nx] = grid.shape();
            for (line, row) in (first / nx..).zip(values.chunks_exact_mut(nx)) {
                let seen = field.columns(grid, line / ny, line % ny);
                row[..seen.start].fill(T::default());
                row[seen.end..].fill(T::default());
                masked += nx - seen.len();
            }
        }
        if let Some(water) = self.options.water {
            // In this form air is exactly −1000.
            values.iter_mut().for_each(|value| *value = T::of(1000.0 * (Into::<f64>::into(*value) / water - 1.0)));
            if !values.iter().fold(true, |all, value| all & value.is_finite()) {
                fail!([water = format!("{water:e}")] " makes the values too large for their number type; give water's attenuation");
            }
        }
        Ok(masked)
    }
}

/// The bytes that a file's sink takes for the options, with a volume of `[slices, rows, cols]`.
pub fn working_bytes<T>(options: &ExportOptions, shape: [usize; 3]) -> u128 {
    let [nz, ny, nx] = shape.map(|len| len as u128);
    let has_copy = options.changes_values() || options.lacks_window().is_some();
    let copy = if has_copy { size_of::<T>() } else { 0 };
    let coded = if options.output_type.is_some() { size_of::<f32>() } else { 0 };
    let extremes = options.lacks_window().map_or(0, |own| window::Finder::bytes(own, nz * ny * nx));
    (copy + coded) as u128 * ny * nx + extremes
}
