//! The solver of `tv`: the primal-dual method, with a ramp filter as its dual step and a primal step that finds itself. It takes
//! any prox, and is the one assembly of these parts for the recipes and the steppers.

use super::driver::Driver;
use super::problem::Problem;
use crate::geometry::Geometry;
use crate::num::{Codec, Saved, larger, total, vector};
use crate::operator::RowFilter;
use crate::prox::Prox;
use crate::solver::space::{FilterIn, ProxIn, Space, Store};
use crate::solver::{
    Counts, FilteredPrimalDual, FilteredProblem, FilteredState, Outcome, Progress, Scope, Solver, ramp_to,
};
use crate::step::Ceiling;
use crate::{Executor, LinearOperator, Real, Result, Workspace};

/// The relative change at which it stops.
pub(super) const TOLERANCE: f64 = 2e-3;

/// With vectors of the type `V`, and a ramp of the type `F`.
pub(super) struct Ramped<'a, V: ?Sized, F> {
    ramp: F,
    rule: Ceiling,
    state: FilteredState<'a, V>,
}

/// That on the caller's own memory.
pub(super) type RampedPrimalDual<'a, T> = Ramped<'a, [T], RowFilter<'a, T>>;

/// The filter for a dual step that rises to `dual_step`.
pub(super) fn ramp<'a, T: Real>(
    geometry: &Geometry,
    dual_step: f64,
    work: &mut Workspace<'a, T>,
) -> Result<RowFilter<'a, T>> {
    let [views, rows, cols] = geometry.data_shape();
    RowFilter::new([views * rows, cols], ramp_to(geometry, dual_step), work)
}

/// The ramp for weighted rays. It is `D M D`, where `D` divides by the root of each weight that is above 1.
///
/// The operator has been multiplied by those roots. With a plain ramp the heaviest rays, which pass through air, would therefore set
/// the primal step, and the rays through the object would hardly move. The minimiser is the same either way.
pub(super) struct Tempered<'a, V: ?Sized, F> {
    pub ramp: F,
    pub roots: Option<&'a V>,
}

/// The dual step of a [`Tempered`] ramp. Up to a limit, the heaviest ray keeps the step that a plain one gives it.
pub(super) fn tempered_step(dual_step: f64, largest_weight: f64) -> f64 {
    dual_step * largest_weight.clamp(1.0, 4.0)
}

impl<T: Real> Tempered<'_, [T], &RowFilter<'_, T>> {
    /// Filters as many rows as the ramp has. With roots it takes one more vector of them.
    pub fn apply(&self, rays: &[T], filtered: &mut [T], mut work: Workspace<T>) -> Result<()> {
        let executor = work.executor();
        let Some(roots) = self.roots else { return self.ramp.forward(rays, filtered, work) };
        let tempered = work.take(rays.len())?;
        vector::update(executor, [tempered], [rays, roots], |[own], [ray, root]| *own = ray / larger(root, T::one()));
        self.ramp.forward(tempered, filtered, work)?;
        vector::update(executor, [filtered], [roots], |[own], [root]| *own /= larger(root, T::one()));
        Ok(())
    }
}

impl<'s, T: Real> FilterIn<Scope<'s, T>> for Tempered<'_, [T], &RowFilter<'_, T>> {
    fn filter(&self, scope: &mut Scope<'s, T>, rays: &[T], filtered: &mut [T]) -> Result<()> {
        self.apply(rays, filtered, scope.work.scope())
    }
}

impl<'a, V: ?Sized, F> Ramped<'a, V, F> {
    /// With a [`ramp`] of at most this norm. It must be [started](Self::start).
    pub fn with_ramp(geometry: &Geometry, ramp: F, norm: f64, store: &mut impl Store<'a, Vector = V>) -> Result<Self> {
        let state = FilteredState::new(geometry.grid().voxel_count(), geometry.ray_count(), norm, store)?;
        Ok(Self { ramp, rule: Ceiling::measured(), state })
    }

    /// Starts from `x`, or goes on from it with other data.
    pub fn start<S: Space<Vector = V>>(&mut self, data: &V, x: &V, mut space: S) -> Result<()>
    where
        F: FilterIn<S>,
    {
        // A start of zeros is the answer to data of zeros, and has no curvature to show.
        self.rule = if space.max_abs(x)? > 0.0 { Ceiling::measured() } else { Ceiling::new(1.0)? };
        self.state.start(&FilteredProblem { data, filter: &self.ramp }, x, space)
    }

    pub fn step<S: Space<Vector = V>>(
        &mut self,
        data: &V,
        prox: &mut (impl ProxIn<S> + ?Sized),
        x: &mut V,
        space: S,
    ) -> Result<Progress>
    where
        F: FilterIn<S>,
    {
        self.state.step(&FilteredProblem { data, filter: &self.ramp }, prox, &mut self.rule, x, space)
    }

