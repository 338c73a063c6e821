//! Times iterations: `cargo bench --bench iteration [-- park|tian|jia|c3]`.
//!
//! The first three are papers' own workloads, to set beside their published times. `c3` sets an iteration beside its projections.

use std::ops::ControlFlow;
use std::time::Instant;

use raysum::function::{LeastSquares, Objective, Potential, Reweighting, SmoothTv};
use raysum::geometry::{Angles, Beam, Detector, DetectorShape, Geometry, Grid};
use raysum::metrics::Comparison;
use raysum::operator::Gradient;
use raysum::phantom::Phantom;
use raysum::projector::Footprint;
use raysum::prox::{Bounds, Tv};
use raysum::recipe::{Method, Settings, reconstruct, reconstruct_to_vec, workspace_len};
use raysum::solver::{Alternation, DataStep, PenaltyStep, ProjectedGradient, Solver, Stop, run, unobserved};
use raysum::step::{Armijo, BarzilaiBorwein};
use raysum::{Executor, LinearOperator, Result, Workspace};

const CONE: Beam = Beam::Cone { sod: 1000.0, sdd: 1500.0 };

/// The projector of a scan, the head with this radius, and its projections.
fn scan<'a>(geometry: &Geometry<'a>, radius: f64) -> Result<(Footprint<'a, f32>, Vec<f32>, Vec<f32>)> {
    let (projector, mut truth) = (Footprint::new(geometry)?, vec![0.0; geometry.grid().voxel_count()]);
    Phantom::shepp_logan_3d().scaled(radius, 1.0)?.rasterize(geometry.grid(), 1, &mut truth, Executor::parallel())?;
    let data = projector.forward_to_vec(&truth, Executor::parallel())?;
    Ok((projector, truth, data))
}

fn time_each(name: &str, solver: &mut dyn Solver<f32>) -> Result<()> {
    let start = Instant::now();
    let iterations = run(solver, Stop::after(50), &mut unobserved)?.progress.iteration;
    println!("{name}: {:.3} s for each of {iterations} iterations", start.elapsed().as_secs_f64() / iterations as f64);
    Ok(())
}

/// Table I of Park et al. (2012): 42 views of 512 × 384 cells, and 256 × 256 × 64 voxels.
fn park(executor: Executor) -> Result<()> {
    let (detector, grid) = (Detector::new([512, 384], [0.776; 2])?, Grid::new([256, 256, 64], [0.97, 0.97, 2.0])?);
    let (projector, mut volume, data) =
        scan(&Geometry::new(CONE, detector, grid, Angles::even_degrees(0.0, 200.0 / 42.0, 42))?, 120.0)?;
    volume.fill(0.0);
    let (fit, tv) =
        (LeastSquares::new(&data)?, SmoothTv::new(Gradient::of_grid(&grid), Potential::hyperbola(1e-3)?, 0.5)?);
    let (objective, mut bounds) = (Objective::new(&projector, &fit).with_penalty(&tv), Bounds::NON_NEGATIVE);
    let (mut rule, mut search) = (BarzilaiBorwein::long(1e-5)?, Armijo::default().with_memory(10)?);
    let mut buffer = vec![0.0; ProjectedGradient::workspace_len(&objective, 0, executor)];
    let work = Workspace::new(&mut buffer, executor);
    time_each("GP-BB", &mut ProjectedGradient::new(objective, &mut bounds, &mut rule, &mut search, &mut volume, work)?)
}

/// Table 3 of Tian et al. (2011): 40 views of an arc of 888 cells, and 512² pixels.
fn tian(executor: Executor) -> Result<()> {
    let (detector, grid) =
        (Detector::line(888, 1.0239)?.with_shape(DetectorShape::Arc), Grid::square(512, 500.0 / 512.0)?);
    let geometry = Geometry::new(Beam::Fan { sod: 541.0, sdd: 949.075 }, detector, grid, Angles::full_turn(40))?;
    let ((projector, mut image, data), gradient) = (scan(&geometry, 250.0)?, Gradient::of_grid(&grid));
    image.fill(0.0);
    let fit = DataStep::Cgls { operator: &projector, iterations: 5, damping: 0.0 };
    let len = Alternation::workspace_len(fit, Tv::<f32>::scratch_len_for(&gradient, executor), executor);
    let mut buffer = vec![0.0; 3 * image.len() + len];
    let mut work = Workspace::new(&mut buffer, executor);
    let tv = Tv::new(gradient, 1.0, &mut work)?.with_bounds(Bounds::NON_NEGATIVE).with_iterations(10);
    let mut tv = tv.with_reweighting(Reweighting::gaussian_above(0.95, 1e-6)?, &mut work)?;
    let denoise = PenaltyStep::Prox { prox: &mut tv, step: 1.0 / 60.0 };
    time_each("EPTV with 5 steps of CGLS", &mut Alternation::new(fit, &data, denoise, &mut image, work)?)
}

