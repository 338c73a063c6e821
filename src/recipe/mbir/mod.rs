//! Model-based reconstruction: the primal-dual method of `tv`, with the [`AdaptiveWiener`] filter in the place
//! of the prox, and with rays weighted by the errors that they are found to have.
//!
//! 1. A few iterations of `tv` clear the streaks of FBP, at a fifth of the filter's cost.
//! 2. A trial run with the filter fits the data as closely as their noise suggests.
//! 3. What that run could not fit shows the [`Errors`] of the rays, and the main run weighs them by those.

mod errors;
mod pace;
mod photons;
mod rounds;
mod windows;

pub(super) use self::pace::MOST_ROUNDS;

use self::errors::Errors;
use self::pace::{Pace, Sampling};
use self::rounds::{Filtering, Rounds};
use super::Value;
use super::driver::Driver;
use super::pipeline::Recipe;
use super::primal_dual::RampedPrimalDual;
use super::problem::Problem;
use super::tally::Tally;
use super::tv::{penalty, primal_dual_len};
use crate::num::{total, vector};
use crate::prox::AdaptiveWiener;
use crate::solver::{DUAL_STEP, Outcome, Solver, Stop, run, unobserved};
use crate::{Executor, LinearOperator, Real, Result, Warning, Workspace};

const TV_ITERATIONS: usize = 12;
const TRIAL_ROUNDS: usize = 3;

/// The relative change in a round at which it stops before its schedule ends.
const TOLERANCE: f64 = 1e-3;

pub(super) fn mbir<T: Real>() -> Recipe<T> {
    Recipe { scheduled: true, ..Recipe::new(workspace_len, solve) }
}

fn workspace_len<T: Real>(projector: &Tally<T>, executor: Executor) -> Result<usize> {
    let geometry = projector.geometry();
    let rays = projector.range_len();
    let filter_scratch = AdaptiveWiener::<T>::scratch_len(geometry.grid().shape(), executor);
    let solver = RampedPrimalDual::workspace_len(geometry, projector, filter_scratch, executor);
    let iterate_and_sum = projector.domain_len().saturating_mul(2);
    let filtering = total([AdaptiveWiener::<T>::STORAGE_LEN, iterate_and_sum, solver]);
    // A stage's data and weights, and its weighted operator. The solvers' own vectors leave room for measuring the errors.
    let stage = rays.saturating_mul(3);
    Ok(total([stage, filtering.max(primal_dual_len(geometry, projector, executor))]))
}

fn solve<T: Real>(problem: &mut Problem<T>, volume: &mut [T], mut work: Workspace<T>) -> Result<Outcome> {
    clear_streaks(problem, volume, work.scope())?;

    let trial =
        |_: &mut Driver<T>, rounds: &mut dyn Solver<T>, _| run(rounds, Stop::after(TRIAL_ROUNDS), &mut unobserved);
    filter(problem, Errors::of_noise, volume, work.scope(), trial)?;

    let lacks_arc = problem.driver.summary.warnings().iter().any(|own| matches!(own, Warning::MissingArc { .. }));
    filter(problem, Errors::of_residual, volume, work, |driver, rounds, sampling| {
        let schedule = Stop::after(sampling.rounds(lacks_arc).min(driver.most_iterations));
        driver.run_until(rounds, TOLERANCE, |_| schedule.or_change(TOLERANCE))
    })
}

fn clear_streaks<T: Real>(problem: &mut Problem<T>, volume: &mut [T], mut work: Workspace<T>) -> Result<Outcome> {
    let mut work = work.scope();
    let mut stage = problem.stage(false, &mut work)?;
    let mut tv = penalty(stage.geometry, stage.unit_weight(), stage.bounds, &mut work)?;
    stage.with_primal_dual(&mut tv, DUAL_STEP, volume, work, &mut |_, solver| {
        run(solver, Stop::after(TV_ITERATIONS), &mut unobserved)
    })
}

/// Finds the errors of a problem's rays, given the projection of an image.
type FindErrors<T> = fn(&Problem<T>, &[T], Workspace<T>) -> Result<Errors>;

/// Goes on from the volume with the filter. `drive` runs its rounds.
fn filter<T: Real>(
    problem: &mut Problem<T>,
    find_errors: FindErrors<T>,
    volume: &mut [T],
    mut work: Workspace<T>,
    drive: impl Fn(&mut Driver<T>, &mut dyn Solver<T>, Sampling) -> Result<Outcome>,
) -> Result<Outcome> {
    let executor = work.executor();
    let mut work = work.scope();
    let mut stage = problem.stage(true, &mut work)?;

    let mut lent = work.scope();
    let projection = lent.take(stage.data.len())?;
    stage.projector.forward(volume, projection, lent.scope())?;
    let sampling = Sampling::of(&stage, projection, executor);
    photons::weigh(&mut stage, projection, lent.scope())?;
    let errors = find_errors(&stage, projection, lent.scope())?;
    errors.distrust_edges(&mut stage, projection, lent)?;
    stage.driver.record_in_data_units("ray_error", errors.deviation);
    stage.driver.summary.record("edge_error", Value::Number(errors.edge_shift));

    let pace = Pace::new(sampling, stage.driver.strength() * errors.deviation);
    let mut prox = Filtering::new(stage.geometry.grid().shape(), pace.level_factor, stage.bounds, &mut work)?;
    let iterate = work.take(volume.len())?;
    let sum = work.take(volume.len())?;
    vector::copy(executor, volume, iterate);
    stage.with_steps(&mut prox, pace.steps, iterate, work, &mut |driver, solver| {
        drive(driver, &mut Rounds::new(solver, volume, sum, executor), sampling)
    })
}