    /// Saves or restores its numbers, and returns the vectors that one iteration leaves for the next.
    pub fn exchange_numbers(&mut self, codec: &mut Codec) -> [&mut V; 3] {
        self.rule.exchange(codec);
        self.state.exchange_numbers(codec)
    }
}

impl<T: Real, F> Ramped<'_, [T], F> {
    pub fn exchange(&mut self, codec: &mut Codec) {
        self.exchange_numbers(codec).into_iter().for_each(|vector| codec.vector(vector));
    }
}

impl<'a, T: Real> RampedPrimalDual<'a, T> {
    /// Elements of workspace, with a prox that needs `prox_scratch`.
    pub fn workspace_len(
        geometry: &Geometry,
        operator: &dyn LinearOperator<T>,
        prox_scratch: usize,
        executor: Executor,
    ) -> usize {
        let cols = geometry.detector().cols();
        let scratch = RowFilter::<T>::scratch_len_for(cols, executor).max(prox_scratch);
        total([RowFilter::<T>::storage_len(cols), FilteredPrimalDual::workspace_len(operator, scratch, executor)])
    }

    /// The ramp rises to `dual_step`. It must be [started](Self::start).
    pub fn new(geometry: &Geometry, dual_step: f64, work: &mut Workspace<'a, T>) -> Result<Self> {
        let ramp = ramp(geometry, dual_step, work)?;
        let norm = ramp.norm_bound(work.scope())?;
        Self::with_ramp(geometry, ramp, norm, work)
    }

    /// One element for each ray, which hold nothing between iterations.
    pub fn spare(&mut self) -> &mut [T] {
        self.state.filtered
    }
}

/// The steps of the method.
#[derive(Clone, Copy)]
pub(super) struct Steps {
    /// The dual step at high frequencies, to which the ramp rises.
    pub dual: f64,
    /// The primal step, which is kept unless it proves too long. Without one, the method takes the longest that it can.
    pub primal: Option<f64>,
}

/// Runs a solver to its end.
type Drive<'a, T, P> = dyn FnMut(&mut Driver<T>, &mut Running<T, P>) -> Result<Outcome> + 'a;

impl<T: Real> Problem<'_, '_, T> {
    /// Hands `drive` the solver of this problem with a prox. This uses up the weights.
    pub fn with_primal_dual<P: Prox<T>>(
        &mut self,
        prox: &mut P,
        dual_step: f64,
        volume: &mut [T],
        work: Workspace<T>,
        drive: &mut Drive<T, P>,
    ) -> Result<Outcome> {
        let steps = Steps { dual: tempered_step(dual_step, self.largest_weight()), primal: None };
        self.with_steps(prox, steps, volume, work, drive)
    }

    /// The same with these very steps.
    pub fn with_steps<P: Prox<T>>(
        &mut self,
        prox: &mut P,
        steps: Steps,
        volume: &mut [T],
        mut work: Workspace<T>,
        drive: &mut Drive<T, P>,
    ) -> Result<Outcome> {
        let geometry = self.geometry;
        let ramp = ramp(geometry, steps.dual, &mut work)?;
        let norm = ramp.norm_bound(work.scope())?;
        self.whitened_by_roots(work.executor(), |operator, data, roots, driver| {
            let mut work = work.scope();
            let mut method = Ramped::with_ramp(geometry, Tempered { ramp: &ramp, roots }, norm, &mut work)?;
            let mut counts = Counts::default();
            if steps.primal.is_some() {
                method.state.count_on_damping();
            }
            method.start(data, volume, Scope::new(operator, &mut counts, work.scope()))?;
            if let Some(primal) = steps.primal {
                method.rule = Ceiling::new(primal)?;
            }
            drive(driver, &mut Running { method, operator, data, prox, volume, counts, work })
        })
    }
}

/// The method with all that it borrows.
pub(super) struct Running<'a, T, P> {
    method: Ramped<'a, [T], Tempered<'a, [T], &'a RowFilter<'a, T>>>,
    operator: &'a dyn LinearOperator<T>,
    data: &'a [T],
    prox: &'a mut P,
    volume: &'a mut [T],
    counts: Counts,
    work: Workspace<'a, T>,
}

impl<T: Real, P: Prox<T>> Solver<T> for Running<'_, T, P> {
    fn step(&mut self) -> Result<Progress> {
        let scope = Scope::new(self.operator, &mut self.counts, self.work.scope());
        self.method.step(self.data, self.prox as &mut dyn Prox<T>, self.volume, scope)
    }

    fn solution(&self) -> &[T] {
        self.volume
    }
}

impl<T: Real, P: Saved> Saved for Running<'_, T, P> {
    fn save_or_restore(&mut self, codec: &mut Codec) -> Result<()> {
        codec.vector(self.volume);
        self.counts.exchange(codec);
        self.method.exchange(codec);
        self.prox.save_or_restore(codec)
    }
}
