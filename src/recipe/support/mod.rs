//! An iterative method must account for all that its rays cross, or it puts the rest into its volume.
//!
//! Along z the grid grows to hold the rays that cross the volume. Sideways, a coarse image of the whole object is taken out of
//! the data. Where the data show nothing outside the volume, it is solved as it is.

mod coarse;
mod overhang;
mod paged;
mod part;
mod width;

use core::ops::Range;

use self::coarse::Coarse;
pub use self::overhang::Overhang;
pub use self::paged::PagedTv;
use self::part::Part;
use super::driver::Driver;
use super::focus::{Change, Focus, Watched};
use super::pipeline::{Begin, Guess, Recipe};
use super::rays::{Rays, Surround};
use super::{Settings, Summary, Value};
use crate::geometry::{Course, Geometry, Grid};
use crate::num::total;
use crate::solver::{Calls, Progress};
use crate::{Executor, Real, Result, Warning, Workspace};

/// That of a scan which can have a support. A single free row has no height to solve along.
fn course<'a>(geometry: &Geometry<'a>) -> Option<Course<'a>> {
    geometry.course().filter(|_| geometry.orbit().is_some() || geometry.detector().rows() > 1)
}

/// The slices that an iterative method must be given, with the [rows of their shadow](Geometry::slab), to make some of them.
///
/// That is a few more on each side, for the penalty. The method itself adds those through which their rays enter and leave. It is all
/// the slices if the rays cross them all anyway, or are too far from any orbit for that.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
///
/// let (beam, detector) = (Beam::Cone { sod: 500.0, sdd: 500.0 }, Detector::new([100, 100], [1.0; 2])?);
/// let scan = Geometry::new(beam, detector, Grid::cube(100, 1.0)?, Angles::full_turn(90))?;
/// assert_eq!(raysum::recipe::slices_to_solve(&scan, 50..51), 46..55);
/// # Ok::<(), raysum::Error>(())
/// ```
pub fn slices_to_solve(geometry: &Geometry, slices: Range<usize>) -> Range<usize> {
    const MARGIN: usize = 4;
    let all = geometry.grid().size()[2];
    let band = slices.start.saturating_sub(MARGIN)..all.min(slices.end.saturating_add(MARGIN));
    let holds_source = |course: Course| course.source_distance().is_some_and(|sod| geometry.grid().radius() >= sod);
    let slab =
        geometry.slab(band.clone()).ok().filter(|_| course(geometry).is_some_and(|course| !holds_source(course)));
    let support = slab.and_then(|(slab, _)| Support::new(&slab, true, None));
    if support.is_some_and(|support| support.part.geometry.grid().size()[2] < all) { band } else { 0..all }
}

/// What is solved for a volume.
#[derive(Clone, Copy)]
struct Support<'a> {
    part: Part<'a>,
    surround: Option<Coarse<'a>>,
}

impl<'a> Support<'a> {
    /// The `width` is that of the surround, if there is to be one, in diameters of the field of view.
    fn new(geometry: &Geometry<'a>, is_long: bool, width: Option<f64>) -> Option<Self> {
        let mut part = Part::whole(geometry);
        let Some(width) = width else {
            let radius = geometry.grid().radius().min(width::field(geometry) / 2.0);
            return Some(Self { part: if is_long { part.lengthened(radius)? } else { part }, surround: None });
        };
        let side = width * width::field(geometry);
        let ratios = voxel_ratios(geometry, side);
        part = part.widened(ratios)?;
        if is_long {
            part = part.lengthened(part.geometry.grid().radius())?;
        }
        let surround = Coarse::new(&part.geometry, plan_around(part.geometry.grid(), ratios, side)?, 1)?;
        Some(Self { part, surround: Some(surround) })
    }

    /// The one with the widest surround up to `width` that keeps clear of the source.
    fn nearest(geometry: &Geometry<'a>, is_long: bool, width: f64) -> Option<Self> {
        let mut widths = width::WIDTHS.into_iter().rev().filter(|&other| other <= width);
        widths.find_map(|width| Self::new(geometry, is_long, Some(width)))
    }
}

