//! The measures of progress that solvers share.

use crate::num::vector;
use crate::{Executor, Real};

/// How far an iteration moved a vector.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Movement {
    /// `‖x⁺ − x‖²`.
    pub distance_squared: f64,
    /// `‖x⁺‖²`.
    pub norm_squared: f64,
}

impl Movement {
    /// From the two sums of a sweep whose terms are those of [`move_element`].
    pub fn from_sums([distance_squared, norm_squared]: [f64; 2]) -> Self {
        Self { distance_squared, norm_squared }
    }

    /// The [change](super::Progress::change) that a solver reports.
    pub fn change(self) -> f64 {
        relative(self.distance_squared, self.norm_squared)
    }
}

/// Moves one element to `next`, and returns its terms of the two sums of a [`Movement`].
#[inline(always)]
pub(super) fn move_element<T: Real>(x: &mut T, next: T) -> [T; 2] {
    let change = next - *x;
    *x = next;
    [change * change, next * next]
}

/// `x ← next`.
pub(crate) fn move_to<T: Real>(executor: Executor, next: &[T], x: &mut [T]) -> Movement {
    Movement::from_sums(vector::sweep(executor, [x], [next], |[x], [next]| move_element(x, next)))
}

/// `x ← x + step · direction`.
pub(super) fn advance<T: Real>(executor: Executor, step: f64, direction: &[T], x: &mut [T]) -> Movement {
    let step = T::of(step);
    Movement::from_sums(vector::sweep(executor, [x], [direction], |[x], [p]| {
        *x += step * p;
        [step * p * step * p, *x * *x]
    }))
}

/// The move from `old` to `new`.
pub(super) fn movement_between<T: Real>(executor: Executor, old: &[T], new: &[T]) -> Movement {
    Movement::from_sums(vector::sweep(executor, [], [old, new], |[], [old, new]| {
        [(new - old) * (new - old), new * new]
    }))
}

/// `√(moved / size)` for two squared norms. It is at most 1, and 0 if nothing moved.
pub(crate) fn relative(moved: f64, size: f64) -> f64 {
    if moved == 0.0 { 0.0 } else { libm::sqrt(moved / size.max(moved)) }
}

/// `√(now / first)` for two squared norms, or 0 if the first is 0.
pub(super) fn shrunk(now: f64, first: f64) -> f64 {
    if first == 0.0 { 0.0 } else { libm::sqrt(now / first) }
}

/// Turns a norm that vanishes at a solution into the [optimality](super::Progress::optimality) that a solver reports, by
/// dividing it by its first value.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Optimality {
    first: Option<f64>,
}

impl Optimality {
    pub fn of(&mut self, norm_squared: f64) -> f64 {
        shrunk(norm_squared, *self.first.get_or_insert(norm_squared))
    }
}
