//! Numbers, memory and execution: what every other layer is built on.

mod band;
mod codec;
mod compiled;
mod eigen;
mod executor;
mod fft;
mod logarithm;
mod random;
mod real;
pub(crate) mod simd;
mod slices;
pub mod vector;
mod workspace;

pub use band::BandInverse;
pub(crate) use codec::{Codec, Saved};
pub(crate) use compiled::compiled;
pub use eigen::symmetric_eigen;
pub use executor::Executor;
#[cfg(feature = "std")]
pub use fft::RustFft;
pub use fft::{DefaultFft, Direction, Fft, InPlaceFft};
pub(crate) use fft::{default_points, default_scratch_bound, times};
pub(crate) use logarithm::logarithms;
pub use random::Random;
pub use real::Real;
pub(crate) use real::{larger, quantile, smaller, sort};
pub use simd::Isa;
pub(crate) use slices::{align, pieces, pieces_mut, span, span_mut, split_off, split_off_each};
#[cfg(feature = "alloc")]
pub(crate) use workspace::zeros;
pub use workspace::{Workspace, total};
pub(crate) use workspace::{greater, lesser};

/// The least number from `from` on that has no factor in common with `count`. As a stride, it visits all of `count` places.
pub(crate) fn next_coprime(from: usize, count: usize) -> usize {
    let coprime = |&stride: &usize| {
        let (mut a, mut b) = (stride, count);
        while b > 0 {
            (a, b) = (b, a % b);
        }
        a == 1
    };
    (from..from.saturating_add(count)).find(coprime).unwrap_or(1)
}
