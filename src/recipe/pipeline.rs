//! The way from a user's data to a [`Problem`], and from its solution back to the user's units.

use core::cell::Cell;

use super::driver::Driver;
use super::estimates::{self, ScaledRays};
use super::place::Place;
use super::problem::Problem;
use super::rays::Rays;
use super::start::{Start, sum_of_entries};
use super::tally::Tally;
use super::{Settings, Summary, Value, fbp};
use crate::analytic::{Padding, Redundancy};
use crate::error::check;
use crate::geometry::{Geometry, Grid};
use crate::num::{total, vector};
use crate::projector::{AnyProjector, Model};
use crate::prox::Bounds;
use crate::sinogram::noise_level_scratch_len;
use crate::solver::{Outcome, Progress, Reason};
use crate::{Error, Executor, LinearOperator, Real, Result, Warning, Workspace};

/// The volume that a solve writes, and what it holds beforehand.
pub(super) struct Guess<'v, T> {
    pub volume: &'v mut [T],
    pub begin: Begin,
}

/// What a solve finds in its volume.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Begin {
    Afresh,
    /// The result of a coarser level on this grid, interpolated and in the data's units.
    FromCoarser(Grid),
    /// Nothing yet, but the settings have a start that belongs in this place.
    Given(Place),
}

impl Begin {
    /// That of the finest grid, unless a cascade makes its start.
    pub fn of<T>(settings: &Settings<T>, place: Place) -> Self {
        if settings.start.is_some() { Self::Given(place) } else { Self::Afresh }
    }
}

/// Improves the start in the volume.
type Solve<T> = fn(&mut Problem<T>, &mut [T], Workspace<T>) -> Result<Outcome>;
type SolveWithParts<'s, T> = dyn FnMut(&mut Problem<T>, &mut [T], Workspace<T>) -> Result<Outcome> + 's;
type WorkspaceLen<T> = fn(&Tally<T>, Executor) -> Result<usize>;

/// An iterative recipe.
pub(super) struct Recipe<T> {
    pub start: Start,
    /// The bounds, unless the user gives some.
    pub bounds: Bounds,
    /// The projector, if it allows no choice.
    pub projector: Option<Model>,
    /// Whether it can take gridding: it uses all views at once, and bears small negative entries.
    pub takes_gridding: bool,
    /// The levels of its cascade on a grid with this many voxels across, unless the user gives a number.
    pub levels: fn(usize) -> usize,
    /// Whether it bins the rays and sharpens each level's start by itself, so that the cascade does neither.
    pub has_own_cascade: bool,
    /// The workspace that `solve` needs, given the projector without any weights.
    pub workspace_len: WorkspaceLen<T>,
    /// What the settings add to that.
    pub options_len: fn(&Geometry, &Settings<T>, Executor) -> Result<usize>,
    pub solve: Solve<T>,
    /// Whether its iterations follow a schedule, so that using them all is no sign of trouble.
    pub scheduled: bool,
}

impl<T: Real> Recipe<T> {
    /// One that starts from FBP on one level, and keeps the image non-negative.
    pub fn new(workspace_len: WorkspaceLen<T>, solve: Solve<T>) -> Self {
        Self {
            start: Start::Fbp,
            bounds: Bounds::NON_NEGATIVE,
            projector: None,
            takes_gridding: true,
            levels: |_| 1,
            has_own_cascade: false,
            workspace_len,
            options_len: |_, _, _| Ok(0),
            solve,
            scheduled: false,
        }
    }

    /// One that starts from zero, and has no bounds.
    pub fn unbounded(workspace_len: WorkspaceLen<T>, solve: Solve<T>) -> Self {
        Self { start: Start::Zero, bounds: Bounds::NONE, ..Self::new(workspace_len, solve) }
    }

    /// Whether a start from a coarser level gains the fine detail of FBP. Methods that start from less are meant to do without it.
    pub fn adds_detail(&self) -> bool {
        self.start == Start::Fbp && !self.has_own_cascade
    }

