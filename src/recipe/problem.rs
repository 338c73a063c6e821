//! What an iterative recipe works on: normalised and weighted data, and the parameters that follow from them.

use super::driver::Driver;
use super::estimates;
use super::tally::Tally;
use crate::function::LeastSquares;
use crate::geometry::Geometry;
use crate::num::{larger, vector};
use crate::operator::{Compose, Diagonal, non_negative_norm_bound};
use crate::prox::Bounds;
use crate::{Executor, LinearOperator, Real, Result, Workspace};

/// A scan whose data is divided by a power of two near its peak, so that no square leaves the range of `f32`.
pub(super) struct Problem<'a, 'o, T> {
    pub geometry: &'a Geometry<'a>,
    pub projector: &'a Tally<'a, T>,
    /// The projector's line integrals over those in the geometry's unit of length. It is 1 except for a user's.
    pub gain: f64,
    pub data: &'a mut [T],
    /// The rays' weights: 1 for the average one that passes through the object.
    pub weights: Option<&'a mut [T]>,
    pub bounds: Bounds,
    /// The deviation of the noise on a ray of weight 1.
    pub noise: f64,
    /// The same with the error of the voxel model included.
    pub error: f64,
    /// Whether the volume holds the result of a coarser level, or the user's start.
    pub is_refining: bool,
    /// Whether the grid has grown around a volume that does not hold the object.
    pub is_part: bool,
    pub driver: Driver<'a, 'o, T>,
}

/// The misfit, weighted if there are weights.
pub(super) fn least_squares<'a, T: Real>(data: &'a [T], weights: Option<&'a [T]>) -> Result<LeastSquares<'a, T>> {
    weights.map_or_else(|| LeastSquares::new(data), |weights| LeastSquares::weighted(data, weights))
}

/// Counts a ray through air no more than the average one through the object.
pub(super) fn cap_weights<T: Real>(weights: &mut [T], executor: Executor) {
    vector::update(executor, [weights], [], |[w], []| *w = w.min(T::one()));
}

/// `1 / ‖A‖²` or a little less, which gives every step its unit. The bound takes `iterations` products in each direction.
pub(super) fn unit_step<T: Real>(
    operator: &dyn LinearOperator<T>,
    iterations: usize,
    work: Workspace<T>,
) -> Result<f64> {
    non_negative_norm_bound(operator, iterations, work).map(inverse_square)
}

/// `1 / norm²`, or 1 for an operator of zeros.
pub(super) fn inverse_square(norm: f64) -> f64 {
    if norm > 0.0 { 1.0 / (norm * norm) } else { 1.0 }
}

impl<'a, 'o, T: Real> Problem<'a, 'o, T> {
    /// The problem on a [binned](Geometry::binned) scan, with the weighted mean of each group of rays.
    pub fn binned(self, projector: &'a Tally<'a, T>) -> Self {
        let geometry = projector.geometry();
        let fine = *self.geometry.detector();
        let binned = geometry.detector();
        let factor = libm::round(binned.pitch()[0] / fine.pitch()[0]) as usize;
        let rays = geometry.ray_count();
        let model_variance = self.model_variance().max(0.0);
        let data = self.data;
        let mut weights = self.weights;
        // Each ray is written before the group that it is made of, so this can work in place.
        for ray in 0..rays {
            let first = ray / binned.cols() * fine.cols() + ray % binned.cols() * factor;
            let mut weighted_sum = T::zero();
            let mut weight_sum = T::zero();
            for member in first..first + factor {
                let weight = weights.as_ref().map_or(T::one(), |weights| weights[member]);
                weighted_sum += weight * data[member];
                weight_sum += weight;
            }
            data[ray] = if weight_sum > T::zero() { weighted_sum / weight_sum } else { T::zero() };
            if let Some(weights) = &mut weights {
                weights[ray] = weight_sum / T::of_index(factor);
            }
        }
        let noise = self.noise / libm::sqrt(factor as f64);
        let error = libm::sqrt(model_variance + noise * noise);
        Self {
            geometry,
            projector,
            data: &mut data[..rays],
            weights: weights.map(|weights| &mut weights[..rays]),
            noise,
            error,
            ..self
        }
    }

