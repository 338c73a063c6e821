//! The parts of a circular orbit that all the makers' headers come to.

use crate::{AngleValues, Setup, ViewAngles};

/// An axis beside the central ray is taken for a moved detector, which is faster, unless that misplaces a ray by so many cells.
const MOST_ERROR: f64 = 0.25;

pub(crate) fn even_degrees(start: f64, step: f64, count: usize) -> ViewAngles {
    // Adding zero leaves an angle of 0 without a sign.
    ViewAngles { values: AngleValues::Even { start: start + 0.0, step, count: Some(count) }, in_degrees: true }
}

/// The shift to state for an axis that lies `beside` the central ray, in mm. There is none if the centre alone places it well enough.
pub(crate) fn axis_shift(setup: &Setup, beside: f64) -> Option<f64> {
    let pitch = *setup.pitch.first()?;
    let half_width = *setup.detector.first()? as f64 * pitch / 2.0;
    let error_at_edge = beside.abs() / setup.sod? * half_width.powi(2) / setup.sdd? / pitch;
    (error_at_edge > MOST_ERROR).then_some(beside)
}
