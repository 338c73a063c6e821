//! Squared differences along the detector's rows, which measure the rays in one band of frequencies.

use crate::geometry::Geometry;
use crate::num::{pieces, pieces_mut};
use crate::recipe::estimates::cells_per_voxel;
use crate::{Executor, Real};

/// A bin of rays, with two more on each side.
type Window<T> = [T; 5];

/// The mean square of the slope, for each bin.
pub(super) fn slope<T: Real>([a, b, c, d, e]: Window<T>) -> T {
    T::of(0.25) * ((b - a).powi(2) + (c - b).powi(2) + (d - c).powi(2) + (e - d).powi(2))
}

/// The power near 0.15 cycles for each bin, where errors turn into structure. For white noise its mean is the variance.
pub(super) fn middle_band<T: Real>([a, b, _, d, e]: Window<T>) -> T {
    T::of(0.25) * (d + e - a - b).powi(2)
}

/// The same at the highest frequencies, where the noise is estimated.
pub(super) fn top_band<T: Real>([a, b, c, d, e]: Window<T>) -> T {
    T::of(1.0 / 70.0) * (a + e - T::of(4.0) * (b + d) + T::of(6.0) * c).powi(2)
}

/// The rows of a scan, in bins of some cells.
#[derive(Clone, Copy)]
pub(super) struct Bins {
    cols: usize,
    pub cells: usize,
}

impl Bins {
    pub fn of_cells(geometry: &Geometry) -> Self {
        Self { cols: geometry.detector().cols(), cells: 1 }
    }

    /// Bins about as wide as a voxel. No image can fit finer detail than that, so it does not count as an error.
    pub fn of_voxels(geometry: &Geometry) -> Self {
        let cols = geometry.detector().cols();
        Self { cols, cells: (libm::ceil(cells_per_voxel(geometry)[0] - 0.2) as usize).clamp(1, cols) }
    }

    /// Writes a measure of the window about each ray. The ends of each row are repeated.
    pub fn measure<T: Real>(self, of: fn(Window<T>) -> T, rays: &[T], results: &mut [T], executor: Executor) {
        let Self { cols, cells } = self;
        // A sum over the root of its count keeps the deviation of white noise.
        let gain = T::of(1.0 / libm::sqrt(cells as f64));
        executor.for_each(pieces(rays, cols).zip(pieces_mut(results, cols)), |(row, results)| {
            let ray = |place: usize| row[place.saturating_sub(5 * cells / 2).min(cols - 1)];
            let bin = |first: usize| gain * (first..first + cells).fold(T::zero(), |sum, place| sum + ray(place));
            for (col, result) in results.iter_mut().enumerate() {
                *result = of(core::array::from_fn(|number| bin(col + number * cells)));
            }
        });
    }
}
