//! `½‖Ax − b‖² + λ TV(x)` within bounds, by four routes.

use super::pipeline::Recipe;
use super::primal_dual::{RampedPrimalDual, TOLERANCE};
use super::problem::{Problem, unit_step};
use super::tally::Tally;
use crate::function::{LeastSquares, Objective};
use crate::geometry::Geometry;
use crate::num::total;
use crate::operator::Gradient;
use crate::prox::{Bounds, Tv};
use crate::solver::{DUAL_STEP, Momentum, Outcome, ProximalGradient};
use crate::step::Fixed;
use crate::{Executor, LinearOperator, Real, Result, Workspace};

/// The warm start carries the prox's dual field from call to call, so two iterations keep up with the solver.
pub(super) const PROX_ITERATIONS: usize = 2;

pub(super) fn penalty<'a, T: Real>(
    geometry: &Geometry,
    weight: f64,
    bounds: Bounds,
    work: &mut Workspace<'a, T>,
) -> Result<Tv<'a, T>> {
    Ok(Tv::new(Gradient::of_grid(geometry.grid()), weight, work)?.with_bounds(bounds).with_iterations(PROX_ITERATIONS))
}

/// The primal-dual method with a ramp filter as its dual step.
pub(super) fn primal_dual<T: Real>() -> Recipe<T> {
    Recipe::new(|projector, executor| Ok(primal_dual_len(projector.geometry(), projector, executor)), solve_primal_dual)
}

/// Elements of workspace for that method and its [`penalty`].
pub(super) fn primal_dual_len<T: Real>(
    geometry: &Geometry,
    operator: &dyn LinearOperator<T>,
    executor: Executor,
) -> usize {
    let gradient = Gradient::of_grid(geometry.grid());
    let prox_scratch = Tv::<T>::scratch_len_for(&gradient, executor);
    let solver = RampedPrimalDual::workspace_len(geometry, operator, prox_scratch, executor);
    total([Tv::<T>::storage_len(&gradient), solver])
}

pub(super) fn solve_primal_dual<T: Real>(
    problem: &mut Problem<T>,
    volume: &mut [T],
    mut work: Workspace<T>,
) -> Result<Outcome> {
    let weight = problem.penalty_weight();
    #[cfg(feature = "std")]
    if let Some(outcome) = super::resident::tv(problem, weight, volume, work.scope())? {
        return Ok(outcome);
    }
    let mut tv = penalty(problem.geometry, weight, problem.bounds, &mut work)?;
    problem.with_primal_dual(&mut tv, DUAL_STEP, volume, work, &mut |driver, solver| driver.resume(solver, TOLERANCE))
}

/// A form of the proximal gradient method.
struct Form {
    momentum: Momentum,
    is_monotone: bool,
    /// The step, in units of a proven `1 / L`.
    step: f64,
    /// The iterations of each prox. Its long dual steps overshoot in turns, so an even number ends nearer.
    prox_iterations: usize,
    /// The change at which it stops.
    tolerance: f64,
}

const FISTA: Form =
    Form { momentum: Momentum::Fista, is_monotone: false, step: 1.0, prox_iterations: 2, tolerance: 5e-4 };

/// Its certificate needs a better prox than FISTA does.
const MFPGM: Form = Form { momentum: Momentum::FPGM, is_monotone: true, prox_iterations: 4, tolerance: 7e-4, ..FISTA };

/// Its steps are so short that it must stop at a far smaller change than FISTA, to end as near the minimiser.
const FORWARD_BACKWARD: Form = Form { momentum: Momentum::None, step: 1.9, tolerance: 3e-5, ..FISTA };

pub(super) fn fista<T: Real>() -> Recipe<T> {
    Recipe::new(proximal_len, |problem, volume, work| solve_proximal(FISTA, problem, volume, work))
}

pub(super) fn fpgm<T: Real>() -> Recipe<T> {
    Recipe::new(proximal_len, |problem, volume, work| solve_proximal(MFPGM, problem, volume, work))
}

/// The method of Jia et al. (2011): no momentum, and up to four levels with at least 16 voxels across the coarsest.
pub(super) fn forward_backward<T: Real>() -> Recipe<T> {
    Recipe {
        levels: |across| ((across / 16).max(1).ilog2() as usize + 1).min(4),
        ..Recipe::new(proximal_len, |problem, volume, work| solve_proximal(FORWARD_BACKWARD, problem, volume, work))
    }
}

fn proximal_len<T: Real>(projector: &Tally<T>, executor: Executor) -> Result<usize> {
    let gradient = Gradient::of_grid(projector.geometry().grid());
    let misfit = LeastSquares::new(&[])?;
    let prox_scratch = Tv::<T>::scratch_len_for(&gradient, executor);
    let solver = ProximalGradient::workspace_len(&Objective::new(projector, &misfit), prox_scratch, executor);
    let norm_bound = projector.norm_scratch_len(executor);
    Ok(total([Tv::<T>::storage_len(&gradient), solver.max(norm_bound)]))
}

fn solve_proximal<T: Real>(
    form: Form,
    problem: &mut Problem<T>,
    volume: &mut [T],
    mut work: Workspace<T>,
) -> Result<Outcome> {
    let weight = problem.penalty_weight();
    let mut tv = penalty(problem.geometry, weight, problem.bounds, &mut work)?.with_iterations(form.prox_iterations);
    problem.whitened(work.executor(), |operator, data, driver| {
        let mut rule = Fixed::new(form.step * unit_step(operator, 3, work.scope())?)?;
        let misfit = LeastSquares::new(data)?;
        let objective = Objective::new(operator, &misfit);
        let mut solver = ProximalGradient::new(objective, &mut tv, &mut rule, form.momentum, volume, work.scope())?;
        if form.is_monotone {
            solver = solver.monotone();
        }
        driver.run(&mut solver.restarting(), form.tolerance)
    })
}
