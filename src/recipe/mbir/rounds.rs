//! The filter as a prox, and the rounds in which it visits each axis once.

use crate::function::Function;
use crate::num::{Codec, Saved, vector};
use crate::prox::{AdaptiveWiener, Bounds, Prox, Step};
use crate::recipe::driver::Resumable;
use crate::solver::{Progress, Solver, move_to};
use crate::{Error, Executor, Real, Result, Workspace};

/// The steps of a round.
const TURNS: usize = 3;

/// A volume with fewer slices is filtered only within them, since its upright planes would be mostly margin.
const LEAST_DEPTH: usize = 8;

/// The filter and the bounds. Its noise level is a factor times the root of the step, as that of a true prox would be.
pub(super) struct Filtering<'a, T> {
    wiener: AdaptiveWiener<'a, T>,
    level_factor: f64,
    bounds: Bounds,
    /// The axis across which the filter works in each step of a round.
    axes: [usize; TURNS],
}

impl<'a, T: Real> Filtering<'a, T> {
    pub fn new(shape: [usize; 3], level_factor: f64, bounds: Bounds, work: &mut Workspace<'a, T>) -> Result<Self> {
        let axes = if shape[0] < LEAST_DEPTH { [0; TURNS] } else { [2, 1, 0] };
        Ok(Self { wiener: AdaptiveWiener::new(shape, work)?, level_factor, bounds, axes })
    }
}

impl<T: Real> Function<T> for Filtering<'_, T> {
    fn value(&self, _: &[T], _: Workspace<T>) -> Result<f64> {
        Err(Error::Unsupported { what: "the filter minimises no function", advice: "call the prox" })
    }
}

impl<T: Real> Prox<T> for Filtering<'_, T> {
    fn prox(&mut self, step: Step<T>, x: &mut [T], mut work: Workspace<T>) -> Result<f64> {
        self.wiener.apply(self.level_factor * libm::sqrt(step.length()), self.axes[0], x, work.scope())?;
        self.axes.rotate_left(1);
        self.bounds.prox(step, x, work)
    }
}

/// After a whole round its axes are in their first order, so it carries nothing.
impl<T> Saved for Filtering<'_, T> {
    fn save_or_restore(&mut self, _: &mut Codec) -> Result<()> {
        Ok(())
    }
}

/// A solver whose iteration is one turn of each axis, and whose image is the mean of those iterates.
///
/// Each iterate is smoothest in the planes that were filtered last, so only their mean settles and treats the axes alike.
pub(super) struct Rounds<'a, T: Real> {
    solver: &'a mut dyn Resumable<T>,
    mean: &'a mut [T],
    sum: &'a mut [T],
    executor: Executor,
}

impl<'a, T: Real> Rounds<'a, T> {
    /// `mean` holds the start.
    pub fn new(solver: &'a mut dyn Resumable<T>, mean: &'a mut [T], sum: &'a mut [T], executor: Executor) -> Self {
        Self { solver, mean, sum, executor }
    }
}

impl<T: Real> Solver<T> for Rounds<'_, T> {
    fn step(&mut self) -> Result<Progress> {
        let mut last = Progress::default();
        vector::fill(self.executor, T::zero(), self.sum);
        for _ in 0..TURNS {
            last = self.solver.step()?;
            vector::axpy(self.executor, 1.0 / TURNS as f64, self.solver.solution(), self.sum);
        }
        let change = move_to(self.executor, self.sum, self.mean).change();
        Ok(Progress { iteration: last.iteration / TURNS, objective: None, change, ..last })
    }

    fn solution(&self) -> &[T] {
        self.mean
    }
}

impl<T: Real> Saved for Rounds<'_, T> {
    fn save_or_restore(&mut self, codec: &mut Codec) -> Result<()> {
        codec.vector(self.mean);
        self.solver.save_or_restore(codec)
    }
}
