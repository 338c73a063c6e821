//! Squared differences along the detector's rows, which measure the rays in one band of frequencies.

use crate::num::{pieces, pieces_mut};
use crate::{Executor, Real};

/// A ray, with two neighbours on each side.
type Window<T> = [T; 5];

/// The mean square of the slope, for each cell.
pub(super) fn slope<T: Real>([a, b, c, d, e]: Window<T>) -> T {
    T::of(0.25) * ((b - a).powi(2) + (c - b).powi(2) + (d - c).powi(2) + (e - d).powi(2))
}

/// The power near 0.15 cycles for each cell, where errors turn into structure. For white noise its mean is the variance.
pub(super) fn middle_band<T: Real>([a, b, _, d, e]: Window<T>) -> T {
    T::of(0.25) * (d + e - a - b).powi(2)
}

/// The same at the highest frequencies, where the noise is estimated.
pub(super) fn top_band<T: Real>([a, b, c, d, e]: Window<T>) -> T {
    T::of(1.0 / 70.0) * (a + e - T::of(4.0) * (b + d) + T::of(6.0) * c).powi(2)
}

/// Writes one of those for each ray. The ends of each row are repeated.
pub(super) fn measure<T: Real>(of: fn(Window<T>) -> T, cols: usize, rays: &[T], results: &mut [T], executor: Executor) {
    executor.for_each(pieces(rays, cols).zip(pieces_mut(results, cols)), |(row, results)| {
        for (col, result) in results.iter_mut().enumerate() {
            *result = of(core::array::from_fn(|place| row[(col + place).saturating_sub(2).min(cols - 1)]));
        }
    });
}
