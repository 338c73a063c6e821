//! The one loop over the slabs of a plan.

mod overlap;
mod paged;
mod resume;

use std::borrow::Cow;
use std::ops::Range;

use raysum::Workspace;
use raysum::analytic::Padding;
use raysum::geometry::{Geometry, Grid};
use raysum::num::vector;
use raysum::recipe::{self, Method, Overhang, StreamedFbp, Summary};
use raysum::solver::Progress;
use raysum_io::memory;

use super::cutout::Cutout;
use super::plan::{Plan, paging_room, takes_weights};
use super::start::StartImage;
use super::watch::Watch;
use crate::device::Gpu;
use crate::error::{ErrorKind, Result};
use crate::export::conversion::Conversion;
use crate::journal::keeper::{Keeper, write_and_keep};
use crate::machine::{Machine, Number, scratch};
use crate::observer::{Control, Stage};
use crate::options::recon::ReconOptions;
use crate::record::facts::{ReconFacts, Work};
use crate::record::warning::{Warning, warning};
use crate::repair::part::Part;
use crate::repair::{extend, steps};
use crate::run::Run;
use crate::sink::{Layout, Sink, sink_bytes};
use crate::source::Source;

/// Reconstructs the slices that the options select, and returns the shape that the sink was given.
pub fn reconstruct<T: Number>(
    source: &mut dyn Source<T>,
    options: &ReconOptions,
    sink: &mut dyn Sink<T>,
    run: &mut Run<T>,
) -> Result<Vec<usize>> {
    let plan = Plan::new(source, options, sink, run.machine.executor)?;
    let whole = source.geometry();
    whole.slab(plan.slices.clone())?.0.check_rays()?;
    let facts = ReconFacts {
        method: options.method,
        slices: plan.slices.clone(),
        slab_count: plan.slabs().count(),
        thickness: plan.thickness,
        memory_bytes: plan.bytes + run.decoded_bytes,
        constraint: plan.constraint,
        ..ReconFacts::default()
    };
    let selected = whole.grid.sliced(plan.slices.clone())?;
    let conversion = Conversion::new(options, whole)?;
    let start =
        options.used_start().map(|start| StartImage::open(start, options, &whole.grid, &plan.slices)).transpose()?;
    run.warn(start.iter().flat_map(|start| start.warnings(&whole.grid)));
    let is_2d = source.is_2d();
    let ray_count = whole.slab(plan.solved.clone())?.0.geometry()?.ray_count();
    let mut job = Job { options, plan, selected, is_2d, start, conversion, sink, layout: None, run, facts, slab: 0 };
    if options.repair.complete.is_none() {
        // The size is known now, so a full disk or a wrong buffer is refused before any work.
        job.begin(selected.shape())?;
    }
    job.take_over(ray_count)?;
    if job.plan.overlaps {
        job.filter_overlapped(source)?
    } else {
        job.solve_all(source)?
    }
    let Job { mut facts, layout, .. } = job;
    facts.resumed = run.keeper.and_then(Keeper::resumed);
    run.warn(run.keeper.and_then(Keeper::warning));
    run.record.work = Some(Work::Reconstruction(Box::new(facts)));
    Ok(layout.unwrap_or_default().shape)
}

struct Job<'a, 'r, T> {
    options: &'a ReconOptions,
    plan: Plan,
    /// The grid of the slices that were asked for.
    selected: Grid,
    is_2d: bool,
    start: Option<StartImage>,
    conversion: Conversion,
    sink: &'a mut dyn Sink<T>,
    /// What the sink has been told, once it has.
    layout: Option<Layout>,
    run: &'a mut Run<'r, T>,
    facts: ReconFacts,
    /// The number of the slab in hand.
    slab: usize,
}

/// A slab that has gone to the sink.
struct Solved {
    summary: Summary,
    /// What the observer last asked for.
    control: Control,
}

/// Computes a slab into the volume that it is given.
type Solve<'a, T> = dyn FnMut(&mut [T], &mut Machine, &mut Watch<T>) -> Result<Summary> + 'a;

/// Gives the line integrals of some views to the function that takes them.
type Feed<'a, T> = dyn FnMut(Range<usize>, &mut Machine, &mut Take<T>) -> Result<()> + 'a;
type Take<'a, T> = dyn FnMut(&[T], &mut Machine) -> Result<()> + 'a;

