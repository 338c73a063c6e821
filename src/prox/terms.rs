//! The proxes of the data terms and penalties that have one in closed form.

use super::{Prox, Step};
use crate::function::{AbsoluteDeviation, Function, KullbackLeibler, LeastSquares, Tikhonov};
use crate::num::larger;
use crate::{Real, Result, Workspace};

impl<T: Real> Prox<T> for LeastSquares<'_, T> {
    fn prox(&mut self, step: Step<T>, x: &mut [T], work: Workspace<T>) -> Result<f64> {
        let (weights, weight) = self.weights.or(self.data);
        step.update(x, [self.data, weights], work.executor(), |v, t, [b, w]| b + (v - b) / (T::one() + t * weight(w)))?;
        self.value(x, work)
    }
}

impl<T: Real> Prox<T> for AbsoluteDeviation<'_, T> {
    fn prox(&mut self, step: Step<T>, x: &mut [T], work: Workspace<T>) -> Result<f64> {
        let ((weights, weight), delta) = (self.fit.weights.or(self.fit.data), T::of(self.smoothing));
        step.update(x, [self.fit.data, weights], work.executor(), |v, t, [b, w]| {
            let (residual, pull) = (v - b, t * weight(w));
            b + residual * (T::one() - pull / larger(larger(residual.abs(), delta + pull), T::min_positive_value()))
        })?;
        self.value(x, work)
    }
}

impl<T: Real> Prox<T> for KullbackLeibler<'_, T> {
    fn prox(&mut self, step: Step<T>, x: &mut [T], work: Workspace<T>) -> Result<f64> {
        step.update(x, [self.data], work.executor(), |v, t, [b]| {
            // The positive root of m² − 2 h m − t b, less the background, in forms that do not cancel.
            let half = T::of(0.5) * (v + self.background - t);
            let root = (half * half + t * b).sqrt();
            let excess = if root > T::zero() { t * b / (root + half.abs()) } else { root };
            let x = if half > T::zero() { v - t + excess } else { excess - self.background };
            // Rounding must not leave the domain.
            if x < -self.background { -self.background } else { x }
        })?;
        self.value(x, work)
    }
}

impl<T: Real> Prox<T> for Tikhonov {
    fn prox(&mut self, step: Step<T>, x: &mut [T], work: Workspace<T>) -> Result<f64> {
        let weight = T::of(self.weight);
        step.update(x, [], work.executor(), |v, t, []| v / (T::one() + t * weight))?;
        self.value(x, work)
    }
}
