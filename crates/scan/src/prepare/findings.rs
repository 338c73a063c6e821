//! What preparation returns.

use std::ops::AddAssign;

use raysum::sinogram::DEFAULT_FLOOR;
use raysum_io::Setup;

use crate::record::warning::{Warning, warning};

/// Line integrals as `[view, row, col]`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Projections<T> {
    /// The line integrals.
    pub data: Vec<T>,
    /// For each ray its photons, or zero if it was interpolated or is left out.
    pub weights: Option<Vec<T>>,
}

/// What is learnt of a whole scan from a few of its rows.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Survey {
    /// What the open beam reads, in counts that have no flat field.
    pub white: Option<f64>,
    /// The line integral of air in each view that is used; empty for 0.
    pub air: Vec<f64>,
    /// The column in the file that was found to be the axis, if it was looked for.
    pub center: Option<f64>,
    /// Whether the object is wider than the detector.
    pub is_truncated: bool,
    /// The rising places, among the selected views, of those that were taken without beam or were blocked. They are left out.
    pub lost_views: Vec<usize>,
    /// Whether the object has parts so thin and opaque that their shadows must not be mended as dropouts.
    pub has_opaque_detail: bool,
    /// On a detector of one row, the zingers that only the neighbouring views show up: the rising number of the view in the file,
    /// and the place among the cropped columns.
    pub zingers: Vec<[usize; 2]>,
    /// The parts of the geometry that the data have corrected, for the detector and the views as the file has them.
    pub aligned: Setup,
    /// The coefficients that were found for beam hardening, if they were looked for. They are just 1 if nothing is corrected.
    pub beam_hardening: Vec<f64>,
}

/// The mean of some levels, or 0 if there are none. Adding zero turns the −0 of an empty sum into 0.
pub(crate) fn mean(levels: &[f64]) -> f64 {
    levels.iter().sum::<f64>() / levels.len().max(1) as f64 + 0.0
}

/// Where the centre in use comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CenterFrom {
    /// An option or a file states it.
    Given,
    /// It was found from the data.
    Data,
    /// It is the detector's middle, for want of a better one.
    Middle,
}

/// What was mended in the rows that were read, each row counted once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mended {
    /// The values that were looked at.
    pub samples: usize,
    /// Transmissions that were raised to the least that is allowed.
    pub floored: usize,
    /// Zingers and dropouts.
    pub outliers: usize,
    /// NaN and infinities.
    pub not_finite: usize,
    /// Cells that are dead or faulty in every view.
    pub dead_pixels: usize,
}

impl AddAssign for Mended {
    fn add_assign(&mut self, other: Self) {
        self.samples += other.samples;
        self.floored += other.floored;
        self.outliers += other.outliers;
        self.not_finite += other.not_finite;
        self.dead_pixels += other.dead_pixels;
    }
}

impl Mended {
    pub(crate) fn warnings(&self) -> Vec<Warning> {
        let Self { samples, floored, outliers, dead_pixels, .. } = *self;
        let mut warnings = Vec::new();
        if floored > 0 {
            warnings.push(warning!(Floored:
                "{floored} of {samples} transmissions were below {DEFAULT_FLOOR:e}, and were raised to it"));
        }
        if dead_pixels > 0 {
            warnings.push(warning!(DeadPixels:
                "{dead_pixels} of the detector's pixels are dead or faulty, and were interpolated"));
        }
        if outliers > samples / 1000 {
            warnings.push(warning!(Outliers:
                "{outliers} of {samples} values were outliers, and were interpolated; " [outliers = "keep"] " leaves them"));
        }
        warnings
    }
}
