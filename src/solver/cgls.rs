use super::counted::Counted;
use super::measures::shrunk;
use super::space::{AlgebraicSpace, Store};
use super::{Progress, Solver};
use crate::error::check;
use crate::num::{Codec, Saved, total};
use crate::{Executor, LinearOperator, Real, Result, Workspace};

/// Minimises `½‖Ax − b‖² + ½ damping · ‖x‖²` by conjugate gradients on the normal equations, without forming them (CGLS).
///
/// ```text
/// α = ⟨p, s⟩ / (‖Ap‖² + damping ‖p‖²)     x += α p     r −= α Ap     s = Aᵀr − damping x     p = s + β p
/// ```
///
/// `β` is `‖s‖²` over its last value.
///
/// From zero and undamped it tends to the solution of least norm. On noisy data the error first falls and then rises, so
/// stop early, at the [discrepancy](super::Stop::or_discrepancy).
///
/// - Each iteration: one `A` and one `Aᵀ`. Set-up: the same.
/// - Workspace: two vectors of the domain and two of the range, and the operator's scratch.
/// - Monotone. The optimality measure is the norm of the gradient.
///
/// ```
/// use raysum::solver::{Cgls, Reason, Stop, run, unobserved};
/// use raysum::{Executor, Workspace, operator::Dense};
///
/// // The line through (0, 1), (1, 2) and (2, 6).
/// let (a, mut x) = (Dense::new([3, 2], &[1.0, 0.0, 1.0, 1.0, 1.0, 2.0])?, [0.0_f64; 2]);
/// let mut buffer = [0.0; 10];
/// let mut cgls = Cgls::new(&a, &[1.0, 2.0, 6.0], 0.0, &mut x, Workspace::new(&mut buffer, Executor::serial()))?;
/// assert_eq!(run(&mut cgls, Stop::after(10), &mut unobserved)?.reason, Reason::Converged);
/// assert!((x[0] - 0.5).abs() < 1e-12 && (x[1] - 2.5).abs() < 1e-12);
/// # Ok::<(), raysum::Error>(())
/// ```
pub struct Cgls<'a, T> {
    base: Counted<'a, T>,
    x: &'a mut [T],
    state: CglsState<'a, [T]>,
}

impl<'a, T: Real> Cgls<'a, T> {
    /// Elements of workspace needed.
    pub fn workspace_len(operator: &dyn LinearOperator<T>, executor: Executor) -> usize {
        let images = operator.domain_len().saturating_mul(2);
        let projections = operator.range_len().saturating_mul(2);
        total([images, projections, operator.scratch_len(executor)])
    }

    /// Starts from `x`.
    pub fn new(
        operator: &'a dyn LinearOperator<T>,
        data: &[T],
        damping: f64,
        x: &'a mut [T],
        work: Workspace<'a, T>,
    ) -> Result<Self> {
        Self::anchored(operator, data, damping, None, x, work)
    }

    /// The same, with a damping that pulls towards `anchor`.
    pub(super) fn anchored(
        operator: &'a dyn LinearOperator<T>,
        data: &[T],
        damping: f64,
        anchor: Option<&'a [T]>,
        x: &'a mut [T],
        work: Workspace<'a, T>,
    ) -> Result<Self> {
        let damping = check::non_negative("the damping", damping)?;
        let mut base = Counted::new(operator, x, Self::workspace_len(operator, work.executor()), work)?;
        base.check_data(data)?;
        let mut state = CglsState { damping, anchor, ..CglsState::new(x.len(), data.len(), &mut base.work)? };
        state.start(data, x, base.scope())?;
        Ok(Self { base, x, state })
    }
}

impl<T: Real> Solver<T> for Cgls<'_, T> {
    fn step(&mut self) -> Result<Progress> {
        self.state.step(self.x, self.base.scope())
    }

    fn solution(&self) -> &[T] {
        self.x
    }
}

impl<T: Real> Saved for Cgls<'_, T> {
    fn save_or_restore(&mut self, codec: &mut Codec) -> Result<()> {
        codec.vector(self.x);
        self.base.counts.exchange(codec);
        self.state.exchange(codec);
        Ok(())
    }
}

/// What [`Cgls`] keeps, without its operator and its iterate.
pub(crate) struct CglsState<'a, V: ?Sized> {
    damping: f64,
    /// What the damping pulls towards, if not zero.
    anchor: Option<&'a V>,
    /// `s`, which is minus the gradient, and `p`.
    descent: &'a mut V,
    direction: &'a mut V,
    /// `r = b − A x`, and `A p`.
    residual: &'a mut V,
    projected_direction: &'a mut V,
    /// `‖s‖²`, now and at the start.
    descent_squared: f64,
    first_descent_squared: f64,
    /// The largest curvature met, which estimates `‖A‖²`.
    largest_curvature: f64,
    has_converged: bool,
}

