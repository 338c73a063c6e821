use super::plain_field::Stencil;
use super::{Bounds, DualField, Prox, Step};
use crate::error::check;
use crate::function::{Function, Reweighting, Weights};
use crate::num::{Codec, Saved, larger, total, vector};
use crate::operator::Gradient;
use crate::{Executor, Real, Result, Workspace};

/// How the components of a gradient combine into its size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Norm {
    /// The Euclidean length, which favours no direction.
    #[default]
    Isotropic,
    /// The sum of absolute values, which favours edges along the axes.
    Anisotropic,
}

/// Total variation within a box: `g(x) = weight · Σ |Dx|`, with `x` inside the bounds.
///
/// The prox is computed by projected gradient steps on the dual field `p`, `|p| ≤ 1` (Chambolle, 2005; Beck and Teboulle,
/// 2009). With `μ = weight · step`:
///
/// ```text
/// x(p) = clamp(v − μ Dᵀp)        p ← project(p + D x(p) / (μ ‖D‖²))
/// ```
///
/// The field is kept from call to call. Inside a solver, a few iterations for each call are therefore enough, and a point
/// that the solver settles on is an exact minimiser. Alone, use [`converging`](Self::converging).
///
/// ```
/// use raysum::prox::{Prox, Step, Tv};
/// use raysum::{Executor, Workspace, operator::Gradient};
///
/// let mut buffer = [0.0_f64; 64];
/// let mut work = Workspace::new(&mut buffer, Executor::serial());
/// let mut tv = Tv::converging(Gradient::new([4])?, 1.0, 1e-12, &mut work)?;
/// // Each side of a step moves by the weight over its width.
/// let mut x = [0.0, 0.0, 4.0, 4.0];
/// tv.prox(Step::new(1.0), &mut x, work)?;
/// assert!((x[0] - 0.5).abs() < 1e-6 && (x[3] - 3.5).abs() < 1e-6 && tv.gap() < 1e-11);
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Debug)]
pub struct Tv<'a, T> {
    field: DualField<'a, T>,
    weight: f64,
    factors: Factors<'a, T>,
    bounds: Bounds,
    iterations: usize,
    tolerance: f64,
    gap: f64,
}

/// The factor on each element's term; none if all are 1.
#[derive(Debug)]
enum Factors<'a, T> {
    Given(&'a [T]),
    /// It names its function, so that a program with no reweighting links none.
    Renewed(Reweighting, Write<T>, &'a mut [T]),
}

type Write<T> = fn(&Reweighting, &Gradient, &[T], &mut [T], Workspace<T>) -> Result<f64>;

impl<T> Factors<'_, T> {
    fn slice(&self) -> &[T] {
        match self {
            Self::Given(factors) => factors,
            Self::Renewed(.., factors) => factors,
        }
    }
}

/// The dual step without momentum, in safe ones. Any below 2 converges.
pub(crate) const PLAIN_STEP: f64 = 1.9;

/// Iterations between tests of the gap, which costs about as much as one.
const TEST_EVERY: usize = 16;

impl<'a, T: Real> Tv<'a, T> {
    /// Elements that [`new`](Self::new) takes from the workspace and keeps. [`converging`](Self::converging) takes twice
    /// as many.
    pub const fn storage_len(gradient: &Gradient) -> usize {
        gradient.components() * gradient.image_len()
    }

    /// Elements of workspace that a call needs: an image, and five of its rows for each thread.
    pub fn scratch_len_for(gradient: &Gradient, executor: Executor) -> usize {
        total([gradient.image_len(), DualField::<T>::lines_len(gradient, executor)])
    }

    /// Isotropic and unbounded, with 5 plain iterations for each call.
    pub fn new(gradient: Gradient, weight: f64, work: &mut Workspace<'a, T>) -> Result<Self> {
        let weight = check::non_negative("the weight of TV", weight)?;
        Ok(Self::resumed(gradient, weight, DualField::new(gradient, work)?.dual))
    }

    /// As [`new`](Self::new), going on from a dual field of [`storage_len`](Self::storage_len) that earlier calls have left.
    pub(crate) fn resumed(gradient: Gradient, weight: f64, dual: &'a mut [T]) -> Self {
        let field = DualField { gradient, norm: Norm::Isotropic, dual, ahead: &mut [] };
        let factors = Factors::Given(&[]);
        Self { field, weight, factors, bounds: Bounds::NONE, iterations: 5, tolerance: 0.0, gap: f64::INFINITY }
    }

