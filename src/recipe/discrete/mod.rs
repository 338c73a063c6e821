//! Objects of air and a few materials: total variation within a support and bounds, with a growing pull towards the materials.
//!
//! The coarsest level finds the shapes, and the finer ones only sharpen them. For a circle of one material from a narrow arc,
//! the coarse levels also search for the walls that no view shows.

mod calibration;
mod plan;
mod pull;
mod search;
mod walls;

use self::calibration::{Calibration, calibrate};
use self::plan::{Plan, may_search};
use self::search::Search;
use self::walls::Walls;
use super::Settings;

use self::pull::{Pull, Weights};
use super::estimates::cells_per_voxel;
use super::pipeline::Recipe;
use super::problem::Problem;
use super::tally::Tally;
use super::tv::{penalty, primal_dual_len};
use crate::geometry::Geometry;
use crate::num::{total, vector};
use crate::projector::AnyProjector;
use crate::prox::Bounds;
use crate::solver::Outcome;
use crate::{Executor, LinearOperator, Real, Result, Workspace};

/// The most materials, air aside.
pub(super) const MOST_MATERIALS: usize = 8;

pub(super) fn discrete<T: Real>() -> Recipe<T> {
    Recipe {
        takes_gridding: false,
        levels: |across| (across / 96).max(1).ilog2() as usize + 1,
        has_own_cascade: true,
        options_len: search_len,
        scheduled: true,
        ..Recipe::new(workspace_len, solve)
    }
}

/// The same model on the [binned scan](binned_scan).
fn binned_projector<'a, T: Real>(projector: &Tally<'a, T>) -> Result<AnyProjector<'a, T>> {
    AnyProjector::new(&binned_scan(projector.geometry())?, projector.model().unwrap_or_default())
}

fn workspace_len<T: Real>(projector: &Tally<T>, executor: Executor) -> Result<usize> {
    let known_voxels = projector.domain_len();
    // A stage's data and weights, and its weighted operator.
    let stage = projector.range_len().saturating_mul(3);
    let binned = binned_projector(projector)?;
    let calibrating = primal_dual_len(projector.geometry(), projector, executor);
    let solving = primal_dual_len(binned.geometry(), &binned, executor);
    Ok(total([known_voxels, stage, calibrating.max(solving)]))
}

/// Elements of workspace that a search adds.
fn search_len<T: Real>(geometry: &Geometry, settings: &Settings<T>, _: Executor) -> Result<usize> {
    Ok(if may_search(geometry, settings) { Search::<T>::storage_len(geometry.grid()) } else { 0 })
}

fn solve<T: Real>(problem: &mut Problem<T>, volume: &mut [T], mut work: Workspace<T>) -> Result<Outcome> {
    let executor = work.executor();
    let known = work.take(volume.len())?;
    let Calibration { levels, circle } = calibrate(problem, known, volume, work.scope())?;
    let plan = Plan::of(problem, circle);
    let top = levels[levels.len() - 1];
    let iterations = problem.driver.settings.iterations.unwrap_or(plan.iterations);
    vector::update(executor, [volume], [known], |[x], [known]| {
        *x = if known < T::zero() { x.max(T::zero()).min(T::of(top)) } else { known }
    });
    let binned = Tally::ours(binned_projector(problem.projector)?, problem.projector.calls);
    binned.placed(problem.driver.settings, |projector| {
        let mut work = work.scope();
        let mut problem = problem.stage(false, &mut work)?.binned(projector);
        let automatic = problem.unit_weight() * libm::sqrt(cells_per_voxel(problem.geometry)[0].max(1.0));
        // The weight on record is the one at the end of the schedule.
        let last_share = (plan.schedule)(1.0).variation;
        let weight = problem.driver.strength_for(automatic * last_share) * automatic;
        problem.driver.record_in_data_units("weight", weight * last_share);

        let tv = penalty(problem.geometry, 1.0, Bounds::new(0.0, top)?, &mut work)?.with_iterations(4);
        let schedule = |call: usize| {
            let shares = (plan.schedule)(call as f64 / iterations as f64);
            Weights { variation: shares.variation * weight, pull: shares.pull * weight }
        };
        let mut pull = Pull { tv, levels: &levels, schedule: &schedule, calls: 0, known };
        let mut work = work.scope();
        let mut outcome = match plan.walk.zip(circle) {
            Some((walk, circle)) => {
                let walls = Walls { grid: *problem.geometry.grid(), level: top, circle };
                let mut search = Search::new(&mut pull, walls, walk, weight, iterations, &mut work)?;
                problem.with_primal_dual(&mut search, plan.dual_step, volume, work, &mut |driver, solver| {
                    driver.run_for(solver, iterations)
                })?
            }
            None => problem.with_primal_dual(&mut pull, plan.dual_step, volume, work, &mut |driver, solver| {
                driver.run_for(solver, iterations)
            })?,
        };
        outcome.progress.objective = None;
        outcome.progress.residual = None;
        Ok(outcome)
    })
}

/// The scan with cells about as wide as a voxel. Finer ones only slow the projector, and show the voxels' edges.
fn binned_scan<'a>(geometry: &Geometry<'a>) -> Result<Geometry<'a>> {
    let [hx, hy, _] = geometry.grid().voxel();
    let cols = geometry.detector().cols();
    geometry.binned(((hx.min(hy) / geometry.ray_spacing()[0] + 0.2) as usize).clamp(1, (cols / 8).max(1)))
}
