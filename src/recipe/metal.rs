//! Metal artefact reduction (Zhang, Wang and Xing, 2011): find the metal, reconstruct without its rays, and put it back.

use super::estimates::typical_size;
use super::pipeline::Recipe;
use super::problem::Problem;
use super::start::Start;
use super::tally::Tally;
use super::tv::{primal_dual_len, solve_primal_dual};
use super::{Fill, Settings, Value, fbp};
use crate::analytic::Padding;
use crate::function::{Neighborhood, Neighbors, Potential};
use crate::geometry::Geometry;
use crate::num::{total, vector};
use crate::operator::Gradient;
use crate::projector::Siddon;
use crate::sinogram::{interpolate_gaps, mask_shadow, measured_peak, metal_threshold, neighbourhood};
use crate::solver::{CoPs, Outcome, Reason};
use crate::{Executor, LinearOperator, Real, Result, Warning, Workspace};

/// The most of the object's rays that metal may shadow. Beyond it, what was found is a dense shell, and too little is left.
const MOST_SHADOWED: f64 = 0.75;

/// The `δ` of Welsch's prior, over the attenuation round the metal: the paper's 0.002 in water.
const EDGE: f64 = 0.11;

pub(super) fn mar<T: Real>() -> Recipe<T> {
    Recipe { options_len, takes_gridding: false, ..Recipe::new(workspace_len, solve) }
}

fn workspace_len<T: Real>(projector: &Tally<T>, executor: Executor) -> Result<usize> {
    let start = fbp::workspace_len::<T>(projector.geometry(), &Settings::default(), executor).unwrap_or(0);
    let first_image = projector.domain_len();
    // A stage's data and weights, and its weighted operator.
    let stage = projector.range_len().saturating_mul(3);
    let solver = primal_dual_len(projector.geometry(), projector, executor);
    Ok(total([first_image, stage, solver.max(start)]))
}

fn prior(geometry: &Geometry, delta: f64) -> Result<Neighbors> {
    Neighbors::new(Gradient::of_grid(geometry.grid()), Neighborhood::Corners, Potential::welsch(delta)?, 2.0)
}

fn options_len<T: Real>(geometry: &Geometry, settings: &Settings<T>, executor: Executor) -> Result<usize> {
    match settings.fill {
        Fill::Tv => Ok(0),
        Fill::CoPs => Ok(CoPs::<T>::workspace_len(&Siddon::new(geometry), &prior(geometry, 1.0)?, executor)),
        // This one cannot do without FBP.
        Fill::Linear => fbp::workspace_len(geometry, settings, executor).map(|_| 0),
    }
}

fn solve<T: Real>(problem: &mut Problem<T>, volume: &mut [T], mut work: Workspace<T>) -> Result<Outcome> {
    let executor = work.executor();
    let settings = problem.driver.settings;

    // A first image from all rays shows where the metal is.
    let mut first_work = work.scope();
    let mut first_stage = problem.stage(false, &mut first_work)?;
    first_stage.driver.checkpoints = None;
    let first = solve_primal_dual(&mut first_stage, volume, first_work)?;
    problem.driver.summary.record("fill", Value::Name(settings.fill.name()));
    problem.driver.summary.record("metal_voxels", Value::Count(0));
    let mut work = work.scope();
    let kept = work.take(volume.len())?;
    within_view(problem, volume, kept)?;
    let given = settings.metal.map(|level| level / problem.driver.scale);
    let threshold = if given.is_some() { given } else { metal_threshold(kept, work.scope())? };
    let Some(threshold) = threshold.filter(|_| first.reason != Reason::Cancelled) else { return Ok(first) };
    problem.driver.record_in_data_units("metal", threshold);

    // Its rays are left out.
    let mut problem = problem.stage(true, &mut work)?;
    let shadow = leave_out(&mut problem, kept, threshold, work.scope())?;
    if shadow.metal_voxels == 0 {
        return Ok(first);
    }
    let most_shadowed = if given.is_some() { 0.99 } else { MOST_SHADOWED };
    if shadow.share > most_shadowed {
        problem.driver.summary.warn(Warning::MostlyMetal { share: shadow.share });
        return Ok(first);
    }
    problem.driver.summary.record("metal_voxels", Value::Count(shadow.metal_voxels));
    problem.driver.summary.record("shadowed_share", Value::Number(shadow.share));
    let radius = if settings.fill == Fill::CoPs { residual(&problem, volume, work.scope())? } else { 0.0 };
    choose_kept(&problem, volume, threshold, kept, work.scope())?;

    // A second image is made from the other rays, and the metal is put back.
    let weights = problem.weights.as_deref().unwrap_or_default();
    interpolate_gaps(problem.geometry.detector().cols(), weights, problem.data)?;
    problem.start(Start::Fbp, Padding::suited_to(problem.geometry, problem.data)?, volume, work.scope())?;
    let outcome = match settings.fill {
        Fill::Tv => solve_primal_dual(&mut problem, volume, work)?,
        Fill::CoPs => constrained(&mut problem, radius, volume, work)?,
        Fill::Linear => first,
    };
    vector::update(executor, [volume], [kept], |[x], [kept]| *x = if kept.is_finite() { kept } else { *x });
    Ok(outcome)
}