    /// Isotropic and unbounded, with accelerated iterations until the gap is below `tolerance` times the objective of the
    /// prox. It gives up after 10 000.
    pub fn converging(gradient: Gradient, weight: f64, tolerance: f64, work: &mut Workspace<'a, T>) -> Result<Self> {
        let tolerance = check::non_negative("the tolerance of the TV prox", tolerance)?;
        work.require(Self::storage_len(&gradient).saturating_mul(2))?;
        let mut plain = Self::new(gradient, weight, work)?;
        plain.field.ahead = work.take(Self::storage_len(&gradient))?;
        Ok(Self { iterations: 10_000, tolerance, ..plain })
    }

    /// Sets the norm.
    pub fn with_norm(mut self, norm: Norm) -> Self {
        self.field.norm = norm;
        self
    }

    /// Multiplies each element's term by a weight of its own.
    pub fn with_weights(self, weights: &'a [T]) -> Result<Self> {
        Weights::new(weights, self.field.gradient.image_len())?;
        Ok(Self { factors: Factors::Given(weights), ..self })
    }

    /// Renews those weights from the result of each call, starting from 1. It keeps one more image. The function then changes
    /// from call to call, so it suits only solvers that compare no values.
    pub fn with_reweighting(self, reweighting: Reweighting, work: &mut Workspace<'a, T>) -> Result<Self> {
        let weights = work.take(self.field.gradient.image_len())?;
        vector::fill(work.executor(), T::one(), weights);
        Ok(Self { factors: Factors::Renewed(reweighting, Reweighting::write, weights), ..self })
    }

    /// Sets the box.
    pub fn with_bounds(self, bounds: Bounds) -> Self {
        Self { bounds, ..self }
    }

    /// Sets the most iterations of one call, at least 1.
    pub fn with_iterations(self, iterations: usize) -> Self {
        Self { iterations: iterations.max(1), ..self }
    }

    pub(crate) fn weight(&self) -> f64 {
        self.weight
    }

    /// The weight must be finite and not negative.
    pub(crate) fn set_weight(&mut self, weight: f64) {
        self.weight = weight;
    }

    pub(crate) fn set_bounds(&mut self, bounds: Bounds) {
        self.bounds = bounds;
    }

    /// All that one call with plain iterations leaves for the next.
    pub(crate) fn exchange(&mut self, codec: &mut Codec) {
        codec.number(&mut self.weight);
        codec.vector(self.field.dual);
    }

    /// The fast passes, if the function has their form.
    fn stencil(&self) -> Option<Stencil<T>> {
        Stencil::of(self.field.gradient)
            .filter(|_| self.field.norm == Norm::Isotropic && self.factors.slice().is_empty())
    }

    /// `Σ |Dx|`, and by how much `⟨p, Dx⟩` falls short of that, which is the duality gap over the weight.
    fn measure(&self, x: &[T], lines: &mut [T], executor: Executor) -> [f64; 2] {
        match self.stencil() {
            Some(stencil) => stencil.measure([x, self.field.dual], executor),
            None => self.field.measure([x, self.factors.slice()], lines, executor),
        }
    }

    /// `x ← clamp(v − μ Dᵀp)`.
    fn primal(&self, p: &[T], step: Step<T>, v: &[T], x: &mut [T], executor: Executor) {
        let gradient = &self.field.gradient;
        let mu = T::of(self.weight * step.length());
        let clamp = self.bounds.clamp();
        if let (Some(stencil), None) = (self.stencil(), step.scaling()) {
            return stencil.primal([p, v], mu, [self.bounds.lower(), self.bounds.upper()].map(T::of), x, executor);
        }
        gradient.for_each_line(executor, [x], &mut [], |line, [x], _| {
            gradient.transposed(false, p, line, x);
            if let Some(scaling) = step.scaling() {
                x.iter_mut().zip(gradient.line(scaling, line)).for_each(|(x, &s)| *x *= s);
            }
            x.iter_mut().zip(gradient.line(v, line)).for_each(|(x, &v)| *x = clamp(v - mu * *x));
            []
        });
    }

