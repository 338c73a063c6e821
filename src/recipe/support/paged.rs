//! `tv` of a scan that lies in a storage, on the support that it would have in memory.

use core::cell::Cell;
use core::ops::Range;

use super::coarse::{self, Coarse};
use super::overhang::{Judge, Line, sampled_lines};
use super::part::Part;
use super::{Overhang, Support, width};
use crate::error::check;
use crate::geometry::{Geometry, Grid};
use crate::num::total;
use crate::recipe::driver::Driver;
use crate::recipe::focus::Watched;
use crate::recipe::paged::{
    self, Delegate, Delegation, Level, Page, Pages, Storage, StoredRays, StoredStart, StoredSurround,
};
use crate::recipe::rays::Rays;
use crate::recipe::{Method, Settings, Summary, tv};
use crate::solver::{Calls, Observer, unobserved};
use crate::{Error, Executor, Real, Result, Workspace};

/// [`Method::Tv`] for a scan that does not fit in memory. The rays, the volume and the solver's vectors lie in a [`Storage`], and are
/// worked on in slabs as thick as the workspace allows.
///
/// The slabs are not solved apart. These are the iterations of [`reconstruct`](crate::recipe::reconstruct), with its automatic weight
/// and its support, so the image is the same but for rounding, and has no seams. The observer is shown an empty iterate.
///
/// ```
/// use std::sync::Mutex;
///
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
/// use raysum::recipe::{PagedTv, Settings, Storage};
/// use raysum::{Executor, Result, Workspace, solver::unobserved};
///
/// /// Yours would be a file.
/// struct InMemory(Mutex<Vec<f32>>);
///
/// impl Storage<f32> for InMemory {
///     fn reserve(&self, len: usize) -> Result<()> {
///         let mut all = self.0.lock().unwrap();
///         let len = len.max(all.len());
///         Ok(all.resize(len, 0.0))
///     }
///     fn read(&self, first: usize, values: &mut [f32]) -> Result<()> {
///         Ok(values.copy_from_slice(&self.0.lock().unwrap()[first..][..values.len()]))
///     }
///     fn write(&self, first: usize, values: &[f32]) -> Result<()> {
///         Ok(self.0.lock().unwrap()[first..][..values.len()].copy_from_slice(values))
///     }
/// }
///
/// // Every ray runs for 4 units through a square of attenuation 0.5.
/// let scan = Geometry::new(Beam::Parallel, Detector::line(4, 1.0)?, Grid::square(4, 1.0)?, Angles::half_turn(2))?;
/// let (settings, executor, storage) = (Settings::default(), Executor::serial(), InMemory(Mutex::default()));
/// let tv = PagedTv::new(&scan, &settings, &storage)?;
/// tv.write_rays(0..2, 0..1, &[2.0; 2 * 4], None)?;
/// let mut buffer = vec![0.0; PagedTv::least_workspace_len(&scan, &settings, executor)?];
/// tv.solve(None, Workspace::new(&mut buffer, executor), &mut unobserved)?;
/// let mut image = [0.0; 4 * 4];
/// tv.read_slices(0..1, &mut image)?;
/// assert!(image.iter().all(|value| (value - 0.5).abs() < 0.01));
/// # Ok::<(), raysum::Error>(())
/// ```
pub struct PagedTv<'a, T> {
    geometry: Geometry<'a>,
    settings: Settings<'a, T>,
    rays: StoredRays<'a, T>,
    volume: Page<'a, T>,
    free: Pages<'a, T>,
}

impl<'a, T: Real> PagedTv<'a, T> {
    /// The least workspace, for any data within the settings' overhang. More makes thicker slabs, which are faster.
    pub fn least_workspace_len(geometry: &Geometry, settings: &Settings<T>, executor: Executor) -> Result<usize> {
        check_settings(settings)?;
        let [_, rows, cols] = geometry.data_shape();
        let cells = rows * cols;
        let judging = 2 * cells.max(sampled_lines(geometry).count() * cols);
        let mut most = paged::least_len(geometry, cells, None, settings, executor)?.max(judging);
        for Support { part, surround } in tv::primal_dual().supports(geometry, settings) {
            let coarse = surround.map(|coarse| coarse.geometry);
            most =
                most.max(paged::least_len(&part.geometry, cells, coarse.map(|own| *own.grid()), settings, executor)?);
            if let Some(coarse) = coarse {
                most = most.max(paged::least_len(
                    &coarse,
                    cells,
                    None,
                    &coarse::settings_and_limit(settings, true).0,
                    executor,
                )?);
            } else if settings.overhang.is_cut {
                let trials = width::workspace_len(&part.geometry, geometry.grid(), settings, 2, executor)?;
                most = most.max(total([trials, 2 * cells]));
            }
        }
        // The slices that are watched are held twice, on the widest grid.
        let recipe = tv::primal_dual();
        let parts = recipe.supports(geometry, settings).map(|support| support.part).chain([Part::whole(geometry)]);
        let watched = parts.filter_map(|part| part.watched(settings)).map(Watched::voxel_count).max();
        Ok(total([most, 2 * watched.unwrap_or(0)]))
    }

