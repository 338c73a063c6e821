//! FBP of a parallel-beam stack, back-projected by gridding.

use super::{Fbp, Padding, Window};
use crate::error::check;
use crate::geometry::{Geometry, Views};
use crate::num::{pieces, pieces_mut, span, span_mut, total, vector};
use crate::projector::gridding::{self, Stack};
use crate::{Executor, Real, Result, Warning, Workspace};

/// The weights, the filter and the padding are those of [`Fbp`]. Each slice is made alone, so it is the same in any slab.
#[derive(Clone, Debug)]
pub(crate) struct GriddedFbp<'a, T> {
    geometry: Geometry<'a>,
    /// The filter and the back-projector of one slice.
    filter: Fbp<'a, T>,
    back_projector: Stack<'a>,
    batch: usize,
}

impl<'a, T: Real> GriddedFbp<'a, T> {
    pub fn new(geometry: &Geometry<'a>, window: Window, padding: Padding) -> Result<Self> {
        gridding::check(geometry)?;
        let filter = Fbp::filtered(&geometry.slab(0..1)?.0, window, padding)?.with_batch(1);
        let back_projector = Stack::new(*filter.scan());
        Ok(Self { geometry: *geometry, filter, back_projector, batch: geometry.view_count() })
    }

    /// Each batch costs the FFTs of a whole image, so by default all views are one.
    pub fn with_batch(self, views: usize) -> Self {
        Self { batch: views.clamp(1, self.batch), ..self }
    }

    pub fn batch(&self) -> usize {
        self.batch
    }

    pub fn workspace_len(&self, executor: Executor) -> usize {
        let sinogram = self.batch.saturating_mul(self.geometry.detector().cols());
        let filtered = self.batch.saturating_mul(self.filter.scan().detector.cols());
        let back_projecting = self.back_projector.scratch_len::<T>(executor);
        total([sinogram, filtered, self.filter.filtering_len(executor), back_projecting])
    }

    /// Writes the share of one batch of views, or adds it. Returns the warning of a missing arc.
    pub fn back_project(
        &self,
        views: Views,
        data: &[T],
        volume: &mut [T],
        add: bool,
        mut work: Workspace<T>,
    ) -> Result<Option<Warning>> {
        let executor = work.executor();
        let [all_views, rows, cols] = self.geometry.data_shape();
        views.check(all_views)?;
        check::len("the volume", self.geometry.grid().voxel_count(), volume.len())?;
        vector::check_finite(executor, "the projection data", data)?;
        work.require(self.workspace_len(executor))?;
        let sinogram = work.take(views.count() * cols)?;
        let mut stream = self.filter.open(work.scope())?;
        let slice_len = volume.len() / rows;
        for (slice, image) in pieces_mut(volume, slice_len).enumerate() {
            let parts = pieces_mut(sinogram, 16 * cols).zip(pieces(data, 16 * rows * cols));
            executor.for_each(parts, |(lines, frames)| {
                for (line, frame) in pieces_mut(lines, cols).zip(pieces(frames, rows * cols)) {
                    line.copy_from_slice(span(frame, slice * cols, cols));
                }
            });
            let (filtered, work) = stream.filter(views, sinogram)?;
            self.back_projector.back(views, filtered, image, add, work)?;
        }
        Ok(stream.redundancy().warning())
    }

    /// The transpose of the whole reconstruction, on checked buffers.
    pub fn transpose(&self, volume: &[T], data: &mut [T], mut work: Workspace<T>) -> Result<()> {
        let [all_views, rows, cols] = self.geometry.data_shape();
        work.require(self.workspace_len(work.executor()))?;
        let sinogram = work.take(self.batch * cols)?;
        let mut stream = self.filter.open(work.scope())?;
        for (skip, views) in Views::all(all_views).batches(self.batch) {
            let sinogram = span_mut(sinogram, 0, views.count() * cols);
            let frames = span_mut(data, skip * rows * cols, usize::MAX);
            for (slice, image) in pieces(volume, volume.len() / rows).enumerate() {
                stream.transpose(views, sinogram, |filtered, work| {
                    self.back_projector.forward(views, image, filtered, work)
                })?;
                for (line, frame) in pieces(sinogram, cols).zip(pieces_mut(frames, rows * cols)) {
                    span_mut(frame, slice * cols, cols).copy_from_slice(line);
                }
            }
        }
        Ok(())
    }
}