    pub fn projector<'a>(&self, geometry: &Geometry<'a>, settings: &Settings<T>) -> Result<AnyProjector<'a, T>> {
        match (self.projector, settings.projector) {
            (Some(needed), chosen) if chosen != Model::Auto && chosen != needed => Err(Error::Unsupported {
                what: "this method works only with one projector",
                advice: "leave the choice automatic",
            }),
            (None, Model::Gridding) if !self.takes_gridding => Err(Error::Unsupported {
                what: "this method cannot take gridding, which has negative entries and is slow on subsets",
                advice: "leave the choice of projector automatic, or use tv or cgls",
            }),
            // Gridding runs on the CPU, so a device rules it out.
            (None, chosen) if self.takes_gridding && !settings.has_device() => {
                AnyProjector::new(geometry, chosen.or_gridding(geometry))
            }
            (needed, chosen) => AnyProjector::new(geometry, needed.unwrap_or(chosen)),
        }
    }

    /// Elements of workspace that [`reconstruct`](Self::reconstruct) needs.
    pub fn workspace_len(&self, geometry: &Geometry, settings: &Settings<T>, executor: Executor) -> Result<usize> {
        let calls = Cell::default();
        let projector = Tally::ours(self.projector(geometry, settings)?, &calls);
        self.workspace_len_with(&projector, self.solving_len(&projector, settings, executor)?, settings, executor)
    }

    /// Elements of workspace that its `solve` needs.
    pub fn solving_len(&self, projector: &Tally<T>, settings: &Settings<T>, executor: Executor) -> Result<usize> {
        let plain = (self.workspace_len)(projector, executor)?;
        let options = (self.options_len)(projector.geometry(), settings, executor)?;
        Ok(total([plain, options]))
    }

    /// Elements of workspace that [`reconstruct_with`](Self::reconstruct_with) needs, if its `solve` needs `solving`.
    pub fn workspace_len_with(
        &self,
        projector: &Tally<T>,
        solving: usize,
        settings: &Settings<T>,
        executor: Executor,
    ) -> Result<usize> {
        let geometry = projector.geometry();
        let rays = geometry.ray_count();
        let fbp_start =
            if self.start == Start::Fbp { fbp::workspace_len(geometry, settings, executor).unwrap_or(0) } else { 0 };
        let flat_start = total([rays, projector.scratch_len(executor)]);
        let measuring_gain = reference(projector)?.map_or(0, |ours| total([rays, ours.scratch_len(executor)]));
        let noise = noise_level_scratch_len(rays, executor);
        let coverage = Redundancy::<T>::storage_len(geometry);
        let in_turn = [fbp_start, flat_start, measuring_gain, noise, coverage].into_iter().fold(solving, usize::max);
        // Weights take one vector, and the weighted operator another.
        let weights = if settings.weights.is_some() { rays.saturating_mul(2) } else { 0 };
        Ok(total([rays, weights, in_turn]))
    }

    /// Reconstructs on one grid. Returns the weight of a penalty at the strength 1, in the data's units.
    pub fn reconstruct(
        &self,
        geometry: &Geometry,
        rays: &Rays<T>,
        guess: Guess<T>,
        work: Workspace<T>,
        driver: Driver<T>,
    ) -> Result<f64> {
        let projector = Tally::ours(self.projector(geometry, driver.settings)?, driver.calls);
        projector.placed(driver.settings, |projector| {
            self.reconstruct_with(projector, rays, guess, work, driver, &mut { self.solve })
        })
    }

    /// The same with any projector, and any `solve` in the place of its own.
    pub fn reconstruct_with(
        &self,
        projector: &Tally<T>,
        rays: &Rays<T>,
        Guess { volume, begin }: Guess<T>,
        mut work: Workspace<T>,
        mut driver: Driver<T>,
        solve: &mut SolveWithParts<T>,
    ) -> Result<f64> {
        let executor = work.executor();
        let geometry = projector.geometry();
        let bounds = driver.settings.bounds.unwrap_or(self.bounds);

        // The noise and the truncation are those of the rays as they were measured, before any surround is taken out.
        let ScaledRays { data, mut weights, scale, noise, padding } = ScaledRays::gather(geometry, rays, &mut work)?;
        if let Some(surround) = &rays.surround {
            surround.subtract(geometry, 1.0 / scale, data, work.scope())?;
        }
        let error = estimates::error(geometry, data, noise, executor);
        if let Some(weights) = weights.as_deref_mut() {
            allow_for_model(weights, noise, error, executor);
        }

        driver.record_problem(projector.model(), weights.is_some(), scale, noise, bounds);
        // Only a user's projector overwrites the volume here, and with one the volume holds nothing yet.
        let gain = gain(projector, volume, work.scope())?;
        let mut problem = Problem {
            geometry,
            projector,
            gain,
            data,
            weights,
            bounds: Bounds::new(bounds.lower() / scale, bounds.upper() / scale)?,
            noise,
            error,
            is_refining: begin != Begin::Afresh,
            is_part: rays.is_part,
            driver: Driver { scale, ..driver },
        };
        let unit_weight = problem.unit_weight() * scale;
        self.write_start(&mut problem, rays, padding, Guess { volume, begin }, work.scope())?;
        if projector.is_on_device() {
            problem.driver.summary.record("on_device", Value::Name("projections"));
        }
        warn_of_coverage(geometry, padding, problem.driver.summary, work.scope());
        let outcome = solve(&mut problem, volume, work)?;

        let clamp = bounds.clamp();
        let factor = T::of(scale);
        vector::update(executor, [volume], [], |[x], []| *x = clamp(*x * factor));
        self.conclude(outcome, problem.driver);
        Ok(unit_weight)
    }

    /// Writes the start in the problem's units: the user's, or a coarser image if there is one, and otherwise the recipe's own.
    fn write_start(
        &self,
        problem: &mut Problem<T>,
        rays: &Rays<T>,
        padding: Padding,
        Guess { volume, begin }: Guess<T>,
        mut work: Workspace<T>,
    ) -> Result<()> {
        let grid = problem.geometry.grid();
        let clamp = problem.bounds.clamp();
        let divisor = T::of(problem.driver.scale);
        match (begin, rays.surround.filter(|surround| surround.is_start)) {
            (Begin::Given(place), _) => {
                if !place.spans(grid) {
                    // The margin at the sides has the start that it would have had anyway.
                    self.write_start(problem, rays, padding, Guess { volume, begin: Begin::Afresh }, work)?;
                }
                let given = problem.driver.settings.start.unwrap_or_default();
                place.paste(given, grid, volume, |value| clamp(value / divisor));
                problem.driver.summary.record("start", Value::Name("given"));
                return Ok(());
            }
            (Begin::Afresh, None) => return problem.start(self.start, padding, volume, work),
            (Begin::Afresh, Some(surround)) => surround.refine(grid, volume, work.scope())?,
            (Begin::FromCoarser(_), _) => {}
        }
        vector::update(work.executor(), [volume], [], |[x], []| *x = clamp(*x / divisor));
        problem.driver.summary.record("start", Value::Name("coarse"));
        match begin {
            Begin::FromCoarser(coarse) if self.adds_detail() => problem.add_detail(&coarse, padding, volume, work),
            _ => Ok(()),
        }
    }

    /// Records how the run ended, in the data's units.
    pub fn conclude(&self, Outcome { reason, progress }: Outcome, driver: Driver<T>) {
        if reason == Reason::Iterations && driver.settings.iterations.is_none() && !self.scheduled {
            driver.summary.warn(Warning::NotConverged { iterations: progress.iteration });
        }
        let objective = progress.objective.map(|objective| objective * driver.scale * driver.scale);
        let residual = progress.residual.map(|residual| residual * driver.scale);
        let progress = Progress { objective, residual, data_scale: None, ..progress };
        driver.summary.outcome = Some(Outcome { reason, progress });
    }
}

