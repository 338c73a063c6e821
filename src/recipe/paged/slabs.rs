//! The projector and FBP, one slab of slices and one batch of views at a time.

use core::cell::Cell;
use core::ops::Range;

use super::storage::{Access, Page, runs, sum_over};
use crate::analytic::Padding;
use crate::geometry::{Geometry, Grid};
use crate::num::{span_mut, total, vector};
use crate::operator::Side;
use crate::projector::{AnyProjector, Model};
use crate::prox::{Bounds, Prox, Step};
use crate::recipe::fbp::{self, StreamedFbp};
use crate::recipe::tally::Tally;
use crate::recipe::{Settings, Summary};
use crate::solver::unobserved;
use crate::{Error, Executor, LinearOperator, Real, Result, Workspace};

/// Thinner slabs waste the lanes along z, and share many of their rows.
const THICK: usize = 48;

/// One product of a projector that a [`Delegate`] is asked for.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Piece {
    /// Whether it projects or back-projects.
    pub side: Side,
    /// The views and the detector rows of the rays, among those of the scan.
    pub views: Range<usize>,
    /// See `views`.
    pub rows: Range<usize>,
    /// The grid that is solved, which may be larger than the volume.
    pub grid: Grid,
    /// The slices of that grid that the voxels are.
    pub slices: Range<usize>,
    /// The projector, which is never [`Model::Auto`].
    pub model: Model,
}

/// Makes the projections of a [`PagedTv`](crate::recipe::PagedTv) somewhere else, such as on a cluster.
pub trait Delegate<T>: Sync {
    /// Overwrites `output`: the rays if the piece projects, and otherwise the voxels.
    fn project(&self, piece: &Piece, input: &[T], output: &mut [T]) -> Result<()>;
}

/// A delegate, and the first view and row of the rays that are solved.
#[derive(Clone, Copy)]
pub(crate) struct Delegation<'a, T> {
    pub delegate: &'a dyn Delegate<T>,
    pub first_view: usize,
    pub first_row: usize,
}

/// How a scan is cut so that each piece fits in the workspace.
#[derive(Clone, Copy)]
pub(super) struct Slabs<'a, T> {
    geometry: Geometry<'a>,
    /// Their projector is that of the whole scan.
    settings: Settings<'a, T>,
    pub thickness: usize,
    batch: usize,
    pub delegation: Option<Delegation<'a, T>>,
}

/// Some slices, and the rows that they cast their shadow on.
struct Slab<'a> {
    geometry: Geometry<'a>,
    slices: Range<usize>,
    rows: Range<usize>,
}

impl<'a, T: Real> Slabs<'a, T> {
    /// The pieces that need least.
    pub fn least(geometry: &Geometry<'a>, settings: &Settings<'a, T>, model: Model) -> Self {
        // Gridding costs as much for some views as for all.
        let batch = if model == Model::Gridding { usize::MAX } else { 4 };
        Self {
            geometry: *geometry,
            settings: Settings { projector: model, bounds: None, ..*settings },
            thickness: geometry.grid().size()[2].min(2),
            batch: geometry.view_count().min(batch),
            delegation: None,
        }
    }

    /// The largest batches with which thick slabs fit in `room`, or else the thickest slabs.
    pub fn within(self, room: usize, executor: Executor) -> Result<Self> {
        let needed = self.workspace_len(executor)?;
        if needed > room {
            return Err(Error::Workspace { needed, available: room });
        }
        let views = self.geometry.view_count();
        let slices = self.geometry.grid().size()[2];
        let mut best = self;
        for batch in [views, 64, 32, 16, self.batch].map(|batch| batch.clamp(self.batch, views)) {
            let fits =
                |thickness| Self { thickness, batch, ..self }.workspace_len(executor).is_ok_and(|len| len <= room);
            let mut fitting = 0;
            let mut too_thick = slices + 1;
            while too_thick - fitting > 1 {
                let middle = (fitting + too_thick) / 2;
                if fits(middle) { fitting = middle } else { too_thick = middle }
            }
            let in_registers = fitting / 16 * 16;
            let thickness =
                if fitting < slices && in_registers > 0 && fits(in_registers) { in_registers } else { fitting };
            if thickness >= slices.min(THICK) {
                return Ok(Self { thickness, batch, ..self });
            }
            if thickness > best.thickness {
                best = Self { thickness, batch, ..self };
            }
        }
        Ok(best)
    }

