//! Means and medians along the lines of a table, and across them.

use super::row::GROUPS;
use crate::num::{larger, quantile, smaller};
use crate::{Real, Result, Workspace};

/// The longest window of a [`running_median`].
const LONGEST: usize = 41;

/// Takes `N` lines, or tables, of one length.
pub fn take<'a, T, const N: usize>(work: &mut Workspace<'a, T>, len: usize) -> Result<[&'a mut [T]; N]> {
    let mut parts = work.take(N * len)?.chunks_mut(len);
    Ok(core::array::from_fn(|_| parts.next().unwrap_or_default()))
}

/// The place within `0..len` that `place - reach` is, if the line is mirrored about its first and last samples.
pub fn reflected(place: usize, reach: usize, len: usize) -> usize {
    let last = len - 1;
    last.abs_diff(last.abs_diff(place.abs_diff(reach))).min(last)
}

/// The value at a place between the samples, by linear interpolation.
pub fn interpolated<T: Real>(line: &[T], place: f64) -> T {
    let before = (place as usize).min(line.len() - 1);
    let after = (before + 1).min(line.len() - 1);
    line[before] + T::of(place - before as f64) * (line[after] - line[before])
}

/// By a sorting network, which has no branch to mispredict.
#[inline(always)]
pub fn median<T: Real, const N: usize>(mut values: [T; N]) -> T {
    for round in 0..N {
        for k in 0..(N - round % 2) / 2 {
            let first = 2 * k + round % 2;
            let [a, b] = [values[first], values[first + 1]];
            values[first] = smaller(a, b);
            values[first + 1] = larger(a, b);
        }
    }
    values[N / 2]
}

/// The median of at most [`LONGEST`] values, which has room for one from each group.
pub fn median_of<T: Real>(values: impl Iterator<Item = T>) -> T {
    const { assert!(GROUPS <= LONGEST) };
    let mut held = [T::zero(); LONGEST];
    let count = held.iter_mut().zip(values).map(|(slot, value)| *slot = value).count();
    quantile(&mut held[..count], 0.5)
}

/// One column of a table whose lines have `len` values.
pub fn column<T: Copy>(table: &[T], len: usize, col: usize) -> impl Iterator<Item = T> + Clone {
    table[col..].iter().step_by(len).copied()
}

/// Overwrites `mean` with the mean of a table's lines.
pub fn mean_line<T: Real>(table: &[T], mean: &mut [T]) {
    let share = T::of_index(table.len() / mean.len()).recip();
    mean.fill(T::zero());
    for line in table.chunks(mean.len()) {
        mean.iter_mut().zip(line).for_each(|(mean, &value)| *mean += share * value);
    }
}

/// Subtracts one line from each of a table's.
pub fn subtract_line<T: Real>(table: &mut [T], line: &[T]) {
    for own in table.chunks_mut(line.len()) {
        own.iter_mut().zip(line).for_each(|(own, &value)| *own -= value);
    }
}

/// The median of the `window` values about one place.
pub fn running_median<T: Real>(line: &[T], place: usize, window: usize) -> T {
    median_of((place..place + window).map(|place| line[reflected(place, window / 2, line.len())]))
}

/// Overwrites `medians` with those of stretches of `window` values that overlap by half, interpolated between their middles.
pub fn coarse_median<T: Real>(line: &[T], window: usize, medians: &mut [T], spare: &mut [T]) {
    let window = window.min(line.len());
    let room = line.len() - window;
    let steps = (2 * room).div_ceil(window);
    let mut median_from = |start: usize| {
        spare[..window].copy_from_slice(&line[start..][..window]);
        quantile(&mut spare[..window], 0.5)
    };
    let mut start = 0;
    let mut before = median_from(start);
    medians.fill(before);
    for next in (1..=steps).map(|step| step * room / steps) {
        let after = median_from(next);
        for (k, median) in medians[window / 2..][start..next].iter_mut().enumerate() {
            *median = before + (after - before) * T::of_index(k) / T::of_index(next - start);
        }
        start = next;
        before = after;
    }
    medians[window / 2 + start..].fill(before);
}

/// Convolves a line in place with ¼, ½, ¼ at a distance of `step`. Beyond each end the line is its mirror image, sheared so that it
/// goes on rising inwards by that end's `slopes`.
fn smooth<T: Real>(line: &mut [T], step: usize, slopes: [T; 2], spare: &mut [T]) {
    let len = line.len();
    let old = &mut spare[..len];
    old.copy_from_slice(line);
    let blend = |before: T, own: T, after: T| T::of(0.25) * (before + after) + T::of(0.5) * own;
    let beyond = |end: usize, distance: usize| {
        let depth = (distance - 1).min(len - 1);
        old[if end == 0 { depth } else { len - 1 - depth }] - slopes[end] * T::of_index(distance + depth)
    };
    let inner = step.min(len)..len.saturating_sub(step).max(step.min(len));
    for col in (0..inner.start).chain(inner.end..len) {
        let before = if col >= step { old[col - step] } else { beyond(0, step - col) };
        let after = if col + step < len { old[col + step] } else { beyond(1, col + step + 1 - len) };
        line[col] = blend(before, old[col], after);
    }
    let neighbours = old.iter().zip(&old[(2 * step).min(len)..]);
    for (value, (&before, &after)) in line[inner].iter_mut().zip(neighbours) {
        *value = blend(before, *value, after);
    }
}

/// One level of the undecimated wavelet transform, in place. A straight line stays as it is, up to its ends.
pub fn blur<T: Real>(line: &mut [T], step: usize, spare: &mut [T]) {
    let len = line.len();
    let run = (4 * step).max(8).min(len / 2);
    let sum = |start: usize| line[start..][..run].iter().fold(T::zero(), |sum, &value| sum + value);
    let rises = [sum(run) - sum(0), sum(len - 2 * run) - sum(len - run)];
    smooth(line, step, rises.map(|rise| rise / T::of_index(run * run)), spare);
}

/// Replaces each value by the mean of those within about `2 * step`, a power of two. Unlike a running sum, it keeps small values
/// accurate beside large ones.
pub fn local_mean<T: Real>(line: &mut [T], step: usize, spare: &mut [T]) {
    for step in (0..=step.ilog2()).map(|level| 1 << level).chain([step]) {
        smooth(line, step, [T::zero(); 2], spare);
    }
}