    /// Reserves the storage that it takes if the volume holds the object: five volumes and six copies of the rays, or eight with weights.
    ///
    /// The settings' weights and start say only whether there are any, so an empty slice will do. A cascade of levels is an error.
    pub fn new(geometry: &Geometry<'a>, settings: &Settings<'a, T>, storage: &'a dyn Storage<T>) -> Result<Self> {
        check_settings(settings)?;
        let mut free = Pages::new(storage);
        let data = free.take(geometry.ray_count());
        let weights = settings.weights.map(|_| free.take(data.len));
        let volume = free.take(geometry.grid().voxel_count());
        free.reserve(paged::storage_len(geometry, weights.is_some()))?;
        let rays = StoredRays { data, weights, shape: geometry.data_shape(), first_view: 0, first_row: 0, bin: [1, 1] };
        Ok(Self { geometry: *geometry, settings: *settings, rays, volume, free })
    }

    /// Takes the line integrals of some detector rows in some views, and their weights if there are to be any. Every ray must have
    /// been written before the [`solve`](Self::solve).
    pub fn write_rays(&self, views: Range<usize>, rows: Range<usize>, data: &[T], weights: Option<&[T]>) -> Result<()> {
        let [all_views, all_rows, cols] = self.rays.shape;
        check::that(views.end <= all_views, "the end of the views", views.end as f64, "within the scan")?;
        check::that(rows.end <= all_rows, "the end of the rows", rows.end as f64, "within the detector")?;
        let cells = rows.len() * cols;
        check::len("the projection data", views.len() * cells, data.len())?;
        check::len("the weights", self.rays.weights.map_or(0, |_| data.len()), weights.map_or(0, <[T]>::len))?;
        check::all_finite("the projection data", data)?;
        check::all_non_negative("the weights", weights.unwrap_or_default())?;
        for (page, values) in [(self.rays.data, data)].into_iter().chain(self.rays.weights.zip(weights)) {
            for (view, frame) in views.clone().zip(values.chunks(cells.max(1))) {
                page.write((view * all_rows + rows.start) * cols, frame)?;
            }
        }
        Ok(())
    }

    /// Takes some slices of the start, if the settings have one. Every slice must have been written before the [`solve`](Self::solve).
    pub fn write_start(&self, slices: Range<usize>, volume: &[T]) -> Result<()> {
        let [nx, ny, _] = self.geometry.grid().size();
        check::len("the start", self.geometry.grid().sliced(slices.clone())?.voxel_count(), volume.len())?;
        check::all_finite("the start", volume)?;
        self.volume.write(slices.start * nx * ny, volume)
    }

    /// Reconstructs the volume. A `delegate` makes the projections of the iterations, but not those of the start or of a surround.
    pub fn solve(
        &self,
        delegate: Option<&dyn Delegate<T>>,
        mut work: Workspace<T>,
        observer: &mut Observer<T>,
    ) -> Result<Summary> {
        let Self { geometry, settings, .. } = self;
        let mut summary = crate::recipe::open_summary(geometry)?;
        let overhang = settings.overhang.among(self.overhang(work.scope())?);
        let mut updates = Calls::default();
        let mut find_width = |part: &Part, alone: Option<&Grid>| {
            let solve = &mut |trial: Coarse, image: &mut [T], mut work: Workspace<T>| {
                let rays = self.binned(part, &trial, &mut work)?;
                Coarse { bin: [1, 1], ..trial }.solve(&rays, settings, true, image, work, &mut updates)
            };
            width::find(&part.geometry, alone, solve, work.scope())
        };
        let Support { part, surround } =
            tv::primal_dual().support(geometry, overhang, settings, &mut find_width, &mut summary)?;
        let rays = self.rays_of(&part);

        let mut free = self.free;
        let voxels = part.geometry.grid().voxel_count();
        let solved = if part.is_grown() { free.take(voxels) } else { self.volume };
        let surround = surround.map(|coarse| (coarse, free.take(coarse.voxel_count())));
        let levels = [part.geometry].into_iter().chain(surround.map(|(coarse, _)| coarse.geometry));
        free.reserve(levels.map(|level| paged::storage_len(&level, rays.weights.is_some())).max().unwrap_or(0))?;
        if let Some((coarse, volume)) = surround {
            let (settings, limit) = coarse::settings_and_limit(settings, overhang.is_cut);
            let calls = Cell::default();
            let mut unrecorded = Summary::default();
            let unobserved = &mut unobserved;
            let driver = Driver::new(&settings, limit, &calls, unobserved, &mut unrecorded).coarse();
            let rays = StoredRays { bin: coarse.bin, ..rays };
            Level { geometry: &coarse.geometry, rays, surround: None, start: None, delegation: None, watched: None }
                .solve(volume, free, work.scope(), driver)?;
            updates = updates + calls.get() * coarse.voxel_count() as f64;
        }

        let is_start = overhang.is_cut;
        let level = Level {
            geometry: &part.geometry,
            rays,
            watched: part.watched(settings),
            start: settings.start.map(|_| StoredStart { volume: self.volume, place: part.place() }),
            surround: surround.map(|(coarse, volume)| StoredSurround {
                grid: *coarse.geometry.grid(),
                volume,
                is_start,
            }),
            delegation: delegate.map(|delegate| Delegation {
                delegate,
                first_view: rays.first_view,
                first_row: rays.first_row,
            }),
        };
        let calls = Cell::new(updates * (1.0 / voxels as f64));
        summary.record("levels", crate::recipe::Value::Count(1));
        let driver = Driver::new(settings, Method::Tv.most_iterations(settings), &calls, observer, &mut summary);
        level.solve(solved, free, work.scope(), driver)?;
        if part.is_grown() {
            self.cut_out(&part, solved, work)?;
        }
        Ok(summary)
    }

