//! Model-based reconstruction: the primal-dual method of `tv`, with the [`AdaptiveWiener`] filter in the place
//! of the prox, and with rays weighted by the errors that they are found to have.
//!
//! 1. A few iterations of `tv` clear the streaks of FBP, at a fraction of the filter's cost.
//! 2. A trial run with the filter fits the data as closely as their noise suggests.
//! 3. What that run could not fit shows the [`Errors`] of the rays, and the main run weighs them by those.

mod errors;
mod pace;
mod photons;
mod rounds;
mod windows;

use self::errors::Errors;
use self::pace::{Pace, Sampling, centre_weights};
use self::rounds::{Filtering, Rounds};
use super::Value;
use super::driver::{Driver, Resumable};
use super::pipeline::Recipe;
use super::primal_dual::RampedPrimalDual;
use super::problem::Problem;
use super::tally::Tally;
use super::tv::{penalty, primal_dual_len};
use crate::num::{total, vector};
use crate::prox::AdaptiveWiener;
use crate::solver::{DUAL_STEP, Outcome, Stop, run, unobserved};
use crate::{Executor, LinearOperator, Real, Result, Warning, Workspace};

const TV_ITERATIONS: usize = 12;
const TRIAL_ROUNDS: usize = 3;

/// A trial that finds errors this much larger than it assumed has fitted part of them, so another follows, up to a limit.
const SURPRISE: f64 = 1.4;
const MOST_TRIALS: usize = 3;

pub(super) fn mbir<T: Real>() -> Recipe<T> {
    // With a missing arc it seldom settles, and ends at its limit with a good image.
    Recipe { scheduled: true, ..Recipe::new(workspace_len, solve) }
}

fn workspace_len<T: Real>(projector: &Tally<T>, executor: Executor) -> Result<usize> {
    let geometry = projector.geometry();
    let rays = projector.range_len();
    let filter_scratch = AdaptiveWiener::<T>::scratch_len(geometry.grid().shape(), executor);
    let solver = RampedPrimalDual::workspace_len(geometry, projector, filter_scratch, executor);
    let iterate_and_sum = projector.domain_len().saturating_mul(2);
    let filtering = total([AdaptiveWiener::<T>::STORAGE_LEN, iterate_and_sum, solver]);
    // A stage's data, weights and projection, and the weighted operator's intermediate rays. The errors are measured in the room of
    // the solver's vectors.
    let stage = rays.saturating_mul(4);
    Ok(total([stage, filtering.max(primal_dual_len(geometry, projector, executor))]))
}

fn solve<T: Real>(problem: &mut Problem<T>, volume: &mut [T], mut work: Workspace<T>) -> Result<Outcome> {
    clear_streaks(problem, volume, work.scope())?;

    let mut errors = Errors::least(problem);
    let (mut stage, mut rest) = Stage::new(problem, volume, work.scope())?;
    for _ in 0..MOST_TRIALS {
        let assumed = errors.deviation;
        stage.filter(Errors::even(assumed), volume, rest, |_, rounds, _| {
            run(rounds, Stop::after(TRIAL_ROUNDS), &mut unobserved)
        })?;
        (stage, rest) = Stage::new(problem, volume, work.scope())?;
        errors = Errors::of_residual(&stage.problem, stage.projection, rest.scope())?;
        if errors.deviation <= SURPRISE * assumed {
            break;
        }
    }
    let driver = &mut stage.problem.driver;
    driver.record_in_data_units("ray_error", errors.deviation);
    driver.summary.record("edge_error", Value::Number(errors.edge_shift));

    let errors = errors.times(driver.strength_for(errors.deviation));
    driver.record_in_data_units("weight", errors.deviation);
    let lacks_arc = driver.summary.warnings().iter().any(|own| matches!(own, Warning::MissingArc { .. }));
    stage.filter(errors, volume, rest, |driver, rounds, sampling| driver.resume(rounds, sampling.tolerance(lacks_arc)))
}

fn clear_streaks<T: Real>(problem: &mut Problem<T>, volume: &mut [T], mut work: Workspace<T>) -> Result<Outcome> {
    let mut work = work.scope();
    let mut stage = problem.stage(false, &mut work)?;
    let mut tv = penalty(stage.geometry, stage.unit_weight(), stage.bounds, &mut work)?;
    stage.with_primal_dual(&mut tv, DUAL_STEP, volume, work, &mut |_, solver| {
        run(solver, Stop::after(TV_ITERATIONS), &mut unobserved)
    })
}

/// A copy of the problem with the weights of its photons, and the projection of the image so far.
struct Stage<'a, 'o, T> {
    problem: Problem<'a, 'o, T>,
    projection: &'a [T],
}

impl<'a, 'o, T: Real> Stage<'a, 'o, T> {
    /// Also returns the rest of the workspace.
    fn new(
        problem: &'a mut Problem<'_, 'o, T>,
        volume: &[T],
        mut work: Workspace<'a, T>,
    ) -> Result<(Self, Workspace<'a, T>)> {
        let mut problem = problem.stage(true, &mut work)?;
        let projection = work.take(problem.data.len())?;
        problem.projector.forward(volume, projection, work.scope())?;
        photons::weigh(&mut problem, projection, work.scope())?;
        Ok((Self { problem, projection }, work))
    }

    /// Goes on from the volume with the filter, for rays with these errors. `drive` runs its rounds.
    fn filter(
        self,
        errors: Errors,
        volume: &mut [T],
        mut work: Workspace<T>,
        drive: impl Fn(&mut Driver<T>, &mut dyn Resumable<T>, Sampling) -> Result<Outcome>,
    ) -> Result<Outcome> {
        let Self { mut problem, projection } = self;
        let executor = work.executor();
        errors.distrust_edges(&mut problem, projection, work.scope())?;
        let typical_weight = centre_weights(problem.weights.as_deref_mut().unwrap_or_default(), projection, executor);
        let sampling = Sampling::of(&problem, projection, executor);
        let pace = Pace::new(sampling, errors.deviation / libm::sqrt(typical_weight));

        let mut prox = Filtering::new(problem.geometry.grid().shape(), pace.level_factor, problem.bounds, &mut work)?;
        let iterate = work.take(volume.len())?;
        let sum = work.take(volume.len())?;
        vector::copy(executor, volume, iterate);
        problem.with_steps(&mut prox, pace.steps, iterate, work, &mut |driver, solver| {
            drive(driver, &mut Rounds::new(solver, volume, sum, executor), sampling)
        })
    }
}
