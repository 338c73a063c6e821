use super::counted::Counted;
use super::measures::Movement;
use super::space::{AlgebraicSpace, Correction, Fit, RayWeights, Store};
use super::subsets::{Part, Subsets};
use super::{Progress, Solver};
use crate::error::check;
use crate::function::Weights;
use crate::num::{Codec, Saved, total, vector};
use crate::prox::Bounds;
use crate::{Executor, Real, Result, Workspace};

/// A ray whose `A1` is below this share of the largest barely meets the volume.
const GRAZING: f64 = 1e-4;

/// The simultaneous algebraic methods: for each subset `s` in turn, `x ← clamp(x + ω C Aₛᵀ ρ)`.
///
/// | method | one subset | several | `ρ` | `C` | objective |
/// |---|---|---|---|---|---|
/// | [`landweber`](Self::landweber) | Landweber | | `w (b − Ax)` | the step | `½ Σ w (Ax − b)²` |
/// | [`sirt`](Self::sirt) | SIRT | OS-SART | `w (b − Ax) / A1` | `1 / c` | `½ Σ w (Ax − b)² / A1` |
/// | [`mlem`](Self::mlem) | MLEM | OSEM | `w (b / Ax − 1)` | `x / c` | Kullback-Leibler |
///
/// `w` are the rays' weights, and `c` is the largest `Aₛᵀw` of any subset. One `c` for all keeps the memory at one image, and
/// makes OSEM converge on consistent data however unbalanced the subsets are (Byrne, 1998); for balanced ones it is
/// Hudson and Larkin's (1994) update. SIRT and MLEM need an operator with no negative entry, and pass over rays that
/// barely meet it: those with `A1` below 10⁻⁴ of the largest.
///
/// - Each iteration: one `A` and one `Aᵀ`, in parts. Set-up: up to two `A` and one `Aᵀ`.
/// - Workspace: two vectors of the domain (three with subsets), one of the range and one of a subset's, and the operator's
///   scratch.
/// - Monotone with one subset: for `ω < 2`, for MLEM `ω ≤ 1`, and for Landweber `ω · step < 2 / ‖A‖²`. With several it is
///   faster at first, but circles the solution of noisy data; there is then no objective, and the residual is summed over
///   the subsets as they are met.
///
/// ```
/// use raysum::solver::{Algebraic, Stop, Subsets, run, unobserved};
/// use raysum::{Executor, Workspace, operator::Dense};
///
/// // Two pixels, seen alone and together.
/// let (a, executor) = (Dense::new([3, 2], &[1.0, 0.0, 0.0, 1.0, 1.0, 1.0])?, Executor::serial());
/// let (whole, mut x) = (Subsets::whole(&a), [0.0_f64; 2]);
/// let mut buffer = vec![0.0; Algebraic::workspace_len(whole, executor)];
/// let mut sirt = Algebraic::sirt(whole, &[1.0, 2.0, 3.0], None, &mut x, Workspace::new(&mut buffer, executor))?;
/// run(&mut sirt, Stop::after(40), &mut unobserved)?;
/// assert!((x[0] - 1.0).abs() < 1e-9 && (x[1] - 2.0).abs() < 1e-9);
/// # Ok::<(), raysum::Error>(())
/// ```
pub struct Algebraic<'a, T> {
    base: Counted<'a, T>,
    subsets: Subsets<'a, T>,
    data: &'a [T],
    x: &'a mut [T],
    state: AlgebraicState<'a, [T]>,
}

impl<'a, T: Real> Algebraic<'a, T> {
    /// Elements of workspace needed.
    pub fn workspace_len(subsets: Subsets<T>, executor: Executor) -> usize {
        let operator = subsets.operator();
        let images = operator.domain_len().saturating_mul(if subsets.count() > 1 { 3 } else { 2 });
        total([images, operator.range_len(), subsets.part_len(), operator.scratch_len(executor)])
    }

    /// Gradient descent on least squares with a fixed `step`, for any operator.
    pub fn landweber(
        subsets: Subsets<'a, T>,
        data: &'a [T],
        weights: Option<&[T]>,
        step: f64,
        x: &'a mut [T],
        work: Workspace<'a, T>,
    ) -> Result<Self> {
        let step = T::of(check::positive("the step", step)?);
        let executor = work.executor();
        let solver = Self::new(subsets, data, x, work)?;
        let (weights, weight) = checked(weights, data)?.or(data);
        vector::update(executor, [solver.state.ray_factors], [weights], |[factor], [w]| *factor = weight(w));
        vector::fill(executor, step, solver.state.voxel_factors);
        Ok(solver)
    }