/// No count makes a ray better than the model. So `w ← error² / (noise² / w + model²)`, where `model² = error² − noise²`.
pub(super) fn allow_for_model<T: Real>(weights: &mut [T], noise: f64, error: f64, executor: Executor) {
    let noise_share = T::of(if noise > 0.0 { (noise / error) * (noise / error) } else { 0.0 });
    vector::update(executor, [weights], [], |[w], []| {
        *w = if *w > T::zero() { *w / (noise_share + (T::one() - noise_share) * *w) } else { *w }
    });
}

/// Our projector of the same scan, if this one is a user's.
fn reference<'a, T: Real>(projector: &Tally<'a, T>) -> Result<Option<AnyProjector<'a, T>>> {
    projector.model().is_none().then(|| AnyProjector::new(projector.geometry(), Model::Auto)).transpose()
}

/// [`Problem::gain`]. To measure that of a user's projector, it overwrites the volume.
fn gain<T: Real>(projector: &Tally<T>, volume: &mut [T], mut work: Workspace<T>) -> Result<f64> {
    let Some(ours) = reference(projector)? else { return Ok(1.0) };
    let ratio = sum_of_entries(projector, volume, work.scope())? / sum_of_entries(&ours, volume, work)?;
    check::positive("the projection of a volume of ones, over the length of the geometry's rays,", ratio)
}

pub(super) fn warn_of_coverage<T: Real>(
    geometry: &Geometry,
    padding: Padding,
    summary: &mut Summary,
    mut work: Workspace<T>,
) {
    // Only a circle has an arc to miss.
    let circle = geometry.nominal().map_or(*geometry, |nominal| nominal.geometry);
    let redundancy = Redundancy::new(&circle, &mut work.scope()).ok();
    let missing_arc = redundancy.and_then(|redundancy| redundancy.warning());
    missing_arc.into_iter().chain(padding.warning()).for_each(|warning| summary.warn(warning));
}
