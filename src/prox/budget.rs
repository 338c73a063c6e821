use super::root::{indicator, multiplier};
use super::{Bounds, Prox, Step};
use crate::error::check;
use crate::function::{Function, Weights, check_lengths};
use crate::num::vector;
use crate::{Executor, Real, Result, Workspace};

/// A box with a budget: the set of `x` within the bounds with `Σ cᵢ xᵢ ≤ budget`, or equal to it.
///
/// The projection is `clamp(v − θ t c)`, for the `θ` that meets the budget. An empty set is an error.
///
/// ```
/// use raysum::prox::{Bounds, Budget, Prox, Step};
/// use raysum::{Executor, Workspace};
///
/// // The probability simplex.
/// let (mut simplex, mut x) = (Budget::exactly(Bounds::NON_NEGATIVE, 1.0)?, [1.0_f64, 0.5, -3.0]);
/// simplex.prox(Step::new(1.0), &mut x, Workspace::new(&mut [], Executor::serial()))?;
/// assert!((x[0] - 0.75).abs() < 1e-15 && x[2] == 0.0);
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Budget<'a, T> {
    bounds: Bounds,
    budget: f64,
    exact: bool,
    costs: Option<&'a [T]>,
}

impl<'a, T: Real> Budget<'a, T> {
    /// `Σ xᵢ ≤ budget`.
    pub fn at_most(bounds: Bounds, budget: f64) -> Result<Self> {
        Ok(Self { bounds, budget: check::finite("the budget", budget)?, exact: false, costs: None })
    }

    /// `Σ xᵢ = budget`.
    pub fn exactly(bounds: Bounds, budget: f64) -> Result<Self> {
        Ok(Self { exact: true, ..Self::at_most(bounds, budget)? })
    }

    /// Sets the cost `c` of each element, of either sign.
    pub fn with_costs(self, costs: &'a [T]) -> Result<Self> {
        check::all_finite("the costs", costs).map(|()| Self { costs: Some(costs), ..self })
    }

    /// What `clamp(x − shift · scaling · c)` spends, and the same in absolute values.
    fn spent(&self, shift: f64, scaling: Weights<T>, x: &[T], executor: Executor) -> [f64; 2] {
        let ((scaling, scale), (costs, cost)) = (scaling.or(x), Weights::trusted(self.costs).or(x));
        let (shift, clamp) = (T::of(shift), self.bounds.clamp());
        vector::sweep(executor, [], [x, scaling, costs], |[], [x, s, c]| {
            let spent = cost(c) * clamp(x - shift * scale(s) * cost(c));
            [spent, spent.abs()]
        })
    }

    /// The least that a point of the box can spend, with costs times `sign`.
    fn cheapest(&self, sign: f64, len: usize) -> f64 {
        let least =
            |cost: f64| if cost == 0.0 { 0.0 } else { (cost * self.bounds.lower()).min(cost * self.bounds.upper()) };
        self.costs.map_or(least(sign * len as f64), |costs| costs.iter().map(|cost| least(sign * cost.wide())).sum())
    }
}

impl<T: Real> Function<T> for Budget<'_, T> {
    fn value(&self, x: &[T], work: Workspace<T>) -> Result<f64> {
        check_lengths(self.costs.unwrap_or(x).len(), [x.len()])?;
        let [spent, size] = self.spent(0.0, Weights::ONES, x, work.executor());
        let excess = if self.exact { (spent - self.budget).abs() } else { spent - self.budget };
        Ok(indicator::<T>(excess, 0.0, size) + self.bounds.value(x, work)?)
    }
}

impl<T: Real> Prox<T> for Budget<'_, T> {
    fn prox(&mut self, step: Step<T>, x: &mut [T], work: Workspace<T>) -> Result<f64> {
        step.check(x.len())?;
        check_lengths(self.costs.unwrap_or(x).len(), [x.len()])?;
        let (executor, scaling, clamp) = (work.executor(), Weights::trusted(step.scaling()), self.bounds.clamp());
        let (step, mut exact) = (step.for_projection(), self.exact);
        // Later passes remove what the rounding of a long shift leaves over. Clamping comes last, since it forgets.
        for pass in 0..5 {
            let [spent, size] = self.spent(0.0, scaling, x, executor);
            if pass > 0 && indicator::<T>((spent - self.budget).abs(), 0.0, size) == 0.0 {
                break;
            }
            let sign = if exact && spent < self.budget { -1.0 } else { 1.0 };
            let reachable = indicator::<T>(self.cheapest(sign, x.len()), sign * self.budget, self.budget.abs()) == 0.0;
            check::that(reachable, "the budget", self.budget, "within reach of the box")?;
            let guess = (spent - self.budget).abs() / (x.len() as f64 * scaling.largest());
            let excess = |theta| sign * (self.spent(sign * theta, scaling, x, executor)[0] - self.budget);
            let shift = T::of(sign * multiplier::<T>(guess, size.max(self.budget.abs()), excess)? / step.length());
            if shift == T::zero() {
                break;
            }
            match self.costs {
                Some(costs) => step.update(x, [costs], executor, |x, t, [c]| x - shift * t * c),
                None => step.update(x, [], executor, |x, t, []| x - shift * t),
            }?;
            exact = true;
        }
        vector::update(executor, [x], [], |[x], []| *x = clamp(*x));
        Ok(0.0)
    }
}
