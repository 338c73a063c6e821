//! Cones and thick stacks, one column of voxels at a time.
//!
//! The kernels want z contiguous on both sides. So batches of views and bands of the volume are transposed into scratch,
//! as a matrix product packs its panels. Forward tasks own views, and backward tasks own tiles of the volume.

use core::ops::Range;

use super::Extent;
use super::axial::PAD;
use super::packing::{PackRow, PackView, UnpackBand, UnpackView};
use super::scan::{Scan, Tables};
use super::shadow::{Edges, Tile};
use super::stack::{self, Stacked};
use super::tiles::{BackProject, Overlapping, Project};
use crate::geometry::Views;
use crate::num::simd::{HAS_VECTORS, Isa, Kernel, MAX_LANES};
use crate::num::{align, greater, lesser, pieces, pieces_mut, span, span_mut, split_off, total};
use crate::{Real, Result, Workspace};

/// Voxel columns along each side of a tile.
pub(super) const SIDE: usize = 16;

/// The shapes of the packed buffers.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    /// From one voxel column to the next, and the zeros that each begins with.
    pub voxel_stride: usize,
    pub pad: usize,
    /// From one detector column to the next.
    pub cell_stride: usize,
    /// The columns of a packed view, which has an empty one on each side and a spare one, and its elements.
    pub view_cols: usize,
    pub view_len: usize,
    /// Views packed at once.
    batch: usize,
    /// Rows of the volume packed at once, and their width in whole tiles.
    band: usize,
    pub width: usize,
    task_len: usize,
}

/// An odd number of cache lines keeps neighbouring columns out of each other's cache sets.
const fn stride(len: usize) -> usize {
    (len.div_ceil(MAX_LANES) | 1) * MAX_LANES
}

impl Layout {
    pub const fn new(extent: &Extent) -> Self {
        let ([nx, ny, nz], [cols, rows], threads) = (extent.grid, extent.detector, extent.threads);
        let (pad, cell_stride) = (if extent.stack { 0 } else { PAD }, stride(rows));
        let tile_rows =
            if threads == 1 { 1 } else { threads.saturating_mul(16).div_ceil(greater(nx.div_ceil(SIDE), 1)) };
        Self {
            voxel_stride: stride(pad + nz),
            pad,
            cell_stride,
            view_cols: cols + 3,
            view_len: cell_stride.saturating_mul(cols + 3),
            batch: extent.batch,
            band: SIDE * lesser(tile_rows, ny.div_ceil(SIDE)),
            width: nx.next_multiple_of(SIDE),
            task_len: MAX_LANES
                + Edges::<()>::len(cols)
                + 2 * MAX_LANES * Edges::<()>::table_len(cols)
                + if extent.stack { stack::EDGES_LEN } else { cell_stride + 2 * PAD },
        }
    }

    /// The lengths of the packed views, the packed band, and the tasks' own scratch.
    const fn lengths(&self, threads: usize) -> [usize; 3] {
        [
            total([self.view_len.saturating_mul(self.batch), MAX_LANES]),
            total([self.voxel_stride.saturating_mul(self.band).saturating_mul(self.width), PAD, MAX_LANES]),
            self.task_len.saturating_mul(threads),
        ]
    }

    pub fn carve<'a, T>(&self, work: &mut Workspace<'a, T>) -> Result<[&'a mut [T]; 3]> {
        let [views, band, tasks] = self.lengths(work.executor().thread_count());
        Ok([align(work.take(views)?), align(work.take(band)?), work.take(tasks)?])
    }

    /// The first voxel column of a row, in a band that is packed tile by tile.
    #[inline(always)]
    pub fn row_start(&self, row: usize) -> usize {
        row / SIDE * SIDE * self.width + row % SIDE * SIDE
    }

    pub fn bands(&self, scan: &Scan) -> impl Iterator<Item = Range<usize>> + use<> {
        let (ny, band) = (scan.grid.size()[1], self.band.max(1));
        (0..ny).step_by(band).map(move |row| row..ny.min(row + band))
    }
}

pub(super) const fn scratch_len(extent: &Extent) -> usize {
    total(Layout::new(extent).lengths(extent.threads))
}

/// A task, with what all tasks share.
pub(super) struct Job<'a, T, Task> {
    pub scan: &'a Scan<'a>,
    pub tables: &'a Tables<'a, T>,
    pub layout: Layout,
    pub task: Task,
}

impl<'a, T: Real, Task> Job<'a, T, Task>
where
    Self: Kernel<T, Output = ()>,
    Job<'a, T, Stacked<Task>>: Kernel<T, Output = ()>,
{
    /// Runs the task's kernel for cones, or that for stacks.
    fn dispatch(self, isa: Isa) {
        let Self { scan, tables, layout, task } = self;
        if HAS_VECTORS && scan.stack {
            T::dispatch(isa, Job { scan, tables, layout, task: Stacked(task) });
        } else {
            T::dispatch(isa, Self { scan, tables, layout, task });
        }
    }
}

