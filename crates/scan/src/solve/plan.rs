//! How a reconstruction is cut into slabs of slices, and each into batches of views, so that it fits in memory.
//!
//! A limit on memory never changes the result beyond rounding. So only FBP's slabs follow from it. An iterative method's depend on
//! the options alone, and `tv` keeps a slab that does not fit in a scratch file.

use std::cell::{Cell, LazyCell};
use std::ops::Range;

use raysum::Executor;
use raysum::analytic::Padding;
use raysum::geometry::Geometry;
use raysum::projector::Model;
use raysum::recipe::{self, Method, Overhang, PagedTv, Settings, StreamedFbp};
use raysum_io::memory;

use crate::error::{Error, ErrorKind, Result, fail};
use crate::geometry::owned::ScanGeometry;
use crate::machine::Number;
use crate::message::{Message, message};
use crate::options::recon::ReconOptions;
use crate::options::values::{DeviceChoice, extent};
use crate::record::facts::Constraint;
use crate::repair::steps;
use crate::sink::{Sink, sink_bytes};
use crate::source::{Holding, Source};
use crate::text::sizes;

/// The slices that a method without a penalty solves together: a register's worth.
const SLAB: usize = 16;

/// With more bytes than this, FBP works in pieces even where the whole would fit, so that reading and writing overlap with it.
const STREAMED: u128 = 128 << 20;

/// The program itself, and each thread's stack and heap.
const PROCESS_BYTES: u128 = 8 << 20;
const THREAD_BYTES: u128 = 1 << 18;

/// Asking the system for its free memory would cost a job this small more than its work.
const SURELY_AVAILABLE: u128 = 32 << 20;

/// The slices of each slab that the options cut a scan into, for a caller that shares the slabs out itself. Memory plays no part, so
/// FBP has one slab unless the options say otherwise.
///
/// It is an error if the method cannot take this geometry or these options, so nothing has been begun in vain.
pub fn slabs<T: Number>(scan: &ScanGeometry, options: &ReconOptions) -> Result<Vec<Range<usize>>> {
    options.check()?;
    let geometry = scan.geometry()?;
    let division = Division::new(&geometry, options)?;
    let thickness = division.thickness.unwrap_or(division.slices.len());
    let slabs = Vec::from_iter(cut(&division.slices, thickness));
    let (first, _) = scan.slab(slabs[0].clone())?;
    let solved = if division.is_cut_out { geometry.slab(division.solved)?.0 } else { first.geometry()? };
    recipe::workspace_len(options.method, &solved, &options.settings::<T>(), Executor::serial())?;
    steps::check_gaps(&options.repair, options.method != Method::Fbp)?;
    steps::workspace_len::<T>(&options.repair, &solved, Executor::serial())?;
    scan.check_rays()?;
    Ok(slabs)
}

fn cut(slices: &Range<usize>, thickness: usize) -> impl Iterator<Item = Range<usize>> + use<> {
    let end = slices.end;
    slices.clone().step_by(thickness).map(move |first| first..end.min(first.saturating_add(thickness)))
}

/// What the options alone decide.
struct Division {
    slices: Range<usize>,
    /// There is none if any thickness gives the same result.
    thickness: Option<usize>,
    is_cut_out: bool,
    solved: Range<usize>,
}

impl Division {
    fn new(geometry: &Geometry, options: &ReconOptions) -> Result<Self> {
        let slices = extent(options.slices.of("slices", geometry.grid().size()[2], "slices")?);
        let is_stack = geometry.is_stack();
        let is_fbp = options.method == Method::Fbp;
        if options.slab.is_some() && !is_stack && !is_fbp {
            fail!([slab] " cannot divide this scan, since its rays cross several slices; leave it out");
        }
        // A repair takes its parameters from all the rows that it is given.
        let repairs = options.repair.repairs();
        let is_divisible = options.method.is_slice_wise() && !repairs;
        let usual = if is_divisible && is_stack { SLAB } else { slices.len() };
        let thickness = if is_fbp && is_divisible { options.slab } else { Some(options.slab.unwrap_or(usual)) };
        let is_cut_out = !is_stack && (!is_fbp || repairs && options.slab.is_none());
        let solved = match is_cut_out {
            false => slices.clone(),
            true if repairs || options.method == Method::Roi => 0..geometry.grid().size()[2],
            true => recipe::slices_to_solve(geometry, slices.clone()),
        };
        Ok(Self { slices, thickness, is_cut_out, solved })
    }
}