    /// SIRT, or with several subsets OS-SART.
    pub fn sirt(
        subsets: Subsets<'a, T>,
        data: &'a [T],
        weights: Option<&[T]>,
        x: &'a mut [T],
        work: Workspace<'a, T>,
    ) -> Result<Self> {
        let mut solver = Self::new(subsets, data, x, work)?;
        solver.state.normalise(subsets, checked(weights, data)?.slice(), solver.base.scope())?;
        Ok(solver)
    }

    /// MLEM, or with several subsets OSEM. Neither the data nor the start may be negative, and a voxel that starts at zero
    /// stays there.
    pub fn mlem(
        subsets: Subsets<'a, T>,
        data: &'a [T],
        weights: Option<&[T]>,
        x: &'a mut [T],
        work: Workspace<'a, T>,
    ) -> Result<Self> {
        check::all_non_negative("the data of MLEM", data)?;
        check::all_non_negative("the first guess of MLEM", x)?;
        let mut solver = Self::new(subsets, data, x, work)?;
        solver.state.is_multiplicative = true;
        solver.state.bounds = Bounds::NON_NEGATIVE;
        solver.state.normalise(subsets, checked(weights, data)?.slice(), solver.base.scope())?;
        Ok(solver)
    }

    /// Sets `ω`, between 0 and 2. The default is 1.
    pub fn with_relaxation(mut self, relaxation: f64) -> Result<Self> {
        self.state.relaxation = super::check_relaxation(relaxation)?;
        Ok(self)
    }

    /// Takes `ω = 1` in the first iteration. SIRT's error in the mean is `(1 − ω)ᵏ`, so this ends what would swing for tens of them.
    pub(crate) fn with_plain_start(mut self) -> Self {
        self.state.starts_plain = true;
        self
    }

    /// Keeps the iterates within bounds. MLEM stays non-negative whatever they are.
    pub fn with_bounds(mut self, bounds: Bounds) -> Result<Self> {
        let least = if self.state.is_multiplicative { 0.0 } else { f64::NEG_INFINITY };
        self.state.bounds = Bounds::new(bounds.lower().max(least), bounds.upper())?;
        Ok(self)
    }

    fn new(subsets: Subsets<'a, T>, data: &'a [T], x: &'a mut [T], work: Workspace<'a, T>) -> Result<Self> {
        let mut base = Counted::new(subsets.operator(), x, Self::workspace_len(subsets, work.executor()), work)?;
        base.check_data(data)?;
        let state = AlgebraicState::new(subsets, &mut base.work)?;
        Ok(Self { base, subsets, data, x, state })
    }
}

fn checked<'a, T: Real>(weights: Option<&'a [T]>, data: &[T]) -> Result<Weights<'a, T>> {
    weights.map_or(Ok(Weights::ONES), |weights| Weights::new(weights, data.len()))
}

impl<T: Real> Solver<T> for Algebraic<'_, T> {
    fn step(&mut self) -> Result<Progress> {
        self.state.step(self.subsets, self.data, self.x, self.base.scope())
    }

    fn solution(&self) -> &[T] {
        self.x
    }
}

impl<T: Real> Saved for Algebraic<'_, T> {
    fn save_or_restore(&mut self, codec: &mut Codec) -> Result<()> {
        codec.vector(self.x);
        self.base.counts.exchange(codec);
        self.state.exchange(codec);
        Ok(())
    }
}

/// What [`Algebraic`] keeps, without its operator, its data and its iterate.
pub(crate) struct AlgebraicState<'a, V: ?Sized> {
    pub bounds: Bounds,
    is_multiplicative: bool,
    pub relaxation: f64,
    /// Whether the first iteration takes `ω = 1`.
    pub starts_plain: bool,
    /// The factors that do not depend on `x`: those of each ray in `ρ`, and of each voxel in `C`.
    ray_factors: &'a mut V,
    voxel_factors: &'a mut V,
    /// One subset's `ρ`, and whether it is that of the present `x`.
    rho: &'a mut V,
    is_rho_current: bool,
    /// `Aₛᵀρ`.
    back_projection: &'a mut V,
    /// The iterate before a pass over the subsets. It is empty if there is only one.
    previous: &'a mut V,
}