impl<'a, V: ?Sized> CglsState<'a, V> {
    /// With no damping. It must be [started](Self::start).
    pub fn new(domain_len: usize, range_len: usize, store: &mut impl Store<'a, Vector = V>) -> Result<Self> {
        Ok(Self {
            damping: 0.0,
            anchor: None,
            descent: store.image(domain_len)?,
            direction: store.image(domain_len)?,
            residual: store.rays(range_len)?,
            projected_direction: store.rays(range_len)?,
            descent_squared: 0.0,
            first_descent_squared: 0.0,
            largest_curvature: 0.0,
            has_converged: false,
        })
    }

    /// `r = b − A x` and `p = s`. It forgets any earlier directions.
    pub fn start(&mut self, data: &V, x: &V, mut space: impl AlgebraicSpace<Vector = V>) -> Result<()> {
        space.forward(x, self.residual)?;
        space.axpby(1.0, data, -1.0, self.residual)?;
        self.descent_squared = self.compute_descent(x, &mut space)?;
        self.first_descent_squared = self.descent_squared;
        self.has_converged = self.descent_squared == 0.0;
        space.copy(self.descent, self.direction)
    }

    pub fn step(&mut self, x: &mut V, mut space: impl AlgebraicSpace<Vector = V>) -> Result<Progress> {
        if self.has_converged {
            return self.report(x, 0.0, 0.0, space);
        }
        space.forward(self.direction, self.projected_direction)?;
        let alpha = self.exact_step(&mut space)?;
        let change = space.advance(alpha, self.direction, x)?.change();
        // r ← r − α A p.
        space.axpby(-alpha, self.projected_direction, 1.0, self.residual)?;
        let descent_squared = self.compute_descent(x, &mut space)?;
        let beta = descent_squared / self.descent_squared;
        // p ← s + β p.
        space.axpby(1.0, self.descent, beta, self.direction)?;
        self.descent_squared = descent_squared;
        self.report(x, alpha, change, space)
    }

    /// The `α` that minimises the objective along `p`.
    fn exact_step(&mut self, space: &mut impl AlgebraicSpace<Vector = V>) -> Result<f64> {
        // The slope ⟨p, s⟩ equals the usual ‖s‖², and keeps the step a descent when rounding has spoilt conjugacy.
        let [length_squared, slope] = space.dots(self.direction, self.descent)?;
        let projected_squared = space.dot(self.projected_direction, self.projected_direction)?;
        let second_derivative = check::computed("the curvature", projected_squared + self.damping * length_squared)?;
        self.largest_curvature = self.largest_curvature.max(second_derivative / length_squared);
        Ok(if second_derivative > 0.0 { slope / second_derivative } else { 0.0 })
    }

    /// Writes `s = Aᵀr − damping (x − anchor)`, and returns `‖s‖²`.
    fn compute_descent(&mut self, x: &V, space: &mut impl AlgebraicSpace<Vector = V>) -> Result<f64> {
        space.adjoint(self.residual, self.descent)?;
        check::computed("the gradient", space.damp(self.damping, x, self.anchor, self.descent)?)
    }

    fn report<S: AlgebraicSpace<Vector = V>>(
        &mut self,
        x: &V,
        step: f64,
        change: f64,
        mut space: S,
    ) -> Result<Progress> {
        let residual_squared = space.dot(self.residual, self.residual)?;
        let x_squared = space.dot(x, x)?;
        // Rounding leaves a gradient of about ε ‖A‖ ‖r‖, or ε of the first where the data is fitted exactly.
        let scale = self.first_descent_squared.max(4.0 * self.largest_curvature * residual_squared);
        self.has_converged |= step == 0.0 || self.descent_squared <= S::Real::EPSILON * S::Real::EPSILON * scale;
        space.finish(Progress {
            objective: Some(0.5 * (residual_squared + self.damping * x_squared)),
            residual: Some(libm::sqrt(residual_squared)),
            change,
            optimality: Some(shrunk(self.descent_squared, self.first_descent_squared)),
            step: Some(step),
            converged: self.has_converged,
            ..Progress::default()
        })
    }
}

impl<T: Real> CglsState<'_, [T]> {
    /// All that one iteration leaves for the next.
    pub fn exchange(&mut self, codec: &mut Codec) {
        codec.number(&mut self.descent_squared);
        codec.number(&mut self.first_descent_squared);
        codec.number(&mut self.largest_curvature);
        codec.flag(&mut self.has_converged);
        codec.vector(self.descent);
        codec.vector(self.direction);
        codec.vector(self.residual);
    }
}