#[derive(Clone)]
pub struct Plan {
    pub slices: Range<usize>,
    pub thickness: usize,
    /// The views that are read at once, and those that are filtered at once.
    pub views: usize,
    pub batch: usize,
    /// Whether the slices are cut out of more that are `solved`. Otherwise those are the same.
    pub is_cut_out: bool,
    pub solved: Range<usize>,
    /// The first and the last of the slices among those, if those are only a band of the volume.
    pub wanted_slices: Option<[usize; 2]>,
    /// Whether the next views are read, and the last slab is written, during FBP.
    pub overlaps: bool,
    /// Whether the slabs do not fit in memory. See [`paging_room`].
    pub is_paged: bool,
    /// The most memory that it takes at once.
    pub bytes: u128,
    pub constraint: Constraint,
}

impl Plan {
    /// The plan with the thickest slabs that fits, or a refusal that states the need.
    pub fn new<T: Number>(
        source: &dyn Source<T>,
        options: &ReconOptions,
        sink: &dyn Sink<T>,
        executor: Executor,
    ) -> Result<Self> {
        let takes_weights = takes_weights(source, options);
        steps::check_gaps(&options.repair, takes_weights)?;
        let geometry = source.geometry().geometry()?;
        let division = Division::new(&geometry, options)?;
        let [nx, ny, _] = geometry.grid().size();
        let sink_bytes = sink_bytes(sink, options, [division.slices.len(), ny, nx]);
        let mut settings = options.settings();
        // The size of the workspace depends on whether there are weights, not on what they are.
        settings.weights = takes_weights.then_some(&[]);
        let available = LazyCell::new(memory::available as fn() -> u128);
        settings.start = options.used_start().map(|_| &[][..]);
        let constraint = Cell::default();
        let planner =
            Planner { source, options, settings, geometry, division, sink_bytes, executor, available, constraint };
        let plan = planner.plan()?;
        Ok(Plan { constraint: planner.constraint.get(), ..plan })
    }

    pub fn slabs(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        cut(&self.slices, self.thickness)
    }

    /// The scan that is solved for some of the slices, and its rows. An iterative method learns from the rows beside the volume too.
    pub fn part(&self, whole: &ScanGeometry, slices: Range<usize>) -> Result<(ScanGeometry, Range<usize>)> {
        if self.is_cut_out { whole.slab(self.solved.clone()) } else { whole.shadowed(slices) }
    }
}

/// The bytes in which a slab that does not fit in memory is solved from a scratch file, beside a sink that takes `sink_bytes`. There
/// are none unless the method can do that, and the user has set a limit or named a folder: otherwise its size may be a mistake.
pub fn paging_room(options: &ReconOptions, sink_bytes: u128, executor: Executor) -> Option<u128> {
    let is_wanted = options.run.memory.is_some() || options.run.scratch.is_some();
    // The system's cache of the file is worth as much as thicker slabs.
    let bytes = || options.run.memory.map_or(u128::MAX, u128::from).min(memory::available() / 2);
    (is_wanted && can_page(options)).then(|| bytes().saturating_sub(process_bytes(executor) + sink_bytes))
}

fn can_page(options: &ReconOptions) -> bool {
    let is_plain = !options.repair.repairs() && !options.repair.leaves_rays_out() && options.levels.unwrap_or(1) == 1;
    options.method == Method::Tv && is_plain
}

fn process_bytes(executor: Executor) -> u128 {
    PROCESS_BYTES + THREAD_BYTES * executor.thread_count() as u128
}

/// Whether the method is given weights. `roi` always has those of the rays that it adds.
pub fn takes_weights<T: Clone>(source: &dyn Source<T>, options: &ReconOptions) -> bool {
    options.method == Method::Roi || options.method != Method::Fbp && steps::is_weighted(source, &options.repair)
}

