//! The one place where a solver's projections and iterations are counted.

use core::ops::{Add, Mul};

use super::Progress;
use super::space::AlgebraicSpace;
use super::subsets::Part;
use crate::error::check;
use crate::function::Objective;
use crate::num::Codec;
use crate::operator::Side;
use crate::{Executor, LinearOperator, Real, Result, Workspace};

/// Applications of an operator and of its adjoint. A subset of the views counts as its share.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Calls {
    pub forward: f64,
    pub adjoint: f64,
}

impl Calls {
    pub const FORWARD: Self = Self { forward: 1.0, adjoint: 0.0 };
    pub const ADJOINT: Self = Self { forward: 0.0, adjoint: 1.0 };
    pub const PAIR: Self = Self { forward: 1.0, adjoint: 1.0 };

    /// The calls that a solver has reported.
    pub fn of(progress: &Progress) -> Self {
        Self { forward: progress.forward_calls, adjoint: progress.adjoint_calls }
    }
}

impl Add for Calls {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self { forward: self.forward + more.forward, adjoint: self.adjoint + more.adjoint }
    }
}

impl Mul<f64> for Calls {
    type Output = Self;

    fn mul(self, share: f64) -> Self {
        Self { forward: share * self.forward, adjoint: share * self.adjoint }
    }
}

/// The work that a solver has done, set-up included.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Counts {
    pub calls: Calls,
    /// The iterations that are finished.
    pub iterations: usize,
}

impl Counts {
    pub fn exchange(&mut self, codec: &mut Codec) {
        codec.count(&mut self.iterations);
        codec.number(&mut self.calls.forward);
        codec.number(&mut self.calls.adjoint);
    }

    /// Ends an iteration: checks that its measures are finite, and adds the counts to its record.
    pub fn finish(&mut self, progress: Progress) -> Result<Progress> {
        self.iterations += 1;
        check::computed("the iterate", progress.change)?;
        check::computed("the objective", progress.objective.unwrap_or(0.0))?;
        check::computed("the residual", progress.residual.unwrap_or(0.0))?;
        Ok(Progress {
            iteration: self.iterations,
            forward_calls: self.calls.forward,
            adjoint_calls: self.calls.adjoint,
            ..progress
        })
    }
}

pub(super) fn check_start<T: Real>(operator: &dyn LinearOperator<T>, x: &[T]) -> Result<()> {
    check::len("the first guess", operator.domain_len(), x.len())?;
    check::all_finite("the first guess", x)
}

/// What every solver keeps: its operator, its counts, and the scratch that is left after set-up.
pub(super) struct Counted<'a, T> {
    pub operator: &'a dyn LinearOperator<T>,
    pub work: Workspace<'a, T>,
    pub counts: Counts,
}

impl<'a, T: Real> Counted<'a, T> {
    /// Checks the start `x`, and that the workspace holds `needed` elements.
    pub fn new(operator: &'a dyn LinearOperator<T>, x: &[T], needed: usize, work: Workspace<'a, T>) -> Result<Self> {
        check_start(operator, x)?;
        work.require(needed)?;
        Ok(Self { operator, work, counts: Counts::default() })
    }

    pub fn check_data(&self, data: &[T]) -> Result<()> {
        check::len("the data", self.operator.range_len(), data.len())?;
        check::all_finite("the data", data)
    }

    pub fn executor(&self) -> Executor {
        self.work.executor()
    }

    /// The iterations that are finished.
    pub fn iterations(&self) -> usize {
        self.counts.iterations
    }

    /// Takes a vector of the domain, to keep.
    pub fn domain(&mut self) -> Result<&'a mut [T]> {
        self.work.take(self.operator.domain_len())
    }

    /// Takes a vector of the range, to keep.
    pub fn range(&mut self) -> Result<&'a mut [T]> {
        self.work.take(self.operator.range_len())
    }

    /// Lends the operator and the scratch. What is taken from the scope is free again when it ends.
    pub fn scope(&mut self) -> Scope<'_, T> {
        Scope::new(self.operator, &mut self.counts, self.work.scope())
    }

    pub fn forward(&mut self, x: &[T], projection: &mut [T]) -> Result<()> {
        self.scope().forward(x, projection)
    }

    pub fn adjoint(&mut self, rays: &[T], back_projection: &mut [T]) -> Result<()> {
        self.scope().adjoint(rays, back_projection)
    }

    pub fn forward_part(&mut self, part: &Part<T>, x: &[T], projection: &mut [T]) -> Result<()> {
        self.scope().forward_part(part, x, projection)
    }

    pub fn adjoint_part(&mut self, part: &Part<T>, rays: &[T], back_projection: &mut [T]) -> Result<()> {
        self.scope().adjoint_part(part, rays, back_projection)
    }

    pub fn finish(&mut self, progress: Progress) -> Result<Progress> {
        self.counts.finish(progress)
    }
}

/// An operator and some scratch, borrowed for part of an iteration. Every call made through it is counted.
pub(crate) struct Scope<'s, T> {
    operator: &'s dyn LinearOperator<T>,
    counts: &'s mut Counts,
    pub work: Workspace<'s, T>,
}

impl<'s, T: Real> Scope<'s, T> {
    pub fn new(operator: &'s dyn LinearOperator<T>, counts: &'s mut Counts, work: Workspace<'s, T>) -> Self {
        Self { operator, counts, work }
    }

    pub fn executor(&self) -> Executor {
        self.work.executor()
    }

    /// The iterations that are finished.
    pub fn iterations(&self) -> usize {
        self.counts.iterations
    }

    /// Takes a vector of the domain, until the scope ends.
    pub fn domain(&mut self) -> Result<&'s mut [T]> {
        self.work.take(self.operator.domain_len())
    }

    /// Takes a vector of the range, until the scope ends.
    pub fn range(&mut self) -> Result<&'s mut [T]> {
        self.work.take(self.operator.range_len())
    }

    pub fn forward(&mut self, x: &[T], projection: &mut [T]) -> Result<()> {
        self.counts.calls.forward += 1.0;
        self.operator.forward(x, projection, self.work.scope())
    }

    pub fn adjoint(&mut self, rays: &[T], back_projection: &mut [T]) -> Result<()> {
        self.counts.calls.adjoint += 1.0;
        self.operator.adjoint(rays, back_projection, self.work.scope())
    }

    /// Applies the operator with the absolute values of its entries.
    pub fn absolute(&mut self, side: Side, input: &[T], output: &mut [T]) -> Result<()> {
        self.count(if side == Side::Forward { Calls::FORWARD } else { Calls::ADJOINT });
        self.operator.absolute(side, input, output, self.work.scope())
    }

    /// Writes the gradient of an objective on this operator, at an `x` whose `A x` is known. That takes one `Aᵀ`.
    pub(super) fn gradient(
        &mut self,
        objective: &Objective<T>,
        x: &[T],
        projection: &[T],
        gradient: &mut [T],
    ) -> Result<Evaluation> {
        self.count(Calls::ADJOINT);
        let [value, rounding] = objective.gradient_at(x, projection, gradient, self.work.scope())?;
        Ok(Evaluation { value, rounding })
    }

    /// Counts the calls that a part makes for itself: an inner solver, a scaling, or a sweep over single rows.
    pub fn count(&mut self, calls: Calls) {
        self.counts.calls = self.counts.calls + calls;
    }

    pub fn finish(&mut self, progress: Progress) -> Result<Progress> {
        self.counts.finish(progress)
    }
}

/// The value of a function, and the size of its rounding error.
#[derive(Clone, Copy)]
pub(super) struct Evaluation {
    pub value: f64,
    pub rounding: f64,
}
