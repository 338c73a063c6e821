use core::f64::consts::PI;

use super::counted::Counted;
use super::measures::Movement;
use super::primal_dual::{DualHalf, PrimalHalf, PrimalUpdate};
use super::space::{FilterIn, ProxIn, Space, Store};
use super::{Progress, Solver};
use crate::error::check;
use crate::geometry::Geometry;
use crate::num::{Codec, total};
use crate::prox::{Prox, Step};
use crate::step::{Path, Secant, StepRule, Trial};
use crate::{Error, Executor, LinearOperator, Real, Result, Workspace};

/// A good dual step at high frequencies. The data term has curvature 1, and the slowest modes of the image far less.
pub(crate) const DUAL_STEP: f64 = 0.2;

/// The response of a [`RowFilter`](crate::operator::RowFilter) that suits [`FilteredPrimalDual`] on a scan. Its dual step rises
/// up to the frequency at which neighbouring views stop overlapping in Fourier space, and is level above it.
pub fn dual_ramp(geometry: &Geometry) -> impl Fn(f64) -> f64 + use<> {
    ramp_to(geometry, DUAL_STEP)
}

/// The cells that the volume covers.
fn covered_cells(geometry: &Geometry) -> f64 {
    let [nx, ny, _] = geometry.grid().size();
    let [hx, hy, _] = geometry.grid().voxel();
    let side = (nx as f64 * hx).max(ny as f64 * hy);
    (side / geometry.ray_spacing()[0]).min(geometry.detector().cols() as f64)
}

/// The frequency, in cycles for each cell, at which neighbouring views stop overlapping in Fourier space.
pub(crate) fn knee(geometry: &Geometry) -> f64 {
    // A narrow arc counts as its whole half turn, but as no more than four times its own views.
    let views = match geometry.orbit() {
        Some(orbit) => orbit.views_per_turn().min(orbit.angles.count() as f64 * 4.0),
        // Far from any circle, the rows need not cross an axis, so the response is level throughout.
        None => geometry.nominal().map_or(0.0, |nominal| nominal.views_per_turn()),
    };
    views / (PI * covered_cells(geometry))
}

/// [`dual_ramp`] with another level.
pub(crate) fn ramp_to(geometry: &Geometry, dual_step: f64) -> impl Fn(f64) -> f64 + use<> {
    let width = covered_cells(geometry);
    let knee = knee(geometry);
    move |frequency| {
        let step = dual_step * (frequency.max(0.5 / width) / knee.min(0.5)).min(1.0);
        // The filter M that stands for the dual step Σ is Σ (I + Σ)⁻¹.
        step / (1.0 + step)
    }
}

/// Minimises `½‖Ax − b‖² + g(x)` by the primal-dual method of Chambolle and Pock (2011), with a filter as the dual step.
///
/// ```text
/// y  ← y + M (A x̄ − b − y)
/// x⁺ = prox_τg (x − τ Aᵀy)
/// x̄  = 2x⁺ − x
/// ```
///
/// `M` is any symmetric operator with eigenvalues between 0 and 1, both excluded; it stands for the dual step
/// `Σ = M (I − M)⁻¹`. A [ramp](dual_ramp) along the detector's rows makes `AᵀΣA` nearly a multiple of the identity on what the views
/// measure, so each iteration acts like one FBP. Unlike iterated FBP, the minimiser does not depend on the filter.
///
/// The method converges if `τ ‖AᵀΣA‖ < 1`. The step rule is offered the secant pair `(s, AᵀΣA s)` of the last move, bounded
/// from above, and at first that of the start. It can make no trials. [`Ceiling`](crate::step::Ceiling) suits it.
///
/// - Each iteration: one `A`, one `Aᵀ`, two `M` and one prox. Set-up: one `A`, one `M` and its norm bound.
/// - Workspace: one vector of the domain and four of the range, and the largest scratch of the parts.
/// - Not monotone.
///
/// ```
/// use raysum::operator::{Dense, Diagonal};
/// use raysum::solver::{FilteredPrimalDual, Stop, run, unobserved};
/// use raysum::{Executor, Workspace, prox::Bounds, step::Ceiling};
///
/// // Least squares is solved by (3, −2), and with x ≥ 0 by (2, 0), whatever the filter.
/// let (a, filter) = (Dense::new([3, 2], &[1.0, 0.0, 0.0, 1.0, 1.0, 1.0])?, Diagonal::new(&[0.5, 0.4, 0.3])?);
/// let (mut bounds, mut rule, mut x, mut buffer) = (Bounds::NON_NEGATIVE, Ceiling::new(1.0)?, [0.0_f64; 2], [0.0; 14]);
/// let work = Workspace::new(&mut buffer, Executor::serial());
/// let mut solver = FilteredPrimalDual::new(&a, &[2.0, -3.0, 2.0], &filter, &mut bounds, &mut rule, &mut x, work)?;
/// run(&mut solver, Stop::after(60), &mut unobserved)?;
/// assert!((x[0] - 2.0).abs() < 1e-6 && x[1] == 0.0);
/// # Ok::<(), raysum::Error>(())
/// ```
pub struct FilteredPrimalDual<'a, T> {
    base: Counted<'a, T>,
    problem: FilteredProblem<'a, [T], dyn LinearOperator<T> + 'a>,
    prox: &'a mut dyn Prox<T>,
    rule: &'a mut dyn StepRule,
    x: &'a mut [T],
    state: FilteredState<'a, [T]>,
}

