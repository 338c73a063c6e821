//! The edges between neighbouring columns: how far the data jump there, and which jumps bound a stripe.

use core::ops::RangeInclusive;

use super::lines::{median, reflected};
use super::row::GROUPS;
use crate::Real;

/// Overwrites `differences`, which is one shorter than the line, with those across each edge.
pub fn differences<T: Real>(line: &[T], differences: &mut [T]) {
    differences.iter_mut().zip(line.iter().zip(&line[1..])).for_each(|(own, (&left, &right))| *own = right - left);
}

/// Overwrites `jumps` with how far each difference departs from the median of the five about it. That is zero wherever the
/// differences only rise or fall, as on a curved profile.
pub fn jumps<T: Real>(differences: &[T], jumps: &mut [T]) {
    let len = differences.len();
    for edge in [0, 1, len - 2, len - 1] {
        let near: [T; 5] = core::array::from_fn(|k| differences[reflected(edge + k, 2, len)]);
        jumps[edge] = near[2] - median(near);
    }
    for (jump, near) in jumps[2..].iter_mut().zip(differences.windows(5)) {
        *jump = near[2] - median([near[0], near[1], near[2], near[3], near[4]]);
    }
}

/// Finds the runs of edges whose jumps add up to nothing: what rises into a stripe falls out of it again. A lone step is in no run.
pub struct Runs<'a, T> {
    /// `[series, edge]`. A run must close in all the series together.
    pub jumps: &'a [T],
    /// The most edges from a run's first to its last.
    pub widest: usize,
    /// The most that the sum may keep of the largest norm that it has had.
    pub closure: f64,
}

impl<T: Real> Runs<'_, T> {
    /// `open` is not zero at the edges that take part. `found` is given each run's first and last edge, and `open`, from which it
    /// clears the edges that it is done with. Narrow runs come first, so that no edge of a narrow stripe is paired with a distant one.
    pub fn for_each(&self, open: &mut [T], mut found: impl FnMut(RangeInclusive<usize>, &mut [T])) {
        let mut width = 1;
        loop {
            for first in 0..open.len() {
                if let Some(last) = self.end(first, width, open) {
                    found(first..=last, open);
                }
            }
            if width >= self.widest {
                return;
            }
            width = (4 * width).min(self.widest);
        }
    }

    fn end(&self, first: usize, width: usize, open: &[T]) -> Option<usize> {
        if open[first].is_zero() {
            return None;
        }
        let mut sums = [0.0; GROUPS];
        let mut most = 0.0_f64;
        (first..open.len()).take(width + 1).filter(|&edge| !open[edge].is_zero()).find(|&edge| {
            sums.iter_mut().zip(self.jumps.chunks(open.len())).for_each(|(sum, series)| *sum += series[edge].wide());
            let square = sums.iter().map(|sum| sum * sum).sum::<f64>();
            most = most.max(square);
            square < self.closure * self.closure * most
        })
    }
}
