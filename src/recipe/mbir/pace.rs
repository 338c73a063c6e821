//! The steps, the filter's noise level and the tolerance, from the noise and from how densely the views sample the object.

use super::errors::SHADOW;
use crate::num::{pieces, vector};
use crate::recipe::primal_dual::Steps;
use crate::recipe::problem::Problem;
use crate::solver::knee;
use crate::{Executor, Real};

/// The relative change in a round at which the main run stops. The second is for a missing arc or very few views.
const TOLERANCE: f64 = 6e-3;
const LEAST_TOLERANCE: f64 = 1e-3;

/// The [`Sampling::view_share`] below which the tolerance falls.
const SPARSE: f64 = 0.05;

/// The mean width of a shadow in the images that the rules were fitted on, over that of their grid.
const TRAINED_FILL: f64 = 0.78;

/// The least noise of a voxel, over the attenuation. Exact data need a level too, or nothing would fill in between their views.
const LEAST_NOISE: f64 = 0.003;

/// The knee from which the views overlap at every frequency.
const DENSE: f64 = 0.5;

/// The dual step times the curvature and the primal step. The ramp overshoots by up to 1.85 near its knee, and the product must
/// stay below 1.
const STEP_PRODUCT: f64 = 0.45;

/// `exp(constant) · (noise share / 0.2)^noise · (view share / 0.1)^views`. `training/train.py` fits these along with the filter.
struct PowerLaw {
    constant: f64,
    noise: f64,
    views: f64,
}

/// The primal step times the curvature.
const STEP: PowerLaw = PowerLaw { constant: -0.587, noise: -0.881, views: -0.614 };
/// The filter's level, over the rays' deviation times the root of the primal step.
const LEVEL: PowerLaw = PowerLaw { constant: 0.245, noise: -0.222, views: 0.113 };

impl PowerLaw {
    /// Shares beyond those of the training are clamped, except that the law goes on towards lower noise.
    fn at(&self, noise_share: f64, view_share: f64) -> f64 {
        let noise = libm::pow(noise_share.min(3.0) / 0.2, self.noise);
        let views = libm::pow(view_share.clamp(0.02, DENSE) / 0.1, self.views);
        libm::exp(self.constant) * noise * views
    }
}

/// How a scan samples its object, which may fill only part of the grid.
#[derive(Clone, Copy)]
pub(super) struct Sampling {
    /// `AᵀA` at the highest frequency at which the views overlap, on the grid and on the object alone.
    grid_curvature: f64,
    curvature: f64,
    /// That frequency for the object, in cycles for each voxel. It is in proportion to the views, and ½ where they suffice.
    view_share: f64,
    attenuation: f64,
}

impl Sampling {
    /// Given the projection of an image of the object.
    pub fn of<T: Real>(problem: &Problem<T>, projection: &[T], executor: Executor) -> Self {
        let geometry = problem.geometry;
        let [nx, ny, _] = geometry.grid().size();
        let [hx, hy, _] = geometry.grid().voxel();
        let cell = geometry.ray_spacing()[0];
        let side = (nx as f64 * hx).max(ny as f64 * hy);

        // The width of a shadow is (Σp)² / Σp² along a row.
        let row_sums =
            pieces(projection, geometry.detector().cols()).map(|row| vector::sum(executor.single(), [row], |[p]| p));
        let cells = row_sums.map(|sum| sum * sum).sum::<f64>() / vector::dot(executor, projection, projection);
        let fill = if cells > 0.0 { (cells * cell / side / TRAINED_FILL).clamp(0.1, 1.0) } else { 1.0 };

        let of_one_view = problem.curvature() / geometry.view_count() as f64;
        let view_share = knee(geometry) * libm::sqrt(hx * hy) / cell / fill;
        Self {
            grid_curvature: of_one_view * (knee(geometry) / DENSE).max(1.0),
            curvature: of_one_view * fill * (view_share / DENSE).max(1.0),
            view_share,
            attenuation: problem.attenuation(executor) / fill,
        }
    }

    /// The change at which to stop. What the views leave open is filled in by many small changes.
    pub fn tolerance(self, lacks_arc: bool) -> f64 {
        let sparseness = (self.view_share / SPARSE).min(1.0);
        if lacks_arc { LEAST_TOLERANCE } else { (TOLERANCE * sparseness * sparseness).max(LEAST_TOLERANCE) }
    }
}

/// The parameters of a run.
pub(super) struct Pace {
    pub steps: Steps,
    /// The filter's level over the root of the primal step.
    pub level_factor: f64,
}

impl Pace {
    /// For rays with errors of this deviation.
    pub fn new(sampling: Sampling, deviation: f64) -> Self {
        // The deviation that would give a voxel as much noise as it has attenuation.
        let unit = sampling.attenuation * libm::sqrt(sampling.curvature);
        let noise_share = (deviation / unit).max(LEAST_NOISE);
        let primal = STEP.at(noise_share, sampling.view_share) / sampling.curvature;
        // The dual filter has to stay below 1 even where the primal step vanishes.
        let dual = STEP_PRODUCT / (primal * sampling.grid_curvature + 0.03);
        Self {
            steps: Steps { dual, primal: Some(primal) },
            level_factor: LEVEL.at(noise_share, sampling.view_share) * noise_share * unit,
        }
    }
}

/// Divides the weights by their geometric mean in the shadow, and returns that mean.
///
/// The steps are made for a weight of 1. The arithmetic mean follows the brightest rays, and would leave a dense object's middle
/// nearly still.
pub(super) fn centre_weights<T: Real>(weights: &mut [T], projection: &[T], executor: Executor) -> f64 {
    let shadow = T::of(SHADOW * vector::max_abs(projection));
    let [count, logarithms] = vector::sweep(executor, [], [weights, projection], |[], [w, p]| {
        if p > shadow && w > T::zero() { [T::one(), w.ln()] } else { [T::zero(); 2] }
    });
    let mean = libm::exp(logarithms / count.max(1.0)).max(1e-6);
    vector::scale(executor, 1.0 / mean, weights);
    mean
}
