use super::spectral::Spectral;
use super::{Blur, Boundary, LinearOperator, known_norm, padded_shape};
use crate::error::check;
use crate::num::{Direction, larger, span_mut, total};
use crate::{Executor, Real, Result, Workspace};

/// An approximate inverse of a system `B` that is nearly a convolution, as `AᵀA` is for a projector (Clinthorne et al.,
/// 1993, equation 14). With `F` the spectrum of the response of `B` to its middle voxel, it is the filter
///
/// ```text
/// H = 1 / (max(Re F, 0) + floor · max Re F)
/// ```
///
/// The paper takes `F` as it is, but a measured response is neither even nor positive definite. This `H` is symmetric and
/// positive definite for every floor. It is the identity if `B` has no response there.
///
/// Each use costs one pair of FFTs. Do not clamp after a filtered step: that moves the fixed point.
///
/// ```
/// use raysum::operator::{Blur, Boundary, FourierPreconditioner};
/// use raysum::{Executor, LinearOperator, Workspace};
///
/// let (mut buffer, executor) = ([0.0_f64; 200], Executor::serial());
/// let work = &mut Workspace::new(&mut buffer, executor);
/// let system = Blur::new([4], [3], &[1.0, 4.0, 1.0], Boundary::Periodic, work)?;
/// let inverse = FourierPreconditioner::new([4], &system, 1e-12, Boundary::Periodic, work)?;
/// let x = inverse.forward_to_vec(&[4.0, 1.0, 0.0, 1.0], executor)?;
/// assert!((x[0] - 1.0).abs() < 1e-9 && x[1].abs() < 1e-9);
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct FourierPreconditioner<'a, T>(Blur<'a, T>);

impl<'a, T: Real> FourierPreconditioner<'a, T> {
    /// Elements of workspace that [`new`](Self::new) keeps, and those that it or a later call needs besides.
    pub fn workspace_lens<const D: usize>(
        shape: [usize; D],
        system: &dyn LinearOperator<T>,
        boundary: Boundary,
        executor: Executor,
    ) -> Result<[usize; 2]> {
        let shape = padded_shape(shape)?;
        Ok(Self::lens(&Spectral::new(shape, shape, boundary)?, system, executor))
    }

    fn lens(spectral: &Spectral<T>, system: &dyn LinearOperator<T>, executor: Executor) -> [usize; 2] {
        let probe = total([system.domain_len(), system.range_len(), system.scratch_len(executor)]);
        [spectral.len(), probe.max(total([spectral.len(), spectral.scratch_len(executor)]))]
    }

    /// For a `system` on arrays of `shape`, in C order, which it applies once.
    ///
    /// The `floor` limits the gain; the paper's best is 0.01. [`Boundary::Periodic`] pads nothing and does as well as
    /// [`Boundary::Zero`], which pads by half.
    pub fn new<const D: usize>(
        shape: [usize; D],
        system: &dyn LinearOperator<T>,
        floor: f64,
        boundary: Boundary,
        work: &mut Workspace<'a, T>,
    ) -> Result<Self> {
        let (shape, floor) = (padded_shape(shape)?, check::positive("the floor of a Fourier preconditioner", floor)?);
        let (len, spectral) = (shape.iter().product(), Spectral::new(shape, shape, boundary)?);
        check::len("the domain of the system", len, system.domain_len())?;
        check::len("the range of the system", len, system.range_len())?;
        work.require(total(Self::lens(&spectral, system, work.executor())))?;

        let executor = work.executor();
        let (response, mut probe) = (work.take(spectral.len())?, work.scope());
        let (point, spread) = (probe.take(len)?, probe.take(len)?);
        point.fill(T::zero());
        span_mut(point, shape.iter().fold(0, |at, n| at * n + n / 2), 1).fill(T::one());
        system.forward(point, spread, probe)?;
        check::all_finite("the system's response", spread)?;
        spectral.centre(shape, spread, response, executor);
        spectral.transform(Direction::Forward, response, work.scope())?;

        let points = response.as_chunks_mut::<2>().0;
        let peak = points.iter().fold(0.0, |peak, point| larger(peak, point[0].wide()));
        let (least, count) = (if peak > 0.0 { floor * peak } else { 1.0 }, points.len() as f64);
        for point in points {
            *point = [T::of(1.0 / (count * (larger(point[0].wide(), 0.0) + least))), T::zero()];
        }
        check::all_finite("the gains of a Fourier preconditioner", response)?;
        Ok(Self(Blur::of_response(shape, spectral, response)))
    }
}

impl<T: Real> LinearOperator<T> for FourierPreconditioner<'_, T> {
    known_norm!(|this: &Self| this.0.largest_gain());

    fn domain_len(&self) -> usize {
        self.0.domain_len()
    }

    fn range_len(&self) -> usize {
        self.0.range_len()
    }

    fn scratch_len(&self, executor: Executor) -> usize {
        self.0.scratch_len(executor)
    }

    fn forward(&self, x: &[T], y: &mut [T], work: Workspace<T>) -> Result<()> {
        self.0.forward(x, y, work)
    }

    fn adjoint(&self, y: &[T], x: &mut [T], work: Workspace<T>) -> Result<()> {
        self.0.forward(y, x, work)
    }
}