impl<'a, V: ?Sized> AlgebraicState<'a, V> {
    /// Additive and unbounded. Its factors are still to be set.
    pub fn new<T: Real>(subsets: Subsets<T>, store: &mut impl Store<'a, Vector = V>) -> Result<Self> {
        let voxels = subsets.operator().domain_len();
        Ok(Self {
            bounds: Bounds::NONE,
            is_multiplicative: false,
            relaxation: 1.0,
            starts_plain: false,
            ray_factors: store.rays(subsets.operator().range_len())?,
            voxel_factors: store.image(voxels)?,
            back_projection: store.image(voxels)?,
            rho: store.rays(subsets.part_len())?,
            is_rho_current: false,
            previous: store.image(if subsets.count() > 1 { voxels } else { 0 })?,
        })
    }

    /// Sets the factors from the operator's row and column sums.
    pub fn normalise<S: AlgebraicSpace<Vector = V>>(
        &mut self,
        subsets: Subsets<S::Real>,
        weights: Option<&V>,
        mut space: S,
    ) -> Result<()> {
        // A NaN would pass for an empty ray or voxel below.
        let check_sums = |space: &mut S, sums: &V| check::computed("the operator's sums", space.sum(sums)?);

        let row_sums = &mut *self.ray_factors;
        space.fill(1.0, self.back_projection)?;
        space.forward(self.back_projection, row_sums)?;
        check_sums(&mut space, row_sums)?;
        let least = GRAZING * space.max_abs(row_sums)?;

        // c is the largest Aₛᵀw of any subset.
        let column_sums = &mut *self.voxel_factors;
        space.fill(0.0, column_sums)?;
        for part in subsets.parts() {
            space.select_weights(&part, RayWeights { weights, least }, row_sums, self.rho)?;
            space.adjoint_part(&part, self.rho, self.back_projection)?;
            check_sums(&mut space, self.back_projection)?;
            space.keep_larger(self.back_projection, column_sums)?;
        }

        let rounding = S::Real::EPSILON * space.max_abs(column_sums)?;
        space.invert_above(rounding, column_sums)?;
        space.weigh_sums(RayWeights { weights, least }, self.is_multiplicative, row_sums)?;
        self.is_rho_current = false;
        Ok(())
    }

    /// One pass over the subsets.
    pub fn step<S: AlgebraicSpace<Vector = V>>(
        &mut self,
        subsets: Subsets<S::Real>,
        data: &V,
        x: &mut V,
        mut space: S,
    ) -> Result<Progress> {
        let relaxation = if self.starts_plain && space.iterations() == 0 { 1.0 } else { self.relaxation };
        let mut residual_squared = 0.0;
        let mut movement = Movement::default();
        space.copy(x, self.previous)?;
        for part in subsets.parts() {
            if !self.is_rho_current {
                residual_squared += self.compute_rho(&part, data, x, &mut space)?.residual_squared;
            }
            space.adjoint_part(&part, self.rho, self.back_projection)?;
            // x ← clamp(x + ω C Aₛᵀρ).
            let Self { bounds, is_multiplicative, .. } = *self;
            let correction = Correction { relaxation, factors: &*self.voxel_factors, bounds, is_multiplicative };
            movement = space.correct(correction, self.back_projection, x)?;
        }

        let mut objective = None;
        match subsets.parts().next().filter(|_| subsets.count() == 1) {
            // With one subset, the ρ that gives the objective of the new iterate also serves the next iteration.
            Some(whole) => {
                let fit = self.compute_rho(&whole, data, x, &mut space)?;
                self.is_rho_current = true;
                objective = Some(fit.objective);
                residual_squared = fit.residual_squared;
            }
            None => movement.distance_squared = space.distance_squared(x, self.previous)?,
        }
        let residual = Some(libm::sqrt(residual_squared));
        let change = movement.change();
        space.finish(Progress { objective, residual, change, converged: change == 0.0, ..Progress::default() })
    }

    /// Writes a subset's `ρ`.
    fn compute_rho<S: AlgebraicSpace<Vector = V>>(
        &mut self,
        part: &Part<S::Real>,
        data: &V,
        x: &V,
        space: &mut S,
    ) -> Result<Fit> {
        space.forward_part(part, x, self.rho)?;
        space.compare(part, data, self.ray_factors, self.is_multiplicative, self.rho)
    }
}

impl<T: Real> AlgebraicState<'_, [T]> {
    /// All that one iteration leaves for the next.
    pub fn exchange(&mut self, codec: &mut Codec) {
        codec.flag(&mut self.is_rho_current);
        codec.vector(self.ray_factors);
        codec.vector(self.voxel_factors);
        codec.vector(self.rho);
    }
}
