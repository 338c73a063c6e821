//! The methods with no penalty. What keeps noise out of their images is stopping early.

use super::Value;
use super::estimates::cells_per_voxel;
use super::pipeline::Recipe;
use super::problem::{Problem, cap_weights};
use super::start::Start;
use super::tally::Tally;
use crate::num::vector;
use crate::projector::{Model, Projector, Siddon};
use crate::solver::{Algebraic, Art, Cgls, Outcome, Stop, Subsets};
use crate::{Executor, Real, Result, Workspace};

/// The relative change at which each method stops.
pub(super) const CGLS_TOLERANCE: f64 = 4e-3;
pub(super) const SIRT_TOLERANCE: f64 = 1e-3;
pub(super) const SART_TOLERANCE: f64 = 4e-3;
const MLEM_TOLERANCE: f64 = 2e-3;
const ART_TOLERANCE: f64 = 4e-3;

/// Errors that the noise estimate misses level the misfit of CGLS off above it. Its steps stay long, and only amplify them. So it
/// also stops when the misfit is within this share of its recent mean.
pub(super) const CGLS_PLATEAU: f64 = 0.02;

/// The residual at which to stop: the share of the noise that a good image leaves unexplained.
///
/// With many more rays than voxels that is all of it. With few, the image can and should take up most of it, since fitting
/// so few rays amplifies little.
fn discrepancy<T: Real>(problem: &mut Problem<T>, is_whitened: bool, executor: Executor) -> f64 {
    let rays = problem.data.len() as f64;
    let voxels = problem.geometry.grid().voxel_count() as f64;
    // The variance of a ray in the residual, over that of a ray of weight 1.
    let variance = |weight: T| match weight > T::zero() {
        true if is_whitened => T::one(),
        // A starved ray's error is capped by the floor on its count.
        true => weight.recip().min(T::of(100.0)),
        false => T::zero(),
    };
    let variances =
        problem.weights.as_deref().map_or(rays, |weights| vector::sum(executor, [weights], |[w]| variance(w)));
    // A coarse level must not fit what its voxels cannot model: no finer one could take that back out of the null space.
    let deviation =
        if problem.driver.is_coarse { 3.0 * problem.error } else { problem.noise * libm::sqrt(rays / (rays + voxels)) };
    let norm = deviation * libm::sqrt(variances);
    problem.driver.record_in_data_units("discrepancy", norm);
    norm
}

/// The rules that stop at the discrepancy, or when the image has stopped changing.
///
/// A support that has grown has errors of its own, which level the residual off above the noise. From there on an iteration only
/// amplifies them, so it also stops when the residual stalls. `pace` is about how many steps of SIRT one of the method's is worth.
fn at_noise<T>(problem: &Problem<T>, discrepancy: f64, tolerance: f64, pace: f64) -> impl Fn(Stop) -> Stop + use<T> {
    let least_gain = problem.is_part.then_some(0.003 * pace);
    move |stop| stop.or_discrepancy(discrepancy).or_change(tolerance).or_stall(least_gain)
}

pub(super) fn cgls<T: Real>() -> Recipe<T> {
    Recipe::unbounded(|projector, executor| Ok(Cgls::workspace_len(projector, executor)), solve_cgls)
}

fn solve_cgls<T: Real>(problem: &mut Problem<T>, volume: &mut [T], work: Workspace<T>) -> Result<Outcome> {
    let discrepancy = discrepancy(problem, true, work.executor());
    let rules = at_noise(problem, discrepancy, CGLS_TOLERANCE, 4.0);
    let rules = |stop| rules(stop).or_plateau(CGLS_PLATEAU);
    #[cfg(feature = "std")]
    if let Some(outcome) = super::resident::cgls(problem, CGLS_TOLERANCE, &rules, volume)? {
        return Ok(outcome);
    }
    problem.whitened(work.executor(), |operator, data, driver| {
        let mut solver = Cgls::new(operator, data, 0.0, volume, work)?;
        driver.resume_until(&mut solver, CGLS_TOLERANCE, rules)
    })
}

/// A form of the simultaneous algebraic method.
pub(super) struct Form {
    pub subsets: usize,
    pub relaxation: f64,
    pub tolerance: f64,
}

pub(super) fn sirt<T: Real>() -> Recipe<T> {
    // Nearly twice the plain step, which is the limit of convergence.
    const SIRT: Form = Form { subsets: 1, relaxation: 1.9, tolerance: SIRT_TOLERANCE };
    let solve =
        |problem: &mut Problem<T>, volume: &mut [T], work: Workspace<T>| solve_algebraic(SIRT, problem, volume, work);
    Recipe { start: Start::Zero, takes_gridding: false, ..Recipe::new(whole_len, solve) }
}

