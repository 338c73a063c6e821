//! What the data itself tells of the air, the outline, the material and its beam hardening.

use core::f64::consts::PI;

use super::MOST_MATERIALS;
use super::plan::FIRST;
use crate::geometry::Grid;
use crate::num::{quantile, span_mut, vector};
use crate::phantom::{Ellipsoid, Phantom};
use crate::recipe::estimates::typical_size;
use crate::recipe::problem::Problem;
use crate::recipe::tv::penalty;
use crate::recipe::{Shape, Value};
use crate::sinogram::{Hardening, air_mode, fit_cylinder, subtract_air};
use crate::solver::{run, unobserved};
use crate::{LinearOperator, Real, Result, Workspace};

/// The voxels across the solid wall that a circular outline is taken to have.
const WALL: f64 = 2.0;

/// The least line integral, over the peak, that is not air.
const FAINTEST: f64 = 2e-3;

/// The hardening, at the peak, that an error in the outline could pass for.
const LEAST_HARDENING: f64 = 0.05;

/// The outline of a cylinder along z.
#[derive(Clone, Copy)]
pub(super) struct Circle {
    pub center: [f64; 2],
    pub radius: f64,
}

impl Circle {
    pub fn radius_in_voxels(&self, grid: &Grid) -> f64 {
        let [hx, hy, _] = grid.voxel();
        self.radius / libm::sqrt(hx * hy)
    }

    /// From its axis to a point.
    pub fn distance(&self, [x, y, _]: [f64; 3]) -> f64 {
        libm::hypot(x - self.center[0], y - self.center[1])
    }
}

/// What is found of the object.
pub(super) struct Calibration {
    /// The attenuation of each material, rising.
    pub levels: heapless::Vec<f64, MOST_MATERIALS>,
    /// There is none if the shape is free.
    pub circle: Option<Circle>,
}

/// Linearises the data, writes the voxels that are `known` and a negative number for the rest, and may improve the start.
pub(super) fn calibrate<T: Real>(
    problem: &mut Problem<T>,
    known: &mut [T],
    volume: &mut [T],
    mut work: Workspace<T>,
) -> Result<Calibration> {
    let executor = work.executor();
    let geometry = problem.geometry;
    let settings = problem.driver.settings;
    let air = air_mode(problem.data, problem.weights.as_deref())?;
    subtract_air(air, problem.data, executor)?;
    problem.driver.record_in_data_units("air_offset", air);
    problem.driver.summary.record("shape", Value::Name(settings.shape.name()));
    problem.driver.summary.record("material_count", Value::Count(settings.materials.len().max(1)));
    let mut levels: heapless::Vec<_, MOST_MATERIALS> =
        settings.materials.iter().map(|level| level / problem.driver.scale).collect();
    let single = levels.len() <= 1;
    let given = levels.first().copied();

    let fit = || fit_cylinder(geometry, problem.data, problem.weights.as_deref());
    let circle =
        (settings.shape == Shape::Circle).then(fit).transpose()?.map(|(center, radius)| Circle { center, radius });
    let level = if let Some(circle) = circle {
        let Circle { center: [x, y], radius } = circle;
        for (name, value) in [("circle_x", x), ("circle_y", y), ("circle_radius", radius)] {
            problem.driver.summary.record(name, Value::Number(value));
        }
        let level = match given {
            Some(level) if !single => level,
            _ => {
                let chords = work.take(problem.data.len())?;
                Phantom::new(&[Ellipsoid::disc([x, y], radius, 1.0)])?.project(geometry, 1, chords, executor)?;
                let law = Hardening::fit_to_outline(
                    problem.data,
                    chords,
                    problem.weights.as_deref(),
                    problem.noise,
                    executor,
                )?;
                linearise(problem, law, given, work)
            }
        };
        let grid = geometry.grid();
        let [_, rows, cols] = geometry.grid().shape();
        let side = libm::sqrt(grid.voxel()[0] * grid.voxel()[1]);
        let wall = if single { WALL } else { -0.75 };
        for (index, (known, start)) in known.iter_mut().zip(volume).enumerate() {
            let at = grid.position([0.0, (index / cols % rows) as f64, (index % cols) as f64]);
            let depth = (radius - circle.distance(at)) / side;
            *known = T::of(if depth < wall { level * (depth + 0.5).clamp(0.0, 1.0) } else { -1.0 });
            *start = if problem.is_refining { *start } else { T::of(0.8 * level) };
        }
        level
    } else {
        carve(problem, known, work.scope())?;
        // From a limited arc, a wrong outline would pass for hardening.
        let complete = geometry.orbit().is_some_and(|orbit| {
            let [widest, usual] = orbit.angles.gaps(PI);
            widest <= 3.0 * usual && widest < PI / 4.0
        });
        match given {
            Some(level) if !(single && complete) => level,
            _ => from_image(problem, complete, given, volume, work)?,
        }
    };
    if levels.is_empty() {
        levels.extend([level]);
    }
    problem.driver.record_in_data_units("material", levels[levels.len() - 1]);
    Ok(Calibration { levels, circle })
}

