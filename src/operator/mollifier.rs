use super::{LinearOperator, Side, known_norm, padded_shape, sided};
use crate::error::check;
use crate::num::span;
use crate::{Executor, Real, Result, Workspace};

/// A Gaussian mean within each slice, mirrored at the edges. It is symmetric, and keeps constants.
///
/// It is the `E` of Hahn, Rigaud and Schmähl on pixels. Scratch: one array.
///
/// ```
/// use raysum::{Executor, LinearOperator, operator::Mollifier};
///
/// let smooth = Mollifier::new([3, 3], 0.5)?.forward_to_vec(&[0.0, 0.0, 0.0, 0.0, 1.0_f64, 0.0, 0.0, 0.0, 0.0], Executor::serial())?;
/// assert!((smooth[4] - 0.619).abs() < 1e-3 && (smooth.iter().sum::<f64>() - 1.0).abs() < 1e-14);
/// # Ok::<(), raysum::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mollifier {
    shape: [usize; 3],
    deviation: f64,
}

impl Mollifier {
    /// With a standard deviation of 0.1 to 32 elements. It is cut off beyond four times that.
    pub fn new<const D: usize>(shape: [usize; D], deviation: f64) -> Result<Self> {
        check::that((0.1..=32.0).contains(&deviation), "the mollifier's deviation", deviation, "between 0.1 and 32")?;
        Ok(Self { shape: padded_shape(shape)?, deviation })
    }

    fn run<T: Real>(&self, _: Side, _: bool, input: &[T], output: &mut [T], mut work: Workspace<T>) -> Result<()> {
        let (executor, [_, rows, cols], between) = (work.executor(), self.shape, work.take(input.len())?);
        let (reach, mut table) = (libm::ceil(4.0 * self.deviation) as usize, [T::zero(); 257]);
        let bell = |k: usize| libm::exp(-0.5 * libm::pow(k.abs_diff(reach) as f64 / self.deviation, 2.0));
        let sum: f64 = (0..=2 * reach).map(bell).sum();
        table.iter_mut().enumerate().take(2 * reach + 1).for_each(|(k, tap)| *tap = T::of(bell(k) / sum));
        let taps = span(&table, 0, 2 * reach + 1);
        let mirrored = |at: usize, len: usize| {
            let at = (at + 2 * len - reach % (2 * len)) % (2 * len);
            at.min(2 * len - 1 - at)
        };
        executor.for_each(between.chunks_mut(cols).zip(input.chunks(cols)), |(means, line)| {
            for (col, mean) in means.iter_mut().enumerate() {
                *mean = match col.checked_sub(reach).and_then(|first| line.get(first..=col + reach)) {
                    Some(inside) => taps.iter().zip(inside).fold(T::zero(), |sum, (&tap, &x)| sum + tap * x),
                    None => taps
                        .iter()
                        .enumerate()
                        .fold(T::zero(), |sum, (k, &tap)| sum + tap * line[mirrored(col + k, cols)]),
                };
            }
        });
        executor.for_each(output.chunks_mut(cols).enumerate(), |(line, means)| {
            means.fill(T::zero());
            for (k, &tap) in taps.iter().enumerate() {
                let other = span(between, (line - line % rows + mirrored(line % rows + k, rows)) * cols, cols);
                means.iter_mut().zip(other).for_each(|(mean, &x)| *mean += tap * x);
            }
        });
        Ok(())
    }
}

impl<T: Real> LinearOperator<T> for Mollifier {
    sided!();
    known_norm!(|_| 1.0 + 16.0 * T::EPSILON);

    fn domain_len(&self) -> usize {
        self.shape.iter().product()
    }

    fn range_len(&self) -> usize {
        self.shape.iter().product()
    }

    fn scratch_len(&self, _: Executor) -> usize {
        self.shape.iter().product()
    }
}