impl<T: Number> Job<'_, '_, T> {
    fn solve_all(&mut self, source: &mut dyn Source<T>) -> Result<()> {
        let mut interruption = None;
        for (slab, slices) in self.plan.slabs().enumerate().skip(self.slab) {
            self.run.warn(self.run.keeper.and_then(Keeper::warning));
            self.run.heed_warnings()?;
            self.slab = slab;
            // Once the observer is in a hurry, the slabs that are left get the quickest image there is, where it can be made.
            let solved = match interruption.as_ref().map(|_| self.solve(source, Method::Fbp, slices.clone())) {
                Some(Ok(solved)) => solved,
                Some(Err(error)) if error.kind() != ErrorKind::Input => return Err(error),
                _ => self.solve(source, self.options.method, slices.clone())?,
            };
            self.run.warn(solved.summary.warnings().iter().copied().map(Warning::from));
            let iterations = |summary: &Summary| summary.outcome().map(|outcome| outcome.progress.iteration);
            if solved.control == Control::Hurry && interruption.is_none() {
                interruption = iterations(&solved.summary).map(|iteration| self.interruption(iteration, &slices));
            }
            if iterations(&solved.summary) >= iterations(&self.facts.summary) {
                self.facts.summary = solved.summary;
            }
        }
        self.facts.is_interrupted = interruption.is_some();
        self.run.warn(interruption);
        Ok(())
    }

    fn interruption(&self, iteration: usize, slices: &Range<usize>) -> Warning {
        let mut place = String::new();
        if self.facts.slab_count > 1 {
            place = format!(" of slices {} to {}; any later ones are by FBP", slices.start, slices.end - 1);
        }
        warning!(Interrupted: "interrupted: the image saved is that of iteration {iteration}{place}")
    }

    /// Reads, repairs and solves one slab, and hands it to the sink.
    fn solve(&mut self, source: &mut dyn Source<T>, method: Method, slices: Range<usize>) -> Result<Solved> {
        let repair = &self.options.repair;
        let (scan, rows) = self.plan.part(source.geometry(), slices.clone())?;
        if method == Method::Fbp && !repair.repairs() {
            let suited = source.padding()?;
            return self.filter(&scan.geometry()?, suited, self.plan.views, &slices, &mut |views, machine, take| {
                take(&source.read(views, rows.clone(), false, machine)?.data, machine)
            });
        }

        if !repair.repairs() && !repair.leaves_rays_out() && source.is_surveyed() {
            // The survey has seen rows that this slab may lack.
            self.run.warn(source.padding()?.warning().map(Warning::from));
        }
        let is_weighted = method != Method::Fbp && takes_weights(source, self.options);
        let first = if self.plan.is_cut_out { slices.start - self.plan.solved.start } else { 0 };
        if self.plan.is_paged {
            return self.page(source, &scan, rows, first, &slices);
        }
        let are_counts = source.weights_are_counts();
        let mut part = steps::read(source, scan.clone(), rows.clone(), repair, is_weighted, self.run)?;
        if method == Method::Fbp {
            part.scan.grid = part.scan.grid.sliced(first..first + slices.len())?;
            let Part { scan, rays } = part;
            let geometry = scan.geometry()?;
            let suited = Padding::suited_to(&geometry, &rays.data)?;
            return self.filter(&geometry, suited, geometry.view_count(), &slices, &mut |_, machine, take| {
                take(&rays.data, machine)
            });
        }
        let [nx, ny, _] = part.scan.grid.size();
        if method == Method::Roi {
            let surround = extend::hold_object(&mut part, repair, self.run)?;
            self.run.record.repairs.get_or_insert_default().surround = surround;
        }
        part.rays.weights = part.rays.weights.filter(|_| is_weighted);
        let cutout = Cutout { solved: part.scan.grid.shape(), kept: [slices.len(), ny, nx], first };
        match self.iterate(&part, are_counts, cutout, &slices) {
            // The object leaves the volume, and its support is too large.
            Err(error) if error.kind() == ErrorKind::Memory && self.paging_room().is_some() => {
                drop(part);
                self.page(source, &scan, rows, first, &slices)
            }
            solved => solved,
        }
    }

