use core::marker::PhantomData;

use super::filter::Ramp;
use super::{Padding, Redundancy, Window, circle};
use crate::error::check;
use crate::geometry::{Geometry, Views};
use crate::num::{
    DefaultFft, Fft, default_points, default_scratch_bound, greater, lesser, pieces, pieces_mut, span, span_mut,
    split_off, total, vector,
};
use crate::operator::{pair_rows, part_rows};
use crate::projector::footprint::{Extent, Law, Scan, batch_size};
use crate::{Executor, Real, Result, Workspace};

/// Detector rows filtered in one task.
const LINES: usize = 32;

/// One task's complex line, FFT scratch and row of weights.
const fn task_len([points, scratch]: [usize; 2], cols: usize) -> usize {
    total([points, points, scratch, cols])
}

/// The weights, the response and the cosines.
const fn tables_len([views, _, cols]: [usize; 3], points: usize) -> usize {
    total([super::redundancy::storage_len(views, cols), points, cols])
}

/// For a back-projector of this `extent`, on data of this shape, and an FFT of `[points, scratch]`.
const fn workspace_len(extent: Extent, shape: [usize; 3], fft: [usize; 2]) -> usize {
    let tables = tables_len(shape, fft[0]);
    let filtering = task_len(fft, shape[2]).saturating_mul(extent.threads);
    total([tables, extent.cell_count().saturating_mul(extent.batch), greater(filtering, extent.scratch_len())])
}

/// The most workspace of any scan of this extent whose axis is on the detector.
pub(crate) const fn fbp_len_bound(extent: Extent, views: usize, batch: usize) -> usize {
    // One margin is then at most one and a half detectors, both are at most two, and the padding is half of one.
    let [cols, rows] = extent.detector;
    let wide = total([cols.saturating_mul(3), 2]);
    let points = default_points(wide.saturating_mul(2));
    let widest = Extent { detector: [wide, rows], batch: lesser(greater(batch, 1), extent.batch), ..extent };
    workspace_len(widest, [views, rows, cols], [points, default_scratch_bound(points)])
}

/// Filtered back-projection: FBP in parallel and fan beam, and FDK (Feldkamp, Davis and Kress, 1984) in cone beam.
///
/// Each view is weighted by [`Redundancy`] and by the cosine of its rays, convolved along rows with the ramp, and
/// back-projected with the inverse square of the distance to the source. A voxel takes the mean of the filtered view over
/// its footprint, widened to at least one cell; that is linear interpolation for small voxels and averaging for large ones.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
/// use raysum::phantom::{Ellipsoid, Phantom};
/// use raysum::{Executor, Workspace, analytic::Fbp};
///
/// let geometry = Geometry::new(Beam::Parallel, Detector::line(65, 1.0)?, Grid::square(65, 1.0)?, Angles::half_turn(90))?;
/// let (mut data, mut image) = (vec![0.0_f32; 90 * 65], vec![0.0; 65 * 65]);
/// let executor = Executor::serial();
/// Phantom::new(&[Ellipsoid::disc([0.0, 0.0], 25.0, 0.02)])?.project(&geometry, 1, &mut data, executor)?;
///
/// let fbp = Fbp::new(&geometry)?;
/// let mut buffer = vec![0.0; fbp.workspace_len(executor)];
/// fbp.reconstruct(&data, &mut image, Workspace::new(&mut buffer, executor))?;
/// assert!((image[32 * 65 + 32] - 0.02).abs() < 1e-4);
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Fbp<'a, T> {
    geometry: Geometry<'a>,
    /// The back-projector, on a detector widened to the shadow of the grid.
    scan: Scan<'a>,
    ramp: Ramp<DefaultFft<T>>,
    window: Window,
    precision: PhantomData<T>,
}

impl<'a, T: Real> Fbp<'a, T> {
    /// Plans a reconstruction with the plain ramp and zero padding.
    ///
    /// A helical geometry is an error, and so are a grid that reaches the source and a free geometry, which
    /// [`FreeFbp`](super::FreeFbp) takes.
    pub fn new(geometry: &Geometry<'a>) -> Result<Self> {
        Self::filtered(geometry, Window::RamLak, Padding::Zero)
    }

    /// As [`new`](Self::new), with a window and a padding.
    pub fn filtered(geometry: &Geometry<'a>, window: Window, padding: Padding) -> Result<Self> {
        Self::stacked_or_not(geometry, window, padding, geometry.is_stack())
    }