/// Makes the data proportional to thickness, by the `given` attenuation, or else by the one that keeps its sum. Returns that.
fn linearise<T: Real>(problem: &mut Problem<T>, law: Hardening, given: Option<f64>, work: Workspace<T>) -> f64 {
    let executor = work.executor();
    let peak = vector::max_abs(problem.data);
    let mass = |data: &[T]| vector::sum(executor, [data], |[b]| b.abs());
    let before = mass(problem.data);
    law.apply(problem.data, executor);
    let level = given.unwrap_or(before / mass(problem.data));
    vector::scale(executor, level, problem.data);
    problem.driver.summary.record("hardening", Value::Number(law.quadratic * peak / law.linear));
    level
}

/// Marks as air the voxels that some view sees only air through.
fn carve<T: Real>(problem: &Problem<T>, known: &mut [T], mut work: Workspace<T>) -> Result<()> {
    let executor = work.executor();
    let [views, rows, cols] = problem.geometry.data_shape();
    let rays = work.take(problem.data.len())?;
    let seen = work.take(known.len())?;
    // The mean of five rays through air stays below the deviation of one.
    let threshold = T::of((FAINTEST * vector::max_abs(problem.data)).max(problem.noise));
    let is_air = |line: usize, col: usize| {
        let near = line * cols + col.saturating_sub(2)..line * cols + (col + 3).min(cols);
        let measured = problem.weights.as_deref().is_none_or(|weights| !weights[near.clone()].contains(&T::zero()));
        measured
            && problem.data[near.clone()].iter().fold(T::zero(), |sum, &b| sum + b)
                < threshold * T::of_index(near.len())
    };
    let reach = usize::from(!problem.geometry.is_stack());
    for (ray, flag) in rays.iter_mut().enumerate() {
        let line = ray / cols;
        let row = ray / cols % rows;
        let mut lines = line - row.min(reach)..=line + (rows - 1 - row).min(reach);
        *flag = if lines.all(|line| is_air(line, ray % cols)) { T::one() } else { T::zero() };
    }
    problem.projector.adjoint(rays, known, work.scope())?;
    vector::fill(executor, T::one(), rays);
    problem.projector.adjoint(rays, seen, work)?;
    // Two views' worth, so that no single stray ray cuts a slot.
    let share = T::of((2.0 / views as f64).min(0.9));
    vector::update(executor, [known], [seen], |[air], [seen]| {
        *air = if *air >= share * seen { T::zero() } else { -T::one() }
    });
    Ok(())
}

/// The attenuation of one material from a plain TV image, and its hardening too if the scan is `complete`.
fn from_image<T: Real>(
    problem: &mut Problem<T>,
    complete: bool,
    given: Option<f64>,
    volume: &mut [T],
    mut work: Workspace<T>,
) -> Result<f64> {
    let executor = work.executor();
    if !problem.is_refining {
        let mut work = work.scope();
        let mut tv = penalty(problem.geometry, problem.unit_weight(), problem.bounds, &mut work)?;
        let mut first = problem.stage(false, &mut work)?;
        first.with_primal_dual(&mut tv, FIRST.dual_step, volume, work, &mut |driver, solver| {
            run(solver, driver.preliminary(), &mut unobserved)
        })?;
    }
    let solid = work.take(volume.len())?;
    let half = T::of(0.5 * typical_size(volume, executor));
    // Blurred edges lower the mean of the material, but not its upper quartile.
    let count = solid.iter_mut().zip(volume.iter().filter(|&&x| x > half)).map(|(slot, &x)| *slot = x).count();
    let level = quantile(span_mut(solid, 0, count), 0.75);
    if count == 0 || !complete {
        return Ok(given.unwrap_or(if count == 0 { problem.attenuation(executor) } else { level.wide() }));
    }
    let thickness = work.take(problem.data.len())?;
    let median = quantile(span_mut(solid, 0, count), 0.5);
    let one = T::one();
    vector::update(executor, [solid], [volume], |[solid], [x]| {
        *solid = ((x + x) / level - T::of(0.5)).max(T::zero()).min(one)
    });
    problem.projector.forward(solid, thickness, work.scope())?;
    let law = Hardening::fit(problem.data, thickness, problem.weights.as_deref(), executor)?;
    // Without cupping, the image knows the attenuation better than its outline does.
    if law.quadratic * vector::max_abs(problem.data) < LEAST_HARDENING * law.linear {
        return Ok(given.unwrap_or(median.wide()));
    }
    Ok(linearise(problem, law, given, work))
}