    fn paging_room(&self) -> Option<u128> {
        paging_room(self.options, sink_bytes(self.sink, self.options, self.selected.shape()), self.run.machine.executor)
    }

    /// FBP of the views that `feed` gives, `at_once` of them at a time.
    fn filter(
        &mut self,
        geometry: &Geometry,
        suited: Padding,
        at_once: usize,
        slices: &Range<usize>,
        feed: &mut Feed<T>,
    ) -> Result<Solved> {
        let gpu = self.run.machine.gpu.clone();
        let planned = plan_fbp(geometry, self.options, suited, self.plan.batch, gpu.as_ref())?;
        let workspace_len = planned.workspace_len(self.run.machine.executor);
        let cells = geometry.detector().cell_count();
        let all = geometry.view_count();
        self.admit(geometry, at_once * cells, workspace_len)?;
        self.deliver(Cutout::whole(geometry.grid().shape()), slices, &mut |volume, machine, watch| {
            let mut fbp = planned.clone();
            let mut buffer = scratch(workspace_len)?;
            for first in (0..all).step_by(at_once) {
                feed(first..all.min(first + at_once), machine, &mut |data, machine| {
                    machine.compute(|executor| {
                        add_views(&mut fbp, data, cells, volume, Workspace::new(&mut buffer, executor), watch)
                    })
                })?;
            }
            Ok(machine.compute(|executor| fbp.finish(volume, executor))?)
        })
    }

    fn iterate(&mut self, part: &Part<T>, are_counts: bool, cutout: Cutout, slices: &Range<usize>) -> Result<Solved> {
        let method = self.options.method;
        let geometry = part.scan.geometry()?;
        let data = &*part.rays.data;
        let gpu = self.run.machine.gpu.clone();
        let mut settings = self.options.settings();
        settings.device = gpu.as_ref().map(Gpu::device);
        settings.wanted_slices = self.plan.wanted_slices;
        settings.fetches_iterates = self.run.observer.wants_images() || settings.wanted_slices.is_some();
        settings.weights = part.rays.weights.as_ref().map(Cow::as_ref);
        settings.weights_are_counts = are_counts;
        settings.checkpoints = self.checkpoints(false);
        let solved = self.solved_slices(slices);
        let start = self.start.as_mut().map(|start| start.read(solved, geometry.grid())).transpose()?;
        settings.start = start.as_deref();
        self.run.warn(self.start.as_ref().and_then(|start| start.unit_warning(vector::max_abs(data))));
        let executor = self.run.machine.executor;
        settings.overhang = Overhang::NONE;
        let planned_len = recipe::workspace_len(method, &geometry, &settings, executor)?;
        settings.overhang = Overhang::of(&geometry, data, settings.weights)?;
        let workspace_len = recipe::workspace_len(method, &geometry, &settings, executor)?;
        self.admit_support((workspace_len - planned_len) as u128 * size_of::<T>() as u128)?;
        self.admit(&geometry, data.len() + settings.weights.map_or(0, <[T]>::len), workspace_len)?;
        self.deliver(cutout, slices, &mut |volume, machine, watch| {
            machine.compute(|executor| {
                let mut buffer = scratch(workspace_len)?;
                let work = Workspace::new(&mut buffer, executor);
                let mut observer = |progress: &Progress, volume: &[T]| watch.see(progress, volume);
                Ok(recipe::reconstruct(method, &geometry, &settings, data, volume, work, &mut observer)?)
            })
        })
    }

    /// The slices of the whole volume that are solved to make these.
    fn solved_slices(&self, slices: &Range<usize>) -> Range<usize> {
        if self.plan.is_cut_out { self.plan.solved.clone() } else { slices.clone() }
    }

    /// Checks the memory again if the object leaves the volume, so that its support takes so many more bytes.
    fn admit_support(&mut self, more: u128) -> Result<()> {
        let bytes = self.plan.bytes + more;
        if bytes > self.facts.memory_bytes {
            self.run.machine.check_memory("solving all that the volume's rays cross", bytes)?;
            self.facts.memory_bytes = bytes;
        }
        Ok(())
    }