impl<'a, T: Real> FilteredPrimalDual<'a, T> {
    /// Elements of workspace needed. `scratch` is the most that the filter, its norm bound or the prox needs.
    pub fn workspace_len(operator: &dyn LinearOperator<T>, scratch: usize, executor: Executor) -> usize {
        let primal = operator.domain_len();
        let dual = operator.range_len().saturating_mul(4);
        total([primal, dual, operator.scratch_len(executor).max(scratch)])
    }

    /// Starts from `x`.
    pub fn new(
        operator: &'a dyn LinearOperator<T>,
        data: &'a [T],
        filter: &'a dyn LinearOperator<T>,
        prox: &'a mut dyn Prox<T>,
        rule: &'a mut dyn StepRule,
        x: &'a mut [T],
        work: Workspace<'a, T>,
    ) -> Result<Self> {
        let executor = work.executor();
        let filtering = filter.scratch_len(executor).max(filter.norm_scratch_len(executor));
        let scratch = filtering.max(prox.scratch_len(x.len(), executor));
        let mut base = Counted::new(operator, x, Self::workspace_len(operator, scratch, executor), work)?;
        base.check_data(data)?;
        let problem = FilteredProblem { data, filter };
        let filter_norm = filter.norm_bound(base.work.scope())?;
        let mut state = FilteredState::new(x.len(), data.len(), filter_norm, &mut base.work)?;
        state.start(&problem, x, base.scope())?;
        Ok(Self { base, problem, prox, rule, x, state })
    }
}

impl<T: Real> Solver<T> for FilteredPrimalDual<'_, T> {
    fn step(&mut self) -> Result<Progress> {
        self.state.step(&self.problem, self.prox, self.rule, self.x, self.base.scope())
    }

    fn solution(&self) -> &[T] {
        self.x
    }
}

/// `b` and `M`.
pub(crate) struct FilteredProblem<'a, V: ?Sized, F: ?Sized> {
    pub data: &'a V,
    pub filter: &'a F,
}

/// What [`FilteredPrimalDual`] keeps, without its parts and its iterate.
pub(crate) struct FilteredState<'a, V: ?Sized> {
    /// `1 / (1 − ‖M‖)`, the most by which `Σ` is larger than `M`. It is less after [`count_on_damping`](Self::count_on_damping).
    gain: f64,
    y: &'a mut V,
    /// `A x − b`.
    residual: &'a mut V,
    /// `A s` for the last move `s`, so that `A x̄ − b` is this plus the residual. Within an iteration it is reused for the
    /// argument of the filter, and then for `A x⁺`.
    projected_move: &'a mut V,
    /// What the step rule sees: `⟨s, s⟩`, and the bound `gain · ⟨As, M As⟩` on the curvature `⟨As, Σ As⟩`.
    secant: Secant,
    /// The next iterate, and the output of the filter. Neither holds anything between iterations.
    next: &'a mut V,
    pub filtered: &'a mut V,
}

impl<'a, V: ?Sized> FilteredState<'a, V> {
    /// With `y = 0`, for a filter of at most this norm. It must be [started](Self::start).
    pub fn new(
        domain_len: usize,
        range_len: usize,
        filter_norm: f64,
        store: &mut impl Store<'a, Vector = V>,
    ) -> Result<Self> {
        check::that(filter_norm < 1.0, "the norm of the dual filter", filter_norm, "below 1")?;
        Ok(Self {
            gain: 1.0 / (1.0 - filter_norm),
            next: store.image(domain_len)?,
            y: store.zero_rays(range_len)?,
            residual: store.rays(range_len)?,
            projected_move: store.rays(range_len)?,
            filtered: store.rays(range_len)?,
            secant: Secant::new(0.0, 0.0, f64::NAN),
        })
    }

    /// Shows the step rule less curvature, so that it leaves long dual steps alone.
    ///
    /// The data term damps `y`. A mode on which `M` is `m` and `AᵀMA` is `c` is therefore stable up to `τ c = (4 − 2m) / 3`, which is
    /// far above the `1 − m` that holds for any data term.
    pub fn count_on_damping(&mut self) {
        let filter_norm = 1.0 - 1.0 / self.gain;
        self.gain = (3.0 / (4.0 - 2.0 * filter_norm)).max(1.0);
    }