    /// Gives some slices of the result.
    pub fn read_slices(&self, slices: Range<usize>, volume: &mut [T]) -> Result<()> {
        let [nx, ny, _] = self.geometry.grid().size();
        check::len("the volume", self.geometry.grid().sliced(slices.clone())?.voxel_count(), volume.len())?;
        self.volume.read(slices.start * nx * ny, volume)
    }

    fn rays_of(&self, part: &Part) -> StoredRays<'a, T> {
        StoredRays { first_view: part.first_view, first_row: part.first_row, ..self.rays }
    }

    /// [`Overhang::of`] the stored rays.
    fn overhang(&self, mut work: Workspace<T>) -> Result<Overhang> {
        let [views, rows, cols] = self.rays.shape;
        let lines = sampled_lines(&self.geometry);
        let mut judge = Judge::new(&self.geometry, self.read_runs(lines, cols, work.scope())?.rows(cols));
        for view in 0..views {
            judge.look(view, self.read_runs(view..view + 1, rows * cols, work.scope())?);
        }
        Ok(judge.overhang)
    }

    /// The runs of `len` rays with these numbers, one after another.
    fn read_runs<'w>(
        &self,
        runs: impl Iterator<Item = usize> + Clone,
        len: usize,
        mut work: Workspace<'w, T>,
    ) -> Result<Line<'w, T>> {
        let mut read = |page: Page<T>| {
            let values = work.take(runs.clone().count() * len)?;
            runs.clone().zip(values.chunks_mut(len)).try_for_each(|(run, own)| page.read(run * len, own))?;
            Ok::<_, Error>(&*values)
        };
        Ok(Line { data: read(self.rays.data)?, weights: self.rays.weights.map(read).transpose()? })
    }

    /// The rays of a trial, which are few enough to hold.
    fn binned<'w>(&self, part: &Part, trial: &Coarse, work: &mut Workspace<'w, T>) -> Result<Rays<'w, T>> {
        let geometry = &trial.geometry;
        let cells = geometry.detector().cell_count();
        let rays = StoredRays { bin: trial.bin, ..self.rays_of(part) };
        let data = work.take(geometry.ray_count())?;
        let mut weights = rays.weights.map(|_| work.take(data.len())).transpose()?;
        for (view, own) in data.chunks_mut(cells).enumerate() {
            let own_weights = weights.as_deref_mut().map(|all| &mut all[view * cells..][..cells]);
            rays.gather_view(geometry, view, own, own_weights, work.scope())?;
        }
        Ok(Rays::whole(geometry, data, weights.map(|weights| &*weights)))
    }

    fn cut_out(&self, part: &Part, solved: Page<T>, mut work: Workspace<T>) -> Result<()> {
        let [nx, ny, nz] = self.geometry.grid().size();
        let overlapped = work.take(part.voxels_of(0).len())?;
        let image = work.take(nx * ny)?;
        for slice in 0..nz {
            solved.read(part.voxels_of(slice).start, overlapped)?;
            part.cut_slice(overlapped, image);
            self.volume.write(slice * nx * ny, image)?;
        }
        Ok(())
    }
}

fn check_settings<T: Real>(settings: &Settings<T>) -> Result<()> {
    settings.check()?;
    if settings.levels.is_some_and(|levels| levels > 1) {
        return Err(Error::Unsupported { what: "a cascade must fit in memory", advice: "leave the levels at 1" });
    }
    Ok(())
}