    /// Records the workspace, and checks the memory again if the scan has grown beyond what was planned.
    fn admit(&mut self, geometry: &Geometry, rays_len: usize, workspace_len: usize) -> Result<()> {
        if self.options.repair.complete.is_some() || geometry.grid().size()[0] > self.selected.size()[0] {
            let len = geometry.grid().voxel_count() as u128 + rays_len as u128 + workspace_len as u128;
            self.run.machine.check_memory("the completed scan", len * size_of::<T>() as u128)?;
        }
        self.facts.workspace_bytes = self.facts.workspace_bytes.max(workspace_len * size_of::<T>());
        Ok(())
    }

    /// Tells the sink what is to come, from the shape of any slab, unless it has been told.
    fn begin(&mut self, [_, ny, nx]: [usize; 3]) -> Result<()> {
        if self.layout.is_none() {
            let grid = Grid::new([nx, ny, self.plan.slices.len()], self.selected.voxel())?;
            let layout = Layout::of_volume(&grid.with_offset(self.selected.offset())?, self.is_2d);
            let layout = Layout { conversion: self.conversion.clone(), ..layout };
            self.sink.begin(&layout)?;
            self.layout = Some(layout);
        }
        Ok(())
    }

    /// Solves in the sink's own memory if it lends any, and otherwise in a volume that is then cut and written.
    fn deliver(&mut self, cutout: Cutout, slices: &Range<usize>, solve: &mut Solve<T>) -> Result<Solved> {
        self.begin(cutout.kept)?;
        let (mut watch, machine) = watch(self.run, self.options, self.slab, self.facts.slab_count, cutout);
        let slice_len = cutout.kept[1] * cutout.kept[2];
        let first = (slices.start - self.plan.slices.start) * slice_len;
        let place = first..first + slices.len() * slice_len;
        let keeper = watch.keeper;
        let summary = match (cutout.is_whole() && keeper.is_none()).then(|| self.sink.lend(place)).flatten() {
            Some(volume) => solve(volume, machine, &mut watch)?,
            None => {
                let mut volume = memory::zeros("the volume", &cutout.solved)?;
                let summary = solve(&mut volume, machine, &mut watch)?;
                watch.heed()?;
                cutout.apply(&mut volume);
                keeper.inspect(|keeper| keeper.keep_warnings(summary.warnings()));
                write_and_keep(self.sink, keeper, first, &volume)?;
                summary
            }
        };
        Ok(Solved { summary, control: watch.heed()? })
    }
}

/// Tells the observer that a slab begins, and lends it beside the machine.
fn watch<'a, T: Number>(
    run: &'a mut Run<T>,
    options: &ReconOptions,
    slab: usize,
    slab_count: usize,
    cutout: Cutout,
) -> (Watch<'a, T>, &'a mut Machine) {
    run.observer.stage(Stage::Solving);
    let watch = Watch {
        observer: &mut *run.observer,
        keeper: run.keeper,
        slab,
        slab_count,
        most_iterations: options.method.most_iterations(&options.settings::<T>()),
        cutout,
        is_on_disk: false,
        control: Control::Continue,
    };
    (watch, &mut run.machine)
}

fn plan_fbp<'a, T: Number>(
    geometry: &Geometry<'a>,
    options: &ReconOptions,
    suited: Padding,
    batch: usize,
    gpu: Option<&'a Gpu>,
) -> Result<StreamedFbp<'a, T>> {
    let planned = StreamedFbp::new(geometry, &options.settings(), suited)?.with_batch(batch);
    Ok(match gpu {
        Some(gpu) => planned.on(gpu.device())?,
        None => planned,
    })
}

/// Adds some views of so many `cells` to a volume.
fn add_views<T: Number>(
    fbp: &mut StreamedFbp<T>,
    data: &[T],
    cells: usize,
    volume: &mut [T],
    mut work: Workspace<T>,
    watch: &mut Watch<T>,
) -> Result<()> {
    let mut observer = |progress: &Progress, volume: &[T]| watch.see(progress, volume);
    data.chunks(fbp.batch() * cells).try_for_each(|batch| Ok(fbp.add(batch, volume, work.scope(), &mut observer)?))
}
