use super::spectral::Spectral;
use super::{Boundary, LinearOperator, Side, known_norm, padded_shape};
use crate::error::check;
use crate::num::{Direction, span, span_mut, total, vector};
use crate::{Executor, Real, Result, Workspace};

/// Convolution with a kernel in one to three dimensions, by FFT.
///
/// The kernel's element `size / 2` along each axis is its origin. Beyond the array lie zeros, or the array again if the
/// boundary is periodic.
///
/// ```
/// use raysum::operator::{Blur, Boundary};
/// use raysum::{Executor, LinearOperator, Workspace};
///
/// let executor = Executor::serial();
/// let mut buffer = vec![0.0_f64; Blur::<f64>::workspace_len([4], [3], Boundary::Periodic, executor)?];
/// let blur = Blur::new([4], [3], &[0.25, 0.5, 0.25], Boundary::Periodic, &mut Workspace::new(&mut buffer, executor))?;
/// assert_eq!(blur.forward_to_vec(&[4.0, 0.0, 0.0, 0.0], executor)?, [2.0, 1.0, 0.0, 1.0]);
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Blur<'a, T> {
    shape: [usize; 3],
    spectral: Spectral<T>,
    /// Complex, and divided by the number of points.
    response: &'a [T],
    non_negative: bool,
}

impl<'a, T: Real> Blur<'a, T> {
    /// Elements of workspace that [`new`](Self::new) needs. It keeps two for each point of the padded array, and leaves
    /// enough for [`scratch_len`](LinearOperator::scratch_len).
    pub fn workspace_len<const D: usize>(
        shape: [usize; D],
        kernel_shape: [usize; D],
        boundary: Boundary,
        executor: Executor,
    ) -> Result<usize> {
        let spectral = Spectral::<T>::new(padded_shape(shape)?, padded_shape(kernel_shape)?, boundary)?;
        Ok(total([spectral.len(), spectral.len(), spectral.scratch_len(executor)]))
    }

    /// For arrays of `shape`, with a `kernel` of `kernel_shape`, both in C order.
    pub fn new<const D: usize>(
        shape: [usize; D],
        kernel_shape: [usize; D],
        kernel: &[T],
        boundary: Boundary,
        work: &mut Workspace<'a, T>,
    ) -> Result<Self> {
        let (shape, kernel_shape) = (padded_shape(shape)?, padded_shape(kernel_shape)?);
        check::len("the kernel", kernel_shape.iter().product(), kernel.len())?;
        check::all_finite("the kernel", kernel)?;
        let spectral = Spectral::new(shape, kernel_shape, boundary)?;
        work.require(total([spectral.len(), spectral.len(), spectral.scratch_len(work.executor())]))?;
        let response = work.take(spectral.len())?;
        spectral.centre(kernel_shape, kernel, response, work.executor());
        vector::scale(work.executor(), 2.0 / spectral.len() as f64, response);
        spectral.transform(Direction::Forward, response, work.scope())?;
        Ok(Self { shape, spectral, response, non_negative: kernel.iter().all(|&tap| tap >= T::zero()) })
    }

    /// From a spectrum that is already divided by the number of points.
    pub(super) fn of_response(shape: [usize; 3], spectral: Spectral<T>, response: &'a [T]) -> Self {
        Self { shape, spectral, response, non_negative: false }
    }

    fn run(&self, side: Side, input: &[T], output: &mut [T], mut work: Workspace<T>) -> Result<()> {
        let (points, cols) = (work.take(self.spectral.len())?, self.shape[2]);
        let start = |line: usize| 2 * self.spectral.position(self.shape, [0; 3], line * cols);
        points.fill(T::zero());
        for (line, values) in input.chunks(cols).enumerate() {
            span_mut(points, start(line), 2 * cols)
                .iter_mut()
                .step_by(2)
                .zip(values)
                .for_each(|(point, &x)| *point = x);
        }
        self.spectral.transform(Direction::Forward, points, work.scope())?;
        for (point, &[re, im]) in points.as_chunks_mut::<2>().0.iter_mut().zip(self.response.as_chunks::<2>().0) {
            let im = if side == Side::Forward { im } else { -im };
            *point = [point[0] * re - point[1] * im, point[0] * im + point[1] * re];
        }
        self.spectral.transform(Direction::Inverse, points, work)?;
        for (line, values) in output.chunks_mut(cols).enumerate() {
            values
                .iter_mut()
                .zip(span(points, start(line), 2 * cols).iter().step_by(2))
                .for_each(|(y, &point)| *y = point);
        }
        Ok(())
    }

    pub(super) fn largest_gain(&self) -> f64 {
        let gains = self.response.as_chunks::<2>().0.iter().map(|&[re, im]| re.hypot(im).wide());
        gains.fold(0.0, f64::max) * (self.response.len() / 2) as f64 * (1.0 + 64.0 * T::EPSILON)
    }
}

impl<T: Real> LinearOperator<T> for Blur<'_, T> {
    known_norm!(Self::largest_gain);

    fn domain_len(&self) -> usize {
        self.shape.iter().product()
    }

    fn range_len(&self) -> usize {
        self.domain_len()
    }

    fn scratch_len(&self, executor: Executor) -> usize {
        total([self.spectral.len(), self.spectral.scratch_len(executor)])
    }

    fn forward(&self, x: &[T], y: &mut [T], work: Workspace<T>) -> Result<()> {
        self.check(x, y, &work)?;
        self.run(Side::Forward, x, y, work)
    }

    fn adjoint(&self, y: &[T], x: &mut [T], work: Workspace<T>) -> Result<()> {
        self.check(x, y, &work)?;
        self.run(Side::Adjoint, y, x, work)
    }

    fn absolute(&self, side: Side, input: &[T], output: &mut [T], work: Workspace<T>) -> Result<()> {
        if self.non_negative { self.apply(side, input, output, work) } else { Err(super::NO_ABSOLUTE) }
    }
}