    /// If it `is_stack`, each row sees one slice, whatever their heights.
    pub(super) fn stacked_or_not(
        geometry: &Geometry<'a>,
        window: Window,
        padding: Padding,
        is_stack: bool,
    ) -> Result<Self> {
        circle(geometry)?;
        let mut scan = Scan::stacked_or_not(geometry, Law::InverseSquare, is_stack)?;
        let (cols, margins) = (geometry.detector().cols(), scan.margins());
        scan.detector = scan.detector.widened(margins);
        scan.batch = batch_size([scan.detector.cols(), scan.detector.rows()], scan.stack, geometry.view_count());
        let ramp = Ramp::new(cols, padding, margins)?;
        Ok(Self { geometry: *geometry, scan, ramp, window, precision: PhantomData })
    }

    /// Filters at most `views` at a time. Fewer need less workspace and more time.
    pub fn with_batch(mut self, views: usize) -> Self {
        self.scan.batch = views.min(self.scan.batch).max(1);
        self
    }

    /// The most views that it filters at a time.
    pub fn batch(&self) -> usize {
        self.scan.batch
    }

    /// The back-projector.
    pub(crate) fn scan(&self) -> &Scan<'a> {
        &self.scan
    }

    #[cfg(feature = "std")]
    pub(crate) fn geometry(&self) -> &Geometry<'a> {
        &self.geometry
    }

    #[cfg(feature = "std")]
    pub(crate) fn ramp(&self) -> &Ramp<DefaultFft<T>> {
        &self.ramp
    }

    fn task_len(&self) -> usize {
        task_len([self.ramp.fft.points(), self.ramp.fft.scratch_len()], self.geometry.detector().cols())
    }

    /// Elements of workspace needed.
    pub fn workspace_len(&self, executor: Executor) -> usize {
        let fft = [self.ramp.fft.points(), self.ramp.fft.scratch_len()];
        workspace_len(self.scan.extent(executor), self.geometry.data_shape(), fft)
    }

    /// The part of that which a stream needs only to [filter](FbpStream::filter), beside the filtered views.
    pub(super) fn filtering_len(&self, executor: Executor) -> usize {
        let tables = tables_len(self.geometry.data_shape(), self.ramp.fft.points());
        total([tables, self.task_len().saturating_mul(executor.thread_count())])
    }

    /// Reconstructs `volume` from all the line integrals in `data`, which must be finite. So large a result that it
    /// overflows is an error.
    pub fn reconstruct(&self, data: &[T], volume: &mut [T], work: Workspace<T>) -> Result<()> {
        let executor = work.executor();
        self.stream(work)?.back_project(Views::all(self.geometry.view_count()), data, volume, false)?;
        vector::check_computed(executor, "the volume", volume)
    }

    /// The transpose of [`reconstruct`](Self::reconstruct), on checked buffers.
    pub(super) fn transpose(&self, volume: &[T], data: &mut [T], work: Workspace<T>) -> Result<()> {
        let cells = self.geometry.detector().cell_count();
        let mut stream = self.stream(work)?;
        for (skip, views) in Views::all(self.geometry.view_count()).batches(self.scan.batch) {
            let batch = span_mut(data, skip * cells, views.count() * cells);
            stream.transpose(views, batch, |filtered, work| self.scan.transpose_back(views, volume, filtered, work))?;
        }
        Ok(())
    }

    /// Prepares to take views as they arrive.
    pub fn stream<'w>(&'w self, work: Workspace<'w, T>) -> Result<FbpStream<'w, T>> {
        work.require(self.workspace_len(work.executor()))?;
        self.open(work)
    }

    /// A stream that may have no room to back-project.
    pub(super) fn open<'w>(&'w self, mut work: Workspace<'w, T>) -> Result<FbpStream<'w, T>> {
        let redundancy = Redundancy::new(&self.geometry, &mut work)?;
        let (response, cosines) = (work.take(self.ramp.fft.points())?, work.take(self.geometry.detector().cols())?);
        let mut scratch = work.scope().take(self.task_len())?;
        let line = split_off(&mut scratch, 2 * response.len());
        self.ramp.response(self.window, self.scan.arc.then_some(self.scan.step), response, line, scratch)?;
        let margin = self.scan.detector.center()[0] - self.geometry.detector().center()[0];
        for (col, cosine) in cosines.iter_mut().enumerate() {
            let tangent = if self.scan.divergent { self.scan.tangent(col as f64 + margin + 0.5) } else { 0.0 };
            *cosine = T::of(1.0 / libm::sqrt(1.0 + tangent * tangent));
        }
        Ok(FbpStream { filter: Filter { fbp: self, redundancy, response, cosines }, work })
    }
}