    /// The most that any slab needs.
    pub fn workspace_len(&self, executor: Executor) -> Result<usize> {
        let mut most = 0;
        for slab in self.slabs() {
            executor.call_hook();
            let Slab { geometry, .. } = slab?;
            let mut scratch = 0;
            for views in self.batches() {
                let projector = AnyProjector::<T>::new(&geometry.with_views(views), self.settings.projector)?;
                scratch = scratch.max(projector.scratch_len(executor));
            }
            let cells = geometry.detector().cell_count();
            let voxels = geometry.grid().voxel_count();
            // Batches after the first are back-projected apart, and then added.
            let apart = if self.batch < geometry.view_count() { voxels } else { 0 };
            let rows = cells.saturating_mul(executor.thread_count());
            let filtering = self.fbp(&geometry, Padding::Edge).map_or(0, |fbp| fbp.workspace_len(executor));
            let in_turn = total([apart, scratch.max(rows)]).max(filtering);
            most = most.max(total([voxels, cells.saturating_mul(self.batch), in_turn]));
        }
        Ok(most)
    }

    fn slabs(&self) -> impl Iterator<Item = Result<Slab<'a>>> {
        runs(self.geometry.grid().size()[2], self.thickness).map(|slices| {
            let (geometry, rows) = self.geometry.slab(slices.clone())?;
            Ok(Slab { geometry, slices, rows })
        })
    }

    fn batches(&self) -> impl Iterator<Item = Range<usize>> {
        runs(self.geometry.view_count(), self.batch)
    }

    fn fbp(&self, slab: &Geometry<'a>, suited: Padding) -> Result<StreamedFbp<'a, T>> {
        StreamedFbp::new(slab, &self.settings, suited)?.with_batch(self.batch).placed(&self.settings)
    }

    /// The number of a slab's first voxel, and of its first ray in a view.
    fn first_voxel(&self, slab: &Slab) -> usize {
        let [nx, ny, _] = self.geometry.grid().size();
        slab.slices.start * nx * ny
    }

    fn first_ray(&self, slab: &Slab, view: usize) -> usize {
        let [_, rows, cols] = self.geometry.data_shape();
        (view * rows + slab.rows.start) * cols
    }

    fn project(
        &self,
        side: Side,
        slab: &Slab,
        views: Range<usize>,
        input: &[T],
        output: &mut [T],
        work: Workspace<T>,
    ) -> Result<()> {
        let model = self.settings.projector;
        if let Some(Delegation { delegate, first_view, first_row }) = self.delegation {
            let views = first_view + views.start..first_view + views.end;
            let rows = first_row + slab.rows.start..first_row + slab.rows.end;
            let piece = Piece { side, views, rows, grid: *self.geometry.grid(), slices: slab.slices.clone(), model };
            return delegate.project(&piece, input, output);
        }
        let uncounted = Cell::default();
        let projector = Tally::ours(AnyProjector::new(&slab.geometry.with_views(views), model)?, &uncounted);
        projector.placed(&self.settings, |projector| projector.apply(side, input, output, work))
    }

    /// Reads a slab's rows of some views, times their `factors`.
    fn load_rays<'w>(
        &self,
        slab: &Slab,
        views: &Range<usize>,
        rays: Page<T>,
        factors: Option<Page<T>>,
        work: &mut Workspace<'w, T>,
    ) -> Result<&'w [T]> {
        let executor = work.executor();
        let cells = slab.geometry.detector().cell_count();
        let loaded = work.take(views.len() * cells)?;
        let scratch = work.scope().take(if factors.is_some() { cells * executor.thread_count() } else { 0 })?;
        executor.try_for_each_with(views.clone().zip(loaded.chunks_mut(cells)), scratch, |(view, own), scratch| {
            rays.read(self.first_ray(slab, view), own)?;
            let Some(factors) = factors else { return Ok(()) };
            factors.read(self.first_ray(slab, view), span_mut(scratch, 0, cells))?;
            own.iter_mut().zip(&*scratch).for_each(|(ray, &factor)| *ray *= factor);
            Ok(())
        })?;
        Ok(loaded)
    }

    /// `rays ← rays + A x`.
    pub fn add_forward(&self, x: Page<T>, rays: Page<T>, mut work: Workspace<T>) -> Result<()> {
        let executor = work.executor();
        for slab in self.slabs() {
            let slab = slab?;
            let cells = slab.geometry.detector().cell_count();
            let mut work = work.scope();
            let voxels = work.take(slab.geometry.grid().voxel_count())?;
            x.load(self.first_voxel(&slab), voxels, executor)?;
            for views in self.batches() {
                let mut work = work.scope();
                let projected = work.take(views.len() * cells)?;
                self.project(Side::Forward, &slab, views.clone(), voxels, projected, work.scope())?;
                let scratch = work.take(cells * executor.thread_count())?;
                executor.try_for_each_with(views.zip(projected.chunks(cells)), scratch, |(view, own), scratch| {
                    let sums = span_mut(scratch, 0, cells);
                    rays.read(self.first_ray(&slab, view), sums)?;
                    sums.iter_mut().zip(own).for_each(|(sum, &ray)| *sum += ray);
                    rays.write(self.first_ray(&slab, view), sums)
                })?;
            }
        }
        Ok(())
    }

    /// `rays ← A x`, times any `factors`.
    pub fn forward(&self, x: Page<T>, factors: Option<Page<T>>, rays: Page<T>, mut work: Workspace<T>) -> Result<()> {
        fill(0.0, rays, work.scope())?;
        self.add_forward(x, rays, work.scope())?;
        let Some(factors) = factors else { return Ok(()) };
        sum_over([Access::Update(rays), Access::Read(factors)], 1, work, &|[rays, factors], _| {
            rays.iter_mut().zip(&*factors).for_each(|(ray, &factor)| *ray *= factor);
            Ok([0.0; 3])
        })
        .map(drop)
    }

    /// The transpose of [`forward`](Self::forward).
    pub fn adjoint(&self, rays: Page<T>, factors: Option<Page<T>>, x: Page<T>, mut work: Workspace<T>) -> Result<()> {
        let executor = work.executor();
        for slab in self.slabs() {
            let slab = slab?;
            let mut work = work.scope();
            let sum = work.take(slab.geometry.grid().voxel_count())?;
            for views in self.batches() {
                let mut work = work.scope();
                let loaded = self.load_rays(&slab, &views, rays, factors, &mut work)?;
                if views.start == 0 {
                    self.project(Side::Adjoint, &slab, views, loaded, sum, work)?;
                } else {
                    let apart = work.take(sum.len())?;
                    self.project(Side::Adjoint, &slab, views, loaded, apart, work)?;
                    vector::axpy(executor, 1.0, apart, sum);
                }
            }
            x.store(self.first_voxel(&slab), sum, executor)?;
        }
        Ok(())
    }

    /// Writes FBP within the bounds, and returns its largest size. That is 0 if FBP cannot take the geometry.
    pub fn write_fbp(
        &self,
        data: Page<T>,
        suited: Padding,
        mut bounds: Bounds,
        x: Page<T>,
        summary: &mut Summary,
        mut work: Workspace<T>,
    ) -> Result<f64> {
        let executor = work.executor();
        if fbp::workspace_len(&self.geometry, &self.settings, executor).is_err() {
            return Ok(0.0);
        }
        let mut largest = 0.0;
        for slab in self.slabs() {
            let slab = slab?;
            let mut work = work.scope();
            let image = work.take(slab.geometry.grid().voxel_count())?;
            let mut fbp = self.fbp(&slab.geometry, suited)?;
            for views in self.batches() {
                let mut work = work.scope();
                let loaded = self.load_rays(&slab, &views, data, None, &mut work)?;
                fbp.add(loaded, image, work, &mut unobserved)?;
            }
            fbp.conclude(image, executor, summary)?;
            bounds.prox(Step::new(1.0), image, work)?;
            largest = vector::max_abs(image).max(largest);
            x.store(self.first_voxel(&slab), image, executor)?;
        }
        Ok(largest)
    }
}

/// `y ← value`.
pub(super) fn fill<T: Real>(value: f64, y: Page<T>, work: Workspace<T>) -> Result<()> {
    let filling = |[y]: [&mut [T]; 1], _: Workspace<T>| {
        y.fill(T::of(value));
        Ok([0.0; 3])
    };
    sum_over([Access::Write(y)], 1, work, &filling).map(drop)
}
