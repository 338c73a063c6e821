//! What becomes of a volume on its way to a viewer.

use raysum_io::OutputType;

use super::usage::check;
use crate::error::Result;

/// The type, the window, the mask and the unit of a result. By default it is the attenuation of every voxel, as it was computed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ExportOptions {
    /// The type of the values in a file.
    pub output_type: Option<OutputType>,
    /// The values that become the least and the greatest integer, and black and white in a preview. Floats are never clipped. By default
    /// it is found from the whole volume, which then waits in a [scratch file](crate::RunOptions::scratch).
    pub window: Option<[f64; 2]>,
    /// Whether the voxels outside the field of view are set to air.
    pub mask: bool,
    /// The attenuation of water. With it the values, and so the window, are in Hounsfield units.
    pub water: Option<f64>,
}

impl ExportOptions {
    pub(crate) fn check(&self) -> Result<()> {
        let rises = |[low, high]: [f64; 2]| low < high && (high - low).is_finite();
        check(self.window.is_none_or(rises), "window", &self.window.unwrap_or_default(), "finite and rising")?;
        let is_attenuation = |water: f64| water > 0.0 && water.is_finite();
        check(self.water.is_none_or(is_attenuation), "water", &self.water.unwrap_or_default(), "finite and above 0")
    }

    /// Whether the values differ from those that were computed, even as floats.
    pub(crate) fn changes_values(&self) -> bool {
        self.mask || self.water.is_some()
    }

    /// The type of integers whose window is left to be found, if there is one.
    pub(crate) fn lacks_window(&self) -> Option<OutputType> {
        self.output_type.filter(|own| own.is_integer() && self.window.is_none())
    }
}
