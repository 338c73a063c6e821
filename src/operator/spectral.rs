use super::{Boundary, padded_shape};
use crate::num::{DefaultFft, Direction, Fft, span_mut, total, vector};
use crate::{Error, Executor, Real, Result, Workspace};

/// The FFT of an array of up to three dimensions.
#[derive(Clone, Debug)]
pub(super) struct Spectral<T> {
    shape: [usize; 3],
    ffts: [DefaultFft<T>; 3],
}

impl<T: Real> Spectral<T> {
    pub fn new(shape: [usize; 3], kernel_shape: [usize; 3], boundary: Boundary) -> Result<Self> {
        let shape = match boundary {
            Boundary::Periodic => shape,
            Boundary::Zero => {
                core::array::from_fn(|a| <DefaultFft<T> as Fft<T>>::fast_points(shape[a] + kernel_shape[a] / 2))
            }
            Boundary::Neumann => {
                return Err(Error::Unsupported {
                    what: "an FFT cannot repeat the edge",
                    advice: "use a zero or periodic boundary",
                });
            }
        };
        let shape = padded_shape(shape)?;
        Ok(Self { shape, ffts: [Fft::plan(shape[0])?, Fft::plan(shape[1])?, Fft::plan(shape[2])?] })
    }

    pub fn shape(&self) -> [usize; 3] {
        self.shape
    }

    /// Of a complex array.
    pub fn len(&self) -> usize {
        2 * self.shape.iter().product::<usize>()
    }

    pub fn scratch_len(&self, executor: Executor) -> usize {
        total([
            self.len(),
            self.ffts.iter().map(Fft::scratch_len).max().unwrap_or(0).saturating_mul(executor.thread_count()),
        ])
    }

    /// Where the element at `index` of an array of `shape`, moved back by `origin`, falls.
    pub fn position(&self, shape: [usize; 3], origin: [usize; 3], index: usize) -> usize {
        let place = [index / (shape[1] * shape[2]), index / shape[2] % shape[1], index % shape[2]];
        (0..3).fold(0, |at, a| {
            at * self.shape[a] + (place[a] + self.shape[a] - origin[a] % self.shape[a]) % self.shape[a]
        })
    }

    /// Overwrites `points` with a real kernel of `shape`, its middle element moved to the origin.
    pub fn centre(&self, shape: [usize; 3], kernel: &[T], points: &mut [T], executor: Executor) {
        vector::fill(executor, T::zero(), points);
        for (index, &tap) in kernel.iter().enumerate() {
            if index.is_multiple_of(1 << 16) {
                executor.call_hook();
            }
            let at = self.position(shape, shape.map(|n| n / 2), index);
            span_mut(points, 2 * at, 1).iter_mut().for_each(|point| *point += tap);
        }
    }

    pub fn transform(&self, direction: Direction, points: &mut [T], mut work: Workspace<T>) -> Result<()> {
        let executor = work.executor();
        let (spare, scratch) = (work.take(self.len())?, work.take(self.scratch_len(executor) - self.len())?);
        // Each pass moves the first axis to the end, so that tasks own whole lines; three restore the order.
        for fft in self.ffts.iter().filter(|fft| fft.points() > 1) {
            let (n, from) = (fft.points(), points.as_chunks::<2>().0);
            executor.try_for_each_with(spare.chunks_mut(32 * n).enumerate(), scratch, |(part, lines), scratch| {
                for (line, to) in lines.as_chunks_mut::<2>().0.chunks_mut(n).enumerate() {
                    to.iter_mut()
                        .zip(from.iter().skip(16 * part + line).step_by(from.len() / n))
                        .for_each(|(to, from)| *to = *from);
                }
                fft.transform(direction, lines, scratch)
            })?;
            vector::copy(executor, spare, points);
        }
        Ok(())
    }
}