pub(super) fn forward<T: Real>(
    scan: &Scan,
    tables: &Tables<T>,
    views: Views,
    volume: &[T],
    data: &mut [T],
    work: Workspace<T>,
) -> Result<()> {
    project(scan, tables, views, volume, data, work, |job, isa| job.dispatch(isa))
}

/// For a scan in which the boxes of neighbouring slices overlap.
pub(super) fn forward_overlapping<T: Real>(
    scan: &Scan,
    tables: &Tables<T>,
    views: Views,
    volume: &[T],
    data: &mut [T],
    work: Workspace<T>,
) -> Result<()> {
    project(scan, tables, views, volume, data, work, |Job { scan, tables, layout, task }, isa| {
        T::dispatch(isa, Job { scan, tables, layout, task: Overlapping(task) });
    })
}

/// Packs the volume, gives each task to `kernel`, and unpacks the views.
fn project<T: Real>(
    scan: &Scan,
    tables: &Tables<T>,
    views: Views,
    volume: &[T],
    data: &mut [T],
    mut work: Workspace<T>,
    kernel: impl for<'a> Fn(Job<'a, T, Project<'a, T>>, Isa) + Sync,
) -> Result<()> {
    let (executor, layout) = (work.executor(), Layout::new(&scan.extent(work.executor())));
    let (isa, [packed, band, scratch]) = (executor.isa(), layout.carve(&mut work)?);
    let (view_len, row_len, cells) =
        (layout.view_len.max(1), layout.width * layout.voxel_stride, scan.detector.cell_count());
    // Packing writes only voxels, so the padding stays zero from here on.
    crate::num::vector::fill(executor, T::zero(), band);
    for (skip, views) in views.batches(layout.batch) {
        for rows in layout.bands(scan) {
            executor.for_each(rows.clone().zip(pieces_mut(band, row_len)), |(row, packed)| {
                T::dispatch(isa, Job { scan, tables, layout, task: PackRow { volume, row, packed } });
            });
            // Groups of views share each tile while it is in cache, and shrink so that threads finish together.
            let (mut done, mut rest, band) = (0, &mut *packed, &*band);
            let groups = core::iter::from_fn(|| {
                let views =
                    views.part(done, ((views.count() - done) / (2 * executor.thread_count() - 1).max(1)).clamp(1, 8));
                done += views.count();
                (views.count() > 0).then(|| (views, split_off(&mut rest, views.count() * view_len)))
            });
            executor.for_each_with(groups, scratch, |(views, packed), scratch| {
                let task = Project { views, rows: rows.clone(), tiles: 0..usize::MAX, band, packed, scratch };
                kernel(Job { scan, tables, layout, task }, isa);
            });
        }
        let outputs = pieces_mut(span_mut(data, skip * cells, views.count() * cells), cells);
        executor.for_each(pieces(packed, view_len).zip(outputs), |(packed, view)| {
            T::dispatch(isa, Job { scan, tables, layout, task: UnpackView { packed, view } });
        });
    }
    Ok(())
}

pub(super) fn back<T: Real>(
    scan: &Scan,
    tables: &Tables<T>,
    views: Views,
    data: &[T],
    volume: &mut [T],
    add: bool,
    mut work: Workspace<T>,
) -> Result<()> {
    let (executor, layout) = (work.executor(), Layout::new(&scan.extent(work.executor())));
    let (isa, [packed, band, scratch]) = (executor.isa(), layout.carve(&mut work)?);
    let ([nx, ny, _], cells) = (scan.grid.size(), scan.detector.cell_count());
    for (skip, views) in views.batches(layout.batch) {
        let inputs = pieces(span(data, skip * cells, views.count() * cells), cells);
        executor.for_each(inputs.zip(pieces_mut(packed, layout.view_len)), |(view, packed)| {
            T::dispatch(isa, Job { scan, tables, layout, task: PackView { view, packed } });
        });
        for rows in layout.bands(scan) {
            let tiles =
                Tile::cover(scan, rows.clone(), [SIDE; 2]).zip(pieces_mut(band, SIDE * SIDE * layout.voxel_stride));
            executor.for_each_with(tiles, scratch, |(tile, columns), scratch| {
                Job { scan, tables, layout, task: BackProject { views, tile, packed, columns, add: false, scratch } }
                    .dispatch(isa);
            });
            executor.for_each(
                pieces_mut(volume, (nx * ny).saturating_mul(MAX_LANES)).enumerate(),
                |(index, slices)| {
                    let task =
                        UnpackBand { band, rows: rows.clone(), first: index * MAX_LANES, slices, add: add || skip > 0 };
                    T::dispatch(isa, Job { scan, tables, layout, task });
                },
            );
        }
    }
    Ok(())
}