/// A filtered back-projection that takes its views in any order, any number at a time.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid, Views};
/// use raysum::{Executor, Workspace, analytic::Fbp};
///
/// // Every view of a disc of radius 6.5 and attenuation 1 holds the same chords.
/// let scan = Geometry::new(Beam::Parallel, Detector::line(13, 1.0)?, Grid::square(3, 1.0)?, Angles::half_turn(4))?;
/// let chords = Vec::from_iter((-6..=6_i8).map(|r| 2.0 * (6.5 * 6.5 - f32::from(r * r)).sqrt()));
/// let (fbp, mut image) = (Fbp::new(&scan)?, [0.0; 3 * 3]);
/// let mut buffer = vec![0.0; fbp.workspace_len(Executor::serial())];
/// let mut stream = fbp.stream(Workspace::new(&mut buffer, Executor::serial()))?;
/// for view in [2, 0, 3, 1] {
///     stream.add(Views::single(view), &chords, &mut image)?;
/// }
/// assert!(image.iter().all(|value| (value - 1.0).abs() < 0.02));
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Debug)]
pub struct FbpStream<'a, T> {
    filter: Filter<'a, T>,
    work: Workspace<'a, T>,
}

impl<T: Real> FbpStream<'_, T> {
    /// Adds the share of `views`, whose line integrals are `data`, to `volume`. Start from a volume of zeros.
    pub fn add(&mut self, views: Views, data: &[T], volume: &mut [T]) -> Result<()> {
        self.back_project(views, data, volume, true)?;
        vector::check_computed(self.work.executor(), "the volume", volume)
    }

    /// The weights in use.
    pub fn redundancy(&self) -> &Redundancy<'_, T> {
        &self.filter.redundancy
    }

    #[cfg(feature = "std")]
    pub(crate) fn parts(&self) -> &Filter<'_, T> {
        &self.filter
    }

    pub(crate) fn back_project(&mut self, views: Views, data: &[T], volume: &mut [T], add: bool) -> Result<()> {
        let Fbp { geometry, scan, .. } = self.filter.fbp;
        let cells = geometry.detector().cell_count();
        views.check(geometry.view_count())?;
        check::len("the projection data", views.count() * cells, data.len())?;
        check::len("the volume", geometry.grid().voxel_count(), volume.len())?;
        vector::check_finite(self.work.executor(), "the projection data", data)?;
        for (skip, views) in views.batches(scan.batch) {
            let (filtered, work) = self.filter(views, span(data, skip * cells, views.count() * cells))?;
            scan.back(views, filtered, volume, add || skip > 0, work)?;
        }
        Ok(())
    }

    /// One batch of views, weighted and filtered onto the back-projector's detector, and the workspace that is left beside it.
    pub(super) fn filter(&mut self, views: Views, data: &[T]) -> Result<(&[T], Workspace<'_, T>)> {
        let filter = &self.filter;
        let executor = self.work.executor();
        let Fbp { geometry, scan, .. } = filter.fbp;
        let mut work = self.work.scope();
        let filtered = work.take(views.count() * scan.detector.cell_count())?;
        let inputs = pieces(data, LINES * geometry.detector().cols());
        let tasks = inputs.zip(pieces_mut(filtered, LINES * scan.detector.cols())).enumerate();
        let scratch = work.scope().take(filter.fbp.task_len() * executor.thread_count())?;
        executor.try_for_each_with(tasks, scratch, |(task, (input, output)), scratch| {
            filter.lines(views, task * LINES, input, output, scratch)
        })?;
        Ok((filtered, work))
    }

    /// The transpose of [`filter`](Self::filter), applied to the batch of views that `project` writes.
    pub(super) fn transpose(
        &mut self,
        views: Views,
        data: &mut [T],
        project: impl FnOnce(&mut [T], Workspace<T>) -> Result<()>,
    ) -> Result<()> {
        let filter = &self.filter;
        let executor = self.work.executor();
        let Fbp { geometry, scan, .. } = filter.fbp;
        let mut work = self.work.scope();
        let filtered = work.take(views.count() * scan.detector.cell_count())?;
        project(filtered, work.scope())?;
        let inputs = pieces(filtered, LINES * scan.detector.cols());
        let tasks = inputs.zip(pieces_mut(data, LINES * geometry.detector().cols())).enumerate();
        let scratch = work.take(filter.fbp.task_len() * executor.thread_count())?;
        executor.try_for_each_with(tasks, scratch, |(task, (input, output)), scratch| {
            filter.transpose_lines(views, task * LINES, input, output, scratch)
        })
    }
}

