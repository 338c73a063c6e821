//! Proximal operators, all in place and in any diagonal metric.
//!
//! | | |
//! |---|---|
//! | shrinkage | [`L1`], [`GroupL1`], [`Lp`], [`p_shrink`] |
//! | sets | [`Bounds`], [`Budget`], [`L2Ball`], [`L1Ball`], [`DataEllipsoid`], a [`Mask`](crate::operator::Mask) |
//! | total variation | [`Tv`], [`TvBall`]; as two papers print it, [`TvDescent`] |
//! | in the place of a prox | [`AdaptiveWiener`], a trained denoiser |
//! | from other proxes | [`Conjugate`], [`Blocks`], [`Composed`] |
//!
//! Least squares, the ℓ1 data term, Kullback-Leibler and Tikhonov in [`function`](crate::function) are proxes too.

mod balls;
mod bounds;
mod budget;
mod calculus;
mod composed;
mod descent;
mod ellipsoid;
mod field;
mod groups;
mod half_point;
mod plain_field;
mod root;
mod shrink;
mod support;
mod terms;
mod tv;
mod wiener;

pub use balls::{L1Ball, L2Ball};
pub use bounds::Bounds;
pub use budget::Budget;
pub(crate) use calculus::conjugate_prox;
pub use calculus::{Blocks, Conjugate};
pub use composed::{Composed, TvBall};
pub use descent::TvDescent;
pub use ellipsoid::DataEllipsoid;
pub(crate) use field::DualField;
pub use shrink::{GroupL1, L1, Lp, p_shrink};
#[cfg(feature = "std")]
pub(crate) use tv::PLAIN_STEP;
pub use tv::{Norm, Tv};
pub use wiener::AdaptiveWiener;

use crate::error::check;
use crate::function::{Function, check_lengths};
use crate::num::vector;
use crate::{Executor, Real, Result, Workspace};

/// The step of a prox: one number, times a positive diagonal if the metric is scaled.
#[derive(Clone, Copy, Debug)]
pub struct Step<'a, T> {
    length: f64,
    scaling: Option<&'a [T]>,
}

impl<'a, T: Real> Step<'a, T> {
    /// A step so short that a prox does nothing but project on its constraints.
    pub(crate) const ONLY_PROJECTING: Self = Self::new(1e-18);

    /// The same step for every element.
    pub const fn new(length: f64) -> Self {
        Self { length, scaling: None }
    }

    /// The step `length · scaling[i]` for element `i`.
    pub const fn scaled(length: f64, scaling: &'a [T]) -> Self {
        Self { length, scaling: Some(scaling) }
    }

    /// The same length with another diagonal, or with none.
    pub const fn with_scaling(self, scaling: Option<&'a [T]>) -> Self {
        Self { length: self.length, scaling }
    }

    /// The common factor.
    pub const fn length(&self) -> f64 {
        self.length
    }

    /// The diagonal, if there is one.
    pub const fn scaling(&self) -> Option<&'a [T]> {
        self.scaling
    }

    /// A projection does not depend on the length, so one that would overflow its multiplier is replaced.
    pub(super) fn for_projection(self) -> Self {
        if (1e-18..=1e18).contains(&self.length) { self } else { Self { length: 1.0, ..self } }
    }

    /// The step of the element that has the longest.
    pub fn longest(&self) -> f64 {
        self.length * self.scaling.map_or(1.0, vector::max_abs)
    }

    /// Replaces each element by `update(element, its step, its inputs)`, after checking the step and the lengths. There may
    /// be up to two inputs.
    pub(crate) fn update<const R: usize>(
        &self,
        x: &mut [T],
        inputs: [&[T]; R],
        executor: Executor,
        update: impl Fn(T, T, [T; R]) -> T + Sync,
    ) -> Result<()> {
        const { assert!(R <= 2) };
        self.check(x.len())?;
        for input in inputs {
            check_lengths(input.len(), [x.len()])?;
        }
        let length = T::of(self.length);
        match self.scaling {
            None => vector::update(executor, [x], inputs, |[x], inputs| *x = update(*x, length, inputs)),
            Some(scaling) => {
                // An array cannot have the length `R + 1`, so the inputs are padded to three with the scaling.
                let padded: [&[T]; 3] = core::array::from_fn(|k| inputs.get(k).copied().unwrap_or(scaling));
                vector::update(executor, [x], padded, |[x], padded| {
                    let [.., scaling] = padded;
                    *x = update(*x, length * scaling, core::array::from_fn(|k| padded[k]));
                });
            }
        }
        Ok(())
    }

    /// Checks that the step is positive and finite for each of `len` elements. Implementations of [`Prox`] call it first.
    pub fn check(&self, len: usize) -> Result<()> {
        check::positive("the step of a prox", T::of(self.length).wide())?;
        let Some(scaling) = self.scaling else { return Ok(()) };
        check::len("the scaling of a step", len, scaling.len())?;
        check::elements("the scaling of a step", scaling, "positive and finite", |s| s > T::zero() && s.is_finite())
    }
}

/// A function `g`, perhaps not smooth or not finite everywhere, whose proximal operator can be computed:
///
/// ```text
/// prox(v) = argmin g(x) + Σ (xᵢ − vᵢ)² / 2tᵢ
/// ```
///
/// for the steps `t`. For the indicator of a set it is the projection on that set.
pub trait Prox<T: Real>: Function<T> {
    /// Replaces `x` by `prox(x)`, and returns `g` there. An iterative prox may keep a warm start between calls.
    fn prox(&mut self, step: Step<T>, x: &mut [T], work: Workspace<T>) -> Result<f64>;

    /// For an iterative prox, a bound on how far the objective of its last result is above the least: its duality gap. That
    /// result is within `√(2 · longest step · gap)` of the exact one. The default, 0, says that it is exact.
    fn gap(&self) -> f64 {
        0.0
    }
}
