use super::normalize::check_frames;
use crate::error::check;
use crate::geometry::Detector;
use crate::{Executor, Real, Result};

/// What a binned cell holds of the cells that make it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Binning {
    /// Their mean.
    Mean,
    /// Their sum, as for weights that count photons.
    Sum,
    /// For line integrals, that of their mean transmission: what a larger cell would have measured.
    Transmission,
}

/// Joins each `[across, down]` cells into one, in any number of frames of `[cols, rows]`. Cells that are left over are dropped, as by
/// [`Detector::binned`](crate::geometry::Detector::binned).
///
/// ```
/// use raysum::{Executor, sinogram::{Binning, bin}};
///
/// let mut binned = [0.0];
/// bin([3, 2], [2, 2], Binning::Mean, &[1.0, 2.0, 99.0, 3.0, 6.0, 99.0], &mut binned, Executor::serial())?;
/// assert_eq!(binned, [3.0]);
/// # Ok::<(), raysum::Error>(())
/// ```
pub fn bin<T: Real>(
    [cols, rows]: [usize; 2],
    [across, down]: [usize; 2],
    binning: Binning,
    data: &[T],
    binned: &mut [T],
    executor: Executor,
) -> Result<()> {
    let cells = check_frames("the frames to bin", cols.saturating_mul(rows), data)?;
    Detector::check_binning([cols, rows], [across, down])?;
    let (narrow, count) = (cols / across, T::of_index(across * down));
    check::len("the binned frames", data.len() / cells * narrow * (rows / down), binned.len())?;
    executor.for_each(data.chunks(cells).zip(binned.chunks_mut(narrow * (rows / down))), |(frame, binned)| {
        for (band, line) in frame.chunks(down * cols).zip(binned.chunks_mut(narrow)) {
            for (col, cell) in line.iter_mut().enumerate() {
                let parts = band.chunks(cols).flat_map(|row| &row[col * across..][..across]).copied();
                *cell = match binning {
                    Binning::Mean => parts.fold(T::zero(), |sum, part| sum + part / count),
                    Binning::Sum => parts.fold(T::zero(), T::add),
                    Binning::Transmission => {
                        let least = parts.clone().fold(T::infinity(), T::min);
                        least - (parts.fold(T::zero(), |sum, part| sum + (least - part).exp()) / count).ln()
                    }
                };
            }
        }
    });
    Ok(())
}
