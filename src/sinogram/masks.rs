//! Which rays to leave out: those that miss a region, and those that meet metal.

use core::ops::Range;

use crate::error::check;
use crate::geometry::Geometry;
use crate::num::{quantile, span_mut, total, vector};
use crate::projector::Projector;
use crate::{Executor, Real, Result, Workspace};

/// An image has metal if its peak is this many times its bulk. Dense bone is up to 5 times soft tissue, and titanium 10.
const CONTRAST: f64 = 6.0;

/// Sets the weight of each ray to zero unless it passes within `radius` of the line along z through `center`. Returns the number
/// of rays that do.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
///
/// // The point (1, 0) projects onto the last cell at 0°, and onto the middle one at 90°.
/// let scan = Geometry::new(Beam::Parallel, Detector::line(3, 1.0)?, Grid::square(3, 1.0)?, Angles::half_turn(2))?;
/// let mut weights = [1.0_f64; 6];
/// assert_eq!(raysum::sinogram::mask_region(&scan, [1.0, 0.0], 0.5, &mut weights)?, 2);
/// assert_eq!(weights, [0.0, 0.0, 1.0, 0.0, 1.0, 0.0]);
/// # Ok::<(), raysum::Error>(())
/// ```
pub fn mask_region<T: Real>(geometry: &Geometry, center: [f64; 2], radius: f64, weights: &mut [T]) -> Result<usize> {
    check::len("the weights", geometry.ray_count(), weights.len())?;
    check::all_finite("the centre of the region", &center).and(check::positive("the radius of the region", radius))?;
    let ([_, rows, cols], mut kept) = (geometry.data_shape(), 0);
    for (line, weights) in weights.chunks_mut(cols).enumerate() {
        let Some(view) = geometry.view(line / rows) else { break };
        for (col, weight) in weights.iter_mut().enumerate() {
            let ray = view.ray((line % rows) as f64, col as f64);
            let ([x, y, _], [dx, dy, _]) = (ray.origin, ray.direction);
            let meets = ((center[0] - x) * dy - (center[1] - y) * dx).abs() < radius * libm::hypot(dx, dy);
            (*weight, kept) = if meets { (*weight, kept + 1) } else { (T::zero(), kept) };
        }
    }
    Ok(kept)
}

/// The attenuation above which a reconstruction is metal, if it has any. Workspace: one volume.
///
/// The bulk is the median of what is above half of itself. There is metal if the peak is 6 times that, and the threshold is 4
/// times the bulk or a fifth of the peak, whichever is more. So it needs no units, and passes over bone and aluminium in tissue.
///
/// ```
/// use raysum::{Executor, Workspace, sinogram::metal_threshold};
///
/// // Air, tissue, and one voxel of bone or of titanium.
/// let with = |peak: f64| {
///     metal_threshold(&[0.0, 1.0, 1.0, peak, 1.0, 1.0, 0.0], Workspace::new(&mut [0.0; 7], Executor::serial()))
/// };
/// assert_eq!((with(5.0)?, with(10.0)?), (None, Some(4.0)));
/// # Ok::<(), raysum::Error>(())
/// ```
pub fn metal_threshold<T: Real>(volume: &[T], mut work: Workspace<T>) -> Result<Option<f64>> {
    check::all_finite("the volume", volume)?;
    let (executor, solid) = (work.executor(), work.take(volume.len())?);
    // The mean of the roots is far below metal, however much of the mass that is.
    let mut bulk = libm::pow(vector::sum(executor, [volume], |[x]| x.max(T::zero()).sqrt()) / volume.len() as f64, 2.0);
    for _ in 0..8 {
        executor.call_hook();
        let count =
            solid.iter_mut().zip(volume.iter().filter(|x| x.wide() > bulk / 2.0)).map(|(slot, &x)| *slot = x).count();
        bulk = quantile(span_mut(solid, 0, count), 0.5).wide();
    }
    let peak = volume.iter().fold(0.0, |peak, x| x.wide().max(peak));
    Ok((bulk > 0.0 && peak > CONTRAST * bulk).then_some((4.0 * bulk).max(0.2 * peak)))
}

/// Elements of workspace that [`mask_shadow`] needs.
pub fn mask_shadow_scratch_len<T: Real>(projector: &dyn Projector<T>, executor: Executor) -> usize {
    total([projector.domain_len(), projector.range_len(), projector.scratch_len(executor)])
}

/// Sets the weight of each ray to zero if it meets a voxel above `threshold`, or a neighbour of one.
/// In a stack, neighbours are within the slice. Returns the number of voxels above it.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
/// use raysum::{Executor, Workspace, projector::Siddon, sinogram};
///
/// // Metal in the middle pixel shades its own column and the two beside it.
/// let scan = Geometry::new(Beam::Parallel, Detector::line(5, 1.0)?, Grid::square(5, 1.0)?, Angles::half_turn(1))?;
/// let (projector, mut image, mut weights) = (Siddon::<f64>::new(&scan), [1.0; 25], [1.0; 5]);
/// image[12] = 10.0;
/// let mut buffer = vec![0.0; sinogram::mask_shadow_scratch_len(&projector, Executor::serial())];
/// let work = Workspace::new(&mut buffer, Executor::serial());
/// assert_eq!(sinogram::mask_shadow(&projector, &scan, &image, 4.0, &mut weights, work)?, 1);
/// assert_eq!(weights, [1.0, 0.0, 0.0, 0.0, 1.0]);
/// # Ok::<(), raysum::Error>(())
/// ```
pub fn mask_shadow<T: Real>(
    projector: &dyn Projector<T>,
    geometry: &Geometry,
    volume: &[T],
    threshold: f64,
    weights: &mut [T],
    mut work: Workspace<T>,
) -> Result<usize> {
    check::len("the volume", geometry.grid().voxel_count(), volume.len())?;
    check::len("the weights", projector.range_len(), weights.len())?;
    let threshold = check::finite("the threshold", threshold)?;
    let (executor, mask, lengths, mut count) =
        (work.executor(), work.take(volume.len())?, work.take(weights.len())?, 0);
    mask.fill(T::zero());
    for index in (0..volume.len()).filter(|&index| volume[index].wide() > threshold) {
        neighbourhood(geometry, index, 1).for_each(|run| mask[run].fill(T::one()));
        count += 1;
    }
    projector.forward(mask, lengths, work)?;
    let least = T::of(1e-2 * geometry.grid().voxel()[0]);
    vector::update(executor, [weights], [lengths], |[w], [length]| *w = if length > least { T::zero() } else { *w });
    Ok(count)
}

/// The runs of voxels within `reach` of one along each axis. In a stack they are in its slice.
pub(crate) fn neighbourhood(
    geometry: &Geometry,
    index: usize,
    reach: usize,
) -> impl Iterator<Item = Range<usize>> + use<> {
    let [slices, rows, cols] = geometry.grid().shape();
    let round = |at: usize, reach: usize, len: usize| at.saturating_sub(reach)..(at + reach + 1).min(len);
    let (across, down) = (round(index % cols, reach, cols), round(index / cols % rows, reach, rows));
    round(index / (rows * cols), if geometry.is_stack() { 0 } else { reach }, slices)
        .flat_map(move |slice| down.clone().map(move |row| (slice * rows + row) * cols))
        .map(move |line| line + across.start..line + across.end)
}