fn whole_len<T: Real>(projector: &Tally<T>, executor: Executor) -> Result<usize> {
    Ok(Algebraic::workspace_len(Subsets::whole(projector), executor))
}

pub(super) fn sart<T: Real>() -> Recipe<T> {
    Recipe {
        takes_gridding: false,
        workspace_len: |projector, executor| {
            Ok(Algebraic::workspace_len(Subsets::interleaved(projector, subset_count(projector))?, executor))
        },
        solve: |problem, volume, work| {
            let form = Form { subsets: subset_count(problem.projector), relaxation: 1.0, tolerance: SART_TOLERANCE };
            solve_algebraic(form, problem, volume, work)
        },
        ..sirt()
    }
}

/// At least four views in each, since every subset costs a pass over the volume.
pub(super) fn subset_count<T: Real>(projector: &dyn Projector<T>) -> usize {
    (projector.view_count() / 4).clamp(1, 16)
}

fn solve_algebraic<T: Real>(
    form: Form,
    problem: &mut Problem<T>,
    volume: &mut [T],
    work: Workspace<T>,
) -> Result<Outcome> {
    let discrepancy = discrepancy(problem, false, work.executor());
    let rules = at_noise(problem, discrepancy, form.tolerance, form.subsets as f64 * form.relaxation);
    problem.driver.summary.record("subsets", Value::Count(form.subsets));
    problem.driver.summary.record("relaxation", Value::Number(form.relaxation));
    #[cfg(feature = "std")]
    if let Some(outcome) = super::resident::algebraic(problem, &form, &rules, volume)? {
        return Ok(outcome);
    }
    let subsets = Subsets::interleaved(problem.projector, form.subsets)?;
    let mut solver = Algebraic::sirt(subsets, problem.data, problem.weights.as_deref(), volume, work)?
        .with_plain_start()
        .with_relaxation(form.relaxation)?
        .with_bounds(problem.bounds)?;
    problem.driver.resume_until(&mut solver, form.tolerance, rules)
}

pub(super) fn mlem<T: Real>() -> Recipe<T> {
    Recipe { start: Start::Flat, takes_gridding: false, ..Recipe::new(whole_len, solve_mlem) }
}

fn solve_mlem<T: Real>(problem: &mut Problem<T>, volume: &mut [T], work: Workspace<T>) -> Result<Outcome> {
    let discrepancy = discrepancy(problem, false, work.executor());
    let rules = at_noise(problem, discrepancy, MLEM_TOLERANCE, 1.0);
    problem.clip_data(work.executor());
    if let Some(weights) = problem.weights.as_deref_mut() {
        // Its likelihood already fixes each ray's variance, so weights can only leave rays out.
        weights.iter_mut().filter(|weight| **weight > T::zero()).for_each(|weight| *weight = T::one());
    }
    let whole = Subsets::whole(problem.projector);
    let mut solver =
        Algebraic::mlem(whole, problem.data, problem.weights.as_deref(), volume, work)?.with_bounds(problem.bounds)?;
    problem.driver.resume_until(&mut solver, MLEM_TOLERANCE, rules)
}

pub(super) fn art<T: Real>() -> Recipe<T> {
    Recipe { start: Start::Zero, projector: Some(Model::Siddon), ..Recipe::new(art_len, solve_art) }
}

fn art_len<T: Real>(projector: &Tally<T>, executor: Executor) -> Result<usize> {
    Ok(Art::<T>::workspace_len(&Siddon::new(projector.geometry()), executor))
}

fn solve_art<T: Real>(problem: &mut Problem<T>, volume: &mut [T], work: Workspace<T>) -> Result<Outcome> {
    /// The full steps of SIRT that one sweep is to be worth, however many rays cross each voxel.
    const PACE: f64 = 10.0;
    let executor = work.executor();
    let rows = Siddon::new(problem.geometry);
    let discrepancy = discrepancy(problem, false, executor);
    let rules = at_noise(problem, discrepancy, ART_TOLERANCE, PACE);
    let [across, along_z] = cells_per_voxel(problem.geometry);
    let relaxation = (PACE / (rows.view_count() as f64 * across * along_z)).clamp(0.01, 1.0);
    problem.driver.summary.record("relaxation", Value::Number(relaxation));

    let [hx, hy, _] = problem.geometry.grid().voxel();
    let mut solver = Art::new(&rows, problem.data, volume, work)?
        .with_block(rows.view_len())
        .with_bounds(problem.bounds)
        .with_relaxation(relaxation)?
        .with_damping(hx * hy)?;
    if let Some(weights) = problem.weights.as_deref_mut() {
        // Beside rays through air, those through the object would barely move it.
        cap_weights(weights, executor);
        solver = solver.with_weights(weights)?;
    }
    problem.driver.run_until(&mut solver, ART_TOLERANCE, rules)
}
