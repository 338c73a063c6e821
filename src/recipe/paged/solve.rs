//! The recipe of `tv` on one grid, in the steps of [`Recipe::reconstruct`](crate::recipe::pipeline::Recipe::reconstruct).

use core::cell::Cell;

use super::prox::{self, PagedProx};
use super::rays::{self, ScaledPages, StoredRays};
use super::slabs::{Delegation, Slabs, fill};
use super::space::{PagedRamp, PagedSpace, Shelf};
use super::storage::Access::{Read, Update, Write};
use super::storage::{Page, Pages, chunk_len, most_over, pass_len, sum_over};
use crate::analytic::Redundancy;
use crate::geometry::{Geometry, Grid};
use crate::num::{Codec, Saved, split_off, total, vector};
use crate::operator::{Gradient, Resample, RowFilter};
use crate::projector::{AnyProjector, Model};
use crate::prox::{Bounds, Tv};
use crate::recipe::driver::Driver;
use crate::recipe::focus::{Change, Focus, Watched};
use crate::recipe::pipeline::{allow_for_model, warn_of_coverage};
use crate::recipe::place::Place;
use crate::recipe::primal_dual::{Ramped, TOLERANCE, ramp, tempered_step};
use crate::recipe::problem::whiten;
use crate::recipe::rays::keep_beside;
use crate::recipe::{Settings, Value, estimates, tv};
use crate::solver::{Calls, Counts, DUAL_STEP, Outcome, Progress, Solver};
use crate::{Executor, LinearOperator, Real, Result, Workspace};

/// A [`Surround`](crate::recipe::rays::Surround) in a storage.
#[derive(Clone, Copy)]
pub(crate) struct StoredSurround<'s, T> {
    pub grid: Grid,
    pub volume: Page<'s, T>,
    pub is_start: bool,
}

/// The user's start, and its place in the grid. If it fills the grid, it may be the very page that is solved.
#[derive(Clone, Copy)]
pub(crate) struct StoredStart<'s, T> {
    pub volume: Page<'s, T>,
    pub place: Place,
}

/// One grid, and the rays that are solved on it.
pub(crate) struct Level<'a, 's, T> {
    pub geometry: &'a Geometry<'a>,
    pub rays: StoredRays<'s, T>,
    pub surround: Option<StoredSurround<'s, T>>,
    pub start: Option<StoredStart<'s, T>>,
    pub delegation: Option<Delegation<'a, T>>,
    pub watched: Option<Watched>,
}

/// The storage that a level takes beside its volume.
pub(crate) fn storage_len(geometry: &Geometry, is_weighted: bool) -> usize {
    let gradient = Gradient::of_grid(geometry.grid());
    let data_and_weights = 1 + usize::from(is_weighted);
    let dual = 4;
    let rays = geometry.ray_count().saturating_mul(data_and_weights + dual);
    total([rays, gradient.image_len(), Tv::<f32>::storage_len(&gradient)])
}

/// The least workspace of a level, whose stored views have so many cells.
pub(crate) fn least_len<T: Real>(
    geometry: &Geometry,
    stored_cells: usize,
    surround: Option<Grid>,
    settings: &Settings<T>,
    executor: Executor,
) -> Result<usize> {
    let cols = geometry.detector().cols();
    let model = tv::primal_dual().projector(geometry, settings)?.model();
    let mut needs = [
        rays::workspace_len(geometry, stored_cells, executor),
        Slabs::least(geometry, settings, model).workspace_len(executor)?,
        prox::workspace_len::<T>(geometry.grid(), 1, executor)?,
        pass_len(cols, chunk_len(cols) + RowFilter::<T>::scratch_len_for(cols, executor.single()), executor),
        Redundancy::<T>::storage_len(geometry),
        0,
    ];
    if let Some(coarse) = surround {
        let [nx, ny, _] = coarse.size();
        let masking = pass_len(nx * ny, 0, executor);
        let projecting = surround_slabs(geometry, coarse, settings)?.workspace_len(executor)?;
        needs[5] = masking.max(projecting).max(refining_len::<T>(&coarse, geometry.grid(), executor)?);
    }
    Ok(total([RowFilter::<T>::storage_len(cols), needs.into_iter().max().unwrap_or(0)]))
}