    /// `p ← project(p + length · D x(p))`, which writes `x(p)` on its way. `since_restart` counts the steps that the momentum has
    /// gathered, and starts again when a step goes against it.
    fn ascend(&mut self, problem: &ProxProblem<T>, since_restart: &mut f64, x: &mut [T], lines: &mut [T]) {
        let ProxProblem { v, step, safe_length, executor } = *problem;
        let is_accelerated = !self.field.ahead.is_empty();
        self.primal(if is_accelerated { self.field.ahead } else { self.field.dual }, step, v, x, executor);
        let length = if is_accelerated { safe_length } else { safe_length * T::of(PLAIN_STEP) };
        if let Some(stencil) = self.stencil().filter(|_| step.scaling().is_none() && !is_accelerated) {
            return stencil.ascend(x, length, self.field.dual, executor);
        }
        let momentum = T::of(*since_restart / (*since_restart + 3.0));
        let against = self.field.ascend([x, self.factors.slice()], (length, step.scaling()), momentum, lines, executor);
        *since_restart = if against > 0.0 { 0.0 } else { *since_restart + 1.0 };
    }

    /// The prox with the present weights.
    fn solve(&mut self, step: Step<T>, x: &mut [T], mut work: Workspace<T>) -> Result<f64> {
        let executor = work.executor();
        check::len("the image", self.field.gradient.image_len(), x.len())?;
        step.check(x.len())?;
        work.require(self.scratch_len(x.len(), executor))?;
        let longest_step = step.longest();
        let safe_length = T::of(1.0 / (self.weight * step.length() * self.field.gradient.norm_squared_bound()));
        // A weight too small to divide by is too small to move anything.
        if safe_length > T::max_value().sqrt() && self.weight * longest_step <= T::EPSILON * vector::max_abs(x) {
            self.bounds.prox(step, x, work.scope())?;
            self.gap = 0.0;
            return self.value(x, work);
        }

        let v = work.take(x.len())?;
        let lines = work.take(DualField::<T>::lines_len(&self.field.gradient, executor))?;
        vector::copy(executor, x, v);
        vector::copy(executor, self.field.dual, self.field.ahead);
        let problem = ProxProblem { v, step, safe_length, executor };
        let mut iterations = 0;
        let mut since_restart = 0.0;
        loop {
            let left = self.iterations - iterations;
            let batch = if self.tolerance > 0.0 { left.min(TEST_EVERY) } else { left };
            for _ in 0..batch {
                self.ascend(&problem, &mut since_restart, x, lines);
            }
            iterations += batch;
            self.primal(self.field.dual, step, v, x, executor);

            let [value, gap] = self.measure(x, lines, executor).map(|sum| self.weight * sum);
            check::computed("the TV prox", value + gap)?;
            self.gap = larger(gap, 0.0);
            if iterations >= self.iterations {
                return Ok(value);
            }
            let distance = vector::distance(executor, x, v);
            if self.gap <= self.tolerance * (value + distance * distance / (2.0 * longest_step)) {
                return Ok(value);
            }
        }
    }
}

/// What stays the same throughout one call of the prox.
#[derive(Clone, Copy)]
struct ProxProblem<'p, T> {
    /// The argument.
    v: &'p [T],
    step: Step<'p, T>,
    /// The dual step `1 / (μ ‖D‖²)`.
    safe_length: T,
    executor: Executor,
}

impl<T: Real> Function<T> for Tv<'_, T> {
    fn scratch_len(&self, _: usize, executor: Executor) -> usize {
        Self::scratch_len_for(&self.field.gradient, executor)
    }

    fn value(&self, x: &[T], mut work: Workspace<T>) -> Result<f64> {
        let executor = work.executor();
        check::len("the image", self.field.gradient.image_len(), x.len())?;
        let lines = work.scope().take(DualField::<T>::lines_len(&self.field.gradient, executor))?;
        let [variation, _] = self.measure(x, lines, executor);
        Ok(self.weight * variation + self.bounds.value(x, work)?)
    }
}

impl<T: Real> Prox<T> for Tv<'_, T> {
    fn prox(&mut self, step: Step<T>, x: &mut [T], mut work: Workspace<T>) -> Result<f64> {
        let value = self.solve(step, x, work.scope())?;
        if let Factors::Renewed(reweighting, write, weights) = &mut self.factors {
            write(reweighting, &self.field.gradient, x, weights, work)?;
        }
        Ok(value)
    }

    fn gap(&self) -> f64 {
        self.gap
    }
}

impl<T: Real> Saved for Tv<'_, T> {
    fn save_or_restore(&mut self, codec: &mut Codec) -> Result<()> {
        self.exchange(codec);
        Ok(())
    }
}