#[derive(Debug)]
pub(crate) struct Filter<'a, T> {
    fbp: &'a Fbp<'a, T>,
    redundancy: Redundancy<'a, T>,
    pub response: &'a [T],
    /// Of each column's angle to the central ray.
    pub cosines: &'a [T],
}

impl<T: Real> Filter<'_, T> {
    /// Weights and filters detector rows, from number `first` among those of `views`.
    fn lines(&self, views: Views, first: usize, input: &[T], output: &mut [T], mut scratch: &mut [T]) -> Result<()> {
        let Fbp { geometry, scan, ramp, .. } = self.fbp;
        let (rows, cols, wide) =
            (geometry.detector().rows().max(1), self.cosines.len().max(1), scan.detector.cols().max(1));
        let (line, weights) = (split_off(&mut scratch, 2 * self.response.len()), split_off(&mut scratch, cols));
        for (pair, (input, output)) in pieces(input, 2 * cols).zip(pieces_mut(output, 2 * wide)).enumerate() {
            // The weighted rows wait in the output, so that every loop here vectorises.
            for (part, (input, cells)) in pieces(input, cols).zip(pieces_mut(output, wide)).enumerate() {
                let number = first + 2 * pair + part;
                if number == first || number.is_multiple_of(rows) {
                    self.weigh(views.at(number / rows), weights);
                }
                cells.iter_mut().zip(input).zip(&*weights).for_each(|((cell, &value), &weight)| *cell = value * weight);
                self.weigh_by_rise(number % rows, cells);
            }
            line.fill(T::zero());
            pair_rows(output, wide, ramp.cells(line));
            part_rows(ramp.apply(self.response, line, scratch)?, wide, output);
        }
        Ok(())
    }

    /// The transpose of [`lines`](Self::lines).
    fn transpose_lines(
        &self,
        views: Views,
        first: usize,
        input: &[T],
        output: &mut [T],
        mut scratch: &mut [T],
    ) -> Result<()> {
        let Fbp { geometry, scan, ramp, .. } = self.fbp;
        let [_, rows, cols] = geometry.data_shape();
        let wide = scan.detector.cols();
        let line = split_off(&mut scratch, 2 * self.response.len());
        let weights = split_off(&mut scratch, cols);
        for (input, output) in pieces(input, 2 * wide).zip(pieces_mut(output, 2 * cols)) {
            line.fill(T::zero());
            pair_rows(input, wide, ramp.outputs(line));
            part_rows(ramp.transpose(self.response, line, scratch)?, cols, output);
        }
        for (number, cells) in (first..).zip(pieces_mut(output, cols)) {
            if number == first || number.is_multiple_of(rows) {
                self.weigh(views.at(number / rows), weights);
            }
            cells.iter_mut().zip(&*weights).for_each(|(cell, &weight)| *cell *= weight);
            self.weigh_by_rise(number % rows, cells);
        }
        Ok(())
    }

    /// Multiplies a row of a cone by the cosines of its rays' angles to the plane of the orbit.
    #[inline]
    fn weigh_by_rise(&self, row: usize, cells: &mut [T]) {
        let scan = &self.fbp.scan;
        let slope = (T::of_index(row) - T::of(scan.detector.center()[1])) * T::of(scan.rise);
        for (cell, &cosine) in cells.iter_mut().zip(if scan.cone { self.cosines } else { &[] }) {
            let slope = if scan.arc { slope } else { slope * cosine };
            *cell /= (T::one() + slope * slope).sqrt();
        }
    }

    /// The weights that all rows of a view share.
    pub fn weigh(&self, view: usize, weights: &mut [T]) {
        let scale = T::of(1.0 / (self.fbp.scan.unit * self.fbp.scan.step));
        if let (Some(&angle), Some(rays)) =
            (self.redundancy.view_weights().get(view), self.redundancy.ray_weights(view))
        {
            for ((weight, ray), &cosine) in weights.iter_mut().zip(rays).zip(self.cosines) {
                *weight = scale * angle * ray * cosine;
            }
        }
    }
}