fn surround_slabs<'a, T: Real>(
    geometry: &Geometry<'a>,
    coarse: Grid,
    settings: &Settings<'a, T>,
) -> Result<Slabs<'a, T>> {
    let scan = geometry.with_grid(coarse)?;
    Ok(Slabs::least(&scan, settings, AnyProjector::<T>::new(&scan, Model::Auto)?.model()))
}

/// The slices of a coarse grid that one slice of a finer grid is interpolated from.
fn sources(coarse: &Grid, fine: &Grid, slice: usize) -> core::ops::Range<usize> {
    let middle = (fine.position([slice as f64, 0.0, 0.0])[2] - coarse.position([0.0; 3])[2]) / coarse.voxel()[2];
    let reach = (fine.voxel()[2] / coarse.voxel()[2]).max(1.0);
    let slices = coarse.size()[2];
    let first = ((middle - reach) as usize).min(slices - 1);
    first..((middle + reach) as usize + 2).clamp(first + 1, slices)
}

fn refining_len<T: Real>(coarse: &Grid, fine: &Grid, executor: Executor) -> Result<usize> {
    let most = (0..fine.size()[2]).map(|slice| sources(coarse, fine, slice).len()).max().unwrap_or(1);
    let resample = Resample::new(&coarse.sliced(0..most)?, &fine.sliced(0..1)?);
    let resample: &dyn LinearOperator<T> = &resample;
    Ok(total([resample.domain_len(), resample.range_len(), resample.scratch_len(executor)]))
}

