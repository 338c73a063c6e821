//! A random walk among the images that fit a narrow arc, which ends at their mean.

use super::pull::Pull;
use super::walls::Walls;
use crate::function::Function;
use crate::geometry::Grid;
use crate::num::{Random, total, vector};
use crate::prox::{Prox, Step};
use crate::{Executor, Real, Result, Workspace};

/// The push of the walls changes slowly, so it is renewed after this many calls.
const RENEW_EVERY: usize = 8;

/// How a level searches.
#[derive(Clone, Copy)]
pub(super) struct Walk {
    /// The weight of the walls, over the usual weight of a penalty.
    pub walls: f64,
    /// The energy of the noise in one voxel, over the usual weight of a penalty times the attenuation of the material.
    pub temperature: f64,
    /// The share of the iterations at which it starts to take the mean.
    pub mean_from: f64,
    /// The share at which it ends, and leaves the mean to the plain prox.
    pub until: f64,
}

/// A step of Langevin's walk, `x ← prox(x + τ push + √(2τT) noise)`, with the push of the [`Walls`].
pub(super) struct Search<'a, 'p, T> {
    pull: &'a mut Pull<'p, T>,
    walls: Walls,
    walk: Walk,
    /// The usual weight of a penalty.
    weight: f64,
    /// The calls whose results make the mean.
    averaged: core::ops::Range<usize>,
    push: &'a mut [T],
    /// Their sum so far, over their number.
    mean: &'a mut [T],
    /// Scratch for the walls.
    smoothed: &'a mut [T],
}

impl<'a, 'p, T: Real> Search<'a, 'p, T> {
    /// Elements that [`new`](Self::new) takes from the workspace and keeps.
    pub fn storage_len(grid: &Grid) -> usize {
        let push = grid.voxel_count();
        let mean = grid.voxel_count();
        let smoothed = grid.voxel_count();
        total([push, mean, smoothed])
    }

    /// For a solver that makes so many `iterations`.
    pub fn new(
        pull: &'a mut Pull<'p, T>,
        walls: Walls,
        walk: Walk,
        weight: f64,
        iterations: usize,
        work: &mut Workspace<'a, T>,
    ) -> Result<Self> {
        let push = work.take(walls.grid.voxel_count())?;
        let mean = work.take(walls.grid.voxel_count())?;
        let smoothed = work.take(walls.grid.voxel_count())?;
        vector::fill(work.executor(), T::zero(), push);
        vector::fill(work.executor(), T::zero(), mean);
        let call_at = |share: f64| (share * iterations as f64) as usize;
        let averaged = call_at(walk.mean_from)..call_at(walk.until);
        Ok(Self { pull, walls, walk, weight, averaged, push, mean, smoothed })
    }

    /// Adds uniform noise. It is the same in every slice, so that a slice's result does not depend on its place in a stack.
    fn shake(&self, step: f64, x: &mut [T], executor: Executor) {
        let [_, rows, cols] = self.walls.grid.shape();
        let variance = 2.0 * step * self.walk.temperature * self.weight * self.walls.level;
        let width = libm::sqrt(12.0 * variance);
        let seed = self.pull.calls as u64;
        executor.for_each(x.chunks_mut(rows * cols), |slice| {
            let mut random = Random::new(seed);
            slice.iter_mut().for_each(|x| *x += T::of(width * (random.uniform() - 0.5)));
        });
    }
}

impl<T: Real> Function<T> for Search<'_, '_, T> {
    fn value(&self, x: &[T], work: Workspace<T>) -> Result<f64> {
        self.pull.value(x, work)
    }

    fn scratch_len(&self, len: usize, executor: Executor) -> usize {
        self.pull.scratch_len(len, executor).max(self.smoothed.len())
    }
}

impl<T: Real> Prox<T> for Search<'_, '_, T> {
    fn prox(&mut self, step: Step<T>, x: &mut [T], mut work: Workspace<T>) -> Result<f64> {
        let executor = work.executor();
        let call = self.pull.calls;
        if call >= self.averaged.end {
            return self.pull.prox(step, x, work);
        }
        vector::axpy(executor, step.length() * self.walk.walls * self.weight, self.push, x);
        self.shake(step.length(), x, executor);
        let value = self.pull.prox(step, x, work.scope())?;
        if call.is_multiple_of(RENEW_EVERY) {
            self.walls.push(x, self.smoothed, self.push, work)?;
        }
        if self.averaged.contains(&call) {
            vector::axpy(executor, 1.0 / self.averaged.len() as f64, x, self.mean);
            if call + 1 == self.averaged.end {
                vector::copy(executor, self.mean, x);
            }
        }
        Ok(value)
    }
}