struct Planner<'a, T: Clone> {
    source: &'a dyn Source<T>,
    options: &'a ReconOptions,
    settings: Settings<'a, T>,
    geometry: Geometry<'a>,
    division: Division,
    sink_bytes: u128,
    executor: Executor,
    available: LazyCell<u128>,
    constraint: Cell<Constraint>,
}

impl<T: Number> Planner<'_, T> {
    fn plan(&self) -> Result<Plan> {
        let plain = self.best(false)?;
        if self.fits(&plain) {
            // Overlapping takes memory, and must not leave pieces so small that they waste more time than it saves.
            let [least_batch, least_thickness] = if self.is_gridded()? { [plain.batch, 4] } else { [32, SLAB] };
            let is_worthwhile = |plan: &Plan| {
                self.fits(plan)
                    && plan.batch >= plain.batch.min(least_batch)
                    && plan.thickness >= plain.thickness.min(least_thickness)
            };
            let may_overlap = self.is_streamed() && self.source.is_file() && self.executor.thread_count() > 1;
            let has_pieces = plain.views < self.geometry.view_count() || plain.thickness < plain.slices.len();
            let overlapped = (may_overlap && has_pieces).then(|| self.best(true)).transpose()?;
            return Ok(overlapped.filter(is_worthwhile).unwrap_or(plain));
        }
        let room = paging_room(self.options, self.sink_bytes, self.executor);
        let beside = process_bytes(self.executor) + self.sink_bytes;
        match room {
            Some(room) if self.least_paged(&plain)? <= room => {
                if self.options.run.memory.is_none_or(|limit| beside + room < u128::from(limit)) {
                    self.constraint.set(Constraint::Available((beside + room) as u64));
                }
                Ok(Plan { is_paged: true, bytes: beside + room, ..plain })
            }
            _ => Err(Error::new(ErrorKind::Memory, self.refusal(&plain)?)),
        }
    }

    /// The least room in which a plan's slabs can be paged.
    fn least_paged(&self, plan: &Plan) -> Result<u128> {
        let mut settings = self.settings;
        settings.overhang = Overhang::NONE;
        settings.wanted_slices = plan.wanted_slices;
        let solving = PagedTv::least_workspace_len(&self.largest_part(plan)?, &settings, self.executor)?;
        let views = if self.source.needs_all_views() { self.geometry.view_count() } else { 1 };
        let holding = Holding { views, rows: 1, is_weighted: self.settings.weights.is_some(), has_marks: false };
        let reading = self.source.bytes(holding, self.executor);
        Ok((solving as u128 * size_of::<T>() as u128).max(reading.before).max(reading.held))
    }

    /// Whether it is FBP of the views as they are read.
    fn is_streamed(&self) -> bool {
        self.options.method == Method::Fbp && !self.options.repair.repairs()
    }

    fn is_gridded(&self) -> Result<bool> {
        let is_on_cpu = self.options.run.device == DeviceChoice::Cpu || self.settings.projector == Model::Gridding;
        let model = || StreamedFbp::new(&self.geometry, &self.settings, Padding::Zero).map(|fbp| fbp.model());
        Ok(self.options.method == Method::Fbp && self.geometry.is_stack() && is_on_cpu && model()? == Model::Gridding)
    }

    /// It may not fit.
    fn best(&self, overlaps: bool) -> Result<Plan> {
        let is_gridded = self.is_gridded()?;
        let views = self.geometry.view_count();
        let is_thick = |plan: &Plan| {
            is_gridded || plan.thickness == plan.slices.len() || plan.thickness >= 4 * SLAB && self.geometry.is_stack()
        };
        // Thin slabs read and filter rows again, and small batches pass over the volume again.
        let batches: &[usize] = if self.options.method == Method::Fbp { &[128, 64, 32, 16, 4, 1] } else { &[] };
        // A large cone is read in batches, as a large stack is in slabs.
        let is_large = size_of::<T>() as u128 * self.geometry.ray_count() as u128 > STREAMED;
        let is_batched = self.is_streamed() && self.source.is_file() && is_large && !self.geometry.is_stack();
        let most = if is_batched && self.options.run.device == DeviceChoice::Cpu { views.min(32) } else { views };
        let mut best = self.thickest(most, overlaps)?;
        for &batch in batches.iter().filter(|&&batch| batch < most) {
            if self.fits(&best) && is_thick(&best) {
                break;
            }
            let plan = self.thickest(batch, overlaps)?;
            let least_gain = if batch < 32 { 4.5 } else { 1.5 };
            if !self.fits(&best) || self.fits(&plan) && plan.thickness as f64 >= least_gain * best.thickness as f64 {
                best = plan;
            }
        }
        Ok(best)
    }

    fn fits(&self, plan: &Plan) -> bool {
        let is_allowed = self.options.run.memory.is_none_or(|limit| plan.bytes <= u128::from(limit));
        let fits = is_allowed && (plan.bytes <= SURELY_AVAILABLE || plan.bytes <= *self.available);
        if is_allowed && !fits {
            self.constraint.set(Constraint::Available(*self.available as u64));
        } else if !fits && self.constraint.get() == Constraint::None {
            self.constraint.set(Constraint::Limit);
        }
        fits
    }

    /// The thickest slabs that fit with this batch, or the thinnest that the options allow.
    fn thickest(&self, batch: usize, overlaps: bool) -> Result<Plan> {
        let count = self.division.slices.len();
        let sized = |thickness: usize| self.sized(thickness, batch, overlaps);
        let whole = sized(self.division.thickness.map_or_else(|| self.useful_thickness(), Ok)?)?;
        if self.division.thickness.is_some() || self.fits(&whole) {
            return Ok(whole);
        }
        let mut fitting = 1;
        let mut too_thick = whole.thickness;
        while too_thick - fitting > 1 {
            let middle = (fitting + too_thick) / 2;
            if self.fits(&sized(middle)?) { fitting = middle } else { too_thick = middle }
        }
        // Whole registers of slices, shared evenly among the slabs.
        let unit = if fitting >= SLAB { SLAB } else { 1 };
        let fitting = fitting / unit * unit;
        let even = sized(count.div_ceil(count.div_ceil(fitting)).next_multiple_of(unit))?;
        if self.fits(&even) { Ok(even) } else { sized(fitting) }
    }

    /// The slices beyond which FBP gains nothing from a thicker slab. Thinner ones let a file be read and written meanwhile.
    fn useful_thickness(&self) -> Result<usize> {
        if !self.geometry.is_stack() || !self.source.is_file() {
            return Ok(self.division.slices.len());
        }
        let [nx, ny, _] = self.geometry.grid().size();
        let [views, _, cols] = self.geometry.data_shape();
        let slice_bytes = size_of::<T>() as u128 * (nx * ny + views * cols) as u128;
        let least = if self.is_gridded()? { SLAB } else { 4 * SLAB };
        // The rows beside a slab are read again for the next one, so they should be the lesser part.
        let worth_halo = self.source.halo().saturating_mul(8).min(self.division.slices.len());
        Ok(((STREAMED / slice_bytes) as usize).max(worth_halo).next_multiple_of(SLAB).max(least))
    }

    fn sized(&self, thickness: usize, batch: usize, overlaps: bool) -> Result<Plan> {
        let Division { ref slices, is_cut_out, ref solved, .. } = self.division;
        let all = self.geometry.view_count();
        let views = if self.is_streamed() && !self.source.needs_all_views() { all.min(2 * batch) } else { all };
        let thickness = thickness.min(slices.len());
        let is_band = is_cut_out && solved.len() < self.geometry.grid().size()[2];
        let plan = Plan {
            wanted_slices: is_band.then(|| [slices.start, slices.end - 1].map(|slice| slice - solved.start)),
            slices: slices.clone(),
            thickness,
            views,
            batch,
            is_cut_out,
            solved: solved.clone(),
            overlaps,
            is_paged: false,
            bytes: 0,
            constraint: Constraint::None,
        };
        Ok(Plan { bytes: self.bytes(&plan, Overhang::NONE)?, ..plan })
    }

    /// A plan is made for the volume alone, since the object's `overhang` is known only once its rays have been read.
    fn bytes(&self, plan: &Plan, overhang: Overhang) -> Result<u128> {
        let repair = &self.options.repair;
        let part = self.largest_part(plan)?;
        let is_weighted =
            steps::is_weighted(self.source, repair) && (self.settings.weights.is_some() || repair.repairs());
        let rows = part.detector().rows();
        let holding = Holding { views: plan.views, rows, is_weighted, has_marks: repair.missing.is_some() };
        let reading = self.source.bytes(holding, self.executor);
        let workspace = if self.options.method == Method::Fbp {
            StreamedFbp::new(&part, &self.settings, Padding::Edge)?.with_batch(plan.batch).workspace_len(self.executor)
        } else {
            let mut settings = self.settings;
            settings.overhang = overhang;
            settings.wanted_slices = plan.wanted_slices;
            recipe::workspace_len(self.options.method, &part, &settings, self.executor)?
        };
        let volumes = if plan.overlaps && plan.thickness < plan.slices.len() { 2 } else { 1 };
        let volumes = volumes + u128::from(self.options.used_start().is_some());
        let solving = workspace as u128 + volumes * part.grid().voxel_count() as u128;
        let repairing = steps::workspace_len::<T>(repair, &part, self.executor)?;
        let working = reading.held + size_of::<T>() as u128 * solving.max(repairing);
        let most = if plan.overlaps { working + reading.held.max(reading.before) } else { working.max(reading.before) };
        Ok(process_bytes(self.executor) + self.sink_bytes + most)
    }

    /// A scan that needs as much memory as any slab does.
    fn largest_part(&self, plan: &Plan) -> Result<Geometry<'_>> {
        if plan.is_cut_out {
            let is_whole = plan.solved.len() == self.geometry.grid().size()[2];
            return Ok(if is_whole { self.geometry } else { self.geometry.slab(plan.solved.clone())?.0 });
        }
        // A cone's outermost slabs need the most rows, or where the detector cuts those short, some within.
        let every = plan.slices.len().div_ceil(plan.thickness).div_ceil(256);
        let parts = plan.slabs().step_by(every).map(|slab| Ok(self.geometry.slab(slab)?.0));
        let parts = parts.collect::<Result<Vec<_>>>()?;
        let detector = parts.iter().map(|part| *part.detector()).max_by_key(|detector| detector.rows());
        let circle = self.geometry.orbit().filter(|orbit| orbit.feed == 0.0 && !self.geometry.is_stack());
        Ok(match circle.zip(detector) {
            Some((orbit, detector)) => Geometry::new(orbit.beam, detector, *parts[0].grid(), orbit.angles)?,
            None if self.geometry.orbit().is_none() => parts
                .iter()
                .copied()
                .max_by_key(|part| (part.grid().size()[2], part.detector().rows()))
                .unwrap_or(parts[0]),
            None => parts[0],
        })
    }

    fn refusal(&self, plan: &Plan) -> Result<Message> {
        let method = self.options.method;
        // A little over, so that the amount is enough as it is printed.
        let describe = |bytes: u128| memory::describe(bytes + (1 << (bytes.ilog2() / 10 * 10)) / 20);
        let remedy = if can_page(self.options) {
            let least = describe(process_bytes(self.executor) + self.sink_bytes + self.least_paged(plan)?);
            message!("solve it from a file in a " [scratch] " folder, which needs {least}")
        } else if self.geometry.is_stack() && plan.thickness > 1 && self.options.repair.complete.is_none() {
            message!("solve fewer slices at a time with "[slab])
        } else if method == Method::Fbp && self.source.needs_all_views() {
            message!("leave out " [rings] ", which needs every view at once")
        } else {
            message!("use a smaller volume, or fewer views or slices")
        };
        let [views, rows, cols] = self.geometry.data_shape();
        let size = sizes(&self.geometry.grid().size());
        let job = format!("{} of a volume of {size} from {views} views of {cols}x{rows}", method.name());
        let needed = describe(self.bytes(plan, Overhang::ANY)?);
        let least = describe(plan.bytes);
        let relief =
            if least == needed { String::new() } else { format!("; {least} is enough if the volume holds the object") };
        let shortfall = match self.options.run.memory.map(u128::from).filter(|&limit| limit < *self.available) {
            Some(limit) => message!([memory] " is " (memory::describe(limit)) "; raise it, use "),
            None => message!("only " (memory::describe(*self.available)) " is available; use "),
        };
        Ok(message!("{job} needs {needed} of memory, but " (shortfall) [bin] ", or " (remedy) (relief)))
    }
}