/// How many voxels of the volume make one of a surround with this side, along x and along y. The surround has half as many
/// voxels across as the detector has columns, and between 128 and 512 where it has that many.
fn voxel_ratios(geometry: &Geometry, side: f64) -> [usize; 2] {
    let cols = geometry.detector().cols();
    let across = (cols / 2).clamp(cols.min(128), 512);
    let voxel = (side / across as f64).max(geometry.ray_spacing()[0]);
    [0, 1].map(|axis| (libm::ceil(voxel / geometry.grid().voxel()[axis] - 0.25) as usize).max(1))
}

/// One slice of about this side around the axis, whose voxels are whole blocks of the `inner` grid's.
fn plan_around(inner: &Grid, ratios: [usize; 2], side: f64) -> Option<Grid> {
    let mut size = [1; 3];
    let mut voxel = [1.0; 3];
    let mut offset = [0.0; 3];
    for axis in 0..2 {
        voxel[axis] = inner.voxel()[axis] * ratios[axis] as f64;
        let edge = inner.offset()[axis] - inner.size()[axis] as f64 * inner.voxel()[axis] / 2.0;
        let first = libm::floor((-side / 2.0 - edge) / voxel[axis] + 0.25);
        let end = libm::ceil((side / 2.0 - edge) / voxel[axis] - 0.25);
        size[axis] = (end - first) as usize;
        offset[axis] = edge + (first + end) / 2.0 * voxel[axis];
    }
    Grid::new(size, voxel).ok()?.with_offset(offset).ok()
}

impl<T: Real> Recipe<T> {
    /// The most that any data within the settings' overhang can ask for.
    pub fn support_len(&self, geometry: &Geometry, settings: &Settings<T>, executor: Executor) -> Result<usize> {
        let levels = self.level_count(geometry, settings);
        let watched_len = |part: &Part| part.watched(settings).map_or(0, Watched::voxel_count);
        let alone = self.cascade_len(geometry, settings, levels, None, executor)?;
        let mut most = total([watched_len(&Part::whole(geometry)), alone]);
        for Support { part, surround } in self.supports(geometry, settings) {
            if surround.is_none() && settings.overhang.is_cut {
                most = most.max(width::workspace_len(&part.geometry, geometry.grid(), settings, 0, executor)?);
            }
            let coarse = surround.map(|coarse| *coarse.geometry.grid());
            let own = self.cascade_len(&part.geometry, settings, levels, coarse, executor)?;
            let grown = if part.is_grown() { part.geometry.grid().voxel_count() } else { 0 };
            let before = surround.map_or(Ok(0), |coarse| coarse.workspace_len(settings, executor))?;
            most = most.max(total([
                coarse.map_or(0, |grid| grid.voxel_count()),
                before.max(total([watched_len(&part), grown, own])),
            ]));
        }
        Ok(most)
    }