    /// Takes `x̄ = x`, and keeps `y`. The first secant pair is that of the move from zero to `x`.
    pub fn start<S: Space<Vector = V>>(
        &mut self,
        problem: &FilteredProblem<V, impl FilterIn<S> + ?Sized>,
        x: &V,
        mut space: S,
    ) -> Result<()> {
        let projection = &mut *self.residual;
        space.forward(x, projection)?;
        problem.filter.filter(&mut space, projection, self.filtered)?;
        let curvature = self.gain * space.dot(projection, self.filtered)?;
        self.secant = Secant::new(space.dot(x, x)?, curvature, f64::NAN);
        space.axpby(-1.0, problem.data, 1.0, self.residual)?;
        space.fill(0.0, self.projected_move)
    }

    pub fn step<S: Space<Vector = V>>(
        &mut self,
        problem: &FilteredProblem<V, impl FilterIn<S> + ?Sized>,
        prox: &mut (impl ProxIn<S> + ?Sized),
        rule: &mut dyn StepRule,
        x: &mut V,
        space: S,
    ) -> Result<Progress> {
        let tau = rule.step(&mut LastMove(self.secant))?;
        let mut primal = PrimalHalf { x, next: self.next };
        let mut dual = FilteredDual {
            problem,
            gain: self.gain,
            y: self.y,
            residual: self.residual,
            projected_move: self.projected_move,
            secant: &mut self.secant,
            filtered: self.filtered,
            residual_squared: 0.0,
            movement: Movement::default(),
        };
        primal.iterate(&mut dual, prox, Step::new(tau), space)
    }
}

impl<V: ?Sized> FilteredState<'_, V> {
    /// Saves or restores its numbers, and returns the vectors that one iteration leaves for the next.
    pub fn exchange_numbers(&mut self, codec: &mut Codec) -> [&mut V; 3] {
        codec.number(&mut self.secant.ss);
        codec.number(&mut self.secant.sy);
        [self.y, self.residual, self.projected_move]
    }
}

/// The dual half of one iteration, for `f = ½‖· − b‖²`. Its first fields are those of the [`FilteredState`].
struct FilteredDual<'s, V: ?Sized, F: ?Sized> {
    problem: &'s FilteredProblem<'s, V, F>,
    gain: f64,
    y: &'s mut V,
    residual: &'s mut V,
    projected_move: &'s mut V,
    secant: &'s mut Secant,
    filtered: &'s mut V,
    /// `‖A x − b‖²`.
    residual_squared: f64,
    /// How far `y` moved.
    movement: Movement,
}

impl<S: Space, F: FilterIn<S> + ?Sized> DualHalf<S> for FilteredDual<'_, S::Vector, F> {
    /// `y ← y + M (A x̄ − b − y)`.
    fn ascend(&mut self, _: &S::Vector, space: &mut S) -> Result<()> {
        let bracket = &mut *self.projected_move;
        space.add_difference(self.residual, self.y, bracket)?;
        self.problem.filter.filter(space, bracket, self.filtered)?;
        self.movement = space.advance(1.0, self.filtered, self.y)?;
        Ok(())
    }

    fn back_project(&mut self, back_projection: &mut S::Vector, space: &mut S) -> Result<()> {
        space.adjoint(self.y, back_projection)
    }

    fn extrapolate(&mut self, x: &S::Vector, space: &mut S) -> Result<()> {
        space.forward(x, self.projected_move)?;
        self.residual_squared = space.renew_residual(self.problem.data, self.residual, self.projected_move)?;
        Ok(())
    }

    /// Also measures the curvature along the move, for the next step.
    fn report(&mut self, _: &S::Vector, update: PrimalUpdate, space: &mut S) -> Result<Progress> {
        self.problem.filter.filter(space, self.projected_move, self.filtered)?;
        let change = update.movement.change();
        // A move at the level of rounding says nothing about curvature.
        let curvature = if change > 100.0 * S::Real::EPSILON {
            self.gain * space.dot(self.projected_move, self.filtered)?
        } else {
            0.0
        };
        *self.secant = Secant::new(update.movement.distance_squared, curvature, f64::NAN);
        Ok(Progress {
            objective: Some(0.5 * self.residual_squared + update.penalty_value),
            residual: Some(libm::sqrt(self.residual_squared)),
            change,
            step: Some(update.step),
            converged: change == 0.0 && self.movement.change() <= S::Real::EPSILON,
            ..Progress::default()
        })
    }
}

/// A path that has nothing to show but its secant pair.
struct LastMove(Secant);

impl Path for LastMove {
    fn value(&self) -> f64 {
        f64::NAN
    }

    fn noise(&self) -> f64 {
        0.0
    }

    fn secant(&self) -> Option<Secant> {
        Some(self.0)
    }

    fn trial(&mut self, _: f64) -> Result<Trial> {
        Err(Error::Unsupported { what: "this solver cannot try steps", advice: "use a step rule that makes no trials" })
    }
}
