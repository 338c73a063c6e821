use super::counted::{Calls, Counted, Scope};
use super::measures::movement_between;
use super::subsets::spread;
use super::{Progress, Solver, check_relaxation};
use crate::error::check;
use crate::function::Weights;
use crate::num::vector;
use crate::operator::Rows;
use crate::prox::Bounds;
use crate::{Executor, Real, Result, Workspace};

/// The algebraic reconstruction technique (Gordon, Bender and Herman, 1970; Kaczmarz's method). For each row `a` in turn:
///
/// ```text
/// x ← clamp(x + ω w (b − ⟨a, x⟩) a / (‖a‖² + damping))
/// ```
///
/// Rows are taken in blocks, and consecutive blocks lie far apart. It runs on one thread.
///
/// - Each iteration: every row twice, counted as one `A` and one `Aᵀ`.
/// - Workspace: one vector of the domain.
/// - Not monotone in the residual, which is summed over the rows as they are met. On consistent data no row's step moves
///   away from any solution; on noisy data it circles, more closely for a smaller `ω`.
///
/// ```
/// use raysum::geometry::{Angles, Beam, Detector, Geometry, Grid};
/// use raysum::solver::{Art, Solver};
/// use raysum::{Executor, Workspace, projector::Siddon};
///
/// // Column sums, then row sums from the bottom up. View by view, one sweep finds the image of least norm.
/// let scan = Geometry::new(Beam::Parallel, Detector::line(2, 1.0)?, Grid::square(2, 1.0)?, Angles::half_turn(2))?;
/// let (a, data, mut x, mut buffer) = (Siddon::new(&scan), [4.0, 6.0, 7.0, 3.0], [0.0_f64; 4], [0.0; 4]);
/// Art::new(&a, &data, &mut x, Workspace::new(&mut buffer, Executor::serial()))?.with_block(2).step()?;
/// assert!(x.iter().zip([1.0, 2.0, 3.0, 4.0]).all(|(found, pixel)| (found - pixel).abs() < 1e-12));
/// # Ok::<(), raysum::Error>(())
/// ```
pub struct Art<'a, T> {
    base: Counted<'a, T>,
    sweep: RowSweep<'a, T>,
    x: &'a mut [T],
    previous: &'a mut [T],
}

impl<'a, T: Real> Art<'a, T> {
    /// Elements of workspace needed.
    pub fn workspace_len(operator: &dyn Rows<T>, _executor: Executor) -> usize {
        operator.domain_len()
    }

    /// Starts from `x`, with `ω = 1`, no damping or bounds, and blocks of one row.
    pub fn new(operator: &'a dyn Rows<T>, data: &'a [T], x: &'a mut [T], work: Workspace<'a, T>) -> Result<Self> {
        let mut base = Counted::new(operator, x, Self::workspace_len(operator, work.executor()), work)?;
        base.check_data(data)?;
        let previous = base.domain()?;
        Ok(Self { base, sweep: RowSweep::new(operator, data), x, previous })
    }

    /// Sets `ω`, between 0 and 2.
    pub fn with_relaxation(mut self, relaxation: f64) -> Result<Self> {
        self.sweep.relaxation = check_relaxation(relaxation)?;
        Ok(self)
    }

    /// Sets the damping. About the square of a voxel's size stops a ray that clips a corner from putting all its noise
    /// there.
    pub fn with_damping(mut self, damping: f64) -> Result<Self> {
        self.sweep.damping = check::non_negative("the damping", damping)?;
        Ok(self)
    }

    /// Sets each row's weight `w`. They are divided by the largest, and a row of weight zero is left out.
    pub fn with_weights(mut self, weights: &'a [T]) -> Result<Self> {
        self.sweep.weights = Weights::new(weights, self.sweep.data.len())?;
        Ok(self)
    }

    /// Keeps each voxel that a row changes within bounds.
    pub fn with_bounds(mut self, bounds: Bounds) -> Self {
        self.sweep.bounds = bounds;
        self
    }

    /// Sets the rows in a block, at least 1. A view's worth keeps neighbouring rays together in the cache.
    pub fn with_block(mut self, rows: usize) -> Self {
        self.sweep.block = rows.max(1);
        self
    }
}

impl<T: Real> Solver<T> for Art<'_, T> {
    fn step(&mut self) -> Result<Progress> {
        let executor = self.base.executor();
        vector::copy(executor, self.x, self.previous);
        let residual = self.sweep.run(self.x, self.base.scope())?;
        let change = movement_between(executor, self.previous, self.x).change();
        self.base.finish(Progress { residual: Some(residual), change, converged: change == 0.0, ..Progress::default() })
    }

    fn solution(&self) -> &[T] {
        self.x
    }
}

/// One pass of [`Art`] over all the rows. The methods that take turns have it as their data step.
pub(super) struct RowSweep<'a, T> {
    pub rows: &'a dyn Rows<T>,
    pub data: &'a [T],
    pub weights: Weights<'a, T>,
    pub relaxation: f64,
    pub damping: f64,
    pub bounds: Bounds,
    /// The consecutive rows that are taken together.
    pub block: usize,
}

impl<'a, T: Real> RowSweep<'a, T> {
    pub fn new(rows: &'a dyn Rows<T>, data: &'a [T]) -> Self {
        Self { rows, data, weights: Weights::ONES, relaxation: 1.0, damping: 0.0, bounds: Bounds::NONE, block: 1 }
    }

    /// Returns the norm of the residual, with each row's taken as that row is met.
    pub fn run(&self, x: &mut [T], mut scope: Scope<T>) -> Result<f64> {
        // Every row is visited twice, to read `x` and to write it.
        scope.count(Calls::PAIR);
        let relaxation = T::of(self.relaxation / self.weights.largest());
        let weights = self.weights.slice().unwrap_or_default();
        let executor = scope.executor();
        let mut misfit = 0.0;
        for block in spread(self.data.len().div_ceil(self.block.max(1))) {
            let mut block_misfit = T::zero();
            for (row, &datum) in self.data.iter().enumerate().skip(block * self.block).take(self.block) {
                let weight = weights.get(row).copied().unwrap_or(T::one());
                if weight > T::zero() {
                    executor.call_hook();
                    let residual = self.correct(row, datum, relaxation * weight, x)?;
                    block_misfit += residual * residual;
                }
            }
            misfit += block_misfit.wide();
        }
        Ok(libm::sqrt(misfit))
    }

    /// `x ← clamp(x + gain · (b − ⟨a, x⟩) a / (‖a‖² + damping))` for the row `a`. Returns `b − ⟨a, x⟩` as it was, or 0 for an
    /// empty row.
    #[inline]
    fn correct(&self, row: usize, datum: T, gain: T, x: &mut [T]) -> Result<T> {
        let mut residual = datum;
        let mut norm_squared = T::zero();
        self.rows.row(row, &mut |column, a| {
            residual -= a * x.get(column).copied().unwrap_or_default();
            norm_squared += a * a;
        })?;
        if norm_squared > T::zero() {
            let step = gain * residual / (norm_squared + T::of(self.damping));
            let clamp = self.bounds.clamp();
            self.rows.row(row, &mut |column, a| {
                if let Some(x) = x.get_mut(column) {
                    *x = clamp(*x + step * a);
                }
            })?;
            return Ok(residual);
        }
        Ok(T::zero())
    }
}