/// The first image stays in the metal, and where no other ray reaches, as inside a tube. `kept` holds that image
/// [within view](within_view), and then holds its values where they stay and infinity elsewhere.
fn choose_kept<T: Real>(
    problem: &Problem<T>,
    first_image: &[T],
    threshold: f64,
    kept: &mut [T],
    mut work: Workspace<T>,
) -> Result<()> {
    let executor = work.executor();
    let threshold = T::of(threshold);
    let coverage = work.take(first_image.len())?;
    problem.projector.adjoint(problem.weights.as_deref().unwrap_or_default(), coverage, work)?;
    let least_coverage = T::of(1e-4 * vector::max_abs(coverage));
    // The first image undershoots beside the metal, which would look like a gap.
    for index in (0..kept.len()).filter(|&index| kept[index] > threshold) {
        neighbourhood(problem.geometry, index, 2).for_each(|run| coverage[run].fill(T::infinity()));
    }
    vector::update(executor, [kept], [first_image, coverage], |[kept], [x, coverage]| {
        *kept = if *kept > threshold || coverage <= least_coverage { x } else { T::infinity() }
    });
    Ok(())
}

/// Copies the image, less the border of the grid, and the rim of the field of view if the object is wider. What lies outside piles
/// up there, and is no metal.
fn within_view<T: Real>(problem: &Problem<T>, volume: &[T], copy: &mut [T]) -> Result<()> {
    let geometry = problem.geometry;
    let [_, rows, cols] = problem.geometry.grid().shape();
    let truncated = Padding::suited_to(geometry, problem.data)? == Padding::Edge;
    let reach =
        geometry.orbit().filter(|_| truncated).map_or(f64::INFINITY, |orbit| 0.9 * orbit.reach(geometry.detector())[1]);
    for (index, (copy, &value)) in copy.iter_mut().zip(volume).enumerate() {
        let [x, y, _] = geometry.grid().position([0.0, (index / cols % rows) as f64, (index % cols) as f64]);
        let inside = (2..cols.saturating_sub(2)).contains(&(index % cols))
            && (2..rows.saturating_sub(2)).contains(&(index / cols % rows));
        *copy = if inside && x * x + y * y < reach * reach { value } else { T::zero() };
    }
    Ok(())
}

struct Shadow {
    metal_voxels: usize,
    /// The share of the rays through the object that meet the metal.
    share: f64,
}

/// Gives the metal's rays the weight zero.
fn leave_out<T: Real>(
    problem: &mut Problem<T>,
    volume: &[T],
    threshold: f64,
    mut work: Workspace<T>,
) -> Result<Shadow> {
    let executor = work.executor();
    let open = work.take(problem.data.len())?;
    let weights = problem.weights.as_deref_mut().unwrap_or_default();
    vector::copy(executor, weights, open);
    let metal_voxels = mask_shadow(problem.projector, problem.geometry, volume, threshold, weights, work)?;
    let dark = T::of((0.05 * measured_peak(problem.data, Some(weights))).max(3.0 * problem.noise));
    let [before, after] = vector::sweep(executor, [], [problem.data, open, weights], |[], [b, before, after]| {
        [before, after].map(|weight| if b > dark && weight > T::zero() { T::one() } else { T::zero() })
    });
    Ok(Shadow { metal_voxels, share: 1.0 - after / before.max(1.0) })
}

/// What an image leaves on the rays that are kept, by the projector of CO-PS.
fn residual<T: Real>(problem: &Problem<T>, volume: &[T], mut work: Workspace<T>) -> Result<f64> {
    let executor = work.executor();
    let rays = work.take(problem.data.len())?;
    let weights = problem.weights.as_deref().unwrap_or_default();
    Siddon::new(problem.geometry).forward(volume, rays, work)?;
    Ok(libm::sqrt(vector::sum(executor, [rays, problem.data, weights], |[z, b, w]| {
        if w > T::zero() { (z - b) * (z - b) } else { w }
    })))
}

fn constrained<T: Real>(
    problem: &mut Problem<T>,
    radius: f64,
    volume: &mut [T],
    mut work: Workspace<T>,
) -> Result<Outcome> {
    let rows = Siddon::new(problem.geometry);
    let weights = problem.weights.as_deref().unwrap_or_default();
    let delta = EDGE * typical_size(volume, work.executor());
    problem.driver.record_in_data_units("discrepancy", radius);
    problem.driver.record_in_data_units("smoothing", delta);
    let prior = prior(problem.geometry, delta)?;
    let [hx, hy, _] = problem.geometry.grid().voxel();
    let mut solver =
        CoPs::new(&rows, problem.data, weights, radius, &prior, volume, work.scope())?.with_damping(hx * hy)?;
    let outcome = problem.driver.run_until(&mut solver, 1e-3, |stop| stop.or_cosine(radius, -0.9).or_change(1e-3))?;
    problem.driver.record_in_data_units("kkt", solver.kkt());
    problem.driver.summary.record(
        "within_discrepancy",
        Value::Flag(outcome.progress.residual.is_some_and(|residual| residual <= radius)),
    );
    Ok(outcome)
}