impl<'s, T: Real> Level<'_, 's, T> {
    /// Writes the image in the data's units. The `pages` have room for its [`storage_len`].
    pub fn solve(
        &self,
        volume: Page<'s, T>,
        mut pages: Pages<'s, T>,
        mut work: Workspace<T>,
        mut driver: Driver<T>,
    ) -> Result<()> {
        let Self { geometry, .. } = *self;
        let executor = work.executor();
        let settings = driver.settings;
        let recipe = tv::primal_dual();
        let bounds = settings.bounds.unwrap_or(recipe.bounds);
        let model = recipe.projector(geometry, settings)?.model();
        let kept =
            RowFilter::<T>::storage_len(geometry.detector().cols()) + 2 * self.watched.map_or(0, Watched::voxel_count);
        let room = work.available().saturating_sub(kept);
        let mut slabs = Slabs::least(geometry, settings, model).within(room, executor)?;
        slabs.delegation = self.delegation;

        let ScaledPages { data, weights, scale, noise, padding } =
            ScaledPages::gather(geometry, &self.rays, &mut pages, work.scope())?;
        if let Some(surround) = self.surround {
            self.subtract(surround, 1.0 / scale, data, pages, settings, work.scope())?;
        }
        let [squares, ..] =
            sum_over([Read(data)], 1, work.scope(), &|[b], work| Ok([vector::dot(work.executor(), b, b); 3]))?;
        let error = estimates::error_from(geometry, squares, noise);
        driver.record_problem(Some(model), weights.is_some(), scale, noise, bounds);
        driver.scale = scale;
        let scaled_bounds = Bounds::new(bounds.lower() / scale, bounds.upper() / scale)?;

        let is_covered = self.start.is_some_and(|start| start.place.spans(geometry.grid()));
        let mut start = match self.surround.filter(|surround| surround.is_start) {
            _ if is_covered => "given",
            Some(surround) => self.refine(surround, scale, scaled_bounds, volume, work.scope()).map(|()| "coarse")?,
            None if slabs.write_fbp(data, padding, scaled_bounds, volume, driver.summary, work.scope())? > 0.0 => {
                driver.calls.update(|calls| calls + Calls::ADJOINT);
                "fbp"
            }
            None => {
                driver.calls.update(|calls| calls + Calls::FORWARD);
                write_flat(&slabs, data, scaled_bounds, volume, pages, work.scope()).map(|()| "constant")?
            }
        };
        if let Some(given) = self.start {
            self.paste(given, scale, scaled_bounds, volume, work.scope())?;
            start = "given";
        }
        driver.summary.record("start", Value::Name(start));
        if settings.has_device() && model == Model::Footprint {
            driver.summary.record("on_device", Value::Name("projections"));
        }
        warn_of_coverage(geometry, padding, driver.summary, work.scope());
        let weight = driver.weight(error * estimates::column_norm(geometry, geometry.view_count()));
        driver.summary.record("paged_slab", Value::Count(slabs.thickness));

        let mut largest_weight = 1.0;
        if let Some(weights) = weights {
            [largest_weight, ..] = most_over([Update(weights), Update(data)], work.scope(), &|[w, b], work| {
                allow_for_model(w, noise, error, work.executor());
                let largest = vector::max_abs(w);
                whiten(work.executor(), w, b);
                Ok([largest; 3])
            })?;
        }
        let field = pages.take(Tv::<T>::storage_len(&Gradient::of_grid(geometry.grid())));
        fill(0.0, field, work.scope())?;
        let prox = PagedProx { grid: *geometry.grid(), weight, bounds: scaled_bounds, field };
        let problem = Whitened { geometry, slabs: &slabs, data, roots: weights, largest_weight, watched: self.watched };
        let mut x = volume;
        let outcome = problem.iterate(prox, &mut x, pages, work.scope(), &mut driver)?;

        let clamp = bounds.clamp();
        let factor = T::of(scale);
        sum_over([Read(x), Write(volume)], 1, work, &|[x, volume], work| {
            volume.iter_mut().zip(&*x).for_each(|(own, &x)| *own = clamp(x * factor));
            vector::check_computed(work.executor(), "the volume", volume).map(|()| [0.0; 3])
        })?;
        recipe.conclude(outcome, driver);
        Ok(())
    }

    /// Takes from `data` the projections of all that lies beside the grid, times a `factor`.
    fn subtract(
        &self,
        surround: StoredSurround<T>,
        factor: f64,
        data: Page<T>,
        mut pages: Pages<T>,
        settings: &Settings<T>,
        mut work: Workspace<T>,
    ) -> Result<()> {
        let [nx, ny, _] = surround.grid.size();
        let inner = self.geometry.grid();
        pages.reserve(surround.volume.len)?;
        let beside = pages.take(surround.volume.len);
        sum_over([Read(surround.volume), Write(beside)], nx * ny, work.scope(), &|[whole, beside], _| {
            beside.copy_from_slice(whole);
            keep_beside(&surround.grid, inner, -factor, beside);
            Ok([0.0; 3])
        })?;
        let slabs =
            surround_slabs(self.geometry, surround.grid, settings)?.within(work.available(), work.executor())?;
        slabs.add_forward(beside, data, work)
    }

    /// Writes the user's start into its place, over the `scale` and within the bounds.
    fn paste(
        &self,
        start: StoredStart<T>,
        scale: f64,
        bounds: Bounds,
        x: Page<T>,
        mut work: Workspace<T>,
    ) -> Result<()> {
        let [nx, ny, nz] = self.geometry.grid().size();
        let clamp = bounds.clamp();
        let given = work.take(start.place.size[0] * start.place.size[1])?;
        let image = work.take(nx * ny)?;
        for slice in 0..nz {
            start.volume.read(start.place.nearest_slice(slice) * given.len(), given)?;
            x.read(slice * image.len(), image)?;
            start.place.paste_slice(given, nx, image, |value| clamp(value / T::of(scale)));
            x.write(slice * image.len(), image)?;
        }
        Ok(())
    }

    /// Writes the surround's values on the grid, over the `scale` and within the bounds.
    fn refine(
        &self,
        surround: StoredSurround<T>,
        scale: f64,
        bounds: Bounds,
        x: Page<T>,
        mut work: Workspace<T>,
    ) -> Result<()> {
        let grid = self.geometry.grid();
        let [nx, ny, nz] = grid.size();
        let clamp = bounds.clamp();
        for slice in 0..nz {
            let mut work = work.scope();
            let sources = sources(&surround.grid, grid, slice);
            let coarse_grid = surround.grid.sliced(sources.clone())?;
            let coarse = work.take(coarse_grid.voxel_count())?;
            let image = work.take(nx * ny)?;
            surround.volume.read(sources.start * (coarse.len() / sources.len()), coarse)?;
            Resample::new(&coarse_grid, &grid.sliced(slice..slice + 1)?).forward(coarse, image, work)?;
            image.iter_mut().for_each(|value| *value = clamp(*value / T::of(scale)));
            x.write(slice * nx * ny, image)?;
        }
        Ok(())
    }
}