/// Table 1 of Jia et al. (2011): 40 views of 512 × 384 cells, and 512 × 512 × 70 voxels.
fn jia(executor: Executor) -> Result<()> {
    let (detector, grid) = (Detector::new([512, 384], [1.32, 0.776])?, Grid::new([512, 512, 70], [0.88, 0.88, 2.0])?);
    let geometry = Geometry::new(CONE, detector, grid, Angles::full_turn(40))?;
    let ((_, truth, data), mut settings) = (scan(&geometry, 220.0)?, Settings::default());
    for (method, iterations) in [(Method::FbTv, Some(20)), (Method::Tv, None)] {
        settings.iterations = iterations;
        let start = Instant::now();
        let (volume, summary) = reconstruct_to_vec(method, &geometry, &settings, &data, executor)?;
        let (seconds, error) = (start.elapsed().as_secs_f64(), Comparison::new(&volume, &truth)?.relative_error());
        let made = summary.outcome().map_or(0, |outcome| outcome.progress.iteration);
        println!("{}: {seconds:.0} s for {made} fine iterations, to an error of {:.1}%", method.name(), 100.0 * error);
    }
    Ok(())
}

/// Each iteration is followed by one pair of projections, so that a drift in the machine's speed meets both.
fn c3(executor: Executor) -> Result<()> {
    let geometry =
        Geometry::new(CONE, Detector::new([384; 2], [1.5; 2])?, Grid::cube(256, 1.0)?, Angles::full_turn(90))?;
    let ((projector, mut truth, data), mut settings) = (scan(&geometry, 120.0)?, Settings::default());
    let (mut volume, mut views, mut scratch) =
        (truth.clone(), data.clone(), vec![0.0; projector.scratch_len(executor)]);
    (settings.iterations, settings.levels) = (Some(7), Some(1));
    for method in [Method::Tv, Method::GpBb] {
        let mut buffer = vec![0.0; workspace_len(method, &geometry, &settings, executor)?];
        let (mut start, mut calls, mut ratios) = (Instant::now(), 0.0, Vec::new());
        let work = Workspace::new(&mut buffer, executor);
        reconstruct(method, &geometry, &settings, &data, &mut volume, work, &mut |progress, image| {
            let (own, mut work) = (start.elapsed().as_secs_f64(), Workspace::new(&mut scratch, executor));
            let pair =
                projector.forward(image, &mut views, work.scope()).and(projector.adjoint(&views, &mut truth, work));
            let (seconds, made) =
                (start.elapsed().as_secs_f64() - own, progress.forward_calls + progress.adjoint_calls);
            if progress.iteration > 1 {
                ratios.push((own / (seconds * (made - calls) / 2.0), own));
            }
            (start, calls) = (Instant::now(), made);
            if pair.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        ratios.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (ratio, seconds) = ratios[ratios.len() / 2];
        println!("{}: the median iteration takes {seconds:.2} s, {ratio:.2} times its projections", method.name());
    }
    Ok(())
}

fn main() -> Result<()> {
    let (only, executor) = (std::env::args().skip(1).find(|word| !word.starts_with('-')), Executor::parallel());
    println!("{} threads", executor.thread_count());
    let workloads = [("park", park as fn(Executor) -> Result<()>), ("tian", tian), ("jia", jia), ("c3", c3)];
    workloads
        .iter()
        .filter(|(name, _)| only.as_ref().is_none_or(|only| only == name))
        .try_for_each(|(_, time)| time(executor))
}