    /// Those that data within the settings' overhang can ask for. The widths are tried on the ones with no surround.
    fn supports<'a>(&self, geometry: &Geometry<'a>, settings: &Settings<T>) -> impl Iterator<Item = Support<'a>> {
        let Overhang { is_beside, is_cut, is_long } = settings.overhang;
        let lengths = usize::from(course(geometry).is_some()) * if is_long && !geometry.is_stack() { 2 } else { 1 };
        let count = if is_cut { width::WIDTHS.len() } else { usize::from(is_beside) };
        let supports = [false, true].into_iter().take(lengths).flat_map(move |is_long| {
            let widths = width::WIDTHS.into_iter().take(count).map(Some).chain([None]);
            widths.filter_map(move |width| Support::new(geometry, is_long, width))
        });
        supports.filter(|support| self.takes(support, settings))
    }

    fn takes(&self, support: &Support, settings: &Settings<T>) -> bool {
        self.projector(&support.part.geometry, settings).is_ok()
    }

    /// Chooses what is solved, and records it. Where no support can be made, that is the volume with a warning.
    fn support<'a>(
        &self,
        geometry: &Geometry<'a>,
        overhang: Overhang,
        settings: &Settings<T>,
        find_width: &mut FindWidth,
        summary: &mut Summary,
    ) -> Result<Support<'a>> {
        let Some(support) = choose(geometry, overhang, find_width)?.filter(|support| self.takes(support, settings))
        else {
            summary.warn(Warning::SmallVolume);
            return Ok(Support { part: Part::whole(geometry), surround: None });
        };
        if let Some(grid) = support.surround.map(|coarse| *coarse.geometry.grid()) {
            summary.record("surround_width", Value::Number(grid.size()[0] as f64 * grid.voxel()[0]));
        }
        let slices = support.part.geometry.grid().size()[2];
        if slices > geometry.grid().size()[2] {
            summary.record("solved_slices", Value::Count(slices));
        }
        Ok(support)
    }

    /// Solves where the object is, and writes the volume that was asked for.
    pub fn solve_on_support(
        &self,
        geometry: &Geometry,
        data: &[T],
        volume: &mut [T],
        mut work: Workspace<T>,
        driver: Driver<T>,
    ) -> Result<()> {
        let executor = work.executor();
        let settings = driver.settings;
        let whole = Rays::whole(geometry, data, settings.weights);
        let overhang = settings.overhang.shown_by(geometry, data, settings.weights)?;
        // The projections of the trials and of the surround, each as so many updates of a voxel.
        let mut updates = Calls::default();
        let mut find_width = |part: &Part, alone: Option<&Grid>| {
            let rays = part.rays(&whole);
            let solve = &mut |trial: Coarse, image: &mut [T], work: Workspace<T>| {
                trial.solve(&rays, settings, true, image, work, &mut updates)
            };
            width::find(&part.geometry, alone, solve, work.scope())
        };
        let Support { part, surround } = self.support(geometry, overhang, settings, &mut find_width, driver.summary)?;
        let grid = *part.geometry.grid();
        let mut rays = part.rays(&whole);
        if let Some(coarse) = surround {
            let image = work.take(coarse.voxel_count())?;
            coarse.solve(&rays, settings, overhang.is_cut, image, work.scope(), &mut updates)?;
            let grid = *coarse.geometry.grid();
            rays.surround = Some(Surround { grid, volume: image, is_start: overhang.is_cut });
        }
        driver.calls.set(updates * (1.0 / grid.voxel_count() as f64));
        let levels = self.level_count(geometry, settings);
        let focus =
            part.watched(settings).map(|watched| Focus::new(watched, grid.voxel_count(), &mut work)).transpose()?;
        let begin = Begin::of(settings, part.place());
        let Driver { most_iterations, is_coarse, scale, calls, checkpoints, observer, summary, .. } = driver;
        let focus = focus.as_ref().map(|focus| focus as &dyn Change<T>);
        if !part.is_grown() {
            let driver =
                Driver { settings, most_iterations, is_coarse, scale, calls, checkpoints, focus, observer, summary };
            return self.cascade(&part.geometry, levels, &rays, Guess { volume, begin }, work, driver).map(drop);
        }

        let solved = work.take(grid.voxel_count())?;
        let observer = &mut |progress: &Progress, solved: &[T]| {
            if solved.is_empty() {
                return observer(progress, solved);
            }
            part.cut_out(solved, volume, executor);
            observer(progress, volume)
        };
        let driver =
            Driver { settings, most_iterations, is_coarse, scale, calls, checkpoints, focus, observer, summary };
        self.cascade(&part.geometry, levels, &rays, Guess { volume: solved, begin }, work, driver)?;
        part.cut_out(solved, volume, executor);
        Ok(())
    }
}

/// [`width::find`] on the rays of a part.
type FindWidth<'a> = dyn FnMut(&Part, Option<&Grid>) -> Result<Option<f64>> + 'a;

/// There is none if the object leaves the volume and no support can be made for it.
fn choose<'a>(geometry: &Geometry<'a>, overhang: Overhang, find_width: &mut FindWidth) -> Result<Option<Support<'a>>> {
    let Overhang { is_beside, is_cut, is_long } = overhang;
    let Some(plain) = Support::new(geometry, is_long, None) else { return Ok(None) };
    let mut width = is_beside.then_some(1.0);
    if is_cut {
        let alone = (!is_beside).then_some(geometry.grid());
        width = find_width(&plain.part, alone)?.or(width);
    }
    Ok(width.map_or(Some(plain), |width| Support::nearest(geometry, is_long, width)))
}