/// Writes the constant whose projections have the data's absolute sum.
fn write_flat<T: Real>(
    slabs: &Slabs<T>,
    data: Page<T>,
    bounds: Bounds,
    x: Page<T>,
    mut pages: Pages<T>,
    mut work: Workspace<T>,
) -> Result<()> {
    let lengths = pages.take(data.len);
    fill(1.0, x, work.scope())?;
    slabs.forward(x, None, lengths, work.scope())?;
    let [data_sum, length, _] = sum_over([Read(data), Read(lengths)], 1, work.scope(), &|[b, lengths], work| {
        Ok(vector::sweep(work.executor(), [], [&*b, &*lengths], |[], [b, length]| [b.abs(), length, T::zero()]))
    })?;
    let level = data_sum / length;
    fill(bounds.clamp()(T::of(if level.is_finite() { level } else { 0.0 })).wide(), x, work)
}

/// The problem with the roots of its weights folded into the data and the operator.
struct Whitened<'a, 's, T> {
    geometry: &'a Geometry<'a>,
    slabs: &'a Slabs<'a, T>,
    data: Page<'s, T>,
    roots: Option<Page<'s, T>>,
    largest_weight: f64,
    watched: Option<Watched>,
}

impl<'s, T: Real> Whitened<'_, 's, T> {
    /// Improves `x`, which may then be another of the pages.
    fn iterate(
        &self,
        prox: PagedProx<'s, T>,
        x: &mut Page<'s, T>,
        pages: Pages<'s, T>,
        mut work: Workspace<T>,
        driver: &mut Driver<T>,
    ) -> Result<Outcome> {
        let Self { geometry, slabs, data, roots, .. } = *self;
        let ramp = ramp(geometry, tempered_step(DUAL_STEP, self.largest_weight), &mut work)?;
        let norm = ramp.norm_bound(work.scope())?;
        let mut places = [None; 5];
        let mut shelf = Shelf { pages, places: places.iter_mut(), work: work.scope() };
        let mut method = Ramped::with_ramp(geometry, PagedRamp(ramp), norm, &mut shelf)?;
        let mut work = shelf.work;
        let mut counts = Counts { calls: driver.calls.get(), iterations: 0 };
        method.start(&data, x, PagedSpace { slabs, roots, counts: &mut counts, work: work.scope() })?;
        let shown = work.take(self.watched.map_or(0, Watched::voxel_count))?;
        let focus = self.watched.map(|watched| Focus::new(watched.gathered(), shown.len(), &mut work)).transpose()?;
        let calls = driver.calls;
        let mut solver = Stepping { problem: self, method, prox, x, counts, calls, shown, focus, work };
        driver.resume(&mut solver, TOLERANCE)
    }
}

/// The method with all that it borrows. Its iterate is not in memory, so an observer is shown an empty one.
struct Stepping<'a, 'v, 's, T> {
    problem: &'a Whitened<'a, 's, T>,
    method: Ramped<'v, Page<'s, T>, PagedRamp<'v, T>>,
    prox: PagedProx<'s, T>,
    x: &'a mut Page<'s, T>,
    counts: Counts,
    /// The recipe's tally.
    calls: &'a Cell<Calls>,
    /// Room for the slices that are watched.
    shown: &'v mut [T],
    focus: Option<Focus<'v, T>>,
    work: Workspace<'v, T>,
}

impl<T: Real> Solver<T> for Stepping<'_, '_, '_, T> {
    fn step(&mut self) -> Result<Progress> {
        let Whitened { slabs, data, roots, watched, .. } = *self.problem;
        let space = PagedSpace { slabs, roots, counts: &mut self.counts, work: self.work.scope() };
        let progress = self.method.step(&data, &mut self.prox, self.x, space)?;
        self.calls.set(Calls::of(&progress));
        let mut rest = &mut *self.shown;
        for voxels in watched.into_iter().flat_map(Watched::slices) {
            self.x.read(voxels.start, split_off(&mut rest, voxels.len()))?;
        }
        Ok(self.focus.as_ref().map_or(progress, |focus| focus.amend(progress, self.shown)))
    }

    fn solution(&self) -> &[T] {
        &[]
    }
}

impl<T: Real> Saved for Stepping<'_, '_, '_, T> {
    fn save_or_restore(&mut self, codec: &mut Codec) -> Result<()> {
        self.counts.exchange(codec);
        self.focus.as_ref().inspect(|focus| focus.exchange(codec));
        let dual = self.method.exchange_numbers(codec).map(|page| *page);
        [*self.x, self.prox.field].into_iter().chain(dual).try_for_each(|page| page.exchange(codec, self.work.scope()))
    }
}