    /// A copy for a stage that changes the data or the weights. It takes one vector of each, and has weights of 1 if there are
    /// none and it `must_weigh`.
    pub fn stage<'b>(&'b mut self, must_weigh: bool, work: &mut Workspace<'b, T>) -> Result<Problem<'b, 'o, T>> {
        let executor = work.executor();
        let data = work.take(self.data.len())?;
        let weights = work.take(self.data.len())?;
        vector::copy(executor, self.data, data);
        match &self.weights {
            Some(given) => vector::copy(executor, given, weights),
            None => vector::fill(executor, T::one(), weights),
        }
        let weights = (must_weigh || self.weights.is_some()).then_some(weights);
        Ok(Problem { data, weights, driver: self.driver.scope(), ..*self })
    }

    /// Calls `solve` with an operator and data whose plain least squares are the weighted ones. This uses up the weights, and leaves
    /// the data multiplied by their roots.
    pub fn whitened<R>(
        &mut self,
        executor: Executor,
        solve: impl FnOnce(&dyn LinearOperator<T>, &[T], &mut Driver<'_, 'o, T>) -> Result<R>,
    ) -> Result<R> {
        self.whitened_by_roots(executor, |operator, data, _, driver| solve(operator, data, driver))
    }

    /// The same, and `solve` is given the roots too.
    pub fn whitened_by_roots<R>(
        &mut self,
        executor: Executor,
        solve: impl FnOnce(&dyn LinearOperator<T>, &[T], Option<&[T]>, &mut Driver<'_, 'o, T>) -> Result<R>,
    ) -> Result<R> {
        let Some(roots) = self.weights.take() else { return solve(self.projector, self.data, None, &mut self.driver) };
        whiten(executor, roots, self.data);
        solve(&Compose::new(&Diagonal::new(roots)?, self.projector)?, self.data, Some(roots), &mut self.driver)
    }

    pub fn largest_weight(&self) -> f64 {
        self.weights.as_deref().map_or(1.0, vector::max_abs)
    }

    /// A rough `‖A‖²`, with no projection: a chord across the grid, times the length of ray in one voxel over all views.
    pub fn curvature(&self) -> f64 {
        let [nx, ny, _] = self.geometry.grid().size();
        let [hx, hy, _] = self.geometry.grid().voxel();
        let [across, along_z] = estimates::cells_per_voxel(self.geometry);
        let nominal = self.geometry.view_count() as f64 * libm::sqrt((nx * ny) as f64) * hx * hy * across * along_z;
        self.gain * self.gain * nominal
    }

    /// [`Estimates::attenuation`](super::Estimates::attenuation).
    pub fn attenuation(&self, executor: Executor) -> f64 {
        estimates::attenuation(self.geometry, self.data, executor) / self.gain
    }

    /// The variance of a ray that is due to the voxel model.
    pub fn model_variance(&self) -> f64 {
        self.error * self.error - self.noise * self.noise
    }

    /// The rays that are not left out.
    pub fn ray_count(&self, executor: Executor) -> f64 {
        let counted = |weights| vector::sum(executor, [weights], |[w]| if w > T::zero() { T::one() } else { w });
        self.weights.as_deref().map_or(self.data.len() as f64, counted)
    }

    /// Replaces negative data by zero.
    pub fn clip_data(&mut self, executor: Executor) {
        vector::update(executor, [self.data], [], |[b], []| *b = larger(*b, T::zero()));
    }

    /// [`Estimates::weight`](super::Estimates::weight): that of an edge-preserving penalty at the strength 1.
    pub fn unit_weight(&self) -> f64 {
        self.gain * self.error * estimates::column_norm(self.geometry, self.geometry.view_count())
    }

    /// The same at the user's strength, or else the user's own weight. It is then on record.
    pub fn penalty_weight(&mut self) -> f64 {
        let automatic = self.unit_weight();
        self.driver.weight(automatic)
    }
}

/// Replaces the weights by their square roots, and multiplies the data by those.
pub(super) fn whiten<T: Real>(executor: Executor, weights: &mut [T], data: &mut [T]) {
    vector::update(executor, [weights, data], [], |[w, b], []| {
        *w = w.sqrt();
        *b *= *w;
    });
}
